"""The codec, the scapy layers and the Wireshark dissector, against the same vectors."""

import hmac
import json
from dataclasses import astuple

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Raw
from scapy.utils import rdpcap, wrpcap

from coretree.capture import LAYERS, Coretree
from coretree.tools.capture.records import fields_of
from coretree.wire import packet
from coretree.wire.addresses import IPV4, IPV6, Address, Group
from coretree.wire.codec import MESSAGE_TYPES, MalformedError, Unknown, decode, encode, first_tlv, kind_of
from coretree.wire.messages import (
    Advert,
    AdvertRequest,
    Boundary,
    Heartbeat,
    InstanceState,
    Plan,
    Registered,
    Routed,
    Routes,
    Segment,
    Subnet,
    Subnet6,
    TreeId,
)
from coretree.wire.packet import AuthenticationError, Header
from support import ROOT
from support.in_process import run_command
from support.vectors import HEADER, OPTIONAL, VECTORS, WIDE_VECTORS, without_optional
from support.wireshark import tshark

EXAMPLES = [*VECTORS.items(), *((name, without_optional(name)) for name in OPTIONAL)]


def flattened(fields):
    flat = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{part}": each for part, each in value.items()}
        elif isinstance(value, list) and isinstance(value[0], dict):
            flat |= {f"{name}.{part}": [row[part] for row in value] for part in value[0]}
        else:
            flat[name] = value
    return flat


def frame(payload):
    ethernet = Ether(src="02:00:00:00:00:01", dst="01:00:5e:00:00:fe")
    return ethernet / IP(src="10.0.0.1", dst="224.0.0.254", ttl=1) / UDP(sport=7373, dport=7373) / Raw(payload)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("vectors") / "vectors.pcap"
    wrpcap(str(path), [frame(HEADER + bytes.fromhex(data)) for _, (data, _) in EXAMPLES])
    return path


def test_every_message_has_a_vector_and_a_line_in_the_specification():
    assert set(VECTORS) == {kind.__name__ for kind in MESSAGE_TYPES.values()}
    specification = (ROOT / "docs/internals/wire-format.md").read_text()
    assert [n for n, kind in MESSAGE_TYPES.items() if f"| {n} | {kind.__name__} |" not in specification] == []


@pytest.mark.parametrize("name", VECTORS)
def test_the_codec_reads_and_writes_the_vector(name):
    data, meaning = bytes.fromhex(VECTORS[name][0]), VECTORS[name][1]
    (message,) = decode(data)
    found = {key: value for key, value in flattened(fields_of(message)).items() if not key.startswith("inner")}
    assert type(message).__name__ == name
    assert found == meaning
    assert encode(message) == data


def test_scapy_reads_every_vector_from_a_file(capture):
    def value(layer, key):
        name, _, part = key.partition(".")
        if part and not hasattr(layer, f"{name}_{part}"):
            return [getattr(row, part) for row in getattr(layer, name)]
        found = getattr(layer, key.replace(".", "_"))
        return found.hex() if key in ("bitmaps", "data") else found.decode() if isinstance(found, bytes) else found

    packets = rdpcap(str(capture))
    for (name, (_, meaning)), read in zip(EXAMPLES, packets, strict=True):
        assert read[Coretree].sender == "10.255.0.5"
        assert read[Coretree].counter == 258
        assert read[Coretree].to == 7
        assert {key: value(read[LAYERS[name]], key) for key in meaning} == meaning
        absent = set(OPTIONAL.get(name, [""])[0].split()) - {key.partition(".")[0] for key in meaning}
        assert all(getattr(read[LAYERS[name]], field) in (0, []) for field in absent)
        assert f"###[ {name} ]###" in read.show(dump=True)
    assert packets[list(VECTORS).index("Routed")][LAYERS["Heartbeat"]].interval_ms == 200


