"""One nftables rule: its text becomes a list of statements, each a function of the table and the packet."""

import operator
import re
import zlib
from collections import deque
from functools import cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from support.netfilter.packets import ARP, ICMP6, IGMP, IP, IP6, UDP

_CONSTANTS = {"ip": IP, "ip6": IP6, "arp": ARP, "igmp": IGMP, "ipv6-icmp": ICMP6, "lo": 1}
_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SECONDS = {"ms": 0.001, "s": 1, "second": 1, "h": 3600, "hour": 3600}
# Offsets and widths, in bits.
_HEADERS = {
    "ip": {"length": (16, 16), "id": (32, 16), "frag-off": (48, 16), "ttl": (64, 8), "protocol": (72, 8)}
    | {"saddr": (96, 32), "daddr": (128, 32), "dscp": (8, 6)},
    "ip6": {"dscp": (4, 6), "length": (32, 16), "hoplimit": (56, 8), "saddr": (64, 128), "daddr": (192, 128)},
}


class Refused(Exception):
    """nft would not take it."""


class Break(Exception):
    """The rule ends here, and the next one follows."""


class Verdict(NamedTuple):
    kind: str
    chain: str | None = None


def require(condition, failure=Break):
    if not condition:
        raise failure


def number(word):
    if word in _CONSTANTS:
        return _CONSTANTS[word]
    if word.startswith('"'):
        return int(word.strip('"'))
    return int(ip_address(word)) if re.search("[.:]", word) else int(word, 0)


def seconds(word):
    amount, unit = re.fullmatch(r"(\d+)(\w+)", word).groups()
    return int(amount) * _SECONDS[unit]


class Limit:
    def __init__(self, rate, burst):
        self._rate, self._burst = rate, burst
        self._tokens, self._at = burst, 0

    def allows(self, now):
        self._tokens, self._at = min(self._burst, self._tokens + (now - self._at) * self._rate), now
        allowed = self._tokens >= 1
        self._tokens -= allowed
        return allowed


