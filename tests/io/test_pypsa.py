"""Importing PyPSA networks, checked against PyPSA's own optimisation by HiGHS."""

import logging
import sys

import numpy as np
import pandas as pd
import pytest
from pypsa_networks import (
    CHANGES,
    HOURS,
    energy_limits,
    grid_with_ties,
    lines_and_transformers,
    owners,
    pypsa,
    ring,
    storage_units,
)
from support import assert_close, assert_same_tables

import nccmodel as ncc


def competitive(n, firms=None):
    return ncc.read_pypsa(n, firms or owners(n), ref_price=40, elasticity=1e-6, conduct=0)


def optimised(n):
    options = {"qp_regularization_value": 0}  # it would move the prices
    status = n.optimize(log_to_console=False, include_objective_constant=False, solver_options=options)
    assert status == ("ok", "optimal")
    return n


def prices(result):
    return result.markets["price"].unstack().loc[result.markets.index.unique("period")]


@pytest.mark.slow
@pytest.mark.parametrize("changes", CHANGES, ids=lambda changes: changes[0].__name__)
def test_prices_match_pypsas(changes):
    n = ring()
    for change in changes:
        change(n)
    result = ncc.solve(competitive(n))
    found, expected = prices(result), optimised(n).buses_t.marginal_price
    assert list(pd.to_datetime(found.index)) == list(HOURS)
    assert set(found.columns) == set(n.loads["bus"])
    assert_close(found, expected[found.columns], 1e-5)
    if n.links.empty:  # a free link beside a line can take any share of the flow
        flows = result.lines["flow"].unstack().loc[found.index]
        active = n.lines.index[n.lines["active"]]
        assert_close(flows[active], n.lines_t.p0[active], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_prices_that_are_not_unique_are_optimal_duals_of_pypsas_programme(seed):
    """They are so exactly if buying and selling at those prices, at every bus, cannot lower the cost."""

    def cost_with_trade(at):
        n = grid_with_ties(seed)
        for bus, price in at.items():
            n.add("Generator", f"{bus} trade", bus=bus, p_nom=1, p_min_pu=-1, marginal_cost=price.to_numpy())
        return optimised(n).objective

    found, least = prices(ncc.solve(competitive(grid_with_ties(seed)))), cost_with_trade({})
    assert cost_with_trade(found) == pytest.approx(least, abs=1e-4)
    assert cost_with_trade(found + 0.1) < least - 0.01


@pytest.mark.slow
def test_one_bus_without_snapshots_is_a_cournot_market():
    n = pypsa.Network()
    n.add("Bus", "M")
    n.add("Load", "load", bus="M", p_set=50)
    n.add("Generator", ["a", "b"], bus="M", p_nom=100, marginal_cost=[10, 20])
    result = ncc.solve(ncc.read_pypsa(n, pd.Series({"a": "A", "b": "B"}), ref_price=50, elasticity=1))
    assert result.firms["quantity"].to_dict() == pytest.approx({"A": 100 / 3, "B": 70 / 3})
    capped = ncc.read_pypsa(n, {"a": "A", "b": "B"}, ref_price=50, elasticity=1, price_cap=15)
    assert ncc.solve(capped).firms["quantity"].to_dict() == pytest.approx({"A": 85, "B": 0}, abs=1e-6)


@pytest.mark.slow
def test_the_network_is_left_unchanged_and_may_be_a_solved_one():
    n = ring()
    lines_and_transformers(n)
    before, tables = n.copy(), competitive(n).to_tables()
    assert n.equals(before)
    assert_same_tables(competitive(optimised(n)).to_tables(), tables)


def setting(table, row, **values):
    def change(n):
        for attribute, value in values.items():
            getattr(n, table).loc[row, attribute] = value

    return change


def adding(kind, **attributes):
    return lambda n: n.add(kind, "new", **attributes)


def emitting_storage(n):
    energy_limits(n)
    n.add("Store", "new", bus="007", carrier="gas")


LINK = {"bus0": "north", "bus1": "007", "p_nom": 5}
REFUSED = {
    "Generator 'gas', .*committable": setting("generators", "gas", committable=True),
    "Generator 'gas', .*maintainable": setting("generators", "gas", maintainable=True),
    "'gas', .*p_nom_mod": setting("generators", "gas", p_nom_extendable=True, p_nom_mod=5),
    "'gas', .*p_nom_extendable": setting("generators", "gas", p_nom_extendable=True, p_min_pu=0.1),
    "'gas', .*ramp_limit_up: differs": setting("generators", "gas", ramp_limit_down=0.1),
    "'gas', .*p_init": setting("generators", "gas", ramp_limit_up=0.1, ramp_limit_down=0.1, p_init=3),
    "'gas', .*p_set: lies outside": setting("generators", "gas", p_set=400),
    "'gas', .*p_min_pu: is above": setting("generators", "gas", p_min_pu=0.8, p_max_pu=0.5),
    "'gas', .*'nowhere' is no bus": setting("generators", "gas", bus="nowhere"),
    "'new', .*marginal_cost: is piecewise": adding(
        "Generator", bus="007", p_nom=9, marginal_cost={0.0: 0, 0.5: 10, 1.0: 20}
    ),
    "Line 'a', .*v_ang_max": setting("lines", "a", v_ang_max=10),
    "odd.* do.* not exist": setting("lines", "a", type="odd"),
    "Line 'a', 'c', .*joins an AC bus": setting("buses", "north", carrier="DC"),
    "Bus 'north', .*nom_max_gas": setting("buses", "north", nom_max_gas=5),
    "Transformer 'new', .*phase_shift_max": adding(
        "Transformer", bus0="north", bus1="007", x=1, s_nom=5, phase_shift_max=10
    ),
    "Transformer 'new', .*no finite": adding("Transformer", bus0="north", bus1="007", x=1),
    "Link 'new', .*delay:": adding("Link", **LINK, delay=1),
    "Link 'new', .*delay2": adding("Link", **LINK, bus2="St. Paul", delay2=1),
    "Link 'new', .*efficiency: is 0": adding("Link", **LINK, efficiency=[1, 1, 0, 1]),
    "Store 'new', .*e_max_pu: cannot vary": adding(
        "Store", bus="007", e_nom_extendable=True, e_max_pu=[1, 1, 0, 1]
    ),
    "Load 'new', .*p_set: is NaN": adding("Load", bus="007", p_set=[1, np.nan, 1, 1]),
    "StorageUnit 'new', .*state_of_charge_set: a time series": adding(
        "StorageUnit", bus="007", state_of_charge_set=[np.nan, 0, np.nan, np.nan]
    ),
    "'new', .*efficiency_store: times": adding("StorageUnit", bus="007", efficiency_store=1.1),
    "'new', .*efficiency_dispatch: is not above 0": adding("StorageUnit", bus="007", efficiency_dispatch=0),
    "StorageUnit 'new', .*spill_cost": adding("StorageUnit", bus="007", spill_cost=1),
    "StorageUnit 'new', .*p_max_pu: .*below 0": adding("StorageUnit", bus="007", p_nom=1, p_max_pu=-1),
    "Store 'new', .*marginal_cost_storage": adding("Store", bus="007", marginal_cost_storage=1),
    "Store 'new', .*e_min_pu: is below 0": adding("Store", bus="007", e_nom=5, e_min_pu=-1),
    "Store 'new', .*counts in 'CO2'": emitting_storage,
    "Process 'new'": adding("Process", bus0="north", bus1="007"),
    "GlobalConstraint 'new', .*tech_capacity": adding(
        "GlobalConstraint", type="tech_capacity_expansion_limit"
    ),
    "stores: is not above 0": setting("snapshot_weightings", HOURS[1], stores=0),
    "investment_periods": lambda n: n.set_investment_periods([2030, 2040]),
    "scenarios": lambda n: n.set_scenarios({"wet": 0.5, "dry": 0.5}),
}


@pytest.fixture(scope="module")
def plain():
    return ring()


@pytest.mark.slow
@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_carried_over_is_refused_by_name(message, plain):
    n = plain.copy()
    REFUSED[message](n)
    with pytest.raises(ncc.InputError, match=message):
        competitive(n, owners(plain) | {"new": "A"})


@pytest.mark.slow
def test_owners(plain):
    for firms, message in [
        ({"coal": "A", "gas": None}, "Generator 'gas', 'oil': has no owner"),
        (["A", "B", "A"], "give a dict"),
        (owners(plain) | {"oil": "grid operator"}, "another owner"),
    ]:
        with pytest.raises(ncc.InputError, match=message):
            competitive(plain, firms)
    assert "owners names peat" in " ".join(ncc.solve(competitive(plain, owners(plain) | {"peat": "C"})).notes)


@pytest.mark.slow
def test_files_are_read_offline_and_leave_logging_alone(tmp_path, monkeypatch):
    n = ring()
    storage_units(n)
    n.export_to_netcdf(tmp_path / "ring.nc")
    pd.Series(owners(n), name="firm").rename_axis("name").to_csv(tmp_path / "owners.csv")
    requests = []
    monkeypatch.setattr("urllib.request.urlopen", requests.append)
    monkeypatch.setattr(logging.root, "handlers", [])
    pypsa.common._check_for_update.cache_clear()
    with pypsa.option_context("general.allow_network_requests", True):
        found = competitive(tmp_path / "ring.nc", tmp_path / "owners.csv").to_tables()
    assert not requests and not logging.root.handlers
    assert_same_tables(
        found | {"settings": found["firms"]}, competitive(n).to_tables() | {"settings": found["firms"]}
    )
    (tmp_path / "broken.nc").write_text("no network")
    for path, message in {
        "absent.nc": "does not exist",
        "broken.nc": "cannot be read",
        "": "no buses",
    }.items():
        with pytest.raises(ncc.InputError, match=message):
            competitive(tmp_path / path, {"a": "A"})


@pytest.mark.slow
def test_the_command_writes_a_case_that_solves_alike(plain, tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain.export_to_csv_folder("grid")
    pd.Series(owners(plain), name="firm").rename_axis("name").to_csv("owners.csv")
    run("import-pypsa grid case --owners owners.csv --ref-price 50 --elasticity 0.3")
    direct = ncc.read_pypsa(plain, owners(plain), ref_price=50, elasticity=0.3)
    found, expected = (prices(ncc.solve(network)) for network in (ncc.read_case("case"), direct))
    assert list(found.index) == list(expected.index) and list(found) == list(expected)
    assert_close(found, expected)


def test_without_pypsa_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(ncc.NccError, match=r"nccmodel\[pypsa\]"):
        competitive("grid.nc", {"a": "A"})


def town(load):
    n = pypsa.Network()
    n.set_snapshots(range(len(load)))
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=load)
    return n


def town_prices(n):
    return ncc.solve(competitive(n)).markets["price"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("p_min_pu", "efficiency_store"), [(0, 0), (-1, 0), (0, 1.5)])
def test_a_reservoir_that_cannot_pump(p_min_pu, efficiency_store):
    """All 18 MWh that it can deliver go to the peak, where gas then makes 82."""
    n = town([50, 100])
    n.add("Generator", "gas", bus="town", p_nom=200, marginal_cost=10, marginal_cost_quadratic=0.1)
    pump = {"p_min_pu": p_min_pu, "efficiency_store": efficiency_store, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "dam", bus="town", p_nom=40, max_hours=6, efficiency_dispatch=0.9, inflow=10, **pump)
    assert town_prices(n) == pytest.approx([20, 26.4], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("error", [2.3e-16, 1.2e-7])
def test_profiles_may_stray_by_a_rounding_error(error):
    """Wind's 50 a MW are earned as 20 + 60 / 2."""
    n = town([10, 10, 10])
    n.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=60)
    profiles = {"p_max_pu": [1 + error, 0.5, -error], "p_min_pu": -error}
    n.add("Generator", "wind", bus="town", p_nom_extendable=True, capital_cost=50, **profiles)
    n.add("StorageUnit", "dry", bus="town", p_nom=0, p_max_pu=[1, -error, 1], inflow=[1, -error, 0])
    n.add("Store", "empty", bus="town", e_min_pu=-error)
    assert town_prices(n) == pytest.approx([20, 60, 60], abs=1e-3)
    n.generators_t.p_max_pu.loc[0, "wind"] = 1.001
    with pytest.raises(ncc.InputError, match="p_max_pu from 0 to 1"):
        competitive(n)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["*", "a.capacity@1", "a.Capacity (MW)@b", "gas "])
