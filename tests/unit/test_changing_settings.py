"""No part of a router keeps a copy of a setting, so new ones apply while it runs."""

from itertools import pairwise

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.wire import igmp
from coretree.wire.group_management import Query, RouterAdvertisement
from coretree.wire.messages import Advert, Heartbeat, Hello
from support.hub import GROUP, A, Hub, device


def running_with(**changes):
    """A primary that began with the defaults, and its one neighbour. What it sent around the change is forgotten."""
    hub = Hub()
    a = hub.meet(A, pd=9)
    hub.wait(3)
    hub.configure(**changes)
    hub.wait(0.5)
    a.packets.clear()
    hub.igmp.clear()
    return hub, a


def gaps(times):
    return {round(later - earlier, 3) for earlier, later in pairwise(times)}


def on_the_lan(hub, kind):
    sent = ((time, igmp.decode(packet)) for time, link, packet in hub.igmp if link == "lan")
    return {time: message for time, message in sent if isinstance(message, kind)}


def test_hellos_follow_hello_ms_and_so_do_the_waits():
    hub, a = running_with(hello_ms=50)
    hub.wait(1)
    assert gaps(a.times_of(Hello)) == {0.05}
    assert a.last(Hello).interval_ms == 50
    assert hub.router.timing.switchover == pytest.approx(0.5 + 7 * 0.05 + 4 * 0.002)


def test_heartbeats_follow_heartbeat_ms():
    hub, a = running_with(heartbeat_ms=30)
    hub.wait(1)
    assert gaps(a.times_of(Heartbeat)) == {0.03}


@pytest.mark.parametrize("kind", [Query, RouterAdvertisement])
def test_queries_and_advertisements_follow_igmp_query_s(kind):
    hub, _ = running_with(igmp_query_s=4)
    hub.wait(20)
    assert gaps(on_the_lan(hub, kind)) == {4}
    assert {message.interval for message in on_the_lan(hub, kind).values()} == {4}


def test_a_leave_follows_last_member_ms():
    hub, _ = running_with(last_member_ms=100)
    hub.report(joined=[GROUP])
    hub.report(left=[GROUP])
    hub.wait(0.21)
    assert hub.show("members") == []


def test_reports_are_limited_by_the_new_rate():
    hub, _ = running_with(limits=Limits(packets_per_second=3))
    for _ in range(5):
        hub.report(joined=[GROUP])
    assert hub.counters["limit_packets_per_second"] == 2


def test_a_shorter_query_interval_begins_before_a_member_could_expire_by_it():
    hub = Hub(igmp_query_s=125)
    hub.wait(3)
    hub.configure(igmp_query_s=2)
    hub.igmp.clear()
    hub.wait(2.1)
    assert len(on_the_lan(hub, Query)) == 1


def test_a_longer_interval_is_announced_at_once_after_the_leases_have_been_lengthened():
    hub, a = running_with(hello_ms=20)
    hub.updates.clear()
    hub.configure(hello_ms=5000)
    hub.step()
    assert a.last(Hello).interval_ms == 5000
    assert hub.updates[0].install_first


def test_a_shorter_interval_does_not_wait_for_the_longer():
    hub, a = running_with(hello_ms=60_000)
    hub.configure(hello_ms=50)
    hub.wait(0.32)
    assert len(a.times_of(Hello)) >= 6
    assert len(a.times_of(Heartbeat)) >= 6


def test_a_new_name_is_in_hellos_and_adverts():
    _, a = running_with(name="north")
    assert a.last(Hello).router_name == a.last(Advert).router_name == "north"


def test_a_link_that_is_no_longer_for_hosts_only_claims_its_hosts_in_its_first_hello():
    hub = Hub(interfaces=(InterfaceSettings("a", hosts_only=True),))
    hub.wait(1)
    a = hub.spoke(A)
    hub.configure(interfaces=(InterfaceSettings("a"),))
    hub.set_devices(device("a"))
    assert a.last(Hello).forwarder


def test_such_a_link_needs_a_lease_only_once_that_hello_has_begun_one():
    hub = Hub(interfaces=(InterfaceSettings("a", hosts_only=True),))
    hub.wait(1)
    hub.configure(interfaces=(InterfaceSettings("a"),))
    hub.set_devices(device("a"))
    assert hub.kernel.links.leased == set()
    hub.wait(0.001)
    assert hub.kernel.links.leased == {"a"}
