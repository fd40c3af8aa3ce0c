"""The models of games with periods, as users hold them."""

import highspy
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import assert_close, duopoly, market
from test_pyomo import BUILDERS, solved

import nccmodel as ncc
from nccmodel.io.export import export_model

SEASONS = {"period": ["summer", "winter"], "duration": [2, 1], "weight": [1, 0.5]}


def seasons(network=None, **cells):
    return (network or duopoly()).with_periods(SEASONS | {"markets.M.intercept": [70, 130]} | cells)


def monopoly():
    """Unhindered, it sells 30 in summer and 60 in winter."""
    network = market(ncc.LinearPrice(100, 1), 0)
    network.add_plant("well", "A", ncc.Cost(linear=10))
    return network


def with_a_tank():
    """The well's 40 a day, over three days, just cover the 30 and the 60."""
    network = monopoly().with_values("plants", capacity=40)
    network.add_store("tank", "A", capacity=100, initial=0)
    return seasons(network, weight=[1, 1])


def with_a_limit(scope):
    tables = monopoly().to_tables()
    tables["limits"] = {"limit": ["quota"], "bound": [1000], "scope": [scope]}
    return ncc.Network.from_tables(**tables, limit_terms={"limit": ["quota"], "plant": ["well"]})


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("name", ["gas-storage", "battery", "investment-tree"])
def test_users_solve_the_examples_themselves(build, name):
    network = ncc.example(name)
    assert_close(solved(build(network)).markets["price"], ncc.solve(network, "potential").markets["price"])


@pytest.mark.parametrize("build", BUILDERS)
def test_a_param_changes_its_own_period_alone(build):
    model = build(seasons()).clone()
    model.intercept["winter", "M"] = 160
    model.firm_linear_cost[:, "B"] = 10
    result = solved(model)
    assert_close(result.markets["price"], [30, 60])
    assert_close(ncc.solve(result.network, "potential").markets["price"], [30, 60])
    assert result.network.to_tables()["firms"]["linear_cost"].tolist() == [10, 10]
    assert (model.period_duration["summer"], model.period_weight["winter"]) == (2, 0.5)


@pytest.mark.parametrize("build", BUILDERS)
def test_a_stores_params(build):
    model = build(with_a_tank())
    assert_close(solved(model).firms["quantity"], [30, 60], 1e-6)
    model.store_capacity["summer", "tank"] = 5
    assert_close(solved(model).firms["quantity"], [30, 45])


@pytest.mark.parametrize("build", BUILDERS)
def test_a_limit_on_the_horizon_has_one_param(build):
    # 2 (30 - s/2) + 0.5 (60 - s/2) = 65 at a shadow price s of 20.
    model = build(seasons(with_a_limit("horizon")))
    model.horizon_limit_bound["quota"] = 65
    assert_close(solved(model).horizon_limits["shadow_price"], [20])


@pytest.mark.parametrize("method", ["potential", "complementarity"])
@pytest.mark.parametrize(("weights", "sold"), [([1e-6, 1e4], [15, 60]), ([1e4, 1e-6], [30, 30])])
def test_a_period_of_hardly_any_weight_is_solved_as_exactly(method, weights, sold):
    # The well gives 90 in all. The heavy period takes what it wants, and the light one gets the rest.
    network = monopoly().with_values("plants", capacity=30)
    network.add_store("tank", "A", capacity=30, initial=0)
    network = seasons(network, weight=weights)
    assert_close(ncc.solve(network, method).firms["quantity"], sold)


def test_a_param_that_the_model_has_no_place_for_asks_for_a_new_one():
    network = monopoly()
    network.add_plant("reserve", "A", ncc.Cost(linear=500))
    model = ncc.potential_model(seasons(network.with_values("plants", "reserve", ramp=1)))
    model.plant_ramp["winter", "well"] = 5
    with pytest.raises(ncc.NoEquilibriumError, match="build it anew"):
        solved(model)


def test_a_constraint_in_each_period_is_one_limit():
    model = ncc.potential_model(seasons(monopoly()))
    most = {"summer": 20, "winter": 55}
    model.cap = pyo.Constraint(model.periods, model.firms, rule=lambda m, t, f: m.total[t, f] <= most[t])
    result = solved(model)
    assert result.limits.index.tolist() == [("summer", "cap[A]"), ("winter", "cap[A]")]
    assert_close(result.limits["shadow_price"], [20, 10])
    assert result.verify()


def test_a_constraint_in_one_period_leaves_the_others_and_the_networks_own_limits_alone():
    model = ncc.potential_model(seasons(with_a_limit("period"), **{"limits.*.bound": [25, 500]}))
    model.cold = pyo.Constraint(expr=2 * model.demand["winter", "M"] <= 100)
    result = solved(model)
    assert_close(result.firms["quantity"], [25, 50])
    assert_close(result.limits["shadow_price"], [10, 0, 0, 10])
    assert_close(ncc.solve(result.network, "potential").firms["quantity"], [25, 50])