def test_a_name_that_reads_as_an_address_or_as_another_names_only_its_row(name):
    n = town([50, 50])
    n.add("Bus", [name, "gas"])
    n.add("Line", [name, "gas"], bus0=[name, "gas"], bus1="town", x=1, s_nom=99)
    n.lines_t.s_max_pu[name] = [1, 0.1]
    n.add("Load", name, bus=name, p_set=[1, 2])
    n.add("Generator", "gas", bus="gas", p_nom=100, marginal_cost=60)
    n.add("Generator", name, bus=name, p_nom=20, p_max_pu=[1, 0.2], e_sum_max=23)
    n.generators_t.marginal_cost[name] = [1, 0]
    result = ncc.solve(competitive(n, {"gas": "A", name: "A"}))
    assert result.plants["quantity"].tolist() == pytest.approx([32, 19, 48, 4], abs=1e-3)
    assert any(f"Generator names that would be ambiguous were changed: {name!r}" in x for x in result.notes)


@pytest.mark.slow
def test_dots_in_names_do_not_mix_up_the_terms_of_limits():
    n = town([50, 50])
    n.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=60)
    n.snapshot_weightings["generators"] = [1, 2]
    for limit, unit in (("a", "b.c"), ("a.b", "c")):
        n.add("Generator", unit, bus="town", p_nom=20, carrier=unit)
        n.add("GlobalConstraint", limit, type="operational_limit", carrier_attribute=unit, constant=30)
    assert ncc.solve(competitive(n)).plants["quantity"].tolist() == pytest.approx(
        [10, 20, 20, 40, 5, 5], 1e-4
    )


