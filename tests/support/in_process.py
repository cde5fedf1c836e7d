"""Commands run within the test's own process, which has already paid for the imports."""

import contextlib
import io
import subprocess

from coretree.cli.main import main


def run_command(*arguments):
    """As `support.coretree`, for a test that needs no signal, pipe or environment of the command's own."""
    words = list(map(str, arguments))
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()) as errors:
        status = main(words)
    return subprocess.CompletedProcess(words, status, output.getvalue(), errors.getvalue())
