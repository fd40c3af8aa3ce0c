"""Every method on every game that it accepts, against answers worked out by hand or published."""

import math

import pyomo.environ as pyo
import pytest
from games import joint_cost_game
from support import (
    METHODS,
    assert_close,
    duopoly,
    market,
)

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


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


@pytest.mark.slow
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


def test_path_following_starts_feasible_and_traces_a_falling_mu():
    trace = ncc.solve(ncc.example("paper-3"), "path_following").trace
    assert {"mu", "step", "residual"} <= set(trace.columns)
    assert (trace["form"].iloc[:-1] == "feasible").all()
    assert (trace["mu"].diff().dropna() < 0).all()
    assert ncc.solve(ncc.example("three-bus"), "path_following").trace["form"].iloc[0] == "infeasible"
