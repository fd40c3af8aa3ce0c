"""Isoelastic markets that price takers serve, partly from free sources."""

import pytest
from games_with_time import TIME_KINDS, inelastic_game
from support import assert_close, market

import nccmodel as ncc
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.scales import Scales, estimate_scales
from nccmodel.proofs.existence import check_existence


def importer():
    """A small free field, and imports at 40. Demand is then 100 / 4^0.3."""
    net = market(ncc.IsoelasticPrice(10, 100, 0.3), 0, conduct=0)
    net.add_node("port")
    net.add_pipeline("pipe", "port", "M", capacity=500)
    net.add_plant("field", "A", node="port", capacity=5)
    net.add_plant("imports", "A", ncc.Cost(linear=40), node="port")
    return net


def test_a_small_free_source_does_not_set_a_markets_scales():
    problem = compile_game(game_of(importer()))
    scales, demand = estimate_scales(problem), problem["demand"]
    assert 4 < scales.price[demand][0] < 400 and 10 < scales.quantity[demand][0] < 1000
    assert_close(ncc.solve(importer()).markets[["price", "quantity"]], [[40, 100 / 4**0.3]])


def test_a_wild_estimate_of_sizes_is_no_proof_that_nothing_can_be_supplied():
    problem = compile_game(game_of(importer()))
    scales = estimate_scales(problem)
    problem.memo["scales"] = Scales(1e14 * scales.quantity, scales.price)
    check_existence(problem, thorough=True)


@pytest.mark.slow
@pytest.mark.parametrize("elasticity", [0.3, 1.2])
def test_the_monthly_gas_case(elasticity):
    tables = ncc.example("europe-gas-monthly").to_tables()
    tables["markets"] = tables["markets"].assign(curve="isoelastic", elasticity=elasticity)
    tables["firms"]["conduct"] = 0.0
    eq = ncc.solve(ncc.Network.from_tables(**tables), "path_following")
    assert (eq.markets["quantity"] > 0).all() and eq.iterations < 60


@pytest.mark.slow
@pytest.mark.parametrize("kind", TIME_KINDS)
def test_stress_games(kind):
    assert ncc.solve(ncc.Network.from_tables(**inelastic_game(kind, 0)), "path_following").verify().ok
