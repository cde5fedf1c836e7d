"""Parses the command line, runs one subcommand, and turns failures into one line and an exit status."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable
from functools import cache

from coretree import __version__
from coretree.errors import CoretreeError
from coretree.tools.display.state import VIEWS

_TOPOLOGY_HELP = (
    "example, a generator (ring:6, grid:3x4, waxman:100), a TopoHub key (topozoo/Abilene), or a file "
    "(.toml, .graphml, .gml, or an edge list); see `coretree topologies`"
)
_EXAMPLES = """\
examples:
  sudo coretree demo                       watch a core die, and the network heal
  sudo coretree lab example                a Mininet prompt; type `help` there
  coretree sim topozoo/Abilene             the same routers on a virtual clock
  coretree compare waxman:30               every mode on one workload

exit status: 0 success, 1 the run failed or an expectation did not hold, 2 bad usage or input"""


def _between(lowest: int, highest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"{text!r} should be a whole number from {lowest} to {highest}")
        return int(text)

    return whole_number


def _add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="write a page that replays the run")


def _add_capture(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--capture", metavar="DIR", help="run tcpdump on every link, into this directory")


def _add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topology", metavar="TOPOLOGY", help=_TOPOLOGY_HELP)
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="for generators and simulation (default 1)")
    parser.add_argument("--config", metavar="FILE", help="daemon settings for every router")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="one daemon setting, as in hello_ms=20"
    )
    delays = parser.add_mutually_exclusive_group()
    delays.add_argument("--delay-from-cost", action="store_true", help="delay each link by its cost, in ms")
    delays.add_argument("--fibre", action="store_true", help="delay each link as fibre does, at 10 km to a cost")


def _add_mode_and_families(parser: argparse.ArgumentParser) -> None:
    families = "the network's address families: IPv4 (the default), both, or IPv6 alone"
    parser.add_argument("--ip", choices=("4", "dual", "6"), default="4", help=families)
    parser.add_argument("--mode", metavar="NAME", help="use this mode for every group; FILE.py:Class for your own")


def _add_run(parser: argparse.ArgumentParser) -> None:
    _add_network(parser)
    _add_mode_and_families(parser)
    parser.add_argument("--scenario", metavar="FILE", help="timed faults, streams and expectations to run")
    _add_report(parser)
    _add_json(parser)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    _add_network(parser)
    for option, default, highest, meaning in (
        ("--groups", 8, 10_000, "number of groups"),
        ("--members", 6, 500, "member hosts in each group"),
        ("--senders", 2, 500, "sending hosts in each group"),
        ("--cores", None, 64, "size of the core set"),
    ):
        text = f"{meaning} (default {default or 3})"
        parser.add_argument(option, type=_between(1, highest), default=default, metavar="N", help=text)
    parser.add_argument("--modes", metavar="A,B", help="only these modes; FILE.py:Class for your own")
    parser.add_argument("--plot", metavar="FILE.png", help="also draw the results (needs matplotlib)")
    formats = parser.add_mutually_exclusive_group()
    _add_json(formats)
    formats.add_argument("--csv", action="store_true", help="print CSV")


@cache
def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="coretree",
        description="A multicast router that elects its own cores, and a lab to break it in.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"coretree {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")

    demo = command("demo", "stream across the example network in Mininet, kill its core, and report")
    for add in (_add_report, _add_capture, _add_json):
        add(demo)

    lab = command("lab", "start a network in Mininet, and give its prompt or run a scenario")
    _add_run(lab)
    _add_capture(lab)
    web = "serve a live picture on 127.0.0.1 (default: any free port)"
    lab.add_argument("--web", nargs="?", const=0, type=_between(0, 65535), metavar="PORT", help=web)

    enter = command("exec", "run a command, or a shell, on a node of a running lab")
    enter.add_argument("--lab", help="which of several: its id, its process id, or its topology's name")
    enter.add_argument("node", metavar="NODE", help="a router, a host or a LAN")
    enter.add_argument("words", metavar="COMMAND", nargs=argparse.REMAINDER, default=[], help="and its arguments")

    sim = command("sim", "run the same routers on a virtual clock; needs no root")
    _add_run(sim)
    for option, highest, unit, meaning in (
        ("--loss", 99, "PERCENT", "lose this share of control packets"),
        ("--duplicate", 100, "PERCENT", "duplicate this share of control packets"),
        ("--jitter", 10_000, "MS", "delay control packets by up to this much, which reorders them"),
    ):
        sim.add_argument(option, type=_between(0, highest), default=0, metavar=unit, help=meaning)

    _add_compare(command("compare", "simulate every mode on one network and workload"))

    failures = command("failures", "simulate every single link and router failure, and report the outages")
    _add_network(failures)
    _add_mode_and_families(failures)
    faults = "which of down, cut, oneway, kill, freeze and restart to try (default: down,cut,kill)"
    failures.add_argument("--faults", default="down,cut,kill", metavar="A,B", help=faults)
    senders = "hosts that send; all receive (default 4)"
    failures.add_argument("--senders", type=_between(1, 500), default=4, metavar="N", help=senders)
    failures.add_argument("--jobs", type=_between(1, 1024), metavar="N", help="processes (default: one per core)")
    _add_json(failures)

    daemon = command("daemon", "run one router in the foreground, in the current network namespace")
    daemon.add_argument("--config", metavar="FILE", help="a TOML file; every key is optional")
    daemon.add_argument("--check", action="store_true", help="only check the configuration")
    daemon.add_argument("--log-format", choices=("text", "json"), default="text")
    # A lab's daemons write what its page is made from.
    daemon.add_argument("--record", help=argparse.SUPPRESS)

    show = command("show", "ask a running daemon")
    show.add_argument("what", metavar="WHAT", choices=VIEWS, help=" | ".join(VIEWS).replace("group", "group ADDRESS"))
    show.add_argument("address", metavar="ADDRESS", nargs="?", default="", help="the group, for `show group`")
    show.add_argument(
        "source", metavar="SOURCE", nargs="?", default="", help="and a source's address, if only for that"
    )
    show.add_argument("--socket", metavar="PATH", help="its control_socket (default: this namespace's daemon)")
    _add_json(show)

    decode = command("decode", "print a tcpdump capture readably")
    decode.add_argument("file", metavar="FILE.pcap", help="a capture, or - to read a pipe from `tcpdump -U -w -`")
    for option, meaning in (
        ("--type", "only these messages, such as join,prune; also igmp, mld and data"),
        ("--router", "only what these routers send, by name or id"),
        ("--group", "only what concerns these groups"),
    ):
        decode.add_argument(option, action="append", default=[], help=meaning)
    decode.add_argument("--topology", help="take routers' names from this lab topology, not only from the packets")
    _add_json(decode)

    topologies = command("topologies", "list the built-in and TopoHub topologies, or search them")
    topologies.add_argument("search", metavar="TEXT", nargs="?", default="", help="part of a name")
    _add_json(topologies)

    samples = command("samples", "copy the sample scenarios, topologies and configurations")
    samples.add_argument("directory", metavar="DIR", nargs="?", default="configs", help="a new one (default: configs)")

    command("dissector", "print the Wireshark dissector, a Lua file")
    return parser


def _with_port(words: list[str]) -> list[str]:
    """In `lab --web example`, the word after the option is not its port."""
    if words[:1] != ["lab"]:
        return words
    pairs = zip(words, [*words[1:], ""], strict=True)
    return ["--web=0" if word == "--web" and not after.isdecimal() else word for word, after in pairs]


def main(argv: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show is no reason to fail
    parser = command_line()
    arguments = parser.parse_args(_with_port(sys.argv[1:] if argv is None else argv))
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        status: int = importlib.import_module(f"coretree.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
    except CoretreeError as error:
        print(f"coretree: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("coretree: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status
