"""The complementary pairs of an interior point: each finite bound's distance s, and its multiplier z.

A change of s or z is held as a share of it, which saves a third of the passes over them. They are kept in
blocks, and each method does all its work on one block before the next, while that block is in the cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nccmodel.maths.blockwise import spans
from nccmodel.maths.functions import Array
from nccmodel.mcp.bounds import Bounds

_BOX = 5.0  # Gondzio's correctors pull products to within this factor of their aim
Blocks = list[Array]  # a value for each pair


class Run(NamedTuple):
    """A run of the variables, whose bounds make one block of pairs."""

    span: slice
    bounds: Bounds
    per_money: Array | float  # the inverse of each product's natural size


def runs_of(floored: Array, capped: Array, money: Array | float) -> list[Run]:
    runs = []
    for span in spans(len(floored)):
        bounds = Bounds(floored[span], capped[span])
        runs.append(Run(span, bounds, 1 / (money if isinstance(money, float) else bounds.pick(money[span]))))
    return runs


class Shares(NamedTuple):
    of_s: Blocks  # ds / s
    of_z: Blocks  # dz / z
    longest: float  # the step that reaches a bound


class Pairs:
    def __init__(self, runs: list[Run], s_and_z: Iterable[tuple[Array, Array]]) -> None:
        self.runs, self.size = runs, runs[-1].span.stop
        self.count = sum(run.bounds.count for run in runs)
        self.s: Blocks = []
        self.z: Blocks = []
        self.products: Blocks = []  # s z, each over its natural size
        total, least = 0.0, []
        for run, (s, z) in zip(runs, s_and_z):
            products = s * z
            products *= run.per_money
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

    def net_forces(self, gap: Array, target: Blocks | None = None) -> Array:
        """By variable: what is left after its gap of its bounds' forces z, each times its `target`."""
        forces = iter(self.z) if target is None else (z * times for z, times in zip(self.z, target))
        net = np.empty(self.size)
        for run, force in zip(self.runs, forces):
            run.bounds.push(force, np.negative(gap[run.span], out=net[run.span]))
        return net

    def predicted(self, dx: Array) -> tuple[Blocks, float, float]:
        """For the step dx that aims every product at 0: ds dz / (s z), its mean by product, and its reach."""
        second_order, total, steepest = [], 0.0, []
        for run, s, products in zip(self.runs, self.s, self.products):
            of_s = run.bounds.shares(dx[run.span], s)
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

    def nudged(self, target: Blocks, shares: Shares, length: float, aim: float) -> Blocks:
        """The target that pulls the products, as a step of this length would leave them, towards `aim`."""
        nudged = []
        for before, products, of_s, of_z in zip(target, self.products, shares.of_s, shares.of_z):
            there = _grown(_grown(products, of_s, length), of_z, length)
            pull = there.clip(aim / _BOX, aim * _BOX)
            pull -= there
            pull.clip(-aim * _BOX, np.inf, out=pull)
            pull /= products
            pull += before
            nudged.append(pull)
        return nudged

    def shares(self, dx: Array, target: Blocks) -> Shares:
        """For the step dx that takes each product to `target` times itself."""
        of_s, of_z, steepest = [], [], []
        for run, s, times in zip(self.runs, self.s, target):
            of_s.append(run.bounds.shares(dx[run.span], s))
            of_z.append(times - 1 - of_s[-1])
            steepest += [-of_s[-1].min(initial=0), -of_z[-1].min(initial=0)]
        return Shares(of_s, of_z, _longest(steepest))

    def moved(self, shares: Shares, length: float, bent: Array | None) -> Iterator[tuple[Array, Array]]:
        """s and z after a step of this length, in which x moves by `bent` if that is given."""
        for run, s, z, of_s, of_z in zip(self.runs, self.s, self.z, shares.of_s, shares.of_z):
            if bent is None:
                yield _grown(s, of_s, length), _grown(z, of_z, length)
            else:
                yield _grown(s, run.bounds.shares(bent[run.span], s), 1.0), _grown(z, of_z, length)

    def odds(self, before: Pairs) -> Iterator[Array]:
        """Tapia's indicators: how much of s the last step left, over how much of z."""
        for s, z, old_s, old_z in zip(self.s, self.z, before.s, before.z):
            yield (s * old_z) / (z * old_s)

    def by_side(self, marked: Blocks) -> Array:
        """The variables whose lower bounds are marked, and those whose upper ones are."""
        sides = np.zeros((2, self.size), bool)
        for (span, bounds, _), marks in zip(self.runs, marked):
            sides[0, span][bounds.floors], sides[1, span][bounds.ceilings] = np.split(marks, [bounds.split])
        return sides


def _grown(values: Array, shares: Array, length: float) -> Array:
    grown = length * shares
    grown += 1
    grown *= values
    return grown


def _longest(steepest_falls: list[float]) -> float:
    steepest = np.max(steepest_falls)
    return 0.0 if np.isnan(steepest) else float(1 / max(steepest, 1e-10))
