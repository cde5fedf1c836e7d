"""A group's mode is changed under a real stream."""

from support import Harm, eventually, flowing, harm, in_mode


def test_a_stream_goes_through_four_modes_with_no_loss(coretree_lab):
    lab = coretree_lab("ring:4")
    routers = [router.name for router in lab.network.topology.routers]
    lab.do("join hR3 source=hR1", "stream hR1")
    lab.expect("receives hR3")
    lab.do("silence hR1")
    lab.network.traffic.streams.clear()
    lab.do("stream hR1 rate=500")
    for mode in ("qos", "redundant", "source", "hash"):
        lab.do(*(f"set {router} group=[{{range=239.0.0.0/8, mode={mode}}}]" for router in routers))
        eventually(lambda mode=mode: all(lab.show(each, "group", "239.1.1.1")["mode"] == mode for each in routers))
        lab.converge()
    lab.expect("receives hR3")
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_copies_on_their_way_are_still_known_when_a_group_leaves_mode_redundant(coretree_lab):
    lab = coretree_lab("ring:4", {"group": in_mode("redundant")})
    lab.do("delay R1 R4 30")
    flowing(lab, "hR1", "hR2")
    lab.do("set all group=[{range=239.0.0.0/8, mode=hash}]")
    eventually(lambda: lab.show("R1", "group", "239.1.1.1")["mode"] == "hash")
    lab.expect("receives hR2")
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_a_router_that_restarts_with_the_new_file_is_ready_for_the_old_mode(coretree_lab):
    lab = coretree_lab("ring:3", {"group": in_mode("redundant")})
    lab.do("stop R3", "set R3 group=[{range=239.0.0.0/8, mode=hash}]", "heal R3", "join hR3", "stream hR1")
    lab.expect("receives hR3")
    assert lab.show("R3", "group", "239.1.1.1")["mode"] == "redundant"
    # A real card would otherwise drop numbered frames.
    eventually(lambda: "promiscuity 1" in lab.run("R3", "ip -details link show"))
