"""Units in which a nonlinear program's variables, rows and objective are all near 1.

Ipopt's tolerances, and its first step away from the bounds, are absolute. Its own scaling only shrinks large
gradients, so a model in cubic metres and millions would stall, or stop at once. Our variables' sizes are
known from the game's data, and the rest follow from the derivatives at a typical point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by

# A user's variable is sized by the rows that it shares with sized ones. This many links are followed.
_LINKS = 4


@dataclass(frozen=True)
class Units:
    variables: Array
    rows: Array
    objective: float


def find_units(x: Any, f: Any, g: Any, known: Array, start: Array, lower: Array, upper: Array) -> Units:
    """`known` holds the variables' typical sizes, and NaN for those to be found."""
    functions = casadi.Function("slopes", [x], [casadi.jacobian(casadi.vertcat(f, g), x)])

    def slopes_at(sizes: Array) -> sparse.coo_array:
        # Not at the start: an earlier solution may lie where a derivative vanishes, or is infinite.
        margin = np.minimum(sizes, upper - lower) / 2
        point = np.where(np.isnan(sizes), start, np.clip(sizes / 2, lower + margin, upper - margin))
        slopes = sparse.coo_array(functions(point).sparse())
        slopes.data = np.abs(np.nan_to_num(slopes.data, posinf=0, neginf=0))
        slopes.eliminate_zeros()
        return slopes

    sizes = known
    if np.isnan(known).any():
        sizes = _spread(sparse.coo_array(slopes_at(known).tocsr()[1:]), known, start, upper - lower)
    slopes = slopes_at(sizes)
    terms = slopes.data * sizes[slopes.col]
    rows = greatest_by(slopes.row, terms, slopes.shape[0], 0.0)[1:]
    of_objective = terms[slopes.row == 0]
    objective = float(np.exp(np.log(of_objective).mean())) if len(of_objective) else 1.0
    return Units(sizes, np.where(rows > 0, rows, 1.0), objective)


def _spread(slopes: sparse.coo_array, known: Array, start: Array, width: Array) -> Array:
    """Each unknown size is the least at which the variable's term matches the largest in one of its rows."""
    sizes = known.copy()
    for _ in range(_LINKS):
        rows = greatest_by(slopes.row, np.nan_to_num(slopes.data * sizes[slopes.col]), slopes.shape[0], 0.0)
        matching = np.where(rows[slopes.row] > 0, rows[slopes.row] / slopes.data, np.inf)
        found = least_by(slopes.col, matching, len(sizes))
        new = np.isnan(sizes) & np.isfinite(found)
        sizes[new] = np.where(width > 0, np.minimum(found, width), found)[new]
    return np.where(np.isnan(sizes), np.where(start != 0, np.abs(start), 1.0), sizes)
