"""A column of numbers as people type it. Its cells together settle what one alone leaves in doubt."""

from __future__ import annotations

import contextlib
import itertools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.functions import Array
from nccmodel.tables.cells import (
    Percent,
    as_number,
    decimal_mark_shown,
    digits_and_unit,
    doubtful_mark,
    from_percent,
    is_blank,
    looks_numeric,
    thousands_mark_shown,
)
from nccmodel.tables.units import conflict

# Under a header in %, 0.6 can hardly mean 0.6% in the first of these, and can well in the second.
_LARGE_SHARES = ("conduct", "elasticity", "weight", "availability", "efficiency", "probability", "discount")
_SMALL_SHARES = ("loss", "decay", "share", "ad_valorem")
_PERCENT = re.compile("%|per ?cent|pct|prozent", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


@dataclass
class Numbers:
    values: Array  # NaN where a cell is blank or unreadable
    unit: str = ""
    reasons: dict[int, str] = field(default_factory=dict)  # why a cell is unreadable, by row
    doubts: list[str] = field(default_factory=list)  # each goes on from the column's name


def distinct_cells(cells: pd.Series) -> tuple[Array, list[Any]]:
    """Codes and values as from `factorize`, which alone would take True for 1 and 60% for 0.6."""
    try:
        codes, distinct = pd.factorize(cells if cells.dtype == "category" else np.asarray(cells))
    except TypeError:
        return np.arange(len(cells)), cells.tolist()
    values = (pd.Index(distinct) if distinct.dtype.kind in "mM" else distinct).tolist()  # not nanoseconds
    kind = pd.api.types.infer_dtype
    if cells.dtype == object and kind(distinct) != "string" and kind(cells) != "integer":
        kinds = pd.factorize(np.fromiter(map(type, cells.tolist()), object))[0]
        _, first, split = np.unique(codes * (kinds.max(initial=0) + 1) + kinds, True, True)
        return split, cells.iloc[first].tolist()
    return codes, values


def by_row(reasons: dict[int, str], codes: Array) -> dict[int, str]:
    rows = np.flatnonzero(np.isin(codes, list(reasons))).tolist() if reasons else []
    return {row: reasons[codes[row]] for row in rows}


def read_numbers(cells: pd.Series, column: str, mark: str | None = ".", unit: str = "") -> Numbers:
    """`mark` is the file's decimal mark, if known, and `unit` is the header's."""
    if unit != "%" and _PERCENT.search(unit) and " or " not in unit:
        found = read_numbers(cells, column, mark, "%")
        if not _PERCENT.fullmatch(unit):
            found.doubts.append(f"is marked {unit!r}, and was read as a plain percentage.")
        return found
    if unit != "%" and (plain := _plain_numbers(cells, mark)) is not None:
        return Numbers(plain, unit)
    codes, distinct = distinct_cells(cells)
    typed = [digits_and_unit(cell) if isinstance(cell, str) else ("", "") for cell in distinct]
    found = Numbers(np.full(len(distinct) + 1, np.nan), unit)
    mark, thousands = _marks([digits for digits, _ in typed], mark, found.doubts)
    reasons = {}
    for code, (cell, (_, own_unit)) in enumerate(zip(distinct, typed)):
        try:
            value = as_number(cell, mark, thousands)
            if not np.isnan(value):
                _check_unit(cell, own_unit, column, found)
            found.values[code] = value
        except ValueError as error:
            reasons[code] = str(error)
    if unit == "%":
        bare = [k for k, cell in enumerate(distinct) if not (typed[k][1] or isinstance(cell, Percent))]
        found.values[bare] = _as_shares(found.values[bare], column, found.doubts)
    found.values = found.values[codes]
    found.reasons = by_row(reasons, codes)
    return found


def _plain_numbers(cells: pd.Series, mark: str | None) -> Array | None:
    """The whole column at once, if no cell needs thought."""
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float, copy=True, na_value=np.nan)
    kind = pd.api.types.infer_dtype(cells)
    with contextlib.suppress(TypeError, ValueError):
        if kind in ("floating", "integer", "mixed-integer-float"):
            return np.array(cells.tolist(), float)
        if kind == "string":
            text = ";".join(cells.fillna("").tolist())
            if re.fullmatch(f"[0-9eE;+{mark or ''}-]*", text) and text.count(";") == len(cells) - 1:
                return np.array([float(cell or "nan") for cell in text.replace(",", ".").split(";")])
    return None


