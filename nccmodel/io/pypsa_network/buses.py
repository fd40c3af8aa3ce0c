"""Buses with load as markets, and the others as nodes. A negative load is a plant that must run.

In a snapshot without load a market keeps a tiny one. Its curve is then almost vertical, and firms trade in
the other markets. That fails where no bus has load, since what storage buys must be sold in some market, and
on such a curve the markup has no bound. There each curve gets the slope that it has at mean load, and lies
so low that nothing is consumed: the sellers and the storage alone set the price.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nccmodel.io.grids import INJECTIONS, listing
from nccmodel.io.pypsa_network.draft import Draft
from nccmodel.io.pypsa_network.source import ROUNDING, Source

_LEAST_LOAD = 1e-9  # as a share of the bus's peak; a reference quantity must be above 0


def add_buses(source: Source, draft: Draft, ref_price: float, elasticity: float, arbitrage: bool) -> None:
    """Call this last, when it is known whether any firm can buy."""
    loads: dict[str, Any] = {}
    for load in source.assets("Load"):
        loads[load["bus"]] = loads.get(load["bus"], 0.0) - load["sign"] * load["p_set"]
    demands = {bus: np.maximum(power, 0.0) for bus, power in loads.items() if np.max(power) > 0}
    unloaded = np.full(len(source.snapshots), bool(draft.buyers and demands))
    for demand in demands.values():
        unloaded &= demand <= ROUNDING * np.max(demand)
    total = sum(map(np.mean, demands.values()))

    buses = source.assets("Bus")
    mapped = any(bus["x"] or bus["y"] for bus in buses)
    for bus in buses:
        place = {"x": bus["x"], "y": bus["y"]} if mapped else {}
        if (demand := demands.get(bus.name)) is None:
            draft.add("nodes", bus, **place)
        else:
            usual = total if arbitrage else np.mean(demand)  # under arbitrage one market stays open for all
            quantity = np.where(unloaded, usual, np.maximum(demand, _LEAST_LOAD * np.max(demand)))
            draft.add(
                "markets", bus, ref_quantity=quantity, ref_price=ref_price, elasticity=elasticity, **place
            )
        if np.any(injection := np.maximum(-loads.get(bus.name, 0.0), 0.0)):
            cells = {"firm": INJECTIONS, "node": bus.name, "capacity": injection, "minimum": injection}
            draft.add("plants", bus, f"injection {bus.name}", **cells)

    if unloaded.any():
        # As far below 0 as the usual curve starts above ref_price, which keeps the market's usual scale.
        lowered = np.where(unloaded, -ref_price / abs(elasticity), np.nan)
        draft.cells_by_period |= {f"markets.{bus}.intercept": lowered for bus in demands}
        source.notes.append(
            f"No bus has load in the snapshots {listing(source.snapshots[unloaded])}. There nothing is "
            "consumed, and firms sell to storage with the markups that they have at mean load."
        )
