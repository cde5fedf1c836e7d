"""Groups move to trees of their own under real streams."""

from support import Harm, events, eventually, harm, names, write

SLOW = """
import time
from coretree.fitted import Fitted

class Slow(Fitted):
    def choose_core(self, audience, network):
        # Far longer than neighbours wait for a hello.
        until = time.monotonic() + 2
        while time.monotonic() < until:
            pass
        return super().choose_core(audience, network)
"""


def test_a_group_moves_without_loss_and_a_slow_choice_costs_no_neighbour(coretree_lab, tmp_path):
    modes = {"239.1.1.1": "fitted", "239.2.2.2": f"{write(tmp_path, 'slow.py', SLOW)}:Slow"}
    lab = coretree_lab("ring:5", {"group": [{"range": group, "mode": mode} for group, mode in modes.items()]})

    def route(group):
        return " ".join(hop.router.name for hop in lab.trace("hR1", "hR2", group).hops)

    lab.do(*(f"join hR2 {group}" for group in modes))
    eventually(lambda: all(lab.trace("hR1", "hR2", group).arrives for group in modes))
    lab.converge()
    lab.do(*(f"stream hR1 {group} rate=200" for group in modes))
    assert {route(group) for group in modes} == {"R1 R5 R4 R3 R2"}
    eventually(lambda: {route(group) for group in modes} == {"R1 R2"}, timeout=30)
    assert {names(lab, lab.show("R1", "group", group)["send_to"]) for group in modes} == {"R2"}
    lab.wait(0.3)
    assert events(lab, "neighbor_down") == []
    assert harm(lab) == Harm(lost=0, duplicated=0)
