"""The test days, as observed and as predicted."""

from __future__ import annotations

from pathlib import Path

import matplotlib.dates as dates
import pandas as pd
from matplotlib.figure import Figure

PANELS = {
    ("Prices", "NSW1"): "Price in New South Wales, A\\$/MWh",
    ("Prices", "VIC1"): "Price in Victoria, A\\$/MWh",
    ("Flows", "VIC-NSW"): "Flow from Victoria to New South Wales, MW",
    ("Flows", "VIC-SA"): "Flow from Victoria to South Australia, MW",
    ("Output", "AGL"): "AGL's output, MW",
    ("Output", "Snowy Hydro"): "Snowy Hydro's output, MW",
}
STYLES = {
    "Observed": {"color": "0.25", "linewidth": 0.8},
    "Model": {"color": "#D55E00", "linewidth": 1.1},
    "Naive": {"color": "#0072B2", "linewidth": 1.0, "linestyle": "--"},
}


def draw(series: dict[str, pd.DataFrame], path: Path) -> None:
    """`series` holds the scored series under each name of STYLES."""
    figure = Figure(figsize=(11, 7), layout="constrained")
    for axes, (column, title) in zip(figure.subplots(3, 2, sharex=True).flat, PANELS.items()):
        for name, style in STYLES.items():
            axes.plot(series[name][column], label=name, **style)
        axes.set_title(title, loc="left", fontsize=10)
        axes.xaxis.set_major_locator(dates.DayLocator(interval=3))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d June"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
