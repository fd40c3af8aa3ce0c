import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.transforms import Bbox
from random_games import physical_game
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel.views.network_plot import networks_side_by_side
from nccmodel.views.node_positions import node_places

HOSTILE = ["<script>alert(1)</script>", "$\\bad{$", "_hidden"]


pytestmark = pytest.mark.usefixtures("close_figures")


def texts(figure):
    figure.savefig(io.BytesIO())
    return " ".join(text.get_text() for text in figure.findobj(pyplot.Text))


@pytest.mark.slow
def test_the_network_shows_prices_flows_and_congestion():
    figure = ncc.plot_network(ncc.solve(ncc.example("three-bus")))
    assert "N1: 24.1" in texts(figure) and "106.2" in texts(figure)
    assert [arrow.get_edgecolor()[0] > 0.8 for arrow in figure.axes[0].patches].count(True) == 1


@pytest.fixture(scope="module")
def europe():
    network = ncc.example("europe-gas")
    return {"base": ncc.solve(network), "without Russia": ncc.solve(network.without(firms="Russia"))}


def marks(ax, name):
    (found,) = [collection for collection in ax.collections if collection.get_gid() == name]
    return found


def boxes_on_page(ax, collection):
    anchors, points = ax.transData.transform(collection.get_offsets()), ax.figure.dpi / 72
    return [
        Bbox(at + points * path.get_extents().get_points())
        for at, path in zip(anchors, collection.get_paths())
    ]


def test_the_map_shows_where_each_firms_supply_enters(europe):
    before, after = networks_side_by_side(europe).axes[:2]
    legends = [
        {text.get_text().split(":")[0].strip(): key for text, key in zip(legend.texts, legend.legend_handles)}
        for legend in (before.get_legend(), after.get_legend())
    ]
    assert "Russia" not in legends[1]
    assert legends[0]["Norway"].get_markerfacecolor() == legends[1]["Norway"].get_markerfacecolor()
    wedges, colour = marks(before, "supply"), to_hex(legends[0]["Russia"].get_markerfacecolor())
    drawn = {
        tuple(at)
        for at, fill in zip(wedges.get_offsets().round(6), wedges.get_facecolors())
        if to_hex(fill) == colour
    }
    tables, output = europe["base"].network.to_tables(), europe["base"].plants["quantity"]
    running = tables["plants"][(tables["plants"]["firm"] == "Russia") & (output.to_numpy() > 1e-3)]
    assert len(drawn) > 3
    assert drawn == set(
        tables["markets"].set_index("market").loc[running["node"], ["x", "y"]].itertuples(index=False)
    )


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, (6, 5), (14, 7)])
def test_no_label_lies_on_another_or_on_an_arrowhead(europe, size):
    figure = ncc.plot_network(europe["base"])
    if size:
        figure.set_size_inches(size)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    labels = [text for text in ax.texts if text.get_visible()]
    boxes = [text.get_window_extent() for text in labels]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    others = boxes_on_page(ax, marks(ax, "arrowheads")) + boxes_on_page(ax, marks(ax, "supply"))
    assert not any(a.overlaps(b) for a in boxes for b in others)
    named = {text.get_text().split(":")[0] for text in labels}
    assert named >= (set(europe["base"].markets.index) | {"Russia"} if size is None else {"Germany", "Italy"})


@pytest.mark.slow
def test_large_numbers_are_written_out_and_axes_have_units():
    network = ncc.example("three-bus").with_values("settings", price_unit="¥/MWh", quantity_unit="kW")
    network = network.with_values("markets", slope=lambda old: old / 1e4).with_values(
        "lines", "L12", capacity=25e4
    )
    shown = texts(ncc.plot_network(ncc.solve(network, "path_following")))
    assert "250,000" in shown and "Price (¥/MWh)" in shown and "e+" not in shown
    runs = ncc.sweep(
        network,
        pd.DataFrame({"lines.L12.capacity": [1e6, 2e6, 3e6]}),
        method="path_following",
        progress=False,
    )
    shown = texts(ncc.plot_sweep(runs, "firms.profit"))
    assert "2,000,000" in shown and not re.search(r"\de\d", shown)


def test_a_large_network_is_laid_out_with_its_neighbours_near():
    node = np.arange(900).reshape(30, 30)
    start, end = np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])
    place = node_places(np.full((900, 2), np.nan), start, end)
    link = np.median(np.linalg.norm(place[start] - place[end], axis=1))
    assert np.linalg.norm(place[0] - place[-1]) / link == pytest.approx(29 * 2**0.5, rel=0.35)


@pytest.mark.slow
def test_a_notebook_cell_shows_one_picture():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cells = {
        "%matplotlib inline\nimport nccmodel as ncc\neq = ncc.solve(ncc.example('paper-3'), 'newton')": 0,
        "ncc.plot_network(eq)": 1,
        "figure = ncc.plot_shares(eq)": 1,
        "from matplotlib import pyplot\nncc.plot_convergence(eq, ax=pyplot.subplots()[1])": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells])
    nbclient.NotebookClient(notebook, timeout=300, startup_timeout=300).execute()
    pictures = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in notebook.cells]
    assert pictures == list(cells.values())


def test_shares_fill_each_market():
    bars = ncc.plot_shares(ncc.solve(duopoly())).axes[0].patches
    assert_close([bar.get_width() for bar in bars], [10 / 17, 7 / 17])


@pytest.mark.slow
def test_a_sweep_is_drawn_against_the_parameter_with_gaps_for_failures():
    result = ncc.sweep(duopoly(), pd.DataFrame({"firms.A.capacity": [20, -1, 0]}), progress=False)
    x, y = ncc.plot_sweep(result).axes[0].lines[0].get_data()
    assert list(x) == [-1, 0, 20]
    assert list(y) == pytest.approx([float("nan"), 60, 50], nan_ok=True)
    assert "A, M" in texts(ncc.plot_sweep(result, "edges.quantity"))
    assert "Welfare" in texts(ncc.plot_sweep(result, "welfare"))
    with pytest.raises(ncc.InputError):
        ncc.plot_sweep(result, "lines.flow")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["path_following", "newton", "binary_search"])
def test_convergence(method):
    assert method in texts(ncc.plot_convergence(ncc.solve(ncc.example("five-firms"), method)))


def hostile_network():
    names = {"market": HOSTILE, "intercept": 10, "slope": 1}
    return ncc.Network.from_tables(
        names, {"firm": HOSTILE, "note": HOSTILE}, settings={"name": HOSTILE[0], "price_unit": "$/$"}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        hostile_network,
        lambda: market(ncc.LinearPrice(1, 1), 5),
        lambda: ncc.Network.from_tables(**physical_game("pipelines", 1, True)),
    ],
)
def test_the_report_is_self_contained_and_keeps_names_as_text(build, tmp_path):
    result = ncc.solve(build(), "path_following")
    ncc.write_report(result, tmp_path / "report.html", ncc.compare(result))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "Verified: no firm gains" in page
    assert page.count("<img") == 4
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
