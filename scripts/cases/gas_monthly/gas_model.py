"""The game: two exporters with market power, and price-taking traders with all other gas and the stores."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from make_europe_gas import PLACES

import nccmodel as ncc
from gas_monthly.gas_sources import (
    COUNTRIES,
    OTHER_ROUTES,
    SOURCES,
    Given,
    Infrastructure,
    daily,
    days_in,
)

EXPORTERS, TRADERS = ["Norway", "Algeria"], "Traders"
SMALL_SOURCES = ["United Kingdom", "Azerbaijan", "Libya"]
TTF = "Netherlands"
UNITS = {"price_unit": "US$/MWh", "quantity_unit": "GWh/day"}

# Assumptions, in US$/MWh. Both are small beside the price, and mainly settle which route or store is used.
TARIFF = 0.7  # at each border: the mean of europe-gas
INJECTION_COST = 1.0  # at the margin; it doubles at a store's full rate

LANDINGS = {
    "Norway": ["Germany", "Netherlands", "Belgium", "France"],
    "Algeria": ["Italy", "Spain"],
    "United Kingdom": ["Belgium", "Netherlands"],
    "Azerbaijan": ["Greece", "Italy"],
    "Libya": ["Italy"],
    "Nord Stream": ["Germany"],
    "Yamal": ["Poland"],
    "Ukraine": ["Slovakia", "Hungary", "Poland", "Romania"],
    "TurkStream": ["Bulgaria", "Hungary"],
    OTHER_ROUTES: ["Finland", "Estonia", "Latvia", "Lithuania", "Poland"],
}
# Stand-ins for the countries that EMPIRE's pipelines within the EU do not reach.
MISSING_LINKS = [
    ("Belgium", "Ireland"),
    ("Belgium", "Luxembourg"),
    ("Italy", "Malta"),
    ("Estonia", "Finland"),
]
# Rough longitudes and latitudes, which only place the nodes in plots.
MORE_PLACES = {
    "Luxembourg": (6.3, 48.8), "Malta": (14.4, 36), "Norway": (6, 60), "Algeria": (3, 35), "Libya": (11, 33),
    "Azerbaijan": (31, 39.5), "Nord Stream": (17.5, 56), "Yamal": (29, 53), "Ukraine": (30, 49.5),
    "TurkStream": (32, 44), OTHER_ROUTES: (32, 58), "LNG": (-9, 46.5),
}  # fmt: skip


@dataclass(frozen=True)
class Market:
    """The fitted curves, in GWh a day and US$/MWh."""

    ref_price: float
    demand: pd.DataFrame  # at ref_price, by calendar month (1 to 12) and country
    elasticity: pd.Series  # at ref_price, by country
    exporters: pd.DataFrame = field(default_factory=pd.DataFrame)  # their rows of the firms table
    contracts: pd.Series = field(default_factory=pd.Series)  # split among the countries as demand is
    small_sources: pd.Series = field(default_factory=pd.Series)
    lng: dict[str, float] = field(default_factory=dict)  # power_cost and power


def calendar_months(months: pd.Index) -> pd.Index:
    return pd.PeriodIndex(months, freq="M").month


def cells(table: str, column: str, values: pd.DataFrame) -> pd.DataFrame:
    """A table of months by rows, with each row's name turned into the address of its cell."""
    return values.rename(columns=lambda row: f"{table}.{row}.{column}")


def trading_tables(market: Market, months: pd.Index) -> dict[str, pd.DataFrame]:
    """Who sells where, and to what demand, without the physical network."""
    countries = list(COUNTRIES.values())
    markets = pd.DataFrame(
        {"ref_price": market.ref_price, "ref_quantity": market.demand.mean(), "elasticity": market.elasticity}
    )
    firms = pd.concat([market.exporters, pd.DataFrame({"conduct": 0.0}, [TRADERS])])
    edges = pd.MultiIndex.from_product([firms.index, countries], names=["firm", "market"]).to_frame(False)
    shares = market.demand.sum() / market.demand.sum().sum()
    edges["contract"] = (
        (edges["firm"].map(market.contracts) * edges["market"].map(shares)).astype(float).round(1)
    )
    demand = market.demand.loc[calendar_months(months)].set_axis(months)
    periods = days_in(months).to_frame("duration").join(cells("markets", "ref_quantity", demand))
    return {
        "markets": markets.loc[countries].round({"ref_quantity": 1}).rename_axis("market"),
        "firms": firms.rename_axis("firm"),
        # Traders may also buy, so that exporters cannot hold prices apart by more than the cost of transport.
        "edges": edges.assign(minimum=np.where(edges["firm"] == TRADERS, -np.inf, 0)),
        "periods": periods.rename_axis("period"),
    }


