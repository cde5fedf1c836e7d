"""The code of a release, or of this checkout, as something to run."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[3]
COMMITS = {"1.0.0": "cd86625"}

# The installed Coretree is on every path too, so each process makes sure of which one it has.
_PROLOGUE = "import coretree; assert coretree.__file__.startswith({!r}), 'wrong code: ' + coretree.__file__\n"
RUN_COMMAND_LINE = "import runpy; runpy.run_module('coretree', run_name='__main__')"


class Build(NamedTuple):
    name: str
    root: Path

    def python_command(self, source):
        path = f"PYTHONPATH={self.root / 'daemon'}:{self.root}"
        return ["env", path, sys.executable, "-P", "-c", _PROLOGUE.format(f"{self.root}/daemon/") + source]

    @property
    def command(self):
        return self.python_command(RUN_COMMAND_LINE)

    def run(self, *arguments, status=0, **options):
        """Runs `coretree`, and returns its output."""
        return output_of([*self.command, *arguments], status, **options)

    def json(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--json", **options))

    def python(self, source, *arguments, **options):
        return output_of([*self.python_command(source), *arguments], **options)


TODAY = Build("today", ROOT)


def output_of(command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=180, **options)
    assert done.returncode == status, f"exit status {done.returncode}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"
    return done.stdout


def unpack(version, directory):
    # Under sudo the checkout is another user's, which git would refuse.
    command = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT, "archive", COMMITS[version]]
    archive = subprocess.run(command, capture_output=True)
    assert archive.returncode == 0, (
        f"release {version} is commit {COMMITS[version]}, which git cannot find here. These tests need a clone "
        f"with its history: in a shallow one, run `git fetch --unshallow`.\n{archive.stderr.decode()}"
    )
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
    release = Build(version, Path(directory))
    assert release.run("--version") == f"coretree {version}\n"
    return release
