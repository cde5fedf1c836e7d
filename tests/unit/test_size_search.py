"""The search for the largest datagram that reaches a peer, over a modelled path."""

from random import Random

import pytest

from coretree.linux.tunnels.size_search import SizeSearch

CEILING, PLAIN = 1472, 51


def limits(search, rounds, widest, loss=0.0):
    """The limit after each round. The peer acknowledges the largest of the round, and its answers are lost too."""
    random, found = Random(1), []
    for _ in range(rounds):
        search.begin_round(CEILING)
        largest = 0
        while search.has_probes:
            arrived = [size for size in (PLAIN, *search.take_probes()) if size <= widest and random.random() >= loss]
            largest = max([largest, *arrived])
            if random.random() >= loss:
                search.acknowledge(largest)
        found.append(search.limit)
    return found


@pytest.mark.parametrize("widest", [548, 1023, 1372, CEILING - 1])
def test_the_limit_is_found_to_the_byte_in_one_change(widest):
    found = limits(SizeSearch(), 60, widest)
    assert set(found) == {None, widest}
    assert set(found[8:]) == {widest}


def test_the_limit_follows_a_path_that_changes():
    search = SizeSearch()
    for widest, limit in ((1372, 1372), (1200, 1200), (1400, 1400), (9000, None)):
        assert limits(search, 16, widest)[-1] == limit


@pytest.mark.parametrize("loss", [0.05, 0.3, 0.5])
@pytest.mark.parametrize(("widest", "limit"), [(CEILING, None), (1372, 1372)])
def test_random_loss_does_not_move_the_limit(widest, limit, loss):
    search = SizeSearch()
    limits(search, 10, widest)
    assert set(limits(search, 20_000, widest, loss)) == {limit}


def test_an_outage_does_not_move_the_limit_and_draws_no_more_probes():
    search = SizeSearch()
    limits(search, 2, PLAIN)
    assert set(limits(search, 60, 0)) == {None}
    search.begin_round(CEILING)
    assert search.take_probes() == [CEILING]
