"""Results side by side: Cournot against competition and a cartel, or any results against the first."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.display.numbers import percent_change
from nccmodel.display.overview import (
    firm_totals,
    horizon,
    market_totals,
    mean_by_consumption,
    periods_of,
    units_of,
)
from nccmodel.errors import InputError, NccError
from nccmodel.game.game import Game
from nccmodel.game.network import Network, game_of
from nccmodel.io.cases import PathLike
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.solve import solve
from nccmodel.studies.comparison.comparison_display import comparison_html, comparison_text
from nccmodel.studies.comparison.comparison_files import write_comparison
from nccmodel.studies.comparison.price_index import price_indexes

Subject = Network | Equilibrium
_RELATIVE = ("price", "quantity", "profit")  # the measures whose changes are also given in percent
_PROBES = (0.37, 91.0)  # quantities at which different curves are unlikely to meet


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`summary` has a row for each result. `markets` and `firms` have a column by measure and result.

    With periods, all three hold weighted totals. `price` is a mean by the result's own consumption, and
    `price_index` weighs prices by the first result's consumption, with its prices as 100.
    """

    summary: pd.DataFrame
    markets: pd.DataFrame
    firms: pd.DataFrame
    results: dict[str, Equilibrium]
    notes: list[str]

    def write(self, path: PathLike) -> None:
        """Write JSON or a workbook if the path ends in .json or .xlsx, else a folder of CSV files."""
        write_comparison(self, Path(path))

    def __repr__(self) -> str:
        return comparison_text(self)

    def _repr_html_(self) -> str:
        return comparison_html(self)


def competitive(network: Network) -> Network:
    return network.with_values("edges", conduct=0.0)


def cartel(network: Network) -> Network:
    owners = game_of(network).names["owners"]
    strategic = network.with_values("edges", conduct=1.0, contract=0.0)
    return strategic.with_merger(owners, "cartel") if len(owners) > 1 else strategic


def _labelled(subjects: tuple[Any, ...]) -> dict[str, Any]:
    if len(subjects) == 1 and isinstance(subjects[0], Mapping):
        return {str(label): subject for label, subject in subjects[0].items()}
    labels = {1: ["cournot"], 2: ["base", "variant"]}.get(len(subjects), range(1, len(subjects) + 1))
    return dict(zip(map(str, labels), subjects))


def compare(*subjects: Subject | Mapping[str, Subject], **options: Any) -> Comparison:
    """One network or result is compared with perfect competition and a cartel; several, with the first.

    A dict gives them labels. Networks are solved with `options`, which are those of `solve`.
    """
    named = _labelled(subjects)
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
    summary = _summaries(results, ideals)
    markets = _side_by_side(results, market_totals, ["price", "quantity", "consumer_surplus", "hhi"])
    for label, index in price_indexes(results, "market").items():
        markets["price_index", label] = index
    firms = _side_by_side(results, firm_totals, ["quantity", "profit"])
    notes += _unlike_units(results) + _unlike_horizons(results) + _notes_of(results)
    return Comparison(summary, markets.rename_axis("market"), firms.rename_axis("firm"), results, notes)


def _summaries(results: Mapping[str, Equilibrium], ideals: Mapping[str, Equilibrium | None]) -> pd.DataFrame:
    first = next(iter(results.values()))
    summary = pd.DataFrame(
        [_summary(result, first, ideals[label]) for label, result in results.items()],
        pd.Index(list(results), name="result"),
    )
    for measure in ("price", "quantity", "consumer_surplus", "profit", "welfare"):
        values = summary[measure].to_numpy()
        summary[f"{measure}_change_pct"] = percent_change(values[0], values, _size(results, measure))
    return summary.assign(price_index=price_indexes(results).iloc[0])


def _size(results: Mapping[str, Equilibrium], measure: str) -> float:
    return max(units.sizes.get(units.kind(measure), 0.0) for units in map(units_of, results.values()))


def _side_by_side(
    results: Mapping[str, Equilibrium], table: Callable[[Equilibrium], pd.DataFrame], measures: list[str]
) -> pd.DataFrame:
    tables = {label: table(result) for label, result in results.items()}
    frame = pd.concat(
        {(m, label): tables[label][m] for m in measures for label in results}, axis=1, sort=False
    )
    for measure in (measure for measure in measures if measure in _RELATIVE):
        values = frame[measure].to_numpy(float)
        changes = percent_change(values[:, :1], values, _size(results, measure))
        for label, change in zip(results, changes.T):
            frame[f"{measure}_change_pct", label] = change
    return frame


