"""The whole-unit equilibrium with the largest total, in markets where bisection cannot be trusted to find it.

With convex demand or contracts, a firm may sell more as the total grows, so the totals at which every firm
is content can lie anywhere. Interval bounds on the price and its slope rule out whole ranges of totals. The
few that remain are tried from the largest down, with each firm's jumps checked too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.certification.deviations import whole_jump_gains
from nccmodel.maths.boxes import Boxes
from nccmodel.maths.families import CURVED_COSTS
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.maths.intervals import Interval, enclose
from nccmodel.maths.whole_steps import unit_change
from nccmodel.problem.problem import Problem
from nccmodel.proofs.properties import concave_prices, doubtful_markups
from nccmodel.proofs.whole_units import CURVED_ROUNDING, LARGEST_TOTAL, PLAIN_ROUNDING, WholeUnits
from nccmodel.solvers.method_interface import Options
from nccmodel.solvers.nested_search.search_settings import SETTINGS

Contented = Callable[[Array], tuple[Array, Array]]


def irregular_markets(problem: Problem) -> Array:
    game = problem.game
    regular = game.prices.has("linear") | (concave_prices(game) & (game.by_market(game.contract > 0) == 0))
    return ~regular & (game.by_market(~problem.closed[problem["sales"]]) > 0)


def largest_equilibria(
    problem: Problem, units: WholeUnits, markets: Array, sales: Array, contented: Contented, options: Options
) -> tuple[Array, list[str]]:
    """The `sales`, with these markets at their largest equilibrium wherever one is found, and notes."""
    game, doubtful = problem.game, doubtful_markups(problem)
    market, total, undecided = _possible_totals(units, np.flatnonzero(markets), options)
    market, total = (
        np.append(market, np.flatnonzero(markets)),
        np.append(total, game.by_market(sales)[markets]),
    )
    sales = sales.copy()
    while market.size and options.seconds_left > 0:
        totals = greatest_by(market, total, len(markets), -1.0)
        low, high = contented(totals.clip(0))
        fits = (
            (game.by_market(low > high) == 0)
            & (game.by_market(low) <= totals)
            & (game.by_market(high) >= totals)
        )
        edges = np.flatnonzero(fits[game.edge_market])
        crowded = game.by_market(high - low >= SETTINGS.most_choices) > 0
        choices = _choices(units, edges, (low, high), totals, doubtful, options)
        settled = np.zeros(len(markets), bool)
        for row, own in _by_market(game.edge_market[edges]):
            if (shares := _fill(int(totals[row]), [choices[k] for k in own])) is not None:
                sales[edges[own]], settled[row] = shares, True
            elif crowded[row]:
                undecided[row] = max(undecided[row], totals[row])
        left = ~settled[market] & (total < totals[market])
        market, total = market[left], total[left]
    np.maximum.at(undecided, market, total)
    if not (unsure := undecided > game.by_market(sales)).any():
        return sales, []
    name = game.label("markets", unsure.argmax())
    return sales, [f"Not proved: that {name} has no equilibrium in whole units with a larger total."]


def _by_market(market: Array) -> list[tuple[int, Array]]:
    order = np.argsort(market, kind="stable")
    rows, first = np.unique(market[order], return_index=True)
    return list(zip(rows.tolist(), np.split(order, first[1:])))


def _possible_totals(units: WholeUnits, markets: Array, options: Options) -> tuple[Array, Array, Array]:
    """The markets and totals that bounds cannot rule out, and by market the largest total left unexamined."""
    game, ones = units.game, np.ones(len(markets))
    most = np.minimum(game.by_market(units.upper)[markets], LARGEST_TOTAL)
    boxes, undecided = Boxes(markets, 0 * ones, most, ones, whole=True), np.full(game.count("markets"), -1.0)
    while (boxes.low < boxes.high).any():
        boxes = boxes.split()
        boxes = boxes[_may_hold_equilibrium(units, boxes)]
        # The smallest totals are kept, as the bounds fail far out, where prices underflow.
        boxes = boxes[np.lexsort((boxes.low, boxes.row))]
        place = np.arange(len(boxes)) - np.searchsorted(boxes.row, boxes.row)
        dropped = (place >= SETTINGS.most_ranges) | (options.seconds_left <= 0)
        np.maximum.at(undecided, boxes.row[dropped], boxes.high[dropped])
        boxes = boxes[~dropped]
    return boxes.row, boxes.low, undecided


def _may_hold_equilibrium(units: WholeUnits, boxes: Boxes) -> Array:
    """False where the firms would surely sell less than any total of the box, or surely more."""
    game = units.game
    around = Interval((boxes.low - 1).clip(0), boxes.high + 1)
    price, slope = enclose(game.prices.take(boxes.row), around, 1)
    box, edge = _pairs(game.edge_market, boxes.row)
    fall = Interval(
        np.where(slope.broken, -np.inf, slope.low)[box], np.where(slope.broken, 0, slope.high)[box]
    )
    price, fall = Interval(price.low[box], price.high[box], price.broken[box]), fall.within(-np.inf, 0)
    costs = units.costs.take(edge)
    rounding = np.where(costs.has(*CURVED_COSTS), CURVED_ROUNDING, PLAIN_ROUNDING)

    def gain_of_unit(q: Array) -> Interval:
        cost, terms = unit_change(costs, q - 1)
        cost_range = Interval(cost - rounding * terms, cost + rounding * terms)
        return price + fall * (q - 1 - game.contract[edge]) - cost_range

    limit = np.minimum(units.upper[edge], boxes.high[box] + 1)
    most = _last_true(lambda q: ~(gain_of_unit(q).high < 0), limit).clip(units.lower[edge])
    least = _last_true(lambda q: (gain_of_unit(q).low > 0) & ~price.broken, limit).clip(units.lower[edge])
    defined = sum_by(box, np.isnan(price.low), len(boxes)) == 0
    return (
        defined
        & (sum_by(box, most, len(boxes)) >= boxes.low)
        & (sum_by(box, least, len(boxes)) <= boxes.high)
    )


def _pairs(edge_market: Array, box_market: Array) -> tuple[Array, Array]:
    """Each box with each edge of its market."""
    order = np.argsort(edge_market, kind="stable")
    first = np.searchsorted(edge_market[order], box_market)
    last = np.searchsorted(edge_market[order], box_market, "right")
    box = np.repeat(np.arange(len(box_market)), last - first)
    return box, order[first[box] + np.arange(len(box)) - np.searchsorted(box, box)]


def _last_true(holds: Callable[[Array], Array], most: Array) -> Array:
    """The largest whole q up to `most` that meets a condition which, once false, stays so; or 0."""
    least = np.zeros(len(most))
    while (open_ := least < most).any():
        middle = least + np.ceil((most - least) / 2)
        true = holds(middle.clip(1))
        least, most = np.where(open_ & true, middle, least), np.where(open_ & ~true, middle - 1, most)
    return least


def _choices(
    units: WholeUnits,
    edges: Array,
    contented: tuple[Array, Array],
    totals: Array,
    doubtful: Array,
    options: Options,
) -> list[list[int]]:
    """For these edges: the quantities from which neither a single unit nor a jump pays."""
    low, high = (end[edges] for end in contented)
    counts = np.minimum(high - low + 1, SETTINGS.most_choices).astype(int)
    which = np.repeat(np.arange(len(edges)), counts)
    quantity = low[which] + np.arange(len(which)) - np.searchsorted(which, which)
    stays = np.ones(len(which), bool)
    if (tried := np.flatnonzero(doubtful[edges][which])).size:
        edge = edges[which[tried]]
        total = totals[units.game.edge_market[edge]]
        stays[tried] = whole_jump_gains(units, edge, quantity[tried], total, options.seconds_left)[0] == 0
    choices: list[list[int]] = [[] for _ in edges]
    for k, q in zip(which[stays].tolist(), quantity[stays].tolist()):
        choices[k].append(int(q))
    return choices


def _fill(total: int, choices: list[list[int]]) -> list[int] | None:
    """One rising choice for each firm, so that they add up to the total, with earlier firms selling most."""
    if not all(choices):
        return None
    # Bit n of reachable[k] says that the firms from k on can sell n units more than their least.
    reachable = [1]
    for options in reversed(choices):
        sums = 0
        for q in options:
            sums |= reachable[-1] << (q - options[0])
        reachable.append(sums)
    reachable.reverse()
    missing, shares = total - sum(options[0] for options in choices), []
    if missing < 0 or not reachable[0] >> missing & 1:
        return None
    for options, later in zip(choices, reachable[1:]):
        extras = (q - options[0] for q in options)
        extra = max(extra for extra in extras if extra <= missing and later >> (missing - extra) & 1)
        shares.append(options[0] + extra)
        missing -= extra
    return shares
