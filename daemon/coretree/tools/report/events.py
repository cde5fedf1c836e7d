"""A sentence on each command and each event in a router's log that is a step of the protocol."""

import re
from functools import lru_cache
from typing import NamedTuple

from coretree.tools.report.misfits import Misfits
from coretree.tools.report.narration import Narration, listed, tree_title
from coretree.tools.scenario.network import LogLine

_GROUP = re.compile(r"(?<![\w.:])(?:2(?:2[4-9]|3\d)(?:\.\d+){3}|ff[\da-f]{2}:[\da-f:]+)(?![\w.:])")
_COMMANDS = {
    "join": "A program joins the group. Its host reports that to the routers on its link.",
    "leave": "A program leaves the group. Its host reports that, and the router asks whether any member is left.",
    "stream": "Sending begins. A sender needs no join: its router puts the packets on a tree.",
    "silence": "Sending ends. The trees stay as they are.",
    "kill": "The daemon dies without a word, and forwarding there stops. Neighbours will miss its hellos.",
    "freeze": "The daemon hangs, but its forwarding rules stay. Neighbours will miss its hellos.",
    "stop": "The daemon says goodbye to its neighbours, and exits.",
    "restart": "A new daemon starts, with no memory of the old one.",
    "down": "The link loses its carrier, which a router notices at once.",
    "cut": "The link drops everything in silence. Only missing hellos will show that.",
    "oneway": "The link drops everything in one direction.",
    "partition": "Every link between these routers and the rest drops everything in silence.",
    "heal": "The faults are undone.",
    "drain": "Roles and passing traffic are to move to other routers.",
    "cost": "The link's cost changes, and routes will follow.",
    "delay": "The link's delay changes.",
    "bandwidth": "The link's bandwidth changes.",
    "mtu": "The size of the longest packet that the link takes changes.",
    "loss": "Packets are now lost at random.",
    "flap": "The link fails and heals, again and again.",
    "fail": "The link loses its carrier, or the router's daemon dies.",
    "set": "Settings change while the daemons run.",
    "add": "The network gains a node.",
    "connect": "The network gains a link.",
}


class Wording(NamedTuple):
    """The sentence and `what` may name `router`, and the pattern's groups."""

    kind: str
    pattern: str
    act: str
    sentence: str
    what: str = ""


