"""Observations of real daemons: what a configuration means, the keys of `show`, and the JSON log."""

import hmac
import json
import shutil
import socket

from scapy.layers.inet import Ether
from scapy.utils import wrpcap

from support import eventually
from support.plain import World, drain, listener, talker
from support.release.builds import output_of
from support.release.pins import ANYTHING, keys_of, pick

GROUPS = ("238.0.0.1", *(f"239.{number}.0.1" for number in range(1, 7)))
VIEWS = ("routes", "neighbors", "cores", "members", "trees", "interfaces", "status")
COUNTERS = ("sent_Hello", "sent_Routes", "sent_Advert", "sent_Join", "limit_groups")
_EVERY_PROTOCOL, _IGMP, _QUERY = 3, 2, 0x11


def checked_configurations(bench):
    paths = [bench.inputs / "every-key.toml", *sorted((bench.inputs / "shipped/daemon").iterdir())]
    (bench.scratch / "wrong.toml").write_text("hello_ms = 4")
    bench.build.run("daemon", "--check", "--config", bench.scratch / "wrong.toml", status=2)
    return {path.name: bench.build.run("daemon", "--check", "--config", path).split()[-1] for path in paths}


def _in_namespace(namespace, command):
    return ["nsenter", f"--net=/proc/{namespace.pid}/ns/net", *command]


def _start(bench, world, namespace, name, config):
    directory = bench.scratch / name
    directory.mkdir()
    shutil.copy(bench.inputs / "secret.txt", directory)
    (directory / "router.toml").write_text(config)
    command = [*bench.build.command, "daemon", "--config", "router.toml", "--log-format", "json"]
    with namespace.log_path.open("w") as log:
        world.start(_in_namespace(namespace, command), stderr=log, cwd=directory)


def _on_the_wire(bench, tap):
    """What the routers said, from the frames that the tap has queued."""
    frames = [Ether(frame) for frame in drain(tap)]
    wrpcap(str(bench.scratch / "wire.pcap"), frames)
    said = {}
    for record in bench.build.json("decode", bench.scratch / "wire.pcap"):
        said.setdefault(record["type"], []).append(record["fields"])
    packet = next(frame for frame in frames if "UDP" in frame and frame["UDP"].dport == 7373)
    signed = socket.inet_aton(packet["IP"].src) + bytes(packet["UDP"])[8:]
    key = (bench.inputs / "secret.txt").read_bytes().strip()
    igmp = [bytes(frame["IP"].payload) for frame in frames if "IP" in frame and frame["IP"].proto == _IGMP]
    return {
        # A busy router announces more than it is set to.
        "hello_ms": min(hello["interval_ms"] for hello in said["Hello"]),
        "heartbeat_ms": min(each["inner"]["interval_ms"] for each in said["Heartbeat"]),
        "advert": pick([each for each in said["Advert"] if each["origin"] == "10.9.0.1"][-1], "router_name subnets"),
        "shared settings": dict(enumerate(said["Advert"][0]["settings"])),
        # Their length tells IGMP's versions apart.
        "bytes in a query": sorted({len(message) for message in igmp if message[0] == _QUERY}),
        "signed with the key": hmac.digest(key, signed[:-16], "sha256")[:16] == signed[-16:],
    }


def every_key(bench):
    """Two routers with the same file but for their names, a member at the first and a sender at the second."""
    world = World()
    with world.cleanup:
        first, second = world.namespace(), world.namespace()
        world.link(first, second, "wire", "10.0.0")
        member, sender = world.host(first, "lan", "10.0.1"), world.host(second, "lan", "10.0.2")
        tap = second.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4_000_000)
        tap.bind(("wire", _EVERY_PROTOCOL))
        tap.setblocking(False)
        config = (bench.inputs / "every-key.toml").read_text()
        _start(bench, world, first, "first", config)
        # Whichever starts well ahead of the other becomes the wire's forwarder.
        eventually(lambda: first.show("status"))
        _start(bench, world, second, "second", config.replace('id = "10.9.0.1', 'id = "10.9.0.2').replace(' 1"', ' 2"'))

        def show(*words):
            return bench.build.json("show", *words, "--socket", bench.scratch / "first/every-key.sock")

        eventually(lambda: len((first.show("status") or {}).get("cores", [])) == 2)
        for count, group in enumerate(("239.1.0.1", "239.5.0.1", "239.6.0.1"), 1):
            listener(member, group)
            eventually(lambda count=count: len(first.show("members")) == count)
        longest_life = max(row["expires_s"] for row in first.show("members"))
        listener(member, "239.1.0.2")
        send = talker(sender, "239.6.0.1")
        eventually(lambda: send(b"x") and first.show("group", "239.6.0.1").get("refused"))
        eventually(lambda: first.show("group", "239.5.0.1").get("classes"))
        eventually(lambda: first.show("counters").keys() >= set(COUNTERS))
        eventually(lambda: all(router.show("status")["settled"] for router in (first, second)))
        if bench.has("1.1.0"):
            eventually(lambda: all(row["mld_querier"] for row in first.show("interfaces")))
            eventually(lambda: first.show("neighbors")[0]["round_trip_ms"] is not None)
        views = {view: show(view) for view in VIEWS}
        # Only at the second has a tree a parent for certain, and a group a way out.
        at_second = _in_namespace(second, [*bench.build.command, "show", "trees", "--json"])
        views["trees"] += json.loads(output_of(at_second))
        groups = {group: show("group", group) for group in GROUPS}
        log = [json.loads(line) for line in first.log.splitlines()]
        return {
            "status": pick(views["status"], "id name routers neighbors primary cores conflicts"),
            "routes": views["routes"],
            "cores": views["cores"],
            # The MLD querier's address comes from a random MAC.
            "interfaces": [row | {"mld_querier": ANYTHING} for row in views["interfaces"]],
            "neighbors": [pick(row, "id name interface address cost state") for row in views["neighbors"]],
            "members": [pick(row, "group interface forwarder") for row in views["members"]],
            "members expire after minutes": round(longest_life / 60),
            "groups": {group: pick(view, "mode members") for group, view in groups.items()},
            "cores of groups": {group: groups[group]["cores"] for group in GROUPS[:5]},
            "qos": pick(groups["239.6.0.1"], "bootstrap bound_met refused"),
            "packets": _on_the_wire(bench, tap),
            "keys": {
                **{view: keys_of(document) for view, document in views.items()},
                "group": keys_of([*groups.values(), second.show("group", "239.1.0.1")]),
                "counters": keys_of(pick(show("counters"), " ".join(COUNTERS))),
                "log": keys_of(log),
            },
            "kinds in the log": {
                kind: any(line["kind"] == kind for line in log)
                for kind in ("daemon", "interface", "neighbor_up", "ranking", "plan_in_force", "join", "warning")
            },
        }
