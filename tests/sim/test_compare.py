"""Comparisons over many workloads: their statistics, their files, and where they run."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import fmean
from threading import Barrier
from types import SimpleNamespace

import pytest
from scipy import stats

from coretree.config.modes import source_of, use_sources
from coretree.errors import CoretreeError
from coretree.tools.batch import cluster
from coretree.tools.compare.estimates import estimate, holm
from support import CORETREE, ROOT, coretree, documented_mode, eventually, write
from support.in_process import run_command

SMALL = ("--groups", 1, "--members", 3, "--senders", 1)
# A shell's background job, as the tests may be, ignores Ctrl-C.
WITH_CTRL_C = ("env", "--default-signal=INT")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compared(*arguments, run=run_command):
    done = run("compare", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_an_interval_and_holms_adjustment_as_worked_by_hand():
    # t is 4.303 at two degrees of freedom, and the standard error 2 / sqrt(3).
    assert estimate([2, 4, 6]).ci95 == pytest.approx(4.968, abs=1e-3)
    assert str(estimate([2, 4, 6])) == "4.0 \u00b1 5.0"
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


def test_means_intervals_and_paired_tests_agree_with_scipys():
    result = compared("waxman:7", "ring:5", "--seeds", 3, "--seed", 4, "--modes", "single,source", *SMALL)
    assert [{key: run[key] for key in ("topology", "seed", "mode")} for run in result["runs"]] == [
        {"topology": name, "seed": seed, "mode": mode}
        for name in ("waxman:7", "ring:5")
        for seed in (4, 5, 6)
        for mode in ("single", "source")
    ]
    single, source = ([run["mean_delay"] for run in result["runs"][first::2]] for first in (0, 1))
    low, high = stats.t.interval(0.95, 5, fmean(single), stats.sem(single))
    row = result["modes"][0]
    assert row["mean_delay"] == pytest.approx(fmean(single))
    assert row["ci95"]["mean_delay"] == pytest.approx((high - low) / 2)
    (difference,) = (each for each in result["differences"] if each["column"] == "mean_delay")
    assert difference["p_value"] == pytest.approx(stats.ttest_rel(single, source).pvalue)
    assert result["modes"][1]["mean_stretch"] == 1 < row["mean_stretch"]


def test_stretch_on_a_ring_as_worked_by_hand():
    """Any tree of ring:4 is a line, whose ends are neighbours: 2 of the 12 pairs go three links for one."""
    (row,) = compared("ring:4", "--modes", "single", "--groups", 1, "--members", 4, "--senders", 4)["modes"]
    assert row["mean_stretch"] == pytest.approx(16 / 12, abs=1e-4)
    assert row["worst_stretch"] == 3


@pytest.mark.parametrize(
    "text",
    [
        'lan = [{ name = "L", routers = ["A", "B", "C", "D"] }]',
        'link = [{ between = ["A", "B"] }, { between = ["C", "D"] }]',
    ],
)
def test_the_only_tree_there_is_costs_what_steiners_does(text, tmp_path):
    path = write(tmp_path, "n.toml", text)
    (run,) = compared(path, f"{tmp_path}/./n.toml", "--modes", "single", "--groups", 1, "--senders", 1)["runs"]
    assert run["cost_ratio"] == 1


def test_a_mean_is_over_the_workloads_on_which_every_mode_has_the_figure():
    result = compared("ring:4", "--groups", 1, "--members", 1, "--senders", 1, "--seeds", 6, "--modes", "backbone,hash")
    pairs = [[run["outage_ms"] for run in result["runs"][at : at + 2]] for at in range(0, 12, 2)]
    whole = [pair for pair in pairs if None not in pair]
    assert 0 < len(whole) < 6
    for row, values in zip(result["modes"], zip(*whole, strict=True), strict=True):
        assert row["outage_ms"] == pytest.approx(fmean(values))
        assert row["counts"]["outage_ms"] == len(whole)


def test_the_text_says_when_a_difference_is_not_significant():
    text = run_command("compare", "line:3", "--seeds", 2, "--modes", "single,hash", *SMALL).stdout
    assert [line.split(None, 3)[3] for line in text.splitlines() if line.startswith("Tree cost  ")] == [
        "not significant against hash"
    ]


def test_a_swept_parameter_gives_tidy_rows_and_curves(tmp_path):
    options = ("--routers", "4-4", "--modes", "single", "--groups", 1, "--members", "2,3", "--seeds", 2)
    done = run_command("compare", "topozoo/arpanet19*", *options, "--csv", "--plot", tmp_path / "p.svg")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert {row["topology"] for row in rows} == {"topozoo/Arpanet196912"}
    assert [row["seed"] for row in rows] == ["1", "1", "2", "2"]
    assert [row["members"] for row in rows] == ["2", "3", "2", "3"]
    for text in ("<!-- members -->", "<!-- ms -->", "groups 1, senders 2, cores 3, seeds 1 to 2", "95% intervals"):
        assert text in (tmp_path / "p.svg").read_text()


def test_a_plot_shows_the_members_that_took_part_rather_than_those_asked_for(tmp_path):
    small = ("compare", "line:3", "--modes", "single", "--groups", 1, "--plot", tmp_path / "p.svg")
    run_command(*small, "--members", 17)
    assert "members 3," in (tmp_path / "p.svg").read_text()
    run_command(*small, "--members", "2,17")
    assert "<!-- 17 -->" not in (tmp_path / "p.svg").read_text()


def test_a_run_waits_as_long_as_slow_hellos_need():
    (mode,) = compared("line:3", "--modes", "single", *SMALL, "--set", "hello_ms=20000")["modes"]
    assert mode["failed_core"] == "R2"


def test_seeds_that_would_repeat_a_workload_are_refused():
    done = run_command("compare", "line:3", "--seed", -1, "--seeds", 3)
    assert done.returncode == 2
    assert "-1 and 1" in done.stderr


def test_the_plot_is_written_though_no_one_reads_the_table(tmp_path):
    command = [*CORETREE, "compare", "line:3", "--modes", "single", "--groups", "1", "--plot", tmp_path / "p.svg"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.close()
    assert "single" in (tmp_path / "p.svg").read_text()


def test_a_name_is_no_formula_in_a_spreadsheet():
    done = run_command("compare", ROOT / "tests/files/cases/formula.csv", "--modes", "single", "--csv", *SMALL)
    assert [row["failed_core"] for row in csv.DictReader(done.stdout.splitlines())] == ["'=1+1"]


def results_in(directory):
    return [line for path in directory.rglob("*.jsonl") for line in path.read_text().splitlines()[1:]]


GATED = """
class Gated(Nearest):
    def __init__(self, services):
        import os, pathlib, time

        while not os.path.exists("{0}/open"):
            pathlib.Path("{0}", str(os.getpid()) + ".waiting").touch()
            time.sleep(0.02)
        super().__init__(services)
