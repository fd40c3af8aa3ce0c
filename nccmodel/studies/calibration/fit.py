"""The result of a calibration."""

from __future__ import annotations

import math
import numbers
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nccmodel.display.formatted_table import MAX_ROWS
from nccmodel.display.text import notes_html, notes_text, printable, table_html, table_text
from nccmodel.errors import InputError
from nccmodel.network.network import Network, game_of, network_of
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.studies.calibration.parameters import Cells, Parameter
from nccmodel.studies.calibration.patterns import period_spellings
from nccmodel.studies.calibration.posterior import Posterior
from nccmodel.tables.table import listing

LOCAL = "The fit is local: another start may find a better one."
_ROUNDING = 1e-8  # the solves' tolerance: smaller relative errors are shown as 0


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Fitted values, and how well they fit. Made by `calibrate`.

    `undetermined` lists the parameters that the data cannot tell apart, or that move nothing observed.
    `equilibrium` is that of `network`, or None if the observations were of scenarios.
    `noise` is the standard deviation of an error over its size, at a weight of 1, as given or estimated.
    """

    parameters: pd.DataFrame
    errors: pd.DataFrame
    network: Network
    equilibrium: Equilibrium | None
    undetermined: list[str]
    converged: bool
    loss: float
    start_loss: float
    solves: int
    notes: list[str]
    noise: float
    _posterior: Posterior
    _cells: Cells
    _units: list[str]  # by observation
    _definitions: list[tuple[Parameter, list[str | None]]]

    @property
    def values(self) -> pd.Series:
        return self.parameters["value"].copy()

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the parameters. A row and a column are NaN where there is no standard error."""
        return pd.DataFrame(self._posterior.covariance(), self.parameters.index, self.parameters.index)

    def draws(self, n: int, seed: int | None = 0) -> pd.DataFrame:
        """A table of `n` scenarios for `sweep`, with parameters drawn as the data and the priors allow.

        Its columns are the cells that the parameters change, and every draw is within the bounds.
        """
        check_draws(n, seed)
        posterior, labels = self._posterior, self.parameters.index
        if math.isnan(self.noise):
            raise InputError(
                "there is nothing to draw from, as the observations are too few to show their noise; "
                "calibrate again with noise, such as 0.05 for errors of about 5%, or with priors"
            )
        if not self.converged:
            warnings.warn(
                "The fit did not converge, so the draws may be far from the best fit.", stacklevel=2
            )
        if (held := posterior.held).any():
            warnings.warn(
                f"Every draw keeps the fitted {listing(labels[held].tolist())}, which the data does not "
                "determine, so the draws understate the uncertainty. Give each a prior, or two bounds.",
                stacklevel=2,
            )
        if (loose := posterior.undetermined & ~held & np.isfinite(posterior.ranges.widths)).any():
            warnings.warn(
                f"The data does not determine {listing(labels[loose].tolist())}, so the draws spread as far "
                "as the bounds allow, and some may fit badly. A prior would narrow them.",
                stacklevel=2,
            )
        columns = self._cells.scenario_columns(posterior.sample(int(n), np.random.default_rng(seed)))
        return pd.DataFrame(columns, pd.Index([f"draw {k + 1}" for k in range(n)], name="scenario"))

    def apply(self, network: Network) -> Network:
        """Another network with these parameters. A scale or a shift acts on that network's own values."""
        game, parameters, absent = game_of(network), [], []
        spellings = period_spellings(game_of(self.network).periods.names, game)
        for parameter, periods in self._definitions:
            addresses = []
            for address, period in zip(parameter.addresses, periods):
                if period is None or period in game.periods.names:
                    addresses.append(address)
                elif spellings[period] in game.periods.names:
                    addresses.append(f"{address.rpartition('@')[0]}@{spellings[period]}")
                else:
                    absent.append(address)
            parameters.append(replace(parameter, addresses=tuple(addresses)))
        if absent:
            warnings.warn(f"Not used: {listing(absent)}, as this network lacks their periods.", stacklevel=2)
        return network_of(Cells(game, parameters).changed(self.values.to_numpy()))

    def _head(self) -> list[str]:
        counts = (
            f"{_counted(len(self.parameters), 'parameter')} to {_counted(len(self.errors), 'observation')}"
        )
        weighing = [f"The priors weigh against a noise of {self.noise:.3g} in the data."]
        ending = "Fitted" if self.converged else "NOT CONVERGED in fitting"
        return [
            f"{ending} {counts}, in {_counted(self.solves, 'solve')}. "
            f"The loss went from {self.start_loss:.4g} to {self.loss:.4g}.",
            *weighing * ("prior" in self.parameters),
            LOCAL,
        ]

    def _shown(self, max_rows: int | None) -> dict[str, pd.DataFrame]:
        parameters = self.parameters.filter(["start", "prior", "spread", "value", "standard_error"])
        if self._posterior.noise <= _ROUNDING or parameters["standard_error"].isna().all():
            parameters = parameters.drop(columns="standard_error")
        cases = [self.parameters.index.isin(self.undetermined), self.parameters["at_bound"]]
        if np.any(cases):
            parameters = parameters.assign(remark=np.select(cases, ["undetermined", "at a bound"], ""))
        errors = self.errors[["observed", "fitted", "error"]].copy()
        errors.loc[errors["error"].abs() <= _ROUNDING * errors["observed"].abs().max(), "error"] = 0.0
        if any(self._units):
            errors["unit"] = self._units
        if max_rows is None or len(errors) <= max_rows:
            return {"parameters": parameters, "errors": errors}
        harm = (self.errors["weight"] * (self.errors["error"] / self.errors["size"]) ** 2).to_numpy()
        worst = np.argsort(-harm, kind="stable")[: max_rows // 2]
        return {"parameters": parameters, "largest errors": errors.iloc[worst]}

    def __repr__(self) -> str:
        return fit_text(self)

    def _repr_html_(self) -> str:
        tables = "".join(
            f"<h4>{t.capitalize()}</h4>{table_html(rows)}" for t, rows in self._shown(MAX_ROWS).items()
        )
        notes = notes_html([note for note in self.notes if note != LOCAL])
        return f"<div><p>{'<br>'.join(self._head())}</p>{notes}{tables}</div>"


def check_draws(n: object, seed: object) -> None:
    if not (isinstance(n, numbers.Integral) and int(n) > 0):
        raise InputError(f"the number of draws is {n!r}; give a whole number above 0")
    if not (seed is None or (isinstance(seed, numbers.Integral) and int(seed) >= 0)):
        raise InputError(f"seed is {seed!r}; give a whole number of 0 or more")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def fit_text(fit: Calibration, max_rows: int | None = MAX_ROWS) -> str:
    tables = (table_text(title, table, max_rows) for title, table in fit._shown(max_rows).items())
    notes = notes_text([note for note in fit.notes if note != LOCAL])
    return "\n\n".join(filter(None, [printable("\n".join(fit._head())), notes, *tables]))
