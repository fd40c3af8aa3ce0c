"""Fit the market to a history, in three steps: demand, the exporters, and the LNG that sets the price."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

import nccmodel as ncc
from gas_monthly.gas_model import (
    EXPORTERS,
    SMALL_SOURCES,
    TRADERS,
    TTF,
    Market,
    calendar_months,
    cells,
    network_for,
    trading_tables,
)
from gas_monthly.gas_sources import Infrastructure, Record, daily, given_for

ELASTICITY_BOUNDS = (-1, -0.001)  # a demand curve must fall
SPARE_CAPACITY = 1.1  # an exporter's capacity is at most this times its highest month, as in europe-gas
LEAST_SCARCITY_COST = 0.1  # keeps the cost curve from turning into a corner
TOLERANCE = 1e-6  # of the fits; the data have three or four digits
START_ELASTICITY, START_CONTRACTED = -0.02, 0.5
START_OF_EXPORTERS = {"conduct": 0.05, "linear_cost": 1, "scarcity_cost": 2}


@dataclass(frozen=True)
class Variant:
    """The choices that are made by holding months out, since a fit cannot make them."""

    yearly_levels: bool  # whether each country's demand has a level for each twelve months, or one for all
    elasticity_by_country: bool
    recent_months: int  # how many of the last months set the supply of LNG and of the small sources
    lng_elasticity: float


def demand_parameters(history: Record, variant: Variant) -> list[str]:
    months = history.months

    def over(country: str, some_months: pd.Index) -> str:
        return ", ".join(f"markets.{country}.ref_quantity@{month}" for month in some_months)

    seasons = months.groupby(calendar_months(months))
    # Years count back from the history's end. The last has no factor: it is the level carried forward.
    earlier_years = [months[max(end - 12, 0) : end] for end in range(len(months) - 12, 0, -12)]
    parameters = ["markets.*.elasticity" if variant.elasticity_by_country else "same(markets.*.elasticity)"]
    for country in history.consumption:
        parameters += [f"{country} month {n} = shift({over(country, same)})" for n, same in seasons.items()]
        if variant.yearly_levels:
            parameters += [
                f"{country} to {year[-1]} = scale({over(country, year)})" for year in earlier_years
            ]
    return parameters


def at_observed_prices(market: Market, history: Record) -> ncc.Network:
    """The game in which traders supply any amount at the month's observed price.

    The sources have one price for Europe, so it has no pipelines. It has no stores either, since stores
    with foresight would flatten a rise in price that nobody foresaw.
    """
    tables = trading_tables(market, history.months)
    tables["periods"][f"firms.{TRADERS}.linear_cost"] = history.price
    return ncc.Network.from_tables(**tables)


def fit_demand(history: Record, variant: Variant, prior: tuple[float, float] | None = None) -> Market:
    """`prior` is the value and the spread of each elasticity."""
    consumption = daily(history.consumption)
    market = Market(
        ref_price=round(history.price.mean(), 2),
        demand=consumption.groupby(calendar_months(history.months)).mean(),
        elasticity=pd.Series(START_ELASTICITY, consumption.columns),
    )
    parameters, observed = demand_parameters(history, variant), cells("markets", "quantity", consumption)
    fitted = ncc.calibrate(
        at_observed_prices(market, history),
        observed,
        parameters,
        bounds={parameters[0]: ELASTICITY_BOUNDS},
        priors={parameters[0]: prior} if prior else None,
        # A prior weighs against one noise for all countries, so their errors must be shares of their sizes.
        weights=(observed.mean() ** -2).to_dict() if prior else None,
        tol=TOLERANCE,
    ).network.to_tables()
    last_year = fitted["periods"].set_index("period").tail(12)
    demand = pd.DataFrame({country: last_year[f"markets.{country}.ref_quantity"] for country in consumption})
    return replace(
        market,
        demand=demand.set_axis(calendar_months(last_year.index)).sort_index().round(1),
        elasticity=fitted["markets"].set_index("market")["elasticity"].round(5),
    )


def fit_exporters(market: Market, history: Record, *, competitive: bool = False) -> Market:
    """Their capacities and costs and, unless they are to take prices, their conduct and contracts."""
    supply = daily(history.supply[EXPORTERS])
    start = pd.DataFrame({"capacity": supply.max(), **START_OF_EXPORTERS})
    market = replace(
        market,
        exporters=start.assign(conduct=0) if competitive else start,
        contracts=(0 if competitive else START_CONTRACTED) * supply.mean(),
    )
    bounds: dict[str, tuple[float, float | None]] = {}
    for firm, sold in supply.items():
        bounds[f"firms.{firm}.capacity"] = (sold.mean(), SPARE_CAPACITY * sold.max())
        bounds[f"firms.{firm}.linear_cost"] = (0, None)
        bounds[f"firms.{firm}.scarcity_cost"] = (LEAST_SCARCITY_COST, None)
        if not competitive:
            bounds[f"firms.{firm}.conduct"] = (0, 1)
            bounds[f"scale(edges.{firm}.*.contract)"] = (0, 1 / START_CONTRACTED)  # up to its mean sales
    fitted = ncc.calibrate(
        at_observed_prices(market, history),
        cells("firms", "quantity", supply),
        list(bounds),
        bounds=bounds,
        tol=TOLERANCE,
    ).network.to_tables()
    return replace(
        market,
        exporters=fitted["firms"].set_index("firm").loc[EXPORTERS, start.columns].round(5),
        contracts=fitted["edges"].groupby("firm")["contract"].sum()[EXPORTERS],
    )


def lng_cost_through(price: float, quantity: float, power: float) -> float:
    """The power_cost at which this quantity has this marginal cost."""
    return price / (power * quantity ** (power - 1))


def anchored(market: Market, year: Record) -> Market:
    """Demand and LNG's supply keep their elasticities, but meet this year's quantities at its mean price."""
    price, power = year.price.mean(), market.lng["power"]
    return replace(
        market,
        ref_price=price,
        demand=daily(year.consumption).set_axis(calendar_months(year.months)),
        lng={"power_cost": lng_cost_through(price, daily(year.supply)["LNG"].mean(), power), "power": power},
    )


def fit_lng(market: Market, history: Record, infrastructure: Infrastructure, variant: Variant) -> Market:
    """The level of LNG's supply curve, at which the whole network gives the recent prices and imports."""
    months = history.months[-variant.recent_months :]
    price, supply = history.price[months], daily(history.supply.loc[months])
    power = 1 + 1 / variant.lng_elasticity
    through_the_means = lng_cost_through(price.mean(), supply["LNG"].mean(), power)
    market = replace(
        market,
        small_sources=supply[SMALL_SOURCES].mean().clip(lower=0),
        lng={"power_cost": through_the_means, "power": power},
    )
    given = given_for(history, months, least_stocks=history.stocks.tail(1))
    observed = pd.DataFrame({f"markets.{TTF}.price": price, "plants.LNG.quantity": supply["LNG"]})
    fit = ncc.calibrate(
        network_for(market, infrastructure, given),
        observed,
        ["scale(plants.LNG.power_cost)"],
        tol=TOLERANCE,
    )
    level = float(f"{through_the_means * fit.values.iloc[0]:.4g}")
    return replace(market, lng={"power_cost": level, "power": power})


def fit_supply(
    demand: Market,
    history: Record,
    infrastructure: Infrastructure,
    variant: Variant,
    *,
    competitive: bool = False,
) -> Market:
    return fit_lng(fit_exporters(demand, history, competitive=competitive), history, infrastructure, variant)
