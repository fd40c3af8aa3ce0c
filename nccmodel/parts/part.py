"""What a part of a network declares. Only `schemas` is needed; the other hooks have defaults."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import Payment
from nccmodel.game.demand import Segments
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.problem.layout import Layout, Read
from nccmodel.problem.payoffs import PayoffTerm
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.reach import Reach
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import Schema
from nccmodel.tables.table import Faults


class Part:
    name = ""  # its main table, and what messages call it
    results: Mapping[str, ResultTable] = {}
    weighed: str | None = None  # the variables, one a row, that a limit's term can weigh
    expanded: str | None = None  # the variables, one a row, whose capacity an expansion can raise
    also_expanded: tuple[str, ...] = ()  # variables for some of its rows, if any, that have that capacity too
    # By column of the expansions: other variables, each with a column NAME_capacity, that gain so much.
    grows_with_it: Mapping[str, str] = {}
    is_link = False  # whether its rows join the nodes `from` and `to`
    balances_firms = False  # whether it keeps each firm's supply and sales equal by rows of its own
    only_adds_up = False  # whether its rows do no more than define totals of sales
    shapes_demand = False  # whether it only adds segments to demand, and so ties no sale to another
    only_changes_markups = False  # whether it only changes what a firm makes of a price, and so ties none
    has_investment = False  # whether some of its costs are paid once, and so show only in totals

    @property
    def singular(self) -> str:
        return self.name[:-1]

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        """Its tables, given all the parts that they may refer to."""
        return {}

    def is_in(self, game: Game) -> bool:
        return game.tables[self.name].size > 0

    def check(self, game: Game, faults: Faults) -> None:
        """Report what its schemas cannot. A reference is -1 if it is blank, and -2 if it is unknown."""

    def segments(self, game: Game, read: Read) -> dict[str, Segments]:
        """What it adds to markets' demand, by the name of the block of variables that they trade."""
        return {}

    def check_demand(self, game: Game, faults: Faults) -> None:
        """Report what needs `game.demand`, which exists once all other checks have passed."""

    def suppliers(self, game: Game) -> Array:
        """By row: the firm that then sells only what such rows supply, or -1."""
        return np.empty(0, int)

    def on_removal(self, game: Game, keep: dict[str, Array]) -> None:
        """Clear in `keep` the rows that make no sense once others have gone, or raise InputError."""

    def declare(self, game: Game, layout: Layout) -> None:
        """Add its variables and rows."""

    def connect(self, game: Game, layout: Layout) -> None:
        """Add its terms of the payoffs and its entries of A, now that all parts' variables exist."""

    def profit(self, problem: Problem, x: Array) -> Iterator[PayoffTerm]:
        """For `verify`: what it adds to the profit of a firm that alone deviates from x.

        A part that declares terms of the payoffs states here, independently, the profit that they come from.
        Each term's `chosen` variables are one firm's, and all else in it is a number.
        """
        return iter(())

    def close(self, problem: Problem, reach: Reach) -> None:
        """Mark variables that can only be zero, so that interior methods have an interior."""

    def may_reward_sales(self, game: Game) -> bool:
        """Whether it could force a sale, or make one more unit sold cost less than nothing."""
        return True

    def blame(self, problem: Problem, ray: Array, slopes: Array, faults: Faults) -> None:
        """Name its rows if they are why profit grows without bound along the ray, at these marginal costs."""

    def tidy(self, problem: Problem, point: Point, idle_price: Array) -> None:
        """Among points that tie, move x in place to the one that people expect.

        A multiplier or gap below `idle_price`, which is by variable, counts as zero.
        """

    def wasteful(self, problem: Problem, x: Array) -> Array:
        """If x has waste that `tidy` cannot remove alone: the variables for an LP to lower, among ties."""
        return np.empty(0, int)

    def with_marginal_costs(self, accounts: Accounts, by_edge: Array) -> Array:
        """The cost of one more unit on each edge, with what its own variables add to that."""
        return by_edge

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        """What it adds to the ledger, beyond its variables' costs and taxes and its rows' charges."""
        return iter(())

    def result_names(self, game: Game) -> list[str]:
        return list(self.results)

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        raise NotImplementedError

    def notes(self, accounts: Accounts) -> Iterator[str]:
        """What a reader of this result should be told."""
        return iter(())
