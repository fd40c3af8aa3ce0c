"""Every method on every game that it accepts, against answers worked out by hand or published."""

import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from random_games import family
from support import (
    CASES,
    METHODS,
    assert_close,
    assert_matches_reference,
    duopoly,
    every_method,
    market,
    needs_shared,
)

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


def joint_cost_game():
    network = ncc.Network()
    network.add_market("north", LinearPrice(10, 1))
    network.add_market("south", LinearPrice(7, 1))
    network.add_firm(
        "A", ncc.JointCost(lambda q: q["north"] ** 2 + q["north"] * q["south"] + q["south"] ** 2)
    )
    network.add_edge("A", "north")
    network.add_edge("A", "south")
    return network


def lonely_game():
    network = duopoly()
    network.add_market("no seller", ncc.IsoelasticPrice(1, 1, 0.5))
    network.add_market("too poor", LinearPrice(5, 1))
    network.add_firm("no market", Cost(fixed=3))
    network.add_edge("A", "too poor")
    return network


# Each game, its sales, and the methods that must refuse it.
CURVED, COUPLED = {"potential"}, {"binary_search"}
GAMES = {
    "paper 1": (lambda: ncc.example("paper-1"), [0.25] * 2, set()),
    "paper 2": (lambda: ncc.example("paper-2"), [0.125] * 4, COUPLED),
    "paper 3": (lambda: ncc.example("paper-3"), [0.18, 0.1, 0.16], COUPLED),
    "five firms": (
        lambda: ncc.example("five-firms"),
        [36.932511, 41.818142, 43.706579, 42.659240, 39.178953],
        CURVED,
    ),
    "reference point": (
        lambda: market(LinearPrice(ref_price=50, ref_quantity=50, elasticity=-1), 10, 20),
        [100 / 3, 70 / 3],
        set(),
    ),
    "linear function": (
        lambda: market(lambda D: 100 - D, lambda x: 10 * x, "20*x"),
        [100 / 3, 70 / 3],
        set(),
    ),
    "polynomial": (lambda: market(ncc.PolynomialPrice(49, 1, 1, 1), 1), [2], CURVED),
    "entropy": (lambda: market(ncc.EntropyPrice(3 * math.log(2) + 1, 1), 0), [1], CURVED),
    "isoelastic": (lambda: market(ncc.IsoelasticPrice(12, 1, 1), 1, 2), [8 / 3, 4 / 3], CURVED),
    "inelastic": (lambda: market(ncc.IsoelasticPrice(300, 1, -0.5), 1, 1, 1), [10 / 3] * 3, CURVED),
    "exponential": (lambda: market(lambda D: 100 * pyo.exp(-D / 50), 0, 0), [50, 50], CURVED),
    "curve that ends": (lambda: market("sqrt(90 - D)", 0), [60], CURVED),
    "no slope at zero": (lambda: market(ncc.PolynomialPrice(13, quadratic=1), 1), [2], CURVED),
    "capacity": (lambda: duopoly().with_values("firms", "A", capacity=20), [20, 30], set()),
    "zero capacity": (lambda: duopoly().with_values("edges", ("A", "M"), capacity=0), [0, 40], set()),
    "contract": (lambda: duopoly().with_values("edges", ("A", "M"), contract=30), [160 / 3, 40 / 3], set()),
    "half conduct": (lambda: market(LinearPrice(100, 1), 10, conduct=0.5), [60], set()),
    "price takers": (lambda: market(LinearPrice(100, 1), 10, 20, conduct=0, capacity=50), [50, 30], set()),
    "flat price": (lambda: market(LinearPrice(50, 0), Cost(quadratic=0.5), 60), [50, 0], set()),
    "negative price": (lambda: market(LinearPrice(-2, 1), -10), [4], set()),
    "power cost": (lambda: market(LinearPrice(11, 1), Cost(power_cost=1, power=1.5, fixed=7)), [4], set()),
    "unit power": (
        lambda: market(LinearPrice(11, 1), Cost(power_cost=1, power=1), Cost(power_cost=0.5, power=2)),
        [3.8, 2.4],
        set(),
    ),
    "scarcity": (
        lambda: market(LinearPrice(10 + 3 * math.log(2), 1), Cost(scarcity=3), capacity=10),
        [5],
        set(),
    ),
    "top of scarcity": (lambda: market(LinearPrice(100, 1), Cost(scarcity=1), capacity=10), [10], set()),
    "small slope": (lambda: market(LinearPrice(100, 1e-9), 10, 20, 90), [1e11 / 3, 7e10 / 3, 0], set()),
    "nobody sells": (lambda: market(LinearPrice(5, 1), 10, 5), [0, 0], set()),
    "nothing at all": (lambda: market(LinearPrice(0, 1), 0, 0), [0, 0], set()),
    "nearly linear power": (
        lambda: market(LinearPrice(10, 1), Cost(power_cost=20, power=1.05), 1),
        [0, 4.5],
        set(),
    ),
    "nobody can sell": (lambda: market(LinearPrice(5, 1), 1, capacity=0), [0], set()),
    "joint cost": (joint_cost_game, [2.2, 1.2], {"binary_search", "newton"}),
    "lonely": (lonely_game, [100 / 3, 70 / 3, 0], CURVED),
    "merger": (
        lambda: market(LinearPrice(100, 1), 10, 20, 10).with_merger(["A", "B"]),
        [30, 30],
        {"binary_search", "newton"},
    ),
}


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("name", GAMES)
def test_closed_form(name, method):
    build, sales, refusing = GAMES[name]
    if method in refusing:
        with pytest.raises(ncc.MethodError, match=f"{method} cannot take this game: .+ Use .*path_following"):
            ncc.solve(build(), method)
        return
    result = ncc.solve(build(), method)
    assert result.status == "equilibrium"
    assert method in ("auto", result.method)
    assert_close(result.edges["quantity"], sales)
    assert result.verify()


