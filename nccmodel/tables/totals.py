"""Rows that sum up the rows above them, and would otherwise enter the game as one more firm or market."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from nccmodel.maths.functions import Array

_TOTAL_WORD = re.compile(
    r"(grand |sub-?)?(totals?|sum)|total (general|général|geral)|totale|totaal|totalt|summe"
    r"|gesamt(summe|ergebnis)?|insgesamt|somme|somma|soma|som|suma|summa|i alt|yhteensä|razem|ogółem"
    r"|celkem|összesen|toplam|σύνολο|итого|всего|разом|合计|合計|总计|總計|합계|المجموع|[\u03c3∑]"
)
_ROUNDING = 0.01  # a total of rounded figures is this far from their sum at most


def is_total_word(name: object) -> bool:
    return _TOTAL_WORD.fullmatch(str(name).lower().strip(" :*")) is not None


def ends_in_its_sum(values: Array, rtol: float = 1e-5) -> bool:
    last = values[-1]
    if not np.isfinite(last) or last == 0:
        return False
    with np.errstate(all="ignore"):
        return bool(abs(np.nansum(values[:-1]) - last) <= rtol * abs(last))


def looks_like_totals(name: str, name_before: str, columns: Sequence[Array]) -> bool:
    """Whether the last row seems to be one of totals, in whatever language it is named.

    Costs of 10, 20 and 30 are common, so without a known word every number must be a sum or a mean,
    and the name must not go on from the one before, as C does from B and F3 from F2.
    """
    if is_total_word(name):
        return any(ends_in_its_sum(values, _ROUNDING) for values in columns)
    if re.sub(r"\d+|\b\w\b", "", name) == re.sub(r"\d+|\b\w\b", "", name_before):
        return False
    filled = [values for values in columns if not np.isnan(values[-1]) and values[-1] != 0]
    sums = [ends_in_its_sum(values) and np.count_nonzero(values[:-1] > 0) > 1 for values in filled]
    return any(sums) and all(is_sum or _ends_in_its_mean(values) for is_sum, values in zip(sums, filled))


def _ends_in_its_mean(values: Array) -> bool:
    above = values[:-1][np.isfinite(values[:-1])]
    return bool(above.size) and bool(np.isclose(above.mean(), values[-1], _ROUNDING))


def totals_note(place: str, name: str) -> str:
    return (
        f"{place}: the last row, {name!r}, is the sum of the rows above. It was used like any other; "
        "delete it if it is a row of totals."
    )
