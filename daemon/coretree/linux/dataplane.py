"""All that the daemon asks of whatever forwards its data packets. docs/internals/data-plane.md has the frames."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from coretree.linux.plane_limits import MOST_REMEMBERED
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.common.timers import Clock
from coretree.protocol.hosts.drops import Drop
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Group


class DataPlane(ABC):
    """It lists its own problems in the journal, and leaves nothing behind when the process ends."""

    # As the setting `data_plane` has it.
    name: str

    @abstractmethod
    def set_devices(self, devices: Sequence[Device]) -> None:
        """The interfaces in use, up or not. `install` follows."""

    @abstractmethod
    def install(self, update: MfibUpdate | None) -> None:
        """Called at every step. The update is in force on return, since packets may then vouch for it."""

    @abstractmethod
    def senders(self) -> Iterable[Group]:
        """The groups of the router's `noticed_spans` that hosts have lately sent to. They are read in slices."""

    @abstractmethod
    def inspect(self) -> Iterable[Drop]:
        """Called every few seconds, to look for trouble with traffic. Returns the flows lately dropped."""

    @abstractmethod
    def traffic(self) -> Iterable[Tally]:
        """The flows that enter here, or are delivered."""

    @abstractmethod
    def counters(self) -> Counter[str]:
        """The packets not forwarded, by reason. Every reason is there, even with none."""

    @abstractmethod
    def forwarded(self) -> dict[str, int]:
        """The data packets sent out of each interface in use, toward routers and hosts alike."""

    def why_unfit(self, interface: str) -> str | None:
        """What keeps it from using an interface of this name."""
        return None

    def speakers(self) -> Iterable[tuple[str, Address]]:
        """The interfaces by which it has lately seen control packets come, ahead of any firewall, and from whom."""
        return ()

    def audit(self) -> None:  # noqa: B027
        """Called now and then, to look for trouble with the machine's settings."""

    def close(self) -> None:  # noqa: B027
        """Called last of all."""


def warn_of_full_filter(journal: Journal) -> None:
    text = (
        f"more than {MOST_REMEMBERED} packets of redundant groups are in the duplicate filter, so some are "
        "delivered twice: send fewer, or move some groups to another mode"
    )
    journal.warn(Problem("duplicate_filter_full", text))


# Its last argument asks for a step. Raises CoretreeError if the plane cannot run here.
OpenDataPlane = Callable[[Router, Clock, Journal, Callable[[], None]], DataPlane]
