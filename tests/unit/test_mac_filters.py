"""Finding the links that pass only the router's own MAC, with a scripted station at the other end."""

from random import Random
from unittest.mock import Mock

import pytest
from scapy.layers.inet6 import ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6
from scapy.layers.l2 import ARP, Ether

from coretree.linux import solicitor
from coretree.linux.mac_filters import MacFilters
from coretree.protocol.common.journal import Journal
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.mfib.entries import NO_ENTRIES
from coretree.protocol.mfib.table import MfibUpdate
from coretree.wire.addresses import Address
from support.netfilter.packets import mac
from support.rules_bench import device, own_mac

HOST = Address.parse("10.0.0.9")


class Link:
    """It stands in for the solicitor."""

    def __init__(self, filters=False, loss=0.0, round_trip=0.0):
        self.filters, self.loss, self.round_trip = filters, loss, round_trip
        self.stations, self.sent = {HOST}, 0
        self.hosts = Mock(heard=[], reporter=HOST, foreign_routers=Mock(any_heard=False))
        self.hosts.name, self.hosts.interface.device = "lan", device("lan")
        self._clock, self._random, self._answers_at = ManualClock(0), Random(1), []
        journal = Journal(self._clock, Mock())
        self._mac_filters = MacFilters(Mock(host_links={"lan": self.hosts}), self._clock, journal, self, Mock())

    def ask(self, device, target, source_mac, times):
        self.sent += times
        self._answers_at = [time for time in self._answers_at if time > self._clock.now]
        if target in self.stations and (source_mac == device.mac or not self.filters):
            answered = sum(self._random.random() >= self.loss for _ in range(times))
            self._answers_at += [self._clock.now + self.round_trip] * answered

    def answers(self, device, target):
        return sum(time <= self._clock.now for time in self._answers_at)

    def wait(self, seconds):
        """The daemon reviews every two seconds."""
        for _ in range(0, seconds, 2):
            self._mac_filters.review()
            end = self._clock.now + 2
            while self._clock.now < end:
                self._clock.move_to(min(self._clock.deadline, end))
                self._clock.fire_next()

    @property
    def uses_own_mac(self):
        update = self._mac_filters.amend(MfibUpdate(NO_ENTRIES, {}, install_first=False))
        return update.entries.links.sends_as_host("lan")


def test_a_filter_is_noticed_when_it_comes_and_when_it_goes():
    link = Link()
    for filters in (False, True, False):
        link.filters = filters
        link.wait(18)
        assert link.uses_own_mac == filters


def test_an_open_link_costs_two_probes_in_15_s_and_one_with_no_members_none():
    link = Link()
    link.wait(14)
    assert link.sent == 2
    link.hosts.members.wanted.groups = set()
    link.wait(60)
    assert link.sent == 2


@pytest.mark.parametrize("how", [{"loss": 0.5}, {"loss": 1}, {"round_trip": 0.15}, {"round_trip": 0.6}], ids=str)
def test_neither_loss_nor_delay_is_taken_for_a_filter(how):
    link = Link(**how)
    for _ in range(200):
        link.wait(2)
        assert not link.uses_own_mac


def test_a_filter_is_found_on_a_slow_link_too():
    link = Link(filters=True, round_trip=0.6)
    link.wait(14)
    assert link.uses_own_mac


def test_a_new_host_is_asked_at_once_if_the_last_never_answered():
    link = Link(filters=True)
    link.hosts.reporter = Address.parse("10.0.0.66")
    link.wait(20)
    link.hosts.reporter = HOST
    link.wait(2)
    assert link.uses_own_mac


def test_the_delivery_mac_returns_as_soon_as_a_rival_is_heard():
    link = Link(filters=True)
    link.wait(2)
    assert link.uses_own_mac
    link.hosts.foreign_routers.any_heard = True
    assert not link.uses_own_mac


def test_probes_are_laid_out_as_rfc_826_and_rfc_4861_say():
    ours, own, made_up = device("lan"), own_mac("lan").hex(":"), "c2:7d:ee:00:00:01"

    def probe(sender, target):
        return solicitor.solicitation(ours, Address.parse(sender), Address.parse(target), mac(made_up))

    arp = ARP(hwsrc=own, psrc="10.0.0.1", hwdst="00:00:00:00:00:00", pdst="10.0.0.9")
    assert probe("10.0.0.1", "10.0.0.9") == bytes(Ether(src=made_up, dst="ff:ff:ff:ff:ff:ff") / arp)
    question = IPv6(src="fe80::1", dst="ff02::1:ff34:5678") / ICMPv6ND_NS(tgt="fe80::1234:5678")
    frame = Ether(src=made_up, dst="33:33:ff:34:56:78") / question / ICMPv6NDOptSrcLLAddr(lladdr=own)
    assert probe("fe80::1", "fe80::1234:5678") == bytes(frame)
