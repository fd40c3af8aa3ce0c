"""Seeded properties of random games with plants, limits and links."""

import numpy as np
import pyomo.environ as pyo
import pytest
from games import potential
from random_games import PHYSICAL_KINDS, physical_game
from support import assert_close, every_method

import nccmodel as ncc


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", PHYSICAL_KINDS)
def test_methods_agree_and_accounts_close_on_degenerate_networks(kind, seed):
    results = every_method(ncc.Network.from_tables(**physical_game(kind, seed, curved=seed % 2 == 1)))
    for result in results:
        assert_close(result.markets["quantity"], results[0].markets["quantity"], 1e-6)
        assert_close(
            result.welfare,
            result.markets["consumer_surplus"].sum() + result.firms["profit"].sum() + result.operator_rent,
        )
        assert result.verify()
        assert (result.limits.get("shadow_price", np.zeros(1)) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["limits", "pipelines", "lines"])
def test_closing_unreachable_variables_loses_nothing(kind, seed):
    """The user's Pyomo model keeps the variables that solve closes, so it is a check on that reasoning."""
    network = ncc.Network.from_tables(**physical_game(kind, seed))
    model = ncc.potential_model(network)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model, options={"bound_relax_factor": 1e-9})
    assert pyo.value(model.potential) == pytest.approx(potential(network), rel=1e-6, abs=1e-4)
