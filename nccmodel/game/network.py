"""The network: what a user builds, reads, changes and solves."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game import graph, variants
from nccmodel.game.curves import Cost, Function, JointCost, Price, cost_cells, price_cells
from nccmodel.game.game import Game
from nccmodel.game.resolve import all_pairs, resolve
from nccmodel.maths.formula import FormulaError, as_formula
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.reading import read_table
from nccmodel.tables.schema import FORMULA_VARIABLES, SCHEMAS
from nccmodel.tables.table import Faults, Origin, Table

if TYPE_CHECKING:
    import networkx as nx

Name = str | int
Frame: TypeAlias = pd.DataFrame | Mapping[str, Any] | list[dict[str, Any]]


class Network:
    """Firms, markets and the edges between them, with any plants, limits and links underneath.

    Further keywords of the `add_*` methods are further columns of that table, such as x, y or a note.
    """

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

    def add_market(self, name: Name, price: Price | Function, **columns: Any) -> None:
        """`price` is a curve such as LinearPrice, a formula in D, or a smooth function in Pyomo's maths."""
        self._add("markets", {"market": name, **price_cells(price)}, columns)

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
        """Let a firm sell in a market. `contract` is what it has sold forward there; `minimum=` what it must sell."""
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
        """A firm that has plants sells exactly what they make. Also takes `minimum`, `availability` and `ramp`."""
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
        **columns: Any,
    ) -> None:
        """Bound a weighted sum. Also takes `minimum`, and `scope="horizon"` for a sum over all periods.

        `sales` maps (firm, market) to a weight, and the others map a name to one.
        """
        if not all(isinstance(edge, tuple) and len(edge) == 2 for edge in sales or ()):
            raise InputError(f"limit {name!r}: the keys of sales must be (firm, market) pairs")
        terms = [{"firm": f, "market": m, "weight": weight} for (f, m), weight in (sales or {}).items()]
        for kind, weights in (("plant", plants), ("pipeline", pipelines), ("line", lines)):
            terms += [{kind: row, "weight": weight} for row, weight in (weights or {}).items()]
        if bound is None and columns.get("minimum") is None:
            raise InputError(f"limit {name!r} has no bound; give one, or a minimum=")
        if not terms:
            raise InputError(f"limit {name!r} has no terms; give sales=, plants=, pipelines= or lines=")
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
        """A one-way arc. Cost and capacity apply to the total flow of all firms. Also takes `loss`."""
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

    @classmethod
    def from_tables(cls, markets: Frame, firms: Frame, edges: Frame | None = None, **tables: Any) -> Network:
        """Build from DataFrames with the columns of a case's files. Without edges, all pairs are joined.

        The other tables are plants, limits, limit_terms, nodes, pipelines, lines, periods, stores,
        expansions and settings, which may be a plain dict.
        """
        if isinstance(settings := tables.get("settings"), Mapping) and "key" not in settings:
            tables["settings"] = {"key": list(settings), "value": [as_name(v) for v in settings.values()]}
        frames = {}
        for name, frame in {"markets": markets, "firms": firms, "edges": edges, **tables}.items():
            if name not in SCHEMAS:
                raise InputError(f"{name!r} is no table{suggestion(name, SCHEMAS)}; use {', '.join(SCHEMAS)}")
            if frame is not None:
                frames[name] = _as_frame(name, frame)
        return network_from_frames(frames, {}, Faults())

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the tables, such that `Network.from_tables(**net.to_tables())` is the same game."""
        tables = game_of(self).portable_tables
        return {name: table.to_frame() for name, table in tables.items() if table.size or name == "edges"}

    @classmethod
    def from_networkx(cls, network: nx.Graph) -> Network:
        """Build from a graph whose nodes have kind="firm" or "market", with the columns as attributes."""
        return cls.from_tables(**graph.tables_from_graph(network))

    def to_networkx(self) -> nx.Graph:
        """The bipartite graph of firms and markets. Other tables travel in its `graph` attributes."""
        return graph.graph_from_tables(self.to_tables())

    def with_values(self, table: str, rows: Any = None, /, **values: Any) -> Network:
        """A copy with new values in some rows of a table, or in all.

        `rows` is a name, a (firm, market) pair or a list of them. Each value is a number, None for the
        default, a mapping by name, a function of the old numbers, or a DataFrame of periods by rows.
        All but the last apply to every period.
        """
        return network_of(variants.with_values(game_of(self), table, rows, values))

    def with_periods(self, table: Frame | None) -> Network:
        """A copy with these periods in place of any others, or with none.

        The columns are `period` (or else the index), `duration`, `weight`, `after`, and cells that vary,
        such as "markets.north.intercept".
        """
        faults = Faults()
        tables = _stated_tables(self, faults)
        frame = _as_frame("periods", {"period": []} if table is None else table)
        if not any(known_name(header, ["period"]) for header in frame.columns):
            frame = frame.rename_axis("period").reset_index()
        return network_of(resolve(tables | {"periods": read_table("periods", frame, faults)}, faults))

    def without(self, **names: Any) -> Network:
        """A copy without these rows, such as `firms="A"` or `lines=["L1"]`, and what depends on them."""
        return network_of(variants.without(game_of(self), names))

    def with_merger(self, firms: Iterable[Name], name: Name | None = None) -> Network:
        """A copy in which these firms maximise their joint profit, each keeping its costs and plants."""
        return network_of(variants.with_merger(game_of(self), firms, name))

    def __getattr__(self, name: str) -> pd.DataFrame:
        """`net.markets` and the like: a copy of that table, indexed by name. To change it use `with_values`."""
        if name not in SCHEMAS:
            raise AttributeError(f"a Network has no attribute {name!r}{suggestion(name, dir(self))}")
        table = self._tables.get(name) if name not in self._added else _stated_tables(self, Faults())[name]
        frame = (self._checked.portable_tables[name] if self._checked else table or Table(name)).to_frame()
        return frame.set_index([column for column in SCHEMAS[name].key if column in frame])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *SCHEMAS]

    def __repr__(self) -> str:
        sizes = {name: self._size(name) for name in SCHEMAS if name not in ("settings", "limit_terms")}
        parts = [f"{size:,} {name[:-1] if size == 1 else name}" for name, size in sizes.items() if size]
        return f"<Network: {', '.join(parts) or 'empty'}>"

    def __getstate__(self) -> dict[str, Any]:
        rows = self._added.get("firms", ())
        stored = self._tables["firms"].labels("joint_cost").values if "firms" in self._tables else ()
        tables, added = dict(self._tables), {name: list(rows) for name, rows in self._added.items()}
        if any(map(callable, [*stored, *(row.get("joint_cost") for row in rows)])):
            tables, added = dict(game_of(self).portable_tables), {}
        return {"_tables": tables, "_added": added, "_keys": {}, "_checked": None}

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
        """The row to store, after the checks that are cheap enough to make at every call."""
        schema = SCHEMAS[table]
        row = {column: cell for column, cell in cells.items() if cell is not None}

        def refuse(column: str, message: str) -> InputError:
            name = ", ".join(str(cells[column]) for column in schema.key if cells.get(column) is not None)
            return InputError([Fault(message, table, self._size(table) + 1, column, name)])

        for column in row.keys() & columns.keys():
            raise refuse(column, "is given twice; drop the keyword")
        row |= {column: cell for column, cell in columns.items() if cell is not None}
        for column, cell in row.items():
            if column in schema.numbers:
                if isinstance(cell, float) and math.isnan(cell):
                    raise refuse(column, "is NaN; give a number, or None for the default")
            elif column == "joint_cost" and table != "firms":
                raise refuse(column, "a JointCost belongs to a firm; use Cost here")
            elif column in FORMULA_VARIABLES:
                if not (callable(cell) or isinstance(cell, str)):
                    usual = "LinearPrice(intercept, slope)" if table == "markets" else "Cost(linear=...)"
                    raise refuse(column, f"{cell!r} does not fit here; give {usual}, a formula or a function")
                try:  # read now: a lambda made in a loop would later see the loop's last values
                    row[column] = as_formula(cell, FORMULA_VARIABLES[column])
                except FormulaError as error:
                    raise refuse(column, f"the formula {error}") from error
            elif column in schema.key or column in schema.refers:
                row[column] = name = as_name(cell)
                homes = _homes(schema.refers.get(column))
                if homes and not any((name,) in self._known(home) for home in homes):
                    hint = suggestion(str(name), (known for home in homes for (known,) in self._known(home)))
                    raise refuse(column, f"{name!r} is unknown{hint}; add it to {' or '.join(homes)} first")
        for column in schema.required:
            if row.get(column) is None:
                raise refuse(column, "is blank; give a value")
        if tuple(row.get(column) for column in schema.key) in self._known(table):
            raise refuse(schema.key[0], "is repeated; use another name, or change it with with_values")
        return row


def _homes(table: str | None) -> tuple[str, ...]:
    """The tables in which a name must stand before it is used. Periods may be given last,
    and a limit comes together with its terms.
    """
    return (
        ()
        if table in (None, "periods", "limits")
        else ("markets", "nodes")
        if table == "nodes"
        else (str(table),)
    )


def _as_frame(name: str, table: Frame) -> pd.DataFrame:
    try:
        return table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table ({error}); pass a pandas DataFrame") from None


def _stated_tables(network: Network, faults: Faults) -> dict[str, Table]:
    """The tables with the rows that have been added since the last check."""
    tables = dict(network._tables)
    for name, rows in network._added.items():
        frame = pd.DataFrame(rows)
        if name in tables and tables[name].size:
            frame = pd.concat([tables[name].to_frame(), frame], ignore_index=True)
        tables[name] = read_table(name, frame, faults)
    return tables


def game_of(network: Network) -> Game:
    """The checked game. It is cached until the network next changes, and never changes itself."""
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not a {type(network).__name__}; for a case use ncc.read_case")
    if network._checked is None:
        faults = Faults()
        tables = _stated_tables(network, faults)
        network._checked = resolve(tables, faults)
        network._tables, network._added = dict(network._checked.tables), {}
    return network._checked


def network_of(game: Game) -> Network:
    network = Network()
    network._tables, network._checked = dict(game.tables), game
    return network


def network_from_frames(
    frames: Mapping[str, pd.DataFrame], origins: Mapping[str, Origin], faults: Faults
) -> Network:
    tables = {name: read_table(name, frame, faults, origins.get(name)) for name, frame in frames.items()}
    if "edges" not in tables:
        tables["edges"] = all_pairs(
            tables.get("firms", Table("firms")), tables.get("markets", Table("markets")), faults
        )
    return network_of(resolve(tables, faults))
