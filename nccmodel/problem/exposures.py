"""How much of each firm's income moves with a market's price, read from the tables.

    income / the part of its profit that the firm keeps  =  price x exposure - its costs + what is fixed
    exposure = its sales / (1 + ad valorem rate) - its contract + the sum of weight x held firms' exposures

The checks of a point work from this statement, and not from the terms that the parts declare for the solvers.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.layout import Markups


class Exposures:
    """Arrays are by markup unless they say otherwise."""

    def __init__(self, game: Game, markups: Markups) -> None:
        self._game, self._markups = game, markups
        self.is_plain = not (game.count("stakes") or game.uses("edges", "ad_valorem"))

    @cached_property
    def received_by_edge(self) -> Array:
        """The share of the price that the seller receives."""
        return 1 / (1 + self._game.numbers("edges", "ad_valorem"))

    @cached_property
    def received(self) -> Array:
        """The same. Where a merged firm's members differ it is the greatest; see `shortfalls`."""
        return greatest_by(self._markups.of_edge, self.received_by_edge, len(self._markups.market))

    @cached_property
    def shortfalls(self) -> sparse.csr_array:
        """By markup and edge: how much less than `received` the edge receives."""
        of_edge, shape = self._markups.of_edge, (len(self.received), len(self.received_by_edge))
        less = self.received[of_edge] - self.received_by_edge
        edges = np.flatnonzero(less)
        return sparse.csr_array((less[edges], (of_edge[edges], edges)), shape)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """By owner and owner: the share that the first holds of the second."""
        game, owners = self._game, len(self._game.names["owners"])
        holder, held = (game.owner[game.at("stakes", column)] for column in ("holder", "firm"))
        share = game.numbers("stakes", "share") * (holder != held) / np.bincount(game.owner)[held]
        return sparse.csr_array((share, (holder, held)), (owners, owners))

    @cached_property
    def retained(self) -> Array:
        """By owner: the part of its profit that it keeps."""
        return 1 - self._shares.sum(axis=0)

    def of_held_firms(self, values: Array) -> Array:
        """For each markup, the weighted sum of the values of the firms that its owner holds there."""
        game, market = self._game, self._markups.market
        if not (game.count("stakes") and len(market)):
            return np.zeros(len(market))
        owner = self._markups.owner % len(self.retained)
        table = sparse.csr_array((values, (owner, market)), (len(self.retained), game.count("markets")))
        return (self._shares @ table).sorted_indices()[owner, market] / self.retained[owner]

    def at(self, sales: Array) -> Array:
        """Given the sales by edge."""
        markups = self._markups
        own = sum_by(markups.of_edge, self.received_by_edge * sales, len(markups.market)) - markups.contract
        return own + self.of_held_firms(own)

    def hedges(self, x: Array) -> Array:
        """The contract that acts alike: as one markup moves from x, exposure = received x (sales - hedge)."""
        if self.is_plain:
            return self._markups.contract
        sales = x[: len(self.received_by_edge)]
        own = self._markups.contract + self.shortfalls @ sales
        return (own - self.of_held_firms(self.received * x[self._markups.span] - own)) / self.received
