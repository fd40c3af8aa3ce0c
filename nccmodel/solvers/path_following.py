"""Wide-neighbourhood path following, of the family of Zhao and Han (1999).

With s the distances to the bounds and z their multipliers, each step solves

    (Z + S F'(x)) dx = sigma mu e - S z

and backtracks until every s_i z_i >= gamma mu and mu has fallen. Quantities and prices are measured in
their own scales throughout. Sigma and a second-order term come from Mehrotra's predictor step, and on
physical networks Gondzio's correctors lengthen it.

The feasible form starts, as in the paper, from equal sales so large that every edge loses at the margin,
and re-evaluates z = F(x) after each step. Games with capacities or rows, or with no such start, take the
infeasible-start form, in which z is a variable of its own and the equations' errors fall along with mu.
Active-set Newton steps finish both. No iteration bound is claimed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccmodel.algebra.kkt import NewtonSystem, newton_system
from nccmodel.algebra.polish import along_scarcity, polish
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.properties import concave_prices
from nccmodel.problem.residual import Assessment, assess, natural_errors, rounding_in_costs, settle
from nccmodel.problem.scales import estimate_scales, interior_point
from nccmodel.solvers.method_interface import Options, Outcome, Trace

GAMMA = 1e-4
TO_BOUNDARY = 0.995
MAX_ITERATIONS = 150
CORRECTORS = 3


@dataclass(frozen=True)
class _Iterate:
    x: Array
    y: Array
    s: Array
    z: Array
    gap: Array  # F + A'y
    row_error: Array  # b - A x
    mu: float
    centrality: float  # the least s_i z_i / mu
    infeasibility: float


class _Path:
    """One form of the method on one problem."""

    def __init__(self, system: NewtonSystem, feasible: bool, evenness: float) -> None:
        self.system, self.problem, self.feasible = system, system.problem, feasible
        problem, scales = self.problem, system.scales
        self.held = problem.lower == problem.upper
        floors = np.flatnonzero(np.isfinite(problem.lower) & ~self.held & ~(problem.implied_lower & feasible))
        ceilings = np.flatnonzero(np.isfinite(problem.upper) & ~self.held)
        self.bounded = np.concatenate([floors, ceilings])
        self.sign = np.repeat([1.0, -1.0], [len(floors), len(ceilings)])
        self.bound = np.concatenate([problem.lower[floors], problem.upper[ceilings]])
        # In the commonest large case the bounded variables are one run, and need no gathering.
        in_a_run = len(floors) and not len(ceilings) and floors[-1] == len(floors) - 1
        self.picked = slice(len(floors)) if in_a_run else self.bounded
        # Weighing each product by its own size is quickest. But where sizes differ by many orders, large
        # markets drag small ones round sharp corners, and the path with even weights is the smoother.
        money = scales.quantity * scales.price
        self.price_scale = scales.price * (money.max() / money) ** evenness if evenness else scales.price
        self.weight = (scales.quantity * self.price_scale)[self.bounded]
        self.resolution = float(money.min() / money.max()) ** evenness
        self.row_size = np.ones(len(problem.b)) if feasible else scales.of_rows(problem)[0]
        self.curved = not (
            concave_prices(problem.game).all() and not any(c.is_curved for _, c in problem.cost_blocks)
        )
        self.gamma = GAMMA
        self.merits: list[float] = []
        self.last: Point | None = None

    def spread(self, values: Array) -> Array:
        if isinstance(self.picked, slice):
            return np.concatenate([values, np.zeros(len(self.held) - len(values))])
        return np.bincount(self.bounded, values, len(self.held))

    def at(self, x: Array, y: Array, s: Array, z: Array) -> _Iterate:
        problem = self.problem
        if self.feasible:
            x, y = _priced(problem, x)
        gap = problem.gap(Point(x, y))
        if self.feasible:
            z, row_error, infeasibility = gap[self.picked], np.zeros(len(y)), 0.0
        else:
            row_error = problem.row_errors(x)
            dual = np.where(self.held, 0, gap - self.spread(self.sign * z))
            if problem.scarce.any():
                dual = (np.abs(dual) - rounding_in_costs(problem, x)).clip(0)
            infeasibility = _rms(dual / self.price_scale) + _rms(row_error / self.row_size)
        products = s * z / self.weight
        mu = float(products.mean())
        return _Iterate(
            x, y, s, z, gap, row_error, mu, float(products.min() / mu) if mu > 0 else 0.0, infeasibility
        )

    def residual(self, now: _Iterate) -> float:
        """For the trace, in the method's own scales: the certified residual is dearer."""
        scales = self.system.scales
        errors = natural_errors(self.problem, now.x, now.gap / scales.price, scales.quantity)
        return float(max(errors.max(), np.abs(now.row_error / self.row_size).max()))

    def start(self, point: Point) -> _Iterate | None:
        x, y = point
        if not self.feasible:
            s = self.sign * (x[self.bounded] - self.bound)
            gap = self.problem.gap(point)
            excess = max(1.0, _rms(np.where(self.held, 0, gap) / self.price_scale))
            first = self.at(x, y, s, excess * self.weight / s)
            self.merits = [first.mu + first.infeasibility]
            return first
        for doubling in range(1, 40):
            first = self.at(x * 2.0**doubling, y, x[self.bounded] * 2.0**doubling, y)
            if (first.z > 0.1 * self.system.scales.price[self.bounded]).all() and first.centrality > 0:
                self.gamma = min(GAMMA, first.centrality / 2)
                return first
        return None

    def step(self, now: _Iterate) -> tuple[_Iterate, float] | None:
        ratio = now.z / now.s
        solve = self.system.factor(now.x, self.spread(ratio), self.held)

        def direction(target: Array | None) -> tuple[Array, Array, Array, Array]:
            """The Newton step towards s z = target. The predictor, towards 0, need not be accurate."""
            pull = 0.0 if target is None else target / now.s
            rx = -now.gap if target is None else self.spread(self.sign * pull) - now.gap
            dx, dy = solve(rx, now.row_error, 1e-2 if target is None else 1e-5)
            ds = self.sign * dx[self.picked]
            return dx, dy, ds, pull - now.z - ratio * ds

        _, _, ds, dz = direction(None)
        length = min(1.0, _longest(now, ds, dz))
        predicted = float(((now.s + length * ds) * (now.z + length * dz) / self.weight).mean())
        sigma = float(np.clip((predicted / now.mu) ** 3, 1e-3, 0.9))
        # Where curved equations converge slowly, mu must wait for them or the point jams at its bounds.
        if self.curved:
            sigma = max(sigma, min(0.9, 1e-2 * now.infeasibility / now.mu))
        centre = now.mu * self.weight
        target = sigma * centre - ds * dz
        move = direction(target)
        for _ in range(
            0 if self.problem.only_totals else CORRECTORS
        ):  # solves are cheap beside a factorisation
            if (length := _longest(now, *move[2:])) > 0.9:
                break
            hoped = min(1.0, length + 0.3)
            products = (now.s + hoped * move[2]) * (now.z + hoped * move[3])
            nudge = (products.clip(0.1 * sigma * centre, 10 * sigma * centre) - products).clip(
                -10 * sigma * centre
            )
            if not _longest(now, *(nudged := direction(target + nudge))[2:]) > length + 0.02:
                break
            target, move = target + nudge, nudged
        best = self._search(now, *move)
        for centring in (max(sigma, 0.3), 0.9):  # the second-order term can mislead far from the path
            if best is None or best[1] < 0.1:
                other = self._search(now, *direction(centring * centre))
                if other and (best is None or other[1] > best[1]):
                    best = other
        if best:
            self.merits.append(best[0].mu + best[0].infeasibility)
        return best

    def _search(
        self, now: _Iterate, dx: Array, dy: Array, ds: Array, dz: Array
    ) -> tuple[_Iterate, float] | None:
        length = min(1.0, TO_BOUNDARY * _longest(now, ds, dz))
        # The errors of curved equations may rise for a few steps; mu in the feasible form may not.
        allowed = now.mu if self.feasible else max(self.merits[-5:])
        for attempt in range(30):
            if not length > 1e-10:
                break
            move, widening = length * dx, length * ds
            if self.problem.scarce.any():
                move = along_scarcity(self.problem, now.x, move)
                widening = self.sign * move[self.picked]
            new = self.at(now.x + move, now.y + length * dy, now.s + widening, now.z + length * dz)
            if new.centrality >= self.gamma and new.mu + new.infeasibility <= (1 - 1e-3 * length) * allowed:
                return new, length
            length *= 0.9 if attempt == 0 else 0.7 if attempt < 4 else 0.4
        return None


