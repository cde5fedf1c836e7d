"""Joins and prunes as messages. Those of a shared tree are for groups, and those of a source tree for flows."""

from collections.abc import Collection, Iterator
from itertools import groupby
from typing import Any

from coretree.protocol.common.batches import batches
from coretree.wire.addresses import Flow, group_of
from coretree.wire.messages import FlowRow, Join, JoinFlows, Prune, PruneFlows, TreeId

JoinMessage = Join | Prune | JoinFlows | PruneFlows
# A group, or a flow.
Key = Any
BYTES_PER_MESSAGE = 1320


def write_keys(tree: TreeId, label: bytes, keys: Collection[Key], joins: bool) -> Iterator[JoinMessage]:
    for family, of_family in groupby(sorted(keys), key=lambda key: group_of(key).family):
        alike, addresses = list(of_family), BYTES_PER_MESSAGE * 8 // family.bits
        if isinstance(alike[0], Flow):
            for flows in batches([FlowRow(flow.group, flow.source) for flow in alike], addresses // 2):
                yield (JoinFlows if joins else PruneFlows)(tree, label, flows)
        else:
            for groups in batches(alike, addresses):
                yield (Join if joins else Prune)(tree, label, groups)


def read_keys(message: JoinMessage) -> Collection[Key]:
    if isinstance(message, Join | Prune):
        return message.groups
    return [Flow(row.source, row.group) for row in message.flows]


def is_join(message: object) -> bool:
    return isinstance(message, Join | JoinFlows)
