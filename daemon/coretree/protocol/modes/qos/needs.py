"""What a group with a rate asks of the network."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from coretree.wire.addresses import RouterId
from coretree.wire.messages import MemberRow

# A router's paths to all the cores must fit in one message.
MOST_HOPS = 2000


class GroupNeeds(NamedTuple):
    members: Mapping[RouterId, MemberRow]
    # How many hosts send at each router, and the rate of each.
    senders: Mapping[RouterId, int]
    rate_kbps: int

    @property
    def sent_kbps(self) -> dict[RouterId, int]:
        return {router: hosts * self.rate_kbps for router, hosts in self.senders.items()}

    @property
    def size(self) -> int:
        return len(self.members) + sum(self.senders.values())

    def of(self, members: Iterable[RouterId], senders: Mapping[RouterId, int]) -> "GroupNeeds":
        """The part that these have, in their order."""
        return GroupNeeds({each: self.members[each] for each in members}, senders, self.rate_kbps)


NO_NEEDS = GroupNeeds({}, {}, 0)
