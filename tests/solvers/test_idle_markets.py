"""Idle markets and islands under arbitrage."""

import itertools

import numpy as np
import pandas as pd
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


@pytest.mark.slow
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


def test_a_note_gives_the_price_with_another_consistent_set():
    """With the large village the price is about 30. Without it, 55 is above the village's curve."""
    result = ncc.solve(city_and_village(50))
    assert_close(result.markets["price"], [(5100 / 101 + 10) / 2] * 2)
    assert any("'village'" in note and "55 in place of 30.25" in note for note in result.notes)
    assert not any("Another set" in note for note in ncc.solve(city_and_village(60)).notes)


def on_the_point_of_consuming():
    """m4 consumes when it is closed to sales, and is idle when it is open."""
    edges = pd.MultiIndex.from_product(
        [["F0", "F1", "F2"], [f"m{k}" for k in range(5)]], names=["firm", "market"]
    )
    edges = pd.DataFrame(index=edges).drop(("F1", "m1"))
    edges["linear_cost"] = {("F0", "m4"): 4.41, ("F1", "m4"): 2.858}
    edges["capacity"] = {("F1", "m3"): 27.193, ("F2", "m4"): 21.268}
    edges["contract"] = {("F1", "m4"): 1.722}
    return ncc.Network.from_tables(
        markets={
            "market": [f"m{k}" for k in range(5)],
            "intercept": [117.102, 119.764, 138.835, 139.745, 132.273],
            "slope": [0.687, 0.561, 0.753, 1.389, 1.859],
        },
        firms={"firm": ["F0", "F1", "F2"], "conduct": [0, 1, 0.5]},
        edges=edges.reset_index(),
        plants={
            "plant": list("abcdefg"),
            "firm": ["F0", "F1", "F1", "F1", "F2", "F2", "F2"],
            "node": ["m4", "m1", "j", "j", "m2", "m2", "j"],
            "capacity": [18.182, 35.028, 44.425, 25.006, 48.291, 17.986 * 0.845, 33.343],
            "minimum": [0, 0, 4.443, 0, 0, 0, 0],
            "linear_cost": [31.177, 18.216, 22.502, 44.272, 23.073, 22.413, 14.546],
            "quadratic_cost": [0.214, 0.058, 0.176, 0.114, 0.119, 0.099, 0.071],
        },
        nodes={"node": ["j"]},
        lines={
            "line": [f"L{k}" for k in range(6)],
            "from": ["m1", "m2", "m3", "m4", "j", "m0"],
            "to": ["m0", "m1", "m0", "m0", "m4", "j"],
            "capacity": [31.684, 30.582, 28.269, 26.656, 6.776, 23.094],
            "reverse_capacity": [None, None, 12.897, 11.987, 7.126, None],
            "reactance": [0.175, 0.152, 0.159, 0.139, 0.239, 0.272],
        },
        settings={"arbitrage": True},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["path_following", pytest.param("complementarity", marks=pytest.mark.slow)]
)
def test_a_market_on_the_point_of_consuming(method):
    """The prices and the share are from an independent dense code."""
    result = ncc.solve(on_the_point_of_consuming(), method)
    assert_close(result.markets["price"], [96.147972] * 3 + [121.831067, 132.273])
    assert result.markets.loc["m4", "quantity"] == pytest.approx(0, abs=1e-6)
    assert any("'m4'" in note and "0.0894" in note for note in result.notes) and result.verify()
    assert ncc.sensitivity(result, "markets.m4.intercept").markets.loc["m4", "price"] == pytest.approx(1)


@pytest.mark.slow
def test_a_refusal_names_the_period_at_fault():
    edges = {"firm": "A", "market": ["city", "village"], "contract": [0, -60], "minimum": [0, -100]}
    periods = {"period": ["idle", "at fault", "served"], "markets.village.intercept": [5, 58, 100]}
    with pytest.raises(ncc.NoEquilibriumError, match="'village' in period 'at fault'"):
        ncc.solve(city_and_village(58, 1, edges=edges, periods=periods), "path_following")
