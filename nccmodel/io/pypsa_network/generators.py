"""Generators as plants, and the bounds on their energy as limits over the horizon."""

from __future__ import annotations

from typing import Any

import numpy as np

from nccmodel.io.pypsa_network.draft import Draft, Size, share_of, size_of
from nccmodel.io.pypsa_network.source import Asset, Source

_SLACK = 1e-9  # PyPSA's own tolerance for bounds that cross
_SIDES = {"<=": ("bound",), ">=": ("minimum",), "==": ("minimum", "bound")}
_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}


def add_generators(source: Source, draft: Draft, firms: dict[str, str]) -> None:
    for generator in source.assets("Generator"):
        cells = {
            "firm": firms.get(generator.name_in_pypsa),
            "node": generator["bus"],
            "note_carrier": generator["carrier"] or None,
        }
        add_dispatched(draft, generator, "sign", **cells)


def add_dispatched(draft: Draft, asset: Asset, factor: str, **cells: Any) -> str:
    """The plant whose output is PyPSA's p times the attribute `factor`. Returns its name."""
    size, scale = size_of(asset, "p_nom"), output_per_unit(asset, factor)
    least, most = np.sort([scale * bound for bound in _dispatch_bounds(asset, size)], axis=0)
    peak = np.max(np.abs(scale))
    share = asset["p_max_pu"] * (scale / peak)
    by_share = np.all((scale > 0) & (share >= 0) & (share <= 1) & np.isnan(asset["p_set"]))
    if by_share and size.standing < np.inf:
        cells |= {"capacity": peak * size.standing, "availability": share}
        least = np.minimum(least, share * cells["capacity"])  # lest rounding make them cross
    else:
        cells["capacity"] = np.maximum(most, 0.0)
    if size.buildable and (np.any(asset["p_min_pu"]) or not by_share):
        needs = f"p_min_pu 0, p_max_pu from 0 to 1, {factor} above 0 and no p_set"
        asset.refuse("p_nom_extendable", f"can be imported only with {needs}; change these, or fix p_nom")
    if (ramp := _ramp(asset, size)) is not None:
        cells["ramp"] = abs(asset.steady(factor, " together with a ramp limit")) * ramp
    cells["linear_cost"] = asset["marginal_cost"] / scale
    cells["quadratic_cost"] = asset["marginal_cost_quadratic"] / scale**2
    plant = draft.add("plants", asset, minimum=least, **cells)
    if np.any(most < 0):  # no capacity is below 0; in the other snapshots the limit is slack
        draft.add_limit(asset, f"{plant} maximum", {plant: 1.0}, bound=np.where(most < 0, most, most + 1))
    draft.add_expansion(asset, size, peak, plant=plant)
    return plant


def output_per_unit(asset: Asset, factor: str) -> Any:
    """A sign or an efficiency that can be divided by."""
    if np.all(asset[factor]):
        return asset[factor]
    asset.refuse(factor, "is 0; give another value, and stop the asset by its p_max_pu")
    return 1.0


def _dispatch_bounds(asset: Asset, size: Size) -> tuple[Any, ...]:
    least, most = (share_of(size.standing, asset[share]) for share in ("p_min_pu", "p_max_pu"))
    fixed = asset["p_set"]
    if np.any(asset["p_min_pu"] > asset["p_max_pu"] + _SLACK):
        asset.refuse("p_min_pu", "is above p_max_pu; correct one of the two")
    elif not size.buildable and np.any((fixed < least - _SLACK) | (fixed > most + _SLACK)):
        asset.refuse("p_set", "lies outside p_min_pu and p_max_pu times p_nom; correct it, or set it to NaN")
    return np.broadcast_arrays(*(np.where(np.isnan(fixed), bound, fixed) for bound in (least, most)))


def ramp_limits(asset: Asset) -> list[Any]:
    """Up and down, per unit. PyPSA takes a blank one as 1 if its start-up or shut-down twin is given."""
    limits = []
    for name, twin in (("up", "start_up"), ("down", "shut_down")):
        limit, blank = asset[f"ramp_limit_{name}"], np.inf if np.isnan(asset[f"ramp_limit_{twin}"]) else 1.0
        limits.append(np.where(np.isnan(limit), blank, limit))
    return limits


