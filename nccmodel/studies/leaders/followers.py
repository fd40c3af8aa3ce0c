"""The second stage: the equilibrium that follows from the leaders' choices."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.certification.verdict import objection
from nccmodel.errors import InputError, NoEquilibriumError, OutOfTime, TimeLimitError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.network import network_of
from nccmodel.problem.compile import compile_game, compile_like
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess
from nccmodel.proofs.existence import SMALL
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.progress import Progress
from nccmodel.solvers.solve import solve
from nccmodel.studies.leaders.choices import Choices
from nccmodel.studies.leaders.cuts import Cuts
from nccmodel.studies.leaders.leader_payoffs import OwnDuals, Payoff

TOL = 1e-8  # of the followers' residual, as solve has by default
# Bounds do not change these, and in a small game building them again would be half of a trial's time.
_MATRICES = ("matrix", "transpose", "magnitudes", "transpose_magnitudes", "total_rows")


@dataclass(frozen=True)
class Trial:
    """The leaders' choices, and a certified equilibrium of the followers."""

    values: Array
    equilibrium: Equilibrium
    start: Equilibrium  # the same as it was solved, to start later solves from
    _payoffs: dict[str, float] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return accounts_of(self.equilibrium).problem

    @property
    def point(self) -> Point:
        return accounts_of(self.equilibrium).assessment.point

    def value(self, payoff: Payoff) -> float:
        """-inf if the objective has no value here."""
        if payoff.leader not in self._payoffs:
            value = payoff.of(self.equilibrium)
            self._payoffs[payoff.leader] = -np.inf if np.isnan(value) else value
        return self._payoffs[payoff.leader]


class Followers:
    """Makes trials, and counts those that fail."""

    def __init__(self, choices: Choices, deadline: float, progress: Progress) -> None:
        self.choices, self.deadline, self.progress = choices, deadline, progress
        self.solves = self.skipped = 0
        self.first_failure = ""
        self.stage = "starting"
        self._cuts: Cuts | None = None
        self._compiled: tuple[bytes, Problem] | None = None

    def keep_time(self) -> None:
        self.progress.stage = f"{self.stage}, {self.solves:,} solves"
        if time.perf_counter() >= self.deadline:
            raise OutOfTime

    def problem_at(self, values: Array) -> Problem:
        """The game with the chosen cells. Its quantities are still free."""
        key = values[self.choices.sets_cells].tobytes()
        if self._compiled is None or self._compiled[0] != key:
            self.keep_time()
            with warnings.catch_warnings():
                if self._compiled is not None:  # the first has given them
                    warnings.simplefilter("ignore")
                self._compiled = key, compile_game(self.choices.game_at(values))
        return self._compiled[1]

    def shaped_like(self, solved: Problem, values: Array) -> Problem:
        """The same, with the variables that a solve adds for markets on the point of consuming."""
        free = self.problem_at(values)
        return free if len(free.lower) == len(solved.lower) else compile_like(solved, free.game)

    def with_quantities(self, problem: Problem, values: Array) -> Problem:
        """Held as a model's user would hold them, so that they earn no capacity rents."""
        if not self.choices.held:
            return problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for choice in self.choices.held:
            variables = self.choices.variables(problem, choice)
            lower[variables] = upper[variables] = values[choice]
        held = replace(problem, lower=lower, upper=upper)
        vars(held).update({name: getattr(problem, name) for name in _MATRICES})
        return held

    def cuts_at(self, values: Array) -> Cuts:
        problem = self.problem_at(values)
        if self._cuts is None or self._cuts.problem is not problem:
            self._cuts = Cuts(self.choices, problem)
        return self._cuts

    def solved(self, values: Array, near: Trial | None = None) -> Trial | None:
        """None if the followers have no equilibrium there."""
        self.keep_time()
        self.solves += 1
        try:
            return self._solved(values, None if near is None else near.start)
        except TimeLimitError:
            raise OutOfTime from None
        except (InputError, NoEquilibriumError) as error:
            self.skipped += 1
            cause = str(error.faults[0] if isinstance(error, InputError) else error).rstrip(".")
            self.first_failure = self.first_failure or f"At {self.choices.words(values)}: {cause}."
            return None

    def is_infeasible(self, values: Array) -> bool:
        """Whether no plan has these quantities."""
        cuts = self.cuts_at(values)
        if not cuts.exclude(values):
            cuts.nearest(values)
        return cuts.exclude(values)

    def _solved(self, values: Array, start: Equilibrium | None) -> Trial:
        if not self.choices.held:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                game = self.choices.game_at(values)
            result = self._solve(game, start)
            return Trial(values, result, result)
        free = self.problem_at(values)
        self._check_room(free, values)
        # A solve is slow to fail. In a large game the programme is slower than one that succeeds.
        if (self.skipped or len(free.lower) <= SMALL) and self.is_infeasible(values):
            raise InputError("no plan meets all capacities, minimums and balances")
        result = self._solve(replace(free.game, held=self.choices.holds(values)), start)
        solved = accounts_of(result)
        free = self.shaped_like(solved.problem, values)
        problem = replace(
            solved.problem,
            game=free.game,
            stated_lower=free.stated_lower,
            stated_upper=free.stated_upper,
            closed=solved.problem.closed & free.closed,
        )
        return Trial(values, with_accounts(result, Accounts(problem, solved.assessment)), result)

    def _solve(self, game: Game, start: Equilibrium | None) -> Equilibrium:
        """By a native method, as Pyomo's models are slow to build and know of no held quantities."""
        network, held = network_of(game), bool(game.held)
        method = "path_following" if game.extensions or held else "newton"
        try:
            return solve(network, method, start=start, time_limit=self._seconds_left)
        except NoEquilibriumError:
            if held and start is None:
                raise
            return solve(network, method if held else "auto", time_limit=self._seconds_left)

    def one_stage(self, values: Array) -> Equilibrium:
        """The game in which nobody commits to a quantity."""
        return self._solve(self.problem_at(values).game, None)

    @property
    def _seconds_left(self) -> float | None:
        if (left := self.deadline - time.perf_counter()) <= 0:
            raise OutOfTime
        return left if np.isfinite(left) else None

    def _check_room(self, free: Problem, values: Array) -> None:
        for choice in self.choices.held:
            variables = self.choices.variables(free, choice)
            if not free.lower[variables].max() <= values[choice] <= free.upper[variables].min():
                raise InputError(f"the network has no room for that {self.choices.labels[choice]}")

    def certified(self, values: Array, point: Point, like: Trial, tol: float = TOL) -> Trial | None:
        """The trial at a point that was found without a solve, if the verdict accepts it."""
        try:
            free = self.problem_at(values)
            self._check_room(free, values)
        except InputError:
            return None
        if (len(point.x), len(point.y)) != (len(free.lower), len(free.b)):
            return None
        problem, notes = self.with_quantities(free, values), list[str]()
        assessment = assess(problem, point)
        if objection(problem, assessment, tol, notes):
            return None
        result = Equilibrium(
            OwnDuals(problem, assessment),
            status="equilibrium",
            method="active_set",
            solver=like.equilibrium.solver,
            residual=assessment.residual,
            notes=notes,
        )
        return Trial(values, result, result)


def with_accounts(result: Equilibrium, accounts: Accounts) -> Equilibrium:
    """The same certified point, read by other accounts."""
    return Equilibrium(
        accounts,
        status=result.status,
        method=result.method,
        solver=result.solver,
        residual=accounts.assessment.residual,
        iterations=result.iterations,
        timings=result.timings,
        notes=result.notes,
    )
