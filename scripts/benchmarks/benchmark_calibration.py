"""Calibration of 100 parameters, against SciPy's least_squares with finite differences of warm solves.

    python scripts/benchmarks/benchmark_calibration.py [--seed N] [--games N]

Both start from the same wrong values and see the same exact data. Times are of the processor. Then come
games with many kinks, to count how often the local search finds the true values.
"""

from __future__ import annotations

import argparse
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from measuring import verdict
from random_games import family, names
from scipy.optimize import least_squares

import nccmodel as ncc

PARAMETERS = 100
MERIT_PARAMETERS = ["plants.*.linear_cost", "firms.*.conduct", "lines.*.capacity"]
RECOVERED = 1e-5  # the largest relative error of a parameter with which a fit counts
DIFFERENCE_STEP = 1e-6  # well above the solves' tolerance


@dataclass(frozen=True)
class Task:
    """Find a table's linear costs from the quantities in its result table."""

    truth: ncc.Network
    table: str
    method: str

    def with_costs(self, costs: np.ndarray) -> ncc.Network:
        return self.truth.with_values(self.table, linear_cost=costs)


def markets_task(seed: int) -> Task:
    """100 firms in 100 markets, with curved prices. Some of the 1,000 edges sell nothing."""
    return Task(ncc.Network.from_tables(**family("local", 10 * PARAMETERS, True, seed)), "firms", "newton")


def seasons_task(seed: int) -> Task:
    """100 plants of 10 firms with a store each, over 12 months. Many plants are at capacity in winter."""
    draw, firms, months = np.random.default_rng(seed), names("F", 10), np.arange(12)
    network = ncc.Network.from_tables(
        markets={"market": names("M", 3), "intercept": 150, "slope": [0.1, 0.2, 0.3]},
        firms={"firm": firms},
        plants={
            "plant": names("P", PARAMETERS),
            "firm": np.repeat(firms, PARAMETERS // len(firms)),
            "linear_cost": draw.uniform(10, 50, PARAMETERS),
            "quadratic_cost": draw.uniform(1, 2, PARAMETERS),
            "capacity": draw.uniform(20, 30, PARAMETERS),
        },
        stores={"store": names("S", 10), "firm": firms, "capacity": 50, "linear_cost": 1, "efficiency": 0.95},
        periods={"period": months, "markets.*.intercept": 150 + 70 * np.cos(months * np.pi / 6)},
    )
    return Task(network, "plants", "path_following")


def by_calibrate(task: Task, observed: pd.Series, start: np.ndarray) -> tuple[np.ndarray, int]:
    address = f"{task.table}.{{}}.quantity".format
    cells = (
        observed.unstack().rename(columns=address) if observed.index.nlevels > 1 else observed.rename(address)
    )
    fit = ncc.calibrate(task.with_costs(start), cells, [f"{task.table}.*.linear_cost"], progress=False)
    return fit.values.to_numpy(), fit.solves


def by_differences(task: Task, observed: pd.Series, start: np.ndarray) -> tuple[np.ndarray, int]:
    last, solves = None, 0

    def errors(costs: np.ndarray) -> np.ndarray:
        nonlocal last, solves
        last, solves = ncc.solve(task.with_costs(costs), task.method, start=last), solves + 1
        return getattr(last, task.table)["quantity"].to_numpy() - observed.to_numpy()

    return least_squares(errors, start, bounds=(0, np.inf), diff_step=DIFFERENCE_STEP).x, solves


def merit_order(seed: int) -> tuple[ncc.Network, ncc.Network, pd.DataFrame]:
    """20 plants that switch on and fill up, in five congested zones: the truth, a start, and observations."""
    draw, plant, hour, zones = np.random.default_rng(seed), np.arange(20), np.arange(12), names("M", 5)
    truth = ncc.Network.from_tables(
        markets={"market": zones, "ref_price": 60, "ref_quantity": 200, "elasticity": 0.2},
        firms={"firm": names("F", 4), "conduct": 0.4},
        plants={
            "plant": names("P", len(plant)),
            "firm": names("F", 4)[plant % 4],
            "node": zones[plant % 5],
            "linear_cost": draw.uniform(10, 60, len(plant)),
            "quadratic_cost": 0.1,
            "capacity": draw.uniform(50, 100, len(plant)),
            "ramp": np.where(plant < 4, 15, np.nan),
        },
        lines={"line": names("L", 4), "from": zones[:-1], "to": zones[1:], "capacity": 40},
        settings={"arbitrage": True},
        periods={
            "period": hour,
            "markets.*.ref_quantity": draw.normal(200 + 50 * np.sin(hour * np.pi / 6), 5),
        },
    )
    result = ncc.solve(truth)
    outputs = result.plants["quantity"].unstack().rename(columns="plants.{}.quantity".format)
    prices = result.markets["price"].unstack().rename(columns="markets.{}.price".format)
    start = truth.with_values(
        "plants", linear_cost=truth.plants["linear_cost"] * draw.uniform(0.7, 1.3, len(plant))
    )
    return (
        truth,
        start.with_values("firms", conduct=0.8).with_values("lines", capacity=60),
        outputs.join(prices),
    )


def merit_values(network: ncc.Network) -> np.ndarray:
    cells = (address.split(".") for address in MERIT_PARAMETERS)
    return np.concatenate([getattr(network, table)[column] for table, _, column in cells])


def count_recoveries(seeds: range) -> None:
    solves = []
    for seed in seeds:
        truth, start, observed = merit_order(seed)
        fit = ncc.calibrate(start, observed, MERIT_PARAMETERS, progress=False)
        errors = (fit.values / merit_values(truth) - 1).drop(fit.undetermined).abs()
        if errors.max() <= RECOVERED:
            solves.append(fit.solves)
        else:
            print(
                f"kinks, seed {seed}: loss {fit.loss:.1e} of {fit.start_loss:.1e}, converged {fit.converged}"
            )
    print(f"kinks: {len(solves)} of {len(seeds)} recovered, in a median of {np.median(solves):.0f} solves")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--games", type=int, default=30)
    options = parser.parse_args()
    seed = options.seed
    for name, task in (("markets", markets_task(seed)), ("seasons", seasons_task(seed))):
        true_costs = getattr(task.truth, task.table)["linear_cost"].to_numpy()
        observed = getattr(ncc.solve(task.truth, task.method), task.table)["quantity"]
        start, seconds = true_costs * np.random.default_rng([seed, 1]).uniform(0.7, 1.3, PARAMETERS), []
        by_calibrate(task, observed, true_costs)  # so that neither pays for imports
        for fit in (by_calibrate, by_differences):
            began = time.process_time()
            costs, solves = fit(task, observed, start)
            seconds.append(time.process_time() - began)
            error = np.abs(costs / true_costs - 1).max()
            missed = " NOT RECOVERED" * (not error <= RECOVERED)
            print(f"{name}, {fit.__name__}: {seconds[-1]:.2f} s, {solves} solves, error {error:.0e}{missed}")
        verdict(f"{name}: times as fast as finite differences", seconds[1] / seconds[0], at_least=10)
    count_recoveries(range(1000 * seed, 1000 * seed + options.games))


if __name__ == "__main__":
    main()
