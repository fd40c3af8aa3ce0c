"""Rents, shadow prices and stores' values where multipliers are not unique."""

from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from games_with_time import game_with_time
from random_games import PHYSICAL_KINDS, physical_game, some
from support import GENERAL_METHODS, assert_close, market

import nccmodel as ncc
from nccmodel import Cost, LinearPrice
from nccmodel.accounts.accounts import Accounts
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.problem import Point
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.equilibrium import accounts_of

STEP = 1e-3
WORTH_OF = {
    ("firms", "capacity"): "capacity_rent",
    ("plants", "capacity"): "capacity_rent",
    ("pipelines", "capacity"): "congestion_price",
    ("lines", "capacity"): "congestion_price",
    ("limits", "bound"): "shadow_price",
}


def potential(tables):
    """With linear prices, the equilibrium maximises welfare less conduct x slope x sales^2 / 2."""
    result = ncc.solve(ncc.Network.from_tables(**tables), tol=1e-10)
    edges = result.edges.reset_index().merge(tables["firms"][["firm", "conduct"]])
    edges = edges.merge(tables["markets"][["market", "slope"]])
    counted = 1.0
    if "periods" in tables:
        counted = edges["period"].map(result.periods["weight"] * result.periods["duration"])
    return result.welfare - (counted * edges["conduct"] * edges["slope"] * edges["quantity"] ** 2).sum() / 2


def right_derivative(raised_by):
    """Exact while the potential is one quadratic."""
    values = [potential(raised_by(k * STEP)) for k in range(3)]
    return (4 * values[1] - 3 * values[0] - values[2]) / (2 * STEP)


def raising(tables, table, row, column, period=None):
    columns = [column, "reverse_capacity"] if table == "lines" else [column]

    def raised_by(step):
        cells = tables[table].loc[row, columns].dropna().astype(float) + step
        if period is None:
            changed = tables[table].astype(dict.fromkeys(columns, float))
            changed.loc[row, cells.index] = cells
            return tables | {table: changed}
        name, periods = tables[table].loc[row, table[:-1]], tables["periods"]
        then = {f"{table}.{name}.{key}": pd.Series({period: value}) for key, value in cells.items()}
        return tables | {"periods": periods.assign(**then)}

    return raised_by


def with_capped_firms(tables, seed):
    draw = np.random.default_rng(seed)
    tables["firms"]["capacity"] = some(draw, draw.choice([0.0, 5, 10, 20], len(tables["firms"])), 0.4)
    return tables


def rents(result):
    found = {
        table: result.tables[table][price] for (table, _), price in WORTH_OF.items() if table in result.tables
    }
    return pd.concat(found)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(PHYSICAL_KINDS)))
