"""All the frames of a case to typed tables, with the checks that need more than one of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from nccmodel.tables.formats import Reader, declared_format, refuse_newer_contents, warned
from nccmodel.tables.headers import are_numeric
from nccmodel.tables.moments import with_periods_respelled
from nccmodel.tables.outer_rows import footer_rows, units_into_headers, without_rows
from nccmodel.tables.reading import read_table, with_names_as_columns
from nccmodel.tables.schema import FORMAT, SCHEMAS
from nccmodel.tables.spelling import with_one_spelling
from nccmodel.tables.stacking import stacked
from nccmodel.tables.stated_units import with_units_checked
from nccmodel.tables.table import Faults, Origin, Table


def read_tables(
    frames: Mapping[str, pd.DataFrame],
    origins: Mapping[str, Origin],
    faults: Faults,
    note_columns: Collection[str] = (),
) -> dict[str, Table]:
    """A whole case. `note_columns`, as table.header, are notes that need no mention."""
    settings = read_table("settings", frames["settings"], Faults()) if "settings" in frames else None
    newest_table = max((SCHEMAS[name].format for name, frame in frames.items() if len(frame)), default=1)
    reader = Reader(declared_format(settings), newest_table)
    tables, units = _read_each(frames, origins, reader, note_columns, faults)
    if any(t.size and not t.given(c).any() for t in tables.values() for c in SCHEMAS[t.name].required):
        faults.raise_if_any()  # all that refers to a table without its names would be a fault too
    return with_periods_respelled(with_one_spelling(with_units_checked(tables, units, fill_in=True)))


def with_more_rows(
    tables: Mapping[str, Table], frames: Mapping[str, pd.DataFrame], faults: Faults
) -> dict[str, Table]:
    """Rows given in code. They declare no format, whatever the tables were read from."""
    sizes = {name: table.size for name, table in tables.items()}
    new_faults, joined = Faults(), dict(tables)
    added, units = _read_each(frames, {}, Reader(None, FORMAT), (), new_faults)
    for fault in new_faults.found:
        faults.found.append(replace(fault, row=fault.row and fault.row + sizes.get(fault.table, 0)))
    for name, table in added.items():
        joined[name] = stacked(tables.get(name) or Table(name), table)
    return with_periods_respelled(with_one_spelling(with_units_checked(joined, units, fill_in=False)))


def _read_each(
    frames: Mapping[str, pd.DataFrame],
    origins: Mapping[str, Origin],
    reader: Reader,
    note_columns: Collection[str],
    faults: Faults,
) -> tuple[dict[str, Table], dict[str, dict[str, str]]]:
    """The tables, and the units that their columns state."""
    tables: dict[str, Table] = {}
    units: dict[str, dict[str, str]] = {name: {} for name in frames}
    for name, frame in frames.items():
        frame, origin = _data_rows(name, with_names_as_columns(name, frame), origins.get(name), faults)
        notes = reader.notes_among(name, frame, origin, faults)
        quiet = [str(header) for header in frame.columns if f"{name}.{header}" in note_columns]
        tables[name] = read_table(name, frame, faults, origin, units[name], [*notes, *quiet])
        refuse_newer_contents(tables[name], reader.declared or FORMAT, faults)
        place = origin.label if origin else name
        tables[name].notes.extend(warned(f"column {h!r} of {place}", why) for h, why in notes.items() if why)
        if origin and not len(frame):
            tables[name].notes.append(f"{origin.label} has a header but no rows.")
    return tables, units


def _data_rows(
    name: str, frame: pd.DataFrame, origin: Origin | None, faults: Faults
) -> tuple[pd.DataFrame, Origin | None]:
    schema = SCHEMAS[name]
    numeric = are_numeric(frame.columns, schema.numbers)
    if (with_units := units_into_headers(frame, numeric)) is not None:
        frame, origin = without_rows(with_units, origin, [0])
    if origin is None or set(schema.numbers) <= {"x", "y"}:  # without amounts, a stray row does no harm
        return frame, origin
    return without_rows(frame, origin, footer_rows(frame, origin, schema.key[0], faults))
