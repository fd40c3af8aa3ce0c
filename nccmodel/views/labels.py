"""Labels that keep clear of each other and of the marks on a map, at whatever size it is drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from nccmodel.maths.functions import Array

# All lengths are in points.
_GAPS = np.array([1.5, 5.0, 11.0, 19.0, 29.0, 42.0, 58.0])  # between a mark and its label
_NEAR = 6.0  # further off, a label needs a line to its mark
_PAD = 1.0
_ANGLES = np.radians(90 + 15 * np.arange(24))
_CROSSING = 1.2  # what it costs to cover one sample of a link, as a gap


@dataclass(frozen=True)
class _Label:
    text: Annotation
    radius: float
    offset: Array
    reach: float


class Labels(Artist):
    """Drawn before the labels, to move them: only then is the size of the axes known.

    Labels are placed in the order added. One with no free place within `reach` of its mark is hidden.
    """

    def __init__(self, ax: Axes, reach: float = 60.0) -> None:
        super().__init__()
        self._ax, self._reach = ax, reach
        self._labels: list[_Label] = []
        self._anchors, self._boxes, self._samples = np.empty((0, 2)), np.empty((0, 4)), np.empty((0, 2))
        self._leaders = LineCollection([], colors="#555555", linewidths=0.5, zorder=2.5)
        self._placed_for: tuple[float, ...] = ()
        self.set(zorder=-1, in_layout=False)
        ax.add_artist(self)
        ax.add_collection(self._leaders, autolim=False)

    def keep_clear(self, anchors: Array, boxes: Array) -> None:
        """Marks at these data points, each within (left, bottom, right, top) of its own."""
        self._anchors, self._boxes = np.vstack([self._anchors, anchors]), np.vstack([self._boxes, boxes])

    def avoid(self, samples: Array) -> None:
        """Data points along links, which a label covers only if it must."""
        self._samples = np.vstack([self._samples, samples])

    def add(
        self, text: str, at: Array, radius: float, offset: Any = (0, 0), optional: bool = False, **style: Any
    ) -> None:
        """`offset` leads from the data point to the mark. An optional label stands by it or nowhere."""
        halo = [withStroke(linewidth=2.2, foreground="white")]
        label = self._ax.annotate(
            text,
            tuple(at),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            path_effects=halo,
            **style,
        )
        label.set(zorder=5, in_layout=False)
        self._labels.append(
            _Label(label, radius, np.asarray(offset, float), _NEAR if optional else self._reach)
        )

    def draw(self, renderer: Any) -> None:
        if self._ax.get_autoscale_on():  # each pass of the layout widens the limits; none narrows them
            self._ax.autoscale_view()
            self._ax.apply_aspect()
        pixels = renderer.points_to_pixels(1.0)
        view = (pixels, *self._ax.bbox.extents, *self._ax.viewLim.extents)
        if view != self._placed_for:
            self._placed_for = view
            self._place_all(renderer, pixels)

    def _place_all(self, renderer: Any, pixels: float) -> None:
        def on_page(points: Any) -> Array:
            return self._ax.transData.transform(points) / pixels

        taken, samples = np.tile(on_page(self._anchors), 2) + self._boxes, on_page(self._samples)
        frame, leaders = np.divide(self._ax.bbox.extents, pixels), []
        for label in self._labels:
            label.text.set_visible(True)
            half = np.divide(label.text.get_window_extent(renderer).size, 2 * pixels) + _PAD
            anchor = on_page(label.text.xy)
            mark = anchor + label.offset
            found = _best_place(mark, half, label, taken, samples, frame)
            label.text.set_visible(found is not None)
            if found is None:
                continue
            centre, gap = found
            label.text.xyann = tuple(centre - anchor)
            taken = np.vstack([taken, np.append(centre - half, centre + half)])
            if gap > _NEAR:
                leaders.append(leader := np.linspace(mark, np.clip(mark, centre - half, centre + half), 12))
                taken = np.vstack([taken, np.tile(leader, 2)])
        to_data = self._ax.transData.inverted().transform
        self._leaders.set_segments([to_data(leader[[0, -1]] * pixels) for leader in leaders])


def _best_place(
    mark: Array, half: Array, label: _Label, taken: Array, samples: Array, frame: Array
) -> tuple[Array, float] | None:
    """The centre of the nearest free box that covers fewest links, and its gap to the mark."""
    gaps, angles = (grid.ravel() for grid in np.meshgrid(_GAPS[label.reach >= _GAPS], _ANGLES))
    way = np.column_stack([np.cos(angles), np.sin(angles)])
    # The box touches a circle round the mark with its side, or with its corner where the way is diagonal.
    centres = mark + way * (label.radius + gaps)[:, None] + half * np.clip(2.5 * way, -1, 1)
    low, high = centres - half, centres + half
    free = (low >= frame[:2]).all(axis=1) & (high <= frame[2:]).all(axis=1)
    free &= ~((low[:, None] < taken[:, 2:]) & (high[:, None] > taken[:, :2])).all(axis=2).any(axis=1)
    if not free.any():
        return None
    close = samples[(np.abs(samples - mark) < 2 * half + label.radius + _GAPS[-1]).all(axis=1)]
    covered = ((low[:, None] < close) & (high[:, None] > close)).all(axis=2).sum(axis=1)
    leaders = (mark + way * (label.radius + gaps)[:, None] * np.linspace(0.5, 1, 4)[:, None, None])[
        :, :, None
    ]
    struck = ((leaders > taken[:, :2]) & (leaders < taken[:, 2:])).all(axis=3).any(axis=(0, 2))
    diagonal = np.abs(way).min(axis=1)
    cost = gaps + (_NEAR + _GAPS[-2] * struck) * (gaps > _NEAR) + _CROSSING * covered + 2 * diagonal
    best = np.where(free, cost, np.inf).argmin()
    return None if label.reach <= _NEAR and covered[best] > 1 else (centres[best], gaps[best])