def test_rents_are_the_worth_of_one_more_unit_by_every_method(kind, seed):
    tables = with_capped_firms(physical_game(kind, seed, size=4), seed)
    first, *others = (ncc.solve(ncc.Network.from_tables(**tables), method) for method in GENERAL_METHODS)
    for other in others:
        assert rents(other).to_dict() == pytest.approx(rents(first).to_dict(), abs=1e-5)
        for table, column in (("edges", "marginal_cost"), ("pipelines", "charge"), ("nodes", "fee")):
            if table in first.tables:
                found, expected = (result.tables[table][column].to_numpy() for result in (other, first))
                assert found == pytest.approx(expected, abs=1e-5, nan_ok=True)
    for (table, column), price in WORTH_OF.items():
        if table in tables:
            for row in tables[table][column].dropna().nsmallest(2).index:
                worth = right_derivative(raising(tables, table, row, column))
                assert first.tables[table][price].iloc[row] == pytest.approx(worth, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", PHYSICAL_KINDS)
def test_a_stores_value_and_an_expanded_assets_rent_match_differences(kind):
    tables = game_with_time(kind, 1, extreme_weights=False)
    stores, periods = tables["stores"], tables["periods"]
    stores["firm"], stores["inflow"] = stores["firm"].fillna("F0"), stores["inflow"].fillna(0.5)
    result, last = ncc.solve(ncc.Network.from_tables(**tables)), len(periods) - 1
    cells = [("stores", 0, "inflow", "value", period) for period in (0, last)]
    for table in ("plants", "pipelines", "lines"):
        for name in tables.get("expansions", {}).get(table[:-1], pd.Series()).dropna()[:1]:
            row = tables[table][table[:-1]].tolist().index(name)
            cells.append((table, row, "capacity", WORTH_OF[table, "capacity"], last))
    for table, row, column, price, period in cells:
        name, duration, weight = periods.loc[period, ["period", "duration", "weight"]]
        worth = right_derivative(raising(tables, table, row, column, period)) / (weight * duration)
        assert result.tables[table].loc[name, price].iloc[row] == pytest.approx(worth, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [*product(PHYSICAL_KINDS, (202, 211, 216)), ("pipelines", 218)])
def test_the_tables_do_not_depend_on_which_multipliers_were_found(kind, seed):
    result = ncc.solve(ncc.Network.from_tables(**game_with_time(kind, seed)))
    problem, x = accounts_of(result).problem, accounts_of(result).x
    at_a_vertex = assess(problem, infer_multipliers(problem, x, estimate_scales(problem)))
    assert at_a_vertex.residual < 1e-8
    other = Accounts(problem, at_a_vertex)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(other.table(name), table, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("size", [1e3, 1e9, 1e18])
def test_multipliers_that_have_run_away_do_not_spoil_a_rent(size):
    # Nothing reaches the hub, so gas there may have any value from 60 up; the first unit there earns 60 - 10.
    routes = ("main", "well", "town", 20, 0), ("new", "well", "hub", 0, 0), ("on", "hub", "town", None, 0)
    accounts = accounts_of(ncc.solve(supplied(*routes)))
    problem, (x, y) = accounts.problem, accounts.assessment.point
    y = y.copy()
    y[problem["gas_balance"]][-1] = y[problem["pipeline_total"]][1] = size
    far_out = assess(problem, Point(x, y))
    assert far_out.residual < 1e-8
    assert_close(Accounts(problem, far_out).table("pipelines")["congestion_price"], [50, 50, 0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", PHYSICAL_KINDS)
def test_the_accounts_close_with_investment_and_store_charges(kind, seed):
    result = ncc.solve(ncc.Network.from_tables(**game_with_time(kind, seed, extreme_weights=False)))

    def weighted(column):
        return column.groupby("period").sum() @ result.periods["weight"]

    profit = weighted(result.firms["profit"]) - result.totals["investment"].sum()
    assert_close([result.profit, result.totals["profit"].sum()], [profit, profit])
    assert_close(result.welfare, weighted(result.markets["consumer_surplus"]) + profit + result.operator_rent)


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_users_pay_for_an_open_store_what_the_operator_spends_on_it(method):
    # Marginal revenue is 100 - 2 q against a cost of 10 + 1 + 4: the plant runs in summer only.
    network = market(LinearPrice(100, 1), 0)
    network.add_plant("well", "A", Cost(linear=10), capacity=500)
    network.add_store("cavern", cost=Cost(linear=1), capacity=20)
    network.add_expansion("deeper", store="cavern", cost=Cost(linear=4))
    year = network.with_periods({"period": ["summer", "winter"], "plants.well.availability": [1, 0]})
    result = ncc.solve(year, method)
    assert_close(result.expansions.loc["deeper"], [22.5, 90])
    assert_close(result.stores["value"], [11, 15])  # in summer it spares an injection, and needs no more room
    assert_close(result.firms["network_charges"].sum(), 5 * 42.5)
    assert_close(result.operator_rent, 4 * 20)


def test_a_unit_that_could_never_leave_a_store_is_worth_nothing():
    network = market(LinearPrice(100, 1), 0)
    network.add_plant("well", "A", Cost(linear=10))
    network.add_store("tank", "A", capacity=5, withdrawal_capacity=0)
    assert ncc.solve(network.with_periods({"period": ["day", "night"]})).stores["value"].tolist() == [0, 0]


def supplied(*pipelines):
    """A monopolist with gas at 10 at the well, and a town with price 100 - D."""
    ends = [dict(zip(("pipeline", "from", "to", "capacity", "linear_cost"), row)) for row in pipelines]
    return ncc.Network.from_tables(
        markets={"market": ["town"], "intercept": 100, "slope": 1},
        firms={"firm": ["A"]},
        nodes={"node": ["well", "hub"]},
        plants={"plant": ["P"], "firm": ["A"], "node": ["well"], "linear_cost": [10]},
        pipelines=pd.DataFrame(ends),
    )


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_pipelines_in_series_are_worth_nothing_alone_but_their_rent_is_paid(method):
    result = ncc.solve(supplied(("a", "well", "hub", 20, 0), ("b", "hub", "town", 20, 0)), method)
    assert result.pipelines["congestion_price"].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert_close([result.pipelines["charge"].sum(), result.operator_rent], [50, 1000])


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_closed_pipeline_behind_an_unused_one_is_worth_its_first_unit(method):
    routes = ("main", "well", "town", 20, 0), ("spur", "well", "hub", None, 30), ("new", "hub", "town", 0, 0)
    assert_close(ncc.solve(supplied(*routes), method).pipelines["congestion_price"], [50, 0, 60 - 10 - 30])


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_twin_limits_are_worth_nothing_alone(method):
    network = market(LinearPrice(100, 1), 10)
    network.add_limit("quota", 20, sales={("A", "M"): 1})
    assert_close(ncc.solve(network, method).limits["shadow_price"], [50])
    network.add_limit("twin", 40, sales={("A", "M"): 2})
    assert ncc.solve(network, method).limits["shadow_price"].tolist() == pytest.approx([0, 0], abs=1e-6)


def test_a_firm_whose_edge_is_as_full_as_itself_gains_from_neither():
    network = market(LinearPrice(100, 1), 10, capacity=20).with_values("edges", capacity=20)
    for method in ncc.diagnose(network).methods:
        result = ncc.solve(network, method)
        found = [result.firms["capacity_rent"].item(), result.edges["capacity_rent"].item()]
        assert found == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_an_idle_firms_marginal_cost_is_that_of_its_first_unit(method):
    network = market(LinearPrice(100, 1), 10, 0)
    network.add_plant("dear", "B", Cost(linear=80))
    assert_close(ncc.solve(network, method).edges["marginal_cost"], [10, 80])


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_market_where_nobody_trades_has_the_highest_bid_as_its_price(method):
    # Nobody sells in the village below 200, and A, who gets 40 for one more unit in town, would buy at that.
    network = ncc.Network.from_tables(
        markets={"market": ["town", "village"], "intercept": [100, 5], "slope": 1},
        firms={"firm": ["A", "B"], "linear_cost": [0, 200], "capacity": [30, None]},
        edges={"firm": ["A", "A", "B"], "market": ["town", "village", "village"], "minimum": [0, -np.inf, 0]},
    )
    network = network.with_values("edges", ("A", "village"), capacity=0)
    assert_close(ncc.solve(network, method).markets["price"], [70, 40])


@pytest.mark.parametrize("build", [ncc.potential_model, ncc.complementarity_model])
@pytest.mark.parametrize(("held", "capacity"), [(10, 80), (10, 10)])
def test_capacity_is_worth_nothing_to_a_firm_that_the_user_holds(build, held, capacity):
    model = build(market(LinearPrice(100, 1), 10, 10).with_values("firms", "A", capacity=capacity))
    model.sales["A", "M"].fix(held)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    assert ncc.Equilibrium.from_model(model).firms["capacity_rent"]["A"] == pytest.approx(0, abs=1e-6)


def two_grids(**tables):
    return ncc.Network.from_tables(
        markets={"market": ["a", "b", "c", "d"], "intercept": 100, "slope": 1},
        firms={"firm": ["A", "B"]},
        plants={"plant": ["gA", "gB"], "firm": ["A", "B"], "node": ["a", "c"], "linear_cost": 10},
        lines={"line": ["ab", "cd"], "from": ["a", "c"], "to": ["b", "d"]},
        **tables,
    )


def test_islands_are_named_only_if_firms_trade_between_them():
    result = ncc.solve(two_grids())
    assert_close(result.markets["price"], [40] * 4)
    (note,) = (note for note in result.notes if "island" in note)
    assert "[a, b]" in note.replace("'", "") and "[c, d]" in note.replace("'", "")
    at_home = two_grids(edges={"firm": ["A", "A", "B", "B"], "market": ["a", "b", "c", "d"]})
    assert not any("island" in note for note in ncc.solve(at_home).notes)


@pytest.mark.parametrize("seed", range(6))
def test_an_open_stores_value_is_the_greatest_of_its_users(seed):
    tables = game_with_time("pipelines", seed, extreme_weights=False)
    tables["stores"] = tables["stores"].assign(firm=None, initial=None, inflow=None, minimum=None)
    result = ncc.solve(ncc.Network.from_tables(**tables))
    accounts = accounts_of(result)
    rows = accounts.problem.rows["holding_balance"]
    one_by_one = pd.Series(accounts.support.row_worth(rows.positions)).groupby(rows.index[-1][1]).max()
    np.testing.assert_allclose(result.stores["value"], one_by_one, rtol=1e-6, atol=1e-6)
