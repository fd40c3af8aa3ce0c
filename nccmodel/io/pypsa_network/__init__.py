"""PyPSA networks as games. With price takers and fixed demand, the game is PyPSA's own optimisation."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nccmodel.errors import InputError
from nccmodel.io.cases import PathLike
from nccmodel.io.grids import INJECTIONS, check_market_terms, grid_network, listing
from nccmodel.io.owners import read_owners
from nccmodel.io.pypsa_network.branches import add_links, add_passive_branches
from nccmodel.io.pypsa_network.buses import add_buses
from nccmodel.io.pypsa_network.draft import OPERATOR, Draft
from nccmodel.io.pypsa_network.generators import add_energy_limits, add_generators
from nccmodel.io.pypsa_network.source import Source
from nccmodel.io.pypsa_network.storage import add_storage_units, add_stores
from nccmodel.network.network import Name, Network
from nccmodel.tables.cells import as_name


def read_pypsa(
    network: Any,
    owners: Mapping[Any, Name] | pd.Series | PathLike,
    *,
    ref_price: float,
    elasticity: float,
    conduct: float = 1.0,
    arbitrage: bool = True,
    price_cap: float | None = None,
) -> Network:
    """Read a pypsa.Network, which is left unchanged, or the file or CSV folder that holds one.

    `owners` maps the names of generators and storage units to firms, or is a CSV file with the columns name
    and firm. Each bus's load becomes a linear demand curve through `ref_price` and its MW. A `price_cap`
    holds in every market.
    """
    check_market_terms(ref_price, elasticity, conduct, price_cap)
    source, draft = Source(network), Draft()
    firms = _firms_by_name(source, owners)
    add_generators(source, draft, firms)
    add_storage_units(source, draft, firms)
    add_stores(source, draft, firms)
    add_passive_branches(source, draft)
    add_links(source, draft)
    add_energy_limits(source, draft)
    add_buses(source, draft, ref_price, elasticity, arbitrage)
    source.raise_faults()
    tables = draft.tables()
    tables["firms"] = pd.DataFrame(
        [
            {"firm": firm, "conduct": 0.0 if firm in (INJECTIONS, OPERATOR) else conduct}
            for firm in draft.firms
        ],
        columns=["firm", "conduct"],
    )
    if source.has_time or draft.cells_by_period:
        tables["periods"] = _periods(source, draft)
    return grid_network(
        tables,
        name=source.label,
        arbitrage=arbitrage,
        price_cap=price_cap,
        buyers=draft.buyers,
        notes=source.notes,
    )


def _firms_by_name(source: Source, owners: Any) -> dict[str, str]:
    if isinstance(owners, str | os.PathLike):
        owners = read_owners(owners)
    if not isinstance(owners, Mapping | pd.Series):
        raise InputError("owners must map the names of generators and storage units to firms; give a dict")
    firms: dict[str, str] = {}
    for key, owner in owners.items():
        name, firm = as_name(key), as_name(owner)
        if name and firm and firms.setdefault(name, firm) != firm:
            raise InputError(f"owners gives {name!r} to {firms[name]!r} and to {firm!r}; keep one")
        if firm in (INJECTIONS, OPERATOR):
            raise InputError(f"the firm {firm!r} is one that the import makes; give its assets another owner")
    known = {as_name(name) for kind in ("Generator", "StorageUnit", "Store") for name in source.names(kind)}
    if unknown := [name for name in firms if name not in known]:
        source.notes.append(f"owners names {listing(unknown)}, but no generator or storage is called so.")
    for asset in source.assets("Generator") + source.assets("StorageUnit"):
        if asset.name_in_pypsa not in firms:
            asset.refuse("", "has no owner; add it to owners")
    return firms


def _periods(source: Source, draft: Draft) -> pd.DataFrame:
    """Storage fills by the `stores` weighting, and money counts by the `objective` one."""
    duration = source.weightings["stores"]
    weights = {"duration": duration, "weight": source.weightings["objective"] / duration}
    return pd.DataFrame({"period": list(map(as_name, source.snapshots)), **weights, **draft.cells_by_period})
