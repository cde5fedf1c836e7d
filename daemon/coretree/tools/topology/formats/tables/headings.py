"""Tells by their headings which two columns of an edge list name a link's routers."""

import re
from itertools import permutations

from coretree.tools.topology.formats.quantities import meaning_of, squeezed

MOST_HEADINGS = 50
_THINGS = "node|router|site|city|host|device|switch|pop|location|vertex|endpoint|end|side|name|id"
_OPPOSITES = {
    "from": "to",
    **dict.fromkeys(("source", "src", "origin"), "target|dst|dest|destination"),
    "start": "end",
    "local": "remote|neighbou?r|peer",
}
_FROM, _TO = (
    re.compile(rf"({_THINGS})?({'|'.join(words)})({_THINGS}){{0,2}}") for words in (_OPPOSITES, _OPPOSITES.values())
)
# These may as well be two routers.
_FIRST = re.compile(rf"({_THINGS})[a1]|a(end|side)|u|router|node|device")
_SECOND = re.compile(rf"({_THINGS})[bz2]|[bz](end|side)|v|neighbou?r|peer")
_PLAIN = re.compile(r"from|source|src|origin|(node|router)[a1]")
_AFFIXES = {**_OPPOSITES, "a": "b|z", "1": "2", "i": "j", "hostname": "neighbou?r|peer"}
_NO_ROUTER = re.compile("port|interface|iface|intf|^(if|lat|lon)")
# By how well they go together.
_PLAIN_PAIR, _PAIR, _ODD_PAIR = range(3)

Pair = tuple[int, int]


def says_from(heading: str) -> bool:
    return bool(_FROM.fullmatch(squeezed(heading)))


def _rank(one: str, other: str) -> int | None:
    if _FROM.fullmatch(one) and _TO.fullmatch(other):
        if not any(re.fullmatch(one.replace(word, f"({_OPPOSITES[word]})"), other) for word in _OPPOSITES):
            return _ODD_PAIR
    elif not (_FIRST.fullmatch(one) and _SECOND.fullmatch(other)):
        return None
    return _PLAIN_PAIR if _PLAIN.fullmatch(one) else _PAIR


def named_pairs(headings: list[str]) -> list[Pair]:
    """Such as `from` and `to`: the plainest first, and then the nearest. Odd pairs count only if all are odd."""
    words = enumerate(map(squeezed, headings[:MOST_HEADINGS]))
    ranked = sorted(
        (rank, abs(second - first), first, second)
        for (first, one), (second, other) in permutations(words, 2)
        if (rank := _rank(one, other)) is not None
    )
    return [(first, second) for rank, _, first, second in ranked if rank != _ODD_PAIR or rank == ranked[0][0]]


def _differ_by_affix(one: str, other: str) -> bool:
    """As `src_asn` and `dst_asn` do, or `as1` and `as2`."""
    for affix, opposite in _AFFIXES.items():
        rest = one.removeprefix(affix) if one.startswith(affix) else one.removesuffix(affix)
        if rest != one and re.fullmatch(f"({opposite}){re.escape(rest)}|{re.escape(rest)}({opposite})", other):
            return not _NO_ROUTER.search(rest)
    return False


def router_pairs(headings: list[str]) -> list[Pair]:
    """The likeliest first: named pairs, or else those that differ by an affix, as two routers' names may too."""
    if named := named_pairs(headings):
        return named
    words = [(index, squeezed(word)) for index, word in enumerate(headings[:MOST_HEADINGS]) if not meaning_of(word)]
    return [(first, second) for (first, one), (second, other) in permutations(words, 2) if _differ_by_affix(one, other)]
