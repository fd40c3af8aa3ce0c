"""Quasi-Newton steps in all of a leader's choices at once, on the gradient of its payoff."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.equilibrium import accounts_of
from nccmodel.studies.leaders.followers import Followers, Trial
from nccmodel.studies.leaders.leader_payoffs import Payoff
from nccmodel.studies.leaders.line_search import Solve
from nccmodel.studies.leaders.pivoting import Conditions, difference, sides_at

_STEP = 1e-7  # of a choice's size, in differences: it balances curvature against rounding
_FAILED = 10.0  # payoffs' sizes: what a failed trial loses, so that the step to it is shortened
_ITERATIONS = 60
_CUTS_A_CHOICE = 4
_MARGIN = 1e-8  # of a choice's size: steps stay this far inside a cut, where the tangents are unique
_NOISE = 1e-13  # of a payoff's size


def gradient(followers: Followers, payoff: Payoff, trial: Trial, own: Array) -> Array:
    """By these choices, per size. One factorisation gives every tangent, and nothing is solved again."""
    choices, problem, like = followers.choices, trial.problem, accounts_of(trial.equilibrium).assessment
    conditions = Conditions(problem, trial.point.x, estimate_scales(accounts_of(trial.start).problem))
    z = conditions.scaled(trial.point)
    data, free = conditions.data(problem, z), followers.shaped_like(problem, trial.values)
    sides = sides_at(z, conditions.matrix @ z + data.constant, data)
    before = conditions.data(followers.with_quantities(free, trial.values), z)
    here, slopes = payoff.at(free, like, conditions.point(z)), np.zeros(len(own))
    for k, choice in enumerate(own):
        values = trial.values.copy()
        step = _STEP if values[choice] + _STEP * choices.size[choice] <= choices.upper[choice] else -_STEP
        values[choice] += step * choices.size[choice]
        try:
            moved = followers.shaped_like(problem, values)
        except InputError:
            continue
        if (len(moved.lower), len(moved.b)) == (len(problem.lower), len(problem.b)):
            rates = difference(conditions.data(followers.with_quantities(moved, values), z), before, step)
            tangent, unmet = conditions.tangent(sides, rates)
            if unmet is not None:  # on the edge of what is feasible: the slopes then hold along that edge
                tangent, _ = conditions.tangent(sides, rates._replace(constant=rates.constant + unmet))
            slopes[k] = (payoff.at(moved, like, conditions.point(z + step * tangent)) - here) / step
    return np.nan_to_num(slopes, posinf=0, neginf=0)


class _NewCut(Exception):
    """A step has left the feasible choices, and the ascent starts again with that limit."""


class Ascent:
    """By SLSQP, in units of the choices' sizes. Objectives with no formula are differenced by solves."""

    def __init__(self, followers: Followers, solve: Solve, payoff: Payoff, trial: Trial, own: Array) -> None:
        self.followers, self.solve, self.payoff, self.own = followers, solve, payoff, own
        self.origin, self.size = trial.values, followers.choices.size[own]
        self.first, self.latest, self.best = trial.value(payoff), trial, trial
        self.money = payoff.size(self.first)
        self.cuts = followers.cuts_at(trial.values)

    def peak(self) -> Trial:
        choices, own = self.followers.choices, self.own
        box = np.column_stack([self._position(end) for end in (choices.lower, choices.upper)])
        for _ in range(_CUTS_A_CHOICE * len(own) if np.isfinite(self.first) else 0):
            normals = self.cuts.normals[:, own] * self.size
            room = self.cuts.limits - self.cuts.normals @ self.origin - _MARGIN * normals.any(axis=1)
            with suppress(_NewCut):
                minimize(
                    self._loss,
                    self._position(self.best.values),
                    jac=self._slopes if self.payoff.is_quadratic else None,
                    method="SLSQP",
                    bounds=box,
                    constraints=[LinearConstraint(normals, ub=room)] if len(room) else (),
                    options={"maxiter": _ITERATIONS, "ftol": _NOISE, "eps": _STEP},
                )
                break
        return self.best

    def _position(self, values: Array) -> Array:
        return (values - self.origin)[self.own] / self.size

    def _trial(self, position: Array) -> Trial | None:
        choices, values, known = self.followers.choices, self.origin.copy(), len(self.cuts.limits)
        values[self.own] += position * self.size
        values = values.clip(choices.lower, choices.upper)
        if np.array_equal(values, self.latest.values):
            return self.latest
        if (found := self.solve(values, self.latest)) is None:
            if len(self.cuts.limits) > known:
                raise _NewCut
            return None
        self.latest = found
        if found.value(self.payoff) > self.best.value(self.payoff) + _NOISE * self.money:
            self.best = found
        return found

    def _loss(self, position: Array) -> float:
        found = self._trial(position)
        return (
            _FAILED if found is None else min((self.first - found.value(self.payoff)) / self.money, _FAILED)
        )

    def _slopes(self, position: Array) -> Array:
        if (found := self._trial(position)) is None:
            return np.zeros(len(position))
        return -gradient(self.followers, self.payoff, found, self.own) / self.money
