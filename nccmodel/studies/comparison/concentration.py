"""Each market's HHI as competition authorities vary it. With periods, these are means by consumption."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from nccmodel.display.overview import expected_durations, is_timed, market_totals, periods_of
from nccmodel.game.game import Game
from nccmodel.maths.groups import greatest_by
from nccmodel.results.equilibrium import Equilibrium, accounts_of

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
    """The change if the firms that merge kept their shares in `base`: for two, twice their product."""
    owners = _new_owners(result, base)
    if not owners:
        return np.nan
    shares = base.edges["share"]
    merged = shares.rename(owners, level="firm").groupby(level=shares.index.names, sort=False).sum()
    return _hhi(base, merged) - _hhi(base, shares)


def _new_owners(result: Equilibrium, base: Equilibrium) -> Mapping[str, str]:
    """For the firms of `base` that are, whole, part of one firm of another name in `result`."""

    def owner_by_member(each: Equilibrium) -> pd.Series:
        if len(each.members):
            return each.members["firm"].groupby(level="member").first()
        return each.edges.index.unique("firm").to_series()

    pairs = pd.concat([owner_by_member(base), owner_by_member(result)], axis=1, keys=["old", "new"])
    owners = pairs.groupby("old")["new"]
    whole = owners.first()[owners.nunique() == 1]
    return dict(whole[whole.duplicated(keep=False)])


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
