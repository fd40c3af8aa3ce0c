"""Columns named table.row.column, with which scenarios and periods change the cells of other tables."""

from __future__ import annotations

from nccmodel.tables.headers import known_name, names_a_cell
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.units import is_unit, split_header


def split_cell_header(header: str) -> tuple[str, str | None, str]:
    """The address, the column of numbers that it changes (None if it is no such), and the unit."""
    header = header.strip()
    for at in (position for position, letter in enumerate(header) if letter == "@"):
        cell, column, unit = _split_unit(header[:at])
        if column:
            period, later_unit = split_header(header[at + 1 :])
            if not unit and header.endswith((")", "]")) and is_unit(later_unit):
                return f"{cell}@{period}", column, later_unit
            return cell + header[at:], column, unit
    return _split_unit(header)


def table_of_cell(header: str) -> str:
    return str(known_name(header.partition(".")[0], SCHEMAS))


def _split_unit(header: str) -> tuple[str, str | None, str]:
    if not names_a_cell(header):
        return header, None, ""
    numbers = SCHEMAS[table_of_cell(header)].numbers
    for dot in reversed([k for k, letter in enumerate(header) if letter == "."]):  # p.u. has dots of its own
        last = header[dot + 1 :]
        name, unit = (last, "") if known_name(last, numbers) else split_header(last)
        if column := known_name(name, numbers):
            return header[: dot + 1] + name, column, unit
    return header, None, ""
