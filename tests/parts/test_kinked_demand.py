"""Price caps, groups of consumers and fringes, against closed forms and brute force."""

import kinked_markets
import numpy as np
import pytest
from games_with_time import game_with_time, pool_game, with_caps
from scipy.optimize import brentq
from support import assert_close

import nccmodel as ncc
from nccmodel.results.equilibrium import accounts_of
from nccmodel.solvers import share_iteration

on_networks = pytest.mark.parametrize("method", ["complementarity", "path_following"])
general = pytest.mark.parametrize("method", ["complementarity", "path_following", "binary_search"])


def town(costs=(10, 20), market=None, firms=None, **tables):
    return ncc.Network.from_tables(
        markets={"market": ["M"], "intercept": [100], "slope": [1]} | (market or {}),
        firms={"firm": list("ABC")[: len(costs)], "linear_cost": list(costs)} | (firms or {}),
        **tables,
    )


def sectors(**market):
    consumers = {"consumer": ["homes", "works"], "market": "M", "intercept": [200, 60], "slope": [4, 0.5]}
    return town(market={"intercept": [None], "slope": [None]} | market, consumers=consumers)


def with_imports(cost, rise, capacity=None, costs=(10, 10), **more):
    fringes = {"fringe": ["imports"], "market": "M", "linear_cost": cost, "quadratic_cost": rise}
    return town(costs, fringes=fringes | {"capacity": capacity}, **more)


@general
def test_at_a_cap_all_firms_use_one_slope(method):
    result = ncc.solve(town(market={"price_cap": [35]}), method)  # sales go as margins: 25 to 15
    assert_close(result.firms["quantity"], [65 * 25 / 40, 65 * 15 / 40])
    assert_close(result.markets[["price", "unserved"]], [[35, 0]])
    assert result.verify()


@general
def test_nothing_is_shed_while_capacity_stands_idle(method):
    result = ncc.solve(town(market={"price_cap": [35]}, firms={"capacity": [30, 20]}), method)
    assert_close(result.markets[["price", "quantity", "unserved"]], [[35, 50, 15]])
    assert result.consumer_surplus == pytest.approx(100 * 50 - 50**2 / 2 - 35 * 50)
    assert any("rationed" in note and "'M'" in note for note in result.notes) and result.verify()


@pytest.mark.parametrize("cap", [50, 1000])
def test_a_cap_that_does_not_bind_changes_nothing(cap):
    assert_close(ncc.solve(town(market={"price_cap": [cap]})).firms["quantity"], [100 / 3, 70 / 3])


@general
def test_nearly_fixed_demand_is_served_in_full_at_its_cap(method):
    curve = {"intercept": [None], "slope": [None], "ref_price": 50, "ref_quantity": 870, "elasticity": 1e-4}
    result = ncc.solve(town(market=curve | {"price_cap": 3000}, firms={"capacity": 900}), method)
    assert_close(result.markets[["price", "quantity", "unserved"]], [[3000, 870 * (1 - 59e-4), 0]])


@pytest.mark.slow
@general
def test_a_cap_gives_inelastic_isoelastic_demand_an_equilibrium(method):
    curve = {"intercept": [None], "slope": [None], "ref_price": 50, "ref_quantity": 10, "elasticity": 0.25}
    result = ncc.solve(town(market=curve | {"curve": "isoelastic", "price_cap": 800}), method)
    assert_close(result.firms["quantity"], 5 * np.array([790, 780]) / 1570)
    assert result.verify()


@general
def test_those_who_value_it_most_are_served(method):
    result = ncc.solve(sectors(price_cap=30).with_values("firms", capacity=25), method)
    value = (200 / 4 + 60 / 0.5 - 50) / (1 / 4 + 1 / 0.5)
    served = np.array([(200 - value) / 4, (60 - value) / 0.5])
    assert_close(result.consumers["quantity"], served)
    assert_close(result.consumers["consumer_surplus"], (np.array([200, 60]) + value - 2 * 30) / 2 * served)
    assert_close(result.markets["unserved"], [170 / 4 + 30 / 0.5 - 50])
    assert result.consumer_surplus == pytest.approx(result.consumers["consumer_surplus"].sum())


@general
def test_a_monopolist_leaves_the_larger_but_poorer_group_unserved(method):
    """Serving both meets the first-order conditions too, at 52.8, but earns less."""
    result = ncc.solve(sectors().without(firms="B").with_values("firms", linear_cost=30), method)
    assert_close(result.markets["price"], [115])
    assert_close(result.consumers["quantity"], [21.25, 0])


