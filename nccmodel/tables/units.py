"""Units as people write them beside a header or a number. They are compared, and never converted."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_CURRENCY = (
    r"[a-z]{0,2}\$|[€£¥₹₩₽₺]|euros?|dollars?|zł|kč|kr\.?"
    r"|eur|usd|gbp|chf|aud|cad|nzd|jpy|cny|inr|nok|sek|dkk|pln|czk|huf|brl|zar|krw"
)
_MEASURE = (
    r"[kmgt]wh?(?:e|el|th)?|mva|[kmgtp]j|(?:b|m|mm)cm|(?:b|t|m|mm)cf|mmbtu|therms?|[km]?bbl|[kmg]?t(?:oe)?"
    r"|tco2|tonnes?|tons?|kg|m?m3|km|h|hours?|d|days?|months?|a|y|yr|years?|units?|p\.?u\.?|ohms?|deg|rad|%"
)
_PART = re.compile(rf"(?:{_CURRENCY}|{_MEASURE})(?:\^?2)?")
_SAME = {
    **dict.fromkeys(("eur", "euro", "euros"), "€"),
    **dict.fromkeys(("usd", "dollar", "dollars"), "us$"),
    **dict.fromkeys(("a", "yr", "year", "years"), "y"),
    **dict.fromkeys(("tonne", "tonnes", "ton", "tons"), "t"),
    **dict.fromkeys(("day", "days"), "d"),
    **dict.fromkeys(("hour", "hours"), "h"),
    **{"gbp": "£", "aud": "a$", "cad": "c$", "nzd": "nz$", "jpy": "¥", "mm3": "mcm"},
    **{f"{size}w": f"{size}wh/h" for size in "kmgt"},  # so that a level in MWh fits a rate in MW
}
_BRACKETED = re.compile(r"(.*?\S)[\s_]*[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]\W*", re.DOTALL)


def _parts(unit: str) -> list[str]:
    words = re.split(r"[\s_/()]+", unicodedata.normalize("NFKC", unit).lower())
    return [word for word in words if word not in ("", "per")]


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    parts = _parts(text)
    return bool(parts) and all(map(_PART.fullmatch, parts))


def is_currency(text: str) -> bool:
    return re.fullmatch(_CURRENCY, text.lower()) is not None


def conflict(first: str, second: str) -> bool:
    """Whether two units differ in a part that both state: GWh fits GWh/d, and $ fits A$/MWh."""
    a, b = ("/".join(_SAME.get(part, part) for part in _parts(unit)).split("/") for unit in (first, second))
    return any(x != y and not ("$" in (x, y) and x[-1:] == y[-1:]) for x, y in zip(a, b))


def first_conflict(units: Sequence[str]) -> tuple[int, int] | None:
    """The positions of two units that conflict."""
    pairs = ((i, j) for j in range(len(units)) for i in range(j))
    return next(((i, j) for i, j in pairs if conflict(units[i], units[j])), None)


def split_header(header: str) -> tuple[str, str]:
    """A header's name and its unit: anything in brackets, or a known unit as in `capacity_MW`."""
    if match := _BRACKETED.fullmatch(header):
        return match[1], "" if match[2] == "-" else match[2]
    for gap in re.finditer(r"[\s_,/]+(?:in[\s_]+)?", header):
        if gap.start() > 1 and is_unit(header[gap.end() :]):
            return header[: gap.start()], header[gap.end() :]
    return header, ""
