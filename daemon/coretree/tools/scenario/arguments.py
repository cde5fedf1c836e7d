"""The words of one command, at the prompt or in a scenario. Every mistake is a ValueError."""

import re
from collections.abc import Callable
from typing import TypeVar

from coretree.inputs.words import keyword, parse_number, quoted_words, suggestion
from coretree.tools.topology.model import HostNode, Port, RouterNode, Topology
from coretree.wire.addresses import Group

DEFAULT_GROUP = "239.1.1.1"
LONGEST_TIME = 86_400

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")


def split_words(line: str) -> list[str]:
    """Spaces, semicolons and commas part words, except a comma between digits. Double quotes join them."""
    line = re.sub("[\u201c\u201d]", '"', line)
    line = re.sub(r'("[^"]*"|#.*)|(?<!\d),|,(?!\d)|;', lambda found: found[1] or " ", line)
    return quoted_words(re.sub(r"\s*=\s*", "=", line))


def seconds(text: str) -> float:
    lowered = text.lower()
    value = parse_number(lowered[:-2]) / 1000 if lowered.endswith("ms") else parse_number(lowered.removesuffix("s"))
    if not 0 <= value <= LONGEST_TIME:
        raise ValueError(f"{text!r} should be a time from 0 to {LONGEST_TIME} seconds")
    return value


class Arguments:
    def __init__(self, topology: Topology, words: list[str]) -> None:
        self.topology = topology
        self.words = [word for word in words if "=" not in word]
        pairs = (word.partition("=") for word in words if "=" in word)
        self._options = {keyword(key): value for key, _, value in pairs}
        self._asked: list[str] = []

    def parse(self, read: Callable[["Arguments"], _Value], usage: str) -> _Value:
        """`read` must use every word."""
        try:
            result = read(self)
            if self.words:
                raise ValueError(f"{self.words[0]!r} is one word too many")
            for key in self._options.keys() - self._asked:
                raise ValueError(f"unknown option {key!r}.{suggestion(key, self._asked)}")
        except ValueError as error:
            stop = "" if str(error).endswith((".", "?")) else "."
            raise ValueError(f"{error}{stop} Usage: {usage}") from None
        return result

    def option(self, key: str, convert: Callable[[str], _Value], default: _Default) -> _Value | _Default:
        self._asked.append(key)
        try:
            return convert(self._options[key]) if key in self._options else default
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None

    def take(self, what: str) -> str:
        if not self.words:
            raise ValueError(f"{what} is missing")
        return self.words.pop(0)

    def take_last_if(self, word: str) -> bool:
        found = bool(self.words) and keyword(self.words[-1]) == word
        if found:
            self.words.pop()
        return found

    def optional_group(self) -> Group | None:
        """A group may stand anywhere among the names."""
        for word in self.words:
            if re.fullmatch(r"[\d.]+\.[\d.]*\.\d*", word) and word not in self.topology.by_id:
                self.words.remove(word)
                return Group.parse_routable(word)
        return None

    def group(self) -> Group:
        return self.optional_group() or Group.parse_routable(DEFAULT_GROUP)

    def host(self) -> HostNode:
        return self.topology.host(self.take("a host"))

    def hosts(self) -> list[HostNode]:
        if len(self.words) == 1 and self.take_last_if("all"):
            return self.topology.hosts
        return [self.host() for _ in range(max(len(self.words), 1))]

    def routers(self) -> list[RouterNode]:
        return [self.topology.router(self.take("a router")) for _ in range(max(len(self.words), 1))]

    def link(self) -> list[Port]:
        """The first node's ports toward the second: all parallel links, unless `link=N` picks one."""
        ports = self.topology.ports_between(self.take("a link's first end"), self.take("a link's second end"))
        number = self.option("link", parse_number, None)
        if number is None:
            return ports
        if number not in range(1, len(ports) + 1):
            raise ValueError(f"link: there are {len(ports)} links between these two")
        return [ports[int(number) - 1]]
