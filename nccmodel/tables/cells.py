"""Single cells as people type them: names, numbers and switches."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from decimal import Decimal
from typing import Any

import pandas as pd

_INFINITE = ("inf", "infinity", "infinite", "unlimited", "\u221e")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_ONE_MARK = re.compile(r"[+-]?\d*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)
_SWITCHES = {
    **dict.fromkeys(("true", "yes", "y", "on", "1", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0", "falsch", "faux"), False),
}


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (pd.api.types.is_scalar(cell) and bool(pd.isna(cell)))


def as_name(cell: Any) -> str | None:
    """Names are text: a name that a spreadsheet stored as the number 1.0 is '1'."""
    if isinstance(cell, str):
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell)).strip() or None
    if is_blank(cell):
        return None
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def as_switch(cell: Any) -> bool | None:
    return _SWITCHES.get(str(as_name(cell)).lower())


def decimal_mark_shown(text: str) -> str | None:
    """The decimal mark that this text proves: 0,5 proves a comma, and 1,234 proves nothing."""
    text = text.strip()
    match = _ONE_MARK.fullmatch(text)
    return match[1] if match and not _COULD_BE_THOUSANDS.fullmatch(text) else None


def as_number(cell: Any, decimal_mark: str | None = ".") -> float:
    """A number, or NaN for a blank. ValueError says why it is neither. A mark of None is unknown."""
    if is_blank(cell):
        return math.nan
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        return float(cell)
    if not isinstance(cell, str):
        raise ValueError(f"{cell} is a {type(cell).__name__}, not a number; enter a number")
    text = re.sub(r"\s", " ", cell.strip().lower().replace("\u2212", "-"))
    if text.lstrip("+-") in _INFINITE:
        return -math.inf if text[0] == "-" else math.inf
    if (match := _COULD_BE_THOUSANDS.fullmatch(text)) and match[1] != decimal_mark:
        whole, part = text.split(match[1])
        fraction = f"{whole}{decimal_mark or ','}{part}"
        raise ValueError(
            f"{cell!r} is ambiguous, as {match[1]!r} may separate thousands or decimals; "
            f"write {whole}{part} or {fraction}"
        )
    if _ONE_MARK.fullmatch(text):
        return float(text.replace(",", "."))
    if _PLAIN.fullmatch(text):
        return float(text)
    if match := _GROUPED.fullmatch(text):
        return float(f"{match[1].replace(match[2], '')}.{match[3] or 0}")
    raise ValueError(
        f"{cell!r} is not a number; enter a plain number, or leave the cell blank for the default"
    )
