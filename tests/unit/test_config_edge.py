"""The keys for a network's edge: patterns, hosts' links, borders and peers."""

import re

import pytest

from coretree.config.reader import load_config
from coretree.config.writer import write_config
from coretree.errors import InputError
from coretree.protocol.common.settings import InterfaceSettings, PeerSettings, StaticGroup
from coretree.wire.addresses import Address, Group, Prefix, Source
from support import write

EVERY_KEY = """
unicast_routes = false

[[interface]]
name = "veth*"
cost = 5
static_groups = ["239.1.1.1", { group = "232.1.1.1", source = "198.51.100.5" }, "ff05::1:3"]
raise_ttl = ["239.255.255.250/32"]
allow_join = ["239.1.0.0/16", "ff05::/16"]
allow_send = []

[[interface]]
name = "*"
hosts_only = true
capacity_mbps = 100

[[interface]]
name = "veth0"
upstream = true

[[peer]]
address = "203.0.113.7"

[[peer]]
address = "2001:DB8::7"
cost = 10
port = 4000
mtu = 1300
capacity_mbps = 2.5
boundary = ["239.255.0.0/16"]
"""
LAN, PEER = '[[interface]]\nname = "lan"\n', '[[peer]]\naddress = "203.0.113.7"\n'


def prefix(address, length):
    return Prefix(Address.parse(address), length)


@pytest.fixture
def settings(tmp_path):
    return load_config(write(tmp_path, "a.toml", EVERY_KEY))


def test_an_interface_has_the_keys_of_the_first_pattern_that_it_matches(settings):
    assert settings.interface("veth1a") == InterfaceSettings(
        "veth1a",
        cost=5,
        static_groups=(
            StaticGroup(Group.parse("239.1.1.1")),
            StaticGroup(Group.parse("232.1.1.1"), Source.parse("198.51.100.5")),
            StaticGroup(Group.parse("ff05::1:3")),
        ),
        raise_ttl=(prefix("239.255.255.250", 32),),
        allow_join=(prefix("239.1.0.0", 16), prefix("ff05::", 16)),
        allow_send=(),
    )
    assert settings.interface("VETH1") == InterfaceSettings("VETH1", hosts_only=True, capacity_mbps=100)


def test_an_exact_name_wins_over_earlier_patterns_and_only_it_must_exist(settings):
    assert settings.interface("veth0") == InterfaceSettings("veth0", upstream=True)
    assert settings.named_interfaces == ["veth0"]


def test_a_tunnel_has_its_peers_settings_whatever_the_patterns(settings):
    boundary = (prefix("239.255.0.0", 16),)
    plain, full = settings.peers
    assert plain == PeerSettings(Address.parse("203.0.113.7"), cost=1, port=7374, mtu=None)
    assert full == PeerSettings(Address.parse("2001:db8::7"), 10, 4000, 1300, boundary, capacity_mbps=2.5)
    assert settings.interface("ctpeer-cb007107") == InterfaceSettings("ctpeer-cb007107")
    assert settings.interface(full.tunnel) == InterfaceSettings(
        full.tunnel, cost=10, boundary=boundary, capacity_mbps=2.5
    )
    assert settings.interface("ctpeer-cb007108") is None
    assert settings.has_boundary


def test_every_key_survives_being_written(settings, tmp_path):
    write_config(settings, tmp_path / "b.toml")
    assert load_config(tmp_path / "b.toml") == settings
    assert settings.unicast_routes is False


