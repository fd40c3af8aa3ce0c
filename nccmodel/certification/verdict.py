"""The one place that decides whether a point may be called an equilibrium. docs/verdict.md has the steps."""

from __future__ import annotations

import numpy as np

from nccmodel.certification.large_deviations import Jump, rule_on_jumps, rule_on_whole_jumps
from nccmodel.certification.plans import Plans
from nccmodel.certification.verification import GAIN_TOLERANCE
from nccmodel.game.shapes import unproved_shapes
from nccmodel.maths.functions import Array
from nccmodel.problem.idle_markets import idle_objection
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment, worst_place
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.properties import doubtful_markups
from nccmodel.proofs.runaway import runaway_sale, vanishing_market

CHECKED = "Profits are not known to be concave, so best responses were checked as well."
# A point that is off by the residual's tolerance can gain about as much. This leaves room for that.
_GAIN_OVER_RESIDUAL = 10


def gain_tolerance(tol: float) -> float:
    """The share of its turnover that a firm may gain."""
    return max(GAIN_TOLERANCE, _GAIN_OVER_RESIDUAL * tol)


def objection(
    problem: Problem, assessment: Assessment, tol: float, notes: list[str], seconds: float = np.inf
) -> str | None:
    """Why the point is no equilibrium, or None. Adds to `notes` what was checked, and what is unproved."""
    cut_short = seconds <= 0 and assessment.residual > tol  # that is cause enough, and LPs take time
    reason = (
        (None if cut_short else _sales_run_away(problem, assessment, tol))
        or _residual_too_large(problem, assessment, tol)
        or idle_objection(problem, assessment, tol)
        or _price_runs_away(problem, assessment, tol)
        or _a_jump_pays(problem, assessment, tol, notes, seconds)
    )
    notes += [
        f"Not proved: that {clause}. No counterexample was found." for clause in unproved_shapes(problem.game)
    ]
    return reason


def _residual_too_large(problem: Problem, assessment: Assessment, tol: float) -> str | None:
    allowed = 0.0 if assessment.integer else tol
    if assessment.residual <= allowed:
        return None
    return (
        f"the residual is {assessment.residual:.2g}, above the tolerance {allowed:g}. "
        f"It is worst for {worst_place(problem, assessment)}"
    )


def _sales_run_away(problem: Problem, assessment: Assessment, tol: float) -> str | None:
    if assessment.integer or (edge := runaway_sale(problem, assessment, tol)) is None:
        return None
    return (
        f"the sales of {problem.game.edge_name(edge)} run away to infinity: one more unit always pays, "
        "however little, so it has no optimum. Give the firm a capacity or a rising cost, or the market a "
        "price that falls below that cost"
    )


def _price_runs_away(problem: Problem, assessment: Assessment, tol: float) -> str | None:
    if assessment.integer or (market := vanishing_market(problem, assessment, tol)) is None:
        return None
    return (
        f"sales in {problem.game.label('markets', market)} shrink towards 0 as its price grows "
        "without bound, so its sellers have no optimum. Give it more sellers, or a curve that is more "
        "elastic at small quantities"
    )


def _a_jump_pays(
    problem: Problem, assessment: Assessment, tol: float, notes: list[str], seconds: float
) -> str | None:
    doubtful = np.flatnonzero(doubtful_markups(problem))
    if not doubtful.size and problem.has_concave_terms:
        return None
    notes.append(CHECKED)
    plans = Plans(problem, assessment, estimate_scales(problem))
    if assessment.integer:
        ruling = rule_on_whole_jumps(plans, doubtful, seconds)
    else:
        ruling = rule_on_jumps(plans, doubtful, gain_tolerance(tol), seconds)
    if ruling.jump:
        return _describe_jump(problem, ruling.jump)
    if ruling.unproved.size:
        notes.append(_describe_unproved(plans, ruling.unproved, doubtful))
    elif doubts := [term.source for term in problem.other_terms if not term.is_concave]:
        notes.append(f"Not proved: that {doubts[0]} leave profits concave. A search found no gain.")
    return None


def _market_of(problem: Problem, markup: int) -> str:
    return problem.game.label("markets", problem.markups.market[markup])


def _describe_jump(problem: Problem, jump: Jump) -> str:
    firm = f"firm {problem.game.names['owners'][jump.owner]!r}"
    if np.isnan(jump.gain):
        return f"the first-order conditions hold, but the best response of {firm} could not be computed"
    where = "" if jump.markup is None else f", most of all in {_market_of(problem, jump.markup)}"
    gain = jump.gain * problem.exposures.retained[jump.owner]
    return (
        f"the first-order conditions hold, but {firm} gains {gain:.6g} by a large deviation{where}. "
        "Its profit is not concave, and the game may have no equilibrium"
    )


def _describe_unproved(plans: Plans, unproved: Array, doubtful: Array) -> str:
    problem, first = plans.problem, int(unproved[0])
    firm = problem.game.names_at("owners", problem.markups.owner[first])
    coupled = (plans.of_markups(doubtful) == plans.of_markups(unproved)[0]).sum() > 1
    cause = "its sales there and elsewhere depend on each other" if coupled else "the bounds stayed too wide"
    more = f" (and {len(unproved) - 1:,} more sales)" if len(unproved) > 1 else ""
    return (
        f"Not proved: that firm {firm!r} cannot gain by a large deviation in {_market_of(problem, first)}"
        f"{more}, as {cause}. A search found no gain."
    )
