"""Consumers' gross benefit: the area under each demand curve."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array, Functions

_DEPTH = 70.0  # the integral runs down to e^-70 of the quantity, and a power law takes it from there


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
            area[rows], unbounded[rows] = _by_quadrature(prices.take(rows), demand[rows])
    return area, unbounded


def _by_quadrature(prices: Functions, demand: Array) -> tuple[Array, Array]:
    from scipy.integrate import quad_vec

    end = np.where(demand > 0, demand, 1.0)
    foot = end * np.exp(-_DEPTH)
    height = prices(foot)
    steepness = np.nan_to_num(-prices(foot, 1) * foot / height)
    unbounded = steepness >= 1 - 1e-9
    span = np.log(end / np.where(unbounded, 1.0, foot))
    size = end * np.maximum(np.abs(prices(end)), np.abs(prices(end / 2))) + np.finfo(float).tiny

    def strip(share: float) -> Array:
        x = end * np.exp(-share * span)
        return prices(x) * x * span / size

    area = size * quad_vec(strip, 0, 1, epsabs=1e-12, epsrel=1e-12, norm="max", points=(0.01, 0.05, 0.2))[0]
    area += np.where(unbounded, 0, foot * height / (1 - steepness))
    return np.where(demand > 0, area, np.where(unbounded, -np.inf, 0)), unbounded
