"""Results for people, in a terminal and in a notebook."""

from __future__ import annotations

import re
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from nccmodel.results.equilibrium import Equilibrium

MAX_ROWS = 40
_HEADLINES = {
    "equilibrium": "Equilibrium",
    "unverified": "UNVERIFIED point",
    "not_equilibrium": "NOT an equilibrium",
}


def format_number(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value + 0.0:.6g}"


def printable(text: str) -> str:
    """Names are the user's text, and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def headline(result: Equilibrium) -> str:
    name = f" of {result._settings.name}" if result._settings.name else ""
    solver = "" if result.solver == "native" else f" ({result.solver})"
    steps = f", {result.iterations} iterations" if result.iterations else ""
    return (
        f"{_HEADLINES[result.status]}{name} by {result.method}{solver}: residual {result.residual:.1e}{steps}"
    )


def summary_lines(result: Equilibrium) -> list[str]:
    def money(value: float) -> str:
        return "unbounded" if value == float("inf") else format_number(value)

    accounts = (
        f"Welfare {money(result.welfare)} = consumer surplus {money(result.consumer_surplus)} + profit "
        f"{money(result.profit)}"
    )
    if len(result.lines) or len(result.pipelines):
        accounts += f" + operator's rent {money(result.operator_rent)}"
    settings = result._settings
    units = [
        f"{what} in {unit}"
        for what, unit in (("prices", settings.price_unit), ("quantities", settings.quantity_unit))
        if unit
    ]
    return [accounts, *([f"Units: {', '.join(units)}"] if units else []), *result.notes]


def table_text(title: str, table: pd.DataFrame, max_rows: int | None = MAX_ROWS) -> str:
    shown = table if max_rows is None or len(table) <= max_rows else table.head(max_rows // 2)
    body = (
        shown.reset_index().to_string(index=False, float_format=format_number, na_rep="-")
        if len(table)
        else "none"
    )
    more = f" (the first {len(shown)} of {len(table):,})" if len(shown) < len(table) else ""
    return printable(f"{title.capitalize()}{more}\n{body}")


def table_html(table: pd.DataFrame, max_rows: int | None = MAX_ROWS) -> str:
    shown = table if max_rows is None else table.head(max_rows)
    more = f"<p>The first {len(shown):,} of {len(table):,} rows.</p>" if len(shown) < len(table) else ""
    with pd.option_context("display.max_colwidth", None):
        html = shown.reset_index().to_html(index=False, float_format=format_number, na_rep="-", border=0)
    # These classes stop a notebook from reading $ in names as mathematics.
    return html.replace('class="dataframe"', 'class="dataframe tex2jax_ignore mathjax_ignore"', 1) + more


def as_text(result: Equilibrium, max_rows: int | None = MAX_ROWS) -> str:
    head = printable("\n".join([headline(result), *summary_lines(result)]))
    return "\n\n".join([head, *(table_text(name, table, max_rows) for name, table in result.tables.items())])


def as_html(result: Equilibrium) -> str:
    lines = "<br>".join([f"<b>{escape(headline(result))}</b>", *map(escape, summary_lines(result))])
    tables = (f"<h4>{name.capitalize()}</h4>{table_html(table)}" for name, table in result.tables.items())
    return f"<div><p>{lines}</p>{''.join(tables)}</div>"
