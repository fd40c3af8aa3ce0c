"""Proofs that functions fall or bend one way over a range, or the first quantity at which they do not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from nccmodel.maths.boxes import RESOLUTION, Boxes, batches, box_budget
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.intervals import Interval, enclose

# A derivative of the wrong sign counts only if, kept up from 0 to x, it would move the one below it by
# this share. Less is rounding in the user's coefficients, as where a cubic just levels off.
NOISE = 1e-9
# The first quantity at fault is found to the three digits that a message prints, but not below _TINY.
_LOCATED, _TINY = 1e-4, 1e-9


@dataclass(frozen=True)
class Claim:
    """That g = weight f^(order) + next_weight x f^(order + 1) is never above 0."""

    order: int
    weight: float
    next_weight: float = 0.0

    @property
    def highest(self) -> int:
        return self.order + bool(self.next_weight)

    def excess(self, x: Interval, f: Sequence[Interval], slope: bool = False) -> Interval:
        """g, or its slope."""
        value = f[self.order + slope] * (self.weight + slope * self.next_weight)
        if self.next_weight:
            value = value + x * f[self.order + slope + 1] * self.next_weight
        return Interval(value.low, value.high, value.broken | f[0].broken)


FALLS, CONVEX, CONCAVE = Claim(1, 1.0), Claim(2, -1.0), Claim(2, 1.0)


@dataclass(frozen=True)
class Findings:
    """By row, the least quantity of each kind. It is infinite where there is none."""

    fails_at: Array  # the claim is false here
    unsettled_at: Array  # it could be neither proved nor refuted here
    hole_at: Array  # the function is undefined here, and is not merely past its end

    @property
    def proved(self) -> Array:
        return np.isinf(self.fails_at) & np.isinf(self.unsettled_at) & np.isinf(self.hole_at)


def examine(functions: Functions, claim: Claim, upper: Array, *, locate: bool = True) -> Findings:
    """Settle the claim for each row from 0 to `upper`. Rows that are alike are examined once.

    Without `locate`, any quantity at which the claim fails will do.
    """
    terms = [term for term in functions.terms if not term.family.expr(claim.order).is_number(0)]
    functions = Functions(functions.size, terms)
    first, kind = _distinct_rows(functions, upper)
    budget, parts = box_budget(len(first)), [Findings(*np.empty((3, 0)))]
    with np.errstate(all="ignore"):
        for rows in batches(len(first)):
            parts.append(_Search(functions.take(first[rows]), claim, upper[first[rows]]).run(budget, locate))
    return Findings(
        *(np.concatenate([getattr(part, field.name) for part in parts])[kind] for field in fields(Findings))
    )


def somewhere_strict(functions: Functions, claim: Claim, upper: Array) -> Array:
    """Whether g is certainly below 0 at one of a few quantities.

    Where the claim is proved, g is then 0 at isolated points only, as an unbroken formula is analytic.
    """
    strict = np.zeros(functions.size, bool)
    with np.errstate(all="ignore"):
        for quantity in np.geomspace(1e-6, 1e12, 7):
            x = Interval(np.minimum(quantity, upper / 2))
            strict |= claim.excess(x, enclose(functions, x, claim.highest)).high < 0
    return strict


def _distinct_rows(functions: Functions, upper: Array) -> tuple[Array, Array]:
    """The first row of each kind, and each row's kind."""
    kind = pd.factorize(upper)[0]
    for term in functions.terms:
        for values in (np.zeros(len(term.rows)), *term.parameters.values()):
            code = np.zeros(functions.size, np.int64)
            code[term.rows] = pd.factorize(values, use_na_sentinel=False)[0] + 1
            kind = pd.factorize(kind * (functions.size + 1) + code)[0]
    return np.unique(kind, return_index=True)[1], kind


class _Search:
    def __init__(self, functions: Functions, claim: Claim, upper: Array) -> None:
        self.functions, self.claim, self.upper = functions, claim, upper
        self.fails_at, self.unsettled_at, self.undefined_at = np.full((3, functions.size), np.inf)
        self.defined_until = np.full(functions.size, -np.inf)

    def run(self, budget: int, locate: bool) -> Findings:
        count = self.functions.size
        boxes, spent = Boxes(np.arange(count), np.zeros(count), self.upper, np.ones(count)), np.zeros(count)
        while len(boxes):
            boxes = boxes[~self._settled(boxes) & ~boxes.out_of_span]
            np.add.at(spent, boxes.row, 2)
            fails_at = self.fails_at[boxes.row]
            located = (boxes.low >= fails_at * (1 - _LOCATED)) | (fails_at < (_TINY if locate else np.inf))
            stuck = boxes.is_narrow | (spent[boxes.row] > budget)
            doubts = boxes[stuck][~self._at_an_end(boxes[stuck])]
            np.minimum.at(self.unsettled_at, doubts.row, doubts.low)
            boxes = boxes[~stuck & ~located].split()
        hole = (self.undefined_at < self.defined_until) | np.isinf(self.defined_until)
        return Findings(self.fails_at, self.unsettled_at, np.where(hole, self.undefined_at, np.inf))

    def _settled(self, boxes: Boxes) -> Array:
        """Whether the claim holds on each box. Tries it at one point of each too, and records the outcome."""
        claim, functions, x = self.claim, self.functions.take(boxes.row), boxes.interval
        f = enclose(functions, x, claim.highest + 1)
        over = [claim.excess(x, f), claim.excess(x, f, slope=True)]
        centre = boxes.centres(over[1])
        f_there = enclose(functions, Interval(centre), claim.highest)
        there, below = claim.excess(Interval(centre), f_there), claim.order - 1

        fails = ~there.broken & (there.low * centre > NOISE * f_there[below].greatest_size)
        undefined = np.isnan(f_there[0].low)
        np.minimum.at(self.fails_at, boxes.row[fails], centre[fails])
        np.minimum.at(self.undefined_at, boxes.row[undefined], centre[undefined])
        np.maximum.at(self.defined_until, boxes.row[~f_there[0].broken], centre[~f_there[0].broken])

        ceiling = boxes.ceilings(over, centre, [there])
        holds = (ceiling <= 0) | (ceiling * boxes.high <= NOISE * f[below].least_size)
        return np.isnan(f[0].low) | (holds & ~over[0].broken)

    def _at_an_end(self, boxes: Boxes) -> Array:
        """Narrow boxes where the range or the curve ends, as sqrt(100 - D) does, with an infinite slope."""
        beyond = boxes.high * (1 + 1000 * RESOLUTION)
        ended = np.isnan(self.functions.take(boxes.row)(beyond)) | (beyond >= self.upper[boxes.row])
        return boxes.is_narrow & ended
