"""Small seeded games in two stages, each with its payoffs worked out without nccmodel.

The followers' equilibrium minimises a small quadratic programme, which is solved by trying every active set.
Each set gives a vertex of any tie, so the greatest payoff among them is the tie that suits the leader.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

Array = np.ndarray
Payoffs = Callable[[Array], Array]  # from choices by point, to payoffs by leader and point
_SLACK = 1e-9
FIRMS, PLACES = ["A", "B", "C"], ["X", "Y", "Z"]


@dataclass
class TwoStageGame:
    """`payoffs` is -inf where the followers have no equilibrium, and NaN where it is not known."""

    tables: dict[str, Any]
    leaders: dict[str, list[str]]
    ranges: list[tuple[float, float]]  # by choice. Where it has no bound, far beyond any gain
    payoffs: Payoffs
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    objectives: dict[str, str] = field(default_factory=dict)


class Programme:
    """Minimise x'Hx / 2 + c'x under linear rows. `c` and the rows' sides are affine in the choices."""

    def __init__(self, size: int, choices: int) -> None:
        self.hessian, self.cost = np.zeros((size, size)), np.zeros((size, 1 + choices))
        self.equations: list[Array] = []
        self.limits: list[Array] = []
        self._pieces: list[tuple[Array, Array]] = []

    def row(self, weights: Array, side: float = 0.0, choice: int | None = None) -> Array:
        return np.concatenate([weights, [side], np.arange(self.cost.shape[1] - 1) == choice])

    def _enumerate(self) -> None:
        size, fixed = len(self.cost), len(self.equations)
        limits = np.array(self.limits)
        for count in range(size - fixed + 1):
            for active in map(list, combinations(range(len(limits)), count)):
                rows = np.vstack([*self.equations, limits[active]])
                zeros = np.zeros((len(rows), len(rows)))
                system = np.block([[self.hessian, rows[:, :size].T], [rows[:, :size], zeros]])
                if np.linalg.cond(system) < 1e10:
                    solved = np.linalg.solve(system, np.vstack([-self.cost, rows[:, size:]]))
                    duals = np.zeros((len(limits), self.cost.shape[1]))
                    duals[active] = solved[size + fixed :]
                    slack = limits[:, size:] - limits[:, :size] @ solved[:size]
                    self._pieces.append((solved[:size], np.vstack([duals, slack])))

    def best(
        self, choices: Array, payoffs: Callable[[Array, Array, Array], list[Array]], leaders: int
    ) -> Array:
        """`payoffs` takes x, the limits' duals and the choices, each with a column for each point."""
        if not self._pieces:
            self._enumerate()
        points, best = (
            np.vstack([np.ones(len(choices)), choices.T]),
            np.full((leaders, len(choices)), -np.inf),
        )
        middle, reach = (points.max(axis=1) + points.min(axis=1)) / 2, np.ptp(points, axis=1) / 2
        for x, signs in self._pieces:
            if (signs @ middle + np.abs(signs) @ reach).min() < -_SLACK:
                continue
            if (valid := (signs @ points).min(axis=0) >= -_SLACK).any():
                here = points[:, valid]
                found = payoffs(x @ here, signs[: len(self.limits)] @ here, here[1:])
                best[:, valid] = np.maximum(best[:, valid], found)
        return best


def _costs(draw: np.random.Generator, firms: int) -> tuple[Array, Array]:
    """Round, so that kinks coincide and firms tie."""
    return 5.0 * draw.integers(0, 7, firms), draw.choice([0, 0, 0.25, 1], firms)