class _Payload(NamedTuple):
    base: str
    offset: int
    bits: int
    # What nft tests first, for a field that is given by name.
    ethertype: int | None = None
    protocol: int | None = None

    def _bytes(self, packet):
        """Those that hold it, and how many bits follow it in the last."""
        require(self.ethertype in (None, packet.ethertype))
        require(self.protocol is None or self.protocol == packet.transport[0])
        start = 0 if self.base == "@ll" else packet.network_offset if self.base == "@nh" else packet.transport[1]
        end = self.offset + self.bits
        where = slice(start + self.offset // 8, start + (end + 7) // 8)
        require(where.stop <= len(packet.data))
        return where, -end % 8

    def read(self, table, packet):
        where, spare = self._bytes(packet)
        return (int.from_bytes(packet.data[where]) >> spare) % 2**self.bits

    def write(self, table, packet, value):
        is_flags = self.ethertype == IP and self.offset == _HEADERS["ip"]["frag-off"][0]
        require(table.kernel.lets_rules_clear_df or not is_flags)
        where, spare = self._bytes(packet)
        around = int.from_bytes(packet.data[where]) & ~(2**self.bits - 1 << spare)
        packet.data[where] = (around | value << spare).to_bytes(where.stop - where.start)
        if self.ethertype == IP:
            packet.mend_checksum()


class _Meta(NamedTuple):
    key: str
    bits: int = 32

    def read(self, table, packet):
        if self.key == "l4proto":
            return packet.transport[0]
        return getattr(packet, "ethertype" if self.key == "protocol" else self.key)

    def write(self, table, packet, value):
        packet.mark = value


class _Computed(NamedTuple):
    read: object
    bits: int = 0


class Rule:
    def __init__(self, text):
        self._words = deque(re.findall(r"@(?:ll|nh|th),\d+,\d+|[{},]|[^\s{},]+", text))
        # The kind and name of all that it refers to.
        self.references = set()
        self._statements = []
        while self._words:
            self._statements.append(self._statement())

    def run(self, table, packet, state):
        """`state` is for its limit and its counter of numbers, which begin anew whenever it is added."""
        table.rule_state = state
        try:
            return next(filter(None, (statement(table, packet) for statement in self._statements)), None)
        except Break:
            return None

    def _next(self, *expected):
        word = self._words.popleft()
        require(not expected or word in expected, Refused(f"{word!r} in place of {expected}"))
        return word

    def _accept(self, *words):
        return self._next() if self._words and self._words[0] in words else None

    def _name(self, kind):
        name = self._next().removeprefix("@")
        self.references.add((kind, name))
        return name

    def _list(self, item):
        """What follows an opening brace."""
        items = [item()]
        while self._next(",", "}") == ",":
            items.append(item())
        return items

    def _statement(self):
        match self._words[0]:
            case "accept" | "drop" | "return" | "goto" | "jump":
                verdict = self._verdict()
                require(not self._words, Refused("a statement after a verdict"))
                return lambda table, packet: verdict
            case "counter":
                self._next(), self._next("name")
                name = self._name("counter")
                return lambda table, packet: table.counters.update([name])
            case "limit":
                limit = self._limit()
                return lambda table, _: require(table.rule_state.setdefault("limit", limit()).allows(table.kernel.now))
            case "dup" | "fwd":
                return self._send()
            case "add" | "update":
                return self._add_to_set()
            case "delete":
                _, name, _, key, _ = (
                    self._next(),
                    self._name("set"),
                    self._next("{"),
                    self._expression(),
                    self._next("}"),
                )
                return lambda table, packet: table.sets[name].discard(key.read(table, packet))
        left = self._expression()
        if self._accept("set"):
            right = self._expression(left.bits)
            return lambda table, packet: left.write(table, packet, right.read(table, packet))
        if self._accept("vmap"):
            self._next("{")
            pairs = self._list(lambda: (self._constant(self._next().removesuffix(":"), left.bits), self._verdict()))
            verdicts = dict(pairs)
            require(len(verdicts) == len(pairs), Refused("a key is there twice"))
            return lambda table, packet: verdicts.get(left.read(table, packet))
        test = self._test(left.bits)
        return lambda table, packet: require(test(table, left.read(table, packet)))

    def _verdict(self):
        kind = self._next()
        return Verdict(kind, self._name("chain") if kind in ("goto", "jump") else None)

    def _limit(self):
        _, _, rate, _, burst, _ = (self._next() for _ in range(6))
        amount, unit = rate.split("/")
        return lambda: Limit(int(amount) / _SECONDS[unit], int(burst))

    def _send(self):
        verb, _, target = self._next(), self._next("to"), self._next()
        if self._accept("device"):
            ifindex = number(self._next())
            return lambda table, packet: table.kernel.send_by_ip(packet.as_duplicated(), target, ifindex)

        def send(table, packet):
            table.kernel.transmit(packet.copy(), number(target))
            return Verdict("drop") if verb == "fwd" else None

        return send

    def _add_to_set(self):
        verb, name, _, key = self._next(), self._name("set"), self._next("{"), self._expression()
        timeout = seconds(self._next()) if self._accept("timeout") else None
        limit = self._limit() if self._words[0] == "limit" else None
        self._accept("counter"), self._next("}")

        def add(table, packet):
            element = table.sets[name].add(key.read(table, packet), timeout, renew=verb == "update")
            element["packets"] += 1
            require(not limit or element.setdefault("limit", limit()).allows(table.kernel.now))

        return add

    def _test(self, bits):
        relation = self._accept("==", "!=", *_RELATIONS)
        if relation in _RELATIONS:
            bound = self._constant(self._next(), bits)
            return lambda table, value: _RELATIONS[relation](value, bound)
        holds = self._values(bits)
        return lambda table, value: holds(table, value) != (relation == "!=")

    def _values(self, bits):
        if self._words[0].startswith("@"):
            name = self._name("set")
            return lambda table, value: value in table.sets[name].elements
        spans = self._list(lambda: self._span(bits)) if self._accept("{") else [self._span(bits)]
        return lambda table, value: any(ends[0] <= value <= ends[-1] for ends in spans)

    def _span(self, bits):
        word = self._next()
        if "/" in word:
            ends = [int(ip_network(word)[0]), int(ip_network(word)[-1])]
        else:
            ends = [self._constant(end, bits) for end in ([word] if word in _CONSTANTS else word.split("-"))]
            require(len(ends) == 1 or ends[0] < ends[1], Refused(f"{word} is a range of no size"))
        return ends

    @staticmethod
    def _constant(word, bits):
        require(0 <= number(word) < 2**bits, Refused(f"{word} does not fit {bits} bits"))
        return number(word)

    def _expression(self, bits=0):
        """`bits` is the room that there is for a constant."""
        first = whole = self._primary(bits)
        if self._accept("&"):
            mask = self._constant(self._next(), whole.bits)
            ones = self._constant(self._next(), whole.bits) if self._accept("|") else 0
            first = _Computed(lambda table, packet: whole.read(table, packet) & mask | ones, whole.bits)
        if self._accept("map"):
            name = self._name("set")
            return _Computed(lambda table, packet: table.sets[name].look_up(first.read(table, packet)))
        parts = [first]
        while self._accept("."):
            parts.append(self._primary(0))
        return _Computed(lambda *both: tuple(part.read(*both) for part in parts)) if parts[1:] else first

    def _primary(self, bits):
        match self._next().split(","):
            case [base, offset, width]:
                require(int(offset) // 8 <= 255, Refused("older kernels keep an offset in one byte"))
                return _Payload(base, int(offset), int(width))
            case ["ip" | "ip6" as header]:
                return _Payload("@nh", *_HEADERS[header][self._next()], number(header))
            case ["udp"]:
                self._next("dport")
                return _Payload("@th", 16, 16, protocol=UDP)
            case ["meta"]:
                return _Meta(self._next("mark", "protocol", "l4proto", "iif", "oif"))
            case ["iif"]:
                return _Meta("iif")
            case ["numgen"]:
                return self._number_generator()
            case ["jhash"]:
                return self._hash()
            case [word]:
                value = self._constant(word, bits)
                return _Computed(lambda table, packet: value)

    def _hash(self):
        """Any hash will do for the kernel's."""
        fields, _, modulus = self._expression(), self._next("mod"), int(self._next())
        self._next("seed"), self._next()
        return _Computed(lambda *both: zlib.crc32(repr(fields.read(*both)).encode()) % modulus)

    def _number_generator(self):
        _, _, modulus, _, offset = (self._next() for _ in range(5))
        require(int(modulus) + int(offset) <= 2**32, Refused("numgen would overflow"))

        def generate(table, packet):
            table.rule_state["count"] = table.rule_state.get("count", -1) + 1
            return int(offset) + table.rule_state["count"] % int(modulus)

        return _Computed(generate)


parse_rule = cache(Rule)
