"""Observations of the command line: its flags, its exit statuses, and the keys of its JSON."""

import csv
import json
import re

from support.release.pins import keys_of, pick


def flags(bench):
    """Each subcommand's options, and whether they take a value."""
    names = re.findall(r"^ {4}([a-z]+)\b", bench.build.run("--help").partition("examples:")[0], re.MULTILINE)
    found = {}
    for name in ("", *names):
        options = re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", bench.build.run(*name.split(), "--help"), re.MULTILINE)
        takes = {"": "no value", " [": "a value or none"}
        found[name or "coretree"] = {option: takes.get(value, "a value") for option, value in options}
    return found


def sim(bench):
    build, _, inputs, scratch = bench
    settings = ("--config", inputs / "shipped/daemon/static-backbone.toml", "--set", "hello_ms=150", "--seed", 4)
    noise = ("--loss", 1, "--duplicate", 5, "--jitter", 1)
    result = build.json("sim", "example", *settings, *noise, "--delay-from-cost", "--report", scratch / "run.html")
    failure = build.json("sim", "example", "--scenario", inputs / "unmet.txt", status=1)
    build.run("sim", "no-such-network", status=2)
    return {
        **pick(result, "ok world topology delivery violations routers"),
        "report": "<html" in (scratch / "run.html").read_text(),
        "keys": keys_of(result | {"routers": {}}),
        "keys with a scenario": keys_of(failure | {"routers": {}}),
    }


def sim_options(bench):
    """How a file is read shows in a packet's delay."""
    (bench.scratch / "either.txt").write_text("0 50\n70 0\n")
    (bench.scratch / "arcs.txt").write_text("R1 R2 0.4\nR2 R1 1.9\n")
    (bench.scratch / "both.txt").write_text("0 join all\n0.5 stream all rate=2 for=1s\n2 end\n")
    found = {}
    for words in (
        "either.txt --format matrix --fibre --ip 6",
        "either.txt --format matrix --delay-from-cost --ip dual --mode redundant",
        "arcs.txt --directed --scale 10 --delay-from-cost --mode single",
    ):
        result = bench.build.json("sim", *words.split(), "--scenario", "both.txt", cwd=bench.scratch)
        streams = [pick(stream, "sender group receiver lost duplicated delay_ms") for stream in result["streams"]]
        found[words] = {**pick(result, "ok topology"), "streams": streams}
    return found


def compare(bench):
    build, scratch = bench.build, bench.scratch
    workload = ("--groups", 2, "--members", 3, "--senders", 1, "--cores", 2, "--seed", 5)
    result = build.json("compare", "example", *workload)
    options = ("--modes", "single,hash", "--csv", "--plot", scratch / "modes.png")
    heading, *rows = csv.reader(build.run("compare", "example", *workload, *options).splitlines())
    return {
        **pick(result, "topology workload"),
        "modes": {row["mode"]: pick(row, "steiner_cost undelivered") for row in result["modes"]},
        "keys": keys_of(result),
        "csv columns": {name: place for place, name in enumerate(heading)},
        "csv rows": [row[0] for row in rows],
        "plot": (scratch / "modes.png").read_bytes()[1:4].decode(),
    }


def study(bench):
    """A comparison over networks, seeds and parameters."""
    networks = ("line:3", "ring:3", "topozoo/Abil*", "--routers", "2-5", "--seeds", 2)
    runs = ("--modes", "hash", "--placements", "pd,median", "--groups", 1, "--members", "2,3", "--senders", 1)
    command = ("compare", *networks, *runs, "--jobs", 1, "--keep", bench.scratch / "kept.jsonl")
    pooled, each = bench.build.json(*command), bench.build.json(*command, "--each")
    labels = "mode topology routers hosts seed groups members senders cores placement"
    return {
        **pick(pooled, "topologies workload"),
        "runs": [pick(row, f"{labels} steiner_cost undelivered") for row in pooled["runs"]],
        "means": [pick(row, "mode placement members workloads steiner_cost") for row in pooled["modes"]],
        "means of each": [pick(row, "topology placement members workloads") for row in each["modes"]],
        "keys": keys_of(pooled),
    }


def failures(bench):
    faults = ("--faults", "down,cut,oneway,kill,freeze,restart")
    result = bench.build.json("failures", "line:2", *faults, "--senders", 1, "--jobs", 1)
    on_a_ring = bench.build.json("failures", "ring:3", "--faults", "down")
    return {
        **pick(result, "ok topology"),
        "faults": [pick(row, "fault failures") for row in result["faults"]],
        "failures": [pick(row, "failure fault bystanders_lost duplicates violations") for row in result["failures"]],
        "keys": keys_of(on_a_ring),
    }


def samples(bench):
    listed = bench.build.run("samples", "mine", cwd=bench.scratch).split()
    return {name: (bench.scratch / name).is_file() for name in listed}


def topologies(bench):
    found = [row for text in ("abilene", "example", ":N") for row in bench.build.json("topologies", text)]
    return {row["name"]: row for row in found}


def lab(bench):
    build, scratch = bench.build, bench.scratch
    (scratch / "short.txt").write_text("0 join hR2\n0 stream hR1 rate=20\n0.5 end\n")
    (scratch / "settings.toml").write_text("cores = 2\n")
    settings = ("--config", scratch / "settings.toml", "--set", "cores=1", "--seed", 2, "--delay-from-cost")
    outputs = ("--capture", scratch / "captures", "--report", scratch / "run.html", "--web", 0)
    result = json.loads(
        build.run_alone("lab", "line:2", "--scenario", scratch / "short.txt", *settings, *outputs, "--json")
    )
    return {
        **pick(result, "ok world topology routers"),
        "streams": [pick(stream, "sender group receiver") for stream in result["streams"]],
        "keys": {key: kind for key, kind in keys_of(result).items() if key in result},
        "files": {path.name: True for path in (*sorted(scratch.glob("captures/*")), *scratch.glob("*.html"))},
    }


def demo(bench):
    outputs = ("--report", bench.scratch / "run.html", "--capture", bench.scratch)
    result = json.loads(bench.build.run_alone("demo", *outputs, "--json"))
    return {
        **pick(result, "ok world topology"),
        "keys": keys_of(result | {"routers": {}}),
        "files": {path.name: True for path in sorted(bench.scratch.iterdir())},
    }