@needs_shared
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_case(case):
    expected = json.loads((case / "expected.json").read_text())
    for method in expected["methods"]:
        result = ncc.solve(ncc.read_case(case), method, integer="integer_equilibria" in expected)
        assert_matches_reference(result, case)
        assert result.verify()


def test_result_tables():
    for result in every_method(duopoly().with_values("firms", "A", capacity=20, fixed_cost=100)):
        assert_close(result.markets.loc["M"], [50, 50, 1250, 5200])
        assert_close(result.firms.loc["A"], [20, 1000, 300, 700, 20])
        assert_close(result.edges.loc["B", "M"], [30, 0.6, 20, 0.6])
        assert_close(result.welfare, 1250 + 700 + 900)
        assert result.plants.empty


def test_profit_in_scenario_one_corrects_the_paper():
    assert_close(ncc.solve(ncc.example("paper-1")).firms["profit"], [0.09375] * 2)


@pytest.mark.parametrize(
    ("price", "area"),
    [
        ("100*exp(-D/50)", lambda d: 5000 * (1 - math.exp(-d / 50))),
        ("40*D^-0.9", lambda d: 400 * d**0.1),
        (ncc.IsoelasticPrice(20, 4, 2), lambda d: 80 * d**0.5),
        (ncc.EntropyPrice(50, 2), lambda d: 50 * d - (1 + d) ** 2 * math.log(1 + d) + ((1 + d) ** 2 - 1) / 2),
        (ncc.IsoelasticPrice(20, 4, 1), lambda d: math.inf),
        ("80/D", lambda d: math.inf),
    ],
)
def test_consumer_surplus(price, area):
    price, demand, surplus = ncc.solve(market(price, 5, 6)).markets.iloc[0, :3]
    assert surplus == pytest.approx(area(demand) - price * demand, rel=1e-9)


def test_a_stationary_point_that_is_no_best_response_is_never_an_equilibrium():
    # Revenue has a low peak near D = 2, and a far higher one further out.
    steep = market("30*exp(-D/2) + 2*exp(-D/100)", 0.5)
    grid = np.linspace(0, 200, 200_001)
    peak = grid[((30 * np.exp(-grid / 2) + 2 * np.exp(-grid / 100) - 0.5) * grid).argmax()]
    for method in ("auto", *METHODS[1:]):
        assert_close(ncc.solve(steep, method).markets["quantity"], [peak], 1e-4)
    model = ncc.complementarity_model(steep)
    model.sales["A", "M"].value = model.demand["M"].value = model.total["A"].value = 2.5
    for variable in (model.sales["A", "M"], model.demand["M"]):
        variable.setub(4)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    for variable in (model.sales["A", "M"], model.demand["M"]):
        variable.setub(None)
    with pytest.raises(
        ncc.NoEquilibriumError, match="first-order conditions hold, but firm 'A' gains"
    ) as caught:
        ncc.Equilibrium.from_model(model)
    assert caught.value.last_point.residual < 1e-8


@pytest.mark.parametrize("method", ["auto", *METHODS[1:]])
@pytest.mark.parametrize(("price", "cost"), [("10/D + 5*exp(-D)", 6), ("10/D - 1", 0)])
def test_selling_ever_less_at_an_ever_higher_price_is_no_equilibrium(price, cost, method):
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.solve(market(price, cost), method)


def test_auto_chooses_by_form_and_size():
    chosen = [ncc.solve(ncc.example(name)).method for name in ("paper-1", "paper-3", "europe-gas")]
    assert chosen == ["binary_search", "potential", "path_following"]
    assert ncc.solve(ncc.Network.from_tables(**family("dense", 40, curved=True))).method == "path_following"
    assert ncc.solve(ncc.Network.from_tables(**family("local", 2000))).method == "newton"
    assert ncc.solve(duopoly(), solver="ipopt").method == "potential"
    assert ncc.solve(ncc.example("five-firms"), solver="ipopt").method == "complementarity"


def test_path_following_starts_feasible_and_traces_a_falling_mu():
    trace = ncc.solve(ncc.example("paper-3"), "path_following").trace
    assert {"mu", "step", "residual"} <= set(trace.columns)
    assert (trace["form"].iloc[:-1] == "feasible").all()
    assert (trace["mu"].diff().dropna() < 0).all()
    assert ncc.solve(ncc.example("three-bus"), "path_following").trace["form"].iloc[0] == "infeasible"


def test_diagnose():
    linear = ncc.diagnose(ncc.example("paper-3"))
    assert linear.potential_game and linear.monotone and linear.unique
    assert "firm 'A'" in linear.refusals["binary_search"]
    quartic = ncc.diagnose(market("100 - D^4", *[1] * 10))
    assert not (quartic.potential_game or quartic.monotone or quartic.unique)
    assert "not guaranteed" in repr(quartic)
    assert ncc.diagnose(ncc.example("five-firms")).unique
    assert not ncc.diagnose(market(LinearPrice(100, 1), 10, 10, conduct=0)).unique
    assert ncc.diagnose(market(LinearPrice(100, 1), Cost(quadratic=1), 10, conduct=0)).unique
