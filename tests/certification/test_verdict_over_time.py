"""The verdict, verify, diagnose and whole units with periods, stores, expansions and minimums."""

import itertools

import numpy as np
import pytest
from games_with_time import game_with_time
from random_games import some
from support import assert_close, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice
from nccmodel.certification.verification import verify
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Point
from nccmodel.problem.residual import assess
from nccmodel.results.equilibrium import accounts_of

# A heavy trunk and branch, and a branch of two periods that weigh 1e10 times less.
TREE = {
    "period": ["trunk", "likely", "rare", "later"],
    "after": [None, "trunk", "trunk", "rare"],
    "weight": [1e4, 1e4, 1e-6, 1e-6],
}


def monopoly(capacity, **plant):
    network = market(LinearPrice(100, 1), 0)
    network.add_plant("P", "A", capacity=capacity, **plant)
    return network


def verify_plan_of(hampered, network):
    """Verify, in `network`, the equilibrium of a game that differs only in its numbers."""
    problem = compile_game(game_of(network))
    solved = ncc.solve(hampered)
    assert solved.verify()
    return verify(problem, assess(problem, accounts_of(solved).assessment.point))


def test_a_store_left_unused_is_caught():
    # Selling 20 and 20 earns 2000. Storing 15 equals the marginal revenues, and earns 2450.
    network = monopoly(20)
    network.add_store("S", "A", injection_capacity=99)
    periods = {"period": ["low", "high"], "duration": 3, "weight": 2, "markets.M.intercept": [40, 100]}
    network = network.with_periods(periods)
    verification = verify_plan_of(network.with_values("stores", injection_capacity=0), network)
    assert verification.feasible and not verification
    assert_close(verification.gains, [6 * 450], 1e-6)


def test_a_store_left_unused_on_a_branch_of_tiny_weight_is_caught():
    network = monopoly(20)
    network.add_store("S", "A", initial=0, injection_capacity=99)
    periods = TREE | {"markets.M.intercept": [100, 100, 40, 100]}
    hampered = network.with_periods(periods | {"stores.S.injection_capacity": [99, 99, 0, 99]})
    verification = verify_plan_of(hampered, network.with_periods(periods))
    assert verification.feasible and not verification
    assert_close(verification.gains, [450e-6], 1e-4)


@pytest.mark.parametrize(
    ("periods", "decided", "weight"), [({"period": ["one", "two"]}, None, 1), (TREE, "rare", 1e-6)]
)
def test_too_little_investment_is_caught(periods, decided, weight):
    # Over two periods, a capacity of 25 earns 3750 - 300, and the best, 45, earns 4950 - 700.
    network = monopoly(10).with_periods(periods)
    network.add_expansion("more", Cost(linear=20), plant="P", period=decided, capacity=99)
    verification = verify_plan_of(network.with_values("expansions", capacity=15), network)
    assert verification.feasible and not verification
    assert_close(verification.gains, [800 * weight], 1e-4)


def test_ramps_bind_the_deviation_too():
    # A ramp of 10 gives 30 and 40, which earn 2700. A ramp of 20 gives 25 and 45, which earn 2850.
    network = monopoly(99, ramp=20).with_periods({"period": ["a", "b"], "markets.M.intercept": [40, 100]})
    slow = accounts_of(ncc.solve(network.with_values("plants", ramp=10)))
    assert_close(slow.assessment.point.x[slow.problem["sales"]], [30, 40])
    assert_close(verify_plan_of(network.with_values("plants", ramp=10), network).gains, [150], 1e-6)


def test_a_joint_cost_is_weighted_in_each_period():
    # With cost q^2 the best is 25, and selling d more loses 2 d^2.
    network = market(LinearPrice(100, 1), ncc.JointCost("q['M']^2"))
    problem = compile_game(game_of(network.with_periods({"period": ["a", "b"], "weight": [1, 5]})))
    point = Point(np.append([26.0, 27.0], np.zeros(4)), np.zeros(4))
    assert_close(verify(problem, assess(problem, point)).gains, [2 + 5 * 8], 1e-6)


def test_a_second_peak_is_found_in_a_period_of_tiny_weight():
    # At cost 0 the peak before the cliff earns 1600 against 1225. At cost -30 it earns 2200 against 2500.
    network = market("85 - D - 15*tanh((D - 20)/0.01)", 0)
    result = ncc.solve(network.with_periods(TREE | {"firms.A.linear_cost": [-30, 0, 0, -30]}))
    assert_close(result.markets["quantity"], [50, 20, 20, 50], 1e-3)
    assert result.verify() and not any("Not proved" in note for note in result.notes)


def test_sales_that_run_away_in_one_period_are_named():
    network = market("10 + 100/(1 + D)", 11)
    with pytest.raises(ncc.NoEquilibriumError, match="in period 'b' run away to infinity"):
        ncc.solve(network.with_periods({"period": ["a", "b"], "firms.A.linear_cost": [11, 10]}))


