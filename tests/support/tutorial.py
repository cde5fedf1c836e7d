"""Types the tutorial's commands, and looks for the lines that it says will come out."""

import re
import shlex

import pytest

from support import ROOT, coretree


def exercises(in_lab):
    sessions = re.findall(r"```console\n(.*?)```", (ROOT / "docs/learning/tutorial.md").read_text(), re.DOTALL)
    return [
        pytest.param(session, id=session.partition("\n")[0].split("coretree ")[-1])
        for session in sessions
        if session.startswith("$ scripts/coretree lab ") == in_lab
    ]


def _as_pattern(line):
    """Spacing may differ, and three dots stand for whatever varies from run to run."""
    return ".*".join(r"\s+".join(map(re.escape, part.split())) for part in line.split("..."))


def assert_goes_as_printed(session, directory, run=coretree):
    (directory / "configs").symlink_to(ROOT / "configs")
    first, *lines = session.splitlines()
    typed = "".join(line.removeprefix("coretree> ") + "\n" for line in lines if line.startswith("coretree> "))
    done = run(*shlex.split(first.partition("scripts/coretree ")[2]), input=typed, cwd=directory)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "FAILED" not in done.stdout, done.stdout + done.stderr
    position = 0
    for line in filter(str.strip, lines):
        found = re.compile(_as_pattern(line)).search(done.stdout, position)
        assert found, f"{line!r} is not in:\n{done.stdout[position:]}"
        position = found.end()
