"""Baselines that know no economics, and mean absolute errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from australia.fitting import Prediction
from australia.market_files import Given, Outcomes, Record, add_up
from australia.measures import usual_prices
from australia.power_model import daily_shape


def baselines(known: Record, given: Given) -> dict[str, Prediction]:
    times, outcomes = given.demand.index, known.outcomes

    def each(rule: Callable[[pd.DataFrame], pd.DataFrame], prices: pd.DataFrame) -> Prediction:
        return Prediction(rule(outcomes.output), rule(outcomes.flows), rule(prices))

    def mean(table: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(table.mean().to_dict(), times)

    def regression(table: pd.DataFrame) -> pd.DataFrame:
        coefficients = np.linalg.lstsq(_regressors(known.given), table)[0]
        return pd.DataFrame(_regressors(given) @ coefficients, times, table.columns)

    return {
        "Naive": each(mean, outcomes.prices),
        "Daily shape": each(lambda table: daily_shape(table, times), usual_prices(known)),
        "Regression": each(regression, usual_prices(known)),
    }


def _regressors(given: Given) -> np.ndarray:
    return np.column_stack([np.ones(len(given.demand)), given.demand - given.wind_and_solar])


def scored_series(values: Prediction | Outcomes, blocks: pd.DataFrame) -> pd.DataFrame:
    """What is scored, by measure and name. A block that a model leaves out is predicted to make nothing."""
    output, fossil = values.output.reindex(columns=blocks.index, fill_value=0.0), blocks["fuel"] != "hydro"
    series = {
        "Output": add_up(output, blocks["firm"]),
        "Fossil output": add_up(output, blocks["firm"][fossil]),
        "Flows": values.flows,
        "Prices": values.prices,
    }
    return pd.concat(series, axis=1, names=["measure", "name"])


def errors(predictions: dict[str, Prediction], outcomes: Outcomes, blocks: pd.DataFrame) -> pd.DataFrame:
    """The mean absolute error of each series, with a column for each prediction."""
    actual = scored_series(outcomes, blocks)
    missed = {
        name: scored_series(values, blocks)[actual.columns] - actual for name, values in predictions.items()
    }
    return pd.DataFrame({name: miss.abs().mean(skipna=False) for name, miss in missed.items()})


def summary(table: pd.DataFrame) -> pd.DataFrame:
    return table.groupby("measure", sort=False).mean().T


def southern_output(values: Prediction | Outcomes, blocks: pd.DataFrame) -> pd.Series:
    """Mean MW of the plants that decide how much Victoria imports."""
    mean = values.output.mean().reindex(blocks.index, fill_value=0.0)
    southern = blocks["node"].isin(["VIC1", "SA1", "TAS1"])
    return mean[southern].groupby(blocks["fuel"]).sum()


def days_won(series: dict[str, pd.DataFrame], name: str, rival: str) -> pd.Series:
    """By measure, the number of days on which `name` is closer than `rival` to what was observed."""
    own, other = ((series[each] - series["Observed"]).abs() for each in (name, rival))
    gain = (other - own).resample("D").mean().T.groupby("measure").mean()
    return (gain > 0).sum(axis=1)
