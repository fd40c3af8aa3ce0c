"""What every method is given and gives back."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from typing import Any

from nccmodel.problem.problem import Point
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import Scales
from nccmodel.solvers.progress import Progress


@dataclass(frozen=True)
class Options:
    tol: float = 1e-8
    deadline: float = math.inf  # on the clock of time.perf_counter
    tee: bool = False
    start: Point | None = None
    start_scales: Scales | None = None  # those that served the start, if they fit this game
    solver: Any = None
    solver_options: dict[str, Any] = field(default_factory=dict)
    progress: Progress = field(default_factory=Progress)

    @property
    def target(self) -> float:
        """The residual that methods aim at: Newton's last step usually gives these digits for free."""
        return self.tol / 100

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()


class Trace:
    """One row per iteration, printed as it comes if `tee` is set."""

    def __init__(self, options: Options) -> None:
        self.rows: list[dict[str, Any]] = []
        self._tee, self._progress = options.tee, options.progress

    def add(self, **row: Any) -> None:
        row = {"iteration": len(self.rows), **row}
        residual = f", residual {row['residual']:.0e}" if "residual" in row else ""
        self._progress.stage = f"iteration {len(self.rows)}{residual}"
        if self._tee:
            if not self.rows:
                print("".join(f"{name:>12}" for name in row))
            print(
                "".join(f"{v:>12.3e}" if isinstance(v, float) else f"{v:>12}" for v in row.values()),
                flush=True,
            )
        self.rows.append(row)


@dataclass
class Outcome:
    """Where a method stopped. Whether that is an equilibrium is decided elsewhere."""

    assessment: Assessment
    iterations: int | None
    solver: str = "native"
    trace: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    trouble: str = ""  # why it stopped early, if it did
    scales: Scales | None = None
