import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import duopoly, market

import nccmodel as ncc
from nccmodel import Cost

FIRM = st.tuples(
    st.integers(0, 9),
    st.integers(0, 14),
    st.integers(0, 2),
    st.sampled_from([None, 0, 2.5, 4]),
    st.integers(0, 3),
)


@pytest.mark.slow
@given(st.integers(1, 20), st.integers(2, 4), st.integers(0, 1), st.lists(FIRM, min_size=1, max_size=3))
def test_the_answer_is_among_those_found_by_enumeration(intercept, slope, bend, firms):
    network = ncc.Network()
    network.add_market("M", ncc.PolynomialPrice(intercept, slope, bend))
    for name, (fixed, linear, quadratic, capacity, contract) in enumerate(firms):
        network.add_firm(name, Cost(fixed=fixed, linear=linear, quadratic=quadratic), capacity=capacity)
        network.add_edge(name, "M", contract=contract * (not bend))
    choices = [range(int(14 if firm[3] is None else firm[3]) + 1) for firm in firms]

    def profit(firm, own, others):
        _, linear, quadratic, _, contract = firms[firm]
        total = own + others
        return (
            (intercept - slope * total - bend * total**2) * (own - contract * (not bend))
            - linear * own
            - quadratic * own**2
        )

    def is_equilibrium(sales):
        rest = [sum(sales) - own for own in sales]
        return all(
            profit(j, own, rest[j]) >= profit(j, q, rest[j])
            for j, own in enumerate(sales)
            for q in choices[j]
        )

    result = ncc.solve(network, integer=True)
    assert tuple(result.firms["quantity"]) in filter(is_equilibrium, itertools.product(*choices))
    assert result.verify()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_exact_at_totals_near_1e15(seed):
    draw = np.random.default_rng(seed)
    slope, bend = (Fraction("1e-13"), Fraction("1e-29")) if seed % 2 else (Fraction(1), Fraction(0))
    intercept = 150 if seed % 2 else 1_200_000_000_000_001
    costs = draw.integers(0, 30, 5).tolist()
    result = ncc.solve(
        market(ncc.PolynomialPrice(intercept, float(slope), float(bend)), *costs), integer=True
    )
    sales = result.firms["quantity"].tolist()
    assert sum(sales) > 9e14
    for own, cost in zip(sales, costs):
        profits = [
            (intercept - slope * (t := sum(sales) + d) - bend * t * t - cost) * (own + d) for d in (-1, 0, 1)
        ]
        assert profits[1] == max(profits)


@pytest.mark.slow
@pytest.mark.parametrize(("firms", "scale"), [(3, 1e3), (3, 1e14), (300, 1e6), (300, 1e14)])
def test_evaluations_grow_as_firms_times_log_squared(firms, scale):
    network = ncc.Network.from_tables(
        {"market": ["M"], "intercept": 100, "slope": 100 / scale},
        {"firm": range(firms), "linear_cost": np.linspace(1, 9, firms), "quadratic_cost": 10 * firms / scale},
    )
    evaluations = ncc.solve(network, integer=True).trace["evaluations"].iloc[-1]
    assert firms * math.log2(scale) < evaluations <= 1.5 * firms * math.log2(scale) ** 2


@pytest.mark.parametrize(
    ("price", "curve"),
    [
        (ncc.IsoelasticPrice(60, 5, 1.2), lambda d: 60 * (d / 5) ** (-1 / 1.2)),
        (ncc.EntropyPrice(200, 1), lambda d: 200 - (1 + d) * math.log(1 + d)),
        ("100*exp(-D/20)", lambda d: 100 * math.exp(-d / 20)),
    ],
)
def test_other_curves_and_costs(price, curve):
    network = market(
        price, Cost(linear=3, power_cost=0.4, power=1.5), Cost(linear=2, scarcity=0.5), capacity=9
    )
    costs = [
        lambda x: 3 * x + 0.4 * x**1.5,
        lambda x: 2 * x + 0.5 * (x + (9 - x) * math.log(max(1 - x / 9, 1e-99))),
    ]
    sales = ncc.solve(network, integer=True).firms["quantity"].tolist()
    for own, other, cost in zip(sales, sales[::-1], costs):
        assert own == max(range(10), key=lambda q: (q and q * curve(q + other)) - cost(q))


def test_separable_markets_are_searched_together():
    intercepts = np.arange(10, 410, 2)
    network = ncc.Network.from_tables(
        {"market": intercepts, "intercept": intercepts, "slope": 1}, {"firm": ["A"], "linear_cost": 4}
    )
    result = ncc.solve(network, integer=True)
    assert result.markets["quantity"].tolist() == ((intercepts - 4) // 2).tolist()
    assert result.iterations < 20


def test_refusals():
    with pytest.raises(ncc.MethodError, match="ties its markets together"):
        ncc.solve(ncc.example("paper-2"), integer=True)
    with pytest.raises(ncc.MethodError, match="Use binary_search"):
        ncc.solve(duopoly(), "potential", integer=True)
    with pytest.raises(ncc.MethodError, match="conduct 0"):
        ncc.solve(duopoly().with_values("firms", conduct=0), integer=True)
    with pytest.raises(ncc.InputError, match="larger units"):
        ncc.solve(market(ncc.LinearPrice(1e18, 1), 0), integer=True)


def equilibria(curve, costs, capacity, contracts=(0, 0)):
    """Every pair of whole quantities from which neither of two firms gains."""
    own, rival = np.meshgrid(*[np.arange(capacity + 1.0)] * 2, indexing="ij")
    content = []
    for cost, contract in zip(costs, contracts):
        with np.errstate(all="ignore"):
            profit = np.where(own == contract, 0, curve(own + rival) * (own - contract)) - cost * own
        content.append(profit >= profit.max(axis=0) - 1e-9)
    return np.argwhere(content[0] & content[1].T).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_largest_total_is_taken_where_demand_is_not_concave(seed):
    draw = np.random.default_rng(seed)
    a, b, c = (round(float(value), 2) for value in draw.uniform([0.55, 5, 0.1], [1.2, 40, 3]))
    price, curve = [
        (ncc.IsoelasticPrice(97, 4, a), lambda d: 97 * (d / 4) ** (-1 / a)),
        (f"100*exp(-D/{b})", lambda d: 100 * np.exp(-d / b)),
        (f"60 - {a}*D - 20*tanh((D - {b})/{c})", lambda d: 60 - a * d - 20 * np.tanh((d - b) / c)),
    ][seed % 3]
    costs = draw.integers(3, 14, 2).tolist()
    network, found = market(price, *costs, capacity=40), equilibria(curve, costs, 40)
    if not found:
        with pytest.raises(ncc.NoEquilibriumError):
            ncc.solve(network, integer=True)
        return
    result = ncc.solve(network, integer=True)
    assert result.firms["quantity"].tolist() == max(found, key=lambda sales: (sum(sales), sales))
    assert result.verify() and not any("Not proved" in note for note in result.notes)
