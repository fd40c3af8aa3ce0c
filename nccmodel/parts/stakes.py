"""Stakes: silent shares of other firms' operating profits.

    income = the part of its own profit that a firm keeps + the sum of share x the held firm's profit

A firm maximises its income, so it weighs a held firm's profit by  share / the part that it keeps.  Its sales
reach that profit only through the price, so its markup also counts that firm's unhedged sales in the market:

    price + conduct x P'(demand) x (sales - contract + the sum of weight x their unhedged sales) = cost

A stake within a merged firm has no effect. An outsider's stake in one of n members is 1 / n as large a share
of the merged firm, as in a merger of equals.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import DIVIDEND, FIRMS, Party, Payment
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Read
from nccmodel.tables.schema import Number, Schema
from nccmodel.tables.table import Faults, listing

_SHARE = Number(math.nan, 0, 1, remedy="give a share from 0 to below 1, such as 0.25 for 25%", is_param=True)
_SCHEMA = Schema(
    ("holder", "firm"),
    ("holder", "firm", "share"),
    numbers={"share": _SHARE},
    refers={"holder": "firms", "firm": "firms"},
    timed=False,
    format=3,
)
_ROUNDING = 1e-12  # shares such as 0.7, 0.2 and 0.1 add up to a hair below 1


class _Holdings(NamedTuple):
    """The stakes between separate owners."""

    rows: Array
    holder: Array  # an owner, as is `held`
    held: Array
    share: Any


class Stakes(Part):
    name = "stakes"
    only_adds_up = only_changes_markups = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"stakes": _SCHEMA}

    def check(self, game: Game, faults: Faults) -> None:
        table, share = game.tables["stakes"], game.numbers("stakes", "share")
        holder, firm = game.at("stakes", "holder"), game.at("stakes", "firm")
        itself = (holder == firm) & (firm >= 0)
        message = "{value} holds itself; a firm keeps what others do not hold, so delete this row"
        faults.rows(table, itself, "holder", message)
        counts = (firm >= 0) & ~itself & (share >= 0) & (share <= 1)
        total = sum_by(firm[counts], share[counts], len(game.names["firms"]))

        def describe(row: int) -> str:
            return (
                f"the stakes in {game.names['firms'][firm[row]]!r} add up to {total[firm[row]]:.0%}, so it "
                "would keep none of its profit; lower them to below 100%, or merge it with its owner"
            )

        faults.rows(table, counts & (np.append(total, (0, 0))[firm] >= 1 - _ROUNDING), "share", describe)

    def connect(self, game: Game, layout: Layout) -> None:
        holdings, markups, owners = _holdings(game, layout.input), layout.markups, len(game.names["owners"])
        stake, edge = _rows_of_owners(holdings.held, game.owner[game.edge_firm] % owners)
        markup = pd.Index(markups.market * owners + markups.owner % owners).get_indexer(
            game.edge_market[edge] * owners + holdings.holder[stake]
        )
        stake, edge, markup = (each[markup >= 0] for each in (stake, edge, markup))
        kept = 1.0 - sum_by(holdings.held, holdings.share, owners)
        numbers = {
            "conduct": markups.conduct[markup],
            "weight": (holdings.share / kept[holdings.holder])[stake],
            "rate": layout.input("edges", "ad_valorem")[edge],
            "contract": layout.input("edges", "contract")[edge],
        }
        layout.payoff(
            self.name,
            "conduct * slope * weight * (theirs / (1 + rate) - contract) * sales",
            {"sales": markups.span.start + markup},
            given={"theirs": layout.column("sales")[edge]},
            numbers=numbers,
            market=markups.market[markup],
            is_concave=True,  # where the curve makes that doubtful, the verdict has a check of its own
            is_markup=True,
        )

    def may_reward_sales(self, game: Game) -> bool:
        return False

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        game = accounts.game
        holdings, firms = _holdings(game, game.numbers), len(game.names["firms"])
        stake, member = _rows_of_owners(holdings.held, game.owner % len(game.names["owners"]))
        holder = member - member % firms + game.at("stakes", "holder")[holdings.rows[stake]]

        def dividends(once: bool) -> Array:
            return holdings.share[stake] * accounts.ledger.gains(FIRMS, "firms", once=once)[member]

        for once in (False, True):
            payer, payee = Party(FIRMS, "firms", member), Party(FIRMS, "firms", holder)
            yield Payment(DIVIDEND, payer, payee, partial(dividends, once), once)

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game = accounts.game
        holdings, names = _holdings(game, game.numbers), game.names["owners"]
        held = game.owner[game.at("stakes", "firm")]
        if (within := np.delete(held, holdings.rows)).size:
            yield f"Not used: the stakes within {listing(names[np.unique(within)])}, which has merged."
        if (diluted := holdings.held[np.bincount(game.owner)[holdings.held] > 1]).size:
            yield (
                f"A stake in a member of {listing(names[np.unique(diluted)])} is spread over all its "
                "members, as in a merger of equals. If they are of unequal value, change the share."
            )


def _holdings(game: Game, read: Read) -> _Holdings:
    holder, held = (game.owner[game.at("stakes", column)] for column in ("holder", "firm"))
    rows = np.flatnonzero(holder != held)
    members = np.bincount(game.owner)[held[rows]]
    return _Holdings(rows, holder[rows], held[rows], read("stakes", "share")[rows] / members)


def _rows_of_owners(wanted: Array, owner: Array) -> tuple[Array, Array]:
    """Pairs of a position in `wanted` and a position in `owner` that hold the same owner."""
    pairs = (
        pd.DataFrame({"owner": wanted})
        .reset_index()
        .merge(pd.DataFrame({"owner": owner}).reset_index(), on="owner")
    )
    return pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
