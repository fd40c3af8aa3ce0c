"""solve_mpec against a grid of plain solves, on single markets with caps, groups and merit orders.

    python scripts/benchmarks/check_mpec.py --solver gurobi --games 40

A regulator chooses the cap, or where there is none a tax. No grid point may beat an optimum that is proved.
"""

from __future__ import annotations

import argparse
from collections import Counter
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from kinked_markets import network_of, random_market

import nccmodel as ncc

_RANGE, _POINTS = (5.0, 100.0), 20


def outcome(seed: int, solver: str | None) -> str:
    market = random_market(seed)
    network, capped = network_of(market), np.isfinite(market.cap)
    table, column, account = (
        ("markets", "price_cap", "welfare") if capped else ("edges", "tax", "tax_revenue")
    )
    model = pyo.ConcreteModel()
    model.choice, model.game = pyo.Var(bounds=_RANGE, initialize=30), pyo.Block()
    ncc.embed(
        model.game, network, **{table: {row: {column: model.choice} for row in getattr(network, table).index}}
    )
    model.goal = pyo.Objective(expr=model.game.component(account), sense=pyo.maximize)
    try:
        result = ncc.solve_mpec(model, solver=solver, time_limit=20)
    except ncc.NoEquilibriumError as error:
        return f"refused ({type(error).__name__})"
    found, best = getattr(result.equilibrium, account), -np.inf
    for value in np.linspace(*_RANGE, _POINTS):
        with suppress(ncc.NoEquilibriumError):
            best = max(best, getattr(ncc.solve(network.with_values(table, **{column: value})), account))
    margin = 1e-4 * max(abs(found), 1.0)
    if abs(found - (result.objective or 0.0)) > margin or (result.proved and best > found + margin):
        return "WRONG"
    return "proved" if result.proved else "not proved, and beaten" if best > found + margin else "not proved"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--solver")
    arguments, counts = parser.parse_args(), Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.games):
        counts[found := outcome(seed, arguments.solver)] += 1
        if found != "proved":
            print(seed, found, flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
