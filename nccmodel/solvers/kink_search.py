"""The search for the side of each convex kink on which an equilibrium lies.

At a concave kink, such as a cap, the methods find the share of each segment themselves. A convex kink makes
the problem non-monotone, so its side is guessed, the game is solved, and wrong guesses are changed. Under
arbitrage each market has such a kink at the top of its curve, beyond which it is idle and closed to sales.

On an island that consumes nothing, a closed market may stay idle only because its own firms are shut out.
So the best market there is opened once more, and then all of them. The search goes on with any that consume.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.compile import compile_game
from nccmodel.problem.idle_markets import (
    idle_markets,
    idle_notes,
    might_be_idle,
    misjudged_markets,
    other_set_note,
    stranded_markets,
)
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import assess
from nccmodel.solvers.method_interface import Options, Outcome
from nccmodel.solvers.methods import PYOMO_METHODS
from nccmodel.solvers.share_iteration import Solve, with_shares
from nccmodel.solvers.sides import FREE, HIGH, LOW, Guesses
from nccmodel.solvers.warm_start import carried_over

_PYOMO_GUESS = 5  # a solve through Pyomo takes as long as this many native ones


class Trial(NamedTuple):
    """`sides` has an entry for each market, and then for each convex share. The problem fixes no share."""

    sides: Array
    problem: Problem
    outcome: Outcome


class KinkSearch:
    def __init__(self, solve: Solve, problem: Problem, options: Options, method: str) -> None:
        self.solve, self.problem, self.options, self.method = (
            solve,
            problem,
            options,
            method,
        )
        game, kinks = problem.game, problem.layout.kinks
        self.markets, self.iterations = game.count("markets"), 0
        self.convex = np.flatnonzero(~kinks.is_concave) if kinks else np.empty(0, int)
        self.market = np.append(np.arange(self.markets), kinks.market[self.convex] if kinks else self.convex)

    def first(self) -> Trial:
        """From the lowest prices: every market and group consumes, and no fringe is full."""
        sides, kinks, start = np.full(len(self.market), LOW), self.problem.layout.kinks, self.options.start
        if kinks and start is not None:
            sides[self.markets :] = np.where(
                (start.x[kinks.shares[self.convex]] > 0.5) == self._fills, HIGH, LOW
            )
        return self.settled(self._tried(sides, None))

    @property
    def _fills(self) -> Array:
        """By convex share: whether it is a fringe's, and so is 1 at high prices and not at low ones."""
        assert self.problem.layout.kinks
        return self.problem.layout.kinks.undoes[self.convex] >= 0

    def settled(self, trial: Trial) -> Trial:
        """A trial with no wrong guess, or else the one with the fewest. The verdict says which it is."""
        game = self.problem.game
        if not (game.settings.arbitrage or self.convex.size):
            return trial
        cost = _PYOMO_GUESS if self.method in PYOMO_METHODS else 1
        guesses = Guesses(game.period_of("markets", self.market), self.method != "potential", cost)
        best, fewest = trial, np.inf
        while (wrong := self._wrong(trial)) is not None and self.options.seconds_left > 0:
            if not wrong.any():
                if not (reopened := self._reopened(trial, guesses)):
                    best = trial
                    break
                trial = reopened
                continue
            if wrong.sum() < fewest:
                best, fewest = trial, wrong.sum()
            if not (following := self._next(trial, wrong, guesses)):
                guessed = "idle markets" if game.settings.arbitrage else "segments in use"
                best.outcome.trouble = f"no consistent set of {guessed} was found"
                break
            trial = following
        best.outcome.iterations = self.iterations
        return best

    def _next(self, trial: Trial, wrong: Array, guesses: Guesses) -> Trial | None:
        guess = guesses.after(trial.sides, wrong)
        while guess is not None and self.options.seconds_left > 0:
            with suppress(InputError):  # a far guess may leave no market for what must be produced
                if self._wrong(following := self._tried(guess, trial)) is not None:
                    return following
            guess = guesses.after_failure(guess)
        return None

    def _wrong(self, trial: Trial) -> Array | None:
        """The guesses that the trial contradicts, or None if it did not even solve the game as guessed."""
        problem, assessment, tol = trial.problem, trial.outcome.assessment, self.options.tol
        wrong = misjudged_markets(problem, assessment, tol)
        errors = assessment.errors.copy()
        if kinks := problem.layout.kinks:
            wrong |= np.append(assessment.point.x >= problem.upper, False)[kinks.excess]
            shares = self._columns(problem)
            wrong = np.append(wrong, errors[shares] > tol)
            errors[shares] = errors[kinks.undoes[kinks.undoes >= 0]] = 0
        return wrong if max(errors.max(), assessment.row_errors.max()) <= tol else None

    def _columns(self, problem: Problem) -> Array:
        assert problem.layout.kinks
        return problem.layout.kinks.shares[self.convex]

    def _tried(self, sides: Array, last: Trial | None) -> Trial:
        problem, options, of_markets = self.problem, self.options, sides[: self.markets]
        if (of_markets != LOW).any():
            problem = compile_game(problem.game, of_markets == HIGH, of_markets == FREE)
        if last:
            start = carried_over(last.problem, last.outcome.assessment.point, problem)
            options = replace(options, start=start, start_scales=None)
        fixed = self._with_fixed_shares(problem, sides[self.markets :])
        if self.method in ("newton", "binary_search"):  # they find the shares themselves
            outcome = self.solve(fixed, options)
        else:
            outcome = with_shares(self.solve, fixed, options)
        if self.convex.size:
            outcome.assessment = assess(problem, outcome.assessment.point)
        self.iterations += outcome.iterations or 0
        return Trial(sides, problem, outcome)

    def _with_fixed_shares(self, problem: Problem, sides: Array) -> Problem:
        if not self.convex.size:
            return problem
        assert problem.layout.kinks
        shares, lower, upper = self._columns(problem), problem.lower.copy(), problem.upper.copy()
        at_top = (sides != FREE) & ((sides == HIGH) == self._fills)
        upper[shares[(sides != FREE) & ~at_top]] = 0
        undone = problem.layout.kinks.undoes[self.convex][at_top & self._fills]  # a full fringe has started
        raised = np.append(shares[at_top], undone)
        lower[raised] = upper[raised]
        return replace(problem, lower=lower, upper=upper)

    def _reopened(self, trial: Trial, guesses: Guesses) -> Trial | None:
        """The game with stranded markets open, unless they are then seen to stay idle."""
        tol, closed = self.options.tol, trial.sides[: self.markets] == HIGH
        if not closed.any() or not guesses.is_new(trial.sides):
            return None
        best, every = (
            closed & each for each in stranded_markets(trial.problem, trial.outcome.assessment, tol)
        )
        for opened in (best, every) if (best != every).any() else (best,):
            while opened.any():  # sales in those that stay idle may be all that makes the others consume
                sides = trial.sides.copy()
                sides[: self.markets][opened] = LOW
                found = self._tried(sides, trial)
                stay_idle = opened & idle_markets(found.problem, found.outcome.assessment, tol)
                if not stay_idle.any():
                    return found
                opened = opened & ~stay_idle
        return None

    def notes(self, trial: Trial) -> Iterator[str]:
        """On a consistent trial's idle markets, and on another consistent set if one is near at hand."""
        problem, assessment = trial.problem, trial.outcome.assessment
        if not problem.game.settings.arbitrage:
            return
        yield from idle_notes(problem, assessment)
        if not (markets := might_be_idle(problem, assessment)).any() or self.options.seconds_left <= 0:
            return
        sides = trial.sides.copy()
        sides[: self.markets][markets] = HIGH
        with suppress(InputError):  # closing them may leave no market for what must be produced
            other = self._tried(sides, trial)
            if (wrong := self._wrong(other)) is not None:
                period = problem.game.period_of("markets", self.market)
                consistent = markets & ~np.isin(period, period[wrong])[: self.markets]
                yield from other_set_note(problem, assessment, other.outcome.assessment, consistent)

    def stretch_of(self, market: int, price: float) -> int:
        """How many of the market's convex kinks lie below this price."""
        return int((self._kink_prices[self.market[self.markets :] == market] < price).sum())

    def stretch_in(self, trial: Trial, market: int) -> int:
        return int(((trial.sides == HIGH) & (self.market == market))[self.markets :].sum())

    def in_stretches(self, trial: Trial, stretches: Mapping[int, int]) -> Trial:
        """Where the search ends if these markets start with so many of their kinks below the price."""
        sides = trial.sides.copy()
        for market, count in stretches.items():
            own = np.flatnonzero(self.market[self.markets :] == market)
            own = self.markets + own[np.argsort(self._kink_prices[own], kind="stable")]
            sides[own[:count]], sides[own[count:]] = HIGH, LOW
        return self.settled(self._tried(sides, trial))

    @property
    def _kink_prices(self) -> Array:
        assert self.problem.layout.kinks
        return self.problem.layout.kinks.price[self.convex]
