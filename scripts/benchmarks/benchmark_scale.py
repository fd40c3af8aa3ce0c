"""How time and memory grow, from 50 edges to a million.

OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_scale.py [PART ...]
"""

from __future__ import annotations

import argparse
import itertools
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_of, full_solve, peak_megabytes, verdict
from random_games import family

import nccmodel as ncc


def million() -> None:
    small, _ = best_of(partial(full_solve, ncc.Network.from_tables(**family("local", 100_000)), "newton"))
    tables = family("local", 1_000_000)
    building, network = best_of(lambda: ncc.Network.from_tables(**tables))
    solving, result = best_of(lambda: full_solve(network, "newton"))
    print(
        f"local family by newton: {small:.3f} s at 1e5 edges, "
        f"{solving:.3f} s at 1e6 (residual {result.residual:.0e})"
    )
    verdict("1e6 edges / 1e5 edges", solving / small, at_most=20)
    verdict("peak memory, MB", peak_megabytes(), at_most=1000)
    verdict(f"from_tables ({building:.3f} s) / solve", building / solving, at_most=2)
    with suppress(pd.errors.OptionError):  # only newer versions read in several threads
        pd.set_option("mode.max_threads", 1)
    with tempfile.TemporaryDirectory() as folder:
        ncc.write_case(network, folder)
        ours, _ = best_of(lambda: ncc.read_case(folder))
        theirs, _ = best_of(lambda: [pd.read_csv(file) for file in Path(folder).glob("*.csv")])
    verdict(f"read_case ({ours:.3f} s) / pandas.read_csv", ours / theirs, at_most=3)


def _separable(markets: int, firms: int, total: float) -> ncc.Network:
    """Each market has firms of its own, and a total near the one given."""
    draw, count = np.random.default_rng(0), markets * firms
    return ncc.Network.from_tables(
        {"market": range(markets), "intercept": draw.uniform(90, 110, markets), "slope": 40 / total},
        {
            "firm": range(count),
            "linear_cost": draw.uniform(5, 40, count),
            "quadratic_cost": draw.uniform(10, 30, count) * firms / total,
        },
        {"firm": range(count), "market": np.arange(count) // firms},
    )


def search() -> None:
    for integer in (True, False):
        form, seconds = "whole units" if integer else "continuous", {}
        for firms in (10_000, 100_000):
            seconds[firms], result = best_of(
                partial(full_solve, _separable(1, firms, 1e12), "binary_search", integer=integer)
            )
            print(
                f"binary_search, {form}, {firms:,} firms: {seconds[firms]:.3f} s, "
                f"total {result.markets['quantity'].sum():.2e}"
            )
        verdict("time per firm at 100,000 / at 10,000", seconds[100_000] / seconds[10_000] / 10, at_most=1.5)
        one, many = (
            best_of(partial(full_solve, _separable(m, 10, 1e6), "binary_search", integer=integer))[0]
            for m in (1, 10_000)
        )
        print(
            f"10,000 markets of 10 firms together: {many:.3f} s, "
            f"{10_000 * one / many:.0f} times as fast as one by one"
        )


def models() -> None:
    for build in (ncc.potential_model, ncc.complementarity_model):
        seconds = {
            edges: best_of(partial(build, ncc.Network.from_tables(**family("local", edges))), 2)[0]
            for edges in (10_000, 100_000)
        }
        print(f"{build.__name__}: {seconds[10_000]:.2f} s at 1e4 edges, {seconds[100_000]:.2f} s at 1e5")
        verdict("time per edge at 1e5 / at 1e4", seconds[100_000] / seconds[10_000] / 10, at_most=1.5)


def warm() -> None:
    import pyomo.environ as pyo

    tables = family("dense", 50)
    network = ncc.Network.from_tables(**tables)
    first, variant = (
        ncc.solve(network, "newton"),
        network.with_values("markets", intercept=lambda old: old * 1.02),
    )
    ours, through_pyomo = (
        best_of(partial(full_solve, variant, method, start=first), 200)[0]
        for method in ("newton", "potential")
    )
    verdict(
        f"50 edges, warm: potential ({through_pyomo * 1e3:.1f} ms) / newton ({ours * 1e3:.2f} ms)",
        through_pyomo / ours,
        at_least=10,
    )
    model, ipopt, factors = (
        ncc.potential_model(network),
        pyo.SolverFactory(ncc.EMBEDDED_IPOPT),
        itertools.cycle((1.02, 1.0)),
    )

    def change_params() -> object:
        model.intercept.store_values(
            (tables["markets"].set_index("market")["intercept"] * next(factors)).to_dict()
        )
        ipopt.solve(model)
        return ncc.Equilibrium.from_model(model).tables

    kept, _ = best_of(change_params, 50)
    print(
        f"with the Pyomo model kept and its Params changed: {kept * 1e3:.1f} ms, "
        f"{kept / ours:.1f} times newton's"
    )


def threshold() -> None:
    rows = []
    for edges in (50, 200, 500, 2_000, 10_000):
        network = ncc.Network.from_tables(**family("dense", edges))
        rows.append(
            {"edges": edges}
            | {
                m: best_of(partial(full_solve, network, m))[0]
                for m in ("potential", "path_following", "newton")
            }
        )
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4f}".format))


def main() -> None:
    parts = {part.__name__: part for part in (million, search, models, warm, threshold)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        if name not in parts:
            parser.error(f"{name} is no part; use {', '.join(parts)}")
        parts[name]()


if __name__ == "__main__":
    main()
