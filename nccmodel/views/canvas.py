"""What all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nccmodel.errors import InputError
from nccmodel.io.atomic import new_file

# Paul Tol's muted scheme, which stays distinct under colour blindness.
COLOURS = ("#332288", "#88CCEE", "#117733", "#DDCC77", "#CC6677", "#44AA99", "#882255", "#999933", "#AA4499")
GREY = "#BBBBBB"
IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


def axes_for(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")
    return ax.get_figure(root=True), ax  # type: ignore[return-value]


def literal(text: Any, longest: int = 28) -> str:
    """A name that matplotlib shows as typed, and not as mathematics."""
    text = " ".join(str(text).split())
    return (text if len(text) <= longest else text[: longest - 1] + "\u2026").replace("$", r"\$")


def with_unit(measure: str, unit: str) -> str:
    return literal(f"{measure} ({unit})" if unit else measure, 80)


def side_legend(ax: Axes, handles: Iterable[Any], labels: Iterable[Any]) -> None:
    legend = ax.legend(
        list(handles),
        [f" {literal(label)}" for label in labels],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    legend.set_in_layout(True)
    ax.spines[["top", "right"]].set_visible(False)


def check_image_path(path: Path) -> None:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(
            f"cannot tell the picture format of {path}; end its name in {', '.join(IMAGE_SUFFIXES)}"
        )


def save(figure: Figure, path: Path) -> None:
    check_image_path(path)
    with new_file(path) as scratch:
        figure.savefig(scratch, dpi=110)
