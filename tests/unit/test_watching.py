"""Metrics and JSON logs, from simulated routers."""

import asyncio
import gc
import json
import re
import socket
import subprocess
import time
from collections import Counter
from datetime import UTC, datetime
from random import Random
from unittest.mock import Mock

import pytest

from coretree.config.reader import load_config
from coretree.config.watching import host_and_port
from coretree.errors import InputError
from coretree.linux.listener import Listener
from coretree.linux.log import JsonLog
from coretree.linux.metrics.known import PROBLEM_KINDS
from coretree.linux.metrics.series import Series
from coretree.linux.nftables_plane.meter import Meter
from coretree.protocol.common.journal import Journal, NamedRouter, Problem
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Group
from support import ROOT, in_mode, simulate, write
from support.watching import series


def series_of(router, journal=None):
    meter = Meter(Mock(counters=lambda table: Counter()), ManualClock(0))
    return Series(router, meter, journal or Journal(ManualClock(0), Mock()))


def router_of(driver, name):
    return driver.network.routers[driver.network.topology.find(name)].router


def lone_router():
    return Router(Settings(), 1, Random(1), 0)


def documented(section):
    rows = re.findall(r"(?m)^\| (`.*?) \|", section)
    return {name for row in rows for name in re.findall(r"`(\w+)", row)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("127.0.0.1:9373", ("127.0.0.1", 9373)),
        ("[2001:db8::1]:80", ("2001:db8::1", 80)),
        ("localhost:65535", ("127.0.0.1", 65535)),
        (":9373", ("::", 9373)),
    ],
)
def test_places_to_listen_at(text, expected):
    assert host_and_port(text) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("metrics = true", "in quotes"),
        ("metrics = 9373", "in quotes"),
        ('metrics = "127.0.0.1"', "and a port"),
        ('metrics = "::1:9373"', "[::1]:9373"),
        ('metrics = "http://127.0.0.1:9373/metrics"', "and a port"),
        ('metrics = "router.example:9373"', "not an IP address"),
        ('metrics = "127.0.0.1:0"', "not a port"),
        ('metrics = "127.0.0.1:65536"', "not a port"),
        ('metrics = "[fe80::1]:9373"', "link-local"),
        ('metrics = "239.1.1.1:9373"', "multicast"),
        ('control_group = "no-such-group"', "no Unix group"),
        ("control_group = -1", "no Unix group"),
    ],
)
def test_mistakes_are_named(tmp_path, line, cause):
    with pytest.raises(InputError) as error:
        load_config(write(tmp_path, "router.toml", line))
    assert cause in str(error.value)
    assert line.split()[0] in str(error.value)


async def test_groups_change_the_values_and_add_no_series():
    driver = simulate("line:3", group=in_mode("qos"))
    source = series_of(router_of(driver, "R3"))
    before = series((await source.page()).decode())
    driver.do(*(f"join hR3 239.1.1.{number}" for number in range(1, 6)))
    driver.do(*(f"stream hR1 239.1.1.{number}" for number in range(1, 6)))
    driver.wait(3)
    after = series((await source.page()).decode())
    assert sum(after["members"].values()) == 5
    assert after["trees"]["private"] > before["trees"]["private"]
    assert after["routes"] == 3
    assert after["neighbors"]["to-R2"] == 1
    assert after["plans"]["active"] == 1

    def labels(found):
        return {name: set(value) for name, value in found.items() if isinstance(value, dict)}

    assert labels(after) == labels(before)


async def test_many_trees_are_counted_over_many_turns_of_the_loop():
    router, turn, turns = lone_router(), 0, Counter()

    class CountedTree:
        id = Mock(kind_name="private")

        @property
        def rooted(self):
            turns[turn] += 1
            return True

    router._layers.forest.trees.update((number, CountedTree()) for number in range(5000))
    page = asyncio.create_task(series_of(router).page())
    while not page.done():
        turn += 1
        await asyncio.sleep(0)
    assert series(page.result().decode())["trees"]["private"] == 5000
    assert max(turns.values()) <= 1000


