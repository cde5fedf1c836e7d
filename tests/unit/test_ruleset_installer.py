"""Keeping the kernel's tables in step with the MFIB and the settings. The model stands in for libnftables."""

from unittest.mock import Mock

import pytest

from coretree.linux.nftables import NftError
from coretree.linux.nftables_plane import installer
from coretree.protocol.common.journal import Journal
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.mfib.entries import Entries, LinkRules
from coretree.protocol.mfib.table import MfibUpdate
from support.netfilter.kernel import Kernel
from support.netfilter.packets import frame, group_mac
from support.rules_bench import HOST_MAC, V4, branch_to, device, hosts_on, interfaces, own_mac


class Machine:
    def __init__(self, monkeypatch):
        self.kernel, self.clock = Kernel(), ManualClock(0)
        self.router = Mock(settings=Settings(hello_ms=200), noticed_spans=[])
        self.journal = Journal(self.clock, Mock())
        self.refusals = 0
        monkeypatch.setattr(installer, "Nftables", lambda: Mock(run=self._run))
        monkeypatch.setattr(installer, "check_versions", Mock())
        self._installer = installer.Installer(self.router, self.clock, self.journal, self._step, Mock())
        devices = [device(name) for name in ("lan", "a", "b")]
        self.kernel.devices = {each.ifindex: each for each in devices}
        self._installer.set_devices(devices)

    def forward_to(self, name):
        entries = Entries({hosts_on("lan"): (branch_to(name),)}, LinkRules(leased=frozenset(["lan"])))
        self._installer.install(MfibUpdate(entries, {}, install_first=False))

    def wait(self, seconds):
        self.kernel.now += seconds
        self.clock.move_to(self.kernel.now)
        while self.clock.fire_next():
            pass

    def say_hello(self):
        hello = V4.packet(group=V4.all_routers, port=7373, ttl=1)
        self.kernel.send("lan", frame(group_mac(V4.all_routers), own_mac("lan"), hello))

    def ways_out(self):
        return interfaces(self.kernel.receive("lan", frame(group_mac(V4.group), HOST_MAC, V4.packet())).sent)

    def _step(self):
        self._installer.install(None)

    def _run(self, commands):
        if self.refusals:
            self.refusals -= 1
            raise NftError("no")
        self.kernel.run(commands.splitlines())


@pytest.fixture
def machine(monkeypatch):
    made = Machine(monkeypatch)
    made.forward_to("a")
    return made


def test_a_refused_update_is_made_good_at_once_by_a_new_table(machine):
    machine.refusals = 1
    machine.forward_to("b")
    assert machine.ways_out() == ["b"]
    assert machine.journal.counters["kernel_updates_failed"] == 1


def test_while_a_new_table_is_refused_too_there_are_no_rules_and_it_is_retried(machine):
    machine.refusals = 2
    machine.forward_to("b")
    assert machine.ways_out() == []
    assert [problem.kind for problem in machine.journal.problems] == ["kernel_updates_failed"]
    machine.wait(0.1)
    assert machine.ways_out() == ["b"]
    assert machine.journal.problems == []


def test_the_lease_lasts_three_hello_intervals_of_the_settings_as_they_are_now(machine):
    table = machine.kernel.tables["netdev"]
    machine.router.settings = Settings(hello_ms=1000)
    machine.forward_to("a")
    assert machine.kernel.tables["netdev"] is table
    machine.say_hello()
    machine.wait(2.9)
    assert machine.ways_out() == ["a"]
    machine.wait(0.2)
    assert machine.ways_out() == []


def test_there_are_no_rules_for_ipv6_while_no_entries_have_asked_for_them(machine):
    assert set(machine.kernel.tables) == {"netdev", "ip"}


def test_a_change_of_entries_alone_keeps_the_table(machine):
    table = machine.kernel.tables["netdev"]
    machine.forward_to("b")
    assert machine.kernel.tables["netdev"] is table
    assert machine.ways_out() == ["b"]
