"""solve_leaders against brute force, on small seeded games.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/brute_force_leaders.py [--seeds 2000 2070] [FAMILY ...]

An answer is wrong if its payoffs are not those of two_stage_games.py, or if a fine grid, refined around its
peaks, finds a leader a gain. A refusal is wrong if a scan of both leaders' choices finds an equilibrium.
"""

from __future__ import annotations

import argparse
import time
from collections import Counter

import numpy as np
import pandas as pd
from two_stage_games import FAMILIES, Array, TwoStageGame, two_stage_game

import nccmodel as ncc

TOLERANCE = 1e-6  # of a payoff, or of 1 if it is smaller
WRONG = ("WRONGLY PROVED", "WRONG, not proved", "WRONGLY REFUSED")


def _grid(low: Array, high: Array, count: int) -> Array:
    return np.stack(np.meshgrid(*np.linspace(low, high, count).T, indexing="ij"), -1).reshape(-1, len(low))


def best_response(game: TwoStageGame, leader: int, values: Array) -> tuple[Array, float]:
    """The best of a fine grid, and of ever finer ones around the best point in each of its five parts."""
    own = np.arange(len(values)) if len(game.leaders) == 1 else np.array([leader])
    (low, high), count = np.array(game.ranges)[own].T, 2001 if len(own) == 1 else 201

    def payoffs(points: Array) -> Array:
        choices = np.tile(values, (len(points), 1))
        choices[:, own] = points
        return np.nan_to_num(game.payoffs(choices)[leader], nan=-np.inf, neginf=-np.inf)

    points, step = _grid(low, high, count), (high - low) / (count - 1)
    for _ in range(6):
        parts, found = np.array_split(points, 5), np.array_split(payoffs(points), 5)
        peaks = [(part[own_values.argmax()], own_values.max()) for part, own_values in zip(parts, found)]
        points = np.vstack([_grid(peak - step, peak + step, 41) for peak, _ in peaks]).clip(low, high)
        step = step / 20
    return max(peaks, key=lambda peak: peak[1])


def _is_equilibrium(game: TwoStageGame, values: Array, payoffs: Array) -> bool:
    best = np.array([best_response(game, leader, values)[1] for leader in range(len(payoffs))])
    return bool((best - payoffs <= TOLERANCE * np.maximum(np.abs(payoffs), 1)).all())


def has_equilibrium(game: TwoStageGame) -> bool:
    """Bisect wherever the first leader's response to the second's response crosses its own choice."""
    (low, high), count = np.array(game.ranges).T, 301
    if len(game.leaders) == 1:
        return bool(best_response(game, 0, low)[1] > -np.inf)
    table = np.nan_to_num(game.payoffs(_grid(low, high, count)), nan=-np.inf).reshape(2, count, count)
    excess = np.sign(table[0].argmax(axis=0)[table[1].argmax(axis=1)] - np.arange(count))
    own, step = np.linspace(low[0], high[0], count), (high[0] - low[0]) / (count - 1)

    def responses(first: float) -> tuple[Array, float]:
        values = np.array([first, best_response(game, 1, np.array([first, low[1]]))[0][0]])
        return values, best_response(game, 0, values)[0][0] - first

    for k in np.flatnonzero((excess == 0) | (excess != np.append(excess[1:], excess[-1])))[:8]:
        left, right = np.clip([own[k] - 2 * step, own[k] + 3 * step], low[0], high[0])
        rises = responses(left)[1] > 0
        for _ in range(22):
            middle = (left + right) / 2
            left, right = (middle, right) if (responses(middle)[1] > 0) == rises else (left, middle)
        for values in (responses(first)[0] for first in (left, right, own[k])):
            if _is_equilibrium(game, values, game.payoffs(values[None])[:, 0]):
                return True
    return False


def outcome(game: TwoStageGame) -> str:
    network = ncc.Network.from_tables(**game.tables)
    try:
        result = ncc.solve_leaders(network, game.leaders, bounds=game.bounds, objectives=game.objectives)
    except ncc.NoEquilibriumError:
        return WRONG[2] if has_equilibrium(game) else "refused, none found"
    values, payoffs = result.values.to_numpy(), result.payoffs.to_numpy()
    expected = game.payoffs(values[None])[:, 0]
    is_misstated = (np.abs(payoffs - expected) > TOLERANCE * np.maximum(np.abs(payoffs), 1)).any()
    if is_misstated or not _is_equilibrium(game, values, payoffs):
        return WRONG[0] if result.proved else WRONG[1]
    return "proved" if result.proved else "right, not proved"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, nargs=2, default=(2000, 2070), metavar=("FIRST", "END"))
    args, counts = parser.parse_args(), dict[str, Counter]()
    for family in args.families:
        counts[family], began = Counter(), time.process_time()
        for seed in range(*args.seeds):
            counts[family][found := outcome(two_stage_game(family, seed))] += 1
            if found in WRONG:
                print(f"{family}, seed {seed}: {found}", flush=True)
        print(f"{family}: {dict(counts[family])} in {time.process_time() - began:.0f} s", flush=True)
    table = pd.DataFrame(counts).T
    table = table.reindex(columns=table.columns.union(WRONG)).fillna(0).astype(int)
    print(pd.concat([table, table.sum().to_frame("all").T]).to_string())
    raise SystemExit(int(table[WRONG[0]].any()))


if __name__ == "__main__":
    main()
