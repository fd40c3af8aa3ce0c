"""One HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nccmodel.display.column_units import plain_title, plain_words
from nccmodel.display.formatted_table import Grid, grid_of
from nccmodel.display.numbers import sum_of_money, with_unit, without_noise
from nccmodel.display.overview import (
    firm_totals,
    market_totals,
    mean_by_consumption,
    periods_of,
    shows_output,
    units_of,
)
from nccmodel.display.text import (
    is_summed_up,
    method_line,
    notes_html,
    prices_line,
    result_grids,
    shown_tables,
    split_notes,
)
from nccmodel.errors import InputError
from nccmodel.io.atomic import new_file
from nccmodel.io.cases import PathLike
from nccmodel.network.network import network_of
from nccmodel.results.equilibrium import Equilibrium, accounts_of, settings_of
from nccmodel.solvers.diagnose import diagnose
from nccmodel.studies.comparison.compare import Comparison
from nccmodel.studies.comparison.comparison_display import (
    comparison_grids,
    concentration_grids,
    winners_grids,
)
from nccmodel.studies.comparison.pivotal_firms import pivotal_grids, pivotal_sentences
from nccmodel.studies.comparison.sentences import about_bands, what_changed
from nccmodel.studies.comparison.side_by_side import (
    SideBySide,
    comparable_prices,
    side_by_side,
    weights_remark,
)
from nccmodel.studies.comparison.winners import accounts_grid
from nccmodel.views import page
from nccmodel.views.canvas import blank_axes, firm_colours
from nccmodel.views.change_plot import changes_height, draw_price_changes
from nccmodel.views.network_plot import describe_network, networks_side_by_side, panel_size
from nccmodel.views.output_plot import Stack, kind_of_plant, stack_of
from nccmodel.views.period_plot import Lines, lines_from, lines_of, price_lines, stock_measures
from nccmodel.views.plots import draw_shares, plot_convergence, shares_height
from nccmodel.views.timeline import FEW_PERIODS, HEIGHT

MAX_ROWS = 500
MAX_VERIFIED = 20_000  # variables; beyond this, re-optimising every firm takes longer than a report should
_MAX_PANELS = 6
_FEW_MARKETS = 25  # a table with more rows starts folded
_PIVOTAL_WAIT = 20.0  # seconds that a report may spend on the residual supply index unasked
_STATUS = {
    "equilibrium": "This is an equilibrium: given what the others do, each firm does as well as it can.",
    "unverified": "UNVERIFIED: this point could not be checked as an equilibrium.",
    "not_equilibrium": "This is NOT an equilibrium.",
}
_TERMS = {
    "Consumer surplus": "What buyers would have been willing to pay, less what they paid.",
    "Operator's rent": "What the network collects in charges and fees, less its own costs.",
    "Fringes' profit": "What price-taking supply, such as imports, earns above its cost.",
    "Tax revenue": "What the state collects in taxes and for permits, less the subsidies that it pays.",
    "Income": "The part of its own profit that a firm keeps, plus its shares of other firms' profits.",
    "Welfare": "What consumers, producers, the network's operator and the state gain together.",
    "Deadweight loss": "The welfare that perfect competition on the same network would add.",
    "Concentration (HHI)": "The sum of squared market shares: near 0 for many small sellers, 10,000 for one.",
    "Margin over cost": "The price less the cost of delivering one more unit, as a share of the price.",
    "Value of more capacity": "What one more unit of capacity would earn; 0 where some is spare.",
    "Congestion price": "What users would pay for one more unit of a full link's capacity.",
    "Amount stored": "What a store holds at the end of a period.",
    "Value of more in store": "What one more unit in the store would earn.",
    "Investment": "What firms pay for new capacity. Profit over all periods is net of it.",
    "Unserved demand": "What buyers would take at the price cap, but do not get.",
    "Fringes": "Price-taking supply, such as imports, whose response to the price the firms foresee.",
    "Shadow price": "What firms would pay to relax a limit by one unit.",
}


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is an HTML page; end the name {path} in .html")


def write_report(
    result: Equilibrium,
    path: PathLike,
    comparison: Comparison | None = None,
    *,
    about: str = "",
    links: str | None = None,
    pivotal: bool = False,
    by: str | None = None,
) -> None:
    """Write the answer, notes, plots and tables as one page, with a comparison from `compare` if given.

    `about` is a paragraph under the title. `links` says what to call pipelines or lines, such as "freight
    routes". `pivotal` asks for the residual supply index even where that takes long. `by` is a column such
    as "country", by which the accounts and their changes are shown.
    """
    path = Path(path)
    check_report_path(path)
    link_table = accounts_of(result).game.links
    if links and not link_table:
        raise InputError(f"this network has no pipelines or lines to call {links!r}; leave that out")
    words = {link_table: links} if links else {}
    if comparison:
        by = comparison.shown_by if by is None else by
        comparison = copy.copy(comparison)  # with its residual supply index, if that has been found
        vars(comparison)["shown_by"] = by
    compared = comparison.results if comparison else {}
    label = next((label for label, other in compared.items() if other is result), "")
    drawn = (
        dict([pair for pair in compared.items() if pair[1]._accounts][:_MAX_PANELS])
        if label
        else {"": result}
    )
    pressing, routine = split_notes(_notes(result, comparison))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show the names that the plots' font lacks
        answer = _answer(result)
        parts = [
            page.tagged("p", about) * bool(about),
            *([] if comparison else answer),
            notes_html(pressing),
            _verdict(result),
            *([*_comparison(comparison), _for("Results", label), *answer] if comparison else []),
            *_accounts_by(result, by),
            *_market_power(
                comparison or side_by_side({"result": result}), math.inf if pivotal else _PIVOTAL_WAIT
            ),
            *_over_time(result, label, firm_colours(drawn.values())),
            *_pictures(result, drawn, label, links),
            *_tables(result, label, words),
        ]
        parts += [*_terms("".join(parts)), *_method(result, routine)]
    with new_file(path) as scratch:
        title = settings_of(result).name or "Network Cournot equilibrium"
        scratch.write_text(page.page(title, parts), encoding="utf-8")


def _notes(result: Equilibrium, comparison: Comparison | None) -> list[str]:
    passed_on = comparison.notes if comparison else []
    return [
        *passed_on,
        *(note for note in result.notes if not any(told.endswith(note) for told in passed_on)),
    ]


def _for(heading: str, label: str) -> str:
    return page.tagged("h2", f"{heading}: {label}" if label else heading)


def _answer(result: Equilibrium) -> list[str]:
    units, markets, firms = units_of(result), market_totals(result), firm_totals(result)
    rarer = {
        "Fringes' profit": result.fringe_profit,
        "Operator's rent": result.operator_rent,
        "Tax revenue": result.tax_revenue,
    }
    money = {
        "Consumer surplus": result.consumer_surplus,
        "Firms' profit": result.profit,
        **{name: value for name, value in rarer.items() if without_noise(value, units.sizes["money"])},
        "Welfare": result.welfare,
    }
    figures = {
        "Mean price": with_unit(mean_by_consumption(markets, "price"), units.price),
        "Consumption": with_unit(markets["quantity"].sum(), units.of("stock")),
        **{
            name: sum_of_money(value, units.of("money"), units.sizes["money"])
            for name, value in money.items()
        },
    }
    sentences, sales = [prices_line(result)], firms["quantity"].clip(lower=0)
    if (sales > 0).sum() > 1:
        of = "output" if shows_output(result) else "sales"  # a firm's totals of the two are equal
        of = "the firms' " * bool(len(result.fringes)) + of
        sentences.append(f"{sales.idxmax()} has the largest share of {of}, {sales.max() / sales.sum():.0%}.")
    if (count := len(periods_of(result))) > 1:
        sentences.append(f"Totals are weighted sums over {count:,} periods.")
    return [
        page.definitions(figures, "figures"),
        page.tagged("p", " ".join(sentences)),
    ]


def _accounts_by(result: Equilibrium, column: str | None) -> list[str]:
    if column is None:
        return []
    grid = accounts_grid(f"Welfare by {column}", result.by(column), units_of(result), MAX_ROWS, plain=True)
    return [page.table(grid, opened=True)]


def _verdict(result: Equilibrium) -> str:
    lines, good = [_STATUS[result.status]], result.status == "equilibrium"
    if len(accounts_of(result).x) <= MAX_VERIFIED:
        verification = result.verify()
        lines = [*lines * (verification.ok or not good), str(verification).splitlines()[0]]
        good = good and verification.ok
    return f'<p class="verdict{"" if good else " bad"}">{" ".join(map(escape, lines))}</p>'


def _chart(draw: Callable[[Axes], object], height: float, caption: str) -> str:
    def figure(width: float) -> Figure:
        ax = blank_axes(width, height + 0.6 * (width == page.PHONE))  # room for the legend on top
        draw(ax)
        return ax.get_figure(root=True)  # type: ignore[return-value]

    return page.picture(figure, caption)


def _time_chart(series: Lines | Stack, caption: str) -> str:
    return page.picture(lambda width: series.figure(Figure((width, HEIGHT), layout="constrained")), caption)


def _comparison(comparison: Comparison) -> list[str]:
    parts = [page.tagged("h2", "What changed")]
    for heading, sentences in what_changed(comparison).items():
        parts += [page.tagged("h3", heading), page.bullets(sentences)]
    parts += map(page.caption, filter(None, [about_bands(comparison)]))
    summary, *details = comparison_grids(comparison, MAX_ROWS, plain=True)

    def caption(words: str, by: str) -> str:
        return ": ".join(filter(None, [words, weights_remark(comparison, by)])) + "."

    chart = _chart(
        partial(draw_price_changes, comparison),
        changes_height(comparison),
        caption("Prices by market", "market"),
    )
    if len(prices := comparable_prices(comparison, "period")):
        first = next(iter(comparison.results.values()))
        lines = lines_from(first, prices, "Mean price", "price")
        chart += _time_chart(lines, caption("The mean price in each period", "period"))
    return [
        *parts,
        *(
            page.table(grid, opened=True)
            for grid in (summary, *winners_grids(comparison, MAX_ROWS, plain=True))
        ),
        chart,
        *(page.table(grid, opened=False) for grid in details),
    ]


def _market_power(tables: SideBySide, wait: float) -> list[str]:
    *pivotal, assumed = pivotal_sentences(tables, wait) or [""]
    concentration = concentration_grids(tables, MAX_ROWS, plain=True) if len(tables.results) > 1 else []
    residual = pivotal_grids(tables, MAX_ROWS, wait, plain=True)
    parts = [
        page.bullets(pivotal) * bool(pivotal),
        *(page.table(grid, opened=not position) for position, grid in enumerate(residual)),
        page.caption(assumed) * bool(assumed),
        *(
            page.table(grid, opened=not position and len(tables.markets) <= _FEW_MARKETS)
            for position, grid in enumerate(concentration)
        ),
    ]
    return [page.tagged("h2", "Market power"), *parts] if any(parts) else []


def _over_time(result: Equilibrium, label: str, colours: dict[str, str]) -> list[str]:
    if len(periods_of(result)) < 2:
        return []
    prices = price_lines(result)
    shown = "as the mean by consumption within the markets' range" if prices.others else "for each market"
    charts = [_time_chart(prices, f"Price over time, {shown}.")]
    if len(periods_of(result)) > FEW_PERIODS:
        charts.append(_chart(prices.draw_durations, HEIGHT, "Duration curves: each market's prices, sorted."))
    for by in filter(None, ["firm", kind_of_plant(result)]):
        stack = stack_of(result, by, colours)
        taken = " What is stored or bought is below 0." * bool((stack.output < 0).any(axis=None))
        charts.append(_time_chart(stack, f"Output over time, stacked by {by}.{taken}"))
    for measure in stock_measures(result):
        name, column = measure.split(".", 1)
        caption = f"{plain_words(column, name)} over time, for each {result.tables[name].index.names[-1]}."
        charts.append(_time_chart(lines_of(result, measure), caption))
    return [_for("Over time", label), *charts]


def _pictures(result: Equilibrium, drawn: dict[str, Equilibrium], label: str, links: str | None) -> list[str]:
    def networks(width: float) -> Figure:
        if width == page.PHONE:
            return networks_side_by_side(drawn, columns=1, width=width)
        if len(drawn) > 1 and panel_size(result)[0] < width - 1:
            return networks_side_by_side(drawn, columns=2, width=5.0)
        return networks_side_by_side(drawn, columns=1)

    return [
        page.tagged("h2", "The network"),
        page.picture(networks, describe_network(result, links)),
        _for("Market shares", label),
        _chart(
            lambda ax: draw_shares(result, ax, firm_colours(drawn.values())),
            shares_height(result),
            "Each firm's output, and its value at the prices of its own nodes."
            if shows_output(result)
            else "Each firm's share of each market.",
        ),
    ]


def _tables(result: Equilibrium, label: str, words: dict[str, str]) -> list[str]:
    """`words` has the user's own for some tables."""
    grids = list(result_grids(result, MAX_ROWS, plain=True).values())
    for name, table in shown_tables(result).items():
        if is_summed_up(result, name) and len(table) <= MAX_ROWS:
            whole = grid_of(name, table, units_of(result), MAX_ROWS, plain=True)
            grids.append(replace(whole, title=f"{plain_title(name)}, period by period"))
    for name, own in words.items():
        grids = [_renamed(grid, plain_title(name), own[:1].upper() + own[1:]) for grid in grids]
    return [
        _for("Tables", label),
        *(page.table(grid, opened=position < 2) for position, grid in enumerate(grids)),
    ]


def _renamed(grid: Grid, ours: str, own: str) -> Grid:
    """Both words are plural. A column of names is headed by the singular."""
    columns = [
        replace(column, header=own.removesuffix("s")) if f"{column.header}s" == ours else column
        for column in grid.columns
    ]
    return replace(
        grid,
        title=own + grid.title[len(ours) :] if grid.title.startswith(ours) else grid.title,
        columns=columns,
    )


def _terms(html: str) -> list[str]:
    used = {term: meaning for term, meaning in _TERMS.items() if f">{escape(term)}" in html}
    return [
        page.tagged("h2", "Terms and method"),
        page.folded("What the terms mean", page.definitions(used, "terms")),
    ]


def _method(result: Equilibrium, notes: list[str]) -> list[str]:
    diagnosis = diagnose(network_of(accounts_of(result).game))  # with any additions to a model
    content = page.bullets([method_line(result), *notes, *diagnosis.text.splitlines()])
    if len(result.trace) > 1:
        content += _chart(lambda ax: plot_convergence(result, ax), 3.2, "The error at each iteration.")
    return [page.folded("How this was computed", content)]
