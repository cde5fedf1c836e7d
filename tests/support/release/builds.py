"""The code of a release, or of this checkout, as something to run."""

import atexit
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[3]
# The oldest first.
COMMITS = {"1.0.0": "cd86625", "1.1.0": "a019bf9"}
TIMEOUT = 180

# The installed Coretree is on every path too, so each process makes sure of which one it has.
_PROLOGUE = """import sys; sys.path.insert(0, {0!r})
import coretree; assert coretree.__file__.startswith({0!r}), 'wrong code: ' + coretree.__file__
"""
RUN_COMMAND_LINE = "import runpy; runpy.run_module('coretree', run_name='__main__')"

# Most commands take less time than their imports, so one process runs them all.
_COMMAND_SERVER = f"""
import contextlib, io, json, os, signal, sys
from coretree.cli.main import main
for line in sys.stdin:
    arguments, directory = json.loads(line)
    os.chdir(directory)
    signal.alarm({TIMEOUT})
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            status = main(arguments)
        except SystemExit as exit:
            status = exit.code
    signal.alarm(0)
    print(json.dumps([status, output.getvalue(), errors.getvalue()]), flush=True)
"""


class Build(NamedTuple):
    name: str
    root: Path

    def program(self, source):
        return _PROLOGUE.format(f"{self.root}/daemon/") + source

    def python_command(self, source):
        path = f"PYTHONPATH={self.root / 'daemon'}:{self.root}"
        return ["env", path, sys.executable, "-P", "-c", self.program(source)]

    @property
    def command(self):
        return self.python_command(RUN_COMMAND_LINE)

    def complete(self, *arguments, cwd=ROOT):
        """Runs `coretree` in the process that all commands share, and returns a CompletedProcess."""
        server, words = _command_server(self), list(map(str, arguments))
        print(json.dumps([words, os.fspath(cwd)]), file=server.stdin, flush=True)
        if not (answer := server.stdout.readline()):
            _command_server.cache_clear()
            raise AssertionError(f"{words} crashed or hung, with status {server.wait()}:\n{server.stderr.read()}")
        return subprocess.CompletedProcess(words, *json.loads(answer))

    def run(self, *arguments, status=0, **options):
        """The same, and returns its output."""
        return _output(self.complete(*arguments, **options), status)

    def json(self, *arguments, **options):
        return json.loads(self.run(*arguments, "--json", **options))

    def run_alone(self, *arguments, **options):
        """In a process of its own, as a lab or a reader of standard input needs."""
        return output_of([*self.command, *arguments], **options)

    def python(self, source, *arguments, **options):
        return output_of([*self.python_command(source), *arguments], **options)


TODAY = Build("today", ROOT)


@cache
def _command_server(build):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    server = subprocess.Popen(build.python_command(_COMMAND_SERVER), text=True, **pipes)
    atexit.register(server.communicate)
    return server


def _output(done, status=0):
    assert done.returncode == status, f"exit status {done.returncode}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"
    return done.stdout


def output_of(command, **options):
    return _output(subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=TIMEOUT, **options))


def is_at_least(version, oldest):
    return [*COMMITS].index(version) >= [*COMMITS].index(oldest)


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
    assert release.python("print(coretree.__version__)") == f"{version}\n"
    return release
