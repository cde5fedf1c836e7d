"""Borders on real sockets, against a Linux bridge that snoops and queries."""

import json
import signal
import socket
import sys
from pathlib import Path

import pytest

from support import CONFIGS, eventually, flowing, harm, write
from support.plain import (
    assert_exactly_once,
    drain,
    interfaces,
    listener,
    listener6,
    overhear,
    set_source,
    switch,
    talker,
    talker6,
)
from support.recipes import Recipe

pytestmark = pytest.mark.root

GROUP, CHANNEL, GROUP6, CHANNEL6 = "239.1.1.1", "232.1.1.1", "ff05::1:1", "ff35::1"
# In no subnet of ours, nor that of the upstream link.
SOURCE, SOURCE6 = "198.51.100.5", "2001:db8::5"
BY_SOURCE = 'group = [{ range = "232.0.0.0/8", mode = "source" }, { range = "ff3x::/32", mode = "source" }]\n'


class Provider:
    def __init__(self, world, border, igmp_version=3, mld_version=2):
        self.head_end = world.namespace()
        snooping = f"mcast_snooping 1 mcast_igmp_version {igmp_version} mcast_mld_version {mld_version}"
        timers = "mcast_startup_query_interval 100 mcast_query_interval 100 mcast_query_response_interval 20"
        ports = (border, "wan", "192.0.2.2/24"), (self.head_end, "eth0", f"{SOURCE}/24")
        self.switch = switch(world, *ports, options=f"{snooping} {timers} mcast_last_member_interval 10")
        self.head_end.ip(f"address add {SOURCE6}/64 dev eth0")
        eventually(lambda: "fe80" in self.switch.run("ip", "address", "show", "br0").stdout)
        self.switch.ip("link set br0 type bridge mcast_querier 1")

    def asked(self):
        """The routable groups that the bridge holds for the border's port, each with its filter."""
        [table] = json.loads(self.switch.run("bridge", "-json", "-details", "mdb", "show").stdout)
        rows = [row for row in table["mdb"] if row["port"] == "p0" and "src" not in row]
        return {
            row["grp"]: [row.get("filter_mode", "exclude"), *(each["address"] for each in row.get("source_list", ()))]
            for row in rows
            if not row["grp"].startswith(("ff02", "224.0.0.")) and row["grp"] != "ff05::2"
        }


def start(row, **upstream):
    keys = "\n".join(["upstream = true", *(f"{key} = {json.dumps(value)}" for key, value in upstream.items())])
    common = f"last_member_ms = 100\n{BY_SOURCE}"
    return row.start(common + interfaces("wire", "lan", wan=keys), common)


@pytest.mark.both_planes
def test_members_behind_another_router_get_what_they_ask_for_in_both_families(world, row):
    provider = Provider(world, row.add_ipv6().a)
    heard = overhear(provider.switch, "br0")
    start(row)
    assert provider.asked() == {}
    members = {
        GROUP: listener(row.hb, GROUP),
        CHANNEL: set_source(listener(row.hb, CHANNEL, interface=None), "join", CHANNEL, SOURCE),
        GROUP6: listener6(row.hb, GROUP6),
        CHANNEL6: listener6(row.hb, CHANNEL6, source=SOURCE6),
    }
    wanted = {GROUP: ["exclude"], CHANNEL: ["include", SOURCE], GROUP6: ["exclude"], CHANNEL6: ["include", SOURCE6]}
    eventually(lambda: provider.asked() == wanted)
    for group, member in members.items():
        send = talker6(provider.head_end, group, interface="eth0") if ":" in group else talker(provider.head_end, group)
        assert_exactly_once(send, member)
    assert row.a.show("problems") == row.b.show("problems") == []
    set_source(members[GROUP], "block", GROUP, SOURCE)
    eventually(lambda: provider.asked()[GROUP] == ["exclude", SOURCE])
    for member in members.values():
        member.close()
    eventually(lambda: provider.asked() == {})
    # Only reports of version 3: no query, and no router advertisement.
    assert {message[0] for sender, message in heard() if sender == "192.0.2.2"} == {0x22}


def test_it_speaks_an_older_queriers_version(world, row):
    provider = Provider(world, row.add_ipv6().a, igmp_version=2, mld_version=1)
    start(row)
    members = listener(row.hb, GROUP), listener6(row.hb, GROUP6)
    eventually(lambda: [each["protocol"] for each in row.a.show("upstream")] == ["IGMPv2", "MLDv1"])
    at_the_port = provider.switch.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    at_the_port.bind(("p0", 0x0003))
    assert_exactly_once(talker(provider.head_end, GROUP), members[0])
    assert_exactly_once(talker6(provider.head_end, GROUP6, interface="eth0"), members[1])
    for member in members:
        member.close()
    eventually(lambda: provider.asked() == {})
    from_border = (p for p in drain(at_the_port) if p[9] == 2 and p[12:16] == socket.inet_aton("192.0.2.2"))
    assert {packet[24] for packet in from_border} - {0x16} == {0x17}


