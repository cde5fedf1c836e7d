"""Every wait that depends on the network, and the measurements that they all come from.

`round_trip` is the time to the farthest router and back, summed along the routes from each link's own measurement.
Routes go by cost, so another router's may be far longer than ours: each advertises its own, and the longest counts.
`lateness` is the most that this router has lately been late for its own timers, and `overload` how late it keeps
being. docs/internals/timing.md explains each wait.
"""

from collections.abc import Callable

from coretree.protocol.common.overload import Overload
from coretree.protocol.common.timers import Clock, RecentPeak

# A neighbour is given up after this many of its hello intervals, and one round trip of the link.
DEAD_AFTER = 3.5
# What each hop is allowed for its processing, beyond the link's delay.
HOP_TIME = 0.001
# What a data packet is allowed for the queues of full links. Control packets go ahead, and so do not measure them.
QUEUE_WAIT = 0.5
NOTICEABLE_LATENESS = 0.005
LATENESS_LASTS = 3.0
# More than this is one long stall, which says little about the time to come.
MOST_LATENESS_COUNTED = 0.25
# A router's longest turn is about this many times the work of its usual one.
LONGEST_TURN = 32


def has_moved(told: float, measured: float, margin: float) -> bool:
    """Whether a delay is worth telling again: it differs by a quarter, and the margin."""
    return max(told, measured) > 1.25 * min(told, measured) + margin


class Timing:
    def __init__(self, clock: Clock, hello_interval: Callable[[], float]) -> None:
        self._clock = clock
        self._hello_interval = hello_interval
        self.round_trip = 2 * HOP_TIME
        self.longest_advertised = 0.0
        # When this router last came out of a stall so long that packets waited unread.
        self.awake_since = clock.now - hello_interval()
        self._lateness = RecentPeak(clock, LATENESS_LASTS)
        self.overload = Overload(clock)

    def measure(self, round_trip: float) -> None:
        self.round_trip = max(round_trip, 2 * HOP_TIME)

    def learn_longest(self, round_trip: float) -> None:
        self.longest_advertised = round_trip

    def note_lateness(self, lateness: float) -> None:
        if lateness > self._hello_interval():
            self.awake_since = self._clock.now
        self._lateness.note(lateness)

    def note_hello(self, late_by: float, neighbors_overload: float) -> None:
        """A router that has too much to read is late for it with no stall at all."""
        if late_by > NOTICEABLE_LATENESS:
            self.note_lateness(late_by)
        self.overload.note_tick(late_by, self.lateness, neighbors_overload, threshold=self._hello_interval() / 2)

    @property
    def lateness(self) -> float:
        return self._lateness.value

    @property
    def scheduling_delay(self) -> float:
        """What to add to a wait for others: routers that share a busy machine are all late together."""
        lateness, overload = self._lateness.value, self.overload.seconds
        return 4 * (max(min(lateness, MOST_LATENESS_COUNTED), overload) if lateness else overload)

    @property
    def queueing(self) -> float:
        """The most of a round trip that waiting for processors may explain."""
        return max(2 * self.scheduling_delay, LONGEST_TURN * self.overload.seconds)

    @property
    def dead_interval(self) -> float:
        """After which neighbours give this router up, unless it has announced slower hellos."""
        return DEAD_AFTER * self._hello_interval()

    @property
    def hold_down(self) -> float:
        """Half a round trip to reach a router with another way, one for its sequence number, and half to come back."""
        return 2 * self.round_trip

    @property
    def longest_round_trip(self) -> float:
        return max(self.round_trip, self.longest_advertised)

    @property
    def reply(self) -> float:
        """For news to cross the network and be answered."""
        return self.longest_round_trip + self.scheduling_delay

    def reply_at_start(self, quiet_since: float) -> float:
        """`reply`, but earlier stalls do not count. They were the routers' own setting up, which is over."""
        lateness = min(self._lateness.after(quiet_since), MOST_LATENESS_COUNTED)
        return self.longest_round_trip + 4 * max(lateness, self.overload.seconds)

    @property
    def switchover(self) -> float:
        """For a change to reach every router, even if it has to wait for a silent failure to be found and repaired."""
        return 0.5 + 2 * self.dead_interval + 4 * self.reply

    @property
    def drain(self) -> float:
        """For all senders to leave a tree, and their last packets to arrive, when nothing fails meanwhile."""
        return QUEUE_WAIT + 2 * self.reply

    @property
    def wildcard_lead(self) -> float:
        """For a repair to finish, and its wildcard to spread, before thousands of joins keep the routers busy."""
        return 0.1 + self.reply

    @property
    def echo(self) -> float:
        """For a host's packet to go from one router of its LAN to another, by way of a core."""
        return 0.02 + 2 * self.reply

    @property
    def linger(self) -> float:
        """How long trees stay after their senders were told to leave them."""
        return self.switchover + self.drain

    @property
    def ready_timeout(self) -> float:
        """Only a router that will never take a plan makes its root wait this long."""
        return 4 * self.switchover + 8 * self.reply

    @property
    def source_drain(self) -> float:
        """For a packet or a message to cross a source tree, however it winds, if no queue holds it."""
        return 0.2 + 4 * self.reply

    # What overload adds. Unless it is late, a router waits none of these.

    @property
    def first_advert_delay(self) -> float:
        """Routers that start together on a busy machine are slow to meet, and an early advert is flooded in vain."""
        return 4 * max(self.lateness - MOST_LATENESS_COUNTED, 0) + 8 * self.overload.seconds

    def longest_turn(self, their_interval: float) -> float:
        """For which a neighbour may be at work, and answer nothing, if it announces that it is late too.

        Routers that share a machine have equal shares of it, so each one's stalls are in proportion to its own work.
        """
        return LONGEST_TURN * self.overload.worst if their_interval > 2 * self._hello_interval() else 0

    @property
    def update_delay(self) -> float:
        """Updates that others have no time to read would only be overtaken by the next."""
        return 2 * self.overload.seconds

    @property
    def resend_delay(self) -> float:
        """The ack may only be waiting for a processor."""
        return 4 * self.overload.seconds

    @property
    def least_listening(self) -> float:
        """Before it claims a link: it may not have heard the others yet, and would only stall and resign again."""
        return 8 * self.overload.seconds

    def chore_interval(self, usual: float) -> float:
        """Between runs of periodic work that nothing waits for."""
        return usual * (1 + 10 * self.overload.seconds)