def in_markets(draw: np.random.Generator, kinds: list[str]) -> TwoStageGame:
    """Three firms in one or two markets. The k-th choice is of kinds[k], and concerns firm k."""
    markets, is_one_leader = int(draw.integers(1, 3)), kinds[-1] == "second sale"
    markets = 2 if is_one_leader else markets
    top, slope = 10.0 * draw.integers(5, 12, markets), draw.choice([0.5, 1, 2], markets)
    (linear, quadratic), capacity = _costs(draw, 3), draw.choice([10, 15, 25, 40, 500], 3).astype(float)
    conduct = np.where(np.arange(3) < len(kinds) - is_one_leader, 1.0, draw.choice([0, 0.5, 1], 3))
    damage, qp = float(draw.integers(0, 30)), Programme(3 * markets, len(kinds))
    of_firm, in_market = np.kron(np.eye(3), np.ones(markets)), np.kron(np.ones(3), np.eye(markets))
    markup = np.outer(conduct, slope).ravel()
    qp.hessian = in_market.T * slope @ in_market + of_firm.T * 2 * quadratic @ of_firm + np.diag(markup)
    qp.cost[:, 0] = of_firm.T @ linear - in_market.T @ top
    qp.limits += [qp.row(-unit) for unit in np.eye(3 * markets)]
    ceilings = [qp.row(weights, most) for weights, most in zip(of_firm, capacity)]
    game = TwoStageGame({}, {}, [], np.negative)
    for k, kind in enumerate(kinds):
        firm, sale, span, leader = FIRMS[k], np.eye(3 * markets)[k * markets], (0.0, capacity[k]), FIRMS[k]
        if kind == "total":
            address = f"firms.{firm}.quantity"
            qp.equations.append(qp.row(of_firm[k], choice=k))
        elif kind == "sale":
            address = f"edges.{firm}.X.quantity"
            qp.equations.append(qp.row(sale, choice=k))
        elif kind == "second sale":
            leader, address, span = "A", "edges.A.Y.quantity", (0.0, capacity[0])
            qp.equations.append(qp.row(np.eye(3 * markets)[1], choice=k))
        elif kind == "contract":
            address, span = f"edges.{firm}.X.contract", (-20.0, 100.0)
            qp.cost[:, 1 + k] -= markup * sale
        elif kind == "capacity":
            address, span = f"firms.{firm}.capacity", (0.0, 80.0)
            ceilings[k] = qp.row(of_firm[k], choice=k)
        else:
            leader, address, span = f"state {firm}", f"same(edges.{firm}.*.tax)", (-40.0, 80.0)
            qp.cost[:, 1 + k] += of_firm[k]
            game.objectives[leader] = (
                f"firms.{firm}.profit + tax_revenue + markets.X.consumer_surplus"
                f" - {damage} * firms.C.quantity"
            )
        game.leaders.setdefault(leader, []).append(address)
        game.ranges.append(span)
        if not address.endswith("quantity"):
            game.bounds[address] = span
    qp.limits += ceilings

    def payoffs(x: Array, _: Array, choices: Array) -> list[Array]:
        demand, total = in_market @ x, of_firm @ x
        price = top[:, None] - slope[:, None] * demand
        profit = of_firm @ (x * (in_market.T @ price)) - (linear + quadratic * total.T).T * total
        taxes = [choices[k] * total[k] * (kind == "tax") for k, kind in enumerate(kinds)]
        public = sum(taxes) + slope[0] * demand[0] ** 2 / 2 - damage * total[2]
        return [profit[k] - taxes[k] + public * (kinds[k] == "tax") for k in range(len(game.leaders))]

    game.payoffs = lambda choices: qp.best(choices, payoffs, len(game.leaders))
    game.tables = {
        "markets": {"market": PLACES[:markets], "intercept": top, "slope": slope},
        "firms": {"firm": FIRMS, "conduct": conduct, "capacity": capacity}
        | {"linear_cost": linear, "quadratic_cost": quadratic},
    }
    return game


def building(draw: np.random.Generator, leaders: int) -> TwoStageGame:
    """Leaders build, and then three firms sell in three weighted periods."""
    (linear, quadratic), price = _costs(draw, 3), 5.0 * draw.integers(1, 12, leaders)
    top, weight = 10.0 * draw.integers(3, 13, 3), draw.choice([0.5, 1, 2], 3)
    standing = np.where(np.arange(3) < leaders, draw.choice([0, 0, 5], 3), draw.choice([0, 10, 30], 3))
    conduct, periods = np.where(np.arange(3) < leaders, 1.0, draw.choice([0, 1], 3)), []
    for intercept in top:
        periods.append(qp := Programme(3, leaders))
        qp.hessian, qp.cost[:, 0] = 1 + np.diag(conduct + 2 * quadratic), linear - intercept
        for k, unit in enumerate(np.eye(3)):
            qp.limits += [qp.row(-unit), qp.row(unit, standing[k], k)]

    def payoffs(choices: Array) -> Array:
        total = -price[:, None] * choices.T
        for qp, intercept, share in zip(periods, top, weight):

            def profits(x: Array, *_: Array, intercept: float = intercept) -> list[Array]:
                return list((x * (intercept - x.sum(axis=0) - (linear + quadratic * x.T).T))[:leaders])

            total = total + share * qp.best(choices, profits, leaders)
        return total

    tables = {
        "markets": {"market": ["X"], "intercept": 1, "slope": 1},
        "firms": {"firm": FIRMS, "conduct": conduct},
        "plants": {"plant": FIRMS, "firm": FIRMS, "capacity": standing}
        | {"linear_cost": linear, "quadratic_cost": quadratic},
        "expansions": {"expansion": FIRMS[:leaders], "plant": FIRMS[:leaders], "linear_cost": price},
        "periods": {"period": ["1", "2", "3"], "weight": weight, "markets.X.intercept": top},
    }
    choices = {firm: [f"expansions.{firm}.quantity"] for firm in FIRMS[:leaders]}
    return TwoStageGame(tables, choices, [(0.0, 150.0)] * leaders, payoffs)


