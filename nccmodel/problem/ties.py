"""Among equilibria that differ only by idle motion, such as gas that circles for free, the plainest."""

from __future__ import annotations

import numpy as np

from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess


def without_idle_motion(problem: Problem, assessment: Assessment, tol: float) -> Assessment:
    if problem.only_totals or not np.isfinite(assessment.residual):
        return assessment
    point = Point(assessment.point.x.copy(), assessment.point.y)
    with np.errstate(all="ignore"):
        for part in problem.game.parts:
            part.tidy(problem, point, tol * assessment.price_scale)
    if np.array_equal(point.x, assessment.point.x):
        return assessment
    slacks, rows = problem.slacks
    point.x[slacks] += problem.row_errors(point.x)[rows]
    tidy = assess(problem, point)
    return tidy if tidy.residual <= tol else assessment
