import re

import numpy as np
import pandas as pd
import pytest
from support import duopoly, market

import nccmodel as ncc
from nccmodel.display.column_units import Units
from nccmodel.display.numbers import format_column, sum_of_money, with_unit
from nccmodel.display.text import table_text


@pytest.mark.parametrize(
    ("values", "kind", "written"),
    [
        ([196608.2, 52141.0, 1.1e-12, -3e-13], "quantity", ["196,608", "52,141", "0", "0"]),
        ([48.4295, 9, 14000], "price", ["48.43", "9.00", "14,000.00"]),
        ([0.5, 0.25, np.nan, np.inf], "money", ["0.50", "0.25", "-", "unbounded"]),
        ([3.2e-9, 1e-10], "price", ["3.200e-09", "1.000e-10"]),
        ([0.3297, -3.5e-9], "share", ["33.0%", "0.0%"]),
        ([2.24, -0.01, -100], "percent", ["+2.2%", "0.0%", "-100.0%"]),
        (
            [78.75 - 1e-9, 78.75 + 1e-9, 229.61, 300.1, 400.1],
            "quantity",
            ["78.8", "78.8", "229.6", "300.1", "400.1"],
        ),
        ([2019, 2020], "", ["2019", "2020"]),
    ],
)
def test_a_column_has_one_format(values, kind, written):
    assert format_column(values, kind) == written


def test_a_column_of_nothing_but_rounding_is_zero():
    assert format_column([3e-9, 1e-13], "price", size=40) == ["0", "0"]
    table = pd.DataFrame(
        {"price": [0.5], "fee": [2e-13], "residual": [2e-13]}, pd.Index(["M"], name="market")
    )
    assert table_text("markets", table).splitlines()[-1].split() == ["M", "0.5", "0", "2e-13"]


@pytest.mark.parametrize(
    ("price", "quantity", "timed", "money", "level"),
    [
        ("€/MWh", "GWh", False, "thousand €", "GWh"),
        ("US$/MWh", "TWh", False, "million US$", "TWh"),
        ("A$/MWh", "MW", False, "A$/h", "MW"),
        ("A$/MWh", "MW", True, "A$", "MWh"),
        ("EUR per MWh", "GWh/day", False, "thousand EUR/day", "GWh/day"),
        ("€/MWh", "GWh/d", True, "thousand €", "GWh"),
        ("$/kcm", "bcm", False, "million $", "bcm"),
        ("$/barrel", "barrels", False, "$", "barrels"),
        ("$/MMBtu", "bcm", False, "$/MMBtu × bcm", "bcm"),
        ("€/MWh", "kWh", False, "€/MWh × kWh", "kWh"),
        ("€/MWh", "", False, "", ""),
    ],
)
def test_the_unit_of_money_follows_from_the_other_two(price, quantity, timed, money, level):
    units = Units(price, quantity, timed)
    assert (units.of("money"), units.of("stock")) == (money, level)


def test_large_sums_in_words():
    assert with_unit(48_605_094, "thousand €") == "48.61 billion €"
    assert with_unit(48_605_094, "GWh") == "48,605,094 GWh"
    sums = [sum_of_money(value, unit) for value, unit in [(2_266_942_229, "€"), (-1.5e6, ""), (24_174, "€")]]
    assert sums == ["2.27 billion €", "-1.5 million", "24,174 €"]


def test_the_answer_comes_first_and_the_solver_last():
    network = duopoly().with_values("settings", name="Test", price_unit="€/MWh", quantity_unit="GWh")
    lines = repr(ncc.solve(network, "newton")).splitlines()
    assert lines[:2] == ["Equilibrium of Test", "The price is 43.33 €/MWh, and consumption is 56.67 GWh."]
    assert lines[lines.index("Markets") + 2].split() == ["€/MWh", "GWh", "thousand", "€"]
    assert [k for k, line in enumerate(lines) if "newton" in line] == [len(lines) - 1]


def test_notes_stand_above_the_tables():
    result = ncc.solve(duopoly(), "newton")
    result.notes += ["Not used: <b>", "auto tried x first."]
    assert repr(result).index("Not used") < repr(result).index("Markets") < repr(result).index("auto tried")
    assert result._repr_html_().index("Not used: &lt;b&gt;") < result._repr_html_().index("<table")


def test_rows_of_zeros_are_counted_and_not_printed():
    markets = {"market": ["north", "south"], "intercept": 100, "slope": 1}
    firms = {"firm": list("ABCDEFGH"), "linear_cost": [10, 20] + [99] * 6}
    text = repr(ncc.solve(ncc.Network.from_tables(markets, firms), "path_following"))
    assert "Edges (12 of 16 rows are 0 and not shown)" in text
    assert len(re.findall("^H ", text, re.MULTILINE)) == 1  # among the firms
    assert not re.search(r"\de-1", text)


def test_a_network_in_which_nothing_is_sold():
    assert "Nothing is sold." in repr(ncc.solve(market(ncc.LinearPrice(1, 1), 5)))


def test_wide_characters_keep_columns_in_line():
    table = pd.DataFrame({"price": [1.0, 2.0]}, pd.Index(["東京", "Kobe"], name="zone"))
    assert table_text("markets", table).splitlines()[2:] == ["東京      1", "Kobe      2"]
