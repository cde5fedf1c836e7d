"""Names and numbers as people type them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

_WORD = re.compile(r'(?:"[^"]*"|[^ \t\r\n"])+|"')
_BEFORE_HASH = re.compile(r'(?:"[^"]*"|[^"#])*')
# Of a word that is no choice: longer ones resemble none, and cost much to compare.
_LONGEST_COMPARED = 200


class Quoted(str):
    """A word that stood in quotes, and so is meant as it is written."""


def folded(name: str) -> str:
    """The form in which two spellings of a name compare equal."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@lru_cache
def keyword(word: str) -> str:
    return re.sub(r"[\s-]+", "_", folded(word))


def quoted_words(line: str, is_whole: Callable[[str], bool] = lambda word: True) -> list[str]:
    """Splits at spaces. Only double quotes join words: a name may hold an apostrophe.

    A # starts a comment at the start of a word, and within one that `is_whole` rejects.
    """
    words: list[str] = []
    for typed in _WORD.findall(line):
        if typed == '"':
            raise ValueError("a quote is not closed")
        has_comment = "#" in typed and (typed[0] == "#" or not is_whole(typed.replace('"', "")))
        kept = found[0] if has_comment and (found := _BEFORE_HASH.match(typed)) else typed
        if word := kept.replace('"', ""):
            words.append(Quoted(word) if kept[0] == '"' else word)
        if kept != typed:
            break
    return words


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[str]) -> str:
    """With commas, if spaces would not tell them apart."""
    every = list(names)
    return (", " if any(" " in name for name in every) else " ").join(every)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likeliest meaning, and the choices if they are few."""
    import difflib  # only a mistake pays for the import

    by_folded = {folded(choice): choice for choice in choices}
    close = difflib.get_close_matches(folded(word[:_LONGEST_COMPARED]), by_folded, n=1)
    hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
    return hint + (f" The choices are: {', '.join(by_folded.values())}." if 0 < len(by_folded) <= 24 else "")


def choose(word: str, choices: Iterable[str], what: str) -> str:
    """Raises ValueError unless the word is one of the choices, give or take its case."""
    listed = list(choices)
    for same in (str, folded, keyword):
        for choice in listed:
            if same(choice) == same(word):
                return choice
    raise ValueError(f"unknown {what} {word!r}.{suggestion(word, listed)}")


def parse_number(text: str) -> float:
    """Takes a decimal point or comma. Raises ValueError, also where a comma could mean either."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{text!r} is ambiguous: write {text.replace(',', '')} or {text.replace(',', '.')}")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is not a number")
    return number
