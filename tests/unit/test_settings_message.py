"""Shared settings on their way to a neighbour."""

from dataclasses import replace

import pytest

from coretree.protocol.common.settings import GroupRange, Settings
from coretree.protocol.common.settings_message import from_message, to_message
from coretree.wire.addresses import Address, Prefix
from coretree.wire.messages import BackboneRow, RangeRow

RANGES = (
    GroupRange(Prefix(Address.parse("ff05::"), 16), "source"),
    GroupRange(Prefix(Address.parse("239.1.0.0"), 16), "nearest", "/etc/nearest.py:Nearest"),
)
RANDOM = Settings(placement="random", placement_seed=9, spread_counts="with_hosts", spread_weights="bandwidth")
STATIC = Settings(cores=2, placement="static", static_cores=(7, 3), backbone=((7, 3),), groups=RANGES)


@pytest.mark.parametrize("settings", [Settings(), STATIC, RANDOM, Settings(alpha=0.1235), Settings(alpha=2.0005)])
def test_they_arrive_with_the_same_checksums(settings):
    assert from_message(to_message(settings)).fingerprints == settings.fingerprints


@pytest.mark.parametrize(
    "fields",
    [
        {"placement": 5},
        {"spread_counts": 2},
        {"spread_weights": 3},
        {"cores": 0},
        {"backbone": (BackboneRow(7, 9),)},
        {"alpha_thousandths": 0},
        {"modes": "source"},
        {"modes": "source \x1b[2J"},
        {"ranges": (RangeRow(Address.parse("239.0.0.0"), 33, 0),)},
        {"ranges": (RangeRow(Address.parse("10.0.0.0"), 8, 0),)},
    ],
)
def test_those_that_no_router_could_have_are_refused(fields):
    assert from_message(replace(to_message(STATIC), **fields)) is None
