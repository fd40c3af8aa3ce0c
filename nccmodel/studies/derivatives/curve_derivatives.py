"""Derivatives of prices and costs by their own parameters, from their expression graphs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from nccmodel.accounts.surplus import by_quadrature, gross_benefit
from nccmodel.maths import families
from nccmodel.maths.functions import Array, Family, Functions, Term

AREA = -1  # the order of the area under a curve
_NEARLY_UNIT = 1e-5  # this near an elasticity of 1, the closed form of the area's derivative cancels
_WITH_FIXED_POWER = (families.UNIT_POWER_COST, families.SQUARE_POWER_COST)


def parameter_links(
    functions: Functions, parameters: Mapping[str, Any], x: Array, order: int
) -> list[tuple[Any, Callable[[], Array]]]:
    """Each parameter, and the derivative by it of the functions' derivative of that order."""
    return [
        (values, partial(_by_parameter, functions, name, x, order)) for name, values in parameters.items()
    ]


def _by_parameter(functions: Functions, name: str, x: Array, order: int) -> Array:
    slopes = np.zeros(len(x))
    for term in (term for term in functions.terms if name in term.parameters):
        family = families.POWER_COST if name == "power" and term.family in _WITH_FIXED_POWER else term.family
        if order == AREA and family is families.ISOELASTIC:
            slopes[term.rows] += _isoelastic_area_by(name, functions.take(term.rows), x[term.rows])
        elif order == AREA and family.area is None:
            slopes[term.rows] += _formula_area_by(name, term, x[term.rows])
        else:
            slopes[term.rows] += family.expr(order).derivative(name)({**term.parameters, "x": x[term.rows]})
    return np.where(np.isnan(slopes) & (x == 0), 0.0, slopes)  # x^p log x tends to 0


def _formula_area_by(name: str, term: Term, demand: Array) -> Array:
    curves, derivatives = (
        Functions(len(demand), [Term(family, np.arange(len(demand)), term.parameters)])
        for family in (term.family, Family("formula", term.family.level.derivative(name)))
    )
    with np.errstate(all="ignore"):
        area = by_quadrature(derivatives, demand, gross_benefit(curves, demand)[1])[0]
    return np.where(demand > 0, area, 0.0)


def _isoelastic_area_by(name: str, prices: Functions, demand: Array) -> Array:
    area, spending = gross_benefit(prices, demand)[0], prices(demand) * demand
    price, quantity = prices.parameter("ref_price"), prices.parameter("ref_quantity")
    if name == "ref_price":
        return area / price
    if name == "ref_quantity":
        return (area - spending) / quantity
    elasticity, log_ratio = prices.parameter("elasticity"), np.log(demand / quantity)
    growth = 1 - 1 / np.abs(elasticity)
    series = price * quantity * (log_ratio**2 / 2 + growth * log_ratio**3 / 3)
    near_unit = (growth <= 0) & (growth > -_NEARLY_UNIT)
    return (
        np.where(near_unit, series, (log_ratio * spending - area) / growth) / elasticity / np.abs(elasticity)
    )
