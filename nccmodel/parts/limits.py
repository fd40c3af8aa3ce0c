"""Limits: bounds on a weighted sum of sales, outputs and flows, at one shadow price for all firms.

    minimum <= the sum of weight x term <= bound

With scope `horizon` the sum also runs over the periods, each counted by its weight x duration. With scope
`branch` there is a row for each path from a beginning to an end, on which periods count by repeats x
duration. What an expansion builds counts once in such a sum, and in a period's row while it serves.

The row is sum + slack = bound, or = minimum where there is no bound, so that the shadow price is negative at
a minimum.
A limit with neither side only has a tax, which is the subject of limit_taxes.py, and its slack is free.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.parts.expansions import built_variables, in_service
from nccmodel.parts.part import Part
from nccmodel.problem.layout import HORIZON, Layout, Requirement, Size, spread
from nccmodel.problem.problem import Problem
from nccmodel.problem.reach import Reach
from nccmodel.tables.result_tables import ResultTable, Unit
from nccmodel.tables.schema import MAX_ROWS, SCHEMAS, TAX, Number, Schema
from nccmodel.tables.table import Faults

_SCOPES = {"period": 2, "horizon": 2, "branch": 3}
_NOTICEABLE = 1e-6  # as a share of a limit's bound: well above what the solvers' tolerance leaves
_USE_PARTS = "give the periods probability, discount and repeats in place of weight"
_UNITS: dict[str, Unit] = {"shadow_price": "own_price", "used": "own", "slack": "own"}
# By result table: the names of the rows, of their slacks and of their multipliers.
_BLOCKS = {
    "limits": ("limit", "slack", "shadow_price"),
    "horizon_limits": ("horizon_limit", "horizon_slack", "horizon_shadow_price"),
    "branch_limits": ("branch_limit", "branch_slack", "branch_shadow_price"),
}


class Limits(Part):
    name = "limits"
    results = {
        "limits": ResultTable(("limit",), _UNITS),
        "horizon_limits": ResultTable(("limit",), _UNITS, timed=False, format=2),
        "branch_limits": ResultTable(("limit", "period"), _UNITS, timed=False, format=3),
    }

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        weighed = {part.singular: part.name for part in parts if part.weighed}
        sides = {
            "bound": Number(math.nan, remedy="give a number or remove the limit", is_param=True),
            "minimum": Number(math.nan, remedy="give a number, or leave it blank", is_param=True, format=2),
        }
        return {
            "limits": Schema(
                ("limit",),
                ("limit",),
                ("scope", "charged"),
                sides | {"tax": TAX},
                text_formats={"scope": 2, "charged": 3},
                words={"scope": _SCOPES},
                switches=("charged",),
            ),
            "limit_terms": Schema(
                ("limit", "firm", "market", *weighed),
                ("limit",),
                numbers={"weight": Number(1)},
                refers={"limit": "limits", "firm": "firms", "market": "markets", **weighed},
                text_formats=dict.fromkeys(weighed, 2) | {"plant": 1, "store": 3, "expansion": 3},
            ),
        }

    def is_in(self, game: Game) -> bool:
        return game.tables["limits"].size + game.tables["limit_terms"].size > 0

    def check(self, game: Game, faults: Faults) -> None:
        stated, limits = game.tables["limits"], game.timed["limits"]
        scope = stated.labels("scope")
        unknown = np.array([*(text.lower() not in _SCOPES for text in scope.values), False])[scope.codes]
        faults.rows(stated, unknown, "scope", "{value} is no scope; use period, horizon or branch")
        blank = ~limits.given("bound") & ~limits.given("minimum") & ~limits.given("tax")
        faults.rows(
            limits, blank, "bound", "is blank; fill it in, give a minimum or a tax, or delete the row"
        )
        crossed = limits.numbers("minimum") > limits.numbers("bound")
        faults.rows(limits, crossed, "minimum", "{value} is above the bound; lower it, or raise the bound")
        for column in ("bound", "minimum") if game.has_periods else ():
            by_period = limits.numbers(column, np.inf).reshape(game.periods.count, stated.size)
            varies = (kinds_of(game) != "limits")[: stated.size] & (by_period != by_period[0]).any(axis=0)
            message = (
                "differs between periods, but the limit is on the whole horizon; give it in limits alone"
            )
            faults.rows(stated, varies, column, message)
        unused = (
            stated.labels("limit").positions_in(game.tables["limit_terms"].labels("limit").distinct) == -2
        )
        faults.rows(
            stated, unused, "limit", "{value} has no rows in limit_terms; add some or delete the limit"
        )
        _check_terms(game, faults)
        if (on_branches := np.flatnonzero(kinds_of(game)[: stated.size] == "branch_limits")).size:
            terms = int(np.isin(game.at("limit_terms", "limit"), on_branches).sum())
            if terms * (steps := int((game.periods.depth + 1)[game.periods.is_end].sum())) > MAX_ROWS:
                size = f"{terms:,} terms x {steps:,} periods along all branches"
                faults.header(stated, "scope", f"{size} is over the limit of {MAX_ROWS:,}; use a store")

    def on_removal(self, game: Game, keep: dict[str, Array]) -> None:
        terms, limits = game.tables["limit_terms"].size, game.tables["limits"].size
        keep["limit_terms"] &= np.append(keep["edges"], True)[_term_edges(game)[:terms]]
        emptied = keep["limits"] & ~np.isin(
            np.arange(limits), game.at("limit_terms", "limit")[:terms][keep["limit_terms"]]
        )
        excludes_zero = (game.numbers("limits", "bound") < 0) | (game.numbers("limits", "minimum") > 0)
        for limit in game.names["limits"][emptied & excludes_zero.reshape(-1, limits).any(axis=0)]:
            raise InputError(f"limit {limit!r} cannot hold once all its terms are gone; remove the limit too")
        keep["limits"] &= ~emptied

    def declare(self, game: Game, layout: Layout) -> None:
        """Limits come last among the rows, in `connect`."""

    def connect(self, game: Game, layout: Layout) -> None:
        if game.count("expansions"):
            built_variables(game, layout)
        column, weight = term_columns(game, layout.columns), layout.input("limit_terms", "weight")
        for kind in self.result_names(game):
            sums = _sums(game, kind)
            rows, counted = _add_rows(game, layout, kind, sums), weight[sums.terms]
            if kind != "limits":
                period = game.period_of("limit_terms", sums.terms)
                often = layout.by_period("weight" if kind == "horizon_limits" else "repeats", period)
                time = often * layout.by_period("duration", period)
                counted = counted * np.where(is_built(game)[sums.terms], 1.0, time)
            layout.put(rows[sums.rows], column[sums.terms], counted)

    def close(self, problem: Problem, reach: Reach) -> None:
        """A bound of 0 on terms that cannot be negative leaves room for none of them."""
        game = problem.game
        limit, weight = game.at("limit_terms", "limit"), game.numbers("limit_terms", "weight")
        column, bound = term_columns(game, problem.columns), game.numbers("limits", "bound")
        can_offset = (weight < 0) | (problem.lower[column] < 0)
        forbids = (bound == 0) & (sum_by(limit, can_offset, len(bound)) == 0) & (kinds_of(game) == "limits")
        if forbids.any():
            reach.close(column[forbids[limit] & (weight > 0) & counted_terms(game, "limits")])
            slack = problem.columns["slack"]
            reach.close(slack.positions[forbids[slack.index[0][1]]])

    def may_reward_sales(self, game: Game) -> bool:
        on_links = any(
            (game.at("limit_terms", part.singular) >= 0).any() for part in game.parts if part.is_link
        )
        return bool(
            on_links
            or (game.numbers("limit_terms", "weight") < 0).any()
            or game.timed["limits"].given("minimum").any()
        )

    def result_names(self, game: Game) -> list[str]:
        kinds = kinds_of(game)
        return [kind for kind in _BLOCKS if (kinds == kind).any()]

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        problem = accounts.problem
        rows, block = problem[_BLOCKS[name][0]], problem.columns[_BLOCKS[name][1]]
        slack = accounts.x[block.span]
        room = np.minimum(slack - problem.stated_lower[block.span], problem.stated_upper[block.span] - slack)
        columns = {
            "shadow_price": accounts.lower_rents[block.span] - accounts.upper_rents[block.span] + 0.0,
            "used": problem.b[rows] - slack,
            "slack": room + 0.0,
        }
        if name != "branch_limits":
            return accounts.frame(name, block.index, columns, "limits")
        extras = accounts.game.tables["limits"].extras
        return accounts.frame(
            name, block.index, columns, {h: c[block.index[0][1]] for h, c in extras.items()}
        )

    def notes(self, accounts: Accounts) -> Iterator[str]:
        """A weighted sum is easily taken for a physical one, such as what is left in a field."""
        game, periods, count = accounts.game, accounts.game.periods, len(accounts.game.names["limits"])
        kinds, ends = kinds_of(game)[:count], np.flatnonzero(periods.is_end)
        has_weights = bool(game.tables["periods"].given("weight").any())
        if has_weights and (kinds == "branch_limits").any() and (periods.weight > 1).any():
            yield (
                f"The limit {game.names['limits'][kinds == 'branch_limits'][0]!r} counts each period once, "
                f"whatever its weight. If a weight stands for repetitions, {_USE_PARTS}."
            )
        builds = np.isin(np.arange(count), game.at("limit_terms", "limit")[is_built(game)])
        limits = np.flatnonzero((kinds == "horizon_limits") & ~builds)
        if not limits.size or (len(ends) == 1 and np.ptp(periods.weight) == 0):
            return
        terms = (
            game.numbers("limit_terms", "weight") * accounts.x[term_columns(game, accounts.problem.columns)]
        )
        rates = sum_by(game.at("limit_terms", "limit"), terms, game.count("limits")).reshape(-1, count)
        amounts = rates[:, limits] * periods.duration[:, None]
        weighted, on_branches = (
            periods.weight @ amounts,
            periods.summed_so_far(amounts * periods.repeats[:, None])[ends],
        )
        for k, limit in enumerate(limits):
            for column, sign in (("bound", 1), ("minimum", -1)):
                stated, end = game.numbers("limits", column)[limit], (sign * on_branches[:, k]).argmax()
                plain, noise = (
                    on_branches[end, k],
                    _NOTICEABLE * max(abs(stated), np.abs(amounts[:, k]).sum()),
                )
                binds = abs(weighted[k] - stated) <= noise
                if sign * (plain - stated) > noise or (binds and abs(plain - stated) > noise):
                    where = f" on the branch to {periods.names[ends[end]]!r}" * (len(ends) > 1)
                    yield (
                        f"The limit {game.names['limits'][limit]!r} counts each period by its weight. "
                        f"Unweighted, its terms add up to {plain:,.6g}{where}, against a {column} of "
                        f"{stated:,.6g}. For a physical reserve, set its scope to branch"
                        + f", and {_USE_PARTS}" * has_weights
                        + "."
                    )


def kinds_of(game: Game) -> Array:
    """By limit: its result table. Without periods, the one branch is the horizon."""
    scope = game.timed["limits"].labels("scope")
    kinds = {"horizon": "horizon_limits", "branch": "branch_limits" if game.has_periods else "horizon_limits"}
    return np.array([*(kinds.get(text.lower(), "limits") for text in scope.values), "limits"])[scope.codes]


def is_built(game: Game) -> Array:
    return game.at("limit_terms", "expansion") >= 0


def counted_terms(game: Game, kind: str) -> Array:
    """By term: whether it enters a sum of this kind. An expansion's has a copy in each period, as all do."""
    counts, built = ~is_built(game), np.flatnonzero(is_built(game))
    if built.size:
        expansion, period = game.at("limit_terms", "expansion")[built], game.period_of("limit_terms", built)
        if kind == "limits":
            counts[built] = in_service(game)[expansion, period]
        else:
            decided = game.at("expansions", "period")[expansion]
            is_first = game.periods.before[period] < 0 if kind == "branch_limits" else period == 0
            counts[built] = np.where(decided >= 0, period == decided, is_first)
    return counts


