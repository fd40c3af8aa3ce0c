"""What a driver needs to know of the blocks that hold one of our games."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RECORD = "_nccmodel"


class Paired(NamedTuple):
    """A variable and the condition that chooses it: a Complementarity, or an equation if it is free."""

    variable: Any
    condition: Any
    gap: Any  # what the condition sets against 0
    size: float  # typical of the variable
    gap_size: float  # typical of the gap's terms
    stake: float  # how much the pair counts in the complementarity gap, near 1 on average

    @property
    def is_as_written(self) -> bool:
        stated = self.condition.expr if hasattr(self.condition, "expr") else self.condition._args[1]
        return any(side is self.gap for side in getattr(stated, "args", ()))


class Extreme(NamedTuple):
    """A variable that can be taken to be 0 or at its top in any equilibrium, if not in all solutions."""

    variable: Any
    top: Any
    gap: Any  # above 0 if it should be 0, and below if it should be at the top


@dataclass(kw_only=True)
class Hints:
    """Kept on the block under the name RECORD, and copied with it."""

    sizes: list[tuple[Any, float]] = field(default_factory=list)  # Vars that may be far from 1
    paired: list[Paired] = field(default_factory=list)
    ceilings: list[tuple[Any, Any]] = field(default_factory=list)  # bounds beyond which a cost is undefined
    has_kinks: bool = False  # in demand
    extremes: list[Extreme] = field(default_factory=list)
    weight_spread: float = 0.0  # the heaviest period's weight over the lightest's, or 0 with no periods
    rows: dict[int, Any] = field(default_factory=dict)  # a potential model's Constraints, by row of A
    duals: dict[int, float] = field(default_factory=dict)  # theirs, from the last solver that gave them

    def take_duals(self, duals: dict[int, float]) -> None:
        self.duals = duals


def records_in(model: Any) -> list[tuple[Any, Any]]:
    return [
        (block, getattr(block, RECORD))
        for block in model.block_data_objects(active=True)
        if hasattr(block, RECORD)
    ]


def keep_duals(model: Any, duals: Iterable[tuple[Any, float]]) -> None:
    """Note the constraints' duals, which spare the verdict a search for multipliers."""
    by_row = {id(constraint): dual for constraint, dual in duals}
    for _, record in records_in(model):
        record.take_duals({k: by_row[id(row)] for k, row in record.rows.items() if id(row) in by_row})


def weight_spread(model: Any) -> float:
    return max((record.weight_spread for _, record in records_in(model)), default=0.0)
