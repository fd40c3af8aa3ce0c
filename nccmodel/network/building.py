"""A network built row by row."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.network.curves import Cost, Function, JointCost, LinearPrice, Price, cost_cells, price_cells
from nccmodel.network.new_rows import accepted_row
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Table

Name = str | int


def _weights(limit: Name, argument: str, weights: Any) -> list[tuple[Any, Any]]:
    """One argument's terms of a limit, from a dictionary or a Series."""
    if hasattr(weights, "items"):
        return list(weights.items())
    if weights is None or (isinstance(weights, Sized) and not len(weights)):
        return []
    raise InputError(
        f"limit {limit!r}: {argument} is a {type(weights).__name__}; give a dictionary of names and weights"
    )


class RowByRow:
    """The `add_*` methods of a Network. Added rows wait beside the typed tables until the next check."""

    def __init__(
        self, name: str = "", *, arbitrage: bool = False, price_unit: str = "", quantity_unit: str = ""
    ) -> None:
        self._tables: dict[str, Table] = {}
        self._added: dict[str, list[dict[str, Any]]] = {}
        self._keys: dict[str, set[tuple]] = {}
        self._checked: Game | None = None
        settings = {
            "name": name,
            "arbitrage": arbitrage,
            "price_unit": price_unit,
            "quantity_unit": quantity_unit,
        }
        for key, value in settings.items():
            if value:
                self._add("settings", {"key": key, "value": "true" if value is True else value})

    def add_market(self, name: Name, price: Price | Function | None = None, **columns: Any) -> None:
        """`price` is a curve such as LinearPrice, a formula in D, or a smooth function in Pyomo's maths.

        A market with consumers needs none. Also takes `price_cap`.
        """
        self._add("markets", {"market": name, **({} if price is None else price_cells(price))}, columns)

    def add_consumer(self, name: Name, market: Name, price: LinearPrice, **columns: Any) -> None:
        """A group, such as a sector, that pays the market's one price. Its demand adds to the market's."""
        if not isinstance(price, LinearPrice):
            raise InputError(f"consumer {name!r}: {price!r} does not fit here; give a LinearPrice")
        self._add("consumers", {"consumer": name, "market": market, **vars(price)}, columns)

    def add_fringe(
        self,
        name: Name,
        market: Name,
        cost: Cost | None = None,
        *,
        capacity: float | None = None,
        **columns: Any,
    ) -> None:
        """Price-taking supply whose response firms foresee, such as imports or a step of a merit order."""
        cells = {} if cost is None else {column: cell for column, cell in cost_cells(cost).items() if cell}
        if others := sorted(cells.keys() - {"linear_cost", "quadratic_cost"}):
            raise InputError(
                f"fringe {name!r}: a fringe has no {others[0]}; give Cost(linear=..., quadratic=...)"
            )
        self._add("fringes", {"fringe": name, "market": market, "capacity": capacity} | cells, columns)

    def add_firm(
        self,
        name: Name,
        cost: Cost | JointCost | Function | None = None,
        *,
        capacity: float | None = None,
        conduct: float | None = None,
        **columns: Any,
    ) -> None:
        """Cost and capacity apply to total sales. Conduct 1, the default, is Cournot; 0 takes prices."""
        self._add(
            "firms", {"firm": name, "capacity": capacity, "conduct": conduct, **cost_cells(cost)}, columns
        )

    def add_stake(self, holder: Name, firm: Name, share: float, **columns: Any) -> None:
        """A silent share of the firm's profit, such as 0.25, which the holder weighs when it sells."""
        self._add("stakes", {"holder": holder, "firm": firm, "share": share}, columns)

    def add_edge(
        self,
        firm: Name,
        market: Name,
        cost: Cost | Function | None = None,
        *,
        capacity: float | None = None,
        conduct: float | None = None,
        contract: float | None = None,
        **columns: Any,
    ) -> None:
        """Let a firm sell in a market. `contract` is what it has sold forward there.

        Also takes `minimum`, `tax`, `ad_valorem` and `contract_price`.
        """
        row = {"firm": firm, "market": market, "capacity": capacity, "conduct": conduct, "contract": contract}
        self._add("edges", row | cost_cells(cost), columns)

    def add_plant(
        self,
        name: Name,
        firm: Name,
        cost: Cost | Function | None = None,
        *,
        node: Name | None = None,
        capacity: float | None = None,
        **columns: Any,
    ) -> None:
        """A firm that has plants sells exactly what they make.

        Also takes `minimum`, `availability`, `ramp` and `tax`.
        """
        row = {"plant": name, "firm": firm, "node": node, "capacity": capacity}
        self._add("plants", row | cost_cells(cost), columns)

    def add_limit(
        self,
        name: Name,
        bound: float | None = None,
        *,
        sales: Mapping[tuple[Name, Name], float] | None = None,
        plants: Mapping[Name, float] | None = None,
        pipelines: Mapping[Name, float] | None = None,
        lines: Mapping[Name, float] | None = None,
        stores: Mapping[Name, float] | None = None,
        expansions: Mapping[Name, float] | None = None,
        **columns: Any,
    ) -> None:
        """Bound or tax a weighted sum. Takes `minimum`, `tax`, `charged`, and a `scope` such as "horizon".

        `sales` maps (firm, market) to a weight, and the others map a name to one. A store's term is its
        withdrawal, and an expansion's the amount built.
        """
        edges = _weights(name, "sales", sales)
        if not all(isinstance(edge, tuple) and len(edge) == 2 for edge, _ in edges):
            raise InputError(f"limit {name!r}: the keys of sales must be (firm, market) pairs")
        terms = [{"firm": f, "market": m, "weight": weight} for (f, m), weight in edges]
        others = {
            "plant": plants,
            "pipeline": pipelines,
            "line": lines,
            "store": stores,
            "expansion": expansions,
        }
        for kind, weights in others.items():
            terms += [{kind: row, "weight": weight} for row, weight in _weights(name, f"{kind}s", weights)]
        if bound is None and columns.get("minimum") is None and columns.get("tax") is None:
            raise InputError(f"limit {name!r} has no bound; give one, or a minimum= or a tax=")
        if not terms:
            raise InputError(f"limit {name!r} has no terms; give sales=, {'s=, '.join(others)}s=")
        row = self._accept("limits", {"limit": name, "bound": bound}, columns)
        rows = [self._accept("limit_terms", {"limit": name, **term}, {}) for term in terms]
        self._store("limits", row)
        for term in rows:
            self._store("limit_terms", term)

    def add_node(self, name: Name, **columns: Any) -> None:
        """A junction without demand. Markets are nodes already."""
        self._add("nodes", {"node": name}, columns)

    def add_pipeline(
        self,
        name: Name,
        source: Name,
        target: Name,
        cost: Cost | Function | None = None,
        *,
        capacity: float | None = None,
        **columns: Any,
    ) -> None:
        """A one-way arc. Cost and capacity apply to the total flow of all firms.

        Also takes `loss`, `tax` and `rent_to`.
        """
        row = {"pipeline": name, "from": source, "to": target, "capacity": capacity}
        self._add("pipelines", row | cost_cells(cost), columns)

    def add_line(
        self,
        name: Name,
        source: Name,
        target: Name,
        *,
        capacity: float | None = None,
        reverse_capacity: float | None = None,
        reactance: float | None = None,
        **columns: Any,
    ) -> None:
        """A two-way link. With a reactance it obeys DC power flow; without, it is controllable."""
        limits = {"capacity": capacity, "reverse_capacity": reverse_capacity, "reactance": reactance}
        self._add("lines", {"line": name, "from": source, "to": target, **limits}, columns)

    def add_store(
        self,
        name: Name,
        firm: Name | None = None,
        cost: Cost | None = None,
        *,
        node: Name | None = None,
        capacity: float | None = None,
        **columns: Any,
    ) -> None:
        """A firm's own store, or without a firm one that is open to all. The cost is that of the injection.

        Also takes `minimum`, `injection_capacity`, `withdrawal_capacity`, `efficiency`, `decay`, `inflow`,
        `initial` and `withdrawal_cost`. Without `initial` the store ends where it began.
        """
        row = {"store": name, "firm": firm, "node": node, "capacity": capacity}
        self._add("stores", row | cost_cells(cost), columns)

    def add_expansion(
        self,
        name: Name,
        cost: Cost | Function | None = None,
        *,
        period: Name | None = None,
        delay: int | None = None,
        capacity: float | None = None,
        **columns: Any,
    ) -> None:
        """Capacity that may be built for one `plant=`, `pipeline=`, `line=` or `store=`, up to `capacity`.

        It serves from `delay` periods after its `period`, or without one in every period.
        """
        row = {"expansion": name, "period": period, "delay": delay, "capacity": capacity}
        self._add("expansions", row | cost_cells(cost), columns)

    def _size(self, table: str) -> int:
        return (self._tables[table].size if table in self._tables else 0) + len(self._added.get(table, ()))

    def _known(self, table: str) -> set[tuple]:
        if table not in self._keys:
            stored = self._tables.get(table) or Table(table)
            self._keys[table] = set(zip(*(stored.labels(column).expand() for column in SCHEMAS[table].key)))
        return self._keys[table]

    def _add(self, table: str, row: dict[str, Any], columns: Mapping[str, Any] | None = None) -> None:
        self._store(table, self._accept(table, row, columns or {}))

    def _store(self, table: str, row: dict[str, Any]) -> None:
        self._known(table).add(tuple(row.get(column) for column in SCHEMAS[table].key))
        self._added.setdefault(table, []).append(row)
        self._checked = None

    def _accept(self, table: str, cells: dict[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
        return accepted_row(table, self._size(table) + 1, cells, columns, self._known)
