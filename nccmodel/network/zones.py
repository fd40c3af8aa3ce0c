"""The zonal market of a nodal grid.

Markets, edges, lines and the terms of limits are each grouped by zone. A group's amounts add up. What is
stated per unit must be the same throughout the group, and is refused by name where it is not.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.formula import ROW_NUMBERS
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import LINE, assign
from nccmodel.network.grouped_rows import Groups, Restated, cells_by_period, names_of, restated
from nccmodel.network.removal import without_rows
from nccmodel.network.resolve import resolve
from nccmodel.tables.cells import as_name, is_blank
from nccmodel.tables.headers import known_name, suggestion
from nccmodel.tables.merged_rows import holds_values
from nccmodel.tables.schema import REFERENCE_POINT, SCHEMAS
from nccmodel.tables.table import Faults, Table, listing, object_array

_ADDED_UP = ("contract", "capacity", "minimum", "fixed_cost")  # of an edge
_CURVED = ("quadratic_cost", "power_cost", "scarcity_cost", "cost_formula")


def with_zones(game: Game, zones: Any) -> Game:
    zone, notes = _zone_of_each_node(game, zones)
    _refuse_what_has_no_zonal_form(game)
    game = _without_idle_expansions(game, zone, notes)
    markets = Groups(game, "markets", zone[: game.tables["markets"].size])
    edges = Groups(game, "edges", names_of(game, "edges", "firm"), zone[_first(game, "edges", "market")])
    borders = _Borders(game, zone)
    new = {
        **_markets_and_consumers(game, markets, zone),
        "nodes": _junctions(game, zone, markets),
        "edges": _edges(game, edges),
        "lines": borders.lines(),
        "limit_terms": _limit_terms(game, zone, edges, borders),
        "merged_edges": Restated(),
    }
    tables = restated(game, new)
    tables |= {
        name: _renamed(game, name, zone, borders) for name in game.tables if name not in (*new, "periods")
    }
    if game.settings.arbitrage and not tables["lines"].size:
        settings = tables["settings"]
        kept = [known_name(key, ["arbitrage"]) is None for key in settings.labels("key").expand()]
        tables["settings"] = settings.take(np.flatnonzero(kept))
    tables["markets"] = replace(tables["markets"], notes=[*tables["markets"].notes, *notes])
    return resolve(tables, Faults())


def _first(game: Game, table: str, column: str) -> Array:
    """What a column refers to, in the first period."""
    return game.at(table, column)[: game.tables[table].size]


def _some(names: Iterable[Any]) -> str:
    return listing([repr(name) for name in names])


def _zone_of_each_node(game: Game, zones: Any) -> tuple[Array, list[str]]:
    """A bus that is given no zone is one of its own, and a note says so."""
    nodes, found = game.names["nodes"], dict[str, str]()
    for typed, label in _pairs(game, zones):
        bus, zone = as_name(typed), None if is_blank(label) else as_name(label)
        if bus not in nodes:
            raise InputError(
                f"the zone {zone!r} names {bus!r}, which is no bus{suggestion(str(bus), nodes)}; "
                "give the names of markets and nodes"
            )
        if bus and zone and found.setdefault(bus, zone) != zone:
            raise InputError(f"the bus {bus!r} is in the zones {found[bus]!r} and {zone!r}; keep one")
    if not found:
        raise InputError("the zones name no bus; give each market and node the name of its zone")
    alone, names = [bus for bus in nodes if bus not in found], set(found.values())
    for bus in (bus for bus in alone if bus in names):
        raise InputError(f"the bus {bus!r} has no zone, but a zone has its name; put it in one")
    notes = [f"Buses that were given no zone are each a zone of their own: {_some(alone)}."] * bool(alone)
    return object_array(found.get(bus, bus) for bus in nodes), notes


def _pairs(game: Game, zones: Any) -> list[tuple[Any, Any]]:
    """Of a bus and its zone."""
    if isinstance(zones, str):
        tables = {"market": game.tables["markets"], "node": game.tables["nodes"]}
        headers = list(dict.fromkeys(header for table in tables.values() for header in table.extras))
        if not (matching := [h for h in headers if known_name(h, [zones.lower().replace(" ", "_")])]):
            raise InputError(
                f"markets and nodes have no column {zones!r}{suggestion(zones, headers)}; add it, or give a "
                "mapping from buses to zones"
            )
        return [
            pair
            for key, table in tables.items()
            for header in ([zones] if zones in table.extras else matching)
            for pair in zip(table.labels(key).expand(), table.extras.get(header, ()))
        ]
    if not isinstance(zones, Mapping | pd.Series):
        raise InputError(f"zones is a {type(zones).__name__}; give a column's name, or map buses to zones")
    pairs = []
    for key, value in zones.items():
        if isinstance(value, str) or not isinstance(value, Iterable):
            pairs.append((key, value))
        elif buses := list(value):
            pairs += [(bus, key) for bus in buses]
        else:
            raise InputError(f"the zone {key!r} names no bus; give it some, or leave it out")
    return pairs


def _refuse_what_has_no_zonal_form(game: Game) -> None:
    if game.links not in ("", "lines"):
        raise InputError(f"zones join the buses of a grid of lines, and this network has {game.links}")
    for joint in game.joint:
        raise InputError(
            f"the joint_cost of {game.label('firms', joint.firm)} is in terms of single markets; clear it "
            "first, and state it for the zones afterwards"
        )
    merged = game.timed["merged_edges"]
    for row in np.flatnonzero(holds_values(merged)) if merged.size else ():
        raise InputError(
            f"the merged firm's edge {merged.row_name(int(row))!r} has values of its own; make the zones "
            "first, and then the merger"
        )


def _without_idle_expansions(game: Game, zone: Array, notes: list[str]) -> Game:
    """There is nothing to enlarge inside a zone, or on a border that is unlimited already."""
    line = game.at("expansions", "line")
    if not (
        idle := np.flatnonzero((line >= 0) & np.append(_Borders(game, zone).never_binds, False)[line])
    ).size:
        return game
    names = game.names["expansions"]
    for term in np.flatnonzero(np.isin(game.at("limit_terms", "expansion"), idle)):
        raise _unfit_limit(game, term, "the expansion of a line that no longer limits anything")
    notes.append(f"Expansions of lines that no longer limit anything were left out: {_some(names[idle])}.")
    return without_rows(game, {"expansions": idle})


def _markets_and_consumers(game: Game, markets: Groups, zone: Array) -> dict[str, Restated]:
    """A falling line becomes a consumer. A zone may have one other curve, which stays its own."""
    stated, shape = game.tables["markets"], (game.periods.count, -1)
    is_line: Any = game.prices.has("linear").reshape(shape).all(axis=0)
    is_load = is_line & (game.prices.parameter("slope") > 0).reshape(shape).all(axis=0)
    is_own = ~is_load & ~game.prices.has("none").reshape(shape).all(axis=0)
    for group in np.flatnonzero(np.bincount(markets.of_row[is_own]) > 1):
        raise InputError(
            f"the markets {_some(game.names['markets'][is_own & (markets.of_row == group)])} of the zone "
            f"{markets.keys[0][group]!r} have curves that are not falling lines, which cannot be added up; "
            "make them linear, or keep them in separate zones"
        )
    curve = {column: cells_by_period(game, "markets", column) for column in (*ROW_NUMBERS, *REFERENCE_POINT)}
    by_point = ~np.isnan(curve["ref_price"]).any(axis=0)
    for column in curve:  # a line is stated in one way in all periods
        line = game.prices.parameter(column).reshape(shape) if column in LINE else np.nan
        curve[column] = np.where(is_line & ~by_point, line, curve[column])

    own = np.full(markets.count, -1)
    own[markets.of_row[is_own]] = np.flatnonzero(is_own)
    cells = {"market": markets.keys[0]} | _places(game, zone, markets.keys[0])
    cells |= {column: np.where(own >= 0, values[:, own], np.nan) for column, values in curve.items()}
    for column in ("curve", "formula"):
        cells[column] = stated.labels(column).expand()[own]
        cells[column][(own < 0) | is_line[own]] = None
    cells |= {column: markets.common(column) for column in SCHEMAS["markets"].columns if column not in cells}

    loads, groups = np.flatnonzero(is_load), game.tables["consumers"]
    taken = set(game.names["consumers"])
    names = [_unique(name, taken, " (own)") for name in game.names["markets"][loads]]
    consumers = {
        "consumer": object_array([*names, *game.names["consumers"]]),
        "market": zone[np.append(loads, _first(game, "consumers", "market"))],
    }
    for column in SCHEMAS["consumers"].numbers:
        consumers[column] = np.hstack([curve[column][:, loads], cells_by_period(game, "consumers", column)])
    notes = [pd.DataFrame(table.extras, range(table.size)) for table in (stated.take(loads), groups)]
    extras = {str(header): column.to_numpy() for header, column in pd.concat(notes).items()}
    return {"markets": Restated(cells, markets.common_notes()), "consumers": Restated(consumers, extras)}


def _unique(name: str, taken: set[str], ending: str) -> str:
    while name in taken:
        name += ending
    taken.add(name)
    return name


def _places(game: Game, zone: Array, zones: Array) -> dict[str, Array]:
    """A zone is drawn at the mean of its buses."""
    places = {c: np.append(*(game.tables[t].numbers(c) for t in ("markets", "nodes"))) for c in ("x", "y")}
    return {
        column: pd.Series(at).groupby(zone).mean()[zones].to_numpy()[None] for column, at in places.items()
    }


def _junctions(game: Game, zone: Array, markets: Groups) -> Restated:
    """The zones without load."""
    nodes = Groups(game, "nodes", zone[game.tables["markets"].size :])
    kept = ~pd.Index(nodes.keys[0]).isin(markets.keys[0])
    notes = {header: cells[kept] for header, cells in nodes.common_notes().items()}
    return Restated({"node": nodes.keys[0][kept]} | _places(game, zone, nodes.keys[0][kept]), notes)


def _edges(game: Game, edges: Groups) -> Restated:
    cells = {"firm": edges.keys[0], "market": edges.keys[1]}
    for column in SCHEMAS["edges"].changeable:
        if column in _CURVED:
            edges.refuse_unless_alone(column)
        if column in _ADDED_UP:
            cells[column] = edges.total(column)
        elif column == "contract_price":
            cells[column] = _contract_prices(game, edges)
        else:
            cells[column] = edges.common(column)
    return Restated(cells, edges.common_notes())


def _contract_prices(game: Game, edges: Groups) -> Array:
    """The mean by volume, which keeps what the contracts pay."""
    price, volume = (
        cells_by_period(game, "edges", "contract_price"),
        game.contract.reshape(game.periods.count, -1),
    )
    is_priced, total = ~np.isnan(price) & (volume != 0), edges.summed(volume)
    priced = edges.summed(is_priced) > 0
    mixed = priced & ((edges.summed(np.isnan(price) & (volume != 0)) > 0) | (total == 0))
    for group in np.flatnonzero(mixed.any(axis=0)):
        raise InputError(
            f"the contracts of {edges.keys[0][group]!r} in the zone {edges.keys[1][group]!r} have no one "
            "contract_price, as some have none or they add up to 0; give each a price, or none"
        )
    return np.where(
        priced, edges.summed(np.where(is_priced, price * volume, 0)) / np.where(priced, total, 1), np.nan
    )


class _Borders:
    """The lines between each two zones. A border runs as its first line does."""

    def __init__(self, game: Game, zone: Array) -> None:
        self.game, self.zones = game, pd.unique(zone)
        start, end = (zone[_first(game, "lines", column)] for column in ("from", "to"))
        self.is_inside, ordered = start == end, start < end
        self.groups = Groups(game, "lines", np.where(ordered, start, end), np.where(ordered, end, start))
        first = self.groups.first
        self.start, self.end, self.is_kept = start[first], end[first], ~self.is_inside[first]
        self.sign = np.where(start == self.start[self.groups.of_row], 1.0, -1.0)
        taken: set[str] = set()
        self.names = object_array(_unique(f"{a}-{b}", taken, " (2)") for a, b in zip(self.start, self.end))
        capacity = game.numbers("lines", "capacity")
        ways = capacity, game.timed["lines"].numbers("reverse_capacity", capacity)
        ahead, back = (way.reshape(game.periods.count, -1) for way in ways)
        self.forward, self.backward = (
            self.groups.summed(np.where(self.sign > 0, *pair)) for pair in ((ahead, back), (back, ahead))
        )

    @property
    def never_binds(self) -> Array:
        """By line."""
        unlimited = (np.isinf(self.forward) & np.isinf(self.backward)).all(axis=0)
        return self.is_inside | unlimited[self.groups.of_row]

    def lines(self) -> Restated:
        kept = self.is_kept
        if self.game.count("lines") and not kept.any() and len(self.zones) > 1:
            # Without any line, power would move freely between the zones.
            names = {"line": "no line", "from": self.zones[0], "to": self.zones[1]}
            return Restated(
                {c: object_array([name]) for c, name in names.items()} | {"capacity": np.zeros((1, 1))}
            )
        cells = {
            "line": self.names,
            "from": self.start,
            "to": self.end,
            "capacity": np.where(np.isinf(self.forward), np.nan, self.forward),
            "reverse_capacity": np.where(self.backward == self.forward, np.nan, self.backward),
        }
        others = [c for c in SCHEMAS["lines"].columns if c not in (*cells, "reactance", "phase_shift")]
        cells |= {column: self.groups.common(column, kept) for column in others}
        notes = {header: column[kept] for header, column in self.groups.common_notes().items()}
        return Restated({column: values[..., kept] for column, values in cells.items()}, notes)


def _limit_terms(game: Game, zone: Array, edges: Groups, borders: _Borders) -> Restated:
    """A limit can weigh a firm's sales in a zone, or the flow over a border, only as a whole."""
    names = {column: names_of(game, "limit_terms", column) for column in SCHEMAS["limit_terms"].key}
    market, line = (_first(game, "limit_terms", column) for column in ("market", "line"))
    on_edge, on_line = np.flatnonzero(market >= 0), np.flatnonzero(line >= 0)
    for term in on_line[borders.is_inside[line[on_line]]]:
        raise _unfit_limit(game, term, f"the line {names['line'][term]!r}, which lies inside a zone")
    weight = game.timed["limit_terms"].numbers("weight", 1.0).reshape(game.periods.count, -1)
    weight[:, on_line] *= borders.sign[line[on_line]]
    members, rows = np.ones(len(market), int), game.tables["edges"].rows_by_key
    edge = np.array([rows[names["firm"][term], names["market"][term]] for term in on_edge], int)
    members[on_edge] = edges.sizes[edges.of_row[edge]]
    members[on_line] = borders.groups.sizes[borders.groups.of_row[line[on_line]]]
    names["market"][on_edge] = zone[market[on_edge]]
    names["line"][on_line] = borders.names[borders.groups.of_row[line[on_line]]]

    terms = Groups(game, "limit_terms", *names.values())
    uneven = (weight != weight[:, terms.first[terms.of_row]]).any(axis=0) | (
        terms.sizes[terms.of_row] < members
    )
    for term in np.flatnonzero(uneven):
        whole = (
            f"the lines of the border {names['line'][term]!r}"
            if line[term] >= 0
            else f"the sales of {names['firm'][term]!r} in the markets of the zone {names['market'][term]!r}"
        )
        raise _unfit_limit(game, term, f"{whole} unequally, or only some of them")
    return Restated(dict(zip(names, terms.keys)) | {"weight": weight[:, terms.first]}, terms.common_notes())


def _unfit_limit(game: Game, term: Any, what: str) -> InputError:
    name = game.timed["limit_terms"].cell("limit", term)
    return InputError(f"the limit {name!r} weighs {what}; change it, or remove it with without(limits=...)")


def _renamed(game: Game, name: str, zone: Array, borders: _Borders) -> Table:
    """A table that keeps its rows, with zones in place of buses and borders in place of lines."""
    table, new = (
        game.tables[name],
        {"markets": zone, "nodes": zone, "lines": borders.names[borders.groups.of_row]},
    )
    for column, among in SCHEMAS[name].refers.items():
        if among in new and (rows := np.flatnonzero(table.given(column))).size:
            table = assign(table, column, rows, list(new[among][_first(game, name, column)[rows]]), Faults())
    return table