def _unlike_units(results: Mapping[str, Equilibrium]) -> list[str]:
    (first, ours), *others = ((label, units_of(result)) for label, result in results.items())
    return [
        f"{label} has its {kind} in {theirs.of(kind) or 'no stated unit'}, and {first} in "
        f"{ours.of(kind) or 'no stated unit'}. Nothing was converted."
        for label, theirs in others
        for kind in ("price", "quantity")
        if theirs.of(kind) != ours.of(kind)
    ]


def _unlike_horizons(results: Mapping[str, Equilibrium]) -> list[str]:
    (first, ours), *others = ((label, horizon(result)) for label, result in results.items())
    return [
        f"The totals of {label} cover a weighted duration of {theirs:,.10g}, and those of {first} one of "
        f"{ours:,.10g}, so their changes are not like for like."
        for label, theirs in others
        if not np.isclose(theirs, ours, rtol=1e-9, atol=0)
    ]


def _notes_of(results: Mapping[str, Equilibrium]) -> list[str]:
    """Each note once, after the labels of the results that have it unless all do."""
    holders: dict[str, list[str]] = {}
    for label, result in results.items():
        for note in dict.fromkeys(result.notes):
            holders.setdefault(note, []).append(label)
    return [
        note if len(labels) == len(results) else f"{', '.join(labels)}: {note}"
        for note, labels in holders.items()
    ]


def _surplus_change(result: Equilibrium, base: Equilibrium) -> float:
    """Finite even where the surplus is not, as long as those markets have the same curve in both."""
    if "relative_surplus" not in result.markets or "relative_surplus" not in base.markets:
        return result.consumer_surplus - base.consumer_surplus
    now, before = market_totals(result).align(market_totals(base), join="outer", axis=0)
    unbounded = np.isinf(now["consumer_surplus"]) | np.isinf(before["consumer_surplus"])
    if now["price"][unbounded].isna().any() or before["price"][unbounded].isna().any():
        return np.nan
    if unbounded.any() and not _same_curves(result, base, now.index[unbounded]):
        return np.nan
    unserved = (now["quantity"] == 0) & (before["quantity"] == 0)
    return float(now["relative_surplus"][~unserved].sum() - before["relative_surplus"][~unserved].sum())


def _same_curves(result: Equilibrium, base: Equilibrium, markets: pd.Index) -> bool:
    """In every period. Results that were read from files hold no curves, and are taken to agree."""
    if (
        not periods_of(result)
        .filter(["duration", "weight"])
        .equals(periods_of(base).filter(["duration", "weight"]))
    ):
        return False
    if not (result._accounts and base._accounts):
        return True

    def probed(game: Game) -> np.ndarray:
        first = np.arange(game.periods.count)[:, None] * len(game.names["markets"])
        positions = (first + game.names["markets"].get_indexer(markets)).ravel()
        return game.prices.take(positions)(np.outer(_PROBES, np.ones(len(positions))))

    return np.allclose(probed(result._accounts.game), probed(base._accounts.game), rtol=1e-12, atol=0)


def _welfare_change(result: Equilibrium, base: Equilibrium) -> float:
    return (
        _surplus_change(result, base)
        + result.profit
        - base.profit
        + result.operator_rent
        - base.operator_rent
    )


def _summary(result: Equilibrium, base: Equilibrium, ideal: Equilibrium | None) -> dict[str, float]:
    markets = market_totals(result)
    return {
        "price": mean_by_consumption(markets, "price"),
        "quantity": float(markets["quantity"].sum()),
        "hhi": mean_by_consumption(markets, "hhi"),
        "consumer_surplus": result.consumer_surplus,
        "profit": result.profit,
        "operator_rent": result.operator_rent,
        "welfare": result.welfare,
        "consumer_surplus_change": _surplus_change(result, base),
        "profit_change": result.profit - base.profit,
        "welfare_change": _welfare_change(result, base),
        "deadweight_loss": np.nan if ideal is None else _welfare_change(ideal, result),
    }
