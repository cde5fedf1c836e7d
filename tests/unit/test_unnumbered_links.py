"""Links on which the router has no IPv4 address, or none at all, beside other routers."""

from coretree.protocol.adjacency.interface import stand_in
from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire import igmp
from coretree.wire.addresses import Address, Prefix
from coretree.wire.group_codecs import CODECS, family_of
from coretree.wire.group_management import RouterAdvertisement
from support.hub import A, Hub, device, on_link

LINK_LOCAL = Address.parse("fe80::5")
NUMBERED = device("lan")._replace(always_speaks_igmp=True)
MUTE = NUMBERED._replace(addresses=(Prefix(stand_in(NUMBERED.mac), 64),), subnets=())
WITHOUT_IPV4 = MUTE._replace(addresses=(Prefix(LINK_LOCAL, 64),), link_local=LINK_LOCAL)


def started(interface, **settings):
    hub = Hub(start=100, **settings)
    hub.set_devices()
    hub.igmp.clear()
    hub.set_devices(interface)
    return hub


def forwards(hub):
    return hub.show("interfaces")[0]["forwarder"]


def hear_a_router(hub):
    hub.hear_igmp(igmp.encode(RouterAdvertisement(on_link("lan", 9), 10, 3)))


def advertisers(hub):
    sent = (CODECS[family_of(data)].decode(data) for _, _, data in hub.igmp)
    return {str(each.sender) for each in sent if isinstance(each, RouterAdvertisement)}


def test_with_no_address_it_waits_unseen_until_an_earlier_router_has_missed_three_advertisements():
    hub = started(MUTE)
    hear_a_router(hub)
    hub.wait(30)
    assert not forwards(hub)
    assert advertisers(hub) == set()
    hub.wait(3)
    assert forwards(hub)


def test_with_hosts_only_it_serves_whoever_advertises():
    hub = started(MUTE, interfaces=(InterfaceSettings("lan", hosts_only=True),))
    hear_a_router(hub)
    assert forwards(hub)


def test_a_router_that_comes_later_is_a_rival():
    hub = started(MUTE)
    hub.wait(2)
    hear_a_router(hub)
    hub.wait(3)
    assert [each["address"] for each in hub.problems_of("rival_router")] == ["10.0.0.9"]


def test_its_hosts_are_served_under_a_lease_only_once_it_has_an_address_to_send_hellos_from():
    hub = started(MUTE)
    hub.wait(2)
    assert hub.kernel.links.leased == set()
    hub.set_devices(NUMBERED)
    assert forwards(hub)
    hub.wait(0.3)
    assert hub.kernel.links.leased == {"lan"}


def test_one_that_has_given_way_stands_for_election_once_it_has_an_address():
    hub = started(MUTE)
    hear_a_router(hub)
    hub.set_devices(NUMBERED)
    hub.wait(0.8)
    assert forwards(hub)


def test_it_advertises_from_0_0_0_0_only_where_no_router_with_ipv4_would_take_it_for_a_rival():
    hub = started(WITHOUT_IPV4)
    hub.wait(2)
    assert advertisers(hub) == {"0.0.0.0", "fe80::5"}
    hub.meet(A, "lan")
    hub.igmp.clear()
    hub.wait(20)
    assert advertisers(hub) == {"fe80::5"}
