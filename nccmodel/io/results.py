"""Results on disk: JSON, a workbook or a CSV folder, each with a format version."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from nccmodel.accounts.frames import index_names
from nccmodel.errors import InputError
from nccmodel.game.game import Settings
from nccmodel.io.atomic import check_whole, is_occupied, new_file, set_aside
from nccmodel.io.cases import PathLike, is_workbook, write_tables
from nccmodel.io.delimited import read_csv
from nccmodel.io.workbook import Workbook, first_columns
from nccmodel.parts import PARTS, RESULT_TABLES
from nccmodel.results.equilibrium import TOTALS, Equilibrium, settings_of
from nccmodel.tables.cells import as_name, as_switch, is_blank
from nccmodel.tables.number_columns import typed
from nccmodel.tables.schema import FORMAT, SCHEMAS

_TOTAL_FORMATS = {"fringe_profit": 3, "tax_revenue": 3}  # older results have none


def tables_of_format(number: float) -> list[str]:
    """The result tables that a format has."""
    first = {
        name: max(SCHEMAS[part.name].format if part.name in SCHEMAS else 1, table.format)
        for part in PARTS
        for name, table in part.results.items()
    }
    return [name for name in RESULT_TABLES if first[name] <= number]


def format_of_results(result: Equilibrium) -> int:
    least = max((_TOTAL_FORMATS.get(name, 1) for name in TOTALS if getattr(result, name)), default=1)
    if "discount" in result.tables.get("periods", ()):  # an older release would print discounted quantities
        least = SCHEMAS["periods"].format_of("discount")
    return next(n for n in range(least, FORMAT + 1) if result.tables.keys() <= set(tables_of_format(n)))


def _sheets(number: float) -> list[str]:
    return ["summary", *tables_of_format(number), "trace"]


def plain(value: Any) -> Any:
    """A cell for strict JSON: NaN is null, and infinities are "inf" and "-inf"."""
    if isinstance(value, str | bool) or value is None:
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(float(value))
    return None if is_blank(value) else str(value)


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    table = table.reset_index()
    return [dict(zip(map(str, table.columns), map(plain, row))) for row in table.itertuples(index=False)]


def _summary(result: Equilibrium) -> dict[str, Any]:
    found = {
        name: getattr(result, name)
        for name in ("status", "method", "solver", "residual", "iterations", *TOTALS)
    }
    return {
        "format": format_of_results(result),
        **{name: plain(value) for name, value in found.items()},
        **asdict(settings_of(result)),
    }


def _tables(result: Equilibrium) -> dict[str, pd.DataFrame]:
    return result.tables | ({"trace": result.trace} if len(result.trace) else {})


def as_json(result: Equilibrium) -> dict[str, Any]:
    tables = {name: json_rows(table) for name, table in _tables(result).items()}
    return _summary(result) | {"timings": result.timings, "notes": result.notes} | tables


def check_results_path(path: Path) -> None:
    """Results replace only earlier results, and so never a case."""
    if is_occupied(path) and not any(map(holds_results, [path, *set_aside(path)])):
        if path.is_dir() and not any(
            entry.stem.lower().strip() in (*_sheets(1), "limit_terms", "settings") for entry in path.iterdir()
        ):
            return
        raise InputError(
            f"{path} holds something other than results, and would be overwritten; choose another path"
        )


def _stored_format(path: Path) -> float | None:
    """None unless the path holds results."""
    try:
        summary = first_columns(path, "summary") if is_workbook(path) else _read(path, only_summary=True)[0]
        return _number(summary["format"]) if {"status", "residual"} <= summary.keys() else None
    except (InputError, OSError, ValueError, KeyError, AttributeError, TypeError):
        return None


def holds_results(path: Path) -> bool:
    return _stored_format(path) is not None


def _replaced_files(path: Path, new_format: int) -> list[str]:
    """Beside results of format 1, a file such as periods.csv is the user's own."""
    formats = [found for place in (path, *set_aside(path)) if (found := _stored_format(place))]
    old = [f"{name}.csv" for name in _sheets(max(formats, default=1))]
    taken = {f"{name}.csv" for name in _sheets(new_format)} - set(old)
    for file in path.iterdir() if path.is_dir() else ():
        if file.name.lower() in taken:
            raise InputError(
                f"{file} is not part of earlier results, and would be overwritten or taken for one; "
                "rename it, or choose another path"
            )
    return old


