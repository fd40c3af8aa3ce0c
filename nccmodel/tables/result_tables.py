"""What a table of results holds. Each part of a network declares its own, in `parts`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

# A quantity is a rate, and a stock is quantity x duration.
# A limit's terms and its price are in its own units.
Unit = Literal["price", "quantity", "stock", "money", "share", "index", "own", "own_price", "name"]


@dataclass(frozen=True)
class ResultTable:
    index: tuple[str, ...]
    units: Mapping[str, Unit]  # by column
    timed: bool = True  # whether a game with periods has its rows once for each
    format: int = 1  # the first format that has it, if that came after its part's


RESULT_TABLES: dict[str, ResultTable] = {}  # filled in from the list of parts
