"""The game of any days, from the record of the fitting days and what is given of those days."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

import nccmodel as ncc
from australia.market_files import FRINGE, HALF_HOUR, PLACES, Given, Record
from australia.measures import loss_segments, other_load, running_blocks, usual_prices

STARTING_COVER = 0.7
LEAST_RISE = 2.0  # A$/MWh over a block's range: rising costs make each block's output unique
FITTED_LIMITS = ("VIC-NSW", "NSW-QLD")  # southward, where prices part well inside the nominal limits
MOST_LOSS = 200.0  # MW, beyond any corridor's


@dataclass(frozen=True)
class Variant:
    conduct: float | None = 1.0  # None fits one for each firm
    fitted_costs: bool = True
    water_budget: bool = True
    water_value: bool = False  # fitted: what water is worth if kept beyond these days
    losses: bool = True
    outages: bool = True
    elasticity: float = -0.1
    anchor_by_time_of_day: bool = False


class Model:
    def __init__(self, known: Record, variant: Variant) -> None:
        self.known, self.variant = known, variant
        self.blocks = running_blocks(known)
        owned = self.blocks[self.blocks["firm"] != FRINGE]
        by_region = owned.groupby(["firm", "node"])["mean"].sum().unstack()
        self.firms = pd.DataFrame({"mean": by_region.sum(axis=1), "home": by_region.idxmax(axis=1)})
        self.conduct = 0.5 if variant.conduct is None else variant.conduct

    def contract_cells(self) -> dict[str, str]:
        """With arbitrage a firm that sells more than it has contracted cares only for the total."""
        homes = self.firms["home"].items() if self.conduct else ()
        return {firm: f"edges.{firm}.{home}.contract" for firm, home in homes}

    def network(self, given: Given, fitted: Mapping[str, float] | None = None) -> ncc.Network:
        """A period for each of the evenly spaced rows of `given`. `fitted` is a calibration's values."""
        times = given.demand.index
        half_hours = (times[1] - times[0]) / HALF_HOUR
        firms = [*self.firms.index, FRINGE]
        network = ncc.Network.from_tables(
            self._markets(),
            [{"firm": firm, "conduct": self.conduct * (firm != FRINGE)} for firm in firms],
            [{"firm": firm, "market": region} for firm in firms for region in PLACES],
            plants=self._plants(half_hours),
            lines=self._lines(),
            settings={
                "name": "Australia's NEM, June 2017",
                "arbitrage": True,
                "price_unit": "A$/MWh",
                "quantity_unit": "MW",
            },
        )
        for region in self._windy_regions():
            network.add_plant(f"{region} wind and solar", FRINGE, ncc.Cost(), node=region)
        if self.variant.water_budget:
            # Where water has no value of its own all of it is used, so the budget must be the mean.
            rates = self.blocks["busy_day" if self.variant.water_value else "mean"]
            for name, rate in rates[self.blocks["fuel"] == "hydro"].items():
                budget = round(rate * len(times) * half_hours / 2)
                network.add_limit(f"{name} water", budget, plants={name: 1}, scope="horizon")
        if self.variant.losses:
            self._add_losses(network)
        periods = self._inputs(given)
        for parameter, value in (fitted or {}).items():
            if parameter.startswith("scale("):
                periods[parameter.removeprefix("scale(").removesuffix(")")] *= value
            else:
                table, row, column = parameter.split(".")
                network = network.with_values(table, row, **{column: value})
        periods = periods.round(1).assign(duration=half_hours / 2)
        return network.with_periods(periods.set_axis(period_names(times)).reset_index())

    def _markets(self) -> pd.DataFrame:
        markets = pd.DataFrame.from_dict(PLACES, orient="index", columns=["x", "y"]).rename_axis("market")
        return markets.assign(
            ref_price=self.known.outcomes.prices.mean().round(2),
            ref_quantity=self.known.given.demand.mean().round(),
            elasticity=self.variant.elasticity,
        )

    def _plants(self, half_hours: float) -> pd.DataFrame:
        plants = self.blocks[["firm", "node", "capacity", "minimum", "ramp"]].round()
        plants["ramp"] *= half_hours
        return plants.join(self._costs())

    def least_quadratic_costs(self) -> pd.Series:
        return (LEAST_RISE / 2 / self.blocks["capacity"]).round(6)

    def _costs(self) -> pd.DataFrame:
        """Where costs are to be fitted, they start on the line that each block's output and price suggest."""
        blocks, least = self.blocks, self.least_quadratic_costs()
        if not self.variant.fitted_costs:
            return pd.DataFrame({"linear_cost": blocks["planning_cost"].round(1), "quadratic_cost": least})
        prices, output = usual_prices(self.known), self.known.outcomes.output[blocks.index]
        markets = self._markets()
        response = (markets["ref_quantity"] * -markets["elasticity"] / markets["ref_price"]).sum()
        uncovered = (1 - STARTING_COVER) * blocks["firm"].map(self.firms["mean"]).fillna(0)
        level = blocks["node"].map(prices.mean()) - self.conduct * uncovered / response
        slope = np.minimum(blocks["node"].map(prices.std()) / output.std(), level / blocks["mean"]).clip(0)
        linear = (level - slope * blocks["mean"]).clip(0)
        if not self.variant.water_value:  # the budget's shadow price takes the place of a cost
            linear = linear.mask(blocks["fuel"] == "hydro", blocks["planning_cost"])
        return pd.DataFrame({"linear_cost": linear.round(1), "quadratic_cost": least + (slope / 2).round(6)})

    def _lines(self) -> pd.DataFrame:
        """Limits start where they bind now and then, since a slack one gives the fit no derivative."""
        lines, flows = self.known.lines.copy(), self.known.outcomes.flows
        for line in FITTED_LIMITS:
            lines.loc[line, "reverse_capacity"] = round(-flows[line].quantile(0.1))
        return lines

    def _add_losses(self, network: ncc.Network) -> None:
        """Lines are lossless, so a load at one end takes at least what each tangent says is lost."""
        segments = loss_segments(self.known)
        for line, start in self.known.lines["from"].items():
            load = f"{line} losses"
            network.add_plant(load, FRINGE, ncc.Cost(), node=start, capacity=0, minimum=-MOST_LOSS)
            for name, (_, constant, slope) in segments[segments["line"] == line].iterrows():
                network.add_limit(name, round(-constant, 1), plants={load: 1}, lines={line: round(slope, 4)})

    def _windy_regions(self) -> pd.Index:
        weather = self.known.given.wind_and_solar
        return weather.columns[weather.any()]

    def _inputs(self, given: Given) -> pd.DataFrame:
        """The cells that change from period to period."""
        known, variant = self.known, self.variant
        load = given.demand + other_load(known, self.blocks, variant.losses)
        cells = {f"markets.{region}.ref_quantity": load[region] for region in PLACES}
        if variant.anchor_by_time_of_day:
            prices = daily_shape(usual_prices(known), load.index)
            cells |= {f"markets.{region}.ref_price": prices[region] for region in PLACES}
        for region in self._windy_regions():
            cells[f"plants.{region} wind and solar.capacity"] = given.wind_and_solar[region]
        extra = given.offered - known.given.offered.mean()
        for name, block in self.blocks[(self.blocks["outage_share"] > 0) & variant.outages].iterrows():
            capacity = block["capacity"] + block["outage_share"] * extra[block["node"]]
            cells[f"plants.{name}.capacity"] = capacity.clip(round(block["minimum"]), block["most"])
        index = given.net_load / known.given.net_load.mean()
        for firm, cell in self.contract_cells().items():
            cells[cell] = STARTING_COVER * self.firms["mean"][firm] * index
        return pd.DataFrame(cells)


def period_names(times: pd.DatetimeIndex) -> pd.Index:
    return times.strftime("%Y-%m-%d %H:%M").rename("period")


def daily_shape(table: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """For each of `times`, the table's mean at that time of day."""
    return table.groupby(table.index.time).mean().loc[times.time].set_axis(times)
