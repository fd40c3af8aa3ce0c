"""General solvers on the same game, called directly on its sparse form. Only their own work is timed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Qp:
    """Minimise x'Hx/2 + c'x with A x = b between bounds: the potential, with its sign turned."""

    hessian: sparse.csc_matrix
    cost: np.ndarray
    rows: sparse.csc_matrix
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    units: np.ndarray
    row_units: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> Qp:
        zero = np.zeros(len(problem.lower))
        hessian = sparse.diags(problem.weight * problem.jacobian(zero).diagonal, format="csc")
        lower = np.where(problem.implied_lower, -np.inf, problem.lower)  # redundant bounds only slow them
        # Unless angles are of the flows' size and rows are normalised, PIQP stalls on grids.
        units = np.ones(len(zero))
        if "angle" in problem.columns:
            units[problem["angle"]] = 1e3
        rows = problem.matrix @ sparse.diags_array(units)
        row_units = 1 / abs(rows).max(axis=1).toarray().ravel()
        rows = sparse.csc_matrix(sparse.diags_array(row_units) @ rows)
        cost, b = problem.weight * problem.F(zero), row_units * problem.b
        return cls(hessian, cost, rows, b, lower, problem.upper, units, row_units / problem.row_weight)


def piqp(qp: Qp, seconds: float) -> Point:
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = TOLERANCE
    solver.setup(qp.hessian, qp.cost, qp.rows, qp.b, x_l=qp.lower, x_u=qp.upper)
    solver.solve()
    return Point(np.array(solver.result.x), np.array(solver.result.y))


def clarabel(qp: Qp, seconds: float, tolerance: float = TOLERANCE, equilibrate: bool = True) -> Point:
    import clarabel

    identity, low, high = (
        sparse.identity(len(qp.cost), format="csr"),
        np.isfinite(qp.lower),
        np.isfinite(qp.upper),
    )
    rows = sparse.vstack([qp.rows, -identity[low], identity[high]], format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.equilibrate_enable = equilibrate
    cones = [clarabel.ZeroConeT(len(qp.b)), clarabel.NonnegativeConeT(int(low.sum() + high.sum()))]
    found = clarabel.DefaultSolver(
        qp.hessian, qp.cost, rows, np.concatenate([qp.b, -qp.lower[low], qp.upper[high]]), cones, settings
    ).solve()
    return Point(np.array(found.x), np.array(found.z[: len(qp.b)]))


def osqp(qp: Qp, seconds: float) -> Point:
    import osqp

    bounded = np.isfinite(qp.lower) | np.isfinite(qp.upper)
    rows = sparse.vstack([qp.rows, sparse.identity(len(qp.cost), format="csr")[bounded]], format="csc")
    solver = osqp.OSQP()
    solver.setup(
        qp.hessian,
        qp.cost,
        rows,
        np.append(qp.b, qp.lower[bounded]),
        np.append(qp.b, qp.upper[bounded]),
        eps_abs=TOLERANCE,
        eps_rel=TOLERANCE,
        max_iter=10**6,
        time_limit=seconds,
        verbose=False,
    )
    found = solver.solve(raise_error=False)
    return Point(found.x, found.y[: len(qp.b)])


QP_SOLVERS: dict[str, Callable[[Qp, float], Point]] = {"clarabel": clarabel, "piqp": piqp, "osqp": osqp}


def run_qp(name: str, problem: Problem, seconds: float) -> tuple[float, float]:
    """Seconds for set-up and solve, and our residual of the answer."""
    qp = Qp.of(problem)
    __import__(name)
    began = time.process_time()
    point = QP_SOLVERS[name](qp, seconds)
    return time.process_time() - began, residual(problem, Point(point.x * qp.units, point.y * qp.row_units))


def run_ipopt(problem: Problem, seconds: float) -> tuple[float, float]:
    """Ipopt's own seconds on the gap form, without building the model or its derivatives."""
    import pyomo.environ as pyo

    from nccmodel.drivers.casadi_maths import QUIET_IPOPT, run_ipopt
    from nccmodel.drivers.gap_form import to_gap_form
    from nccmodel.drivers.nlp import Nlp
    from nccmodel.models.complementarity import build_complementarity
    from nccmodel.models.writer import ModelWriter
    from nccmodel.problem.scales import estimate_scales, interior_point

    scales = estimate_scales(problem)
    writer = ModelWriter(pyo.ConcreteModel(), problem, scales, interior_point(problem, scales), rescaled=True)
    build_complementarity(writer)
    to_gap_form(writer.block)
    nlp = Nlp(writer.block)
    solve = run_ipopt(
        {"x": nlp.x, "f": nlp.f, "g": nlp.g}, QUIET_IPOPT | {"tol": TOLERANCE, "max_wall_time": seconds}
    )
    began = time.process_time()
    found, _ = solve(x0=nlp.start, lbx=nlp.lower, ubx=nlp.upper, lbg=nlp.g_lower, ubg=nlp.g_upper)
    elapsed = time.process_time() - began
    for variable, value in zip(nlp.variables, found["x"].full().ravel()):
        variable.set_value(value, skip_validation=True)
    return elapsed, residual(problem, Point(writer.record.values(), np.zeros(len(problem.b))))


def residual(problem: Problem, point: Point) -> float:
    """Our residual, after giving the answer the benefit of rounding near-zeros to zero if that helps."""
    size = np.abs(point.x).max()
    candidates = [np.where(np.abs(point.x) < cut * size, 0, point.x) for cut in (0, 1e-10, 1e-8, 1e-6)]
    points = (infer_multipliers(problem, x) if problem.only_totals else Point(x, point.y) for x in candidates)
    return min(assess(problem, candidate).residual for candidate in points)
