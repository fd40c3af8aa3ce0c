import numpy as np
import pandas as pd
import pytest
from support import assert_close, assert_same_tables

import nccmodel as ncc

ZONES = {"a1": "A", "a2": "A", "hub": "A", "b1": "B", "b2": "B"}
SEASONS = {
    "period": ["summer", "winter"],
    "markets.a1.intercept": [100, 130],
    "markets.b2.ref_quantity": [60, 90],
    "lines.*.capacity": [None, 4],
    "edges.F.a2.contract": [None, 9],
    "plants.P.linear_cost": [10, 12],
}


def grid(**tables):
    """Two zones that are joined by two lines, one of which runs the other way."""
    usual = {
        "markets": {
            "market": ["a1", "a2", "b1", "b2"],
            "intercept": [100, 100, 120, None],
            "slope": [2, 2, 1, None],
            "ref_price": [None, None, None, 60],
            "ref_quantity": [None, None, None, 60],
            "elasticity": [None, None, None, 1],
            "zone": ["A", "A", "B", "B"],
        },
        "nodes": {"node": ["hub"], "zone": ["A"]},
        "firms": {"firm": ["F", "G"]},
        "plants": {"plant": ["P", "Q"], "firm": ["F", "G"], "node": ["hub", "b2"], "linear_cost": [10, 40]},
        "lines": {
            "line": ["l1", "l2", "l3", "x1", "x2"],
            "from": ["a1", "a2", "b1", "a1", "b2"],
            "to": ["hub", "hub", "b2", "b1", "a2"],
            "capacity": [5, 5, 5, 10, 7],
            "reverse_capacity": [None, None, None, None, 3],
            "reactance": 1,
        },
    }
    return ncc.Network.from_tables(**usual | tables)


def test_a_zonal_market_in_closed_form():
    """Price takers: A exports 10 + 3 at its cost, and each load buys on its own curve."""
    zonal = grid(settings={"arbitrage": True}).with_values("firms", conduct=0).with_zones("zone")
    assert zonal.lines.loc["A-B"].tolist() == ["A", "B", 13, 17]
    result = ncc.solve(zonal)
    assert_close(result.markets["price"], [10, 40])
    assert result.consumers["quantity"].to_dict() == pytest.approx({"a1": 45, "a2": 45, "b1": 80, "b2": 80})
    assert_close(result.plants["quantity"], [103, 147])
    assert_close(result.operator_rent, 13 * 30)


def test_each_way_to_name_the_zones():
    by_zone = {"A": ["a1", "a2", "hub"], "B": ("b1", "b2")}
    for zones in (ZONES, pd.Series(ZONES), by_zone, "Zone"):
        assert_same_tables(grid().with_zones(zones).to_tables(), grid().with_zones("zone").to_tables())


def test_periods_contracts_stores_and_expansions_are_carried_over(tmp_path):
    nodal = grid(
        stores={"store": ["S"], "firm": "G", "node": "b1", "capacity": 5},
        expansions={"expansion": ["in", "over"], "line": ["l1", "x2"], "linear_cost": 9, "capacity": 2},
    )
    nodal = nodal.with_values("edges", ("F", "a1"), contract=3, contract_price=20).with_periods(SEASONS)
    zonal = nodal.with_values("edges", ("F", "a2"), contract_price=60).with_zones("zone")
    by_hand = ncc.Network.from_tables(
        {"market": ["A", "B"]},
        {"firm": ["F", "G"]},
        consumers={
            "consumer": ["a1", "a2", "b1", "b2"],
            "market": ["A", "A", "B", "B"],
            "intercept": [100, 100, 120, 120],
            "slope": [2, 2, 1, 1],
        },
        plants={"plant": ["P", "Q"], "firm": ["F", "G"], "node": ["A", "B"], "linear_cost": [10, 40]},
        lines={"line": ["A-B"], "from": "A", "to": "B"},
        stores={"store": ["S"], "firm": "G", "node": "B", "capacity": 5},
        expansions={"expansion": ["over"], "line": "A-B", "linear_cost": 9, "capacity": 2},
        periods={
            "period": ["summer", "winter"],
            "consumers.a1.intercept": [100, 130],
            "consumers.b2.slope": [1, 2 / 3],
            "lines.A-B.capacity": [13, 7],
            "lines.A-B.reverse_capacity": [17, 8],
            "edges.F.A.contract": [3, 12],
            "edges.F.A.contract_price": [20, 50],
            "plants.P.linear_cost": [10, 12],
        },
    )
    ncc.write_case(zonal, tmp_path / "zonal")
    found, expected = ncc.solve(ncc.read_case(tmp_path / "zonal")), ncc.solve(by_hand)
    for table, column in (("markets", "price"), ("totals", "profit"), ("expansions", "quantity")):
        assert_close(found.tables[table][column], expected.tables[table][column], 1e-6)
    assert any("left out: 'in'" in note for note in ncc.solve(zonal).notes)


