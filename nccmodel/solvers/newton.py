"""Damped semismooth Newton on the aggregates: one unknown per market and one per firm.

Given the market totals D and the firms' marginal costs m, each edge's first-order condition gives its
sales q(D, m) as a clipped closed form or a scalar root. What is left to solve is

    D_i = sum of q in market i,        Q_j = sum of firm j's q,   with m_j its marginal cost at Q_j.

A firm's unknown is t = Q + m / kappa, which moves smoothly along flat costs and up capacity walls alike.
Price takers and flat prices leave q undetermined, so those edges get a proximal term that is re-centred
until it vanishes. If the steps stall at a corner, the corners are rounded by a barrier that then shrinks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccmodel.algebra.bipartite import Side, Solve, factor_sides
from nccmodel.algebra.kkt import newton_system
from nccmodel.algebra.polish import polish
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess
from nccmodel.problem.scales import Scales, estimate_scales
from nccmodel.solvers.method_interface import Options, Outcome, Trace
from nccmodel.solvers.offer_curves import OfferCurves

PROXIMAL = 1e-3  # the least steepness of an edge, as a share of its price over its quantity
MAX_STEPS = 400
RESTARTS = 3
_SHRINK = 0.3


def obstacle(problem: Problem) -> str | None:
    extensions = problem.game.extensions
    return f"it has {' and '.join(extensions)}" if extensions else None


@dataclass(frozen=True)
class _State:
    demand: Array
    level: Array  # t
    value: Array  # m
    total: Array
    total_slope: Array
    sales: Array
    sales_slope: Array
    price_slope: Array
    market_excess: Array
    firm_excess: Array


class _Aggregates:
    def __init__(self, problem: Problem, scales: Scales, options: Options, trace: Trace) -> None:
        self.problem, self.scales, self.options = problem, scales, options
        self.game = game = problem.game
        sales, demand, total = problem["sales"], problem["demand"], problem["total"]
        self.edges = OfferCurves(game.costs["edges"].function, problem.upper[sales])
        self.firms = OfferCurves(game.costs["firms"].function, problem.upper[total])
        self.market_size, self.firm_size = scales.quantity[demand], scales.quantity[total]
        self.kappa = scales.price[total] / self.firm_size
        self.closed = problem.closed[demand]
        self.unbounded = ~np.isfinite(game.prices(np.zeros(len(self.closed)))) & ~self.closed
        self.hedged = bool(game.contract.any())
        self.stiffness = scales.price[sales] / scales.quantity[sales]
        self.fixed_steepness: Array | None = None
        self.proximal: Array | None = None
        self.centre = np.zeros(len(self.stiffness))
        self.smoothing, self.money = 0.0, scales.price * scales.quantity
        self.trace, self.last_step = trace, len(trace.rows) + MAX_STEPS

    @property
    def exhausted(self) -> bool:
        return len(self.trace.rows) >= self.last_step or self.options.seconds_left <= 0

    def recentre(self, demand: Array, sales: Array, strength: float) -> None:
        """Add to each edge what it lacks of the least steepness, as a pull towards these sales."""
        game = self.game
        steepness = game.conduct * -self._price(demand, 1)[game.edge_market]
        lacking = (strength * self.stiffness - steepness - self.edges.curvature).clip(0)
        self.proximal, self.centre = (lacking if lacking.any() else None), sales
        self.fixed_steepness = steepness if game.linear_prices else None

    def _price(self, demand: Array, order: int) -> Array:
        floor = 0.0 if self.game.linear_prices else 1e-12 * self.market_size * ~self.unbounded
        values = self.game.prices(
            demand if self.game.linear_prices else np.maximum(demand, floor * order), order
        )
        values[self.closed] = 0
        return values

    def at(self, demand: Array, level: Array) -> _State:
        game, problem = self.game, self.problem
        edge_barrier = firm_barrier = None
        if self.smoothing:
            barrier = self.smoothing**2 * self.money
            edge_barrier, firm_barrier = barrier[problem["sales"]], barrier[problem["total"]]
        total, total_slope = self.firms(self.kappa * level, self.kappa, firm_barrier)
        value = self.kappa * (level - total)
        price_slope = self._price(demand, 1)
        steepness = self.fixed_steepness
        if steepness is None:
            steepness = game.conduct * -price_slope[game.edge_market]
        offer = self._price(demand, 0).take(game.edge_market)
        offer -= value.take(game.edge_firm)
        if self.hedged:
            offer += steepness * game.contract
        if self.proximal is not None:
            offer += self.proximal * self.centre
            steepness = steepness + self.proximal
        sales, sales_slope = self.edges(offer, steepness, edge_barrier)
        sold = problem.graph.matrix(sales)
        market_excess, firm_excess = (
            problem.graph.by_market(sold) - demand,
            problem.graph.by_firm(sold) - total,
        )
        return _State(
            demand,
            level,
            value,
            total,
            total_slope,
            sales,
            sales_slope,
            price_slope,
            market_excess,
            firm_excess,
        )

    def errors(self, state: _State) -> Array:
        # Where the price is infinite at D = 0, sales vanish with D, and only their share of it tells.
        size = np.where(self.unbounded, state.demand, self.market_size)
        return np.concatenate([state.market_excess / size, state.firm_excess / self.firm_size])

    def linearised(self, state: _State) -> Solve:
        game, graph = self.game, self.problem.graph
        with_value = with_demand = (graph.thinned if game.linear_prices else graph.matrix)(state.sales_slope)
        fall: Array | float = -state.price_slope
        if not game.linear_prices:
            bend = (
                game.conduct * self._price(state.demand, 2)[game.edge_market] * (state.sales - game.contract)
            )
            with_demand, fall = (
                graph.matrix(state.sales_slope * (-state.price_slope[game.edge_market] - bend)),
                1.0,
            )
        value_slope = self.kappa * (1 - self.kappa * state.total_slope)
        market_diagonal = np.where(
            self.unbounded, 1 + state.market_excess / state.demand, 1.0
        ) + fall * graph.by_market(with_demand)
        firm_diagonal = self.kappa * state.total_slope + value_slope * graph.by_firm(with_value)
        # A firm at a wall with every edge at a bound has no slope at all, yet must move.
        return factor_sides(
            graph,
            Side(np.where(market_diagonal > 0, market_diagonal, 1.0), with_value.T, fall, self.market_size),
            Side(np.where(firm_diagonal > 0, firm_diagonal, 1.0), with_demand, value_slope, self.firm_size),
        )

    def moved(self, state: _State, by_demand: Array, by_level: Array) -> _State:
        demand = state.demand + by_demand
        if self.smoothing:  # every market then sells something
            demand = np.maximum(demand, state.demand / 10)
        elif not self.game.linear_prices:
            demand = np.maximum(demand, np.where(self.unbounded, state.demand / 10, 0))
        return self.at(demand, state.level + by_level)

    def predicted(self, solved: _State) -> _State:
        """A start after the smoothing has changed, from the slopes before it did: the new ones overshoot."""
        stale = self.at(solved.demand, solved.level)
        moved = self.moved(stale, *self.linearised(solved)(stale.market_excess, stale.firm_excess, 1e-4))
        return moved if np.isfinite(self.errors(moved)).all() else stale

    def converge(self, state: _State, goal: float, patience: int) -> tuple[_State, bool]:
        """Newton steps until the largest error is below the goal, or too many have gained little."""
        errors = self.errors(state)
        norms = [float(errors @ errors)]
        while (worst := float(np.abs(errors).max())) > goal:
            if patience < 0 or self.exhausted:
                return state, False
            solve, accuracy = (
                self.linearised(state),
                min(max(worst / 10, goal / worst / 10), 1e-4 if self.smoothing else 3e-2),
            )
            step = solve(state.market_excess, state.firm_excess, accuracy)
            # The first full steps find which edges sell, even as they make the errors grow.
            length, leeway = 1.0, 1e4 if len(norms) < 4 else 1.0
            while True:
                trial = self.moved(state, length * step[0], length * step[1])
                errors = self.errors(trial)
                if errors @ errors <= (1 - 1e-4 * length) * (
                    norms[-1] if self.smoothing else max(norms[-3:]) * leeway
                ):
                    break
                # Stiff edges inflate the errors of a good step. The next correction's size does not mislead.
                if self.smoothing and self._size(solve(trial.market_excess, trial.firm_excess, accuracy)) <= (
                    1 - length / 4
                ) * self._size(step):
                    break
                length /= 2 if length > 0.1 else 4
                if length < (1e-6 if self.smoothing else 1e-3):
                    return state, False
            state = trial
            norms.append(float(errors @ errors))
            patience -= norms[-1] > 0.5 * norms[-2]
            self.trace.add(step=length, residual=float(np.abs(errors).max()), smoothing=self.smoothing)
        return state, bool(np.isfinite(worst))

    def _size(self, step: tuple[Array, Array]) -> float:
        return float(
            np.hypot(np.linalg.norm(step[0] / self.market_size), np.linalg.norm(step[1] / self.firm_size))
        )

    def point(self, state: _State) -> Point:
        x = np.concatenate([state.sales, state.demand, state.total])
        return Point(x, np.concatenate([self._price(state.demand, 0), state.value]))

    def start(self, point: Point | None, strength: float) -> _State:
        problem = self.problem
        if point is None:  # high prices and low costs, so that the first step sees nearly every edge
            demand, total = (
                self.market_size / 3,
                np.minimum(self.firm_size / 8, problem.upper[problem["total"]] / 2),
            )
            sales, value = np.zeros(len(self.centre)), self.game.costs["firms"].function(total, 1)
        else:
            sales, demand, total = (point.x[problem[name]] for name in ("sales", "demand", "total"))
            demand = np.where(self.unbounded & (demand <= 0), self.market_size, demand)
            value = point.y[problem["firm_balance"]]
        demand = np.where(self.closed, 0, demand)
        self.recentre(demand, sales, strength)
        return self.at(demand, total + value / self.kappa)


def solve(problem: Problem, options: Options) -> Outcome:
    trace, last = Trace(options), None
    with np.errstate(all="ignore"):
        system = _Aggregates(problem, options.start_scales or estimate_scales(problem), options, trace)
        best = _semismooth(system)
        for attempt in range(1 + RESTARTS):
            if best.residual <= options.tol or options.seconds_left <= 0:
                break
            if last is not None or options.start_scales:
                system = _Aggregates(problem, estimate_scales(problem, last), options, trace)
            if attempt % 2:  # a path with more even weights turns less sharply
                system.money = np.sqrt(system.money * system.money.max())
            reached, last = _smoothed(system)
            best = min(best, reached, key=lambda assessment: assessment.residual)
    return Outcome(
        best, len(trace.rows), trace=trace.rows, trouble="the Newton steps stalled", scales=system.scales
    )


def _finish(system: _Aggregates, state: _State, always: bool = False) -> Assessment:
    point, options = system.point(state), system.options
    reached = assess(system.problem, point)
    if (reached.residual > options.target or always) and options.seconds_left > 0:
        polished, _ = polish(newton_system(system.problem, system.scales), point, options.target, 4)
        if polished.residual <= max(reached.residual, options.tol * always):
            return polished
    return reached


def _semismooth(system: _Aggregates) -> Assessment:
    options = system.options
    state, _ = system.converge(system.start(options.start, PROXIMAL), options.target / 100, patience=4)
    return _finish(system, state)


def _smoothed(system: _Aggregates) -> tuple[Assessment, Point]:
    """Follow the rounded problems as their barrier and their proximal terms shrink together."""
    system.smoothing, shrink = 1.0, _SHRINK
    state, _ = system.converge(system.start(None, 1.0), 1e-2, patience=100)
    best, reached = assess(system.problem, system.point(state)), 1.0
    while reached > 1e-13 and shrink < 0.99 and not system.exhausted:
        system.smoothing = reached * shrink
        system.recentre(state.demand, state.sales, max(system.smoothing, 1e-6))
        trial, converged = system.converge(
            system.predicted(state), max(system.smoothing / 30, 1e-8), patience=15
        )
        if not converged:
            shrink **= 0.5
            continue
        state, reached, shrink = trial, system.smoothing, max(shrink**1.5, _SHRINK)
        if reached < 1e-3:
            best = min(best, _finish(system, state, always=True), key=lambda assessment: assessment.residual)
            if best.residual <= system.options.tol:
                break
    return best, system.point(state)
