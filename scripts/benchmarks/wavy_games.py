"""Solve seeded games whose demand has cliffs and ripples, and judge every verdict by brute force.

    python scripts/benchmarks/wavy_games.py [--games 1000] [--first 0] [--points 6]

The brute force is plain NumPy and shares no code with the package. It is told where the cliffs are.
It judges solve's answer, and also the verdict and verify at the game's other stationary points, which
are the likeliest to fool them. Exits with 1 if a point is wrongly certified or verified.
"""

from __future__ import annotations

import argparse
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter
from scipy.optimize import brentq

import nccmodel as ncc
from nccmodel.certification.verdict import objection
from nccmodel.certification.verification import verify
from nccmodel.mcp.polish import polish
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.scales import estimate_scales

KINDS = ("plain", "plain", "capacities", "conduct", "plants", "two markets")
LARGEST = 700.0  # every price is below 0 from here on
# Brute force calls a gain real above the first share of revenue, and none below the second.
REAL_GAIN, NO_GAIN = 1e-6, 1e-8
TOL = 1e-8
FAULTS = ["wrongly solved", "bad certified", "bad verified"]
MOST_POINTS = 6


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


def profit_table(curves: list[Curve], firm: Firm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A monopolist's quantities in two markets, and its profit at each pair."""
    first, second = (curve.grid(800) for curve in curves)
    revenue = (curves[0](first) * first)[:, None] + curves[1](second) * second
    return first, second, revenue - firm.cost(first[:, None] + second)


def largest_gain(curves: list[Curve], firms: list[Firm], sales: np.ndarray) -> float:
    """The most that a firm gains by deviating, as a share of its revenue."""
    if len(curves) == 1:
        return max(firm.relative_gain(curves[0], q, sales.sum()) for firm, q in zip(firms, sales))
    revenue = sum(curve(q) * q for curve, q in zip(curves, sales))
    best = profit_table(curves, firms[0])[2].max()
    return (best - revenue + firms[0].cost(sales.sum())) / (abs(revenue) + 1)


def stationary_points(curves: list[Curve], firms: list[Firm]) -> list[np.ndarray]:
    """In one market, all sales that meet the first-order conditions. In two, the peaks of the table."""
    if len(curves) == 2:
        first, second, profit = profit_table(curves, firms[0])
        peaks = np.argwhere(profit == maximum_filter(profit, 3))
        return [np.array([first[i], second[j]]) for i, j in sorted(peaks, key=lambda at: -profit[*at])]

    def sales(demand: Any) -> np.ndarray:
        return np.array([firm.stationary(curves[0], demand) for firm in firms])

    grid = curves[0].grid(40_000)
    short = sales(grid).sum(axis=0) > grid
    totals = [
        brentq(lambda demand: sales(demand).sum() - demand, grid[k], grid[k + 1], xtol=1e-13)
        for k in np.flatnonzero(short[1:] != short[:-1])
    ]
    return [sales(total) for total in totals + [0.0] * (not short[0])]


def judge_points(curves: list[Curve], firms: list[Firm], points: list[np.ndarray]) -> pd.DataFrame:
    """For each point that Newton steps can finish: its true gain, and whether the two checks pass it."""
    problem = compile_game(game_of(network(curves, firms)))
    scales, rows = estimate_scales(problem), []
    for sales in points:
        x = np.zeros(len(problem.lower))
        x[problem["sales"]] = sales
        if firms[0].step:
            cheap = np.minimum(sales, [firm.cheap for firm in firms])
            x[problem["output"]] = np.column_stack([cheap, sales - cheap]).ravel()
        point = polish(newton_system(problem, scales), infer_multipliers(problem, x, scales), TOL / 100, 8)[0]
        if point.residual <= TOL:
            gain = largest_gain(curves, firms, point.point.x[problem["sales"]])
            rows.append((gain, objection(problem, point, TOL, []) is None, verify(problem, point).ok))
    return pd.DataFrame(rows, columns=["gain", "certified", "verified"]).astype(float)


def judge(number: int, most_points: int = MOST_POINTS) -> dict[str, Any]:
    kind, curves, firms = draw_game(number)
    began = time.process_time()
    try:
        result, solved = ncc.solve(network(curves, firms)), True
    except ncc.NoEquilibriumError as error:
        result, solved = error.last_point, False
    seconds = time.process_time() - began
    points, answer = stationary_points(curves, firms), result.edges["quantity"].to_numpy()
    exists = solved or len(firms) == 1 or any(largest_gain(curves, firms, at) <= NO_GAIN for at in points)
    judged = judge_points(curves, firms, points[:most_points])
    bad, good = judged[judged["gain"] > REAL_GAIN], judged[judged["gain"] <= NO_GAIN]
    return {
        "game": number,
        "kind": kind,
        "solved": solved,
        "unproved": solved and any(note.startswith("Not proved") for note in result.notes),
        "wrongly solved": solved and largest_gain(curves, firms, answer) > REAL_GAIN,
        "rightly refused": not exists,
        "wrongly refused": exists and not solved,
        "seconds": seconds,
        "bad points": len(bad),
        "bad certified": bad["certified"].sum(),
        "bad verified": bad["verified"].sum(),
        "good points": len(good),
        "good refused": (good["certified"] * good["verified"] == 0).sum(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--games", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first game")
    parser.add_argument("--points", type=int, default=MOST_POINTS, help="stationary points judged in a game")
    args = parser.parse_args()
    numbers = range(args.first, args.first + args.games)
    runs = pd.DataFrame(judge(number, args.points) for number in numbers).set_index("game")
    for column in (*FAULTS, "wrongly refused", "good refused"):
        print(f"{column}: games {runs.index[runs[column] > 0].tolist()}")
    table = runs.assign(games=1).groupby("kind").sum()
    table.loc["all"] = table.sum()
    print(table.round().astype(int).T.to_string())
    return int(runs[FAULTS].any(axis=None))


if __name__ == "__main__":
    sys.exit(main())
