"""The shortcuts behind rents, against one plain linear programme for each value and against dense ranks."""

import highspy
import numpy as np
import pytest
import stress
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog

import nccmodel as ncc
from nccmodel.linalg.determined import peeled, probed
from nccmodel.mcp.duals import programme
from nccmodel.mcp.duals.polyhedron import Polyhedron


def random_rows(draw, count, size, longest):
    rows = np.zeros((count, size))
    for row in rows:
        near = (draw.integers(size) + draw.choice(5, draw.integers(1, longest + 1), replace=False)) % size
        row[near] = draw.choice([-1, -1, -0.5, 0.9, 1, 1], len(near))
    return rows


def plain_least(matrix, slack, functions):
    found = [
        linprog(function, A_ub=-matrix, b_ub=slack, bounds=(None, None), options={"presolve": False})
        for function in functions
    ]
    return np.array([one.fun if one.success else -np.inf for one in found])


@pytest.mark.parametrize("seed", range(30))
def test_least_values_match_one_programme_each(seed):
    draw = np.random.default_rng(seed)
    matrix, functions = random_rows(draw, 20 + 2 * seed, 20, 2 + seed % 2), random_rows(draw, 12, 20, 2)
    slack, floor = draw.choice([0, 0.5, 1, 3], len(matrix)), draw.choice([-np.inf, -2], len(functions))
    least = Polyhedron(sparse.csr_array(matrix), slack).least(sparse.csr_array(functions), floor)
    assert least == pytest.approx(np.maximum(floor, plain_least(matrix, slack, functions)), abs=1e-7)


def test_a_long_chain_takes_its_least_element():
    # Each unknown is at least the next, and at least its own bound: so at least the greatest bound to come.
    size = 3000
    bounds = -np.linspace(2, 1, size) - np.random.default_rng(0).random(size)
    identity = sparse.eye_array(size, format="csr")
    chain = Polyhedron(
        sparse.vstack([identity, identity[:-1] - identity[1:]], format="csr"),
        np.append(-bounds, np.zeros(size - 1)),
    )
    expected = np.maximum.accumulate(bounds[::-1])[::-1]
    assert chain.least(identity, np.full(size, -np.inf)) == pytest.approx(expected)


def test_branches_that_share_one_equation_need_few_programmes(monkeypatch):
    """The unknowns lie within bounds and add up to 0. Only the first is held back by the others."""
    size, runs, minimiser = 300, [], programme._Programme.minimiser
    monkeypatch.setattr(programme._Programme, "minimiser", lambda *given: runs.append(1) or minimiser(*given))
    below, above = np.random.default_rng(0).uniform(0.5, 1, (2, size))
    below[0], identity, ones = 1000, np.eye(size), np.ones(size)
    fan = Polyhedron(
        sparse.csr_array(np.vstack([identity, -identity, ones, -ones])), np.r_[below, above, 0, 0]
    )
    least = fan.least(sparse.csr_array(identity), np.full(size, -np.inf))
    assert least == pytest.approx(np.append(-above[1:].sum(), -below[1:]))
    assert len(runs) < 10


def test_a_set_is_entered_from_outside():
    # d0 >= 2 and d1 >= d0 + 1 and d1 <= 3 leave one point.
    matrix = sparse.csr_array(np.array([[1.0, 0], [-1, 1], [0, -1]]))
    outside = Polyhedron(matrix, np.array([-2.0, -1, 3]))
    inside = outside.measured_from(point := outside.feasible_point())
    assert point == pytest.approx([2, 3]) and inside.slack == pytest.approx([0, 0, 0])


def test_the_users_own_highs_keeps_its_number_of_threads():
    def users_run():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.addVar(0, 1)
        return highs.run()

    below_one_in_sum = Polyhedron(sparse.csr_array(np.array([[-1.0, -1], [1, 0], [0, 1]])), np.eye(3)[0])
    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert users_run() == highspy.HighsStatus.kOk
        point = below_one_in_sum.minimiser(sparse.csr_array(np.array([[-1.0, -2]])), np.array([-np.inf]))
        assert point == pytest.approx([0, 1]) and users_run() == highspy.HighsStatus.kOk
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.slow
@pytest.mark.parametrize("number", [420138, 430887, 431572, 431837, 433782])
def test_tables_are_made_where_values_have_no_bound_and_weights_are_far_apart(number):
    result = ncc.solve(stress.game(number, physical=False, timed=True)[1], "path_following")
    assert np.isfinite(result.tables["edges"]["quantity"]).all() and result.verify()


@pytest.mark.parametrize("seed", range(20))
def test_open_unknowns_are_those_of_the_null_space(seed):
    equations = random_rows(np.random.default_rng(seed), 25 + seed, 30, 4)
    expected = np.abs(null_space(equations)).max(axis=1, initial=0) > 1e-9
    doubtful = peeled(sparse.csr_array(equations), np.ones(len(equations), bool))
    assert not (expected & ~doubtful).any()
    assert (probed(sparse.csr_array(equations[:, doubtful])) == expected[doubtful]).all()
