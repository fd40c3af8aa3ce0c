"""Stores, and firms that buy, against closed forms."""

import numpy as np
from games import DAY, assert_accounts_close, general, producer, with_store
from support import assert_close, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


@general
def test_a_monopolist_stores_until_marginal_revenues_meet(method):
    # Output is 30 in both periods, and 60 - 2 (30 - s) = 140 - 2 (30 + s) at s = 20.
    result = ncc.solve(with_store(producer(30, 0)).with_periods(DAY), method)
    assert_close(result.markets["price"], [50, 90])
    assert_close(
        result.stores[["injection", "withdrawal", "level", "value"]], [[20, 0, 20, 40], [0, 20, 0, 40]]
    )


@general
def test_an_open_store_earns_the_gap_in_marginal_revenue(method):
    network = with_store(producer(30, 0), None, capacity=10, cost=Cost(linear=1)).with_periods(
        DAY | {"duration": 2}
    )
    result = ncc.solve(network, method)
    assert_close(result.markets["quantity"], [25, 35])
    assert_close(result.operator_rent, 10 * (70 - 10 - 1))
    assert_close(result.firms["network_charges"].sum(), 10 * (70 - 10))
    assert_accounts_close(result)


@general
def test_a_reservoir_spills_what_would_spoil_the_price(method):
    network = with_store(market(LinearPrice(100, 1), 0), capacity=10, inflow=90, initial=0).with_periods(DAY)
    result = ncc.solve(network.with_values("stores", injection_capacity=0), method)
    assert_close(result.markets["price"], [30, 70])
    assert_close(result.stores["spill"].sum() + result.stores["level"].iloc[-1], 180 - 100)


@general
def test_a_stock_decays(method):
    network = with_store(market(LinearPrice(100, 1), 0), initial=40, decay=0.5, withdrawal_cost=3)
    result = ncc.solve(network.with_periods({"period": ["only"], "duration": [2]}), method)
    assert_close(result.markets["quantity"], [40 / 4 / 2])
    assert_close(result.stores["value"], [100 - 2 * 5 - 3])
    assert_close(result.profit, 10 * (95 - 3))


@general
def test_a_cyclic_store_ends_every_branch_where_it_began(method):
    tree = {"period": ["now", "cold", "mild"], "after": [None, "now", "now"], "weight": [1, 0.25, 0.75]}
    network = with_store(producer(30, 0)).with_periods(tree | {"markets.M.intercept": [60, 200, 120]})
    assert_close(ncc.solve(network, method).markets["quantity"], [10, 50, 50])  # the mean intercept is 140


@general
def test_a_merchant_buys_with_its_markup_in_reverse(method):
    network = market(LinearPrice(100, 1), 0, 0).with_values("firms", "A", capacity=30, conduct=0)
    network = with_store(network, "B", initial=0).with_values("edges", ("B", "M"), minimum=-np.inf)
    result = ncc.solve(network.with_periods(DAY), method)
    assert_close(result.edges["quantity"], [30, -20, 30, 20])  # half of the 40 that would level the prices
    assert_close(result.markets["hhi"], [10_000, 5200])


@general
def test_firms_cannot_buy_more_than_is_sold(method):
    network = market(LinearPrice(100, 1), 0, 0, conduct=0).with_values("firms", "A", capacity=5)
    network = with_store(network, "B", initial=0).with_values("edges", ("B", "M"), minimum=-np.inf)
    result = ncc.solve(network.with_periods(DAY), method)
    assert_close(result.markets[["quantity", "price"]], [[0, 130], [10, 130]])
    assert any("buy all that is sold" in note for note in result.notes)
