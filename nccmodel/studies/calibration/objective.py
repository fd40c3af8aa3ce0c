"""Weighted errors at a position of the search, and what it has cost to find them.

The errors are those of the observations, followed by each prior's z-score times the noise. The noise is the
standard deviation of an observation's error, so the least sum of squares is the posterior's mode.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nccmodel.errors import InputError, NccError, NoEquilibriumError
from nccmodel.maths.functions import Array
from nccmodel.studies.calibration.model import Derivatives, Scenario, Solved
from nccmodel.studies.calibration.observations import Observed
from nccmodel.studies.calibration.priors import Priors
from nccmodel.studies.calibration.ranges import Ranges
from nccmodel.studies.resolving import solve_again

# Errors are measured against all that was observed, and parameters against their sizes. In those units:
FLAT = 1e-8  # a smaller derivative is the rounding of a 0
_JUMP = 1e3  # at a tie, a larger one belongs to a result that jumps


class OutOfSolves(Exception):
    pass


@dataclass(frozen=True)
class Trial:
    position: Array
    values: Array
    solved: list[Solved]
    predicted: Array
    errors: Array
    known: dict[tuple[float, bool], Derivatives] = field(default_factory=dict)

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.errors))


class Objective:
    def __init__(
        self,
        scenarios: Sequence[Scenario],
        observed: Observed,
        ranges: Ranges,
        priors: Priors,
        noise: float | None,
        normalize: bool,
        method: str,
        max_solves: int,
        report: Callable[[float], None],
    ) -> None:
        """Solves the start, where any failure is the user's to hear of. `report` is told the best loss."""
        self.scenarios, self.observed, self.ranges, self.method = scenarios, observed, ranges, method
        self.max_solves, self.solves, self.failures, self._report = max_solves, 1, list[str](), report
        solved, units = [self._started(s) for s in scenarios], np.empty(len(observed.cells), object)
        spelled = observed.as_spelled_in(scenarios[0].cells.game)
        for each in solved:
            units[each.scenario.members] = each.scenario.locate(spelled, each.result)
        predicted = self._predicted(solved)
        if (undefined := ~np.isfinite(predicted)).any():
            raise InputError(
                f"{observed.cells[undefined.argmax()]} is {predicted[undefined.argmax()]} at the start, and "
                "cannot be fitted; leave it out, or start from other values"
            )
        self.kinds = units
        self.sizes = _sizes(observed, predicted, units) if normalize else np.ones(len(units))
        weights = np.sqrt(observed.weights) / self.sizes
        self.norm = float(
            np.linalg.norm(weights * observed.values) or np.linalg.norm(weights * predicted) or 1
        )
        self.factors = weights / self.norm
        self.priors, self.count = priors, len(predicted)
        self.stated_noise = None if noise is None else noise / self.norm
        self.noise = self.stated_noise or 0.0  # in the unit of the errors
        self.best = self._trial(np.ones(len(ranges.start)), ranges.start, solved)
        self._at_start = predicted
        report(self.start_loss)

    @property
    def start_loss(self) -> float:
        return float(np.linalg.norm(self._errors(self._at_start, self.ranges.start)) * self.norm) ** 2

    def set_noise(self, noise: float) -> None:
        """This changes the weight of the priors, so earlier trials can no longer be compared."""
        self.noise = noise
        self.best = replace(self.best, errors=self._errors(self.best.predicted, self.best.values))

    def loss(self, trial: Trial) -> float:
        return (trial.distance * self.norm) ** 2

    def _started(self, scenario: Scenario) -> Solved:
        where = f"scenario {scenario.name!r}" if scenario.name else "the network"
        try:
            result = solve_again(scenario.cells.changed(self.ranges.start), None, self.method)
        except NoEquilibriumError as error:
            raise NoEquilibriumError(
                f"The fit cannot start from {where}: {error}", error.last_point
            ) from None
        except InputError as error:
            raise InputError(f"the fit cannot start from {where}: {error}") from None
        return Solved(scenario, self.ranges.start, result)

    def _predicted(self, solved: list[Solved]) -> Array:
        predicted = np.empty(len(self.observed.cells))
        for each in solved:
            predicted[each.scenario.members] = each.scenario.predicted(each.result)
        return predicted

    def _trial(self, position: Array, values: Array, solved: list[Solved]) -> Trial:
        predicted = self._predicted(solved)
        return Trial(position.copy(), values, solved, predicted, self._errors(predicted, values))

    def _errors(self, predicted: Array, values: Array) -> Array:
        z_scores = self.priors.z_scores(values)[self.priors.given]
        return np.append(self.factors * (predicted - self.observed.values), self.noise * z_scores)

    def at(self, position: Array) -> Trial | None:
        """None where the values are invalid together, or no equilibrium is found."""
        if np.array_equal(position, self.best.position):
            return self.best
        if self.solves >= self.max_solves:
            raise OutOfSolves
        self.solves += 1
        values, trial = self.ranges.values(position), None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the start has given them
                solved = [
                    Solved(
                        scenario,
                        values,
                        solve_again(scenario.cells.changed(values), near.result, self.method),
                    )
                    for scenario, near in zip(self.scenarios, self.best.solved)
                ]
                trial = self._trial(position, values, solved)
        except NccError as error:
            self.failures.append(str(error))
        if trial is not None and not np.isfinite(trial.errors).all():
            self.failures.append("an observed result is not finite there")
            trial = None
        if trial is not None and trial.distance < self.best.distance:
            self.best = trial
        self._report(self.loss(self.best))
        return trial

    def derivatives(self, trial: Trial, accuracy: float, free_to_widen: bool = False) -> Derivatives:
        """Of the errors by the position."""
        if (accuracy, free_to_widen) not in trial.known:
            trial.known[accuracy, free_to_widen] = self._derivatives(trial, accuracy, free_to_widen)
        jacobian, jumps = trial.known[accuracy, free_to_widen]
        of_priors = self.noise * self.priors.jacobian(self.ranges.units(trial.values))
        return Derivatives(np.vstack([jacobian, of_priors]) if len(of_priors) else jacobian, jumps)

    def _derivatives(self, trial: Trial, accuracy: float, free_to_widen: bool) -> Derivatives:
        jacobian, jumps = np.empty((self.count, len(trial.values))), np.zeros(len(trial.values), bool)
        for each in trial.solved:
            with np.errstate(all="ignore"):
                own = each.derivatives(accuracy, free_to_widen)
            jacobian[each.scenario.members] = np.nan_to_num(own.jacobian, posinf=0, neginf=0)
            jumps |= own.jumps
        jacobian *= self.factors[:, None] * self.ranges.units(trial.values)
        jacobian[jumps & (np.abs(jacobian) > _JUMP)] = 0
        jacobian[:, np.linalg.norm(jacobian, axis=0) < FLAT] = 0
        return Derivatives(jacobian, jumps)


def _sizes(observed: Observed, predicted: Array, units: Array) -> Array:
    """The root mean square of what was observed in each unit; or of the start's values, if that is 0."""
    squares = pd.DataFrame({"observed": observed.values**2, "start": predicted**2})
    means = squares.where(pd.Series(observed.weights > 0), axis=0).groupby(units).transform("mean").to_numpy()
    return np.sqrt(np.where(means[:, 0] > 0, means[:, 0], np.where(means[:, 1] > 0, means[:, 1], 1.0)))
