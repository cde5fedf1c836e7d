"""Observations of the command line: its flags, its exit statuses, and the keys of its JSON."""

import csv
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
    build, inputs, scratch = bench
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


def compare(bench):
    build, _, scratch = bench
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


def topologies(bench):
    found = [row for text in ("abilene", "example", ":N") for row in bench.build.json("topologies", text)]
    return {row["name"]: row for row in found}


def lab(bench):
    build, _, scratch = bench
    (scratch / "short.txt").write_text("0 join hR2\n0 stream hR1 rate=20\n0.5 end\n")
    (scratch / "settings.toml").write_text("cores = 2\n")
    settings = ("--config", scratch / "settings.toml", "--set", "cores=1", "--seed", 2, "--delay-from-cost")
    outputs = ("--capture", scratch / "captures", "--report", scratch / "run.html", "--web", 0)
    result = build.json("lab", "line:2", "--scenario", scratch / "short.txt", *settings, *outputs)
    return {
        **pick(result, "ok world topology routers"),
        "streams": [pick(stream, "sender group receiver") for stream in result["streams"]],
        "keys": {key: kind for key, kind in keys_of(result).items() if key in result},
        "files": {path.name: True for path in (*sorted(scratch.glob("captures/*")), *scratch.glob("*.html"))},
    }


def demo(bench):
    result = bench.build.json("demo", "--report", bench.scratch / "run.html", "--capture", bench.scratch)
    return {
        **pick(result, "ok world topology"),
        "keys": keys_of(result | {"routers": {}}),
        "files": {path.name: True for path in sorted(bench.scratch.iterdir())},
    }
