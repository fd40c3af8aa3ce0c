"""The linear algebra against dense solves, and networks that strain it."""

import re

import numpy as np
import pytest
from games_with_time import TIME_KINDS, game_with_time
from scipy import sparse
from support import ROOT, SHARED, assert_close, needs_shared, python

import nccmodel as ncc
from nccmodel.game.network import game_of
from nccmodel.linalg import blocks, choose_factors
from nccmodel.linalg.blocks import BlockCholesky, BlockPlan
from nccmodel.linalg.chain import ChainFactors, ChainPlan
from nccmodel.linalg.cycles import Cycles
from nccmodel.linalg.krylov import refined
from nccmodel.linalg.ldl import Gram, Ldl
from nccmodel.mcp.presolve import Presolved
from nccmodel.problem.compile import compile_game
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point
from nccmodel.problem.scales import estimate_scales, interior_point

seeds = pytest.mark.parametrize("seed", range(4))


def full(upper):
    return (upper + sparse.triu(upper, 1).T).toarray()


@seeds
def test_a_gram_matrix_is_the_product(seed):
    draw = np.random.default_rng(seed)
    columns = sparse.csc_array(draw.normal(size=(12, 30)) * (draw.random((12, 30)) < 0.2))
    gram, weights = Gram(columns, np.array([[0], [11]]), 12), draw.random(30)
    expected = (columns * weights @ columns.T).toarray()
    expected[[0, 11], [11, 0]] += 5
    gram.matrix.data = gram.values(weights, np.array([5.0]))
    np.testing.assert_allclose(full(gram.matrix), expected, atol=1e-12)


@seeds
@pytest.mark.parametrize("negative", [0, 3])
def test_both_factorisations_agree_with_a_dense_solve(seed, negative):
    draw, size = np.random.default_rng(seed), 60
    matrix = draw.normal(size=(size, size)) * (draw.random((size, size)) < 0.01 + 0.05 * seed)
    matrix += matrix.T
    np.fill_diagonal(
        matrix, (1 + np.abs(matrix).sum(axis=1)) * np.repeat([1, -1], [size - negative, negative])
    )
    upper, rhs = sparse.csc_array(np.triu(matrix)), draw.normal(size=size)
    groups = np.append(draw.integers(9, size=size - negative), np.full(negative, 9))
    for factors in (Ldl(upper), BlockCholesky(BlockPlan(upper, groups), negative)):
        for scale in (1, 2):  # the second reuses the order
            assert_close(factors.solve(scale * upper.data, rhs), np.linalg.solve(scale * matrix, rhs), 1e-9)


