"""A user's own optimisation over embedded equilibria."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from nccmodel.drivers.embedded_ipopt import EmbeddedIpopt
from nccmodel.drivers.records import records_in
from nccmodel.errors import InputError, NoEquilibriumError, TimeLimitError
from nccmodel.results.equilibrium import Equilibrium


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
    blocks = [block for block, _ in records_in(model)]
    if not blocks:
        raise InputError("this model holds no equilibrium; put one on a Block with ncc.embed first")
    results = EmbeddedIpopt(dict(solver_options or {})).solve(model, tee, timelimit=time_limit)
    if results.solver.termination_condition == TerminationCondition.maxTimeLimit:
        raise TimeLimitError("The time limit passed before Ipopt found a local optimum.")
    if results.solver.termination_condition != TerminationCondition.optimal:
        raise NoEquilibriumError(
            f"Ipopt ended with '{results.solver.message}'. Bound your own variables, "
            "check that your constraints "
            "can hold at an equilibrium, or try other starting values."
        )
    equilibria = {block.name: Equilibrium.from_model(block, tol) for block in blocks}
    for name, equilibrium in equilibria.items():
        equilibrium.solver = EmbeddedIpopt.label
        if equilibrium.status == "equilibrium" and not (
            verification := equilibrium.verify(max(1e-7, 10 * tol))
        ):
            equilibrium.status = "not_equilibrium"
            raise NoEquilibriumError(f"In block {name}: {str(verification).splitlines()[0]}", equilibrium)
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    if objective is None:
        return MpecResult("feasible", None, equilibria)
    return MpecResult("local_optimum", float(pyo.value(objective)), equilibria)
