"""A potential model with the user's own variables, rows and costs. The figures are closed forms."""

import pyomo.environ as pyo
import pytest
from support import assert_close, duopoly
from test_pyomo import solved
from test_pyomo_conditions import city_and_village
from test_pyomo_time import monopoly, seasons, with_a_tank

import nccmodel as ncc


def verified(model):
    result = solved(model)
    assert result.status == "equilibrium" and result.verify()
    assert_close(result.welfare, result.consumer_surplus + result.profit + result.operator_rent)
    return result


def with_offsets(cost=lambda offsets: 15 * offsets, network=None, unit=1.0):
    """At a shadow price s the duopoly sells (170 - 2 s) / 3, and what is above 40 needs offsets."""
    model = ncc.potential_model(network or duopoly())
    model.offsets = pyo.Var(within=pyo.NonNegativeReals, initialize=unit)
    model.emissions = pyo.Constraint(expr=unit * model.demand["M"] - model.offsets <= 40 * unit)
    model.potential.expr -= cost(model.offsets / unit)
    return model


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_the_operator_buys_offsets_and_bears_their_cost(unit):
    result = verified(with_offsets(unit=unit).clone())
    assert_close(result.firms["profit"], [130 / 3 * 85 / 3, 100 / 3 * 55 / 3])
    assert_close(result.limits["shadow_price"], [15 / unit])
    assert_close(result.added_variables.loc["offsets"] / [unit, 1], [20 / 3, 100])
    assert_close(result.operator_rent, -100)


@pytest.mark.parametrize(
    "cost",
    [
        lambda z: z**2 / 2,
        lambda z: 3 * (z + 1) + (z - 3) * (z - 3) / 2,
        lambda z: z**3 / 30,
        lambda z: 10 * pyo.exp(z - 10),
        lambda z: -200 * pyo.log(10 + z) + 20 * z,
    ],
)
def test_convex_costs_whose_slope_is_10_at_10(cost):
    result = verified(with_offsets(cost))
    assert_close([result.markets["price"]["M"], result.added_variables["value"]["offsets"]], [50, 10])


@pytest.mark.parametrize(("name", "factor"), [("offsets", 1.2), ("offsets", 0.5), ("price", 1.2)])
def test_values_that_do_not_fit_are_refused(name, factor):
    model = with_offsets(lambda z: z)
    model.price = pyo.Param(mutable=True, initialize=14)
    model.potential.expr -= model.price * model.offsets
    assert_close(verified(model).limits["shadow_price"], [15])
    model.component(name).set_value(factor * model.component(name).value)
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.Equilibrium.from_model(model)


def test_another_objective_that_holds_the_potential():
    model = with_offsets(lambda z: 0)
    model.potential.deactivate()
    model.loss = pyo.Objective(expr=(15 * model.offsets - model.potential) / 1000)
    assert_close(verified(model).added_variables["cost"], [100])


def test_a_fixed_variable_still_costs():
    model = with_offsets()
    model.offsets.domain = pyo.Integers
    model.offsets.fix(10)
    result = verified(model)
    assert_close([result.markets["price"]["M"], result.operator_rent], [50, -150])


def test_a_cost_on_a_firms_variable_is_the_firms():
    model = ncc.potential_model(duopoly())
    model.potential.expr -= 10 * model.total["A"]
    assert_close(verified(model).firms["profit"], [(80 / 3) ** 2] * 2)


def test_a_cost_on_demand_is_the_operators_and_leaves_the_price_on_its_curve():
    model = ncc.potential_model(duopoly())
    model.potential.expr -= model.demand["M"] ** 2 / 10
    result = verified(model)
    assert_close([result.markets["price"]["M"], result.operator_rent], [50, -250])


def test_a_row_on_a_merged_firms_position():
    model = ncc.potential_model(duopoly().with_merger(["A", "B"], "AB"))
    model.quota = pyo.Constraint(expr=-model.position["AB", "M"] >= -30)
    assert_close(verified(model).limits.loc["quota"], [30, 30, 0])


