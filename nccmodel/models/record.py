"""What a model remembers of how it was built, so that its game can be read back as it then is."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nccmodel.drivers.records import Hints
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem


@dataclass
class Record(Hints):
    problem: Problem
    unit: Array  # each Var holds its quantity over this
    frozen: Array  # the Vars that we fixed, and wrote into no expression
    method: str = ""
    variables: list[Any] = field(default_factory=list)  # in the order of x
    bounds: dict[int, tuple[Any, Any]] = field(default_factory=dict)  # as we set them, by position in x
    given: dict[int, Any] = field(default_factory=dict)  # variables that equal the user's expressions
    # By table and column: positions, and the Params or the user's expressions that hold those cells.
    inputs: dict[tuple[str, str], tuple[Array, list[Any]]] = field(default_factory=dict)
    components: dict[str, Any] = field(default_factory=dict)  # held here, so that they outlive deletion
    originals: list[tuple[Any, Any]] = field(default_factory=list)  # rows, with their expressions
    profit: dict[str, Any] = field(default_factory=dict)  # expressions, by firm
    potential: Any = None  # as we wrote it
    multipliers: dict[int, Any] = field(default_factory=dict)  # a complementarity model's Vars, by row of A
    multiplier_unit: Array = field(default_factory=lambda: np.empty(0))  # of those Vars, or of the duals
    # A potential model's Params for its accounts: the multipliers that firms pay, by row of A, and by market
    # how far the price is above the curve, as it can be where nothing is consumed.
    solved_multipliers: dict[int, Any] = field(default_factory=dict)
    solved_premiums: list[Any] = field(default_factory=list)

    def take_duals(self, duals: dict[int, float]) -> None:
        super().take_duals(duals)
        if (y := self.multiplier_values()) is not None:
            self.fill_solved(y, np.zeros(len(self.solved_premiums)))

    def fill_solved(self, y: Array, premiums: Array) -> None:
        for row, param in self.solved_multipliers.items():
            param.set_value(float(y[row]))
        for param, premium in zip(self.solved_premiums, premiums.tolist()):
            param.set_value(premium)

    def values(self) -> Array:
        return self.unit * np.array([np.nan if v.value is None else v.value for v in self.variables], float)

    def multiplier_values(self) -> Array | None:
        """y, as far as the model holds it."""
        if not (found := {row: v.value or 0.0 for row, v in self.multipliers.items()} or self.duals):
            return None
        y = np.zeros(len(self.multiplier_unit))
        y[list(found)] = list(found.values())
        return np.nan_to_num(y * self.multiplier_unit, posinf=0, neginf=0)

    def __deepcopy__(self, memo: dict[int, Any]) -> Record:
        """A model's clones share its arrays, which never change."""
        memo[id(self.problem)] = self.problem
        copy = memo[id(self)] = object.__new__(Record)
        vars(copy).update(deepcopy(vars(self), memo))
        return copy
