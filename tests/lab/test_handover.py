"""Handing over, on real sockets: a LAN's hosts to another router, and a cut-off subtree to a new parent."""

import pytest

from support import Harm, events, flowing, harm, write

TWO_LANS = """
routers = ["A", "B"]
auto_hosts = false
lan = [{ name = "one", routers = ["A", "B"] }, { name = "two", routers = ["A", "B"] }]
host = [{ name = "alice", on = "one" }, { name = "bob", on = "two" }]
"""


@pytest.mark.both_planes
def test_a_forwarder_that_froze_while_alone_does_not_double_its_successor(coretree_lab, tmp_path):
    lab = coretree_lab(str(write(tmp_path, "lans.toml", TWO_LANS)))
    lab.do("stop B")
    lab.converge()
    flowing(lab, "alice", "bob").do("freeze A", "heal B")
    lab.converge()
    lab.expect("receives bob")
    assert harm(lab).duplicated == 0


def test_a_forwarder_that_stops_has_no_rules_left_when_its_successor_starts(coretree_lab, tmp_path):
    lab = coretree_lab(str(write(tmp_path, "lans.toml", TWO_LANS)))
    serving = next(router for router in "AB" if lab.show(router, "interfaces")[0]["forwarder"])
    lab.do("join bob", "stream alice rate=2000")
    lab.expect("receives bob")
    lab.do(f"stop {serving}")
    lab.converge()
    lab.expect("receives bob")
    assert harm(lab).duplicated == 0


def test_traffic_within_a_subtree_that_is_cut_off_loses_nothing(coretree_lab, tmp_path):
    """B and C hang from A. Their way out is at the far end, so the branch between them must turn round."""
    lab = coretree_lab(
        str(write(tmp_path, "ring.txt", "A B 10\nB C 10\nC D 15\nD A 10\n")),
        {"placement": "static", "cores": ["A"], "bypass": False},
    )
    lab.do("join hB hC")
    flowing(lab, "hB hC", "hB hC").do("stream hB hC rate=2000", "down A B")
    lab.converge()
    lab.expect("receives hB hC")
    assert lab.show("B", "counters")["sent_Handover"] > 0
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_the_ends_of_a_link_may_have_different_mtus(coretree_lab, tmp_path):
    text = 'link = [{ between = ["A", "B"], mtu = 1500, mtu_back = 600 }]'
    lab = coretree_lab(str(write(tmp_path, "narrow.toml", text)), {"placement": "static", "cores": ["B"]})
    lab.do(*(f"join hA 239.2.{number // 200}.{number % 200}" for number in range(400)))
    # A restart makes A send all its joins together.
    lab.do("restart B")
    lab.converge()
    assert lab.measure("hB", ["hA"], "239.2.1.199")["hA"].exactly_once
    warnings = [line.text for line in events(lab, "warning") if "stalls" not in line.text]
    assert [text for text in warnings if "mtu_mismatch" not in text] == []
