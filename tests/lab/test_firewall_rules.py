"""Which of a machine's forward chains might be expected to stop multicast, as a real kernel describes them."""

from coretree.linux.firewall import forward_chains_that_drop
from coretree.linux.namespaces import inside
from coretree.linux.nft_reader import NftReader

OTHER_CHAINS = "chain strict { counter drop; }; chain onward { goto strict; }; chain lax { counter accept; }"
DROPPING = [
    "policy drop",
    "drop",
    "udp dport 5001 reject",
    "ip daddr 239.0.0.0/8 drop",
    "ip protocol udp drop",
    "meta l4proto != tcp drop",
    "ct state new drop",
    "ct state invalid,new drop",
    "ct state != invalid drop",
    "jump lax; jump onward",
    'iifname vmap { "a" : accept, "b" : drop }',
    'iifname vmap { "a" : jump lax, "b" : goto onward }',
]
HARMLESS = [
    "policy accept",
    'counter comment "never drop"',
    'iifname "drop" accept',
    "jump lax; jump lax",
    "ct state invalid drop",
    "ct state invalid jump strict",
    "tcp dport 23 reject",
    "tcp flags syn drop",
    "ip protocol tcp tcp sport { 1, 2 } drop",
    "icmp type echo-request drop",
    "icmpv6 type echo-request drop",
    'iifname vmap { "a" : accept, "b" : jump lax }',
    "meta mark set ip saddr map { 10.0.0.1 : 0 }",
]
OF_IPV6 = "ip6 daddr ff05::/16 drop"


def table(name, rules, hook="forward"):
    return f"table {name} {{ {OTHER_CHAINS}; chain base {{ type filter hook {hook} priority 0; {rules}; }}; }}\n"


def pointed_out(namespace, has_ipv6):
    with inside(namespace.pid):
        return list(forward_chains_that_drop(NftReader(), has_ipv6))


def test_a_forward_chain_is_pointed_out_if_it_could_drop_a_sound_multicast_packet(world):
    namespace = world.namespace()
    rules_of = {f"inet t{number}": rules for number, rules in enumerate([*DROPPING, *HARMLESS, OF_IPV6])}
    namespace.nft("".join(table(name, rules) for name, rules in rules_of.items()))
    for has_ipv6, expected in ((False, DROPPING), (True, [*DROPPING, OF_IPV6])):
        assert [rules_of[chain.removesuffix(" base")] for chain in pointed_out(namespace, has_ipv6)] == expected


def test_other_hooks_do_not_count_and_the_ip6_family_only_once_ipv6_is_in_use(world):
    namespace = world.namespace()
    namespace.nft(table("ip four", "drop") + table("ip6 six", "drop") + table("inet entry", "drop", hook="input"))
    assert pointed_out(namespace, has_ipv6=False) == ["ip four base"]
    assert pointed_out(namespace, has_ipv6=True) == ["ip four base", "ip6 six base"]
