"""The state's account, and who gains and loses, in comparisons and reports."""

import json
import re

import numpy as np
import pytest
from support import assert_close, duopoly, market

import nccmodel as ncc
from nccmodel.cli import main


def with_countries(network):
    tables = network.to_tables()
    tables["markets"]["country"], tables["firms"]["country"] = "home", ["home", "abroad"]
    return ncc.Network.from_tables(**tables)


def tariff(network):
    return network.with_values("edges", ("B", "M"), tax=15)


@pytest.mark.slow
def test_a_tariff_shifts_profit_home():
    """A's sales rise by 5 to 115/3, and B's fall by 10 to 40/3."""
    comparison = ncc.compare(with_countries(duopoly()), tariff, by="country")
    table = comparison.by("country").xs("variant", axis=1, level=1)
    consumers, firms = (155**2 - 170**2) / 18, np.array([115**2 - 100**2, 40**2 - 70**2]) / 9
    assert_close(table["welfare_change"], [firms[0] + consumers + 200, firms[1]])
    assert_close(comparison.summary.loc["variant", "welfare_change"], firms.sum() + consumers + 200)
    assert "the state gains 200" in str(comparison) and "By country, home gains 28" in str(comparison)


def test_changes_are_finite_where_the_surplus_is_not():
    comparison = ncc.compare(with_countries(market(ncc.IsoelasticPrice(40, 30, 1), 10, 20)), tariff)
    change = comparison.by("country")["consumer_surplus_change", "variant"]
    assert_close(change, [-1200 * np.log(45 / 30), 0])  # the price is the sum of the costs


@pytest.mark.slow
def test_the_benchmarks_keep_the_taxes_and_count_fringes():
    network = duopoly().with_values("edges", tax=10, contract=5, contract_price=40)
    network.add_stake("A", "B", 0.2)
    network.add_fringe("imports", "M", capacity=10)
    comparison = ncc.compare(network)
    others = comparison.summary.loc[["competition", "cartel"]]
    assert_close(others[["price", "tax_revenue", "fringe_profit"]], [[20, 700, 200], [55, 350, 550]])
    assert_close(others["deadweight_loss"], [0, 35 * (10 + 45) / 2])
    assert_close(comparison.markets["mhhi", "cartel"], 1e4 * (35 / 45) ** 2)
    assert not any("Not used" in note for note in comparison.notes)


@pytest.mark.slow
def test_the_commands_take_a_column(tmp_path, capsys):
    ncc.write_case(with_countries(duopoly()), tmp_path / "case")
    change = [str(tmp_path / "case"), "--set", "edges.B.M.tax=15", "--by", "country"]
    assert main(["compare", *change, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["by"]
    assert [(row["country"], round(row["tax_revenue_change"])) for row in rows[2:]] == [
        ("home", 200),
        ("abroad", 0),
    ]
    assert main(["report", *change, "--out", str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search("Gains and losses by country.*abroad.*Tax revenue.*Welfare by country", page, re.DOTALL)
    assert main(["compare", *change[:-1], "county"]) != 0
    assert "did you mean 'country'" in capsys.readouterr().err
