"""The shipped example of a reservation beside a flood, on real sockets."""

import json

import pytest

from support import CONFIGS, eventually

TOPOLOGY = CONFIGS / "topologies/reserved.toml"
RESERVED, FLOOD = ("239.6.0.1", "ff05:6::1"), "239.1.1.1"


@pytest.mark.root
@pytest.mark.both_planes
def test_a_reserved_group_loses_nothing_beside_a_flood_that_fills_its_link(coretree_lab):
    lab = coretree_lab(TOPOLOGY, ip="dual", record=False)
    lab.do("down A C", "bandwidth A B 3", *(f"join hB {group}" for group in (*RESERVED, FLOOD)))
    lab.do(*(f"stream hA {group} rate=20" for group in RESERVED))

    def fifos():
        queues = json.loads(lab.run("A", "tc -statistics -json qdisc show dev to-B"))
        _, reserved, best_effort = sorted((q for q in queues if q["kind"] == "bfifo"), key=lambda q: q["parent"])
        return reserved, best_effort

    def is_in_use(group):
        return (
            lab.show("B", "group", group).get("reserved") and "private" in lab.show("A", "group", group)["sent_on"][0]
        )

    eventually(lambda: all(map(is_in_use, RESERVED)))
    assert [row["reserved_mbps"] for row in lab.show("A", "reservations")] == [1.2, 1.2]
    lab.do(*(f"silence hA {group}" for group in RESERVED))
    lab.network.traffic.streams.clear()
    lab.do(f"stream hA {FLOOD} rate=400 size=1400", *(f"stream hA {group} rate=97 size=1200" for group in RESERVED))
    eventually(lambda: fifos()[1]["drops"] > 150)
    lab.do(*(f"silence hA {group}" for group in (*RESERVED, FLOOD)))

    def lost():
        return {str(each.group): each.lost for each in lab.deliveries() if each.received > 20}

    eventually(lambda: [lost().get(group) for group in RESERVED] == [0, 0] and lost()[FLOOD] > 100)
    assert fifos()[0]["drops"] == 0