def on_a_grid(draw: np.random.Generator, leaders: int) -> TwoStageGame:
    """Leaders fix their outputs, on a line or a triangle with arbitrage."""
    buses = int(draw.integers(2, 4))
    ends = np.array([[0, 1], [1, 2], [0, 2]])[: 1 if buses == 2 else 3]
    reactance, room = draw.choice([1.0, 2.0], len(ends)), draw.choice([2, 5, 10, 20, 60], len(ends)) * 1.0
    top, slope = draw.choice([90.0, 100, 100, 120], buses), draw.choice([0.5, 1, 2], buses)
    (linear, quadratic), capacity = _costs(draw, 3), draw.choice([20, 40, 200, 200], 3).astype(float)
    conduct, site = np.where(np.arange(3) < leaders, 1.0, draw.choice([0, 0, 1], 3)), np.arange(3) % buses
    incidence = np.eye(buses)[ends[:, 0]] - np.eye(buses)[ends[:, 1]]
    shift = incidence / reactance[:, None] @ np.linalg.pinv(incidence.T / reactance @ incidence)
    injection, qp = np.hstack([np.eye(buses)[site].T, -np.eye(buses)]), Programme(3 + buses, leaders)
    qp.hessian = np.diag([*(2 * quadratic + conduct / (1 / slope).sum()), *slope])
    qp.cost[:, 0], units = [*linear, *-top], np.eye(3 + buses)
    qp.equations = [qp.row(injection.sum(axis=0)), *(qp.row(units[k], choice=k) for k in range(leaders))]
    qp.limits = [qp.row(-unit) for unit in units[[*range(3, 3 + buses), *range(leaders, 3)]]]
    qp.limits += [qp.row(units[k], capacity[k]) for k in range(leaders, 3)]
    qp.limits += [qp.row(way * flow, most) for flow, most in zip(shift @ injection, room) for way in (1, -1)]

    def payoffs(x: Array, duals: Array, _: Array) -> list[Array]:
        price = top[:, None] - slope[:, None] * x[3:] + duals[:buses]
        profit = x[:3] * (price[site] - (linear + quadratic * x[:3].T).T)
        changes_markups = conduct[leaders:].any() & (x[3:].min(axis=0) < _SLACK)  # an idle market does
        return list(np.where(changes_markups, np.nan, profit[:leaders]))

    names = np.array(PLACES)
    tables = {
        "markets": {"market": names[:buses], "intercept": top, "slope": slope},
        "firms": {"firm": FIRMS, "conduct": conduct},
        "plants": {"plant": FIRMS, "firm": FIRMS, "node": names[site], "capacity": capacity}
        | {"linear_cost": linear, "quadratic_cost": quadratic},
        "lines": {"line": ["1", "2", "3"][: len(ends)], "from": names[ends[:, 0]], "to": names[ends[:, 1]]}
        | {"capacity": room, "reactance": reactance},
        "settings": {"arbitrage": True},
    }
    choices = {firm: [f"plants.{firm}.quantity"] for firm in FIRMS[:leaders]}
    ranges = [(0.0, most) for most in capacity[:leaders]]
    return TwoStageGame(tables, choices, ranges, lambda choices: qp.best(choices, payoffs, leaders))


def curved(draw: np.random.Generator, leaders: int) -> TwoStageGame:
    """Leaders fix their sales at the price top - D - bend D^2. The followers' total is found by bisection."""
    top, bend = 10.0 * draw.integers(6, 12), float(draw.choice([0.01, 0.05]))
    (linear, quadratic), capacity = _costs(draw, 3), draw.choice([5, 10, 20, 60], 3).astype(float)

    def payoffs(choices: Array) -> Array:
        low, high = np.zeros(len(choices)), np.full(len(choices), capacity.sum())
        for _ in range(60):
            demand = (low + high) / 2
            price, fall = top - demand - bend * demand**2, 1 + 2 * bend * demand
            sales = ((price[:, None] - linear) / (fall[:, None] + 2 * quadratic)).clip(0, capacity)
            is_short = choices.sum(axis=1) + sales[:, leaders:].sum(axis=1) > demand
            low, high = np.where(is_short, demand, low), np.where(is_short, high, demand)
        return (choices * (price[:, None] - linear[:leaders] - quadratic[:leaders] * choices)).T

    tables = {
        "markets": {"market": ["X"], "curve": "polynomial", "intercept": top, "slope": 1, "quadratic": bend},
        "firms": {"firm": FIRMS, "capacity": capacity, "linear_cost": linear, "quadratic_cost": quadratic},
    }
    choices = {firm: [f"firms.{firm}.quantity"] for firm in FIRMS[:leaders]}
    return TwoStageGame(tables, choices, [(0.0, most) for most in capacity[:leaders]], payoffs)


def _mixed(draw: np.random.Generator, leaders: int) -> TwoStageGame:
    return in_markets(draw, list(draw.choice(["total", "sale", "contract", "capacity"], leaders)))


FAMILIES: dict[str, Callable[[np.random.Generator, int], TwoStageGame]] = {
    "quantities": lambda draw, leaders: in_markets(draw, ["total"] * leaders),
    "contracts": lambda draw, leaders: in_markets(draw, ["contract"] * leaders),
    "mixed": _mixed,
    "taxes": lambda draw, leaders: in_markets(draw, ["tax"] * leaders),
    "capacity": building,
    "congestion": on_a_grid,
    "curved": curved,
    "two choices": lambda draw, _: in_markets(draw, ["sale", "second sale"]),
}


def two_stage_game(family: str, seed: int) -> TwoStageGame:
    """Even seeds have one leader, and odd ones two."""
    return FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]), 1 + seed % 2)