_TREE = r"tree (?P<kind>\w+)/(?P<root>.+)#\d+"
_WORDINGS = (
    Wording("join", r".+ joined (?P<names>.+)", "hears", "{router} learns that it has a member of {names}.", "{names}"),
    Wording(
        "leave",
        r"no members of (?P<names>.+) on (?P<port>\S+): .+",
        "leaves",
        "{router} finds no member of {names} left on {port}.",
        "{names}",
    ),
    Wording("leave", r".+ left (?P<names>.+)", "leaves", "A program on {router} has left {names}.", "{names}"),
    Wording(
        "neighbor_down",
        r"neighbour (?P<lost>.+) on \S+ is down: silent for (?P<time>.+)",
        "loses",
        "{router} gives up its neighbour {lost}, after {time} with no hello.",
        "{lost}, whose hellos have stopped",
    ),
    Wording(
        "neighbor_down",
        r"neighbour (?P<lost>.+) on \S+ is down: (?P<why>.+)",
        "loses",
        "{router} gives up its neighbour {lost}: {why}.",
        "{lost}: {why}",
    ),
    Wording("neighbor_up", r"neighbour (?P<met>.+) on \S+ is up", "meets", "{router} meets its neighbour {met}."),
    Wording(
        "standby",
        rf"senders move to {_TREE}: .+",
        "standby",
        "{router} has two reports that {root} is lost, so it turns to {tree}.",
        "{root}",
    ),
    Wording(
        "bypass",
        r"trees reach (?P<far_end>.+) by a bypass (?P<way>(through|on) .+)",
        "bypass",
        "{router} sends its traffic for {far_end} by a bypass {way}, so no tree needs a repair.",
    ),
    Wording(
        "tree",
        rf"{_TREE} is repaired through (?P<parent>.+)",
        "repaired",
        "{router} takes {parent} as its new parent, which repairs {tree}.",
        "{tree}",
    ),
    Wording(
        "tree",
        r"core (?P<core>.+) of \S+ is gone: .+",
        "backup",
        "{router} has lost the core {core}, and turns to its backup.",
        "{core}",
    ),
    Wording(
        "core_down",
        r"announcing the death of (?P<core>.+?): (?P<why>.+)",
        "announces",
        "{router} announces to all routers that the core {core} is dead: {why}.",
        "{core}",
    ),
    Wording(
        "plan_issued",
        r"issuing plan (?P<plan>\d+) with cores (?P<names>.+): (?P<why>.+)",
        "issues",
        "{router}, the primary, issues plan {plan} because {why}. The plan's {cores_are} {names}.",
        "{router}'s plan {plan}",
    ),
    Wording(
        "plan_in_force",
        r"cores are .+: plan (?P<plan>\d+) of (?P<issuer>.+) is in force",
        "in_force",
        "{router} puts {issuer}'s plan {plan} in force. Any sender there will use that plan's trees.",
        "{issuer}'s plan {plan}",
    ),
    Wording(
        "selection",
        r"cores of (?P<group>\S+) are none",
        "cores",
        "{router}, the bootstrap router, takes {group} off its own cores for now.",
    ),
    Wording(
        "selection",
        r"cores of (?P<group>\S+) are (?P<names>.+)",
        "cores",
        "{router}, the bootstrap router, finds that all members are ready for {names} to serve {group}.",
        "{router} {names}",
    ),
    Wording(
        "source_tree",
        r"sources here move .+",
        "source_moves",
        "{router} moves its sources to a new tree, along the shortest paths.",
        "{router}",
    ),
    Wording(
        "forwarder",
        r"this router is the forwarder on (?P<port>\S+): (?P<why>.+)",
        "serves",
        "{router} becomes the forwarder for the hosts on {port}: {why}.",
        "{port}",
    ),
    Wording("border", r"this router (?P<news>.+)", "border", "{router} {news}.", "{router} {news}"),
    Wording("border", r"(?P<news>.*asking for .+)", "border", "{router} is {news}.", "{router} {news}"),
    Wording("daemon", r"this router (?P<news>is drained.+)", "drained", "{router} {news}.", "{router}"),
)

_ASKED = re.compile(r"issuing plan .+?: (?P<asker>.+) has a better path, or another plan")
# The log's reasons that a caption puts otherwise.
_PLAINER = {
    "it stopped hearing us": "it no longer hears this router",
    "the two trees are laid out afresh": "the blue and red trees need a new layout",
}


def _in_words(names: str) -> str:
    """The log parts names with spaces, or with commas if a name has a space."""
    names, _, more = names.rpartition(" and ") if names.endswith(" more") else (names, "", "")
    each = names.split(", " if ", " in names else " ")
    return f"{', '.join(each)} and {more}" if more else listed(each)


def narrate_event(line: LogLine, misfits: Misfits) -> Narration:
    """One that is no step has no sentence."""
    asked = _ASKED.fullmatch(line.text)
    return _narrate(line, misfits.reason(asked["asker"], line.time) if asked else "")


@lru_cache(maxsize=50_000)
def _narrate(line: LogLine, why: str) -> Narration:
    groups = () if line.text.endswith(" more") else tuple(_GROUP.findall(line.text))
    if line.kind == "command":
        return Narration(_COMMANDS.get(line.text.partition(" ")[0], ""), "command", "", groups)
    for wording in (each for each in _WORDINGS if each.kind == line.kind):
        if found := re.fullmatch(wording.pattern, line.text):
            words = {"router": line.router, **found.groupdict()}
            words["why"] = why or _PLAINER.get(words.get("why", ""), words.get("why", ""))
            words["names"] = _in_words(words.get("names", ""))
            words["cores_are"] = "cores are" if " and " in words["names"] else "only core is"
            words["tree"] = tree_title(words.get("kind", ""), words.get("root", ""))
            return Narration(wording.sentence.format_map(words), wording.act, wording.what.format_map(words), groups)
    return Narration("", groups=groups)
