"""cyipopt with derivatives from CasADi, which spares it the pynumero_ASL library."""

from __future__ import annotations

import time
from typing import Any

import casadi
import numpy as np
from pyomo.common.collections import Bunch

from nccmodel.drivers.casadi_maths import interruptible
from nccmodel.drivers.embedded_ipopt import EmbeddedIpopt, Settings
from nccmodel.drivers.nlp import Nlp
from nccmodel.errors import SolverError

_STATUSES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "Maximum_WallTime_Exceeded",  # only the deadline makes our callback ask it to stop
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
}


class CyIpopt(EmbeddedIpopt):
    name = label = "cyipopt"

    def _run(self, nlp: Nlp, options: Settings, deadline: float) -> tuple[Any, Any, Any, str, int | None]:
        import cyipopt

        callbacks, iterations = _derivatives(nlp), [0]

        def intermediate(_: int, iteration: int, *__: float) -> bool:
            iterations[0] = iteration
            return time.perf_counter() < deadline

        callbacks.intermediate = intermediate
        problem = cyipopt.Problem(
            len(nlp.start), len(nlp.g_lower), callbacks, nlp.lower, nlp.upper, nlp.g_lower, nlp.g_upper
        )
        for name, setting in options.items():
            try:
                problem.add_option(name, setting)
            except TypeError:
                raise SolverError(
                    f"cyipopt refused the option {name} = {setting!r}. Check the solver options."
                ) from None
        with interruptible():
            x, found = problem.solve(nlp.start)
        status = _STATUSES.get(found["status"]) or found["status_msg"].decode()
        return x, found["mult_g"], found["mult_x_U"] - found["mult_x_L"], status, iterations[0]


def _derivatives(nlp: Nlp) -> Bunch:
    duals, weight = casadi.SX.sym("duals", len(nlp.constraints)), casadi.SX.sym("weight")
    jacobian = casadi.jacobian(nlp.g, nlp.x)
    hessian: Any = casadi.tril(casadi.hessian(weight * nlp.f + casadi.dot(duals, nlp.g), nlp.x)[0])

    def compiled(output: Any, *inputs: Any) -> Any:
        function = casadi.Function("f", [nlp.x, *inputs], [output])
        return lambda *values: np.array(function(*values).nonzeros())

    def structure(matrix: Any) -> Any:
        return lambda: tuple(np.array(part, int) for part in matrix.sparsity().get_triplet())

    objective = compiled(nlp.f)
    return Bunch(
        objective=lambda x: objective(x)[0],
        gradient=compiled(casadi.densify(casadi.gradient(nlp.f, nlp.x))),
        constraints=compiled(nlp.g),
        jacobian=compiled(jacobian),
        jacobianstructure=structure(jacobian),
        hessian=compiled(hessian, duals, weight),
        hessianstructure=structure(hessian),
    )
