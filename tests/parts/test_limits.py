"""Shared limits and their shadow prices."""

import pytest
from games import DAY, general, limited, potential, producer, two_nodes
from support import GENERAL_METHODS, assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


@general
def test_a_limit_over_the_horizon_has_one_price(method):
    network = producer()
    network.add_limit("carbon", 0.5 * (2 * 10 + 3 * 50), plants={"G": 0.5}, scope="horizon")
    result = ncc.solve(network.with_periods(DAY | {"duration": [2, 1], "weight": [1, 3]}), method)
    assert_close(result.plants["quantity"], [10, 50])
    assert_close(result.horizon_limits.loc["carbon"], [40, 85, 0])
    assert result.limits.empty


@general
@pytest.mark.parametrize("bound", [None, 50, 70])
def test_a_limits_minimum_has_a_negative_price(method, bound):
    network = producer()
    network.add_limit("duty", bound, sales={("A", "M"): 1}, minimum=50)
    assert_close(ncc.solve(network, method).limits.loc["duty"], [-20, 50, 0])


@general
@pytest.mark.parametrize("link", ["pipeline", "line"])
def test_a_limit_on_a_flow_is_charged_as_congestion_is(method, link):
    network = two_nodes(link)
    network.add_limit("gate", 40, **{f"{link}s": {"link": 2}})
    result = ncc.solve(network, method)
    assert_close([result.limits["shadow_price"]["gate"], result.operator_rent], [25, 1000])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "table", "row", "bound", "price"),
    [
        (limited(), "limits", "cap", "bound", "shadow_price"),
        (limited(), "plants", "old", "capacity", "capacity_rent"),
        (limited().with_values("firms", "A", capacity=12), "firms", "A", "capacity", "capacity_rent"),
        (duopoly().with_values("firms", "A", capacity=0), "firms", "A", "capacity", "capacity_rent"),
        (
            duopoly().with_values("edges", ("A", "M"), capacity=9),
            "edges",
            ("A", "M"),
            "capacity",
            "capacity_rent",
        ),
        (limited().with_values("limits", bound=0), "limits", "cap", "bound", "shadow_price"),
        (ncc.example("three-bus"), "lines", "L12", "capacity", "congestion_price"),
        (
            ncc.example("three-bus").with_values("lines", "L12", **{"from": "N2", "to": "N1"}),
            "lines",
            "L12",
            "capacity",
            "congestion_price",
        ),
        (
            two_nodes("pipeline", cost=Cost(quadratic=0.3), capacity=9),
            "pipelines",
            "link",
            "capacity",
            "congestion_price",
        ),
    ],
)
def test_each_shadow_price_is_the_worth_of_a_small_change_in_its_bound(network, table, row, bound, price):
    worth = (
        potential(network.with_values(table, row, **{bound: lambda old: old + 1e-4})) - potential(network)
    ) / 1e-4
    assert worth > 0.5
    for method in GENERAL_METHODS:
        assert getattr(ncc.solve(network, method), table)[price][row] == pytest.approx(worth, rel=1e-4)


def test_limits_that_cannot_all_hold_are_named():
    network = market(LinearPrice(100, 1), 10, 20)
    network.add_limit("at most 5", 5, sales={("A", "M"): 1, ("B", "M"): 1})
    network.add_limit("harmless", -1, sales={("B", "M"): -1})
    network.add_limit("at least 6", -6, sales={("A", "M"): -1})
    with pytest.raises(ncc.InputError, match="'at most 5', 'at least 6' cannot all hold") as caught:
        ncc.solve(network)
    assert "harmless" not in str(caught.value)
    assert_close(ncc.solve(network.with_values("limits", "at most 5", bound=7)).firms["quantity"], [6, 1])
