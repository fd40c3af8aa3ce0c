"""Price caps: the price is the lesser of the cap and the curve, and firms foresee this.

    consumed + unserved = what is wanted at the price
    unserved >= 0  complementary to  price <= cap

So what goes unserved acts as an unlimited supply at the cap. Those who value it most are served.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.demand import Segments
from nccmodel.game.game import Game
from nccmodel.parts.part import Part
from nccmodel.problem.kinks import own_curve_rows
from nccmodel.problem.layout import Layout, Read, Size
from nccmodel.tables.table import Faults

_NOTICEABLE = 1e-6  # of what is consumed: well above what the solvers' tolerance leaves unserved


class PriceCaps(Part):
    name = "price caps"
    shapes_demand = True

    def is_in(self, game: Game) -> bool:
        return "price_cap" in game.timed["markets"].columns and bool(
            np.isfinite(game.numbers("markets", "price_cap")).any()
        )

    def segments(self, game: Game, read: Read) -> dict[str, Segments]:
        capped = np.flatnonzero(np.isfinite(game.numbers("markets", "price_cap")))
        cap, flat = read("markets", "price_cap")[capped], np.zeros(len(capped))
        return {"unserved": Segments("markets", capped, capped, -1.0, cap, flat, flat + np.inf)}

    def check_demand(self, game: Game, faults: Faults) -> None:
        cap = game.numbers("markets", "price_cap")
        endless = np.isfinite(cap) & np.isinf(game.demand.wanted_at(cap, np.isfinite(cap)))
        message = "the curve never falls to {value}, so demand there is unlimited; raise the cap"
        faults.rows(game.timed["markets"], endless, "price_cap", message)

    def declare(self, game: Game, layout: Layout) -> None:
        caps = layout.segments["unserved"]
        rows = own_curve_rows(game, layout)
        unserved = layout.variables("unserved", {"markets": caps.rows}, natural_size=Size(market=caps.market))
        layout.put(rows[caps.market], unserved, -1.0)
        layout.payoff(
            self.name,
            "-cap * unserved",
            {"unserved": unserved},
            numbers={"cap": caps.threshold},
            is_concave=True,
        )

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game, unserved = accounts.game, accounts.by_segment("unserved")
        if (short := unserved > _NOTICEABLE * accounts.demand).any():
            others = f" (and {short.sum() - 1:,} more)" * int(short.sum() > 1)
            yield (
                f"Demand is rationed at the price cap in {game.label('markets', short.argmax())}{others}. "
                "See markets.unserved."
            )
