"""The linear segments that parts add to demand: buyers, and sellers whose response firms foresee."""

from __future__ import annotations

from typing import Any, NamedTuple

from nccmodel.maths.functions import Array


class Segments(NamedTuple):
    """One for each of some `rows` of a table. The numbers are inputs, and so need not be floats."""

    table: str
    rows: Array
    market: Array
    sign: float  # 1 if they buy, and -1 if they sell
    threshold: Any  # the price of the first unit
    slope: Any  # how far the price must move for one more unit, or 0
    capacity: Any
    is_demand: bool = True  # whether they shape what is consumed, or else supply it
