"""What a driver needs to know of the blocks that hold one of our games."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

RECORD = "_nccmodel"


class Paired(NamedTuple):
    """A variable and the condition that chooses it: a Complementarity, or an equation if it is free."""

    variable: Any
    condition: Any
    size: float  # typical of the variable
    gap_size: float  # typical of the condition's terms


@dataclass(kw_only=True)
class Hints:
    """Kept on the block under the name RECORD, and copied with it."""

    sizes: list[tuple[Any, float]] = field(default_factory=list)  # Vars that may be far from 1
    paired: list[Paired] = field(default_factory=list)
    ceilings: list[tuple[Any, Any]] = field(default_factory=list)  # bounds beyond which a cost is undefined


def records_in(model: Any) -> list[tuple[Any, Any]]:
    return [
        (block, getattr(block, RECORD))
        for block in model.block_data_objects(active=True)
        if hasattr(block, RECORD)
    ]
