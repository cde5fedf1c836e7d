"""Runs one subcommand, and turns failures into one line and an exit status."""

import errno
import importlib
import io
import os
import sys

from coretree.cli.parser import command_line
from coretree.errors import CoretreeError, printable


def _with_port(words: list[str]) -> list[str]:
    """In `lab --web example`, the word after the option is not its port."""
    if words[:1] != ["lab"]:
        return words
    pairs = zip(words, [*words[1:], ""], strict=True)
    return ["--web=0" if word == "--web" and not after.isdecimal() else word for word, after in pairs]


def _discard_output() -> None:
    """Python would fail at it again on its way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def run(words: list[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show is no reason to fail
    parser = command_line()
    arguments = parser.parse_args(_with_port(words))
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        status: int = importlib.import_module(f"coretree.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
    except CoretreeError as error:
        print("coretree:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return error.exit_status
    except ModuleNotFoundError as error:
        missing = f"`{arguments.command}` needs the module {error.name}, which is not installed"
        print(f"coretree: {missing}: install Coretree with its dependencies, as `pip install .` does", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("coretree: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        _discard_output()  # the reader has gone, as `head` does
        return 0
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        _discard_output()
        print(f"coretree: cannot write {error.filename or 'the output'}: {error.strerror}", file=sys.stderr)
        return 1
    return status
