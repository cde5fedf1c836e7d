"""Every command's arguments. It imports little, since the daemon and `show` pay for it too."""

import argparse
import contextlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NoReturn

from coretree import __version__
from coretree.errors import printable
from coretree.tools.scenario.views import VIEWS
from coretree.tools.topology.formats import FORMATS

_TOPOLOGY_HELP = (
    "example, a generator (ring:6, grid:3x4, waxman:100), a TopoHub key (topozoo/Abilene), or a file "
    "(TOML, GraphML, GML, DOT, an edge list and others); see `coretree topologies`"
)
_EXAMPLES = """\
examples:
  coretree demo                            watch a core die, and the network heal
  coretree lab example                     a Mininet prompt; type `help` there
  coretree sim topozoo/Abilene             the same routers on a virtual clock
  coretree sim example --prompt            that prompt on the virtual clock
  coretree compare waxman:30 --seeds 10    every mode on the same ten workloads

exit status: 0 success, 1 the run failed or an expectation did not hold, 2 bad usage or input"""


# Those added since release 1.0.0 that begin as one of its own does.
_JUNIOR_FLAGS = (
    *("--directed", "--jobs", "--placements", "--scale", "--scheduler", "--seeds"),
    *("--export-workloads", "--metrics", "--plot-as"),
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Every argument is tried on a formatter. One with no width imports shutil, and three libraries of compression.
        self._for_terminal = options.pop("formatter_class", argparse.HelpFormatter)
        super().__init__(formatter_class=partial(self._for_terminal, width=80), **options)

    def format_usage(self) -> str:
        self.formatter_class = self._for_terminal
        return super().format_usage()

    def format_help(self) -> str:
        self.formatter_class = self._for_terminal
        return super().format_help()

    def _get_option_tuples(self, option_string: str) -> list[Any]:
        """The flags that it abbreviates. An abbreviation that worked once keeps its meaning."""
        found = super()._get_option_tuples(option_string)
        return [each for each in found if each[1] not in _JUNIOR_FLAGS] or found

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _between(lowest: int, highest: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or len(text) > 9 or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"{text!r} should be a whole number from {lowest} to {highest}")
        return int(text)

    return whole_number


def _several(lowest: int, highest: int) -> Callable[[str], list[int]]:
    def whole_numbers(text: str) -> list[int]:
        return list(dict.fromkeys(_between(lowest, highest)(word.strip()) for word in text.split(",")))

    return whole_numbers


def _sizes(text: str) -> range:
    least, dash, most = text.replace("..", "-").replace(":", "-").partition("-")
    first, last = (_between(1, 100_000)(word) for word in (least or "1", (most or "100000") if dash else least))
    return range(first, last + 1)


def _factor(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 1e-12 <= float(text) <= 1e12:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} should be a number above 0, such as 10 or 0.001")


def _add_socket(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--socket", metavar="PATH", help="its control_socket (default: this namespace's daemon)")


def _add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def _add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="write a page that replays the run")


def _add_capture(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--capture", metavar="DIR", help="run tcpdump on every link, into this directory")


def _add_topology(parser: argparse.ArgumentParser, several: bool = False) -> None:
    more = "; or several, or a pattern such as 'topozoo/*'" * several
    parser.add_argument("topology", metavar="TOPOLOGY", nargs="+" if several else None, help=_TOPOLOGY_HELP + more)
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="for generators and simulation (default 1)")
    formats = f"read the file as this: {', '.join(FORMATS)}"
    parser.add_argument("--format", choices=FORMATS, metavar="NAME", help=formats)
    parser.add_argument("--scale", type=_factor, default=1, metavar="X", help="multiply its costs before rounding them")
    parser.add_argument("--directed", action="store_true", help="its opposite rows are one link, with a cost each way")


def _add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=_between(1, 1024), metavar="N", help="processes (default: one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, as tcp://HOST:8786")
    parser.add_argument("--keep", metavar="FILE", help="keep each run's result here, and reuse those that it has")


def _add_network(parser: argparse.ArgumentParser, several: bool = False) -> None:
    _add_topology(parser, several)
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
    _add_network(parser, several=True)
    parser.add_argument("--routers", type=_sizes, metavar="N-M", help="only the networks of this size, as in 10-50")
    seeds = "workloads on each network, from --seed up (default 1)"
    parser.add_argument("--seeds", type=_between(1, 100_000), default=1, metavar="N", help=seeds)
    for option, default, highest, meaning in (
        ("--groups", 8, 10_000, "number of groups"),
        ("--members", 6, 500, "member hosts in each group"),
        ("--senders", 2, 500, "sending hosts in each group"),
        ("--cores", None, 64, "size of the core set"),
    ):
        text = f"{meaning}; a list such as 2,4,8 tries each (default {default or 3})"
        parser.add_argument(option, type=_several(1, highest), default=default and [default], metavar="N", help=text)
    for option, highest, meaning in (
        ("--clusters", 500, "gather each group's members around this many hosts"),
        ("--churn", 10_000, "then make this many joins and leaves in each group, under traffic"),
    ):
        parser.add_argument(option, type=_several(0, highest), default=[0], metavar="N", help=f"{meaning}; or a list")
    pace = "mean seconds between a group's changes (default 1)"
    parser.add_argument("--churn-every", type=_factor, default=1.0, metavar="S", help=pace)
    parser.add_argument("--workload", metavar="FILE", help="take the groups, members and senders from this TOML file")
    parser.add_argument("--export-workloads", metavar="FILE", help="write the workloads, for --workload to read")
    bounds = "scale the delay bounds to each network, as if it were this many ms across; DCSP's paper has 70"
    parser.add_argument("--bounds-for", type=_factor, metavar="MS", help=bounds)
    parser.add_argument("--no-failure", action="store_true", help="kill no core, which saves about half the time")
    parser.add_argument("--placements", metavar="A,B", help="try each mode with these, such as pd,median")
    parser.add_argument("--each", action="store_true", help="give means for each network, and not over all of them")
    _add_workers(parser)
    parser.add_argument("--modes", metavar="A,B", help="only these modes; FILE.py:Class for your own")
    parser.add_argument("--plot", metavar="FILE.png", help="also draw the results (needs matplotlib)")
    parser.add_argument("--metrics", metavar="A,B", help="the figures to plot, such as cost_ratio,mean_stretch")
    kinds = "plot the means (the default), or each distribution as a box or a cumulative curve"
    parser.add_argument("--plot-as", choices=("means", "box", "cdf"), default="means", help=kinds)
    formats = parser.add_mutually_exclusive_group()
    _add_json(formats)
    formats.add_argument("--csv", action="store_true", help="print CSV")


@cache
def command_line() -> argparse.ArgumentParser:
    parser = _Parser(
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

    sim = command("sim", "run the same routers on a virtual clock")
    _add_run(sim)
    prompt = "give the lab's prompt, after any scenario; it also reads commands from a pipe"
    sim.add_argument("--prompt", action="store_true", help=prompt)
    for option, highest, unit, meaning in (
        ("--loss", 99, "PERCENT", "lose this share of control packets"),
        ("--duplicate", 100, "PERCENT", "duplicate this share of control packets"),
        ("--jitter", 10_000, "MS", "delay control packets by up to this much, which reorders them"),
    ):
        sim.add_argument(option, type=_between(0, highest), default=0, metavar=unit, help=meaning)

    _add_compare(command("compare", "simulate every mode on the same networks and workloads"))

    failures = command("failures", "simulate every single link and router failure, and report the outages")
    _add_network(failures)
    _add_mode_and_families(failures)
    faults = "which of down, cut, oneway, kill, freeze and restart to try (default: down,cut,kill)"
    failures.add_argument("--faults", default="down,cut,kill", metavar="A,B", help=faults)
    senders = "hosts that send; all receive (default 4)"
    failures.add_argument("--senders", type=_between(1, 500), default=4, metavar="N", help=senders)
    _add_workers(failures)
    _add_json(failures)

    daemon = command("daemon", "run one router in the foreground, in the current network namespace")
    daemon.add_argument("--config", metavar="FILE", help="a TOML file; every key is optional")
    daemon.add_argument("--check", action="store_true", help="only check the configuration")
    daemon.add_argument("--log-format", choices=("text", "json"), default="text")
    # A lab's daemons write what its page is made from.
    daemon.add_argument("--record", help=argparse.SUPPRESS)

    reload = command("reload", "have a running daemon read its configuration again, and wait until it has")
    _add_socket(reload)

    show = command("show", "ask a running daemon")
    show.add_argument("what", metavar="WHAT", choices=VIEWS, help=" | ".join(VIEWS).replace("group", "group ADDRESS"))
    show.add_argument("address", metavar="ADDRESS", nargs="?", default="", help="the group, for `show group`")
    show.add_argument(
        "source", metavar="SOURCE", nargs="?", default="", help="and a source's address, if only for that"
    )
    _add_socket(show)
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

    describe = command("describe", "show how a topology is read: its routers, links, costs and warnings")
    _add_topology(describe)
    _add_json(describe)

    topologies = command("topologies", "list the built-in and TopoHub topologies, or search them")
    topologies.add_argument("search", metavar="TEXT", nargs="?", default="", help="part of a name")
    _add_json(topologies)

    samples = command("samples", "copy the sample scenarios, topologies and configurations")
    samples.add_argument("directory", metavar="DIR", nargs="?", default="configs", help="a new one (default: configs)")

    command("dissector", "print the Wireshark dissector, a Lua file")
    return parser