def test_only_static_groups_go_out_and_nothing_is_echoed(world, row):
    provider, private = Provider(world, row.a), "239.2.2.2"
    start(row, static_groups=[GROUP])
    outside, kept_in = listener(provider.head_end, GROUP), listener(provider.head_end, private)
    inside = [listener(row.ha, GROUP), listener(row.ha, private)]
    assert_exactly_once(talker(row.hb, private), inside[1])
    assert_exactly_once(talker(row.hb, GROUP), outside, inside[0])
    assert drain(kept_in) == []
    # The sender hears its own packets once, from its kernel.
    assert_exactly_once(talker(provider.head_end, GROUP), outside, inside[0])


def test_a_reload_makes_a_border_and_unmakes_it(world, row):
    provider = Provider(world, row.a)
    row.start(interfaces("wire", "lan"))
    member = listener(row.hb, GROUP)

    def reload(keys):
        row.a.log_path.with_suffix(".toml").write_text(interfaces("wire", "lan", wan=keys))
        row.a.daemon.send_signal(signal.SIGHUP)

    reload("upstream = true")
    eventually(lambda: provider.asked() == {GROUP: ["exclude"]})
    assert_exactly_once(talker(provider.head_end, GROUP), member)
    reload("upstream = true\nallow_send = []")
    eventually(lambda: provider.asked() == {})
    reload("hosts_only = true")
    eventually(lambda: row.b.show("status")["borders"] == [])


@pytest.mark.parametrize("mode", ["backbone", "redundant"])
def test_two_borders_give_one_copy_and_stand_in_for_each_other(coretree_lab, tmp_path, mode):
    text = (CONFIGS / "topologies/iptv.toml").read_text()
    text += f'[daemon]\ngroup = [{{ range = "239.0.0.0/8", mode = "{mode}" }}]'
    lab = flowing(coretree_lab(str(write(tmp_path, "iptv.toml", text))), "headend", "Hall Upstairs")
    for fault in ("down {} provider", "freeze {}", "kill {}"):
        [carrier] = [name for name in ("Gateway", "Spare") if lab.show(name, "group", GROUP)["upstream"]]
        assert lab.trace("headend", "Upstairs").routers == [carrier, "Hall", "Upstairs"]
        lab.do(fault.format(carrier))
        other = "Spare" if carrier == "Gateway" else "Gateway"
        eventually(lambda other=other: lab.show(other, "group", GROUP)["upstream"])
        lab.expect("receives Hall Upstairs")
        lab.do("heal")
        lab.converge()
    assert harm(lab).duplicated == 0


def test_the_recipe_for_iptv(world):
    recipe = Recipe("running/borders.md", "IPTV from a provider to several rooms")
    gateway, upstairs = world.namespace(), world.namespace()
    world.link(gateway, upstairs, "cable", "10.0.0")
    lounge = world.host(gateway, "lounge", "10.1.0")
    bedroom, study = world.host(upstairs, "bedroom", "10.2.0"), world.host(upstairs, "study", "10.3.0")
    provider = Provider(world, gateway)
    gateway.start_daemon(recipe.config("gateway"))
    upstairs.start_daemon(recipe.config("upstairs"))
    assert_exactly_once(talker(provider.head_end, GROUP, ttl=1), listener(lounge, GROUP), listener(bedroom, GROUP))
    by_source = set_source(listener(study, CHANNEL, interface=None), "join", CHANNEL, SOURCE)
    assert_exactly_once(talker(provider.head_end, CHANNEL, ttl=1), by_source)
    printed = recipe.run(gateway, "gateway", env={"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"})
    assert [line.split()[:3] for line in printed.splitlines() if line.startswith("wan")] == [
        ["wan", CHANNEL, "include"],
        ["wan", GROUP, "exclude"],
    ]


SENDING_UPSTREAM = """
routers = ["B"]
lan = [{ name = "provider", routers = ["B"], upstream = true, static_groups = ["239.1.1.1"] }]
host = [{ name = "sender", on = "B" }, { name = "member", on = "B" }, { name = "outside", on = "provider" }]
"""


def test_what_the_user_plane_sends_over_a_delayed_link_is_not_taken_in_again(coretree_lab, tmp_path):
    lab = coretree_lab(write(tmp_path, "border.toml", SENDING_UPSTREAM), {"data_plane": "user"})
    lab.do("delay B provider 5")
    measured = lab.measure("sender", ["member", "outside"], seconds=0.2)
    assert measured["member"].exactly_once and measured["outside"].exactly_once, measured
