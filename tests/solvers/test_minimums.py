"""Edges' minimums and uncoupled periods, which every method takes, against closed forms."""

import numpy as np
import pytest
from random_games import hard_game
from scipy.optimize import brentq
from support import METHODS, assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import Cost, IsoelasticPrice, LinearPrice

LINE = LinearPrice(100, 1)


def edge(network, firm, **columns):
    return network.with_values("edges", (firm, "M"), **columns)


def auction(**buyer):
    """A sells at a cost of 20. B would pay 400, far above what consumers would."""
    return edge(market(LINE, 20, 400), "B", **buyer)


# The game, its sales, and its price.
CLOSED_FORMS = {
    "a duty that binds": (edge(duopoly(), "B", minimum=40), [25, 40], 35),
    "a duty that is slack": (edge(duopoly(), "B", minimum=5), [100 / 3, 70 / 3], 130 / 3),
    "a duty at a price below 0": (edge(duopoly(), "B", minimum=130), [0, 130], -30),
    "a duty equal to the capacity": (edge(duopoly(), "B", minimum=10, capacity=10), [40, 10], 50),
    "a duty that fills the firm": (
        edge(duopoly(), "B", minimum=10).with_values("firms", "B", capacity=10),
        [40, 10],
        50,
    ),
    "a duty on a curved cost": (
        edge(market(LINE, 10, "x^3"), "B", minimum=20),
        [35, 20],
        45,
    ),
    "a curved cost above its duty": (edge(market(LINE, "x^3 + 15*x"), "A", minimum=2), [5], 95),
    "a duty on a curved price": (edge(market(IsoelasticPrice(10, 4, 2), 9), "A", minimum=16), [16], 5),
    "a buyer": (edge(market(LINE, 10, 70), "B", minimum=-np.inf), [50, -10], 60),
    "a buyer at its minimum": (edge(market(LINE, 10, 70), "B", minimum=-4), [47, -4], 57),
    "a buyer whose worth falls": (
        edge(market(LINE, 10, Cost(linear=76, quadratic=0.3)), "B", minimum=-np.inf),
        [50, -10],
        60,
    ),
    "a buyer that outbids consumers": (auction(minimum=-np.inf), [190, -190], 210),
    "a buyer that outbids them up to its minimum": (auction(minimum=-150), [150, -150], 170),
    "a price taker that outbids them": (auction(minimum=-500, conduct=0), [380, -380], 400),
    "a seller at its capacity, outbid": (
        auction(minimum=-np.inf).with_values("firms", "A", capacity=30),
        [30, -30],
        370,
    ),
    "a buyer with nobody to buy from": (edge(market(LINE, 400), "A", minimum=-5, capacity=0), [0], 100),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_form(name, method):
    network, sales, price = CLOSED_FORMS[name]
    if method == "potential" and "curved price" in name:
        method = "auto"
    result = ncc.solve(network, method)
    assert_close([*result.edges["quantity"], *result.markets["price"]], [*sales, price])


@pytest.mark.parametrize("method", ["newton", "binary_search"])
@pytest.mark.parametrize(
    ("name", "rents"),
    [("a seller at its capacity, outbid", [320, 0]), ("a duty that fills the firm", [0, 20])],
)
def test_capacity_rents(name, rents, method):
    assert_close(ncc.solve(CLOSED_FORMS[name][0], method).firms["capacity_rent"], rents)


@pytest.mark.parametrize("method", ["newton", "binary_search"])
def test_periods_that_nothing_couples(method):
    periods = {"period": list("abcd"), "weight": [1e-6, 1, 1e4, 1], "firms.B.linear_cost": [10, 70, 400, 70]}
    network = market(LINE, 10, 0).with_values("edges", ("B", "M"), minimum=-np.inf)
    result = ncc.solve(network.with_periods(periods | {"edges.B.M.minimum": [None, None, None, 20]}), method)
    assert_close(result.edges["quantity"], [30, 30, 50, -10, 195, -195, 35, 20])
    assert_close(result.markets["price"], [40, 60, 205, 45])


@pytest.mark.parametrize("method", ["newton", "path_following"])
def test_a_trader_of_no_capacity_resells_what_it_buys(method):
    # At a fixed price of 20 it buys what it sells as a monopolist.
    network = market(LINE, 0, capacity=0)
    network.add_market("hub", LinearPrice(20, 0))
    network.add_firm("B", Cost(linear=20), conduct=0, capacity=1000)
    network.add_edge("B", "hub")
    network.add_edge("A", "hub", minimum=-np.inf)
    assert_close(ncc.solve(network, method).edges["quantity"]["A"].loc[["M", "hub"]], [40, -40])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_nested_search_and_newton_agree_where_markets_are_separate(seed):
    tables = hard_game("minimums", seed, size=6)
    tables["firms"] = tables["firms"].filter(["firm", "linear_cost", "conduct"])
    tables["edges"]["quadratic_cost"] = 0.1
    network = ncc.Network.from_tables(**tables)
    searched, stepped = (ncc.solve(network, method) for method in ("binary_search", "newton"))
    assert_close(searched.edges["quantity"], stepped.edges["quantity"], 1e-6)
    assert searched.verify()


def test_a_price_that_is_outbid_is_not_called_unique():
    # A sells its 30 at any price from 50, and B buys its 30 at any up to 370.
    network = edge(auction(minimum=-30), "A", capacity=30)
    assert not ncc.diagnose(network).unique
    assert 100 <= ncc.solve(network).markets["price"]["M"] <= 370


@pytest.mark.parametrize("duty", [0.3, 0.1 + 0.2 - 1e-16])
def test_duties_elsewhere_can_leave_a_market_with_an_infinite_price(duty):
    network = ncc.Network()
    network.add_market("M", LINE)
    network.add_market("cut off", IsoelasticPrice(50, 1, 2))
    network.add_firm("A", Cost(linear=10), capacity=0.3)
    network.add_edge("A", "M", minimum=duty)
    network.add_edge("A", "cut off")
    with pytest.raises(ncc.InputError, match="cut off.*minimums elsewhere"):
        ncc.solve(network)
    assert_close(ncc.solve(edge(network, "A", minimum=0.29)).markets["quantity"], [0.29, 0.01])


def test_a_trader_supplies_the_market_that_duties_leave_out():
    network = ncc.Network.from_tables(
        markets=[
            {"market": "M", "intercept": 100, "slope": 1},
            {"market": "X", "curve": "isoelastic", "ref_price": 50, "ref_quantity": 10, "elasticity": 2},
        ],
        firms=[{"firm": "A", "capacity": 30}],
        edges=[{"firm": "A", "market": "M", "minimum": 30}, {"firm": "A", "market": "X", "minimum": 0}],
        plants=[{"plant": "G", "firm": "A", "node": "M", "linear_cost": 10}],
        lines=[{"line": "L", "from": "M", "to": "X", "reactance": 1}],
        settings={"arbitrage": True},
    )
    price = brentq(lambda price: 100 - price + 10 * (50 / price) ** 2 - 30, 50, 100)
    assert_close(ncc.solve(network).markets["price"], [price, price])
