"""The tuned constants of the linear algebra, each with its reason."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class LinalgSettings:
    # KKT systems.
    # Of the diagonal's natural size. The first gives a solution where x or y is not unique. The others are
    # for factors that rounding has spoilt.
    regularisations: tuple[float, ...] = (1e-9, 1e-7, 1e-5)
    # A row's regularisation shrinks as its variables' barrier terms grow, but only by this factor. Where the
    # bounds leave no interior, rounding would otherwise send the duals to infinity.
    largest_barrier: float = 1e3
    pivot_guard: float = 2e-15  # of the diagonal: a few roundings, so that dependent rows leave no zero pivot
    spoilt_error: float = 1e-2  # a relative error above this, and above the one asked for, shows bad factors
    dense_column: int = 16  # eliminating a variable fills a square with the side of its column's length

    # Krylov methods.
    krylov_steps: int = 30  # each keeps two vectors
    krylov_patience: int = 4  # steps over which the error must halve, or rounding has the last word

    # Factorisations.
    # Of the equilibrated matrix. A pivot below this is rounding error, and is raised to it.
    least_pivot: float = 1e-15
    # Of the diagonal, tried in turn on a band that rounding has left indefinite.
    band_shifts: tuple[float, ...] = (0.0, 1e-14, 1e-12, 1e-9, 1e-6)
    # RSLAB's settings. Few trials find as good an order as many, and a loose balance finds a better one.
    dissection: dict[str, Any] = field(
        default_factory=lambda: {"nd_init_trials": 2, "nd_fm_passes": 3, "nd_max_imbalance": 0.4}
    )

    # The choice of a factorisation.
    small_matrix: int = 400  # rows: even a full matrix of this size is factored in 10 ms
    small_job: int = 300_000  # entries times factorisations: an analysis would seldom repay its cost
    factorisations: int = 20  # that an interior-point method usually makes of one pattern
    solves: int = 4  # with each: a predictor, a corrector, and some refinement
    analysis_share: float = 0.25  # a further ordering may cost this share of the best time predicted so far
    # Minimum degree spends the square of a row's length on it. A zero of padding costs this many units.
    padding_to_ordering: float = 300
    short_row: int = 8  # with the diagonal twice. Minimum degree would take such rows first as well
    condensed_share: float = 0.4  # of the rows: fewer short ones do not repay a second layout
    modest_fill: float = 5  # times the matrix's entries: no other order will do much better
    least_stages: int = 30  # over fewer, no order can fill in much
    least_batch: int = 500  # stages: on shorter vectors NumPy's overhead outweighs the staged code's gain
    widest_stage: int = 400  # the staged factorisation is planned on a dense square of this side
    costly_factors: float = 8  # solves in the time of a factorisation, from which more correctors pay

    # Nanoseconds that the kernels take on one core, fitted to 15 matrices within a factor of two or so.
    # Only their ratios matter.
    minimum_degree_entry: float = 300  # an entry of the matrix
    padded_analysis_entry: float = 600  # with the padding itself
    dissection_entry: float = 1600
    simplicial_flop: float = 0.4
    simplicial_entry: float = 7.5  # an entry of the factor
    dense_row_entry: float = 150  # more for one in a dense row, whose columns are seldom in the cache
    simplicial_solve_entry: float = 2
    supernodal_flop: float = 0.05
    supernodal_entry: float = 19  # an entry of the factor, or a zero that is stored with them
    supernodal_call: float = 5e5  # mostly the start of its threads
    supernode: float = 900
    supernodal_solve_entry: float = 2.4
    supernodal_solve_node: float = 150
    numpy_call: float = 900  # a product and a subtraction of short vectors
    numpy_entry: float = 0.5
    scattered_entry: float = 8  # an entry that is moved by an index
    band_flop: float = 0.1
    band_row: float = 40

    # Bipartite systems.
    dense_cells: int = 30_000  # up to here a dense array is quicker than the overhead of a sparse one
    sparse_share: float = 0.02  # of its cells: a Schur complement that is emptier gets sparse factors
    thin_share: float = 0.6  # of the edges: if fewer carry a value, it pays to drop the others
    large_side: int = 3000  # beyond this a factorisation may fill memory, so iterate for longer first
    bicgstab_steps: tuple[int, int] = (60, 1000)  # on a side that is not large, and on one that is
    bipartite_regularisation: float = 1e-14  # a diagonal that only balances its edges leaves it singular
    bipartite_accuracy: float = 1e-10  # of the direct solve, where Krylov steps mend its asymmetry,
    bipartite_krylov_steps: int = 50  # and the most that they may take

    # Null spaces.
    worth_peeling: float = 0.02  # a round must settle this share of what is left, or the probe is quicker
    longest_probed: int = 200  # a longer row would fill the probe's matrix; leaving it out only adds doubt
    probe_regularisation: float = 1e-13  # above rounding, and below a large mesh's squared singular values
    probe_steps: int = 4  # each shrinks what is outside the null space by that over a squared singular value
    vanished: float = 1e-9  # of a probe that began at about 1

    # Cycle bases.
    shortenings: int = 2  # these save a third of the factorisation on large grids, and more save little


SETTINGS = LinalgSettings()
