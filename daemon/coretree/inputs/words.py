"""Names and numbers as people type them."""

import math
import re
import shlex
import unicodedata
from collections.abc import Iterable


def folded(name: str) -> str:
    """The form in which two spellings of a name compare equal."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def keyword(word: str) -> str:
    return re.sub(r"[\s-]+", "_", folded(word))


def quoted_words(line: str) -> list[str]:
    """Splits at spaces, up to any #. Only double quotes join words: a name may hold an apostrophe."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.escape = True, '"', ""
    try:
        return [word for word in lexer if word]
    except ValueError:
        raise ValueError("a quote is not closed") from None


def listed(names: Iterable[str]) -> str:
    """With commas, if spaces would not tell them apart."""
    every = list(names)
    return (", " if any(" " in name for name in every) else " ").join(every)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likeliest meaning, and the choices if they are few."""
    import difflib  # only a mistake pays for the import

    by_folded = {folded(choice): choice for choice in choices}
    close = difflib.get_close_matches(folded(word), by_folded, n=1)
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
