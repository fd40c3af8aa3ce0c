"""Australia's National Electricity Market in June 2017, from the source data.

    choose          compare variants of the model, within days 1-15
    fit             fit on days 1-15, and write the values to the file --fitted
    make            write the example australia-nem-day from the fitted values
    backtest        predict days 16-30 from the fitted values, and score the predictions
    mean-half-hour  write the example australia-nem

data/australia-nem-day/README.md says which files SOURCE_DATA holds, and where to get them.
"""

from __future__ import annotations

import argparse
from dataclasses import fields
from pathlib import Path

import pandas as pd
from australia.choosing import COMPETITIVE, SETTLED, VARIANTS, held_out_errors
from australia.figure import draw
from australia.fitting import Effort, Prediction, fit, predict
from australia.market_files import FITTING_DAYS, TEST_DAYS, Given, Outcomes, Record, read_record
from australia.mean_half_hour import write_mean_half_hour
from australia.power_model import Model
from australia.scoring import baselines, days_won, errors, scored_series, southern_output, summary

import nccmodel as ncc

DATA = Path(__file__).parents[2] / "data"
FITTED = Path(__file__).parent / "australia" / "fitted.csv"
MODELS = {"Model": SETTLED, "Competitive": COMPETITIVE}


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.1f}'.format)}", flush=True)


def choose(record: Record, effort: Effort) -> None:
    for name, variant in VARIANTS.items():
        show(name, summary(held_out_errors(record.days(FITTING_DAYS), variant, effort)))


def fit_models(record: Record, effort: Effort) -> pd.DataFrame:
    """The fitted values, with a column for each model."""
    values = {}
    for name, variant in MODELS.items():
        result = fit(Model(record.days(FITTING_DAYS), variant), effort)
        print(f"{name}: {len(result.values)} parameters, {result.solves} solves", *result.notes, sep="\n  ")
        values[name] = result.values
    return pd.DataFrame(values).rename_axis("parameter")


def average_day(record: Record, fitted: pd.DataFrame) -> ncc.Network:
    """The settled model on the mean of the fitting days, with periods named by the time of day."""
    known = record.days(FITTING_DAYS)
    times = known.given.demand.index
    tables = (getattr(known.given, field.name) for field in fields(Given))
    day = Given(*(table.groupby(times.time).mean().set_axis(times[:48]) for table in tables))
    network = Model(known, SETTLED).network(day, fitted["Model"].dropna().to_dict())
    return network.with_periods(network.to_tables()["periods"].assign(period=times[:48].strftime("%H:%M")))


def predictions(record: Record, fitted: pd.DataFrame, every: int = 1) -> dict[str, Prediction]:
    known, given = record.days(FITTING_DAYS), record.days(TEST_DAYS).given.rows(slice(None, None, every))
    networks = {
        name: Model(known, variant).network(given, fitted[name].dropna().to_dict())
        for name, variant in MODELS.items()
    }
    return {name: predict(network, given) for name, network in networks.items()} | baselines(known, given)


def backtest(record: Record, fitted: pd.DataFrame, figure: Path | None) -> None:
    predicted, outcomes = predictions(record, fitted), record.days(TEST_DAYS).outcomes
    print(f"Certified both models over all {len(outcomes.prices)} half-hours of days 16-30")
    table = errors(predicted, outcomes, record.blocks)
    series = {name: scored_series(values, record.blocks) for name, values in predicted.items()}
    series["Observed"] = scored_series(outcomes, record.blocks)
    means = pd.DataFrame({f"{name} mean": series[name].mean() for name in ("Observed", "Model", "Naive")})
    show("Means and mean absolute errors, in MW and A$/MWh", means.join(table))
    south: dict[str, Outcomes | Prediction] = {"Observed": outcomes, "Model": predicted["Model"]}
    show(
        "Mean output in Victoria, South Australia and Tasmania, MW",
        pd.DataFrame({name: southern_output(values, record.blocks) for name, values in south.items()}),
    )
    show("Days of 15 on which the model beats the naive baseline", days_won(series, "Model", "Naive"))
    show("Mean absolute errors, averaged over firms, corridors and regions", summary(table))
    if figure:
        draw(series, figure)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=("choose", "fit", "make", "backtest", "mean-half-hour"))
    parser.add_argument("source", type=Path, metavar="SOURCE_DATA")
    parser.add_argument("--case", type=Path, help="where to write the example, instead of data/")
    parser.add_argument("--fitted", type=Path, default=FITTED, help="the file of fitted values")
    parser.add_argument("--figure", type=Path, help="with backtest: draw the test days")
    parser.add_argument("--every", type=int, default=Effort.every, help="fit on every nth half-hour")
    parser.add_argument("--max-solves", type=int, default=Effort.max_solves, help="of each fit")
    args = parser.parse_args(arguments)
    if args.step == "fit" and args.fitted == FITTED:
        parser.error("fit needs --fitted FILE, as the shipped values are those of australia-nem-day")
    effort = Effort(args.every, args.max_solves)
    if args.step == "mean-half-hour":
        write_mean_half_hour(args.source, args.case or DATA / "australia-nem")
        return
    record = read_record(args.source)
    if args.step == "choose":
        choose(record, effort)
        return
    if args.step == "fit":
        fit_models(record, effort).to_csv(args.fitted, float_format="%.6g", lineterminator="\n")
        return
    fitted = pd.read_csv(args.fitted, index_col=0)
    if args.step == "make":
        ncc.write_case(average_day(record, fitted), args.case or DATA / "australia-nem-day", overwrite=True)
    else:
        backtest(record, fitted, args.figure)


if __name__ == "__main__":
    main()
