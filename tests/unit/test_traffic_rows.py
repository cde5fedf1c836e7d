"""The rows of `show traffic`, from the data plane's tallies."""

import pytest

from coretree.protocol.hosts.traffic import Passage, Tally, traffic_rows
from coretree.wire.addresses import Flow, Source
from support.hub import GROUP

FLOW = Flow(Source.parse("10.0.0.7"), GROUP)


def test_a_flow_whose_ttl_has_changed_is_one_row_with_the_latest_and_the_sum():
    tallies = [
        Tally(Passage(FLOW, "lan", None), packets=2, size=90, last_at=97),
        Tally(Passage(FLOW, "lan", 9), packets=7, size=700, last_at=98.5),
        Tally(Passage(FLOW, "lan", 64), packets=3, size=300, last_at=80),
    ]
    flow = {"source": "10.0.0.7", "group": "239.1.1.1", "interface": "lan"}
    assert traffic_rows(tallies, now=100) == [
        {**flow, "direction": "in", "packets": 10, "bytes": 1000, "ttl": 9, "idle_ms": 1500},
        {**flow, "direction": "out", "packets": 2, "bytes": 90, "ttl": None, "idle_ms": 3000},
    ]


@pytest.mark.parametrize(("last_at", "idle_ms"), [(100.5, [0]), (100, [0]), (70.25, [29_750]), (70, []), (9, [])])
def test_a_flow_is_forgotten_after_30_s_and_is_never_idle_for_less_than_no_time(last_at, idle_ms):
    rows = traffic_rows([Tally(Passage(FLOW, "lan", 1), 1, 1, last_at)], now=100)
    assert [row["idle_ms"] for row in rows] == idle_ms
