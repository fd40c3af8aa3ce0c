"""Cournot against competition and a cartel, or any results against the first."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.accounts.by_label import check_label
from nccmodel.errors import InputError, NccError
from nccmodel.io.cases import PathLike
from nccmodel.network.changes import Change, with_changes
from nccmodel.network.network import Network, game_of, network_of
from nccmodel.network.removal import without_rows
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.solve import solve
from nccmodel.studies.comparison.bands import Draws, Variant
from nccmodel.studies.comparison.comparison_display import comparison_html, comparison_text
from nccmodel.studies.comparison.comparison_files import write_comparison
from nccmodel.studies.comparison.concentration import price_takers
from nccmodel.studies.comparison.side_by_side import SideBySide, side_by_side

Subject = Network | Equilibrium | Variant
BAND = 0.9
_NOTICEABLE = 1e-6  # of welfare: far above what the tolerance of a solve leaves


class Comparison(SideBySide):
    """`summary` has a row for each result. `markets` and `firms` have a column by measure and result.

    With periods, all three hold weighted totals. `price` is a mean by the result's own consumption, and
    `price_index` weighs prices by the first result's consumption, with its prices as 100.

    With scenarios, `bands` has each change and its band, `draws` the changes in each scenario, and `failed`
    the error of each scenario that failed.
    """

    def write(self, path: PathLike) -> None:
        """Write JSON or a workbook if the path ends in .json or .xlsx, else a folder of CSV files."""
        write_comparison(self, Path(path))

    def __repr__(self) -> str:
        return comparison_text(self)

    def _repr_html_(self) -> str:
        return comparison_html(self)


def competitive(network: Network) -> Network:
    return network.with_values("edges", conduct=0.0)


def cartel(network: Network, keep_price_takers: bool = False) -> Network:
    game = game_of(network)
    owners = game.names["owners"]
    members = owners.difference(price_takers(game), sort=False) if keep_price_takers else owners
    if not len(members):
        raise InputError("every firm is a price taker, so none would join it")
    joining = owners.isin(members)[game.owner[game.edge_firm[: game.tables["edges"].size]]]
    values = {"conduct": 1.0, "contract": 0.0} | dict.fromkeys(
        {"contract_price"} & game.timed["edges"].columns.keys()
    )
    changes = [Change("edges", column, np.flatnonzero(joining), value) for column, value in values.items()]
    game = with_changes(game, changes)
    inside = [owners.isin(members)[game.owner[game.at("stakes", side)]] for side in ("holder", "firm")]
    if (ending := np.flatnonzero(inside[0] & inside[1])).size:
        game = without_rows(game, {"stakes": ending})
    strategic = network_of(game)
    return strategic.with_merger(members, "cartel") if len(members) > 1 else strategic


def _labelled(subjects: tuple[Any, ...]) -> dict[str, Any]:
    if len(subjects) == 1 and isinstance(subjects[0], Mapping):
        return {str(label): subject for label, subject in subjects[0].items()}
    labels = {1: ["cournot"], 2: ["base", "variant"]}.get(len(subjects), range(1, len(subjects) + 1))
    return dict(zip(map(str, labels), subjects))


def compare(
    *subjects: Subject | Mapping[str, Subject],
    scenarios: pd.DataFrame | PathLike | None = None,
    band: float = BAND,
    jobs: int = 1,
    progress: bool = True,
    keep_price_takers: bool = False,
    by: str | None = None,
    **options: Any,
) -> Comparison:
    """One network or result is compared with perfect competition and a cartel; several, with the first.

    A dict gives them labels. Any but the first may be a function that changes the first one's network.
    Networks are solved with `options`, which are those of `solve`. `keep_price_takers` leaves the firms of
    conduct 0 out of the cartel. `by` is a column such as "country", by which gains and losses are shown.

    `scenarios` is a table as for `sweep`. The comparison is repeated for each row, on `jobs` cores, and each
    change gets a band that holds the middle share `band` of them.
    """
    cases = solve_cases(_labelled(subjects), scenarios, band, jobs, keep_price_takers, by, options)
    return cases.comparison(progress)


@dataclass(frozen=True)
class SolvedCases:
    """A comparison before any of its tables is made. `options` are those of solve, by label."""

    results: dict[str, Equilibrium]
    ideals: dict[str, Equilibrium | None]
    notes: list[str]
    by: str | None
    draws: Draws | None
    band: float
    options: dict[str, dict[str, Any]]

    @property
    def seconds_spent(self) -> list[float]:
        """By each solve."""
        solved = {each for each in (*self.results.values(), *self.ideals.values()) if each and each._accounts}
        return [each.timings["total"] for each in solved]

    @cached_property
    def tables(self) -> SideBySide:
        tables = side_by_side(self.results, self.ideals)
        notes = self.notes + _above_competition(self.results, self.ideals) + tables.notes
        return replace(tables, notes=notes, shown_by=self.by)

    def comparison(self, progress: bool) -> Comparison:
        """With the bands, for which every scenario is solved."""
        draws, tables = self.draws, self.tables
        return Comparison(
            **vars(draws.added_to(tables, self.options, self.band, progress) if draws else tables)
        )


def solve_cases(
    named: dict[str, Any],
    scenarios: pd.DataFrame | PathLike | None,
    band: float,
    jobs: int,
    keep_price_takers: bool,
    by: str | None,
    options: dict[str, Any],
) -> SolvedCases:
    _check_arguments(named, scenarios is not None, band, jobs, keep_price_takers)
    first = next(iter(named.values()))
    draws = (
        None
        if scenarios is None
        else Draws(scenarios, {label: _as_input(s) for label, s in named.items()}, jobs)
    )
    named = {label: _applied(label, s, _as_input(first)) if callable(s) else s for label, s in named.items()}
    if by is not None:
        for subject in named.values():
            check_label(
                accounts_of(subject).game if isinstance(subject, Equilibrium) else game_of(subject), by
            )
    results = {label: s if isinstance(s, Equilibrium) else solve(s, **options) for label, s in named.items()}
    notes = [
        f"{label} is not a certified equilibrium."
        for label, result in results.items()
        if result.status != "equilibrium"
    ]
    for_benchmarks = {"tol": options.get("tol", 1e-8), "time_limit": options.get("time_limit")}

    def benchmark(result: Equilibrium, regime: Variant, label: str) -> Equilibrium | None:
        try:
            return solve(regime(result.network), **for_benchmarks)
        except NccError as error:
            notes.append(f"No {label}: {error}")
            return None

    if len(results) == 1:
        (only,) = results.values()
        accounts_of(only)
        regimes: dict[str, Variant] = {
            "competition": competitive,
            "cartel": partial(cartel, keep_price_takers=keep_price_takers),
        }
        others = {label: benchmark(only, regime, f"{label} outcome") for label, regime in regimes.items()}
        results |= {label: result for label, result in others.items() if result is not None}
        ideals: dict[str, Equilibrium | None] = dict.fromkeys(results, others["competition"])
        if draws:
            draws.cases |= {label: draws.case(label, regime) for label, regime in regimes.items()}
    else:
        ideals = {
            label: benchmark(result, competitive, f"deadweight loss for {label}")
            for label, result in results.items()
        }
    by_label = {label: options if label in named else for_benchmarks for label in results}
    return SolvedCases(results, ideals, notes, by, draws, band, by_label)


def _above_competition(
    results: dict[str, Equilibrium], ideals: Mapping[str, Equilibrium | None]
) -> list[str]:
    above = [
        label
        for label, ideal in ideals.items()
        if ideal and results[label].welfare - ideal.welfare > _NOTICEABLE * abs(ideal.welfare)
    ]
    return [
        f"The deadweight loss of {label} is below 0. Competition keeps the price caps and the taxes, "
        "and with those it need not give the highest welfare."
        for label in above[:1]
    ]


def _as_input(subject: Any) -> Any:
    return subject.network if isinstance(subject, Equilibrium) else subject


def _applied(label: str, variant: Variant, network: Network) -> Network:
    if not isinstance(changed := variant(network), Network):
        raise InputError(
            f"the function for {label!r} gave {type(changed).__name__}; return the changed network"
        )
    return changed


def _check_arguments(
    named: dict[str, Any], has_scenarios: bool, band: float, jobs: int, keep_price_takers: bool
) -> None:
    if not named or callable(next(iter(named.values()))):
        raise InputError("there is nothing to compare; pass a network, or two or more networks or results")
    if keep_price_takers and len(named) > 1:
        raise InputError(
            "only a single case is compared with a cartel, which price takers could stay out of; "
            "leave the option out"
        )
    if not isinstance(band, Real) or not 0 < band <= 1:
        raise InputError(f"band is {band!r}; give a share above 0 and up to 1, such as 0.9")
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}; give a whole number of 1 or more")
    if not has_scenarios and (band != BAND or jobs != 1):
        raise InputError("band and jobs apply only to a table of scenarios; give one, or leave them out")
