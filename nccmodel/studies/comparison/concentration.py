"""Each market's HHI as competition authorities vary it. With periods, these are means by consumption."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nccmodel.display.overview import expected_durations, is_timed, market_totals, periods_of
from nccmodel.game.game import Game
from nccmodel.maths.groups import greatest_by
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.studies.comparison.pro_forma import pro_forma_shares

_MONOPOLY = 10_000


def price_takers(game: Game) -> pd.Index:
    """The firms that have edges, and a conduct of 0 on all of them in every period."""
    owners = game.names["owners"]
    return owners[greatest_by(game.owner[game.edge_firm] % len(owners), game.conduct, len(owners)) == 0]


def concentration(result: Equilibrium, base: Equilibrium) -> pd.DataFrame:
    """By market of `result`. A change is NaN where either result sells nothing."""
    now, before = (market_totals(each).query("quantity > 0")["hhi"] for each in (result, base))
    columns = {
        "hhi_change": now - before,
        "hhi_without_price_takers": _without_price_takers(result),
        "hhi_pro_forma_change": _pro_forma_change(result, base),
    }
    return pd.DataFrame(columns, market_totals(result).index, dtype=float)


def _without_price_takers(result: Equilibrium) -> pd.Series | float:
    """They count in the market's size, but add nothing, as a fringe of very small firms would."""
    if result._accounts is None:  # a file does not hold conduct
        return np.nan
    takers = price_takers(accounts_of(result).game)
    shares = result.edges["share"]
    return _hhi(result, shares.where(~shares.index.get_level_values("firm").isin(takers), 0.0))


def _pro_forma_change(result: Equilibrium, base: Equilibrium) -> pd.Series | float:
    shares = pro_forma_shares(result, base)
    return np.nan if shares is None else _hhi(base, shares) - _hhi(base, base.edges["share"])


def _hhi(result: Equilibrium, shares: pd.Series) -> pd.Series:
    markets = result.markets
    hhi = _MONOPOLY * (shares**2).groupby(level=markets.index.names).sum().reindex(
        markets.index, fill_value=0.0
    )
    if not is_timed(markets):
        return hhi
    periods = periods_of(result)
    consumed = markets["quantity"].mul(expected_durations(periods), level="period")
    return ((hhi * consumed).groupby(level="market").sum() / consumed.groupby(level="market").sum()).fillna(
        0.0
    )
