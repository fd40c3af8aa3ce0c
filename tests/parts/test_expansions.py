"""Expansions, against closed forms."""

import pytest
from games import DAY, assert_accounts_close, general, producer, two_nodes, with_store
from support import assert_close

import nccmodel as ncc
from nccmodel import Cost


@general
def test_an_expansion_serves_its_own_branch_after_its_delay(method):
    network = producer(10)
    network.add_expansion("more", Cost(linear=10), plant="G", period="up", delay=1)
    tree = {"period": ["0", "up", "down", "upper", "lower"], "after": [None, "0", "0", "up", "down"]}
    result = ncc.solve(network.with_periods(tree | {"weight": [1, 0.5, 0.5, 0.25, 0.5]}), method)
    assert_close(result.plants["quantity"], [10, 10, 10, 30, 10])  # 0.25 (80 - 2 q) = 0.5 x 10
    assert_close(result.expansions.loc["more"], [20, 200])
    assert_close(result.totals["investment"], [100])
    assert_close(result.plants["capacity_rent"], [60, 60, 60, 20, 60])
    assert_accounts_close(result)


@general
@pytest.mark.parametrize(
    ("link", "ends"), [("pipeline", {}), ("line", {}), ("line", {"from": "town", "to": "well"})]
)
def test_the_operator_builds_until_the_rent_equals_the_cost(method, link, ends):
    network = two_nodes(link, capacity=5).with_values(f"{link}s", **ends)
    network.add_expansion("wider", Cost(linear=30), **{link: "link"})
    result = ncc.solve(network, method)
    assert_close(
        [result.expansions["quantity"]["wider"], result.tables[f"{link}s"]["congestion_price"]["link"]],
        [25, 30],
    )
    assert_close(result.operator_rent, 5 * 30)
    assert_accounts_close(result)


@general
def test_a_store_whose_rate_grows_with_its_level(method):
    network = with_store(producer(30, 0), capacity=0, injection_capacity=0)
    network.add_expansion("tank", Cost(linear=20), store="S", injection_ratio=0.5)
    result = ncc.solve(network.with_periods(DAY), method)
    # 80 - 4 s = 2 x 20
    assert_close([result.expansions["quantity"]["tank"], result.stores["level"].max()], [20, 10])
