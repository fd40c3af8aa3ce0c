"""Capacity expansion in PyPSA with HiGHS, against the same network imported and solved here.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_expansion.py [--seed N] [BUSESxHOURS ...]

Needs the pypsa extra, and Linux or macOS. Times are CPU seconds: all of n.optimize(), against read_pypsa and
ncc.solve with its tables. Owners take prices and demand barely responds, so both find the least-cost plan.
"""

from __future__ import annotations

import argparse
import logging
import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from growing_games import planar_lines
from measuring import best_of, cpu_time_within, full_solve, verdict

import nccmodel as ncc

# By kind of plant: the cost of a MW for a year, and that of a MWh.
_PLANTS = {"wind": (110e3, 0.01), "solar": (45e3, 0.01), "ccgt": (95e3, 55.0), "ocgt": (45e3, 90.0)}
_BATTERY, _LINE = 60e3, 15e3  # the cost of a MW for a year


def greenfield(buses: int, hours: int, seed: int) -> pypsa.Network:
    """Every bus may build four kinds of plant and a battery, and every line may grow."""
    rng, n, hour = np.random.default_rng(seed), pypsa.Network(), np.arange(hours)[:, None]
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    names: Any = np.array([f"B{k}" for k in range(buses)], object)
    years = hours / 8760
    n.add("Bus", names)
    waves = 1 + 0.25 * np.sin((hour - 8) * np.pi / 12) + rng.normal(0, 0.03, (hours, buses))
    n.add(
        "Load", names, bus=names, p_set=pd.DataFrame(rng.uniform(50, 150, buses) * waves, n.snapshots, names)
    )
    weather = pd.DataFrame(rng.normal(size=(hours, 1)) + rng.normal(size=(hours, buses))).ewm(span=24).mean()
    available = {
        "wind": (rng.uniform(0.2, 0.45, buses) + weather.to_numpy()).clip(0.01, 1),
        "solar": np.sin((hour - 6) * np.pi / 12).clip(0).round(6) * rng.uniform(0.3, 0.8, (hours, buses)),
    }
    for kind, (capital, marginal) in _PLANTS.items():
        plants, spread = names + f" {kind}", rng.uniform(0.9, 1.1, (2, buses))
        n.add(
            "Generator",
            plants,
            bus=names,
            p_nom_extendable=True,
            capital_cost=years * capital * spread[0],
            marginal_cost=marginal * spread[1],
            p_max_pu=pd.DataFrame(available[kind], n.snapshots, plants) if kind in available else 1.0,
        )
    n.add(
        "StorageUnit",
        names + " battery",
        bus=names,
        p_nom_extendable=True,
        capital_cost=years * _BATTERY * rng.uniform(0.9, 1.1, buses),
        max_hours=4,
        efficiency_store=0.95,
        efficiency_dispatch=0.95,
        cyclic_state_of_charge=True,
    )
    lines = planar_lines(rng, names)
    n.add(
        "Line",
        lines["line"],
        bus0=lines["from"],
        bus1=lines["to"],
        x=lines["reactance"],
        s_nom_min=lines["capacity"] / 4,
        s_nom_extendable=True,
        capital_cost=years * _LINE,
    )
    return n


def ours(n: pypsa.Network) -> pd.Series:
    owners = dict.fromkeys([*n.generators.index, *n.storage_units.index], "planner")
    network = ncc.read_pypsa(n, owners, ref_price=60, elasticity=1e-5, conduct=0)
    return full_solve(network, "auto").expansions["quantity"]


def theirs(n: pypsa.Network, solver: str) -> pd.Series:
    n.optimize(solver_options={"threads": 1, "output_flag": False, "solver": solver}, progress=False)
    return n.generators["p_nom_opt"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sizes", nargs="*", default=["200x24", "30x2000"], metavar="BUSESxHOURS")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=300, help="for each run of PyPSA")
    parser.add_argument(
        "--highs", nargs="*", default=["choose", "ipm"], help="its methods; the first is its default"
    )
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    for size in args.sizes:
        buses, hours = map(int, size.split("x"))
        n = greenfield(buses, hours, args.seed)
        seconds, built = best_of(partial(ours, n))
        print(f"{buses} buses and {hours} hours: {seconds:.2f} s", flush=True)
        for solver in args.highs:
            taken, planned = cpu_time_within(args.time_limit, partial(theirs, n, solver))
            shown = f"over {args.time_limit:g}" if math.isinf(taken) else f"{taken:.2f}"
            print(f"PyPSA with solver={solver}: {shown} s")
            verdict("PyPSA / ours", min(taken, args.time_limit) / seconds, at_least=1)
            if planned is not None:
                difference = (built[planned.index] - planned).abs().sum() / planned.sum()
                verdict("share of capacity that differs", difference, at_most=1e-2)


if __name__ == "__main__":
    main()
