"""Periods that nothing couples."""

import numpy as np
import pandas as pd
import pytest
from games import assert_accounts_close, joint_cost_game, two_nodes
from support import assert_close, duopoly, every_method, market

import nccmodel as ncc
from nccmodel import LinearPrice


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "cell", "values"),
    [
        (duopoly(), "firms.A.capacity", [5, 100, 0]),
        (ncc.example("five-firms"), "markets.M.elasticity", [1.1, 2, 0.9]),
        (ncc.example("three-bus"), "lines.L12.reactance", [0.5, 1, 9]),
        (ncc.example("three-bus").with_merger(["A", "B"]), "lines.L12.capacity", [0, 10, 500]),
        (two_nodes("pipeline", capacity=30), "pipelines.link.loss", [0, 0.1, 0.5]),
        (joint_cost_game(), "markets.north.intercept", [5, 50, 100]),
    ],
)
def test_uncoupled_periods_equal_a_sweep(network, cell, values):
    swept = ncc.sweep(network, pd.DataFrame({cell: values}, list("abc")), progress=False)
    periods = pd.DataFrame(
        {"period": list("abc"), "duration": [1, 2, 7], "weight": [1e-6, 1, 1e4], cell: values}
    )
    for result in every_method(network.with_periods(periods)):
        assert result.markets.index.names == ["period", "market"]
        assert_close(result.markets["price"], swept.markets["price"])
        assert_close(result.edges["quantity"], swept.edges["quantity"])
        assert_close(result.firms["profit"].unstack(), swept.firms["profit"].unstack().mul([1, 2, 7], axis=0))
        assert_close(result.welfare, swept.scenarios["welfare"] @ np.array([1e-6, 2, 7e4]))
        assert_accounts_close(result)


def test_a_line_through_a_reference_point_that_moves():
    network = market(LinearPrice(ref_price=50, ref_quantity=50, elasticity=1), 10).with_periods(
        {"period": ["a", "b"], "markets.M.ref_price": [50, 100]}
    )
    assert_close(ncc.solve(network).markets["price"], [55, 105])
    assert_close(ncc.solve(network.with_values("markets", slope=5)).markets["quantity"], [9, 19])