def _rms(values: Array) -> float:
    return float(np.sqrt(values @ values / len(values)))


def _longest(now: _Iterate, ds: Array, dz: Array) -> float:
    steepest = np.maximum(-(ds / now.s).min(), -(dz / now.z).min())
    return 0.0 if np.isnan(steepest) else float(1 / max(steepest, 1e-10))


def _priced(problem: Problem, x: Array) -> Point:
    """The point in which every total and multiplier follows from the sales."""
    x, y = settle(problem, Point(x, np.zeros(len(problem.b))))
    y[problem["firm_balance"]] = problem.game.costs["firms"].function(x[problem["total"]], 1)
    return Point(x, y)


def solve(problem: Problem, options: Options) -> Outcome:
    uncapped = problem.only_totals and not np.isfinite(problem.upper[~problem.closed]).any()
    trace, reached, last = Trace(options), [], None
    with np.errstate(all="ignore"):
        system = newton_system(problem, estimate_scales(problem))
        if options.start is not None:  # an interior method cannot start on the boundary, but its finish can
            reached.append(polish(system, options.start, options.target, 4)[0])
        for feasible, evenness in [(True, 0.0)] * uncapped + [
            (False, share) for share in (0.0, 0.5, 1.0, 0.0, 0.5)
        ]:
            if reached and (reached[-1].residual <= options.tol or options.seconds_left <= 0):
                break
            if last is not None:
                system = newton_system(problem, estimate_scales(problem, last))
            path = _Path(system, feasible, evenness)
            if found := _follow(path, interior_point(problem, system.scales), options, trace):
                reached.append(found)
                last = None if feasible else path.last
    trouble = "the path could not be followed further"
    return Outcome(
        min(reached, key=_residual), max(len(trace.rows) - 1, 0), trace=trace.rows, trouble=trouble
    )


