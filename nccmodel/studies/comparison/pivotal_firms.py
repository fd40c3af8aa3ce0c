"""The residual supply index for people: who is pivotal, where and how often."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nccmodel.display.formatted_table import Column, Grid, names_column
from nccmodel.display.numbers import format_column
from nccmodel.display.overview import periods_of, time_shares
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.studies.comparison.concentration import price_takers
from nccmodel.studies.comparison.sentences import listed, some_of
from nccmodel.studies.comparison.side_by_side import BRIEF_WAIT, SideBySide, has_residual_supply

_ASSUMPTIONS = (
    "The residual supply index (RSI) is what a firm's rivals could deliver, over what is consumed. Below 1 "
    "the firm is pivotal. Rivals may use all their available capacity and what they hold in store, whatever "
    "the cost, within the network's limits. Markets that draw on the same supply share it in proportion to "
    "their consumption."
)
_NOT_COMPUTED = (
    "The residual supply index is left out, as it takes long for a case of this size. To get it, give "
    "--pivotal. In Python, read the comparison's residual_supply, or give write_report pivotal=True."
)


def _indexes(comparison: SideBySide, wait: float) -> list[tuple[str, Equilibrium, pd.DataFrame]]:
    """Each after its label, if there are several. None where rivals have no limits, or there are none."""
    if not has_residual_supply(comparison, wait) or comparison.residual_supply.empty:
        return []
    found = [
        (label * (len(comparison.results) > 1), result, comparison.residual_supply.xs(label))
        for label, result in comparison.results.items()
        if result._accounts
    ]
    tells = any(
        np.isfinite(table["rsi"]).any() and len(table.index.unique("firm")) > 1 for *_, table in found
    )
    return found if tells else []


def _by_firm(result: Equilibrium, table: pd.DataFrame) -> pd.DataFrame:
    """Its lowest index, the number of markets where it is ever pivotal, and the share of time that it is."""
    pivotal = table["pivotal"].groupby(level=["firm", "market"], sort=False).any()
    found = pd.DataFrame(
        {
            "lowest": table["rsi"].groupby(level="firm", sort=False).min(),
            "markets": pivotal.groupby(level="firm", sort=False).sum(),
        }
    )
    if len(periods := periods_of(result)) > 1:
        by_period = table["pivotal"].groupby(level=["firm", "period"]).any().unstack()
        found["time"] = by_period[periods.index] @ time_shares(result)
    return found


def _written(indexes: pd.Series) -> list[str]:
    """A pivotal firm's index is never rounded up to 1."""
    return format_column(indexes.mask(indexes.between(0.99, 0.999999), 0.99), "ratio")


def pivotal_grids(
    comparison: SideBySide, max_rows: int | None, wait: float = BRIEF_WAIT, plain: bool = False
) -> list[Grid]:
    """By firm, and in `plain` form by market too."""
    if not (found := _indexes(comparison, wait)):
        return []
    firms = pd.concat([_by_firm(*each) for _, *each in found], axis=1, keys=range(len(found)), sort=False)
    remarks = []
    if max_rows is not None and len(firms) > max_rows:
        remarks = [f"the {max_rows // 2:,} of {len(firms):,} firms with the lowest index"]
        firms = firms.loc[firms.xs("lowest", axis=1, level=1).min(axis=1).nsmallest(max_rows // 2).index]
    headers = {"lowest": "lowest RSI", "markets": "markets pivotal", "time": "time pivotal"}
    columns = [names_column("Firm" if plain else "firm", firms.index)]
    for (position, measure), values in firms.items():
        cells = (
            _written(values)
            if measure == "lowest"
            else format_column(values, "share" if measure == "time" else "index")
        )
        header = headers[measure]
        columns.append(Column(header[0].upper() + header[1:] if plain else header, cells, found[position][0]))
    if "time" in firms.columns.get_level_values(1):
        remarks.append("markets count if the firm is ever pivotal there, and time if it is pivotal anywhere")
    grids = [Grid("Residual supply index", columns, remarks)]
    for label, result, table in found if plain else ():
        lowest = table["rsi"].groupby(level=["market", "firm"]).min().unstack()
        lowest = lowest.loc[
            lowest.min(axis=1).sort_values(kind="stable").index[:max_rows],
            firms.index.intersection(lowest.columns, sort=False),
        ]
        if len(lowest) > 1:
            columns = [
                names_column("Market", lowest.index),
                *(Column(str(firm), _written(values)) for firm, values in lowest.items()),
            ]
            title = "Residual supply index by market" + f": {label}" * bool(label)
            grids.append(Grid(title, columns, ["the lowest of all periods"] * (len(periods_of(result)) > 1)))
    return grids


def pivotal_sentences(comparison: SideBySide, wait: float = BRIEF_WAIT) -> list[str]:
    """On each result, and last what is assumed."""
    if not has_residual_supply(comparison, wait):
        return [_NOT_COMPUTED]
    sentences = []
    for label, result, table in _indexes(comparison, wait):
        firms = _by_firm(result, table).sort_values("lowest", kind="stable").query("markets > 0")
        takers = price_takers(accounts_of(result).game)
        names = some_of(pd.Index([firm + " (a price taker)" * (firm in takers) for firm in firms.index]))
        who = f"{listed(names)} {'are' if len(firms) > 1 else 'is'}" if len(firms) else "No firm is"
        at_times, where = "time" in firms and not np.allclose(firms["time"], 1), f"{label}: " * bool(label)
        sentences.append(f"{where}{who} pivotal{', at least at times' * at_times}.")
        missing = table["rsi"].isna()
        everyone = missing.groupby(level=table.index.names.difference(["firm"])).transform("all")
        if len(needed := table.index[missing & ~everyone].unique("firm")):
            sentences.append(
                f"{where}Without {listed(some_of(needed))}, no plan was found that meets the limits, so "
                "some of the index is missing."
            )
    return [*sentences, _ASSUMPTIONS] if sentences else []
