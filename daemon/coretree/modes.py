"""What a mode of your own is written against. docs/research/adding-a-mode.md is the guide."""

from coretree.protocol.modes.base import Mode
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Plan

__all__ = ["Group", "Mode", "Plan", "RouterId"]
