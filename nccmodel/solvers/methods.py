"""The methods, what each can take, and how `auto` chooses among them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nccmodel.errors import InputError, MethodError
from nccmodel.problem.problem import Problem
from nccmodel.proofs.properties import potential_obstacle, separable_obstacle
from nccmodel.proofs.whole_units import whole_unit_obstacle
from nccmodel.solvers import path_following, through_pyomo
from nccmodel.solvers.method_interface import Options, Outcome
from nccmodel.solvers.nested_search import binary_search
from nccmodel.solvers.semismooth import newton
from nccmodel.tables.headers import suggestion

# Above this many variables, auto takes the fastest native method. docs/performance.md has the measurement.
LARGE = 500
TOO_LARGE_FOR_PYOMO = 5000  # as a second resort, which should not take more than a few seconds
PYOMO_METHODS = ("potential", "complementarity")


@dataclass(frozen=True)
class Method:
    solve: Callable[[Problem, Options], Outcome]
    obstacle: Callable[[Problem], str | None] = lambda problem: None


METHODS = {
    "potential": Method(through_pyomo.solve_potential, potential_obstacle),
    "complementarity": Method(through_pyomo.solve_complementarity),
    "path_following": Method(path_following.solve),
    "binary_search": Method(binary_search.solve, lambda problem: separable_obstacle(problem.game)),
    "newton": Method(newton.solve, newton.obstacle),
}


def obstacles(problem: Problem, integer: bool = False) -> dict[str, str | None]:
    """For each method, why it cannot take the game, or None."""
    if integer:
        return dict.fromkeys(METHODS, "it has no whole-unit form") | {
            "binary_search": whole_unit_obstacle(problem.game)
        }
    return {name: method.obstacle(problem) for name, method in METHODS.items()}


def check_method_name(method: str) -> None:
    if method != "auto" and method not in METHODS:
        raise InputError(
            f"{method!r} is no method{suggestion(str(method), METHODS)}; use auto, {', '.join(METHODS)}"
        )


def candidates(problem: Problem, method: str, solver: Any, integer: bool) -> list[str]:
    """The methods to try, in order. Only `auto` with no solver named gives more than one."""
    check_method_name(method)
    if solver is not None and (integer or method not in ("auto", *PYOMO_METHODS)):
        native = "integer=True" if integer else method
        raise MethodError(
            f"{native} uses no outside solver; drop the solver, or use potential or complementarity"
        )
    if method != "auto" and not integer and not METHODS[method].obstacle(problem):
        return [method]
    reasons = obstacles(problem, integer)
    able = [name for name, reason in reasons.items() if reason is None]
    if method == "auto" and integer:
        method = "binary_search"
    if method != "auto":
        if reasons[method] is None:
            return [method]
        remedy = f"Use {' or '.join(able)}" if able else "No method solves it in whole units; drop integer"
        raise MethodError(f"{method} cannot take this game: {reasons[method]}. {remedy}.")
    if solver is not None:
        from nccmodel.drivers.find_solver import wants_complementarity

        return [
            "potential" if "potential" in able and not wants_complementarity(solver) else "complementarity"
        ]
    if len(problem.lower) > LARGE:
        order = ["newton", "path_following", "binary_search"]
        order += (
            PYOMO_METHODS if problem.game.has_periods and len(problem.lower) <= TOO_LARGE_FOR_PYOMO else ()
        )
    elif problem.game.has_periods:  # one objective for all periods hides those of little weight from a solver
        order = ["binary_search", "newton", "path_following", *PYOMO_METHODS]
    else:
        order = ["binary_search", "potential", "path_following", "newton", "complementarity"]
    return [name for name in order if name in able]