def test_scapy_builds_a_packet_and_keeps_the_tag_apart():
    request = LAYERS["SeqRequest"](requests=[LAYERS["SeqRow"](router="10.255.0.1", seq=3)])
    built: Packet = Coretree(sender="10.255.0.5", session=0x11223344, counter=258, to=7, messages=[request])
    assert bytes(built) == HEADER + bytes.fromhex(VECTORS["SeqRequest"][0])
    signed = Coretree(packet.seal(Header(1, 2, 3, 4), encode(Segment(1)) + encode(Unknown(99, b"x")), 1, b"secret"))
    assert [message.name for message in signed.messages] == ["Segment", "Unknown"]
    assert len(signed.tag) == 16


def test_wireshark_reads_every_vector(capture):
    keys = [f"coretree.{name.lower()}.{key}" for name, (_, meaning) in VECTORS.items() for key in meaning]
    fields = [word for key in (*keys, "coretree.malformed") for word in ("-e", key)]
    packets = json.loads(tshark(run_command("dissector").stdout, capture, "-T", "json", *fields))
    for (name, (_, meaning)), read in zip(EXAMPLES, packets, strict=True):
        expected = {
            f"coretree.{name.lower()}.{key}": [str(each) for each in (value if isinstance(value, list) else [value])]
            for key, value in meaning.items()
        }
        assert read["_source"]["layers"] == expected | (
            {"coretree.heartbeat.interval_ms": ["200"]} if name == "Routed" else {}
        )


@pytest.mark.parametrize("name", WIDE_VECTORS)
def test_the_codec_and_scapy_read_and_write_the_form_for_ipv6(name):
    data, meaning = bytes.fromhex(WIDE_VECTORS[name][0]), WIDE_VECTORS[name][1]
    (message,) = decode(data)
    assert type(message).__name__ == name
    assert flattened(fields_of(message)) == meaning
    assert encode(message) == data
    read = Coretree(HEADER + data)
    assert "= ff05::" in read[LAYERS[f"{name}Wide"]].show(dump=True) or read[LAYERS["JoinWide"]].groups == ["ff05::1:2"]
    read.clear_cache()
    assert bytes(read) == HEADER + data


def test_wireshark_and_decode_read_ipv6_and_an_alias(tmp_path):
    aliased = HEADER[:3] + b"\2" + HEADER[4:] + bytes([10, 0, 0, 1])
    head = Ether(src="02:00:00:00:00:01", dst="33:33:00:00:01:14") / IPv6(src="fe80::1", dst="ff02::114")
    payload = aliased + b"".join(bytes.fromhex(data) for data, _ in WIDE_VECTORS.values())
    wrpcap(str(tmp_path / "6.pcap"), [head / UDP(sport=7373, dport=7373) / Raw(payload)])
    keys = ("alias", "join.groups6", "joinflows.flows.source6", "zoneentry.scope.address6", "registered.revision")
    fields = [f"-ecoretree.{key}" for key in keys]
    printed = tshark(run_command("dissector").stdout, tmp_path / "6.pcap", "-T", "fields", *fields)
    assert printed.split() == ["10.0.0.1", "ff05::1:2", "fd00:1:1::2", "ff05::", "5"]
    records = json.loads(run_command("decode", tmp_path / "6.pcap", "--json", "--group", "FF05:0::1:2").stdout)
    assert [record["type"] for record in records] == ["Join", "JoinFlows", "Registered"]
    assert rdpcap(str(tmp_path / "6.pcap"))[0][Coretree].alias == "10.0.0.1"


def test_later_versions_may_add_messages_and_fields():
    assert list(decode(bytes.fromhex("63 0002 abcd 20 0006 000000c8 ffff"))) == [
        Unknown(99, b"\xab\xcd"),
        Heartbeat(200),
    ]


def test_the_tag_is_an_hmac_of_the_source_address_and_the_packet():
    sealed = packet.seal(Header(1, 2, 3, 4), b"body", 0x0A000001, b"secret")
    assert sealed[-16:] == hmac.digest(b"secret", bytes([10, 0, 0, 1]) + sealed[:-16], "sha256")[:16]
    header, body = packet.unseal(sealed, 0x0A000001, b"secret")
    assert header == Header(1, 2, 3, 4)
    assert body == b"body"
    for source, key in ((0x0A000002, b"secret"), (0x0A000001, b"other"), (0x0A000001, None)):
        with pytest.raises(AuthenticationError):
            packet.unseal(sealed, source, key)


