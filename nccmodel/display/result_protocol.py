"""What display needs of a result. `Equilibrium` prints itself through this folder, so it is not imported."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import pandas as pd

    from nccmodel.game.game import Settings


class Result(Protocol):
    status: str
    method: str
    solver: str
    residual: float
    iterations: int | None
    notes: list[str]
    welfare: float
    consumer_surplus: float
    profit: float
    fringe_profit: float
    operator_rent: float
    tax_revenue: float
    _settings: Settings
    _names: list[str]  # of the tables that it has

    @property
    def tables(self) -> dict[str, pd.DataFrame]: ...

    def _table(self, name: str) -> pd.DataFrame:
        """One table, without computing the others."""
