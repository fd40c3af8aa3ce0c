"""A comparison repeated for each row of a table of scenarios, and the band in which its changes lie."""

from __future__ import annotations

import contextlib
import pickle
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from nccmodel.display.text import split_notes
from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.io.cases import PathLike
from nccmodel.network.changes import effective
from nccmodel.network.network import Network, game_of
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.studies import workers
from nccmodel.studies.comparison.change_columns import changes_of
from nccmodel.studies.comparison.side_by_side import SideBySide, side_by_side
from nccmodel.studies.scenario_table import read_scenarios
from nccmodel.studies.scenarios import Job, Record, Scenario, cause_of, failure
from nccmodel.tables.addresses import Address, cells_in, row_address
from nccmodel.tables.schema import SCHEMAS

Variant = Callable[[Network], Network]
_NOTES_SHOWN = 5


@dataclass(frozen=True)
class _Case:
    """One result of each scenario: the scenario's `columns` are applied by `job`, and then `variant`."""

    job: Job
    columns: list[int]
    variant: Variant | None = None

    def solve(self, scenario: Scenario, start: Equilibrium | None) -> Equilibrium:
        network = self.job.variant([scenario.cells[column] for column in self.columns])
        return self.job.solve(self.variant(network) if self.variant else network, start)


@dataclass(frozen=True)
class _Cases:
    by_label: dict[str, _Case]

    def run(self, scenarios: Sequence[Scenario]) -> Generator[Record, None, None]:
        """A scenario fails whole if any of its results does, so that all bands rest on the same ones."""
        results: dict[str, Equilibrium] = {}
        for scenario in scenarios:
            try:
                for label, case in self.by_label.items():
                    results[label] = case.solve(scenario, results.get(label))
                changes = changes_of(side_by_side(results))
            except Exception as error:
                yield failure(scenario, f"{label}: {cause_of(error)}")
                continue
            notes = [note for result in results.values() for note in result.notes]
            yield {"scenario": scenario.name, "changes": changes, "notes": split_notes(notes)[0]}


class Draws:
    """The scenarios, read and checked before anything is solved."""

    def __init__(self, scenarios: pd.DataFrame | PathLike, subjects: Mapping[str, Any], jobs: int) -> None:
        self.base: Network = next(iter(subjects.values()))
        given = read_scenarios(scenarios, game_of(self.base))
        if not len(given.frame):
            raise InputError("the table of scenarios has no rows; add a row for each scenario")
        self.addresses, self.notes, self.jobs = given.addresses, given.notes, jobs
        rows = given.frame[list(given.addresses)].itertuples(name=None)
        self.scenarios = [Scenario(name, cells) for name, *cells in rows]
        self.cases = {label: self.case(label, subject) for label, subject in subjects.items()}

    def case(self, label: str, subject: Network | Variant) -> _Case:
        if not isinstance(subject, Network):
            try:
                pickle.dumps(subject if self.jobs > 1 else None)
            except (pickle.PicklingError, AttributeError, TypeError):
                raise InputError(
                    f"the function for {label!r} cannot be sent to other processes; define it with def at "
                    "the top of a module, or leave out jobs"
                ) from None
            return replace(self.case(label, self.base), variant=subject)
        game, found = game_of(subject), {}
        for column, (header, ours) in enumerate(self.addresses.items()):
            try:
                found[column] = cells_in(game.tables, header)
            except InputError:
                self.notes.append(f"The scenarios' column {header!r} names nothing in {label}.")
                continue
            if row := _differing_row(game_of(self.base), ours, game, found[column]):
                raise InputError(
                    f"the scenarios' column {header!r} would undo the change that {label!r} makes to {row}; "
                    f"give {label!r} as a function of the first network, which is applied after each scenario"
                )
        return _Case(Job(subject, list(found.values()), {}), list(found))

    def added_to(
        self, tables: SideBySide, options: Mapping[str, dict[str, Any]], band: float, progress: bool
    ) -> SideBySide:
        """The tables with their bands. `options` are those of solve, by label."""
        cases = _Cases(
            {
                label: replace(self.cases[label], job=replace(self.cases[label].job, options=options[label]))
                for label in tables.results
            }
        )
        running = (
            workers.on_cores(cases, self.scenarios, self.jobs) if self.jobs > 1 else cases.run(self.scenarios)
        )
        with contextlib.closing(running):
            done = {
                record["scenario"]: record
                for record in tqdm(running, total=len(self.scenarios), unit="scenario", disable=not progress)
            }
        records = {scenario.name: done[scenario.name] for scenario in self.scenarios}
        solved = {name: record for name, record in records.items() if "changes" in record}
        errors = {name: record["summary"]["error"] for name, record in records.items() if name not in solved}
        central = changes_of(tables)
        draws = pd.concat(
            {name: record["changes"] for name, record in solved.items()} or {"": central[:0]},
            names=["scenario"],
        )
        return replace(
            tables,
            bands=_bands(central, draws, band),
            band=band,
            draws=draws,
            failed=pd.Series(errors, dtype=object, name="error").rename_axis("scenario"),
            notes=[
                *_on_failures(errors, len(records)),
                *tables.notes,
                *self.notes,
                *_new_notes(tables, solved),
            ],
        )


def _differing_row(base: Game, ours: Address, other: Game, theirs: Address) -> str:
    """The first of the rows that both addresses name whose cells differ, in any of the periods they name."""

    def cells(game: Game, at: Address) -> dict[str, Any]:
        table = game.tables[at.table]
        if at.column not in SCHEMAS[at.table].numbers:
            return {row_address(table, row): str(table.cell(at.column, row)) for row in at.rows}
        values = effective(game, table, at.column).reshape(-1, table.size)
        values = values if at.period is None else values[[at.period]]
        return {
            row_address(table, row): values[
                : 1 if len(np.unique(values[:, row])) == 1 else None, row
            ].tobytes()
            for row in at.rows
        }

    before, after = cells(base, ours), cells(other, theirs)
    return next((row for row in before if before[row] != after.get(row, before[row])), "")


def _bands(central: pd.DataFrame, draws: pd.DataFrame, band: float) -> pd.DataFrame:
    """Equal-tailed quantiles, over the scenarios in which each change is defined."""
    groups = draws.groupby(level=central.index.names, sort=False)
    low, high = (groups.quantile(q).reindex(central.index) for q in ((1 - band) / 2, (1 + band) / 2))
    bands = central.join([low.add_suffix("_low"), high.add_suffix("_high")]).sort_index(axis=1)
    return bands.assign(scenarios=groups["change"].count().reindex(central.index, fill_value=0))


def _on_failures(errors: dict[str, str], count: int) -> list[str]:
    if not errors:
        return []
    name, error = next(iter(errors.items()))
    effect = (
        "so there are no bands"
        if len(errors) == count
        else "and the bands leave them out, which may bias them"
    )
    return [f"{len(errors):,} of {count:,} scenarios failed, {effect}. The first is {name!r}, in {error}"]


def _new_notes(tables: SideBySide, solved: Mapping[str, Record]) -> list[str]:
    known = {note for result in tables.results.values() for note in result.notes}
    counts = Counter(note for record in solved.values() for note in record["notes"] if note not in known)
    notes = [f"In {count:,} of the scenarios: {note}" for note, count in counts.most_common(_NOTES_SHOWN)]
    more = len(counts) - len(notes)
    return notes + [f"The scenarios have {more:,} more notes; a sweep of them lists all."] * bool(more)
