"""Solve thousands of seeded hard games by each native method, and count the failures.

    python scripts/benchmarks/stress.py [--games 2000] [--physical | --time | --inelastic] [--methods ...]

Exits with 1 if auto fails on any game, or if two methods certify different prices.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from games_with_time import TIME_KINDS, game_with_time, inelastic_game, pool_game, with_caps
from random_games import (
    HARD_KINDS,
    PHYSICAL_KINDS,
    hard_game,
    physical_game,
    with_segments,
    with_separate_markets,
)

import nccmodel as ncc

METHODS = ("auto", "newton", "path_following", "binary_search")


def game(
    number: int,
    physical: bool,
    timed: bool = False,
    inelastic: bool = False,
    only: str | None = None,
    pool: Sequence[int] | None = None,
    caps: bool = False,
    segments: bool = False,
    separate: bool = False,
) -> tuple[str, ncc.Network]:
    kinds = TIME_KINDS if timed or inelastic else PHYSICAL_KINDS if physical else HARD_KINDS
    seed, kind = (number, only) if only else (number // len(kinds), kinds[number % len(kinds)])
    if pool:
        kind, tables = "pool", pool_game(number, *pool)
    elif inelastic:
        tables = inelastic_game(kind, seed)
    elif physical or timed:
        tables = (game_with_time if timed else physical_game)(kind, seed, curved=seed % 2 == 1, mergers=True)
    else:
        tables = hard_game(kind, seed)
    tables = with_segments(tables, number) if segments else tables
    tables = with_separate_markets(tables) if separate else tables
    return kind, ncc.Network.from_tables(**(with_caps(tables, number) if caps else tables))


def attempts(
    number: int, physical: bool = False, methods: Sequence[str] = METHODS, **family: Any
) -> list[dict[str, Any]]:
    """One row for each method that can take the game. `family` holds the other arguments of `game`."""
    kind, network = game(number, physical, **family)
    rows, first_prices = [], None
    for method in methods:
        row: dict[str, Any] = {
            "game": number,
            "kind": kind,
            "method": method,
            "failed": False,
            "disagrees": False,
        }
        try:
            result = ncc.solve(network, method)
        except ncc.MethodError:
            continue
        except (ncc.NoEquilibriumError, ncc.InputError) as error:
            rows.append(row | {"failed": True, "message": str(error)})
            continue
        prices = result.markets["price"].where(result.markets["quantity"] > 0, 0).to_numpy()
        sold = result.markets["quantity"].to_numpy() > 1e-9
        first_prices = first_prices or (prices, sold)
        both = sold & first_prices[1]
        disagrees = not np.allclose(prices[both], first_prices[0][both], rtol=1e-6)
        rows.append(
            row
            | {"disagrees": disagrees, "iterations": result.iterations, "seconds": result.timings["total"]}
        )
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--games", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first game")
    parser.add_argument(
        "--physical", action="store_true", help="degenerate networks with plants, limits and links"
    )
    parser.add_argument(
        "--time", action="store_true", help="such networks with periods, stores and expansions"
    )
    parser.add_argument(
        "--inelastic", action="store_true", help="those with isoelastic demand, price takers and free sources"
    )
    parser.add_argument("--only", metavar="KIND", help="one kind of those games, such as arbitrage")
    parser.add_argument(
        "--pool", nargs=2, type=int, metavar=("PERIODS", "MARKETS"), help="congested grids with arbitrage"
    )
    parser.add_argument("--caps", action="store_true", help="add price caps")
    parser.add_argument("--segments", action="store_true", help="add consumers and fringes")
    parser.add_argument("--separate", action="store_true", help="give each edge of a plain game its own firm")
    parser.add_argument("--jobs", type=int, help="default: one for each core")
    parser.add_argument("--methods", nargs="+", default=METHODS)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.jobs) as pool:
        family = {"timed": args.time, "inelastic": args.inelastic, "only": args.only, "pool": args.pool}
        family |= {"caps": args.caps, "segments": args.segments, "separate": args.separate}
        run = partial(attempts, physical=args.physical, methods=args.methods, **family)
        runs = pd.DataFrame(
            [
                row
                for rows in pool.map(run, range(args.first, args.first + args.games), chunksize=10)
                for row in rows
            ]
        )
    for row in runs[runs["failed"] | runs["disagrees"]].head(30).to_dict("records"):
        print(
            f"game {row['game']} ({row['kind']}), {row['method']}: "
            f"{row['message'] if row['failed'] else 'other prices'}"
        )
    summary = runs.groupby("method").agg(
        games=("game", "size"),
        failed=("failed", "sum"),
        disagree=("disagrees", "sum"),
        median_iterations=("iterations", "median"),
        most_iterations=("iterations", "max"),
        seconds=("seconds", "sum"),
    )
    print(summary.to_string())
    return int(runs["disagrees"].any() or (runs["failed"] & (runs["method"] == "auto")).any())


if __name__ == "__main__":
    sys.exit(main())
