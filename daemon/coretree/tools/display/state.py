"""The answers to `show`, as tables that call routers by name."""

from collections.abc import Mapping
from typing import Any

from coretree.inputs.words import listed
from coretree.tools.display.table import table

# For each list: the headings, and the keys that fill them.
_COLUMNS = {
    "routes": {"router": "name", "id": "id", "cost": "cost", "via": "via", "interface": "interface"},
    "neighbors": {
        "neighbor": "name",
        **{key: key for key in ("id", "interface", "address", "cost", "state", "hello_ms", "round_trip_ms")},
        **{key: key for key in ("silent_ms", "peer")},
    },
    "cores": {"rank": "rank", "router": "name", "id": "id", "Pd": "pd", "core": "core"},
    "members": {key: key for key in ("group", "interface", "forwarder", "expires_s", "filter", "sources", "static")},
    "upstream": {key: key for key in ("interface", "group", "filter", "sources", "protocol", "taken", "wanted_by")},
    "trees": {
        key: key for key in ("tree", "state", "parent", "trunk", "children", "groups", "bypass", "bypass_interface")
    },
    "bypasses": {key: key for key in ("from", "to", "through", "state", "protects", "interfaces")},
    "interfaces": {
        key: key
        for key in ("interface", "address", "cost", "hosts_only", "service_class", "forwarder", "querier", "boundary")
    }
    | {key: key for key in ("upstream", "static_groups", "raise_ttl", "allow_join", "allow_send", "peer")}
    | {key: key for key in ("capacity_mbps", "reserved_mbps")},
    "reservations": {key: key for key in ("interface", "group", "reserved_mbps", "to", "total_mbps", "capacity_mbps")},
    "traffic": {
        key: key for key in ("source", "group", "direction", "interface", "packets", "bytes", "ttl", "idle_ms")
    },
    "problems": {"problem": "kind", "what is wrong, and what to do": "text"},
}
_IF_EMPTY = {"problems": "No problems.", "reservations": "Nothing is reserved."}
_ROUTER_KEYS = {
    "via",
    "parent",
    "children",
    "cores",
    "send_to",
    "primary",
    "bootstrap",
    "registered",
    "to_come",
    "standby",
    "core",
    "backup",
    "depends_on_router",
    "depends_on_link_to",
    "borders",
    "wanted_by",
    "from",
    "to",
    "unreserved_senders",
    "through",
    "bypass",
}
# Most networks use none of these, so they are shown only where they say something.
_IF_SET = {"upstream", "static_groups", "raise_ttl", "allow_join", "allow_send", "static", "borders"}
_IF_SET |= {"join_refused", "send_refused", "peer", "unprotected_from", "doubled_from"}
_IF_SET |= {"capacity_mbps", "reserved_mbps", "unmet", "bypass", "bypass_interface", "no_core_because"}
_IF_SET |= {"sender_unmet", "sender_refused", "unreserved_senders", "unreserved_sources"}


def tree_name(key: str, names: Mapping[str, str]) -> str:
    kind, root, _, generation = key.split("/")
    return f"{kind}/{names.get(root, root)}#{generation}"


def _named(key: str, value: Any, names: Mapping[str, str]) -> Any:
    if key == "classes":
        return " > ".join(listed(_named("cores", routers, names)) for routers in value) or None
    if key == "conflicts":
        return "; ".join(f"{names.get(other, other)}: {', '.join(keys)}" for other, keys in value.items()) or None
    if key == "lacking":
        return "; ".join(f"{name}: {listed(_named('cores', at, names))}" for name, at in value.items()) or None
    if key == "sources" and isinstance(value, dict):
        behind = (f"{source} at {listed(_named('cores', at, names)) or 'no router'}" for source, at in value.items())
        return "; ".join(behind) or None
    if key == "static_groups" and isinstance(value, dict):
        return f"({value['source']},{value['group']})" if value["source"] else value["group"]
    if key.startswith("allow_") and value == []:
        return "nothing"
    if isinstance(value, list):
        return [_named(key, item, names) for item in value]
    if key in ("tree", "sent_on"):
        return tree_name(value, names)
    return names.get(value, value) if key in _ROUTER_KEYS and isinstance(value, str) else value


def render(what: str, document: Any, names: Mapping[str, str]) -> str:
    if what in _IF_EMPTY and not document:
        return _IF_EMPTY[what]
    if what in _COLUMNS:
        rows = [{"rank": rank, **row} for rank, row in enumerate(document, 1)]
        columns = {
            heading: [_named(key, row.get(key), names) for row in rows] for heading, key in _COLUMNS[what].items()
        }
        shown = {heading: cells for heading, cells in columns.items() if heading not in _IF_SET or any(cells)}
        return table(list(shown), zip(*shown.values(), strict=True))
    lines = ((key, value) for key, value in document.items() if key != "trees" and (value or key not in _IF_SET))
    text = table((), ([key, _named(key, value, names)] for key, value in lines))
    if what == "group" and document["trees"]:
        trees = (
            [tree_name(tree["tree"], names), _named("via", [out["id"] for out in tree["out"]], names), tree["delivers"]]
            for tree in document["trees"]
        )
        text += "\n\n" + table(("tree", "forwards to", "delivers here"), trees)
    return text
