"""Observations of a file of results that a release kept with `--keep`."""

import json
import shutil

_SMALL = "--groups 2 --members 2 --senders 1"
# The release's. By default a later one runs its new modes too.
_MODES = "backbone,single,locality,spread,qos,hash,redundant,source"
# Between them, every kind of network and of setting that a run depends on.
_SWEEPS = (
    f"compare line:3 --seeds 2 {_SMALL}",
    f"compare waxman:5 topozoo/Nordu1989 --modes hash --cores 1,2 --placements pd,median --fibre {_SMALL}",
    f"compare network.toml network.csv network.graphml dual-stack.toml --modes single --set alpha=3 {_SMALL}",
    "failures ring:3 --faults down,kill --senders 1 --mode redundant --ip dual",
)


def _sweep(bench, words, kept):
    modes = ("--modes", _MODES) if words.startswith("compare") and "--modes" not in words else ()
    return bench.build.complete(*words.split(), *modes, "--keep", kept, "--json", cwd=bench.inputs)


def record_results(bench):
    for words in _SWEEPS:
        _sweep(bench, words, bench.inputs / "kept.jsonl").check_returncode()


def kept_results(bench):
    kept = shutil.copy(bench.inputs / "kept.jsonl", bench.scratch / "kept.jsonl")
    stored, found = kept.read_text(), {}
    for words in (*_SWEEPS, f"compare line:3 --seeds 3 --modes hash {_SMALL}"):
        before = kept.read_text()
        result = json.loads(_sweep(bench, words, kept).stdout)
        found[words] = {"runs made": kept.read_text().count("\n") - before.count("\n")}
        if words in _SWEEPS:
            found[words]["results"] = result.get("runs") or result["failures"]
    return {**found, "the release's lines stay": kept.read_text().startswith(stored)}
