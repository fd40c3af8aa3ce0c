"""The marks on a map: discs for markets, arrows for links, and wedges where supply enters."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from nccmodel.display.numbers import format_column
from nccmodel.maths.functions import Array
from nccmodel.views.canvas import GREY, literal
from nccmodel.views.labels import Labels
from nccmodel.views.map_scene import Scene

MAX_LABELS = 60
FEW_NODES = 12
FLOW, CONGESTED, LIMITED, INK = "#8494A3", "#D62728", "#7A3FD1", "#444444"
_NAMED_ON_A_LARGE_MAP = 80  # nodes, where there is room
_NAMED_LIMITS = 6
_DENSE = 400  # nodes; with more, their marks would hide a congested link
_AXES_SHARE = 0.85  # of a panel's size that its title and legend leave, at the least
_LARGEST_AREA = 460  # of a disc or wedge, in square points
_WEDGE_WIDTH = 0.45  # half its base, over its length
_MAX_FLOW_LABELS = 20
_NAMED_SUPPLIES = 14  # the largest wedges bear their firm's name, where there is room
_BEND = 0.16  # between links that join the same nodes, as a share of their length
_HEAD_AT = 0.56  # along the link, because heads at its end would pile up round the node
_STRETCH = (0.8, 1.6)  # of y against x, to fill the panel
_WEDGE_ROOM = 50  # degrees
_CARD = {"boxstyle": "square,pad=0.1", "facecolor": "white", "edgecolor": "none"}
_WAYS = np.exp(2j * np.pi * np.arange(36) / 36)


@dataclass(frozen=True)
class Scale:
    """What panels share, so that they can be compared by eye."""

    prices: ScalarMappable
    colours: dict[str, str]  # by firm
    flow: float  # the largest, as is the quantity
    quantity: float
    places: pd.DataFrame  # x and y by node
    size: tuple[float, float]  # the panel's, in inches
    zoom: float  # of marks, for a panel's size and crowding


def line_width(flow: Array, largest: float) -> Array:
    return 0.7 + 5.3 * np.abs(flow) / largest


def price_colours(markets: pd.DataFrame, scale: Scale) -> Array:
    """White where nothing is consumed, as nobody pays that price."""
    fill = scale.prices.to_rgba(np.nan_to_num(markets["price"].to_numpy(float)))
    return np.where((markets["quantity"] > 0).to_numpy()[:, None], fill, 1.0)


def price_labels(markets: pd.DataFrame) -> list[str]:
    served = markets["quantity"] > 0
    return np.where(
        served, format_column(markets["price"].where(served), "price", digits=3), "no sales"
    ).tolist()


class Map:
    """Places are complex numbers with y stretched as on the page, so that their angles are the page's."""

    def __init__(self, ax: Axes, scene: Scene, scale: Scale) -> None:
        self.ax, self.scene, self.scale = ax, scene, scale
        self.stretch = _frame(ax, scale)
        self.place = scale.places.loc[scene.nodes.index].to_numpy() @ [1, 1j * self.stretch]
        self.crowded = len(self.place) > MAX_LABELS
        self.is_market = scene.nodes["quantity"].notna().to_numpy()
        area = np.maximum(self._area(scene.nodes["quantity"].fillna(0).to_numpy()), 34 * scale.zoom**2)
        self.radius = np.where(self.is_market, np.sqrt(area / np.pi), 2.4 * scale.zoom)
        self.link_ways: dict[int, list[complex]] = defaultdict(list)
        self.wedge_ways: dict[int, list[complex]] = defaultdict(list)
        self.font = 8.5 if scale.zoom > 0.8 else 7.0
        self.labels = Labels(ax, reach=60 if scale.zoom > 0.8 or self.crowded else 20)

    def draw(self) -> None:
        self._name_limits()
        self._draw_nodes()
        self._draw_links()
        self._draw_supply()

    def _area(self, quantity: Array) -> Array:
        return _LARGEST_AREA * self.scale.zoom**2 * np.abs(quantity) / self.scale.quantity

    def _data(self, place: Array) -> Array:
        return np.stack([place.real, place.imag / self.stretch], axis=-1)

    def _polygons(self, at: Array, corners: Array, **style: object) -> None:
        """Each has its corners in points from a place, and labels keep clear of it."""
        points = np.stack([corners.real, corners.imag], axis=-1)
        paths = [Path(np.vstack([shape, shape[:1]]), closed=True) for shape in points]
        marks = PathCollection(
            paths, [1.0], offsets=self._data(at), offset_transform=self.ax.transData, **style
        )
        marks.set(transform=IdentityTransform(), clip_on=False, in_layout=False)
        self.ax.add_collection(marks, autolim=False)
        self.labels.keep_clear(self._data(at), np.hstack([points.min(axis=1), points.max(axis=1)]))

    def _name_limits(self) -> None:
        """Each at its first term. Terms at nodes get a ring, and those on links are marked with the links."""
        terms, links = self.scene.limits, self.scene.links
        rings = terms["node"][terms["node"] >= 0].unique()
        if len(rings):
            x, y = self._data(self.place[rings]).T
            self.ax.scatter(
                x,
                y,
                (2 * self.radius[rings] + 7) ** 2,
                facecolors="none",
                edgecolors=LIMITED,
                linewidths=1.8,
                zorder=4.6,
                gid="limits",
            )
        for limit, link, node in (
            terms[["limit", "link", "node"]].drop_duplicates("limit").to_numpy()[:_NAMED_LIMITS]
        ):
            ends = [node] if link < 0 else [links["start"].iloc[link], links["end"].iloc[link]]
            at, radius = self._data(self.place[ends].mean()), 4 + self.radius[node] * (link < 0)
            self.labels.add(
                literal(limit), at, radius, fontsize=self.font + 1, color=LIMITED, fontweight="bold"
            )

    def _draw_nodes(self) -> None:
        market, at, area = self.is_market, self._data(self.place), (2 * self.radius) ** 2
        fill, edge = price_colours(self.scene.nodes[market], self.scale), 0.6 * self.scale.zoom
        self.ax.scatter(
            at[market, 0], at[market, 1], area[market], fill, edgecolors=INK, linewidths=edge, zorder=3
        )
        if not self.crowded:
            self.ax.scatter(
                at[~market, 0], at[~market, 1], area[~market], INK, marker="s", linewidths=0, zorder=3
            )
            self.labels.keep_clear(at, self.radius[:, None] * [-1, -1, 1, 1])
            self._name_nodes()
        else:
            self._name_main_nodes(self._name_extremes())

    def _name_nodes(self) -> None:
        """The largest markets first, because the last may find no room."""
        nodes, at = self.scene.nodes, self._data(self.place)
        prices = price_labels(nodes)
        for node in np.argsort(-nodes["quantity"].fillna(-np.inf).to_numpy(), kind="stable"):
            name, radius = literal(nodes.index[node]), self.radius[node]
            if self.is_market[node]:
                self.labels.add(f"{name}: {prices[node]}", at[node], radius, fontsize=self.font)
            else:
                self.labels.add(name, at[node], radius, fontsize=self.font - 1, color="#555555")

    def _name_main_nodes(self, named: list[int]) -> None:
        """On a large map: the ends of congested links, and then the largest markets and supplies."""
        scene, at = self.scene, self._data(self.place)
        size = scene.nodes["quantity"].fillna(0).to_numpy() + np.bincount(
            scene.supply["node"], scene.supply["quantity"], len(at)
        )
        at_congestion = np.isin(
            np.arange(len(at)), scene.links.loc[scene.links["congested"], ["start", "end"]]
        )
        main = np.lexsort((-size, ~at_congestion))[
            : int(_NAMED_ON_A_LARGE_MAP * min(1, self.scale.size[0] / 9) ** 2)
        ]
        self.labels.keep_clear(at[main], self.radius[main, None] * [-1, -1, 1, 1])
        for node in main[((size > 0) | at_congestion)[main] & ~np.isin(main, named)]:
            name = literal(scene.nodes.index[node], 18)
            self.labels.add(name, at[node], self.radius[node], optional=True, fontsize=self.font, color=INK)

    def _name_extremes(self) -> list[int]:
        nodes, at = self.scene.nodes.reset_index(names="name"), self._data(self.place)
        prices = nodes["price"][nodes["quantity"] > 0].dropna()
        if prices.empty or len(set(texts := format_column([prices.min(), prices.max()], "price"))) < 2:
            return []
        for word, node, text in zip(("lowest", "highest"), (prices.idxmin(), prices.idxmax()), texts):
            name = literal(nodes["name"][node])
            self.labels.keep_clear(at[node], np.array([-12, -12, 12, 12]))  # so that a line points to it
            self.labels.add(
                f"{word} price, {text}, at {name}", at[node], self.radius[node], fontsize=8.5, bbox=_CARD
            )
        return [prices.idxmin(), prices.idxmax()]

    def _draw_links(self) -> None:
        links = _links_to_draw(
            self.scene.links.assign(limited=self.scene.links.index.isin(self.scene.limits["link"]))
        )
        start, end, flow = (links[column].to_numpy() for column in ("start", "end", "flow"))
        first, last = self.place[start], self.place[end]
        control = (first + last) / 2 + 1j * links["bend"].to_numpy() * (last - first)
        for node, way in zip(np.append(start, end), np.append(control - first, control - last)):
            self.link_ways[node].append(way)
        congested = links["congested"].to_numpy()
        colour = np.where(congested, CONGESTED, np.where(flow > 0, FLOW, GREY))
        width = line_width(flow, self.scale.flow) * max(self.scale.zoom**1.5, 0.45)
        if (limited := links["limited"].to_numpy()).any():
            share = np.linspace(0, 1, 12)[:, None]
            bent = (
                (1 - share) ** 2 * first
                + 2 * share * (1 - share) * ((first + last) / 2 if self.crowded else control)
                + share**2 * last
            )
            halos = LineCollection(
                list(self._data(bent.T[limited])),
                colors=LIMITED,
                linewidths=width[limited] + 6,
                alpha=0.45,
                zorder=0.5,
                gid="limits",
            )
            self.ax.add_collection(halos, autolim=False)
        if self.crowded:
            width = np.where(congested, np.maximum(width, 2.5), width)
            for chosen, height in ((~congested, 1), (congested, 4.5 if len(self.place) > _DENSE else 2)):
                ends = list(self._data(np.column_stack([first, last])[chosen]))
                lines = LineCollection(ends, colors=colour[chosen], linewidths=width[chosen], zorder=height)
                self.ax.add_collection(lines, autolim=False)
            self.labels.avoid(self._data(np.linspace(first, last, 12)[1:-1, congested].ravel()))
            return
        for link, points in enumerate(self._data(np.column_stack([first, control, last]))):
            curve = PathPatch(
                Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3]), fill=False, edgecolor=colour[link]
            )
            curve.set(linewidth=width[link], linestyle="-" if flow[link] else ":", zorder=1 + congested[link])
            self.ax.add_patch(curve)

        def along(share: float) -> Array:
            return (1 - share) ** 2 * first + 2 * share * (1 - share) * control + share**2 * last

        for share in np.linspace(0.04, 0.96, 24 if len(links) > _MAX_FLOW_LABELS else 120):
            self.labels.avoid(self._data(along(share)[flow > 0]))
        moving = (flow > 0) & (first != last)
        head, way = along(_HEAD_AT)[moving], (along(_HEAD_AT + 0.01) - along(_HEAD_AT))[moving]
        reach = 2.2 + 1.05 * width[moving]
        corners = (way / np.abs(way) * reach)[:, None] * [1.1, -0.8 + 0.9j, -0.8 - 0.9j]
        self._polygons(head, corners, facecolors=colour[moving], linewidths=0, zorder=2.2, gid="arrowheads")
        if len(links) <= _MAX_FLOW_LABELS:
            for text, at, radius in zip(
                format_column(flow[moving], "quantity", digits=3), self._data(head), reach
            ):
                self.labels.add(text, at, radius, fontsize=7.5, color="#46586A", style="italic")

    def _draw_supply(self) -> None:
        supply = self.scene.supply.sort_values("quantity", ascending=False, kind="stable")
        node, firms = supply["node"].to_numpy(), supply["firm"].tolist()
        way = np.array([self._free_way(place) for place in node], complex)
        length = np.sqrt(
            np.maximum(self._area(supply["quantity"].to_numpy()), 12 * self.scale.zoom**2) / _WEDGE_WIDTH
        )
        tip = way * (self.radius[node] + 0.5)
        corners = tip[:, None] + (way * length)[:, None] * [0, 1 + _WEDGE_WIDTH * 1j, 1 - _WEDGE_WIDTH * 1j]
        colours = [self.scale.colours.get(firm, GREY) for firm in firms]
        edge = 0.5 * min(1.0, self.scale.zoom)
        self._polygons(
            self.place[node],
            corners,
            facecolors=colours,
            edgecolors="white",
            linewidths=edge,
            zorder=4,
            gid="supply",
        )
        for k in range(0 if self.crowded else min(len(node), _NAMED_SUPPLIES)):
            middle = corners[k].mean()
            self.labels.add(
                literal(firms[k]),
                self._data(self.place[node[k]]),
                0.55 * length[k],
                (middle.real, middle.imag),
                optional=True,
                fontsize=self.font - 1,
                fontweight="bold",
                color=_darker(colours[k]),
            )

    def _free_way(self, node: int) -> complex:
        """Clear of the node's other wedges, then of its links, and among equals facing out of the map."""

        def angle_to(ways: list[complex]) -> Array:
            return np.degrees(np.abs(np.angle(_WAYS[:, None] * np.conj(ways)))).min(axis=1, initial=180)

        crowding = 3 * (_WEDGE_ROOM - angle_to(self.wedge_ways[node])).clip(0)
        crowding += (_WEDGE_ROOM + 15 - angle_to(self.link_ways[node])).clip(0)
        way = _WAYS[(crowding + 0.05 * angle_to([self.place[node] - self.place.mean()])).argmin()]
        self.wedge_ways[node].append(way)
        return way


