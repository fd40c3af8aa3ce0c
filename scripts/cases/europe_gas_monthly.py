"""The EU's gas market month by month: fitted on 2019-2021, and scored on the years after.

    python scripts/cases/europe_gas_monthly.py choose SOURCE_DATA   compare variants within 2019-2021
    python scripts/cases/europe_gas_monthly.py make SOURCE_DATA     fit, and write the case of 2022 to --case
    python scripts/cases/europe_gas_monthly.py score SOURCE_DATA    fit, and score every later year

SOURCE_DATA is a folder of source files: data/europe-gas-monthly/README.md says where to get them.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from gas_monthly import scores
from gas_monthly.gas_figure import draw
from gas_monthly.gas_fitting import Variant, anchored, fit_demand, fit_supply
from gas_monthly.gas_model import Market, network_for, predict
from gas_monthly.gas_sources import (
    LAST_FITTED_MONTH,
    Given,
    Infrastructure,
    Record,
    domestic_supply,
    given_for,
    read_infrastructure,
    read_record,
    refill_targets,
)

import nccmodel as ncc

LAST_FITTED_YEAR = int(LAST_FITTED_MONTH[:4])
MODEL, COMPETITION, PRIOR = "Model", "Perfect competition", "Prior"
ANCHORED = {MODEL: "Anchored", PRIOR: "Prior and anchored"}
PRIOR_ELASTICITY, PRIOR_SPREAD = -0.1, 0.03  # assumed with the later years in view, so they are no test of it
# Chosen on months held out of 2019-2021, before any later year was scored. `choose` finds others as good.
CHOSEN = Variant(yearly_levels=True, elasticity_by_country=True, recent_months=12, lng_elasticity=0.5)
# The share of each store to be filled by 1 November, under Regulation (EU) 2022/1032.
REFILL_IN_2022, REFILL_LATER = 0.8, 0.9


def months_of(year: int) -> pd.Index:
    return pd.period_range(f"{year}-01", f"{year}-12", freq="M").astype(str)


def later_years(record: Record) -> list[int]:
    return [int(month[:4]) for month in record.months if month > LAST_FITTED_MONTH and month.endswith("-12")]


def given_in(
    year: int,
    record: Record,
    infrastructure: Infrastructure,
    refill: float | None = None,
    old_domestic: bool = False,
) -> Given:
    if refill is None:
        refill = REFILL_IN_2022 if year == 2022 else REFILL_LATER
    history = record.until(LAST_FITTED_MONTH)
    targets = refill_targets(history, str(year), refill * infrastructure.stores["capacity"])
    given = given_for(record, months_of(year), targets)
    if old_domestic:
        return replace(given, domestic=domestic_supply(history, months_of(LAST_FITTED_YEAR)))
    return given


def fitted_markets(
    record: Record,
    infrastructure: Infrastructure,
    names: list[str],
    variant: Variant = CHOSEN,
    spread: float = PRIOR_SPREAD,
) -> dict[str, Market]:
    history = record.until(LAST_FITTED_MONTH)
    priors = {name: (PRIOR_ELASTICITY, spread) if name == PRIOR else None for name in names}
    demands = {prior: fit_demand(history, variant, prior) for prior in set(priors.values())}
    return {
        name: fit_supply(demands[prior], history, infrastructure, variant, competitive=name == COMPETITION)
        for name, prior in priors.items()
    }


def markets_in(year: int, fitted: dict[str, Market], record: Record) -> dict[str, Market]:
    """The fitted markets, and those that are anchored on the year before."""
    before = record.during(months_of(year - 1))
    return fitted | {ANCHORED[name]: anchored(fitted[name], before) for name in fitted if name in ANCHORED}


def choose(args: argparse.Namespace, record: Record, infrastructure: Infrastructure) -> None:
    print("Mean absolute errors in held-out months, over those of the same month a year before")
    print(scores.compare_variants(record.until(LAST_FITTED_MONTH), infrastructure).round(3).to_string())


def make(args: argparse.Namespace, record: Record, infrastructure: Infrastructure) -> None:
    market = fitted_markets(record, infrastructure, [MODEL])[MODEL]
    network = network_for(market, infrastructure, given_in(LAST_FITTED_YEAR + 1, record, infrastructure))
    ncc.write_case(network, args.case, overwrite=True)
    print(f"Wrote {network} to {args.case}")


def score(args: argparse.Namespace, record: Record, infrastructure: Infrastructure) -> None:
    variant = replace(CHOSEN, lng_elasticity=args.lng_elasticity)
    if args.pooled_demand:
        variant = replace(variant, yearly_levels=False, elasticity_by_country=False)
    fitted = fitted_markets(record, infrastructure, [MODEL, COMPETITION, PRIOR], variant, args.spread)
    for name, market in fitted.items():
        elasticity = np.average(market.elasticity, weights=market.demand.sum())
        print(f"{name}: the elasticity of total demand is {elasticity:.3f} at {market.ref_price:.0f} US$/MWh")
    years = []
    for year in later_years(record):
        given = given_in(year, record, infrastructure, args.refill, args.old_domestic)
        markets = markets_in(year, fitted, record)
        predictions = {name: predict(market, infrastructure, given) for name, market in markets.items()}
        predictions |= scores.baselines(record, months_of(year))
        russian = given.russia.sum().sum()
        print(f"\n{year}, given {russian:.0f} TWh from Russia and {given.domestic:.0f} of domestic supply")
        print(scores.report(predictions, scores.observed(record, months_of(year))))
        years.append(predictions)
    if args.figure:
        draw(scores.observed(record, record.months), years, args.figure)


def share(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"{text} is no share; give 0.9 for 90%")
    return float(text)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    parsers = {run: commands.add_parser(run.__name__) for run in (choose, make, score)}
    for run, command in parsers.items():
        command.add_argument("source", type=Path, metavar="SOURCE_DATA")
        command.set_defaults(run=run)
    parsers[make].add_argument("--case", type=Path, required=True, help="the folder to write")
    parsers[score].add_argument("--figure", type=Path, help="a picture to write")
    parsers[score].add_argument(
        "--spread", type=float, default=PRIOR_SPREAD, help="of the elasticity's prior"
    )
    parsers[score].add_argument("--refill", type=share, help="October's target in every year, such as 0.9")
    parsers[score].add_argument(
        "--old-domestic", action="store_true", help=f"hold domestic supply at that of {LAST_FITTED_YEAR}"
    )
    parsers[score].add_argument(
        "--lng-elasticity",
        type=float,
        choices=scores.LNG_ELASTICITIES,
        default=CHOSEN.lng_elasticity,
        help="in place of the chosen one",
    )
    parsers[score].add_argument(
        "--pooled-demand",
        action="store_true",
        help="one level for all years, one elasticity for all countries",
    )
    args = parser.parse_args(arguments)

    infrastructure = read_infrastructure(args.source)
    record = read_record(args.source, infrastructure)
    needed = LAST_FITTED_MONTH if args.run is choose else f"{LAST_FITTED_YEAR + 1}-12"
    if needed not in record.months:
        raise SystemExit(f"The sources have only {len(record.months)} whole months; they must reach {needed}")
    print(f"The sources are complete from {record.months[0]} to {record.months[-1]}")
    args.run(args, record, infrastructure)


if __name__ == "__main__":
    main()