def pipelines_table(infrastructure: Infrastructure) -> pd.DataFrame:
    terminals = infrastructure.terminals.rename_axis("to").reset_index(name="capacity")
    unlimited = [(origin, country) for origin, countries in LANDINGS.items() for country in countries]
    arcs = pd.concat(
        [
            infrastructure.pipelines,
            terminals.assign(**{"from": "LNG"}),
            pd.DataFrame(unlimited + MISSING_LINKS, columns=["from", "to"]),
        ]
    )
    arcs = arcs.assign(pipeline=arcs["from"] + "-" + arcs["to"], linear_cost=TARIFF)
    return arcs.set_index("pipeline").round(1)


def plants_table(market: Market, infrastructure: Infrastructure, given: Given) -> pd.DataFrame:
    """Gas whose amount is given costs nothing, so all of it is sold while the price is positive."""
    if given.domestic < 0:
        raise SystemExit(
            f"Imports from {given.russia.index[0]} on exceed consumption and stock build by "
            f"{-given.domestic:.0f} TWh, so domestic supply is negative; check the sources' units"
        )
    domestic = 1000 * given.domestic / days_in(given.russia.index).sum() * infrastructure.production_shares
    imported = pd.concat([daily(given.russia).mean(), market.small_sources])
    rows: list[dict] = [{"plant": name, "firm": name, "node": name} for name in EXPORTERS]
    rows += [{"plant": "LNG", "firm": TRADERS, "node": "LNG", **market.lng}]
    rows += [
        {"plant": name, "firm": TRADERS, "node": name, "capacity": round(rate, 1)}
        for name, rate in imported.items()
    ]
    rows += [
        {"plant": f"Domestic {name}", "firm": TRADERS, "node": name, "capacity": round(rate, 1)}
        for name, rate in domestic.items()
    ]
    return pd.DataFrame(rows)


def stores_table(infrastructure: Infrastructure, given: Given) -> pd.DataFrame:
    stores = infrastructure.stores
    table = stores[["injection_capacity", "withdrawal_capacity"]].assign(
        capacity=1000 * np.maximum(stores["capacity"], given.opening),  # a store may have grown since 2021
        initial=1000 * given.opening.clip(lower=0),
    )
    return table.round(1).assign(
        firm=TRADERS,
        node=stores.index,
        linear_cost=INJECTION_COST,
        quadratic_cost=(INJECTION_COST / 2 / stores["injection_capacity"]).round(6),
    )


def network_for(market: Market, infrastructure: Infrastructure, given: Given) -> ncc.Network:
    months = given.russia.index
    tables = trading_tables(market, months)
    stores = stores_table(infrastructure, given)
    least = (1000 * given.least_stocks).round(1).clip(0).clip(upper=stores["capacity"], axis=1)
    periods = tables["periods"].join(
        [cells("plants", "capacity", daily(given.russia).round(1)), cells("stores", "minimum", least)]
    )
    places = pd.DataFrame(PLACES | MORE_PLACES, ["x", "y"]).T
    return ncc.Network.from_tables(
        tables["markets"].join(places),
        tables["firms"],
        tables["edges"],
        plants=plants_table(market, infrastructure, given),
        nodes=places.loc[[*LANDINGS, "LNG", "Switzerland"]].rename_axis("node"),
        pipelines=pipelines_table(infrastructure),
        stores=stores.rename_axis("store"),
        periods=periods.loc[months].rename_axis("period"),
        settings={"name": f"European gas, {months[0]} to {months[-1]}", **UNITS},
    )


@dataclass(frozen=True)
class Outcome:
    """What is scored, by month, in US$/MWh and TWh."""

    price: pd.Series
    consumption: pd.DataFrame
    supply: pd.DataFrame
    stocks: pd.Series


def predict(market: Market, infrastructure: Infrastructure, given: Given) -> Outcome:
    eq = ncc.solve(network_for(market, infrastructure, given))
    if eq.status != "equilibrium":
        raise SystemExit(f"No prediction from {given.russia.index[0]} on: {eq}")

    def monthly(rates: pd.Series) -> pd.DataFrame:
        return rates.unstack().mul(days_in(given.russia.index), axis=0) / 1000

    return Outcome(
        eq.markets["price"].unstack()[TTF],
        monthly(eq.markets["quantity"])[list(COUNTRIES.values())],
        monthly(eq.plants["quantity"])[list(SOURCES.values())],
        eq.stores["level"].unstack().sum(axis=1) / 1000 + given.opening.clip(upper=0).sum(),
    )
