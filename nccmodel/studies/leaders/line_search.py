"""A leader's payoff along a line of choices, by solving the followers' game at many points."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize_scalar

from nccmodel.maths.functions import Array
from nccmodel.studies.leaders.choices import Line
from nccmodel.studies.leaders.followers import Trial
from nccmodel.studies.leaders.leader_payoffs import Payoff

_PEAKS = 4  # of a grid, that are refined at most
_ACCURACY = 1e-8  # of a choice's size. Near a smooth peak, rounding hides anything finer
_JUST_INSIDE = 1e-6  # of a choice's size: where a payoff is read, to see if it rises away from a bound
_NOISE = 1e-13  # of a payoff's size
_FAILED = 1e6  # payoffs' sizes: what a failed trial loses, as Brent's method needs a number
_GROWTH = 3.0  # of each step, while a peak is being bracketed
_FAR = 1e9  # sizes: a payoff that still rises there has no peak
Solve = Callable[[Array, Trial], Trial | None]


class LineSearch:
    """`best` is the best trial so far, and `seen` holds the payoff by t."""

    def __init__(self, solve: Solve, payoff: Payoff, trial: Trial, line: Line) -> None:
        self.solve, self.payoff, self.line = solve, payoff, line
        self.best = self._last = trial
        self.seen = {0.0: trial.value(payoff)}
        self._size = payoff.size(np.nan_to_num(self.seen[0.0], posinf=0, neginf=0))

    def value(self, t: float) -> float:
        if t not in self.seen:
            trial = self.solve(self.line.at(t), self._last)
            self.seen[t] = -np.inf if trial is None else trial.value(self.payoff)
            self._last = trial or self._last
            if trial and self.seen[t] > self.best.value(self.payoff) + _NOISE * self._size:
                self.best = trial
        return self.seen[t]

    def scan(self, ranges: list[tuple[float, float]], points: int, to_beat: float = -np.inf) -> None:
        """Lay a grid over the line, solve where it meets these ranges, and refine its best peaks."""
        grid = np.linspace(*self.line.within(*self.line.choices.search_box), points)
        peaks = []
        for low, high in _joined(ranges):
            inside = [*grid, 0.0, low, high, *[(low + high) / 2] * (not ((grid > low) & (grid < high)).any())]
            ts = sorted({float(t) for t in inside if low <= t <= high and np.isfinite(t)})
            ts = [t for t, following in pairwise([*ts, np.inf]) if following - t > _ACCURACY]
            if np.isinf(low):
                ts = [*reversed(self._outwards(ts[::-1], -1.0)), *ts]
            if np.isinf(high):
                ts += self._outwards(ts, 1.0)
            values = [self.value(t) for t in ts]
            for k, value in enumerate(values):
                around = slice(max(k - 1, 0), k + 2)
                if value == max(values[around]) > min(values[around]) + _NOISE * self._size:
                    peaks.append((value, 2 * value - min(values[around]), ts[k], ts[around]))
        for _, hope, t, neighbours in sorted(peaks, reverse=True)[:_PEAKS]:
            if hope >= max(to_beat, self.best.value(self.payoff)):
                self._refine(neighbours[0], t, neighbours[-1])

    def _outwards(self, ts: list[float], sign: float) -> list[float]:
        """Further points beyond the last, where the line has no end, until the payoff stops rising."""
        for t in ts:
            self.value(t)
        beyond, t = [], ts[-1]
        while abs(t) < _FAR:
            before, t = t, sign * _GROWTH * max(abs(t), 1.0)
            beyond.append(t)
            if self.value(t) <= self.value(before) + _NOISE * self._size:
                return beyond
        raise self.line.unbounded(self.payoff.leader, ts[-1])

    def climb(self, step: float) -> None:
        """Go uphill from the origin to the nearest peak."""
        low, high = self.line.low, self.line.high
        behind, t, ahead = max(-step, low), 0.0, min(step, high)
        if self.value(ahead) <= self.value(t):
            behind, ahead = ahead, behind
        while self.value(ahead) > self.value(t) and abs(ahead) < _FAR:
            behind, t, ahead = t, ahead, float(np.clip(_GROWTH * ahead, low, high))
        self._refine(min(behind, ahead), t, max(behind, ahead))

    def _refine(self, low: float, t: float, high: float) -> None:
        """By Brent's method, between two points that are no higher than t."""
        self._last = self.best
        if t in (low, high):
            t += min(_JUST_INSIDE, (high - low) / 2) * (1 if t == low else -1)
        if not (low < t < high and self.value(t) > max(self.value(low), self.value(high))):
            return
        # SciPy's tolerance is relative, so positions are measured from a point one size away.
        known, top = {point - t + 1: point for point in (low, t, high)}, self.value(t)

        def loss(position: float) -> float:
            return min((top - self.value(known.get(position, position + t - 1))) / self._size, _FAILED)

        if len(known) == 3:
            minimize_scalar(loss, tuple(known), method="brent", options={"xtol": _ACCURACY, "maxiter": 60})


def _joined(ranges: list[tuple[float, float]]) -> list[tuple[float, float]]:
    joined: list[tuple[float, float]] = []
    for low, high in sorted(ranges):
        if joined and low <= joined[-1][1] + _ACCURACY:
            low = joined.pop()[0]
        joined.append((low, high))
    return joined