class _Sums(NamedTuple):
    """The rows of one kind, and their entries."""

    labels: dict[str, Array]  # by row: its limit, and the last period of its branch
    terms: Array  # by entry, as is the next
    rows: Array


def _sums(game: Game, kind: str) -> _Sums:
    count, limit = len(game.names["limits"]), game.at("limit_terms", "limit")
    chosen = kinds_of(game) == kind
    if kind != "limits":
        chosen, limit = chosen[:count], limit % count
    own = np.flatnonzero(chosen)
    row, counts = spread(len(chosen), own, np.arange(len(own)))[limit], counted_terms(game, kind)
    if kind != "branch_limits":
        terms = np.flatnonzero((row >= 0) & counts)
        return _Sums({"limits": own}, terms, row[terms])
    size, ends = game.tables["limit_terms"].size, np.flatnonzero(game.periods.is_end)
    (period, branch), stated = game.periods.on_branches, np.flatnonzero(row[:size] >= 0)
    terms, rows = period[:, None] * size + stated, row[stated] * len(ends) + branch[:, None]
    labels = {"limits": np.repeat(own, len(ends)), "periods": np.tile(ends, len(own))}
    return _Sums(labels, terms[counts[terms]], rows[counts[terms]])


def _row_sizes(game: Game, kind: str, sums: _Sums) -> tuple[Array, Array]:
    """By row: the size of its terms when quantities are 1, and of its multiplier when prices are."""
    periods, count = game.periods, len(sums.labels["limits"])
    length, worth = np.ones(count), np.ones(count)  # the time that it covers, and the weight of that time
    if kind == "horizon_limits":
        length = worth = np.full(count, periods.weight @ periods.duration)
    elif kind == "branch_limits":
        ends = sums.labels["periods"]
        length = periods.summed_so_far(periods.repeats * periods.duration)[ends]
        worth = length * (periods.weight / periods.repeats)[ends]
    weights = np.abs(game.numbers("limit_terms", "weight"))[sums.terms]
    largest = greatest_by(
        sums.rows, weights * np.where(is_built(game)[sums.terms], 1, length[sums.rows]), count
    )
    unit = np.where(largest > 0, largest, length)
    return unit, worth / unit


