"""Every error that nccmodel raises on purpose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal


class NccError(Exception):
    """The base of all nccmodel errors."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `row` counts as a spreadsheet does for files, else from 1."""

    message: str
    table: str = ""
    row: int | None = None
    column: str = ""
    name: str = ""

    def __str__(self) -> str:
        row = "" if self.row is None else f"row {self.row}"
        if self.name:
            row = f"{row} ({self.name})" if row else self.name
        place = ", ".join(part for part in (self.table, row, self.column and f"column {self.column}") if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(NccError, ValueError):
    """The game, a file or an argument is invalid. `faults` lists all that was found."""

    def __init__(self, faults: str | Sequence[Fault]) -> None:
        self.faults = [Fault(faults)] if isinstance(faults, str) else list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return f"{len(self.faults)} faults:\n" + "\n".join(f"  {fault}" for fault in self.faults)


class MethodError(NccError, ValueError):
    """The chosen method cannot take this game. The message names those that can."""


SolverTrouble = Literal["missing", "unlicensed", "size_limit", "unfit", "failed"]


class SolverError(NccError):
    """An outside solver could not be used, for the `reason` given."""

    def __init__(self, message: str, reason: SolverTrouble = "failed") -> None:
        super().__init__(message)
        self.reason = reason


class NoEquilibriumError(NccError):
    """No equilibrium was certified. `last_point` is an Equilibrium where the method stopped, or None."""

    def __init__(self, message: str, last_point: Any = None) -> None:
        super().__init__(message)
        self.last_point = last_point


class TimeLimitError(NoEquilibriumError):
    """The time limit passed before an equilibrium was certified."""


class OutOfTime(Exception):
    """The time limit passed while a model was being built or translated."""
