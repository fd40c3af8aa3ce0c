"""The steps of path following.

With s the distances to the bounds and z their multipliers, each step solves

    (Z + S F'(x)) dx + S A' dy = target - S (F(x) + A'y)

and backtracks until every s_i z_i >= gamma mu and mu has fallen. Each product s_i z_i is measured against its
own variable's size and price. The target is sigma mu with a second-order term, both from Mehrotra's
predictor step, and on physical networks Gondzio's correctors lengthen the step.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nccmodel.interior_point.pairs import Blocks, Pairs, Shares, runs_of
from nccmodel.linalg.saddle import UNCHECKED
from nccmodel.maths.blockwise import by_block
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.kkt import KKTSystem
from nccmodel.mcp.natural_residual import ROUNDING, natural_errors
from nccmodel.mcp.polish import Guess, along_logarithm

GAMMA = 1e-4  # the neighbourhood: no product may fall below this share of their mean
TO_BOUNDARY = 0.995  # the share of the way to the nearest bound that a step may go
_SIGMA_RANGE = (1e-3, 0.9)
_CORRECTED_SIGMA = 0.1  # a few bounds can stop the predictor, but correctors get round them: so aim low
_WAIT_FOR_CURVES = 1e-2  # mu stays above this share of curved equations' errors, or the point jams
_PREDICTOR_ACCURACY, _STEP_ACCURACY = 1e-2, 1e-5  # the predictor only chooses sigma
_WORTH_KEEPING = 0.02  # by which one of Gondzio's correctors must lengthen the step

# The second-order term can mislead far from the path. After a short step, plain centring steps are tried.
_SHORT_STEP, _CENTRING = 0.1, (0.3, 0.9)
_BACKTRACKS = (0.9, 0.7, 0.7, 0.7) + (0.4,) * 22  # gentle at first, as most steps fail only narrowly
_SUFFICIENT_FALL = 1e-3
_NOISE = 1e-8  # the shifts leave errors this small in the equations, and mu must go on falling past them
_MERIT_MEMORY = 5  # the errors of curved equations may rise for this many steps
_START_MARGIN = 0.2  # of its size, between a balanced start and each bound
_BALANCED_MU = 0.1  # a balanced start is near enough for a smaller first mu
_TRUSTED_ERROR = 0.1  # of mu: unchecked solves may add this much to the equations' errors
_CLEAR_ODDS = 3.0  # a bound is in doubt while its indicator is within this factor of 1


class _Correctors(NamedTuple):
    most: int
    reach: float  # by how much each hopes to lengthen the step
    long_enough: float  # a step that needs none


# Each corrector costs a solve, and pays only if it saves enough factorisations.
# A dense factorisation costs about 20 solves.
_WITH_SPARSE_FACTORS, _WITH_DENSE_FACTORS = _Correctors(1, 0.4, 0.7), _Correctors(6, 0.4, 0.9)


@dataclass(frozen=True)
class Iterate:
    x: Array
    y: Array
    pairs: Pairs
    gap: Array  # F + A'y
    row_error: Array  # b - A x
    infeasibility: float

    @property
    def mu(self) -> float:
        return self.pairs.mu

    @property
    def point(self) -> Point:
        return Point(self.x, self.y)

    @property
    def excess(self) -> float:
        return max(self.infeasibility - _NOISE, 0.0)

    @property
    def merit(self) -> float:
        return self.mu + self.excess


class _Direction(NamedTuple):
    dx: Array
    dy: Array
    shares: Shares


class Path:
    """The infeasible-start system: z is a variable of its own, and the equations' errors fall along with mu.

    Weighing each product by its own size is quickest. But where sizes differ by many orders, large markets
    drag small ones round sharp corners, and the path with an `evenness` of up to 1 is the smoother.
    """

    name = "infeasible"
    patience = 30  # short steps in a row

    def __init__(
        self, system: KKTSystem, evenness: float = 0.0, curved: bool = True, plain: bool = False
    ) -> None:
        self.system, self.curved, self.plain = system, curved, plain
        self.held = system.lower == system.upper
        money = system.primal_scale * system.dual_scale
        typical = money.mean() if len(money) else 1.0
        self.price = system.dual_scale * (typical / money) ** evenness if evenness else system.dual_scale
        self.resolution = float(money.min(initial=typical) / typical) ** evenness
        floored, capped = self._floored() & ~self.held, np.isfinite(system.upper) & ~self.held
        self.has_bounds = bool(floored.any() or capped.any())
        self.runs = runs_of(
            floored, capped, float(typical) if evenness == 1 else system.primal_scale * self.price
        )
        self.per_price = np.where(self.held, 0, 1 / self.price)
        self.per_row = 1 / self._row_scale()
        correctors = _WITH_DENSE_FACTORS if system.has_dense_factors else _WITH_SPARSE_FACTORS
        self.correctors = correctors._replace(most=0) if self.plain else correctors
        # The equations' errors after a step show, at no cost, whether its unchecked solves were good enough.
        self.trusting = not self.plain
        self.gamma = GAMMA
        self.merits: list[float] = []

    def _floored(self) -> Array:
        return np.isfinite(self.system.lower)

    def _row_scale(self) -> Array:
        return self.system.row_scale()

    def start(self, point: Point) -> Iterate:
        system = self.system
        if not self.plain:
            point = self._balanced(point)
        excess = max(1.0, _rms(system.gap(point) * self.per_price))
        mu = excess if self.plain else _BALANCED_MU * excess
        first = self.at(
            *point, ((s, mu / (run.per_money * s)) for run, s in zip(self.runs, self._distances(point.x)))
        )
        self.merits = [first.merit]
        return first

    def _distances(self, x: Array) -> Blocks:
        lower, upper = self.system.lower, self.system.upper
        return [bounds.distances(x[span], lower[span], upper[span]) for span, bounds, _ in self.runs]

    def _balanced(self, point: Point) -> Point:
        """The point that meets the rows when springs take the place of bounds, moved back inside them."""
        system = self.system
        bounded = np.isfinite(system.lower) | np.isfinite(system.upper)
        stiffness = np.maximum(system.dual_scale, self.price) / system.primal_scale
        solve = system.factor(point.x, bounded * stiffness, self.held, stiffness)
        dx, dy = solve(-system.gap(point), system.row_errors(point.x), UNCHECKED)
        if not np.isfinite(dx).all():
            return point
        margin = _START_MARGIN * np.minimum(system.primal_scale, system.upper - system.lower)
        x = (point.x + dx).clip(system.lower + margin, system.upper - margin)
        return Point(x, point.y + dy)

    def at(self, x: Array, y: Array, s_and_z: Iterable[tuple[Array, Array]]) -> Iterate:
        system, pairs = self.system, Pairs(self.runs, s_and_z)
        gap, row_error = system.gap(Point(x, y)), system.row_errors(x)
        dual = pairs.net_forces(gap)
        if system.has_poles:
            dual = (np.abs(dual) - ROUNDING * np.nan_to_num(x * system.pole_slopes(x))).clip(0)
        dual *= self.per_price
        return Iterate(x, y, pairs, gap, row_error, _rms(dual) + _rms(row_error * self.per_row))

    def stiffness(self, now: Iterate) -> Array:
        """Until mu falls below a variable's own money, its barrier sets its scale."""
        system = self.system
        if (prices := system.dual_scale_at(now.y)) is system.dual_scale and now.mu <= self.resolution:
            return system.slope_scale
        stiffness = np.empty(len(prices))
        for out, own, even, size in by_block(stiffness, prices, self.price, system.primal_scale):
            np.divide(np.maximum(own, now.mu * even), size, out=out)
        return stiffness

    def residual(self, now: Iterate) -> float:
        """For the trace, in the method's own scales: the certified residual is dearer."""
        system = self.system
        errors = [
            natural_errors(lower, upper, x, gap / price, size).max()
            for lower, upper, x, gap, price, size in by_block(
                system.lower, system.upper, now.x, now.gap, system.dual_scale, system.primal_scale
            )
        ]
        return float(np.max([*errors, np.abs(now.row_error * self.per_row).max(initial=0)]))

    def doubts(self, before: Pairs, now: Iterate) -> int:
        """The number of bounds for which `guess` is a close call."""
        close = ((odds < _CLEAR_ODDS) & (odds > 1 / _CLEAR_ODDS) for odds in now.pairs.odds(before))
        return sum(map(np.count_nonzero, close))

    def guess(self, before: Pairs, now: Iterate) -> Guess:
        """A bound holds if the last step shrank its distance more than its multiplier."""
        holds = [odds < 1 for odds in now.pairs.odds(before)]
        at_lower, at_upper = now.pairs.by_side(holds)
        at_lower &= (~at_upper | (now.gap > 0)) & ~self.system.implied_lower
        return Guess(at_lower, at_upper & ~at_lower, now.pairs.barrier([~block for block in holds]))

    def step(self, now: Iterate) -> tuple[Iterate, float] | None:
        """The next iterate and the length of the step to it, or None if no step gains."""
        newton = _Newton(self, now)
        best = self._best_step(newton)
        if self.trusting and not (best and self._as_predicted(now, *best)):
            self.trusting = False
            best = self._best_step(newton)
        if best:
            self.merits.append(best[0].merit)
        return best

    def _as_predicted(self, now: Iterate, new: Iterate, length: float) -> bool:
        return new.infeasibility <= (1 - length / 2) * now.infeasibility + _TRUSTED_ERROR * new.mu + ROUNDING

    def _best_step(self, newton: _Newton) -> tuple[Iterate, float] | None:
        now = newton.now
        sigma, central = self._mehrotra_target(newton)
        best = self._search(now, self._corrected(newton, central, sigma * now.mu))
        for centring in _CENTRING:
            if best is None or best[1] < _SHORT_STEP:
                other = self._search(now, newton.towards(now.pairs.target(max(sigma, centring) * now.mu)))
                if other and (best is None or other[1] > best[1]):
                    best = other
        return best

    def _mehrotra_target(self, newton: _Newton) -> tuple[float, Blocks]:
        """Sigma, and the target with the predictor's second-order term."""
        now = newton.now
        second_order, mean, longest = now.pairs.predicted(newton.predictor())
        sigma = self._centring(now, min(1.0, longest), mean)
        return sigma, now.pairs.target(sigma * now.mu, second_order)

    def _centring(self, now: Iterate, length: float, second_order: float) -> float:
        """Mehrotra's sigma: the cube of the share of mu that the predictor's step would leave."""
        sigma = float(np.clip((1 - length + length**2 * second_order) ** 3, *_SIGMA_RANGE))
        if self.correctors.most:
            sigma = min(sigma, _CORRECTED_SIGMA)
        if self.curved:
            sigma = max(sigma, min(_SIGMA_RANGE[1], _WAIT_FOR_CURVES * now.excess / now.mu))
        return sigma

    def _corrected(self, newton: _Newton, target: Blocks, aim: float) -> _Direction:
        """The direction towards `target`, lengthened by Gondzio's correctors."""
        direction = newton.towards(target)
        for _ in range(self.correctors.most):
            if (longest := direction.shares.longest) > self.correctors.long_enough:
                break
            hoped = min(1.0, longest + self.correctors.reach)
            target = newton.now.pairs.nudged(target, direction.shares, hoped, aim)
            longer = newton.towards(target)
            if not longer.shares.longest > longest + _WORTH_KEEPING:
                break
            direction = longer
        return direction

    def _allowed_merit(self, now: Iterate) -> float:
        return max(self.merits[-_MERIT_MEMORY:])

    def _search(self, now: Iterate, direction: _Direction) -> tuple[Iterate, float] | None:
        length, allowed = min(1.0, TO_BOUNDARY * direction.shares.longest), self._allowed_merit(now)
        for shrink in _BACKTRACKS:
            if not length > 1e-10:
                break
            new = self._moved(now, direction, length)
            if new.pairs.centrality >= self.gamma and new.merit <= (1 - _SUFFICIENT_FALL * length) * allowed:
                return new, length
            length *= shrink
        return None

    def _moved(self, now: Iterate, direction: _Direction, length: float) -> Iterate:
        move, bent = length * direction.dx, None
        if self.system.has_poles:
            bent = move = along_logarithm(self.system, now.x, move)
        s_and_z = now.pairs.moved(direction.shares, length, bent)
        return self.at(now.x + move, now.y + length * direction.dy, s_and_z)


class _Newton:
    """Newton's system at one iterate, factored once for all its directions."""

    def __init__(self, path: Path, now: Iterate) -> None:
        self.path, self.now = path, now
        self.solve = path.system.factor(now.x, now.pairs.barrier(), path.held, path.stiffness(now))

    def predictor(self) -> Array:
        """The dx that takes each product s z to 0."""
        return self._solved(-self.now.gap, _PREDICTOR_ACCURACY)[0]

    def towards(self, target: Blocks) -> _Direction:
        """The step that takes each product s z to `target` times itself."""
        pairs = self.now.pairs
        dx, dy = self._solved(pairs.net_forces(self.now.gap, target), _STEP_ACCURACY)
        return _Direction(dx, dy, pairs.shares(dx, target))

    def _solved(self, forces: Array, accuracy: float) -> tuple[Array, Array]:
        return self.solve(forces, self.now.row_error, UNCHECKED if self.path.trusting else accuracy)


def _rms(values: Array) -> float:
    return float(np.sqrt(values @ values / max(len(values), 1)))