def charged_by_day(first_load):
    n = town([first_load, 9])
    n.add("Generator", "solar", bus="town", p_nom=20, marginal_cost=70, p_max_pu=[1, 0])
    n.add("Store", "battery", bus="town", e_nom=100, e_cyclic=True)
    return n


@pytest.mark.slow
@pytest.mark.parametrize("load", [0, 1e-14, -4])
def test_price_takers_charge_storage_while_there_is_no_load(load):
    result = ncc.solve(competitive(charged_by_day(load)))
    assert result.markets["price"].tolist() == pytest.approx([70, 70])
    assert result.plants.loc[("0", "solar"), "quantity"] == pytest.approx(9 + load, 1e-5)


@pytest.mark.slow
def test_a_monopolist_sells_to_storage_with_the_markup_of_mean_load(tmp_path):
    """The evening's curve is 100 - 50 q / 9, and the slope at the mean load of 4.5 is twice as steep."""
    ncc.write_case(ncc.read_pypsa(charged_by_day(0), {"solar": "A"}, ref_price=50, elasticity=1), tmp_path)
    result = ncc.solve(ncc.read_case(tmp_path))
    assert result.plants.loc[("0", "solar"), "quantity"] == pytest.approx(30 / (3 * 50 / 9))
    assert result.markets["quantity"].iloc[0] == 0


