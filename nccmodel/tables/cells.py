"""Single cells as people type them: names, numbers and switches."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.tables.units import is_currency, is_unit

USE_PERIODS = "what changes over time goes in the periods table, in columns named table.row.column"
_INFINITE = ("inf", "infinity", "infinite", "unlimited", "\u221e")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?")
_ONE_MARK = re.compile(r"[+-]?\d*([.,])\d+(e[+-]?\d+)?", re.IGNORECASE)
_DRESSED = re.compile(
    r"([+-]?) ?([^\d.,+-]*?) ?([+-]?[.,]?\d(?:[\d., '\u2019]*\d)?(?:e[+-]?\d+)?) ?(.*)", re.I
)
_TYPOGRAPHY = {
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # full-width forms
    **dict.fromkeys((0x2212, 0x2013), "-"),
    **dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF)),  # marks without width
}
_SWITCHES = {
    **dict.fromkeys(("true", "yes", "y", "on", "1", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "n", "off", "0", "falsch", "faux"), False),
}


class Percent(float):
    """A fraction that a workbook shows as a percentage: 0.6, seen as 60%."""


class Broken(str):
    """Stands in a cell that has no usable value, and says why."""


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (pd.api.types.is_scalar(cell) and bool(pd.isna(cell)))


def is_number(cell: Any) -> bool:
    """Python counts True as a number, and NumPy counts a time span as an integer."""
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64)


def holds_several_numbers(cell: Any) -> bool:
    """As when a time series, or a dictionary of weights, is passed in the place of one value."""
    if isinstance(cell, Mapping):
        return any(map(looks_numeric, cell.values()))
    if isinstance(cell, list | tuple):
        return any(map(looks_numeric, cell))
    return isinstance(cell, pd.Series | np.ndarray) and cell.ndim > 0 and cell.dtype.kind in "fiu"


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


def digits_and_unit(text: str) -> tuple[str, str]:
    """'-€9.00' is -9.00 in €, and so is the accountant's '(9.00 €)'. Other text comes back whole."""
    text = " ".join((text if text.isascii() else text.translate(_TYPOGRAPHY)).split())
    bracketed = re.fullmatch(r"([^\d(]*)\(([^+-]+)\)", text)
    match = _DRESSED.fullmatch(f"-{bracketed[1]}{bracketed[2]}" if bracketed else text)
    if match:
        sign, before, digits, after = match.groups()
        unit = before + after
        if not unit or ((is_currency(before) if before else True) and is_unit(unit)):
            return sign + digits.lower(), unit
    return text.lower(), ""


def decimal_mark_shown(text: str) -> str | None:
    """The decimal mark that this text proves: 0,5 proves a comma, and 1,234 proves nothing."""
    digits = digits_and_unit(text)[0]
    match = _ONE_MARK.fullmatch(digits)
    return match[1] if match and not _COULD_BE_THOUSANDS.fullmatch(digits) else None


def thousands_mark_shown(digits: str) -> str | None:
    """The separator of thousands that these digits prove, as 1,234,567 and 1,234.5 do."""
    match = _GROUPED.fullmatch(digits)
    return match[2] if match and not _COULD_BE_THOUSANDS.fullmatch(digits) else None


def doubtful_mark(digits: str) -> str | None:
    """The mark in 1,234 or 1.234, which may separate thousands or decimals."""
    match = _COULD_BE_THOUSANDS.fullmatch(digits)
    return match[1] if match else None


def from_percent(value: float) -> float:
    return float(Decimal(repr(value)).scaleb(-2))  # 0.07 exactly, which 7 * 0.01 is not


def as_number(cell: Any, decimal_mark: str | None = ".", thousands_mark: str | None = None) -> float:
    """A number, or NaN for a blank. ValueError says why it is neither. A mark of None is unknown."""
    if is_blank(cell):
        return math.nan
    if is_number(cell):
        return float(cell)
    if isinstance(cell, datetime.time | datetime.timedelta | np.timedelta64):
        raise ValueError(f"{cell} is a time; enter a plain number, such as 0.5 for half an hour")
    if isinstance(cell, datetime.date | np.datetime64):
        raise ValueError(
            f"{cell} is a date, as a spreadsheet makes of 1-4 or 1.5; "
            "format the cell as a number and retype it"
        )
    if isinstance(cell, Broken):
        raise ValueError(cell)
    if holds_several_numbers(cell):
        raise ValueError(f"is a {type(cell).__name__}, not a number; enter a number, as {USE_PERIODS}")
    if not isinstance(cell, str):
        raise ValueError(f"{cell} is a {type(cell).__name__}, not a number; enter a number")
    digits, unit = digits_and_unit(cell)
    value = _from_digits(cell, digits, decimal_mark, thousands_mark)
    return from_percent(value) if unit == "%" else value


def _from_digits(cell: str, digits: str, decimal_mark: str | None, thousands_mark: str | None) -> float:
    if digits.lstrip("+-") in _INFINITE:
        return -math.inf if digits[0] == "-" else math.inf
    if (mark := doubtful_mark(digits)) and mark == thousands_mark:
        return float(digits.replace(mark, ""))
    if mark and mark != decimal_mark:
        whole, part = digits.split(mark)
        raise ValueError(
            f"{cell!r} is ambiguous, as {mark!r} may separate thousands or decimals; "
            f"write {whole}{part} or {whole}{decimal_mark or ','}{part}"
        )
    if _ONE_MARK.fullmatch(digits) or _PLAIN.fullmatch(digits):
        return float(digits.replace(",", "."))
    if match := _GROUPED.fullmatch(digits):
        return float(f"{match[1].replace(match[2], '')}.{match[3] or 0}")
    raise ValueError(
        f"{cell!r} is not a number; enter a plain number, or leave the cell blank for the default"
    )


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if isinstance(cell, str):
        digits = digits_and_unit(cell)[0]
        return any(form.fullmatch(digits) for form in (_PLAIN, _ONE_MARK, _GROUPED))
    return is_number(cell) and not is_blank(cell)
