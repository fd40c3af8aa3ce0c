"""Each firm re-optimised alone against the others, from its profit function and not from F.

The firms' problems do not touch, so they go to Ipopt as one. CasADi differentiates the profit itself,
which makes the check independent of the derivatives that the solvers use. A firm with conduct c expects
the market's total to move by c for each unit that it adds, and takes network charges, limits' shadow
prices and the trader's deals as given.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.properties import doubtful_markups
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import Scales, estimate_scales
from nccmodel.problem.whole_units import WholeUnits
from nccmodel.results.deviations import best_deviations, deviation_range

GAIN_TOLERANCE = 1e-7
_OWN_ROWS = ("firm_balance", "position_balance", "supply", "gas_balance")
_SHARED_ROWS = ("pipeline_total", "node_balance", "limit")


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """True if the point is feasible and no firm gains by deviating alone.

    `gains` is in money, and `relative_gains` is a share of each firm's turnover. NaN marks a firm whose
    problem could not be solved.
    """

    ok: bool
    gains: pd.Series
    relative_gains: pd.Series
    feasible: bool

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        worst = self.relative_gains.fillna(np.inf).idxmax()
        if self.ok:
            verdict = "Verified: no firm gains by deviating alone."
        elif not self.feasible:
            verdict = "NOT verified: the point breaks a capacity, a limit or a balance."
        elif np.isnan(self.gains[worst]):
            verdict = f"NOT verified: the best response of firm {worst!r} could not be computed."
        else:
            verdict = f"NOT an equilibrium: firm {worst!r} gains {self.gains[worst]:.6g} by deviating alone."
        return f"{verdict}\n{pd.concat([self.gains, self.relative_gains], axis=1)}"


def turnover(problem: Problem, assessment: Assessment, scales: Scales) -> Array:
    """By owner: the money that gains are compared with. An idle firm gets that of its smallest market."""
    game, sales = problem.game, problem["sales"]
    owner, count = game.owner[game.edge_firm], len(game.names["owners"])
    price, quantity = assessment.price_scale[sales], assessment.point.x[sales]
    size = assessment.quantity_scale[sales]
    # A sale that is zero but for the tolerance is judged by its market, as the residual judges it.
    quantity = np.where((quantity > 0) & (quantity < 1e-8 * size), size, quantity)
    chance = np.maximum(price, 1e-3 * scales.price[sales]) * scales.quantity[sales]
    floor = least_by(owner, np.where(problem.closed[sales], np.inf, chance), count)
    return np.maximum(sum_by(owner, price * quantity, count), np.where(np.isfinite(floor), floor, 1.0))


def verify(
    problem: Problem, assessment: Assessment, tol: float = GAIN_TOLERANCE, seconds: float = np.inf
) -> Verification:
    scales, x = estimate_scales(problem), assessment.point.x
    money = turnover(problem, assessment, scales)
    if assessment.integer:
        gains, feasible, tol = whole_unit_gains(problem, assessment, scales), True, 0.0
    else:
        with np.errstate(all="ignore"):
            outside = np.maximum(x - problem.upper, problem.lower - x) / assessment.quantity_scale
        feasible = bool(max(outside.max(), assessment.row_errors.max()) <= tol)
        gains = _BestResponses(problem, assessment, scales, money).gains(seconds)
    names = problem.game.names["owners"].rename("firm")
    relative = pd.Series(gains / money, names, name="relative_gain")
    return Verification(
        feasible and bool((relative <= tol).all()), pd.Series(gains, names, name="gain"), relative, feasible
    )


def whole_unit_gains(
    problem: Problem, assessment: Assessment, scales: Scales, rows: Array | None = None
) -> Array:
    """Exact gains from the whole quantities next to each edge's own, and next to its best real one."""
    game, units, x = problem.game, WholeUnits(problem.game), assessment.point.x
    rows = np.arange(game.count("edges")) if rows is None else rows
    best, _ = best_deviations(problem, assessment.point, scales, rows, units.costs)
    gains = np.zeros(game.count("edges"))
    for edge, real in zip(rows.tolist(), best.tolist()):
        now, total = int(x[edge]), int(x[problem["demand"]][game.edge_market[edge]])
        trials = {now - 1, now + 1, 0, int(real), int(real) + 1} - {now, -1}
        gains[edge] = max(
            [0.0, *(units.gain(edge, now, total, q - now) for q in trials if q <= units.upper[edge])]
        )
    return game.by_firm(gains)


