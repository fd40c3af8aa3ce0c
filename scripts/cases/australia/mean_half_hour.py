"""The example australia-nem: June's mean half-hour. It is made from every day, so it is never scored."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import nccmodel as ncc
from australia.market_files import (
    FRINGE,
    HALF_HOUR,
    PLACES,
    PRICE_FILES,
    add_up,
    read_dispatch,
    read_lines,
    read_regions,
    read_table,
    read_units,
)

COST_TIERS = [0, 15, 22, 40, 70, 90, 110, np.inf]  # A$/MWh
ELASTICITY = -0.1  # assumed
# Fitted once, to fossil output on days 1-15. They stay as released, since programs rely on this example.
COVER = {
    "AGL": 0.47,
    "CS Energy": 0.24,
    "Delta": 0.0,
    "EnergyAustralia": 0.46,
    "Engie": 0.93,
    "Hydro Tasmania": 0.39,
    "Origin": 0.63,
    "Snowy Hydro": 0.0,
    "Stanwell": 0.42,
}


def merit_order_blocks(fossil: pd.DataFrame) -> pd.DataFrame:
    tiers = fossil.assign(spend=fossil["cost"] * fossil["capacity"], tier=pd.cut(fossil["cost"], COST_TIERS))
    blocks = tiers.groupby(["firm", "node", "tier"], observed=True)[["capacity", "spend"]].sum().reset_index()
    rank = (blocks.groupby(["firm", "node"]).cumcount() + 1).astype(str)
    blocks["linear_cost"] = (blocks["spend"] / blocks["capacity"]).round(1)
    return blocks.set_index(blocks["firm"] + " " + blocks["node"] + " " + rank)


def half_hours(source: Path, units: pd.DataFrame, blocks: pd.DataFrame) -> pd.DataFrame:
    """Each half-hour's inputs. Contracts follow the load that is left for fossil plants."""
    dispatch, regions = read_dispatch(source, units), read_regions(source)
    demand, is_weather = regions["TOTALDEMAND"], units["FUEL_CAT"].isin(["Wind", "Solar"])
    fixed = add_up(dispatch, units["node"][units["FUEL_CAT"] != "Fossil"])
    offered = regions["AVAILABLEGENERATION"].sub(add_up(dispatch, units["node"][is_weather]), fill_value=0)
    availability = (offered / units[~is_weather].groupby("node")["capacity"].sum()).clip(upper=1)
    load = demand.sum(axis=1) - fixed.sum(axis=1)
    index = load / load[load.index.day <= 15].mean()

    cells = {f"markets.{region}.ref_quantity": demand[region] for region in demand}
    cells |= {f"plants.hydro wind solar {region}.capacity": fixed[region] for region in fixed}
    for name, block in blocks.iterrows():
        cells[f"plants.{name}.capacity"] = block["capacity"] * availability[block["node"]]
    for firm, cover in COVER.items():
        capacity = blocks["capacity"][blocks["firm"] == firm]
        cells[f"edges.{firm}.{blocks['node'][capacity.idxmax()]}.contract"] = cover * capacity.sum() * index
    return pd.DataFrame(cells)


def write_mean_half_hour(source: Path, out: Path) -> None:
    units = read_units(source)
    blocks = merit_order_blocks(units[units["FUEL_CAT"] == "Fossil"])
    cells = half_hours(source, units, blocks)
    mean, prices = cells.mean().round(), read_table(source, "observed_prices", PRICE_FILES).mean().round(2)
    fixed = pd.DataFrame(
        {"firm": FRINGE, "node": list(PLACES), "linear_cost": 0.0}, [f"hydro wind solar {r}" for r in PLACES]
    )
    plants = pd.concat([blocks[["firm", "node", "linear_cost"]], fixed]).rename_axis("plant")
    firms = [*COVER, FRINGE]
    network = ncc.Network.from_tables(
        [
            {
                "market": region,
                "ref_price": prices[region],
                "ref_quantity": mean[f"markets.{region}.ref_quantity"],
                "elasticity": ELASTICITY,
                "x": x,
                "y": y,
            }
            for region, (x, y) in PLACES.items()
        ],
        [{"firm": firm, "conduct": int(firm != FRINGE), "cover": COVER.get(firm)} for firm in firms],
        [
            {"firm": f, "market": m, "contract": mean.get(f"edges.{f}.{m}.contract")}
            for f in firms
            for m in PLACES
        ],
        plants=plants.assign(capacity=[mean[f"plants.{name}.capacity"] for name in plants.index]),
        lines=read_lines(source),
        settings={
            "name": "Australia's NEM, June 2017",
            "arbitrage": True,
            "price_unit": "A$/MWh",
            "quantity_unit": "MW",
        },
    )
    ncc.write_case(network, out, overwrite=True)
    ends = (cells.index + HALF_HOUR).strftime("%H:%M").str.replace("00:00", "24:00")
    day = cells.groupby(ends).mean().round().astype(int)
    day.rename_axis("scenario").to_csv(out / "day.csv", lineterminator="\n")
