"""Helpers that many test files use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nccmodel as ncc

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="the public source data in ../shared/data is absent"
)
METHODS = ("potential", "complementarity", "path_following", "binary_search", "newton")
GENERAL_METHODS = METHODS[:3]


def market(price, *costs, **firm_keywords):
    """One market M, with a firm A, B, ... for each cost."""
    network = ncc.Network()
    network.add_market("M", price)
    for firm, cost in zip("ABCDEFGHIJ", costs):
        network.add_firm(
            firm, ncc.Cost(linear=cost) if isinstance(cost, int | float) else cost, **firm_keywords
        )
        network.add_edge(firm, "M")
    return network


def duopoly():
    """A sells 100/3 and B 70/3, at a price of 130/3."""
    return market(ncc.LinearPrice(100, 1), 10, 20)


def every_method(network):
    return [ncc.solve(network, method) for method in ncc.diagnose(network).methods]


def assert_close(actual, expected, rtol=1e-7):
    expected = np.asarray(expected, float)
    np.testing.assert_allclose(
        np.asarray(actual, float), expected, rtol=0, atol=rtol * (np.abs(expected).max(initial=0) or 1)
    )


def assert_same_tables(first, second):
    assert first.keys() == second.keys()
    for name in first:
        pd.testing.assert_frame_equal(
            *(table.astype(object).fillna(-1) for table in (first[name], second[name])),
            check_dtype=False,
            check_index_type=False,
            check_exact=True,
        )


def write_files(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def python(*arguments, **keywords):
    environment = os.environ | {"MPLBACKEND": "agg"}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=environment, **keywords
    )
