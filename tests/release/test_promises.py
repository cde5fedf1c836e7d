"""Today's code does with a release's files, commands and programs what that release did."""

import json

import pytest

from coretree.cli.parser import command_line
from support.release.builds import TODAY
from support.release.observations import OBSERVATIONS
from support.release.pins import ANYTHING, PINS, broken_promises, keys_of

RUNS = [
    pytest.param(
        observation,
        pins,
        marks=[getattr(pytest.mark, observation.needs)] if observation.needs else [],
        id="-".join([observation.name, *(pin.version for pin in pins)]),
    )
    for observation in OBSERVATIONS
    for pins in observation.pins_by_inputs()
]


@pytest.mark.parametrize(("observation", "pins"), RUNS)
def test_today_does_as_the_releases_did(observation, pins, tmp_path):
    now = json.loads(json.dumps(observation.make(TODAY, pins[-1], tmp_path)))
    broken = [text for pin in pins for text in broken_promises(pin.expected(observation.name), now, f"{pin.version}: ")]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("pin", PINS, ids=lambda pin: pin.version)
def test_all_that_is_stored_is_compared(pin):
    stored = {path.stem for path in pin.directory.glob("expected/*")}
    assert stored == {observation.name for observation in OBSERVATIONS if pin in observation.pins}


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


@pytest.mark.parametrize("pin", PINS, ids=lambda pin: pin.version)
def test_whatever_abbreviated_one_flag_of_a_release_still_does(pin):
    (commands,) = command_line()._subparsers._group_actions
    for name, parser in {"coretree": command_line(), **commands.choices}.items():
        flags = pin.expected("flags").get(name, {})
        for start in {flag[:length] for flag in flags for length in range(3, len(flag))}:
            if len(meant := [flag for flag in flags if flag.startswith(start)]) == 1:
                assert [match[1] for match in parser._get_option_tuples(start)] == meant, f"{name} {start}"
