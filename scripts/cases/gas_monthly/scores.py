"""Errors of a prediction, and the choice among variants by months held out of 2019-2021."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import pandas as pd
from tqdm import tqdm

from gas_monthly.gas_fitting import Variant, fit_demand, fit_exporters, fit_lng
from gas_monthly.gas_model import Outcome, predict
from gas_monthly.gas_sources import Infrastructure, Record, daily, days_in, given_for, refill_targets

PRICE, CONSUMPTION = "TTF price, US$/MWh", "Consumption by country"
AIMS = [PRICE, CONSUMPTION, "LNG"]
YEAR_BEFORE, LAST_PRICE = "Year before", "Last known price"
HOLD_OUTS = [("2020-07", "2020-12"), ("2021-01", "2021-12"), ("2021-07", "2021-12")]
RECENT_MONTHS, LNG_ELASTICITIES = (3, 12), (0.5, 1, 2, 4)


def observed(record: Record, months: pd.Index) -> Outcome:
    span = record.during(months)
    return Outcome(span.price, span.consumption, span.supply, span.stocks.sum(axis=1))


def same_months_of(year: int, record: Record, months: pd.Index) -> Outcome:
    """The naive prediction. It repeats daily rates, so a leap year's February is longer."""
    then = observed(record, f"{year}" + months.str[4:])

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        return daily(table).set_axis(months).mul(days_in(months), axis=0) / 1000

    return Outcome(
        then.price.set_axis(months),
        repeated(then.consumption),
        repeated(then.supply),
        then.stocks.set_axis(months),
    )


def baselines(record: Record, months: pd.Index) -> dict[str, Outcome]:
    """Repeat the year before; or hold its December's price, which predicts no quantities."""
    year = int(months[0][:4]) - 1
    repeated = same_months_of(year, record, months)
    blank = Outcome(**{name: table * float("nan") for name, table in vars(repeated).items()})
    held = pd.Series(record.price[f"{year}-12"], months)
    return {YEAR_BEFORE: repeated, LAST_PRICE: replace(blank, price=held)}


def errors(predicted: Outcome, actual: Outcome) -> pd.Series:
    """Mean absolute errors of a month. The countries' errors add up, and do not cancel."""
    consumption = predicted.consumption - actual.consumption
    by_month = {
        PRICE: predicted.price - actual.price,
        CONSUMPTION: consumption.abs().sum(axis=1, skipna=False),
        "Consumption, total": consumption.sum(axis=1, skipna=False),
        **dict((predicted.supply - actual.supply).items()),
        "Stocks": predicted.stocks - actual.stocks,
    }
    return pd.DataFrame(by_month).abs().mean()


def totals(outcome: Outcome) -> pd.Series:
    return pd.Series(
        {
            PRICE: outcome.price.mean(),
            "Consumption, total": outcome.consumption.to_numpy().sum(),
            **outcome.supply.sum(skipna=False),
            "Stocks": outcome.stocks.iloc[-1],
        }
    )


def report(predictions: dict[str, Outcome], actual: Outcome) -> str:
    missed = pd.DataFrame({name: errors(outcome, actual) for name, outcome in predictions.items()})
    outcomes = {"Observed": actual, **predictions}
    tables = {
        "Mean absolute error of a month, TWh": missed.round(1),
        "The year's mean price, totals and closing stocks, TWh": pd.DataFrame(
            {name: totals(outcome) for name, outcome in outcomes.items()}
        ).round(1),
        "The year's consumption, TWh": pd.DataFrame(
            {name: outcome.consumption.sum(skipna=False) for name, outcome in outcomes.items()}
        ).round(1),
    }
    return "\n".join(
        f"\n{title}\n{table.to_string(index_names=False, na_rep='')}" for title, table in tables.items()
    )


def compare_variants(history: Record, infrastructure: Infrastructure) -> pd.DataFrame:
    """Each variant's errors over those of the year before's same month, averaged over the hold-outs."""
    rows = []
    for (first, last), yearly, by_country in tqdm(
        list(product(HOLD_OUTS, (False, True), (False, True))), disable=None
    ):
        earlier = history.during(history.months[history.months < first])
        months = history.months[(history.months >= first) & (history.months <= last)]
        year = first[:4]
        # No rule set a target before 2022, so October's stocks stand for one.
        given = given_for(history, months, refill_targets(earlier, year, history.stocks.loc[f"{year}-10"]))
        actual = observed(history, months)
        naive = errors(same_months_of(int(year) - 1, history, months), actual)
        variants = [Variant(yearly, by_country, *rest) for rest in product(RECENT_MONTHS, LNG_ELASTICITIES)]
        curves = fit_exporters(fit_demand(earlier, variants[0]), earlier)
        for variant in variants:
            predicted = predict(fit_lng(curves, earlier, infrastructure, variant), infrastructure, given)
            rows.append(vars(variant) | dict((errors(predicted, actual) / naive)[AIMS]))
    ratios = pd.DataFrame(rows).groupby(list(vars(variant))).mean()
    return ratios.assign(mean=ratios.mean(axis=1)).sort_values("mean")
