"""The convex kinks of a user's model, whose sides its conditions cannot choose, and so must be guessed.

They are those of solvers/kink_search.py: under arbitrage the top of each market's curve, above which no sales
are booked there, and then the convex shares of problem/kinks.py. A true side is a price above its kink.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from nccmodel.maths.functions import Array
from nccmodel.models.idle_sales import consuming_nothing
from nccmodel.models.readback import with_current_inputs
from nccmodel.models.record import Record
from nccmodel.problem.compile import compile_game
from nccmodel.problem.scales import estimate_scales

_OFF = 1e-5  # of a share or a price: far above what Ipopt leaves, and far below any real error


class ModelKinks:
    def __init__(self, record: Record) -> None:
        self._record, game, kinks = record, record.problem.game, record.problem.layout.kinks
        self._markets = game.count("markets")
        self._convex = np.flatnonzero(~kinks.is_concave) if kinks else np.empty(0, int)
        of_all = np.array([kinks.shares, kinks.undoes, kinks.market]) if kinks else np.empty((3, 0), int)
        self._shares, self._undoes, market = of_all[:, self._convex]
        self.market = np.append(np.arange(self._markets), market)
        self.period = game.period_of("markets", self.market)
        self.is_share = np.arange(len(self.market)) >= self._markets

    @contextmanager
    def held(self, above: Array, with_shares: bool) -> Iterator[None]:
        """Fix, for a while, the sales in idle markets at 0 or at a duty to supply, and perhaps the shares."""
        record = self._record
        idle = np.flatnonzero(above[: self._markets][record.problem.game.edge_market]).tolist()
        values = {k: max(pyo.value(record.bounds.get(k, (0,))[0]), 0) for k in idle if k not in record.given}
        if with_shares:
            at_top = above[self._markets :] == (self._undoes >= 0)
            values |= dict(zip(self._shares.tolist(), (at_top * self._tops).tolist()))
            started = at_top & (self._undoes >= 0)  # a fringe that is full has started
            values |= dict(zip(self._undoes[started].tolist(), self._tops[started].tolist()))
        free = [(record.variables[k], value) for k, value in values.items() if not record.variables[k].fixed]
        for variable, value in free:
            variable.fix(value)
        try:
            yield
        finally:
            for variable, _ in free:
                variable.unfix()

    @property
    def _tops(self) -> Array:
        return np.array([pyo.value(each.top) for each in self._record.extremes], float)

    def judged(self, above: Array) -> tuple[Array, Array]:
        """The sides that the model was solved on, and which of them its values contradict."""
        idle, closed = consuming_nothing(self._record), above[: self._markets]
        if not self._shares.size:
            return closed, idle != closed
        share = self._record.values()[self._shares] / self._tops
        is_above = (share > 0.5) == (self._undoes >= 0)
        size = estimate_scales(self._record.problem).price[self._shares]
        push = np.array([pyo.value(each.gap) for each in self._record.extremes]) / size
        contradicted = np.abs(share - (share - push).clip(0, 1)) > _OFF
        between = np.minimum(share, 1 - share) > _OFF  # such a point only solves the first-order conditions
        return np.append(closed, is_above), np.append(idle != closed, contradicted | between)

    def passed(self, price: Array, landing: Array) -> Array:
        """The kinks that lie between each market's price and that after a jump, which is NaN for none."""
        game, market = replace(with_current_inputs(self._record), is_mutable=True), self.market[self.is_share]
        kinks = compile_game(game).layout.kinks  # for their prices at the model's present inputs
        if not kinks or len(kink := kinks.price[~kinks.is_concave]) != len(market):
            return np.zeros(len(self.market), bool)
        low, high = np.sort([price[market], landing[market]], axis=0)
        margin = _OFF * np.abs(kink)
        return np.append(np.zeros(self._markets, bool), (low <= kink + margin) & (kink - margin <= high))
