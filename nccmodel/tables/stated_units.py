"""The units that a case's columns state, held against each other and against its settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from nccmodel.tables.cell_columns import split_cell_header, table_of_cell
from nccmodel.tables.headers import known_name
from nccmodel.tables.reading import place_of, read_table
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.stacking import stacked
from nccmodel.tables.table import Faults, Table
from nccmodel.tables.units import conflict, first_conflict, is_unit

_MEASURED_IN = {
    "price_unit": (
        "ref_price",
        "price_cap",
        "intercept",
        "linear_cost",
        "scarcity_cost",
        "withdrawal_cost",
        "contract_price",
    ),
    "quantity_unit": (
        *("ref_quantity", "capacity", "reverse_capacity", "contract", "minimum"),
        *("injection_capacity", "withdrawal_capacity", "inflow", "initial", "ramp"),
    ),
}


class StatedUnit(NamedTuple):
    unit: str
    table: str
    column: str
    place: str

    @property
    def can_label_results(self) -> bool:
        """A level in MWh, a ramp in MW/h and an investment in €/MW are not the units of a case in MW."""
        schema = SCHEMAS[self.table]
        return schema.format_of(self.column) == 1 and is_unit(self.unit)


def setting(settings: Table, key: str) -> str | None:
    rows = (row for row in range(settings.size) if known_name(settings.cell("key", row), [key]))
    return next((settings.cell("value", row) for row in rows), None)


def check_units(settings: Table, units: Sequence[StatedUnit]) -> tuple[list[str], dict[str, str]]:
    """Notes on doubtful units, and the settings left blank on which the columns agree."""
    declared = {key: setting(settings, key) for key in _MEASURED_IN}
    notes, agreed = [], {}
    units = [found for found in units if "bound" not in SCHEMAS[found.table].numbers]  # a sum has its own
    for unit, _, _, place in units:
        if len(both := unit.split(" or ")) == 2 and all(map(is_unit, both)):
            notes.append(f"Units conflict: {place} is marked {unit}. Nothing was converted.")
        elif not is_unit(unit) and all(conflict(own, unit) for own in declared.values() if own):
            notes.append(f"The {place} is marked {unit!r}. Its numbers were used as they stand.")
    for key, columns in _MEASURED_IN.items():
        places = {own: f"the setting {key}"} if (own := declared[key]) and is_unit(own) else {}
        for unit, _, column, place in units:
            if column in columns and is_unit(unit):
                places.setdefault(unit, place)
        if pair := first_conflict(names := list(places)):
            first, second = (f"{names[k]} in {places[names[k]]}" for k in pair)
            notes.append(
                f"Units conflict: {first}, but {second}. Nothing was converted, so the answer is wrong "
                "unless the numbers are in one unit."
            )
        elif not own:
            fitting = (found.unit for found in units if found.column in columns and found.can_label_results)
            if whole := next((unit for unit in fitting if "/" in unit or key == "quantity_unit"), None):
                agreed[key] = whole
    return notes, agreed


def _cell_of(table: str, header: str) -> tuple[str, str]:
    """The table and column whose numbers stand under this header."""
    column = split_cell_header(header)[1]
    return (table_of_cell(header), column) if column else (table, header)


def with_units_checked(
    tables: dict[str, Table], units: Mapping[str, Mapping[str, str]], fill_in: bool
) -> dict[str, Table]:
    """`units` are by table and column. Where they agree, they can fill in the settings."""
    if "markets" not in tables or not any(units.values()):
        return tables
    settings = tables.get("settings") or Table("settings")
    stated = [
        StatedUnit(unit, *_cell_of(name, column), f"column {column} of {place_of(tables[name])}")
        for name, by_column in units.items()
        for column, unit in by_column.items()
    ]
    notes, agreed = check_units(settings, stated)
    tables = tables | {"markets": replace(tables["markets"], notes=[*tables["markets"].notes, *notes])}
    if not (agreed and fill_in):
        return tables
    rows = read_table(
        "settings", pd.DataFrame({"key": list(agreed), "value": list(agreed.values())}), Faults()
    )
    return tables | {"settings": stacked(settings, rows)}
