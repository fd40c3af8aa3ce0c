"""The linear algebra alone, against dense solves and matrices whose best factors are known."""

import multiprocessing
import sys
import time

import numpy as np
import pytest
from scipy import sparse
from support import assert_close

from nccmodel.linalg import choose_factors
from nccmodel.linalg.choose_factors import choose_solver
from nccmodel.linalg.condensed import Condensed, lone_short_rows
from nccmodel.linalg.cycles import Cycles
from nccmodel.linalg.gram import Gram
from nccmodel.linalg.krylov import refined
from nccmodel.linalg.ldl import SimplicialLdl, SupernodalLdl, factoring_until
from nccmodel.linalg.saddle import SaddleSystem, Slopes
from nccmodel.linalg.staged import StagedLdl, StagePlan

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
def test_general_factorisations_agree_with_a_dense_solve(seed, negative):
    draw, size = np.random.default_rng(seed), 60
    matrix = draw.normal(size=(size, size)) * (draw.random((size, size)) < 0.01 + 0.05 * seed)
    matrix += matrix.T
    np.fill_diagonal(
        matrix, (1 + np.abs(matrix).sum(axis=1)) * np.repeat([1, -1], [size - negative, negative])
    )
    upper, rhs = sparse.csc_array(np.triu(matrix)), draw.normal(size=size)
    short = lone_short_rows(upper, np.count_nonzero(matrix, axis=1) // 2)
    assert short.any()
    general = SimplicialLdl(upper), SupernodalLdl(upper), SupernodalLdl(upper, dissect=True)
    for factors in (*general, Condensed(upper, short, SimplicialLdl)):
        for scale in (1, 2):  # the second reuses the order
            assert_close(factors.solve(scale * upper.data, rhs), np.linalg.solve(scale * matrix, rhs), 1e-9)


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
    plan = StagePlan(upper, period)
    plan.analyse()
    factors = StagedLdl(plan)
    for scale in (1, 2):
        assert_close(factors.solve(scale * upper.data, rhs), np.linalg.solve(scale * matrix, rhs), 1e-9)


def test_an_indefinite_chain_gives_no_solution():
    upper = sparse.csc_array([[1.0, 2.0], [0.0, 1.0]])
    plan = StagePlan(upper, np.array([0, 1]))
    plan.analyse()
    assert np.isnan(StagedLdl(plan).solve(upper.data, np.ones(2))).all()


def test_a_zero_pivot_gives_no_solution():
    upper = sparse.csc_array(np.triu(np.ones((3, 3))))
    assert np.isnan(SimplicialLdl(upper).solve(upper.data, np.ones(3))).all()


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


def path(size):
    return sparse.diags_array(
        [-np.ones(size - 1), np.full(size, 2.5), -np.ones(size - 1)], offsets=[-1, 0, 1]
    )


def mesh(*sides):
    matrix = path(sides[0])
    for side in sides[1:]:
        matrix = sparse.kronsum(matrix, path(side))
    return matrix


def upper_of(matrix):
    upper = sparse.csc_array(sparse.triu(matrix, format="csc"))
    upper.eliminate_zeros()
    upper.sort_indices()
    return upper


def solves(solver, upper):
    wanted = np.cos(np.arange(upper.shape[0]))
    rhs = (upper + sparse.triu(upper, 1).T) @ wanted
    return np.allclose(solver.solve(upper.data, rhs), wanted, rtol=0, atol=1e-9)


def test_minimum_degree_predicts_the_simplicial_factor_exactly():
    upper = upper_of(mesh(30, 40))
    solver = SimplicialLdl(upper)
    assert solves(solver, upper)
    assert SupernodalLdl(upper).entries == solver._solver.factors()[0].nnz + upper.shape[0]


@pytest.mark.slow
def test_a_thin_mesh_gets_simplicial_factors_and_a_cube_is_dissected():
    thin, cube = upper_of(mesh(3, 2000)), upper_of(mesh(22, 22, 22))
    assert isinstance(solver := choose_solver(thin), SimplicialLdl) and solves(solver, thin)
    assert isinstance(solver := choose_solver(cube), SupernodalLdl) and solves(solver, cube)
    assert solver.flops < 0.7 * SupernodalLdl(cube).flops


@pytest.mark.parametrize(("stages", "side", "staged"), [(5000, 8, True), (600, 60, False)])
def test_stages_are_used_only_where_they_save_work(stages, side, staged):
    """Wide stages whose rows form separate chains would make a wide band, where nothing need fill in."""
    within = np.ones((side, side)) + side * np.eye(side) if staged else np.eye(side)
    upper = upper_of(sparse.kronsum(within, path(stages)))
    solver = choose_solver(upper, np.arange(stages).repeat(side))
    assert isinstance(solver, StagedLdl) == staged
    assert solves(solver, upper)


def test_a_matrix_with_nothing_left_after_its_short_rows_is_solved():
    for matrix in (sparse.diags_array(np.arange(1.0, 20_000)), sparse.kron(sparse.eye_array(9000), path(2))):
        assert solves(choose_solver(upper := upper_of(matrix)), upper)


def test_nearly_dense_rows_are_padded_until_minimum_degree_sets_them_aside():
    size, count = 40_000, 25
    border = sparse.csc_array((np.full(size, 0.01), (np.arange(size), np.arange(size) % count)))
    upper = upper_of(sparse.block_array([[path(size), border], [None, -sparse.eye_array(count)]]))
    lengths = np.diff((abs(upper) + choose_factors._filling_dense_rows(upper, np.zeros(size, int))).indptr)
    assert np.flatnonzero(lengths > 10 * (size + count) ** 0.5).tolist() == list(range(size, size + count))
    assert solves(choose_solver(upper), upper)


@pytest.mark.parametrize("kind", [SimplicialLdl, SupernodalLdl])
def test_nothing_is_factored_after_the_deadline(kind):
    upper = upper_of(mesh(5, 5))
    with factoring_until(time.perf_counter()):
        assert np.isnan(kind(upper).solve(upper.data, np.ones(25))).all()
    assert solves(kind(upper), upper)


def test_a_deadline_stops_a_factorisation_under_way(monkeypatch):
    upper, readings = upper_of(mesh(24, 24, 24)), iter([1.0])
    solver = SupernodalLdl(upper)
    monkeypatch.setattr("nccmodel.linalg.ldl._POLL_SECONDS", 0)
    monkeypatch.setattr("nccmodel.linalg.ldl.seconds_left", lambda: next(readings, 0.0))
    assert np.isnan(solver.solve(upper.data, np.ones(upper.shape[0]))).all()


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_supernodal_factors_of_no_numbers_give_no_solution(value):
    upper = upper_of(mesh(5, 5))
    upper.data[1] = value
    assert not np.isfinite(SupernodalLdl(upper).solve(upper.data, np.ones(25))).all()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_still_factor():
    upper = upper_of(mesh(300, 150))  # large enough for RSLAB to want its workers in a substitution
    assert solves(SupernodalLdl(upper), upper)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(not solves(SupernodalLdl(upper), upper)), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@seeds
def test_a_kkt_system_agrees_with_a_dense_solve(seed):
    """With a dense column, a symmetric pair, an unsymmetric cell and two held variables."""
    draw, rows, size = np.random.default_rng(seed), 50, 120
    matrix = draw.normal(size=(rows, size)) * (draw.random((rows, size)) < 0.05) + np.eye(rows, size, 10)
    matrix[:, 0] = draw.normal(size=rows)
    diagonal, held, cross = draw.uniform(1, 2, size), np.array([5, 6]), np.zeros((size, size))
    cross[1, 2] = cross[2, 1] = cross[3, 4] = 0.5
    system = SaddleSystem(sparse.csc_array(matrix), np.array([[1], [2]]))
    slopes = Slopes(diagonal, sparse.coo_array(cross), paired=np.array([0.5]))
    rx, ry = draw.normal(size=size), draw.normal(size=rows)
    found = np.concatenate(system.factor(slopes, 0.25, held, np.ones(size))(rx, ry, 1e-12))
    kkt = np.block([[np.diag(diagonal + 0.25) + cross, matrix.T], [matrix, np.zeros((rows, rows))]])
    moving, expected = np.delete(np.arange(size + rows), held), np.zeros(size + rows)
    expected[moving] = np.linalg.solve(kkt[np.ix_(moving, moving)], np.append(rx, ry)[moving])
    np.testing.assert_allclose(found, expected, atol=1e-5)