def test_keys_that_older_releases_would_refuse_are_written_only_when_set(tmp_path):
    write_config(load_config(write(tmp_path, "a.toml", LAN)), tmp_path / "b.toml")
    assert not re.search(
        "unicast_routes|upstream|static_groups|raise_ttl|allow_|peer", (tmp_path / "b.toml").read_text()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('unicast_routes = "no"', "line 1: unicast_routes: 'no' should be true or false"),
        (LAN + "upstream = 1", "line 3: .*upstream: 1 should be true or false"),
        (LAN + "upstream = true\nallow_join = []", "line 4: .*use allow_send"),
        (LAN + 'static_groups = ["239.1.0.0/16"]', "line 3: .*is a range: list each group"),
        (LAN + 'static_groups = ["224.0.0.251"]', "not a routable group"),
        (LAN + 'static_groups = [{ source = "10.0.0.1" }]', "should be a group, or"),
        (LAN + 'static_groups = [{ group = "232.1.1.1", from = "10.0.0.1" }]', "should be a group, or"),
        (LAN + 'static_groups = [{ group = "232.1.1.1", source = "fd00::1" }]', "give a host's IPv4 address"),
        (LAN + 'static_groups = [{ group = "232.1.1.1", source = "232.1.1.2" }]', "cannot be a source"),
        (LAN + 'static_groups = [{ group = "232.1.1.1", source = "0.0.0.0" }]', "cannot be a source"),
        (LAN + 'boundary = "239.0.0.0/8"\nstatic_groups = "239.1.1.1"', "line 4: .*the boundary here stops 239.1.1.1"),
        (LAN + 'raise_ttl = ["224.0.0.251"]', "raise_ttl: .*link-local"),
        (LAN + "raise_ttl = true", "raise_ttl: true should be a list of ranges"),
        (LAN + 'allow_send = ["10.0.0.0/8"]', "allow_send: .*not multicast"),
        ('[[interface]]\nname = "ctpeer-*"', "line 2: .*peers' tunnels"),
        ("[[peer]]\ncost = 2", "address: this key is required"),
        ('[[peer]]\nadress = "203.0.113.7"', "misspelt as 'adress'"),
        ('peer = "203.0.113.7"', "should be a table"),
        (PEER + PEER, "line 4: .*number 2, address: 203.0.113.7 is listed already"),
        (PEER + "cost = 0", "line 3: .*cost: 0 should be a whole number"),
        (PEER + "port = 65536", "from 1024 to 65535"),
        (PEER + "port = 7373", "is for control packets"),
        (PEER + "mtu = 100", "from 576 to 65000"),
        (PEER + "vni = 7", "vni: unknown key"),
        *(
            (f'[[peer]]\naddress = "{address}"', f"line 2: .*address: .*{message}")
            for message, addresses in {
                "is not an IP address": ("example.org", "203.0.113.7/24", "203.0.113.7:7374", "fe80::1%eth0", "10.1"),
                "cannot be another machine": ("0.0.0.0", "127.0.0.1", "239.1.1.1", "255.255.255.255", "::1", "ff05::1"),
                "link-local": ("fe80::1",),
                'write "203.0.113.7"': ("::ffff:203.0.113.7",),
            }.items()
            for address in addresses
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message, tmp_path):
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        load_config(write(tmp_path, "bad.toml", text))


@pytest.mark.parametrize(
    ("config", "advice"),
    [
        (PEER + "unicast_routes = false", "line 3: .* unicast_routes: .* move it to the top of the file"),
        (LAN + 'key_file = "key"', "line 3: .* key_file: .* move it to the top of the file"),
        ('[[group]]\nrange = "239.1.0.0/16"\ncores = 2', "move it to the top of the file"),
        ("[limits]\nhello_ms = 50", "move it to the top of the file"),
        (LAN + 'static_groups = ["239.1.1.1:5000"]', 'has a port.* write "239.1.1.1"'),
        (LAN + 'static_groups = ["[ff05::1]:5000"]', 'has a port.* write "ff05::1"'),
        (LAN + "raise_ttl = 8", "8 should be a list of ranges"),
    ],
)
def test_a_common_slip_is_met_with_its_remedy(tmp_path, config, advice):
    with pytest.raises(InputError, match=advice):
        load_config(write(tmp_path, "a.toml", config))


@pytest.mark.parametrize("name", ["veth[0-9", "eth{0,1}", r"^eth\d"])
def test_a_name_that_can_match_nothing_loads_as_in_release_1_1(tmp_path, name):
    settings = load_config(write(tmp_path, "a.toml", f"[[interface]]\nname = '{name}'\n{LAN}"))
    assert settings.interface("eth0") is None and len(settings.interfaces) == 2


def test_sound_patterns_are_accepted_and_those_that_match_nothing_are_known(tmp_path):
    config = "".join(f'[[interface]]\nname = "{name}"\n' for name in ("eth0.*", "veth.*", "eth[!1-9]", "absent"))
    settings = load_config(write(tmp_path, "a.toml", config))
    assert settings.unmatched_patterns(["eth0", "eth0.7", "veth1"]) == ["veth.*"]
