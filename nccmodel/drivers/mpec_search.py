"""An objective over complementarity conditions: an MPEC.

First the pairs' products are bounded by a number that shrinks (Scholtes's relaxation). Then the smaller side
of each pair is held at zero, which makes complementarity exact. Each such choice of sides is a piece of the
feasible set; where both sides of a pair are zero, the neighbouring pieces are tried too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.opt import SolverResults, TerminationCondition

from nccmodel.drivers.complementary_pairs import Pair, split_into_pairs
from nccmodel.drivers.gap_form import CONVERGED

Solve = Callable[[Any], SolverResults]
# Small steps while the point still moves far, and long ones once it only settles.
_RELAXATIONS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
# The most moves to a better piece, and the most single neighbours tried from each: each try is a solve.
_MAX_MOVES = _MAX_NEIGHBOURS = 20
_AT_ZERO = 1e-7  # of its kind's size: what an interior-point method leaves of a variable on its bound
_REAL_GAIN = 1e-8  # of the objective; less is Ipopt's tolerance, and could lead round in circles


class _Piece(NamedTuple):
    score: float  # the lower the better
    held: list[int]  # which side of each pair is zero
    results: SolverResults
    point: list[Any]


def search(model: Any, solve: Solve) -> SolverResults:
    """Transform the model in place, and leave a local optimum in it."""
    pairs = split_into_pairs(model)
    results, largest = _relax(model, pairs, solve)
    if largest is None:
        return results
    relaxed_point = _point(model)
    best = _Pieces(model, pairs, largest, solve).descend()
    if math.isinf(best.score):
        _load(model, relaxed_point)
        return results
    _load(model, best.point)
    return best.results


def refine(model: Any, pairs: list[Pair], solve: Solve) -> bool:
    """Solve on the piece nearest the model's point. If that fails, the point stays."""
    point = _point(model)
    if not (found := math.isfinite(_Pieces(model, pairs, [1.0, 1.0], solve).nearest().score)):
        _load(model, point)
    return found


def _point(model: Any) -> list[Any]:
    return [variable.value for variable in model.component_data_objects(pyo.Var)]


def _load(model: Any, point: list[Any]) -> None:
    for variable, value in zip(model.component_data_objects(pyo.Var), point):
        variable.set_value(value, skip_validation=True)


def _relax(model: Any, pairs: list[Pair], solve: Solve) -> tuple[SolverResults, list[float] | None]:
    """Leave the last point that converged. Gives the last results, and each side's size if any run did."""
    relaxed = model._nccmodel_relaxed = pyo.Block()
    relaxed.bound = pyo.Param(mutable=True, initialize=_RELAXATIONS[0])
    relaxed.products = pyo.Constraint(range(len(pairs)), rule=lambda _, k: pairs[k].product <= relaxed.bound)
    largest, point = None, []
    for bound in _RELAXATIONS:
        relaxed.bound.set_value(bound)
        results = solve(model)
        if results.solver.termination_condition == TerminationCondition.maxTimeLimit:
            return results, None
        if results.solver.termination_condition in CONVERGED:
            point = _point(model)
            # Measured on the loosest relaxation, where no side has been squeezed to zero yet.
            largest = largest or [
                max((pair.share(side) for pair in pairs), default=0) or 1.0 for side in (0, 1)
            ]
    _load(model, point)
    relaxed.deactivate()
    return results, largest


class _Pieces:
    def __init__(self, model: Any, pairs: list[Pair], largest: list[float], solve: Solve) -> None:
        self.model, self.largest, self.solve = model, largest, solve
        self.objective = next(model.component_data_objects(pyo.Objective, active=True))
        self.pairs = [pair for pair in pairs if not pair.is_settled]

    def nearest(self) -> _Piece:
        return self._solve_on([self._nearer_zero(pair) for pair in self.pairs])

    def descend(self) -> _Piece:
        """From the piece nearest the model's point, to better neighbours while there are any."""
        best = self.nearest()
        for _ in range(_MAX_MOVES if math.isfinite(best.score) else 0):
            to_beat = best.score - _REAL_GAIN * abs(best.score)
            better = next((piece for piece in self._neighbours(best) if piece.score < to_beat), None)
            if better is None:
                break
            best = better
        return best

    def _share(self, pair: Pair, side: int) -> float:
        return pair.share(side) / self.largest[side]

    def _nearer_zero(self, pair: Pair) -> int:
        return min((0, 1), key=lambda side: (pair.sides[side].fixed, self._share(pair, side)))

    def _neighbours(self, piece: _Piece) -> Iterator[_Piece]:
        """With all the pairs whose sides are both zero turned over, and then with each alone."""
        _load(self.model, piece.point)
        corners = [
            k
            for k, (pair, side) in enumerate(zip(self.pairs, piece.held))
            if not pair.sides[1 - side].fixed and self._share(pair, 1 - side) < _AT_ZERO
        ]
        for turned in [set(corners)] * (len(corners) > 1) + [{k} for k in corners[:_MAX_NEIGHBOURS]]:
            _load(self.model, piece.point)
            yield self._solve_on([side ^ (k in turned) for k, side in enumerate(piece.held)])

    def _solve_on(self, held: list[int]) -> _Piece:
        zeros = [pair.sides[side] for pair, side in zip(self.pairs, held)]
        for variable in zeros:
            variable.fix(0)
        results = self.solve(self.model)
        for variable in zeros:
            variable.unfix()
        converged = results.solver.termination_condition in CONVERGED
        score = int(self.objective.sense) * pyo.value(self.objective) if converged else math.inf
        return _Piece(score, held, results, _point(self.model))
