"""Games in two stages on IEEE grids with 24 periods: a tax, five firms' contracts, and hourly outputs.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_leaders.py [tax contracts outputs] [--seed 1]

The grids are PYPOWER's. Owners, demand curves, emissions and the day's loads are made up. Times are CPU time.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd
from measuring import verdict
from pypower.api import case30, case118

import nccmodel as ncc

T = TypeVar("T")
FIRMS, HOURS, ELASTICITY = [f"F{k}" for k in range(5)], [f"h{k}" for k in range(24)], 0.3


def day_on(case: dict, price: float, seed: int) -> dict[str, pd.DataFrame]:
    draw, owners = np.random.default_rng(seed), np.resize(FIRMS, len(case["gen"])).tolist()
    tables = ncc.read_matpower(case, owners, ref_price=price, elasticity=ELASTICITY).to_tables()
    markets, shape = tables["markets"], 0.85 + 0.2 * np.sin((np.arange(24) - 9) * np.pi / 12)
    load = shape[:, None] * markets["ref_quantity"].to_numpy() * draw.uniform(0.95, 1.05, (24, len(markets)))
    columns = [f"markets.{market}.ref_quantity" for market in markets["market"]]
    return tables | {"periods": pd.DataFrame(load, columns=columns).assign(period=HOURS)}


def timed(work: Callable[[], T]) -> tuple[float, T]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def tax(seed: int) -> None:
    """Every second plant does a damage of 25 a unit, and only those are taxed."""
    tables = day_on(case118(), 40.0, seed)
    network, dirty = ncc.Network.from_tables(**tables), tables["plants"]["plant"][::2].tolist()
    address = f"same({', '.join(f'plants.{plant}.tax' for plant in dirty)})"
    objective = "welfare" + "".join(f" - 25 * plants.{plant}.quantity" for plant in dirty)

    def grid() -> float:
        best, result = -np.inf, None
        for rate in np.linspace(0, 40, 41):
            result = ncc.solve(network.with_values("plants", dirty, tax=rate), start=result)
            output = result.plants["quantity"].groupby("plant").sum()
            best = max(best, result.welfare - 25 * output[dirty].sum())
        return best

    ncc.solve(network)  # loads the libraries
    grid_seconds, grid_best = timed(grid)
    seconds, result = timed(
        lambda: ncc.solve_leaders(
            network, {"state": f"tax={address}"}, bounds={"tax": (0, 40)}, objectives={"state": objective}
        )
    )
    print(f"A tax of {result.values.iloc[0]:.4f} in {seconds:.1f} s and {result.solves} solves")
    print(f"The grid of 41 points took {grid_seconds:.1f} s")
    verdict("objective less the grid's best", result.payoffs["state"] - grid_best, at_least=0)
    verdict("time against the grid's", seconds / grid_seconds, at_most=3)


def contracts(seed: int) -> None:
    """Each firm sells one quantity forward in every market and hour."""
    network = ncc.Network.from_tables(**day_on(case30(), 4.0, seed))
    leaders = {firm: f"same(edges.{firm}.*.contract)" for firm in FIRMS}
    seconds, result = timed(lambda: ncc.solve_leaders(network, leaders, bounds={"*": (0, 5)}))
    print(f"Contracts {result.values.round(4).tolist()} in {result.solves} solves. {result.verdict}")
    verdict("seconds for five firms' contracts", seconds, at_most=60)


def outputs(seed: int) -> None:
    """The periods are independent, so one exact solve of each gives the best that can be had."""
    tables = day_on(case30(), 4.0, seed)
    network, leader = ncc.Network.from_tables(**tables), "firms.F0.quantity"
    seconds, result = timed(lambda: ncc.solve_leaders(network, {"F0": f"{leader}@*"}))
    hours = [ncc.Network.from_tables(**tables | {"periods": tables["periods"][k : k + 1]}) for k in range(24)]
    alone = [ncc.solve_leaders(hour, {"F0": leader}) for hour in hours]
    print(f"24 hourly outputs in {seconds:.1f} s and {result.solves} solves")
    print(f"Of the hours solved alone, {sum(each.proved for each in alone)} are proved")
    best = sum(each.payoffs["F0"] for each in alone)
    verdict("shortfall against the hours solved alone", 1 - result.payoffs["F0"] / best, at_most=1e-6)


def main() -> None:
    benchmarks = {run.__name__: run for run in (tax, contracts, outputs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmarks", nargs="*", default=list(benchmarks))
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for name in args.benchmarks:
        benchmarks[name](args.seed)


if __name__ == "__main__":
    main()
