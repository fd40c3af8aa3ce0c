"""Large games with periods, against Clarabel and PIQP, and as their horizons grow.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_time.py [--data FOLDER] [PART ...]

The games come from families.py. Only germany needs FOLDER, which holds the public data in scigrid_de.
Each measurement runs in a process of its own.
"""

from __future__ import annotations

import argparse
import multiprocessing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import families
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


def ours(make_game: Any, curved: bool = False, **size: int) -> Run:
    tables = make_game(**size)[0]
    network = ncc.Network.from_tables(**_curved(tables) if curved else tables)
    full_solve(ncc.example("battery"), "path_following")  # loads the modules
    before = peak_megabytes()
    seconds, result = best_of(partial(full_solve, network, "auto"))
    return Run(seconds, peak_megabytes(), peak_megabytes() - before, result.markets["price"].to_numpy())


def theirs(make_game: Any, peer: Any) -> Run:
    seconds, (solved, prices, _) = best_of(partial(peer, make_game()[1]))
    return Run(seconds, prices=prices.ravel()) if solved else Run(np.inf)


def isolated(measure: Any, *arguments: Any, limit: float | None = None, **keywords: Any) -> Run:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(measure, arguments, keywords).get(limit)
        except multiprocessing.TimeoutError:
            return Run(np.inf)


def against_peers(name: str, make_game: Any) -> None:
    linear, curved = (isolated(ours, make_game, bent) for bent in (False, True))
    peers = {"Clarabel": isolated(theirs, make_game, families.by_clarabel)}
    limit = peers["Clarabel"].seconds + _SET_UP_SECONDS
    peers["PIQP"] = isolated(theirs, make_game, families.by_piqp, limit=limit)
    fastest = min(peers.values(), key=lambda run: run.seconds)
    print(
        f"{name}: {linear.seconds:.2f} s and {linear.megabytes:.0f} MB, curved {curved.seconds:.2f} s; "
        + ", ".join(f"{peer} {run.seconds:.2f} s" for peer, run in peers.items())
    )
    difference = np.abs(linear.prices - fastest.prices).max() / np.abs(linear.prices).max()
    verdict("largest difference of prices", difference, at_most=1e-2)  # the peers' own accuracy
    verdict("fastest peer / ours", fastest.seconds / linear.seconds, at_least=LEADS[name])
    verdict("curved / linear", curved.seconds / linear.seconds, at_most=2)


def growth() -> None:
    small_gas = partial(families.gas, nodes=30, firms=8, stores=10)
    for name, make_game, periods in (("year", families.year, 876), ("gas", small_gas, 12)):
        short, long = (isolated(ours, make_game, periods=periods * k) for k in (1, 10))
        print(f"{name}, {periods} periods: {short.seconds:.2f} s; ten times as many: {long.seconds:.2f} s")
        verdict("time", long.seconds / short.seconds, at_most=15)
        verdict("peak memory", long.megabytes / short.megabytes, at_most=15)
        verdict("memory added by the solve", long.added_megabytes / short.added_megabytes, at_most=15)
        verdict("peak memory, MB", long.megabytes, at_most=2000)


def main() -> None:
    parts = [*LEADS, "growth"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=families.DATA)
    args = parser.parse_args()
    games = {"germany": partial(families.germany, data=args.data), "year": families.year, "gas": families.gas}
    for name in args.parts or parts:
        if name not in parts:
            parser.error(f"{name} is no part; use {', '.join(parts)}")
        if name == "growth":
            growth()
        elif name == "germany" and not (args.data / "scigrid_de").is_dir():
            print(f"germany: skipped, as {args.data} has no scigrid_de; give --data")
        else:
            against_peers(name, games[name])


if __name__ == "__main__":
    main()
