"""The source files, with what a prediction is given kept apart from what it must predict."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

MARKET_FILES, PRICE_FILES = "nem_australia_2017", "nem_prices_losses_2017"
HALF_HOUR = pd.Timedelta(minutes=30)
FITTING_DAYS, TEST_DAYS = range(1, 16), range(16, 31)
FRINGE = "fringe"
# A model-labelled grouping of AEMO's participants, which is in no source. All others are the fringe.
PARTICIPANTS = {
    "AGL": ["LOYYANGA", "MACQGEN", "SOUTHHYD", "SOUTHYD2", "TIPSCO"],
    "CS Energy": ["CSENERGY"],
    "Delta": ["DELTA"],
    "EnergyAustralia": ["ECOGEN", "HALLETT", "TALL", "TRUDW", "YALLOURN"],
    "Engie": ["EDISON", "NPSAIL", "PEAKCO"],
    "Hydro Tasmania": ["AETVPOWR", "HTWIND", "HYDROTAS"],
    "Origin": ["BORAL", "OERARING", "URANQNTY"],
    "Snowy Hydro": ["SNOWY"],
    "Stanwell": ["STANWELL"],
}
# Parallel links are added up. Directlink is N-Q-MNSP1 under another name, and is counted once.
CORRIDORS = {
    "NSW-QLD": ("NSW1", "QLD1", ["NSW1-QLD1", "N-Q-MNSP1"]),
    "VIC-NSW": ("VIC1", "NSW1", ["VIC1-NSW1"]),
    "VIC-SA": ("VIC1", "SA1", ["V-SA", "V-S-MNSP1"]),
    "TAS-VIC": ("TAS1", "VIC1", ["T-V-MNSP1"]),
}
PLACES = {
    "NSW1": (147, -32.5),
    "QLD1": (146, -25),
    "SA1": (137, -32),
    "TAS1": (146.5, -42.5),
    "VIC1": (144, -37),
}


@dataclass(frozen=True)
class HalfHours:
    """Tables with a row for each half-hour, labelled by its start."""

    def rows(self, chosen: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name).iloc[chosen] for field in fields(self)))


@dataclass(frozen=True)
class Given(HalfHours):
    """All that a prediction may know of its own days, in MW by region."""

    demand: pd.DataFrame
    wind_and_solar: pd.DataFrame
    offered: pd.DataFrame  # the capacity offered, less wind and solar: each day's median

    @property
    def net_load(self) -> pd.Series:
        return self.demand.sum(axis=1) - self.wind_and_solar.sum(axis=1)


@dataclass(frozen=True)
class Outcomes(HalfHours):
    output: pd.DataFrame  # by block
    flows: pd.DataFrame  # by corridor
    losses: pd.DataFrame  # by corridor
    prices: pd.DataFrame  # by region


@dataclass(frozen=True)
class Record:
    """Some days of the market. A block is a firm's coal, gas or hydro units in one region."""

    blocks: pd.DataFrame
    lines: pd.DataFrame
    given: Given
    outcomes: Outcomes

    def days(self, days: Iterable[int]) -> Record:
        chosen = self.given.demand.index.day.isin(list(days))
        return Record(self.blocks, self.lines, self.given.rows(chosen), self.outcomes.rows(chosen))


def read_table(source: Path, name: str, folder: str = MARKET_FILES) -> pd.DataFrame:
    path = source / folder / f"{name}.csv"
    if not path.is_file():
        raise SystemExit(f"{path} is missing. data/australia-nem-day/README.md says how to fill SOURCE_DATA.")
    table = pd.read_csv(path, index_col=0)
    if table.index.name == "SETTLEMENTDATE":  # the half-hour's end
        table.index = pd.to_datetime(table.index).rename("period") - HALF_HOUR
    return table


def read_units(source: Path) -> pd.DataFrame:
    """Units lie in the region where they trade, which moves Murray to Victoria. WRWF1 did not trade yet."""
    traders = read_table(source, "unit_participants")
    owner = {participant: firm for firm, members in PARTICIPANTS.items() for participant in members}
    units = read_table(source, "generators").assign(
        node=traders["REGIONID"], firm=traders["PARTICIPANTID"].map(owner).fillna(FRINGE)
    )
    return units.drop("WRWF1").rename(columns={"SRMC_2016-17": "cost", "REG_CAP": "capacity"})


def read_dispatch(source: Path, units: pd.DataFrame) -> pd.DataFrame:
    return read_table(source, "signals_dispatch")[units.index].fillna(0).clip(lower=0)


def read_regions(source: Path) -> pd.DataFrame:
    return read_table(source, "observed_region_summary").set_index("REGIONID", append=True).unstack()


def read_lines(source: Path) -> pd.DataFrame:
    """The corridors, with their nominal limits."""
    files = ("network_ac_interconnector_flow_limits", "network_hvdc_links")
    limits = pd.concat([read_table(source, name) for name in files])
    rows = {
        name: (start, end, *limits.loc[links, ["FORWARD_LIMIT_MW", "REVERSE_LIMIT_MW"]].sum())
        for name, (start, end, links) in CORRIDORS.items()
    }
    columns = ["from", "to", "capacity", "reverse_capacity"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("line")


def add_up(table: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Sums of the columns that `groups` names, by its values."""
    return table[groups.index].T.groupby(groups).sum().T


def read_record(source: Path) -> Record:
    units = read_units(source)
    dispatch, regions = read_dispatch(source, units), read_regions(source)
    demand, is_weather = regions["TOTALDEMAND"], units["FUEL_CAT"].isin(["Wind", "Solar"])
    weather = add_up(dispatch, units["node"][is_weather]).reindex(columns=demand.columns, fill_value=0.0)
    offered = (regions["AVAILABLEGENERATION"] - weather).groupby(demand.index.date).transform("median")

    units = units[~is_weather].assign(fuel="gas")  # with the few oil-fired turbines
    units.loc[units["FUEL_TYPE"].isin(["Black coal", "Brown coal"]), "fuel"] = "coal"
    units.loc[units["FUEL_CAT"] == "Hydro", "fuel"] = "hydro"
    block = units["firm"] + " " + units["node"] + " " + units["fuel"]
    blocks = units.groupby(block)[["firm", "node", "fuel"]].first()
    spend = (units["cost"] * units["capacity"]).groupby(block).sum()
    blocks["planning_cost"] = spend / units["capacity"].groupby(block).sum()

    corridor = pd.Series({link: name for name, (_, _, links) in CORRIDORS.items() for link in links})
    losses = read_table(source, "interconnector_losses", PRICE_FILES)
    outcomes = Outcomes(
        add_up(dispatch, block),
        add_up(read_table(source, "observed_interconnector_flows"), corridor),
        add_up(losses.pivot(columns="INTERCONNECTORID", values="MWLOSSES"), corridor),
        read_table(source, "observed_prices", PRICE_FILES),
    )
    return Record(blocks.rename_axis("plant"), read_lines(source), Given(demand, weather, offered), outcomes)
