"""One iteration of Mehrotra's predictor-corrector method (Nocedal and Wright, section 14.2).

Each finite bound has a slack s and a dual z, and mu is the mean of the products s z. For a target t of these
products, the Newton direction solves

    (F'(x) + Z / S) dx + A' dy = t / s - (F(x) + A'y),    A dx = b - A x.

An iteration factors that matrix once, and then takes
1. the affine-scaling predictor, with t = 0, which gives the centring parameter sigma;
2. the corrector, with t = sigma mu less the predictor's second-order term;
3. Gondzio's centrality correctors, which lengthen the step;
4. a line search, until every s z >= gamma mu and the merit, mu plus the infeasibility, has fallen.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nccmodel.interior_point.pairs import Blocks, Pairs, RelativeStep, mixed, runs_of
from nccmodel.interior_point.tuning import Settings
from nccmodel.linalg.saddle import UNCHECKED
from nccmodel.maths.blockwise import by_block
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.kkt import KKTSystem
from nccmodel.mcp.natural_residual import ROUNDING, natural_errors
from nccmodel.mcp.polish import along_logarithm


@dataclass(frozen=True)
class Iterate:
    x: Array
    y: Array
    pairs: Pairs
    gap: Array  # F + A'y
    row_error: Array  # b - A x, the primal residual
    infeasibility: float = 0.0  # the scaled norms of that and of the dual residual, gap - z
    infeasibility_above_noise: float = 0.0

    @property
    def mu(self) -> float:
        return self.pairs.mu

    @property
    def point(self) -> Point:
        return Point(self.x, self.y)

    @property
    def merit(self) -> float:
        return self.mu + self.infeasibility_above_noise


class Step(NamedTuple):
    reached: Iterate
    length: float


class _Direction(NamedTuple):
    dx: Array
    dy: Array
    relative: RelativeStep


class PredictorCorrector:
    """From an infeasible start: z is a variable of its own, and the residuals fall along with mu."""

    name = "infeasible"

    def __init__(self, system: KKTSystem, settings: Settings) -> None:
        self.system, self.settings, uniformity = system, settings, settings.uniformity
        self.fixed = system.lower == system.upper
        products = system.primal_scale * system.dual_scale
        typical = float(products.mean()) if len(products) else 1.0
        # The scale of z that the path's weights imply, and the mu at which the smallest variable is resolved.
        self.z_scale = (
            system.dual_scale * (typical / products) ** uniformity if uniformity else system.dual_scale
        )
        self.resolution = float(products.min(initial=typical) / typical) ** uniformity
        has_lower, has_upper = self._has_lower() & ~self.fixed, np.isfinite(system.upper) & ~self.fixed
        self.has_bounds = bool(has_lower.any() or has_upper.any())
        weights = typical if uniformity == 1 else system.primal_scale * self.z_scale
        self.runs = runs_of(has_lower, has_upper, weights)
        self.per_gap, self.per_row = np.where(self.fixed, 0, 1 / self.z_scale), 1 / self._row_scale()
        self.correctors = (
            settings.dense_correctors if system.has_dense_factors else settings.sparse_correctors
        )
        self.refining, self.gamma = settings.refine_from_start, settings.gamma
        self.merits: list[float] = []

    def _has_lower(self) -> Array:
        return np.isfinite(self.system.lower)

    def _row_scale(self) -> Array:
        return self.system.row_scale()

    # The starting point.

    def inside(self, point: Point) -> Point:
        """The point, with each variable that is not strictly between its bounds moved well inside them."""
        x, lower, upper = point.x, self.system.lower, self.system.upper
        margin = np.minimum(self.system.primal_scale, upper - lower) / 2
        return Point(np.where((x > lower) & (x < upper), x, x.clip(lower + margin, upper - margin)), point.y)

    def start(self, point: Point) -> Iterate:
        """An iterate whose products all equal mu."""
        if self.settings.least_squares_start:
            point = self._least_squares(point)
        mu = self.settings.first_mu * max(1.0, _rms(self.system.gap(point) * self.per_gap))
        slacks = zip(self.runs, self._slacks(point.x))
        return self.iterate(*point, ((s, mu / (run.per_weight * s)) for run, s in slacks))

    def _least_squares(self, point: Point) -> Point:
        """The solution with a quadratic penalty in place of the bounds, moved back inside them."""
        system = self.system
        bounded = np.isfinite(system.lower) | np.isfinite(system.upper)
        penalty = np.maximum(system.dual_scale, self.z_scale) / system.primal_scale
        solve = system.factor(point.x, bounded * penalty, self.fixed, penalty)
        dx, dy = solve(-system.gap(point), system.row_errors(point.x), UNCHECKED)
        if not np.isfinite(dx).all():
            return point
        margin = self.settings.start_margin * np.minimum(system.primal_scale, system.upper - system.lower)
        return Point((point.x + dx).clip(system.lower + margin, system.upper - margin), point.y + dy)

    def _slacks(self, x: Array) -> Blocks:
        lower, upper = self.system.lower, self.system.upper
        return [bounds.slacks(x[span], lower[span], upper[span]) for span, bounds, _ in self.runs]

    # Residuals.

    def iterate(self, x: Array, y: Array, s_and_z: Iterable[tuple[Array, Array]]) -> Iterate:
        system, pairs = self.system, Pairs(self.runs, s_and_z)
        gap, row_error = system.gap(Point(x, y)), system.row_errors(x)
        dual = pairs.dual_residual(gap)
        if system.has_poles:
            dual = (np.abs(dual) - ROUNDING * np.nan_to_num(x * system.pole_slopes(x))).clip(0)
        dual *= self.per_gap
        infeasibility = _rms(dual) + _rms(row_error * self.per_row)
        above_noise = max(infeasibility - self.settings.infeasibility_noise, 0.0)
        return Iterate(x, y, pairs, gap, row_error, infeasibility, above_noise)

    def residual(self, now: Iterate) -> float:
        """The natural residual in the system's scales, for the log. The judge's own is dearer."""
        system = self.system
        errors = [
            natural_errors(lower, upper, x, gap / dual, primal).max()
            for lower, upper, x, gap, dual, primal in by_block(
                system.lower, system.upper, now.x, now.gap, system.dual_scale, system.primal_scale
            )
        ]
        return float(np.max([*errors, np.abs(now.row_error * self.per_row).max(initial=0)]))

    # One iteration.

    def step(self, now: Iterate) -> Step | None:
        """None if no step gains."""
        self.merits.append(now.merit)
        newton = _NewtonSystem(self, now)
        step = self._predict_and_correct(newton)
        if not self.refining and not (step and self._is_as_predicted(now, step)):
            self.refining = True
            step = self._predict_and_correct(newton)
        return step

    def _is_as_predicted(self, now: Iterate, step: Step) -> bool:
        """The residuals after a step show, at no cost, whether its unrefined solves were good enough."""
        allowed = (1 - step.length / 2) * now.infeasibility + self.settings.unrefined_error * step.reached.mu
        return step.reached.infeasibility <= allowed + ROUNDING

    def _predict_and_correct(self, newton: _NewtonSystem) -> Step | None:
        now = newton.now
        sigma, target = self._mehrotra_target(newton)
        best = self._line_search(now, self._with_centrality_correctors(newton, target, sigma * now.mu))
        for centring in self.settings.centring_sigmas:
            if best is None or best.length < self.settings.short_step:
                other = self._line_search(
                    now, newton.direction(now.pairs.target(max(sigma, centring) * now.mu))
                )
                if other and (best is None or other.length > best.length):
                    best = other
        return best

    def _mehrotra_target(self, newton: _NewtonSystem) -> tuple[float, Blocks]:
        """Sigma = (mu after the predictor / mu)^3, and the corrector's target."""
        now, settings = newton.now, self.settings
        second_order, mean, longest = now.pairs.predicted(newton.predictor())
        length = min(1.0, longest)
        sigma = float(
            np.clip((1 - length + length**2 * mean) ** 3, settings.least_sigma, settings.most_sigma)
        )
        waiting = settings.mu_per_infeasibility * now.infeasibility_above_noise / now.mu
        sigma = max(sigma, min(waiting, max(settings.centring_sigmas)))
        return sigma, now.pairs.target(sigma * now.mu, second_order)

    def _with_centrality_correctors(self, newton: _NewtonSystem, target: Blocks, aim: float) -> _Direction:
        settings, correctors, pairs = self.settings, self.correctors, newton.now.pairs
        dx, dy, relative = newton.direction(target)
        for _ in range(correctors.most):
            if relative.longest > correctors.long_enough:
                break
            hoped = min(1.0, relative.longest + settings.corrector_reach)
            new_target = pairs.recentred(target, relative, hoped, aim, settings.corrector_box)
            new = newton.direction(new_target)
            parts = {1.0: new.relative} | {w: relative.towards(new.relative, w) for w in correctors.weights}
            weight = max(parts, key=lambda w: parts[w].longest)
            if not parts[weight].longest > relative.longest + correctors.gain:
                break
            old, corrected = [dx, dy, *target], [new.dx, new.dy, *new_target]
            dx, dy, *target = corrected if weight == 1 else mixed(old, corrected, weight)
            relative = parts[weight]
        return _Direction(dx, dy, relative)

    def _line_search(self, now: Iterate, direction: _Direction) -> Step | None:
        settings = self.settings
        length = min(1.0, settings.fraction_to_boundary * direction.relative.longest)
        to_beat = max(self.merits[-settings.merit_memory :])
        for shrink in settings.backtracks:
            if not length > settings.shortest_step:
                break
            new = self._moved(now, direction, length)
            decreases = new.merit <= (1 - settings.sufficient_decrease * length) * to_beat
            if decreases and new.pairs.centrality >= self.gamma:
                return Step(new, length)
            length *= shrink
        return None

    def _moved(self, now: Iterate, direction: _Direction, length: float) -> Iterate:
        move, bent = length * direction.dx, None
        if self.system.has_poles:
            bent = move = along_logarithm(self.system, now.x, move)
        s_and_z = now.pairs.moved(direction.relative, length, bent)
        return self.iterate(now.x + move, now.y + length * direction.dy, s_and_z)

    def slope_scale(self, now: Iterate) -> Array:
        """What regularisation is relative to. Until mu resolves a variable, its barrier sets its scale."""
        system = self.system
        if (dual_scale := system.dual_scale_at(now.y)) is system.dual_scale and now.mu <= self.resolution:
            return system.slope_scale
        scale = np.empty(len(dual_scale))
        for out, own, of_z, primal in by_block(scale, dual_scale, self.z_scale, system.primal_scale):
            np.divide(np.maximum(own, now.mu * of_z), primal, out=out)
        return scale


class _NewtonSystem:
    """The KKT system at one iterate, factored once for all its directions."""

    def __init__(self, method: PredictorCorrector, now: Iterate) -> None:
        self.method, self.now = method, now
        self.solve = method.system.factor(now.x, now.pairs.barrier(), method.fixed, method.slope_scale(now))

    def predictor(self) -> Array:
        """The dx that takes each product s z to 0."""
        return self._solved(-self.now.gap, self.method.settings.predictor_accuracy)[0]

    def direction(self, target: Blocks) -> _Direction:
        """The step that takes each product s z to `target` times itself."""
        pairs = self.now.pairs
        dx, dy = self._solved(
            pairs.dual_residual(self.now.gap, target), self.method.settings.corrector_accuracy
        )
        return _Direction(dx, dy, pairs.relative_step(dx, target))

    def _solved(self, rx: Array, accuracy: float) -> tuple[Array, Array]:
        return self.solve(rx, self.now.row_error, accuracy if self.method.refining else UNCHECKED)


def _rms(values: Array) -> float:
    return float(np.sqrt(values @ values / max(len(values), 1)))
