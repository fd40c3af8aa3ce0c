"""Results side by side: Cournot against competition and a cartel, or any results against the first."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError, NccError
from nccmodel.game.network import Network, game_of
from nccmodel.results.display import printable, table_html, table_text
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.solve import solve

Subject = Network | Equilibrium


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`summary` has a row for each result. `markets` and `firms` have a column by measure and result."""

    summary: pd.DataFrame
    markets: pd.DataFrame
    firms: pd.DataFrame
    results: dict[str, Equilibrium]
    notes: list[str]

    def __repr__(self) -> str:
        return "\n\n".join(
            [
                *(table_text(name, table) for name, table in shown_tables(self).items()),
                *map(printable, self.notes),
            ]
        )

    def _repr_html_(self) -> str:
        tables = "".join(
            f"<h4>{name.capitalize()}</h4>{table_html(table)}" for name, table in shown_tables(self).items()
        )
        return tables + "".join(f"<p>{escape(note)}</p>" for note in self.notes)


def shown_tables(comparison: Comparison) -> dict[str, pd.DataFrame]:
    return {
        "summary": comparison.summary.T.rename_axis(index="measure", columns=None),
        "prices": comparison.markets["price"],
        "quantities": comparison.markets["quantity"],
        "sales": comparison.firms["quantity"],
        "profits": comparison.firms["profit"],
    }


def competitive(network: Network) -> Network:
    return network.with_values("edges", conduct=0.0)


def cartel(network: Network) -> Network:
    owners = game_of(network).names["owners"]
    strategic = network.with_values("edges", conduct=1.0, contract=0.0)
    return strategic.with_merger(owners, "cartel") if len(owners) > 1 else strategic


def compare(*subjects: Subject | Mapping[str, Subject], **options: Any) -> Comparison:
    """One network or result is compared with perfect competition and a cartel; several, with the first.

    A dict gives them labels. Networks are solved with `options`, which are those of `solve`.
    """
    named: dict[str, Any]
    if len(subjects) == 1 and isinstance(subjects[0], Mapping):
        named = {str(label): subject for label, subject in subjects[0].items()}
    else:
        labels = (
            ["cournot"]
            if len(subjects) == 1
            else ["base", "variant"]
            if len(subjects) == 2
            else range(1, len(subjects) + 1)
        )
        named = dict(zip(map(str, labels), subjects))
    if not named:
        raise InputError("there is nothing to compare; pass a network, or two or more networks or results")
    results = {label: s if isinstance(s, Equilibrium) else solve(s, **options) for label, s in named.items()}
    notes = [
        f"{label} is not a certified equilibrium."
        for label, result in results.items()
        if result.status != "equilibrium"
    ]

    def benchmark(result: Equilibrium, regime: Any, label: str) -> Equilibrium | None:
        try:
            return solve(
                regime(result.network), tol=options.get("tol", 1e-8), time_limit=options.get("time_limit")
            )
        except NccError as error:
            notes.append(f"No {label}: {error}")
            return None

    if len(results) == 1:
        (only,) = results.values()
        accounts_of(only)
        others = {
            label: benchmark(only, regime, f"{label} outcome")
            for label, regime in (("competition", competitive), ("cartel", cartel))
        }
        results |= {label: result for label, result in others.items() if result is not None}
        ideals = dict.fromkeys(results, others["competition"])
    else:
        ideals = {
            label: benchmark(result, competitive, f"deadweight loss for {label}")
            for label, result in results.items()
        }
    first = next(iter(results.values()))
    summary = pd.DataFrame(
        [_summary(result, first, ideals[label]) for label, result in results.items()],
        pd.Index(list(results), name="result"),
    )

    def side_by_side(table: str, measures: list[str]) -> pd.DataFrame:
        columns = {
            (m, label): getattr(result, table)[m] for m in measures for label, result in results.items()
        }
        return pd.concat(columns, axis=1, sort=False).rename_axis(table[:-1])

    markets = side_by_side("markets", ["price", "quantity", "consumer_surplus", "hhi"])
    return Comparison(summary, markets, side_by_side("firms", ["quantity", "profit"]), results, notes)


def _surplus_change(result: Equilibrium, base: Equilibrium) -> float:
    """Finite even where the surplus is not, as long as those markets have the same curve in both."""
    if "relative_surplus" not in result.markets or "relative_surplus" not in base.markets:
        return result.consumer_surplus - base.consumer_surplus
    now, before = result.markets.align(base.markets, join="outer", axis=0)
    unbounded = np.isinf(now["consumer_surplus"]) | np.isinf(before["consumer_surplus"])
    if now["price"][unbounded].isna().any() or before["price"][unbounded].isna().any():
        return np.nan
    if result._accounts and base._accounts:
        games, names = (result._accounts.game, base._accounts.game), now.index[unbounded]
        probe = np.array([[0.37], [91.0]]) * np.ones(len(names))
        ours, theirs = (game.prices.take(game.names["markets"].get_indexer(names))(probe) for game in games)
        if not np.allclose(ours, theirs, rtol=1e-12, atol=0):
            return np.nan
    unserved = (now["quantity"] == 0) & (before["quantity"] == 0)
    return float(now["relative_surplus"][~unserved].sum() - before["relative_surplus"][~unserved].sum())


def _welfare_change(result: Equilibrium, base: Equilibrium) -> float:
    return (
        _surplus_change(result, base)
        + result.profit
        - base.profit
        + result.operator_rent
        - base.operator_rent
    )


def _summary(result: Equilibrium, base: Equilibrium, ideal: Equilibrium | None) -> dict[str, float]:
    served = result.markets[result.markets["quantity"] > 0]
    total = served["quantity"].sum()

    def mean(column: str) -> float:
        return float(served[column] @ served["quantity"] / total) if total else np.nan

    return {
        "price": mean("price"),
        "quantity": float(total),
        "hhi": mean("hhi"),
        "consumer_surplus": result.consumer_surplus,
        "profit": result.profit,
        "operator_rent": result.operator_rent,
        "welfare": result.welfare,
        "consumer_surplus_change": _surplus_change(result, base),
        "profit_change": result.profit - base.profit,
        "welfare_change": _welfare_change(result, base),
        "deadweight_loss": np.nan if ideal is None else _welfare_change(ideal, result),
    }
