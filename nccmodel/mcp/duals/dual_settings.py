"""The tuned constants of the choice among duals, each with its reason."""

from __future__ import annotations

from dataclasses import dataclass

_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for the two simplex methods


@dataclass
class DualSettings:
    # The active set.
    active: float = 1e-7  # of a variable's scale, the distance from an active bound: ten default tolerances
    primal_noise: float = 1e-12  # of the largest x. Scales are local, so a variable's own may be rounding

    # In typical duals.
    infinite: float = 1e6  # what stands in for an infinite F,
    inherited: float = 1e3  # and above which a result stems from one
    runaway: float = 1e5  # sums with larger duals have lost their digits. Ipopt has ended at 1e15
    rounding: float = 1e-12
    sample: int = 1000  # variables that suffice to find a typical dual

    # The nearest point of the face.
    tie_break: float = 1e-3  # the spread of the weights that choose among equally small duals
    anchor_weight: float = 1e3  # keeps the anchored rows' duals where they are, against 1 for the others

    # Linear programmes, whose coefficients are about 1.
    negligible: float = 1e-10
    unbounded: float = 1e7  # a fall of this size stands for one without end
    large_component: int = 100  # unknowns: a programme for each of its functions costs the square of that
    propagation_passes: int = 30  # longer chains of bounds are quicker left to the programmes
    batch_size: int = 5000  # unknowns and inequalities: the simplex method's time grows faster than they do
    # Presolve, method, and primal and dual tolerance, tried in turn. Rows of very unlike weight can put the
    # tightest out of reach. Presolve costs more than it saves on such small programmes, and can take the
    # rounding in dependent rows for a contradiction.
    attempts: tuple[tuple[str | float, ...], ...] = (
        ("off", _DUAL, 1e-9, 1e-9),
        ("on", _DUAL, 1e-9, 1e-9),
        ("off", _PRIMAL, 1e-9, 1e-9),
        ("on", _DUAL, 1e-7, 1e-7),
        ("off", _DUAL, 1e-7, 1e-7),
        ("off", _PRIMAL, 1e-7, 1e-7),
        ("on", _DUAL, 1e-6, 1e-7),
    )
    # After a change of objective the last vertex is still feasible, and the primal method needs few pivots.
    warm_attempt: tuple[str | float, ...] = ("off", _PRIMAL, 1e-9, 1e-9)


SETTINGS = DualSettings()
