"""The daemon with a real router, and stand-ins for its data plane and for all else that would touch the machine."""

import asyncio
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from random import Random
from unittest.mock import Mock

import pytest

from coretree.linux import daemon
from coretree.linux.dataplane import DataPlane
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Problem
from coretree.protocol.common.settings import GroupRange, InterfaceSettings, Settings
from coretree.protocol.hosts.drops import Drop, DropReason
from coretree.protocol.hosts.traffic import Passage, Tally
from coretree.protocol.mfib.entries import NO_ENTRIES, Iif
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Actions, Router
from coretree.wire.addresses import Address, Flow, Group, Prefix, Source

FLOW = Flow(Source.parse("10.0.0.9"), Group.parse("239.1.1.1"))
LAN = Device("lan", 2, bytes([2, 0, 0, 0, 0, 2]), 1500, (Prefix(Address.parse("10.0.0.1"), 24),))
OTHER_LAN = Device("other", 3, bytes([2, 0, 0, 0, 0, 3]), 1500, (Prefix(Address.parse("10.1.0.1"), 24),))
HOSTS_ONLY = tuple(InterfaceSettings(each.name, hosts_only=True) for each in (LAN, OTHER_LAN))


class StandInPlane(DataPlane):
    """It has only the methods that every plane must."""

    name = "user"

    def __init__(self):
        self.devices, self.entries = [], NO_ENTRIES
        self.sending, self.dropped, self.tallies, self.counted = [], [], [], Counter()

    def open(self, router, clock, journal, step_soon):
        self.clock, self.journal = clock, journal
        return self

    def set_devices(self, devices):
        self.devices = devices

    def install(self, update):
        self.entries = update.entries if update else self.entries

    def senders(self):
        return self.sending

    def inspect(self):
        return self.dropped

    def traffic(self):
        return self.tallies

    def forwarded(self):
        return {}

    def counters(self):
        return self.counted


class Node:
    def __init__(self, monkeypatch):
        self.plane, self.sockets = StandInPlane(), Mock(update=list, failures={})
        self._control = Mock()
        monkeypatch.setattr(daemon, "Watchers", self._control)
        monkeypatch.setattr(daemon, "InterfaceSockets", Mock(return_value=self.sockets))
        monkeypatch.setattr(daemon, "own_joins", Mock(return_value=set()))
        for name in ("GroupSocket", "RouteKeeper"):
            monkeypatch.setattr(daemon, name, Mock())
        monkeypatch.setattr(asyncio.get_running_loop(), "add_reader", Mock())

    async def start(self, **settings):
        by_index = {index: Mock() for index in (1, 2, 3)}
        links = Mock(addressed=[LAN, OTHER_LAN], by_index=by_index, loopback=[], why_unfit=lambda name: None)
        links.addressed_among = lambda is_wanted: [each for each in links.addressed if is_wanted(each.name)]
        links.changes.return_value = [None]
        now = asyncio.get_running_loop().time()
        self.router = Router(Settings(**{"interfaces": HOSTS_ONLY} | settings), 1, Random(1), now)
        self.daemon = daemon.Daemon(self.router, links, self.plane.open, Mock())
        self._running = asyncio.create_task(self.daemon.run(Mock()))
        await until(lambda: Iif("lan", None) in self.plane.entries.oifs)

    async def stop(self):
        self.daemon.stop()
        await self._running

    def show(self, what):
        *_, answer = self._control.call_args.args
        return answer(what, "")

    def problems(self):
        return {problem["kind"]: problem for problem in self.show("problems")}


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)


@pytest.fixture
async def node(monkeypatch):
    made = Node(monkeypatch)
    yield made
    await made.stop()


async def test_the_plane_gets_the_interfaces_and_serves_their_hosts_until_the_daemon_stops(node):
    await node.start(interfaces=(), hello_ms=50)
    assert node.plane.devices == [LAN, OTHER_LAN]
    await node.stop()
    assert Iif("lan", None) not in node.plane.entries.oifs


async def test_an_interface_that_the_plane_cannot_use_is_left_out_with_its_reason(node):
    node.plane.why_unfit = {"other": "it is too other"}.get
    await node.start()
    assert node.plane.devices == [LAN]
    assert node.problems()["interfaces_failed"]["text"] == "cannot use interface 'other': it is too other"


async def test_show_tells_of_the_planes_counters_and_flows(node):
    await node.start()
    node.plane.counted["data_boundary"] = 3
    node.plane.tallies = [Tally(Passage(FLOW, "lan", 8), packets=2, size=200, last_at=node.plane.clock.now)]
    assert node.show("counters")["data_boundary"] == 3
    (row,) = node.show("traffic")
    assert row.items() >= {"group": "239.1.1.1", "interface": "lan", "direction": "in", "packets": 2}.items()


async def test_what_the_plane_drops_sees_and_finds_becomes_problems(node):
    await node.start()
    node.plane.dropped = [Drop(DropReason.TTL_EXPIRED, "lan", 1500, FLOW)]
    node.plane.speakers = lambda: [("lan", Address.parse("10.0.0.2")), ("other", OTHER_LAN.address)]
    node.plane.audit = lambda: node.plane.journal.warn(Problem("firewall_bypassed", "it is"))
    problems = node.problems()
    assert problems["ttl_expired_flows"]["group"] == "239.1.1.1"
    assert problems["control_blocked"]["address"] == "10.0.0.2"
    assert problems["firewall_bypassed"]["text"] == "it is"


async def test_the_router_is_told_of_the_senders_that_the_plane_has_seen(node):
    await node.start(groups=(GroupRange(Prefix(FLOW.group, 32), "qos"),))
    node.router.notice_senders, node.plane.sending = Mock(), [FLOW.group]
    await until(lambda: node.router.notice_senders.called)
    node.router.notice_senders.assert_called_with([FLOW.group])


@pytest.mark.parametrize(("install_first", "order"), [(True, ["install", "send"]), (False, ["send", "install"])])
async def test_packets_leave_first_unless_they_vouch_for_the_table(node, install_first, order):
    await node.start()
    done = []
    node.plane.install, node.sockets.send = lambda update: done.append("install"), lambda *_: done.append("send")
    node.router.step = lambda: Actions(MfibUpdate(NO_ENTRIES, {}, install_first), [], [], [])
    # Any input is followed by a step.
    node.show("counters")
    await until(lambda: done)
    assert done[:2] == order


def test_the_daemon_imports_nothing_of_nftables():
    program = "import sys, coretree.linux.service; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert [name for name in loaded if "nftables" in name or "ruleset" in name] == []


async def test_a_change_that_a_reload_cannot_apply_is_a_problem_until_it_is_undone(node):
    await node.start()
    running = node.router.settings
    node.daemon.reload(lambda: replace(running, router_id=9, drain=True))
    assert node.router.settings == replace(running, drain=True)
    assert "change to router_id is not in force" in node.problems()["needs_restart"]["text"]
    node.daemon.reload(lambda: running)
    assert "needs_restart" not in node.problems()
