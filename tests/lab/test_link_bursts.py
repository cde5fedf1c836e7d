"""Many changes to interfaces, made while the daemon was not reading."""

import asyncio
from unittest.mock import Mock

from coretree.linux.interface_sockets import InterfaceSockets
from coretree.linux.links import Links
from coretree.linux.namespaces import inside
from coretree.protocol.common.settings import Settings


def veths(count):
    return (f"link add name veth{n} up type veth peer name mate{n}" for n in range(count))


def test_a_burst_is_one_change_but_an_address_that_went_and_came_back_is_seen_to_go(world):
    node = world.namespace()
    node.ip(*veths(1))
    with inside(node.pid):
        links = Links()

    def counts():
        return [sum(len(links.addresses(index)) for index in links.by_index) for _ in links.changes()]

    node.ip(*(f"address add 10.0.0.{n}/32 dev veth0" for n in range(1, 21)))
    assert counts() == [20]
    node.ip("address del 10.0.0.1/32 dev veth0", "address add 10.0.0.1/32 dev veth0")
    assert counts() == [19, 20]


def test_new_interfaces_are_taken_up_16_in_each_step(world):
    node, later = world.namespace(), Mock()
    node.ip(*veths(40))

    async def steps():
        devices, router = Links().addressed, Mock(settings=Settings(), numbers_packets=False)
        sockets, in_use = InterfaceSockets(router, Mock(), Mock(), Mock(), later), []
        for _ in range(3):
            sockets.send([], [])
            in_use += len(sockets.update(devices)), len(sockets.update(devices))
        sockets.update([])
        return in_use

    with inside(node.pid):
        assert asyncio.run(steps()) == [16, 16, 32, 32, 40, 40]
    assert later.call_count == 4


def test_a_thousand_addresses_are_taken_in_slices(world):
    node = world.namespace()
    node.ip(*veths(1))
    with inside(node.pid):
        links = Links()
    node.ip(*(f"address add 10.0.{n // 250}.{n % 250 + 1}/32 dev veth0" for n in range(1000)))
    counts = [sum(len(links.addresses(index)) for index in links.by_index) for _ in range(20) for _ in links.changes()]
    assert 0 < counts[0] <= 64
    assert counts[-1] == 1000
