"""A leader's payoff along a line of choices, followed exactly.

With linear prices and quadratic costs the followers' equilibrium is piecewise affine along the line, and so
the payoff is piecewise quadratic. Three values give each piece's parabola. One point inside each piece is
also put to the verdict, in the game as compiled there. What fails that check is left to a search.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.equilibrium import accounts_of
from nccmodel.studies.leaders.choices import Line
from nccmodel.studies.leaders.follower_ties import Ties
from nccmodel.studies.leaders.followers import Followers, Trial
from nccmodel.studies.leaders.leader_payoffs import Payoff
from nccmodel.studies.leaders.pivoting import Conditions, Data, Stuck, Vertex, difference

_INSIDE = (3 - 5**0.5) / 2  # a share of a range that round data will not make special
_AGREES = 1e-10  # in scaled units, between the affine model and a compiled game
_ROUNDING = 1e-10  # of a payoff's size
_NO_LENGTH = 1e-9  # a piece along which nothing moves further than this, in scaled units, is a point
_CHECK_TOL = 1e-6  # on the residual inside a piece. The point that is returned must meet the usual one
_NUDGE = 1e-12  # of the way to the centre: keeps the variables that a cell of exactly 0 would leave out
_BEYOND = 1e-3  # of a choice's size: far enough past the last equilibrium that no tolerance hides it
_DRAWN = np.linspace(0, 1, 13)  # points of each piece, for plots


class NotAffine(Exception):
    """With the reason, as a clause."""


class AffineGame:
    """The followers' conditions as an affine function of the leaders' choices."""

    def __init__(self, followers: Followers) -> None:
        self.followers, choices = followers, followers.choices
        low, high = choices.search_box
        span = np.minimum(high - low, 4 * choices.size)
        anchor = np.where(choices.sets_cells, choices.start, 0.0).clip(low, high - span)
        self.centre = anchor + _INSIDE * span
        problem = self._problem(self.centre)
        if problem.game.demand.has_kinks.any():
            raise NotAffine("demand has kinks")
        if not problem.is_affine:
            raise NotAffine("prices or costs are curved")
        scales = estimate_scales(problem)
        self.conditions = Conditions(problem, scales.quantity, scales)
        _check_monotone(self.conditions.jacobian)
        self.shape, self._implied = problem.matrix.shape, problem.implied_lower & ~problem.closed
        for choice in choices.held:
            self._implied[choices.variables(problem, choice)] = False
        origin = np.zeros(len(self.conditions.unit))
        self._data = self._compiled(self.centre, origin)
        rates = [
            difference(
                self._compiled(self.centre + step * np.eye(1, len(span), k)[0], origin), self._data, step
            )
            for k, step in enumerate(np.where(span > 0, span / 2, np.finfo(float).tiny))
        ]
        self._rates = Data(*map(np.column_stack, zip(*rates)))
        draw = np.random.default_rng(0)
        values, z = anchor + draw.uniform(0.5, 1, len(span)) * span, draw.random(len(origin))
        for compiled, modelled in zip(self._compiled(values, z), self.data(values)):
            if not np.allclose(compiled, modelled, _AGREES, _AGREES):
                raise NotAffine("the choices do not enter the followers' conditions linearly")

    def _problem(self, values: Array) -> Problem:
        try:
            return self.followers.problem_at(values)
        except InputError:
            raise NotAffine("some choices within the bounds make the network invalid") from None

    def _compiled(self, values: Array, z: Array) -> Data:
        problem = self._problem(values)
        if not problem.is_affine or (len(problem.b), len(problem.lower)) != self.shape:
            raise NotAffine("the choices change the form of the game")
        data = self.conditions.data(self.followers.with_quantities(problem, values), z)
        data.lower[np.flatnonzero(self._implied)] = -np.inf  # a redundant bound would make pieces degenerate
        return data

    def rates(self, direction: Array) -> Data:
        return Data(*(rates @ direction for rates in self._rates))

    def data(self, values: Array) -> Data:
        return Data(*(at + change for at, change in zip(self._data, self.rates(values - self.centre))))

    def solution(self, values: Array, near: Trial) -> Array | None:
        """A solve may have added variables, for markets on the point of consuming. It is then no start."""
        fits = (len(near.point.y), len(near.point.x)) == self.shape
        start = self.conditions.scaled(near.point) if fits else np.zeros(sum(self.shape))
        return self.conditions.solution(start, self.data(values))

    def solved(self, values: Array, near: Trial) -> Trial | None:
        """By pivoting, which is far quicker than a solve. That is left for what the verdict refuses."""
        followers, conditions = self.followers, self.conditions
        followers.keep_time()
        with suppress(Stuck):
            z = self.solution(values, near)
            if z is not None and (trial := followers.certified(values, conditions.point(z), near)):
                followers.solves += 1
                return trial
        return followers.solved(values, near)

    def problem_for_payoffs(self, values: Array) -> Problem:
        try:
            problem = self.followers.problem_at(values)
            if (len(problem.b), len(problem.lower)) == self.shape:
                return problem
        except InputError:
            pass
        return self._problem(values + _NUDGE * (self.centre - values))


def _check_monotone(jacobian: sparse.sparray) -> None:
    """Only then are all of the followers' equilibria ties of the one that is followed."""
    jacobian = sparse.csr_array(jacobian)
    _, group = connected_components(jacobian != 0, directed=False)
    is_monotone = (jacobian.diagonal() >= 0).all()
    for members in (np.flatnonzero(group == k) for k in np.flatnonzero(np.bincount(group) > 1)):
        block = jacobian[members][:, members].toarray()
        least = np.linalg.eigvalsh(block + block.T)[0] / np.abs(block).max()
        is_monotone &= least > (-_AGREES if np.allclose(block, block.T, _AGREES, 0) else _AGREES)
    if not is_monotone:
        raise NotAffine("the followers' game is not known to be monotone, and may have several equilibria")