def _residual(assessment: Assessment) -> float:
    return assessment.residual


def _follow(path: _Path, start: Point, options: Options, trace: Trace) -> Assessment | None:
    problem, form = path.problem, "feasible" if path.feasible else "infeasible"
    if not len(path.bounded):
        return polish(path.system, start, options.target, 6)[0]
    if (now := path.start(start)) is None:
        return None
    best, length, finish_below, short_steps = None, 0.0, 1e-7, 0
    for iteration in range(MAX_ITERATIONS + 1):
        path.last = Point(now.x, now.y)
        trace.add(mu=now.mu, step=length, residual=path.residual(now), form=form)
        if options.seconds_left <= 0:
            return assess(problem, path.last)
        short_steps = short_steps + 1 if length < 0.05 else 0
        stuck = (
            iteration == MAX_ITERATIONS
            or short_steps > (4 if path.feasible else 30)
            or now.mu < 1e-30 * path.resolution
        )
        error = (now.mu + now.infeasibility / 100) / path.resolution
        moved = None if stuck or error < finish_below else path.step(now)
        if moved is None:
            finished, steps = polish(path.system, path.last, options.target, 4)
            if finished.residual <= options.tol:
                trace.add(mu=0.0, step=1.0, residual=finished.residual, form=f"newton x{steps}")
                return finished
            best = min(filter(None, (best, finished, assess(problem, path.last))), key=_residual)
            if (
                stuck
                or error >= finish_below
                or best.residual <= options.target
                or not (moved := path.step(now))
            ):
                break
            finish_below = error / 30
        now, length = moved
    return best
