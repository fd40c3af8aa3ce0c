"""What users are told about their input, beside the answer."""

from __future__ import annotations

from collections.abc import Mapping

from nccmodel.tables.table import Table


def input_notes(tables: Mapping[str, Table]) -> list[str]:
    return [note for table in tables.values() for note in table.notes]
