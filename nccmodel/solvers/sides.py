"""Which sides of the convex kinks to try next, given those tried and the ones that each got wrong.

The plain guess changes the wrong ones. Where that goes round in a circle, the cure can lie in a kink that was
judged rightly: closing a market raises markups and moves flows, and it may then be idle as well. So the
search widens to the neighbours of what it has tried. If none is consistent, the kinks at fault are left free,
and the equilibrium sits on them. In a large game each period has a search of its own, and all run in the same
solves.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from nccmodel.maths.functions import Array

LOW, HIGH, FREE = 0, 1, 2  # the price is below the kink's, or above it, or the method decides
_FEW_KINKS = 64  # up to this many, one search covers all periods, and so sees what stores carry between them
_NEIGHBOURS = 100  # that it tries before kinks are left free; each costs a solve
_NEIGHBOURS_IN_A_PERIOD = 30
_FREE_STARTS = 8  # the closest guesses from which kinks are left free, in turn
_MOST_GUESSES = 300
_FAILED_GUESS = 10  # a solve that fails takes as long as this many that succeed
# Changing a kink that was right is as unpromising as this many more wrong ones, and twice as many if
# none in its period was wrong.
_OTHER_KINK = 1.5


class Guesses:
    def __init__(self, period: Array, may_free: bool, cost: int = 1) -> None:
        """`period` is by kink. A guess that takes a slow method counts for `cost` guesses."""
        self.period, self.may_free, self.cost = period, may_free, cost
        self._scope = period * (len(period) > _FEW_KINKS)
        self._searches: dict[int, _Search] = {}
        self._seen: set[bytes] = set()
        self._changed: list[_Search] = []
        self._left = _MOST_GUESSES

    def is_new(self, sides: Array) -> bool:
        """Remembers them."""
        known = len(self._seen)
        self._seen.add(sides.tobytes())
        return len(self._seen) > known

    def after(self, sides: Array, wrong: Array) -> Array | None:
        self._changed = []
        for scope in np.unique(self._scope[wrong]).tolist():
            if scope not in self._searches:
                kinks = np.flatnonzero(self._scope == scope)
                neighbours = _NEIGHBOURS if len(sides) <= _FEW_KINKS else _NEIGHBOURS_IN_A_PERIOD
                self._searches[scope] = _Search(
                    kinks, self.period[kinks], neighbours // self.cost, self.may_free
                )
            self._changed.append(own := self._searches[scope])
            own.record(sides[own.kinks], wrong[own.kinks])
        return self._next(sides, 1)

    def after_failure(self, sides: Array) -> Array | None:
        return self._next(sides, _FAILED_GUESS)

    def _next(self, sides: Array, spent: int) -> Array | None:
        """The next guess for the periods that were last at fault."""
        sides, self._left = sides.copy(), self._left - spent * self.cost
        for own in self._changed:
            if self._left < 0 or (guess := own.next()) is None:
                return None
            sides[own.kinks] = guess
        return sides


class _Search:
    def __init__(self, kinks: Array, period: Array, neighbours: int, may_free: bool) -> None:
        self.kinks, self.period, self.may_free = kinks, period, may_free
        self.tried: set[bytes] = set()
        self.results: list[tuple[Array, Array]] = []
        self.neighbours: list[tuple[float, int, Array]] = []  # a heap, with the most promising first
        self.neighbours_left, self._order = neighbours, count()

    def record(self, sides: Array, wrong: Array) -> None:
        self.tried.add(sides.tobytes())
        self.results.append((sides, wrong))
        for penalty, change in _changes(wrong, self.period):
            heapq.heappush(
                self.neighbours, (wrong.sum() + penalty, next(self._order), _flipped(sides, change))
            )

    def next(self) -> Array | None:
        for guess in self._candidates():
            if guess.tobytes() not in self.tried:
                self.tried.add(guess.tobytes())
                return guess
        return None

    def _candidates(self) -> Iterator[Array]:
        sides, wrong = self.results[-1]
        if (sides == FREE).any():  # more kinks are freed, until all hold or one would count for nothing
            yield np.where(wrong, np.where(sides == FREE, HIGH, FREE), sides)
        else:
            yield _flipped(sides, wrong)
        while self.neighbours and (self.neighbours_left > 0 or not self.may_free):
            if (guess := heapq.heappop(self.neighbours)[2]).tobytes() not in self.tried:
                self.neighbours_left -= 1
                yield guess
        if self.may_free:
            closest = sorted(self.results, key=lambda each: ((each[0] == FREE).any(), each[1].sum()))
            yield from (np.where(wrong, FREE, sides) for sides, wrong in closest[:_FREE_STARTS])


def _flipped(sides: Array, change: Array) -> Array:
    return np.where(change, np.where(sides == HIGH, LOW, HIGH), sides)


def _changes(wrong: Array, period: Array) -> Iterator[tuple[float, Array]]:
    at_fault = np.isin(period, period[wrong])
    for kink, is_wrong in enumerate(wrong):
        one = np.arange(len(wrong)) == kink
        yield (0.0 if is_wrong else _OTHER_KINK * (1 if at_fault[kink] else 2)), one
        if at_fault[kink] and not is_wrong:
            yield _OTHER_KINK, one | wrong
