"""Results on disk: JSON, a workbook or a CSV folder, each with a format version."""

from __future__ import annotations

import json
import math
import numbers
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Settings
from nccmodel.io.atomic import check_whole, is_occupied, new_file, set_aside
from nccmodel.io.cases import PathLike, is_workbook, write_tables
from nccmodel.io.delimited import read_csv
from nccmodel.io.workbook import Workbook
from nccmodel.results.accounts import NAME_COLUMNS
from nccmodel.results.equilibrium import TOTALS, Equilibrium, settings_of
from nccmodel.tables.cells import as_name, as_switch, is_blank
from nccmodel.tables.number_columns import typed

FORMAT = 1
_TABLES = ("summary", *NAME_COLUMNS, "trace")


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
        "format": FORMAT,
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
            entry.stem.lower().strip() in (*_TABLES, "limit_terms", "settings") for entry in path.iterdir()
        ):
            return
        raise InputError(
            f"{path} holds something other than results, and would be overwritten; choose another path"
        )


def holds_results(path: Path) -> bool:
    try:
        return {"format", "status", "residual"} <= _read(path, only_summary=True)[0].keys()
    except (InputError, OSError, ValueError, KeyError, AttributeError):
        return False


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
    write_tables(tables, path, lambda file: file.suffix == ".csv" and file.stem in _TABLES)


def _read(path: Path, only_summary: bool = False) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    wanted = _TABLES[:1] if only_summary else _TABLES
    if path.is_dir():
        frames = {
            name: read_csv(path / f"{name}.csv").frame for name in wanted if (path / f"{name}.csv").exists()
        }
    elif is_workbook(path):
        book = Workbook(path)
        frames = {name: book.read(name).frame for name in wanted if name in book.names}
    else:
        summary = json.loads(path.read_text(encoding="utf-8-sig"))
        return summary, {
            name: pd.DataFrame(summary[name], dtype=object) for name in wanted if name in summary
        }
    pairs = list(zip(frames["summary"]["key"], frames.pop("summary")["value"]))
    timings = {
        key.removeprefix("seconds_"): float(value) for key, value in pairs if key.startswith("seconds_")
    }
    return dict(pairs) | {
        "timings": timings,
        "notes": [value for key, value in pairs if key == "note"],
    }, frames


def _number(cell: Any) -> float:
    return math.nan if is_blank(cell) else float(cell)


def _indexed(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    keys = NAME_COLUMNS[name]
    if not len(frame.columns):
        frame = pd.DataFrame(columns=keys)
    columns = {
        header: cells.map(as_name).astype(object)
        if header in keys or (name, header) == ("members", "firm")
        else typed(cells)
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
        if _number(summary["format"]) != FORMAT:
            raise InputError(
                f"{path} has results format {summary['format']}, and this release reads {FORMAT}; "
                "upgrade nccmodel"
            )
        trace = frames.pop("trace", pd.DataFrame())
        tables = {
            name: _indexed(name, frames[name])
            for name in NAME_COLUMNS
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
