"""The pieces of an HTML page that reads on a phone, on a desk and on paper."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from html import escape

from matplotlib.figure import Figure

from nccmodel.display.formatted_table import Grid

PHONE, DESK = 4.2, 9.5  # a figure's width in inches, on each
_PHONE_COLUMNS = 4
_STYLE = """
:root { color-scheme: light; }
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2733; background: white; max-width: 62rem;
  margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 1.7rem; line-height: 1.2; }
h2 { margin: 2.2rem 0 .6rem; font-size: 1.3rem; border-bottom: 1px solid #d5dbe1; }
h3 { margin: 1.2rem 0 .3rem; font-size: 1.05rem; }
p, li, dd { max-width: 48rem; } ul { padding-left: 1.2rem; margin: .4rem 0; }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(8.5rem, 1fr));
  gap: .6rem; margin: 1rem 0; }
.figures div { background: #f1f4f7; border-radius: 6px; padding: .6rem .8rem; }
.figures dt, .caption, figcaption { font-size: 14px; color: #4d5b69; }
.figures dd { margin: 0; font-size: 1.15rem; font-weight: 600; }
.verdict { padding: .6rem 1rem; border-left: 5px solid #117733; background: #eef6f0; max-width: none; }
.verdict.bad { border-color: #d62728; background: #fbeeee; }
.notes { background: #fff7e3; margin: 1rem 0; }
figure { margin: 1rem 0; break-inside: avoid; } img { max-width: 100%; height: auto; }
.caption { margin: .2rem 0; } summary { cursor: pointer; font-weight: 600; padding: .6rem 0; }
.scroll { overflow: auto; max-height: 80vh; margin-bottom: 1rem; width: fit-content; max-width: 100%; }
table { border-collapse: separate; border-spacing: 0; font-variant-numeric: tabular-nums; font-size: 14px;
  overflow-wrap: normal; }
th, td { padding: .25rem .7rem; text-align: right; background: white; }
td { white-space: nowrap; } td.name { white-space: normal; }
th { position: sticky; top: 0; background: #e8edf2; vertical-align: bottom; line-height: 1.25; }
th small { font-weight: 400; font-size: 13px; white-space: nowrap; }
tr:nth-child(even) td { background: #f6f8fa; }
td:first-child, th:first-child { position: sticky; left: 0; } th:first-child { z-index: 1; }
td:first-child { min-width: 5.5rem; max-width: 35vw; overflow-wrap: break-word; }
.hint { display: none; } .terms dt { font-weight: 600; } .terms dd { margin: 0 0 .5rem; }
@media (max-width: 600px) { body { padding: 0 .7rem; } h1 { font-size: 1.4rem; }
  th, td { padding: .25rem .35rem; font-size: 13px; }
  .scroll { box-shadow: 0 0 0 1px #d5dbe1; } img { width: 100%; }
  .hint { display: block; } .figures dd { font-size: 1rem; } }
@media (min-width: 601px) { .figures:has(> :nth-child(6)) { grid-template-columns: repeat(3, 1fr); } }
@media print { .scroll { max-height: none; overflow: visible; } h2, h3, summary { break-after: avoid; } }
"""


def page(title: str, parts: list[str]) -> str:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>'
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *filter(None, parts)])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def tagged(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def caption(text: str) -> str:
    return f'<p class="caption">{escape(text)}</p>'


def bullets(lines: list[str]) -> str:
    return f"<ul>{''.join(tagged('li', line) for line in lines)}</ul>"


def definitions(terms: dict[str, str], style: str) -> str:
    items = "".join(f"<div>{tagged('dt', term)}{tagged('dd', text)}</div>" for term, text in terms.items())
    return f'<dl class="{style}">{items}</dl>'


def folded(title: str, content: str, opened: bool = False) -> str:
    return f"<details{' open' * opened}>{tagged('summary', title)}{content}</details>"


def table(grid: Grid, opened: bool) -> str:
    region = f'tabindex="0" role="region" aria-label="{escape(grid.title)}"'
    box = f'<div class="scroll" {region}>{grid.html()}</div>'
    hint = '<p class="caption hint">Swipe the table for more columns.</p>' * (
        len(grid.columns) > _PHONE_COLUMNS
    )
    return folded(grid.title, grid.caption_html() + hint + box, opened)


def picture(draw: Callable[[float], Figure], legend: str) -> str:
    """Drawn twice, at the width given, because a wide figure shrunk to a phone cannot be read."""
    wide = draw(DESK)
    return (
        f'<figure><picture><source media="(max-width: 600px)" srcset="{_png(draw(PHONE), 200)}">'
        f'<img alt="{escape(legend)}" width="{round(100 * wide.get_figwidth())}" src="{_png(wide, 150)}">'
        f"</picture>{tagged('figcaption', legend)}</figure>"
    )


def _png(figure: Figure, dpi: int) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=dpi)
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
