"""The complementary pairs of an interior point: each finite bound's slack s, and its dual z.

A change of s or z is held relative to it, which saves a third of the passes over them. They are kept in
blocks, and each method does all its work on one block before the next, while that block is in the cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nccmodel.maths.blockwise import spans
from nccmodel.maths.functions import Array

Blocks = list[Array]  # a value for each pair


class Bounds:
    """The finite bounds, lower ones first, and the moves between them and the variables."""

    def __init__(self, has_lower: Array, has_upper: Array) -> None:
        self.split = int(has_lower.sum())
        self.count = self.split + int(has_upper.sum())
        self.lower, self.upper = _positions(has_lower), _positions(has_upper)

    def pick(self, values: Array) -> Array:
        return np.concatenate([values[self.lower], values[self.upper]])

    def relative(self, dx: Array, s: Array) -> Array:
        """ds / s."""
        relative, split = np.empty(self.count), self.split
        np.divide(dx[self.lower], s[:split], out=relative[:split])
        np.divide(dx[self.upper], s[split:], out=relative[split:])
        np.negative(relative[split:], out=relative[split:])
        return relative

    def slacks(self, x: Array, lower: Array, upper: Array) -> Array:
        return np.concatenate([(x - lower)[self.lower], (upper - x)[self.upper]])

    def add(self, values: Array, totals: Array) -> None:
        totals[self.lower] += values[: self.split]
        totals[self.upper] += values[self.split :]

    def add_signed(self, duals: Array, totals: Array) -> None:
        """As `add`, but the values of upper bounds are subtracted."""
        totals[self.lower] += duals[: self.split]
        totals[self.upper] -= duals[self.split :]


def _positions(mask: Array) -> Array | slice:
    """A slice if possible, which needs no gathering."""
    found = np.flatnonzero(mask)
    if not len(found):
        return slice(0)
    return slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found


class Run(NamedTuple):
    """A run of the variables, whose bounds make one block of pairs."""

    span: slice
    bounds: Bounds
    per_weight: Array | float  # the inverse of each product's weight on the central path


def runs_of(has_lower: Array, has_upper: Array, weights: Array | float) -> list[Run]:
    runs = []
    for span in spans(len(has_lower)):
        bounds = Bounds(has_lower[span], has_upper[span])
        runs.append(
            Run(span, bounds, 1 / (weights if isinstance(weights, float) else bounds.pick(weights[span])))
        )
    return runs


class RelativeStep(NamedTuple):
    of_s: Blocks  # ds / s
    of_z: Blocks  # dz / z
    longest: float  # the step that reaches a bound

    def towards(self, other: RelativeStep, weight: float) -> RelativeStep:
        of_s, of_z = mixed(self.of_s, other.of_s, weight), mixed(self.of_z, other.of_z, weight)
        return RelativeStep(of_s, of_z, _longest([-block.min(initial=0) for block in of_s + of_z]))


class Pairs:
    def __init__(self, runs: list[Run], s_and_z: Iterable[tuple[Array, Array]]) -> None:
        self.runs, self.size = runs, runs[-1].span.stop
        self.count = sum(run.bounds.count for run in runs)
        self.s: Blocks = []
        self.z: Blocks = []
        self.products: Blocks = []  # s z, each over its weight
        total, least = 0.0, []
        for run, (s, z) in zip(runs, s_and_z):
            products = s * z
            products *= run.per_weight
            self.s.append(s)
            self.z.append(z)
            self.products.append(products)
            total += products.sum()
            least.append(products.min(initial=np.inf))
        self.mu = float(total / self.count)
        self.centrality = float(np.min(least) / self.mu) if self.mu > 0 else 0.0

    def barrier(self, counted: Blocks | None = None) -> Array:
        """By variable: the slope z / s of its bounds' barriers, or of those that are `counted`."""
        slopes = (z / s for s, z in zip(self.s, self.z))
        if counted is not None:
            slopes = (slope * counts for slope, counts in zip(slopes, counted))
        total = np.zeros(self.size)
        for run, slope in zip(self.runs, slopes):
            run.bounds.add(slope, total[run.span])
        return total

    def dual_residual(self, gap: Array, target: Blocks | None = None) -> Array:
        """By variable: z of its lower bound - z of its upper - its gap, with each z times its `target`."""
        duals = iter(self.z) if target is None else (z * times for z, times in zip(self.z, target))
        net = np.empty(self.size)
        for run, dual in zip(self.runs, duals):
            run.bounds.add_signed(dual, np.negative(gap[run.span], out=net[run.span]))
        return net

    def predicted(self, dx: Array) -> tuple[Blocks, float, float]:
        """For the step dx that aims every product at 0: ds dz / (s z), its mean by product, and its reach."""
        second_order, total, steepest = [], 0.0, []
        for run, s, products in zip(self.runs, self.s, self.products):
            of_s = run.bounds.relative(dx[run.span], s)
            steepest += [-of_s.min(initial=0), 1 + of_s.max(initial=-1)]
            of_s *= -1 - of_s
            second_order.append(of_s)
            total += products @ of_s
        return second_order, total / (self.mu * self.count), _longest(steepest)

    def target(self, aim: float, second_order: Blocks | None = None) -> Blocks:
        """The multiple of each product that is `aim`, less a predictor's second-order term."""
        if second_order is None:
            return [aim / products for products in self.products]
        return [aim / products - term for products, term in zip(self.products, second_order)]

    def recentred(
        self, target: Blocks, relative: RelativeStep, length: float, aim: float, box: float
    ) -> Blocks:
        """Gondzio's target, which pulls the products after a step of this length into a box round `aim`."""
        recentred = []
        for before, products, of_s, of_z in zip(target, self.products, relative.of_s, relative.of_z):
            there = _grown(_grown(products, of_s, length), of_z, length)
            pull = there.clip(aim / box, aim * box)
            pull -= there
            pull.clip(-aim * box, np.inf, out=pull)
            pull /= products
            pull += before
            recentred.append(pull)
        return recentred

    def relative_step(self, dx: Array, target: Blocks) -> RelativeStep:
        """For the step dx that takes each product to `target` times itself."""
        of_s, of_z, steepest = [], [], []
        for run, s, times in zip(self.runs, self.s, target):
            of_s.append(run.bounds.relative(dx[run.span], s))
            of_z.append(times - 1 - of_s[-1])
            steepest += [-of_s[-1].min(initial=0), -of_z[-1].min(initial=0)]
        return RelativeStep(of_s, of_z, _longest(steepest))

    def moved(
        self, relative: RelativeStep, length: float, bent: Array | None
    ) -> Iterator[tuple[Array, Array]]:
        """s and z after a step of this length, in which x moves by `bent` if that is given."""
        for run, s, z, of_s, of_z in zip(self.runs, self.s, self.z, relative.of_s, relative.of_z):
            if bent is None:
                yield _grown(s, of_s, length), _grown(z, of_z, length)
            else:
                yield _grown(s, run.bounds.relative(bent[run.span], s), 1.0), _grown(z, of_z, length)

    def indicators(self, before: Pairs) -> Blocks:
        """Tapia's: how much of s the last step left, over how much of z. Below 1, a bound is active."""
        return [(s * old_z) / (z * old_s) for s, z, old_s, old_z in zip(self.s, self.z, before.s, before.z)]

    def by_side(self, marked: Blocks) -> Array:
        """The variables whose lower bounds are marked, and those whose upper ones are."""
        sides = np.zeros((2, self.size), bool)
        for (span, bounds, _), marks in zip(self.runs, marked):
            sides[0, span][bounds.lower], sides[1, span][bounds.upper] = np.split(marks, [bounds.split])
        return sides


def mixed(one: Blocks, other: Blocks, weight: float) -> Blocks:
    return [a + weight * (b - a) for a, b in zip(one, other)]


def _grown(values: Array, relative: Array, length: float) -> Array:
    grown = length * relative
    grown += 1
    grown *= values
    return grown


def _longest(steepest_falls: list[float]) -> float:
    steepest = np.max(steepest_falls)
    return 0.0 if np.isnan(steepest) else float(1 / max(steepest, 1e-10))
