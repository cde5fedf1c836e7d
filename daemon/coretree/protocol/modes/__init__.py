"""The core-selection schemes, by the names that configurations use."""

from coretree.protocol.modes.backbone import Backbone
from coretree.protocol.modes.base import Mode
from coretree.protocol.modes.hashed import Hashed
from coretree.protocol.modes.locality import Locality
from coretree.protocol.modes.qos import Qos
from coretree.protocol.modes.redundant import Redundant
from coretree.protocol.modes.single import Single
from coretree.protocol.modes.source import SourceSpecific
from coretree.protocol.modes.spread import Spread

MODES: dict[str, type[Mode]] = {
    mode.name: mode for mode in (Backbone, Single, Locality, Spread, Qos, Hashed, Redundant, SourceSpecific)
}
# Every router has these. Any other must be negotiated.
RELEASE_1_0_MODES = frozenset({"backbone", "single", "locality", "spread", "qos", "hash"})
