"""Today's code does with a release's files, commands and programs what that release did."""

import json

import pytest

from coretree.cli.parser import command_line
from support.release.builds import TODAY
from support.release.observations import NEEDING_NOTHING, NEEDING_ROOT, NEEDING_TSHARK
from support.release.pins import ANYTHING, PINS, Bench, broken_promises, keys_of

OBSERVATIONS = [
    *NEEDING_NOTHING,
    *(pytest.param(observe, marks=pytest.mark.tshark) for observe in NEEDING_TSHARK),
    *(pytest.param(observe, marks=pytest.mark.root) for observe in NEEDING_ROOT),
]


@pytest.mark.parametrize("observe", OBSERVATIONS)
@pytest.mark.parametrize("pin", PINS, ids=lambda pin: pin.version)
def test_today_does_as_the_release_did(pin, observe, tmp_path):
    now = json.loads(json.dumps(observe(Bench(TODAY, pin.inputs, tmp_path))))
    broken = list(broken_promises(pin.expected(observe.__name__), now))
    assert not broken, "\n".join(broken)


def test_only_additions_keep_a_promise():
    then = {"rows": [{"cost": 1}], "via": ANYTHING}
    assert list(broken_promises(then, {"rows": [{"cost": 1, "new": 2}], "via": "A", "new": 3})) == []
    assert list(broken_promises(then, {"rows": [{"cost": True}]})) == [
        "/rows/0/cost was 1, and is True",
        "/via is gone",
    ]
    assert list(broken_promises(then, {"rows": [], "via": None})) == ["/rows was [{'cost': 1}], and is []"]
    assert list(broken_promises(keys_of([{"id": "1"}]), keys_of([{"id": 1}]))) == ["/[].id was 'text', and is 'number'"]


@pytest.mark.parametrize(
    ("words", "key", "value"),
    [
        ("sim example --sc faults.txt", "scenario", "faults.txt"),
        ("lab example --d", "delay_from_cost", True),
        ("compare example --see 3", "seed", 3),
        ("compare example --j", "json", True),
        ("compare example --pl a.png", "plot", "a.png"),
    ],
)
def test_a_flag_may_be_cut_as_short_as_release_1_0_0_allowed(words, key, value):
    assert getattr(command_line().parse_args(words.split()), key) == value
