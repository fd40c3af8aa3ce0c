"""Under arbitrage, people are shown firms' output, as where sales are booked is arbitrary."""

import json
import re

import pytest
from support import assert_close

import nccmodel as ncc
from nccmodel.display.text import as_text


@pytest.fixture(scope="module")
def pool():
    """Price takers on either side of a full line. A makes 60 at a price of 10, and B makes 20 at 30."""
    network = ncc.Network.from_tables(
        {"market": ["west", "east"], "intercept": [50, 70], "slope": 1},
        {"firm": ["A", "B"], "conduct": 0},
        plants={"plant": ["a", "b"], "firm": ["A", "B"], "node": ["west", "east"], "linear_cost": [10, 30]},
        lines={"line": ["L"], "from": "west", "to": "east", "capacity": 20},
        settings={"arbitrage": True, "price_unit": "€/MWh", "quantity_unit": "MW"},
    )
    return ncc.solve(network, "path_following")


def test_print_shows_output_in_place_of_bookings(pool):
    printed = repr(pool)
    assert re.search(r"\nA +60 +75.0% +600 +600 +0 ", printed)
    assert re.search(r"\nB +20 +25.0% +600 +600 +0 ", printed)
    assert not any(word in printed for word in ("Edges", "revenue", "network_charges"))
    assert "Edges" in as_text(pool, max_rows=None)


def test_totals_and_single_periods_show_output_too(pool):
    result = ncc.solve(
        pool.network.with_periods({"period": ["p", "q"], "duration": [1, 2]}), "path_following"
    )
    assert re.search(r"\nA +180 +75.0% +1,800 +1,800 ", repr(result))
    assert re.search(r"\nA +60 +75.0% +1,200 +1,200 ", as_text(result, period="q"))


@pytest.mark.slow
@pytest.mark.slow
def test_the_plot_and_the_report_show_shares_of_output(pool, tmp_path, close_figures):
    ax = ncc.plot_shares(pool).axes[0]
    assert_close([bar.get_width() for bar in ax.patches], [0.75, 0.25])
    assert ax.texts[0].get_text() == "75.0%: 60 MW, worth 600 €/h"
    ncc.write_report(pool, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "A has the largest share of output, 75%" in page and "Value of output" in page
    assert "Sales by firm and market" not in page


def test_a_result_file_without_output_shows_its_bookings(pool, tmp_path, close_figures):
    ncc.write_results(pool, path := tmp_path / "old.json")
    stored = json.loads(path.read_text())
    stored["firms"] = [{key: row[key] for key in row if "output" not in key} for row in stored["firms"]]
    path.write_text(json.dumps(stored))
    old = ncc.read_results(path)
    assert "Edges" in repr(old) and "revenue" in repr(old)
    assert "Share of sales" in ncc.plot_shares(old).axes[0].get_xlabel()
