"""Large games with periods, against Clarabel and PIQP, and as their horizons grow.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_time.py [--families FILE] [PART ...]

FILE is families.py from the reference cases. Its germany(), year() and gas() each give a game's tables and
the same game as a QP that is written by hand. Each measurement runs in a process of its own.
"""

from __future__ import annotations

import argparse
import multiprocessing
import runpy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measuring import best_of, full_solve, peak_megabytes, verdict

import nccmodel as ncc

LEADS = {"germany": 3, "year": 1.5, "gas": 3}
_CURVED_SHARE = 0.3  # of the fall from a curve's top to 0, which then comes from a quadratic term
_SET_UP_SECONDS = 20  # PIQP may stall, so it gets Clarabel's time and this much more


class Run(NamedTuple):
    seconds: float
    megabytes: float = np.nan
    added_megabytes: float = np.nan  # beyond the interpreter and the input tables
    prices: Any = None


def _curved(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Concave prices with the same top, which reach 0 at the same quantity."""
    markets, periods = tables["markets"], tables["periods"]
    slopes = periods.filter(regex=r"\.slope$")
    quadratics = _CURVED_SHARE * slopes**2 / markets["intercept"].to_numpy()
    quadratics.columns = slopes.columns.str.replace(".slope", ".quadratic")
    cells = [periods.drop(columns=slopes.columns), (1 - _CURVED_SHARE) * slopes, quadratics]
    return tables | {"markets": markets.assign(curve="polynomial"), "periods": pd.concat(cells, axis=1)}


def ours(families: Path, name: str, curved: bool = False, **size: int) -> Run:
    tables = runpy.run_path(str(families))[name](**size)[0]
    network = ncc.Network.from_tables(**_curved(tables) if curved else tables)
    full_solve(ncc.example("battery"), "path_following")  # loads the modules
    before = peak_megabytes()
    seconds, result = best_of(partial(full_solve, network, "auto"))
    return Run(seconds, peak_megabytes(), peak_megabytes() - before, result.markets["price"].to_numpy())


def theirs(families: Path, name: str, solver: str) -> Run:
    module = runpy.run_path(str(families))
    seconds, (solved, prices, _) = best_of(partial(module[f"by_{solver}"], module[name]()[1]))
    return Run(seconds, prices=prices.ravel()) if solved else Run(np.inf)


def isolated(measure: Any, *arguments: Any, limit: float | None = None, **keywords: Any) -> Run:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(measure, arguments, keywords).get(limit)
        except multiprocessing.TimeoutError:
            return Run(np.inf)


def against_peers(families: Path, name: str) -> None:
    linear, curved = (isolated(ours, families, name, bent) for bent in (False, True))
    peers = {"Clarabel": isolated(theirs, families, name, "clarabel")}
    limit = peers["Clarabel"].seconds + _SET_UP_SECONDS
    peers["PIQP"] = isolated(theirs, families, name, "piqp", limit=limit)
    fastest = min(peers.values(), key=lambda run: run.seconds)
    print(
        f"{name}: {linear.seconds:.2f} s and {linear.megabytes:.0f} MB, curved {curved.seconds:.2f} s; "
        + ", ".join(f"{peer} {run.seconds:.2f} s" for peer, run in peers.items())
    )
    difference = np.abs(linear.prices - fastest.prices).max() / np.abs(linear.prices).max()
    verdict("largest difference of prices", difference, at_most=1e-2)  # the peers' own accuracy
    verdict("fastest peer / ours", fastest.seconds / linear.seconds, at_least=LEADS[name])
    verdict("curved / linear", curved.seconds / linear.seconds, at_most=2)


def growth(families: Path) -> None:
    for name, size in (("year", {"T": 876}), ("gas", {"T": 12, "N": 30, "F": 8, "S": 10})):
        short, long = (isolated(ours, families, name, **size | {"T": size["T"] * k}) for k in (1, 10))
        print(f"{name} {size}: {short.seconds:.2f} s, and with ten times the periods {long.seconds:.2f} s")
        verdict("time", long.seconds / short.seconds, at_most=15)
        verdict("peak memory", long.megabytes / short.megabytes, at_most=15)
        verdict("memory added by the solve", long.added_megabytes / short.added_megabytes, at_most=15)
        verdict("peak memory, MB", long.megabytes, at_most=2000)


def main() -> None:
    parts = {name: partial(against_peers, name=name) for name in LEADS} | {"growth": partial(growth)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--families", type=Path, default=Path("../shared/families.py"))
    args = parser.parse_args()
    if not args.families.is_file():
        parser.error(f"{args.families} does not exist; give --families")
    for name in args.parts or parts:
        if name not in parts:
            parser.error(f"{name} is no part; use {', '.join(parts)}")
        parts[name](args.families.resolve())


if __name__ == "__main__":
    main()
