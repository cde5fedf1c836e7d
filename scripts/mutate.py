"""Breaks the protocol, the wire format and the ruleset in a sample of small ways, and counts those that tests catch."""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from random import Random
from typing import NamedTuple

from mutation.mutants import mutants_of
from mutation.reach import ReachMap
from mutation.trial import Fate, try_mutant

ROOT = Path(__file__).resolve().parents[1]
COPIED = ["configs", "daemon", "docs", "mininet_topos", "tests"]
# These are about the tools or the docs, or too slow to be run for each mutant.
LEFT_OUT = ["architecture", "cli", "compare", "docs", "invariants", "report"]
LEAST_SHARE = 0.9


class Subject(NamedTuple):
    directories: tuple[str, ...]
    # pytest's arguments for the tests that its mutants face.
    selection: tuple[str, ...]


SUBJECTS = [
    Subject(
        ("daemon/coretree/protocol", "daemon/coretree/wire"),
        ("tests/unit", "tests/sim", *(f"--ignore-glob=*/test_{name}.py" for name in LEFT_OUT), "-k", "not wireshark"),
    ),
    Subject(("daemon/coretree/linux/ruleset",), ("tests/unit", "-o", "python_files=test_ruleset*.py")),
]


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
        subject_of = {
            path: subject
            for subject in SUBJECTS
            for source in subject.directories
            for path in sorted((root / source).rglob("*.py"))
            if arguments.only in str(path.relative_to(root))
        }
        mutants = [mutant for path in subject_of for mutant in mutants_of(path)]
        if not mutants or arguments.count < 1:
            parser.error("there is nothing to mutate")
        sample = Random(arguments.seed).sample(mutants, min(arguments.count, len(mutants)))
        reach = cache(lambda subject: ReachMap(root, subject.directories, subject.selection))
        print(f"{len(sample)} of {len(mutants)} mutants. These survive:")
        for mutant in sample:
            fate = try_mutant(root, mutant, reach(subject_of[mutant.path]).tests_for(mutant, arguments.budget))
            fates[fate] += 1
            if fate is Fate.SURVIVED:
                print(mutant.describe(root), flush=True)
    share = 1 - fates[Fate.SURVIVED] / len(sample)
    print(f"{share:.1%} caught:", ", ".join(f"{fates[fate]} {fate.value}" for fate in Fate))
    return 0 if share >= LEAST_SHARE else 1


if __name__ == "__main__":
    sys.exit(main())
