"""Registration serves any mode that chooses for each group, and not only qos."""

from coretree.protocol.modes import MODES
from coretree.protocol.modes.registration import RegisteringMode
from coretree.protocol.modes.registration.registration import Registration
from coretree.protocol.modes.registration.registry import Registry
from coretree.wire.messages import Activate
from support import names, simulate


class EveryMember(Registry):
    def _changed(self):
        members = tuple(sorted(router for router, entry in self.entries.items() if entry.interfaces))
        self._announce(Activate(self._group, self._services.context.nonce(), 0, members))


class Listener(Registration):
    told = ()

    def activate(self, choice):
        self.told = choice.cores
        super().activate(choice)


class RollCall(RegisteringMode):
    """It tells each of a group's routers who its members are."""

    name = "roll_call"
    registration_class = Listener

    def _new_registry(self, group):
        return EveryMember(self.services, group)

    def roots(self, plan):
        return plan.core_ids[:1]

    def describe(self, group, plan):
        told = self._registrations[group].told if group in self._registrations else ()
        return {**super().describe(group, plan), "told": [self.services.context.name(each) for each in told]}


def test_a_second_mode_learns_of_its_own_groups_beside_qos_and_through_a_failover(monkeypatch):
    monkeypatch.setitem(MODES, RollCall.name, RollCall)
    sim = simulate(group=[{"range": "239.1.0.0/16", "mode": "roll_call"}, {"range": "239.2.0.0/16", "mode": "qos"}])
    sim.do("join hB hF 239.1.1.1", "stream hA 239.1.1.1", "join hD 239.2.2.2", "stream hG 239.2.2.2")
    sim.wait(2)
    told = {router: sim.show(router, "group", "239.1.1.1")["told"] for router in "ABDF"}
    assert told == {"A": ["B", "F"], "B": ["B", "F"], "D": [], "F": ["B", "F"]}
    assert names(sim, sim.show("E", "group", "239.2.2.2")["registered"]) == "D G"
    sim.do("kill E", "leave hB 239.1.1.1")
    sim.wait(4)
    assert sim.show("A", "group", "239.1.1.1")["told"] == ["F"]
