import io
import re

import pandas as pd
import pytest
from matplotlib import pyplot
from random_games import physical_game
from support import assert_close, duopoly, market

import nccmodel as ncc

HOSTILE = ["<script>alert(1)</script>", "$\\bad{$", "_hidden"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(figure):
    figure.savefig(io.BytesIO())
    return " ".join(text.get_text() for text in figure.findobj(pyplot.Text))


def test_the_network_shows_prices_flows_and_congestion():
    figure = ncc.plot_network(ncc.solve(ncc.example("three-bus")))
    assert "N1: 24.1" in texts(figure) and "106.2" in texts(figure)
    assert [arrow.get_edgecolor()[0] > 0.8 for arrow in figure.axes[0].patches].count(True) == 1


def test_shares_fill_each_market():
    bars = ncc.plot_shares(ncc.solve(duopoly())).axes[0].patches
    assert_close([bar.get_width() for bar in bars], [10 / 17, 7 / 17])


def test_a_sweep_is_drawn_against_the_parameter_with_gaps_for_failures():
    result = ncc.sweep(duopoly(), pd.DataFrame({"firms.A.capacity": [20, -1, 0]}), progress=False)
    x, y = ncc.plot_sweep(result).axes[0].lines[0].get_data()
    assert list(x) == [-1, 0, 20]
    assert list(y) == pytest.approx([float("nan"), 60, 50], nan_ok=True)
    assert "A, M" in texts(ncc.plot_sweep(result, "edges.quantity"))
    assert "Welfare" in texts(ncc.plot_sweep(result, "welfare"))
    with pytest.raises(ncc.InputError):
        ncc.plot_sweep(result, "lines.flow")


@pytest.mark.parametrize("method", ["path_following", "newton", "binary_search"])
def test_convergence(method):
    assert method in texts(ncc.plot_convergence(ncc.solve(ncc.example("five-firms"), method)))


def hostile_network():
    names = {"market": HOSTILE, "intercept": 10, "slope": 1}
    return ncc.Network.from_tables(
        names, {"firm": HOSTILE, "note": HOSTILE}, settings={"name": HOSTILE[0], "price_unit": "$/$"}
    )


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
