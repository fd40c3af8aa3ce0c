"""The columns of results, against closed forms."""

import math

import pytest
from support import (
    assert_close,
    duopoly,
    every_method,
    market,
)

import nccmodel as ncc


def test_result_tables():
    for result in every_method(duopoly().with_values("firms", "A", capacity=20, fixed_cost=100)):
        assert_close(result.markets.loc["M"], [50, 50, 1250, 5200])
        assert_close(result.firms.loc["A"], [20, 1000, 300, 700, 20])
        assert_close(result.edges.loc["B", "M"], [30, 0.6, 20, 0.6])
        assert_close(result.welfare, 1250 + 700 + 900)
        assert result.plants.empty


def test_profit_in_scenario_one_corrects_the_paper():
    assert_close(ncc.solve(ncc.example("paper-1")).firms["profit"], [0.09375] * 2)


@pytest.mark.parametrize(
    ("price", "area"),
    [
        ("100*exp(-D/50)", lambda d: 5000 * (1 - math.exp(-d / 50))),
        ("40*D^-0.9", lambda d: 400 * d**0.1),
        (ncc.IsoelasticPrice(20, 4, 2), lambda d: 80 * d**0.5),
        (ncc.EntropyPrice(50, 2), lambda d: 50 * d - (1 + d) ** 2 * math.log(1 + d) + ((1 + d) ** 2 - 1) / 2),
        (ncc.IsoelasticPrice(20, 4, 1), lambda d: math.inf),
        ("80/D", lambda d: math.inf),
    ],
)
def test_consumer_surplus(price, area):
    price, demand, surplus = ncc.solve(market(price, 5, 6)).markets.iloc[0, :3]
    assert surplus == pytest.approx(area(demand) - price * demand, rel=1e-9)