@pytest.mark.parametrize(("by_plane", "by_fragmenter"), [(0, 0), (3, 0), (0, 2)])
async def test_packets_not_fragmented_are_counted_on_either_plane(by_plane, by_fragmenter):
    journal = Journal(ManualClock(0), Mock())
    journal.counters["data_not_fragmented"] += by_fragmenter
    plane = Mock(forwarded=dict, counters=lambda: +Counter(data_not_fragmented=by_plane))
    page = (await Series(lone_router(), plane, journal).page()).decode()
    assert f'coretree_dropped_packets_total{{reason="not_fragmented"}} {by_plane + by_fragmenter}.0' in page


async def test_a_problem_of_any_kind_is_counted_and_then_stays_as_zero():
    journal = Journal(ManualClock(0), Mock())
    source = series_of(lone_router(), journal)
    journal.review("new_kind", [Problem("new_kind", "text", name) for name in ("a", "b")])
    assert series((await source.page()).decode())["problems"]["new_kind"] == 2
    journal.review("new_kind", [])
    assert series((await source.page()).decode())["problems"]["new_kind"] == 0


async def test_the_manual_has_every_series_and_every_reason_starts_at_zero():
    found = series((await series_of(lone_router()).page()).decode())
    listed = documented((ROOT / "docs/running/monitoring.md").read_text().partition("## Alerts")[0])
    by_interface = {"forwarded_packets_total", "forwarder", "neighbors"}  # and this router has none
    own = {name for name in found if not name.startswith("process_")}
    assert own == {name.removeprefix("coretree_") for name in listed} - by_interface
    problems, _, drops = (ROOT / "docs/running/problems.md").read_text().partition("\n## ")
    assert {kind for kind in PROBLEM_KINDS if not kind.startswith("limit_")} <= documented(problems)
    reasons = found["dropped_packets_total"] | found["degraded_packets_total"]
    assert {name.removeprefix("data_") for name in documented(drops) if name.startswith("data_")} <= reasons.keys()
    assert set(reasons.values()) == {0}


async def test_an_answer_that_outlasts_its_writer_arrives_whole_and_raises_nothing(tmp_path):
    async def serve(reader, writer):
        writer.write(bytes(1 << 20))

    errors, loop = [], asyncio.get_running_loop()
    # The daemon ends at any error that reaches this handler.
    loop.set_exception_handler(lambda _, details: errors.append(details))
    bound = socket.socket(socket.AF_UNIX)
    bound.bind(str(tmp_path / "s"))
    listener = Listener(bound, serve)
    reader, writer = await asyncio.open_unix_connection(tmp_path / "s")
    assert len(await reader.read()) == 1 << 20
    writer.close()
    await writer.wait_closed()
    listener.close()
    gc.collect()
    assert errors == []


async def test_a_silent_client_is_dropped_in_the_end(monkeypatch, tmp_path):
    monkeypatch.setattr("coretree.linux.listener.CLIENT_TIMEOUT", 0.01)
    monkeypatch.chdir(tmp_path)
    bound = socket.socket(socket.AF_UNIX)
    bound.bind("socket")
    listener = Listener(bound, lambda reader, _: reader.readline())
    reader, writer = await asyncio.open_unix_connection("socket")
    assert await asyncio.wait_for(reader.read(), 20) == b""
    writer.close()
    listener.close()


def test_promtool_accepts_the_alerts_and_sees_them_fire():
    command = ["promtool", "test", "rules", ROOT / "tests/unit/alerts.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_problems_line_has_its_fields_and_the_time_in_utc():
    log, lines = JsonLog(), []
    log.speak_for(lambda: NamedRouter(0x0A000001, 'R"1'))
    journal = Journal(ManualClock(time.monotonic() - 3600), lambda entry: lines.append(json.loads(log.line(entry))))
    journal.warn(Problem("too_big_flows", "too big", "lan", Group.parse("ff05::1"), Address.parse("fd00::2")))
    (line,) = lines
    assert (datetime.now(UTC) - datetime.fromisoformat(line.pop("time"))).total_seconds() == pytest.approx(3600, abs=60)
    assert line.pop("monotonic") < time.monotonic()
    assert line == {
        "kind": "warning",
        "text": "too big (too_big_flows: 1)",
        "level": "warning",
        "router": 'R"1',
        "router_id": "10.0.0.1",
        "neighbor": None,
        "neighbor_id": None,
        "interface": "lan",
        "group": "ff05::1",
        "groups": ["ff05::1"],
        "problem": "too_big_flows",
        "address": "fd00::2",
    }
