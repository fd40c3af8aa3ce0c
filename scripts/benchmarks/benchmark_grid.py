"""One hour of the German grid by path_following, against PIQP on the same sparse QP.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_grid.py SOURCE_DATA [--hours 12 ...]

SOURCE_DATA holds scigrid_de, PyPSA's example (CC BY 4.0; grid from SciGRID and OpenStreetMap). The six
owners and the demand curves are made up.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from measuring import best_of, full_solve, needs_another_run, verdict

import nccmodel as ncc
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game

PRICE, ELASTICITY, OWNERS = 50.0, 0.3, 6


def german_grid(source: Path, hour: int, curved: bool = False, arbitrage: bool = False) -> ncc.Network:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(
            source / "scigrid_de" / f"{name}.csv",
            index_col=0,
            dtype=dict.fromkeys(("name", "bus", "bus0", "bus1"), str),
        )

    buses, lines, transformers, plants = map(read, ("buses", "lines", "transformers", "generators"))
    load = read("loads-p_set").loc[hour].groupby(read("loads")["bus"]).sum().loc[lambda mw: mw > 0]
    fall = PRICE / ELASTICITY
    curve = {"intercept": PRICE + fall, "slope": fall / load}
    if curved:  # through the same point, with the same slope there
        curve = {
            "curve": "polynomial",
            "intercept": PRICE + 0.75 * fall,
            "slope": fall / 2 / load,
            "quadratic": fall / 4 / load**2,
        }
    ohms = lines["type"].map(read("line_types")["x_per_length"]) * lines["length"] / lines["num_parallel"]
    lines["reactance"] = ohms / lines["bus0"].map(buses["v_nom"]) ** 2
    transformers["reactance"] = transformers["x"] / transformers["s_nom"]
    branches = pd.concat([lines, transformers.rename("T{}".format)]).rename(
        columns={"bus0": "from", "bus1": "to", "s_nom": "capacity"}
    )
    owners = [f"owner {k + 1}" for k in range(OWNERS)]
    available = read("generators-p_max_pu").loc[hour].reindex(plants.index, fill_value=1.0)
    return ncc.Network.from_tables(
        pd.DataFrame(curve).join(buses[["x", "y"]]).rename_axis("market"),
        {"firm": owners},
        plants={
            "plant": plants.index,
            "firm": np.resize(owners, len(plants)),
            "node": plants["bus"],
            "capacity": plants["p_nom"] * available,
            "linear_cost": plants["marginal_cost"],
        },
        nodes=buses[["x", "y"]].drop(load.index).rename_axis("node"),
        lines=branches[["from", "to", "capacity", "reactance"]].rename_axis("line"),
        settings={"arbitrage": arbitrage},
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path)
    parser.add_argument("--hours", type=int, nargs="+", default=[12])
    parser.add_argument("--arbitrage", action="store_true")
    args = parser.parse_args()
    for hour in args.hours:
        linear, curved = (german_grid(args.source, hour, bent, args.arbitrage) for bent in (False, True))
        (ours, result), (bent, bent_result) = (
            best_of(partial(full_solve, n, "path_following"), 5) for n in (linear, curved)
        )
        runs: list[tuple[float, float]] = []
        while needs_another_run([seconds for seconds, _ in runs], 5):
            runs.append(peers.run_qp("piqp", compile_game(game_of(linear)), 60))
        theirs, residual = min(runs)
        print(f"Hour {hour}, {linear}, {(result.lines['congestion_price'] > 0).sum()} lines congested")
        print(
            f"path_following {ours:.3f} s, {result.iterations} iterations, "
            f"residual {result.residual:.0e}; curved {bent:.3f} s, "
            f"{bent_result.iterations} iterations, residual {bent_result.residual:.0e}; "
            f"PIQP {theirs:.3f} s, residual {residual:.0e}"
        )
        verdict("path_following / PIQP", ours / theirs, at_most=5)
        verdict("curved / linear", bent / ours, at_most=2)


if __name__ == "__main__":
    main()
