"""Names and numbers as people type them. Blocks, functions and commands read them here."""

import difflib
import re
import unicodedata
from collections.abc import Collection

_DASHES = dict.fromkeys(map(ord, "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}"), "-")
_OTHER_NAMES = {"qam16": "16qam", "qam64": "64qam", "4qam": "qpsk", "nonlos": "nlos"}


def plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_DASHES).strip().casefold()


def _key(text: str) -> str:
    letters = re.sub(r"[\s_.-]", "", plain(text)).replace("\N{GREEK SMALL LETTER ALPHA}", "alpha")
    return _OTHER_NAMES.get(letters, letters)


def name(value: object, options: Collection[str]) -> str | None:
    """The option that `value` spells, in any case and with any dashes, dots or spaces."""
    if not isinstance(value, str):
        return None
    return value if value in options else {_key(each): each for each in options}.get(_key(value))


def suggestion(value: object, options: Collection[str]) -> str:
    """The end of an error message, where `value` is a near miss."""
    keys = {_key(each): each for each in options}
    close = difflib.get_close_matches(_key(str(value)[:100]), keys, n=1, cutoff=0.7)
    return f": did you mean {keys[close[0]]!r}?" if close else ""


def number(value: object, unit: str = "") -> object:
    """Text such as "1e3" as its number, with an optional `unit`. All else comes back as it is."""
    if not isinstance(value, str):
        return value
    text = plain(value).removesuffix(unit).replace("\N{INFINITY}", "inf")
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return value


def fraction(value: object) -> object:
    """Text such as "3/4" as its number. All else comes back as it is."""
    between = r"(\d{1,9})\s*[/\N{FRACTION SLASH}]\s*([1-9]\d{0,8})"
    match = re.fullmatch(between, plain(value)) if isinstance(value, str) else None
    return int(match[1]) / int(match[2]) if match else value


def pair(value: object) -> object:
    """Text such as "2x4" or "(2, 4)" as two whole numbers. All else comes back as it is."""
    between = r"\(?\s*(\d{1,18})\s*[x\N{MULTIPLICATION SIGN}*:,]\s*(\d{1,18})\s*\)?"
    match = re.fullmatch(between, plain(value)) if isinstance(value, str) else None
    return (int(match[1]), int(match[2])) if match else value
