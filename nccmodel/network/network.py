"""The network: what a user builds, reads, changes and solves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.network import graph, ownership, variants
from nccmodel.network.building import Name, RowByRow
from nccmodel.network.changes import resolve_stated
from nccmodel.network.resolve import all_pairs
from nccmodel.network.zones import with_zones
from nccmodel.tables.case_tables import read_tables, with_more_rows
from nccmodel.tables.causes import each_cause_once
from nccmodel.tables.cells import as_name
from nccmodel.tables.formats import in_lowest_format, with_notes_marked
from nccmodel.tables.headers import match_columns, suggestion
from nccmodel.tables.merged_rows import MEMBERS
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults, Table

if TYPE_CHECKING:
    import networkx as nx

Frame: TypeAlias = pd.DataFrame | Mapping[str, Any] | list[dict[str, Any]]


class Network(RowByRow):
    """Firms, markets and the edges between them, with any plants, limits and links underneath.

    Further keywords of the `add_*` methods are further columns of that table, such as x, y or a note.
    """

    @classmethod
    def from_tables(cls, markets: Frame, firms: Frame, edges: Frame | None = None, **tables: Any) -> Network:
        """Build from DataFrames with the columns of a case's files. Without edges, all pairs are joined.

        The other tables go by their names, such as `plants=` or `periods=`. `settings` may be a plain dict.
        """
        if isinstance(settings := tables.get("settings"), Mapping) and "key" not in settings:
            tables["settings"] = {"key": list(settings), "value": [as_name(v) for v in settings.values()]}
        frames = {}
        for name, frame in {"markets": markets, "firms": firms, "edges": edges, **tables}.items():
            if name not in SCHEMAS:
                raise InputError(f"{name!r} is no table{suggestion(name, SCHEMAS)}; use {', '.join(SCHEMAS)}")
            if frame is not None:
                frames[name] = as_frame(name, frame)
        if "periods" in frames and (0 in frames["periods"] or frames["periods"].index.dtype.kind != "i"):
            frames["periods"] = _with_period_names(frames["periods"])
        faults = Faults()
        return network_from_tables(read_tables(frames, {}, faults), faults)

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the tables, such that `Network.from_tables(**net.to_tables())` is the same game."""
        return as_frames(in_lowest_format(game_of(self).portable_tables))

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
        All but the last apply to every period. Beside `rows`, a mapping is by period.
        """
        return network_of(variants.with_values(game_of(self), table, rows, values))

    def with_periods(self, table: Frame | None) -> Network:
        """A copy with these periods in place of any others, or with none.

        The columns are `period` (or else the index), `duration`, `weight`, `after`, and cells that vary,
        such as "markets.north.intercept". A plain list gives only the names.
        """
        faults, frames = Faults(), _added_frames(self)
        if table is not None:
            frames["periods"] = _with_period_names(as_frame("periods", table))
        tables = with_more_rows(self._tables | {"periods": Table("periods")}, frames, faults)
        return network_of(resolve_stated(tables, faults))

    def without(self, **names: Any) -> Network:
        """A copy without these rows, such as `firms="A"` or `lines=["L1"]`, and what depends on them."""
        return network_of(variants.without(game_of(self), names))

    def with_merger(self, firms: Iterable[Name], name: Name | None = None) -> Network:
        """A copy in which these firms maximise their joint profit, each keeping its costs and plants."""
        return network_of(ownership.with_merger(game_of(self), firms, name))

    def with_divestiture(self, plants: Name | Iterable[Name], to: Name) -> Network:
        """A copy in which these plants or stores belong to another firm, new or not.

        The buyer gains an edge to each market that the seller reaches. A seller of its last plant loses
        its own.
        """
        return network_of(ownership.with_divestiture(game_of(self), plants, to))

    def with_zones(self, zones: str | Mapping[Any, Any] | pd.Series) -> Network:
        """The zonal market of this grid: a market for each zone, with its buses' loads as consumers.

        `zones` is a column of markets and nodes, or maps each bus to its zone, or each zone to its buses.
        The lines between two zones become one controllable line with their summed capacity.
        """
        return network_of(with_zones(game_of(self), zones))

    def __getattr__(self, name: str) -> pd.DataFrame:
        """`net.markets` and the like: a copy of that table, indexed by name. `with_values` changes it."""
        if name not in SCHEMAS:
            raise AttributeError(f"a Network has no attribute {name!r}{suggestion(name, dir(self))}")
        table = self._tables.get(name) if name not in self._added else _stated_tables(self, Faults())[name]
        table = self._checked.portable_tables[name] if self._checked else table or Table(name)
        frame = with_notes_marked(table).to_frame()
        return frame.set_index([column for column in SCHEMAS[name].key if column in frame])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *SCHEMAS]

    def __repr__(self) -> str:
        sizes = {
            name: self._size(name) for name in SCHEMAS if name not in ("settings", "limit_terms", *MEMBERS)
        }
        parts = [f"{size:,} {name[:-1] if size == 1 else name}" for name, size in sizes.items() if size]
        return f"<Network: {', '.join(parts) or 'empty'}>"

    def __getstate__(self) -> dict[str, Any]:
        rows = self._added.get("firms", ())
        stored = self._tables["firms"].labels("joint_cost").values if "firms" in self._tables else ()
        tables, added = dict(self._tables), {name: list(rows) for name, rows in self._added.items()}
        if any(map(callable, [*stored, *(row.get("joint_cost") for row in rows)])):
            tables, added = dict(game_of(self).portable_tables), {}
        return {"_tables": tables, "_added": added, "_keys": {}, "_checked": None}


def as_frames(tables: Mapping[str, Table]) -> dict[str, pd.DataFrame]:
    return {name: table.to_frame() for name, table in tables.items() if table.size or name == "edges"}


def as_frame(name: str, table: Frame) -> pd.DataFrame:
    try:
        return table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table ({error}); pass a pandas DataFrame") from None


def _with_period_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Without a `period` column, the names are the items of a list or else the index."""
    if any(column for column, _ in match_columns(list(frame.columns), ["period"])):
        return frame
    if list(frame.columns) == [0] and isinstance(frame.index, pd.RangeIndex):
        return frame.set_axis(["period"], axis=1)
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        raise InputError("periods has several levels of labels; give it a `period` column and plain headers")
    return frame.set_axis(range(len(frame))).assign(period=frame.index)


