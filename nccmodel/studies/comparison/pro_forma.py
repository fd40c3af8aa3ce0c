"""Market shares if only the owners changed, and all output stayed as it was.

Firms that merge add up their shares. A plant or store that is sold takes along its part of what the seller's
plants and stores supplied in each period, and so that part of the seller's share in every market.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from nccmodel.results.equilibrium import Equilibrium, accounts_of


def pro_forma_shares(result: Equilibrium, base: Equilibrium) -> pd.Series | None:
    """The shares of `base` under the owners of `result`, or None if nothing changes hands."""
    shares, successors = base.edges["share"], _successors(result, base)
    parts = _parts_by_owner(result, base, successors)
    if parts is None and not successors.duplicated().any():
        return None
    rows = shares.reset_index()
    rows["owner"] = rows["firm"].map(successors).fillna(rows["firm"])
    if parts is not None:
        rows = rows.merge(parts, how="left", on=[key for key in ("period", "firm") if key in rows])
        rows = rows.assign(
            owner=rows["holder"].fillna(rows["owner"]), share=rows["share"] * rows["part"].fillna(1)
        )
    return rows.assign(firm=rows["owner"]).groupby(list(shares.index.names), sort=False)["share"].sum()


def _successors(result: Equilibrium, base: Equilibrium) -> pd.Series:
    """For each firm of `base` whose members are all in one firm of `result`, that firm."""

    def owner_by_member(each: Equilibrium) -> pd.Series:
        if len(each.members):
            return each.members["firm"].groupby(level="member").first()
        return each.edges.index.unique("firm").to_series()

    pairs = pd.concat([owner_by_member(base), owner_by_member(result)], axis=1, keys=["old", "new"])
    owners = pairs.groupby("old")["new"]
    return owners.first()[owners.nunique() == 1]


def _parts_by_owner(result: Equilibrium, base: Equilibrium, successors: pd.Series) -> pd.DataFrame | None:
    """The `part` of each `firm`'s supply in each `period` that goes to each `holder`, if any is sold."""
    if result is base or not (result._accounts and base._accounts):  # a file does not say who owns what
        return None
    before, after = _supplies(base), _supplies(result).drop_duplicates(["table", "name"])
    if before.empty or after.empty:
        return None
    rows = before.merge(
        after[["table", "name", "firm"]], how="left", on=["table", "name"], suffixes=("", "_after")
    )
    unsold = rows["firm"].map(successors).fillna(rows["firm"])
    rows["holder"] = rows["firm_after"].fillna(unsold)
    if (rows["holder"] == unsold).all():
        return None
    supply = rows[rows["supply"] > 0].groupby(["period", "firm", "holder"])["supply"].sum()
    return (supply / supply.groupby(level=["period", "firm"]).transform("sum")).reset_index(name="part")


def _supplies(result: Equilibrium) -> pd.DataFrame:
    """What each plant and store that has an owner gives in each period."""
    accounts, tables = accounts_of(result), []
    game = accounts.game
    for part in game.parts:
        firm = part.suppliers(game)
        if (rows := np.flatnonzero(firm >= 0)).size:
            names, owners = game.names[part.name], game.names["owners"]
            columns = {
                "period": game.periods.names[game.period_of(part.name, rows)] if game.has_periods else "",
                "table": part.name,
                "name": names[rows % len(names)],
                "firm": owners[game.owner[firm[rows]] % len(owners)],
                "supply": accounts.x[accounts.problem[str(part.weighed)]][rows],
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables) if tables else pd.DataFrame(columns=["table", "name"])
