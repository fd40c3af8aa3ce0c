"""Solve seeded games whose demand has cliffs and ripples, and judge every verdict by brute force.

    python scripts/benchmarks/wavy_games.py [--games 1000] [--first 0]

The brute force is plain NumPy and shares no code with the package. It is told where the cliffs are.
Exits with 1 if a point is wrongly certified, or if verify disagrees with brute force.
"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import nccmodel as ncc

KINDS = ("plain", "plain", "capacities", "conduct", "plants", "two markets")
LARGEST = 700.0  # every price is below 0 from here on
# Brute force calls a gain real above the first share of revenue, and none below the second.
REAL_GAIN, NO_GAIN = 1e-6, 1e-8


@dataclass(frozen=True)
class Curve:
    top: float
    slope: float
    ripple: tuple[float, float]  # height and wavelength / 2 pi
    cliffs: list[tuple[str, float, float, float]]  # function, height, place and width

    @classmethod
    def draw(cls, draw: np.random.Generator) -> Curve:
        slope, length = draw.uniform(0.2, 0.6), draw.uniform(0.5, 6)
        cliffs = [
            (str(draw.choice(["tanh", "tanh", "atan"])), draw.uniform(1, 25), draw.uniform(2, 120), width)
            for width in (10 ** draw.uniform(-3, 1, draw.integers(1, 4))).tolist()
        ]
        ripple = (slope * length * draw.uniform(0, 1) * (draw.random() < 0.3), length)
        return cls(draw.uniform(60, 110), slope, ripple, cliffs)

    @property
    def text(self) -> str:
        cliffs = "".join(f" - {h!r}*{name}((D - {at!r})/{w!r})" for name, h, at, w in self.cliffs)
        return f"{self.top!r} - {self.slope!r}*D + {self.ripple[0]!r}*sin(D/{self.ripple[1]!r}){cliffs}"

    def __call__(self, demand: Any) -> Any:
        price = self.top - self.slope * demand + self.ripple[0] * np.sin(demand / self.ripple[1])
        return price - sum(h * getattr(np, name)((demand - at) / w) for name, h, at, w in self.cliffs)

    def fall(self, demand: Any) -> Any:
        fall = self.slope - self.ripple[0] / self.ripple[1] * np.cos(demand / self.ripple[1])
        for name, height, at, width in self.cliffs:
            u = (demand - at) / width
            fall = fall + height / width * (1 - np.tanh(u) ** 2 if name == "tanh" else 1 / (1 + u * u))
        return fall

    def grid(self, count: int) -> np.ndarray:
        """Even over the whole curve, and as fine again around each cliff."""
        offsets = np.sinh(np.linspace(-8, 8, count // 2))
        near = [at + width * offsets for _, _, at, width in self.cliffs]
        return np.unique(np.concatenate([np.linspace(0, LARGEST, count), *near]).clip(0, LARGEST))


@dataclass(frozen=True)
class Firm:
    """Its marginal cost is linear + 2 quadratic q, and `step` more beyond `cheap`."""

    linear: float
    quadratic: float = 0.0
    capacity: float = np.inf
    conduct: float = 1.0
    contract: float = 0.0
    cheap: float = np.inf
    step: float = 0.0

    def cost(self, q: Any) -> Any:
        return self.linear * q + self.quadratic * q**2 + self.step * np.maximum(q - self.cheap, 0)

    def stationary(self, curve: Curve, demand: Any) -> Any:
        """The one quantity that meets its first-order condition at this total."""
        markup = self.conduct * curve.fall(demand)
        margin, rise = curve(demand) + markup * self.contract - self.linear, markup + 2 * self.quadratic
        return np.clip(self.cheap, (margin - self.step) / rise, margin / rise).clip(0, self.capacity)

    def relative_gain(self, curve: Curve, q: float, demand: float) -> float:
        def profit(own: Any) -> Any:
            return curve(demand + self.conduct * (own - q)) * (own - self.contract) - self.cost(own)

        trials = np.append(q + (curve.grid(40_000) - demand) / self.conduct, min(self.cheap, LARGEST))
        best = profit(trials.clip(0, self.capacity)).max()
        return (best - profit(q)) / (abs(curve(demand)) * max(q, 1.0) + 1)


def draw_game(number: int) -> tuple[str, list[Curve], list[Firm]]:
    draw, kind = np.random.default_rng([number, 77]), KINDS[number % len(KINDS)]
    curves, firms = [Curve.draw(draw) for _ in range(1 + (kind == "two markets"))], []
    for _ in range(1 if kind == "two markets" else draw.integers(1, 5)):
        traits = {"linear": draw.uniform(5, 45), "quadratic": draw.uniform(0, 0.3) * (draw.random() < 0.4)}
        if kind == "capacities":
            traits["capacity"] = draw.uniform(5, 80)
        elif kind == "conduct":
            traits |= {
                "conduct": draw.uniform(0.2, 1),
                "contract": draw.uniform(0, 15) * (draw.random() < 0.5),
            }
        elif kind == "plants":
            traits |= {"cheap": draw.uniform(5, 60), "step": draw.uniform(2, 30)}
        elif kind == "two markets":
            traits["quadratic"] = draw.uniform(0.02, 0.3)
        firms.append(Firm(**traits))
    return kind, curves, firms


def network(curves: list[Curve], firms: list[Firm]) -> ncc.Network:
    net = ncc.Network()
    for market, curve in enumerate(curves):
        net.add_market(f"M{market}", curve.text)
    for name, firm in zip("ABCD", firms):
        cost = ncc.Cost(linear=firm.linear, quadratic=firm.quadratic)
        net.add_firm(name, cost, capacity=firm.capacity, conduct=firm.conduct)
        for market in range(len(curves)):
            net.add_edge(name, f"M{market}", contract=firm.contract)
        if firm.step:
            net.add_plant(f"{name} cheap", name, capacity=firm.cheap)
            net.add_plant(f"{name} dear", name, cost=ncc.Cost(linear=firm.step))
    return net


def largest_gain(curves: list[Curve], firms: list[Firm], sales: np.ndarray) -> float:
    """The most that a firm gains by deviating, as a share of its revenue."""
    if len(curves) == 1:
        return max(firm.relative_gain(curves[0], q, sales.sum()) for firm, q in zip(firms, sales))
    first, second = (curve.grid(800) for curve in curves)
    revenue = sum(curve(q) * q for curve, q in zip(curves, sales))
    profits = (curves[0](first) * first)[:, None] + curves[1](second) * second
    best = (profits - firms[0].cost(first[:, None] + second)).max()
    return (best - revenue + firms[0].cost(sales.sum())) / (abs(revenue) + 1)


def has_equilibrium(curves: list[Curve], firms: list[Firm]) -> bool:
    """Tries every total at which the first-order conditions can hold. A monopolist always has an optimum."""
    if len(firms) == 1:
        return True
    (curve,) = curves

    def sales(demand: Any) -> np.ndarray:
        return np.array([firm.stationary(curve, demand) for firm in firms])

    grid = curve.grid(40_000)
    short = sales(grid).sum(axis=0) > grid
    totals = [
        brentq(lambda demand: sales(demand).sum() - demand, grid[k], grid[k + 1], xtol=1e-13)
        for k in np.flatnonzero(short[1:] != short[:-1])
    ]
    return any(
        largest_gain(curves, firms, sales(total)) <= NO_GAIN for total in totals + [0.0] * (not short[0])
    )


def judge(number: int) -> dict[str, Any]:
    kind, curves, firms = draw_game(number)
    began = time.process_time()
    try:
        result, certified = ncc.solve(network(curves, firms)), True
    except ncc.NoEquilibriumError as error:
        result, certified = error.last_point, False
    seconds = time.process_time() - began
    gain = largest_gain(curves, firms, result.edges["quantity"].to_numpy())
    stationary, verified = result.residual <= 1e-8, bool(result.verify())
    return {
        "game": number,
        "kind": kind,
        "certified": certified,
        "unproved": certified and any(note.startswith("Not proved") for note in result.notes),
        "wrongly certified": certified and gain > REAL_GAIN,
        "rightly refused": not certified and not (exists := has_equilibrium(curves, firms)),
        "wrongly refused": not certified and exists,
        "good point refused": not certified and stationary and gain <= NO_GAIN,
        "verify wrong": stationary and (gain > REAL_GAIN if verified else gain <= NO_GAIN),
        "seconds": seconds,
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--games", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first game")
    args = parser.parse_args()
    runs = pd.DataFrame(map(judge, range(args.first, args.first + args.games))).set_index("game")
    for column in ("wrongly certified", "wrongly refused", "good point refused", "verify wrong"):
        print(f"{column}: {runs.index[runs[column]].tolist()}")
    table = runs.assign(games=1).groupby("kind").sum()
    table.loc["all"] = table.sum()
    print(table.round().astype(int).to_string())
    return int(runs[["wrongly certified", "verify wrong"]].any(axis=None))


if __name__ == "__main__":
    sys.exit(main())
