"""Each firm's own problem, stated from its profit function and not from F, and solved by Ipopt.

The firms' plans do not touch, so they go to Ipopt as one. CasADi differentiates the profit itself, which
makes this independent of the derivatives that the solvers use. A firm with conduct c expects the market's
total to move by c for each unit that it adds, and takes as given the multipliers of all shared rows:
network charges, limits' shadow prices and the trader's deals. With periods, its profit is the weighted sum
over all of them, less what it invests. With stakes it is its income, over the share that it keeps.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from nccmodel.certification.deviations import deviation_range
from nccmodel.certification.kinked_revenues import KinkedRevenues
from nccmodel.certification.plans import Plans
from nccmodel.drivers.casadi_maths import CASADI, QUIET_IPOPT, run_ipopt, to_casadi
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.mcp.redundancy import independent
from nccmodel.problem.payoffs import as_array

_IPOPT = QUIET_IPOPT | {
    "tol": 1e-11,  # four digits below the gains that count, as the barrier costs a little on every bound
    "max_iter": 500,
    "jac_c_constant": "yes",
    # Rounding spoils marginal costs at the top of a scarcity curve. A profit that has stopped moving will do.
    "acceptable_tol": 1e-6,
    "acceptable_iter": 10,
    "acceptable_obj_change_tol": 1e-12,
    "acceptable_compl_inf_tol": 1e-10,
    "acceptable_constr_viol_tol": 1e-10,
}
# Empty stores and ramps of 0 leave a plan no interior. Ipopt may then fail in one setting and not in another.
_ATTEMPTS: tuple[dict[str, str], ...] = ({}, {"perturb_always_cd": "yes"}, {"mu_strategy": "monotone"})
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
# A deviation counts only if the firm's own rows hold to this share of their largest term.
_ROW_TOLERANCE = 1e-9
# A price taker with flat costs has no best response but for some box. A gain shows in any box.
_BOX = 10.0
_AT_BOX = 0.99  # Ipopt stops a little inside a bound
# Missing its target by its whole market would cost a steered sale this multiple of its plan's turnover.
_PULL = 1e3
# A peak may stand at the edge of a cliff, so a sale must land this near its target. Each pull with the
# charge corrected gains about three digits.
_ON_TARGET, _PULLS = 1e-8, 3
_NOTICEABLE_GAIN = 1e-9  # of a turnover: the length of a step that gains less is not refined
_HALVINGS = 0.5 ** np.arange(1, 25)  # down to a step whose gain no tolerance would see

Part = tuple[Array, Any]  # variables, and the profit that is booked to each


@dataclass(frozen=True)
class Response:
    """Where Ipopt stopped, and what each plan gains there: NaN if the point is not feasible."""

    x: Array
    gains: Array
    solved: bool
    boxed_in: Array  # by plan: whether the box stopped it, and not its own costs or capacities


class BestResponses:
    """The `steerable` markups can be sent to chosen quantities, with the rest of each plan re-optimised."""

    def __init__(self, plans: Plans, steerable: Array, seconds: float = np.inf) -> None:
        self.plans, self.problem, self.steerable = plans, plans.problem, steerable
        x, self.multipliers = plans.assessment.point
        # A total may pass the top of its scarcity curve by a hair, and has no cost there.
        self.now = np.where(self.problem.scarce, np.minimum(x, self.problem.upper), x)
        self.free = np.flatnonzero(plans.is_free)
        self.size = np.maximum(plans.scales.quantity, np.abs(self.now))
        self.markup_columns = np.arange(len(self.now))[self.problem.markups.span]
        self._steered = self.markup_columns[steerable]
        self._kinked = KinkedRevenues(plans, self.now, self.size)
        self._deadline = time.perf_counter() + seconds
        self._build(seconds)

    def reoptimise(self, start: Array) -> Response:
        """The local optimum that Ipopt reaches from `start`."""
        response = self._solve(start, np.zeros((3, len(self._steered))))
        return self._shortened(start, response) if self._kinked.columns.size else response

    def _shortened(self, start: Array, response: Response) -> Response:
        """A step along tangents may pass a kink, so each plan takes the part of it that gains most."""
        within = (start == start.clip(self.problem.lower, self.problem.upper))[self.free].all()
        origin = start if within and self._keeps_rows(start) else self.now
        plans, length, gains = self.plans, np.ones(self.plans.count), response.gains

        def at(lengths: Array) -> Array:
            return np.where(
                plans.is_free, origin + lengths[plans.of_variable] * (response.x - origin), self.now
            )

        def try_out(lengths: Array) -> None:
            nonlocal length, gains
            better = (found := self._profits(at(lengths)) - self._profits_now) > gains
            length, gains = np.where(better, lengths, length), np.where(better, found, gains)

        for share in _HALVINGS:
            try_out(np.full(plans.count, share))
        for share in _HALVINGS if (gains > _NOTICEABLE_GAIN * plans.money).any() else ():
            for lengths in (length * (1 - share), np.minimum(length * (1 + share), 1)):
                try_out(lengths)
        return replace(response, x=at(length), gains=gains)

    def _keeps_rows(self, x: Array) -> bool:
        scaled = (x / self.size)[self.free]
        error = np.abs(self._rows @ scaled - self._targets).max(initial=0)
        return bool(error <= _ROW_TOLERANCE * max(1.0, np.abs(scaled).max()))

    def steer(self, targets: Array, charges: Array) -> tuple[Response, Array]:
        """Pull sales to their `targets`, or leave them free where that is NaN.

        A steered sale's revenue is replaced by charge * q less a parabola around the target. The slope of
        that where the sale comes to rest is returned too: it is the firm's marginal cost of the sale there.
        """
        steered, start = ~np.isnan(targets), self.now.copy()
        targets = start[self._steered] = np.where(steered, targets, start[self._steered])
        for _ in range(_PULLS):
            response = self._solve(start, np.array([steered, targets, np.nan_to_num(charges)]))
            miss = np.where(steered, response.x[self._steered] - targets, 0)
            charges, start = charges - self._stiffness * miss, response.x
            if not response.solved or (np.abs(miss) <= _ON_TARGET * self.size[self._steered]).all():
                break
        return response, charges

    @property
    def out_of_time(self) -> bool:
        return time.perf_counter() > self._deadline

    def _build(self, seconds: float) -> None:
        plans, free, columns = self.plans, self.free, self._steered
        scaled, steering = casadi.MX.sym("x", len(free)), casadi.MX.sym("steering", len(columns), 3)
        spread = sparse.csc_array((self.size[free], (free, np.arange(len(free)))), (len(self.now), len(free)))
        fixed = np.where(plans.is_free, 0, self.now)
        x = to_casadi(spread) @ scaled + casadi.DM(fixed)

        sold, parts = casadi.MX(x), []
        money = plans.money[plans.of_variable[columns]] / self.problem.weight[columns]
        self._stiffness = _PULL * money / self._markets()[columns] ** 2
        if len(columns):
            is_steered, target, charge = casadi.horzsplit(steering)
            quantity = x[columns]
            sold[columns] = quantity * (1 - is_steered) + is_steered * casadi.DM(self.now[columns])
            pull = charge * quantity - casadi.DM(self._stiffness / 2) * (quantity - target) ** 2
            parts.append((columns, is_steered * pull))
        profits = self._by_plan([*parts, *self._revenues(sold), *self._costs(x)])

        self._rows, self._targets = self._own_rows(spread)
        self._independent = independent(self._rows)
        kinked = self._kinked
        variables = casadi.vertcat(scaled, kinked.rises)
        parameters = casadi.vertcat(casadi.vec(steering), casadi.vec(kinked.tangents))
        rises = (
            kinked.rises - scaled[np.searchsorted(free, kinked.columns)]
            if kinked.columns.size
            else casadi.MX(0, 1)
        )
        nlp = {
            "x": variables,
            "p": parameters,
            "f": -casadi.dot(profits, casadi.DM(1 / plans.money)),
            "g": casadi.vertcat(to_casadi(self._rows[self._independent]) @ scaled, rises),
        }
        options = _IPOPT | {"max_wall_time": float(np.clip(seconds, 1e-3, 1e9))}
        self._ipopt = cache(lambda attempt: run_ipopt(nlp, options | _ATTEMPTS[attempt]))
        self._profit_function = casadi.Function("profit", [variables, parameters], [profits])
        self._profits_now = self._profits(self.now)

    def _revenues(self, x: Any) -> Iterator[Part]:
        problem, markups = self.problem, self.problem.markups
        if self._kinked.columns.size:
            yield (
                self._kinked.columns,
                self._kinked.prices(x) * self._exposures(x, self._kinked.rows) - self._kinked.penalties,
            )
        rows = np.flatnonzero(self.plans.is_free[markups.span] & ~self._kinked.is_kinked)
        if not rows.size:
            return
        columns, market, conduct = (
            self.markup_columns[rows],
            markups.market[rows],
            problem.conduct_at(self.now)[rows],
        )
        exposure, taker = self._exposures(x, rows), conduct == 0
        change = casadi.DM(conduct) * (x[columns] - casadi.DM(self.now[columns]))
        demand = casadi.DM(self.now[problem["demand"]][market]) + change
        for kept, price in problem.game.prices.take(np.where(taker, -1, market)).in_maths(demand, CASADI):
            yield columns[kept], price * exposure[kept]
        # What the firm cannot move: a price taker's whole price, or a trader's premium over the curve.
        curve = np.where(taker, 0, problem.price(self.now)[market])
        given = np.nan_to_num(self.multipliers[problem["market_balance"]][market] - curve)
        yield columns, casadi.DM(given) * exposure

    def _exposures(self, x: Any, rows: Array) -> Any:
        """For these markups: the quantity on which the firm gains from a higher price."""
        exposures, sales = self.problem.exposures, self.problem["sales"]
        unhedged = x[self.markup_columns[rows]] - casadi.DM(exposures.hedges(self.now)[rows])
        if exposures.is_plain:
            return unhedged
        shifted = to_casadi(exposures.shortfalls[rows]) @ (x[sales] - casadi.DM(self.now[sales]))
        return casadi.DM(exposures.received[rows]) * unhedged - shifted

    def _costs(self, x: Any) -> Iterator[Part]:
        problem, is_free = self.problem, self.plans.is_free
        for span, costs in problem.cost_blocks:
            if (rows := np.flatnonzero(is_free[span])).size:
                columns = span.start + rows
                for kept, cost in costs.function.take(rows).in_maths(x[columns], CASADI):
                    yield columns[kept], -cost * casadi.DM.ones(len(kept))
        yield from self._parts_profits(x)
        shared = self.multipliers.copy()
        shared[self.plans.own_rows] = shared[problem["market_balance"]] = 0
        yield self.free, -casadi.DM(problem.charges(shared)[self.free]) * x[self.free]

    def _parts_profits(self, x: Any) -> Iterator[Part]:
        for term in self.plans.profit_terms:
            columns = np.array([as_array(where) for where in term.chosen.values()], int)
            if not (is_free := self.plans.is_free[columns]).any():
                continue
            kept = np.flatnonzero(is_free.any(axis=0))
            symbols = {
                name: casadi.DM(np.broadcast_to(values, columns.shape[1])[kept])
                for name, values in term.numbers.items()
            }
            # A variable that is held enters as a number, as the term may have no second derivative there.
            for name, own in zip(term.chosen, columns[:, kept]):
                symbols[name] = x[own] if self.plans.is_free[own].any() else casadi.DM(self.now[own])
            yield columns[is_free.argmax(axis=0)[kept], kept], term.formula(symbols, CASADI)

    def _by_plan(self, parts: list[Part]) -> Any:
        columns = np.concatenate([columns for columns, _ in parts])
        places = (self.plans.of_variable[columns], np.arange(len(columns)))
        adding = sparse.csc_array((self.problem.weight[columns], places), (self.plans.count, len(columns)))
        return to_casadi(adding) @ casadi.vertcat(*(values for _, values in parts))

    def _own_rows(self, spread: sparse.csc_array) -> tuple[sparse.csr_array, Array]:
        """The firms' own rows in the scaled variables, each divided by its largest term, and their values.

        They keep the values that they have now, so that mending their rounding cannot pass for a gain.
        """
        rows = self.problem.matrix[self.plans.own_rows] @ spread
        entries = rows.tocoo()
        largest = greatest_by(entries.row, np.abs(entries.data), rows.shape[0], 0.0)
        live = np.flatnonzero(largest)
        rows = sparse.diags_array(1 / largest[live]) @ rows[live]
        return rows, rows @ (self.now / self.size)[self.free]

    def _markets(self) -> Array:
        """Each variable's size, or for a markup its market's if that is larger."""
        size, markups = self.size.copy(), self.problem.markups
        size[markups.span] = np.maximum(size[markups.span], self.now[self.problem["demand"]][markups.market])
        return size

    def _box(self, start: Array) -> Array:
        """How far from 0 each variable may go. It grows with the plan's largest sale."""
        plan, box = self.plans.of_variable, np.maximum(self._markets(), np.abs(start))
        markups = self.markup_columns[self.plans.is_free[self.markup_columns]]
        sold = np.bincount(plan[markups], box[markups], self.plans.count)
        others = np.setdiff1d(self.free, markups)
        box[others] = np.maximum(box[others], sold[plan[others]])
        return _BOX * box

    def _profits(self, x: Array) -> Array:
        unsteered = np.zeros((len(self._steered), 3))
        variables = np.append((x / self.size)[self.free], np.zeros(len(self._kinked.columns)))
        return (
            self._profit_function(variables, np.append(unsteered, self._kinked.tangents_at(x))).full().ravel()
        )

    def _solve(self, start: Array, steering: Array) -> Response:
        for attempt in range(len(_ATTEMPTS) if len(self._targets) else 1):
            response = self._attempt(attempt, start, steering)
            if response.solved or self.out_of_time:
                break
        return response

    def _attempt(self, attempt: int, start: Array, steering: Array) -> Response:
        problem, free, size, box = self.problem, self.free, self.size, self._box(start)
        lower = problem.lower.copy()
        lower[problem.markups.span] = deviation_range(problem, self.now)[0]
        kinked, targets = self._kinked.columns, self._targets[self._independent]
        none, tangents = np.zeros(len(kinked)), self._kinked.tangents_at(start)
        tangents[-1, np.isin(kinked, self._steered[steering[0] > 0])] = 0  # no revenue, and so no kink
        found, status = self._ipopt(attempt)(
            x0=np.append((start / size)[free], none),
            p=np.append(steering, tangents),
            lbx=np.append((np.maximum(lower, -box) / size)[free], none),
            ubx=np.append((np.minimum(problem.upper, box) / size)[free], 3 * (box / size)[kinked]),
            lbg=np.append(targets, -(start / size)[kinked]),
            ubg=np.append(targets, none + np.inf),
        )
        x = self.now.copy()
        x[free] = found["x"].full().ravel()[: len(free)] * size[free]
        feasible = self._keeps_rows(x)
        with np.errstate(all="ignore"):
            gains = self._profits(x) - self._profits_now if feasible else np.full(self.plans.count, np.nan)
        at_box = (
            np.bincount(self.plans.of_variable[free], np.abs(x / box)[free] > _AT_BOX, self.plans.count) > 0
        )
        solved = feasible and status in _SOLVED and bool(np.isfinite(self._profits_now).all())
        return Response(x, gains, solved, at_box)
