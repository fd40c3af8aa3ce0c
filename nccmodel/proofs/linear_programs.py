"""The linear programs that look for the cause of a failure, under the solve's time limit."""

from __future__ import annotations

import time
from typing import Any

from nccmodel.maths.functions import Array


def optimum(costs: Array, matrix: Any, b: Array, bounds: Array, deadline: float) -> Any | None:
    """SciPy's result for the least costs @ x with matrix @ x = b, or None if it has none in time."""
    from scipy.optimize import linprog

    if (seconds := deadline - time.perf_counter()) <= 0:
        return None
    found = linprog(costs, A_eq=matrix, b_eq=b, bounds=bounds, options={"time_limit": seconds})
    return found if found.status == 0 else None