"""


def gated_mode(directory):
    """Its runs wait for a file called `open`, so that a test can strike while they are under way."""
    path = Path(documented_mode(directory).rpartition(":")[0])
    path.write_text(path.read_text() + GATED.format(directory))
    return path, f"{path}:Gated"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(ending, cache, tmp_path):
    modes = f"single,{gated_mode(tmp_path)[1]}"
    sweep = ["compare", "line:3", "--seeds", "3", "--modes", modes, "--csv", "--jobs", "2", *map(str, SMALL)]
    command = [*WITH_CTRL_C, *CORETREE, *sweep]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as first:
        try:
            eventually(lambda: len(list(tmp_path.glob("*.waiting"))) == 2, 300)
        finally:
            first.send_signal(ending)
        # Its workers hold the pipes too, so this shows that they have ended.
        assert "Traceback" not in first.communicate(timeout=120)[1]
    (tmp_path / "open").touch()
    resumed = run_command(*sweep)
    assert resumed.stderr == "Resuming: 2 of 6 runs are done already\n"
    assert results_in(cache) == []
    assert resumed.stdout == run_command(*sweep, "--jobs", 1).stdout


def test_kept_results_are_reused_until_they_are_damaged_or_a_mode_changes(tmp_path):
    mode, kept = documented_mode(tmp_path), tmp_path / "kept.jsonl"
    sweep = ("line:3", "--modes", mode, "--keep", kept, *SMALL)
    compared(*sweep, "--seeds", 1)
    assert len(results_in(tmp_path)) == 1
    compared(*sweep, "--seeds", 2, run=coretree)
    assert len(results_in(tmp_path)) == 2

    whole = compared(*sweep, "--seeds", 2)
    intact = kept.read_text()
    kept.write_text(intact.replace('"tree_cost"', '"damaged"'))
    assert compared(*sweep, "--seeds", 2) == whole

    kept.write_text(intact)
    with open(mode.rpartition(":")[0], "a") as file:
        file.write("# changed\n")
    # A process reads a mode's file only once.
    compared(*sweep, "--seeds", 2, run=coretree)
    assert len(results_in(tmp_path)) == 4

    notes = write(tmp_path, "notes.txt", "mine")
    assert run_command("compare", "line:3", "--keep", notes).returncode == 2
    assert notes.read_text() == "mine"


@pytest.fixture
def dask(tmp_path):
    """A scheduler's `address`, and a way to start a `worker`."""
    program, found = Path(sys.executable).with_name("dask"), tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", found]
    with ExitStack() as stack:

        def start(*arguments, **options):
            command = [program, *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        eventually(lambda: found.exists() and found.read_text().endswith("}"), 120)
        worker = partial(start, "worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        yield SimpleNamespace(address=json.loads(found.read_text())["address"], worker=worker)


def test_a_cluster_that_loses_a_worker_gives_the_local_results(dask, cache, tmp_path):
    address, workers = dask.address, [dask.worker(), dask.worker()]
    (path, mode), gate = gated_mode(tmp_path), tmp_path / "open"
    sweep = ["compare", "waxman:6", "--seeds", "4", "--modes", f"hash,{mode}", "--csv", *map(str, SMALL)]
    gate.touch()
    local = run_command(*sweep).stdout
    gate.unlink()
    with subprocess.Popen([*CORETREE, *sweep, "--scheduler", address], stdout=subprocess.PIPE, text=True) as remote:
        try:
            # The command has read the mode's file by now, and the workers must do without it.
            eventually(lambda: list(cache.rglob("*.jsonl")), 300)
            path.unlink()
            busy = eventually(lambda: [each for each in workers if (tmp_path / f"{each.pid}.waiting").exists()], 300)
            busy[0].kill()
            gate.touch()
            assert remote.communicate(timeout=300)[0] == local
            assert len(local.splitlines()) == 9
        finally:
            remote.kill()
    failures = ("failures", "line:2", "--faults", "kill,cut", "--json")
    assert json.loads(coretree(*failures, "--scheduler", address).stdout) == json.loads(run_command(*failures).stdout)
    campaign = [sys.executable, ROOT / "scripts/campaign.py", "--count", "1", "--largest", "4", "--mode", "single"]
    totals = [
        subprocess.run([*campaign, *where], capture_output=True, text=True).stdout.partition(" with violations")[0]
        for where in ([], ["--scheduler", address])
    ]
    assert totals[0] == totals[1]
    assert totals[0].startswith("1 schedules")


def test_a_cluster_says_what_it_waits_for_and_what_a_worker_lacks(dask, tmp_path):
    campaign = [*WITH_CTRL_C, sys.executable, ROOT / "scripts/campaign.py", "--scheduler", dask.address]
    with subprocess.Popen(campaign, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as waiting:
        try:
            for said in ("Waiting for a worker", "Ctrl-C again"):
                assert said in waiting.stderr.readline()
                waiting.send_signal(signal.SIGINT)
            assert waiting.communicate(timeout=60)[0].startswith("0 schedules")
        finally:
            waiting.kill()
    write(tmp_path, "coretree.py", "raise ModuleNotFoundError")
    dask.worker(env=os.environ | {"PYTHONPATH": str(tmp_path)})
    done = coretree("compare", "line:3", "--modes", "single", "--scheduler", dask.address)
    assert done.returncode == 1
    assert "lacks this Coretree" in done.stderr


def test_an_address_that_is_no_schedulers_is_refused(monkeypatch):
    monkeypatch.setattr(cluster, "ANSWER_TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        for scheme, cause in (("tcp", "no Dask scheduler answers"), ("tls", "no set-up for such a connection")):
            with pytest.raises(CoretreeError, match=cause):
                cluster._connect(f"{scheme}://127.0.0.1:{mute.getsockname()[1]}")


def test_two_threads_of_a_worker_keep_their_own_versions_of_a_mode():
    both_have_begun = Barrier(2)

    def job(source):
        use_sources({"/elsewhere/mode.py": source})
        both_have_begun.wait(20)
        return source_of("/elsewhere/mode.py")

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(job, [b"# one", b"# two"])) == [b"# one", b"# two"]
