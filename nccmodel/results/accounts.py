"""Who sells, earns and pays what at a point, as arrays and as the result tables."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.algebra.multipliers import best_margins, price_idle_rows
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment
from nccmodel.results.surplus import gross_benefit

NAME_COLUMNS = {
    "markets": ["market"],
    "firms": ["firm"],
    "edges": ["firm", "market"],
    "members": ["member", "market"],
    "plants": ["plant"],
    "limits": ["limit"],
    "nodes": ["node"],
    "pipelines": ["pipeline"],
    "shipments": ["firm", "pipeline"],
    "lines": ["line"],
}
_BINDING = 1e-7


@cache
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def with_inputs(results: pd.DataFrame, inputs: pd.DataFrame) -> pd.DataFrame:
    """The user's own columns beside ours. One with the name of ours gets the ending _input."""
    taken = {*results.columns, *results.index.names}
    return results.join(inputs.rename(columns=lambda name: f"{name}_input" if name in taken else name))


def _ratio(a: Array, b: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(b != 0, a / b, np.nan)


def _without_noise(values: Array, size: float) -> Array:
    return np.where(np.abs(values) > 1e-13 * size, values, 0.0)


def _worth(price: Array, quantity: Array) -> Array:
    """Price times quantity, where nothing is worth nothing even at an infinite price."""
    return np.where(quantity != 0, price, 0) * quantity


class Accounts:
    def __init__(self, problem: Problem, assessment: Assessment) -> None:
        self.problem, self.game, self.assessment = problem, problem.game, assessment
        self.x = assessment.point.x
        self.sales, self.demand = self.x[problem["sales"]], self.x[problem["demand"]]
        self.price = assessment.point.y[problem["market_balance"]]

    @cached_property
    def point(self) -> Point:
        return price_idle_rows(self.problem, self.assessment.point)

    @cached_property
    def table_names(self) -> list[str]:
        count = self.game.count
        present = {
            "members": self.game.merged,
            "nodes": count("lines"),
            "shipments": count("pipelines"),
            **{name: count(name) for name in ("plants", "limits", "pipelines", "lines")},
        }
        return [name for name in NAME_COLUMNS if present.get(name, True)]

    def table(self, name: str) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return getattr(self, f"_{name}")()

    @cached_property
    def totals(self) -> dict[str, float]:
        """Welfare is benefit less real costs, and is not derived from the other three."""
        with np.errstate(all="ignore"):
            benefit, unbounded = self._benefit
            transport = self._own_costs[self.problem["pipeline_flow"]].sum()
            endless = np.inf if (unbounded & (self.demand > 0)).any() else 0.0
            fees = (
                self._fee[: len(self.demand)] @ self.x[self.problem["trade"]]
                if self.game.settings.arbitrage
                else 0.0
            )
            return {
                "welfare": float(
                    benefit[self.demand > 0].sum() - self._production_cost.sum() - transport + endless
                ),
                "consumer_surplus": float(self._surplus.sum()),
                "profit": float((self._revenue - self._production_cost - self._charges).sum()),
                "operator_rent": float(self._charges.sum() + fees - transport),
            }

    @cached_property
    def _benefit(self) -> tuple[Array, Array]:
        return gross_benefit(self.game.prices, self.demand)

    @cached_property
    def _surplus(self) -> Array:
        benefit, unbounded = self._benefit
        return np.where(self.demand > 0, np.where(unbounded, np.inf, benefit - self.price * self.demand), 0.0)

    @cached_property
    def _own_costs(self) -> Array:
        return self.problem.own_costs(self.x, 0)

    @cached_property
    def _production_cost(self) -> Array:
        game, problem, own = self.game, self.problem, self._own_costs
        cost = own[problem["total"]] + game.by_firm(own[problem["sales"]])
        cost += sum_by(game.plant_firm, own[problem["output"]], len(cost))
        for joint in game.joint:
            cost[joint.firm] += joint(self.x[joint.edges])
        return cost

    @cached_property
    def _revenue(self) -> Array:
        return self.game.by_firm(_worth(self.price[self.game.edge_market], self.sales))

    @cached_property
    def _fee(self) -> Array:
        """By node, relative to the first."""
        fee = np.zeros(self.game.count("nodes"))
        fee[self.problem.rows["node_balance"].index[0][1]] = self.point.y[self.problem["node_balance"]]
        return _without_noise(fee - fee[0], np.abs(self.price[np.isfinite(self.price)]).max(initial=0))

    @cached_property
    def _pipeline_charge(self) -> Array:
        flow = self.problem["pipeline_flow"]
        return self._marginal_costs[flow] + self._rents[flow]

    @cached_property
    def _charges(self) -> Array:
        game, problem, firms = self.game, self.problem, self.game.count("firms")
        if game.count("lines"):
            paid = game.by_firm(self._fee[game.edge_market] * self.sales)
            return paid - sum_by(
                game.plant_firm, self._fee[game.plant_node] * self.x[problem["output"]], firms
            )
        if not problem.columns["shipment"].size:
            return np.zeros(firms)
        (_, firm), (_, pipeline) = problem.columns["shipment"].index
        return sum_by(firm, self._pipeline_charge[pipeline] * self.x[problem["shipment"]], firms)

    @cached_property
    def _marginal_costs(self) -> Array:
        return self.problem.marginal_costs(self.x)

    @cached_property
    def _rents(self) -> Array:
        """What one more unit of each variable's capacity would earn."""
        problem, x = self.problem, self.x
        capacity = problem.upper.copy()
        for span, costs in problem.cost_blocks:
            capacity[span] = costs.upper
        capacity[problem["total"]] = np.where(problem.closed, capacity, problem.upper)[problem["total"]]
        near = _BINDING * self.assessment.quantity_scale
        full, reversed_full = x >= capacity - near, np.zeros(len(x), bool)
        reversed_full[problem["line_flow"]] = (x <= problem.lower + near)[problem["line_flow"]]
        if not (full.any() or reversed_full.any()):
            return np.zeros(len(x))
        point = Point(x, self.point.y.copy())
        if problem.only_totals:  # of the rents that fit, the least is the worth of more capacity
            total = problem["total"]
            margin = np.maximum(best_margins(problem, point), self._marginal_costs[total])
            point.y[problem["firm_balance"]] = np.where(full[total], margin, self._marginal_costs[total])
        gap = np.nan_to_num(problem.F(x) + problem.charges(point.y), posinf=np.inf, neginf=-np.inf)
        return np.where(full, (-gap).clip(0), 0) + np.where(reversed_full, gap.clip(0), 0)

    @cached_property
    def _delivered_cost(self) -> Array:
        """By edge: the marginal cost of making one more unit and getting it there."""
        problem, game = self.problem, self.game
        cost = self._marginal_costs[problem["sales"]] + self._marginal_costs[problem["total"]][game.edge_firm]
        if not game.count("plants"):
            return cost
        y = np.zeros(len(problem.b))
        for rows in ("supply", "gas_balance", "node_balance"):
            y[problem[rows]] = self.point.y[problem[rows]]
        charges = problem.charges(y)
        cost += charges[problem["sales"]] + charges[problem["total"]][game.edge_firm]
        return np.where(problem.closed[problem["sales"]] & game.has_plants[game.edge_firm], np.nan, cost)

    @cached_property
    def _share(self) -> Array:
        """By markup, which is by edge unless firms have merged."""
        markups = self.problem.markups
        sold = self.game.by_market(self.sales)
        return self.x[markups.span] / np.where(sold > 0, sold, np.inf)[markups.market]

    def _whole(self, quantities: Array) -> Array:
        return quantities.astype(np.int64) if self.assessment.integer else quantities + 0.0

    def _frame(
        self, name: str, index: Any, columns: dict[str, Any], source: str | None = None
    ) -> pd.DataFrame:
        """`index` is a table's name, or pairs of a table's name and positions in it."""
        names, labels = self.game.names, NAME_COLUMNS[name]
        if isinstance(index, str):
            index = names[index].rename(labels[0])
        else:
            levels, codes = [names[table] for table, _ in index], [rows for _, rows in index]
            index = pd.MultiIndex(levels, codes, names=labels, verify_integrity=False)
        if all(values.dtype == float for values in columns.values()):  # one block is far quicker to make
            frame = pd.DataFrame(
                np.array(list(columns.values())).T, index, _header(tuple(columns)).copy(), copy=False
            )
        else:
            frame = pd.DataFrame(columns, index, copy=True)
        extras = self.game.tables[source].extras if source else {}
        return with_inputs(frame, pd.DataFrame(extras, index)) if extras else frame

    def _markets(self) -> pd.DataFrame:
        concentration = 10_000 * sum_by(self.problem.markups.market, self._share**2, len(self.demand))
        columns = {
            "price": self.price,
            "quantity": self._whole(self.demand),
            "consumer_surplus": self._surplus,
            "hhi": concentration,
        }
        if self.game.settings.arbitrage:
            columns["arbitrage"] = _without_noise(self.x[self.problem["trade"]], self.demand.max())
        benefit, unbounded = self._benefit
        if unbounded.any():
            columns["relative_surplus"] = benefit - _worth(self.price, self.demand)
        return self._frame("markets", "markets", columns, "markets")

    def _firms(self) -> pd.DataFrame:
        game, total = self.game, self.problem["total"]
        owners = len(game.names["owners"])

        def by_owner(values: Array) -> Array:
            return sum_by(game.owner, values, owners)

        revenue, cost = by_owner(self._revenue), by_owner(self._production_cost + self._charges)
        columns = {
            "quantity": self._whole(by_owner(self.x[total])),
            "revenue": revenue,
            "cost": cost,
            "profit": revenue - cost,
            "capacity_rent": greatest_by(game.owner, self._rents[total], owners) + 0.0,
        }
        if game.count("lines") or game.count("pipelines"):
            columns["network_charges"] = _without_noise(by_owner(self._charges), np.abs(revenue).max())
        if not game.merged:
            return self._frame("firms", "owners", columns, "firms")
        notes = pd.DataFrame(game.tables["firms"].extras, range(len(game.owner))).groupby(game.owner)
        shared = notes.first().where(notes.nunique() == 1)  # what all members agree on
        frame = self._frame("firms", "owners", columns)
        return with_inputs(frame, shared.set_axis(frame.index))

    def _edges(self) -> pd.DataFrame:
        markups, cost, rent = self.problem.markups, self._delivered_cost, self._rents[self.problem["sales"]]
        if self.game.merged:
            count = len(markups.market)
            selling = sum_by(markups.of_edge, self.sales, count) > 0
            dearest_used = greatest_by(markups.of_edge, np.where(self.sales > 0, cost, -np.inf), count)
            cost = np.where(selling, dearest_used, least_by(markups.of_edge, cost, count, np.nan))
            rent = greatest_by(markups.of_edge, rent, count)
        price = self.price[markups.market]
        columns = {
            "quantity": self._whole(self.x[markups.span]),
            "share": self._share,
            "marginal_cost": cost,
            "lerner": _ratio(price - cost, price),
        }
        if "capacity" in self.game.tables["edges"].columns:
            columns["capacity_rent"] = rent + 0.0
        index = [("owners", markups.owner), ("markets", markups.market)]
        return self._frame("edges", index, columns, None if self.game.merged else "edges")

    def _members(self) -> pd.DataFrame:
        game = self.game
        columns = {
            "firm": game.names["owners"].to_numpy()[game.owner[game.edge_firm]],
            "quantity": self.sales + 0.0,
            "marginal_cost": self._delivered_cost,
        }
        return self._frame("members", self.problem.columns["sales"].index, columns, "edges")

    def _plants(self) -> pd.DataFrame:
        output = self.problem["output"]
        columns = {
            "quantity": self.x[output] + 0.0,
            "marginal_cost": self._marginal_costs[output],
            "capacity_rent": self._rents[output] + 0.0,
        }
        return self._frame("plants", "plants", columns, "plants")

    def _limits(self) -> pd.DataFrame:
        problem = self.problem
        slack = self.x[problem["slack"]]
        binding = slack <= _BINDING * self.assessment.quantity_scale[problem["slack"]]
        columns = {
            "shadow_price": np.where(binding, self.point.y[problem["limit"]].clip(0), 0.0),
            "used": problem.b[problem["limit"]] - slack,
            "slack": slack + 0.0,
        }
        return self._frame("limits", "limits", columns, "limits")

    def _nodes(self) -> pd.DataFrame:
        frame = self._frame("nodes", "nodes", {"fee": self._fee + 0.0})
        junctions = frame.index[self.game.count("markets") :]
        return with_inputs(frame, pd.DataFrame(self.game.tables["nodes"].extras, junctions))

    def _pipelines(self) -> pd.DataFrame:
        flow = self.problem["pipeline_flow"]
        columns = {
            "flow": self.x[flow],
            "congestion_price": self._rents[flow],
            "charge": self._pipeline_charge,
        }
        return self._frame("pipelines", "pipelines", {k: v + 0.0 for k, v in columns.items()}, "pipelines")

    def _shipments(self) -> pd.DataFrame:
        (_, firm), (_, pipeline) = self.problem.columns["shipment"].index
        count = self.game.count("pipelines")
        pairs, pair = np.unique(self.game.owner[firm] * count + pipeline, return_inverse=True)
        flow = sum_by(pair, self.x[self.problem["shipment"]], len(pairs))
        return self._frame(
            "shipments", [("owners", pairs // count), ("pipelines", pairs % count)], {"flow": flow}
        )

    def _lines(self) -> pd.DataFrame:
        flow = self.problem["line_flow"]
        columns = {
            "flow": _without_noise(self.x[flow], self.demand.max()),
            "congestion_price": self._rents[flow] + 0.0,
        }
        return self._frame("lines", "lines", columns, "lines")
