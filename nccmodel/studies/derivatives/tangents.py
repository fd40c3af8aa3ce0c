"""How an equilibrium moves with its inputs, by the implicit function theorem.

Variables on their bounds stay there, and all other conditions keep holding. That is one linear system, whose
factors serve every parameter. A step holds the change of x and then that of y, with a column a parameter.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.maths.dual import Dual, Rates
from nccmodel.maths.functions import Array
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import Scales, estimate_scales
from nccmodel.studies.derivatives.account_changes import MovingAccounts
from nccmodel.studies.derivatives.conditions import MovingProblem
from nccmodel.studies.derivatives.inputs import Moves

TIGHT = 1e-7  # of its scale: a smaller distance from a bound, or a smaller gap, counts as 0
EXACT = 1e-14  # the relative error at which refining a solve gains nothing more
_UNSOLVED = 1e-7  # a relative error that refining leaves only where the system has no solution
_LINEAR_ACCURACY = 1e-10
_REFINEMENTS = 8
_SINGULAR = 1e7  # natural sizes: a response this large to a random push comes from the diagonal's shift


class Piece(NamedTuple):
    """Which variables stay on which bound. The equilibrium is smooth as long as that does not change."""

    at_lower: Array
    at_upper: Array

    @property
    def held(self) -> Array:
        return self.at_lower | self.at_upper

    def releasing(self, variables: Array) -> Piece:
        return Piece(self.at_lower & ~variables, self.at_upper & ~variables)


class Linearised:
    """The equilibrium's conditions and their derivatives by x, y and the parameters."""

    def __init__(
        self, problem: Problem, assessment: Assessment, moves: Moves, scales: Scales | None = None
    ) -> None:
        self.problem, self.assessment, self.moves = problem, assessment, moves
        self.scales = scales or estimate_scales(problem)
        self.x, self.y = assessment.point.x, np.nan_to_num(assessment.point.y, posinf=0, neginf=0)
        self.size, self.count = len(self.x) + len(self.y), next(iter(moves.values())).shape[1]
        width = self.size + self.count
        shifted = {
            cells: sparse.csr_array(
                (rates.data, rates.indices + self.size, rates.indptr), (rates.shape[0], width)
            )
            for cells, rates in moves.items()
        }
        self._moving = MovingProblem(problem, shifted, self.scales.quantity)
        self._point = (
            Dual(self.x, lambda: sparse.eye_array(len(self.x), width, format="csr")),
            Dual(self.y, lambda: sparse.eye_array(len(self.y), width, k=len(self.x), format="csr")),
        )
        with np.errstate(all="ignore"):
            gap = self._moving.gap(*self._point)
            self.jacobian, self.direct = self.split(
                np.concatenate([gap, self._moving.excess(self._point[0])])
            )
        self.gap = np.where(problem.closed, 0, gap.values)
        row_size, multiplier_size = self.scales.of_rows(problem)
        self.condition_size = np.concatenate([self.scales.price, row_size])[:, None]
        self.step_size = np.concatenate([self.scales.quantity, multiplier_size])[:, None]
        self._system = newton_system(problem, self.scales)

    def split(self, numbers: Any) -> tuple[Rates, Rates]:
        """Their derivatives by the point, and by the parameters at a fixed point."""
        if not isinstance(numbers, Dual):
            return sparse.csr_array((len(numbers), self.size)), sparse.csr_array((len(numbers), self.count))
        rates = numbers.rates
        finite = np.where(np.isfinite(rates.data), rates.data, 0)  # as a cut-off market's price is not
        rates = sparse.csr_array((finite, rates.indices.copy(), rates.indptr.copy()), rates.shape)
        rates.eliminate_zeros()
        return rates[:, : self.size], rates[:, self.size :]

    @cached_property
    def lower_rates(self) -> Rates:
        return self.split(self._moving.stated_lower)[1]

    @cached_property
    def upper_rates(self) -> Rates:
        return self.split(self._moving.stated_upper)[1]

    @cached_property
    def piece(self) -> Piece:
        """Every variable that is on a bound, held there."""
        problem, x = self.problem, self.x
        near = TIGHT * np.minimum(self.assessment.quantity_scale, self.scales.quantity)
        if self.assessment.residual > TIGHT:  # a loose solve stops short of the bounds that it is pushed to
            pushed = np.abs(self.gap) > self.assessment.residual * self.assessment.price_scale
            near = np.where(pushed, self.assessment.residual * self.assessment.quantity_scale, near)
        fixed = problem.lower == problem.upper
        implied = problem.implied_lower & (np.diff(self.lower_rates.indptr) == 0)
        on_lower = ((x - problem.lower <= near) & ~implied) | fixed
        # A scarcity curve is smooth, if steep, right up to its top.
        on_upper = problem.upper - x <= np.where(problem.scarce, EXACT * x, near)
        at_upper = on_upper & ~(on_lower & (self.gap >= 0))
        if problem.idle is not None:  # sales in an idle market are held at their minimum
            at_upper[problem["sales"]] &= ~problem.idle[problem.game.edge_market]
        return Piece(on_lower & ~at_upper, at_upper)

    @cached_property
    def at_corner(self) -> Array:
        """The variables that are on a bound with nothing pressing them against it."""
        movable = self.problem.lower < self.problem.upper
        return self.piece.held & movable & (np.abs(self.gap) <= TIGHT * self.assessment.price_scale)

    def accounts(self, piece: Piece) -> MovingAccounts:
        """Results with their derivatives by the point and the parameters, for `split`."""
        return MovingAccounts(self._moving, self.assessment, *self._point, self._bearing_rents(piece))

    def accounts_along(self, piece: Piece, step: Array, inputs_move: bool = True) -> MovingAccounts:
        """Results with their derivatives along one step."""
        rates, count = sparse.csr_array(step[:, None]), len(self.x)
        moving = MovingProblem(self.problem, self.moves if inputs_move else {}, self.scales.quantity)
        point = Dual(self.x, lambda: rates[:count]), Dual(self.y, lambda: rates[count:])
        return MovingAccounts(moving, self.assessment, *point, self._bearing_rents(piece))

    def _bearing_rents(self, piece: Piece) -> dict[int, Array]:
        problem = self.problem
        return {
            1: piece.at_upper & (problem.upper == problem.stated_upper),
            -1: piece.at_lower & (problem.lower == problem.stated_lower) & ~problem.closed,
        }

    def factored(self, piece: Piece) -> Factored:
        with np.errstate(all="ignore"):
            return Factored(self, piece, self._system.factor(self.x, 0.0, piece.held))


