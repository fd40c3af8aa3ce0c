"""Many scenarios of one network, as tidy tables."""

from __future__ import annotations

import contextlib
import inspect
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from nccmodel.accounts.frames import index_names, with_inputs
from nccmodel.display.column_units import Units
from nccmodel.display.text import table_text
from nccmodel.errors import InputError
from nccmodel.game.game import Settings
from nccmodel.io.atomic import new_folder
from nccmodel.io.cases import PathLike
from nccmodel.io.delimited import write_csv
from nccmodel.io.results import name_columns, plain, tables_of_format
from nccmodel.network.network import Network, as_frames, game_of
from nccmodel.parts import RESULT_TABLES
from nccmodel.results.equilibrium import TOTALS
from nccmodel.solvers.methods import check_method_name
from nccmodel.solvers.solve import solve
from nccmodel.studies import workers
from nccmodel.studies.journal import Journal
from nccmodel.studies.scenario_table import read_scenarios
from nccmodel.studies.scenarios import Job, Record, Scenario, fingerprint
from nccmodel.tables.formats import lowest_format
from nccmodel.tables.notes import input_notes
from nccmodel.tables.schema import SCHEMAS

_SUMMARY = ("status", "method", "residual", "iterations", *TOTALS, "error")
_RARE = ("fringe_profit", "tax_revenue")  # printed only if some scenario has them
_NOTES_SHOWN = 40
_ROW_ORDER = (
    "This game may have several equilibria, and each scenario starts from the answer to the one before. "
    "So an answer can depend on the row order, and on how the rows were shared among workers or resumed."
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`scenarios` has each one's status, totals, error and inputs. `tables` are indexed by scenario first."""

    scenarios: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)
    settings: Settings = field(default_factory=Settings)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in RESULT_TABLES:
            raise AttributeError(name)
        keys = ["scenario", *index_names(name, "periods" in self.tables)]
        return self.tables[name] if name in self.tables else pd.DataFrame(columns=keys).set_index(keys)

    @property
    def failed(self) -> pd.Series:
        """The error of each scenario that failed."""
        return self.scenarios["error"].dropna()

    def __repr__(self) -> str:
        failed = [f"{name}: {error}" for name, error in self.failed.head(10).items()]
        head = (
            f"Sweep: {len(self.scenarios) - len(self.failed):,} scenarios solved, {len(self.failed):,} failed"
        )
        notes = [f"Note: {note}" for note in self.notes[:_NOTES_SHOWN]]
        if len(self.notes) > _NOTES_SHOWN:
            notes.append(
                f"All {len(self.notes):,} notes are in `notes`, and in notes.csv if the sweep was saved."
            )
        units = Units(self.settings.price_unit, self.settings.quantity_unit, "periods" in self.tables)
        shown = [name for name in TOTALS if name not in _RARE or self.scenarios[name].fillna(0).any()]
        table = table_text("scenarios", self.scenarios[["status", "residual", *shown]], units=units)
        return "\n\n".join(filter(None, [head, table, *failed, "\n".join(notes)]))


def sweep(
    network: Network,
    scenarios: pd.DataFrame | PathLike,
    *,
    out: PathLike | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = True,
    **options: Any,
) -> Sweep:
    """Solve one variant of the network for each row of `scenarios`, a DataFrame or a file.

    Columns named table.row.column, such as "firms.A.capacity", hold the values; a blank changes nothing.
    "firms.A.capacity@winter" changes one period.
    With `out`, a folder, results are stored as they come, and the same call resumes a run that was cut short.
    `jobs` uses local cores, and `scheduler` a Dask address or Client. `options` are those of `solve`.
    """
    _check_arguments(jobs, scheduler, options)
    given = read_scenarios(scenarios, game_of(network))
    table, addresses = given.frame, given.addresses
    job = Job(network, list(addresses.values()), options)
    every = [Scenario(name, list(cells)) for name, *cells in table[list(addresses)].itertuples(name=None)]
    varied = (SCHEMAS[a.table].format_of(a.column) for a in addresses.values() if a.table in SCHEMAS)
    case_format = max([lowest_format(game_of(network).tables), *varied])
    journal = (
        None if out is None else Journal(Path(out), _study(network, list(addresses), options), case_format)
    )
    done = journal.solved(every) if journal else {}
    remaining = [scenario for scenario in every if scenario.name not in done]
    if scheduler is not None and remaining:
        records = workers.on_cluster(job, remaining, scheduler)
    else:
        records = workers.on_cores(job, remaining, jobs) if jobs > 1 else job.run(remaining)
    try:
        with (
            contextlib.closing(records),
            tqdm(total=len(every), initial=len(done), unit="scenario", disable=not progress) as bar,
        ):
            for record in records:
                if journal:
                    journal.add(record)
                done[record["scenario"]] = record
                bar.update()
    finally:
        finished = [done[name] for name in table.index if name in done]
        notes = input_notes(game_of(network).tables) + given.notes + _notes_of(finished)
        result = Sweep(*_tidy(finished, table), notes, game_of(network).settings)
        if out is not None:
            _write(result, Path(out), case_format)
    return result


