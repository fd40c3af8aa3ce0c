"""The mathematics of the built-in price curves and cost terms, each written once."""

from __future__ import annotations

from functools import cache

from nccmodel.maths import expression as ex
from nccmodel.maths.expression import Expr
from nccmodel.maths.functions import Family

x = ex.symbol("x")


def _times(parameter: str, factor: Expr) -> Expr:
    return ex.multiply(ex.symbol(parameter), factor)


def _minus(a: Expr, *others: Expr) -> Expr:
    return ex.add(a, *map(ex.negate, others))


def _to_the(base: Expr, exponent: int, over: int = 1) -> Expr:
    return ex.divide(ex.power(base, ex.number(exponent)), ex.number(over))


def _polynomial(name: str, *coefficients: str) -> Family:
    powers = list(enumerate(coefficients, 1))
    return Family(
        name,
        _minus(ex.symbol("intercept"), *(_times(c, _to_the(x, k)) for k, c in powers)),
        area=_minus(_times("intercept", x), *(_times(c, _to_the(x, k + 1, k + 1)) for k, c in powers)),
    )


NO_CURVE = Family("none", ex.ZERO, area=ex.ZERO)  # of a market whose consumers are all its demand
LINEAR = _polynomial("linear", "slope")
POLYNOMIAL = _polynomial("polynomial", "slope", "quadratic", "cubic")

_shifted = ex.add(ex.ONE, x)
_log_shifted = ex.call("log", _shifted)
_entropy_area = _minus(ex.multiply(_to_the(_shifted, 2, 2), _log_shifted), _to_the(x, 2, 4), _to_the(x, 1, 2))
ENTROPY = Family(
    "entropy",
    _minus(ex.symbol("intercept"), _times("slope", ex.multiply(_shifted, _log_shifted))),
    slope=ex.negate(_times("slope", ex.add(ex.ONE, _log_shifted))),
    area=_minus(_times("intercept", x), _times("slope", _entropy_area)),
)

# Squaring drops the elasticity's sign, also after a user changes the Pyomo Param.
_exponent = ex.divide(ex.number(-1), ex.call("sqrt", _to_the(ex.symbol("elasticity"), 2)))
ISOELASTIC = Family(
    "isoelastic", _times("ref_price", ex.power(ex.divide(x, ex.symbol("ref_quantity")), _exponent))
)


@cache
def per_unit_cost(column: str) -> Family:
    return Family(column, _times(column, x))


FIXED_COST = Family("fixed_cost", ex.symbol("fixed_cost"))
LINEAR_COST = per_unit_cost("linear_cost")
TAX = per_unit_cost("tax")
QUADRATIC_COST = Family("quadratic_cost", _times("quadratic_cost", _to_the(x, 2)))
POWER_COST = Family("power_cost", _times("power_cost", ex.power(x, ex.symbol("power"))))
# With power 1 or 2 the general derivatives are 0 * inf at x = 0.
UNIT_POWER_COST = Family("unit_power_cost", _times("power_cost", x))
SQUARE_POWER_COST = Family("square_power_cost", _times("power_cost", _to_the(x, 2)))

_spare = _minus(ex.symbol("capacity"), x)
_log_spare = ex.call("log", ex.divide(_spare, ex.symbol("capacity")))
SCARCITY_COST = Family(
    "scarcity_cost",
    _times("scarcity_cost", ex.add(x, ex.multiply(_spare, _log_spare))),
    slope=ex.negate(_times("scarcity_cost", _log_spare)),
)

# The scarcity curve is infinite at capacity, so quantities stop at this share of it.
SCARCITY_CEILING = 1 - 1e-10
CURVED_COSTS = ("power_cost", "scarcity_cost", "formula")
RISING_COSTS = ("quadratic_cost", "square_power_cost", *CURVED_COSTS)