def _ramp(asset: Asset, size: Size) -> Any:
    """The largest change of p, or None if there is no limit that could bind."""
    up, down = ramp_limits(asset)
    if not np.isnan(asset["p_init"]) and np.isfinite(np.minimum(up, down)).any():
        asset.refuse("p_init", "a ramp into the first snapshot cannot be imported; set it to NaN")
    span = np.max(asset["p_max_pu"]) - np.min(asset["p_min_pu"])
    up, down = np.minimum(up, span), np.minimum(down, span)
    if np.any(up != down):
        asset.refuse(
            "ramp_limit_up", "differs from ramp_limit_down, and a plant has one ramp; make them equal"
        )
    elif np.all(up == span):
        return None
    elif size.buildable:
        asset.refuse(
            "ramp_limit_up", "cannot grow with an extendable p_nom; clear the ramp limits, or fix p_nom"
        )
    return share_of(size.standing, up)


def add_energy_limits(source: Source, draft: Draft) -> None:
    for generator in source.assets("Generator"):
        sides = {"minimum": generator["e_sum_min"], "bound": generator["e_sum_max"]}
        if sides := {side: energy for side, energy in sides.items() if np.isfinite(energy)}:
            _add_horizon_limit(draft, generator, f"{generator.name} energy", [(generator, 1.0)], sides)
    for constraint in source.assets("GlobalConstraint"):
        if constraint["sense"] not in _SIDES:
            constraint.refuse("sense", f"{constraint['sense']!r} is unknown; give one of {', '.join(_SIDES)}")
        elif terms := _constraint_terms(source, constraint):
            sides = dict.fromkeys(_SIDES[constraint["sense"]], constraint["constant"])
            _add_horizon_limit(draft, constraint, constraint.name, terms, sides)
        else:
            source.notes.append(
                f"The global constraint {constraint.name} covers no generator, and is left out."
            )


def _constraint_terms(source: Source, constraint: Asset) -> list[tuple[Asset, Any]]:
    """Each generator that counts, with what a unit of its energy counts for."""
    kind, attribute = constraint["type"], constraint["carrier_attribute"]
    if kind not in ("primary_energy", "operational_limit"):
        constraint.refuse(
            "type", f"{kind!r} cannot be imported, unlike primary_energy and operational_limit; remove it"
        )
        return []
    rates = source.carrier_values(attribute) if kind == "primary_energy" else {attribute: 1.0}
    if rates is None:
        constraint.refuse("carrier_attribute", f"{attribute!r} is no column of the carriers; correct it")
        return []
    bus_carriers = {bus.name: bus["carrier"] for bus in source.assets("Bus")}
    for store in source.assets("StorageUnit") + source.assets("Store"):
        carrier = store["carrier"] or (bus_carriers[store["bus"]] if store.kind == "Store" else "")
        if rates.get(carrier) and not store[_CYCLIC[store.kind]]:
            store.refuse(
                "carrier", f"counts in {constraint.name!r}, which takes only generators; make it cyclic"
            )
    terms = []
    for generator in source.assets("Generator"):
        if rate := np.nan_to_num(rates.get(generator["carrier"], 0.0)):
            efficiency = output_per_unit(generator, "efficiency") if kind == "primary_energy" else 1.0
            terms.append((generator, rate / efficiency))
    return terms


def _add_horizon_limit(
    draft: Draft, asset: Asset, name: str, terms: list[tuple[Asset, Any]], sides: dict[str, float]
) -> None:
    """A limit sums by the objective weighting, and PyPSA by the generators' one."""
    ratio = asset.source.weightings["generators"] / asset.source.weightings["objective"]
    plants = {unit.name: rate * ratio / output_per_unit(unit, "sign") for unit, rate in terms}
    draft.add_limit(asset, name, plants, scope="horizon", **sides)
