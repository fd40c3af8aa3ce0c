"""Results for people, in a terminal and in a notebook: the answer, then doubts, tables and the method."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd

from nccmodel.display.column_units import Units, plain_title
from nccmodel.display.formatted_table import MAX_ROWS, Grid, first_rows, grid_of, printable
from nccmodel.display.numbers import format_column, with_unit
from nccmodel.display.overview import (
    in_period,
    is_timed,
    market_totals,
    mean_by_consumption,
    over_periods,
    periods_of,
    shows_output,
    units_of,
)
from nccmodel.display.result_protocol import Result

_HEADLINES = {
    "equilibrium": "Equilibrium",
    "unverified": "UNVERIFIED point",
    "not_equilibrium": "NOT an equilibrium",
}
# Notes that only say how the answer was found. Any other note may bear on it, and so stands beside it.
_ROUTINE = (
    "active-set Newton step",
    "auto tried ",
    "first run fell short",
    "best responses were checked as well",
)
# What depends on where sales are booked, which is arbitrary under arbitrage.
_BOOKED_TABLES = ("edges", "members")
_BOOKED_COLUMNS = {
    "markets": ["arbitrage"],
    "firms": ["quantity", "revenue", "cost", "network_charges"],
    "totals": ["quantity", "revenue", "cost"],
}
_NEGLIGIBLE_RESIDUAL = 1e-9
_FEW_BY_PERIOD = 14  # rows; with more, only prices and stocks are worth reading period by period


def headline(result: Result) -> str:
    name, periods = result._settings.name, len(periods_of(result))
    return (
        _HEADLINES[result.status] + f" of {name}" * bool(name) + f", over {periods:,} periods" * (periods > 1)
    )


def answer_lines(result: Result) -> list[str]:
    return [prices_line(result), _accounts_line(result)]


def prices_line(result: Result) -> str:
    units, markets = units_of(result), market_totals(result)
    prices = result._table("markets")["price"][result._table("markets")["quantity"] > 0].dropna()
    if not len(prices):
        return "Nothing is sold."
    mean, low, high = format_column(
        [mean_by_consumption(markets, "price"), prices.min(), prices.max()], "price"
    )
    sold = with_unit(markets["quantity"].sum(), units.of("stock"))
    if len(idle := markets.index[markets["quantity"] == 0]):
        sold += f", with none in {idle[0] if len(idle) == 1 else f'{len(idle):,} markets'}"
    if low == high:
        return f"The price is {f'{mean} {units.price}'.strip()}, and consumption is {sold}."

    def place(row: str | tuple[str, str]) -> str:
        return (
            row
            if isinstance(row, str)
            else f"{row[1]}, period {row[0]}"
            if len(markets) > 1
            else f"period {row[0]}"
        )

    return (
        f"Prices average {f'{mean} {units.price}'.strip()}, from {low} ({place(prices.idxmin())}) "
        f"to {high} ({place(prices.idxmax())}). Consumption is {sold}."
    )


def _accounts_line(result: Result) -> str:
    units = units_of(result)
    others = {
        "fringes' profit": result.fringe_profit,
        "operator's rent": result.operator_rent,
        "tax revenue": result.tax_revenue,
    }
    welfare, surplus, profit, *amounts = format_column(
        [result.welfare, result.consumer_surplus, result.profit, *others.values()],
        "money",
        units.sizes["money"],
    )
    unit = units.of("money")
    return (
        f"Welfare {welfare} = consumer surplus {surplus} + profit {profit}"
        + "".join(f" + {name} {amount}" for name, amount in zip(others, amounts) if amount.strip("0."))
        + f", in {unit}" * bool(unit)
        + "."
    )


def method_line(result: Result) -> str:
    solver = "" if result.solver == "native" else f" with {result.solver}"
    steps = f" in {result.iterations:,} iteration{'s' * (result.iterations > 1)}" if result.iterations else ""
    small = result.residual < _NEGLIGIBLE_RESIDUAL
    residual = f"below {_NEGLIGIBLE_RESIDUAL:.0e}" if small else f"{result.residual:.1e}"
    return f"Found by {result.method}{solver}{steps}. The residual is {residual}."


def split_notes(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those that the reader must see, and those about the method; each once."""
    notes = list(dict.fromkeys(notes))
    routine = [note for note in notes if any(words in note for words in _ROUTINE)]
    return [note for note in notes if note not in routine], routine


def notes_text(notes: list[str]) -> str:
    return printable("\n".join(["PLEASE NOTE", *(f"! {note}" for note in notes)])) if notes else ""


