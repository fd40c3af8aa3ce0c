"""Large games with periods, against Clarabel and PIQP, and as their horizons grow.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_time.py [--data FOLDER] [--seed N] [PART ...]

The games come from large_games.py. Only germany and ramps need FOLDER, which holds the public data in
scigrid_de. Each measurement is of CPU time, in a process of its own.
"""

from __future__ import annotations

import argparse
import multiprocessing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import large_games
import numpy as np
import pandas as pd
from measuring import best_of, cpu_time_within, full_solve, peak_megabytes, verdict

import nccmodel as ncc

LEADS = {"germany": 3, "year": 2.5, "gas": 5}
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


def isolated(measure: Any, *arguments: Any, **keywords: Any) -> Run:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, arguments, keywords)


def with_ramps(make_game: Any, count: int) -> tuple[dict[str, pd.DataFrame], None]:
    """A ramp of 30% on the largest plants whose availability does not follow the weather."""
    tables = make_game()[0]
    plants = tables["plants"]
    dispatchable = ~("plants." + plants["plant"] + ".availability").isin(tables["periods"].columns)
    return tables | {
        "plants": plants.assign(ramp=0.3 * plants["capacity"][dispatchable].nlargest(count))
    }, None


def ramps(make_game: Any) -> None:
    without, ramped = isolated(ours, make_game), isolated(ours, partial(with_ramps, make_game, 373))
    print(f"germany: {without.seconds:.2f} s; with 373 ramps: {ramped.seconds:.2f} s")
    verdict("with / without", ramped.seconds / without.seconds, at_most=4)


def against_peers(name: str, make_game: Any) -> None:
    linear, curved = (isolated(ours, make_game, bent) for bent in (False, True))
    peers = {"Clarabel": isolated(theirs, make_game, large_games.by_clarabel)}
    limit = peers["Clarabel"].seconds + _SET_UP_SECONDS
    peers["PIQP"] = cpu_time_within(limit, partial(theirs, make_game, large_games.by_piqp))[1] or Run(np.inf)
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
    small_gas = partial(large_games.gas, nodes=30, firms=8, stores=10)
    for name, make_game, periods in (("year", large_games.year, 876), ("gas", small_gas, 12)):
        short, long = (isolated(ours, make_game, periods=periods * k) for k in (1, 10))
        print(f"{name}, {periods} periods: {short.seconds:.2f} s; ten times as many: {long.seconds:.2f} s")
        verdict("time", long.seconds / short.seconds, at_most=15)
        verdict("peak memory", long.megabytes / short.megabytes, at_most=15)
        verdict("memory added by the solve", long.added_megabytes / short.added_megabytes, at_most=15)
        verdict("peak memory, MB", long.megabytes, at_most=2000)


def main() -> None:
    parts = [*LEADS, "ramps", "growth"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=large_games.DATA)
    parser.add_argument("--seed", type=int, default=101, help="of year and gas")
    args = parser.parse_args()
    games = {name: partial(getattr(large_games, name), seed=args.seed) for name in ("year", "gas")}
    games["germany"] = partial(large_games.germany, data=args.data)
    for name in args.parts or parts:
        if name not in parts:
            parser.error(f"{name} is no part; use {', '.join(parts)}")
        if name == "growth":
            growth()
        elif name in ("germany", "ramps") and not (args.data / "scigrid_de").is_dir():
            print(f"{name}: skipped, as {args.data} has no scigrid_de; give --data")
        elif name == "ramps":
            ramps(games["germany"])
        else:
            against_peers(name, games[name])


if __name__ == "__main__":
    main()
