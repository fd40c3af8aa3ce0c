"""Periods named by dates or times, which Python, CSV files and workbooks each spell in their own way."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.functions import Array
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Labels, Table, object_array

Moment = datetime.datetime | datetime.time
# As spreadsheets save dates. 01/02/2025 fits two of these, so the rest of its column must decide.
_DATES = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_HOURS_IN = {"hour": 1, "day": 24, "week": 168, "month": 730.5, "quarter": 2191.5, "year": 8766}
_CALENDAR_SLACK = 0.1  # February is 8% shorter than the mean month


def _as_moment(name: str, date_form: str) -> Moment | None:
    with contextlib.suppress(ValueError):
        if _ISO_DATE.match(name):
            return datetime.datetime.fromisoformat(name.replace("Z", "+00:00"))
        if re.fullmatch(r"\d?\d(:\d\d){1,2}", name):
            return datetime.time(*map(int, name.split(":")))  # type: ignore[arg-type]
        if name.count(":") < len(_CLOCKS):
            return datetime.datetime.strptime(name, date_form + _CLOCKS[name.count(":")])
    return None


@lru_cache(maxsize=4)
def _moments(names: tuple[str, ...]) -> dict[str, Moment]:
    """What each name of a column stands for, where that is not in doubt."""
    forms = _DATES[:1] if all(map(_ISO_DATE.match, names)) else _DATES
    readings = [{name: found for name in names if (found := _as_moment(name, form))} for form in forms]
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


def time_stamp_notes(periods: Table) -> list[str]:
    """Names decide neither order nor length, so say where time stamps suggest others than those in use."""
    names = periods.labels("period").distinct
    if len(names) < 2 or (hours := _hours(tuple(names))) is None:
        return []
    stated = periods.given("after").any()
    before = periods.labels("after").positions_in(names) if stated else np.arange(len(names)) - 1
    later = np.flatnonzero(before >= 0)
    earlier = before[later]
    gaps = hours[later] - hours[earlier]
    if isinstance(_moments(tuple(names))[names[0]], datetime.time):
        gaps = 12 - (12 - gaps) % 24  # 00:00 is an hour after 23:00
    if (backwards := gaps < 0).any():
        step = backwards.argmax()
        return [
            f"The time stamps of the periods run backwards{_how_often(backwards)}: {names[later[step]]!r} "
            f"follows {names[earlier[step]]!r}. Stores and ramps keep to this order; if it is not meant, "
            f"{'correct the column after' if stated else 'sort the periods'}."
        ]
    duration = periods.numbers("duration", 1.0)
    # A duration has no stated unit, and a stamp may mark either end of its period. Take the best reading.
    readings = [
        (~np.isclose(duration[rows] * size, gaps, _CALENDAR_SLACK), rows, unit)
        for unit, size in _HOURS_IN.items()
        for rows in (earlier, later)
    ]
    unfit, rows, unit = min(readings, key=lambda reading: reading[0].sum())
    if not unfit.any():
        return []
    step = unfit.argmax()
    gap = float(gaps[step]) / _HOURS_IN[unit]
    return [
        f"The time stamps of the periods disagree with their durations{_how_often(unfit)}: from "
        f"{names[earlier[step]]!r} to {names[later[step]]!r} is {gap:.4g} {unit}{'s' * (gap != 1)}, but "
        f"the duration is {duration[rows[step]]:g}. Stores and totals go by the duration; correct it, "
        "unless the periods are samples."
    ]


@lru_cache(maxsize=4)
def _hours(names: tuple[str, ...]) -> Array | None:
    """From the first name to each, if all are time stamps of one kind."""
    if not any(_as_moment(names[0], form) for form in _DATES):  # spares a search of every name
        return None
    moments: list[Any] = list(_moments(names).values())
    if len(moments) < len(names) or len({(type(at), at.tzinfo is None) for at in moments}) > 1:
        return None
    if isinstance(moments[0], datetime.time):
        moments = [datetime.datetime.combine(datetime.date.min, at) for at in moments]
    return np.array([(at - moments[0]).total_seconds() / 3600 for at in moments])


def _how_often(steps: Array) -> str:
    return f" in {steps.sum():,} places" * bool(steps.sum() > 1)
