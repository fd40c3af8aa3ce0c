"""A user's own optimisation over embedded equilibria."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from nccmodel.accounts.ledger import CHARGE, FIRMS, TAX
from nccmodel.certification.verdict import gain_tolerance
from nccmodel.drivers.find_solver import Solver, find_solver
from nccmodel.drivers.mpec_solvers import Attempt, check_solver, optimise
from nccmodel.drivers.records import records_in
from nccmodel.errors import InputError, NoEquilibriumError, OutOfTime, TimeLimitError
from nccmodel.maths.functions import Array
from nccmodel.models.guessed_sides import ModelKinks
from nccmodel.models.readback import SOLVE_AGAIN
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.escape import prices_after_jumps
from nccmodel.solvers.method_interface import Options
from nccmodel.solvers.sides import HIGH, LOW, Guesses
from nccmodel.solvers.solve import check_tolerance_and_limit

_SAME_PROFIT = 1e-4  # of the largest: above what a solver's tolerance leaves
_HEADLINES = {
    "global_optimum": "A global optimum, with objective {:.8g}.",
    "local_optimum": "A local optimum, with objective {:.8g}.",
    "feasible": "A feasible point, with objective {:.8g}.",
}


@dataclass(frozen=True, repr=False)
class MpecResult:
    """`equilibria` is by block name, and `bound` is the best objective that a global solver left possible.

    `status` is "global_optimum" if that is `proved`, and else "local_optimum". It is "feasible" if there is
    no objective, or if the solver stopped early. `notes` say why an optimum is not proved.
    """

    status: str
    objective: float | None
    equilibria: dict[str, Equilibrium]
    bound: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def proved(self) -> bool:
        return self.status == "global_optimum"

    @property
    def equilibrium(self) -> Equilibrium:
        """The first embedded game's equilibrium."""
        return next(iter(self.equilibria.values()))

    def __repr__(self) -> str:
        found = (
            "A feasible point." if self.objective is None else _HEADLINES[self.status].format(self.objective)
        )
        return "\n\n".join([" ".join([found, *self.notes]), *map(repr, self.equilibria.values())])


def solve_mpec(
    model: Any,
    *,
    solver: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
    tee: bool = False,
) -> MpecResult:
    """Solve a model with `embed` blocks, and certify the followers' equilibrium. Only values change.

    The embedded Ipopt finds a local optimum, which depends on the starting values of your variables. With
    `solver` "gurobi" or "scip" they may be integers, and the result says whether the optimum is proved.
    """
    if not (hasattr(model, "block_data_objects") and records_in(model)):
        raise InputError("this model holds no equilibrium; put one on a Block with ncc.embed first")
    check_tolerance_and_limit(tol, time_limit)
    check_solver(solver)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"this model has {len(objectives)} active objectives; deactivate all but one")
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    options = Options(tol=tol, deadline=deadline, tee=tee, solver_options=dict(solver_options or {}))
    try:
        search = _Search(model, find_solver(solver, deadline, direct_first=True), options)
        attempt, equilibria = search.run()
    except OutOfTime:
        raise TimeLimitError("The time limit passed before a certified optimum was found.") from None
    if not objectives:
        return MpecResult("feasible", None, equilibria)
    value, bound = float(pyo.value(objectives[0])), None if search.is_restricted else attempt.bound
    doubt = search.doubt(attempt, equilibria)
    status = "feasible" if not attempt.converged else "local_optimum" if doubt else "global_optimum"
    notes = [doubt or f"It is proved by {search.solver.label}.", *_other_charges(model, equilibria)]
    return MpecResult(status, value, equilibria, bound, notes)


def _other_charges(model: Any, equilibria: dict[str, Equilibrium]) -> Iterator[str]:
    for block, record in records_in(model):
        found = equilibria[block.name]
        if not accounts_of(found).ledger.has(FIRMS, [CHARGE, TAX]):
            continue
        stated = [pyo.value(each, exception=False) or 0.0 for each in record.profit.values()]
        reported = (found.totals if "totals" in found.tables else found.firms)["profit"].to_numpy()
        if np.abs(stated - reported).max() > _SAME_PROFIT * max(
            np.abs(reported).max(), abs(found.operator_rent)
        ):
            yield (
                f"In block {block.name} several sets of charges support the equilibrium. The model's profits "
                "use those that suit your objective, and the results use the least."
            )


