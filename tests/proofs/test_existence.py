"""Idle markets under arbitrage, islands, and games that only a limit or a duty gives an equilibrium."""

import itertools
import time

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
import stress
from games_with_time import game_with_time
from support import GENERAL_METHODS, assert_close, market

import nccmodel as ncc
from nccmodel import IsoelasticPrice, LinearPrice
from nccmodel.game.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Point
from nccmodel.problem.residual import assess
from nccmodel.proofs.existence import check_existence
from nccmodel.solvers.idle_guesses import Guesses

general = pytest.mark.parametrize("method", GENERAL_METHODS)


def city_and_village(top, slope=0.01, **tables):
    """A monopolist with cost 10, who alone in the city would charge 55."""
    return ncc.Network.from_tables(
        markets={"market": ["city", "village"], "intercept": [100, top], "slope": [1, slope]},
        firms={"firm": ["A"]},
        plants={"plant": ["g"], "firm": ["A"], "node": ["city"], "linear_cost": [10]},
        lines={"line": ["l"], "from": ["city"], "to": ["village"]},
        settings={"arbitrage": True},
        **tables,
    )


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


@pytest.mark.parametrize("number", [200259, 200934])
def test_the_search_widens_where_plain_guesses_go_round_in_a_circle(number):
    result = ncc.solve(stress.game(number, physical=False, timed=True)[1], "path_following")
    booked = result.edges["quantity"].groupby(["period", "market"]).sum()
    idle = result.markets["quantity"][booked.index] == 0
    assert idle.any() and not booked[idle].any() and result.verify()


@pytest.mark.parametrize("number", [2684, 200579, 402169])
def test_rounding_leaves_no_flows_in_a_silent_period(number):
    result = ncc.solve(stress.game(number, physical=False, timed=True)[1], "path_following")
    assert (result.markets["quantity"] == 0).groupby("period").all().any() and result.verify()


def test_guesses_reach_every_set_of_markets_once():
    guesses, closed, seen = Guesses(periods=2), np.zeros(6, bool), []
    while closed is not None:
        seen.append(tuple(closed))
        guesses.tried.add(closed.tobytes())
        closed = guesses.after(closed, np.arange(6) == 4)
    assert sorted(seen) == list(itertools.product([False, True], repeat=6))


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


@pytest.mark.parametrize("method", ["auto", "complementarity", "path_following"])
def test_an_export_obligation_gives_an_inelastic_market_an_equilibrium(method):
    network = market(IsoelasticPrice(10, 10, 1), 10)
    network.add_market("export", LinearPrice(100, 1))
    network.add_edge("A", "export")
    network.add_limit("obligation", 0, sales={("A", "export"): 1, ("A", "M"): -4})
    assert_close(ncc.solve(network, method).markets["quantity"], [10.9375, 43.75])


def test_a_duty_to_supply_does_too():
    network = market(IsoelasticPrice(10, 10, 0.5), 10)
    assert_close(ncc.solve(network.with_values("edges", minimum=5)).markets["price"], [40])
    network.add_plant("G", "A", minimum=5)
    assert_close(ncc.solve(network).markets["price"], [40])


def test_a_limit_that_only_caps_does_not():
    network = market(IsoelasticPrice(10, 10, 0.5), 10)
    network.add_limit("cap", 5, sales={("A", "M"): 1})
    with pytest.raises(ncc.InputError, match="a monopoly has no optimum"):
        ncc.solve(network)


def test_a_large_game_with_no_feasible_plan_gets_its_cause_too():
    network = ncc.Network.from_tables(
        {"market": ["M"], "intercept": 100, "slope": 1},
        {"firm": ["A"]},
        plants={"plant": ["G"], "firm": ["A"], "capacity": 1},
        stores={"store": ["S"], "firm": ["A"], "initial": 0},
        periods={"period": range(400), "stores.S.minimum": [0] * 9 + [11] + [0] * 390},
    )
    with pytest.raises(ncc.InputError, match="minimum of store 'S' in period '9' cannot be met"):
        ncc.solve(network)


def test_the_search_for_a_cause_keeps_to_the_time_limit(monkeypatch):
    network = market(LinearPrice(100, 1), 10).with_values("edges", minimum=5).with_values("firms", capacity=4)
    problem, limits, linprog = compile_game(game_of(network)), [], scipy.optimize.linprog

    def recorded(*arguments, options, **keywords):
        limits.append(options["time_limit"])
        return linprog(*arguments, options=options, **keywords)

    monkeypatch.setattr(scipy.optimize, "linprog", recorded)
    with pytest.raises(ncc.InputError, match="cannot be met"):
        check_existence(problem, thorough=True, deadline=time.perf_counter() + 600)
    check_existence(problem, thorough=True, deadline=time.perf_counter())
    assert len(limits) == 1 and limits[0] <= 600


def test_motion_that_costs_nothing_cannot_hide_a_broken_balance():
    """The store is filled and emptied at a huge rate, and sells 45 that nobody made."""
    network = market(LinearPrice(100, 1), 10)
    network.add_store("S", "A", initial=0)
    problem = compile_game(game_of(network))
    x, y = np.zeros(len(problem.lower)), np.zeros(len(problem.b))
    x[problem["sales"]], x[problem["injection"]], x[problem["withdrawal"]] = 45, 1e13, 1e13
    y[problem["firm_balance"]] = 10
    assert assess(problem, Point(x, y)).residual > 0.01
