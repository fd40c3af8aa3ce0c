"""What is believed of the parameters before the data: a normal distribution for any of them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nccmodel.errors import Fault, InputError
from nccmodel.maths.functions import Array
from nccmodel.studies.calibration.parameters import Cells
from nccmodel.studies.calibration.patterns import assigned
from nccmodel.studies.calibration.ranges import AT_BOUND, Ranges


@dataclass(frozen=True)
class Priors:
    """By parameter, with NaN where there is none. A spread is a standard deviation."""

    values: Array
    spreads: Array

    @property
    def given(self) -> Array:
        return ~np.isnan(self.spreads)

    def z_scores(self, values: Array) -> Array:
        """How many spreads each parameter lies from its prior; 0 without one."""
        return np.where(self.given, (values - self.values) / self.spreads, 0.0)

    def jacobian(self, units: Array) -> Array:
        """Of the z-scores, with a row for each prior, by parameters that are measured in these units."""
        columns = np.flatnonzero(self.given)
        matrix = np.zeros((len(columns), len(units)))
        matrix[np.arange(len(columns)), columns] = units[columns] / self.spreads[columns]
        return matrix


def read_priors(cells: Cells, ranges: Ranges, priors: Any) -> Priors:
    parameters = cells.parameters
    if not (priors is None or isinstance(priors, Mapping)):
        raise InputError(
            f"priors is a {type(priors).__name__}; give a dictionary such as "
            f"{{'{parameters[0].label}': (value, spread)}}"
        )
    pairs = {key: _as_prior(key, pair) for key, pair in (priors or {}).items()}
    found = assigned(pairs, [(p.label, p.typed) for p in parameters], "priors", "parameter", cells.game)
    values, spreads = np.array([pair or (np.nan, np.nan) for pair in found]).T
    outside = np.maximum(ranges.lower - values, values - ranges.upper) > AT_BOUND * ranges.size
    faults = [
        Fault(
            f"the prior of {parameters[k].label} is {values[k]:g}, but it must lie from {ranges.lower[k]:g} "
            f"to {ranges.upper[k]:g}; correct the prior or the bounds",
            "priors",
        )
        for k in np.flatnonzero(outside).tolist()
    ]
    if faults:
        raise InputError(faults)
    return Priors(values, spreads)


def _as_prior(key: str, pair: Any) -> tuple[float, float]:
    if not (
        isinstance(pair, tuple | list | np.ndarray)
        and len(pair) == 2
        and all(isinstance(number, numbers.Real) and math.isfinite(number) for number in pair)
    ):
        raise InputError(f"the prior of {key} is {pair!r}; give (value, spread), two finite numbers")
    if pair[1] <= 0:
        raise InputError(
            f"the prior of {key} has a spread of {pair[1]:g}; give a standard deviation above 0, or set the "
            "value in the network and do not fit it"
        )
    return float(pair[0]), float(pair[1])
