"""Ad valorem taxes: on an edge with the rate t the firm receives price / (1 + t), and the state the rest.

With the state's part  u = t / (1 + t),  the firm sells until

    (1 - u) x price + conduct x P'(demand) x ((1 - u) x sales - contract) = marginal cost

A contract settles against the whole price. Revenue stays as concave as it was, unless a merged firm sells in
one market at two rates.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import AD_VALOREM, FIRMS, STATE, Party, Payment
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout


class AdValorem(Part):
    name = "ad valorem taxes"
    only_adds_up = only_changes_markups = True

    def is_in(self, game: Game) -> bool:
        return game.uses("edges", "ad_valorem") and bool(game.timed["edges"].given("ad_valorem").any())

    def declare(self, game: Game, layout: Layout) -> None:
        """Where firms buy all that is sold, the price that is taxed lies above the curve."""
        if not (layout.in_floats or game.settings.arbitrage):
            taxed = game.by_market(game.timed["edges"].given("ad_valorem")) > 0
            layout.needs_price = taxed & game.market_has_buyer & np.isfinite(game.demand.top)

    def connect(self, game: Game, layout: Layout) -> None:
        markups, sales = layout.markups, layout.columns["sales"].span
        numbers = {"part": _states_part(layout.input("edges", "ad_valorem"))}
        traits: dict[str, Any] = {"numbers": numbers, "market": game.edge_market, "is_concave": True}
        layout.payoff(self.name, "-part * price * sales", {"sales": sales}, **traits)

        traits |= {"numbers": numbers | {"conduct": markups.conduct[markups.of_edge]}, "is_markup": True}
        if not game.merged:
            layout.payoff(self.name, "-part * conduct * slope / 2 * sales^2", {"sales": sales}, **traits)
            return
        rate, count = game.numbers("edges", "ad_valorem"), len(markups.market)
        is_even = bool(
            (greatest_by(markups.of_edge, rate, count) == least_by(markups.of_edge, rate, count)).all()
        )
        layout.payoff(
            self.name if is_even else "a merged firm's unequal ad valorem rates",
            "-part * conduct * slope * sales * position",
            {"position": markups.span.start + markups.of_edge},
            given={"sales": sales},
            **traits | {"is_concave": is_even},
        )

    def may_reward_sales(self, game: Game) -> bool:
        return False

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        game = accounts.game

        def withheld() -> Array:
            taxed = _states_part(game.numbers("edges", "ad_valorem")) * accounts.sales
            return accounts.value_of(accounts.price[game.edge_market], taxed) * accounts.duration("edges")

        firms, state = Party(FIRMS, "firms", game.edge_firm), Party(STATE, "markets", game.edge_market)
        yield Payment(AD_VALOREM, firms, state, withheld)

    def notes(self, accounts: Accounts) -> Iterator[str]:
        """A rate above 100% is possible, but more often it is a percentage typed as a number."""
        rates = accounts.game.numbers("edges", "ad_valorem")
        if (rate := rates.max()) > 1:
            yield (
                f"The ad_valorem of {accounts.game.edge_name(int(rates.argmax()))} is {rate:g}, "
                f"which is a tax of {100 * rate:,.0f}%. For {rate:g}%, write {rate / 100:g}."
            )


def _states_part(rate: Any) -> Any:
    return rate / (1.0 + rate)
