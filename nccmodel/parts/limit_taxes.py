"""What the state collects on limits: a `tax` on the weighted sum, and the shadow price where it is `charged`.

    the tax on one more unit = tax x the term's weight

Whoever chooses a term pays, so a tax on a link is the operator's, who passes it on. A charged limit changes
only the accounts: it is an auction of permits, or with a bound of 0 a trade in certificates.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import Payment
from nccmodel.game.game import Game
from nccmodel.game.periods import period_numbers
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.parts.limits import counted_terms, is_built, kinds_of, term_columns
from nccmodel.parts.part import Part
from nccmodel.parts.variable_payments import to_the_state
from nccmodel.problem.layout import Layout, Read
from nccmodel.problem.payoffs import TAXES, PayoffTerm
from nccmodel.problem.problem import Problem
from nccmodel.tables.cells import as_switch
from nccmodel.tables.table import Faults


class LimitTaxes(Part):
    name = TAXES

    def is_in(self, game: Game) -> bool:
        return game.count("limits") > 0 and (game.uses("limits", "tax") or game.uses("limits", "charged"))

    def check(self, game: Game, faults: Faults) -> None:
        table = game.tables["limits"]
        texts = table.labels("charged")
        unknown = np.array([*(as_switch(text) is None for text in texts.values), False])[texts.codes]
        faults.rows(table, unknown, "charged", "{value} is neither true nor false; give one of them")

    def connect(self, game: Game, layout: Layout) -> None:
        for block in layout.rows.values():
            table, limits = block.index[0]
            if table == "limits" and (charged := _is_charged(game)[limits]).any():
                layout.levied_rows.append(block.positions[charged])
        if game.uses("limits", "tax"):
            columns, rates = _rates(game, layout, layout.input)
            layout.payoff(TAXES, "-tax * term", {"term": columns}, numbers={"tax": rates}, is_concave=True)

    def profit(self, problem: Problem, x: Array) -> Iterator[PayoffTerm]:
        if problem.game.uses("limits", "tax"):
            columns, rates = _rates(problem.game, problem.layout, problem.game.numbers)
            yield PayoffTerm.of(TAXES, "-tax * term", {"term": columns}, numbers={"tax": rates})

    def may_reward_sales(self, game: Game) -> bool:
        return bool((game.numbers("limits", "tax") < 0).any())

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        """Shadow prices are paid with those of all other rows."""
        if accounts.game.uses("limits", "tax"):
            x, (columns, rates) = (
                accounts.x,
                _rates(accounts.game, accounts.problem.layout, accounts.game.numbers),
            )
            paid = sum_by(columns, rates * x[columns], len(x))
            pays = np.bincount(columns, minlength=len(x)) > 0
            yield from to_the_state(accounts.problem, pays, lambda block: paid[block.span])

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game = accounts.game
        limits = game.timed["limits"]
        binds = (limits.given("bound") | limits.given("minimum")).reshape(game.periods.count, -1).any(axis=0)
        if (idle := _is_charged(game)[: len(binds)] & ~binds).any():
            yield (
                f"Not used: that the limit {game.names['limits'][idle][0]!r} is charged, as it has no bound "
                "and so no shadow price."
            )


def _is_charged(game: Game) -> Array:
    texts = game.timed["limits"].labels("charged")
    return np.array([*(bool(as_switch(text)) for text in texts.values), False])[texts.codes]


def _rates(game: Game, layout: Layout, read: Read) -> tuple[Array, Any]:
    """The variables that the terms weigh, and the tax on one more unit of each."""
    limit = game.at("limit_terms", "limit")
    kind, columns = kinds_of(game)[limit], term_columns(game, layout.columns)
    terms = np.flatnonzero(
        np.where(kind == "limits", counted_terms(game, "limits"), counted_terms(game, "horizon_limits"))
    )
    rates = read("limits", "tax")[limit[terms]] * read("limit_terms", "weight")[terms]
    if game.has_periods and (built := is_built(game)[terms]).any():
        # What is built is taxed as the limit counts it, but its costs have the weight of its own period.
        periods, period = (
            period_numbers(lambda name: read("periods", name)),
            game.period_of("limit_terms", terms),
        )
        weight = periods["weight"]
        decided = game.at("expansions", "period")[game.at("limit_terms", "expansion")[terms]]
        own = np.where(decided >= 0, weight[decided], 1.0)
        counted = np.where(kind[terms] == "limits", (weight * periods["duration"])[period], 1.0)
        rates = np.where(built & (kind[terms] != "branch_limits"), rates * counted / own, rates)
    return columns[terms], rates
