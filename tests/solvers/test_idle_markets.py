"""Idle markets and islands under arbitrage."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import stress
from games import city_and_village
from games_with_time import game_with_time
from support import GENERAL_METHODS, assert_close

import nccmodel as ncc
from nccmodel.solvers.sides import HIGH, LOW, Guesses

general = pytest.mark.parametrize("method", GENERAL_METHODS)


@general
def test_a_market_that_buys_nothing_is_a_junction(method):
    result = ncc.solve(city_and_village(5), method)
    assert_close(result.markets["price"], [55, 55])
    assert_close(result.edges["quantity"], [45, 0])
    assert result.verify() and any("Nothing is consumed in market 'village'" in note for note in result.notes)
    assert_close(ncc.sensitivity(result, "plants.g.linear_cost").markets["price"], [0.5, 0.5])


@general
def test_a_market_may_be_idle_in_some_periods_only(method):
    network = city_and_village(5, 1, periods={"period": ["a", "b"], "markets.village.intercept": [5, 80]})
    assert_close(ncc.solve(network, method).markets["price"], [55, 55, 50, 50])


def stored_village(tops, **tables):
    network = city_and_village(5, periods={"period": ["a", "b"], "markets.city.intercept": tops}, **tables)
    network.add_store("S", "A", node="village")
    return network.with_values("plants", capacity=30)


@general
def test_closing_idle_markets_does_not_shut_a_whole_period(method):
    # With the village open, all of a's output is stored. With it closed, marginal revenues meet at 40.
    assert_close(ncc.solve(stored_village([60, 140]), method).markets["price"], [50, 50, 90, 90])


@general
def test_closing_idle_markets_does_not_shut_out_an_islands_own_firm(method):
    """While B sells through idle markets it fills the cap, and prices A out. As a monopolist it does not."""
    network = ncc.Network.from_tables(
        markets={"market": ["city", "village", "isle"], "intercept": [100, 5, 20], "slope": [1, 0.01, 1]},
        firms={"firm": ["A", "B"]},
        edges={"firm": ["A", "B", "B", "B"], "market": ["isle", "city", "village", "isle"]},
        plants={"plant": ["a", "b"], "firm": ["A", "B"], "node": ["isle", "city"], "linear_cost": 10},
        lines={"line": ["l"], "from": ["city"], "to": ["village"]},
        settings={"arbitrage": True},
    )
    network.add_limit("cap", 66, plants={"a": 1, "b": 1})
    # B sells q in each of two markets, with a markup of q: 100 - 2 q - q = 10. A is a monopolist.
    assert_close(ncc.solve(network, method).markets["price"], [40, 40, 15])


@pytest.mark.parametrize("seed", [434, 506])
def test_markets_that_are_rightly_closed_in_a_silent_period_stay_so(seed):
    result = ncc.solve(ncc.Network.from_tables(**game_with_time("arbitrage", seed)))
    idle = result.markets["quantity"] == 0
    booked = result.edges["quantity"].abs().groupby(["period", "market"]).sum()
    assert idle.groupby("period").all().any() and not booked[idle[booked.index]].any()


@pytest.mark.slow
@pytest.mark.parametrize("number", [200259, 200934])
def test_the_search_widens_where_plain_guesses_go_round_in_a_circle(number):
    result = ncc.solve(stress.game(number, physical=False, timed=True)[1], "path_following")
    booked = result.edges["quantity"].groupby(["period", "market"]).sum()
    idle = result.markets["quantity"][booked.index] == 0
    assert idle.any() and not booked[idle].any() and result.verify()


@pytest.mark.slow
@pytest.mark.parametrize("number", [2684, 200579, 402169])
def test_rounding_leaves_no_flows_in_a_silent_period(number):
    result = ncc.solve(stress.game(number, physical=False, timed=True)[1], "path_following")
    assert (result.markets["quantity"] == 0).groupby("period").all().any() and result.verify()


def test_guesses_reach_every_set_of_markets_once():
    guesses, sides, seen = Guesses(np.zeros(4, int), may_free=False), np.full(4, LOW), []
    while sides is not None:
        seen.append(tuple(sides))
        sides = guesses.after(sides, np.arange(4) == 2)
    assert sorted(seen) == list(itertools.product([LOW, HIGH], repeat=4))


@general
def test_a_merchant_can_outbid_all_consumers_under_arbitrage(method):
    network = city_and_village(5, periods={"period": ["a", "b"], "markets.city.intercept": [8, 100]})
    network.add_firm("B", conduct=0)
    network.add_edge("B", "city", minimum=-np.inf)
    network.add_store("S", "B", node="city", capacity=10, initial=0)
    result = ncc.solve(network, method)  # A sells B its 10 at its cost and markup, and later shares the city
    assert_close(result.markets["price"].xs("city", level="market"), [20, 50])


@pytest.mark.parametrize("build", [ncc.potential_model, ncc.complementarity_model])
def test_a_users_model_with_sales_in_an_idle_market_is_not_certified(build):
    model = build(city_and_village(5))
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    with pytest.raises(ncc.NoEquilibriumError, match="'village', which consumes nothing"):
        ncc.Equilibrium.from_model(model)


@general
def test_no_consistent_set_of_idle_markets(method):
    """The firm has bought forward in the village, so it buys there and lifts the price above its curve."""
    edges = {"firm": "A", "market": ["city", "village"], "contract": [0, -60], "minimum": [0, -100]}
    with pytest.raises(ncc.NoEquilibriumError, match="no consistent set of idle markets"):
        ncc.solve(city_and_village(58, 1, edges=edges), method)


def test_no_consistent_set_of_idle_markets_for_a_leader():
    edges = {"firm": "A", "market": ["city", "village"], "contract": [0, -60], "minimum": [0, -100]}
    model = pyo.ConcreteModel()
    model.game = pyo.Block()
    ncc.embed(model.game, city_and_village(58, 1, edges=edges))
    with pytest.raises(ncc.NoEquilibriumError, match="No consistent set of idle markets"):
        ncc.solve_mpec(model)


def islands(edges=None):
    return ncc.Network.from_tables(
        markets={"market": list("abcd"), "intercept": 100, "slope": 1},
        firms={"firm": ["A", "B"]},
        edges=edges,
        plants={"plant": ["gA", "gB"], "firm": ["A", "B"], "node": ["a", "c"], "linear_cost": 10},
        lines={"line": ["ab", "cd"], "from": ["a", "c"], "to": ["b", "d"]},
    )


def test_trade_between_islands_is_pointed_out():
    result = ncc.solve(islands())
    assert_close(result.markets["price"], [40] * 4)
    assert any("islands [a, b], [c, d]" in note for note in result.notes)
    assert not any(
        "island" in note for note in ncc.solve(islands({"firm": list("AABB"), "market": list("abcd")})).notes
    )