@pytest.mark.parametrize("name", VECTORS)
def test_a_message_cut_short_is_malformed(name):
    data = bytes.fromhex(VECTORS[name][0])
    for length in set(range(len(data) - 3)) - {len(data) - 3 - size for size in OPTIONAL.get(name, ())[1:]}:
        with pytest.raises(MalformedError):
            list(decode(data[:1] + length.to_bytes(2) + data[3 : 3 + length]))


@given(st.sampled_from(sorted(MESSAGE_TYPES)), st.sampled_from([0, 128]), st.binary(max_size=80))
def test_any_body_is_either_malformed_or_survives_a_round_trip(kind, wide, body):
    try:
        (message,) = decode(bytes([kind + wide]) + len(body).to_bytes(2) + body)
    except MalformedError:
        return
    assert list(decode(encode(message))) == [message]


def test_the_header_is_as_the_specification_lays_it_out():
    header = Header(0x0AFF0005, 0x11223344, 258, 7)
    assert packet.seal(header, b"", 1, None) == HEADER
    assert packet.seal(header, b"", 1, b"key")[3] == 1
    assert packet.claimed_session(HEADER) == 0x11223344
    assert packet.PORT == 7373
    for flags, tag in ((b"\0", b""), (b"\xfe", b""), (b"\1", bytes(16))):
        read, body, is_tagged = packet.split(HEADER[:3] + flags + HEADER[4:] + tag)
        assert read == header
        assert body == b""
        assert is_tagged == bool(tag)


@pytest.mark.parametrize("start", [b"CS\1\0", b"CU\1\0", b"CT\0\0", b"CT\2\0", b"CT\1\1"])
def test_another_magic_or_version_or_a_short_tag_is_malformed(start):
    with pytest.raises(MalformedError):
        packet.split(start + HEADER[4:] + bytes(15))


def test_a_routed_message_may_not_hold_another():
    with pytest.raises(MalformedError, match="nested"):
        list(decode(encode(Routed(1, 2, 3, Routed(1, 2, 3, Heartbeat(1))))))


def test_a_field_added_since_the_first_release_is_left_out_while_it_has_its_default():
    data = bytes.fromhex("0a 000e 00000001 00000002 0000 0000 0000")
    assert encode(Plan((1, 2), (), (), ())) == data
    assert list(decode(data)) == [Plan((1, 2), (), (), (), ())]


def test_groups_are_decoded_as_groups():
    register, join = (next(decode(bytes.fromhex(VECTORS[name][0]))) for name in ("Register", "Join"))
    assert type(register.group) is Group
    assert type(register.revision) is int
    assert [type(group) for group in join.groups] == [Group, Group]


@pytest.mark.parametrize("name", OPTIONAL)
def test_the_codec_reads_and_writes_the_vector_without_its_optional_field(name):
    (text, meaning), fields = without_optional(name), OPTIONAL[name][0].split()
    (message,) = decode(bytes.fromhex(text))
    found = flattened({key: value for key, value in fields_of(message).items() if key not in fields})
    assert found == meaning
    assert encode(message).hex() == text
    assert all(getattr(message, field) in (0, ()) for field in fields)


@pytest.mark.parametrize("name", OPTIONAL)
def test_scapy_writes_an_optional_field_only_when_it_is_set(name):
    for text, _ in (VECTORS[name], without_optional(name)):
        read = Coretree(HEADER + bytes.fromhex(text))
        read.clear_cache()
        assert bytes(read) == HEADER + bytes.fromhex(text)


