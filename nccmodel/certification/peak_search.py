"""verify's own search for the peaks of a sale's profit. It uses neither derivatives nor intervals.

Prices fall, so profit can rise between two samples by no more than the price's fall there times the
quantity. Samples start at random, and more go where that leaves most room. A cliff in the price, at whose
edge a narrow peak may stand, therefore draws them in.
"""

from __future__ import annotations

import numpy as np

from nccmodel.certification.deviations import SaleProfits
from nccmodel.maths.functions import Array

PEAKS = 3  # kept for each sale; a lower one may be the best once the firm's other sales give way
_DECADES = 6  # of quantity sampled on each side of the market's size
_NEARBY = 3.0  # half of the samples lie within this multiple of that size
_ROUNDS = 12
# Samples for each sale at first. Many sales share a total, and each round adds an eighth as many.
_MOST_SAMPLES, _LEAST_SAMPLES, _ALL_SAMPLES = 256, 16, 1_000_000
_SAME_PEAK = 1e-3  # of the market's size: nearer than this to the present quantity is no other peak


def other_peaks(sales: SaleProfits) -> tuple[Array, Array]:
    """The highest peaks away from the present quantity, and their gains: one row a rank, one column a sale.

    A sale with too few peaks repeats its present quantity, with a gain of -inf.
    """
    count = int(np.clip(_ALL_SAMPLES // max(len(sales), 1), _LEAST_SAMPLES, _MOST_SAMPLES))
    pieces = np.array_split(np.arange(len(sales)), 1 + len(sales) * count // _ALL_SAMPLES)
    with np.errstate(all="ignore"):
        quantities, gains = zip(*(_search(sales.take(rows), count) for rows in pieces))
    return np.hstack(quantities), np.hstack(gains)


def _search(sales: SaleProfits, count: int) -> tuple[Array, Array]:
    q = _first_samples(sales, count)
    for _ in range(_ROUNDS):
        q = np.sort(np.vstack([q, _roomiest_middles(sales, q, count // 8)]), axis=0)
    gain = sales(q) - sales(sales.now)
    beside = np.pad(gain, ((1, 1), (0, 0)), constant_values=-np.inf)
    is_peak = (gain > beside[:-2]) & (gain >= beside[2:])
    gain = np.where(is_peak & (np.abs(q - sales.now) > _SAME_PEAK * sales.size), gain, -np.inf)
    ranks = np.argsort(-gain, axis=0)[:PEAKS]
    gain = np.take_along_axis(gain, ranks, axis=0)
    return np.where(gain > -np.inf, np.take_along_axis(q, ranks, axis=0), sales.now), gain


def _first_samples(sales: SaleProfits, count: int) -> Array:
    """One draw from each of equal strata, so that no stretch is left out by chance."""
    strata = count // 2
    shares = (np.arange(strata) + np.random.default_rng(0).random((2, strata))) / strata
    multiples = np.append(_NEARBY * shares[0], 10 ** (_DECADES * (2 * shares[1] - 1)))
    steps = multiples[:, None] * sales.size / np.where(sales.conduct > 0, sales.conduct, 1)
    farthest = sales.lower + steps.max(axis=0)
    steps *= np.minimum(1, (sales.upper - sales.lower) / (_NEARBY * sales.size))
    samples = np.vstack([sales.lower, sales.now, sales.lower + steps, farthest])
    return np.sort(samples.clip(sales.lower, sales.upper), axis=0)


def _roomiest_middles(sales: SaleProfits, q: Array, count: int) -> Array:
    """The middles of the gaps between samples in which profit could be highest."""
    profit, price = sales(q), sales.prices(q)
    exposure = np.abs(q - sales.contract)
    room = np.abs(np.diff(price, axis=0)) * np.maximum(exposure[1:], exposure[:-1])
    highest = np.maximum(profit[1:], profit[:-1]) + np.where(np.isfinite(room), room, 0)
    highest[q[1:] == q[:-1]] = -np.inf
    gaps = np.argpartition(-highest, count, axis=0)[:count]
    return (np.take_along_axis(q, gaps, axis=0) + np.take_along_axis(q, gaps + 1, axis=0)) / 2