def _check_arguments(jobs: int, scheduler: Any, options: dict[str, Any]) -> None:
    if not isinstance(jobs, int) or jobs < 1 or (jobs > 1 and scheduler is not None):
        raise InputError(f"jobs is {jobs!r}; give a whole number of 1 or more, or else a scheduler")
    if unknown := options.keys() - (inspect.signature(solve).parameters.keys() - {"network", "start"}):
        raise InputError(f"sweep has no option {unknown.pop()!r}; use those of solve, except start")
    check_method_name(options.get("method", "auto"))


def _write(result: Sweep, folder: Path, case_format: int) -> None:
    frames = {
        name: frame.reset_index() for name, frame in {"scenarios": result.scenarios, **result.tables}.items()
    }
    if result.notes:
        frames["notes"] = pd.DataFrame({"note": result.notes})
    ours = [f"{name}.csv" for name in ("notes", *tables_of_format(case_format))]
    with new_folder(folder, lambda file: file.name in ours) as scratch:
        for name, frame in frames.items():
            write_csv(frame, scratch / f"{name}.csv")


def _notes_of(records: list[Record]) -> list[str]:
    """Each note of the solves once, with its scenarios unless all of them have it."""
    solved = [record for record in records if record["tables"]]
    having = defaultdict(list)
    for record in solved:
        for note in record.get("notes", ()):
            having[note].append(record["scenario"])
    notes = [_ROW_ORDER] * (len(records) > 1 and any(record.get("several") for record in solved))
    for note, names in having.items():
        some = ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
        notes.append(
            note if len(names) == len(solved) else f"Scenario{'s' * (len(names) > 1)} {some}: {note}"
        )
    return notes


def _study(network: Network, columns: list[str], options: dict[str, Any]) -> str:
    tables = {
        name: {str(c): [plain(v) for v in cells] for c, cells in frame.items()}
        for name, frame in as_frames(game_of(network).portable_tables).items()
    }
    return fingerprint([tables, columns, bool(options.get("integer")), options.get("tol", 1e-8)])


def _frame(columns: dict[str, list[Any]], keys: list[str], names: list[str]) -> pd.DataFrame:
    """JSON's text for infinities and its nulls become numbers again, outside the keys and other `names`."""
    for name, cells in columns.items():
        texts = {cell for cell in cells if isinstance(cell, str)}
        if name not in keys + names and texts <= {"inf", "-inf"} and (texts or None in cells):
            columns[name] = [float("nan" if cell is None else cell) for cell in cells]
    return pd.DataFrame(columns).set_index(keys)


def _tidy(records: list[Record], inputs: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    summary = {"scenario": [record["scenario"] for record in records]}
    # A journal of an older format lacks the accounts that its games could not have.
    stored = [dict.fromkeys(TOTALS if r["tables"] else (), 0.0) | r["summary"] for r in records]
    summary |= {name: [each.get(name) for each in stored] for name in _SUMMARY}
    stacked: dict[str, dict[str, list[Any]]] = defaultdict(lambda: {"scenario": []})
    for record in records:
        for name, columns in record["tables"].items():
            table, size = stacked[name], len(next(iter(columns.values())))
            for column, cells in columns.items():
                table.setdefault(
                    column + "_input" * (column == "scenario"), [None] * len(table["scenario"])
                ).extend(cells)
            table["scenario"] += [record["scenario"]] * size
            for cells in table.values():  # a column that only some scenarios have
                cells += [None] * (len(table["scenario"]) - len(cells))
    tables = {
        name: _frame(columns, ["scenario", *index_names(name, "periods" in stacked)], name_columns(name))
        for name, columns in stacked.items()
    }
    return with_inputs(_frame(summary, ["scenario"], ["error"]), inputs), tables
