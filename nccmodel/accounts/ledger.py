"""The ledger: every payment between two accounts. Each account's gain is what it receives less what it pays.

Real benefits come from the account OUTSIDE and real costs go to it, so welfare is what that account loses.
Buyers and sellers deal with the EXCHANGE, which in an equilibrium neither gains nor loses. That keeps the
ledger as small as the markets and the firms, however many edges join them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by

CONSUMERS, FIRMS, FRINGES, OPERATOR, STATE = "consumers", "firms", "fringes", "operator", "state"
OUTSIDE, EXCHANGE = "outside", "exchange"
# What each account's gain is called in results.
GAINS = {
    CONSUMERS: "consumer_surplus",
    FIRMS: "profit",
    FRINGES: "fringe_profit",
    OPERATOR: "operator_rent",
    STATE: "tax_revenue",
}

# The kinds of payment, and the columns of a firm's results that they count in.
BENEFIT, SALE, AD_VALOREM, RENT = "benefit", "sale", "ad valorem tax", "rent"
COST, CHARGE, TAX, DIVIDEND = "cost", "charge", "tax", "dividend"
REVENUES, COSTS = (SALE, AD_VALOREM, RENT), (COST, CHARGE, TAX)
OPERATING = (BENEFIT, *REVENUES, *COSTS)


class Party(NamedTuple):
    """One side of some payments: an account, and for each payment a position in a table.

    That is the market of consumers, the firm, or the fringe. For the operator and the state it is the row on
    which the money is earned, if there is one.
    """

    account: str
    table: str = ""
    rows: Array = np.empty(0, int)


@dataclass(frozen=True)
class Payment:
    """Money for whole periods, unweighted. What `is_once` counts over the horizon and is weighted already.

    The amounts are computed only if an account needs them, as a charge may take a linear programme.
    """

    kind: str
    payer: Party
    payee: Party
    compute: Callable[[], Array]
    is_once: bool = False

    @cached_property
    def amounts(self) -> Array:
        with np.errstate(all="ignore"):
            return self.compute()

    def take(self, rows: Array) -> Payment:
        payer, payee = (
            party._replace(rows=party.rows[rows]) if party.table else party
            for party in (self.payer, self.payee)
        )
        return Payment(self.kind, payer, payee, lambda: self.amounts[rows], self.is_once)


class Ledger:
    def __init__(self, game: Game, payments: Iterable[Payment]) -> None:
        self.game, self.payments = game, list(payments)

    def entries(self, account: str, kinds: Collection[str]) -> Iterator[tuple[Payment, Party, float]]:
        """The account's side of each payment, with 1 if it receives and -1 if it pays."""
        for payment in self.payments:
            for party, sign in ((payment.payee, 1.0), (payment.payer, -1.0)):
                if party.account == account and payment.kind in kinds:
                    yield payment, party, sign

    def gains(
        self, account: str, table: str, kinds: Collection[str] = OPERATING, once: bool = False
    ) -> Array:
        """By position in the account's table: its gain in that period, or from what is paid `once`."""
        gains = np.zeros(self.game.count(table))
        for payment, party, sign in self.entries(account, kinds):
            if payment.is_once == once:
                gains = gains + sign * sum_by(party.rows, payment.amounts, len(gains))
        return gains

    def of_owners(self, kinds: Collection[str], once: bool = False) -> Array:
        """The firms' gains by owner and period, or by owner alone for what is paid `once`."""
        game, gains = self.game, self.gains(FIRMS, "firms", kinds, once)
        size = len(game.names["owners"]) if once else game.count("owners")
        return sum_by(game.owner % size, gains, size)

    def weighted(self, payment: Payment) -> Array:
        """What its amounts count over the horizon."""
        if payment.is_once or not self.game.has_periods:
            return payment.amounts
        _, table, rows = payment.payer if payment.payer.table else payment.payee
        return payment.amounts * self.game.periods.weight[self.game.period_of(table, rows)]

    def total(self, account: str) -> float:
        """Its gain over the horizon."""
        return sum(
            (
                sign * float(self.weighted(payment).sum())
                for payment, _, sign in self.entries(account, OPERATING)
            ),
            0.0,
        )

    def has(self, account: str, kinds: Collection[str] = OPERATING) -> bool:
        return any(self.entries(account, kinds))
