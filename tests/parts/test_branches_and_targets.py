"""Probability, discount and repeats; limits on branches; and terms of stores and expansions."""

import numpy as np
import pandas as pd
import pytest
from reference_cases import CASES
from support import GENERAL_METHODS, assert_close, duopoly, market

import nccmodel as ncc

TREE = {
    "period": ["now", "high", "low"],
    "after": [None, "now", "now"],
    "markets.M.intercept": [100, 140, 90],
}
PARTS = {"probability": [1, 0.25, 0.75], "discount": [1, 0.8, 0.8], "repeats": [2, 3, 3]}


def reserve():
    return CASES["time-reserve-200"].network()


def test_the_parts_act_as_their_product_but_quantities_are_not_discounted():
    parts = ncc.solve(duopoly().with_periods(TREE | PARTS))
    whole = ncc.solve(duopoly().with_periods(TREE | {"weight": [2, 0.6, 1.8]}))
    assert_close([parts.welfare, *parts.totals["profit"]], [whole.welfare, *whole.totals["profit"]])
    consumed = np.array([2, 0.75, 2.25]) * (2 * np.array([100, 140, 90]) - 30) / 3
    assert_close(parts.totals["quantity"].sum(), consumed.sum())
    assert_close(parts.by("market")["quantity"].sum(), consumed.sum())
    assert f"Consumption is {consumed.sum():.1f}" in str(parts)
    assert_close(ncc.compare({"a": parts, "b": parts}).summary["quantity"], [consumed.sum()] * 2)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"probability": [1, 0.5, 0.4]}, r"now.*is 1, but .* children \('high', 'low'\) add up to 0.9"),
        ({"discount": [1, 0.9, 0.9]}, "add up to 2"),
        (PARTS | {"weight": [1, None, None]}, "weight.* product of probability, discount and repeats"),
        ({"probability": [100, 50, 50]}, "100 is too large; give a share"),
        (PARTS | {"repeats": [1, 0, 1]}, "0 is not above 0"),
    ],
)
def test_parts_that_do_not_fit(columns, cause):
    with pytest.raises(ncc.InputError, match=cause):
        duopoly().with_periods(TREE | columns)


def test_periods_without_after_are_alternatives_unless_their_order_matters():
    weather = {"period": ["wet", "dry"], "probability": [0.3, 0.7]}
    assert_close(ncc.solve(duopoly().with_periods(weather)).profit, ncc.solve(duopoly()).profit)
    with pytest.raises(ncc.InputError, match="follow each other in row order"):
        reserve().with_periods(weather)


def test_each_branch_has_its_own_shadow_price():
    result = ncc.solve(reserve())
    assert result.branch_limits.index.tolist() == [("reserve", "high"), ("reserve", "low")]
    assert_close(result.branch_limits["shadow_price"], [0.4 * 800 / 9, 0.4 * 350 / 9])
    assert_close(result.branch_limits["used"], [200, 200])
    assert result.verify().gains.max() < 1e-4


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_reserve_is_a_store_that_cannot_be_refilled(method):
    random = np.random.default_rng(3)
    parent = [None, 0, 0, 1, 1, 2, 5, None]
    periods = {
        "period": [f"t{k}" for k in range(8)],
        "after": [None if k is None else f"t{k}" for k in parent],
        "probability": [1, 0.999, 0.001, 0.5, 0.499, 0.001, 0.001, 1],
        "discount": random.uniform(0.5, 1, 8),
        "duration": random.uniform(1, 3, 8),
        "markets.M.intercept": random.uniform(60, 140, 8),
    }
    limited, stored = (market(ncc.LinearPrice(100, 1), 0, 20) for _ in range(2))
    limited.add_limit("field", 120, sales={("A", "M"): 1}, scope="branch")
    stored.add_store("field", "A", initial=120, injection_capacity=0)
    found, expected = (ncc.solve(each.with_periods(periods), method) for each in (limited, stored))
    assert_close(found.markets["price"], expected.markets["price"], 1e-6)
    assert (found.branch_limits["shadow_price"] > 0).sum() == 3


def test_a_horizon_limit_on_a_tree_recommends_the_branch():
    notes = ncc.solve(reserve().with_values("limits", scope="horizon")).notes
    assert any("on the branch to 'high'" in note and "scope to branch" in note for note in notes)


def test_a_branch_limit_without_periods_and_one_that_cannot_hold():
    assert_close(
        ncc.solve(reserve().with_periods(None).with_values("markets", intercept=300)).markets["price"], [100]
    )
    with pytest.raises(ncc.InputError, match="the limit 'reserve' cannot hold"):
        ncc.solve(reserve().with_values("limits", bound=-1))


def investor(scope, period=None, **sides):
    """A price taker at a price of 100 - q, who would build nothing at this cost."""
    network = market(ncc.LinearPrice(100, 1), 0, conduct=0)
    network.add_plant("P", "A", capacity=0)
    network.add_expansion("new", ncc.Cost(linear=900), plant="P", period=period)
    network.add_limit("target", expansions={"new": 2}, scope=scope, **sides)
    return network


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("scope", ["horizon", "branch", "period"])
def test_what_is_built_counts_once(scope, method):
    result = ncc.solve(investor(scope, minimum=60).with_periods(TREE | PARTS), method)
    assert_close(result.expansions["quantity"], [30])
    if scope == "horizon":
        earned = 2 * 70 + 0.6 * 110 + 1.8 * 60
        assert_close(result.horizon_limits["shadow_price"], [(earned - 900) / 2])


@pytest.mark.parametrize(("scope", "used"), [("branch", [60, 0]), ("period", [0, 60, 0])])
def test_what_is_built_counts_only_on_its_branch(scope, used):
    network = investor(scope, "high", bound=60)
    result = ncc.solve(network.with_periods(TREE | PARTS).with_values("expansions", linear_cost=1))
    assert_close((result.limits if scope == "period" else result.branch_limits)["used"], used)


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("owner", ["A", None])
def test_a_cap_on_cycling(owner, method):
    network = market(ncc.LinearPrice(100, 1), 0, conduct=0)
    network.add_plant("P", "A", capacity=30)
    network.add_store("S", owner, capacity=1000)
    network.add_limit("cycles", 12, stores={"S": 1}, scope="horizon")
    days = {"period": ["night", "day"], "duration": [2, 2], "markets.M.intercept": [60, 100]}
    result = ncc.solve(network.with_periods(days), method)
    assert_close(result.markets["price"], [36, 64])
    assert_close(result.horizon_limits["shadow_price"], [28])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("periods", "high", "discount", 0.8),
        ("periods", "now", "repeats", 2),
        ("periods", "low", "probability", 0.5),
        ("limits", "reserve", "bound", 200),
    ],
)
def test_sensitivities_match_differences(table, row, column, value):
    found = ncc.sensitivity(ncc.solve(reserve()), f"{table}.{row}.{column}")
    up, down = (ncc.solve(reserve().with_values(table, row, **{column: value + h})) for h in (1e-4, -1e-4))
    for name, measure in (("markets", "price"), ("branch_limits", "shadow_price"), ("totals", "profit")):
        difference = (up.tables[name][measure] - down.tables[name][measure]) / 2e-4
        assert_close(getattr(found, name)[measure], difference, 1e-4)


@pytest.mark.parametrize("build", [ncc.potential_model, ncc.complementarity_model])
def test_a_models_bound_is_one_param_for_all_branches(build):
    model = build(reserve())
    assert set(model.branch_limit) == {("reserve", "high"), ("reserve", "low")}
    assert pd.Series(model.branch_limit_bound.extract_values()).to_dict() == {"reserve": 200}