class _BestResponses:
    def __init__(self, problem: Problem, assessment: Assessment, scales: Scales, money: Array) -> None:
        self.problem, self.point, self.scales, self.money = problem, assessment.point, scales, money
        game, x = problem.game, self.point.x
        self.owner = np.full(len(x), -1)
        firm_of = {
            "sales": game.edge_firm,
            "total": np.arange(game.count("firms")),
            "output": game.plant_firm,
        }
        for name, firm in (firm_of | {"shipment": problem.columns["shipment"].index[0][1]}).items():
            self.owner[problem[name]] = game.owner[firm]
        self.owner[problem.markups.span] = problem.markups.owner
        self.free = np.flatnonzero((self.owner >= 0) & (problem.lower < problem.upper))
        self.is_free = np.isin(np.arange(len(x)), self.free)
        self.size = np.maximum(scales.quantity, x)

    def _profits(self, x: Any) -> Any:
        """By owner, as a CasADi expression of all the variables."""
        import casadi

        from nccmodel.drivers.casadi_maths import CASADI, to_casadi

        problem, game, markups, (now, y) = self.problem, self.problem.game, self.problem.markups, self.point
        parts: list[tuple[Array, Any]] = []

        def add(functions: Functions, columns: Array, argument: Any, factor: Any) -> None:
            for rows, values in functions.in_maths(argument, CASADI):
                parts.append((self.owner[columns[rows]], values * factor[rows]))

        positions = np.arange(len(now))
        rows = np.flatnonzero(self.is_free[markups.span])
        columns, market = positions[markups.span][rows], markups.market[rows]
        demand, quantity = now[problem["demand"]][market], x[columns]
        exposure, taker = quantity - casadi.DM(markups.contract[rows]), markups.conduct[rows] == 0
        moved = casadi.DM(demand) + casadi.DM(markups.conduct[rows]) * (quantity - casadi.DM(now[columns]))
        add(game.prices.take(np.where(taker, -1, market)), columns, moved, exposure)
        curve = np.where(taker, 0, problem.price(now)[market])
        given = np.nan_to_num(
            y[problem["market_balance"]][market] - curve
        )  # a taker's price, or a trader's premium
        parts.append((self.owner[columns], casadi.DM(given) * exposure))
        for span, costs in problem.cost_blocks:
            if (rows := np.flatnonzero(self.is_free[span])).size:
                columns = positions[span][rows]
                add(costs.function.take(rows), columns, x[columns], -casadi.DM.ones(len(rows)))
        for joint in game.joint:
            sales = {
                m: x[int(e)] if self.is_free[e] else float(now[e]) for m, e in zip(joint.markets, joint.edges)
            }
            parts.append((game.owner[[joint.firm]], -casadi.MX(joint.formula.expr(sales, CASADI))))
        shared = np.zeros(len(y))
        for name in _SHARED_ROWS:
            shared[problem[name]] = y[problem[name]]
        parts.append((self.owner[self.free], -casadi.DM(problem.charges(shared)[self.free]) * x[self.free]))
        owners = np.concatenate([owner for owner, _ in parts])
        adding = sparse.csc_array(
            (np.ones(len(owners)), (owners, np.arange(len(owners)))), (len(self.money), len(owners))
        )
        return to_casadi(adding) @ casadi.vertcat(*(values for _, values in parts))

    def gains(self, seconds: float) -> Array:
        import casadi

        from nccmodel.drivers.casadi_maths import QUIET_IPOPT, run_ipopt, to_casadi

        problem, now, free, size = self.problem, self.point.x, self.free, self.size
        markups = problem.markups
        if not self.is_free[markups.span].any():
            return np.zeros(len(self.money))
        tempting, doubtful = now.copy(), np.flatnonzero(doubtful_markups(problem))
        if doubtful.size:
            tempting[markups.span][doubtful] = best_deviations(problem, self.point, self.scales, doubtful)[0]
        lower = problem.lower.copy()
        lower[markups.span] = deviation_range(problem, now)[0]
        # A price taker with flat costs has no best response but for some box; a gain shows in any box.
        reach = np.maximum(now, tempting)
        reach[markups.span] = np.maximum(reach[markups.span], now[problem["demand"]][markups.market])
        box = np.full(len(now), np.inf)
        for name in ("sales", "shipment"):
            box[problem[name]] = 10 * np.maximum(size, reach)[problem[name]]
        upper = np.minimum(problem.upper, box)

        scaled = casadi.MX.sym("x", len(free))
        spread = sparse.csc_array((size[free], (free, np.arange(len(free)))), (len(now), len(free)))
        fixed = np.where(self.is_free, 0, now)
        profits = self._profits(to_casadi(spread) @ scaled + casadi.DM(fixed))
        own = np.concatenate([problem.rows[name].positions for name in _OWN_ROWS])
        rows = problem.matrix[own] @ spread
        row_size = greatest_by(rows.tocoo().row, np.abs(rows.tocoo().data), len(own), 0.0)
        live = np.flatnonzero(row_size)
        rows = sparse.diags_array(1 / row_size[live]) @ rows[live]
        target = -(problem.matrix[own] @ fixed)[live] / row_size[live]
        options = QUIET_IPOPT | {
            "tol": 1e-11,
            "acceptable_tol": 1e-9,
            "max_iter": 500,
            "jac_c_constant": "yes",
        }
        options["max_wall_time"] = float(np.clip(seconds, 1e-3, 1e9))
        nlp = {
            "x": scaled,
            "f": -casadi.dot(profits, casadi.DM(1 / self.money)),
            "g": to_casadi(rows) @ scaled,
        }
        solve, profit_at = run_ipopt(nlp, options), casadi.Function("profit", [scaled], [profits])
        before = profit_at(now[free] / size[free]).full().ravel()

        starts = [now]
        if doubtful.size or not all(joint.is_quadratic for joint in problem.game.joint):
            starts += [tempting, size / 10]
        gains, solved = np.zeros(len(self.money)), False
        for start in starts:
            found, status = solve(
                x0=(start / size)[free],
                lbx=(lower / size)[free],
                ubx=(upper / size)[free],
                lbg=target,
                ubg=target,
            )
            point = found["x"].full().ravel()
            if np.abs(rows @ point - target).max(initial=0) <= 1e-9:
                gains = np.fmax(gains, profit_at(point).full().ravel() - before)
                solved |= status in (
                    "Solve_Succeeded",
                    "Solved_To_Acceptable_Level",
                    "Search_Direction_Becomes_Too_Small",
                )
        return (
            gains
            if solved and np.isfinite(before).all()
            else np.where(gains > GAIN_TOLERANCE * self.money, gains, np.nan)
        )
