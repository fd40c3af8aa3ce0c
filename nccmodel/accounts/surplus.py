"""Consumers' gross benefit: the area under each demand curve, up to what is served."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.dual import values_of
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Problem

_DEPTH = 70.0  # the integral runs down to e^-70 of the quantity, and a power law takes it from there
_AT_CAP = 1e-9  # of the price: rationing may start within this of the cap


def served_groups(problem: Problem, x: Array) -> Array:
    """What each group of consumers gets. At a cap, it is what it would buy at the value of the last unit."""
    game, wanted, consumed = problem.game, x[problem["consumption"]], x[problem["demand"]]
    demand, now, groups = game.demand, game.demand.segments["consumption"], problem.segments["consumption"]
    value, count = demand.willingness_to_pay(values_of(consumed)), len(consumed)
    if not (short := demand.has_cap & (value >= demand.top - _AT_CAP * np.abs(value))).any():
        return wanted
    buys = (now.threshold > value[now.market]) | (now.threshold >= demand.first_buyers_price[now.market])
    # One more Newton step for that value changes nothing, but carries its derivatives.
    on_curve = values_of(consumed) - sum_by(
        now.market, buys * (now.threshold - value[now.market]) / now.slope, count
    )
    there = 0 * x + sum_by(problem.layout.on_curve, on_curve.clip(0), len(x))
    fall = -values_of(problem.price(there, 1))
    own_buys = short & (demand.own_top > value) & (on_curve > 0) & (fall > 0)
    own_response = np.where(own_buys, 1 / fall, 0.0)
    level = np.where(own_buys, on_curve + own_response * problem.price(there), 0.0)
    level = level + sum_by(now.market, buys * groups.threshold / groups.slope, count)
    value = (level - consumed) / (own_response + sum_by(now.market, buys / groups.slope, count))
    served = np.where(buys, (groups.threshold - value[now.market]) / groups.slope, 0.0)
    return np.where(short[now.market], served, wanted)


def gross_benefit(prices: Functions, demand: Array) -> tuple[Array, Array]:
    """The area from 0 to D, and where that is unbounded.

    There the area is taken from ref_quantity (1 for a formula) instead, so that changes in it are right.
    """
    area, unbounded = np.zeros(len(demand)), np.zeros(len(demand), bool)
    with np.errstate(all="ignore"):
        for term in prices.terms:
            rows, values = term.rows, term.parameters
            if term.family.area is not None:
                area[rows] = term.family.area({**values, "x": demand[rows]})
            elif term.family.name == "isoelastic":
                growth = 1 - 1 / np.abs(values["elasticity"])
                log_ratio = np.log(demand[rows] / values["ref_quantity"])
                from_reference = np.where(growth == 0, log_ratio, np.expm1(growth * log_ratio) / growth)
                shape = np.where(growth > 0, np.exp(growth * log_ratio) / growth, from_reference)
                area[rows], unbounded[rows] = (
                    values["ref_price"] * values["ref_quantity"] * shape,
                    growth <= 0,
                )
        if (rows := np.flatnonzero(prices.has("formula"))).size:
            area[rows], unbounded[rows] = by_quadrature(prices.take(rows), demand[rows])
    return area, unbounded


def by_quadrature(prices: Functions, demand: Array, unbounded: Array | None = None) -> tuple[Array, Array]:
    """As `gross_benefit`. A curve's derivative by a parameter is told where the curve's area is unbounded."""
    from scipy.integrate import quad_vec

    end = np.where(demand > 0, demand, 1.0)
    foot = end * np.exp(-_DEPTH)
    height = prices(foot)
    steepness = np.nan_to_num(-prices(foot, 1) * foot / height)
    unbounded = steepness >= 1 - 1e-9 if unbounded is None else unbounded
    span = np.log(end / np.where(unbounded, 1.0, foot))
    size = end * np.maximum(np.abs(prices(end)), np.abs(prices(end / 2))) + np.finfo(float).tiny

    def strip(share: float) -> Array:
        x = end * np.exp(-share * span)
        return prices(x) * x * span / size

    area = size * quad_vec(strip, 0, 1, epsabs=1e-12, epsrel=1e-12, norm="max", points=(0.01, 0.05, 0.2))[0]
    area += np.where(unbounded, 0, foot * height / (1 - steepness))
    return np.where(demand > 0, area, np.where(unbounded, -np.inf, 0)), unbounded
