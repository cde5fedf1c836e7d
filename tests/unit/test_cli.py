"""The command as a user runs it, where no root is needed."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest

from coretree import __version__
from coretree.tools.display.state import render
from support import CONFIGS, CORETREE, ROOT, coretree, shipped_scenarios, write
from support.in_process import run_command


def test_output_to_a_full_disk_is_an_error_of_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*CORETREE, "sim", "line:2"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "coretree: cannot write the output: No space left on device\n")


def test_a_status_names_the_routers_that_lack_a_capability():
    status = {"lacking": {"bypass": ["10.0.0.1", "10.0.0.2"], "standby": ["10.0.0.1"]}}
    assert render("status", status, {"10.0.0.1": "P", "10.0.0.2": "Q"}) == "lacking  bypass: P Q; standby: P"


def test_the_routers_that_a_rollout_waits_for_are_shown_by_name():
    assert render("status", {"to_come": ["10.0.0.1", "10.0.0.2"]}, {"10.0.0.1": "P", "10.0.0.2": "Q"}) == "to_come  P Q"


def test_version_and_help():
    assert coretree("--version").stdout == f"coretree {__version__}\n"
    usage = coretree("--help").stdout
    assert all(word in usage for word in ("demo", "lab", "sim", "compare", "decode", "exit status"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sim exmaple", "Did you mean 'example'"),
        ("sim waxman:0", "the size should be"),
        ("sim example --scenario absent", "absent: cannot read it"),
        ("sim example --set helo_ms=5", "Did you mean 'hello_ms'"),
        ("sim example --set placement=best", "choices are: pd, median, static, degree, random"),
        ("sim example --report absent/r.html", "cannot write there"),
        ("compare example --modes hash,pim", "unknown mode 'pim'"),
        ("show group", "takes an address"),
        ("decode absent.pcap", "cannot read it"),
        (f"decode {ROOT / 'LICENSE'}", "not a pcap file"),
        ("daemon --check --config absent", "cannot read it"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, message):
    done = run_command(*arguments.split())
    assert done.returncode == 2
    assert done.stdout == ""
    assert done.stderr.count("\n") == 1
    assert message in done.stderr


def test_show_says_when_no_daemon_is_there(tmp_path):
    done = coretree("show", "routes", "--socket", tmp_path / "absent")
    assert done.returncode == 1
    assert "no daemon is running" in done.stderr


def test_sim_checks_delivery_and_uses_no_colour_in_a_pipe():
    done = coretree("sim", "example")
    assert done.returncode == 0
    assert "\x1b" not in done.stdout
    assert "Cores: E C H" in done.stdout and "56 of 56 pairs" in done.stdout


def test_names_that_the_locale_cannot_show_are_escaped():
    done = coretree("sim", CONFIGS / "topologies/cities.csv", env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert "M\\xfcnchen" in done.stdout


def test_sim_accepts_a_disconnected_network(tmp_path):
    done = run_command("sim", write(tmp_path, "apart.csv", "A,B\nA,B\nC,D"), "--json")
    delivery = json.loads(done.stdout)["delivery"]
    assert done.returncode == 0
    assert delivery == {"pairs": 12, "exactly_once": 4, "without_path": 8, "failures": []}


@pytest.mark.parametrize(("scenario", "topology"), shipped_scenarios(), ids=lambda value: getattr(value, "stem", ""))
def test_shipped_scenarios_hold(scenario, topology):
    done = run_command("sim", topology, "--scenario", scenario)
    assert done.returncode == 0, done.stdout
    assert "held" in done.stdout


def test_a_seed_gives_the_same_run_again():
    noisy = ("sim", "example", "--scenario", CONFIGS / "scenarios/bad-day.txt", "--jitter", 5, "--duplicate", 9)
    runs = [coretree(*noisy, "--json", "--seed", seed).stdout for seed in (4, 4, 5)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(
    "expectation", ["core E", "cores C H D", "receives hB", "nothing hF", "outage 100ms", "lost 3"]
)
def test_an_expectation_that_does_not_hold_gives_status_1(expectation, tmp_path):
    script = f"0 join hG hF\n0.5 stream hA\n1 kill E\n3 expect {expectation}"
    done = run_command("sim", "example", "--scenario", write(tmp_path, "s", script), "--json")
    outcome = json.loads(done.stdout)
    assert done.returncode == 1
    assert outcome["ok"] is False
    assert outcome["expectations"][0]["held"] is False
    assert {"command", "neighbor_down", "plan_in_force"} <= {event["kind"] for event in outcome["timeline"]}


def test_compare_on_a_line_gives_the_figures_worked_by_hand(tmp_path):
    """All four send and receive: every tree is the whole line, and the twelve paths average 20/12 links."""
    workload = ("--groups", 2, "--members", 4, "--senders", 4)
    rows = json.loads(coretree("compare", "line:4", *workload, "--json", "--plot", tmp_path / "p.png").stdout)["modes"]
    modes = "backbone fitted hash locality qos redundant single source spread"
    assert " ".join(sorted(row["mode"] for row in rows)) == modes
    common = {"tree_cost": 3, "steiner_cost": 3, "mean_delay": 1.7, "worst_delay": 3, "most_branches": 2}
    # The root is R3. What R1 and R2 send crosses R2-R3 twice going up, and once coming back on the other tree; what R3
    # and R4 send crosses it twice. That is ten copies for each group.
    for row in rows:
        expected = common | {"busiest_link": 20 if row["mode"] == "redundant" else 8, "undelivered": 0}
        assert {key: row[key] for key in expected} == expected, row["mode"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_compare_as_csv_reports_an_outage_near_the_dead_time():
    (row,) = csv.DictReader(coretree("compare", "example", "--modes", "single", "--csv").stdout.splitlines())
    assert row["failed_core"] == "E"
    assert 500 <= float(row["outage_ms"]) <= 750


def test_a_sweep_says_when_it_reuses_a_releases_results_and_when_it_reuses_none(tmp_path):
    kept = shutil.copy(ROOT / "tests/release/1.1.0/inputs/kept.jsonl", tmp_path)
    sweep = ("compare", "line:3", "--modes", "hash", "--groups", 2, "--members", 2, "--senders", 1, "--keep", kept)
    said = coretree(*sweep).stderr
    assert "Reusing 1 of the runs that release 1.1.0 kept" in said
    assert "measured no link, router or core load in 1 kept run" in said
    assert f"Nothing in {kept} is reused" in coretree(*sweep, "--seed", 9).stderr


def test_the_papers_script_runs():
    done = subprocess.run([sys.executable, ROOT / "scripts/papers.py", "--quick"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line in ("[9, 11, 10, 8, 7, 9, 9, 8]", "plain flooding: 13", "9 of 9", "13 of 13", "B E > C F G > A D H"):
        assert line in done.stdout


@pytest.mark.parametrize(
    "module", ["coretree.linux.service, coretree.cli.daemon, coretree.config.reader", "coretree.cli.show"]
)
def test_the_daemon_and_show_import_nothing_heavy(module):
    program = f"import sys, coretree.cli.main, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert {"scapy", "scipy", "numpy", "matplotlib", "networkx", "mininet"}.isdisjoint(loaded)


def test_a_table_in_set_whose_text_lacks_quotes_is_told_so():
    done = run_command("sim", "line:2", "--set", "group=[{range=239.0.0.0/8,mode=qos}]")
    assert "put text in double quotes" in done.stderr
