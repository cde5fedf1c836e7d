"""Work on `example` that does not depend on the machine, so that it cannot creep up unseen.

The simulator runs the routers, and each has the daemon's own installer, which writes to a tally in place of a kernel.
Counts are of all eight routers together. Each budget was set about a tenth above its count. Raise one only
for work that is needed, and lower it after a saving.
"""

from collections import Counter
from typing import NamedTuple
from unittest.mock import Mock

import pytest

from coretree.linux.nftables_plane import installer
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.router import Router
from coretree.sim import Sim

MANY_GROUPS = 500
# Whatever a change puts off is done by then, and nothing periodic but hellos and heartbeats has come round.
AFTERMATH = 4


class Work(NamedTuple):
    nft_commands: int
    nft_batches: int
    # Without hellos, acks and heartbeats, which an idle network sends too.
    messages: int
    # Those that send such a message, or install something.
    steps: int


BUDGETS = {
    "start": Work(nft_commands=3600, nft_batches=80, messages=450, steps=230),
    "join": Work(nft_commands=77, nft_batches=5, messages=6, steps=8),
    "lost carrier": Work(nft_commands=990, nft_batches=74, messages=435, steps=250),
    "join, many groups": Work(nft_commands=12, nft_batches=10, messages=10, steps=18),
    "lost carrier, many groups": Work(nft_commands=990, nft_batches=85, messages=470, steps=250),
}


class Tally:
    def __init__(self, patch):
        self._counts, self._installers, self._messages = Counter(), {}, Counter()
        step, set_devices = Router.step, Router.set_devices

        def counted_step(router):
            actions, before = step(router), self._counts.copy()
            self._installers[router].install(actions.mfib)
            self._count_messages(router)
            self._counts["steps"] += self._counts != before
            return actions

        def installed_devices(router, devices, *others, **options):
            # The daemon keeps the rules of an interface that has lost its carrier.
            if router not in self._installers:
                self._installers[router] = installer.Installer(
                    router, ManualClock(0), Mock(counters=Counter()), Mock(), Mock()
                )
                self._installers[router].set_devices(devices)
            set_devices(router, devices, *others, **options)

        patch.setattr(installer, "Nftables", lambda: Mock(run=self._run))
        patch.setattr(installer, "check_versions", Mock())
        patch.setattr(Router, "step", counted_step)
        patch.setattr(Router, "set_devices", installed_devices)

    def take(self):
        counts, self._counts = self._counts, Counter()
        return Work(*(counts[name] for name in Work._fields))

    def _run(self, commands):
        self._counts.update(nft_commands=len(commands.splitlines()), nft_batches=1)

    def _count_messages(self, router):
        sent = {name: count for name, count in router.show("counters").items() if name.startswith("sent_")}
        total = sum(sent.values()) - sum(sent.get(f"sent_{idle}", 0) for idle in ("Hello", "Ack", "Heartbeat"))
        self._counts["messages"] += total - self._messages[router]
        self._messages[router] = total


@pytest.fixture(scope="module")
def work():
    with pytest.MonkeyPatch.context() as patch:
        tally, done = Tally(patch), {}
        sim = Sim("example", {"pd_hold_s": 3600}, record=False)

        def after(*commands):
            sim.do(*commands)
            sim.wait(AFTERMATH)
            return tally.take()

        done["start"] = after()
        done["join"] = after("join hF")
        after("join hG")
        done["lost carrier"] = after("down C E")
        after("heal", *(f"join hF hG 239.2.{number // 256}.{number % 256}" for number in range(MANY_GROUPS)))
        after()
        done["join, many groups"] = after("join hF 239.3.0.1")
        done["lost carrier, many groups"] = after("down C E")
    return done


@pytest.mark.parametrize("event", BUDGETS)
def test_the_work_is_within_its_budget(work, event):
    for name, done, budget in zip(Work._fields, work[event], BUDGETS[event], strict=True):
        assert 0 < done <= budget, f"{name} of {work[event]}"
