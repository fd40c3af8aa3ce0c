"""What changed between the results of a comparison, in a few sentences."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from nccmodel.display.numbers import format_column, percent_change, sum_of_money, without_noise
from nccmodel.display.overview import firm_totals
from nccmodel.studies.comparison.change_columns import band_of, merging_firms
from nccmodel.studies.comparison.price_index import fixed_weight_prices, price_indexes
from nccmodel.studies.comparison.side_by_side import SideBySide, period_prices, shared_units
from nccmodel.studies.comparison.winners import extremes_sentence, gains_of

_UNCHANGED = 0.05  # percent; less would be printed as 0.0%
_NAMED = 3  # firms in one sentence


def what_changed(comparison: SideBySide) -> dict[str, list[str]]:
    """Sentences on each result but the first, under a heading that names both."""
    base, *others = comparison.results
    writers = (
        _on_prices,
        _on_markets,
        _on_periods,
        _on_supply_lost,
        _on_accounts,
        _on_winners,
        _on_investment,
        _on_concentration,
        _on_new_firms,
        _on_firms,
    )
    return {
        f"{label}, against {base}": [text for write in writers if (text := write(comparison, base, label))]
        for label in others
    }


def _moves(percent: float, verbs: tuple[str, str, str] = ("rises", "falls", "stays the same")) -> str:
    return verbs[2] if abs(percent) < _UNCHANGED else f"{verbs[int(percent < 0)]} by {abs(percent):,.1f}%"


def _percent_band(comparison: SideBySide, label: str, measure: str, percent: float) -> str:
    """To follow "rises by 4.1%" or "falls by 4.1%", and counted in that direction."""
    (ends,) = band_of(comparison, label, measure)
    if np.isnan(ends).any():
        return ""
    if abs(percent) < _UNCHANGED:
        return " ({} to {})".format(*format_column(ends, "percent"))
    return " ({:z,.1f} to {:z,.1f})".format(*sorted(np.sign(percent) * ends))


def _money(comparison: SideBySide, change: float, label: str, measure: str, name: str = "") -> str:
    """A gain or a loss without its sign, and its band counted in the same direction."""
    units = shared_units(comparison)
    text, (ends,) = (
        sum_of_money(abs(change), units.of("money")),
        band_of(comparison, label, measure, [name], "change"),
    )
    if np.isnan(ends).any():
        return text
    written = [
        sum_of_money(end, units.of("money"), units.sizes["money"]) for end in sorted(np.sign(change) * ends)
    ]
    if len({each.partition(" ")[2] for each in (text, *written)}) == 1:  # the unit need not be said again
        written = [each.partition(" ")[0] for each in written]
    return "{} ({} to {})".format(text, *written)


def about_bands(comparison: SideBySide) -> str:
    if not len(comparison.draws):
        return ""
    count = len(comparison.draws.index.unique("scenario"))
    return (
        f"Each change is that of the case as given. Its band holds the middle "
        f"{100 * comparison.band:.4g}% of {count:,} scenario{'s' * (count > 1)}"
        + f"; {len(comparison.failed):,} more failed" * bool(len(comparison.failed))
        + "."
    )


def _on_prices(comparison: SideBySide, base: str, label: str) -> str:
    units, (before, after) = shared_units(comparison), (comparison.summary.loc[row] for row in (base, label))
    if not before["quantity"] or not after["quantity"]:
        return f"Nothing is sold in {label if before['quantity'] else base}."
    fixed = fixed_weight_prices(comparison.results)[label].fillna(after["price"]).iloc[0]
    old, new = format_column([before["price"], fixed], "price", units.sizes["price"])
    new, percent = f"{new} {units.price}".strip(), after["price_index"] - 100
    band = _percent_band(comparison, label, "price", percent)
    if math.isnan(percent):
        prices = f"Prices go from {old} to {new} on average"
    elif abs(percent) < _UNCHANGED:
        prices = f"Prices stay at {new}{band} on average"
    else:
        prices = f"Prices {_moves(percent, ('rise', 'fall', ''))}{band} on average, from {old} to {new}"
    weights = f" Both averages weigh prices by consumption in {base}."
    reweighted = len(set(format_column([fixed, after["price"]], "price"))) > 1
    consumed = after["quantity_change_pct"]
    consumption = _moves(consumed) + _percent_band(comparison, label, "quantity", consumed)
    return f"{prices}, and consumption {consumption}.{weights * reweighted}"


def _on_markets(comparison: SideBySide, base: str, label: str) -> str:
    return _range_of_changes("market", comparison.markets["price_index"][label] - 100)


def _on_periods(comparison: SideBySide, base: str, label: str) -> str:
    if period_prices(comparison).empty:
        return ""
    return _range_of_changes("period", price_indexes(comparison.results, "period")[label] - 100)


def _range_of_changes(by: str, changes: pd.Series) -> str:
    if changes.count() < 2 or changes.max() - changes.min() < 2 * _UNCHANGED:
        return ""
    low, high = format_column([changes.min(), changes.max()], "percent")
    return f"By {by}, the change runs from {low} ({changes.idxmin()}) to {high} ({changes.idxmax()})."


def _on_supply_lost(comparison: SideBySide, base: str, label: str) -> str:
    sold = comparison.markets["quantity"]
    cut_off = sold.index[(without_noise(sold[base]) > 0) & (without_noise(sold[label]) == 0)]
    return (
        f"Nothing is sold any more in {listed(some_of(cut_off))}."
        if len(cut_off) and sold[label].any()
        else ""
    )


def _on_accounts(comparison: SideBySide, base: str, label: str) -> str:
    units, (before, after) = shared_units(comparison), (comparison.summary.loc[row] for row in (base, label))

    def amount(measure: str, up: str, down: str, same: str = "") -> str:
        change = (
            after[f"{measure}_change"] if f"{measure}_change" in after else after[measure] - before[measure]
        )
        change = float(without_noise(change, units.sizes["money"]))
        if not math.isfinite(change) or not change:
            return same if change == 0 else ""
        return f"{up if change > 0 else down} {_money(comparison, change, label, measure)}"

    shares = [
        amount("consumer_surplus", "consumers gain", "consumers lose"),
        amount("profit", "firms gain", "firms lose"),
        amount("fringe_profit", "fringes gain", "fringes lose"),
        amount("operator_rent", "the operator gains", "the operator loses"),
        amount("tax_revenue", "the state gains", "the state loses"),
    ]
    welfare = amount("welfare", "welfare rises by", "welfare falls by", "welfare stays the same")
    if abs(after["welfare_change_pct"]) >= _UNCHANGED:
        percent = f"{abs(after['welfare_change_pct']):,.1f}%"
        band = _percent_band(comparison, label, "welfare", after["welfare_change_pct"])
        welfare += f", or {percent}{band}" if band else f" ({percent})"
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in (listed(shares), welfare) if text)


def _on_winners(comparison: SideBySide, base: str, label: str) -> str:
    if comparison.shown_by is None:
        return ""
    return extremes_sentence(gains_of(comparison.by(comparison.shown_by), label), shared_units(comparison))


def _on_investment(comparison: SideBySide, base: str, label: str) -> str:
    units = shared_units(comparison)
    before, after = (
        sum_of_money(np.sum(totals.get("investment", 0.0)), units.of("money"), units.sizes["money"])
        for totals in (firm_totals(comparison.results[result]) for result in (base, label))
    )
    return f"Firms' investment goes from {before} to {after}." * (before != after)


def _on_concentration(comparison: SideBySide, base: str, label: str) -> str:
    """Not against price takers alone, whose shares may tie and say nothing of market power."""
    summary, changes = comparison.summary.loc[[base, label]], comparison.markets["hhi_change"][label].dropna()
    change = summary["hhi_change"][label]
    if not abs(change) >= 1 or (summary["hhi_without_price_takers"] == 0).any():
        return ""
    old, new = format_column(summary["hhi"], "index")
    (ends,) = np.sort(np.sign(change) * band_of(comparison, label, "hhi", of="change"))
    band = "" if np.isnan(ends).any() else " ({} to {})".format(*format_column(ends, "index"))
    verb = "rises" if change > 0 else "falls"
    text = f"The HHI {verb} by {abs(change):,.0f} points{band}, from {old} to {new}"
    if len(changes) > 1 and np.ptp(changes) >= 1:
        most = (np.sign(change) * changes).idxmax()
        text += f" on average, and most in {most} ({changes[most]:+,.0f})"
    return f"{text}."


def _on_new_firms(comparison: SideBySide, base: str, label: str) -> str:
    before, after = (comparison.firms["profit"][result] for result in (base, label))
    gone, new = merging_firms(comparison, label)
    if not len(new):
        return ""
    units, earn = shared_units(comparison), f"{listed(some_of(new))} {'earn' if len(new) > 1 else 'earns'}"
    change = percent_change(before[gone].sum(), after[new].sum(), units.sizes["money"])
    if not np.isfinite(change):
        profit = sum_of_money(after[new].sum(), units.of("money"), units.sizes["money"])
        return f"The new firm{'s' * (len(new) > 1)} {earn} {profit}."
    band = _percent_band(comparison, label, "merger.profit", float(change))
    more = f"{abs(change):,.1f}%{band} {'less' if change < 0 else 'more'} than"
    return f"{earn} {'as much as' if abs(change) < _UNCHANGED else more} {listed(some_of(gone))} did."


def _on_firms(comparison: SideBySide, base: str, label: str) -> str:
    units, profits = shared_units(comparison), comparison.firms["profit"][[base, label]].dropna(how="all")
    change = (profits[label] - profits[base]).dropna()
    if len(change) < 2:
        return ""
    change[:] = without_noise(change, units.sizes["money"])
    wording = "{} {} most, {}" if len(comparison.draws) else "{} {} most ({})"
    extremes = [
        wording.format(firm, verb, _money(comparison, change[firm], label, "firms.profit", firm))
        for firm, sign, verb in ((change.idxmax(), 1, "gains"), (change.idxmin(), -1, "loses"))
        if sign * change[firm] > 0
    ]
    return f"Of the {'other ' * (len(change) < len(profits))}firms, {listed(extremes)}." * bool(extremes)


def some_of(names: pd.Index) -> list[str]:
    return (
        list(names) if len(names) <= _NAMED else [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1:,} others"]
    )


def listed(items: list[str]) -> str:
    *others, last = [item for item in items if item] or [""]
    return f"{', '.join(others)} and {last}" if others else last
