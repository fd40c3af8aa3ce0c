"""The numerical layers alone, on complementarity problems whose solutions are known."""

import numpy as np
import pytest
from scipy import sparse

from nccmodel.interior_point.main_loop import Goal, solve_from
from nccmodel.interior_point.predictor_corrector import PredictorCorrector
from nccmodel.interior_point.tuning import Settings
from nccmodel.mcp.definition import MCP, Jacobian, Point
from nccmodel.mcp.kkt import SparseSystem
from nccmodel.mcp.natural_residual import judge_in
from nccmodel.mcp.presolve import Presolved
from nccmodel.mcp.scaling import Scales

systems = pytest.mark.parametrize("system", [SparseSystem, Presolved])


class Lcp(MCP):
    """F(x) = M x + q."""

    is_affine = True

    def __init__(self, M, q, lower=0.0, upper=np.inf, A=None, b=None):
        self.M, self.q = sparse.coo_array(M, dtype=float), np.asarray(q, float)
        super().__init__(lower + 0 * self.q, upper + 0 * self.q, A, b)

    def F(self, x):
        return self.M @ x + self.q

    def jacobian(self, x):
        off = self.M.row != self.M.col
        return Jacobian(self.M.diagonal(), self.M.row[off], self.M.col[off], self.M.data[off])


class Quartet(MCP):
    """Kojima-Shindo's and Josephy's problems differ only in their linear terms."""

    squares = np.array([[3, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])  # of x1^2, x1 x2 and x2^2

    def __init__(self, linear, constant):
        super().__init__(np.zeros(4), np.full(4, np.inf))
        self.linear, self.constant = np.array(linear, float), np.array(constant)

    def F(self, x):
        return self.squares @ [x[0] ** 2, x[0] * x[1], x[1] ** 2] + self.linear @ x + self.constant

    def jacobian(self, x):
        whole = self.linear + self.squares @ [[2 * x[0], 0, 0, 0], [x[1], x[0], 0, 0], [0, 2 * x[1], 0, 0]]
        rows, columns = np.nonzero(1 - np.eye(4))
        return Jacobian(whole.diagonal().copy(), rows, columns, whole[rows, columns])


def unit_scales(problem):
    return Scales(np.ones(len(problem.lower)), np.ones(len(problem.lower)))


def attempt(problem, system, start):
    method = PredictorCorrector(system(problem, unit_scales(problem)), Settings())
    with np.errstate(all="ignore"):
        return solve_from(method, Point(start, 0 * problem.b), Goal())[0]


def solved(problem, system):
    found = attempt(problem, system, np.ones(len(problem.lower)))
    assert found.residual <= 1e-8
    return found.point


@systems
@pytest.mark.parametrize("size", [4, 100])
def test_murtys_problem_which_takes_lemkes_method_two_to_the_n_pivots(system, size):
    M = np.eye(size) + 2 * np.triu(np.ones((size, size)), 1)
    np.testing.assert_allclose(solved(Lcp(M, -np.ones(size)), system).x, np.eye(size)[-1], atol=1e-8)


KOJIMA_SHINDO = Quartet([[0, 0, 1, 3], [1, 0, 10, 2], [0, 0, 2, 9], [0, 0, 2, 3]], [-6, -2, -9, -3])
JOSEPHY = Quartet([[0, 0, 1, 3], [1, 0, 3, 2], [0, 0, 2, 3], [0, 0, 2, 3]], [-6, -2, -1, -3])
IN_BOTH = [6**0.5 / 2, 0, 0, 0.5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "known"), [(KOJIMA_SHINDO, [IN_BOTH, [1, 0, 3, 0]]), (JOSEPHY, [IN_BOTH])]
)
def test_problems_that_are_not_monotone(problem, known):
    """The method may stall on these, and must then say so."""
    ends = [attempt(problem, Presolved, start) for start in np.random.default_rng(0).uniform(0, 3, (4, 4))]
    distances = np.array([np.abs(end.point.x - known).max(axis=1).min() for end in ends])
    accepted = np.array([end.residual <= 1e-8 for end in ends])
    assert accepted.any()
    assert (accepted == (distances < 1e-7)).all()


