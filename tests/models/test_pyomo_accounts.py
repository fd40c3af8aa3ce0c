"""The models' own expressions for profit, surplus, taxes and welfare."""

import math

import pyomo.environ as pyo
import pytest
from support import assert_close, duopoly, market
from test_pyomo import BUILDERS, solved
from test_pyomo_time import seasons

import nccmodel as ncc

TOTALS = ("consumer_surplus", "tax_revenue", "welfare")


def stated(model):
    return [*map(pyo.value, model.profit.values()), *(pyo.value(model.component(name)) for name in TOTALS)]


def reported(result):
    firms = result.totals if "totals" in result.tables else result.firms
    return [*firms["profit"], *(getattr(result, name) for name in TOTALS)]


@pytest.mark.parametrize("build", BUILDERS)
def test_they_follow_the_params(build):
    model = build(duopoly().with_values("edges", tax=0).with_values("firms", "B", fixed_cost=5))
    model.edge_tax[:, "M"] = 10
    model.firm_fixed_cost["B"] = 100
    solved(model)
    assert_close(stated(model), [900, 300, 1250, 500, 2950], 1e-6)


@pytest.mark.parametrize("build", BUILDERS)
def test_a_merged_firm_over_weighted_periods(build):
    model = build(seasons(duopoly().with_merger(["A", "B"], "AB")))
    solved(model)
    assert list(model.profit) == ["AB"]
    assert_close(stated(model), [3600, 1800, 0, 5400], 1e-6)  # 2 x 30^2 + 0.5 x 60^2


def arbitrage():
    return ncc.Network.from_tables(**ncc.example("three-bus").to_tables() | {"settings": {"arbitrage": True}})


NETWORKS = {
    "fees": lambda: ncc.example("three-bus"),
    "arbitrage": arbitrage,
    "investment": lambda: ncc.example("investment-tree"),
    "storage": lambda: ncc.example("gas-storage"),
    "contracts": lambda: duopoly().with_values("edges", contract=10, contract_price=60),
    "rent_to": lambda: ncc.example("three-bus").with_values("lines", "L12", rent_to="A"),
    "joint cost": lambda: duopoly().with_values("firms", "A", joint_cost=lambda q: q["M"] ** 2 / 4),
}


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("name", NETWORKS)
def test_they_are_the_results(build, name):
    model = build(NETWORKS[name]())
    result = solved(model)
    assert_close(stated(model), reported(result), 1e-6)


def test_a_potential_model_knows_its_charges_only_from_a_solution():
    model = ncc.potential_model(ncc.example("three-bus"))
    assert math.isnan(pyo.value(model.profit["A"])) and pyo.value(model.welfare) > 0
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    assert_close(stated(model), reported(ncc.solve(ncc.example("three-bus"))), 1e-6)


def test_ad_valorem_rates_and_stakes():
    network = duopoly().with_values("edges", ad_valorem=0.25)
    network.add_stake("A", "B", 0.3)
    model = ncc.complementarity_model(network)
    result = solved(model)
    assert_close(stated(model), reported(result), 1e-6)
    assert_close([pyo.value(income) for income in model.income.values()], result.firms["income"], 1e-6)


@pytest.mark.parametrize(
    ("price", "area"),
    [
        (ncc.PolynomialPrice(100, 1, 1), lambda d: 100 * d - d**2 / 2 - d**3 / 3),
        (ncc.IsoelasticPrice(50, 4, 2), lambda d: 200 * math.sqrt(d)),
        ("100 / sqrt(D)", lambda d: 200 * math.sqrt(d)),
        ("100 * exp(-D / 10)", lambda d: 1000 * (1 - math.exp(-d / 10))),
        (ncc.IsoelasticPrice(50, 4, 1), lambda d: 200 * math.log(d / 4)),  # unbounded, so from a reference
        (ncc.IsoelasticPrice(50, 4, 0.8), lambda d: 800 * (1 - (d / 4) ** -0.25)),
        ("200 / D", lambda d: 200 * math.log(d)),
    ],
)
def test_curved_prices(price, area):
    model = ncc.complementarity_model(market(price, 10, 10))
    sold = solved(model).markets["quantity"]["M"]
    assert_close(pyo.value(model.welfare), area(sold) - 10 * sold, 1e-6)


def test_those_who_value_it_most_are_served_at_a_cap():
    """The firm's 30 and the fringe's 10 go to buyers above 70: 30 on the curve, and 10 to homes."""
    network = market(ncc.LinearPrice(100, 1), 10, capacity=30).with_values("markets", price_cap=40)
    network.add_consumer("homes", "M", ncc.LinearPrice(80, 1))
    network.add_consumer("works", "M", ncc.LinearPrice(60, 1))
    network.add_fringe("imports", "M", ncc.Cost(linear=20), capacity=10)
    model = ncc.complementarity_model(network)
    result = ncc.solve_mpec(model).equilibrium
    assert_close(stated(model), [900, 1700, 0, 2800], 1e-6)
    assert_close(stated(model), reported(result), 1e-6)


def test_a_users_own_component_may_have_such_a_name():
    model = pyo.ConcreteModel()
    model.welfare = pyo.Var(initialize=1)
    ncc.embed(model, duopoly())
    model.del_component("profit")
    assert model.welfare.ctype is pyo.Var and solved(model).status == "equilibrium"
