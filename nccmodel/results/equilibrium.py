"""The one results object that every method returns."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.by_label import totals_by
from nccmodel.accounts.frames import index_names
from nccmodel.certification.verdict import objection
from nccmodel.certification.verification import GAIN_TOLERANCE, Verification, verify
from nccmodel.display import text as display
from nccmodel.errors import InputError, NoEquilibriumError
from nccmodel.game.game import Settings
from nccmodel.network.network import Network, network_of
from nccmodel.parts import RESULT_TABLES
from nccmodel.problem.scales import Scales
from nccmodel.tables.notes import input_notes

TOTALS = ("welfare", "consumer_surplus", "profit", "fringe_profit", "operator_rent", "tax_revenue")


def _table(name: str) -> Any:
    return property(lambda self: self._table(name), doc=f"The {name} table; empty if the network has none.")


def _total(name: str) -> Any:
    return property(lambda self: self._totals[name], doc=f"The whole network's {name.replace('_', ' ')}.")


class Equilibrium:
    """Result tables and totals, and how they were found. Made by `solve`, `from_model` or `read_results`.

    `status` is "equilibrium" only if our own checks passed. It is "not_equilibrium" on an error's
    `last_point`, and "unverified" when a model was changed in a way that cannot be checked.
    """

    welfare, consumer_surplus, profit, fringe_profit, operator_rent, tax_revenue = map(_total, TOTALS)

    def __init__(
        self,
        source: Accounts | tuple[dict[str, pd.DataFrame], dict[str, float], Settings],
        *,
        status: str,
        method: str,
        solver: str,
        residual: float,
        iterations: int | None = None,
        timings: Mapping[str, float] | None = None,
        notes: Iterable[str] = (),
        trace: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        self.status, self.method, self.solver = status, method, solver
        self.residual, self.iterations = residual, iterations
        self.timings, self.notes, self._trace = dict(timings or {}), list(notes), list(trace)
        self._accounts: Accounts | None = None
        self._scales: Scales | None = None  # kept for warm starts
        self._tables: dict[str, pd.DataFrame] = {}
        if isinstance(source, Accounts):
            self._accounts, self._settings, self._names = source, source.game.settings, source.table_names
        else:
            self._tables, self.__dict__["_totals"], self._settings = source
            self._names = list(self._tables)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that this network has, by name."""
        return {name: self._table(name) for name in self._names}

    @cached_property
    def trace(self) -> pd.DataFrame:
        """A native method's progress, one row per iteration."""
        return pd.DataFrame(self._trace).set_index("iteration") if self._trace else pd.DataFrame()

    @property
    def network(self) -> Network:
        """A copy of the network that was solved, unaffected by later changes to the original."""
        if (game := accounts_of(self).game).additions:
            message = "This network leaves out the variables, constraints and costs added to the Pyomo model"
            warnings.warn(f"{message}, apart from plain limits, as no table can state them.", stacklevel=2)
            game = replace(game, additions=None)
        return network_of(game)

    def by(self, column: str) -> pd.DataFrame:
        """Quantities and every account, totalled by a column of markets, nodes or firms, such as "country".

        What has no such label is in the row "(none)", so each column adds up to the whole network's.
        """
        return totals_by(accounts_of(self), column)

    def verify(self, tol: float = GAIN_TOLERANCE) -> Verification:
        """Re-optimise each firm alone against the others, and give its gain."""
        accounts = accounts_of(self)
        return verify(accounts.problem, accounts.assessment, tol)

    @classmethod
    def from_model(cls, model: Any, tol: float = 1e-8) -> Equilibrium:
        """Results and a verdict for a solved Pyomo model or block, and for its game as it now stands.

        Raises NoEquilibriumError if the model's values are no equilibrium of that game.
        """
        from nccmodel.models.readback import read_back

        found = read_back(model, tol)
        notes = list(found.notes)
        reason = None if found.unchecked else objection(found.problem, found.assessment, tol, notes)
        if found.unchecked:
            notes.append(f"Not checked as an equilibrium, because {'; '.join(found.unchecked)}.")
            warnings.warn(notes[-1], stacklevel=2)
        accounts = Accounts(found.problem, found.assessment)
        found.share_multipliers(accounts)
        result = cls(
            accounts,
            status="unverified" if found.unchecked else "not_equilibrium" if reason else "equilibrium",
            method=found.record.method,
            solver="user",
            residual=found.assessment.residual,
            notes=notes + accounts.notes() + input_notes(found.problem.game.tables),
        )
        if reason:
            raise NoEquilibriumError(
                f"The model's values are no equilibrium of its game: {reason}. {found.remedy}", result
            )
        return result

    @cached_property
    def _totals(self) -> dict[str, float]:
        return accounts_of(self).totals

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            index = index_names(name, "periods" in self._names)
            return pd.DataFrame(columns=index).set_index(index)
        if name not in self._tables:
            self._tables[name] = accounts_of(self).table(name)
        return self._tables[name]

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> pd.DataFrame: ...


for _name in RESULT_TABLES:
    setattr(Equilibrium, _name, _table(_name))


def accounts_of(result: Equilibrium) -> Accounts:
    if result._accounts is None:
        raise InputError(
            "results read from a file do not hold their network; solve its case with start=results"
        )
    return result._accounts


def settings_of(result: Equilibrium) -> Settings:
    return result._settings
