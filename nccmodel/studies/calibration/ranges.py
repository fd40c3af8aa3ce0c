"""Where each parameter starts, how far it may go, and the unit in which the search measures it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.studies.calibration.parameters import Cells, Parameter
from nccmodel.studies.calibration.patterns import assigned
from nccmodel.studies.derivatives.inputs import natural_size
from nccmodel.tables.cells import is_number
from nccmodel.tables.schema import REFERENCE_POINT, SCHEMAS

# These are fitted by their logarithm.
_KEEP_THEIR_SIGN = ("slope", *REFERENCE_POINT, "reactance", "duration", "discount", "repeats")
_LEAST = {"slope": 0.0, "quadratic_cost": 0.0, "power_cost": 0.0, "power": 1.0}  # or the curve bends wrongly
_USUALLY_POSITIVE = ("fixed_cost", "linear_cost", "withdrawal_cost", "quadratic", "cubic")
_WIDEST_RATIO = 1e8  # by which a parameter that keeps its sign may grow or shrink
_LEAST_SIZE = 0.1  # of its column's natural size, for a parameter that starts near 0
AT_BOUND = 1e-7  # of a parameter's size

Span = tuple[float, float]
_ANY: Span = (-math.inf, math.inf)


@dataclass(frozen=True)
class Ranges:
    """The search sees each parameter as 1 at its start, and one unit as its size or a factor of e."""

    start: Array
    lower: Array
    upper: Array
    size: Array
    by_ratio: Array

    def values(self, position: Array) -> Array:
        grown = self.start * np.exp(np.where(self.by_ratio, (position - 1) * np.sign(self.start), 0))
        values = np.where(self.by_ratio, grown, self.start + self.size * (position - 1))
        low, high = self.box
        inside = values.clip(self.lower, self.upper)
        return np.where(position <= low, self.lower, np.where(position >= high, self.upper, inside))

    def units(self, values: Array) -> Array:
        """The derivative of each value by its position."""
        return np.where(self.by_ratio, np.abs(values), self.size)

    def position(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            ratio = np.sign(self.start) * np.log(values / self.start)
        return 1 + np.where(self.by_ratio, ratio, (values - self.start) / self.size)

    @property
    def box(self) -> tuple[Array, Array]:
        return self.position(self.lower), self.position(self.upper)

    @property
    def widths(self) -> Array:
        """From bound to bound. The limit on growth by a ratio only guards the search, and counts as none."""
        widths = self.upper - self.lower
        return np.where(self.by_ratio & (widths > np.abs(self.start) * _WIDEST_RATIO**0.5), math.inf, widths)


def read_ranges(games: Sequence[Cells], problem: Problem, bounds: Any, notes: list[str]) -> Ranges:
    """`games` holds the parameters' cells in each scenario."""
    parameters = games[0].parameters
    if not (bounds is None or isinstance(bounds, Mapping)):
        raise InputError(
            f"bounds is a {type(bounds).__name__}; give a dictionary such as "
            f"{{'{parameters[0].label}': (0, 1)}}"
        )
    spans = {key: as_span(key, span) for key, span in (bounds or {}).items()}
    given = assigned(spans, [(p.label, p.typed) for p in parameters], "bounds", "parameter", games[0].game)
    present = [cells.present() for cells in games]
    rows = [
        _range(
            parameter, [use for uses in present for use in uses[k]], given[k] or (None, None), problem, notes
        )
        for k, parameter in enumerate(parameters)
    ]
    return Ranges(*map(np.array, zip(*rows)))


def as_span(key: str, span: Any) -> tuple[float | None, float | None]:
    if not (
        isinstance(span, tuple | list | np.ndarray)
        and len(span) == 2
        and all(end is None or (is_number(end) and end == end) for end in span)
    ):
        raise InputError(f"the bounds of {key} are {span!r}; give (low, high), with None for no bound")
    low, high = (None if end is None else float(end) for end in span)
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"the bounds of {key} are ({low:g}, {high:g}), which leaves no room; give the lower one first, "
            "or set the value in the network and leave it out"
        )
    return low, high


def _keeps_sign(table: str, column: str, values: Array) -> bool:
    return (column in _KEEP_THEIR_SIGN or table == "periods") and bool(values.all())


