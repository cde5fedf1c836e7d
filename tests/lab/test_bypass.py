import pytest

from support import events, flowing, harm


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
