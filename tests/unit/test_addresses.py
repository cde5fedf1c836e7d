"""Addresses, with the standard library's as the other side."""

import zlib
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


def test_a_router_id_is_not_written_as_ipv6():
    with pytest.raises(ValueError, match="not a dotted quad"):
        parse_router_id("fd00::1")


def test_the_family_changes_above_32_bits():
    assert str(Address(2**32 - 1)) == "255.255.255.255"
    assert str(Address(2**32)) == "::1:0:0"


def test_an_ipv6_group_is_routable_from_scope_3_up_whatever_its_flags():
    for flags in "037f":
        routable = [scope for scope in range(16) if Group.parse(f"ff{flags}{scope:x}:8000::1").is_routable]
        assert routable == list(range(3, 16))
    assert not any(Group.parse(text).is_routable for text in ("fe05::1", "7f05::1", "::1:e000:100"))


@pytest.mark.parametrize(("text", "hint"), [("ff02::1", "scope"), ("::239.1.1.1", "scope"), ("10.0.0.1", "run from")])
def test_a_group_that_cannot_be_routed_is_refused_in_the_terms_of_its_family(text, hint):
    assert Group.parse_routable("ff03::") == 0xFF03 << 112
    with pytest.raises(ValueError, match=hint):
        Group.parse_routable(text)


def test_link_local_addresses_are_those_of_rfcs_3927_and_4291():
    inside = ["169.254.0.0", "169.254.255.255", "fe80::", "febf:ffff::1"]
    outside = ["169.253.255.255", "169.255.0.0", "fe7f:ffff::1", "fec0::"]
    assert [text for text in inside + outside if Address.parse(text).is_link_local] == inside


def test_an_ipv6_address_is_summed_to_32_bits_and_an_ipv4_one_stands_for_itself():
    assert Address.parse("10.0.0.1").digest == 0x0A000001
    assert Address.parse("ff05::1").digest == zlib.crc32(ip_address("ff05::1").packed)


def test_all_23_low_bits_of_a_group_reach_its_mac():
    assert Group.parse("239.255.255.255").mac.hex() == "01005e7fffff"
