"""A checked network, with names resolved to positions and defaults filled in."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.expression import Expr, Program
from nccmodel.maths.families import CURVED_COSTS, SCARCITY_CEILING
from nccmodel.maths.formula import Formula
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import sum_by
from nccmodel.tables.table import Labels, Table, object_array


@dataclass(frozen=True)
class Settings:
    name: str = ""
    arbitrage: bool = False
    price_unit: str = ""
    quantity_unit: str = ""


@dataclass(frozen=True)
class Costs:
    """The cost function and the capacity of each row of a table."""

    function: Functions
    capacity: Array

    @cached_property
    def is_curved(self) -> bool:
        """Whether some cost is more than quadratic."""
        return any(term.family.name in CURVED_COSTS for term in self.function.terms)

    @cached_property
    def upper(self) -> Array:
        if not self.is_curved:
            return self.capacity
        return np.where(self.function.has("scarcity_cost"), SCARCITY_CEILING, 1.0) * self.capacity


@dataclass(frozen=True)
class Joint:
    """One firm's joint cost, over the edges whose markets it mentions."""

    firm: int
    edges: Array
    markets: list[str]
    formula: Formula

    @cached_property
    def slopes(self) -> list[Expr]:
        return [self.formula.expr.derivative(market) for market in self.markets]

    @cached_property
    def _curvatures(self) -> list[Expr]:
        return [slope.derivative(market) for slope in self.slopes for market in self.markets]

    @cached_property
    def _programs(self) -> list[Program]:
        return [Program([self.formula.expr]), Program(self.slopes), Program(self._curvatures)]

    @property
    def is_quadratic(self) -> bool:
        return all(entry.is_number() for entry in self._curvatures)

    def __call__(self, own_sales: Array, order: int = 0) -> Array:
        """The cost, its gradient or its Hessian."""
        with np.errstate(all="ignore"):
            values = self._programs[order](dict(zip(self.markets, own_sales)))
        return np.array(values, float).reshape((len(self.markets),) * order)


@dataclass(frozen=True)
class LimitTerms:
    """Each term weighs one edge or one plant; the other position is -1."""

    limit: Array
    edge: Array
    plant: Array
    weight: Array


@dataclass(frozen=True)
class Game:
    tables: dict[str, Table]
    settings: Settings
    names: dict[str, pd.Index]  # by table; the nodes are the markets and then the junctions
    prices: Functions
    costs: dict[str, Costs]  # of firms, edges, plants and pipelines
    edge_firm: Array
    edge_market: Array
    conduct: Array  # by edge, as is the contract
    contract: Array
    owner: Array  # by firm: who maximises its profit, among names["owners"]
    plant_firm: Array
    plant_node: Array
    link_from: Array  # links are the pipelines or the lines
    link_to: Array
    limit_terms: LimitTerms
    joint: list[Joint] = field(default_factory=list)

    def __deepcopy__(self, memo: dict) -> Game:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "tables": self.portable_tables}

    @property
    def portable_tables(self) -> dict[str, Table]:
        """The tables with joint costs as formulas: a lambda can be neither written nor pickled."""
        if not self.joint:
            return self.tables
        codes = np.full(self.count("firms"), -1)
        codes[[joint.firm for joint in self.joint]] = range(len(self.joint))
        texts = Labels(codes, object_array(joint.formula.text for joint in self.joint))
        return self.tables | {"firms": self.tables["firms"].with_columns({"joint_cost": texts})}

    def count(self, table: str) -> int:
        return len(self.names[table]) if table == "nodes" else self.tables[table].size

    @cached_property
    def linear_prices(self) -> bool:
        return bool(self.prices.has("linear").all())

    @cached_property
    def has_plants(self) -> Array:
        return np.bincount(self.plant_firm, minlength=self.count("firms")) > 0

    @cached_property
    def merged(self) -> bool:
        return len(self.names["owners"]) < self.count("firms")

    @cached_property
    def extensions(self) -> list[str]:
        """What the game has beyond firms, markets and edges."""
        parts = [table for table in ("plants", "limits", "pipelines", "lines") if self.count(table)]
        return parts + ["joint costs"] * bool(self.joint) + ["merged firms"] * self.merged

    @cached_property
    def line_bounds(self) -> tuple[Array, Array]:
        lines = self.tables["lines"]
        forward = lines.numbers("capacity", np.inf)
        return -lines.numbers("reverse_capacity", forward), forward

    def by_market(self, edge_values: Array) -> Array:
        return sum_by(self.edge_market, edge_values, self.count("markets"))

    def by_firm(self, edge_values: Array) -> Array:
        return sum_by(self.edge_firm, edge_values, self.count("firms"))

    def edge_name(self, edge: int) -> str:
        firm, market = (
            self.names["firms"][self.edge_firm[edge]],
            self.names["markets"][self.edge_market[edge]],
        )
        return f"firm {firm!r} in market {market!r}"
