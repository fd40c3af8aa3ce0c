"""MATPOWER grids, against Clarabel on a QP that is written by hand from the imported tables.

    OPENBLAS_NUM_THREADS=1 python scripts/benchmarks/benchmark_matpower.py FILE ...

Each grid runs as a competitive market with nearly fixed demand, and as five Cournot firms. The files of
PGLib-OPF (github.com/power-grid-lib/pglib-opf) will do, as will any whose costs are at most quadratic.
"""

from __future__ import annotations

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from measuring import best_of, full_solve, verdict
from scipy import sparse

import nccmodel as ncc

PRICE, FIRMS = 40.0, 5
MARKETS = {"competitive": {"elasticity": 1e-4, "conduct": 0}, "Cournot": {"elasticity": 0.2, "conduct": 1}}
_BASE = 100.0  # MW: Clarabel is quickest with quantities near 1
_TOLERANCE = 1e-11  # at a looser one, Clarabel's prices are off by more than 1e-4
_LARGE = 1000  # buses


def imported(path: Path, **market: Any) -> ncc.Network:
    table = re.search(r"mpc\.gen\s*=\s*\[(.*?)\]", re.sub("%.*", "", path.read_text("latin-1")), re.S)
    assert table, f"{path} has no mpc.gen"
    count = sum(bool(row.strip()) for row in re.split("[;\n]", table[1]))
    return ncc.read_matpower(path, [f"F{k % FIRMS}" for k in range(count)], ref_price=PRICE, **market)


def _numbers(table: pd.DataFrame, column: str, blank: float = 0.0) -> np.ndarray:
    return table.reindex(columns=[column])[column].astype(float).fillna(blank).to_numpy()


def _output_bounds(tables: dict[str, pd.DataFrame]) -> np.ndarray:
    """The import states some of them as limits with one term."""
    plants = tables["plants"]
    bounds = np.array([_numbers(plants, "minimum"), _numbers(plants, "capacity", np.inf)])
    if "limits" in tables:
        terms = tables["limit_terms"].merge(tables["limits"], on="limit")
        plant = pd.Index(plants["plant"]).get_indexer(terms["plant"])
        bounds[(terms["weight"] > 0).to_numpy(int), plant] = terms["bound"] / terms["weight"]
    return bounds


def hand_written_qp(network: ncc.Network, elasticity: float) -> peers.Qp:
    """Its variables are outputs, flows, angles, scaled changes of demand, and firms' totals."""
    tables = network.to_tables()
    markets, plants, lines = tables["markets"], tables["plants"], tables["lines"]
    buses = pd.Index([*markets["market"], *tables.get("nodes", {"node": []})["node"]])

    def pick(among: pd.Index, names: pd.Series) -> sparse.csc_array:
        return sparse.eye_array(len(among), format="csc")[:, among.get_indexer(names)]

    load = _numbers(markets, "ref_quantity") / _BASE
    give, ends = elasticity * load, pick(buses, lines["from"]) - pick(buses, lines["to"])
    owned = pick(pd.Index(tables["firms"]["firm"]), plants["firm"])
    firms, demand = owned.shape[0], pick(buses, markets["market"])
    rows = sparse.block_array(
        [
            [-pick(buses, plants["node"]), ends, None, demand @ sparse.diags_array(give), None],
            [None, sparse.diags_array(_numbers(lines, "reactance") * _BASE), -ends.T[:, 1:], None, None],
            [owned, None, None, None, -sparse.eye_array(firms)],
        ]
    )
    b = np.concatenate([-demand @ load, -_numbers(lines, "phase_shift"), np.zeros(firms)])
    rating = _numbers(lines, "capacity", np.inf) / _BASE
    outputs = (
        2 * _BASE * _numbers(plants, "quadratic_cost"),
        _numbers(plants, "linear_cost"),
        *_output_bounds(tables) / _BASE,
    )
    blocks = [  # curvature, cost, lower bound, upper bound
        outputs,
        (0, 0, -rating, rating),
        (np.zeros(len(buses) - 1), 0, -np.inf, np.inf),
        (PRICE * give, -PRICE * give, -np.inf, np.inf),
        (_numbers(tables["firms"], "conduct", 1) * PRICE / give.sum(), 0, -np.inf, np.inf),
    ]
    curvature, cost, lower, upper = np.hstack([np.broadcast_arrays(*block) for block in blocks])
    free, matrix, ones = lower < upper, sparse.csc_matrix(rows), np.ones(1)  # fixed outputs would stall it
    hessian, b = sparse.diags(curvature[free], format="csc"), b - matrix[:, ~free] @ lower[~free]
    return peers.Qp(hessian, cost[free], matrix[:, free], b, lower[free], upper[free], ones, ones)


def compared(path: Path, kind: str) -> dict[str, object]:
    network = imported(path, **MARKETS[kind])
    ours, result = best_of(partial(full_solve, network, "auto"))
    qp = hand_written_qp(network, MARKETS[kind]["elasticity"])
    theirs, point = best_of(partial(peers.clarabel, qp, np.inf, _TOLERANCE))
    prices = result.markets["price"].to_numpy()
    # Clarabel can stall short of its tolerance, with its own scaling or without. The closer answer counts.
    error = min(
        (np.abs(answer.y[: len(prices)] - prices) / np.maximum(np.abs(prices), PRICE)).max()
        for answer in (point, peers.clarabel(qp, np.inf, _TOLERANCE, equilibrate=False))
    )
    return {
        "grid": path.stem,
        "buses": len(result.nodes),
        "market": kind,
        "seconds": ours,
        "Clarabel": theirs,
        "ratio": ours / theirs,
        # The hand-written QP lets demand fall below 0, so with an idle market it is another game.
        "price difference": error if (result.markets["quantity"] > 0).all() else np.nan,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", type=Path, nargs="+")
    runs = pd.DataFrame([compared(path, kind) for path in parser.parse_args().files for kind in MARKETS])
    print(runs.sort_values("buses").to_string(index=False, float_format="{:.3g}".format))
    verdict("largest difference of prices", runs["price difference"].max(), at_most=1e-4)
    if len(ratios := runs["ratio"][runs["buses"] >= _LARGE]):
        verdict(f"from {_LARGE} buses, ours / Clarabel, mean", np.exp(np.log(ratios).mean()), at_most=1)
        verdict("the same, at worst", ratios.max(), at_most=2)


if __name__ == "__main__":
    main()
