"""Every tuned constant of the interior-point method."""

from __future__ import annotations

from math import inf
from typing import NamedTuple


class Correctors(NamedTuple):
    """Gondzio's centrality correctors. Each costs a solve, and pays only if it saves factorisations."""

    most: int
    long_enough: float = 1.0  # a step that needs none
    gain: float = 0.02  # by which each must lengthen the step
    weights: tuple[float, ...] = ()  # parts of a corrector to try beside the whole, after Colombo and Gondzio


class Settings(NamedTuple):
    # The central path is s z = mu w. With 0, each weight w is its variable's primal scale times its dual
    # scale, and with 1 all are equal. Equal weights halve the iterations where many variables share rows.
    uniformity: float = 1.0

    # The starting point.
    least_squares_start: bool = True
    start_margin: float = 0.2  # of its scale, between that start and each bound
    first_mu: float = 0.1  # of the first gaps
    feasible_start_gap: float = 0.1  # of its scale: what every gap must exceed at a feasible start
    feasible_start_doublings: int = 40

    # The centring parameter. A few bounds can stop the predictor, but correctors get round them: so aim low.
    least_sigma: float = 1e-3
    most_sigma: float = 0.1
    # Where F curves, mu must stay above this share of the infeasibility, or the iterates jam at the bounds.
    mu_per_infeasibility: float = 1e-2
    # The second-order term can mislead far from the path. After a short step, these sigmas are tried alone.
    # They gain little, and the steps of large linear problems are often below 0.1, so they are kept rare.
    short_step: float = 0.02
    centring_sigmas: tuple[float, ...] = (0.3, 0.9)

    # Centrality correctors. A dense factorisation costs about 20 solves, and is worth more of them.
    sparse_correctors: Correctors = Correctors(1, 0.7)
    dense_correctors: Correctors = Correctors(6, 0.9, gain=0.005, weights=(0.6, 0.3))
    corrector_reach: float = 0.4  # by how much each hopes to lengthen the step
    corrector_box: float = 5.0  # they pull products to within this factor of sigma mu

    # Linear solves. Unrefined ones are used until a step shows that they added too much infeasibility.
    refine_from_start: bool = False
    unrefined_error: float = 0.1  # of mu
    predictor_accuracy: float = 1e-2  # it only chooses sigma
    corrector_accuracy: float = 1e-5

    # The line search.
    fraction_to_boundary: float = 0.995
    gamma: float = 1e-4  # the wide neighbourhood: no product may fall below this share of mu
    backtracks: tuple[float, ...] = (0.9, 0.7, 0.7, 0.7) + (0.4,) * 22  # most steps fail only narrowly
    shortest_step: float = 1e-10
    sufficient_decrease: float = 1e-3
    merit_memory: int = 5  # where F curves, infeasibility may rise for this many steps
    infeasibility_noise: float = 1e-8  # regularisation leaves this much, and mu must go on falling past it

    # Polishing. The error is mu and a share of the infeasibility, which a full Newton step removes anyway.
    infeasibility_weight: float = 1e-2
    # One wrong bound can throw the steps far off. So they wait until Tapia's indicators leave few in doubt:
    # below each error, so many. With none given, the bounds are read from the gaps, below `polish_below`.
    doubts_allowed: tuple[tuple[float, float], ...] = ((1e-6, 0), (1e-9, 3), (1e-13, 10), (1e-14, inf))
    clear_indicator: float = 3.0  # a bound is in doubt while its indicator is within this factor of 1
    polish_below: float = 1e-7
    polish_again_after: float = 30  # the fall of the error
    polish_steps: int = 4

    # Giving up.
    max_iterations: int = 400  # nearly linear problems take more as they grow, and a restart loses them all
    stalled_step: float = 0.05
    most_stalled_steps: int = 30  # in a row
    least_mu: float = 1e-30
