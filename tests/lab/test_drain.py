"""A router is taken out of service while real streams cross it."""

from support import eventually, flowing, write

OFFICE = """
router = [{name = "A"}, {name = "B"}, {name = "S"}, {name = "T"}]
link = [{between = ["S", "A"]}, {between = ["T", "A"]}, {between = ["S", "B"], cost = 5}, {between = ["T", "B"]}]
lan = [{name = "office", routers = ["A", "B"]}]
host = [{name = "h", on = "office"}, {name = "hS", on = "S"}, {name = "hT", on = "T"}]
"""


def test_a_core_that_serves_a_lan_is_drained_and_killed(coretree_lab, tmp_path):
    settings = {"placement": "static", "cores": ["A"]}
    lab = flowing(coretree_lab(write(tmp_path, "office.toml", OFFICE), settings), "hS", "h hT")
    lab.do("stream hS rate=1000", "drain A")
    eventually(lambda: lab.show("A", "status")["drained"])
    lab.do("kill A")
    eventually(lambda: lab.show("S", "status")["routers"] == 3)
    lab.expect("receives h hT")
    for each in lab.deliveries():
        assert each.lost + each.duplicated <= (2 if each.receiver == "h" else 0), each


def test_a_sender_with_no_other_router_keeps_it_from_being_drained(coretree_lab):
    lab = flowing(coretree_lab("line:2"), "hR1", "hR2")
    lab.do("drain R1")
    eventually(lambda: lab.show("R1", "status")["duties"] == ["it serves senders on to-hR1"])
    assert lab.show("R1", "status")["drained"] is False
