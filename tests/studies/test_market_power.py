"""The HHI as authorities vary it, and the residual supply index, against figures worked out by hand."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from support import assert_close, market

import nccmodel as ncc
from nccmodel import LinearPrice
from nccmodel.studies.comparison import side_by_side
from nccmodel.studies.comparison.residual_supply import residual_supply

NATIVE = {"method": "path_following"}


def with_fringe():
    """F sells its 10. A, B and C then sell 20 each at a price of 30, and as two firms 80 / 3 each."""
    return market(LinearPrice(100, 1), 10, 10, 10, 0).with_values("firms", "D", conduct=0, capacity=10)


@pytest.mark.slow
def test_the_hhi_of_a_merger_in_points_pro_forma_and_without_price_takers():
    comparison = ncc.compare(with_fringe(), with_fringe().with_merger(["A", "B"]), **NATIVE)
    before, after = np.array([2, 2, 2, 1]) / 7, np.array([8, 8, 3]) / 19
    found = comparison.markets.loc["M"]
    assert_close(found["hhi_change"], [0, 1e4 * (after @ after - before @ before)])
    assert_close(found["hhi_without_price_takers"], [1e4 * 12 / 49, 1e4 * 128 / 361])
    assert_close(found["hhi_pro_forma_change"]["variant"], 1e4 * 2 * 4 / 49)
    assert_close(comparison.summary["hhi_without_price_takers"], found["hhi_without_price_takers"])
    assert "The HHI rises by 1,142 points, from 2,653 to 3,795." in repr(comparison)
    assert "+1,633" in repr(comparison) and "HHI without price takers" in repr(comparison)


def test_with_periods_each_hhi_is_a_mean_by_consumption():
    periods = {"period": ["a", "b"], "duration": [1, 3], "markets.M.intercept": [100, 60]}
    network = with_fringe().with_periods(periods)  # in b, all four firms sell 10
    found = ncc.compare(network, network.with_merger(["A", "B"]), **NATIVE).markets.loc["M"]
    weights = np.array([70, 3 * 40]) / 190
    assert_close(found["hhi_without_price_takers"]["base"], 1e4 * weights @ [12 / 49, 3 / 16])
    assert_close(found["hhi_pro_forma_change"]["variant"], 1e4 * weights @ [8 / 49, 2 / 16])


def with_plants():
    """Each firm sells 20: A from plants of 15 and 5, the others from one."""
    network = market(LinearPrice(90, 1), 0, 0, 0)
    network.add_plant("old", "A", ncc.Cost(linear=5), capacity=15)
    for plant, firm in [("new", "A"), ("b", "B"), ("c", "C")]:
        network.add_plant(plant, firm, ncc.Cost(linear=10))
    return network


def pro_forma(base, variant):
    return ncc.compare(base, variant, **NATIVE).markets["hhi_pro_forma_change"]["variant"].item()


@pytest.mark.parametrize(
    ("merging", "plants", "buyer", "sales"),
    [
        ("", "new", "Z", [15, 5, 20, 20]),
        ("", "old", "C", [5, 20, 35]),
        ("", "b", "C", [20, 40]),
        ("AB", "new", "Z", [35, 5, 20]),
        ("AB", "b", "Z", [20, 20, 20]),
        ("AB", ["new", "b"], "C", [15, 45]),
    ],
)
def test_the_pro_forma_hhi_follows_plants_that_are_sold(merging, plants, buyer, sales):
    merged = with_plants().with_merger(list(merging)) if merging else with_plants()
    expected = 1e4 * (np.dot(sales, sales) / 60**2 - 1 / 3)
    assert pro_forma(with_plants(), merged.with_divestiture(plants, buyer)) == pytest.approx(
        expected, abs=1e-3
    )


def test_a_plant_that_is_sold_counts_by_its_output_in_each_period():
    network = with_plants().with_periods({"period": ["day", "night"], "markets.M.intercept": [90, 20]})
    by_day = -2 * 15 * 5 / 60**2  # at night A sells 6.25, all from the old plant, and the others 1.25 each
    assert pro_forma(network, network.with_divestiture("new", "Z")) == pytest.approx(
        1e4 * by_day * 60 / 68.75
    )
    assert np.isnan(pro_forma(network, network.without(plants="new")))


def test_results_from_files_say_that_the_pro_forma_hhi_omits_sales(tmp_path):
    remedy = with_plants().with_merger(["A", "B"]).with_divestiture("new", "Z")
    ncc.write_results(ncc.solve(remedy, **NATIVE), tmp_path / "remedy.json")
    assert "counts mergers only" in repr(
        ncc.compare(with_plants(), ncc.read_results(tmp_path / "remedy.json"))
    )


@pytest.mark.slow
def test_price_takers_stay_out_of_the_cartel_on_request(run):
    ncc.write_case(with_fringe(), "case")
    printed = json.loads(run("compare case --keep-price-takers --json --method path_following").out)
    assert_close([row["price"] for row in printed["summary"]], [30, 10, 50])
    assert {row["firm"] for row in printed["results"]["cartel"]["firms"]} == {"cartel", "D"}
    assert "leave the option out" in run("compare case --merge A,B --keep-price-takers", 2).err
    takers = market(LinearPrice(100, 1), 10, 20, conduct=0)
    assert "every firm is a price taker" in ncc.compare(takers, keep_price_takers=True).notes[0]


def indexes(network):
    result = ncc.solve(network, **NATIVE)
    return result, residual_supply(result)["rsi"]


def test_in_one_market_the_index_is_rivals_capacity_over_consumption():
    network = market(LinearPrice(100, 1), 10, 10, 10).with_values(
        "firms", capacity={"A": 90, "B": 30, "C": 25}
    )
    comparison = ncc.compare(network, network.with_merger(["B", "C"]), **NATIVE)
    found = comparison.residual_supply
    assert_close(found.loc["base", "rsi"], np.array([55, 115, 120]) / 67.5)
    assert_close(found.loc["variant", "rsi"], np.array([55, 90]) / 60)
    assert found["pivotal"].tolist() == [True, False, False, True, False]
    assert "base: A is pivotal." in repr(comparison)


def test_rivals_without_limits_leave_nobody_pivotal_and_nothing_to_print():
    comparison = ncc.compare(market(LinearPrice(100, 1), 10, 20), **NATIVE)
    assert comparison.residual_supply["rsi"].tolist() == [np.inf] * 4 + [0]
    assert "pivotal" not in repr(comparison)


def two_towns(links, arbitrage=False, **tables):
    """A has 100 in the west and B 30 in the east, and 20 can go east."""
    link = {links[:-1]: ["L"], "from": "west", "to": "east", "capacity": 20}
    return ncc.Network.from_tables(
        {"market": ["west", "east"], "intercept": [40, 100], "slope": 1},
        {"firm": ["A", "B"]},
        plants={"plant": ["a", "b"], "firm": ["A", "B"], "node": ["west", "east"], "capacity": [100, 30]},
        settings={"arbitrage": arbitrage},
        **{links: link},
        **tables,
    )


@pytest.mark.parametrize("arbitrage", [False, True])
def test_behind_a_full_line_the_index_is_local_and_elsewhere_supply_is_shared(arbitrage):
    result, rsi = indexes(two_towns("lines", arbitrage))
    west, east = result.markets["quantity"]
    assert_close(rsi["B"], [80 / west, 20 / east])
    assert_close(rsi["A"], [30 / (west + east)] * 2)


def test_gas_does_not_flow_against_a_pipeline_and_losses_count():
    result, rsi = indexes(two_towns("pipelines").with_values("pipelines", loss=0.1))
    west, east = result.markets["quantity"]
    assert_close(rsi, [0, 30 / east, 80 / west, 18 / east])


def test_a_limit_holds_rivals_back():
    limit = {"limits": {"limit": ["cap"], "bound": 15}, "limit_terms": {"limit": ["cap"], "line": "L"}}
    result, rsi = indexes(two_towns("lines", **limit))
    assert_close(rsi["B", "east"], 15 / result.markets["quantity"]["east"])


def test_loop_flow_limits_what_reaches_a_market():
    """A third of what B sends from 3 to 2 goes round by the line from 1 to 2, which holds 10."""
    network = ncc.Network.from_tables(
        {"market": ["2"], "intercept": 100, "slope": 1},
        {"firm": ["A", "B"]},
        nodes={"node": ["1", "3"]},
        plants={"plant": ["a", "b"], "firm": ["A", "B"], "node": ["2", "3"], "capacity": 500},
        lines={
            "line": list("xyz"),
            "from": list("113"),
            "to": list("232"),
            "capacity": [10, 999, 999],
            "reactance": 1,
        },
    )
    result, rsi = indexes(network)
    assert_close(rsi, np.array([30, 500]) / result.markets["quantity"]["2"])


def test_availability_stocks_and_what_is_built_count_but_ramps_and_minimums_do_not():
    network = market(LinearPrice(100, 1), 0, 0)
    network.add_plant("a", "A", ncc.Cost(linear=10), capacity=200, minimum=5)
    network.add_plant("b", "B", ncc.Cost(linear=30), capacity=10, ramp=1)
    network.add_store("s", "B", capacity=50, initial=8, withdrawal_capacity=3)
    network.add_expansion("more", plant="b", cost=ncc.Cost(linear=1), capacity=4)
    periods = {"period": ["p", "q"], "duration": 2, "plants.b.availability": [1, 0.5]}
    result, rsi = indexes(network.with_periods(periods))
    stock, built = result.stores["level"]["p", "s"], result.expansions["quantity"]["more"]
    assert built > 0 and stock < 6
    rivals = np.array([1, 0.5]) * (10 + built) + [3, stock / 2]
    assert_close(rsi[:, "A", "M"], rivals / result.markets["quantity"].to_numpy(), 1e-6)
    assert_close(rsi[:, "B", "M"], 200 / result.markets["quantity"].to_numpy(), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_without_links_the_index_is_that_of_the_worst_served_set_of_markets(seed):
    """By Hall's theorem. Each worst set then takes its suppliers with it."""
    random = np.random.default_rng(seed)
    reach, capacity = random.random((5, 5)) < 0.4, random.uniform(10, 80, 5)
    reach[np.arange(5), np.arange(5)] = True
    firm, place = np.nonzero(reach)
    markets = {"market": range(5), "intercept": random.uniform(80, 100, 5), "slope": 1}
    result, rsi = indexes(
        ncc.Network.from_tables(
            markets, {"firm": range(5), "capacity": capacity}, {"firm": firm, "market": place}
        )
    )
    consumed = result.markets["quantity"].to_numpy()
    for absent in range(5):
        left, spare, expected = set(range(5)), np.where(np.arange(5) == absent, 0, capacity), np.zeros(5)
        while left:
            sets = [list(some) for size in range(1, 6) for some in itertools.combinations(left, size)]
            ratio, worst = min(
                (spare @ reach[:, some].any(axis=1) / consumed[some].sum(), some) for some in sets
            )
            expected[worst], spare, left = ratio, spare * ~reach[:, worst].any(axis=1), left - set(worst)
        assert_close(rsi[str(absent)], expected, 1e-6)