def _add_rows(game: Game, layout: Layout, kind: str, sums: _Sums) -> Array:
    (row_name, slack_name, multiplier), limits = _BLOCKS[kind], sums.labels["limits"]
    unit, price = _row_sizes(game, kind, sums)
    traits: dict[str, Any] = {} if kind == "limits" else {"period": np.full(len(limits), HORIZON)}
    rows = layout.equations(row_name, sums.labels, multiplier=multiplier, unit=unit, **traits)
    capped, floored = (game.timed["limits"].given(column)[limits] for column in ("bound", "minimum"))
    slack = layout.variables(
        slack_name,
        sums.labels,
        np.where(capped, 0, -np.inf),
        np.where(capped | ~floored, np.inf, 0),
        natural_size=Size(price=price),
        **traits,
    )
    layout.add_slack(rows, slack)
    bound, minimum = layout.input("limits", "bound"), layout.input("limits", "minimum")
    layout.add_constant(rows[capped], bound[limits[capped]])
    layout.add_constant(rows[floored & ~capped], minimum[limits[floored & ~capped]])
    both = capped & floored
    layout.upper.append((slack[both], bound[limits[both]] - minimum[limits[both]]))
    layout.requirements += [
        Requirement("limits", "bound", limits[capped], "lower", slack[capped], -np.inf),
        Requirement("limits", "minimum", limits[floored], "upper", slack[floored], np.inf),
    ]
    return rows


