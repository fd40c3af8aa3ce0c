"""Compare sensitivities with finite differences, for every numeric column of the small shipped examples.

    python scripts/benchmarks/check_sensitivities.py [EXAMPLE ...]

Exits with 1 if a derivative differs, unless it is NaN or a note says that it is not unique.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import nccmodel as ncc
from nccmodel.results.equilibrium import accounts_of
from nccmodel.studies.derivatives.parameter import Parameter
from nccmodel.studies.resolving import solve_again
from nccmodel.tables.schema import SCHEMAS

EXAMPLES = (
    "paper-1",
    "paper-2",
    "paper-3",
    "five-firms",
    "three-bus",
    "battery",
    "gas-storage",
    "investment-tree",
)
STEPS = (
    1e-5,
    1e-7,
    1e-9,
)  # of the parameter's size. One of them must agree, as curvature and noise both vary
TOLERANCE = 1e-3  # of a column's largest derivative
NOISE = 1e-11  # of a column's size


def addresses(network: ncc.Network) -> Iterator[str]:
    """Each column for all rows together, and for its first row in the last period."""
    tables = network.to_tables()
    for name, table in tables.items():
        schema = SCHEMAS[name]
        when = f"@{tables['periods']['period'].iloc[-1]}" if "periods" in tables and schema.timed else ""
        first = ".".join(str(cell) for cell in table.reindex(columns=schema.key).iloc[0].dropna())
        for column in schema.numbers:
            if column == "scarcity_cost" and column not in table:  # from 0, the capacity drops by a hair
                continue
            if column != "availability":  # those at 1 cannot rise with the rest
                yield f"{name}.{'.'.join('*' * len(schema.key))}.{column}"
            yield f"{name}.{first}.{column}{when}"


def disagreements(result: ncc.Equilibrium, address: str) -> dict[str, float]:
    """By result column: the error as a share of its largest derivative, where that is over the tolerance."""
    change, parameter = ncc.sensitivity(result, address), Parameter(result, address)
    excused = " ".join(note for note in change.notes if "neither are the derivatives" in note)
    wrong = {(name, column): np.inf for name, table in change.tables.items() for column in table}
    wrong = {key: error for key, error in wrong.items() if ".".join(key) not in excused}
    for step in parameter.size * np.array(STEPS):
        one, two = (solve_again(parameter.game_at(k * step), result) for k in (1, 2))
        for name, column in list(wrong):
            values = [each.tables[name][column].to_numpy(float) for each in (result, one, two)]
            slope = parameter.sign * (4 * values[1] - values[2] - 3 * values[0]) / (2 * step)
            if not (known := np.isfinite(slope + change.tables[name][column].to_numpy())).any():
                del wrong[name, column]
                continue
            error = np.abs(change.tables[name][column].to_numpy() - slope)[known].max()
            size = max(np.abs(values[0][known]).max(), accounts_of(result).demand.max())
            error /= np.abs(slope[known]).max() + NOISE / STEPS[0] / TOLERANCE * size / parameter.size
            wrong[name, column] = min(wrong[name, column], error)
        if not (wrong := {key: error for key, error in wrong.items() if error > TOLERANCE}):
            break
    return {".".join(key): float(f"{error:.2g}") for key, error in wrong.items()}


def check(network: ncc.Network) -> dict[str, dict[str, float]]:
    """The disagreements for each address that has derivatives."""
    result, found = ncc.solve(network), {}
    for address in addresses(network):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                found[address] = disagreements(result, address)
            except ncc.InputError:  # the cell is blank, or cannot move
                continue
    return found


def main() -> int:
    failed = False
    for name in sys.argv[1:] or EXAMPLES:
        found = check(ncc.example(name))
        wrong = {address: errors for address, errors in found.items() if errors}
        print(f"{name}: {len(wrong)} of {len(found)} parameters disagree", flush=True)
        for address, errors in wrong.items():
            print(f"  {address}: {errors}")
        failed |= bool(wrong)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
