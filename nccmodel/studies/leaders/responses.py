"""One leader's best response to the others' choices."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.equilibrium import accounts_of
from nccmodel.studies.leaders.ascent import Ascent
from nccmodel.studies.leaders.choices import Line
from nccmodel.studies.leaders.exact_line import AffineGame, Followed, NotAffine, follow_line
from nccmodel.studies.leaders.follower_ties import Ties
from nccmodel.studies.leaders.followers import Followers, Trial
from nccmodel.studies.leaders.leader_payoffs import Payoff
from nccmodel.studies.leaders.line_search import LineSearch
from nccmodel.studies.leaders.pivoting import Conditions

GAIN_TOLERANCE = 1e-7  # of a payoff's size, as for firms in the verdict
# Variables and rows. Larger games have more pieces and dearer ones, so time grows as the square of this.
LARGEST_FOLLOWED = 3000
_GRID, _COARSE_GRID = 41, 11  # for a leader's only choice, and for each of several
_FIRST_STEP = 0.02  # of a choice's size, when climbing to the nearest peak
_SWEEPS = 12  # through all of a leader's choices
_RESTARTS = 6  # of the ascent
_SPREAD = 0.1  # of the choices' sizes, in restarts around the present choices
_PAIRS, _RUN = 6, 8  # in each sweep: how many pairs of choices are moved, and how long runs may be


@dataclass
class Response:
    trial: Trial
    doubt: str | None = None  # why a better one may exist, as a clause
    is_wide: bool = True  # the whole range was looked at
    curves: dict[int, list[tuple[float, float]]] = field(default_factory=dict)  # by choice: value and payoff
    ends: list[str] = field(default_factory=list)  # beyond these, the followers have no equilibrium


class Responder:
    def __init__(self, followers: Followers, payoffs: dict[str, Payoff], trial: Trial, prove: bool) -> None:
        self.followers, self.choices, self.payoffs = followers, followers.choices, payoffs
        self._draw = np.random.default_rng(0)
        self._has_ties: set[str] = set()  # the leaders whose payoffs were seen to depend on ties
        self._affine: AffineGame | None = None
        self._obstacle = "the game is large. prove=True follows its active sets all the same"
        if prove or sum(map(len, trial.point)) <= LARGEST_FOLLOWED or not trial.problem.is_affine:
            try:
                self._affine = AffineGame(followers)
            except NotAffine as reason:
                self._obstacle = str(reason)

    def respond(self, leader: str, trial: Trial, wide: bool) -> Response:
        """Unless `wide`, a search only climbs to the nearest peak."""
        payoff, own = self.payoffs[leader], self.choices.of_leader[leader]
        if self._affine is None:
            trial = self._with_best_tie(payoff, trial) if wide or leader in self._has_ties else trial
        if len(own) == 1:
            return self._along(payoff, trial, self._axis(own[0]), wide, _GRID)
        return self._in_several(payoff, trial, own, wide)

    def _axis(self, choice: int) -> Array:
        return self.choices.size * (np.arange(len(self.choices.size)) == choice)

    def _solve(self, payoff: Payoff, values: Array, near: Trial) -> Trial | None:
        solver = self._affine if self._affine and payoff.is_quadratic else self.followers
        trial = solver.solved(values, near)
        return self._with_best_tie(payoff, trial) if trial and payoff.leader in self._has_ties else trial

    def _with_best_tie(self, payoff: Payoff, trial: Trial) -> Trial:
        if not (payoff.is_quadratic and np.isfinite(trial.value(payoff))):
            return trial
        problem, like = trial.problem, accounts_of(trial.equilibrium).assessment
        conditions = Conditions(problem, trial.point.x, estimate_scales(accounts_of(trial.start).problem))
        z, size = conditions.scaled(trial.point), payoff.size(trial.value(payoff))
        ties = Ties(
            conditions,
            conditions.data(problem, z),
            z,
            lambda tie: payoff.at(problem, like, conditions.point(tie)) / size,
        )
        if not ties.matter():
            return trial
        self._has_ties.add(payoff.leader)
        best = self.followers.certified(trial.values, conditions.point(ties.best()[0]), trial)
        return best if best and best.value(payoff) > trial.value(payoff) + GAIN_TOLERANCE * size else trial

    def _along(self, payoff: Payoff, trial: Trial, direction: Array, wide: bool, points: int) -> Response:
        """Exactly where that is possible, and by a search elsewhere."""
        line = Line(self.choices, trial.values, direction)
        if self._affine is not None and payoff.is_quadratic:
            found = follow_line(self._affine, payoff, trial, line)
        else:
            doubt = self._obstacle if payoff.is_quadratic else "its objective is not known to be quadratic"
            found = Followed(left_out=[(line.low, line.high)], doubt=doubt)
        response = Response(self._at_peak(payoff, trial, line, found), found.doubt)
        if found.left_out:
            if found.has_ties:
                self._has_ties.add(payoff.leader)
                trial = self._with_best_tie(payoff, trial)
            search, exact = LineSearch(partial(self._solve, payoff), payoff, trial, line), response.trial
            if wide:
                search.scan(found.left_out, points, exact.value(payoff))
            elif any(low <= 0 <= high for low, high in found.left_out):
                search.climb(_FIRST_STEP)
            margin = 0.0 if found.best is None else GAIN_TOLERANCE * payoff.size()  # exact values go first
            if search.best.value(payoff) > exact.value(payoff) + margin:
                response.trial = search.best
            response.is_wide = wide
            found.curve += search.seen.items()
        if len(line.moving) == 1:
            (choice,) = line.moving.tolist()
            curve = [(line.origin[choice] + t * direction[choice], value) for t, value in found.curve]
            response.curves[choice] = sorted(curve, key=lambda point: point[0])
            response.ends = found.ends
        return response

    def _at_peak(self, payoff: Payoff, trial: Trial, line: Line, found: Followed) -> Trial:
        """The certified trial at the best peak. If that falls short of the peak, the proof is withdrawn."""
        if found.best is None or self._affine is None:
            return trial
        peak, values = found.best, line.at(found.best.t)
        enough = peak.value - GAIN_TOLERANCE / 10 * payoff.size(peak.value)
        if peak.t == 0 and trial.value(payoff) >= enough:
            return trial
        point = self._affine.conditions.point(peak.z)
        reached = self.followers.certified(values, point, trial) or self.followers.solved(values, trial)
        if reached is not None and reached.value(payoff) >= enough:
            return reached
        found.doubt = found.doubt or f"the equilibrium at {line.words(peak.t)} could not be certified"
        found.left_out, found.has_ties = [(line.low, line.high)], True
        return max(filter(None, (trial, reached)), key=lambda each: each.value(payoff))

    def _in_several(self, payoff: Payoff, trial: Trial, own: Array, wide: bool) -> Response:
        """Ascents find smooth peaks. Scans of whole lines pass kinks and valleys, at which ascents stop."""
        solve = partial(self._solve, payoff)

        def ascend(start: Trial) -> Trial:
            return Ascent(self.followers, solve, payoff, start, own).peak()

        response = Response(ascend(trial), "it has several choices", wide)
        if not wide:
            return response
        for values in self._restarts(trial.values, own):
            if start := solve(values, trial):
                other = ascend(start)
                if _gains(payoff, other, response.trial):
                    response.trial = other
        for _ in range(_SWEEPS):
            before = response.trial
            for direction in [*map(self._axis, own), *self._oblique(own), None]:
                if direction is None:  # the way that the sweep went, as in Powell's method
                    direction = response.trial.values - before.values
                    if not (longest := np.abs(direction / self.choices.size).max()):
                        break
                    direction = direction / longest
                found = self._along(payoff, response.trial, direction, wide, _COARSE_GRID)
                response.trial, response.curves = found.trial, response.curves | found.curves
            if not _gains(payoff, response.trial, before):
                break
            response.trial = ascend(response.trial)
        return response

    def _restarts(self, values: Array, own: Array) -> Iterator[Array]:
        """Feasible choices near random ones: in turn anywhere in the ranges, and around the present ones."""
        low, high = self.choices.search_box
        for k in range(_RESTARTS):
            around = values * self._draw.uniform(0.5, 1.5) + _SPREAD * self._draw.normal(0, self.choices.size)
            start = values.copy()
            start[own] = (around.clip(low, high) if k % 2 else self._draw.uniform(low, high))[own]
            with suppress(InputError):  # these cells make the network invalid
                start = self.followers.cuts_at(start).nearest(start, own)
            yield start

    def _oblique(self, own: Array) -> Iterator[Array]:
        """Two choices moved against each other, and runs moved together, as sums and ramps ask."""
        size, count = self.choices.size, len(own)
        pairs = {tuple(sorted(self._draw.choice(count, 2, replace=False))) for _ in range(_PAIRS)}
        starts = self._draw.integers(0, count - 1, count)
        runs = {(first, min(first + 2 + self._draw.integers(_RUN), count)) for first in starts} | {(0, count)}
        moves = [(own[list(pair)], np.array([1, -1])) for pair in sorted(pairs)]
        for members, signs in moves + [(own[first:end], np.ones(end - first)) for first, end in sorted(runs)]:
            yield np.bincount(members, signs * size[members].min(), len(size))


def _gains(payoff: Payoff, new: Trial, old: Trial) -> bool:
    return new.value(payoff) > old.value(payoff) + GAIN_TOLERANCE * payoff.size(new.value(payoff))
