"""The states of a set of trees, by "One life cycle for trees" in docs/internals/architecture.md."""

from random import Random

import pytest

from coretree.protocol.common.context import Context
from coretree.protocol.common.settings import Settings
from coretree.protocol.trees.life_cycle import LifeCycle, SetState, TreeSet
from coretree.wire.messages import TreeId
from support.hub import LINGER, ME


class Sets(LifeCycle):
    def __init__(self):
        super().__init__(Context(Settings(), ME, Random(1), 0, print))
        self.built, self.patience, self.timeouts = set(), 10, []

    def is_built(self, pending):
        return pending.key in self.built

    def deadline(self, inactive):
        return inactive.since + self.patience

    def _timed_out(self, overdue):
        self.timeouts.append((overdue.key, self._context.clock.now))
        if not overdue.is_pending:
            self._remove(overdue.key)

    @property
    def states(self):
        return {key: each.state for key, each in self.held.items()}

    def wait_until(self, time):
        clock = self._context.clock
        while clock.deadline <= time:
            clock.move_to(clock.deadline)
            clock.fire_next()
        clock.move_to(time)


def test_a_set_is_ready_only_while_it_is_built_and_says_so_once():
    sets = Sets()
    new = sets._begin(TreeSet("new"))
    assert sets._find_ready() == []
    sets.built.add("new")
    assert sets._find_ready() == [new]
    assert sets._find_ready() == []
    assert sets.states == {"new": SetState.READY}
    sets.built.clear()
    assert sets._find_ready() == []
    assert sets.states == {"new": SetState.BUILDING}


def test_the_set_that_was_active_drains_and_the_active_one_never_times_out():
    sets = Sets()
    sets._activate(sets._begin(TreeSet("old")))
    sets.wait_until(3)
    sets._activate(sets._begin(TreeSet("new")))
    assert sets.states == {"old": SetState.DRAINING, "new": SetState.ACTIVE}
    sets.wait_until(99)
    assert sets.timeouts == [("old", 13)]
    assert sets.states == {"new": SetState.ACTIVE}


@pytest.mark.parametrize(("later_patience", "timed_out_at"), [(15, 15), (2, 10)])
def test_a_wait_grows_with_the_network_but_does_not_shrink(later_patience, timed_out_at):
    sets = Sets()
    sets._drain([sets._begin(TreeSet("old"))])
    sets.patience = later_patience
    sets._drain([sets._begin(TreeSet("other"))])
    sets.wait_until(99)
    assert dict(sets.timeouts)["old"] == timed_out_at


def test_a_set_that_is_kept_past_its_deadline_times_out_again_after_the_linger_time():
    sets = Sets()
    sets._begin(TreeSet("new"))
    sets.wait_until(10 + 1.5 * LINGER)
    assert [time for _, time in sets.timeouts] == pytest.approx([10, 10 + LINGER])


def test_senders_use_the_backup_of_a_tree_that_has_failed_until_that_fails_too():
    with_backup, alone, backup = (TreeId(0, 1, root, 0) for root in (1, 2, 3))
    trees = TreeSet("set")
    trees.backup_of = {with_backup: backup}.get
    assert trees.for_senders([with_backup, alone]) == [with_backup, alone]
    trees.give_up([with_backup, alone])
    assert trees.for_senders([with_backup, alone]) == [backup]
    trees.give_up([backup])
    assert trees.for_senders([with_backup, alone]) == []
