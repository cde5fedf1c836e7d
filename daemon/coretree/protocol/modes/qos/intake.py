"""Which of a reserved group's senders and members are served, where there is not room for all.

Every sender that is served has a reserved path to every member that is. Those that have had that keep it. Each of the
others is let in if a tree for each sender's router then still fits.
"""

from collections.abc import Collection, Mapping, Set

from coretree.protocol.common.slices import Work
from coretree.protocol.modes.qos.draft import TreeDraft
from coretree.protocol.modes.qos.needs import NO_NEEDS, GroupNeeds
from coretree.protocol.modes.qos.sender_trees import SenderTreeSearch
from coretree.protocol.reservations.link_map import Crossing
from coretree.wire.addresses import RouterId


class Intake:
    def __init__(self, search: SenderTreeSearch, needs: GroupNeeds) -> None:
        self._search = search
        self._needs = needs
        self._reach: dict[RouterId, Set[RouterId]] = {}
        self.served = NO_NEEDS
        self.drafts: list[TreeDraft] = []

    def admit(self, kept: GroupNeeds, crossed: Mapping[RouterId, Set[Crossing]]) -> Work[None]:
        """First those that are `kept` from the last layout, whose packets have `crossed` these links."""
        needs = self._needs
        for sender in needs.senders:
            self._reach[sender] = yield from self._search.reach(sender, needs)
        # The search may miss a way, but not the one that they are on.
        if not (yield from self._try(kept.members, kept.senders)):
            yield from self._try(kept.members, kept.senders, crossed)
        if not self.drafts:
            yield from self._begin(kept)
        for members, senders in ((kept.members, kept.senders), (needs.members, needs.senders)):
            yield from self._add_members(members)
            yield from self._add_senders(senders)

    def _begin(self, kept: GroupNeeds) -> Work[None]:
        """With one sender and one member, since a sender that reaches nobody must not keep the others out."""

        def merit(sender: RouterId) -> tuple[int, bool, int]:
            return len(kept.members.keys() & self._reach[sender]), sender in kept.senders, len(self._reach[sender])

        first = max(self._needs.senders, key=merit)
        yield from self._try([each for each in self._needs.members if each in self._reach[first]][:1], {first: 1})

    def _add_members(self, members: Collection[RouterId]) -> Work[None]:
        reached = set(members).intersection(*(self._reach[sender] for sender in self.served.senders))
        new = [member for member in members if member in reached and member not in self.served.members]
        if len(new) < 2 or not (yield from self._try(new, {})):
            for member in new:
                yield from self._try([member], {})

    def _add_senders(self, senders: Mapping[RouterId, int]) -> Work[None]:
        reaching = (sender for sender in senders if self.served.members.keys() <= self._reach[sender])
        new = {sender: senders[sender] for sender in reaching if senders[sender] > self.served.senders.get(sender, 0)}
        if new and not (yield from self._try((), new)):
            for sender, hosts in new.items():
                for count in range(self.served.senders.get(sender, 0) + 1, hosts + 1):
                    if not (yield from self._try((), {sender: count})):
                        break

    def _try(
        self,
        members: Collection[RouterId],
        senders: Mapping[RouterId, int],
        within: Mapping[RouterId, Set[Crossing]] | None = None,
    ) -> Work[bool]:
        """Serves these as well, if there is room for them all."""
        wanted = self._needs.of([*self.served.members, *members], {**self.served.senders, **senders})
        drafts = (yield from self._search.fit(wanted, within)) if wanted.members and wanted.senders else None
        if drafts:
            self.served, self.drafts = wanted, drafts
        return bool(drafts)
