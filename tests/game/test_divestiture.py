"""Plants and stores that change hands. With n firms at a cost of 10, the price is (100 + 10 n) / (n + 1)."""

import json

import numpy as np
import pytest
from support import assert_close, assert_same_tables

import nccmodel as ncc


def town(road=False, firms="AB", **tables):
    plants = {"plant": ["a1", "a2", "b"], "firm": ["A", "A", "B"], "linear_cost": 10}
    if road:
        plants["node"] = "kiln"
        tables |= {
            "nodes": {"node": ["kiln"]},
            "pipelines": {"pipeline": ["road"], "from": "kiln", "to": "M"},
        }
    markets = tables.pop("markets", {"market": ["M"], "intercept": 100, "slope": 1})
    return ncc.Network.from_tables(markets, {"firm": list(firms)}, plants=plants, **tables)


def prices(network):
    return ncc.solve(network).markets["price"]


@pytest.mark.parametrize("road", [False, True])
@pytest.mark.parametrize(
    ("plants", "buyer", "price"),
    [("a2", "Z", 32.5), ("a2", "B", 40), (["b"], "A", 55), (["a1", "a2"], "Z", 40)],
)
def test_the_price_follows_the_number_of_firms(plants, buyer, price, road):
    network = town(road)
    sold = network.with_divestiture(plants, buyer)
    for copy in (sold, ncc.Network.from_tables(**sold.to_tables())):
        result = ncc.solve(copy, "path_following")
        assert_close(result.markets["price"], [price])
        assert not result.notes
    assert_same_tables(network.to_tables(), town(road).to_tables())


@pytest.mark.parametrize("road", [False, True])
def test_a_firm_that_sells_its_last_plant_sells_nothing(road):
    assert_close(prices(town(road).with_values("plants", "b", firm="A")), [55])
    with pytest.raises(ncc.InputError, match="'Q' is not in firms"):
        town(road).with_values("plants", "b", firm="Q")


@pytest.mark.parametrize("road", [False, True])
def test_a_firm_that_sells_its_last_store_sells_nothing(road):
    stores = {"store": ["tank"], "firm": "S", "initial": 10} | ({"node": "kiln"} if road else {})
    network = town(road, "ABS", stores=stores)
    assert_close(prices(network.with_divestiture("tank", "Z")), [(90 + 20) / 3])
    assert_close(prices(network.with_divestiture("tank", "A")), [40])
    assert_close(prices(network.with_values("stores", "tank", firm="A")), [40])


def test_a_plant_without_edges_gets_a_note():
    network = town()
    network.add_firm("Z")
    (note,) = ncc.solve(network.with_values("plants", "a2", firm="Z"), "path_following").notes
    assert "no edges: 'Z'" in note
    assert_close(prices(network.with_divestiture("a2", "Z")), [32.5])


def test_the_buyer_gains_the_sellers_terms_but_not_its_obligations():
    network = town(
        markets={"market": ["M", "N", "O"], "intercept": 100, "slope": 1},
        edges={
            "firm": ["A", "A", "B", "B"],
            "market": ["M", "N", "N", "O"],
            "linear_cost": [1, 2, 3, 4],
            "contract": [5, 5, 0, 0],
            "minimum": [2, -np.inf, 0, 0],
            "fixed_cost": 7,
        },
    ).with_values("firms", "A", conduct=0.5, linear_cost=6, capacity=500)
    sold = network.with_divestiture("a2", "Z")
    columns = ["linear_cost", "contract", "minimum", "fixed_cost"]
    assert sold.edges.loc["Z", columns].fillna(0).to_numpy().tolist() == [[1, 0, 0, 0], [2, 0, -np.inf, 0]]
    assert "conduct" not in sold.edges
    assert sold.firms.loc["Z"].dropna().to_dict() == {"conduct": 0.5, "linear_cost": 6}
    assert network.with_divestiture("a2", "B").edges.loc["B", "linear_cost"].to_dict() == {
        "M": 1,
        "N": 3,
        "O": 4,
    }


@pytest.mark.parametrize(("plants", "sellers"), [("a2", 2), (["a1", "a2"], 1)])
def test_the_sellers_costs_by_period_go_along(plants, sellers):
    periods = {"period": ["now", "later"], "edges.A.M.linear_cost": [0, 12]}
    expected = [(100 + 10 + sellers * cost) / (sellers + 2) for cost in (10, 22)]
    assert_close(prices(town(periods=periods).with_divestiture(plants, "Z")), expected)