@general
def test_a_curve_and_a_fringe_together(method):
    """The monopolist faces Q(p) = sqrt(100 - p) - (p - 20) / 10, so Q + (p - 10) Q' = 0."""
    curve = {"curve": "polynomial", "slope": [0], "quadratic": [1]}
    price = brentq(
        lambda p: (100 - p) ** 0.5 - (p - 20) / 10 - (p - 10) * (0.5 / (100 - p) ** 0.5 + 0.1), 20, 99
    )
    result = ncc.solve(with_imports(20, 5, 50, costs=[10], market=curve), method)
    assert_close(result.markets["price"], [price])
    assert result.verify()


@general
def test_the_fringe_counts_in_welfare_and_in_the_markets_size(method):
    result = ncc.solve(with_imports(12, 0.25, 6), method)
    assert_close(result.fringes, [[6, 6 * 38 - 12 * 6 - 9]])
    assert_close(result.markets[["quantity", "hhi"]], [[62, 2 * 1e4 * (28 / 62) ** 2]])
    assert result.welfare == pytest.approx(result.consumer_surplus + result.profit + 147)
    assert result.operator_rent == 0


def test_a_fringe_serves_a_market_that_no_firm_reaches():
    network = with_imports(20, 0.5, edges={"firm": [], "market": []})
    assert_close(ncc.solve(network).markets[["price", "quantity"]], [[60, 40]])


def test_a_market_without_supply_has_the_price_of_its_first_unit():
    network = sectors(price_cap=150).with_periods({"period": ["a", "b"], "markets.M.price_cap": [150, 500]})
    for idle in (network.with_values("firms", capacity=0), network.with_values("firms", linear_cost=900)):
        assert_close(ncc.solve(idle).markets[["price", "unserved"]], [[150, 12.5], [200, 0]])


def grid(**cells):
    return ncc.Network.from_tables(
        markets={"market": ["north", "south"], "intercept": 100, "slope": [1, 4]} | cells,
        firms={"firm": ["A", "B"]},
        plants={"plant": ["a", "b"], "firm": ["A", "B"], "node": "north", "linear_cost": [10, 20]},
        lines={"line": ["tie"], "from": "north", "to": "south"},
        settings={"arbitrage": True},
    )


@on_networks
def test_an_uncongested_grid_with_a_cap_is_one_market(method):
    result = ncc.solve(grid(price_cap=35), method)
    assert_close(result.plants["quantity"], 1.25 * 65 * np.array([25, 15]) / 40)
    assert_close(result.markets[["price", "unserved"]], [[35, 0], [35, 0]])
    assert result.verify()


@on_networks
def test_a_fringe_exports_through_the_trader(method):
    network = grid()
    network.add_fringe("wind", "south", ncc.Cost(linear=0), capacity=30)
    result = ncc.solve(network, method)  # the firms face 125 - 30 - 1.25 p
    assert_close(result.markets["price"], [(76 + 30) / 3] * 2)
    assert_close(result.lines["flow"], [(100 - 106 / 3) / 4 - 30])
    assert result.verify()


def gains_at(network, sales, price):
    result = ncc.solve(network)
    problem, (x, y) = accounts_of(result).problem, accounts_of(result).assessment.point
    x[problem["sales"]] = x[problem["total"]] = sales
    x[problem["demand"]], y[problem["market_balance"]] = sum(sales), price
    return result.verify().gains


def test_verify_judges_against_the_kinked_curve():
    capped = town(market={"price_cap": [35]})
    assert_close(gains_at(capped, [30, 20], 35), [25 * 15, 15 * 15])  # each would sell up to the kink
    assert_close(gains_at(capped, [5, 60], 35), [15 * 15 - 25 * 5, 0])  # and A beyond it
    lower_peak = sectors().without(firms="B").with_values("firms", linear_cost=30)
    assert_close(gains_at(lower_peak, [51.25], 30 + 51.25 / 2.25), [170**2 / 16 - 51.25**2 / 2.25])


@pytest.mark.parametrize("seed", [*range(12), 41])
def test_single_markets_against_brute_force(seed):
    assert kinked_markets.outcome(seed) in ("certified", "rightly refused")


@pytest.mark.slow
def test_a_market_with_no_equilibrium_is_refused():
    seed = next(
        seed
        for seed in range(200)
        if not any(
            kinked_markets.largest_gain(kinked_markets.random_market(seed), sales) < 1e-6
            for sales in kinked_markets.stationary_points(kinked_markets.random_market(seed))
        )
    )
    with pytest.raises(ncc.NoEquilibriumError, match="gains .* by a large deviation"):
        ncc.solve(kinked_markets.network_of(kinked_markets.random_market(seed)), "path_following")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_rounds_with_held_shares_agree_with_the_method_itself(seed, monkeypatch):
    network = ncc.Network.from_tables(**with_caps(pool_game(seed, 3, 4), seed))
    direct = ncc.solve(network, "path_following")
    monkeypatch.setattr(share_iteration, "SETTINGS", share_iteration.SETTINGS._replace(large=0))
    assert_close(ncc.solve(network, "path_following").markets["price"], direct.markets["price"])


