"""The search, under arbitrage, for the set of markets that consume nothing.

Idle markets in which sales are booked are closed to sales and the game is solved again, until those that are
closed stay idle and no other idle one has sales. If the guesses go round in a circle, the markets at fault
are changed one at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.problem.compile import compile_game
from nccmodel.problem.idle_markets import misjudged_markets
from nccmodel.problem.problem import Problem
from nccmodel.solvers.method_interface import Options, Outcome

MAX_GUESSES = 40  # each is a solve. Two or three nearly always do


def with_consistent_idle_markets(
    solve: Callable[[Problem, Options], Outcome], problem: Problem, options: Options
) -> tuple[Problem, Outcome]:
    """The last problem tried, and its outcome. The verdict says whether its idle markets are consistent."""
    game, outcome = problem.game, solve(problem, options)
    tried: set[bytes] = set()
    iterations = outcome.iterations
    while game.settings.arbitrage and outcome.assessment.residual <= options.tol:
        wrong = misjudged_markets(problem, outcome.assessment, options.tol)
        if not wrong.any():
            if problem.idle is not None and problem.idle.any():
                outcome.notes.append(_note(problem))
            break
        closed = np.zeros(len(wrong), bool) if problem.idle is None else problem.idle
        tried.add(closed.tobytes())
        guesses = _next_guesses(problem, closed, wrong)
        guess = next((guess for guess in guesses if guess.tobytes() not in tried), None)
        if guess is None or len(tried) >= MAX_GUESSES or options.seconds_left <= 0:
            outcome.trouble = "no consistent set of idle markets was found (the game may have none)"
            break
        problem = compile_game(game, guess)
        outcome = solve(problem, replace(options, start=outcome.assessment.point, start_scales=None))
        iterations = (iterations or 0) + (outcome.iterations or 0)
    outcome.iterations = iterations
    return problem, outcome


def _next_guesses(problem: Problem, closed: Array, wrong: Array) -> list[Array]:
    """A change of all the misjudged markets; else of one in each period, for each choice of them."""
    by_period = wrong.reshape(problem.game.periods.count, -1)
    rank = (by_period.cumsum(axis=1) * by_period).ravel()
    return [closed ^ wrong, *(closed ^ (rank == k) for k in range(1, min(int(rank.max()), MAX_GUESSES) + 1))]


def _note(problem: Problem) -> str:
    assert problem.idle is not None
    first, others = problem.game.label("markets", problem.idle.argmax()), int(problem.idle.sum()) - 1
    if not others:
        return f"Nothing is consumed in {first}, so no firm books sales there."
    return f"Nothing is consumed in {first} and in {others:,} more, so no firm books sales there."
