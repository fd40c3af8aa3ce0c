"""Parametric pivoting: the solution of a monotone affine MCP, as its data move along a line.

With z = (x, y) the conditions are gap = K z + constant, complementary to lower <= z <= upper. While the same
variables stay on their bounds, z is affine in the position t. A piece ends when a free variable reaches a
bound, or a held one's gap reaches 0, and that variable then changes sides. Ties go to the least index
(Murty's rule), which cannot cycle.

Flat costs and redundant rows make the free variables' system singular. If it can still be solved, any
solution will do. If not, t stands still while z moves along a null vector, through equilibria that tie, until
a bound stops it. If none does, there is no equilibrium beyond that t. All numbers are scaled to be near 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from nccmodel.linalg.banded import banded_solver
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales

_REGULARISATION = 1e-10  # makes every system solvable. Refinement removes its bias
_REFINEMENTS = 6
_ROUNDING = 1e-14
_INCONSISTENT = 1e-10  # an error that refinement leaves only where the system has no solution
_STILL = 1e-10  # of the largest rate: slower ones are rounding
_ON_BOUND = 1e-11
_LONGEST_STEP = 8.0  # times the size of z. Longer pieces are cut, or far payoffs would swamp near ones
_PIVOTS_A_VARIABLE = 20
_DENSE = 150  # variables and rows, up to which sparse matrices cost more than they save


class Stuck(Exception):
    """Rounding has kept the pivots from ending."""


class Data(NamedTuple):
    """The parts of the conditions that move with the choices, or their rates of change."""

    constant: Array
    lower: Array
    upper: Array


class Vertex(NamedTuple):
    t: float
    z: Array
    gap: Array
    is_endless: bool = False  # the step that led here could go on for ever


class Conditions:
    """A problem's conditions, linearised at x and scaled."""

    def __init__(self, problem: Problem, x: Array, scales: Scales) -> None:
        row_size, dual_size = scales.of_rows(problem)
        self.count = len(x)
        self.unit, self.gap_unit = np.append(scales.quantity, dual_size), np.append(scales.price, row_size)
        with np.errstate(all="ignore"):
            slopes = problem.jacobian(x)
        entries = np.nan_to_num(slopes.values, posinf=0, neginf=0), (slopes.rows, slopes.columns)
        self.jacobian = sparse.coo_array(entries, (self.count, self.count)) + sparse.diags_array(
            np.nan_to_num(slopes.diagonal, posinf=0, neginf=0)
        )
        whole = sparse.block_array([[self.jacobian, problem.transpose], [-problem.matrix, None]])
        self.matrix = sparse.csr_array(
            sparse.diags_array(1 / self.gap_unit) @ whole @ sparse.diags_array(self.unit)
        )
        if len(self.unit) <= _DENSE:
            self.matrix = self.matrix.toarray()
        self._factors = lru_cache(3)(self._factor)  # the pieces on both sides of a vertex, and one more

    def scaled(self, point: Point) -> Array:
        return np.nan_to_num(np.concatenate(point), posinf=0, neginf=0) / self.unit

    def point(self, z: Array) -> Point:
        """Without the rounding that would pass for a sale in a market that has none."""
        return Point(*np.split(np.where(np.abs(z) > _ON_BOUND, z, 0.0) * self.unit, [self.count]))

    def data(self, problem: Problem, z: Array) -> Data:
        """Those of a problem of the same shape. The constant makes the gap right at z."""
        (x, y), free = self.point(z), np.full(len(z) - self.count, np.inf)
        with np.errstate(all="ignore"):
            gap = np.append(problem.F(x) + problem.charges(y), problem.row_errors(x)) / self.gap_unit
        return Data(
            np.nan_to_num(gap, posinf=0, neginf=0) - self.matrix @ z,
            np.append(problem.lower, -free) / self.unit,
            np.append(problem.upper, free) / self.unit,
        )

    def solver(self, held: Array) -> Callable[[Array], Array]:
        """Solves the regularised system of the free variables. It gives 0 for the held ones."""
        return self._factors(held.tobytes())

    def _factor(self, mask: bytes) -> Callable[[Array], Array]:
        free = np.flatnonzero(~np.frombuffer(mask, bool))
        system = self.matrix[free][:, free]
        if sparse.issparse(system):
            solve_free = banded_solver(system + _REGULARISATION * sparse.eye_array(len(free)))
        else:
            factors = lu_factor(system + _REGULARISATION * np.eye(len(free)), check_finite=False)
            solve_free = partial(lu_solve, factors, check_finite=False)

        def solve(rhs: Array) -> Array:
            solution = np.zeros(rhs.shape)
            solution[free] = solve_free(rhs[free])
            return solution

        return solve

    def null_part(self, held: Array, vectors: Array) -> Array:
        """Their projection on the null space of the free variables' system, by inverse iteration."""
        solve = self.solver(held)
        for _ in range(3):
            vectors = _REGULARISATION * solve(vectors)
        return vectors

    def tangent(self, sides: Array, rates: Data) -> tuple[Array, Array | None]:
        """dz / dt with variables on their lower (-1) and upper (1) bounds, and any error left unmet."""
        held = sides != 0
        step = np.where(sides < 0, rates.lower, np.where(sides > 0, rates.upper, 0.0))
        unmet = np.where(held, 0, -rates.constant - self.matrix @ step)
        size, solve = max(np.abs(unmet).max(), 1.0), self.solver(held)
        for _ in range(_REFINEMENTS):
            step = step + solve(unmet)
            unmet = np.where(held, 0, -rates.constant - self.matrix @ step)
            if np.abs(unmet).max() <= _ROUNDING * size:
                break
        return step, unmet if np.abs(unmet).max() > _INCONSISTENT * size else None

    def follow(self, z: Array, data: Data, rates: Data, length: float) -> Iterator[Vertex]:
        """The ends of the pieces from t = 0, where z solves the conditions, to `length` or the last t."""
        t, gap = 0.0, self.matrix @ z + data.constant
        narrowing = rates.lower - rates.upper
        room = (data.upper - data.lower).clip(0)
        length = min(length, (room[narrowing > _STILL] / narrowing[narrowing > _STILL]).min(initial=np.inf))
        sides, is_fixed = sides_at(z, gap, data), (room == 0) & (np.abs(narrowing) <= _STILL)
        for _ in range(_PIVOTS_A_VARIABLE * (len(z) + 10)):
            if t >= length:
                return
            step, unmet = self.tangent(sides, rates)
            speed = 1.0
            if unmet is not None:
                step, speed = self.null_part(sides != 0, unmet), 0.0
                step = step / np.abs(step).max()
            change = self.matrix @ step + speed * rates.constant
            fastest = max(np.abs(step).max(), np.abs(change).max(), _ROUNDING)
            lower, upper = data.lower + t * rates.lower, data.upper + t * rates.upper
            distances = np.array(
                [
                    _distance(z - lower, speed * rates.lower - step, sides == 0, fastest),
                    _distance(upper - z, step - speed * rates.upper, sides == 0, fastest),
                    _distance(-sides * gap, sides * change, (sides != 0) & ~is_fixed, fastest),
                ]
            )
            variable = int(distances.min(axis=0).argmin())
            blocked, left = distances[:, variable].min(), length - t if speed else np.inf
            longest = _LONGEST_STEP * max(1.0, np.abs(z).max(), np.abs(gap).max()) / max(fastest, _STILL)
            distance = min(blocked, left, longest)
            t = length if distance == left else t + speed * distance
            if distance == blocked:
                sides[variable] = (-1, 1, 0)[distances[:, variable].argmin()]
            lower, upper = data.lower + t * rates.lower, data.upper + t * rates.upper
            z = np.where(sides < 0, lower, np.where(sides > 0, upper, z + distance * step))
            gap = np.where(sides == 0, 0.0, gap + distance * change)
            is_endless = np.isinf(min(blocked, left))
            if distance > 0:
                yield Vertex(t, z, gap, is_endless)
            if is_endless:
                return
        raise Stuck

    def solution(self, near: Array, data: Data) -> Array | None:
        """Found by following the errors of a `near` point down to 0. None if there is no solution."""
        z = near.clip(data.lower, data.upper)
        gap = self.matrix @ z + data.constant
        sides = sides_at(z, gap, data)
        error = np.where((sides * gap < 0) | (data.lower == data.upper), 0.0, gap)
        if np.abs(error).max() <= _ON_BOUND:
            return z
        still, reached = np.zeros(len(z)), 0.0
        begin = data._replace(constant=data.constant - error)
        for vertex in self.follow(z, begin, Data(error, still, still), 1.0):
            if not vertex.is_endless:
                reached, z = vertex.t, vertex.z
        return z if (1 - reached) * np.abs(error).max() <= _ON_BOUND else None


def sides_at(z: Array, gap: Array, data: Data) -> Array:
    """-1 for the variables on their lower bounds, 1 for those on their upper, and 0 for the rest."""
    on_lower, on_upper = z - data.lower <= _ON_BOUND, data.upper - z <= _ON_BOUND
    return np.where(on_lower & ((gap >= 0) | ~on_upper), -1, np.where(on_upper, 1, 0))


def difference(after: Data, before: Data, step: float) -> Data:
    """The rates between two problems. A bound that is infinite does not move."""
    with np.errstate(invalid="ignore"):
        return Data(
            *(np.nan_to_num((new - old) / step, posinf=0, neginf=0) for new, old in zip(after, before))
        )


def _distance(room: Array, closing: Array, applies: Array, fastest: float) -> Array:
    """How long until each room is used up, at its rate of closing."""
    room = np.where(room > _ON_BOUND, room, 0.0)
    closes = applies & (closing > _STILL * fastest)
    return np.divide(room, closing, out=np.full(len(room), np.inf), where=closes)
