"""Whether prices fall and costs are convex, where their coefficients do not settle it."""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Costs, Joint
from nccmodel.maths.functions import Array, Functions
from nccmodel.tables.table import Faults, Table

_NOISE = 1e-9


def sample_points(upper: Array) -> Array:
    """Rising quantities from 0 to each row's upper end, one column a row: fewer when there are many rows."""
    count = int(np.clip(2_000_000 // max(len(upper), 1), 50, 2400))
    return np.minimum(np.append(0, np.geomspace(1e-9, 1e15, count))[:, None], upper)


def _report_first(
    table: Table, rows: Array, bad: Array, points: Array, column: str, message: str, faults: Faults
) -> None:
    """Report the rows with a bad sample, giving the first such quantity as {at}."""
    where, at = np.zeros(table.size, bool), np.zeros(table.size)
    where[rows], at[rows] = bad.any(axis=0), points[bad.argmax(axis=0), np.arange(len(rows))]

    def describe(row: int) -> str:
        return message.format(value=repr(table.cell(column, row))[:80], at=f"{at[row]:.3g}")

    faults.rows(table, where, column, describe)


def check_convex(table: Table, costs: Costs, faults: Faults) -> None:
    checked = np.zeros(table.size, bool)
    for column in ("cost_formula", "quadratic_cost", "power_cost"):
        if column not in table.columns:
            continue
        doubtful = costs.function.has("formula") if column == "cost_formula" else table.columns[column] < 0
        if not (rows := np.flatnonzero(doubtful & ~checked)).size:
            continue
        checked |= doubtful
        function, x = costs.function.take(rows), sample_points(costs.upper[rows].clip(0))
        slope, curvature = function(x, 1), function(x, 2)
        with np.errstate(all="ignore"):
            concave = (curvature < 0) & (
                (curvature * x < -_NOISE * np.abs(slope)) | (column != "cost_formula")
            )
        message = "{value} makes the cost concave at x = {at}; the marginal cost must never fall"
        _report_first(table, rows, concave, x, column, message, faults)
        undefined = ~np.isfinite(function(x[:1]) + slope[:1])
        message = "{value} has no finite cost and marginal cost at x = {at}; shift or rewrite it"
        _report_first(table, rows, undefined, x, column, message, faults)


def check_prices_fall(table: Table, prices: Functions, reach: Array, faults: Faults) -> None:
    """Sample the curves whose coefficients do not settle it, as far as supply can `reach`."""
    for column in ("formula", "quadratic", "cubic"):
        if column not in table.columns:
            continue
        doubtful = prices.has("formula") if column == "formula" else prices.parameter(column) < 0
        if not (rows := np.flatnonzero(doubtful)).size:
            continue
        function, x = prices.take(rows), sample_points(reach[rows].clip(0))
        price, slope = function(x), function(x, 1)
        with np.errstate(all="ignore"):
            rising = (slope > 0) & (slope * x > _NOISE * np.abs(price))
        message = "{value} makes the price rise with quantity at D = {at}; give a curve that never rises"
        _report_first(table, rows, rising, x, column, message, faults)
        # A curve may end, as sqrt(100 - D) does, but not begin late or have holes.
        defined_later = np.cumsum(np.isfinite(price)[::-1], axis=0)[::-1] > 0
        undefined = np.isnan(price) & (x > 0) & (defined_later | ~defined_later[0])
        message = "{value} is undefined at D = {at}; give a curve that is defined from D = 0 on"
        _report_first(table, rows, undefined, x, column, message, faults)


def joint_cost_fault(joint: Joint, upper: Array) -> str | None:
    """Why a joint cost cannot be used, judged by its Hessian on a fixed sample of sales."""
    zero = np.zeros(len(joint.edges))
    if not (np.isfinite(joint(zero)) and np.isfinite(joint(zero, 1)).all()):
        return "has no finite cost and marginal cost at zero sales; shift or rewrite it"
    draws = np.random.default_rng(0)
    for size in (1.0,) if joint.is_quadratic else np.geomspace(1e-3, 1e9, 37):
        sales = np.minimum(size, upper) * draws.uniform(0.01, 1, len(zero))
        hessian = joint(sales, 2)
        if hessian.size and np.isfinite(hessian).all():
            with np.errstate(all="ignore"):
                noise = _NOISE * (np.abs(hessian).max() + (joint(sales, 1) / sales).clip(0).min(initial=0))
            if np.linalg.eigvalsh(hessian)[0] < -noise:
                at = ", ".join(f"{market}: {q:.3g}" for market, q in zip(joint.markets, sales))
                return f"is not convex (it is concave in some direction at sales of {at}); give a convex cost"
    return None
