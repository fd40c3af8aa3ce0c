"""From a network and observed results to fitted inputs."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from nccmodel.display.overview import units_of
from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.network.network import Network, game_of, network_of
from nccmodel.problem.compile import compile_game
from nccmodel.solvers.methods import check_method_name
from nccmodel.studies.calibration.fit import LOCAL, Calibration
from nccmodel.studies.calibration.model import scenarios_of
from nccmodel.studies.calibration.objective import Objective
from nccmodel.studies.calibration.observations import read_observed
from nccmodel.studies.calibration.parameters import Cells, Parameter, read_parameters
from nccmodel.studies.calibration.posterior import Posterior
from nccmodel.studies.calibration.priors import read_priors
from nccmodel.studies.calibration.ranges import read_ranges
from nccmodel.studies.calibration.search import search
from nccmodel.tables.addresses import cells_in
from nccmodel.tables.notes import input_notes
from nccmodel.tables.table import listing

_SURPRISING = 3  # spreads: a prior that is right is missed by more in 3 fits of 1,000
_QUIET_SECONDS = 1.0  # a shorter fit shows no progress unless asked to


def calibrate(
    network: Network,
    observed: Any,
    parameters: Iterable[str] | str,
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    noise: float | None = None,
    weights: Any = None,
    normalize: bool = True,
    method: str = "auto",
    max_solves: int = 200,
    tol: float = 1e-8,
    progress: bool | None = None,
) -> Calibration:
    """Fit input cells so that the equilibrium comes close to observed results. The fit is local.

    `observed` maps result cells, such as "markets.north.price", to numbers, or is a table or file with a row
    for each period or scenario. `parameters` lists input cells, which start at the network's values. One
    with * is fitted row by row; "same(...)", "scale(...)" and "shift(...)" fit one number for many cells.
    `bounds` maps parameters to (low, high), `priors` maps them to (value, spread), and `weights` maps
    observed cells to numbers.

    The loss is the sum of weight x (error / size)^2, where size is typical of all that was observed in that
    unit, or 1 without `normalize`. `noise` is the standard deviation of error / size at a weight of 1. It is
    estimated from the data unless it is given. Each prior adds (noise x distance from the prior / spread)^2.
    The search ends when a step would lower the loss by less than the share `tol`. `progress` is shown by
    default on a terminal and in notebooks.
    """
    _check_options(method, max_solves, tol, noise)
    game = game_of(network)
    fitted, data = read_parameters(game, parameters), read_observed(observed, game, weights)
    scenarios, notes = scenarios_of(game, data, fitted), [*input_notes(game.tables), *data.notes]
    ranges = read_ranges([scenario.cells for scenario in scenarios], compile_game(game), bounds, notes)
    beliefs = read_priors(scenarios[0].cells, ranges, priors)
    with tqdm(
        desc="Calibrating",
        unit=" solves",
        disable=None if progress is None else not progress,
        delay=0 if progress else _QUIET_SECONDS,
        leave=bool(progress),
    ) as bar:

        def report(loss: float) -> None:
            bar.set_postfix_str(f"loss {loss:.6g}", refresh=False)
            bar.update()

        objective = Objective(scenarios, data, ranges, beliefs, noise, normalize, method, max_solves, report)
        converged = search(objective, float(tol))
    return _result(game, fitted, objective, converged, notes)


def _check_options(method: str, max_solves: Any, tol: Any, noise: Any) -> None:
    check_method_name(method)
    if not (noise is None or (isinstance(noise, numbers.Real) and 0 < float(noise) < math.inf)):
        raise InputError(f"noise is {noise!r}; give a number above 0, such as 0.05 for errors of about 5%")
    if not (isinstance(max_solves, numbers.Integral) and int(max_solves) > 0):
        raise InputError(f"max_solves is {max_solves!r}; give a whole number above 0")
    if not (isinstance(tol, numbers.Real) and 1e-15 <= float(tol) < 1):
        raise InputError(f"tol is {tol!r}; give a number from 1e-15 to below 1, such as 1e-8")


def _result(
    game: Game, parameters: list[Parameter], objective: Objective, converged: bool, notes: list[str]
) -> Calibration:
    best, ranges, observed = objective.best, objective.ranges, objective.observed
    labels = pd.Index([parameter.label for parameter in parameters], name="parameter", dtype=object)
    posterior = Posterior(objective)
    table = {
        "start": ranges.start,
        "value": best.values,
        "lower": ranges.lower,
        "upper": ranges.upper,
        "at_bound": posterior.at_bound,
        "standard_error": posterior.standard_errors,
    }
    if objective.priors.given.any():
        table |= {"prior": objective.priors.values, "spread": objective.priors.spreads}
    errors = {
        "observed": observed.values,
        "fitted": best.predicted,
        "error": best.predicted - observed.values,
        "weight": observed.weights,
        "size": objective.sizes,
    }
    only, cells = None if observed.inputs else best.solved[0].result, Cells(game, parameters)
    return Calibration(
        parameters=pd.DataFrame(table, labels),
        errors=pd.DataFrame(errors, observed.index),
        network=only.network if only else network_of(cells.changed(best.values)),
        equilibrium=only,
        undetermined=labels[posterior.undetermined].tolist(),
        converged=converged,
        loss=objective.loss(best),
        start_loss=objective.start_loss,
        solves=objective.solves,
        notes=[*_doubts(objective, converged, labels, posterior), *notes, LOCAL],
        noise=posterior.noise * objective.norm,
        _posterior=posterior,
        _cells=cells,
        _units=list(map(units_of(best.solved[0].result).of, objective.kinds)),
        _definitions=[(p, [_period_of(game, address) for address in p.addresses]) for p in parameters],
    )


def _period_of(game: Game, address: str) -> str | None:
    period = cells_in(game.tables, address).period if "@" in address else None
    return None if period is None else game.periods.names[period]


def _notes_on_priors(objective: Objective, labels: pd.Index, posterior: Posterior) -> Iterator[str]:
    priors = objective.priors
    if priors.given.any() and objective.stated_noise is None and not posterior.noise_is_estimated:
        yield (
            "The observations are too few to show their noise, so they count as exact, and the priors settle "
            "only what they leave open. Give noise to let the priors weigh against them."
        )
    if (unseen := posterior.flat & priors.given).any():
        yield f"Nothing observed moves with {listing(labels[unseen].tolist())} here, so the prior decides."
    if (far := np.abs(priors.z_scores(posterior.values)) > _SURPRISING).any():
        yield (
            f"The fit puts {listing(labels[far].tolist())} over {_SURPRISING} spreads from the prior. The "
            "prior, the data or the model may be wrong."
        )


def _doubts(objective: Objective, converged: bool, labels: pd.Index, posterior: Posterior) -> list[str]:
    undetermined, jumps = posterior.undetermined, posterior.jumps
    notes, flat = [], posterior.flat & undetermined
    if not converged:
        notes.append(
            f"The search stopped at max_solves={objective.max_solves}. Raise that, or go on from the fitted "
            "network."
        )
    if flat.any():
        notes.append(
            f"Nothing observed moves with {listing(labels[flat].tolist())} here, as when a firm or "
            "link sits at a bound or is far from one. Other values fit as well."
        )
    if (alike := undetermined & ~flat).any():
        notes.append(
            f"The data cannot tell apart {listing(labels[alike].tolist())}. Observe more, give priors, or "
            "fit fewer of them."
        )
    notes += _notes_on_priors(objective, labels, posterior)
    if jumps.any():
        notes.append(f"The fit ends at a tie, where results may jump with {listing(labels[jumps].tolist())}.")
    if failures := objective.failures:
        notes.append(
            f"The search stepped back from {len(failures)} of {objective.solves} trials, which were invalid "
            f"or had no equilibrium; bounds can keep it away from them. The last: {failures[-1]}"
        )
    return notes
