"""The search: Gauss-Newton steps downhill, and then across the plateaus on which those would stop.

An equilibrium is smooth in its inputs only while the same bounds bind. The cost of a firm that sells nothing,
or the capacity of a link that is not full, changes nothing nearby, though it may well further away.
"""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.studies.calibration.identifiability import Spectrum
from nccmodel.studies.calibration.objective import Objective, OutOfSolves, Trial
from nccmodel.studies.calibration.steps import LinearModel

_STEP_ACCURACY = 1e-8  # of the derivatives that steer a step
_POOR, _GOOD = 0.25, 0.75  # shares of the expected gain, at which the trust region shrinks and grows
_FIRST_RADIUS, _CAUTIOUS_RADIUS = 0.5, 0.1  # the most that a first step moves a parameter, in its sizes
_UPHILL_STEPS = 3
_SLIGHT = 1e-4  # a share of the loss that is not worth a detour
_AT_A_KINK = 1e-5  # a step that promises this share of the loss, and still fails, has met a kink
_SHORTEST_STEP = 1e-10
_NEAR_FAILURE = 1e-4  # of a size: nearer the edge of what can be solved, solves are slow and gain little
_PERFECT = 1e-11  # of all that was observed: a smaller error is the rounding of the solves
_NEARLY_PERFECT = 1e-8  # and one this small is within their tolerance
_TIE_BREAK = 1e-3  # of a parameter's size
_PAST_THE_EDGE = (1e-3, 3e-2, 0.5)  # how far beyond a plateau to look, in sizes, until a result responds
_FARTHEST = 1e3  # sizes: a plateau that ends further away is taken to have no end
_WORTH_ANOTHER_ROUND = 1e-7  # the share of the error that crossing plateaus must remove
# Against nearly exact data, priors leave a narrow, curved valley. As in a penalty method, the search follows
# it by lowering the noise in stages. The first two are shares of a typical observation.
_FIRST_NOISE, _EXACT, _NOISE_FALL = 1e-2, 1e-4, 10.0
_SETTLED = 1e-3  # a smaller relative change of the estimated noise is not worth another search
_NOISE_ROUNDS = 12  # at a kink the estimate can alternate between two values


def search(objective: Objective, tol: float) -> bool:
    """Leaves the best trial in the objective. False if the solves ran out before a minimum was reached."""
    if not objective.priors.given.any():
        return _search_at_fixed_noise(objective, tol)
    typical = np.count_nonzero(objective.observed.weights) ** -0.5

    def wanted_noise() -> float:
        return objective.stated_noise or max(_estimated_noise(objective), _EXACT * typical)

    noise = max(wanted_noise(), _FIRST_NOISE * typical)
    for _ in range(_NOISE_ROUNDS):
        objective.set_noise(noise)
        converged, wanted = _search_at_fixed_noise(objective, tol), wanted_noise()
        if not converged or abs(wanted - noise) <= _SETTLED * noise:
            break
        noise = max(wanted, noise / _NOISE_FALL)
    objective.set_noise(wanted)
    return converged


def _estimated_noise(objective: Objective) -> float:
    """From the errors that a Gauss-Newton step without the priors would leave; 0 if none need remain."""
    here, (low, high) = objective.best, objective.ranges.box
    spectrum, errors = _data_spectrum(objective, here), here.errors[: objective.count]
    if (spare := np.count_nonzero(objective.observed.weights) - spectrum.rank) <= 0:
        return 0.0
    model = LinearModel(spectrum, errors, low - here.position, high - here.position)
    return float(max(errors @ errors - model.gain(model.step(_FARTHEST)), 0) / spare) ** 0.5


def _search_at_fixed_noise(objective: Objective, tol: float) -> bool:
    try:
        _leave_ties(objective)
        start = objective.best
        _minimise(objective, tol, _FIRST_RADIUS)
    except OutOfSolves:
        return False
    return _try_again(objective, start, tol)


def _spectrum(objective: Objective, trial: Trial) -> Spectrum:
    return Spectrum(objective.derivatives(trial, _STEP_ACCURACY).jacobian)


def _data_spectrum(objective: Objective, trial: Trial) -> Spectrum:
    """Without the priors, which would hide the plateaus."""
    return Spectrum(objective.derivatives(trial, _STEP_ACCURACY).jacobian[: objective.count])


def _minimise(objective: Objective, tol: float, radius: float) -> None:
    _descend(objective, tol, radius)
    while (before := objective.best.distance) > _NEARLY_PERFECT and _cross_plateaus(objective):
        _descend(objective, tol, _CAUTIOUS_RADIUS)
        if 1 - (objective.best.distance / before) ** 2 < max(tol, _SLIGHT):
            return