def _darker(colour: str) -> tuple[float, ...]:
    """Pale colours fill well, but cannot be read as text."""
    shade = np.array(to_rgb(colour))
    return tuple(shade * min(1.0, 0.42 / shade.mean()))


def _frame(ax: Axes, scale: Scale) -> float:
    """Fix how much longer a unit of y is than one of x. A choice that the user has made stands."""
    low, high = scale.places.min().to_numpy(), scale.places.max().to_numpy()
    span = np.where(high - low > 1e-6 * (high - low).max(), high - low, (high - low).max() / 2 or 1.0)
    if ax.get_aspect() == "auto":
        filling = scale.size[1] / scale.size[0] * span[0] / span[1]
        same_unit = 0.1 < filling < 10  # as degrees are, and then the map should keep its shape
        ax.set_aspect(np.clip(filling, *_STRETCH) if same_unit else filling, adjustable="datalim")
    count = len(scale.places)
    reach = span * (0.5 + (0.03 if count > MAX_LABELS else 0.09 if count > FEW_NODES else 0.17))
    # The largest wedge on the largest disc must stay inside, or it could cover the legend.
    longest = scale.zoom * (np.sqrt(_LARGEST_AREA / np.pi) + 1.1 * np.sqrt(_LARGEST_AREA / _WEDGE_WIDTH))
    share = longest / (_AXES_SHARE * 72 * np.array(scale.size))
    reach = np.maximum(reach, span * 0.5 / (1 - 2 * share.clip(max=0.3)))
    ax.update_datalim([(low + high) / 2 - reach, (low + high) / 2 + reach])
    ax.margins(0)
    ax.set_axis_off()
    return float(ax.get_aspect())


def _links_to_draw(links: pd.DataFrame) -> pd.DataFrame:
    """Each pointing with its flow, and bent apart from others between its nodes. Idle twins are left out."""
    backward = links["flow"] < 0
    links = links.assign(
        start=links["start"].mask(backward, links["end"]),
        end=links["end"].mask(backward, links["start"]),
        flow=links["flow"].abs(),
        low=np.minimum(links["start"], links["end"]),
        high=np.maximum(links["start"], links["end"]),
    ).sort_values("flow", ascending=False, kind="stable")
    links = links[
        (links["flow"] > 0) | links["congested"] | links["limited"] | ~links.duplicated(["low", "high"])
    ]
    pairs = links.groupby(["low", "high"])
    side = 2 * pairs.cumcount() - (pairs["flow"].transform("size") - 1)
    return links.assign(bend=_BEND * side * np.where(links["start"] == links["low"], 1, -1))
