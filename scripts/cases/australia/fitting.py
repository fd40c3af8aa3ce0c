"""Calibration on the known days, and prediction of others."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

import nccmodel as ncc
from australia.market_files import Given
from australia.measures import usual_prices
from australia.power_model import FITTED_LIMITS, STARTING_COVER, Model, period_names

# In the fit, A$1/MWh of error counts as 10 MW of output. There are few flows, so their errors count double.
ERROR_SCALES = {"plants.*.quantity": 1.0, "lines.*.flow": 2.0, "markets.*.price": 10.0}
LEAST_CONDUCT = 0.01  # at 0 a firm's cover would move nothing


@dataclass(frozen=True)
class Effort:
    every: int = 5  # fit on every nth half-hour: 5 and 48 share no factor, so all times of day are met
    max_solves: int = 40


@dataclass(frozen=True)
class Prediction:
    output: pd.DataFrame
    flows: pd.DataFrame
    prices: pd.DataFrame


def parameters(model: Model) -> dict[str, tuple[float, float | None]]:
    """What is fitted, and between which bounds."""
    variant, blocks = model.variant, model.blocks
    free: dict[str, tuple[float, float | None]] = {}
    for cell in model.contract_cells().values():
        free[f"scale({cell})"] = (0, 1.5 / STARTING_COVER)
    if variant.conduct is None:
        free |= {f"firms.{firm}.conduct": (LEAST_CONDUCT, 1) for firm in model.firms.index}
    for name, least in model.least_quadratic_costs().items() if variant.fitted_costs else ():
        if variant.water_value or blocks["fuel"][name] != "hydro":
            free[f"plants.{name}.linear_cost"] = (0, None)
        free[f"plants.{name}.quadratic_cost"] = (least, None)
    for line in FITTED_LIMITS:
        free[f"lines.{line}.reverse_capacity"] = (0, model.known.lines["reverse_capacity"][line])
    return free


def fit(model: Model, effort: Effort) -> ncc.Calibration:
    known, sample = model.known, slice(None, None, effort.every)
    tables = (known.outcomes.output[model.blocks.index], known.outcomes.flows, usual_prices(known))
    observed = pd.concat(
        [
            table.set_axis([cell.replace("*", row) for row in table], axis=1)
            for cell, table in zip(ERROR_SCALES, tables)
        ],
        axis=1,
    ).iloc[sample]
    bounds = parameters(model)
    return ncc.calibrate(
        model.network(known.given.rows(sample)),
        observed.set_axis(period_names(observed.index)),
        list(bounds),
        bounds=bounds,
        weights={cell: scale**2 for cell, scale in ERROR_SCALES.items()},
        normalize=False,
        max_solves=effort.max_solves,
        tol=1e-4,
    )


def predict(network: ncc.Network, given: Given) -> Prediction:
    result = ncc.solve(network)
    tables = (result.plants["quantity"], result.lines["flow"], result.markets["price"])
    times = given.demand.index
    return Prediction(*(table.unstack().loc[period_names(times)].set_axis(times) for table in tables))
