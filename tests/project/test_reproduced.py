"""The published figures of docs/reproduced.md, which credits them."""

import json

import pandas as pd
import pytest
from support import GENERAL_METHODS, SHARED, assert_close, every_method, market

import nccmodel as ncc

GERMANY = SHARED / "format-2-cases" / "time-published-germany-0.95"


@pytest.mark.parametrize(
    ("example", "sales"),
    [
        ("paper-1", [0.25] * 2),
        ("paper-2", [0.125] * 4),
        ("paper-3", [0.18, 0.10, 0.16]),
        ("five-firms", [36.932511, 41.818141, 43.706578, 42.659240, 39.178952]),
    ],
)
def test_shipped_examples(example, sales):
    for result in every_method(ncc.example(example)):
        assert result.edges["quantity"].tolist() == pytest.approx(sales, abs=1e-6)


def test_the_river_basin():
    costs = [ncc.Cost(linear=c, quadratic=q) for c, q in [(0.1, 0.01), (0.12, 0.05), (0.15, 0.01)]]
    network = market(ncc.LinearPrice(3, 0.01), *costs)
    for station, weights in enumerate([(3.25, 1.25, 4.125), (2.2915, 1.5625, 2.8125)]):
        network.add_limit(station, 100, sales={(firm, "M"): weight for firm, weight in zip("ABC", weights)})
    for result in every_method(network):
        assert result.firms["quantity"].tolist() == pytest.approx([21.146, 16.027, 2.724], abs=2e-3)
        assert result.limits["shadow_price"].tolist() == pytest.approx([0.574, 0], abs=5e-4)


def test_the_duopoly_that_invests():
    network = market(ncc.LinearPrice(100, 0.75), 0, 0).with_periods({"period": [0, 1]})
    for firm, capacity in [("A", 30), ("B", 40)]:
        network.add_plant(firm, firm, ncc.Cost(linear=3), capacity=capacity)
        network.add_expansion(firm, ncc.Cost(linear=4), plant=firm, period=1)
    for result in every_method(network):
        assert result.expansions["quantity"].tolist() == pytest.approx([11.333, 1.333], abs=5e-4)
        assert result.plants["capacity_rent"].tolist() == pytest.approx([22, 14.5, 4, 4], abs=5e-4)


@pytest.mark.skipif(
    not GERMANY.is_dir(), reason=f"the data have no licence to be shipped, and ../shared lacks {GERMANY.name}"
)
@pytest.mark.slow
@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_german_investment_under_uncertainty(method):
    result = ncc.solve(ncc.read_case(GERMANY), method)
    assert result.verify().ok
    for name, rows in json.loads((GERMANY / "expected.json").read_text(encoding="utf-8"))["answer"].items():
        table = getattr(result, name)
        for column, values in pd.DataFrame(rows).set_index(table.index.names).items():
            assert_close(table.loc[values.index, column], values, 1e-6)
    built = result.expansions["quantity"].round(2)
    assert built[built > 0].to_dict() == {"Vattenfall hydro": 4832.23, "EnBW hydro": 9405.55}
