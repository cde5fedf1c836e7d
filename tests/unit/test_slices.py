"""A long calculation leaves room for packets: 50,000 steps, then half a millisecond."""

from random import Random

import pytest

from coretree.protocol.common.context import Context
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.slices import Slices
from support.hub import ME


class Worker:
    def __init__(self):
        context = Context(Settings(), ME, Random(1), 0, print)
        self.clock, self.results, self.worked_at = context.clock, [], []
        self.slices = Slices(context, self.results.append)

    def work(self, *amounts, result="done"):
        for amount in amounts:
            self.worked_at.append(self.clock.now)
            yield amount
        return result

    def run(self):
        while self.clock.deadline < 1:
            self.clock.move_to(self.clock.deadline)
            self.clock.fire_next()


def test_work_pauses_as_soon_as_a_slice_is_full():
    worker = Worker()
    worker.slices.start(worker.work(49_999, 1, 20_000, 40_000, 1))
    assert worker.slices.running
    worker.run()
    assert worker.worked_at == pytest.approx([0.0005, 0.0005, 0.001, 0.001, 0.0015])
    assert worker.results == ["done"]
    assert not worker.slices.running


def test_work_that_is_replaced_or_cancelled_gives_no_result():
    worker = Worker()
    for result in ("replaced", "kept"):
        worker.slices.start(worker.work(1, result=result))
    worker.run()
    worker.slices.start(worker.work(1, result="cancelled"))
    worker.slices.cancel()
    worker.run()
    assert worker.results == ["kept"]
