"""nftables' tables, chains and sets, and the commands that change them."""

import math
import re
from collections import Counter
from functools import cache

from support.netfilter.rules import Break, Refused, Verdict, number, parse_rule, require, seconds


@cache
def _elements(text):
    """Each key with its value, or with None if it is not of a map."""
    elements = {}
    for element in text.strip("{ }").split(","):
        key, _, value = element.partition(" : ")
        parts = tuple(map(number, key.split(" . ")))
        elements[parts if parts[1:] else parts[0]] = number(value) if value else None
    return elements


class Set:
    def __init__(self, kernel, declaration):
        self._kernel = kernel
        options = dict(re.findall(r"([\w-]+) (?:= )?([^;]+);", declaration))
        self.size = int(options.get("size", 0)) or math.inf
        self._timeout = seconds(options["timeout"]) if "timeout" in options else math.inf
        self.swept_every = seconds(options.get("gc-interval", "1s"))
        self._key_parts = (options.get("type") or options["typeof"]).count(" . ") + 1
        self._elements = {}
        self._values = _elements(options["elements"]) if "elements" in options else {}
        require(len(self._values) <= self.size, Refused("more elements than its size"))
        if re.match(r"@nh,\d+,8 : @nh,\d+,8", options.get("typeof", "")):
            require({*self._values, *self._values.values()} <= {*range(256)}, Refused("more than a byte"))

    @property
    def elements(self):
        self._elements = {key: each for key, each in self._elements.items() if each["ends"] > self._kernel.now}
        return self._elements

    def add(self, key, timeout=None, renew=False):
        require(self._key_parts == (len(key) if isinstance(key, tuple) else 1), Refused(f"{key} is of another type"))
        if renew or key not in self.elements:
            require(key in self.elements or len(self.elements) < self.size)
            self._elements.setdefault(key, Counter())["ends"] = self._kernel.now + (timeout or self._timeout)
        return self._elements[key]

    def discard(self, key):
        self._elements.pop(key, None)

    def look_up(self, key):
        require(key in self._values, Break)
        return self._values[key]


class Table:
    def __init__(self, kernel):
        self.kernel = kernel
        # Each rule comes with its state.
        self.chains = {}
        self.sets = {}
        self.counters = Counter()
        # By chain: the hook, and the name of its device if it has one.
        self.hooks = {}

    def command(self, verb, kind, name, rest):
        match verb, kind:
            case "add", "chain":
                self.chains.setdefault(name, [])
                if rest:
                    hook = re.fullmatch(r'\{ type filter hook (\w+)(?: device "(.+)")? priority (-?\d+); \}', rest)
                    self.hooks[name] = hook.groups()
            case "flush", "chain":
                self._named("chain", name).clear()
            case "add", "rule":
                rule = parse_rule(rest)
                for reference in rule.references:
                    self._named(*reference)
                self._named("chain", name).append((rule, {}))
            case "add", "counter":
                self.counters[name] += 0
            case "add", "set" | "map":
                self.sets.setdefault(name, Set(self.kernel, rest))
            case "add", "element":
                for key, value in _elements(rest).items():
                    if value is None:
                        self._named("set", name).add(key)
                    else:
                        require(self._named("set", name).look_up(key) == value, Refused(f"{key} has another value"))
            case "delete", "element":
                for key in _elements(rest):
                    require(self._named("set", name).elements.pop(key, None), Refused(f"{key} is not in {name}"))
            case "delete", "chain" | "set" | "counter":
                self._delete(kind, name)
            case _:
                raise Refused(f"{verb} {kind}")

    def accepts(self, packet, hook, device=None):
        chains = [name for name, where in self.hooks.items() if where[:2] == (hook, device)]
        return all(self._run(name, packet) != Verdict("drop") for name in chains)

    def _of_kind(self, kind):
        return {"chain": self.chains, "set": self.sets, "counter": self.counters}[kind]

    def _named(self, kind, name):
        require(name in self._of_kind(kind), Refused(f"there is no {kind} {name}"))
        return self._of_kind(kind)[name]

    def _delete(self, kind, name):
        doomed = self._named(kind, name)
        is_used = any((kind, name) in rule.references for rules in self.chains.values() for rule, _ in rules)
        require(not is_used and (kind != "chain" or not doomed), Refused(f"{kind} {name} is busy"))
        del self._of_kind(kind)[name]
        self.hooks.pop(name, None)

    def _run(self, chain, packet):
        """None if the packet comes back from the chain."""
        for rule, state in self.chains[chain]:
            match rule.run(self, packet, state):
                case Verdict("goto", onward):
                    return self._run(onward, packet)
                case Verdict("jump", onward):
                    if verdict := self._run(onward, packet):
                        return verdict
                case Verdict("return"):
                    break
                case Verdict() as verdict:
                    return verdict
        return None
