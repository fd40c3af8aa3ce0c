"""Pictures that must stay readable for trees, many plants, large maps and named scenarios."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import assert_close, duopoly
from test_plots_and_report import boxes_on_page, marks

import nccmodel as ncc

pytestmark = pytest.mark.usefixtures("close_figures")


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().texts]


def tree(intercepts, weights):
    """A sells intercept / 3 and B 10 less, at a price of 10 more."""
    later = [f"D{intercept}" for intercept in intercepts]
    periods = {"period": ["now", *later], "after": [None, *["now"] * len(later)], "weight": [1, *weights]}
    return ncc.solve(duopoly().with_periods(periods | {"markets.M.intercept": [90, *intercepts]}), "newton")


def test_each_branch_of_a_tree_has_a_panel():
    panels = ncc.plot_periods(tree([120, 60], [0.25, 0.75]), "firms.quantity").axes
    assert [ax.get_title() for ax in panels] == [
        "Branch to D120 (weight 0.25)",
        "Branch to D60 (weight 0.75)",
    ]
    assert_close([ax.lines[0].get_ydata() for ax in panels], [[30, 30, 40, 40], [30, 30, 20, 20]])


def test_in_one_panel_a_tree_is_a_weighted_mean_within_its_range():
    ax = pyplot.subplots()[1]
    ncc.plot_periods(tree([120, 60], [0.25, 0.75]), "firms.quantity", ax)
    assert_close(ax.lines[0].get_xydata(), [[0, 30], [1, 30], [1, 25], [2, 25]])
    assert_close(ax.collections[0].get_paths()[0].get_extents().intervaly, [20, 40])
    (ax,) = ncc.plot_periods(tree(range(60, 150, 10), [1 / 9] * 9)).axes
    assert_close(ax.lines[0].get_ydata()[-1], 100 / 3 + 10)


def test_a_duration_curve_counts_weights():
    (curve,) = ncc.plot_duration(tree([120, 60], [0.25, 0.75])).axes[0].lines
    assert_close(curve.get_xydata()[1::2], [[0.125, 50], [0.625, 40], [1, 30]])


@pytest.fixture(scope="module")
def merit_order():
    """Thirty plants of 1 all run. The battery takes 5 by night, and gives them back by day."""
    plants = {
        "plant": range(30),
        "firm": ["A", "B"] * 15,
        "capacity": 1,
        "fuel": ["coal"] * 20 + ["wind"] * 10,
    }
    network = ncc.Network.from_tables(
        {"market": ["M"], "intercept": 100, "slope": 1},
        {"firm": ["A", "B"], "conduct": 0, "country": ["here", "abroad"]},
        plants=plants,
        stores={"store": ["battery"], "firm": "B", "capacity": 5},
        periods={"period": ["night", "day"], "markets.M.intercept": [60, 120]},
    )
    return ncc.solve(network, "path_following")


@pytest.mark.parametrize(
    ("by", "layers", "heights"),
    [
        ("fuel", ["stores", "wind", "coal"], [[0, 20], [20, 30], [30, 35], [0, 0], [0, 0], [-5, 0]]),
        ("firm", ["B", "A"], [[0, 15], [15, 35], [0, 0], [0, 0]]),
        ("country", ["abroad", "here"], [[0, 15], [15, 35], [0, 0], [0, 0]]),
    ],
)
def test_output_is_stacked_by_any_column(merit_order, by, layers, heights):
    ax = ncc.plot_output(merit_order, by).axes[0]
    assert legend(ax) == layers
    assert_close([layer.get_paths()[0].get_extents().intervaly for layer in ax.collections], heights, 1e-6)


def test_many_plants_are_pooled_and_an_unknown_column_is_refused(merit_order):
    with pytest.raises(ncc.InputError, match="did you mean 'fuel'"):
        ncc.plot_output(merit_order, "fule")
    assert not pyplot.get_fignums()
    assert legend(ncc.plot_output(merit_order, "plant").axes[0])[0] == "22 others"
    ax = ncc.plot_periods(merit_order, "plants.quantity").axes[0]
    assert len(ax.lines) == 9 and legend(ax)[-1] == "range of 21 others"


def test_firms_without_plants_are_stacked_by_their_sales():
    top = ncc.plot_output(tree([120], [1])).axes[0].collections[1].get_paths()[0].get_extents().y1
    assert_close(top, 40 + 30)


def lattice(rows, columns, **tables):
    """Supplied from the middle of its lowest row, where a wedge points at the legend."""
    node = np.arange(rows * columns).reshape(rows, columns)
    start, end = np.append(node[:-1], node[:, :-1]), np.append(node[1:], node[:, 1:])
    y, x = np.divmod(node.ravel(), columns)
    network = ncc.Network.from_tables(
        {
            "market": node.ravel(),
            "intercept": 100,
            "slope": np.where(node.ravel() == columns // 2, 0.001, 1),
            "x": x,
            "y": y,
        },
        {"firm": ["A"]},
        plants={"plant": ["p"], "firm": "A", "node": columns // 2},
        lines={"line": [f"{a}-{b}" for a, b in zip(start, end)], "from": start, "to": end},
        **tables,
    )
    return ncc.solve(network, "path_following")


@pytest.mark.slow
@pytest.mark.parametrize("rows", [5, 9])
def test_a_map_names_its_nodes_and_keeps_wedges_off_the_legend(rows):
    figure = ncc.plot_network(lattice(rows, rows))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert sum(text.get_visible() for text in ax.texts) >= 0.9 * rows**2
    assert all(
        box.y0 >= ax.get_legend().get_window_extent().y1 for box in boxes_on_page(ax, marks(ax, "supply"))
    )


def test_a_map_marks_the_limits_that_bind_and_no_others():
    limits = {"limit": ["corridor", "loose"], "bound": [10, 1e9]}
    terms = {"limit": ["corridor", "loose"], "line": ["0-1", None], "plant": [None, "p"], "weight": [-1, 1]}
    ax = ncc.plot_network(lattice(1, 3, limits=limits, limit_terms=terms)).axes[0]
    (halo,) = marks(ax, "limits").get_segments()
    assert_close(sorted(halo[[0, -1], 0]), [0, 1])
    named = [text.get_text() for text in ax.texts]
    assert "corridor" in named and "loose" not in named and "limit binds" in legend(ax)


def test_a_limit_on_sales_is_marked_at_its_firm_in_the_periods_in_which_it_binds():
    network = duopoly()
    network.add_limit("quota", 20, sales={("B", "M"): 1})
    result = ncc.solve(
        network.with_periods({"period": ["low", "high"], "markets.M.intercept": [60, 120]}), "path_following"
    )
    low, high = (ncc.plot_network(result, period=period).axes[0] for period in ("low", "high"))
    assert "limit binds: quota" in legend(high) and "limit binds: quota" not in legend(low)
    assert_close(marks(high, "limits").get_offsets(), [[0, 0.25]])


def test_named_scenarios_are_all_labelled_and_not_joined():
    names = [f"case {k}" for k in range(20)]
    scenarios = pd.DataFrame(
        {"firms.A.linear_cost": range(20), "firms.B.capacity": [*range(50, 69), -1]}, names
    )
    ax = ncc.plot_sweep(ncc.sweep(duopoly(), scenarios, progress=False)).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == [*names[:-1], "case 19 (failed)"]
    assert ax.lines[0].get_linestyle() == "None"
    assert_close(ax.lines[0].get_xdata()[:-1], (120 + np.arange(19)) / 3)


@pytest.mark.slow
def test_a_report_uses_the_users_words(run, tmp_path):
    run("report three-bus --merge A,B --names 'Today,Big merger' --links 'freight routes'")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("Big merger, against Today", "Big merger: merger of A and B.", "the freight routes is"):
        assert words in page
    assert ">Freight routes<" in page and ">Freight route<" in page and ">Line" not in page
    assert "no pipelines or lines" in run("report paper-1 --links roads --method newton", 2).err