def _try_again(objective: Objective, start: Trial, tol: float) -> bool:
    """A long step can strand parameters on a plateau. They start once more, in short steps."""
    first, finished = objective.best, True
    if first.distance <= _NEARLY_PERFECT or not (lost := _spectrum(objective, first).undetermined).any():
        return True
    lost &= ~_spectrum(objective, start).undetermined
    try:
        if lost.any() and (again := objective.at(np.where(lost, start.position, first.position))):
            objective.best = again
            _minimise(objective, tol, _CAUTIOUS_RADIUS)
    except OutOfSolves:
        finished = False
    if objective.best.distance < first.distance * (1 - max(tol, _WORTH_ANOTHER_ROUND)):
        return finished
    objective.best = first
    return True


def _leave_ties(objective: Objective) -> None:
    """At a tie any move makes the results jump, so the search starts beside it, even if that fits worse."""
    start, (low, high) = objective.best, objective.ranges.box
    if (
        start.distance > _NEARLY_PERFECT
        and (jumps := objective.derivatives(start, _STEP_ACCURACY).jumps).any()
    ):
        move = _TIE_BREAK * jumps * np.linspace(0.5, 1, len(jumps))
        beside = start.position + np.where(start.position + move <= high, move, -move)
        objective.best = objective.at(beside.clip(low, high)) or start


def _descend(objective: Objective, tol: float, radius: float) -> None:
    while (here := objective.best).distance > _PERFECT:
        model, loss = _model(objective, here), here.distance**2
        while objective.best is here:
            step = model.step(radius)
            length, expected = np.abs(step).max(), model.gain(step) / loss
            if expected <= tol**2 or length <= _SHORTEST_STEP:
                return
            trial = _stepped(objective, here, model, step)
            if objective.best is here and expected > _SLIGHT:
                _press_on(objective, trial, length)
            gained = 1 - objective.best.distance**2 / loss
            if max(gained, expected) <= tol or (not gained and expected < _AT_A_KINK):
                return
            if trial is None and length < _NEAR_FAILURE:
                return
            if gained < _POOR * expected:
                radius = length / (2 if gained else 4)
            elif gained > _GOOD * expected:
                radius = max(radius, 2 * length)


def _model(objective: Objective, trial: Trial) -> LinearModel:
    low, high = objective.ranges.box
    return LinearModel(_spectrum(objective, trial), trial.errors, low - trial.position, high - trial.position)


def _stepped(objective: Objective, start: Trial, model: LinearModel, step: Array) -> Trial | None:
    on_bounds = [step == model.lower, step == model.upper]
    return objective.at(np.select(on_bounds, objective.ranges.box, start.position + step))


def _press_on(objective: Objective, trial: Trial | None, radius: float) -> None:
    """Go on from a step that made the fit worse. It crossed kinks, which the next steps then know of.

    Shortening it at once would zigzag along those kinks, in ever smaller steps.
    """
    best = objective.best
    for _ in range(_UPHILL_STEPS):
        if trial is None or objective.best is not best:
            return
        model = _model(objective, trial)
        if not (step := model.step(radius)).any():
            return
        trial = _stepped(objective, trial, model, step)


def _cross_plateaus(objective: Objective) -> bool:
    """Look just past the end of each move that changes nothing. True if that found a better fit."""
    before = objective.best.distance
    for move in _data_spectrum(objective, objective.best).idle_moves:
        here = objective.best
        reach = np.min(
            [each.reach(move * objective.ranges.units(here.values)) for each in here.solved], axis=0
        )
        for direction, edge in zip((move, -move), reach):
            if objective.best is here and edge < _FARTHEST:
                _look_past(objective, here, direction, edge)
    return objective.best.distance < before * (1 - _WORTH_ANOTHER_ROUND)


def _look_past(objective: Objective, here: Trial, direction: Array, edge: float) -> None:
    ranges, units = objective.ranges, objective.ranges.units(here.values)

    def past_by(margin: float) -> Array:
        return (here.values + (edge + margin) * direction * units).clip(ranges.lower, ranges.upper)

    last, errors = past_by(0.0), here.errors[: objective.count]
    for margin in _PAST_THE_EDGE:
        if np.array_equal(values := past_by(margin), last):  # its bounds end the plateau
            return
        if (trial := objective.at(ranges.position(values))) is None:
            return
        if np.linalg.norm(change := trial.errors[: objective.count] - errors) > _NEARLY_PERFECT:
            if objective.best is here and change @ errors < 0:  # it was the right way, but too far
                objective.at(ranges.position(past_by(margin * -(change @ errors) / (change @ change))))
            return
        objective.best, last = here, values  # rounding alone must not move a parameter