@pytest.mark.slow
def test_a_grid_without_load_in_a_snapshot_matches_pypsa():
    n = ring()
    storage_units(n)
    n.loads_t.p_set["n"] = [20.0, -5, 20, 0]
    n.loads_t.p_set.loc[HOURS[[1, 3]], ["city", "town"]] = 0.0
    expected = optimised(n).generators_t.p
    assert expected.loc[HOURS[1]].sum() > 1
    for arbitrage in (True, False):
        terms = {"ref_price": 40, "elasticity": 1e-6, "conduct": 0, "arbitrage": arbitrage}
        output = ncc.solve(ncc.read_pypsa(n, owners(n), **terms)).plants["quantity"].unstack()
        assert_close(output.loc[list(map(str, HOURS)), expected.columns], expected, 1e-4)


@pytest.mark.slow
def test_a_cyclic_store_may_start_above_its_first_snapshots_limit():
    """As in PyPSA it starts with the 30 that it ends with, so gas makes 20 and then 40."""
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=[50, 10])
    n.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=[60, 20])
    n.add("Store", "tank", bus="town", e_nom=30, e_cyclic=True, e_max_pu=[0.1, 1])
    assert_close(ncc.solve(competitive(n, {"gas": "A"})).plants["quantity"], [20, 40], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "gas"), [(30, [20, 20, 40]), (np.inf, [0, 20, 60])])
def test_a_cyclic_store_that_is_emptied_in_the_first_snapshot_may_start_full(size, gas, tmp_path):
    """It serves the first snapshot, has nothing left for the second, and fills in the third."""
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=[50, 20, 10])
    n.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=[60, 70, 20])
    n.add("Store", "tank", bus="town", e_nom=size, e_cyclic=True, e_max_pu=[0, 1, 1])
    ncc.write_case(competitive(n, {"gas": "A"}), tmp_path / "case")
    assert_close(ncc.solve(ncc.read_case(tmp_path / "case")).plants["quantity"], gas, 1e-4)
    assert_close(optimised(n).generators_t.p["gas"], gas)
