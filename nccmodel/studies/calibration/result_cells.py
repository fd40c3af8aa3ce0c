"""Result cells by address, such as markets.north.price@winter, and sums of them."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.parts import RESULT_TABLES
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name, suggestion

_ADD_UP = ("quantity", "stock", "money", "own")
_FACTOR = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*\*\s*"


class Term(NamedTuple):
    table: str
    column: str
    rows: Array  # in the first period, if the table has periods
    factor: float
    period: int | None


class ResultCells:
    """Finds cells in the tables of a result, and of any other with the same rows."""

    def __init__(self, result: Equilibrium) -> None:
        self.result, self.accounts = result, accounts_of(result)
        self.game = self.accounts.game
        self.names = [name for name in self.accounts.table_names if name != "periods"]
        self._rows: dict[str, dict[str, list[int]]] = {}
        self._periods = (
            {name: k for k, name in enumerate(self.game.periods.names)} if self.game.has_periods else {}
        )

    def is_timed(self, table: str) -> bool:
        return self.game.has_periods and RESULT_TABLES[table].timed

    def rows_in_a_period(self, table: str) -> int:
        return len(getattr(self.result, table)) // (self.game.periods.count if self.is_timed(table) else 1)

    def period(self, name: object) -> int:
        if not self._periods:
            raise InputError(f"the network has no periods, so there is no {name!r}; leave it out")
        text = str(as_name(name))
        if text in self._periods:
            return self._periods[text]
        first = self.game.periods.names[0]
        raise InputError(f"{text!r} is no period{suggestion(text, self._periods)}; the first is {first!r}")

    def terms(self, text: str) -> list[Term]:
        """Of a cell, or of cells joined by + and - with spaces, each perhaps with a factor."""
        start = rf"(?=(?:{_FACTOR})?(?:{'|'.join(RESULT_TABLES)})\.)"
        signs = list(re.finditer(rf"(?:^|\s+(?=[+-]\s))([+-]?)\s*{start}", text := text.strip(), re.I))
        if not signs or signs[0].start():
            return [self._term(text, 1.0)]
        terms = []
        for sign, end in zip(signs, [*(sign.start() for sign in signs[1:]), len(text)]):
            factor = float(sign[2] or 1) * (-1 if sign[1] == "-" else 1)
            terms.append(self._term(re.sub(f"^{_FACTOR}", "", text[sign.end() : end], flags=re.I), factor))
        if len({unit_of(term) for term in terms}) > 1:
            raise InputError(f"{text!r} adds cells of different units; observe them separately")
        return terms

    def _term(self, address: str, factor: float) -> Term:
        typed, _, rest = address.partition(".")
        if (table := known_name(typed, self.names)) is None or "." not in rest:
            raise InputError(
                f"{address!r} names no result{'' if table else suggestion(typed, self.names)}; write "
                f"table.row.column, such as markets.{self.game.names['markets'][0]}.price. This network's "
                f"tables are {', '.join(self.names)}"
            )
        units = RESULT_TABLES[table].units
        columns = [name for name in getattr(self.result, table).columns if units.get(name, "name") != "name"]
        period = None
        for at in (k for k, letter in enumerate(rest) if letter == "@"):
            if known_name(rest[:at].rpartition(".")[2], columns):
                rest, period = rest[:at], self.period(rest[at + 1 :])
                break
        if period is not None and not self.is_timed(table):
            raise InputError(f"{table} are for the whole horizon; leave out the @ and the period")
        row, _, typed = rest.rpartition(".")
        if (column := known_name(typed, columns)) is None:
            raise InputError(
                f"the results of {table} have no column {typed!r}{suggestion(typed, columns)}; use "
                f"{', '.join(columns)}"
            )
        rows = self._rows_named(table, row)
        if len(rows) > 1 and units[column] not in _ADD_UP:
            raise InputError(
                f"a * adds up its rows, and a sum of {column} means nothing; name each row of {address}"
            )
        return Term(table, column, np.array(rows), factor, period)

    def _rows_named(self, table: str, name: str) -> list[int]:
        if table not in self._rows:
            index: pd.Index = getattr(self.result, table).index[: self.rows_in_a_period(table)]
            found = self._rows[table] = defaultdict(list)
            for row, key in enumerate(zip(*map(index.get_level_values, RESULT_TABLES[table].index))):
                wild = {"*", "*.*", f"{key[0]}.*", f"*.{key[1]}"} if len(key) > 1 else {"*"}
                for spelling in {".".join(key), *wild}:
                    found[spelling].append(row)
        rows = self._rows[table].get(str(as_name(name)), [])
        if not rows or (len(rows) > 1 and "*" not in name):
            raise InputError(
                f"the results of {table} have {len(rows) or 'no'} rows named {name!r}"
                f"{'' if rows else suggestion(name, self._rows[table])}; rows are named by "
                f"{'.'.join(RESULT_TABLES[table].index)}"
            )
        return rows


def unit_of(term: Term) -> str:
    """Cells with the same unit are judged against the same size."""
    unit = RESULT_TABLES[term.table].units[term.column]
    return f"{term.table}.{term.column}" if unit in ("own", "own_price", "index") else unit
