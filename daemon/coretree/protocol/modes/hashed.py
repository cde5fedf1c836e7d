"""Classic CBT: the hash of RFC 7761, section 4.7.2, picks each group's core from the core set."""

from collections.abc import Sequence

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Plan

HASH_MASK = 0xFFFFFFFC


def hash_value(group: Group, core: RouterId) -> int:
    return (1103515245 * ((1103515245 * (group & HASH_MASK) + 12345) ^ core) + 12345) % 2**31


class Hashed(Mode):
    name = "hash"
    per_group = True

    def cores(self, group: Group, plan: Plan) -> Sequence[RouterId]:
        return [max(plan.core_ids, key=lambda core: (hash_value(group, core), core))]
