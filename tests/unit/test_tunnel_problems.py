"""What a router reports of a peer that it hears by a tunnel, but that is no neighbour."""

from coretree.protocol.common.settings import InterfaceSettings, PeerSettings
from coretree.wire import igmp
from coretree.wire.addresses import Address
from coretree.wire.group_management import RouterAdvertisement
from support.hub import A, Hub, device, on_link

PEER = PeerSettings(Address.parse("192.0.2.1"), port=7400)


def with_a_tunnel():
    hub = Hub(start=100, interfaces=(InterfaceSettings("lan"),), peers=(PEER,))
    hub.set_devices(device("a")._replace(name=PEER.tunnel))
    hub.wait(2)
    return hub


def test_a_peer_is_no_rival():
    hub = with_a_tunnel()
    hub.hear_igmp(igmp.encode(RouterAdvertisement(on_link("a", 9), 10, 3)), PEER.tunnel)
    hub.wait(3)
    assert hub.problems_of("rival_router") == []


def test_a_peer_that_does_not_hear_us_is_reported_with_the_tunnels_port():
    hub = with_a_tunnel()
    peer = hub.spoke(A, interval_ms=9000)
    peer.link, peer.silent = PEER.tunnel, True
    peer.greet()
    hub.wait(3)
    assert "UDP port 7400 to 192.0.2.1" in hub.problems_of("one_way_neighbor")[0]["text"]
