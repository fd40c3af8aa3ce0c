"""solve_mpec on each solver, and on games with kinks. The figures are closed forms."""

import pyomo.environ as pyo
import pytest
from support import assert_close, duopoly, market
from test_pyomo import solved
from test_pyomo_conditions import city_and_village

import nccmodel as ncc

PACKAGES = {"gurobi": "gurobipy", "scip": "pyscipopt", "cplex": "cplex", "xpress": "xpress"}


def outside(*names):
    return [pytest.param(name, marks=pytest.mark.outside_solver(PACKAGES[name])) for name in names]


GLOBAL = outside("gurobi", "scip")


def leader(network, cells, objective, **variable):
    model = pyo.ConcreteModel()
    model.choice, model.game = pyo.Var(**variable), pyo.Block()
    ncc.embed(model.game, network, **cells(model.choice))
    model.goal = pyo.Objective(expr=objective(model.game, model.choice), sense=pyo.maximize)
    return model


def retrofit(price, network=None, unit=1.0):
    """Cutting A's cost from 10 to 1 lifts its profit from (100 / 3)^2 to (118 / 3)^2, by 436."""
    return leader(
        network or duopoly(),
        lambda yes: {"firms": {"A": {"linear_cost": (10 - 9 * yes) / unit}}},
        lambda game, yes: game.profit["A"] - price * yes,
        within=pyo.Binary,
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", GLOBAL)
@pytest.mark.parametrize(("price", "chosen", "gain"), [(430, 1, (118 / 3) ** 2 - 430), (440, 0, 1e4 / 9)])
def test_a_choice_of_yes_or_no_is_proved(solver, price, chosen, gain):
    model = retrofit(price)
    result = ncc.solve_mpec(model, solver=solver)
    assert result.proved and result.status == "global_optimum" and f"proved by {solver}" in repr(result)
    assert model.choice.value == chosen and not model.choice.fixed
    assert_close([result.objective, result.equilibrium.firms["profit"]["A"] - price * chosen], [gain] * 2)
    assert result.bound == pytest.approx(gain, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", GLOBAL)
@pytest.mark.parametrize("unit", [1e-6, 1e8])
def test_a_proof_holds_in_any_units(solver, unit):
    network = market(ncc.LinearPrice(100 / unit, 1 / unit**2), 10 / unit, 20 / unit)
    result = ncc.solve_mpec(retrofit(430, network, unit), solver=solver)
    assert result.proved
    assert_close(result.objective, (118 / 3) ** 2 - 430)


@pytest.mark.parametrize("solver", outside(*PACKAGES))
def test_a_concave_objective_over_whole_numbers(solver):
    """Up to 70/3, B's capacity k gives a welfare of 3037.5 + 12.5 k - k^2 / 8."""
    model = leader(
        duopoly(),
        lambda units: {"firms": {"B": {"capacity": 5 * units}}},
        lambda game, units: game.welfare - 48 * units,
        within=pyo.NonNegativeIntegers,
        bounds=(0, 10),
    )
    result = ncc.solve_mpec(model, solver=solver)
    assert result.proved and model.choice.value == 2
    assert_close(result.objective, 3150 - 96)


def taxation():
    """A tax t below 70 raises t (170 - 2 t) / 3. Above 90, where the search starts, nobody sells."""
    network = market(ncc.LinearPrice(100, 1), 10, 20).with_values("firms", "A", capacity=100)
    return leader(
        network,
        lambda tax: {"firms": {name: {"linear_cost": cost + tax} for name, cost in (("A", 10), ("B", 20))}},
        lambda game, tax: tax * game.demand["M"],
        bounds=(0, 200),
        initialize=150,
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", GLOBAL)
def test_a_global_solver_leaves_a_plateau(solver):
    model = taxation()
    result = ncc.solve_mpec(model, solver=solver)
    assert result.proved
    assert_close([model.choice.value, result.objective], [42.5, 42.5 * 85 / 3])


@pytest.mark.slow
@pytest.mark.parametrize("solver", GLOBAL)
def test_an_optimum_under_arbitrage_is_not_called_proved(solver):
    model = leader(
        city_and_village(),
        lambda tax: {"plants": {"g": {"tax": tax}}},
        lambda game, _: game.tax_revenue,
        bounds=(0, 80),
    )
    result = ncc.solve_mpec(model, solver=solver)
    assert_close(result.objective, 45 * 22.5)
    assert not result.proved and result.bound is None and "other markets idle" in repr(result)


@pytest.mark.outside_solver("gurobipy")
def test_an_early_stop_is_no_proof():
    result = ncc.solve_mpec(
        taxation(), solver="gurobi_direct", solver_options={"SolutionLimit": 1, "Presolve": 0}
    )
    assert not result.proved and "Not proved" in result.notes[0]


@pytest.mark.parametrize("solver", GLOBAL)
def test_constraints_that_no_equilibrium_meets(solver):
    model = retrofit(0)
    model.impossible = pyo.Constraint(expr=model.game.demand["M"] >= 99)
    with pytest.raises(ncc.NoEquilibriumError, match="infeasible"):
        ncc.solve_mpec(model, solver=solver)


def curved():
    """A monopolist facing 100 - D^3 earns 3 q^4, where 4 q^3 = 100 - cost: 48 or 243."""
    return leader(
        market(ncc.PolynomialPrice(100, 0, 0, 1), 0),
        lambda yes: {"firms": {"A": {"linear_cost": 68 - 76 * yes}}},
        lambda game, yes: game.profit["A"] - 100 * yes,
        within=pyo.Binary,
    )


@pytest.mark.outside_solver("pyscipopt")
def test_scip_takes_curved_prices():
    assert_close(ncc.solve_mpec(curved(), solver="scip", time_limit=60).objective, 243 - 100)


def capped(cap=60):
    """Uncapped, the price is 130/3. A cap from 20 up to that holds as the price, with no rationing."""
    return duopoly().with_values("markets", price_cap=cap)


def regulator():
    """With firms' costs at x^2 / 2 + 10 x, price takers meet the demand at 40."""
    network = market(ncc.LinearPrice(100, 1), *[ncc.Cost(linear=10, quadratic=0.5)] * 2)
    cells = lambda cap: {"markets": {"M": {"price_cap": cap}}}  # noqa: E731
    return leader(network, cells, lambda game, _: game.welfare, bounds=(15, 90), initialize=50)


@pytest.mark.parametrize(
    ("solver", "model", "words"),
    [
        (None, lambda: retrofit(0), "integer variable choice. Use gurobi or scip"),
        ("highs", taxation, "'highs' cannot take.*no form"),
        ("path", taxation, "'path' cannot take"),
        pytest.param("gurobi", curved, "more than quadratic. Use scip", marks=outside("gurobi")[0].marks),
        pytest.param("xpress", taxation, "goal is not concave", marks=outside("xpress")[0].marks),
        pytest.param("cplex", regulator, "conditions are more than linear", marks=outside("cplex")[0].marks),
    ],
)
def test_what_a_solver_cannot_take_is_refused_by_name(solver, model, words):
    with pytest.raises(ncc.SolverError, match=words) as refusal:
        ncc.solve_mpec(model(), solver=solver)
    assert refusal.value.reason == "unfit"


def test_charges_that_suit_the_objective_are_noted():
    """The plant and the line are both full at 20, so any fee up to the margin of 50 supports that."""
    network = ncc.Network.from_tables(
        {"market": ["town"], "intercept": 100, "slope": 1},
        {"firm": ["A"]},
        nodes={"node": ["well"]},
        plants={"plant": ["g"], "firm": "A", "node": "well", "linear_cost": 10, "capacity": 20},
        pipelines={"pipeline": ["p"], "from": "well", "to": "town", "capacity": 20},
    )
    result = ncc.solve_mpec(leader(network, lambda _: {}, lambda game, _: -game.profit["A"]))
    assert_close([result.objective, result.equilibrium.profit], [-400, 1400], 1e-6)
    assert "several sets of charges" in result.notes[1]


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, *GLOBAL])
def test_the_best_cap_is_the_competitive_price(solver):
    model = regulator()
    result = ncc.solve_mpec(model, solver=solver, time_limit=60)
    assert_close([model.choice.value, *result.equilibrium.firms["quantity"]], [40, 30, 30], 1e-6)
    assert_close([result.objective, result.equilibrium.welfare], [2700] * 2)
    assert result.proved == (solver in PACKAGES)


def test_a_changed_cap():
    model = ncc.complementarity_model(capped())
    assert_close(solved(model).markets["price"], [130 / 3])
    model.price_cap["M"] = 30
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.Equilibrium.from_model(model)
    assert_close(solved(model).firms["quantity"], [140 / 3, 70 / 3])  # in proportion to their margins


def test_a_capped_market_that_loses_its_supply():
    model = ncc.complementarity_model(capped(30).with_values("firms", capacity=50))
    model.firm_capacity[:] = 0
    assert_close(ncc.solve_mpec(model).equilibrium.markets[["price", "unserved"]], [[30, 70]])


def test_a_group_that_was_the_first_to_buy_is_priced_out():
    network = market(None, 10)
    network.add_consumer("homes", "M", ncc.LinearPrice(100, 1))
    network.add_consumer("works", "M", ncc.LinearPrice(90, 1))
    model = ncc.complementarity_model(network)
    assert_close(solved(model).consumers["quantity"], [47.5, 37.5])
    model.consumer_intercept["homes"] = 15
    assert_close(ncc.solve_mpec(model).equilibrium.consumers["quantity"], [0, 40])


@pytest.mark.slow
def test_a_fringes_cost_turns_from_flat_to_rising_and_back():
    network = market(ncc.LinearPrice(100, 1), 10)
    network.add_fringe("imports", "M", ncc.Cost(linear=20))
    model = ncc.complementarity_model(network)
    for rise, price in ((0, 20), (0.5, 35), (0, 20)):  # at 0.5 the monopolist faces 60 - q / 2
        model.fringe_quadratic_cost["imports"] = rise
        assert_close(solved(model).markets["price"], [price])


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, *GLOBAL])
def test_a_planner_sizes_a_fringe(solver):
    """The monopolist faces 100 - k - q, so consumers gain (90 + k)^2 / 8. That less k^2 / 2 peaks at 30."""
    network = market(ncc.LinearPrice(100, 1), 10)
    network.add_fringe("wind", "M", ncc.Cost(linear=0), capacity=10)
    model = leader(
        network,
        lambda size: {"fringes": {"wind": {"capacity": size}}},
        lambda game, size: game.consumer_surplus - size**2 / 2,
        bounds=(0, 50),
        initialize=0,
    )
    result = ncc.solve_mpec(model, solver=solver, time_limit=60)
    assert_close([model.choice.value, result.objective], [30, 1350], 1e-6)


@pytest.mark.slow
def test_an_optimum_from_which_a_follower_would_jump_is_not_returned():
    """Serving both groups earns (70 - c)^2 / 2 and homes alone (100 - c)^2 / 4, which is more for c >= 0."""
    network = market(None, 0)
    network.add_consumer("homes", "M", ncc.LinearPrice(100, 1))
    network.add_consumer("works", "M", ncc.LinearPrice(40, 1))
    model = leader(
        network,
        lambda cost: {"firms": {"A": {"linear_cost": cost}}},
        lambda game, _: game.demand["M"],
        bounds=(2, 20),
        initialize=3,
    )
    assert_close(ncc.solve_mpec(model).objective, 49)
