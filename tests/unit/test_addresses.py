"""Addresses, with the standard library's as the other side."""

from ipaddress import ip_address, ip_interface

import pytest

from coretree.wire.addresses import IPV4, MULTICAST, Address, Group, Prefix, dotted, parse_router_id


@pytest.mark.parametrize("text", ["10.1.2.3/0", "10.1.2.3/23", "255.255.255.255/32", "::1:0:1/127", "2001:db8::5/64"])
def test_a_prefix_spans_its_network(text):
    theirs = ip_interface(text)
    ours, network = Prefix(Address(int(theirs.ip)), theirs.network.prefixlen), theirs.network
    assert str(ours) == text
    assert str(ours.network) == str(network)
    assert ours.address.packed == theirs.ip.packed
    assert ours.first == int(network[0])
    assert ours.last == int(network[-1])


@pytest.mark.parametrize(
    ("group", "mac"),
    [("239.255.2.3", "01005e7f0203"), ("224.0.1.0", "01005e000100"), ("ff0e::9:102:304", "333301020304")],
)
def test_a_groups_mac_is_as_rfcs_1112_and_2464_say(group, mac):
    assert Group(int(ip_address(group))).mac.hex() == mac


def test_routable_groups_are_all_multicast_but_the_link_local_block():
    assert str(MULTICAST[IPV4]) == "224.0.0.0/4"
    assert [Group.parse_routable(text) for text in ("224.0.1.0", "239.255.255.255")] == [0xE0000100, 0xEFFFFFFF]
    for text in ("224.0.0.255", "240.0.0.0"):
        with pytest.raises(ValueError, match="not a routable group"):
            Group.parse_routable(text)


@pytest.mark.parametrize("text", ["10.1", "10.0.0.256", "", "10.0.0.1\0"])
def test_a_router_id_is_a_full_dotted_quad(text):
    assert dotted(parse_router_id("0.0.1.2")) == "0.0.1.2"
    with pytest.raises(ValueError, match="not an IPv4 address"):
        parse_router_id(text)
