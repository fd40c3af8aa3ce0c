"""The study's figure: what was observed, and each prediction of it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.dates import DateFormatter, YearLocator
from matplotlib.figure import Figure

from gas_monthly.gas_model import Outcome
from gas_monthly.gas_sources import LAST_FITTED_MONTH

PANELS: dict[str, Callable[[Outcome], pd.Series]] = {
    "TTF price, US$/MWh": lambda outcome: outcome.price,
    "Consumption, TWh a month": lambda outcome: outcome.consumption.sum(axis=1, skipna=False),
    "LNG, TWh a month": lambda outcome: outcome.supply["LNG"],
    "Stocks, TWh": lambda outcome: outcome.stocks,
}
STYLES = {
    "Model": ("#0072b2", "-", 2.2),
    "Prior and anchored": ("#e69f00", "-.", 1.6),
    "Year before": ("#777777", ":", 1.5),
    "Last known price": ("#009e73", "--", 1.3),
}


def draw(actual: Outcome, years: list[dict[str, Outcome]], path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    for axes, (title, series_of) in zip(figure.subplots(2, 2, sharex=True).flat, PANELS.items()):
        seen = series_of(actual)
        dates = pd.Series(pd.to_datetime(seen.index + "-15"), seen.index)
        axes.axvspan(dates.iloc[0], dates[LAST_FITTED_MONTH], color="0.94", label="Fitting data")
        axes.plot(dates, seen, color="black", linewidth=1.3, label="Observed")
        for predictions in years:
            for name, (color, dashes, width) in STYLES.items():
                line, label = series_of(predictions[name]), name if predictions is years[0] else None
                axes.plot(dates[line.index], line, dashes, color=color, linewidth=width, label=label)
        axes.set_title(title, loc="left")
        axes.set_ylim(bottom=0)
        axes.xaxis.set(major_locator=YearLocator(), major_formatter=DateFormatter("%Y"))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)