def _cell_limits(table: str, column: str, values: Array) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """What is valid for each cell, and what is kept to unless the user's bounds say otherwise."""
    number = SCHEMAS[table].numbers[column]
    valid: tuple[Any, Any] = max(number.least, _LEAST.get(column, -math.inf)), number.most
    if _keeps_sign(table, column, values):
        ends = values / _WIDEST_RATIO, values * _WIDEST_RATIO
        valid = np.nan_to_num(np.minimum(*ends), nan=0), np.nan_to_num(np.maximum(*ends), nan=math.inf)
    if column == "conduct":
        return valid, (0.0, max(1.0, values.max()))
    return valid, (np.where(values < 0, -math.inf, 0.0), math.inf) if column in _USUALLY_POSITIVE else _ANY


def _for_parameter(kind: str, values: Array, limits: tuple[Any, Any]) -> Span:
    """The parameter's values that keep all these cells within their limits."""
    low, high = (np.full(values.shape, end, float) for end in limits)
    if kind == "shift":
        low, high = low - values, high - values
    elif kind == "scale":
        ends = low[values != 0] / values[values != 0], high[values != 0] / values[values != 0]
        low, high = np.minimum(*ends).clip(0), np.maximum(*ends)
    return float(low.max(initial=-math.inf)), float(high.min(initial=math.inf))


def _range(
    parameter: Parameter,
    uses: list[tuple[str, str, Array]],
    given: tuple[float | None, float | None],
    problem: Problem,
    notes: list[str],
) -> tuple[float, float, float, float, bool]:
    kind, label = parameter.kind, parameter.label
    values = np.concatenate([cells for _, _, cells in uses])
    start = _start(parameter, values, given)
    if parameter.sets_cells:
        uses = [(table, column, np.array([start])) for table, column, _ in uses]
    spans = [
        [_for_parameter(kind, use[2], limits) for limits in _cell_limits(*use)] for use in uses if len(use[2])
    ]
    (least, usual_low), (most, usual_high) = np.max(spans, axis=0)[:, 0], np.min(spans, axis=0)[:, 1]
    lower = max(least, usual_low if given[0] is None else given[0])
    upper = min(most, usual_high if given[1] is None else given[1])
    if not lower < upper:
        raise InputError(
            f"{label} has no room: it would have to lie from {lower:g} to {upper:g}, to keep to its bounds "
            "and to what is valid or usual for its cells; widen its bounds, on both sides"
        )
    if not lower <= start <= upper:
        notes.append(
            f"{label} starts at {np.clip(start, lower, upper):g}, as {start:g} is outside its bounds."
        )
        start = float(np.clip(start, lower, upper))
    by_ratio = kind != "shift" and start != 0 and all(_keeps_sign(*use) for use in uses)
    natural = min(_LEAST_SIZE * natural_size(problem, column) for _, column, _ in uses)
    typical = float(np.abs(values).mean()) if kind == "shift" else abs(start)
    size = 1.0 if kind == "scale" or uses[0][1] == "conduct" else max(typical, natural)
    return start, lower, upper, min(size, upper - lower), by_ratio


def _start(parameter: Parameter, values: Array, given: tuple[float | None, float | None]) -> float:
    label, finite = parameter.label, values[np.isfinite(values)]
    if not parameter.sets_cells:
        if not len(finite) or (parameter.kind == "scale" and not finite.any()):
            raise InputError(
                f"{label} has nothing to {parameter.kind}; give its cells values in the network first"
            )
        return float(parameter.kind == "scale")
    if parameter.kind == "cell" and len(np.unique(values)) > 1:
        raise InputError(
            f"{label} differs between periods or scenarios; use scale({label}) or shift({label}) to keep the "
            f"differences, same({label}) to drop them, or {label}@* for each period by itself"
        )
    if len(finite):
        return float(finite.mean() if np.ptp(finite) else finite[0])
    if given[0] is None or given[1] is None or not math.isfinite(given[0] + given[1]):
        raise InputError(
            f"{label} has no finite value to start from; give it one in the network, or two bounds"
        )
    return (given[0] + given[1]) / 2
