"""The tables of a comparison: results side by side, with their changes from the first."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from nccmodel.display.column_units import Units
from nccmodel.display.numbers import percent_change
from nccmodel.display.overview import (
    firm_totals,
    horizon,
    market_totals,
    mean_by_consumption,
    mean_price_by_period,
    periods_of,
    units_of,
)
from nccmodel.game.game import Game
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.studies.comparison.concentration import concentration
from nccmodel.studies.comparison.price_index import fixed_weight_prices, price_indexes
from nccmodel.studies.comparison.residual_supply import expected_seconds, residual_supply
from nccmodel.studies.comparison.winners import accounts_by

_OTHER_ACCOUNTS = ("profit", "fringe_profit", "operator_rent", "tax_revenue")  # than the consumers'
_RELATIVE = ("price", "quantity", "profit")  # the measures whose changes are also given in percent
_PROBES = (0.37, 91.0)  # quantities at which different curves are unlikely to meet
_NO_INDEX = pd.DataFrame({"rsi": [], "pivotal": []})
BRIEF_WAIT = 2.0  # seconds that printing or saving may spend on the residual supply index unasked


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
    """What `Comparison` holds, apart from the means to print and save it."""

    summary: pd.DataFrame
    markets: pd.DataFrame
    firms: pd.DataFrame
    results: dict[str, Equilibrium]
    notes: list[str]
    bands: pd.DataFrame = field(default_factory=pd.DataFrame)
    band: float = np.nan
    draws: pd.DataFrame = field(default_factory=pd.DataFrame)
    failed: pd.Series = field(default_factory=lambda: pd.Series(dtype=object))
    shown_by: str | None = None  # the column by which gains and losses are printed and saved

    def by(self, column: str) -> pd.DataFrame:
        """Each result's `Equilibrium.by` and its changes, with a column by measure and result."""
        return accounts_by(self.results, column, np.isfinite(self.summary["consumer_surplus_change"]))

    @cached_property
    def residual_supply(self) -> pd.DataFrame:
        """`rsi` and `pivotal` by result, period, firm and market, for the results that hold their network."""
        found = {label: residual_supply(result) for label, result in self.results.items() if result._accounts}
        if not found:
            return _NO_INDEX.copy()
        if any(table.index.nlevels > 2 for table in found.values()):
            found = {
                label: table if table.index.nlevels > 2 else pd.concat({"": table}, names=["period"])
                for label, table in found.items()
            }
        return pd.concat(found, names=["result"])


def has_residual_supply(tables: SideBySide, wait: float = BRIEF_WAIT) -> bool:
    """Whether it was asked for already, or should take no more than this many seconds."""
    seconds = sum(expected_seconds(result) for result in tables.results.values() if result._accounts)
    return "residual_supply" in vars(tables) or seconds <= wait


def leave_out_residual_supply(tables: SideBySide) -> None:
    vars(tables)["residual_supply"] = _NO_INDEX.copy()


def side_by_side(
    results: Mapping[str, Equilibrium], ideals: Mapping[str, Equilibrium | None] | None = None
) -> SideBySide:
    """`ideals` are the results under perfect competition, for the deadweight loss."""
    first = next(iter(results.values()))
    summary = _summaries(results, ideals or {})
    markets = _by_measure(results, market_totals, ["price", "quantity", "consumer_surplus", "hhi"])
    further = {("price_index", label): index for label, index in price_indexes(results, "market").items()}
    hhi = {label: concentration(result, first) for label, result in results.items()}
    further |= {
        (measure, label): hhi[label][measure] for measure in next(iter(hhi.values())) for label in hhi
    }
    if any("mhhi" in result.markets for result in results.values()):
        totals = {label: market_totals(result) for label, result in results.items()}
        further |= {("mhhi", label): table.get("mhhi", table["hhi"]) for label, table in totals.items()}
    markets = pd.concat([markets, pd.DataFrame(further, markets.index)], axis=1)
    summary["hhi_without_price_takers"] = [
        mean_by_consumption(markets.xs(label, axis=1, level=1), "hhi_without_price_takers")
        for label in results
    ]
    firms = _by_measure(results, firm_totals, ["quantity", "profit"])
    notes = _unlike_units(results) + _unlike_horizons(results) + _notes_of(results)
    return SideBySide(summary, markets.rename_axis("market"), firms.rename_axis("firm"), dict(results), notes)


def shared_units(comparison: SideBySide) -> Units:
    """Those of the first result, against which the others are set."""
    return units_of(next(iter(comparison.results.values())))


def period_prices(comparison: SideBySide) -> pd.DataFrame:
    """Each result's mean price in each period. Empty unless all have the same periods, and several."""
    first, *others = (periods_of(result).index for result in comparison.results.values())
    if len(first) < 2 or not all(map(first.equals, others)):
        return pd.DataFrame()
    return pd.DataFrame({label: mean_price_by_period(result) for label, result in comparison.results.items()})


def comparable_prices(comparison: SideBySide, by: str) -> pd.DataFrame:
    """By "market" or "period", at fixed weights. Without sales in common with the first, a result's own."""
    own = comparison.markets["price"] if by == "market" else period_prices(comparison)
    return own if own.empty else fixed_weight_prices(comparison.results, by).reindex(own.index).fillna(own)


def weights_remark(comparison: SideBySide, by: str) -> str:
    """Says how those prices are weighted, unless each is a single price."""
    base, first = next(iter(comparison.results.items()))
    several = len(periods_of(first) if by == "market" else comparison.markets) > 1
    return f"means weighted by consumption in {base}" * several


def _summaries(results: Mapping[str, Equilibrium], ideals: Mapping[str, Equilibrium | None]) -> pd.DataFrame:
    first = next(iter(results.values()))
    summary = pd.DataFrame(
        [_summary(result, first, ideals.get(label)) for label, result in results.items()],
        pd.Index(list(results), name="result"),
    )
    for measure in ("price", "quantity", "consumer_surplus", "profit", "welfare"):
        values = summary[measure].to_numpy()
        summary[f"{measure}_change_pct"] = percent_change(values[0], values, _size(results, measure))
    return summary.assign(
        price_index=price_indexes(results).iloc[0], hhi_change=summary["hhi"] - summary["hhi"].iloc[0]
    )


def _size(results: Mapping[str, Equilibrium], measure: str) -> float:
    return max(units.sizes.get(units.kind(measure), 0.0) for units in map(units_of, results.values()))


def _by_measure(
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
    others = (getattr(result, name) - getattr(base, name) for name in _OTHER_ACCOUNTS)
    return sum(others, _surplus_change(result, base))


def _summary(result: Equilibrium, base: Equilibrium, ideal: Equilibrium | None) -> dict[str, float]:
    markets = market_totals(result)
    return {
        "price": mean_by_consumption(markets, "price"),
        "quantity": float(markets["quantity"].sum()),
        "hhi": mean_by_consumption(markets, "hhi"),
        "consumer_surplus": result.consumer_surplus,
        **{name: getattr(result, name) for name in _OTHER_ACCOUNTS},
        "welfare": result.welfare,
        "consumer_surplus_change": _surplus_change(result, base),
        "profit_change": result.profit - base.profit,
        "welfare_change": _welfare_change(result, base),
        "deadweight_loss": np.nan if ideal is None else _welfare_change(ideal, result),
    }
