"""The second check of a point: each firm re-optimised alone against the others.

It shares with the verdict neither derivatives nor interval bounds. Where a profit may have several peaks,
it looks for them in its own way, and starts from each.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nccmodel.certification.deviations import sale_profits
from nccmodel.certification.peak_search import PEAKS, other_peaks
from nccmodel.certification.plans import Plans
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.properties import doubtful_by_form
from nccmodel.proofs.whole_units import WholeUnits

if TYPE_CHECKING:
    from nccmodel.certification.best_responses import BestResponses, Response

# The share of its turnover that a firm may gain: ten times the default residual, and far above Ipopt's noise.
GAIN_TOLERANCE = 1e-7
# Where one plan has several sales with other peaks, this many of them jump alone, and this many random
# sets of them jump together. Each costs two solves.
_LONE_JUMPS, _JOINT_JUMPS = 4, 8
# Where a term of the payoffs is not known to be concave, Ipopt also starts at these multiples.
_OTHER_SIZES = (0.1, 3.0)


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """True if the point is feasible and no firm gains by deviating alone.

    `gains` is income, weighted over any periods. `relative_gains` is a share of each firm's turnover, or of
    that in the periods concerned if that gives more. NaN marks a firm whose problem could not be solved.
    """

    ok: bool
    gains: pd.Series
    relative_gains: pd.Series
    feasible: bool

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        worst = self.relative_gains.fillna(np.inf).idxmax()
        if self.ok:
            verdict = "Verified: no firm gains by deviating alone."
        elif not self.feasible:
            verdict = "NOT verified: the point breaks a capacity, a limit or a balance."
        elif np.isnan(self.gains[worst]):
            verdict = f"NOT verified: the best response of firm {worst!r} could not be computed."
        else:
            verdict = f"NOT an equilibrium: firm {worst!r} gains {self.gains[worst]:.6g} by deviating alone."
        return f"{verdict}\n{pd.concat([self.gains, self.relative_gains], axis=1)}"


def verify(
    problem: Problem, assessment: Assessment, tol: float = GAIN_TOLERANCE, seconds: float = np.inf
) -> Verification:
    plans, names = Plans(problem, assessment, estimate_scales(problem)), problem.game.names["owners"]
    if assessment.integer:
        feasible, tol, found = True, 0.0, [(plans, _whole_unit_gains(plans))]
    else:
        feasible = _is_feasible(problem, assessment, tol)
        found = [(part, deviations.gains) for part, deviations in search_all(plans, tol, seconds)]
    gains = np.max([sum_by(part.owners, gain, len(names)) for part, gain in found], axis=0)
    relative = np.max(
        [greatest_by(part.owners, gain / part.money, len(names), 0.0) for part, gain in found], axis=0
    )
    relative[np.isnan(gains)] = np.nan
    return Verification(
        feasible and bool((relative <= tol).all()),
        pd.Series(gains * problem.exposures.retained, names.rename("firm"), name="gain"),
        pd.Series(relative, names.rename("firm"), name="relative_gain"),
        feasible,
    )


def _is_feasible(problem: Problem, assessment: Assessment, tol: float) -> bool:
    x = assessment.point.x
    with np.errstate(all="ignore"):
        outside = np.maximum(x - problem.upper, problem.lower - x) / assessment.quantity_scale
    return bool(max(outside.max(), assessment.row_errors.max()) <= tol)


def _whole_unit_gains(plans: Plans) -> Array:
    """Exact gains from the whole quantities next to each edge's own, and next to its other peaks."""
    problem, point = plans.problem, plans.assessment.point
    edges = np.flatnonzero(plans.is_free[problem["sales"]])
    if not edges.size:
        return np.zeros(plans.count)
    peaks, _ = other_peaks(sale_profits(problem, point, plans.scales, edges))
    gains = WholeUnits(problem.game).best_gains(point.x[problem["sales"]], edges, peaks)
    return sum_by(plans.of_markups(edges), gains, plans.count)


