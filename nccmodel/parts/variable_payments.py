"""The payments that follow from what any part declares of its variables and rows.

Whoever chooses a variable bears its cost, pays its row's `tax` to the state, and pays the duals of the
charged rows that it enters. The operator's own variables earn those duals as rent. Where a row has a
`rent_to`, that firm stands in the operator's place.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import (
    CHARGE,
    COST,
    EXCHANGE,
    FIRMS,
    FRINGES,
    OPERATOR,
    OUTSIDE,
    RENT,
    STATE,
    TAX,
    Party,
    Payment,
)
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.problem.layout import NOBODY, Variables
from nccmodel.problem.problem import Problem
from nccmodel.tables.schema import SCHEMAS

Rates = Callable[[Variables], Array]  # by variable of a block: money for each unit of duration


def costs_and_taxes(accounts: Accounts) -> Iterator[Payment]:
    problem, game = accounts.problem, accounts.game
    borne = [term.borne_by for term in problem.layout.terms if term.borne_by is not None]

    def is_taxed(block: Variables) -> bool:
        return block.table is not None and game.uses(block.table, "tax")

    def taxes(block: Variables) -> Array:
        return game.numbers(str(block.table), "tax") * accounts.x[block.span]

    def real_costs(block: Variables) -> Array:
        costs = accounts.own_costs[block.span]
        return costs - taxes(block) if is_taxed(block) else costs

    for block in (block for block in problem.columns.values() if block.size and block.name != "demand"):
        if problem.costs_of(block) or any(np.isin(columns, block.positions).any() for columns in borne):
            yield from _by_choosers(problem, block, COST, Party(OUTSIDE), real_costs)
        if is_taxed(block):
            yield from _by_choosers(problem, block, TAX, _placed(STATE, block), taxes)


def charges(accounts: Accounts) -> Iterator[Payment]:
    """A fee at one node means nothing alone, so charges are pooled, and rents are drawn from the pool."""
    problem = accounts.problem
    if any(rows.is_charged for rows in problem.rows.values()):
        pays, rates = _duals(accounts, accounts.has_trait("is_charged"))
        for block in (block for block in problem.columns.values() if pays[block.span].any()):
            yield from _by_choosers(problem, block, CHARGE, Party(OPERATOR), rates, RENT)
    if problem.layout.levied_rows:
        yield from to_the_state(problem, *_duals(accounts, accounts.levied_rows))


def to_the_state(problem: Problem, pays: Array, rates: Rates) -> Iterator[Payment]:
    """From whoever chooses the variables that the mask `pays` marks."""
    for block in (block for block in problem.columns.values() if pays[block.span].any()):
        yield from _by_choosers(problem, block, TAX, _placed(STATE, block), rates)


def _duals(accounts: Accounts, rows: Array) -> tuple[Array, Rates]:
    """For a mask of rows: which variables enter them, and the worth of those entries at the rows' duals."""
    problem = accounts.problem
    paid = cache(lambda: problem.charges(np.where(rows, accounts.paid_prices, 0.0)) * accounts.x)
    pays = problem.transpose_magnitudes @ (1.0 * rows) > 0
    pays[problem.slacks[0]] = False
    return pays, lambda block: paid()[block.span]


def _placed(account: str, block: Variables) -> Party:
    return Party(account, *block.index[-1])


def _by_choosers(
    problem: Problem, block: Variables, kind: str, payee: Party, rates: Rates, operators_kind: str = ""
) -> Iterator[Payment]:
    """`operators_kind` is the kind of the payment for variables that no firm chooses, if that differs."""
    money, is_once = partial(_money, problem, block, rates), block.period is not None
    payment = Payment(kind, _placed(OPERATOR, block), payee, money, is_once)
    if block.firm is not None and block.firm.min() != NOBODY:
        yield replace(payment, payer=Party(FIRMS, "firms", block.firm))
    elif block.is_traded or block.table == "fringes":
        yield replace(payment, payer=_placed(EXCHANGE if block.is_traded else FRINGES, block))
    else:
        chooser = np.full(block.size, NOBODY) if block.firm is None else block.firm
        holder = np.where(chooser == NOBODY, _rent_holders(problem.game, *block.index[-1]), NOBODY)
        for firm, its_kind in ((chooser, kind), (holder, operators_kind or kind)):
            if (own := np.flatnonzero(firm != NOBODY)).size:
                yield replace(payment.take(own), kind=its_kind, payer=Party(FIRMS, "firms", firm[own]))
        if (rest := np.flatnonzero((chooser == NOBODY) & (holder == NOBODY))).size:
            yield replace(payment.take(rest), kind=operators_kind or kind)


def _money(problem: Problem, block: Variables, rates: Rates) -> Array:
    game, amounts = problem.game, rates(block)
    if not game.has_periods:
        return amounts
    if block.period is not None:
        return amounts * problem.weight[block.span]
    return amounts if block.is_stock else amounts * game.periods.duration[block.periods(game)]


def _rent_holders(game: Game, table: str, rows: Array) -> Array:
    """By position: the firm in its `rent_to`, or for an expansion in that of what it enlarges, or NOBODY."""
    if len(named := game.at(table, "rent_to")):
        return named[rows]
    holder = np.full(len(rows), NOBODY)
    for column, assets in SCHEMAS[table].refers.items() if table == "expansions" else ():
        asset = game.at(table, column)[rows]
        holder[asset >= 0] = _rent_holders(game, assets, asset[asset >= 0])
    return holder