@pytest.mark.parametrize("most_stretches", [0, 6])
def test_links_in_slices_skip_zeros_and_agree_with_a_dense_solve(most_stretches, monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_STRETCHES", most_stretches)
    draw, (period, link) = np.random.default_rng(0), np.divmod(np.arange(6 * 12), 12)
    follows = ((period[:, None] + 1) % 6 == period) & (link[:, None] == link)  # on a ring
    matrix = draw.normal(size=follows.shape) * (follows | (period[:, None] == period))
    matrix += matrix.T
    np.fill_diagonal(matrix, 1 + np.abs(matrix).sum(axis=1))
    upper, rhs = sparse.csc_array(np.triu(matrix)), draw.normal(size=len(period))
    whole, sliced = BlockPlan(upper, period), BlockPlan(upper, 4 * period + link // 3)
    assert sliced.flops < 0.8 * whole.flops
    assert_close(BlockCholesky(sliced, 0).solve(upper.data, rhs), np.linalg.solve(matrix, rhs), 1e-9)


PARENTS = {
    "apart": [None] * 7,
    "chain": [None, 0, 1, 2, 3, 4, 5],
    "ring": [6, 0, 1, 2, 3, 4, 5],
    "tree": [None, 0, 0, 1, 1, 2, 2],
    "two chains": [None, 0, 1, None, 3, 4, 5],
    "shuffled": [4, 6, None, 0, 2, 1, 3],
}


@seeds
@pytest.mark.parametrize("shape", PARENTS)
def test_a_chain_agrees_with_a_dense_solve(shape, seed):
    draw = np.random.default_rng(seed)
    period = draw.permutation(np.repeat(np.arange(7), draw.integers(1, 9, size=7)))  # of unequal sizes
    parent = np.array([-1 if before is None else before for before in PARENTS[shape]])
    chance = 0.3 * (period[:, None] == period) + 0.15 * (parent[period][:, None] == period)
    matrix = draw.normal(size=chance.shape) * (draw.random(chance.shape) < chance)
    matrix += matrix.T
    np.fill_diagonal(matrix, 1 + np.abs(matrix).sum(axis=1))
    upper, rhs = sparse.csc_array(np.triu(matrix)), draw.normal(size=len(period))
    plan = ChainPlan(upper, period, ((matrix != 0) & (period[:, None] > period)).any(axis=1))
    plan.analyse()
    factors = ChainFactors(plan)
    for scale in (1, 2):
        assert_close(factors.solve(scale * upper.data, rhs), np.linalg.solve(scale * matrix, rhs), 1e-9)


def test_an_indefinite_chain_gives_no_solution():
    upper = sparse.csc_array([[1.0, 2.0], [0.0, 1.0]])
    plan = ChainPlan(upper, np.array([0, 1]), np.array([False, True]))
    plan.analyse()
    assert np.isnan(ChainFactors(plan).solve(upper.data, np.ones(2))).all()


def test_a_zero_pivot_gives_no_solution():
    upper = sparse.csc_array(np.triu(np.ones((3, 3))))
    assert np.isnan(Ldl(upper).solve(upper.data, np.ones(3))).all()


def test_krylov_steps_make_up_for_a_rough_inverse():
    draw = np.random.default_rng(0)
    matrix, rhs = np.diag(np.arange(5.0, 25)) + draw.normal(size=(20, 20)), draw.normal(size=20)
    found, error = refined(lambda x: matrix @ x, lambda r: r / matrix.diagonal(), rhs, 1e-12, 30)
    assert error <= 1e-12
    assert_close(found, np.linalg.solve(matrix, rhs), 1e-9)


@seeds
def test_cycles_cancel_the_potentials_and_lose_no_law(seed):
    draw, nodes = np.random.default_rng(seed), 40
    tail = np.append(np.arange(1, nodes), draw.integers(nodes, size=35))
    head = np.append([draw.integers(node) for node in range(1, nodes)], (tail[nodes - 1 :] + 7) % nodes)
    ends = (np.eye(nodes)[tail] - np.eye(nodes)[head])[:, 1:] * draw.lognormal(0, 2, len(tail))[:, None]
    matrix = sparse.csc_array(np.hstack([np.eye(len(tail)), ends]))
    cycles = Cycles(matrix, np.arange(matrix.shape[1]) >= len(tail))
    np.testing.assert_allclose(cycles.combine @ ends, 0, atol=1e-10)
    assert np.linalg.matrix_rank(cycles.combine.toarray()) == 35
    angles = draw.normal(size=nodes - 1)
    assert_close(cycles.potentials(ends @ angles), angles)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", TIME_KINDS)
@pytest.mark.parametrize("form_of", [newton_system, Presolved])
def test_newtons_step_solves_the_differenced_equations(form_of, kind, curved):
    tables = game_with_time(kind, 1, curved, extreme_weights=False)
    problem = compile_game(game_of(ncc.Network.from_tables(**tables)))
    scales, draw = estimate_scales(problem), np.random.default_rng(0)
    form = form_of(problem, scales)
    x, y = form.restrict(interior_point(problem, scales))
    held, extra = form.lower == form.upper, form.slope_scale * ~np.isinf(form.lower)
    # The right-hand side is made from a known step, so that dependent rows are consistent.
    dx = np.where(held, 0, 1e-5 * form.primal_scale * draw.normal(size=len(x)))

    def effect(dx, dy):
        gaps = [form.gap(Point(x + side * dx, y + side * dy)) for side in (0.5, -0.5)]
        return gaps[0] - gaps[1] + extra * dx, form.row_errors(x) - form.row_errors(x + dx)

    rx, ry = effect(dx, 0 * y)
    found = effect(*form.factor(x, extra, held)(rx, ry, 1e-10))
    assert np.abs((found[0] - rx) / form.dual_scale)[~held].max() < 1e-9
    assert np.abs((found[1] - ry) / form.row_scale()).max() < 1e-9


@pytest.mark.parametrize("kind", ["pipelines", "arbitrage", "limits"])
def test_dense_blocks_give_the_prices_of_the_potential(kind, monkeypatch):
    for name in ("_LEAST_ROWS", "_LEAST_GROUP", "_FIRMS_SHARE", "_GROUP_OVERHEAD"):
        monkeypatch.setattr(choose_factors, name, 0)
    monkeypatch.setattr(choose_factors, "_DENSE_SPEED", 1e9)
    monkeypatch.setattr(choose_factors, "_LINKS_IN_A_SLICE", 1)
    monkeypatch.setattr(choose_factors, "Ldl", None)
    network = ncc.Network.from_tables(**game_with_time(kind, 2, extreme_weights=False))
    ours, theirs = (ncc.solve(network, method).markets for method in ("path_following", "potential"))
    assert_close(ours["quantity"], theirs["quantity"], 1e-6)


@pytest.mark.parametrize("kind", TIME_KINDS)
def test_a_chain_gives_the_prices_of_the_potential(kind, monkeypatch):
    for name in ("_LEAST_ROWS", "_LONG_HORIZON", "_LEAST_FILLED"):
        monkeypatch.setattr(choose_factors, name, 0)
    monkeypatch.setattr(choose_factors, "_LOCKSTEP_CALL", -1e9)
    monkeypatch.setattr(choose_factors, "Ldl", None)
    tables = game_with_time(kind, 2, extreme_weights=False)
    tables.pop("expansions", None)  # a chain takes no rows of the whole horizon
    if "limits" in tables:
        tables["limits"]["scope"] = "period"
    network = ncc.Network.from_tables(**tables)
    ours, theirs = (ncc.solve(network, method).markets for method in ("path_following", "potential"))
    assert_close(ours["quantity"], theirs["quantity"], 1e-6)


@pytest.mark.parametrize("capacity", [1e-3, 1e-7, 1e-10, 1e-14])
@pytest.mark.parametrize("link", ["pipeline", "line"])
def test_nearly_closed_links(link, capacity):
    network = ncc.Network()
    for place, cost in (("west", 10), ("east", 60)):
        network.add_market(place, ncc.LinearPrice(100, 1))
        network.add_firm(place, conduct=0)
        network.add_plant(place, place, ncc.Cost(linear=cost), node=place)
    for firm, market in (("west", "west"), ("west", "east"), ("east", "east")):
        network.add_edge(firm, market)
    extra = {"reactance": 1} if link == "line" else {}
    getattr(network, f"add_{link}")("link", "west", "east", capacity=capacity, **extra)
    result = ncc.solve(network, "path_following")
    assert_close(result.markets["price"], [10, 60])
    assert_close(result.tables[f"{link}s"]["congestion_price"], [50])


@needs_shared
@pytest.mark.parametrize(("name", "generators"), [("300_ieee", 69), ("1354_pegase", 260), ("2000_goc", 384)])
def test_nearly_fixed_demand(name, generators):
    path, owners = SHARED / "data" / "pglib" / f"pglib_opf_case{name}.m", ["all"] * generators
    networks = [ncc.read_matpower(path, owners, ref_price=40, elasticity=e, conduct=0) for e in (1e-5, 1e-6)]
    np.testing.assert_allclose(*(ncc.solve(net).markets["price"] for net in networks), rtol=1e-2, atol=0.4)


UNSHIFTED = """
import sys, nccmodel as ncc
owners = [f"F{k % 5}" for k in range(332)]
net = ncc.read_matpower(sys.argv[1], owners, ref_price=40, elasticity=1e-4, conduct=0)
print(ncc.solve(net.with_values("lines", phase_shift=0)).status)
"""


@needs_shared
def test_a_degenerate_grid_reads_no_unwritten_memory(monkeypatch):
    monkeypatch.setenv("MALLOC_PERTURB_", "165")
    path = SHARED / "data" / "pglib" / "pglib_opf_case4837_goc.m"
    run = python("-c", UNSHIFTED, path)
    assert run.stdout.strip() == "equilibrium"


def test_nothing_calls_superlu():
    """It can end the process on a singular matrix, as linalg/ldl.py explains."""
    calls = re.compile(r"\b(splu|spilu|spsolve|factorized)\b")
    assert not [path for path in (ROOT / "nccmodel").rglob("*.py") if calls.search(path.read_text("utf-8"))]


def test_a_merged_firm_that_may_buy_keeps_its_markup():
    """Its position is free and in one row, as an angle is, but has a slope."""
    network = ncc.Network()
    network.add_market("M", ncc.LinearPrice(100, 1))
    for firm in "AB":
        network.add_firm(firm)
        network.add_edge(firm, "M")
    network.add_plant("well", "A", capacity=30)
    network.add_store("tank", "B", initial=0)
    periods = {"period": ["night", "day"], "markets.M.intercept": [60, 140]}
    merged = (
        network.with_values("edges", ("B", "M"), minimum=-np.inf)
        .with_periods(periods)
        .with_merger(["A", "B"])
    )
    assert_close(ncc.solve(merged, "path_following").markets["price"], [50, 90])


@pytest.mark.parametrize("chain", [False, True])
def test_with_ramps_the_factors_grow_in_step_with_the_horizon(chain, monkeypatch):
    monkeypatch.setattr(choose_factors, "_LOCKSTEP_CALL", -1e9 if chain else 1e9)

    def factor_size(periods):
        draw, plants = np.random.default_rng(0), np.arange(20)
        network = ncc.Network.from_tables(
            {"market": ["M"], "intercept": 200, "slope": 1},
            {"firm": range(5)},
            plants={"plant": plants, "firm": plants % 5, "linear_cost": plants, "capacity": 10, "ramp": 1},
            periods={"period": range(periods), "markets.M.intercept": draw.uniform(100, 200, periods)},
        )
        problem = compile_game(game_of(network))
        form = Presolved(problem, estimate_scales(problem))
        form.factor(form.primal_scale, form.slope_scale, np.zeros(len(form.lower), bool))(
            form.dual_scale, form.b, 1e-6
        )
        factors = form.saddle.factors
        return factors.buffer.size if chain else factors._solver.factors()[0].nnz

    assert factor_size(400) < 11 * factor_size(40)