class Deviations:
    """The best deviation seen for each plan: `gains` by plan, and `x` with every plan at its best."""

    def __init__(self, plans: Plans) -> None:
        self._plan = plans.of_variable
        self.gains, self.x = np.zeros(plans.count), plans.assessment.point.x.copy()

    def record(self, response: Response) -> None:
        better = response.gains > self.gains
        self.gains[better] = response.gains[better]
        moved = np.append(better, False)[self._plan]
        self.x[moved] = response.x[moved]


def search_all(plans: Plans, tol: float, seconds: float = np.inf) -> Iterator[tuple[Plans, Deviations]]:
    """Search the whole plans, and then their periods of little weight, where a gain would not show."""
    deadline = time.perf_counter() + seconds
    for part in plans.and_light_parts():
        found = search(part, tol, deadline - time.perf_counter())
        if part is not plans:  # with its neighbours held, a period may leave Ipopt no room to move
            found.gains = np.nan_to_num(found.gains)
        yield part, found


def search(plans: Plans, tol: float, seconds: float = np.inf) -> Deviations:
    """Re-optimise every plan, from where it is and from other peaks. A gain is NaN if Ipopt failed."""
    from nccmodel.certification.best_responses import BestResponses

    problem, found = plans.problem, Deviations(plans)
    if not plans.count:
        return found
    doubtful = np.flatnonzero(doubtful_by_form(problem) & plans.is_free[problem.markups.span])
    responses, solved = BestResponses(plans, doubtful, seconds), False
    for response, is_optimum in _attempts(plans, responses, tol):
        found.record(response)
        solved |= is_optimum and response.solved
        if responses.out_of_time:
            break
    if not solved:
        found.gains[found.gains <= tol * plans.money] = np.nan
    return found


def _attempts(plans: Plans, responses: BestResponses, tol: float) -> Iterator[tuple[Response, bool]]:
    """Deviations, each with whether it was optimised freely."""
    problem, point = plans.problem, plans.assessment.point
    yield responses.reoptimise(point.x), True
    if not problem.has_concave_terms:
        for multiple in _OTHER_SIZES:
            yield responses.reoptimise(multiple * responses.size), True
    if responses.steerable.size:
        sales = sale_profits(problem, point, plans.scales, responses.steerable)
        plan = plans.of_markups(responses.steerable)
        peaks, gains = other_peaks(sales)
        gains *= problem.weight[problem.markups.span][responses.steerable]
        for targets in _jumps(peaks, gains, plan, tol * plans.money):
            steered, _ = responses.steer(targets, sales.marginal_cost)
            yield steered, False
            yield responses.reoptimise(steered.x), True


def _jumps(peaks: Array, gains: Array, plan: Array, allowed: Array) -> Iterator[Array]:
    """Targets for the sales, NaN for one that stays free. Only plans that may gain take part."""
    may_gain = gains > (allowed / np.bincount(plan, minlength=len(allowed)).clip(1))[plan]
    in_play = (sum_by(plan, may_gain[0], len(allowed)) > 0)[plan] & (gains[0] > -np.inf)
    for rank in np.flatnonzero(may_gain.any(axis=1)):
        yield np.where(may_gain[rank], peaks[rank], np.nan)
    if np.bincount(plan[in_play]).max(initial=0) < 2:
        return
    waiting = np.where(may_gain[0], gains[0], -np.inf)
    for _ in range(_LONE_JUMPS):
        if (jumps := (waiting > -np.inf) & (waiting == greatest_by(plan, waiting, len(allowed))[plan])).any():
            jumps &= np.isin(np.arange(len(plan)), np.flatnonzero(jumps)[np.unique(plan[jumps], True)[1]])
            yield np.where(jumps, peaks[0], np.nan)
            waiting[jumps] = -np.inf
    draws, column = np.random.default_rng(0), np.arange(len(plan))
    for _ in range(_JOINT_JUMPS):
        rank = (draws.random(len(plan)) * (gains > -np.inf).sum(axis=0)).astype(int).clip(0, PEAKS - 1)
        yield np.where(in_play & (draws.random(len(plan)) < 2 / 3), peaks[rank, column], np.nan)
