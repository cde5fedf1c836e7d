"""With many links, their chains share the rules that deliver to members. Here a block has two links, of four."""

import pytest

from coretree.linux.ruleset import member_blocks
from coretree.protocol.mfib.entries import UNSERVED, Oif
from support.rules_bench import V4, V6, RulesBench, branch_to, device, hosts_on, interfaces

LINKS = ("lan", "lan2", "a", "b")


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def bench(request, monkeypatch):
    monkeypatch.setattr(member_blocks, "LINKS_IN_A_BLOCK", 2)
    return RulesBench(request.param)


def entries(members, served=LINKS):
    oifs = [Oif(name, inside=(groups,)) for name, groups in members.items()]
    others = {hosts_on(name): [oif for oif in oifs if oif.interface != name] for name in served}
    return {iif: [*each, branch_to("lan")] for iif, each in (others | {UNSERVED: oifs}).items()}


def test_each_other_link_with_members_gets_one_copy_as_links_come_and_go(bench):
    sets = {name: bench.groups(f"members_{name}", bench.ip.group) for name in LINKS}
    for joined in (LINKS, ("lan", "a", "b"), ("b",), ("b", "lan2", "lan"), LINKS):
        bench.install(entries({name: sets[name] for name in joined}))
        for sender in LINKS:
            *to_hosts, onto_the_tree = interfaces(bench.from_host(sender).sent)
            assert sorted(to_hosts) == sorted(set(joined) - {sender})
            assert onto_the_tree == "lan"
    staying = LINKS[:3]
    bench.refit(list(map(device, staying)), entries({name: sets[name] for name in staying}, staying), departed=["b"])
    assert sorted(interfaces(bench.from_host("lan2").sent)) == ["a", "lan", "lan"]


def test_a_links_first_member_changes_no_chain_of_another_block(bench):
    sets = {name: bench.groups(f"members_{name}", bench.ip.group) for name in LINKS}
    bench.install(entries({name: sets[name] for name in LINKS[:3]}))
    changed = {command.split()[4] for command in bench.install(entries(sets)) if command.startswith("flush")}
    assert {name.removesuffix("_v6") for name in changed} == {"block1", *(f"hosts_{device(n).ifindex}" for n in "ab")}
    assert "b" not in interfaces(bench.from_host("b").sent)
