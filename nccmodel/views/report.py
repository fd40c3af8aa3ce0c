"""One HTML page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from nccmodel.errors import InputError
from nccmodel.io.atomic import new_file
from nccmodel.io.cases import PathLike
from nccmodel.results.display import headline, summary_lines, table_html
from nccmodel.results.equilibrium import Equilibrium, accounts_of, settings_of
from nccmodel.solvers.diagnose import diagnose
from nccmodel.studies.compare import Comparison, shown_tables
from nccmodel.views.network_plot import figure_size, networks_side_by_side, plot_network
from nccmodel.views.plots import plot_convergence, plot_shares, shares_size

MAX_ROWS = 500
MAX_VERIFIED = 20_000  # variables; beyond this, re-optimising every firm takes longer than a report should
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; background: white;
  max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: .5rem; overflow-wrap: anywhere; }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5dbe1; }
.verdict { padding: .7rem 1rem; border-left: 5px solid #117733; background: #eef6f0; }
.verdict.bad { border-color: #d62728; background: #fbeeee; }
img { max-width: 100%; height: auto; } summary { cursor: pointer; font-weight: 600; padding: .3rem 0; }
.scroll { overflow: auto; max-height: 34rem; margin-bottom: 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; }
th, td { padding: .2rem .8rem; text-align: right; white-space: nowrap; }
th { position: sticky; top: 0; background: #e8edf2; }
th:first-child, td:first-child { text-align: left; } tr:nth-child(even) { background: #f6f8fa; }
"""


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is an HTML page; end the name {path} in .html")


def _image(figure: Figure, description: str) -> str:
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show the names that the plot's font lacks
        figure.savefig(data, format="png", dpi=150)
    width = round(figure.get_figwidth() * 100)
    return (
        f'<img alt="{description}" width="{width}" '
        f'src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
    )


def _plot(
    draw: Callable[..., Figure], result: Equilibrium, size: tuple[float, float], description: str
) -> str:
    return _image(draw(result, Figure(size, layout="constrained").add_subplot()), description)


def _table(title: str, html: str, opened: bool) -> str:
    return (
        f"<details{' open' * opened}><summary>{title.capitalize()}</summary><div "
        f'class="scroll">{html}</div></details>'
    )


def write_report(result: Equilibrium, path: PathLike, comparison: Comparison | None = None) -> None:
    """Write the verdict, plots and tables as one page, with a comparison from `compare` if given."""
    path, accounts = Path(path), accounts_of(result)
    check_report_path(path)
    title = escape(settings_of(result).name or "Network Cournot equilibrium")
    verdict, good = [headline(result)], result.status == "equilibrium"
    if len(accounts.x) <= MAX_VERIFIED:
        verification = result.verify()
        verdict.append(str(verification).splitlines()[0])
        good = good and verification.ok
    parts = [
        f"<h1>{title}</h1>",
        f'<p class="verdict{"" if good else " bad"}">{"<br>".join(map(escape, verdict))}</p>',
        f"<p>{'<br>'.join(map(escape, summary_lines(result)))}</p>",
    ]
    if comparison is not None:
        drawn = {label: other for label, other in comparison.results.items() if other._accounts}
        parts += [
            "<h2>Comparison</h2>",
            _image(networks_side_by_side(drawn), "The networks compared") if drawn else "",
        ]
        parts += [
            _table(name, table_html(table, MAX_ROWS), name == "summary")
            for name, table in shown_tables(comparison).items()
        ]
        parts += [f"<p>{escape(note)}</p>" for note in comparison.notes]
    parts += [
        "<h2>Network</h2>",
        _plot(plot_network, result, figure_size(result), "The network, with prices and flows"),
    ]
    parts += [
        "<h2>Market shares</h2>",
        _plot(plot_shares, result, shares_size(result), "Each firm's share of each market"),
    ]
    parts += ["<h2>Tables</h2>"]
    parts += [
        _table(name, table_html(table, MAX_ROWS), name in ("markets", "firms"))
        for name, table in result.tables.items()
    ]
    parts += [
        "<h2>Method</h2>",
        "<ul>",
        *(f"<li>{escape(line)}</li>" for line in diagnose(result.network).text.splitlines()),
        "</ul>",
    ]
    if len(result.trace) > 1:
        parts.append(_plot(plot_convergence, result, (7.0, 3.5), "Convergence by iteration"))
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
    )
    with new_file(path) as scratch:
        body = "\n".join(parts)
        scratch.write_text(
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n',
            encoding="utf-8",
        )
