"""Grows one thing at a time, tenfold, against Clarabel and PIQP. Needs Linux or macOS.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_growth.py [--seed N] [--scale X] [WHAT ...]

Times are CPU seconds. Ours is all of ncc.solve, with its verdict. The peers get the game's QP, ready made.
"Tables" is the time to read every result table, in solves.
"""

from __future__ import annotations

import argparse
import math
import time
from functools import partial
from typing import NamedTuple

import numpy as np
import peers
from growing_games import GROWTH, grown
from measuring import best_of, cpu_time_within, full_solve, verdict

import nccmodel as ncc
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game

PEERS = ("clarabel", "piqp")
_QUICK = 0.2  # seconds: a peer that needs less may win on our fixed costs
_AGREEMENT = 1e-2  # of the largest demand: a peer that is further from our answer has not solved the game


class Times(NamedTuple):
    ours: float
    tables: float
    theirs: dict[str, float]  # infinite at the time limit, and NaN for a wrong answer

    @property
    def fastest_peer(self) -> float:
        return min((t for t in self.theirs.values() if not math.isnan(t)), default=math.inf)


def measure(network: ncc.Network, limit: float) -> Times:
    seconds, result = best_of(partial(ncc.solve, network))
    began = time.process_time()
    assert result.tables
    tables = time.process_time() - began
    problem, demand = compile_game(game_of(network)), result.markets["quantity"].to_numpy()
    qp, theirs = peers.Qp.of(problem), {}
    for name in PEERS if limit else ():
        __import__(name)
        theirs[name], point = cpu_time_within(limit, partial(peers.QP_SOLVERS[name], qp, math.inf))
        if point and not np.abs(point.x[problem["demand"]] - demand).max() < _AGREEMENT * demand.max():
            theirs[name] = math.nan
    return Times(seconds, tables, theirs)


def _shown(seconds: float, limit: float) -> str:
    return "wrong" if math.isnan(seconds) else f"over {limit:g}" if math.isinf(seconds) else f"{seconds:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="WHAT", help=", ".join(GROWTH))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1.0, help="of the first size")
    parser.add_argument("--time-limit", type=float, default=30, help="for each peer; 0 leaves them out")
    args = parser.parse_args()
    if unknown := set(args.names) - set(GROWTH):
        parser.error(f"cannot grow {', '.join(sorted(unknown))}; use {', '.join(GROWTH)}")
    full_solve(ncc.example("battery"), "path_following")  # loads the modules
    print(f"{'':24}{'size':>7}{'ours':>8}{'Clarabel':>10}{'PIQP':>10}{'tables':>8}")
    leads, growths, tables = [], [], []
    for name in args.names or GROWTH:
        both = []
        for factor in (args.scale, 10 * args.scale):
            both.append(times := measure(grown(name, factor, args.seed), args.time_limit))
            theirs = "".join(f"{_shown(t, args.time_limit):>10}" for t in times.theirs.values())
            tables.append(times.tables / times.ours)
            size = round(GROWTH[name][2] * factor)
            print(f"{name:24}{size:7}{times.ours:8.2f}{theirs:20}{tables[-1]:8.1f}", flush=True)
            if any(t > _QUICK for t in times.theirs.values()):
                leads.append(min(times.fastest_peer, args.time_limit) / times.ours)
        small, large = both
        growth, theirs_grew = large.ours / small.ours, large.fastest_peer / small.fastest_peer
        growths.append(0 if growth < theirs_grew < math.inf else growth)
    verdict("least lead over the faster peer", min(leads, default=math.nan), at_least=1)
    verdict("greatest growth, where the faster peer's is no greater", max(growths), at_most=30)
    verdict("most solves for the tables", max(tables), at_most=3)


if __name__ == "__main__":
    main()
