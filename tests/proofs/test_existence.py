"""Games that only a limit or a duty gives an equilibrium, and the causes of those without one."""

import time

import numpy as np
import pytest
import scipy.optimize
from support import assert_close, market

import nccmodel as ncc
from nccmodel import IsoelasticPrice, LinearPrice
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Point
from nccmodel.problem.residual import assess
from nccmodel.proofs.existence import check_existence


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