def buyer(worth):
    """B must sell 100. The price is nearly flat where little is consumed, so buying all is a second peak."""
    network = market(ncc.PolynomialPrice(100, cubic=1e-4), worth, 0)
    network = network.with_values("edges", ("A", "M"), minimum=-np.inf)
    return network.with_values("edges", ("B", "M"), minimum=100, capacity=100)


def test_a_buyer_that_would_rather_buy_everything_is_not_certified():
    # Buying all 100 gains 2000, and the peak at which something is still consumed 1665.6.
    with pytest.raises(ncc.NoEquilibriumError, match=r"firm 'A' gains 334\.3"):
        ncc.solve(buyer(120), "path_following")


@pytest.mark.parametrize("worth", [60, 101, 110])
def test_a_buyer_on_a_concave_curve_takes_its_best_peak(worth):
    network = buyer(worth)
    bought = np.linspace(0, 100, 1_000_001)
    gain = (worth - 100 + 1e-4 * (100 - bought) ** 3) * bought
    assert not ncc.diagnose(network).concave_profits
    result = ncc.solve(network)
    assert result.firms["quantity"]["A"] == pytest.approx(-bought[gain.argmax()], abs=1e-3)
    assert result.verify()


def test_a_minimum_rules_out_the_peak_below_it():
    network = market("85 - D - 15*tanh((D - 20)/0.01)", 0).with_values("edges", minimum=21)
    result = ncc.solve(network)
    assert_close(result.markets["quantity"], [35])
    assert result.verify()


def test_an_expanded_cost_is_examined_as_far_as_it_may_be_built():
    network = monopoly(10, cost="x^2 - x^3/60")
    assert ncc.diagnose(network).concave_profits
    network.add_expansion("more", Cost(linear=1), plant="P", capacity=15)
    with pytest.raises(ncc.InputError, match="concave at x = 20;"):
        ncc.diagnose(network)


def test_diagnose_names_the_period():
    network = market(LinearPrice(100, 1), 10, 10).with_periods({"period": ["a", "b"]})
    assert ncc.diagnose(network).unique
    takers = ncc.diagnose(network.with_periods({"period": ["a", "b"], "firms.*.conduct": [1, 0]}))
    assert not takers.unique and "market 'M' in period 'b'" in takers.text


@pytest.mark.parametrize(
    ("price", "curve"),
    [(LinearPrice(20, 1), lambda d: 20 - d), ("40*exp(-D/6)", lambda d: 40 * np.exp(-d / 6))],
)
def test_whole_units_with_periods_and_minimums(price, curve):
    minimums, costs = [0, 3.5, 9], (2, 8)
    network = market(price, *costs, capacity=15)
    result = ncc.solve(
        network.with_periods({"period": [1, 2, 3], "edges.B.M.minimum": minimums}), integer=True
    )
    for sales, minimum in zip(result.firms["quantity"].to_numpy().reshape(3, 2).tolist(), minimums):
        choices = [np.arange(16), np.arange(np.ceil(minimum), 16)]

        def content(pair, choices=choices):
            return all(
                (curve(own + rival) - cost) * own >= ((curve(all_ + rival) - cost) * all_).max() - 1e-9
                for own, rival, cost, all_ in zip(pair, pair[::-1], costs, choices)
            )

        assert tuple(sales) == max(filter(content, itertools.product(*choices)), key=lambda q: (sum(q), q))
    assert result.verify()


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"minimum": -1}, "whole units are only sold"),
        ({"minimum": 2.2, "capacity": 2.8}, "no whole quantity"),
    ],
)
def test_whole_units_refuse_minimums_that_they_cannot_take(columns, words):
    network = market(LinearPrice(20, 1), 2).with_values("edges", **columns)
    assert words in ncc.diagnose(network).text
    with pytest.raises(ncc.MethodError, match=words):
        ncc.solve(network, integer=True)


@pytest.mark.slow
def test_multipliers_that_cancel_cannot_hide_a_gap():
    """Ipopt ends this game with two multipliers near 1e17, whose rounding swallows an error of 1%."""
    tables, draw = game_with_time("arbitrage", 31, extreme_weights=False), np.random.default_rng(31)
    for table, sizes, share in (("firms", [0.0, 5, 10, 20], 0.4), ("edges", [0.0, 5, 10], 0.3)):
        tables[table]["capacity"] = some(draw, draw.choice(sizes, len(tables[table])), share)
    network = ncc.Network.from_tables(**tables)
    right = ncc.solve(network, "path_following")
    assert right.verify()
    assert_close(ncc.solve(network, "potential").markets["price"], right.markets["price"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("plants", 0), ("limits", 7), ("lines", 9), ("arbitrage", 37)])
def test_verify_copes_with_plans_that_have_no_interior(kind, seed):
    network = ncc.Network.from_tables(**game_with_time(kind, seed, extreme_weights=seed > 5))
    assert ncc.solve(network, "path_following").verify()
