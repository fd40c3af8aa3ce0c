"""A comparison on disk: JSON with every result, or a workbook or CSV folder to pass on."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from nccmodel.display.numbers import percent_change
from nccmodel.errors import InputError
from nccmodel.io.atomic import is_occupied, new_file
from nccmodel.io.cases import is_workbook, table_of_file, write_tables
from nccmodel.io.delimited import read_csv
from nccmodel.io.results import as_json, json_rows
from nccmodel.io.workbook import Workbook
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.studies.comparison.comparison_display import (
    DETAILS,
    MEASURES,
    PERIOD_PRICES,
    PRICES_BY,
    detail_tables,
)
from nccmodel.studies.comparison.pivotal_firms import pivotal_sentences
from nccmodel.studies.comparison.price_index import price_indexes
from nccmodel.studies.comparison.sentences import about_bands, what_changed
from nccmodel.studies.comparison.side_by_side import (
    SideBySide,
    has_residual_supply,
    shared_units,
    weights_remark,
)

_ALWAYS = ("summary", *DETAILS, "notes")
_SHEETS = (*_ALWAYS, PERIOD_PRICES, "concentration", "residual_supply", "bands", "failed", "by")
_HHI = ["hhi", "hhi_change", "hhi_pro_forma_change", "hhi_without_price_takers", "mhhi"]


def _by_result(comparison: SideBySide, table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(
        {label: table.xs(label, axis=1, level=1) for label in comparison.results}, names=["result"]
    )


def _tidy_tables(comparison: SideBySide) -> dict[str, pd.DataFrame]:
    """Those that only some comparisons have."""
    tables = {"bands": comparison.bands, "failed": comparison.failed.to_frame()}
    if comparison.shown_by is not None:
        table = comparison.by(comparison.shown_by)
        # The user's name for the column could be that of one of ours.
        tables["by"] = _by_result(
            comparison,
            table.rename_axis("label") if table.index.name in (*table.columns.levels[0], "result") else table,
        )
    if has_residual_supply(comparison):
        tables["residual_supply"] = comparison.residual_supply
    return {name: table for name, table in tables.items() if len(table)}


def comparison_json(comparison: SideBySide, shown: Mapping[str, Equilibrium] | None = None) -> dict[str, Any]:
    """`shown` stands in for the results, where only some of their tables are wanted."""
    return {
        "summary": json_rows(comparison.summary),
        "notes": comparison.notes,
        "results": {label: as_json(result) for label, result in (shown or comparison.results).items()},
        "markets": json_rows(_by_result(comparison, comparison.markets)),
        "firms": json_rows(_by_result(comparison, comparison.firms)),
    } | {name: json_rows(table) for name, table in _tidy_tables(comparison).items()}


def check_comparison_path(path: Path) -> None:
    """A comparison replaces only an earlier one, and so never a case or results."""
    if path.suffix.lower() in (".html", ".htm"):
        raise InputError(
            f"a comparison is saved as .xlsx, .json or a folder; for a page such as {path}, use report"
        )
    if not is_occupied(path) or _holds_comparison(path):
        return
    if path.is_file() or any(table_of_file(file) or file.stem.lower() in _SHEETS for file in path.iterdir()):
        raise InputError(
            f"{path} holds something other than a comparison, and would be overwritten; choose another path"
        )


def _holds_comparison(path: Path) -> bool:
    try:
        if path.is_dir():
            summary = read_csv(path / "summary.csv").frame
        elif is_workbook(path):
            book = Workbook(path)
            if (
                not set(_ALWAYS) <= set(book.names) <= set(_SHEETS)
            ):  # sheets that the user added would be lost
                return False
            summary = book.read("summary").frame
        else:
            return {"summary", "results"} <= json.loads(path.read_text(encoding="utf-8-sig")).keys()
        return "deadweight_loss" in list(summary["measure"])
    except (InputError, OSError, ValueError, KeyError, AttributeError):
        return False


def write_comparison(comparison: SideBySide, path: Path) -> None:
    check_comparison_path(path)
    if path.suffix.lower() == ".json":
        with new_file(path) as scratch:
            scratch.write_text(json.dumps(comparison_json(comparison), allow_nan=False), encoding="utf-8")
        return
    kinds = {measure: kind for measure, (_, kind) in MEASURES.items()} | {"price_index": "index"}
    by_measure = comparison.summary[list(kinds)].T.rename_axis(index="measure", columns=None)
    summary = _sheet(comparison, by_measure, list(kinds.values()))
    for measure in ("consumer_surplus", "welfare"):  # their changes are finite even where they are not
        for position, change in enumerate(comparison.summary[f"{measure}_change"].iloc[1:]):
            summary.iloc[list(MEASURES).index(measure), 4 + 3 * position] = change
    sheets = {"summary": summary}
    for name, (table, kind) in detail_tables(comparison).items():
        sheets[name] = _sheet(comparison, table, [kind] * len(table))
        if (by := PRICES_BY.get(name)) and weights_remark(comparison, by):
            indexes = price_indexes(comparison.results, by).reindex(table.index).iloc[:, 1:]
            sheets[name] = sheets[name].join(indexes.add_suffix(": price index").reset_index(drop=True))
    told = [f"{heading}: {text}" for heading, texts in what_changed(comparison).items() for text in texts]
    told += filter(None, [about_bands(comparison), *pivotal_sentences(comparison)])
    tidy = {
        "concentration": _by_result(comparison, comparison.markets).filter(_HHI),
        **_tidy_tables(comparison),
    }
    sheets |= {name: table.reset_index() for name, table in tidy.items()}
    sheets["notes"] = pd.DataFrame({"note": [*comparison.notes, *told]})
    write_tables(sheets, path, lambda file: file.suffix == ".csv" and file.stem in _SHEETS)


def _sheet(comparison: SideBySide, table: pd.DataFrame, kinds: list[str]) -> pd.DataFrame:
    """Name, unit and the first result; then each other result, with its change and its change in percent."""
    units, (base, *others) = shared_units(comparison), table.columns
    sizes = pd.Series([units.sizes.get(kind, 0.0) for kind in kinds]).to_numpy()
    columns = [
        (table.index.name, table.index),
        ("unit", [units.of(kind) for kind in kinds]),
        (base, table[base]),
    ]
    for label in others:
        columns += [
            (label, table[label]),
            (f"{label}: change", table[label] - table[base]),
            (f"{label}: change in %", percent_change(table[base], table[label], sizes)),
        ]
    return pd.concat([pd.Series(list(values), name=header) for header, values in columns], axis=1)