def _added_frames(network: Network) -> dict[str, pd.DataFrame]:
    return {name: pd.DataFrame(rows) for name, rows in network._added.items()}


def _stated_tables(network: Network, faults: Faults) -> dict[str, Table]:
    """The tables with the rows that have been added since the last check."""
    return with_more_rows(network._tables, _added_frames(network), faults)


def game_of(network: Network) -> Game:
    """The checked game. It is cached until the network next changes, and never changes itself."""
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not a {type(network).__name__}; for a case use ncc.read_case")
    if network._checked is None:
        faults = Faults()
        tables = _stated_tables(network, faults)
        network._checked = resolve_stated(tables, faults)
        network._tables, network._added = dict(network._checked.tables), {}
    return network._checked


def network_of(game: Game) -> Network:
    network = Network()
    network._tables, network._checked = dict(game.tables), game
    return network


def network_from_tables(tables: dict[str, Table], faults: Faults) -> Network:
    """Without edges, all pairs are joined."""
    tables = {"markets": Table("markets"), "firms": Table("firms")} | tables
    if "edges" not in tables:
        tables["edges"] = all_pairs(tables["firms"], tables["markets"], faults)
    try:
        return network_of(resolve_stated(tables, faults))
    except InputError as error:
        raise InputError(each_cause_once(error.faults, tables)) from None
