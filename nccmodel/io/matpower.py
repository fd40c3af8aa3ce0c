"""MATPOWER cases as networks with DC power flow."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.network import Name, Network
from nccmodel.io.cases import PathLike

INJECTIONS = "fixed injections"
_ISOLATED, _PIECEWISE = 4, 1


def read_matpower(
    case: PathLike | Mapping[str, Any],
    owners: Sequence[Name] | Mapping[int, Name],
    *,
    ref_price: float,
    elasticity: float,
    conduct: float = 1.0,
    arbitrage: bool = True,
    minimum_output: bool = True,
) -> Network:
    """Read a .m file, or a dict as PYPOWER has them.

    `owners` names the firm of each generator, in order or by its number from 1. Each load becomes a linear
    demand curve through `ref_price` and its MW. With `minimum_output`, each PMIN above 0 becomes a limit.
    """
    frames, label = _load(case)
    bus, gen, branch = (getattr(frames, name).reset_index(drop=True) for name in ("bus", "gen", "branch"))
    by_number = dict(owners) if isinstance(owners, Mapping) else dict(enumerate(owners, 1))
    if isinstance(owners, str) or (not isinstance(owners, Mapping) and len(owners) != len(gen)):
        raise InputError(f"{label} has {len(gen)} generators; give a list of that many owners")
    bus = bus[bus["BUS_TYPE"] != _ISOLATED]
    names = {number: str(int(number)) for number in bus["BUS_I"]}
    load = (bus["PD"] + bus["GS"]).set_axis(list(names.values()))
    faults: list[Fault] = []
    plants, minimums = [], {}
    for row, unit in gen[(gen["GEN_STATUS"] > 0) & gen["GEN_BUS"].isin(names)].iterrows():
        name, where = f"G{row + 1}", (f"{label}, gen", row + 1)
        if row + 1 not in by_number:
            faults.append(Fault("this generator has no owner; add it to owners", *where))
        elif unit["PMIN"] < 0:
            faults.append(
                Fault(
                    f"{unit['PMIN']:g} makes it a dispatchable load; state it as a load at its bus",
                    *where,
                    "PMIN",
                )
            )
        else:
            blocks = list(_blocks(frames.gencost.iloc[row].to_numpy(float), unit["PMAX"]))
            parts = [name] if len(blocks) == 1 else [f"{name}.{k + 1}" for k in range(len(blocks))]
            owned = {"firm": by_number[row + 1], "node": names[unit["GEN_BUS"]]}
            plants += [{"plant": part, **owned, **block} for part, block in zip(parts, blocks)]
            if np.diff([block["linear_cost"] for block in blocks]).min(initial=0) < -1e-9:
                faults.append(
                    Fault(
                        "this piecewise cost is not convex; give rising slopes", f"{label}, gencost", row + 1
                    )
                )
            if minimum_output and unit["PMIN"] > 0:
                minimums[f"{name} minimum"] = unit["PMIN"], parts
    for node, demand in load[load < 0].items():
        plants.append({"plant": f"injection {node}", "firm": INJECTIONS, "node": node, "capacity": -demand})
        minimums[f"injection {node} minimum"] = -demand, [f"injection {node}"]
    lines = _lines(frames, branch, names, label, faults)
    if faults:
        raise InputError(faults)
    firms = list(dict.fromkeys(plant["firm"] for plant in plants))
    demand = load[load > 0]
    return Network.from_tables(
        markets={
            "market": demand.index,
            "ref_price": ref_price,
            "ref_quantity": demand.to_numpy(),
            "elasticity": elasticity,
        },
        firms={"firm": firms, "conduct": [0.0 if firm == INJECTIONS else conduct for firm in firms]},
        plants=plants,
        nodes={"node": load.index[load <= 0]},
        lines=lines,
        limits=[{"limit": name, "bound": -least} for name, (least, _) in minimums.items()],
        limit_terms=[
            {"limit": name, "plant": part, "weight": -1}
            for name, (_, parts) in minimums.items()
            for part in parts
        ],
        settings={"name": label, "arbitrage": arbitrage, "quantity_unit": "MW"},
    )


def _load(case: PathLike | Mapping[str, Any]) -> tuple[Any, str]:
    from matpowercaseframes import CaseFrames

    label = "the MATPOWER case" if isinstance(case, Mapping) else Path(case).name
    try:
        if not isinstance(case, Mapping):
            text = Path(case).read_text(errors="replace")
            if code := re.search(r"^\s*mpc\.(bus|gen|branch|gencost)\s*\(.*", text, re.MULTILINE):
                raise InputError(
                    f"{label} changes its data with MATLAB code ({code[0].strip()[:60]}); "
                    "save it with MATPOWER's savecase first"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frames = CaseFrames(dict(case) if isinstance(case, Mapping) else str(case))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{label} cannot be read as a MATPOWER case ({error}); give a version 2 .m file"
        ) from None
    for table in ("bus", "gen", "branch", "gencost"):
        if getattr(frames, table, None) is None:
            raise InputError(f"{label} has no {table} table; add mpc.{table}")
    if len(frames.gencost) < len(frames.gen):
        raise InputError(
            f"{label} has {len(frames.gen)} generators but {len(frames.gencost)} costs; "
            "add the rest to mpc.gencost"
        )
    return frames, label


def _blocks(cost: np.ndarray, capacity: float) -> Iterator[dict[str, Any]]:
    """The plant for a polynomial cost, or one plant a segment for a piecewise linear one."""
    count, values = int(cost[3]), cost[4:]
    if cost[0] != _PIECEWISE:
        fixed, linear, quadratic, *higher = np.pad(values[:count][::-1], (0, 3))
        formula = " + ".join(f"{float(c)!r}*x^{power}" for power, c in enumerate(higher, 3) if c)
        yield {
            "capacity": capacity,
            "fixed_cost": fixed,
            "linear_cost": linear,
            "quadratic_cost": quadratic,
            "cost_formula": formula or None,
        }
        return
    output, total = values[: 2 * count : 2], values[1 : 2 * count : 2]
    slopes, ends = (
        np.diff(total) / np.diff(output),
        np.concatenate([[0], output[1:-1], [capacity]]).clip(0, capacity),
    )
    for k, slope in enumerate(slopes):
        yield {
            "capacity": ends[k + 1] - ends[k],
            "fixed_cost": 0.0 if k else total[0] - slope * output[0],
            "linear_cost": slope,
        }


def _lines(
    frames: Any, branch: pd.DataFrame, names: dict[float, str], label: str, faults: list[Fault]
) -> list[dict[str, Any]]:
    def in_service(table: pd.DataFrame) -> Iterator[tuple[int, pd.Series, dict[str, str]]]:
        for row, (_, link) in enumerate(table.iterrows(), 1):
            if link["BR_STATUS"] > 0 and link["F_BUS"] in names and link["T_BUS"] in names:
                yield row, link, {"from": names[link["F_BUS"]], "to": names[link["T_BUS"]]}

    lines = []
    for row, link, ends in in_service(branch):
        if link["SHIFT"]:
            faults.append(
                Fault(
                    f"a phase shift of {link['SHIFT']:g} is not modelled; set it to 0",
                    f"{label}, branch",
                    row,
                    "SHIFT",
                )
            )
        lines.append(
            {
                "line": f"L{row}",
                **ends,
                "capacity": link["RATE_A"] or np.inf,
                "reactance": link["BR_X"] * (link["TAP"] or 1),
            }
        )
    for row, link, ends in in_service(getattr(frames, "dcline", pd.DataFrame())):
        if link["LOSS0"] or link["LOSS1"] or link["PMIN"] > 0:
            faults.append(
                Fault(
                    "losses and a forced flow are not modelled; set LOSS0, LOSS1 and PMIN to 0",
                    f"{label}, dcline",
                    row,
                )
            )
        lines.append(
            {"line": f"DC{row}", **ends, "capacity": link["PMAX"], "reverse_capacity": -link["PMIN"]}
        )
    return lines
