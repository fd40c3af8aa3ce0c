"""Single markets with caps, groups of consumers and merit orders, against brute force.

    python scripts/benchmarks/kinked_markets.py --games 1000 --first 0

The reference shares no code with the package. It lists the pieces of the residual demand curve, finds the
point on each piece and kink that meets the first-order conditions, and computes every firm's best response to
it.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import nccmodel as ncc

_GAIN = 1e-6  # of the market's turnover: a smaller gain is no deviation
_FAR = 1e4  # a quantity beyond any that these markets could sell


class Market(NamedTuple):
    groups: list[tuple[float, float]]  # intercept and slope; the first may be the market's own curve
    has_curve: bool
    fringes: list[tuple[float, float, float]]  # linear cost, quadratic cost and capacity
    cap: float
    firms: list[tuple[float, float, float]]  # likewise


def random_market(seed: int) -> Market:
    random = np.random.default_rng([seed, 22])

    def number(low: float, high: float) -> float:
        return float(np.round(random.uniform(low, high), 2 if high < 10 else 0))  # round numbers make ties

    def supplier(dearest: float, flat: float, limited: float) -> tuple[float, float, float]:
        rise = 0.0 if random.random() < flat else number(0.02, 0.6)
        return number(0, dearest), rise, number(2, 40) if random.random() < limited else np.inf

    groups = [(number(30, 200), number(0.2, 4)) for _ in range(random.integers(1, 4))]
    fringes = [supplier(90, 0.5, 0.85) for _ in range(random.choice([0, 0, 1, 2, 3, 5]))]
    cap = number(20, 120) if random.random() < 0.5 or len(groups) + len(fringes) == 1 else np.inf
    firms = [supplier(45, 0.5, 0.4) for _ in range(random.integers(1, 5))]
    return Market(groups, random.random() < 0.6, fringes, cap, firms)


def network_of(market: Market) -> ncc.Network:
    net, (first, *others) = ncc.Network(), market.groups
    net.add_market("M", ncc.LinearPrice(*first) if market.has_curve else None, price_cap=market.cap)
    for k, group in enumerate(others if market.has_curve else market.groups):
        net.add_consumer(f"G{k}", "M", ncc.LinearPrice(*group))
    for k, (linear, quadratic, capacity) in enumerate(market.fringes):
        net.add_fringe(f"S{k}", "M", ncc.Cost(linear=linear, quadratic=quadratic), capacity=capacity)
    for k, (linear, quadratic, capacity) in enumerate(market.firms):
        net.add_firm(f"F{k}", ncc.Cost(linear=linear, quadratic=quadratic), capacity=capacity)
        net.add_edge(f"F{k}", "M")
    return net


def corners(market: Market) -> np.ndarray:
    """The quantities and prices between which the residual demand curve is straight, from left to right."""

    def left_to_firms(price: float, flat_steps_full: bool) -> float:
        wanted = sum(max(intercept - price, 0) / slope for intercept, slope in market.groups)
        for linear, quadratic, capacity in market.fringes:
            if quadratic:
                wanted -= np.clip((price - linear) / (2 * quadratic), 0, capacity)
            elif price > linear or (price == linear and flat_steps_full):
                wanted -= min(capacity, _FAR)
        return wanted

    top = min(market.cap, max(intercept for intercept, _ in market.groups))
    prices = {top, -_FAR, *(intercept for intercept, _ in market.groups)}
    for linear, quadratic, capacity in market.fringes:
        prices |= {linear, linear + 2 * quadratic * min(capacity, _FAR)}
    points = [(left_to_firms(top, True) - _FAR, top)]
    for price in sorted((price for price in prices if price <= top), reverse=True):
        points += dict.fromkeys((left_to_firms(price, full), price) for full in (True, False))
    return np.array(points)


def largest_gain(market: Market, sales: np.ndarray) -> float:
    """The most that a firm gains by its best response, as a share of the turnover."""
    curve, total, gains = corners(market), sales.sum(), []
    for own, (linear, quadratic, capacity) in zip(sales, market.firms):
        rivals, options = total - own, [own, 0.0]
        for (left, high), (right, low) in pairwise(curve):
            slope = (high - low) / (right - left)
            margin = high - slope * (rivals - left) - linear
            peak = (
                margin / (2 * (slope + quadratic))
                if slope + quadratic
                else np.sign(margin) * np.inf
                if margin
                else 0
            )
            options.append(np.clip(np.clip(peak, left - rivals, right - rivals), 0, capacity))
        q = np.array(options)
        profit = (np.interp(rivals + q, *curve.T) - linear - quadratic * q) * q
        gains.append(profit.max() - profit[0])
    return max(gains) / max(abs(np.interp(total, *curve.T)) * total, 1.0)


def _offers(market: Market, price: float, slope: float) -> np.ndarray:
    linear, quadratic, capacity = np.array(market.firms).T
    return ((price - linear) / (slope + 2 * quadratic + 1e-12)).clip(0, capacity)


def stationary_points(market: Market) -> Iterator[np.ndarray]:
    """The sales at which all firms meet their first-order conditions for one and the same slope."""
    curve = corners(market)
    slopes = -np.diff(curve[:, 1]) / np.diff(curve[:, 0])
    for (left, right), slope in zip(pairwise(curve[:, 0]), slopes):

        def excess(total: float, slope: float = slope) -> float:
            return _offers(market, np.interp(total, *curve.T), slope).sum() - total

        if excess(left) >= 0 >= excess(right):
            yield _offers(market, np.interp(brentq(excess, left, right, xtol=1e-13), *curve.T), slope)
    for (total, price), (before, after) in zip(curve[1:], pairwise(slopes)):

        def surplus(slope: float, total: float = total, price: float = price) -> float:
            return _offers(market, price, slope).sum() - total

        if before < after and surplus(before) >= 0 >= surplus(after):
            yield _offers(market, price, brentq(surplus, before, after, xtol=1e-15))


def outcome(seed: int, method: str = "auto") -> str:
    market = random_market(seed)
    try:
        result = ncc.solve(network_of(market), method)
    except ncc.NoEquilibriumError:
        exists = any(largest_gain(market, sales) < _GAIN / 100 for sales in stationary_points(market))
        return "WRONGLY REFUSED" if exists else "rightly refused"
    sales = result.firms["quantity"].to_numpy()
    on_curve = np.isclose(
        result.markets["price"].iloc[0], np.interp(sales.sum(), *corners(market).T), atol=1e-6
    )
    return "certified" if on_curve and largest_gain(market, sales) < _GAIN else "WRONGLY CERTIFIED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--method", default="auto")
    arguments, counts = parser.parse_args(), Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.games):
        counts[found := outcome(seed, arguments.method)] += 1
        if found.startswith("WRONGLY"):
            print(seed, found, flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
