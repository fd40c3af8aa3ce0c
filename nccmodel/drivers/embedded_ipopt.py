"""Ipopt as a Pyomo solver after pip install alone: CasADi's copy, or cyipopt's."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo  # before any part of Pyomo, so that threads that import it at once take turns
from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from nccmodel.drivers.complementary_pairs import Pair, has_conditions, on_a_copy
from nccmodel.drivers.gap_form import CONVERGED, gap_is_closed, to_gap_form
from nccmodel.drivers.mpec_search import refine, search
from nccmodel.drivers.records import keep_duals, records_in, weight_spread
from nccmodel.drivers.solver_kinds import IPOPT_ON_THE_GAP, IPOPT_SLOW_AND_SURE, ipopt_for_weights
from nccmodel.drivers.threads import one_at_a_time
from nccmodel.errors import OutOfTime, SolverError

if TYPE_CHECKING:
    from nccmodel.drivers.nlp import Nlp

EMBEDDED_IPOPT = "nccmodel_ipopt"
Settings = dict[str, Any]
_TOLERANCES = {"tol": 1e-10, "acceptable_tol": 1e-8}  # two digits beyond our verdict's default
# A firm that just breaks even is left selling the square root of this tolerance, and from_model may move
# a sale only a little.
FOR_A_FLAT_OPTIMUM = {"compl_inf_tol": 1e-14}
# Closed capacities stay in a user's model, which may reopen them, and make its rows dependent.
_FOR_A_GAP = IPOPT_ON_THE_GAP | {"compl_inf_tol": 1e-13, "perturb_always_cd": "yes"}
_FULL_LOG = 5  # Ipopt's own default print level
_LEAST_SECONDS = 1e-3  # Ipopt refuses a limit of 0
_OUT_OF_TIME = "Maximum_WallTime_Exceeded"
_GAP_STAYS_OPEN = "The complementarity gap has a local minimum above zero"
_CONDITIONS = {
    _GAP_STAYS_OPEN: TerminationCondition.infeasible,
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


def _converged(results: SolverResults) -> bool:
    return results.solver.termination_condition in CONVERGED


@SolverFactory.register(EMBEDDED_IPOPT, doc="Ipopt from CasADi's wheel, by nccmodel")
class EmbeddedIpopt:
    """Solves any continuous model, Complementarity blocks included, and loads the last point into it.

    Fills the import suffixes dual, ipopt_zL_out and ipopt_zU_out, with the signs of Pyomo's own `ipopt`.
    """

    name, label = EMBEDDED_IPOPT, "ipopt (embedded)"

    def __init__(self, options: Settings | None = None, **_: Any) -> None:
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
        options: Settings | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **keywords: Any,
    ) -> SolverResults:
        if not load_solutions:
            raise SolverError(
                f"{self.name} always loads its point; solve model.clone() to keep the model's values", "unfit"
            )
        options = {**(options or {}), **(keywords.get("solver_options") or {})}
        deadline = time.perf_counter() + (timelimit or keywords.get("time_limit") or math.inf)
        return self.solve_until(model, options, tee, deadline)

    def solve_until(self, model: Any, options: Settings, tee: bool, deadline: float) -> SolverResults:
        try:
            if has_conditions(model):
                return self._solve_on_a_copy(model, options, tee, deadline)
            return self.optimise(model, FOR_A_FLAT_OPTIMUM, options, tee, deadline)
        except OutOfTime:
            return solver_results(_OUT_OF_TIME)

    def _solve_on_a_copy(self, model: Any, options: Settings, tee: bool, deadline: float) -> SolverResults:
        def solve(piece: Any) -> SolverResults:
            return self.optimise(piece, {}, options, tee, deadline)

        if next(model.component_data_objects(pyo.Objective, active=True), None) is not None:
            with on_a_copy(model) as copy:
                return search(copy, solve)
        has_kinks = any(record.has_kinks for _, record in records_in(model))
        with on_a_copy(model) as copy:
            results = self._close_gap(copy, pairs := to_gap_form(copy), options, tee, deadline)
            if has_kinks and _converged(
                results
            ):  # where a side of a pair is nearly 0, the gap hides an error
                refine(copy, pairs, solve)
        if _converged(results) or not has_kinks:
            return results
        with on_a_copy(model) as copy:  # kinks give the gap local minima, which the relaxation mostly passes
            copy._nccmodel_objective = pyo.Objective(expr=0)
            return search(copy, solve)

    def _close_gap(
        self, model: Any, pairs: list[Pair], options: Settings, tee: bool, deadline: float
    ) -> SolverResults:
        for results in self._runs(translate(model, deadline), _FOR_A_GAP, options, tee, deadline):
            if _converged(results) and gap_is_closed(model, pairs):
                return results
        return solver_results(_GAP_STAYS_OPEN, results.solver.iterations) if _converged(results) else results

    def optimise(
        self, model: Any, defaults: Settings, options: Settings, tee: bool, deadline: float
    ) -> SolverResults:
        for results in self._runs(translate(model, deadline), defaults, options, tee, deadline):
            if _converged(results):
                break
        return results

    def _runs(
        self, nlp: Nlp, defaults: Settings, options: Settings, tee: bool, deadline: float
    ) -> Iterator[SolverResults]:
        """A game in the user's hands gets our `defaults`, and two more runs unless they chose options."""
        options = {**self.options, **options}
        if defaults:  # the periods of an MPEC's conditions have no weights
            defaults = ipopt_for_weights(defaults, weight_spread(nlp.model))
        yield self.solve_translated(nlp, defaults | options if nlp.holds_a_game else options, tee, deadline)
        if nlp.holds_a_game and not options:
            yield self.solve_translated(nlp, IPOPT_SLOW_AND_SURE | defaults, tee, deadline)
            nlp.add_friction()
            yield self.solve_translated(nlp, IPOPT_SLOW_AND_SURE | defaults, tee, deadline)

    def solve_translated(self, nlp: Nlp, options: Settings, tee: bool, deadline: float) -> SolverResults:
        """Solve from the values that the model had when it was translated, and load the last point."""
        from nccmodel.drivers.casadi_maths import QUIET_IPOPT

        if nlp.broken or (nlp.lower > nlp.upper).any():
            return solver_results("Infeasible_Problem_Detected")
        if not nlp.variables:
            return solver_results("Solve_Succeeded", 0)
        settings = (
            QUIET_IPOPT | _TOLERANCES | {"print_level": _FULL_LOG if tee else 0} | self.options | options
        )
        with one_at_a_time(deadline):
            if time.perf_counter() > deadline:
                raise OutOfTime
            x, row_duals, bound_duals, status, iterations = self._run(nlp, settings, deadline)
        if np.isfinite(x).all():
            nlp.load(x)
        _fill_suffixes(nlp, *nlp.duals(row_duals, bound_duals))
        return solver_results(status, iterations)

    def _run(self, nlp: Nlp, options: Settings, deadline: float) -> tuple[Any, Any, Any, str, int | None]:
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


def translate(model: Any, deadline: float) -> Nlp:
    from nccmodel.drivers.casadi_maths import interruptible
    from nccmodel.drivers.nlp import Nlp

    with interruptible():
        return Nlp(model, deadline)


def _fill_suffixes(nlp: Nlp, row_duals: Any, bound_duals: Any) -> None:
    keep_duals(nlp.model, zip(nlp.constraints, (-nlp.sign * row_duals).tolist()))
    for name, components, duals in (
        ("dual", nlp.constraints, row_duals),
        ("ipopt_zL_out", nlp.variables, bound_duals.clip(max=0)),
        ("ipopt_zU_out", nlp.variables, bound_duals.clip(min=0)),
    ):
        if isinstance(suffix := nlp.model.component(name), pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update(zip(components, (-nlp.sign * duals).tolist()))


def _timed(options: Settings, deadline: float) -> Settings:
    if math.isinf(deadline):
        return options
    return {"max_wall_time": max(deadline - time.perf_counter(), _LEAST_SECONDS), **options}
