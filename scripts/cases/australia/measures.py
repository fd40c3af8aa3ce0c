"""What is measured directly on the fitting days, before any equilibrium is solved."""

from __future__ import annotations

import numpy as np
import pandas as pd

from australia.market_files import CORRIDORS, Record, add_up

IDLE_MW = 10  # a block that averages less says too little about its costs
BASELOAD_SHARE = 0.6  # of its usual peak: a block that averages more runs whenever it can
RARE = 0.01  # the share of half-hours put down to trips and spikes
LOSS_SEGMENTS = 4  # marginal losses then step by about 5% of the price


def running_blocks(known: Record) -> pd.DataFrame:
    """Each block's range, and how its capacity moves with the capacity that its region offers."""
    output = known.outcomes.output.loc[:, known.outcomes.output.mean() >= IDLE_MW]
    blocks = known.blocks.loc[output.columns].rename_axis("plant")
    daily_peak = output.groupby(output.index.date).max()
    is_baseload = (output.mean() > BASELOAD_SHARE * output.quantile(0.95)) & (blocks["fuel"] != "hydro")
    blocks = blocks.assign(
        mean=output.mean(),
        busy_day=output.groupby(output.index.date).mean().quantile(0.75),
        most=output.max(),
        capacity=daily_peak.mean().where(is_baseload, output.max()),
        minimum=output.quantile(RARE),
        ramp=output.diff().abs().quantile(1 - RARE).where(blocks["fuel"] == "coal"),
        outage_share=0.0,
    )
    # The next outage may strike any owner, so like blocks share one slope.
    offered = known.given.offered.groupby(output.index.date).mean()
    for (region, _), group in blocks[is_baseload].groupby(["node", "fuel"]):
        slope = np.polyfit(offered[region], daily_peak[group.index].sum(axis=1), 1)[0].clip(0, 1)
        blocks.loc[group.index, "outage_share"] = slope * group["capacity"] / group["capacity"].sum()
    return blocks


def loss_segments(known: Record) -> pd.DataFrame:
    """Tangents, loss = constant + slope x flow, to a parabola through each corridor's losses."""
    segments = {}
    for line in CORRIDORS:
        flow = known.outcomes.flows[line]
        parabola = np.polynomial.Polynomial.fit(flow, known.outcomes.losses[line], 2)
        low, high = flow.quantile([RARE, 1 - RARE])
        ends = np.linspace(low, high, LOSS_SEGMENTS + 1)
        for number, middle in enumerate((ends[1:] + ends[:-1]) / 2, 1):
            slope = parabola.deriv()(middle)
            segments[f"{line} loss {number}"] = (line, parabola(middle) - slope * middle, slope)
    return pd.DataFrame.from_dict(segments, orient="index", columns=["line", "constant", "slope"])


def other_load(known: Record, blocks: pd.DataFrame, with_losses: bool) -> pd.Series:
    """The mean MW that closes each region's balance: pumps, less the idle blocks' output."""
    outcomes, lines = known.outcomes, known.lines
    left = add_up(outcomes.output, blocks["node"]) + known.given.wind_and_solar - known.given.demand
    sent = outcomes.flows + outcomes.losses if with_losses else outcomes.flows
    exports = add_up(sent, lines["from"]).sub(add_up(outcomes.flows, lines["to"]), fill_value=0)
    return (left - exports).mean()


def usual_prices(known: Record) -> pd.DataFrame:
    """Prices with their spikes cut off, since a few would otherwise rule a least-squares fit."""
    prices = known.outcomes.prices
    return prices.clip(prices.quantile(RARE), prices.quantile(1 - RARE), axis=1)
