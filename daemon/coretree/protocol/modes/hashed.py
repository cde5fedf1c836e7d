"""Classic CBT: the hash of RFC 7761, section 4.7.2, picks each group's core from the core set."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Plan

HASH_MASK = ~3


def hash_value(group: Group, core: RouterId) -> int:
    masked = group & HASH_MASK
    # An IPv6 group's four words count by their exclusive-or. The last modulus drops all above them.
    digest = masked ^ masked >> 32 ^ masked >> 64 ^ masked >> 96
    return (1103515245 * ((1103515245 * digest + 12345) ^ core) + 12345) % 2**31


class Hashed(Mode):
    name = "hash"
    per_group = True

    def cores(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        return [max(plan.core_ids, key=lambda core: (hash_value(group, core), core))]
