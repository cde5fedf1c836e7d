from itertools import combinations

import pytest

from support import events, eventually, flowing, harm


@pytest.mark.both_planes
def test_traffic_crosses_a_bypass_before_any_tree_has_moved(coretree_lab):
    lab = flowing(coretree_lab("ring:4", {"placement": "static", "cores": ["R1"]}), "hR1", "hR2")
    lab.do("silence hR1", "stream hR1 ttl=3")
    lab.expect("receives hR2")
    lab.do("down R1 R2")
    lab.converge()
    bypassed = [line for line in events(lab, "bypass") if "by a bypass" in line.text]
    assert sorted(line.router for line in bypassed) == ["R1", "R2"]
    assert events(lab, "tree") == []
    # The next plan's path is too long for this TTL, so only the bypass can have brought these.
    stream, member = lab.network.traffic.streams[-1], lab.network.topology.host("hR2")
    assert any(stream.sent_at[number] > bypassed[-1].time for number, _ in stream.arrivals[member])
    assert harm(lab).duplicated == 0


def test_links_that_share_a_routers_one_address_bypass_each_other(world):
    routers = [world.namespace() for _ in range(3)]
    for number, (near, far) in enumerate(combinations(routers, 2)):
        near.ip(f"link add name wire{number} type veth peer name wire{number} netns {far.pid}")
        for end, other in ((near, far), (far, near)):
            own, peer = (f"10.0.0.{routers.index(each) + 1}" for each in (end, other))
            end.ip(f"address add {own} peer {peer} dev wire{number}", f"link set dev wire{number} up")
    for router in routers:
        router.start_daemon()
    for router in routers:
        eventually(lambda router=router: [row["state"] for row in router.show("bypasses")] == ["standing by"] * 3)
