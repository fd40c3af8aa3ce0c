"""Which quantities the leaders can commit to, as far as capacities, ramps and balances allow.

They form a polyhedron. A linear programme measures the distance to it, and its duals give a cut: a linear
inequality that all feasible choices meet. Cuts refuse later trials for nothing, and guide an ascent.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.studies.leaders.choices import Choices

_OUTSIDE = 1e-10  # of a choice's size


class Cuts:
    """normals @ values <= limits, in one game."""

    def __init__(self, choices: Choices, problem: Problem) -> None:
        self.choices, self.problem = choices, problem
        self.normals, self.limits = np.empty((0, len(choices.size))), np.empty(0)

    def exclude(self, values: Array) -> bool:
        return bool((self.normals @ values - self.limits > _OUTSIDE).any())

    def nearest(self, values: Array, moving: Array | None = None) -> Array:
        """The nearest feasible choices, if only the `moving` ones may change. A cut excludes any others."""
        problem, choices = self.problem, self.choices
        if not choices.held:
            return values
        variables = [choices.variables(problem, choice) for choice in choices.held]
        choice = np.repeat(list(choices.held), [len(own) for own in variables])
        held = sparse.eye_array(len(problem.lower), format="csr")[np.concatenate(variables)]
        size = (choices.size[choice] * (moving is None or np.isin(choice, moving)))[:, None]
        found = linprog(
            np.append(np.zeros(len(problem.lower)), 1),
            sparse.block_array([[held, -size], [-held, -size]]),
            np.append(values[choice], -values[choice]),
            sparse.hstack([problem.matrix, np.zeros((len(problem.b), 1))]),
            problem.b,
            np.column_stack([np.append(problem.lower, 0), np.append(problem.upper, np.inf)]),
        )
        if found.status != 0 or found.fun <= _OUTSIDE:
            return values
        above, below = np.split(found.ineqlin.marginals, 2)
        normal, nearest = np.bincount(choice, above - below, len(values)), values.copy()
        self.normals = np.vstack([self.normals, normal])
        self.limits = np.append(self.limits, normal @ values - found.fun)
        nearest[choice] = held @ found.x[:-1]
        return nearest.clip(choices.lower, choices.upper)
