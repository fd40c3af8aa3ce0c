"""Price curves and costs as users state them in Python. Each becomes cells of a table row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from nccmodel.network.frozen_function import frozen

Function = str | Callable[[Any], Any]


class Price:
    """An inverse demand curve: the price at which a market takes the quantity D."""

    curve: ClassVar[str]


@dataclass(frozen=True)
class LinearPrice(Price):
    """intercept - slope D, or the line through a reference point with the given elasticity there."""

    intercept: float | None = None
    slope: float | None = None
    _: KW_ONLY
    ref_price: float | None = None
    ref_quantity: float | None = None
    elasticity: float | None = None
    curve: ClassVar[str] = "linear"


@dataclass(frozen=True)
class PolynomialPrice(Price):
    """intercept - slope D - quadratic D^2 - cubic D^3."""

    intercept: float
    slope: float = 0.0
    quadratic: float = 0.0
    cubic: float = 0.0
    curve: ClassVar[str] = "polynomial"


@dataclass(frozen=True)
class EntropyPrice(Price):
    """intercept - slope (1 + D) ln(1 + D)."""

    intercept: float
    slope: float
    curve: ClassVar[str] = "entropy"


@dataclass(frozen=True)
class IsoelasticPrice(Price):
    """ref_price (D / ref_quantity)^(-1 / |elasticity|)."""

    ref_price: float
    ref_quantity: float
    elasticity: float
    curve: ClassVar[str] = "isoelastic"


@dataclass(frozen=True, kw_only=True)
class Cost:
    """fixed + linear x + quadratic x^2 + power_cost x^power + formula(x).

    `scarcity` adds -scarcity ln(1 - x / capacity) to the marginal cost. A fixed cost is paid at x = 0 too.
    """

    fixed: float | None = None
    linear: float | None = None
    quadratic: float | None = None
    power_cost: float | None = None
    power: float | None = None
    scarcity: float | None = None
    formula: Function | None = None


@dataclass(frozen=True)
class JointCost:
    """A firm's convex cost as a function of all its sales: a mapping from market names to quantities."""

    function: str | Callable[[Mapping[str, Any]], Any]


def price_cells(price: Price | Function) -> dict[str, Any]:
    if isinstance(price, Price):
        return {"curve": price.curve, **vars(price)}
    return {"curve": "formula", "formula": price}


def cost_cells(cost: Cost | JointCost | Function | None) -> dict[str, Any]:
    if isinstance(cost, JointCost):
        return {"joint_cost": frozen(cost.function)}
    if not isinstance(cost, Cost):
        return {"cost_formula": cost}
    return {
        "fixed_cost": cost.fixed,
        "linear_cost": cost.linear,
        "quadratic_cost": cost.quadratic,
        "power_cost": cost.power_cost,
        "power": cost.power,
        "scarcity_cost": cost.scarcity,
        "cost_formula": cost.formula,
    }
