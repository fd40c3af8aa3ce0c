"""Seeded properties of random games with periods."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import stress
from games import DAY, assert_accounts_close, general, producer, with_store
from games_with_time import TIME_KINDS, game_with_time
from support import assert_close

import nccmodel as ncc


def random_game(kind, seed):
    tables = game_with_time(kind, seed, extreme_weights=False)
    tables["plants"]["ramp"] = np.nan  # a ramp is by period, and decay acts on what was there at its start
    tables["stores"]["decay"] = 0.0
    periods = tables["periods"]
    if "after" not in periods:
        periods["after"] = periods["period"].shift()
    return tables


def prices(tables):
    markets = ncc.solve(ncc.Network.from_tables(**tables), "path_following").markets
    return markets["price"].where(markets["quantity"] > 1e-7, 0).unstack()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TIME_KINDS[:4])
def test_splitting_a_period_into_halves_changes_no_price(kind, seed):
    tables = random_game(kind, seed)
    tables["stores"]["initial"] = (
        tables["stores"]["initial"].fillna(0).where(tables["stores"]["firm"].notna())
    )
    if "expansions" in tables:
        tables["expansions"]["delay"] = 0
    before, periods = prices(tables), tables["periods"]
    periods.loc[0, "duration"] /= 2
    periods["after"] = periods["after"].replace("t0", "second half")
    tables["periods"] = pd.concat([periods, periods[:1].assign(period="second half", after="t0")])
    after = prices(tables)
    assert_close(after.loc[[*before.index, "second half"]], before.loc[[*before.index, "t0"]], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TIME_KINDS[:4])
def test_splitting_a_branch_into_equal_ones_changes_no_price(kind, seed):
    tables = random_game(kind, seed)
    periods, last = tables["periods"], tables["periods"]["period"].iloc[-1]
    if "period" in tables.get("expansions", ()):
        tables["expansions"] = tables["expansions"][tables["expansions"]["period"] != last]
    if pd.isna(periods["after"].iloc[-1]):
        periods.loc[len(periods) - 1, "after"] = "t0"
    before = prices(tables)
    periods.loc[len(periods) - 1, "weight"] /= 2
    tables["periods"] = pd.concat([periods, periods[-1:].assign(period="twin")])
    assert_close(prices(tables).loc[[*before.index, "twin"]], before.loc[[*before.index, last]], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", TIME_KINDS[:4])
def test_closing_unreachable_variables_loses_nothing_over_time(kind, seed):
    """The user's Pyomo model keeps the variables that solve closes."""
    network = ncc.Network.from_tables(**game_with_time(kind, seed, extreme_weights=False))
    model, result = ncc.potential_model(network), ncc.solve(network, "path_following")
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model, options={"bound_relax_factor": 1e-9})
    assert_close(
        [model.demand[key].value for key in result.markets.index], result.markets["quantity"] + 1e-9, 1e-4
    )
    assert_accounts_close(result)
    assert result.verify()


@pytest.mark.slow
@pytest.mark.parametrize("number", range(8 * len(TIME_KINDS)))
def test_a_slice_of_the_stress_run(number):
    rows = stress.attempts(number, methods=("auto", "path_following"), timed=True)
    assert len(rows) == 2
    assert not [row for row in rows if row["failed"] or row["disagrees"]]


@pytest.mark.slow
@general
def test_warm_starts_with_and_without_periods(method, tmp_path):
    network = with_store(producer(30, 0)).with_periods(DAY)
    ncc.write_results(ncc.solve(network), tmp_path / "day.json")
    longer = network.with_periods({"period": ["day", "dusk"], "markets.M.intercept": [140, 60]})
    for start in (ncc.solve(producer(30)), ncc.solve(longer), ncc.read_results(tmp_path / "day.json")):
        assert_close(ncc.solve(network, method, start=start).markets["price"], [50, 90])
        assert_close(ncc.solve(producer(30), method, start=start).markets["price"], [70])


@pytest.mark.parametrize(
    "round_trip",
    [
        lambda network: ncc.Network.from_tables(**network.to_tables()),
        lambda network: ncc.Network.from_networkx(network.to_networkx()),
        lambda network: pickle.loads(pickle.dumps(network)),
    ],
)
def test_round_trips(round_trip):
    network = ncc.Network.from_tables(**game_with_time("pipelines", 0))
    assert_close(ncc.solve(round_trip(network)).markets["quantity"], ncc.solve(network).markets["quantity"])