@pytest.mark.parametrize("key", [None, b"secret"])
@pytest.mark.parametrize("body", [b"", b"body"])
def test_an_alias_follows_the_header_under_bit_1_and_comes_off_again(key, body):
    alias = Address.parse("10.0.0.1")
    sealed = packet.seal(Header(0x0AFF0005, 0x11223344, 258, 7), body, alias, key)
    aliased = HEADER[:3] + (b"\3" if key else b"\2") + HEADER[4:] + bytes([10, 0, 0, 1]) + sealed[24:]
    assert packet.with_alias(sealed, alias) == aliased
    for data, expected in ((aliased, alias), (sealed, None)):
        found, rest = packet.without_alias(data)
        assert found == expected
        assert rest == sealed


def test_a_packet_has_an_alias_only_with_the_flag_and_room_for_it():
    flagged = [flags for flags in range(8) if packet.has_alias(HEADER[:3] + bytes([flags]) + HEADER[4:] + bytes(4))]
    assert flagged == [2, 3, 6, 7]
    assert not any(packet.has_alias((HEADER[:3] + b"\2" + HEADER[4:] + bytes(4))[:size]) for size in range(28))


def test_a_packets_overhead_is_ip_udp_the_header_and_the_tag_and_over_ipv6_an_alias():
    assert packet.overhead(IPV4) == 20 + 8 + 24 + 16
    assert packet.overhead(IPV6) == 40 + 8 + 24 + 16 + 4


def test_less_than_a_header_is_malformed():
    with pytest.raises(MalformedError, match="shorter than a header"):
        packet.split(HEADER[:23])


def test_only_a_message_with_an_address_has_a_wide_form():
    wide = {16, 17, 22, 23, 26, 27, 34, *range(40, 48), 52, 53, 60}
    assert {number - 128 for number in range(128, 256) if kind_of(number)} == wide
    assert list(decode(bytes.fromhex("a0 0004 000000c8"))) == [Unknown(160, bytes([0, 0, 0, 200]))]


@pytest.mark.parametrize(("group", "number"), [(2**32 - 1, 41), (2**32, 169)])
def test_a_message_is_wide_only_for_an_address_of_over_32_bits(group, number):
    assert encode(Registered(Group(group), 1))[0] == number


def test_a_wide_message_with_no_ipv6_address_is_malformed():
    assert encode(Boundary(())).hex() == "1700020000"
    for text in ("97 0002 0000", f"a9 0014 {'00' * 12} ef010101 00000001"):
        with pytest.raises(MalformedError, match="no IPv6 address"):
            list(decode(bytes.fromhex(text)))


def test_the_first_message_ends_where_its_length_says():
    for size in (0, 1, 5, 259):
        first = b"\x63" + size.to_bytes(2) + b"\1" * size
        assert first_tlv(first + b"the next") == first


def test_a_message_that_is_longer_than_its_packet_is_malformed():
    with pytest.raises(MalformedError, match="past the end of its packet"):
        list(decode(bytes.fromhex("63 0002 ab")))


def test_an_adverts_subnets_count_only_if_they_can_be_networks_of_their_family():
    subnets = (Subnet(0x0A000001, 32), Subnet(0x0A000002, 33), Subnet(0x0B000000, 8))
    subnets6 = (Subnet6(2**32, 128), Subnet6(2**33, 129), Subnet6(2**32 - 1, 32), Subnet6(5, 8))
    advert = Advert(1, 1, 1, 1, 0, False, (), subnets, "", 0, subnets6)
    assert list(map(str, advert.prefixes)) == ["10.0.0.1/32", "11.0.0.0/8", "::1:0:0/128"]


def test_kinds_of_tree_and_states_of_a_lane_are_numbered_as_the_specification_says():
    kinds = [TreeId(1, 1, 1, kind).kind_name for kind in range(7)]
    assert kinds == ["shortest", "backbone", "private", "blue", "red", "standby", "source"]
    states = [InstanceState(state).name.lower() for state in range(6)]
    assert states == ["idle", "in_use", "ending", "in_place", "misplaced", "moved"]
    assert TreeId.of_source(9, 1) == TreeId(owner=0, generation=1, root=9, kind=6)


def test_only_a_list_of_groups_is_decoded_as_groups():
    for message in (AdvertRequest((1,)), Routes((), (1,))):
        (read,) = decode(encode(message))
        assert type(astuple(read)[-1][0]) is int