def _term_edges(game: Game) -> Array:
    """By term: the edge that it weighs, or -1."""
    firm, market = game.at("limit_terms", "firm"), game.at("limit_terms", "market")
    if not (market >= 0).any():
        return np.full(len(firm), -1)
    width = game.count("markets") + 2  # leaves room for the codes of blank and unknown names
    codes, first = np.unique(game.edge_firm * width + game.edge_market, return_index=True)
    found = np.append(first, -1)[pd.Index(codes).get_indexer(firm * width + market)]
    return np.where((firm >= 0) & (market >= 0), found, -1)


def term_columns(game: Game, columns: Any) -> Array:
    """By term: the variable that it weighs. Sales come first in x, so an edge's is its own position."""
    column = _term_edges(game)
    for part in game.parts:
        if part.weighed:
            row = game.at("limit_terms", part.singular)
            column = np.where(row >= 0, columns[part.weighed].span.start + row, column)
    return column


def _check_terms(game: Game, faults: Faults) -> None:
    terms = game.timed["limit_terms"]
    firm, market = game.at("limit_terms", "firm"), game.at("limit_terms", "market")
    others = {
        column: table
        for column, table in SCHEMAS["limit_terms"].refers.items()
        if column not in ("limit", "firm", "market")
    }
    named = sum(terms.given(column).astype(int) for column in others)
    on_edge, on_other = (firm != -1) & (market != -1) & (named == 0), (market == -1) & (named == 1)
    message = (
        "a term weighs either a firm's sales in a market or one other row; give firm and market, or "
        f"{' or '.join(others)}"
    )
    faults.rows(terms, ~on_edge & ~on_other, "market", message)
    for column, table in others.items():
        row = game.at("limit_terms", column)
        owner = game.at(table, "firm") if "firm" in SCHEMAS[table].refers else np.full(game.count(table), -1)
        foreign = on_other & (row >= 0) & (firm >= 0) & (np.append(owner, (-1, -1))[row] != firm)
        message = f"{{value}} does not own that {column}; correct or clear the firm"
        if column == "expansion":
            message = "{value} is not needed beside an expansion; clear the firm"
        faults.rows(terms, foreign, "firm", message)
    missing = on_edge & (firm >= 0) & (market >= 0) & (_term_edges(game) < 0)
    faults.rows(terms, missing, "market", "the firm has no edge to {value}; add the edge or delete the term")
