"""The text given to nftables, by the frames and chains of docs/internals/data-plane.md. The lab's tests run it."""

import pytest

from coretree.linux.ruleset import Ruleset, Wiring
from coretree.linux.ruleset.syntax import can_name
from coretree.protocol.mfib.entries import Entries, Iif, LinkRules, Oif
from coretree.protocol.mfib.group_set import EditLog, GroupSet
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.wire.addresses import Group, GroupSpan
from support.hub import GROUP, OTHER_GROUP, device

SPAN = GroupSpan(Group.parse("239.1.0.0"), Group.parse("239.1.255.255"))
FROM_HOSTS, FROM_PARENT = Iif("lan", None), Iif("a", bytes.fromhex("c60000000001"))
TO_CHILD = Oif("b", bytes.fromhex("020000000009"), bytes.fromhex("c60000000002"))
CHILDS_FRAME = "@ll,0,96 set 0x020000000009c60000000002"
# The group's MAC by RFC 1112, from c2:7e:ee and the end of the interface's own.
DELIVERED_FRAME = "@ll,0,96 set 0x01005e000000c27eee000002 @ll,24,24 set @nh,136,24 & 0x7fffff"


class Kernel:
    """The interfaces lan, a and b have the indexes 2, 3 and 4."""

    def __init__(self):
        self.edits, self.installed = EditLog(), InstalledMfib()
        self.members = GroupSet(self.edits, "members")
        self.members.add([GROUP])
        self.to_hosts = Oif("lan", inside=(self.members,))
        self.ruleset = Ruleset([SPAN], 600, 1000)
        self.skeleton = shortened(self.ruleset.skeleton(Wiring(list(map(device, ("lan", "a", "b"))))))

    def install(self, oifs, leased=()):
        delta = self.installed.update(Entries(oifs, LinkRules(frozenset(leased))), self.edits.take())
        return shortened(self.ruleset.changes(self.installed, delta))


def quoted(ifindex):
    return f'"000000000000000{ifindex}"'


def shortened(commands):
    return [command.replace(" netdev coretree", "", 1).strip() for command in commands]


def rules(commands, chain):
    start = f"add rule {chain} "
    return [command.removeprefix(start) for command in commands if command.startswith(start)]


@pytest.fixture
def kernel():
    return Kernel()


def test_the_tables_belong_to_the_daemon_and_its_hooks_let_all_else_by(kernel):
    assert {"add table { flags owner; }", "add table ip coretree { flags owner; }"} <= set(kernel.skeleton)
    assert 'add chain ingress_2 { type filter hook ingress device "lan" priority 0; }' in kernel.skeleton
    assert rules(kernel.skeleton, "ingress_2")[0] == "ip daddr 224.0.0.0/4 goto multicast_2"
    assert not any("drop" in rule for chain in ("ingress_2", "unlabelled_2") for rule in rules(kernel.skeleton, chain))
    assert rules(kernel.skeleton, "wire_2") == ["counter name data_not_forwarder drop"]


def test_frames_are_sorted_by_their_macs_and_a_hosts_goes_on_as_it_came(kernel):
    assert rules(kernel.skeleton, "unlabelled_3")[2:5] == [
        "@nh,72,8 2 accept",
        "@ll,48,24 0xc27eee accept",
        "@ll,0,24 0x01005e @ll,0,24 set 0x030002 dup to lo @ll,0,24 set 0x01005e accept",
    ]
    assert "0x030002: goto wire_3" in rules(kernel.skeleton, "copied")[2]


def test_a_frame_on_its_last_ttl_is_reported_before_that_is_lowered(kernel):
    expired, lowered, _ = rules(kernel.skeleton, "labelled_3")
    assert expired == "@nh,64,8 <= 1 goto expired_3"
    assert lowered.startswith("@nh,64,8 set @nh,64,8 map @minus_one")


def test_a_label_gets_a_chain_that_copies_to_each_oif_and_gives_the_packet_to_the_last(kernel):
    assert kernel.install({FROM_PARENT: (kernel.to_hosts, TO_CHILD)}) == [
        "add set members { type ipv4_addr; }",
        "add element members { 239.1.1.1 }",
        "add chain label_c60000000001",
        "add rule label_c60000000001 jump labelled_3",
        f"add rule label_c60000000001 ip daddr @members {DELIVERED_FRAME} dup to {quoted(2)}",
        f"add rule label_c60000000001 {CHILDS_FRAME} fwd to {quoted(4)}",
        "add rule label_c60000000001 goto done",
        "flush chain multicast_3",
        "add rule multicast_3 @ll,48,48 0xc60000000001 goto label_c60000000001",
        "add rule multicast_3 goto unlabelled_3",
    ]


def test_a_join_or_a_leave_changes_one_element_and_no_rule(kernel):
    oifs = {FROM_PARENT: (kernel.to_hosts,)}
    kernel.install(oifs)
    kernel.members.add([OTHER_GROUP])
    assert kernel.install(oifs) == ["add element members { 239.1.1.2 }"]
    kernel.members.remove([GROUP])
    assert kernel.install(oifs) == ["delete element members { 239.1.1.1 }"]


def test_nothing_is_deleted_while_a_rule_refers_to_it(kernel):
    kernel.install({FROM_PARENT: (kernel.to_hosts,)})
    assert [command for command in kernel.install({}) if not command.startswith("add rule")] == [
        "flush chain label_c60000000001",
        "flush chain multicast_3",
        "delete chain label_c60000000001",
        "delete set members",
    ]


def test_a_hosts_packet_is_noticed_and_goes_onto_the_trees_of_its_range(kernel):
    commands = kernel.install({FROM_HOSTS: (TO_CHILD._replace(span=SPAN, outside=kernel.members),)})
    assert [rules(commands, chain)[-1] for chain in ("wire_2", "direct_2", "hosts_2")] == [
        "goto direct_2",
        "goto hosts_2",
        "goto onto_trees",
    ]
    assert rules(commands, "onto_trees") == [
        "ip daddr 239.1.0.0-239.1.255.255 update @senders { ip daddr }",
        f"ip daddr 239.1.0.0-239.1.255.255 ip daddr != @members {CHILDS_FRAME} fwd to {quoted(4)}",
        "goto done",
    ]
    assert rules(kernel.install({}), "wire_2") == rules(kernel.skeleton, "wire_2")


def test_hosts_on_a_shared_link_are_served_only_under_a_lease_that_control_packets_renew(kernel):
    oifs = {FROM_HOSTS: (TO_CHILD,), FROM_PARENT: (kernel.to_hosts,)}
    assert "@lease" not in "".join(kernel.install(oifs))
    commands = kernel.install(dict(oifs), leased=["lan"])
    assert rules(commands, "wire_2")[0] == "meta mark set 2 meta mark != @lease counter name data_not_forwarder drop"
    assert rules(commands, "label_c60000000001")[1] == (
        f"ip daddr @members meta mark set 2 meta mark @lease {DELIVERED_FRAME} fwd to {quoted(2)}"
    )
    assert rules(commands, "onto_trees") == []
    assert rules(kernel.skeleton, "sent_2")[2].endswith("meta mark set 2 update @lease { meta mark } accept")
    assert any(each.startswith("add set lease") and "timeout 600ms" in each for each in kernel.skeleton)


def test_a_name_that_a_ruleset_cannot_hold_is_refused():
    assert list(filter(can_name, ["eth0", "br-1.20", 'a"b', "eth*", "7", "é"])) == ["eth0", "br-1.20", "7"]