@pytest.mark.parametrize("name", ["trade", "demand"])
def test_a_row_under_arbitrage_leaves_prices_on_their_curves_and_the_accounts_closed(name):
    model = ncc.potential_model(city_and_village().with_values("markets", "village", intercept=80, slope=1))
    model.quota = pyo.Constraint(expr=model.component(name)["city"] <= {"trade": 0, "demand": 40}[name])
    result = verified(model)
    assert_close(result.markets["price"] + result.markets["quantity"], [100, 80])
    assert result.limits["shadow_price"]["quota"] > 1


def test_a_row_on_two_levels():
    # Of the 60 + 2 x 30 that the well gives, at most 10 can be carried into the winter.
    model = ncc.potential_model(with_a_tank())
    model.both = pyo.Constraint(expr=sum(model.level.values()) <= 10)
    result = verified(model)
    assert_close(result.firms["quantity"], [30, 50])
    assert_close(result.horizon_limits["shadow_price"], [20])


def test_variables_of_each_period_and_of_none_beside_a_plain_limit(tmp_path):
    # Only winter, which counts 0.5, fills the terminal: 120 - 2 q = 10 / 0.5. In summer 60 - 2 q = 4.
    model = ncc.potential_model(seasons(monopoly()))
    model.size, model.handled = pyo.Var(bounds=(0, None)), pyo.Var(model.periods)
    model.handling = pyo.Constraint(model.periods, rule=lambda m, t: m.handled[t] == m.output[t, "well"])
    model.terminal = pyo.Constraint(model.periods, rule=lambda m, t: m.handled[t] <= m.size)
    model.plain = pyo.Constraint(model.periods, rule=lambda m, t: m.total[t, "A"] <= 99)
    model.potential.expr -= 10 * model.size + 2 * 4 * model.handled["summer"]
    result = verified(model)
    assert_close(result.firms["quantity"], [28, 50])
    assert result.limits.loc["winter"].index.tolist() == ["plain", "handling", "terminal"]
    assert_close(result.limits["shadow_price"].abs(), [0, 4, 0, 0, 20, 20])
    assert_close(result.added_variables["cost"][["size", "handled[summer]"]], [500, 224])
    assert_close(ncc.sensitivity(result, "plants.well.linear_cost").markets["price"], [0.5, 0.5])
    assert_close(result.by("market")["operator_rent"].sum(), -724)
    ncc.write_results(result, tmp_path / "results.json")
    assert_close(ncc.read_results(tmp_path / "results.json").added_variables["value"]["size"], 50)
    with pytest.warns(UserWarning, match="leaves out"):
        assert_close(ncc.solve(result.network).firms["quantity"], [30, 60])


def test_sensitivities_take_the_additions_in():
    # With offsets at z^2 / 2, D = (2 a - 30 - 2 (D - 40)) / 3.
    change = ncc.sensitivity(solved(with_offsets(lambda z: z**2 / 2)), "markets.M.intercept")
    assert_close([change.limits["shadow_price"]["emissions"], change.markets["price"]["M"]], [0.4, 0.6])


def subtract(model, cost):
    model.potential.expr -= cost


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: subtract(m, pyo.sqrt(1 + m.offsets)), "cost of offsets is not convex"),
        (lambda m: subtract(m, (m.offsets - 3) ** 3), "cost of offsets is not convex"),
        (lambda m: subtract(m, m.offsets * m.total["A"]), r"joins offsets and total\[A\]"),
        (lambda m: subtract(m, abs(m.offsets - 1)), "cost of offsets uses abs"),
        (lambda m: setattr(m.offsets, "domain", pyo.Integers), "not continuous"),
        (lambda m: m.potential.set_value(m.demand["M"]), "potential was rewritten"),
        (lambda m: m.potential.set_sense(pyo.minimize), "potential was rewritten"),
        (lambda m: m.potential.deactivate(), "0 active objectives"),
        (lambda m: m.emissions.set_value(m.offsets**2 >= m.demand["M"]), "emissions is not linear"),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.total, sos=1)), "one is a SOSConstraint"),
    ],
)
def test_anything_else_is_unverified(change, reason):
    model = with_offsets()
    solved(model)
    change(model)
    with pytest.warns(UserWarning, match=reason):
        assert ncc.Equilibrium.from_model(model).status == "unverified"
