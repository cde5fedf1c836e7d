"""Breaks the protocol and the wire format in a random sample of small ways, and counts how many the tests catch."""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from itertools import accumulate
from pathlib import Path
from random import Random

from mutation.mutants import mutants_of
from mutation.reach import ReachMap
from mutation.trial import Fate, try_mutant

ROOT = Path(__file__).resolve().parents[1]
COPIED = ["configs", "daemon", "docs", "mininet_topos", "tests"]
SOURCES = ["daemon/coretree/protocol", "daemon/coretree/wire"]
# These are about the tools, or too slow to be run for each mutant.
LEFT_OUT = ["architecture", "cli", "compare", "invariants", "report"]
SELECTION = [
    *("tests/unit", "tests/sim"),
    *(f"--ignore-glob=*/test_{name}.py" for name in LEFT_OUT),
    *("-k", "not wireshark"),
]
LEAST_SHARE = 0.9


def copy_project(root: Path) -> None:
    for name in COPIED:
        shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", root)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--count", type=int, default=200, help="mutants in the sample")
    parser.add_argument("--budget", type=float, default=20, help="seconds of tests for each mutant, as first traced")
    parser.add_argument("--only", default="", help="mutate only files with this in their path")
    arguments = parser.parse_args()
    fates: Counter[Fate] = Counter()
    with tempfile.TemporaryDirectory() as directory:
        root = Path(directory).resolve()
        copy_project(root)
        sources = [root / source for source in SOURCES]
        paths = [path for source in sources for path in sorted(source.rglob("*.py"))]
        mutants = [m for path in paths if arguments.only in str(path.relative_to(root)) for m in mutants_of(path)]
        if not mutants or arguments.count < 1:
            parser.error("there is nothing to mutate")
        sample = Random(arguments.seed).sample(mutants, min(arguments.count, len(mutants)))
        reach = ReachMap(root, sources, SELECTION)
        print(f"{len(sample)} of {len(mutants)} mutants, against {len(reach.seconds)} tests. These survive:")
        for mutant in sample:
            tests = reach.tests_for(mutant)
            spent = accumulate(reach.seconds[test] for test in tests)
            chosen = {t: reach.seconds[t] for t, total in zip(tests, spent, strict=True) if total <= arguments.budget}
            fate = try_mutant(root, mutant, chosen)
            fates[fate] += 1
            if fate is Fate.SURVIVED:
                print(mutant.describe(root), flush=True)
    share = 1 - fates[Fate.SURVIVED] / len(sample)
    print(f"{share:.1%} caught:", ", ".join(f"{fates[fate]} {fate.value}" for fate in Fate))
    return 0 if share >= LEAST_SHARE else 1


if __name__ == "__main__":
    sys.exit(main())
