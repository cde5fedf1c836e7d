"""Step 4 of mode qos in docs/internals/protocol.md, on covering sets small enough to work by hand."""

import pytest

from coretree.protocol.modes.qos.selection import select
from coretree.protocol.modes.selecting.selections import Selection
from coretree.wire.messages import MemberRow


@pytest.mark.parametrize(
    ("covers", "tight", "busy", "expected"),
    [
        pytest.param({1: {1}, 2: {1, 2, 3}, 3: {2, 3}}, (), (), ((2,), 3), id="most members, and the next as standby"),
        pytest.param({1: {1, 2}, 2: {1, 2}}, (), (), ((1,), 2), id="a tie goes to the lowest id"),
        pytest.param({1: {1}}, (), (), ((1,), 0), id="a lone member has no standby"),
        pytest.param({1: set(), 2: set()}, (), (), ((1,), 2), id="with no cover the lowest id"),
        pytest.param({1: {1}, 2: {2}, 3: set()}, (), (), ((1, 2), 0), id="two cores need no standby"),
        pytest.param({1: {1, 2}, 2: {2, 3}, 3: {1, 3}}, (), (), ((1, 2), 0), id="without more interfaces"),
        pytest.param({1: {1, 2}, 2: {1, 3}, 3: {2, 3}}, (), (2, 3), ((1, 3), 0), id="a tie goes to more interfaces"),
        pytest.param({1: {1}, 2: {1, 2}}, (1,), (), ((2,), 1), id="a core inside another is dropped"),
        pytest.param({1: {1, 2}, 2: {3}, 3: {1, 3}}, (3,), (), ((1, 2), 0), id="each class chooses for itself"),
    ],
)
def test_cores_are_chosen_greedily_for_each_class(covers, tight, busy, expected):
    members = [MemberRow(router, 10 if router in tight else 20, 2 if router in busy else 1) for router in covers]
    assert select(members, covers) == Selection(*expected)
