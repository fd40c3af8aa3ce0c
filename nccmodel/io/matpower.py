"""MATPOWER cases as networks with DC power flow."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.io.cases import PathLike
from nccmodel.io.grids import INJECTIONS, check_market_terms, grid_network, listing
from nccmodel.io.matpower_case import MatpowerCase
from nccmodel.io.matpower_costs import UnfitCost, cost_blocks
from nccmodel.io.owners import read_owners
from nccmodel.network.network import Name, Network
from nccmodel.tables.cells import as_name

Owners = Sequence[Name] | Mapping[int, Name] | Mapping[str, Name] | PathLike


def read_matpower(
    case: PathLike | Mapping[str, Any],
    owners: Owners,
    *,
    ref_price: float,
    elasticity: float,
    conduct: float = 1.0,
    arbitrage: bool = True,
    minimum_output: bool = True,
    price_cap: float | None = None,
) -> Network:
    """Read a .m file, or a dict as PYPOWER has them.

    `owners` names the firm of each generator: in order, by its number from 1, or in a CSV file with the
    columns name and firm. Each load becomes a linear demand curve through `ref_price` and its MW. With
    `minimum_output`, each PMIN above 0 becomes a limit. A `price_cap` holds in every market.
    """
    check_market_terms(ref_price, elasticity, conduct, price_cap)
    grid = MatpowerCase(case)
    load = (grid.bus["PD"] + grid.bus["GS"]).set_axis(grid.bus_names)
    parts = _Parts(grid)
    parts.add_generators(_firms_by_row(grid, owners), minimum_output)
    parts.add_injections(-load[load < 0])
    lines = pd.concat([_branches(grid), parts.dc_lines()], ignore_index=True)
    grid.raise_faults()
    firms, demand = list(parts.least_output), load[load > 0]
    curves = {"ref_price": ref_price, "ref_quantity": demand.to_numpy(), "elasticity": elasticity}
    tables = {
        "markets": pd.DataFrame({"market": demand.index, **curves}),
        "firms": pd.DataFrame(
            {"firm": firms, "conduct": [0.0 if firm == INJECTIONS else conduct for firm in firms]}
        ),
        "plants": pd.DataFrame(parts.plants).dropna(axis=1, how="all"),
        "nodes": pd.DataFrame({"node": load.index[load <= 0]}),
        "lines": lines.dropna(axis=1, how="all"),
        "limits": pd.DataFrame(parts.limits),
        "limit_terms": pd.DataFrame(parts.limit_terms),
    }
    buyers = [firm for firm, least in parts.least_output.items() if least < 0]
    return grid_network(
        tables, name=grid.label, arbitrage=arbitrage, price_cap=price_cap, buyers=buyers, notes=grid.notes
    )


def _firms_by_row(grid: MatpowerCase, owners: Any) -> dict[int, str]:
    count = grid.generator_count
    if isinstance(owners, os.PathLike) or (isinstance(owners, str) and owners.lower().endswith(".csv")):
        owners = read_owners(owners)
    if not isinstance(owners, Mapping):
        if isinstance(owners, str) or not hasattr(owners, "__len__") or len(owners) != count:
            raise InputError(f"{grid.label} has {count} generators; give a list of that many owners")
        owners = dict(enumerate(owners, 1))
    rows = {f"{prefix}{row}": row for row in range(1, count + 1) for prefix in ("", "G")}
    firms: dict[int, str] = {}
    for key, owner in owners.items():
        row, firm = rows.get(str(as_name(key))), as_name(owner)
        if row and firm and firms.setdefault(row, firm) != firm:
            raise InputError(f"owners gives generator {row} to {firms[row]!r} and to {firm!r}; keep one")
    if unknown := [key for key in owners if as_name(key) not in rows]:
        grid.notes.append(f"owners names {listing(unknown)}, but the generators are 1 to {count}.")
    ownerless = grid.gen["GEN_BUS"][~grid.gen.index.isin(firms)]
    grid.refuse("gen", "", ownerless, "this generator has no owner; add it to owners")
    return firms


def _ends(grid: MatpowerCase, links: pd.DataFrame, prefix: str) -> dict[str, Any]:
    return {
        "line": [f"{prefix}{row}" for row in links.index],
        "from": links["F_BUS"].map(grid.bus_names),
        "to": links["T_BUS"].map(grid.bus_names),
    }


def _branches(grid: MatpowerCase) -> pd.DataFrame:
    branch = grid.branch
    lines = _ends(grid, branch, "L") | {
        "capacity": branch["RATE_A"].replace(0, np.inf),
        "reactance": branch["BR_X"] * branch["TAP"].replace(0, 1),
    }
    if branch["SHIFT"].any():  # reactances are per unit and flows in MW, so angles are radians x baseMVA
        lines["phase_shift"] = np.radians(branch["SHIFT"].replace(0, np.nan)) * grid.base_mva
    return pd.DataFrame(lines)


class _Parts:
    """The plants and DC lines, with a limit for each bound that keeps one of them away from 0."""

    def __init__(self, grid: MatpowerCase) -> None:
        self.grid = grid
        self.plants: list[dict[str, Any]] = []
        self.limits: list[dict[str, Any]] = []
        self.limit_terms: list[dict[str, Any]] = []
        self.least_output: dict[str, float] = defaultdict(float)  # by firm

    def add_generators(self, firms: dict[int, str], minimum_output: bool) -> None:
        grid, gen, made_convex = self.grid, self.grid.gen, []
        least_outputs = gen["PMIN"] if minimum_output else gen["PMIN"].clip(upper=0)
        nodes, costs = gen["GEN_BUS"].map(grid.bus_names), grid.gencost.to_numpy()
        for row, node, least, most, cost in zip(gen.index, nodes, least_outputs, gen["PMAX"], costs):
            try:
                blocks, changed = cost_blocks(cost, min(least, 0.0), max(most, 0.0))
            except UnfitCost as error:
                grid.faults.append(Fault(str(error), f"{grid.label}, gencost", row))
                continue
            name, firm = f"G{row}", firms.get(row, "")
            names = [name] if len(blocks) == 1 else [f"{name}.{k + 1}" for k in range(len(blocks))]
            self.plants += [
                {"plant": part, "firm": firm, "node": node, **b} for part, b in zip(names, blocks)
            ]
            self._keep_between(name, least, most, "plant", names)
            self.least_output[firm] += least
            made_convex += [name] * changed
        if made_convex:
            grid.notes.append(f"Costs convex but for rounding were made convex: {listing(made_convex)}.")

    def add_injections(self, injections: pd.Series) -> None:
        for node, power in injections.items():
            name = f"injection {node}"
            self.plants.append({"plant": name, "firm": INJECTIONS, "node": node, "capacity": power})
            self._keep_between(name, power, power, "plant", [name])
            self.least_output[INJECTIONS] += power

    def dc_lines(self) -> pd.DataFrame:
        grid, links = self.grid, self.grid.dcline
        for column in ("LOSS0", "LOSS1"):
            losses = links[column][links[column] != 0]
            grid.refuse("dcline", column, losses, "a loss of {value} is not modelled; set it to 0")
        for row, cost in zip(grid.dclinecost.index, grid.dclinecost.to_numpy()):
            if (cost[5::2] if cost[0] == 1 else cost[4:]).any():
                message = "the cost of a DC line is not modelled; set it to 0"
                grid.faults.append(Fault(message, f"{grid.label}, dclinecost", row))
        for row, least, most in zip(links.index, links["PMIN"], links["PMAX"]):
            self._keep_between(f"DC{row}", least, most, "line", [f"DC{row}"])
        capacities = {"capacity": links["PMAX"].clip(0), "reverse_capacity": (0 - links["PMIN"]).clip(0)}
        return pd.DataFrame(_ends(grid, links, "DC") | capacities)

    def _keep_between(self, name: str, least: float, most: float, kind: str, members: list[str]) -> None:
        for limit, bound, weight in ((f"{name} minimum", -least, -1), (f"{name} maximum", most, 1)):
            if bound < 0:
                self.limits.append({"limit": limit, "bound": bound})
                self.limit_terms += [{"limit": limit, kind: member, "weight": weight} for member in members]