class _Search:
    """For the sides of the convex kinks, by the guesses that ncc.solve makes. Shares start out free."""

    def __init__(self, model: Any, solver: Solver, options: Options) -> None:
        self.model, self.solver, self.options = model, solver, options
        self.blocks, records = zip(*records_in(model))
        self.kinks = [ModelKinks(record) for record in records]
        self._splits = np.cumsum([len(each.period) for each in self.kinks])[:-1]
        # The conditions then leave out equilibria in which other markets are idle.
        self._has_idle_rule = any(
            record.problem.game.settings.arbitrage and len(record.problem.game.names["markets"]) > 1
            for record in records
        )
        self._holds_shares = False

    @property
    def is_restricted(self) -> bool:
        return self._has_idle_rule or self._holds_shares

    def run(self) -> tuple[Attempt, dict[str, Equilibrium]]:
        period = np.concatenate([each.period * len(self.kinks) + k for k, each in enumerate(self.kinks)])
        guesses, has_shares = Guesses(period, may_free=False), any(each.is_share.any() for each in self.kinks)
        sides: Array | None = np.full(len(period), LOW)
        refusal: NoEquilibriumError | None = None
        while sides is not None:
            if (attempt := self._attempt(sides)).has_point:
                equilibria, errors = self._certified()
                if not errors:
                    return attempt, equilibria
                sides, wrong = self._judged(sides, errors)
                if wrong.any():
                    refusal, sides = refusal or next(iter(errors.values())), guesses.after(sides, wrong)
                elif self._holds_shares or not has_shares:
                    raise next(iter(errors.values()))
            elif refusal:
                sides = guesses.after_failure(sides)
            elif self._holds_shares or not has_shares or not self.solver.kind.is_ipopt:
                raise NoEquilibriumError(
                    f"{self.solver.label} ended with '{attempt.message}'. Bound your own variables, check "
                    "that your constraints can hold at an equilibrium, or try other starting values."
                )
            self._holds_shares = has_shares
        assert refusal
        what = "side of each kink in demand" if has_shares else "set of idle markets"
        raise NoEquilibriumError(
            f"No consistent {what} was found. The optimum may lie where the followers' equilibrium ends. "
            f"Bound your own variables more tightly, or use ncc.solve_leaders. At the first point: {refusal}",
            refusal.last_point,
        ) from refusal

    def _attempt(self, sides: Array) -> Attempt:
        options = self.options
        with ExitStack() as fixings:
            for kinks, own in zip(self.kinks, np.split(sides, self._splits)):
                fixings.enter_context(kinks.held(own == HIGH, self._holds_shares))
            attempt = optimise(self.model, self.solver, options.solver_options, options.tee, options.deadline)
        if not attempt.has_point and options.seconds_left <= 0:
            raise OutOfTime
        return attempt

    def _certified(self) -> tuple[dict[str, Equilibrium], dict[str, NoEquilibriumError]]:
        """By block name."""
        equilibria, errors, tol = {}, {}, self.options.tol
        for block in self.blocks:
            try:
                found = equilibria[block.name] = Equilibrium.from_model(block, tol)
            except NoEquilibriumError as error:
                errors[block.name] = NoEquilibriumError(
                    str(error).partition(f" {SOLVE_AGAIN}")[0], error.last_point
                )
                continue
            found.solver = self.solver.label
            if found.status == "equilibrium" and not (verification := found.verify(gain_tolerance(tol))):
                found.status, reason = "not_equilibrium", str(verification).splitlines()[0]
                errors[block.name] = NoEquilibriumError(f"In block {block.name}: {reason}", found)
        return equilibria, errors

    def _judged(self, sides: Array, errors: dict[str, NoEquilibriumError]) -> tuple[Array, Array]:
        """The sides that the model's values lie on, and those that are to blame for the errors."""
        found = []
        for block, kinks, own in zip(self.blocks, self.kinks, np.split(sides, self._splits)):
            above, wrong = kinks.judged(own == HIGH)
            if block.name not in errors:
                wrong[:] = False
            elif not wrong.any() and kinks.is_share.any() and (point := errors[block.name].last_point):
                accounts = accounts_of(point)
                if (
                    landing := prices_after_jumps(accounts.problem, accounts.assessment, self.options)
                ) is not None:
                    wrong = kinks.passed(accounts.price, landing)
            found.append((np.where(above, HIGH, LOW), wrong))
        sides, wrong = map(np.concatenate, zip(*found))
        return sides, wrong

    def doubt(self, attempt: Attempt, equilibria: dict[str, Equilibrium]) -> str | None:
        """Why the optimum is not proved."""
        name = self.solver.label
        if self.solver.kind.sos_defaults is None:
            return "Other starting values may find a better one."
        if self._has_idle_rule:
            return "Not proved: under arbitrage, choices that leave other markets idle were not searched."
        if self._holds_shares:
            return "Not proved: the conditions' best point was no equilibrium, so kinks' sides were guessed."
        if not attempt.meets_bound:
            ended = f"Not proved: {name} ended with '{attempt.message}', and"
            if attempt.bound is None:
                return f"{ended} no bound. Bounds on your variables, and on prices and fees, may give one."
            return f"{ended} a bound of {attempt.bound:.8g}."
        for block, found in equilibria.items():
            if found.status != "equilibrium" or any(note.startswith("Not proved") for note in found.notes):
                return f"Not proved: that the point in block {block} is an equilibrium. See its notes."
        return None
