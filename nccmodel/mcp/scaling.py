"""The natural size of each variable and of its gap. Solvers work relative to these, and not in units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.mcp.definition import MCP


@dataclass(frozen=True)
class Scales:
    quantity: Array  # the primal scale, of x
    price: Array  # the dual scale, of F

    def of_rows(self, problem: MCP) -> tuple[Array, Array]:
        """Each row's size, and its dual's."""
        entries, rows = problem.magnitudes.tocoo(), len(problem.b)
        kept = ~problem.closed[entries.col] & (entries.data > 0)
        row, column, value = entries.row[kept], entries.col[kept], entries.data[kept]
        size = greatest_by(row, value * self.quantity[column], rows, 0.0)
        products = self.price[column] * self.quantity[column]
        if problem.has_periods:  # other periods' variables say little of this one's duals
            local = (problem.period[column] == problem.row_period[row]) & ~problem.outlasts_period[column]
            products = np.where(local, products * problem.weight[column] / problem.row_weight[row], 0)
        product = greatest_by(row, products, rows, 0.0)
        empty = product == 0
        size[empty], product[empty] = 1.0, 1.0
        return size, product / size
