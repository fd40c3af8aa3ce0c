"""The search, under arbitrage, for the set of markets that consume nothing.

Idle markets in which sales are booked are closed to sales and the game is solved again, until those that are
closed stay idle and no other idle one has sales. idle_guesses.py chooses the sets to try.

On an island that consumes nothing, a closed market may stay idle only because its own firms are shut out.
So the best market there is opened once more, and then all of them. The search goes on with any that consume.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.compile import compile_game
from nccmodel.problem.idle_markets import idle_markets, misjudged_markets, stranded_markets
from nccmodel.problem.problem import Problem
from nccmodel.solvers.idle_guesses import Guesses
from nccmodel.solvers.method_interface import Options, Outcome

# Each guess is a solve, and two or three nearly always do. Small games can afford many more: a guess counts
# for its variables and a fixed cost, against work that takes the native methods about ten seconds.
_LEAST_GUESSES = 40
_WORK, _FIXED_COST = 1e6, 3e3
_FAILED_GUESS = 10  # a solve that fails takes as long as this many that succeed
Solve = Callable[[Problem, Options], Outcome]


def with_consistent_idle_markets(
    solve: Solve, problem: Problem, options: Options, is_native: bool
) -> tuple[Problem, Outcome]:
    """The last problem tried, and its outcome. The verdict says whether its idle markets are consistent."""
    outcome = solve(problem, options)
    if not problem.game.settings.arbitrage:
        return problem, outcome
    affordable = is_native * _WORK / (_FIXED_COST + len(problem.lower))
    search = _Search(
        solve, options, outcome, Guesses(problem.game.periods.count), max(_LEAST_GUESSES, affordable)
    )
    problem, outcome = search.settled(problem, outcome)
    outcome.iterations = search.iterations
    return problem, outcome


class _Search:
    def __init__(
        self, solve: Solve, options: Options, first: Outcome, guesses: Guesses, allowed: float
    ) -> None:
        self.solve, self.options, self.iterations = solve, options, first.iterations
        self.guesses, self.guesses_left = guesses, allowed

    def settled(self, problem: Problem, outcome: Outcome) -> tuple[Problem, Outcome]:
        while outcome.assessment.residual <= self.options.tol:
            wrong = misjudged_markets(problem, outcome.assessment, self.options.tol)
            closed = np.zeros(len(wrong), bool) if problem.idle is None else problem.idle
            self.guesses.tried.add(closed.tobytes())
            if wrong.any():
                following = self._corrected(problem, outcome, closed, wrong)
            elif not closed.any():
                break
            elif not (following := self._reopened(problem, outcome, closed)):
                outcome.notes.append(_note(problem, closed))
            if following is None:
                break
            problem, outcome = following
        return problem, outcome

    def _corrected(
        self, problem: Problem, outcome: Outcome, closed: Array, wrong: Array
    ) -> tuple[Problem, Outcome] | None:
        guess = self.guesses.after(closed, wrong)
        while guess is not None and self.guesses_left > 0 and self.options.seconds_left > 0:
            if not self.guesses.widened:
                return self._solved_with(guess, problem, outcome)
            with suppress(InputError):  # a far guess may leave no market for what must be produced
                trial, reached = self._solved_with(guess, problem, outcome)
                if reached.assessment.residual <= self.options.tol:
                    return trial, reached
            self.guesses.tried.add(guess.tobytes())
            self.guesses_left -= _FAILED_GUESS
            guess = self.guesses.best_untried()
        outcome.trouble = "no consistent set of idle markets was found (the game may have none)"
        return None

    def _reopened(self, problem: Problem, outcome: Outcome, closed: Array) -> tuple[Problem, Outcome] | None:
        """The game with stranded markets open, unless they are then seen to stay idle."""
        tol = self.options.tol
        best, every = (closed & markets for markets in stranded_markets(problem, outcome.assessment, tol))
        for opened in (best, every) if (best != every).any() else (best,):
            while opened.any():  # sales in those that stay idle may be all that makes the others consume
                trial, reached = self._solved_with(closed & ~opened, problem, outcome)
                stay_idle = opened & idle_markets(trial, reached.assessment, tol)
                if not stay_idle.any() or reached.assessment.residual > tol:
                    return trial, reached
                opened = opened & ~stay_idle
        return None

    def _solved_with(self, closed: Array, problem: Problem, last: Outcome) -> tuple[Problem, Outcome]:
        problem, self.guesses_left = compile_game(problem.game, closed), self.guesses_left - 1
        outcome = self.solve(problem, replace(self.options, start=last.assessment.point, start_scales=None))
        self.iterations = (self.iterations or 0) + (outcome.iterations or 0)
        return problem, outcome


def _note(problem: Problem, closed: Array) -> str:
    first, others = problem.game.label("markets", closed.argmax()), int(closed.sum()) - 1
    if not others:
        return f"Nothing is consumed in {first}, so no firm books sales there."
    return f"Nothing is consumed in {first} and in {others:,} more, so no firm books sales there."
