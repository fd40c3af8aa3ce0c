"""All the frames of a case to typed tables, with the checks that need more than one of them."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from nccmodel.tables.headers import match_columns
from nccmodel.tables.outer_rows import footer_rows, units_into_headers, without_rows
from nccmodel.tables.reading import read_table
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.spelling import with_one_spelling
from nccmodel.tables.stated_units import with_units_checked
from nccmodel.tables.table import Faults, Origin, Table


def read_tables(
    frames: Mapping[str, pd.DataFrame], origins: Mapping[str, Origin], faults: Faults
) -> dict[str, Table]:
    """Raises InputError at once if a table lacks its names, as all that refers to them would be a fault."""
    tables: dict[str, Table] = {}
    units: dict[str, dict[str, str]] = {name: {} for name in frames}
    for name, frame in frames.items():
        frame, origin = _data_rows(name, frame, origins.get(name), faults)
        tables[name] = read_table(name, frame, faults, origin, units[name])
        if origin and not len(frame):
            tables[name].notes.append(f"{origin.label} has a header but no rows.")
    if any(t.size and not t.given(c).any() for t in tables.values() for c in SCHEMAS[t.name].required):
        faults.raise_if_any()
    return with_one_spelling(with_units_checked(tables, units) if "markets" in tables else tables)


def _data_rows(
    name: str, frame: pd.DataFrame, origin: Origin | None, faults: Faults
) -> tuple[pd.DataFrame, Origin | None]:
    schema = SCHEMAS[name]
    numeric = [column is not None for column, _ in match_columns(list(frame.columns), schema.numbers)]
    if (with_units := units_into_headers(frame, numeric)) is not None:
        frame, origin = without_rows(with_units, origin, [0])
    if origin is None or set(schema.numbers) <= {"x", "y"}:  # without amounts, a stray row does no harm
        return frame, origin
    return without_rows(frame, origin, footer_rows(frame, origin, schema.key[0], faults))
