"""Storage units and stores.

A store here loses energy only on the way in. So a storage unit's level is what it can deliver: its state of
charge times efficiency_dispatch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nccmodel.io.grids import listing
from nccmodel.io.pypsa_network.draft import OPERATOR, Draft, share_of, size_of
from nccmodel.io.pypsa_network.source import ROUNDING, Asset, Source

_EXTENDABLE = " on extendable storage"


def add_storage_units(source: Source, draft: Draft, firms: dict[str, str]) -> None:
    may_dump = []
    for unit in source.assets("StorageUnit"):
        size, delivered = size_of(unit, "p_nom"), unit.steady("efficiency_dispatch")
        hours = unit["max_hours"] * delivered
        _check_unit(unit)
        store = draft.add_store(
            unit,
            firm=firms.get(unit.name_in_pypsa),
            node=unit["bus"],
            capacity=share_of(size.standing, hours),
            injection_capacity=share_of(size.standing, 0 - unit["p_min_pu"]),
            withdrawal_capacity=share_of(size.standing, unit["p_max_pu"]),
            efficiency=np.clip(unit["efficiency_store"] * delivered, 0, 1),
            inflow=unit["inflow"] * delivered,
            withdrawal_cost=unit["marginal_cost"],
            **_start(unit, unit["cyclic_state_of_charge"], unit["state_of_charge_initial"] * delivered),
        )
        if size.buildable and not 0 < hours < np.inf:
            unit.refuse("max_hours", f"must be finite and above 0{_EXTENDABLE}; correct it, or fix p_nom")
        elif size.buildable:
            ratios = {
                "injection_ratio": (0 - unit.steady("p_min_pu", _EXTENDABLE)) / hours,
                "withdrawal_ratio": unit.steady("p_max_pu", _EXTENDABLE) / hours,
            }
            draft.add_expansion(unit, size, hours, store=store, **ratios)
        if np.any(unit["inflow"]) and np.any(unit["p_min_pu"]):
            may_dump.append(store)
    if may_dump:
        source.notes.append(
            f"Unlike in PyPSA, {listing(may_dump)} may spill more than the inflow, "
            "which pays only at negative prices."
        )


def _check_unit(unit: Asset) -> None:
    """Here, so that the fault names PyPSA's attribute and not a column made from it."""
    round_trip = unit["efficiency_store"] * unit["efficiency_dispatch"]
    for attribute, unfit, problem in (
        ("p_min_pu", unit["p_min_pu"] > 0, "is above 0; give minus the share of p_nom that may be stored"),
        ("p_max_pu", unit["p_max_pu"] < 0, "is below 0; give 0 or more"),
        ("inflow", unit["inflow"] < 0, "is below 0; give 0 or more"),
        ("efficiency_dispatch", unit["efficiency_dispatch"] <= 0, "is not above 0; give the share delivered"),
        (
            "efficiency_store",
            (unit["p_min_pu"] < 0) & ((round_trip < 0) | (round_trip > 1 + ROUNDING)),
            "times efficiency_dispatch must be from 0 to 1; to stop storing, set p_min_pu to 0",
        ),
    ):
        if np.any(unfit):
            unit.refuse(attribute, problem)


def add_stores(source: Source, draft: Draft, firms: dict[str, str]) -> None:
    for asset in source.assets("Store"):
        size = size_of(asset, "e_nom")
        if np.any(asset["e_min_pu"] < 0):
            asset.refuse("e_min_pu", "is below 0, which no level can be; raise e_initial and e_nom instead")
        store = draft.add_store(
            asset,
            firm=firms.get(asset.name_in_pypsa, OPERATOR),
            node=asset["bus"],
            capacity=share_of(size.standing, asset["e_max_pu"]),
            minimum=share_of(size.standing, asset["e_min_pu"]),
            linear_cost=0 - asset["marginal_cost"],  # the cost is of the net withdrawal
            withdrawal_cost=asset["marginal_cost"],
            **_start(asset, asset["e_cyclic"], asset["e_initial"]),
        )
        if size.buildable:
            if np.any(asset["e_min_pu"]):
                asset.refuse("e_min_pu", f"must be 0{_EXTENDABLE}; correct it, or fix e_nom")
            draft.add_expansion(asset, size, asset.steady("e_max_pu", _EXTENDABLE), store=store)


def _start(asset: Asset, cyclic: bool, initial: float) -> dict[str, Any]:
    decay = asset["standing_loss"]
    if cyclic:
        return {"decay": decay}
    if initial:  # PyPSA takes no standing loss from the initial level
        decay = np.where(np.arange(len(asset.source.snapshots)) == 0, 0.0, decay)
    return {"decay": decay, "initial": initial}