def write_results(result: Equilibrium, path: PathLike) -> None:
    """Write JSON or a workbook if the path ends in .json or .xlsx, else a folder of CSV files."""
    path = Path(path)
    check_results_path(path)
    if path.suffix.lower() == ".json":
        with new_file(path) as scratch:
            scratch.write_text(json.dumps(as_json(result), allow_nan=False), encoding="utf-8")
        return
    rows = [
        *_summary(result).items(),
        *((f"seconds_{k}", v) for k, v in result.timings.items()),
        *(("note", n) for n in result.notes),
    ]
    tables = {"summary": pd.DataFrame(rows, columns=["key", "value"])}
    tables |= {name: table.reset_index() for name, table in _tables(result).items()}
    old = _replaced_files(path, format_of_results(result))
    write_tables(tables, path, lambda file: file.name in old)


def _read(path: Path, only_summary: bool = False) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary, and the tables that its format has."""

    def tables(summary: dict[str, Any], present: Collection[str]) -> list[str]:
        wanted = [] if only_summary else _sheets(_number(summary["format"]))
        return [name for name in wanted if name in present and name != "summary"]

    if path.is_dir():
        if "summary" not in (stems := [file.stem for file in path.glob("*.csv")]):
            raise KeyError("summary")
        summary = _summary_from(read_csv(path / "summary.csv").frame)
        return summary, {name: read_csv(path / f"{name}.csv").frame for name in tables(summary, stems)}
    if is_workbook(path):
        if "summary" not in (book := Workbook(path)).names:
            raise KeyError("summary")
        summary = _summary_from(book.read("summary").frame)
        return summary, {name: book.read(name).frame for name in tables(summary, book.names)}
    summary = json.loads(path.read_text(encoding="utf-8-sig"))
    return summary, {name: pd.DataFrame(summary[name], dtype=object) for name in tables(summary, summary)}


def _summary_from(frame: pd.DataFrame) -> dict[str, Any]:
    pairs = list(zip(frame["key"], frame["value"]))
    timings = {
        key.removeprefix("seconds_"): float(value) for key, value in pairs if key.startswith("seconds_")
    }
    return dict(pairs) | {"timings": timings, "notes": [value for key, value in pairs if key == "note"]}


def _number(cell: Any) -> float:
    return math.nan if is_blank(cell) else float(cell)


def name_columns(table: str) -> list[str]:
    """The columns of a result table that hold names, which stay text even if they look like numbers."""
    return [column for column, kind in RESULT_TABLES[table].units.items() if kind == "name"]


def _indexed(name: str, frame: pd.DataFrame, has_periods: bool) -> pd.DataFrame:
    keys = index_names(name, has_periods)
    if not len(frame.columns):
        frame = pd.DataFrame(columns=keys)
    columns = {
        header: cells.map(as_name).astype(object) if header in (*keys, *name_columns(name)) else typed(cells)
        for header, cells in frame.items()
    }
    return pd.DataFrame(columns).set_index(keys)


def read_results(path: PathLike) -> Equilibrium:
    """Read what `write_results` or `--out` wrote. The status is the stored one; it is not checked again."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"there are no results at {path}; check the path")
    check_whole(path)
    try:
        summary, frames = _read(path)
        if _number(summary["format"]) not in range(1, FORMAT + 1):
            raise InputError(
                f"{path} has results format {summary['format']}, and this release reads up to {FORMAT}; "
                "upgrade nccmodel"
            )
        summary = dict.fromkeys(_TOTAL_FORMATS, 0.0) | summary
        trace = frames.pop("trace", pd.DataFrame())
        tables = {
            name: _indexed(name, frames[name], "periods" in frames)
            for name in sorted(RESULT_TABLES, key=lambda name: name == "periods")
            if name in frames or name in ("markets", "firms", "edges")
        }
        texts = {key: as_name(summary[key]) or "" for key in ("name", "price_unit", "quantity_unit")}
        if summary["status"] not in ("equilibrium", "not_equilibrium", "unverified"):
            raise ValueError(f"the status is {summary['status']!r}")
        return Equilibrium(
            (
                tables,
                {name: _number(summary[name]) for name in TOTALS},
                Settings(arbitrage=bool(as_switch(summary["arbitrage"])), **texts),
            ),
            status=summary["status"],
            method=summary["method"],
            solver=summary["solver"],
            residual=_number(summary["residual"]),
            iterations=None if is_blank(summary["iterations"]) else int(summary["iterations"]),
            timings=summary["timings"],
            notes=summary["notes"],
            trace=pd.DataFrame({header: typed(cells) for header, cells in trace.items()}).to_dict("records"),  # type: ignore[arg-type]
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{path} does not hold nccmodel results ({reason}); for a case use read_case"
        ) from None
