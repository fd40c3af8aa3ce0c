"""What the importers of power grids share: from a planner's grid to a game between firms."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.network.network import Network, game_of
from nccmodel.tables.cells import is_number
from nccmodel.tables.schema import MAX_ROWS

INJECTIONS = "fixed injections"  # the price taker that owns the negative loads
_NAMES_LISTED = 5


def listing(names: Iterable[Any]) -> str:
    names = [str(name) for name in names]
    more = f" and {len(names) - _NAMES_LISTED:,} more" if len(names) > _NAMES_LISTED else ""
    return ", ".join(names[:_NAMES_LISTED]) + more


def check_market_terms(ref_price: Any, elasticity: Any, conduct: Any, price_cap: Any) -> None:
    """Say once what the tables would otherwise say for every bus."""
    if is_number(price_cap) and not price_cap > -math.inf:
        raise InputError(f"price_cap is {price_cap}; give a price, or None for no cap")
    for name, value, fits, remedy in (
        ("ref_price", ref_price, lambda price: price > 0, "a price above 0"),
        ("elasticity", elasticity, lambda given: given != 0, "0.3, say, or 0.0001 for nearly fixed demand"),
        ("conduct", conduct, lambda given: given >= 0, "0 for price takers, or 1 for Cournot"),
    ):
        if is_number(value) and not (math.isfinite(value) and fits(value)):
            raise InputError(f"{name} is {value}; give {remedy}")


def grid_network(
    tables: dict[str, pd.DataFrame],
    *,
    name: str,
    arbitrage: bool,
    price_cap: float | None,
    buyers: Collection[str],
    notes: list[str],
) -> Network:
    """Every firm reaches every market. `buyers` are the firms that may take more power than they give."""
    markets, firms = tables["markets"]["market"], tables["firms"]["firm"]
    for table, missing in (("markets", "load"), ("firms", "generator")):
        if tables[table].empty:
            raise InputError(f"{name} has no {missing} in service; a market needs at least one")
    if price_cap is not None:
        tables["markets"] = tables["markets"].assign(price_cap=price_cap)
    if buyers and len(firms) * len(markets) <= MAX_ROWS:  # more are refused when the tables are read
        tables["edges"] = _edges(firms, markets, buyers)
    buses = [*markets, *tables["nodes"]["node"]]
    if tables["lines"].empty and len(buses) > 1:  # without any line, power would move freely between buses
        tables["lines"] = pd.DataFrame([{"line": "no line", "from": buses[0], "to": buses[1], "capacity": 0}])
    settings = {"name": name, "arbitrage": arbitrage and len(buses) > 1, "quantity_unit": "MW"}
    filled: dict[str, Any] = {table: frame for table, frame in tables.items() if len(frame)}
    network = Network.from_tables(**filled, settings=settings)
    game_of(network).tables["markets"].notes.extend(notes)
    return network


def _edges(firms: pd.Series, markets: pd.Series, buyers: Collection[str]) -> pd.DataFrame:
    firm, market = np.divmod(np.arange(len(firms) * len(markets)), len(markets))
    return pd.DataFrame(
        {
            "firm": pd.Categorical(firms).take(firm),
            "market": pd.Categorical(markets).take(market),
            "minimum": np.where(firms.isin(buyers), -np.inf, np.nan)[firm],
        }
    )
