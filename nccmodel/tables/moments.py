"""Periods named by dates or times, which Python, CSV files and workbooks each spell in their own way."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Labels, Table, object_array

Moment = datetime.datetime | datetime.time


def as_moment(name: str) -> Moment | None:
    """Only ISO's order is read, as 01/02/2025 is ambiguous."""
    try:
        if re.match(r"\d{4}-\d\d-\d\d", name):
            return datetime.datetime.fromisoformat(name.replace("Z", "+00:00"))
        if re.fullmatch(r"\d?\d(:\d\d){1,2}", name):
            return datetime.time(*map(int, name.split(":")))  # type: ignore[arg-type]
    except ValueError:
        pass
    return None


def by_moment(names: Iterable[str]) -> dict[Moment, str]:
    """The names that are dates or times. Two for one moment are told apart by their spelling alone."""
    found: dict[Moment | None, list[str]] = {}
    for name in names:
        found.setdefault(as_moment(name), []).append(name)
    return {moment: same[0] for moment, same in found.items() if moment is not None and len(same) == 1}


def respelled(names: Iterable[str], periods: pd.Index) -> list[str]:
    """Each name as the periods table spells it: 2025-01-31 may be its 2025-01-31 00:00."""
    names = list(names)
    if all(name in periods for name in names):
        return names
    known: dict[Moment | None, str] = {**by_moment(periods)}
    return [name if name in periods else known.get(as_moment(name), name) for name in names]


def with_periods_respelled(tables: Mapping[str, Table]) -> dict[str, Table]:
    changed = dict(tables)
    if "periods" not in tables:
        return changed
    periods = tables["periods"].labels("period").distinct
    for name, table in tables.items():
        for column, target in SCHEMAS[name].refers.items():
            if target == "periods" and (labels := table.columns.get(column)):
                merged, values = pd.factorize(object_array(respelled(labels.values, periods)))
                labels = Labels(np.append(merged, -1)[labels.codes], values)
                changed[name] = replace(changed[name], columns=changed[name].columns | {column: labels})
    return changed
