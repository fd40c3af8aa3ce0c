"""A user's own optimisation over embedded equilibria."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from nccmodel.certification.verdict import gain_tolerance
from nccmodel.drivers.embedded_ipopt import EmbeddedIpopt
from nccmodel.drivers.records import records_in
from nccmodel.errors import InputError, NoEquilibriumError, TimeLimitError
from nccmodel.models.idle_sales import consuming_nothing, sales_fixed
from nccmodel.results.equilibrium import Equilibrium

_MAX_GUESSES = 10  # of the idle markets. Each is a whole search, and two nearly always do


@dataclass(frozen=True, repr=False)
class MpecResult:
    """`status` is "local_optimum", or "feasible" with no objective. `equilibria` is by block name."""

    status: str
    objective: float | None
    equilibria: dict[str, Equilibrium]

    @property
    def equilibrium(self) -> Equilibrium:
        """The first embedded game's equilibrium."""
        return next(iter(self.equilibria.values()))

    def __repr__(self) -> str:
        found = (
            "A feasible point."
            if self.objective is None
            else (
                f"A local optimum, with objective {self.objective:.8g}. "
                "Other starting values may find a better one."
            )
        )
        return "\n\n".join([found, *map(repr, self.equilibria.values())])


def solve_mpec(
    model: Any,
    *,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
    tee: bool = False,
) -> MpecResult:
    """Solve a model with `embed` blocks on the embedded Ipopt, and certify the followers' equilibrium.

    The optimum is local, and depends on the starting values of your variables. Only variables' values change.
    """
    if not (hasattr(model, "block_data_objects") and records_in(model)):
        raise InputError("this model holds no equilibrium; put one on a Block with ncc.embed first")
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    optimise = partial(_optimise, model, EmbeddedIpopt(dict(solver_options or {})), tee, deadline)
    equilibria = _with_consistent_idle_markets(model, optimise, tol)
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    if objective is None:
        return MpecResult("feasible", None, equilibria)
    return MpecResult("local_optimum", float(pyo.value(objective)), equilibria)


def _optimise(model: Any, ipopt: EmbeddedIpopt, tee: bool, deadline: float) -> None:
    found = ipopt.solve(model, tee, timelimit=deadline - time.perf_counter()).solver
    if found.termination_condition == TerminationCondition.maxTimeLimit:
        raise TimeLimitError("The time limit passed before Ipopt found a local optimum.")
    if found.termination_condition != TerminationCondition.optimal:
        raise NoEquilibriumError(
            f"Ipopt ended with '{found.message}'. Bound your own variables, check that your constraints "
            "can hold at an equilibrium, or try other starting values."
        )


def _with_consistent_idle_markets(
    model: Any, optimise: Callable[[], None], tol: float
) -> dict[str, Equilibrium]:
    """Markets that turn out to consume nothing are closed to sales, and the model is solved again."""
    blocks, records = zip(*records_in(model))
    closed = [np.zeros(record.problem.game.count("markets"), bool) for record in records]
    tried: list[list[bool]] = []
    while True:
        with ExitStack() as fixings:
            for record, markets in zip(records, closed):
                fixings.enter_context(sales_fixed(record, markets))
            optimise()
        try:
            return {block.name: _certified(block, tol) for block in blocks}
        except NoEquilibriumError as error:
            tried.append(np.concatenate(closed).tolist())
            closed = [consuming_nothing(record) for record in records]
            if (guess := np.concatenate(closed).tolist()) == tried[-1]:
                raise
            if guess in tried or len(tried) >= _MAX_GUESSES:
                raise NoEquilibriumError(
                    "No consistent set of idle markets was found: a market that consumes nothing while it "
                    "is open to sales consumes once it is closed. Bound your own variables so that it stays "
                    "idle, or stays served.",
                    error.last_point,
                ) from error


def _certified(block: Any, tol: float) -> Equilibrium:
    equilibrium = Equilibrium.from_model(block, tol)
    equilibrium.solver = EmbeddedIpopt.label
    if equilibrium.status == "equilibrium" and not (verification := equilibrium.verify(gain_tolerance(tol))):
        equilibrium.status = "not_equilibrium"
        raise NoEquilibriumError(f"In block {block.name}: {str(verification).splitlines()[0]}", equilibrium)
    return equilibrium
