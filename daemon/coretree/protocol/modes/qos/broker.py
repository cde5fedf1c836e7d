"""Shares out the room at the bootstrap router, to one group at a time, so that no two are offered the same.

It only advises: each router admits what it sends. So a new bootstrap router needs nothing from the last. It reads in
the survey who has what.
"""

from collections.abc import Callable

from coretree.protocol.common.context import Context
from coretree.protocol.common.slices import WORK_PER_MESSAGE, Slices, Work
from coretree.protocol.cores.link_graph import Place
from coretree.protocol.reservations.link_map import LinkMap, Load
from coretree.protocol.reservations.room_survey import RoomSurvey
from coretree.wire.addresses import Group

Review = Callable[[LinkMap], Work[None]]


class Broker:
    def __init__(self, context: Context, survey: RoomSurvey) -> None:
        self._survey = survey
        # Oldest first, which is the order in which those that wait are offered room.
        self._reviews: dict[Group, Review] = {}
        self._due: dict[Group, None] = {}
        # What each group has been offered, which the routers may not have reported yet.
        self._offered: dict[Group, Load] = {}
        self._work = Slices[None](context, lambda _: None)

    @property
    def settled(self) -> bool:
        return not (self._due or self._work.running)

    def enrol(self, group: Group, review: Review) -> None:
        """It is reviewed soon, and again whenever the links or their room may have changed."""
        self._reviews[group] = review
        self._due[group] = None
        self._start()

    def offer(self, group: Group, load: Load) -> None:
        """In place of the last."""
        before, self._offered[group] = self._offered.get(group, {}), load
        if any(load.get(port, 0) < rate for port, rate in before.items()):
            self.review_all()

    def release(self, group: Group) -> None:
        self._reviews.pop(group, None)
        self._due.pop(group, None)
        if self._offered.pop(group, None):
            self.review_all()

    def review_all(self) -> None:
        self._due = dict.fromkeys(self._reviews)
        self._start()

    def resume(self) -> None:
        """The survey may fit the routes again."""
        self._start()

    def room_for(self, group: Group, links: LinkMap) -> Load:
        """With what the group has already. That is its own, even where it has been offered to another."""
        taken: dict[Place, dict[int, int]] = {port: dict(links.promised.get(port, {})) for port in links.capacity}
        for other, load in self._offered.items():
            for port in load.keys() & taken.keys():
                taken[port][other.digest] = max(taken[port].get(other.digest, 0), load[port])
        return {
            port: max(
                links.capacity[port] - sum(rates.values()) + rates.get(group.digest, 0), links.promise(port, group)
            )
            for port, rates in taken.items()
        }

    def _start(self) -> None:
        if self._due and not self._work.running:
            self._work.start(self._review_those_due())

    def _review_those_due(self) -> Work[None]:
        while self._due and (links := self._survey.links):
            del self._due[group := next(iter(self._due))]
            yield from self._reviews[group](links)
            yield WORK_PER_MESSAGE