class Peak(NamedTuple):
    t: float
    value: float
    z: Array


@dataclass
class Followed:
    """What is known of a payoff along a line. If there is no `doubt`, nothing on it beats `best`."""

    best: Peak | None = None
    left_out: list[tuple[float, float]] = field(default_factory=list)  # the ranges of t to search
    doubt: str | None = None
    has_ties: bool = False
    ends: list[str] = field(default_factory=list)  # beyond these, the followers have no equilibrium
    curve: list[tuple[float, float]] = field(default_factory=list)


def follow_line(game: AffineGame, payoff: Payoff, trial: Trial, line: Line) -> Followed:
    try:
        return _Follower(game, payoff, trial, line).followed()
    except (Stuck, NotAffine):
        return Followed(left_out=[(line.low, line.high)], doubt="the active sets could not be followed")


class _Follower:
    def __init__(self, game: AffineGame, payoff: Payoff, trial: Trial, line: Line) -> None:
        self.game, self.payoff, self.trial, self.line = game, payoff, trial, line
        self.found, self.size = Followed(), payoff.size(trial.value(payoff))
        self.vertices: dict[float, Peak] = {}  # the best of the ties at each
        self.tops: list[Peak] = []  # of parabolas, inside their pieces
        self.beside = defaultdict[float, float](lambda: -np.inf)  # by vertex: the highest top next to it
        self.covered: set[float] = set()  # the vertices of pieces that passed their checks

    def followed(self) -> Followed:
        conditions, data = self.game.conditions, self.game.data(self.line.origin)
        if (z := self.game.solution(self.line.origin, self.trial)) is None:
            raise Stuck
        first = self._visit(0.0, z)
        for sign, length in ((1.0, self.line.high), (-1.0, -self.line.low)):
            before, gap = first, conditions.matrix @ z + data.constant
            for vertex in conditions.follow(z, data, self.game.rates(sign * self.line.direction), length):
                self.game.followers.keep_time()
                if vertex.is_endless and sign * vertex.t == before.t:
                    break
                after = self._visit(sign * vertex.t, vertex.z)
                moved = max(np.abs(after.z - before.z).max(), np.abs(vertex.gap - gap).max())
                if after.t != before.t and max(moved, abs(after.t - before.t)) > _NO_LENGTH:
                    self._piece(before, after, vertex)
                elif before.t in self.covered:
                    self.covered.add(after.t)
                before, gap = after, vertex.gap
                if vertex.is_endless:
                    length = 0.0
            if abs(before.t) < length - _NO_LENGTH:
                # The feasible choices are an interval, so one solve confirms that all beyond are not.
                beyond = min(abs(before.t) + _BEYOND * max(abs(before.t), 1.0), length)
                if self.game.followers.solved(self.line.at(sign * beyond), self.trial):
                    raise Stuck
                self.found.ends.append(f"{'above' if sign > 0 else 'below'} {self.line.words(before.t)}")
        self.found.best = self._best()
        return self.found

    def _value(self, t: float, z: Array) -> float:
        problem, like = self.game.problem_for_payoffs(self.line.at(t)), accounts_of(self.trial.equilibrium)
        return self.payoff.at(problem, like.assessment, self.game.conditions.point(z))

    def _ties(self, t: float, z: Array, value: float) -> Ties:
        size, at = max(self.size, abs(value)), partial(self._value, t)
        data = self.game.data(self.line.at(t))
        return Ties(self.game.conditions, data, z, lambda tie: (value if tie is z else at(tie)) / size)

    def _visit(self, t: float, z: Array) -> Peak:
        here = Peak(t, self._value(t, z), z)
        if t not in self.vertices:
            tie, is_sure = self._ties(t, z, here.value).best()
            self.vertices[t] = here if np.array_equal(tie, z) else Peak(t, self._value(t, tie), tie)
            if not is_sure:
                self._doubt(f"at {self.line.words(t)} the followers tie, and the best tie is not known")
        if here.value > self.vertices[t].value + _ROUNDING * self.size:
            self.vertices[t] = here
        return here

    def _doubt(self, clause: str) -> None:
        self.found.doubt = self.found.doubt or clause

    def _piece(self, first: Peak, last: Peak, end: Vertex) -> None:
        def at(share: float) -> tuple[float, Array]:
            return first.t + share * (last.t - first.t), first.z + share * (last.z - first.z)

        t, z = at(_INSIDE)
        inside = self._value(t, z)
        if clause := self._objection(t, z, inside):
            self._doubt(clause)
            low, high = sorted((first.t, np.copysign(np.inf, last.t) if end.is_endless else last.t))
            self.found.left_out.append((low, high))
            return
        self.covered |= {first.t, last.t}
        rise = last.value - first.value
        bend = (inside - first.value - _INSIDE * rise) / (_INSIDE * (_INSIDE - 1))
        noise = _ROUNDING * max(self.size, abs(first.value), abs(last.value))

        def parabola(share: Array | float) -> Array | float:
            return first.value + share * (rise + bend * (share - 1))

        self.found.curve += zip(first.t + _DRAWN * (last.t - first.t), np.asarray(parabola(_DRAWN)))
        if bend < -noise:
            share = (1 - rise / bend) / 2
            if share > 0 and (share < 1 or end.is_endless):
                t, z = at(share)
                self.tops.append(top := Peak(t, float(parabola(share)), z))
                for vertex in (first.t, last.t):
                    self.beside[vertex] = max(self.beside[vertex], top.value)
        elif end.is_endless and max(bend, rise) > noise:
            raise self.line.unbounded(self.payoff.leader, last.t)

    def _objection(self, t: float, z: Array, value: float) -> str | None:
        game, where = self.game, self.line.words(t)
        if not game.followers.certified(self.line.at(t), game.conditions.point(z), self.trial, _CHECK_TOL):
            if self.trial.problem.game.settings.arbitrage:
                return f"near {where} the set of markets that consume nothing changes the game"
            return f"near {where} the active sets could not be followed"
        if self._ties(t, z, value).matter():
            self.found.has_ties = True
            return f"near {where} the followers tie over a whole range, and the payoff depends on the tie"
        return None

    def _best(self) -> Peak | None:
        """Of equal peaks, the nearest. The foot of a parabola is none, though it may be as high in floats."""
        noise = _ROUNDING * self.size
        peaks = self.tops + [
            vertex
            for t, vertex in self.vertices.items()
            if (t in self.covered or not self.found.left_out) and vertex.value > self.beside[t] + noise
        ]
        highest = max((peak.value for peak in peaks), default=np.inf)
        equal = [peak for peak in peaks if peak.value >= highest - _ROUNDING * max(self.size, abs(highest))]
        return min(equal, key=lambda peak: abs(peak.t), default=None)