@systems
def test_a_string_that_sags_onto_a_flat_obstacle(system):
    """u'' = 2 between u(0) = u(1) = 0 meets u = -1/16 at 1/4 and 3/4. Differences are exact for parabolas."""
    place, step = np.linspace(0, 1, 201)[1:-1], 1 / 200
    M = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(199, 199)) / step
    u = solved(Lcp(M, np.full(199, 2 * step), lower=-1 / 16), system).x
    np.testing.assert_allclose(u, (np.abs(place - 0.5) - 0.25).clip(0) ** 2 - 1 / 16, atol=1e-8)


@systems
def test_a_quadratic_programme_with_known_duals(system):
    """Nocedal and Wright's example 16.2, whose multipliers have the other sign."""
    M, A = [[6, 2, 1], [2, 5, 2], [1, 2, 4]], [[1, 0, 1], [0, 1, 1]]
    x, y = solved(Lcp(M, [-8, -3, -3], -5.0, 5.0, A, np.array([3.0, 0.0])), system)
    np.testing.assert_allclose([*x, *y], [2, -1, 1, -3, 2], atol=1e-8)


def planted(M, A, draw):
    """An affine problem that is built round a chosen solution, with bounds of every kind."""
    size = M.shape[0]
    lower, upper = draw.choice([0.0, -np.inf], size, p=[0.8, 0.2]), draw.choice([3.0, np.inf], size)
    side = draw.choice([-1, 0, 0, 1], size)
    side[np.isinf(np.where(side < 0, lower, upper))] = 0
    x = np.select([side < 0, side > 0], [lower, upper], draw.uniform(1, 2, size))
    gap = -side * draw.uniform(0.5, 1, size)
    return Lcp(M, gap - M @ x - A.T @ draw.normal(size=A.shape[0]), lower, upper, A, A @ x), x


@pytest.mark.slow
@systems
@pytest.mark.parametrize("seed", range(2))
def test_a_large_problem_that_is_nearly_all_skew(system, seed):
    """Symmetric factors are no guide at all here."""
    draw, size = np.random.default_rng(seed), 400
    skew = sparse.diags_array([draw.normal(size=size - k) for k in (1, 7)], offsets=[1, 7])
    A = sparse.kron(sparse.eye_array(20), np.ones((1, 20)))
    problem, x = planted(skew - skew.T + 1e-3 * sparse.eye_array(size), A, draw)
    np.testing.assert_allclose(solved(problem, system).x, x, atol=1e-6)


@pytest.mark.parametrize(("row", "column"), [(i, j) for i in range(7) for j in range(7) if i != j])
def test_presolve_respects_an_entry_in_any_place(row, column):
    """But for the entry, 0 to 2 are duplicates, 3 merges two rows, and 6 turns its row into a bound on 5."""
    A = [[1, 1, 1, -1, 0, 0, 0], [0, 0, 0, 1, 1, 1, 0], [0, 0, 0, 0, 0, 1, 1]]
    M = np.diag([1.0, 2, 3, 0, 1, 2, 0])
    lower, q, b = np.array([0, 0, 0, -np.inf, 0, 0, 0]), [-5, -5, -5, 1, -4, -6, 0], np.array([0.0, 6, 5])
    plain = Lcp(M, q, lower, np.inf, A, b)
    assert len(Presolved(plain, unit_scales(plain)).lower) == 1
    M[row, column] = 0.3
    problem = Lcp(M, q, lower, np.inf, A, b)
    x, y = solved(problem, Presolved)
    gap = M @ x + q + np.transpose(A) @ y
    np.testing.assert_allclose([*np.minimum(x - lower, gap), *(A @ x - b)], 0, atol=1e-8)


def test_the_residual_sees_a_wrong_sign_a_loose_bound_and_a_broken_row():
    problem = Lcp(np.eye(2), [1, -1], A=[[0, 1]], b=np.array([1.0]))
    judge = judge_in(problem, unit_scales(problem))
    cases = {(0, 1, 0): 0, (0.25, 1, 0): 0.25, (0, 1, -0.5): 0.5, (0, 1.125, -0.125): 0.125}
    for (*x, y), residual in cases.items():
        assert judge(Point(np.array(x, float), np.array([y]))).residual == residual