@pytest.mark.slow
def test_a_cap_with_weights_that_differ_by_many_orders():
    tables = with_caps(game_with_time("pipelines", 2, mergers=True), 12)
    result = ncc.solve(ncc.Network.from_tables(**tables))
    assert (result.markets["unserved"] > 0).any() and result.verify()


@pytest.mark.parametrize("method", ["potential", "newton"])
def test_other_methods_refuse_by_name(method):
    with pytest.raises(ncc.MethodError, match=f"{method} cannot take this game: .*(kinks|price caps)"):
        ncc.solve(town(market={"price_cap": [35]}), method)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: town(market={"intercept": [None], "slope": [None]}), "row 1 .M..*has no consumers"),
        (lambda: sectors().with_values("consumers", "works", slope=0), "works.*slope.*flat or rising"),
        (lambda: sectors().with_values("consumers", "homes", slope=None), "homes.*slope: is blank"),
        (lambda: with_imports(10, -1), "imports.*quadratic_cost.*makes the cost fall"),
        (lambda: town(market={"slope": [0], "price_cap": [50]}), "price_cap.*never falls to 50"),
        (lambda: with_imports(10, 0, market={"slope": [0]}), "imports.*takes any amount"),
    ],
)
def test_bad_input_has_a_named_cause(build, message):
    with pytest.raises(ncc.InputError, match=message):
        build()


def numbers(result):
    tables = [
        result.tables[name] for name in ("markets", "firms", "consumers", "fringes") if name in result.tables
    ]
    wanted = ["price", "quantity", "unserved", "consumer_surplus", "profit"]
    return np.concatenate(
        [table[table.columns.intersection(wanted)].to_numpy(float).ravel() for table in tables]
    )


ISOELASTIC = {"curve": "isoelastic", "ref_price": 40, "ref_quantity": 20, "elasticity": 1.5}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "address"),
    [
        (town(market={"price_cap": [35]}), "markets.M.price_cap"),
        (town(market={"price_cap": [35]}), "markets.M.slope"),
        (town(market={"price_cap": [35]}), "firms.A.conduct"),
        (town(market={"price_cap": [130 / 3]}), "firms.A.linear_cost"),  # it has just reached the kink
        (town(market={"price_cap": [35]}, firms={"capacity": [40, 25]}), "markets.M.intercept"),
        (sectors(), "consumers.works.slope"),
        (sectors(price_cap=30).with_values("firms", capacity=25), "consumers.homes.intercept"),
        (sectors(price_cap=30, **ISOELASTIC).with_values("firms", capacity=25), "markets.M.elasticity"),
        (sectors(price_cap=30, **ISOELASTIC).with_values("firms", capacity=25), "firms.A.capacity"),
        (with_imports(12, 0.25, 6), "fringes.imports.capacity"),
        (with_imports(38, 0.25, costs=(10, 14)), "fringes.imports.linear_cost"),
        (with_imports(12, 0.25), "fringes.imports.quadratic_cost"),
        (with_imports(20, 0, firms={"quadratic_cost": 0.5}), "fringes.imports.quadratic_cost"),
    ],
)
def test_sensitivities_match_a_small_increase(network, address):
    table, row, column = address.split(".")
    result = ncc.solve(network)
    now, one, two = (
        numbers(ncc.solve(network.with_values(table, row, **{column: lambda old, step=step: old + step})))
        for step in (0, 1e-4, 2e-4)
    )
    expected = (4 * one - two - 3 * now) / 2e-4
    np.testing.assert_allclose(numbers(ncc.sensitivity(result, address)), expected, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_calibration_finds_a_groups_curve_under_a_cap():
    periods = {"period": list("abcd"), "firms.*.capacity": [20, 40, 60, 80]}
    truth = sectors(price_cap=45).with_periods(periods)
    found = ncc.solve(truth)
    observed = {
        "markets.M.price": found.markets["price"].droplevel("market"),
        "markets.M.unserved": found.markets["unserved"].droplevel("market"),
    }
    start = truth.with_values("consumers", "works", intercept=65).with_values("markets", price_cap=42)
    fit = ncc.calibrate(start, observed, ["consumers.works.intercept", "markets.M.price_cap"])
    assert_close(fit.values, [60, 45])


@pytest.mark.slow
def test_compare_explains_a_deadweight_loss_below_zero():
    """Price takers leave the capped market without supply, though it values its first units most."""
    network = ncc.Network.from_tables(
        markets={"market": ["capped", "free"], "intercept": [300, 100], "slope": 1, "price_cap": [30, None]},
        firms={"firm": ["A"], "capacity": 50},
    )
    assert any("below 0" in note for note in ncc.compare(network).notes)
    assert not any("below 0" in note for note in ncc.compare(town()).notes)
