"""What a cyclic store may start with, stores that inject and withdraw at once, and weighted reserves."""

import numpy as np
import pytest
from support import GENERAL_METHODS, assert_close, market

import nccmodel as ncc

YEARS = {"period": ["y1", "y2", "y3"], "markets.M.intercept": [160, 40, 40]}
TREE = YEARS | {"after": [None, "y1", "y1"], "weight": [1, 0.5, 0.5]}


def with_tank(capacity, firm="A"):
    """A price taker whose marginal cost is its output. With w from the tank, P = (intercept - w) / 2."""
    net = market(ncc.LinearPrice(100, 1), 0, conduct=0)
    net.add_plant("well", "A", ncc.Cost(quadratic=0.5))
    net.add_store("tank", firm, capacity=capacity)
    return net


def first_price(net, method="auto"):
    eq = ncc.solve(net, method)
    assert eq.verify().ok
    assert eq.welfare == pytest.approx(eq.consumer_surplus + eq.profit + eq.operator_rent)
    return eq.markets["price"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("firm", ["A", None])
@pytest.mark.parametrize("periods", [YEARS, TREE])
def test_a_cyclic_store_starts_with_no_more_than_is_built_by_then(periods, firm, method):
    net = with_tank(4, firm)
    net.add_expansion("now", ncc.Cost(linear=1), store="tank", capacity=6)
    net.add_expansion("later", ncc.Cost(linear=1), store="tank", period="y1", delay=1)
    eq = ncc.solve(net.with_periods(periods), method)
    assert_close(eq.expansions["quantity"], [6, 0])
    assert first_price(net.with_periods(periods), method) == pytest.approx(75)


@pytest.mark.parametrize("firm", ["A", None])
@pytest.mark.parametrize("periods", [YEARS, TREE])
@pytest.mark.parametrize(("stated", "first"), [(0, 0), (30, 0), (10, 10), (None, 10)])
def test_a_cyclic_store_whose_capacity_grows_by_period(stated, first, periods, firm):
    net = with_tank(stated, firm).with_periods(periods | {"stores.tank.capacity": [first, 30, 30]})
    assert first_price(net) == pytest.approx((160 - first) / 2)


def test_a_store_that_is_only_derated_at_first_may_start_full_and_a_note_says_so():
    eq = ncc.solve(with_tank(30).with_periods(YEARS | {"stores.tank.capacity": [10, None, None]}))
    assert eq.markets["price"].iloc[0] == pytest.approx(65)
    assert any("'tank' in period 'y1' starts with 30," in note for note in eq.notes)


def test_sensitivity_by_the_capacity_that_bounds_the_start():
    eq = ncc.solve(with_tank(10).with_periods(YEARS | {"stores.tank.capacity": [None, 30, 30]}))
    assert_close(ncc.sensitivity(eq, "stores.tank.capacity@y1").markets["price"], [-0.5, 0.25, 0.25])
    assert_close(ncc.sensitivity(eq, "stores.tank.capacity@y3").markets["price"], [0, 0, 0])


def windy(cost, **battery):
    """More wind at noon than is wanted, and too little in the evening. A merchant has a battery."""
    net = market(ncc.LinearPrice(100, 1), 0, conduct=0)
    net.add_plant("wind", "A", ncc.Cost(linear=cost), capacity=200)
    net.add_firm("Merchant", conduct=0)
    net.add_edge("Merchant", "M", minimum=-np.inf)
    net.add_store(
        "battery", "Merchant", capacity=10, injection_capacity=20, withdrawal_capacity=20, **battery
    )
    return net.with_periods({"period": ["noon", "evening"], "plants.wind.availability": [1, 0.2]})


@pytest.mark.slow
@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize(
    ("cost", "battery", "injection"),
    [(0, {"efficiency": 0.8}, 12.5), (5, {"linear_cost": -2, "withdrawal_cost": 2}, 10)],
)
def test_a_store_does_not_inject_and_withdraw_at_once_for_nothing(cost, battery, injection, method):
    eq = ncc.solve(windy(cost, **battery), method)
    assert_close(eq.stores[["injection", "withdrawal"]], [[injection, 0], [0, 10]])
    assert not any("at once" in note for note in eq.notes)


def test_a_note_says_where_it_pays_to_inject_and_withdraw_at_once():
    eq = ncc.solve(windy(-30, efficiency=0.8))
    assert_close(eq.stores.loc["noon", ["injection", "withdrawal"]], [[20, 6]])
    assert any("'battery' in period 'noon' injects and withdraws at once." in note for note in eq.notes)


def notes_on_reserve(bound, **periods):
    net = market(ncc.LinearPrice(100, 1), 0, conduct=0)
    net.add_plant("field", "A")
    net.add_limit("reserve", bound, scope="horizon", plants={"field": 1})
    return [note for note in ncc.solve(net.with_periods(periods)).notes if "'reserve'" in note]


def test_a_note_says_how_much_comes_out_of_a_weighted_reserve():
    """The weighted sum holds the price level at 60, so each period takes its intercept less 60."""
    (note,) = notes_on_reserve(60, period=["y1", "y2"], weight=[1, 0.5])
    assert "add up to 80, against a bound of 60" in note
    tree = TREE | {"markets.M.intercept": [100, 70, 110], "duration": [1, 2, 2]}
    (note,) = notes_on_reserve(100, **tree)
    assert "add up to 140 on the branch to 'y3', against a bound of 100" in note
    assert not notes_on_reserve(60, period=["y1", "y2"])
    assert not notes_on_reserve(500, period=["y1", "y2"], weight=[1, 0.5])
