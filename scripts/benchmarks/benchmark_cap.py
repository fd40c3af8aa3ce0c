"""The CPU time of a year of hours with a price cap that binds in a tenth of them, against that without it.

python scripts/benchmarks/benchmark_cap.py [--periods 8760] [--seed 32]
"""

from __future__ import annotations

import argparse
import time

from large_games import year

import nccmodel as ncc


def timed(network: ncc.Network) -> tuple[float, ncc.Equilibrium]:
    began = time.process_time()
    result = ncc.solve(network)
    return time.process_time() - began, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=8760)
    parser.add_argument("--seed", type=int, default=32)
    arguments = parser.parse_args()
    network = ncc.Network.from_tables(**year(arguments.periods, arguments.seed)[0])
    plain, result = timed(network)
    cap = result.markets["price"].groupby("period").max().quantile(0.9)
    capped, result = timed(network.with_values("markets", price_cap=cap))
    binds = (result.markets["price"].groupby("period").max() > cap * (1 - 1e-7)).mean()
    print(f"{plain:.1f} s without a cap. {capped:.1f} s with one that binds in {binds:.0%} of the hours")
    print(f"Ratio {capped / plain:.1f}, in {result.iterations} iterations")


if __name__ == "__main__":
    main()
