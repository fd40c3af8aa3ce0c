"""Revenue in markets whose demand has kinks, in a form that Ipopt can take.

The curve is replaced by its tangent at an anchor. At a concave kink that is the tangent on the left, and a
further variable, at least the rise of the sale, pays for the steeper fall on the right. This only guides the
search: at its anchor the revenue is exact, and every gain is measured with the anchor at the point itself.
"""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np

from nccmodel.certification.plans import Plans
from nccmodel.maths.functions import Array

_AT_KINK = 1e-6  # of the market's size: a sale this near a kink is taken to be on it


class KinkedRevenues:
    def __init__(self, plans: Plans, now: Array, size: Array) -> None:
        """`size` is by variable."""
        problem, markups = plans.problem, plans.problem.markups
        game, conduct = problem.game, problem.conduct_at(now)
        self.is_kinked = game.demand.has_kinks[markups.market] & (conduct > 0)
        self.rows = rows = np.flatnonzero(self.is_kinked & plans.is_free[markups.span])
        self.columns, market = markups.span.start + rows, markups.market[rows]
        self.conduct, self.contract, self.size = (
            conduct[rows],
            problem.exposures.hedges(now)[rows],
            size[self.columns],
        )
        self.received = problem.exposures.received[rows]
        self.curve, self.floor = game.demand.residual_prices.take(market), game.demand.least_residual[market]
        residual = problem.residual_demand(now)[market]
        self.rivals = residual - self.conduct * now[self.columns]
        self.near = _AT_KINK * np.maximum(self.size, now[problem["demand"]][market])
        # Only a trader, or a firm that buys, can hold the price above the curve.
        above = plans.assessment.point.y[problem["market_balance"]][market] - self._on_curve(residual)
        self.premium = np.where(game.settings.arbitrage | game.market_has_buyer[market], above, 0.0)
        self.rises = casadi.MX.sym("rises", len(rows))  # in units of `size`
        self.tangents = casadi.MX.sym("tangents", len(rows), 4)

    def _on_curve(self, residual: Array, order: int = 0) -> Array:
        return self.curve(np.maximum(residual, self.floor), order)

    def prices(self, x: Any) -> Any:
        anchor, price, slope, _ = casadi.horzsplit(self.tangents)
        return price + slope * (x[self.columns] - anchor)

    @property
    def penalties(self) -> Any:
        """What the steeper fall to the right of a kink takes from revenue."""
        return self.tangents[:, -1] * self.rises

    def tangents_at(self, x: Array) -> Array:
        """The values of `tangents`, a row for each of its columns."""
        anchor = x[self.columns]
        residual = self.rivals + self.conduct * anchor
        with np.errstate(all="ignore"):
            left, here, right = (
                self.conduct * self._on_curve(residual + way * self.near, 1) for way in (-1, 0, 1)
            )
            steeper = (left - right) * self.received * (anchor - self.contract) * self.size
            tangents = np.array(
                [
                    anchor,
                    self._on_curve(residual) + self.premium,
                    np.where(steeper > 0, left, here),
                    steeper.clip(0),
                ]
            )
        return np.nan_to_num(tangents, posinf=0, neginf=0)
