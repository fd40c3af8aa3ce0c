"""Lines, transformers and links.

A line here is lossless and free. Any other link is a set of the operator's plants, one at each of its buses,
with a limit for each that holds it in proportion to the one at bus1.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from nccmodel.io.pypsa_network.draft import OPERATOR, Draft, share_of, size_of
from nccmodel.io.pypsa_network.generators import add_dispatched, output_per_unit, ramp_limits
from nccmodel.io.pypsa_network.source import Asset, Source


def add_passive_branches(source: Source, draft: Draft) -> None:
    alternating = {bus.name: bus["carrier"] == "AC" for bus in source.assets("Bus")}
    for branch in source.assets("Line") + source.assets("Transformer"):
        if alternating[branch["bus0"]] != alternating[branch["bus1"]]:
            branch.refuse("bus1", "joins an AC bus to one of another carrier; make it a Link")
        # Per unit on 1 MVA, so angles are in radians. Direct current splits by resistance.
        cells = {"reactance": branch["x_pu_eff" if alternating[branch["bus0"]] else "r_pu_eff"]}
        if not np.isfinite(cells["reactance"]):
            branch.refuse(
                "x", "gives no finite per-unit value; check v_nom, num_parallel and a transformer's s_nom"
            )
        if np.any(shift := branch.values.get("phase_shift", 0.0)):
            cells["phase_shift"] = np.radians(shift)
        _add_line(draft, branch, "s_nom", "s_max_pu", cells)


def add_links(source: Source, draft: Draft) -> None:
    for link in source.assets("Link"):
        ports = [key[3:] for key, bus in link.values.items() if re.fullmatch(r"bus\d+", str(key)) and bus]
        further = [port for port in ports if port not in ("0", "1")]
        if further or not _is_line(link):
            _add_converter(draft, link, further)
        elif np.all(link["p_min_pu"] == -link["p_max_pu"]):
            _add_line(draft, link, "p_nom", "p_max_pu", {})
        else:
            backwards = share_of(size_of(link, "p_nom").standing, 0 - link["p_min_pu"])
            _add_line(draft, link, "p_nom", "p_max_pu", {"reverse_capacity": backwards})


def _is_line(link: Asset) -> bool:
    free = (link["efficiency"] == 1) & (link["marginal_cost"] == 0) & (link["marginal_cost_quadratic"] == 0)
    may_idle = (link["p_min_pu"] <= 0) & (link["p_max_pu"] >= 0) & np.isnan(link["p_set"])
    both_ways_alike = np.all(link["p_min_pu"] == -link["p_max_pu"])
    return bool(
        np.all(free & may_idle & np.isinf(np.minimum(*ramp_limits(link))))
        and (both_ways_alike or not size_of(link, "p_nom").buildable)
    )


def _add_line(draft: Draft, branch: Asset, nominal: str, share: str, cells: dict[str, Any]) -> None:
    size, ends = size_of(branch, nominal), {"from": branch["bus0"], "to": branch["bus1"]}
    line = draft.add("lines", branch, capacity=share_of(size.standing, branch[share]), **ends, **cells)
    if size.buildable:
        draft.add_expansion(branch, size, branch.steady(share, " on an extendable branch"), line=line)


def _add_converter(draft: Draft, link: Asset, further_ports: list[str]) -> None:
    main = add_dispatched(draft, link, "efficiency", firm=OPERATOR, node=link["bus1"])
    rates = {"0": -1.0} | {port: link[f"efficiency{port}"] for port in further_ports}
    for port, rate in rates.items():
        cells = {"firm": OPERATOR, "node": link[f"bus{port}"], "minimum": -np.inf}
        plant = draft.add("plants", link, f"{main} bus{port}", **cells)
        weights = {plant: 1.0, main: -rate / output_per_unit(link, "efficiency")}
        draft.add_limit(link, plant, weights, minimum=0.0, bound=0.0)