@pytest.mark.parametrize("plants", ["a2", ["a1", "a2"]])
def test_a_sale_is_no_way_around_a_limit(plants):
    on_sales = {"limit": ["quota"], "firm": "A", "market": "M"}
    on_plants = {"limit": "quota", "firm": "A", "plant": ["a1", "a2"]}
    for terms in (on_sales, on_plants):
        network = town(limits={"limit": ["quota"], "bound": 10}, limit_terms=terms)
        assert_close(prices(network.with_divestiture(plants, "Z")), [50])


def test_a_buyer_without_plants_keeps_its_own_production():
    network = town(firms="ABC").with_values("firms", "C", linear_cost=4, capacity=5)
    result = ncc.solve(network.with_divestiture("a2", "C"))
    assert_close(result.markets["price"], [32.5])
    assert_close(result.firms.loc["C", "profit"], 22.5**2 + 5 * 6)
    with pytest.warns(UserWarning, match="'C' had no plants"):
        network.with_values("plants", "a2", firm="C")


@pytest.mark.slow
def test_the_report_names_a_change_to_the_buyer(run, tmp_path):
    ncc.write_case(town(), "case")
    run("report case --divest a2=Z --set firms.Z.capacity=5 --out remedy.html")
    assert "capacity of Z at 5, sale of a2 to Z" in (tmp_path / "remedy.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_remedy_after_a_merger(run):
    ncc.write_case(town(road=True), "case")
    remedy = "case --merge A,B=AB --divest b=Z"
    assert_close(json.loads(run(f"solve {remedy} --json").out)["markets"][0]["price"], 40)
    assert "sale of b to Z" in run(f"compare {remedy}").out
    assert "PLANT,PLANT=FIRM" in run("solve case --divest b", 2).err
    back = town().with_merger(["A", "B"], "AB").with_divestiture("a2", "Z").with_divestiture("a2", "AB")
    assert_close(prices(back), [55])


@pytest.mark.parametrize(
    ("network", "plants", "buyer", "message"),
    [
        (town, "a3", "Z", "plants has no row 'a3'"),
        (town, [], "Z", "one or more plants"),
        (town, "a1", "", "sold to one firm"),
        (town, "a1", ["Y", "Z"], "sold to one firm"),
        (town, "a1", "A", "already controls"),
        (lambda: town().with_merger(["A", "B"]), "a1", "B", "already controls"),
        (lambda: ncc.example("five-firms"), "a1", "Z", "no plants to sell"),
    ],
)
def test_bad_input(network, plants, buyer, message):
    with pytest.raises(ncc.InputError, match=message):
        network().with_divestiture(plants, buyer)


def two_countries():
    """A and B each sell 30 at a price of 40. With a third firm, each sells 22.5 at 32.5."""
    return ncc.Network.from_tables(
        {"market": ["M"], "intercept": 100, "slope": 1, "country": "home"},
        {"firm": ["A", "B"], "country": ["home", "abroad"], "sector": "power"},
        plants={"plant": ["a1", "a2", "b1", "b2"], "firm": list("AABB"), "linear_cost": 10},
    )


CONSUMERS_GAIN, SELLER_LOSES, BUYER_GAINS = (67.5**2 - 60**2) / 2, 30**2 - 22.5**2, 22.5**2


def test_a_new_firm_has_its_sellers_labels():
    comparison = ncc.compare(two_countries(), two_countries().with_divestiture("b2", "Z"), by="country")
    assert comparison.by("country")["welfare_change"]["variant"].to_dict() == pytest.approx(
        {"home": CONSUMERS_GAIN - SELLER_LOSES, "abroad": BUYER_GAINS - SELLER_LOSES}
    )
    assert "The new firm Z earns 506." in repr(comparison)


def test_a_label_on_which_sellers_differ_is_blank_and_the_sentence_names_that_row():
    sold = two_countries().with_divestiture(["a2", "b2"], "Z")
    assert sold.firms.loc["Z", ["country", "sector"]].fillna("").tolist() == ["", "power"]
    text = repr(ncc.compare(two_countries(), sold, by="country"))
    assert "abroad loses 394. What has no country, in the row (none), gains 506." in text


def test_a_buyer_that_was_added_before_keeps_its_labels():
    network = two_countries()
    network.add_firm("Z", country="offshore")
    result = ncc.solve(network.with_divestiture("b2", "Z"))
    assert result.by("country").loc["offshore", "profit"] == pytest.approx(BUYER_GAINS)
