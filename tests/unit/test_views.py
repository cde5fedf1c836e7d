"""What `show` says, by the table in docs/learning/commands.md, of a router between its parent A and its child B."""

import pytest

from coretree.wire.addresses import Group
from coretree.wire.messages import Plan, PlanId, PlanInForce, TreeId
from support.hub import GROUP, OTHER_GROUP, A, B, Hub, as_read, device

ID_A, ID_B, ID_ME = "0.0.3.233", "0.0.3.234", "0.0.3.237"
TREE = f"backbone/{ID_A}/{ID_A}/4"


@pytest.fixture
def hub():
    hub = Hub(start=100, name="hub", cores=2, placement=as_read("pd"))
    hub.set_devices(*map(device, ("lan", "a", "b")))
    a, b = hub.meet(A, pd=0), hub.meet(B, pd=9)
    hub.wait(1)
    plan = Plan(PlanId(A, 4), ((A, 0, A),), ((A, 1),), ())
    for spoke in (a, b):
        spoke.tell(plan, PlanInForce(plan.id))
    a.accept(laid=1)
    b.attach(TreeId(A, 4, A, 1))
    b.join(OTHER_GROUP, GROUP)
    hub.report([GROUP])
    hub.join(GROUP)
    hub.wait(1.25)
    return hub


def test_status(hub):
    counts = {
        "routers": 3,
        "neighbors": 2,
        "holding_pd": False,
        "conflicts": {},
        "lacking": {"standby": [ID_A, ID_B], "bypass": [ID_A, ID_B]},
    }
    names = {"id": ID_ME, "name": "hub", "primary": ID_A, "cores": [ID_A], "plan": f"{ID_A}/4"}
    changes = {"draining": False, "drained": False, "duties": [], "waiting_settings": [], "to_come": []}
    assert hub.show("status") == {**names, **counts, **changes, "round_trip_ms": 2, "settled": True, "borders": []}


def test_routes(hub):
    own = {"id": ID_ME, "name": "hub", "cost": 0, "via": None, "interface": None}
    assert hub.show("routes")[2] == {**own, "subnets": ["10.0.0.0/24", "10.1.0.0/24", "10.2.0.0/24"]}
    to_a = hub.show("routes")[0]
    assert to_a["cost"] == 1
    assert to_a["via"] == ID_A
    assert to_a["interface"] == "a"


def test_neighbors_and_interfaces(hub):
    who = {"id": ID_A, "name": hub.show("names")[ID_A] or ID_A, "interface": "a", "address": "10.1.0.9", "cost": 1}
    how = {"link_local": None, "state": "up", "hello_ms": 1000, "round_trip_ms": None, "silent_ms": 250}
    assert hub.show("neighbors")[0] == {**who, **how}
    settings = {"interface": "lan", "address": "10.0.0.5/24", "cost": 1, "hosts_only": False, "boundary": []}
    roles = {"service_class": "best_effort", "forwarder": True, "querier": "10.0.0.5", "mld_querier": None}
    edge = {"upstream": False, "static_groups": [], "raise_ttl": [], "allow_join": None, "allow_send": None}
    assert hub.show("interfaces")[2] == {**settings, **roles, **edge, "capacity_mbps": None, "reserved_mbps": 0}


def test_cores(hub):
    rows = hub.show("cores")
    assert [row["id"] for row in rows] == [ID_A, ID_ME, ID_B]
    assert [row["pd"] for row in rows] == [0, 1, 9]
    assert [row["core"] for row in rows] == [True, True, False]


def test_members(hub):
    every_source = {"filter": "exclude", "sources": [], "static": False}
    assert hub.show("members") == [
        {
            "group": "239.1.1.1",
            "interface": "lo",
            "forwarder": True,
            "expires_s": None,
            **every_source,
            "version": None,
        },
        {"group": "239.1.1.1", "interface": "lan", "forwarder": True, "expires_s": 30.8, **every_source, "version": 3},
    ]


def test_trees(hub):
    place = {"parent": ID_A, "interface": "a", "trunk": False, "children": [ID_B], "groups": 2}
    assert hub.show("trees") == [{"tree": TREE, "kind": "backbone", "root": ID_A, "state": "in use", **place}]


@pytest.mark.parametrize(
    ("group", "members", "down"),
    [("239.1.1.1", ["lo", "lan"], True), ("239.1.1.2", [], True), ("239.9.9.9", [], False)],
)
def test_group(hub, group, members, down):
    out = [{"id": ID_B, "interface": "b", "joined": True}] * down + [{"id": ID_A, "interface": "a", "joined": False}]
    trees = {"sent_on": [TREE], "trees": [{"tree": TREE, "out": out, "delivers": bool(members)}]}
    mode = {"mode": "backbone", "cores": [ID_A], "send_to": [ID_A], "boundary": []}
    empty = {key: [] for key in ("ttl_expired_from", "raise_ttl", "join_refused", "send_refused", "upstream")}
    assert hub.show("group", group) == {"group": group, "members": members, **empty, **mode, **trees}


def test_state_stays_small_however_many_groups_there_are(hub):
    groups = [f"239.2.0.{number}" for number in range(40)]
    hub.join(*(Group.parse(group) for group in groups))
    state = hub.show("state", ",".join(["", *groups]))
    assert list(state["groups"]) == ["239.1.1.1", "239.1.1.2", *groups[:30]]
    assert state["ranking"] == [[ID_A, 0], [ID_ME, 1], [ID_B, 9]]


@pytest.mark.parametrize("what", ["nonsense", "a", "z", "group"])
def test_an_unknown_view_or_a_bad_group_is_refused(hub, what):
    with pytest.raises(ValueError, match="not a routable group" if what == "group" else "cannot show"):
        hub.show(what, "10.0.0.1")


def test_round_trips_are_shown_in_milliseconds(hub):
    a, _ = hub.spokes
    a.measure(round_trip=0.123456)
    hub.wait(0.7)
    assert hub.show("neighbors")[0]["round_trip_ms"] == 123.46
    assert hub.show("neighbors")[0]["silent_ms"] <= 700
    # And 1 ms for the hop, each way.
    assert hub.show("status")["round_trip_ms"] == 125.5


@pytest.mark.parametrize("source", ["239.1.1.2", "2001:db8::1"])
def test_a_source_must_be_a_host_of_its_groups_family(hub, source):
    with pytest.raises(ValueError, match="cannot be a source"):
        hub.show("group", f"239.1.1.1 {source}")
    assert hub.show("group", "239.1.1.1 10.0.0.100")["source"] == "10.0.0.100"


def test_state_has_each_group_once_whether_it_is_watched_or_joined_here_or_behind(hub):
    hub.join(Group.parse("239.3.0.1"), Group.parse("239.3.0.2"))
    state = hub.show("state", "239.3.0.2,239.3.0.3")
    assert list(state["groups"]) == ["239.1.1.1", "239.1.1.2", "239.3.0.1", "239.3.0.2", "239.3.0.3"]
