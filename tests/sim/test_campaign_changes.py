"""What the campaign draws of an operator's changes."""

import shlex

from coretree.cli.main import main
from coretree.tools.campaign.draw import random_schedule


def schedules():
    return (random_schedule(seed, ["hash"], largest=4) for seed in range(1, 40))


def test_each_kind_of_change_is_drawn():
    lines = [line for schedule in schedules() for line in schedule.script if " set " in line]
    for words in ("mode=source", "hello_ms=", "other_key_files=[", "placement="):
        assert any(words in line for line in lines), words


def test_growth_changes_of_links_and_floods_are_drawn():
    commands = [line.split()[1:3] for schedule in schedules() for line in schedule.script]
    assert ["add", "router"] in commands and ["add", "host"] in commands
    assert {"connect", "mtu", "bandwidth"} <= {name for name, *_ in commands}
    shaped = (each for each in schedules() if any("bandwidth_mbps" in link for link in each.topology["link"]))
    assert any(" size=" in line for line in next(shaped).script)


def test_a_schedule_with_keys_is_written_with_its_key_files_and_replays(tmp_path):
    with_keys = (schedule for schedule in schedules() if any("key_file=" in line for line in schedule.script))
    schedule = min(with_keys, key=lambda each: len(each.script))
    keys_alone = schedule._replace(script=[line for line in schedule.script if "key" in line or "unsigned" in line])
    assert main(shlex.split(keys_alone.write(tmp_path / "with a space"))[1:]) == 0


def test_rival_groups_are_drawn_on_a_network_with_two_hosts():
    schedule = random_schedule(280026, largest=10)
    assert any(line.endswith(" rate=5") for line in schedule.script)
