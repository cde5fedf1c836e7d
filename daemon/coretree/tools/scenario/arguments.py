"""The words of one command, at the prompt or in a scenario. Every mistake is a ValueError."""

import re
from collections.abc import Callable
from typing import TypeVar

from coretree.config.reader import display_name
from coretree.inputs import toml
from coretree.inputs.words import Quoted, keyword, parse_number, quoted_words, suggestion
from coretree.tools.topology.model import HostNode, Port, RouterNode, Topology
from coretree.wire.addresses import IPV4, IPV6, MULTICAST, Group, Source

DEFAULT_GROUP = "239.1.1.1"
DEFAULT_GROUPS = {IPV4: Group.parse(DEFAULT_GROUP), IPV6: Group.parse("ff05::1:1")}
_LOOKS_LIKE_ADDRESS = re.compile(r"[\d.]+\.[\d.]*\.\d*|[\da-f]*:[\da-f]*:[\w:.%/]*", re.IGNORECASE)
_SEPARATOR = re.compile(r'("[^"]*")|(?:(?<!\s)\s++)?(=)\s*|(?<!\d),|,(?!\d)|;')
_OPTION = re.compile(r"[\w-]+=")
_NEW_NAME = re.compile(r"[^\W_][\w .'-]*")
LONGEST_TIME = 86_400
SMALLEST_PAYLOAD, LARGEST_PAYLOAD = 16, 60_000

payload_size = toml.integer(SMALLEST_PAYLOAD, LARGEST_PAYLOAD)
packet_ttl = toml.integer(1, 255)

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")


def split_words(line: str, topology: Topology) -> list[str]:
    """Spaces, semicolons and commas part words, except a comma between digits. Double quotes join them."""
    line = line.replace("\u201c", '"').replace("\u201d", '"')
    line = _SEPARATOR.sub(lambda found: found[1] or found[2] or " ", line)
    return quoted_words(line, lambda word: topology.has(word) or topology.has(word.partition("=")[2]))


def seconds(text: str) -> float:
    lowered = text.lower()
    value = parse_number(lowered[:-2]) / 1000 if lowered.endswith("ms") else parse_number(lowered.removesuffix("s"))
    if not 0 <= value <= LONGEST_TIME:
        raise ValueError(f"{text!r} should be a time from 0 to {LONGEST_TIME} seconds")
    return value


class Arguments:
    def __init__(self, topology: Topology, words: list[str]) -> None:
        self.topology = topology
        self._typed = words
        self.words = [word for word in words if not self._is_option(word)]
        pairs = [word.partition("=") for word in words if self._is_option(word)]
        self._has_several_sources = sum(keyword(key) == "source" for key, _, _ in pairs) > 1
        self._options = {keyword(key): value for key, _, value in pairs}
        self._asked: list[str] = []
        self._usage = ""

    def parse(self, read: Callable[["Arguments"], _Value], usage: str) -> _Value:
        """`read` must use every word."""
        self._usage = usage
        try:
            result = read(self)
            if self.words:
                raise ValueError(f"{self.words[0]!r} is one word too many")
            for key in self._options.keys() - self._asked:
                raise ValueError(f"unknown option {key!r}.{suggestion(key, self._asked)}")
        except ValueError as error:
            stop = "" if str(error).endswith((".", "?")) else "."
            raise ValueError(f"{error}{stop} Usage: {self._usage}".rstrip()) from None
        return result

    def narrow_usage(self, usage: str) -> None:
        """For a command whose first word says which of its forms is meant."""
        self._usage = usage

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

    def take_assignments(self) -> list[str]:
        """Every word from the first KEY=VALUE on, whatever its key."""
        starts = (n for n, word in enumerate(self._typed) if "=" in word and not self.topology.has(word))
        first = next(starts, len(self._typed))
        self.words, self._options = self._typed[:first], {}
        return self._typed[first:]

    def is_keyword(self, typed: str, word: str) -> bool:
        return keyword(typed) == word and not self._is_quoted_name(typed)

    def take_last_if(self, word: str) -> bool:
        found = bool(self.words) and self.is_keyword(self.words[-1], word)
        if found:
            self.words.pop()
        return found

    def optional_group(self) -> Group | None:
        """A group may stand anywhere among the names."""
        for word in self.words:
            if self._is_address(word):
                self.words.remove(word)
                return self.topology.parse_group(word)
        return None

    def group(self) -> Group:
        return self.optional_group() or DEFAULT_GROUPS[self.topology.families[0]]

    def source(self, group: Group) -> Source | None:
        """The option that names one, by its host or by its address."""

        def convert(text: str) -> Source:
            source = Source.parse(text) if self._is_address(text) else self.topology.host(text).source_for(group)
            if source.family is not group.family or not source or MULTICAST[group.family].holds(source):
                raise ValueError(f"{text} cannot send to {group}: name a host, or give its {group.family} address")
            return source

        if self._has_several_sources:
            raise ValueError("source: name one, and repeat the command for each other")
        return self.option("source", convert, None)

    def host(self) -> HostNode:
        return self.topology.host(self.take("a host"))

    def hosts(self) -> list[HostNode]:
        if len(self.words) == 1 and self.take_last_if("all"):
            return list(self.topology.hosts)
        return [self.host() for _ in range(max(len(self.words), 1))]

    def routers(self) -> list[RouterNode]:
        return [self.topology.router(self.take("a router")) for _ in range(max(len(self.words), 1))]

    def daemons(self) -> list[RouterNode]:
        """Routers that run Coretree."""
        return [router.require_managed() for router in self.routers()]

    def routers_or_all(self) -> list[RouterNode]:
        """The same, or all of them."""
        return self.topology.managed if len(self.words) == 1 and self.take_last_if("all") else self.daemons()

    def new_name(self) -> str:
        """The last word. No later command can take it for anything else."""
        name = display_name(self.take("a name"))
        if self.words:
            raise ValueError(f"{self.words[0]!r} is one word too many: put a name that has spaces in double quotes")
        if not _NEW_NAME.fullmatch(name):
            raise ValueError(f"{name!r} cannot be a name: begin with a letter or digit, and go on with those or _-.'")
        if keyword(name) == "all" or self._is_address(name):
            raise ValueError(f"{name!r} cannot be a name: commands would take it for `all` or an address")
        return name

    def link(self) -> list[Port]:
        """The first node's ports toward the second: all parallel links, unless `link=N` picks one."""
        ports = self.topology.ports_between(self.take("a link's first end"), self.take("a link's second end"))
        number = self.option("link", parse_number, None)
        if number is None:
            return ports
        if number not in range(1, len(ports) + 1):
            raise ValueError(f"link: there are {len(ports)} links between these two")
        return [ports[int(number) - 1]]

    def _is_quoted_name(self, word: str) -> bool:
        return isinstance(word, Quoted) and self.topology.has(word)

    def _is_option(self, word: str) -> bool:
        """A spreadsheet quotes options too."""
        return bool(_OPTION.match(word)) and not self._is_quoted_name(word)

    def _is_address(self, word: str) -> bool:
        return bool(_LOOKS_LIKE_ADDRESS.fullmatch(word)) and not self.topology.has(word)
