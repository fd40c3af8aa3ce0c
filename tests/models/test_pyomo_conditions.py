"""The plain models with variables held, in any units, and with markets that consume nothing."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import complements
from support import assert_close, duopoly
from test_pyomo import BUILDERS, solved
from users_models import in_units

import nccmodel as ncc


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    ("hold", "sold"),
    [
        (lambda m: m.sales["A", "M"].fix(25), 25),
        (lambda m: m.sales["A", "M"].fix(0), 0),
        (lambda m: m.sales["A", "M"].fix(60), 60),  # at its capacity
        (lambda m: m.sales["A", "M"].setub(10), 10),
        (lambda m: m.sales["A", "M"].setlb(50), 50),
        (lambda m: m.sales["A", "M"].setub(50), 100 / 3),
        (lambda m: m.total["A"].setub(10), 10),
        (lambda m: m.total["A"].fix(40), 40),
    ],
)
def test_a_held_variable_leaves_the_rival_its_best_response(build, hold, sold):
    model = build(duopoly().with_values("edges", capacity=60))
    hold(model)
    result = solved(model)
    assert result.status == "equilibrium" and result.verify()
    assert_close(result.firms["quantity"], [sold, (80 - sold) / 2])


@pytest.mark.parametrize("build", BUILDERS)
def test_a_freed_sale_returns_to_the_equilibrium(build):
    model = build(duopoly())
    model.sales["A", "M"].fix(25)
    solved(model)
    model.sales["A", "M"].unfix()
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.Equilibrium.from_model(model)
    assert_close(solved(model).firms["quantity"], [100 / 3, 70 / 3])


@pytest.mark.parametrize(
    ("minimum", "name"), [(0, "sales_condition"), (-float("inf"), "sales_free_condition")]
)
def test_only_a_fixed_variables_condition_may_be_deactivated(minimum, name):
    model = ncc.complementarity_model(duopoly().with_values("edges", minimum=minimum))
    model.sales["A", "M"].fix(25)
    model.component(name)["A", "M"].deactivate()
    assert_close(solved(model).firms["quantity"], [25, 27.5])
    assert solved(model).status == "equilibrium"
    model.sales["A", "M"].unfix()
    with pytest.warns(UserWarning, match=name):
        assert ncc.Equilibrium.from_model(model).status == "unverified"


def test_a_rewritten_condition_is_solved_as_it_now_stands():
    model = ncc.complementarity_model(duopoly())
    sale = model.sales["A", "M"]
    model.sales_condition["A", "M"].set_value(complements(sale >= 0, sale - 20 >= 0))
    with pytest.warns(UserWarning, match="was rewritten"):
        assert_close(solved(model).firms["quantity"], [20, 30], 1e-6)


@pytest.mark.parametrize("name", ["sales_condition", "market_balance"])
def test_a_model_with_a_deleted_component_is_solved_but_not_checked(name):
    model = ncc.complementarity_model(duopoly())
    model.del_component(name)
    with pytest.warns(UserWarning, match=f"{name} was deleted"):
        assert solved(model.clone()).status == "unverified"


def test_a_bound_on_a_sale_that_may_be_negative():
    model = ncc.complementarity_model(duopoly().with_values("edges", minimum=-float("inf")))
    model.firm_linear_cost["B"] = 70  # B would buy 10
    assert_close(solved(model).firms["quantity"], [50, -10])
    model.sales["B", "M"].setlb(-4)
    assert_close(solved(model).firms["quantity"], [47, -4])


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(("quantity", "price"), [(1e9, 1e-6), (1e-6, 1e7), (1e6, 1e6), (1e-5, 1e-5)])
def test_the_plain_models_solve_in_any_units(build, quantity, price):
    tables = ncc.example("three-bus").to_tables()
    model = build(ncc.Network.from_tables(**in_units(tables, quantity, price)))
    assert_close(solved(model).markets["price"] / price, ncc.solve(ncc.example("three-bus")).markets["price"])


def city_and_village():
    """The village buys nothing above 5, so the monopolist faces 100 - D alone."""
    return ncc.Network.from_tables(
        markets={"market": ["city", "village"], "intercept": [100, 5], "slope": [1, 0.01]},
        firms={"firm": ["A"]},
        plants={"plant": ["g"], "firm": ["A"], "node": ["city"], "linear_cost": [10]},
        lines={"line": ["l"], "from": ["city"], "to": ["village"]},
        settings={"arbitrage": True},
    )


@pytest.mark.parametrize("build", BUILDERS)
def test_sales_in_an_idle_market_are_refused_with_a_remedy_that_works(build):
    model = build(city_and_village())
    with pytest.raises(ncc.NoEquilibriumError, match=r"consumes nothing.*Fix .*sales\[A,village\]\) at 0"):
        solved(model)
    model.sales["A", "village"].fix(0)
    result = solved(model)
    assert_close(result.markets["price"]["city"], 55)
    assert result.verify() and not any("held" in note for note in result.notes)
    model.intercept["village"] = 80
    assert any("yet it consumes" in note for note in solved(model).notes)


def test_a_period_in_which_nothing_is_consumed_keeps_one_market_open():
    # With the village open, all of a's output is stored. With it closed, marginal revenues meet at 40.
    network = city_and_village().with_values("plants", capacity=30)
    network.add_store("S", "A", node="village")
    model = pyo.ConcreteModel()
    model.game = pyo.Block()
    ncc.embed(model.game, network.with_periods({"period": ["a", "b"], "markets.city.intercept": [60, 140]}))
    assert_close(ncc.solve_mpec(model).equilibrium.markets["price"], [50, 50, 90, 90])


@pytest.mark.slow
def test_solve_mpec_closes_idle_markets_itself():
    model = pyo.ConcreteModel()
    model.tax, model.game = pyo.Var(bounds=(0, 80), initialize=5), pyo.Block()
    ncc.embed(model.game, city_and_village(), plants={"g": {"linear_cost": 10 + model.tax}})
    model.revenue = pyo.Objective(expr=model.tax * model.game.output["g"], sense=pyo.maximize)
    result = ncc.solve_mpec(model)
    assert_close([model.tax.value, result.objective], [45, 45 * 22.5], 1e-6)
    assert not model.game.sales["A", "village"].fixed
    assert_close(ncc.Equilibrium.from_model(model.game).markets["price"]["city"], 77.5, 1e-6)
