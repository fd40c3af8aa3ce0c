"""Seeded properties on random games."""

import numpy as np
import pyomo.environ as pyo
import pytest
import stress
from random_games import FAMILIES, HARD_KINDS, family, hard_game
from support import assert_close, every_method

import nccmodel as ncc
from nccmodel.certification.verification import verify
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.residual import assess


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["star", "chain", "idle", "tight", "isoelastic", "curves", "takers", "ties"])
@pytest.mark.parametrize("seed", range(3))
def test_methods_agree(kind, seed):
    network = ncc.Network.from_tables(**hard_game(kind, seed, size=6))
    first, *others = every_method(network)
    assert first.verify()
    for other in others:
        assert_close(
            other.markets["price"].replace(np.inf, 0), first.markets["price"].replace(np.inf, 0), 1e-6
        )
        if ncc.diagnose(network).unique:
            assert_close(other.edges["quantity"], first.edges["quantity"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6 * len(HARD_KINDS)))
def test_a_slice_of_the_stress_run(number):
    rows = stress.attempts(number)
    assert len(rows) >= 3
    assert not [row for row in rows if row["failed"] or row["disagrees"]]


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("curved", [False, True])
def test_large_games_meet_the_first_order_conditions_computed_afresh(name, curved):
    tables = family(name, 40_000, curved)
    tables["edges"] = tables["edges"].sample(frac=1, random_state=0)
    network = ncc.Network.from_tables(**tables)
    for method in ("newton", "path_following"):
        edges = tables["edges"].assign(q=ncc.solve(network, method).edges["quantity"].to_numpy())
        edges = edges.merge(tables["markets"], on="market").merge(
            tables["firms"], on="firm", suffixes=("", "_firm")
        )
        demand, total = (edges.groupby(key)["q"].transform("sum") for key in ("market", "firm"))
        bend = 0.01 * curved
        revenue = (
            edges["intercept"]
            - (edges["slope"] + bend * demand) * demand
            - (edges["slope"] + 2 * bend * demand) * edges["q"]
        )
        loss = (
            edges["linear_cost"] + edges["linear_cost_firm"] + 2 * edges["quadratic_cost"] * total - revenue
        )
        assert np.minimum(edges["q"], loss).abs().max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("money", "size"), [(1e6, 1e-5), (1e-6, 1e9), (37.0, 1e3)])
@pytest.mark.parametrize("curved", [False, True])
def test_a_change_of_units_changes_nothing_else(money, size, curved):
    tables = family("dense", 24, curved)
    tables["firms"]["capacity"] = [30.0, np.inf]
    tables["edges"]["contract"] = 0.0 if curved else 2.0
    expected = ncc.solve(ncc.Network.from_tables(**tables))
    powers = {"intercept": 0, "linear_cost": 0, "slope": 1, "quadratic_cost": 1, "quadratic": 2}
    for table in tables.values():
        for column in table.columns.intersection([*powers, "capacity", "contract"]):
            table[column] *= money / size ** powers[column] if column in powers else size
    for result in every_method(ncc.Network.from_tables(**tables)):
        assert_close(result.edges["quantity"] / size, expected.edges["quantity"])
        assert_close(result.markets["price"] / money, expected.markets["price"])
        assert result.verify()


@pytest.mark.parametrize("seed", range(5))
def test_the_potential_changes_as_the_deviating_firms_profit_does(seed):
    draw, tables = np.random.default_rng(seed), family("dense", 90, seed=seed)
    model = ncc.potential_model(ncc.Network.from_tables(**tables))
    markets, firm = tables["markets"], tables["firms"].iloc[1]
    transport = tables["edges"]["linear_cost"].to_numpy().reshape(3, -1)[1]

    def potential_and_profit(sales):
        for name, values in (
            ("sales", sales.ravel()),
            ("demand", sales.sum(axis=0)),
            ("total", sales.sum(axis=1)),
        ):
            for variable, value in zip(model.component(name).values(), values):
                variable.value = value
        price, total = markets["intercept"] - markets["slope"] * sales.sum(axis=0), sales[1].sum()
        profit = (
            (price - transport) @ sales[1] - firm["linear_cost"] * total - firm["quadratic_cost"] * total**2
        )
        return np.array([pyo.value(model.potential), profit])

    sales = draw.uniform(0, 10, (3, 30))
    before = potential_and_profit(sales)
    sales[1] = draw.uniform(0, 10, 30)
    assert_close(*(potential_and_profit(sales) - before), 1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_the_residual_and_verify_both_reject_a_disturbed_point(seed):
    network = ncc.Network.from_tables(**family("dense", 40, curved=seed % 2 == 1, seed=seed))
    problem, sales = compile_game(game_of(network)), ncc.solve(network).edges["quantity"]
    x = np.zeros(len(problem.lower))
    x[: len(sales)] = sales
    assert assess(problem, infer_multipliers(problem, x)).residual < 1e-8
    x[sales.argmax()] *= 1.05 if seed < 4 else 0.95
    disturbed = assess(problem, infer_multipliers(problem, x))
    verification = verify(problem, disturbed)
    assert disturbed.residual > 1e-3
    assert not verification
    assert verification.gains.idxmax() == sales.idxmax()[0]


def test_verify_gives_the_true_gain():
    problem = compile_game(game_of(ncc.example("paper-1")))
    disturbed = assess(problem, infer_multipliers(problem, np.array([0.4, 0.25, 0, 0, 0])))
    # Profit is a parabola of curvature 3, and the best responses are 0.25 and 0.2.
    assert_close(verify(problem, disturbed).gains, [1.5 * 0.15**2, 1.5 * 0.05**2])


def test_a_large_market_cannot_hide_an_error_in_a_small_one():
    network = ncc.Network.from_tables(
        {"market": ["large", "small"], "intercept": 10, "slope": [1e-6, 1e6]}, {"firm": ["A"]}
    )
    problem = compile_game(game_of(network))
    residuals = [
        assess(problem, infer_multipliers(problem, np.array([5e6, q, 0, 0, 0]))).residual
        for q in (5e-6, 4e-6, 0, 6e-6)
    ]
    assert residuals[0] < 1e-12
    assert min(residuals[1:]) > 0.1


@pytest.mark.parametrize("method", ["newton", "path_following", "potential", "complementarity"])
def test_warm_starts_match_by_name(method):
    network = ncc.Network.from_tables(**family("dense", 90))
    first = ncc.solve(network, "newton")
    assert ncc.solve(network, "newton", start=first).iterations == 0
    changed = network.without(firms="F0", markets="M3").with_values("markets", intercept=lambda old: old + 1)
    assert_close(
        ncc.solve(changed, method, start=first).edges["quantity"], ncc.solve(changed).edges["quantity"]
    )