def notes_html(notes: list[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    style = "border-left:5px solid #c98a00;padding:.3rem 1rem"
    return f'<div class="notes" style="{style}"><b>Please note</b><ul>{items}</ul></div>' if notes else ""


def shown_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Under arbitrage, firms' output takes the place of their bookings."""
    if not shows_output(result):
        return result.tables
    tables = {name: result._table(name) for name in result._names if name not in _BOOKED_TABLES}
    for name in tables.keys() & _BOOKED_COLUMNS:
        table = tables[name].drop(columns=_BOOKED_COLUMNS[name], errors="ignore")
        if name != "markets":
            cost = table["output_value"] - table["profit"] - table.get("investment", 0.0)
            first = table[["output", "output_share", "output_value"]].assign(running_cost=cost)
            table = pd.concat([first, table.drop(columns=first.columns[:-1])], axis=1)
        tables[name] = table
    return tables


def result_grids(
    result: Result, max_rows: int | None = MAX_ROWS, period: str | None = None, plain: bool = False
) -> dict[str, Grid]:
    """A table that periods make too long is summed up over them. Without `max_rows`, all is shown."""
    units, grids = units_of(result), {}
    tables = result.tables if max_rows is None else shown_tables(result)
    for name in sorted(tables, key=lambda name: name not in ("markets", "totals")):
        table, remarks = tables[name], []
        if name == "periods":
            continue
        if is_timed(table) and period is not None:
            table, remarks = in_period(table, periods_of(result), period), [f"in period {period}"]
        elif max_rows is not None and is_summed_up(result, name):
            if name == "firms":  # the totals say it better
                continue
            table, remarks = _summed_up(result, name, table)
            units = replace(units, declared=units.declared | {name: _kinds_with_range(result, name)})
        elif name == "totals" and not plain:
            remarks = ["weighted sums over all periods"]
        if "running_cost" in table and shows_output(result):
            remarks.append("output is valued at the prices of its own nodes")
        grid = grid_of(name, table, units, max_rows, plain)
        grids[name] = Grid(plain_title(name) if plain else grid.title, grid.columns, remarks + grid.remarks)
    return grids


def is_summed_up(result: Result, name: str) -> bool:
    table = result._table(name)
    if not is_timed(table) or len(periods_of(result)) == 1:
        return False
    is_main = name == "markets" or bool(units_of(result).stocks(name, table.columns))
    return len(table) > (MAX_ROWS if is_main else _FEW_BY_PERIOD)


def _ranged_column(result: Result, name: str) -> str | None:
    """The column whose lowest and highest values tell most: a stock if there is one, else the first."""
    columns = result._table(name).select_dtypes("number").columns
    return next(iter([*units_of(result).stocks(name, columns), *columns]), None)


def _summed_up(result: Result, name: str, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    units = units_of(result)
    whole = over_periods(name, table, periods_of(result), units)
    if (column := _ranged_column(result, name)) is not None:
        rows = table[column].groupby(level=list(range(1, table.index.nlevels)), sort=False)
        for offset, (word, values) in enumerate((("lowest", rows.min()), ("highest", rows.max())), 1):
            whole.insert(whole.columns.get_loc(column) + offset, f"{word}_{column}", np.asarray(values), True)
    has_money = any(units.kind(column, name) == "money" for column in table)
    remark = f"means of {len(periods_of(result)):,} periods" + ", prices by consumption" * (name == "markets")
    return whole, [remark + ", money in total" * has_money]


def _kinds_with_range(result: Result, name: str) -> dict[str, str]:
    units, column = units_of(result), _ranged_column(result, name) or ""
    ranges = {f"{word}_{column}": units.kind(column, name) for word in ("lowest", "highest")}
    return units.declared.get(name, {}) | ranges


def _grid_in_order(title: str, table: pd.DataFrame, max_rows: int | None, units: Units | None) -> Grid:
    shown, remarks = first_rows(table, max_rows)
    return replace(grid_of(title, shown, units, None), remarks=remarks)


def table_text(
    title: str, table: pd.DataFrame, max_rows: int | None = MAX_ROWS, units: Units | None = None
) -> str:
    return _grid_in_order(title, table, max_rows, units).text()


def table_html(table: pd.DataFrame) -> str:
    grid = _grid_in_order("", table, MAX_ROWS, None)
    return grid.caption_html() + grid.html()


def page_text(head: list[str], notes: Iterable[str], grids: Iterable[Grid], foot: list[str]) -> str:
    pressing, routine = split_notes(notes)
    tables = [grid.text() for grid in grids]
    scrolls_away = pressing and sum(table.count("\n") + 2 for table in tables) > MAX_ROWS // 2
    foot = [*foot, *routine, *["See PLEASE NOTE, above the tables."] * bool(scrolls_away)]
    blocks = [printable("\n".join(head)), notes_text(pressing), *tables, printable("\n".join(foot))]
    return "\n\n".join(filter(None, blocks))


def page_html(head: list[str], notes: Iterable[str], grids: Iterable[Grid], foot: list[str]) -> str:
    pressing, routine = split_notes(notes)
    title, *lines = map(escape, head)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{"<br>".join([f"<b>{title}</b>", *lines])}</p>'
        f"{notes_html(pressing)}{''.join(grid.titled_html() for grid in grids)}"
        f"<p><small>{'<br>'.join(map(escape, [*foot, *routine]))}</small></p></div>"
    )


def as_text(result: Result, max_rows: int | None = MAX_ROWS, period: str | None = None) -> str:
    grids = result_grids(result, max_rows, period).values()
    return page_text([headline(result), *answer_lines(result)], result.notes, grids, [method_line(result)])


def as_html(result: Result) -> str:
    grids = result_grids(result).values()
    return page_html([headline(result), *answer_lines(result)], result.notes, grids, [method_line(result)])