def test_a_limit_that_needs_the_firm_leaves_its_index_missing_with_a_reason():
    duty = {"limits": {"limit": ["duty"], "minimum": 5}, "limit_terms": {"limit": ["duty"], "plant": "b"}}
    comparison = ncc.compare(two_towns("lines", **duty), two_towns("lines"), **NATIVE)
    assert comparison.residual_supply["rsi"]["base", "B"].isna().all()
    assert "base: Without B, no plan was found that meets the limits" in repr(comparison)


@pytest.mark.slow
def test_a_long_computation_waits_to_be_asked_for(monkeypatch, tmp_path):
    monkeypatch.setattr(side_by_side, "expected_seconds", lambda result: 60.0)
    comparison = ncc.compare(two_towns("lines"), two_towns("pipelines"), **NATIVE)
    assert "give --pivotal" in repr(comparison) and "lowest RSI" not in repr(comparison)
    assert len(comparison.residual_supply) == 8 and "lowest RSI" in repr(comparison)
    for _ in range(2):
        comparison.write(tmp_path / "c.xlsx")
    sheets = pd.read_excel(tmp_path / "c.xlsx", sheet_name=None)
    assert_close(sheets["residual_supply"]["rsi"], comparison.residual_supply["rsi"])
    assert_close(sheets["concentration"]["hhi"], comparison.markets["hhi"].T.to_numpy().ravel())
