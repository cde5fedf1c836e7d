"""Reads the machine's own nftables rules, for forward chains that their owner might expect to stop multicast."""

import re
from collections.abc import Iterator

from coretree.linux.nftables import Nftables

_FORWARD_CHAIN = re.compile(
    r"^table (\w+) (\S+) \{|^\s*chain (\S+) \{\s*(?:comment .*\s*)?type filter hook forward", re.M
)
_DROPS = re.compile(r"\s(drop|reject)\b(?![-.])", re.IGNORECASE)
_LEADS_TO = re.compile(r"\s(?:jump|goto) ([\w.-]+)", re.ASCII)
# A rule that no sound multicast packet could match.
_BESIDE_THE_POINT = re.compile(r"^.*\b(ct state invalid|tcp [sd]port|tcp flags|icmp(v6)? type) .*$", re.M)
_OF_IPV6 = re.compile(r"^.*\bip6 [sd]addr .*$", re.M)


def forward_chains_that_drop(nft: Nftables, has_ipv6: bool) -> Iterator[str]:
    table, families = "", ("ip", "inet", "ip6") if has_ipv6 else ("ip", "inet")
    ignored = [_BESIDE_THE_POINT] if has_ipv6 else [_BESIDE_THE_POINT, _OF_IPV6]
    for family, table_name, chain in _FORWARD_CHAIN.findall(
        "".join(nft.listing(f"chains {each}") for each in families)
    ):
        table = table if chain else f"{family} {table_name}"
        # The names are somebody else's, and go into a command.
        if (
            chain
            and re.fullmatch(r"[\w .-]+", f"{table} {chain}", re.ASCII)
            and _drops(nft, table, chain, ignored, set())
        ):
            yield f"{table} {chain}"


def _drops(nft: Nftables, table: str, chain: str, ignored: list[re.Pattern[str]], seen: set[str]) -> bool:
    seen.add(chain)
    rules = re.sub(r'"[^"]*"', "", nft.listing(f"chain {table} {chain}"))
    for pattern in ignored:
        rules = pattern.sub("", rules)
    onward = (each for each in _LEADS_TO.findall(rules) if each not in seen)
    return bool(_DROPS.search(rules)) or any(_drops(nft, table, each, ignored, seen) for each in onward)