def test_a_constraint_across_periods_is_a_limit_on_the_horizon_whose_price_is_its_dual():
    # 2 (60 - 2 q) + s = 0 and 0.5 (120 - 2 (q + 10)) - s = 0 give q = 34 and s = 16.
    model = ncc.potential_model(seasons(monopoly()))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.swing = pyo.Constraint(expr=model.output["winter", "well"] - model.output["summer", "well"] <= 10)
    result = solved(model)
    assert_close(result.firms["quantity"], [34, 44])
    assert_close([result.horizon_limits["shadow_price"]["swing"], model.dual[model.swing]], [16, 16], 1e-6)
    assert result.verify()
    model.swing.set_value(model.swing.body <= 20)
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.Equilibrium.from_model(model)


def test_a_constraint_on_a_flow_is_a_limit():
    network = ncc.example("three-bus")
    model = ncc.potential_model(network)
    model.gate = pyo.Constraint(expr=(-10, model.line_flow["L12"], 10))
    narrow = ncc.solve(network.with_values("lines", "L12", capacity=10))
    assert_close(solved(model).markets["price"], narrow.markets["price"])


def test_a_constraint_on_one_level_holds_it():
    model = ncc.potential_model(with_a_tank())
    model.reserve = pyo.Constraint(expr=model.level["winter", "tank"] >= 30)
    result = solved(model)
    assert_close(result.firms["quantity"], [20, 50])
    assert "level[winter,tank]" in result.notes[0] and result.verify()


def taxed(cells):
    model = pyo.ConcreteModel()
    model.tax, model.game = pyo.Var(SEASONS["period"], bounds=(0, 200), initialize=5), pyo.Block()
    ncc.embed(model.game, seasons(monopoly()), firms=cells(model.tax))
    revenue = sum(model.game.period_duration[t] * model.tax[t] * model.game.total[t, "A"] for t in model.tax)
    model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    "cells",
    [
        lambda tax: {"A": {"linear_cost": tax}},
        lambda tax: {"A": {"linear_cost": {t: 1.0 * tax[t] for t in tax}}},
        lambda tax: {(t, "A"): {"linear_cost": tax[t]} for t in tax},
        lambda tax: {("winter", "A"): {"linear_cost": tax["winter"]}, "A": {"linear_cost": tax["summer"]}},
    ],
)
def test_a_tax_for_each_period(cells):
    model = taxed(cells)
    result = ncc.solve_mpec(model)
    assert_close([tax.value for tax in model.tax.values()], [30, 60], 1e-6)
    assert_close(result.equilibrium.firms["quantity"], [15, 30], 1e-6)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (lambda tax: {("wintr", "A"): {"linear_cost": tax["winter"]}}, "no row 'wintr'.*winter"),
        (lambda tax: {("winter", "A"): {"linear_cost": tax}}, "keep one"),
        (lambda tax: {"A": {"linear_cost": [1, 2]}}, "give a number, or a Var"),
    ],
)
def test_periods_that_embed_cannot_place(cells, words):
    with pytest.raises(ncc.InputError, match=words):
        taxed(cells)


@pytest.mark.slow
def test_a_leader_who_builds_first():
    # A runs what it builds, and B answers with (80 - built) / 2. A's margin is then 50 - built / 2.
    network = market(ncc.LinearPrice(100, 1), 0, 20)
    network.add_plant("works", "A", capacity=0)
    network.add_expansion("new", plant="works", cost=ncc.Cost(linear=75))
    model = pyo.ConcreteModel()
    model.size, model.game = pyo.Var(bounds=(0, 100), initialize=10), pyo.Block()
    game = model.game
    ncc.embed(game, network.with_periods(SEASONS), expansions={"new": {"quantity": model.size}})
    counted = {t: game.period_weight[t] * game.period_duration[t] for t in game.periods}
    earned = sum(counted[t] * game.price[t, "M"] * game.total[t, "A"] for t in counted)
    model.profit = pyo.Objective(expr=earned - 75 * model.size, sense=pyo.maximize)
    assert_close(ncc.solve_mpec(model).equilibrium.expansions["quantity"], [30], 1e-6)


AWKWARD = ["=day, 1\nEnd", "=day; 1\nEnd"]


@pytest.mark.parametrize("periods", [AWKWARD, pd.date_range("2030-01-01", periods=2, freq="h")])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_an_outside_solver_reads_an_export_with_periods(periods, suffix, tmp_path):
    export_model(seasons(monopoly(), period=periods), tmp_path / f"game{suffix}")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / f"game{suffix}"))
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value))
    names = pd.read_csv(tmp_path / "game.names.csv")
    assert names["table"].tolist() == ["periods"] * 2
    assert_close([values[f"sales({name},A,M)"] for name in names["name_in_file"]], [30, 60], 1e-5)


@pytest.mark.parametrize("method", ["potential", "complementarity"])
def test_nl_files_have_one_name_a_line(method, tmp_path):
    export_model(seasons(period=AWKWARD), tmp_path / "game.nl", method)
    variables = int((tmp_path / "game.nl").read_text().splitlines()[1].split()[0])
    names = (tmp_path / "game.col").read_text().splitlines()
    assert len(set(names)) == len(names) == variables and "sales[_day_1_End,A,M]" in names