def test_a_zone_for_each_bus_changes_nothing_without_loops():
    lines = {
        "line": list("pqrs"),
        "from": ["a1", "a2", "a2", "b1"],
        "to": ["hub", "hub", "b1", "b2"],
        "capacity": 12,
    }
    nodal = grid(lines=lines).with_values("edges", ("F", "a1"), quadratic_cost=0.5).with_merger(["F", "G"])
    result = ncc.solve(nodal.with_zones({"hub": "H"}))
    assert_close(result.markets["price"], ncc.solve(nodal).markets["price"], 1e-6)
    assert any("no zone" in note and "'a1'" in note for note in result.notes)


def test_one_zone_has_no_lines_and_islands_stay_apart():
    whole = grid(settings={"arbitrage": True}).with_zones(dict.fromkeys(ZONES, "all"))
    assert_close(ncc.solve(whole).markets["price"], [(340 / 3 + 50) / 3])
    apart = grid().without(lines=["x1", "x2"]).with_values("firms", conduct=0).with_zones("zone")
    assert_close(ncc.solve(apart).markets["price"], [10, 40])


def test_a_curve_that_is_no_line_stays_the_zones_own():
    markets = {
        "market": ["a1", "a2"],
        "curve": ["formula", None],
        "formula": ["intercept - D^2", None],
        "intercept": 100,
        "slope": [None, 2],
        "price_cap": 90,
    }
    nodal = ncc.Network.from_tables(markets, {"firm": ["F"], "conduct": 0, "linear_cost": 36})
    assert_close(ncc.solve(nodal.with_zones({"Z": ["a1", "a2"]})).markets["quantity"], [8 + 32])


def limited(**terms):
    network = grid()
    network.add_limit("cap", 6, **terms)
    return network


def test_limits_on_whole_zones_and_borders_are_kept():
    sales = ncc.solve(limited(sales={("F", "a1"): 2, ("F", "a2"): 2}).with_zones("zone"))
    assert_close(sales.edges.loc[("F", "A"), "quantity"], 3)
    flow = ncc.solve(limited(lines={"x1": 1, "x2": -1}).with_zones("zone"))
    assert_close(flow.lines["flow"], [6])
    assert_close(ncc.solve(limited(plants={"P": 1}).with_zones("zone")).plants["quantity"].iloc[0], 6)


@pytest.mark.parametrize(
    ("network", "zones", "cause"),
    [
        (grid, {"A": ["a1"], "B": []}, "the zone 'B' names no bus"),
        (grid, {"hubb": "A"}, "'hubb', which is no bus.*did you mean 'hub'"),
        (grid, {"a1": np.nan}, "name no bus"),
        (grid, "zones", "no column 'zones'.*did you mean 'zone'"),
        (grid, ["a1"], "zones is a list"),
        (grid, {"A": ["a1"], "B": ["a1"]}, "in the zones 'A' and 'B'"),
        (grid, {"a1": "a2"}, "'a2' has no zone, but a zone has its name"),
        (
            lambda: grid().with_values("markets", "a1", price_cap=90),
            ZONES,
            "'a1' and 'a2' .* differ in price_cap",
        ),
        (
            lambda: grid().with_values("edges", ("F", "b2"), conduct=0),
            ZONES,
            "'F, b1' and 'F, b2' .* conduct",
        ),
        (lambda: grid().with_values("edges", quadratic_cost=1), ZONES, "quadratic_cost cannot be added up"),
        (lambda: grid().with_values("markets", ["a1", "a2"], slope=0), ZONES, "not falling lines"),
        (lambda: grid().with_values("firms", "F", joint_cost="q['a1']^2"), ZONES, "joint_cost of firm 'F'"),
        (lambda: limited(sales={("F", "a1"): 1}), ZONES, "'cap' weighs the sales of 'F' .* zone 'A'"),
        (lambda: limited(lines={"l1": 1}), ZONES, "'l1', which lies inside a zone"),
        (lambda: limited(lines={"x1": 1, "x2": 1}), ZONES, "border 'A-B' unequally"),
        (
            lambda: grid(lines=None, pipelines={"pipeline": ["p"], "from": "hub", "to": "a1"}),
            ZONES,
            "has pipelines",
        ),
    ],
)
def test_what_has_no_zonal_form_is_refused_by_name(network, zones, cause):
    with pytest.raises(ncc.InputError, match=cause):
        network().with_zones(zones)
