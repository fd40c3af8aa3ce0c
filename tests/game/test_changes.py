"""A network's data is read once, and no change to it is dropped."""

import functools

import numpy as np
import pandas as pd
import pytest
from games import producer, rich_network, with_store
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel import LinearPrice

UNIT_COST = 10


def price(network):
    return ncc.solve(network).markets["price"]


@pytest.mark.slow
def test_a_joint_cost_keeps_the_values_that_it_was_given_with(monkeypatch):
    cell, table, keyword = 10, {"M": 10}, [10]

    def helper(sales):
        return UNIT_COST * sales

    functions = [
        lambda q: cell * q["M"],
        lambda q: sum(table[name] * sales for name, sales in q.items()),
        lambda q: helper(q["M"]),
        lambda q, cost=keyword: cost[0] * q["M"],
        functools.partial(lambda cost, q: cost[0] * q["M"], keyword),
    ]
    networks = [market(LinearPrice(100, 1), ncc.JointCost(function)) for function in functions]
    networks.append(ncc.Network.from_tables(duopoly().markets, {"firm": ["A"], "joint_cost": functions[:1]}))
    cell = table["M"] = keyword[0] = 40
    monkeypatch.setitem(globals(), "UNIT_COST", 40)
    for network in networks:
        result = ncc.solve(network)
        assert_close(result.markets["price"], [55])
        assert_close(ncc.sensitivity(result, "markets.M.intercept").markets["price"], [0.5])
        assert_close(ncc.compare(result).summary["deadweight_loss"]["cournot"], 1012.5)
        network.add_firm("idle")
        assert_close(price(network), [55])


def test_a_joint_cost_covers_edges_and_data_that_are_added_later():
    tariffs = {}
    network = market(LinearPrice(100, 1), ncc.JointCost(lambda q: sum(tariffs[name] * q[name] for name in q)))
    tariffs["M"] = 10
    assert_close(price(network), [55])
    network.add_market("N", LinearPrice(100, 1))
    network.add_edge("A", "N")
    tariffs["N"] = 20
    assert_close(price(network), [55, 60])


THROUGH_POINT = LinearPrice(ref_price=50, ref_quantity=100, elasticity=1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("curve", "changes", "expected"),
    [
        (THROUGH_POINT, {"ref_price": 80, "slope": 1}, 80),
        (THROUGH_POINT, {"elasticity": 2, "slope": lambda old: 2 * old}, 37.5),
        (THROUGH_POINT, {"curve": "polynomial", "slope": 0, "quadratic": 1 / 3}, 200 / 3),
        ("100 - D", {"formula": "60 - D", "slope": 2}, 30),
        (LinearPrice(9, 1), {"intercept": None, "slope": None, "curve": "formula", "formula": "60 - D"}, 30),
    ],
)
def test_changes_to_a_curve_all_count_in_any_order(curve, changes, expected, order):
    assert_close(
        price(market(curve, 0).with_values("markets", **dict(list(changes.items())[::order]))), [expected]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda n: n.with_values("markets", ref_price=80, intercept=9, slope=1), "80 would be ignored"),
        (lambda n: n.with_values("firms", ["A", "A"], capacity=[1, 2]), "given twice, as 1 and 2"),
        (lambda n: n.with_values("plants", capacity=1), "has no plants"),
        (lambda n: n.with_values("settings", "arbitrage", name="x"), "settings take no rows"),
        (lambda n: n.with_values("firms", capacity=pd.DataFrame({"A": [1]})), "with_periods first"),
    ],
)
def test_a_change_that_would_be_lost_is_refused(change, message):
    with pytest.raises(ncc.InputError, match=message):
        change(market(THROUGH_POINT, 0))


def test_a_firms_conduct_that_its_edges_override_is_pointed_out():
    with pytest.warns(UserWarning, match="conduct of firm 'A' has no effect"):
        duopoly().with_values("edges", conduct=1).with_values("firms", "A", conduct=0)
    with pytest.warns(UserWarning, match="no effect"):
        result = ncc.sweep(duopoly().with_values("edges", conduct=1), {"firms.B.conduct": [0]})
    assert "conduct of firm 'B' has no effect" in result.notes[0]


def seasons():
    return ncc.Network.from_tables(
        {"market": ["M", "N"], "slope": 1},
        {"firm": ["A"]},
        periods={
            "period": ["summer", "winter"],
            "markets.N.intercept": [None, 30],
            "markets.*.intercept": [10, 20],
        },
    )


@pytest.mark.parametrize(
    ("rows", "value", "intercepts"),
    [
        ([], 1, [10, 10, 20, 30]),
        (None, 50, [50] * 4),
        ("M", 50, [50, 10, 50, 30]),
        ("N", lambda old: 2 * old, [10, 20, 20, 60]),
        ("M", {"winter": 4}, [10, 10, 4, 30]),
        (["M", "N"], pd.Series({"winter": 4, "summer": 6}), [6, 6, 4, 4]),
        (None, pd.DataFrame({"N": [np.nan, 8], "M": [4, 6]}, ["winter", "summer"]), [6, 8, 4, 30]),
    ],
)
def test_a_change_reaches_every_period_that_it_names(rows, value, intercepts):
    changed = seasons().with_values("markets", rows, intercept=value)
    assert_close(2 * price(changed), intercepts)
    assert_close(2 * price(ncc.Network.from_tables(**changed.to_tables())), intercepts)


def test_removals_take_their_periods_cells_and_dependents_along():
    assert_close(2 * price(seasons().without(markets="N")), [10, 20])
    assert_close(2 * price(seasons().without(periods="summer")), [20, 30])
    network = with_store(producer(10))
    network.add_expansion("more", ncc.Cost(linear=1), plant="G", period="b")
    network = network.with_periods({"period": list("abc"), "after": [None, "a", "b"], "plants.G.ramp": 1})
    assert network.without(plants="G").expansions.empty
    assert list(network.without(periods="b").periods.index) == ["a"]
    assert network.without(plants="G", stores="S").edges.empty


def test_a_network_shows_copies_of_its_tables():
    network = duopoly()
    assert network.firms["linear_cost"].to_dict() == {"A": 10, "B": 20}
    assert list(network.edges.index) == [("A", "M"), ("B", "M")]
    firms = network.firms
    firms.loc["A", "linear_cost"] = 99
    assert_close(price(network), [130 / 3])
    assert network.stores.empty
    with pytest.raises(AttributeError, match="did you mean 'markets'"):
        network.market  # noqa: B018


@pytest.mark.slow
def test_variants():
    assert_close(
        ncc.solve(duopoly().with_values("firms", "B", linear_cost=None)).firms["quantity"], [80 / 3, 110 / 3]
    )
    assert_close(ncc.solve(duopoly().without(firms="B")).firms["quantity"], [45])
    assert_close(ncc.solve(duopoly().with_values("firms", linear_cost={"B": 10})).firms["quantity"], [30, 30])
    through_point = market(LinearPrice(ref_price=50, ref_quantity=50, elasticity=1), 10)
    assert_close(
        ncc.solve(through_point.with_values("markets", intercept=lambda old: old + 10)).firms["quantity"],
        [50],
    )
    grid = ncc.example("three-bus")
    assert ncc.solve(grid.without(plants="GB")).firms["quantity"]["B"] == 0
    assert list(ncc.solve(grid.without(markets="N3")).lines.index) == ["L12", "L13", "L23"]
    assert list(ncc.solve(grid.without(lines="L12")).lines.index) == ["L13", "L23"]
    assert list(ncc.solve(rich_network().without(markets="north")).limits.index) == []
