"""Our methods against general solvers, in one run on one thread.

    python scripts/benchmarks/benchmark.py [--edges 100000] [--plot benchmark.png]

Each solver runs in a process of its own, under a time limit. Our time is all of ncc.solve(net) and its
result tables. A time is the least CPU time of several runs, or of one that takes over 5 s.
Needs the bench extra.
"""

from __future__ import annotations

import os

for _threads in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_threads] = "1"  # must be set before NumPy loads

import argparse  # noqa: E402
import multiprocessing  # noqa: E402
import time  # noqa: E402
from pathlib import Path  # noqa: E402

import pandas as pd  # noqa: E402
import peers  # noqa: E402
from measuring import best_of, full_solve, needs_another_run, peak_megabytes, verdict  # noqa: E402
from random_games import FAMILIES, family  # noqa: E402

import nccmodel as ncc  # noqa: E402
from nccmodel.network.network import game_of  # noqa: E402
from nccmodel.problem.compile import compile_game  # noqa: E402

OURS = ("newton", "path_following")


def measure(name: str, edges: int, curved: bool, solver: str, limit: float) -> dict[str, float]:
    network = ncc.Network.from_tables(**family(name, edges, curved))
    runs: list[tuple[float, float]] = []
    if solver in OURS:
        seconds, result = best_of(lambda: full_solve(network, solver))
        return {"seconds": seconds, "peak_mb": peak_megabytes(), "residual": result.residual}
    problem = compile_game(game_of(network))
    began = time.process_time()
    # Repeats, with their untimed set-up, must not add up to what `isolated` takes for a time-out.
    while needs_another_run([seconds for seconds, _ in runs]) and time.process_time() - began < limit:
        runs.append(
            peers.run_ipopt(problem, limit) if solver == "ipopt" else peers.run_qp(solver, problem, limit)
        )
    return {"seconds": min(runs)[0], "peak_mb": peak_megabytes(), "residual": min(runs)[1]}


def isolated(name: str, edges: int, curved: bool, solver: str, limit: float) -> dict[str, object]:
    """A solver that does not finish is recorded at the limit, which flatters it."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            found = pool.apply_async(measure, (name, edges, curved, solver, limit)).get(limit + 30)
        except multiprocessing.TimeoutError:
            found = {"seconds": limit}
    row = {
        "family": name,
        "prices": "curved" if curved else "linear",
        "edges": edges,
        "solver": solver,
        **found,
    }
    return row | {"seconds": min(found["seconds"], limit), "timed_out": found["seconds"] >= limit}


def plot(runs: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    groups = runs.groupby(["prices", "family"], sort=False)
    figure = Figure((11, 5), layout="constrained")
    for ax, (_, rows) in zip(figure.subplots(2, 3, sharex=True, height_ratios=(5, 3)).flat, groups):
        bars = ax.barh(
            rows["solver"],
            rows["seconds"],
            color=["#332288" if s in OURS else "#BBBBBB" for s in rows["solver"]],
        )
        ax.bar_label(
            bars,
            [f"{'>' * out}{seconds:.3g}" for seconds, out in zip(rows["seconds"], rows["timed_out"])],
            padding=3,
        )
        first = rows.iloc[0]
        ax.set(xscale="log", xlim=(runs["seconds"].min() / 2, runs["seconds"].max() * 6))
        ax.set_title(f"{first['family']}, {first['edges']:,} edges, {first['prices']}", size=10)
        ax.invert_yaxis()
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Seconds, one thread")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--edges", type=int, default=100_000, help="with linear prices; curved prices get a tenth"
    )
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--plot", type=Path, default=Path("benchmark.png"))
    args = parser.parse_args()
    plan = [(name, args.edges, False, solver) for name in FAMILIES for solver in (*OURS, *peers.QP_SOLVERS)]
    plan += [(name, args.edges // 10, True, solver) for name in FAMILIES for solver in (*OURS, "ipopt")]
    runs = pd.DataFrame([isolated(*job, args.time_limit) for job in plan])
    print(runs.to_string(index=False, float_format="{:.3g}".format), end="\n\n")
    for (prices, name), rows in runs.groupby(["prices", "family"], sort=False):
        seconds = rows.set_index("solver")["seconds"]
        fastest = seconds.drop(list(OURS)).idxmin()
        for method, target in (
            {"newton": 10, "path_following": 2}.items() if prices == "linear" else [("newton", 50)]
        ):
            verdict(
                f"{name}, {prices}: {fastest} / {method}", seconds[fastest] / seconds[method], at_least=target
            )
    plot(runs, args.plot)


if __name__ == "__main__":
    main()
