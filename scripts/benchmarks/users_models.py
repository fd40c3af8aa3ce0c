"""How often a user's own solve of a plain Pyomo model is refused by from_model, in random units.

python scripts/benchmarks/users_models.py --first-seed 5000 --seeds 40
"""

from __future__ import annotations

import argparse
from collections import Counter

import numpy as np
import pyomo.environ as pyo
from random_games import PHYSICAL_KINDS, Tables, physical_game

import nccmodel as ncc

# Each column's powers of the units of quantity and price.
_DIMENSIONS = {
    **dict.fromkeys(("intercept", "ref_price", "linear_cost", "scarcity_cost"), (0, 1)),
    **dict.fromkeys(("capacity", "reverse_capacity", "ref_quantity", "bound", "contract", "minimum"), (1, 0)),
    **dict.fromkeys(("slope", "quadratic_cost"), (-1, 1)),
    "quadratic": (-2, 1),
    "cubic": (-3, 1),
}


def in_units(tables: Tables, quantity: float, price: float) -> Tables:
    """The same game with every quantity and price multiplied. Formulas and power costs are not converted."""
    converted = dict(tables)
    for name, table in tables.items():
        for column in _DIMENSIONS.keys() & set(getattr(table, "columns", ())):
            factor = quantity ** _DIMENSIONS[column][0] * price ** _DIMENSIONS[column][1]
            converted[name] = converted[name].assign(**{column: table[column] * factor})
    return converted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--own-units", action="store_true", help="leave the games' units as they are")
    args = parser.parse_args()
    refused: Counter[str] = Counter()
    idle = 0
    for seed in range(args.first_seed, args.first_seed + args.seeds):
        for kind in PHYSICAL_KINDS:
            units = (
                (1, 1) if args.own_units else 10 ** np.random.default_rng([seed, len(kind)]).uniform(-6, 9, 2)
            )
            network = ncc.Network.from_tables(**in_units(physical_game(kind, seed), *units))
            for build in (ncc.potential_model, ncc.complementarity_model):
                model = build(network)
                pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
                try:
                    ncc.Equilibrium.from_model(model)
                except ncc.NoEquilibriumError as error:
                    if "which consumes nothing" in str(error):  # solved, and rightly refused
                        idle += 1
                        continue
                    refused[kind] += 1
                    print(f"{kind} {seed}, {build.__name__}: {error}")
    print(f"{refused.total()} of {2 * args.seeds * len(PHYSICAL_KINDS)} refused", dict(refused))
    print(f"{idle} more booked sales in an idle market")


if __name__ == "__main__":
    main()