def _marks(column: list[str], mark: str | None, doubts: list[str]) -> tuple[str | None, str | None]:
    """The column's marks for decimals and for thousands, where it has a number such as 1,234."""
    doubtful = [digits for digits in column if doubtful_mark(digits)]
    if not doubtful:
        return mark, None
    decimals = set(map(decimal_mark_shown, column))
    proved = {*map(thousands_mark_shown, column)} & _OTHER_MARK.keys()
    if len(proved) == 1 and not proved & decimals:
        return _OTHER_MARK[thousands := str(proved.pop())], thousands
    if mark is not None and mark in decimals and _OTHER_MARK[mark] not in decimals:
        return mark, _OTHER_MARK[mark]
    # A column that kept three decimals in 1,200 would have kept them in 950 as well.
    padded = next((digits for digits in doubtful if digits.endswith("0")), None)
    whole = [digits for digits in column if re.fullmatch(r"-?[1-9]\d+", digits)]
    if padded and whole and all(abs(int(digits)) < 1000 for digits in whole) and decimals == {None}:
        thousands = str(doubtful_mark(padded))
        if mark == _OTHER_MARK[thousands]:
            doubts.append(
                f"has {padded} beside {whole[0]}, so {thousands!r} was taken to separate thousands."
            )
            return mark, thousands
        if mark == thousands == ",":
            number = as_number(padded, mark)
            doubts.append(f"has {padded}, which was read as {number:g}; for thousands, leave out the comma.")
    return mark, None


def _check_unit(cell: Any, own_unit: str, column: str, found: Numbers) -> None:
    if "%" in (own_unit, found.unit) and column not in _LARGE_SHARES + _SMALL_SHARES:
        raise ValueError(f"{cell!r} is a percentage, and {column} is no share; enter the amount itself")
    if own_unit and column in _LARGE_SHARES + _SMALL_SHARES and own_unit != "%" and column != "weight":
        raise ValueError(f"{cell!r} has a unit, and {column} has none; enter a plain number or a percentage")
    if own_unit not in ("", "%"):
        if found.unit and conflict(own_unit, found.unit):
            raise ValueError(f"{cell!r} is not in {found.unit}, as the rest of its column is; convert it")
        found.unit = found.unit or own_unit


def _as_shares(values: Array, column: str, doubts: list[str]) -> Array:
    largest = np.nanmax(np.abs(values), initial=0)
    if 0 < largest <= 1:
        as_fractions = column in _LARGE_SHARES
        doubts.append(
            f"is in %, and has no number above 1: {largest:g} was read as "
            f"{largest * (100 if as_fractions else 1):g}%. Type % in the cells to leave no doubt."
        )
        if as_fractions:
            return values
    return np.array([from_percent(value) for value in values.tolist()])


def holds_numbers(cells: pd.Series) -> bool:
    """Whether a free column is one of numbers, though some of its cells may say 'n/a'."""
    if cells.dtype.kind in "fiu":
        return bool(cells.notna().any())
    sample = first_filled(cells)
    return bool(sample) and 3 * sum(map(looks_numeric, sample)) >= len(sample)


def first_filled(cells: pd.Series, count: int = 20) -> list[Any]:
    filled = (cell for cell in np.asarray(cells, object) if not is_blank(cell))
    return list(itertools.islice(filled, count))


def typed(cells: pd.Series, decimal_mark: str | None = ".") -> pd.Series:
    """A free column as numbers if all its cells are numbers, and otherwise as typed. 007 is no number."""
    values = [None if is_blank(cell) else cell for cell in cells.tolist()]
    texts = [cell.strip() for cell in values if isinstance(cell, str)]
    if all(re.fullmatch(r"-?((0|[1-9]\d{0,17})([.,]\d+)?(e[+-]?\d+)?|inf)", text) for text in texts):
        try:
            if values and all(
                type(cell) is int or (isinstance(cell, str) and cell.lstrip("-").isdigit()) for cell in values
            ):
                return pd.Series([int(cell) for cell in values], cells.index)  # type: ignore[arg-type]
            return pd.Series([as_number(cell, decimal_mark) for cell in values], cells.index, float)
        except ValueError:
            pass
    return pd.Series(values, cells.index, object)
