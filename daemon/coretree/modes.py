"""What a mode of your own is written against. docs/research/adding-a-mode.md is the guide."""

from coretree.protocol.modes.base import Mode
from coretree.protocol.modes.choosing.interface import Audience, GroupMode
from coretree.protocol.modes.choosing.network_map import MappedTree, NetworkMap
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Plan

__all__ = ["Audience", "Group", "GroupMode", "MappedTree", "Mode", "NetworkMap", "Plan", "RouterId"]
