"""Which set of markets to close next, given the sets already tried and the markets that each misjudged.

The plain guess changes the misjudged markets. Where that goes round in a circle, the cure can lie in a market
that was judged rightly: closing it raises markups and moves flows, and it may then be idle as well. So the
search widens to the neighbours of all the sets tried, starting from those that misjudged the fewest.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np

from nccmodel.maths.functions import Array

# How unpromising a change is, in misjudged markets: of those at fault, of others in their periods, of any.
_AT_FAULT, _SAME_PERIOD, _ANY = 0.0, 1.5, 3.0
Changes = Iterator[tuple[float, Array]]


class Guesses:
    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.tried: set[bytes] = set()
        self.widened = False
        self._queue: list[tuple[float, int, int, Array, Changes]] = []
        self._added = 0

    def after(self, closed: Array, wrong: Array) -> Array | None:
        """An untried set, now that `closed` has misjudged the markets `wrong`."""
        by_period, count = wrong.reshape(self.periods, -1), int(wrong.sum())
        self._added += 1
        heapq.heappush(self._queue, (count, -self._added, count, closed, _changes(by_period)))
        for change in () if self.widened else _plain_changes(by_period):
            if (closed ^ change).tobytes() not in self.tried:
                return closed ^ change
        self.widened = True
        return self.best_untried()

    def best_untried(self) -> Array | None:
        while self._queue:
            _, order, count, closed, changes = heapq.heappop(self._queue)
            for penalty, change in changes:
                if (closed ^ change).tobytes() not in self.tried:
                    heapq.heappush(self._queue, (count + penalty, order, count, closed, changes))
                    return closed ^ change
        return None


def _plain_changes(wrong: Array) -> Iterator[Array]:
    """All the misjudged markets; then one in each period, for each choice of them."""
    yield wrong.ravel()
    rank = (wrong.cumsum(axis=1) * wrong).ravel()
    for place in range(1, int(rank.max()) + 1):
        yield rank == place


def _changes(wrong: Array) -> Changes:
    """The likeliest first. `wrong` is by period and market."""
    cell = np.arange(wrong.size)
    market, at_fault = cell % wrong.shape[1], np.repeat(wrong.any(axis=1), wrong.shape[1])
    yield from ((_AT_FAULT, change) for change in _plain_changes(wrong))
    yield from ((_AT_FAULT, cell == one) for one in np.flatnonzero(wrong))
    for one in range(wrong.shape[1]):  # periods at fault are often alike, and one cure serves them all
        yield _SAME_PERIOD, at_fault & (market == one)
        yield _SAME_PERIOD, (at_fault & (market == one)) | wrong.ravel()
    yield from ((_SAME_PERIOD, cell == one) for one in np.flatnonzero(at_fault))
    yield from ((_ANY, cell == one) for one in np.flatnonzero(~at_fault))
