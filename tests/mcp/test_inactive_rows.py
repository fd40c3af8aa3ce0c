"""Rows that are left out of the factors still hold, and come back when they bind."""

import large_games
import numpy as np
import pytest
from scipy import sparse
from support import assert_close

import nccmodel as ncc
from nccmodel.linalg.saddle import Slopes
from nccmodel.mcp import inactive_rows


@pytest.fixture
def rows_left_out(monkeypatch):
    """Screens even small systems, and counts the rows that each factorisation leaves out."""
    counts, factor = [], inactive_rows._Reduced.factor
    monkeypatch.setattr(
        inactive_rows, "SETTINGS", inactive_rows.ScreeningSettings(least_cost=-1, cost_share=9)
    )
    monkeypatch.setattr(
        inactive_rows._Reduced,
        "factor",
        lambda self, *terms: counts.append(len(self.rows)) or factor(self, *terms),
    )
    return counts


def test_screened_steps_solve_the_system_as_rows_come_back(rows_left_out):
    draw, rows, others = np.random.default_rng(0), 500, 300
    terms = draw.normal(size=(rows, others)) * (draw.random((rows, others)) < 0.02)
    A, is_slack = np.hstack([terms, -2 * np.eye(rows)]), np.arange(others + rows) >= others
    system = inactive_rows.ScreenedSystem(
        sparse.csc_array(A), np.empty((2, 0), int), np.zeros(rows, int), is_slack
    )
    slopes, held, scale = Slopes(1.0 * ~is_slack), np.empty(0, int), np.ones(others + rows)
    rx, ry = draw.normal(size=others + rows), draw.normal(size=rows)
    for binding in (10, 10, 40):
        barrier = np.where(np.arange(others + rows) < others + binding, 100.0, 1e-9)
        dx, dy = system.factor(slopes, system.screened(slopes, barrier, held, scale), held, scale)(
            rx, ry, 1e-10
        )
        np.testing.assert_allclose((slopes.diagonal + barrier) * dx + A.T @ dy, rx, atol=1e-6)
        np.testing.assert_allclose(A @ dx, ry, atol=1e-6)
    assert rows_left_out == [490, 490, 460]


def test_pipelines_give_the_prices_that_they_do_unscreened(request):
    network = ncc.Network.from_tables(**large_games.gas(nodes=20, firms=4, periods=4, stores=5)[0])
    unscreened = ncc.solve(network, "path_following")
    counts = request.getfixturevalue("rows_left_out")
    screened = ncc.solve(network, "path_following")
    assert len(counts) > 3 and min(counts) > 100
    assert screened.iterations <= unscreened.iterations + 2
    assert_close(screened.markets["price"], unscreened.markets["price"], 1e-7)
