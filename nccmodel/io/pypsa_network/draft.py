"""The tables of the case while they are being filled, row by row, from PyPSA's assets."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nccmodel.io.pypsa_network.source import Asset

OPERATOR = "grid operator"  # the price taker that runs what no firm owns
# The capacity, in MWh, of a cyclic store that PyPSA empties in the first snapshot. Exactly 0 would mean
# that it is not built yet, and so starts empty.
_EMPTIED = 1e-9


class Size(NamedTuple):
    """An asset's nominal size: what is certain to stand, and how much more may be built."""

    standing: float
    buildable: float


def size_of(asset: Asset, nominal: str) -> Size:
    """As in PyPSA, an extendable asset starts from its least size, whatever its present one."""
    if not asset[f"{nominal}_extendable"]:
        return Size(asset[nominal], 0.0)
    if asset[f"{nominal}_mod"]:
        asset.refuse(f"{nominal}_mod", "whole modules cannot be imported; set it to 0")
    least, most, chosen = (asset[f"{nominal}_{end}"] for end in ("min", "max", "set"))
    if not 0 <= least <= most or chosen < least or chosen > most:
        asset.refuse(
            f"{nominal}_min", f"must be from 0 to {nominal}_max, with any {nominal}_set between them"
        )
    return Size(least, most - least) if np.isnan(chosen) else Size(chosen, 0.0)


def share_of(size: Any, share: Any) -> Any:
    """size x share, with no share of an infinite size being 0."""
    return np.where(share == 0, 0.0, size) * share


def _term_addresses(limit: str, plants: Iterable[str]) -> list[str]:
    return [f"{limit}.{plant}" for plant in (*plants, "*")]


class Draft:
    def __init__(self) -> None:
        self._rows: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)
        self._terms: list[dict[str, Any]] = []
        self._addresses: set[str] = set()  # of the terms
        self.cells_by_period: dict[str, np.ndarray] = {}
        self.firms: dict[str, None] = {}  # in order of appearance
        self.buyers: set[str] = set()

    def add(self, table: str, asset: Asset, name: str = "", **cells: Any) -> str:
        """Add a row, and return its name."""
        name = name or asset.name
        while name in self._rows[table]:  # in PyPSA, a line and a transformer may share a name
            name = f"{asset.kind} {name}"
        stated = {column: self._cell(f"{table}.{name}.{column}", cell) for column, cell in cells.items()}
        self._rows[table][name] = {table[:-1]: name, **stated}
        if "firm" in cells:
            self.firms[cells["firm"]] = None
            if table == "stores" or np.any(cells.get("minimum", 0) < 0):
                self.buyers.add(cells["firm"])
        return name

    def add_store(self, asset: Asset, **cells: Any) -> str:
        """The starting level may be above the first snapshot's capacity, but not above that in the table."""
        store = self.add("stores", asset, **cells)
        row = self._rows["stores"][store]
        start = row.get("initial", np.ravel(cells["capacity"])[-1])  # a cyclic store starts as it ends
        if start > row["capacity"]:
            capacity = np.full(len(asset.source.snapshots), cells["capacity"])
            if "initial" not in row and capacity[0] == 0:
                capacity[0] = _EMPTIED
            self.cells_by_period[f"stores.{store}.capacity"] = capacity
            row["capacity"] = start
        return store

    def add_limit(self, asset: Asset, name: str, plants: dict[str, Any], **cells: Any) -> None:
        # With dots in names, the terms of two limits could have one address.
        while name in self._rows["limits"] or not self._addresses.isdisjoint(_term_addresses(name, plants)):
            name = f"{asset.kind} {name}"
        self._addresses.update(_term_addresses(name, plants))
        limit = self.add("limits", asset, name, **cells)
        for plant, weight in plants.items():
            stated = self._cell(f"limit_terms.{limit}.{plant}.weight", weight)
            self._terms.append({"limit": limit, "plant": plant, "weight": stated})

    def add_expansion(self, asset: Asset, size: Size, scale: float, **cells: Any) -> None:
        """`scale` is the capacity here that a unit of PyPSA's nominal size gives."""
        if size.buildable and scale > 0:
            cost = asset["capital_cost"] / scale
            self.add("expansions", asset, capacity=size.buildable * scale, linear_cost=cost, **cells)

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: pd.DataFrame(list(rows.values())) for name, rows in self._rows.items()}
        blank = {f"{key}s": pd.DataFrame(columns=[key]) for key in ("market", "node", "line")}
        return blank | tables | {"limit_terms": pd.DataFrame(self._terms)}

    def _cell(self, address: str, value: Any) -> Any:
        """What the row holds. A value that changes by snapshot also goes to the periods table."""
        if not isinstance(value, np.ndarray):
            return value
        if (value != value.flat[0]).any():
            self.cells_by_period[address] = value
        return value.flat[0]
