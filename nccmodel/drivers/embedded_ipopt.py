"""Ipopt as a Pyomo solver after pip install alone: CasADi's copy, or cyipopt's."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.common.collections import Bunch
from pyomo.core import Suffix
from pyomo.mpec import Complementarity
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from nccmodel.errors import SolverError

if TYPE_CHECKING:
    from nccmodel.drivers.nlp import Nlp

EMBEDDED_IPOPT = "nccmodel_ipopt"
_CONDITIONS = {
    "Solve_Succeeded": TerminationCondition.optimal,
    "Solved_To_Acceptable_Level": TerminationCondition.optimal,
    "Feasible_Point_Found": TerminationCondition.optimal,
    "Search_Direction_Becomes_Too_Small": TerminationCondition.minStepLength,
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
}


def solver_results(status: str, iterations: int | None = None) -> SolverResults:
    results = SolverResults()
    condition = results.solver.termination_condition = _CONDITIONS.get(status, TerminationCondition.error)
    results.solver.status = (
        SolverStatus.ok if condition == TerminationCondition.optimal else SolverStatus.warning
    )
    results.solver.message, results.solver.iterations = status.replace("_", " "), iterations
    return results


@SolverFactory.register(EMBEDDED_IPOPT, doc="Ipopt from CasADi's wheel, by nccmodel")
class EmbeddedIpopt:
    """Solves any continuous model, Complementarity blocks included, and loads the last point into it.

    Fills the import suffixes dual, ipopt_zL_out and ipopt_zU_out, with the signs of Pyomo's own `ipopt`.
    """

    name = EMBEDDED_IPOPT

    def __init__(self, options: dict[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def __enter__(self) -> EmbeddedIpopt:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **keywords: Any,
    ) -> SolverResults:
        from nccmodel.drivers.casadi_maths import QUIET_IPOPT, interruptible
        from nccmodel.drivers.nlp import Nlp
        from nccmodel.errors import OutOfTime

        if not load_solutions:
            raise SolverError(
                f"{self.name} always loads its point; solve model.clone() to keep the model's values", "unfit"
            )
        options = {**self.options, **(options or {}), **(keywords.get("solver_options") or {})}
        deadline = time.perf_counter() + (timelimit or keywords.get("time_limit") or math.inf)
        if next(model.component_data_objects(Complementarity, active=True), None) is not None:
            from nccmodel.drivers.gap_form import solve_on_a_copy

            return solve_on_a_copy(
                model, lambda copy: self.solve(copy, tee, options, max(deadline - time.perf_counter(), 1e-9))
            )
        try:
            with interruptible():
                nlp = Nlp(model, deadline)
        except OutOfTime:
            return solver_results("Maximum_WallTime_Exceeded")
        if nlp.broken or (nlp.lower > nlp.upper).any():
            return solver_results("Infeasible_Problem_Detected")
        if not nlp.variables:
            return solver_results("Solve_Succeeded", 0)
        defaults = QUIET_IPOPT | {"tol": 1e-10, "acceptable_tol": 1e-8, "print_level": 5 if tee else 0}
        x, row_duals, bound_duals, status, iterations = self._run(nlp, defaults | options, deadline)
        if np.isfinite(x).all():
            for variable, number in zip(nlp.variables, x.clip(nlp.lower, nlp.upper).tolist()):
                variable.set_value(number, skip_validation=True)
        for name, components, duals in (
            ("dual", nlp.constraints, row_duals),
            ("ipopt_zL_out", nlp.variables, bound_duals.clip(max=0)),
            ("ipopt_zU_out", nlp.variables, bound_duals.clip(min=0)),
        ):
            if isinstance(suffix := model.component(name), Suffix) and suffix.import_enabled():
                suffix.clear()
                suffix.update(zip(components, (-nlp.sign * duals).tolist()))
        return solver_results(status, iterations)

    def _run(
        self, nlp: Nlp, options: dict[str, Any], deadline: float
    ) -> tuple[Any, Any, Any, str, int | None]:
        from nccmodel.drivers.casadi_maths import run_ipopt

        try:
            solve = run_ipopt({"x": nlp.x, "f": nlp.f, "g": nlp.g}, _timed(options, deadline))
            found, status = solve(
                x0=nlp.start, lbx=nlp.lower, ubx=nlp.upper, lbg=nlp.g_lower, ubg=nlp.g_upper
            )
        except RuntimeError as error:
            reason = str(error).strip().rpartition("\n")[2].rpartition(".cpp:")[2].lstrip("0123456789: ")
            raise SolverError(f"Ipopt did not start: {reason}. Check the solver options.") from None
        x, row_duals, bound_duals = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        return x, row_duals, bound_duals, status, found["iterations"]


def _timed(options: dict[str, Any], deadline: float) -> dict[str, Any]:
    if math.isinf(deadline):
        return options
    return {"max_wall_time": max(deadline - time.perf_counter(), 1e-3), **options}


class CyIpopt(EmbeddedIpopt):
    """cyipopt with derivatives from CasADi, which spares it the pynumero_ASL library."""

    name = "cyipopt"

    def _run(
        self, nlp: Nlp, options: dict[str, Any], deadline: float
    ) -> tuple[Any, Any, Any, str, int | None]:
        import casadi
        import cyipopt

        from nccmodel.drivers.casadi_maths import interruptible

        duals, weight = casadi.SX.sym("duals", len(nlp.constraints)), casadi.SX.sym("weight")
        jacobian = casadi.jacobian(nlp.g, nlp.x)
        hessian: Any = casadi.tril(casadi.hessian(weight * nlp.f + casadi.dot(duals, nlp.g), nlp.x)[0])
        iterations = [0]

        def compiled(output: Any, *inputs: Any) -> Any:
            function = casadi.Function("f", [nlp.x, *inputs], [output])
            return lambda *values: np.array(function(*values).nonzeros())

        def intermediate(_: int, iteration: int, *__: float) -> bool:
            iterations[0] = iteration
            return time.perf_counter() < deadline

        objective = compiled(nlp.f)
        callbacks = Bunch(
            objective=lambda x: objective(x)[0],
            gradient=compiled(casadi.densify(casadi.gradient(nlp.f, nlp.x))),
            constraints=compiled(nlp.g),
            jacobian=compiled(jacobian),
            jacobianstructure=lambda: tuple(
                np.array(part, int) for part in jacobian.sparsity().get_triplet()
            ),
            hessian=compiled(hessian, duals, weight),
            hessianstructure=lambda: tuple(np.array(part, int) for part in hessian.sparsity().get_triplet()),
            intermediate=intermediate,
        )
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
        codes = {
            0: "Solve_Succeeded",
            1: "Solved_To_Acceptable_Level",
            2: "Infeasible_Problem_Detected",
            3: "Search_Direction_Becomes_Too_Small",
            4: "Diverging_Iterates",
            5: "Maximum_WallTime_Exceeded",
            6: "Feasible_Point_Found",
            -1: "Maximum_Iterations_Exceeded",
        }
        status = codes.get(found["status"]) or found["status_msg"].decode()
        return x, found["mult_g"], found["mult_x_U"] - found["mult_x_L"], status, iterations[0]
