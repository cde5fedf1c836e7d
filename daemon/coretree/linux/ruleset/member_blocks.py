"""Shares the rules that deliver to members among the chains of many links.

Each link's chain delivers to every other link, so 200 containers would need 40,000 rules, and 200 chains would change
when one joins. Instead a link's chain has the rules of its own block, and jumps to a chain for each other block.
"""

from collections.abc import Iterator, Sequence
from itertools import count

from coretree.linux.ruleset.copies import Copies
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.protocol.mfib.entries import LinkRules, Oif

LINKS_IN_A_BLOCK = 16


class MemberBlocks:
    def __init__(self, table: NftTable, family: AddressFamily) -> None:
        self._table = table
        self._family = family
        # A link keeps its place while it has members. Nothing is shared while one block holds them all.
        self._places: dict[str, int] = {}
        self._shared: dict[int, list[Oif]] = {}

    def share(self, every_oif: Sequence[Oif], links: LinkRules, copies: Copies) -> Iterator[str]:
        """Writes the blocks' chains. One that falls empty stays, for the links that come next."""
        to_hosts = [oif for oif in every_oif if not oif.label and not oif.inward]
        kept = {oif.interface: self._places[oif.interface] for oif in to_hosts if oif.interface in self._places}
        taken = set(kept.values())
        free = (place for place in count() if place not in taken)
        self._places = kept | {oif.interface: next(free) for oif in to_hosts if oif.interface not in kept}
        blocks = self._in_blocks(to_hosts)
        self._shared = {block: [] for block in self._shared} | (blocks if len(blocks) > 1 else {})
        for block, oifs in self._shared.items():
            yield from self._table.chain(self._name(block), copies.rules(oifs, links, last=False))

    def rules(self, oifs: Sequence[Oif], links: LinkRules, copies: Copies) -> list[str]:
        rules = []
        for block, own in self._in_blocks(oifs).items():
            is_shared = own == self._shared.get(block)
            rules += [f"jump {self._name(block)}"] if is_shared else copies.rules(own, links, last=False)
        return rules

    def _in_blocks(self, oifs: Sequence[Oif]) -> dict[int, list[Oif]]:
        blocks: dict[int, list[Oif]] = {}
        for oif in oifs:
            place = -1 if oif.inward else self._places.get(oif.interface, -1)
            blocks.setdefault(place // LINKS_IN_A_BLOCK, []).append(oif)
        return blocks

    def _name(self, block: int) -> str:
        return self._family.named(f"block{block}")