class Factored:
    def __init__(self, conditions: Linearised, piece: Piece, solve: Any) -> None:
        self.conditions, self.piece, self._solve = conditions, piece, solve
        self._held = np.flatnonzero(piece.held)

    def solve(self, rhs: Array) -> Array:
        """One pass, with the bias of the shifts that keep a singular system solvable."""
        count = len(self.conditions.x)
        with np.errstate(all="ignore"):
            return np.concatenate(self._solve(rhs[:count], rhs[count:], _LINEAR_ACCURACY))

    def steps(self, directions: Array, accuracy: float = EXACT) -> tuple[Array, Array]:
        """A step for each column of changes in the parameters, and whether it meets the conditions."""
        conditions, piece = self.conditions, self.piece
        steps, direct = np.zeros((conditions.size, directions.shape[1])), conditions.direct @ directions
        for on_it, rates in (
            (piece.at_lower, conditions.lower_rates),
            (piece.at_upper, conditions.upper_rates),
        ):
            if rates.nnz:
                rows = np.flatnonzero(on_it & ~conditions.problem.closed)
                steps[rows] = rates[rows] @ directions
        unmet, first = self._unmet(steps, direct)
        error, improving = first, first > 0
        for _ in range(_REFINEMENTS):
            if not improving.any():
                break
            for column in np.flatnonzero(improving):
                steps[:, column] += self.solve(np.ascontiguousarray(unmet[:, column]))
            before, (unmet, error) = error, self._unmet(steps, direct)
            improving &= (error > accuracy * first) & (error < before / 2)
        return steps, error <= max(_UNSOLVED, accuracy) * first

    def _unmet(self, steps: Array, direct: Array) -> tuple[Array, Array]:
        unmet = -direct - self.conditions.jacobian @ steps
        unmet[self._held] = 0
        return unmet, np.abs(unmet / self.conditions.condition_size).max(axis=0)

    def reach(self, direction: Array) -> tuple[float, float]:
        """How far the parameters can go along the direction, and against it, before the piece ends."""
        conditions, piece = self.conditions, self.piece
        problem, count = conditions.problem, len(conditions.x)
        step = self.steps(direction[:, None])[0][:, 0]
        pressure = (conditions.direct @ direction + conditions.jacobian @ step)[:count]
        lower, upper = conditions.lower_rates @ direction, conditions.upper_rates @ direction
        outward = (1.0 * piece.at_lower - piece.at_upper) * (problem.lower < problem.upper)
        quantity, price = conditions.scales.quantity, conditions.scales.price
        margins = [
            (conditions.x - problem.lower, step[:count] - lower, quantity),
            (problem.upper - conditions.x, upper - step[:count], quantity),
            (outward * conditions.gap, outward * pressure, price),
            (np.zeros(count), problem.closed * (lower - upper), quantity),  # a zero capacity opens at once
        ]
        room, rate, size = map(np.concatenate, zip(*margins))
        closing = [way * rate < -TIGHT * size for way in (1, -1)]
        forward, backward = (
            (room[ends].clip(0) / np.abs(rate[ends])).min(initial=np.inf) for ends in closing
        )
        return float(forward), float(backward)

    def loose_step(self) -> Array:
        """A random move of the quantities that changes no condition. It is 0 if they are unique."""
        conditions, count = self.conditions, len(self.conditions.x)
        push = np.zeros(conditions.size)
        push[:count] = (
            np.random.default_rng(0).normal(size=count) * conditions.scales.price * ~self.piece.held
        )
        step = self.solve(push)
        step[count:] = 0
        largest = np.abs(step[:count] / conditions.scales.quantity).max()
        return step / largest if largest > _SINGULAR else np.zeros(len(step))
