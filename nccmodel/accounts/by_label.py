"""Quantities and accounts totalled by a column of the user's own, such as a country.

Consumers and fringes belong to their market, and profit to its firm. The state's and the operator's money
belongs to the row on which it is earned. A row without a label of its own takes that of its place: its
market, its node, or the two ends of a link if they agree.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import BENEFIT, DIVIDEND, FIRMS, GAINS, OPERATING
from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import plain_name, suggestion
from nccmodel.tables.schema import SCHEMAS

UNLABELLED = "(none)"
_CARRIERS = ("markets", "nodes", "firms")
_ROUNDING = 1e-9  # of the largest amount: what the pooled charges leave once the rents are drawn


def totals_by(accounts: Accounts, column: str, relative: bool = False) -> pd.DataFrame:
    """With `relative`, an unbounded surplus is measured from a reference quantity."""
    game, ledger = accounts.game, accounts.ledger
    labels = _Labels(game, column)

    def gains(account: str, kinds: tuple[str, ...] = OPERATING) -> Array:
        found = np.zeros(len(labels.names))
        for payment, party, sign in ledger.entries(account, kinds):
            if relative and payment.kind == BENEFIT:
                payment = replace(payment, compute=lambda: accounts.relative_benefit)
            amounts = ledger.weighted(payment)
            codes = labels.at(party.table, party.rows) if party.table else np.zeros(len(amounts), int)
            found += sign * sum_by(codes, amounts, len(found))
        return found

    def amount(table: str, rates: Array) -> Array:
        rows = np.arange(game.count(table))
        time = game.periods.expected_duration[game.period_of(table, rows)]
        return sum_by(labels.at(table, rows), rates * time, len(labels.names))

    money = {name: gains(account) for account, name in GAINS.items()}
    dividends = gains(FIRMS, (DIVIDEND,))
    columns = {
        "quantity": amount("markets", accounts.demand),
        "sales": amount("firms", accounts.x[accounts.problem["total"]]),
        "welfare": sum(money.values(), dividends),
        **money,
        **({"income": money["profit"] + dividends} if game.count("stakes") else {}),
    }
    table = pd.DataFrame(columns, pd.Index(labels.names, dtype=object, name=column))
    sizes = table.abs()
    is_rounding = sizes.iloc[0].max() <= _ROUNDING * sizes[sizes < np.inf].max(axis=None)
    return table.iloc[1:] if is_rounding else table.iloc[np.roll(np.arange(len(table)), -1)]


def check_label(game: Game, column: str) -> None:
    known = dict.fromkeys(header for table in _CARRIERS for header in _headers(game, table))
    if not isinstance(column, str) or _header(column, known) is None:
        raise InputError(
            f"markets, nodes and firms have no column {column!r}{suggestion(str(column), known)}; add it to "
            f"one of those tables, or use one of {', '.join(known)}"
        )


class _Labels:
    """Each row's label as a position in `names`, where 0 stands for none."""

    def __init__(self, game: Game, column: str) -> None:
        self._game, self._column, self._codes = game, column, {UNLABELLED: 0}
        check_label(game, column)
        self._of = cache(self._find)
        for table in (*_CARRIERS, *(name for name in game.names if name in SCHEMAS and name != "periods")):
            self._own(table)  # so that all names are known, and in this order

    @property
    def names(self) -> list[str]:
        return list(self._codes)

    def at(self, table: str, positions: Array) -> Array:
        codes = self._of(table) if table in self._game.tables else np.zeros(1, int)  # added to a model
        return codes[positions % len(codes)] if len(positions) else positions

    def _own(self, table: str) -> Array:
        stated = self._game.tables[table]
        if (header := _header(self._column, _headers(self._game, table))) is None:
            return np.zeros(stated.size, int)
        cells = stated.extras[header] if header in stated.extras else stated.labels(header).expand()
        names = (as_name(cell) or UNLABELLED for cell in cells)
        return np.fromiter(
            (self._codes.setdefault(name, len(self._codes)) for name in names), int, stated.size
        )

    def _find(self, table: str) -> Array:
        game = self._game
        if table == "nodes":
            return np.append(self._of("markets"), self._own("nodes"))
        codes = self._own(table)

        def of_named(column: str, among: str) -> Array:
            rows = game.at(table, column)[: len(codes)]
            return np.append(self._of(among), 0)[rows]

        refers = {c: among for c, among in SCHEMAS[table].refers.items() if c not in ("rent_to", "period")}
        if "from" in refers:
            start, end = of_named("from", "nodes"), of_named("to", "nodes")
            return np.where(codes > 0, codes, np.where(start == end, start, 0))
        for column, among in refers.items():
            if among != "firms":
                codes = np.where(codes > 0, codes, of_named(column, among))
        # A plant without a node lies where its firm does, if the column is one of places.
        if refers.keys() >= {"firm", "node"} and self._of("markets").any():
            unplaced = game.at(table, "node")[: len(codes)] < 0
            codes = np.where((codes == 0) & unplaced, of_named("firm", "firms"), codes)
        return codes


def _headers(game: Game, table: str) -> Iterator[str]:
    """The user's own columns, and the rows' names where the table is one that carries labels."""
    yield from game.tables[table].extras
    if table in _CARRIERS:
        yield SCHEMAS[table].key[0]


def _header(column: str, headers: Iterable[str]) -> str | None:
    """The one that is meant, whatever its case and spacing."""
    found = [header for header in headers if plain_name(header) == plain_name(column)]
    return column if column in found else next(iter(found), None)
