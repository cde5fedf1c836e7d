"""The two hashes that every router must work out alike, against published values."""

from collections import Counter
from random import Random

import pytest

from coretree.protocol.common.rendezvous import rendezvous_weight
from coretree.protocol.modes.hashed import Hashed, hash_value
from coretree.wire.addresses import Group
from coretree.wire.messages import CoreRow, Plan, PlanId

# RFC 7761's hash takes two steps of the C standard's example generator, and XORs the core in between them.
FROM_SEED_1 = [1, 1103527590, 377401575, 662824084, 1147902781, 2035015474]


def core_of(group, cores):
    (core,) = Hashed(None).cores(group, Plan(PlanId(1, 1), tuple(CoreRow(core, 0, 0) for core in cores), (), ()))
    return core


@pytest.mark.parametrize("low_bits", range(4))
def test_the_hash_of_rfc_7761_follows_the_c_generator_and_ignores_a_groups_last_two_bits(low_bits):
    group = FROM_SEED_1[3] + low_bits
    assert hash_value(group, 0) == FROM_SEED_1[5]
    assert hash_value(group, FROM_SEED_1[4] ^ FROM_SEED_1[1]) == FROM_SEED_1[2]


def test_three_consecutive_cores_win_3_46_and_51_percent_of_groups():
    groups = Random(1).sample(range(0xE0000100, 0xF0000000), 20_000)
    wins = Counter(core_of(group, [0x0A000001, 0x0A000002, 0x0A000003]) for group in groups)
    assert [wins[core] / 200 for core in sorted(wins)] == pytest.approx([3, 46, 51], abs=1)


def test_a_tie_goes_to_the_highest_core():
    # The hash has 31 bits, so the top bit of an address changes nothing.
    assert core_of(0xEF010101, [0x0A000001, 0x8A000001]) == 0x8A000001


def test_the_weight_of_a_core_is_the_finaliser_of_splitmix64():
    # The generator's first outputs from seed 0, whose state grows by 0x9E3779B97F4A7C15.
    assert rendezvous_weight(0x9E3779B9, 0x7F4A7C15) == 0xE220A8397B1DCDAF
    assert rendezvous_weight(0x3C6EF372, 0xFE94F82A) == 0x6E789E6AA1B965F4


def test_an_ipv6_group_hashes_as_the_exclusive_or_of_its_four_words():
    words = 0xFF3E1234, 0x5A5A0F0F, 0x13579BDF
    last = FROM_SEED_1[3] ^ words[0] ^ words[1] ^ words[2]
    # These three end in two bits that cancel, and the last word's own two are ignored.
    group = Group(int.from_bytes(b"".join(word.to_bytes(4) for word in (*words, last))))
    assert hash_value(group, 0) == FROM_SEED_1[5]
