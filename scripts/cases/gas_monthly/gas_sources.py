"""Read the sources, and keep apart what a prediction is given from what it is scored on."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

FIRST_MONTH, LAST_FITTED_MONTH = "2019-01", "2021-12"
TWH_PER_MCM = 0.0108  # the median of Eurostat's consumption in energy over that in volume
MMBTU_PER_MWH = 3.412
GWH_A_DAY_PER_TONNE_HOUR = 24 * 15.4e-3  # gross calorific value, like Eurostat's
TWH_PER_STORED_TONNE = 13.9e-6  # EMPIRE's own factor, which gives back the round TWh that it started from
# Bruegel's edition of December 2025 has a fault in this month's LNG. That of October 2024 has the right
# figure, which is close to Eurostat's.
FAULTY_MONTH, FAULTY_LNG_MCM, RIGHT_LNG_MCM = "2023-07", 21_582, 12_215

COUNTRIES = {
    "AT": "Austria", "BE": "Belgium", "BG": "Bulgaria", "CZ": "Czechia", "DE": "Germany", "DK": "Denmark",
    "EE": "Estonia", "ES": "Spain", "FI": "Finland", "FR": "France", "GR": "Greece", "HR": "Croatia",
    "HU": "Hungary", "IE": "Ireland", "IT": "Italy", "LT": "Lithuania", "LU": "Luxembourg", "LV": "Latvia",
    "MT": "Malta", "NL": "Netherlands", "PL": "Poland", "PT": "Portugal", "RO": "Romania", "SE": "Sweden",
    "SI": "Slovenia", "SK": "Slovakia",
}  # fmt: skip
SOURCES = {
    "lng": "LNG", "norway": "Norway", "algeria": "Algeria", "uk_net": "United Kingdom",
    "azerbaijan": "Azerbaijan", "libya": "Libya",
}  # fmt: skip
ROUTES = {
    "russia_nord_stream": "Nord Stream", "russia_ukraine": "Ukraine", "russia_yamal": "Yamal",
    "russia_turkstream": "TurkStream",
}  # fmt: skip
OTHER_ROUTES = "Other routes"  # Russia's total less the four named routes


@dataclass(frozen=True)
class Record:
    """What was observed, with a row for each month, in TWh and US$/MWh."""

    price: pd.Series
    consumption: pd.DataFrame  # by country
    supply: pd.DataFrame  # by source, apart from Russia's pipelines
    russia: pd.DataFrame  # by route
    stocks: pd.DataFrame  # working gas at the month's end, by country

    @property
    def months(self) -> pd.Index:
        return self.price.index

    def during(self, months: pd.Index) -> Record:
        return Record(**{name: table.loc[months] for name, table in vars(self).items()})

    def until(self, month: str) -> Record:
        return self.during(self.months[self.months <= month])


@dataclass(frozen=True)
class Given:
    """All that a prediction knows of its own months, in TWh."""

    russia: pd.DataFrame  # by month and route
    domestic: float  # over all the months
    opening: pd.Series  # by country
    least_stocks: pd.DataFrame  # by country, at the end of the months that have a target


@dataclass(frozen=True)
class Infrastructure:
    """What is known of the network by the end of 2021. Rates are in GWh a day."""

    pipelines: pd.DataFrame  # from, to, capacity
    terminals: pd.Series
    stores: pd.DataFrame  # capacity and cushion in TWh, injection_capacity, withdrawal_capacity
    production_shares: pd.Series


def days_in(months: pd.Index) -> pd.Series:
    return pd.Series(pd.PeriodIndex(months, freq="M").days_in_month, months)


def daily(monthly: pd.DataFrame) -> pd.DataFrame:
    """From TWh a month to GWh a day."""
    return 1000 * monthly.div(days_in(monthly.index), axis=0)


def read(source: Path, file: str) -> pd.DataFrame:
    """With any later months from files of the same name in folders such as gas_2024."""
    if not (path := source / file).is_file():
        raise SystemExit(f"{path} is missing; data/europe-gas-monthly/README.md says where to get it")
    table = pd.read_csv(path)
    for later in map(pd.read_csv, sorted(source.glob(f"gas_20[0-9][0-9]/{path.name}"))):
        table = pd.concat([table, later[later["month"] > table["month"].max()]], ignore_index=True)
    return table.replace({"CzechR": "Czechia", **COUNTRIES})


def eurostat(source: Path, column: str) -> pd.DataFrame:
    table = read(source, "gas_eurostat_monthly/gas_monthly.csv")
    return table.pivot(index="month", columns="country", values=column).loc[FIRST_MONTH:]


def read_infrastructure(source: Path) -> Infrastructure:
    arcs = read(source, "gas_europe_network_empire/PipelineCapacity.csv")
    arcs = arcs.set_axis(["from", "to", "capacity"], axis=1)
    inside = arcs[["from", "to"]].isin([*COUNTRIES.values(), "Switzerland"]).all(axis=1)
    arcs = arcs[inside & (arcs["capacity"] > 0)]

    terminals = read(source, "gas_europe_network_empire/TerminalCapacity.csv")
    terminals = terminals.query("Period == 1 and Terminal == 'LNGImport'").set_index("Node").iloc[:, -1]
    # EMPIRE also lists planned terminals, such as Germany's.
    landed = eurostat(source, "lng_imports_mcm").loc[:LAST_FITTED_MONTH].sum()
    terminals = terminals[terminals.index.isin(landed.index[landed > 0])]

    tonnes = read(source, "gas_europe_network_empire/StorageCapacity.csv").set_index("Node").iloc[:, 0]
    extremes = read(source, "gas_eurostat_monthly/storage_envelope_2018_2021.csv").set_index("country")
    extremes = extremes.loc[tonnes.index] * TWH_PER_MCM
    capacity = tonnes * TWH_PER_STORED_TONNE
    stores = {
        "capacity": capacity,
        # Eurostat counts more than working gas, so a store is taken to be full at its highest stock.
        "cushion": extremes["max_stock_mcm"] - capacity,
        "injection_capacity": 1000 * extremes["max_monthly_build_mcm"] / 30,
        "withdrawal_capacity": 1000 * extremes["max_monthly_draw_mcm"] / 30,
    }

    balances = read(source, "gas_eurostat_2011_2020/gas_balance.csv").query("year == 2020")
    production = balances.set_index("country")["production_tj"].loc[list(COUNTRIES.values())]
    production = production[production > 0.01 * production.sum()]
    return Infrastructure(
        arcs.assign(capacity=arcs["capacity"] * GWH_A_DAY_PER_TONNE_HOUR),
        terminals * GWH_A_DAY_PER_TONNE_HOUR,
        pd.DataFrame(stores),
        production / production.sum(),
    )


def read_record(source: Path, infrastructure: Infrastructure) -> Record:
    """Every month from 2019 on, up to the first for which a source lacks a figure."""
    prices = read(source, "gas_prices_worldbank/prices_monthly.csv").set_index("month")
    imports = read(source, "gas_bruegel_imports/imports_monthly_mcm.csv").set_index("month")
    imports.loc[(imports.index == FAULTY_MONTH) & (imports["lng"] == FAULTY_LNG_MCM), "lng"] = RIGHT_LNG_MCM
    imports = imports * TWH_PER_MCM
    russia = imports[list(ROUTES)].rename(columns=ROUTES).fillna(0)
    russia[OTHER_ROUTES] = (imports["russia"] - russia.sum(axis=1)).clip(lower=0)

    stocks = eurostat(source, "stock_mcm")[infrastructure.stores.index] * TWH_PER_MCM
    # Denmark's series changes its definition in January 2021. The Dutch one did so before it is used here.
    stocks.loc[:"2020-12", "Denmark"] += stocks["Denmark"].diff()["2021-01"]
    # A blank takes the month before, since interpolating would read the future.
    reported = stocks.notna().mean(axis=1) > 0.5
    stocks = stocks.ffill().where(reported, axis=0) - infrastructure.stores["cushion"]

    record = Record(
        prices["ttf_usd_mmbtu"] * MMBTU_PER_MWH,
        eurostat(source, "consumption_twh")[list(COUNTRIES.values())],
        imports[list(SOURCES)].rename(columns=SOURCES),
        russia,
        stocks,
    )
    calendar = pd.period_range(FIRST_MONTH, stocks.index[-1], freq="M").astype(str)
    complete = pd.concat(vars(record).values(), axis=1).reindex(calendar).notna().all(axis=1)
    return record.during(calendar[complete.cummin()])


def opening_stocks(record: Record, months: pd.Index) -> pd.Series:
    return record.stocks.shift().loc[months[0]]


def domestic_supply(record: Record, months: pd.Index) -> float:
    """Production less exports and statistical differences. No source has it, so it closes the balance."""
    span = record.during(months)
    build = span.stocks.iloc[-1].sum() - opening_stocks(record, months).sum()
    return float(span.consumption.sum().sum() + build - span.supply.sum().sum() - span.russia.sum().sum())


def given_for(record: Record, months: pd.Index, least_stocks: pd.DataFrame) -> Given:
    return Given(
        record.russia.loc[months],
        domestic_supply(record, months),
        opening_stocks(record, months),
        least_stocks,
    )


def refill_targets(history: Record, year: str, october: pd.Series) -> pd.DataFrame:
    """October's target, and the same less the usual draw for December, since the winter goes on."""
    change = history.stocks.diff(2)
    december = october + change[change.index.str.endswith("-12")].mean()
    return pd.DataFrame({f"{year}-10": october, f"{year}-12": december}).T
