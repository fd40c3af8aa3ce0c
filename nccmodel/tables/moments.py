"""Periods named by dates or times, which Python, CSV files and workbooks each spell in their own way."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Labels, Table, object_array

Moment = datetime.datetime | datetime.time
# As spreadsheets save dates. 01/02/2025 fits two of these, so the rest of its column must decide.
_DATES = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S")


def _as_moment(name: str, date_form: str) -> Moment | None:
    with contextlib.suppress(ValueError):
        if re.match(r"\d{4}-\d\d-\d\d", name):
            return datetime.datetime.fromisoformat(name.replace("Z", "+00:00"))
        if re.fullmatch(r"\d?\d(:\d\d){1,2}", name):
            return datetime.time(*map(int, name.split(":")))  # type: ignore[arg-type]
        if name.count(":") < len(_CLOCKS):
            return datetime.datetime.strptime(name, date_form + _CLOCKS[name.count(":")])
    return None


@lru_cache(maxsize=4)
def _moments(names: tuple[str, ...]) -> dict[str, Moment]:
    """What each name of a column stands for, where that is not in doubt."""
    readings = [{name: found for name in names if (found := _as_moment(name, form))} for form in _DATES]
    first, *others = (found for found in readings if len(found) == max(map(len, readings)))
    return {name: moment for name, moment in first.items() if all(o.get(name) == moment for o in others)}


def respelled(names: Iterable[str], periods: pd.Index) -> list[str]:
    """Each name as the periods table spells it: 2025-01-31 may be its 31/01/2025 00:00."""
    names = list(names)
    if all(name in periods for name in names):
        return names
    known, given = _moments(tuple(periods)), _moments(tuple(names))
    counts = Counter(known.values())
    spelling: dict[Moment | None, str] = {at: name for name, at in known.items() if counts[at] == 1}
    return [name if name in periods else spelling.get(given.get(name), name) for name in names]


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
