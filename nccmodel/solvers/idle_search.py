"""The search, under arbitrage, for the set of markets that consume nothing.

Idle markets in which sales are booked are closed to sales and the game is solved again, until those that are
closed stay idle and no other idle one has sales. If the guesses go round in a circle, the markets at fault
are changed one at a time.

On an island that consumes nothing, a closed market may stay idle only because its own firms are shut out.
So the best market there is opened once more, and then all of them. The search goes on with any that consume.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.problem.compile import compile_game
from nccmodel.problem.idle_markets import idle_markets, misjudged_markets, stranded_markets
from nccmodel.problem.problem import Problem
from nccmodel.solvers.method_interface import Options, Outcome

MAX_GUESSES = 40  # each is a solve. Two or three nearly always do
Solve = Callable[[Problem, Options], Outcome]


def with_consistent_idle_markets(solve: Solve, problem: Problem, options: Options) -> tuple[Problem, Outcome]:
    """The last problem tried, and its outcome. The verdict says whether its idle markets are consistent."""
    outcome = solve(problem, options)
    if not problem.game.settings.arbitrage:
        return problem, outcome
    search = _Search(solve, options, outcome)
    problem, outcome = search.settled(problem, outcome)
    outcome.iterations = search.iterations
    return problem, outcome


class _Search:
    def __init__(self, solve: Solve, options: Options, first: Outcome) -> None:
        self.solve, self.options, self.iterations = solve, options, first.iterations
        self.tried: set[bytes] = set()

    def settled(self, problem: Problem, outcome: Outcome) -> tuple[Problem, Outcome]:
        while outcome.assessment.residual <= self.options.tol:
            wrong = misjudged_markets(problem, outcome.assessment, self.options.tol)
            closed = np.zeros(len(wrong), bool) if problem.idle is None else problem.idle
            self.tried.add(closed.tobytes())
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
        guesses = _next_guesses(problem, closed, wrong)
        guess = next((guess for guess in guesses if guess.tobytes() not in self.tried), None)
        if guess is None or len(self.tried) >= MAX_GUESSES or self.options.seconds_left <= 0:
            outcome.trouble = "no consistent set of idle markets was found (the game may have none)"
            return None
        return self._solved_with(guess, problem, outcome)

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
        problem = compile_game(problem.game, closed)
        outcome = self.solve(problem, replace(self.options, start=last.assessment.point, start_scales=None))
        self.iterations = (self.iterations or 0) + (outcome.iterations or 0)
        return problem, outcome


def _next_guesses(problem: Problem, closed: Array, wrong: Array) -> list[Array]:
    """A change of all the misjudged markets; else of one in each period, for each choice of them."""
    by_period = wrong.reshape(problem.game.periods.count, -1)
    rank = (by_period.cumsum(axis=1) * by_period).ravel()
    return [closed ^ wrong, *(closed ^ (rank == k) for k in range(1, min(int(rank.max()), MAX_GUESSES) + 1))]


def _note(problem: Problem, closed: Array) -> str:
    first, others = problem.game.label("markets", closed.argmax()), int(closed.sum()) - 1
    if not others:
        return f"Nothing is consumed in {first}, so no firm books sales there."
    return f"Nothing is consumed in {first} and in {others:,} more, so no firm books sales there."
