"""Taxes, permits, contracts and rents: closed forms, and properties of random games."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from games import DAY, producer, two_nodes
from games_with_time import TIME_KINDS, game_with_time
from random_games import PHYSICAL_KINDS, hard_game, physical_game, with_policy
from scipy.integrate import quad_vec
from support import assert_close, duopoly, every_method

import nccmodel as ncc
from nccmodel import Cost
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.results.equilibrium import accounts_of

ACCOUNTS = ["consumer_surplus", "profit", "fringe_profit", "operator_rent", "tax_revenue"]
GAMES = {
    **{kind: lambda seed, kind=kind: hard_game(kind, seed, 12) for kind in ("ties", "takers", "minimums")},
    **{
        f"physical {k}": lambda seed, k=k: physical_game(k, seed, size=5, mergers=True)
        for k in PHYSICAL_KINDS
    },
    **{f"timed {k}": lambda seed, k=k: game_with_time(k, seed, extreme_weights=False) for k in TIME_KINDS},
}
games = pytest.mark.parametrize("kind", GAMES)


def solved(tables):
    return ncc.solve(ncc.Network.from_tables(**tables), "path_following")


def totals(result):
    return [getattr(result, name) for name in ("welfare", *ACCOUNTS)]


def real_welfare(result):
    """The area under the curves less every variable's cost in the same game without its taxes."""

    untaxed, x = result.network, accounts_of(result).x
    for name in ("edges", "plants", "pipelines", "expansions"):
        untaxed = untaxed.with_values(name, tax=0) if "tax" in getattr(untaxed, name) else untaxed
    problem = compile_game(game_of(untaxed))
    demand, gains = problem["demand"], -problem.own_costs(x, 0)
    gains[demand] = quad_vec(lambda share: problem.price(share * x) * x[demand], 0, 1)[0]
    return gains @ problem.weight


@pytest.mark.slow
@games
def test_the_accounts_close_and_add_up_by_country(kind):
    result = solved(with_policy(GAMES[kind](0), 0))
    welfare, *accounts = totals(result)
    assert result.tax_revenue
    assert_close([welfare, sum(accounts)], [real_welfare(result)] * 2)
    firms = result.totals if len(result.totals) else result.firms
    assert_close([firms["profit"].sum(), firms["income"].sum()], [result.profit] * 2)
    assert_close(result.by("country")[["welfare", *ACCOUNTS]].sum(), totals(result))


@pytest.mark.slow
@games
def test_a_tax_moves_quantities_as_the_same_cost_does(kind):
    taxed = with_policy(GAMES[kind](1), 1, general=False)
    costly = dict(taxed)
    for name in {"edges", "plants", "pipelines", "expansions"} & taxed.keys():
        table = taxed[name].drop(columns="tax")
        costly[name] = table.assign(
            linear_cost=table.reindex(columns=["linear_cost"]).fillna(0)["linear_cost"] + taxed[name]["tax"]
        )
    first, second = solved(taxed), solved(costly)
    assert_close(first.markets["quantity"], second.markets["quantity"], 1e-6)
    assert_close(first.welfare - first.tax_revenue, second.welfare - second.tax_revenue, 1e-6)


@pytest.mark.parametrize("scope", ["period", "horizon"])
@pytest.mark.parametrize("kind", [kind for kind in GAMES if kind.startswith(("physical", "timed"))][::2])
def test_a_tax_equals_its_auctioned_cap(kind, scope):
    tables = {name: table for name, table in GAMES[kind](2).items() if not name.startswith("limit")}
    plants = tables["plants"]["plant"]
    tables["limit_terms"] = {"limit": "CO2", "plant": plants, "weight": np.linspace(0.1, 1, len(plants))}
    taxed = solved(tables | {"limits": {"limit": ["CO2"], "tax": 4.0, "scope": scope}})
    used = (taxed.limits if scope == "period" else taxed.horizon_limits)["used"]
    bound = used.unstack() if used.index.nlevels > 1 else used
    capped = ncc.solve(
        taxed.network.with_values("limits", bound=bound, tax=None, charged=True), "path_following"
    )
    assert_close(totals(capped), totals(taxed), 1e-6)


def test_a_tax_keeps_every_method_and_whole_units():
    network = duopoly().with_values("edges", ("B", "M"), tax=10)
    results = [
        *every_method(network),
        ncc.solve(network.with_values("edges", ("B", "M"), tax=15), integer=True),
    ]
    assert len(results) == 6 and ncc.diagnose(network).unique
    for result in results[:5]:
        assert_close([*result.firms["quantity"], result.tax_revenue], [110 / 3, 50 / 3, 500 / 3])
    assert results[5].tax_revenue == 15 * results[5].firms["quantity"]["B"] > 0


def test_a_tax_on_a_limit_keeps_the_potential_and_bounds_a_profit():
    network = producer().with_values("markets", slope=0).with_values("firms", conduct=0)
    network.add_limit("CO2", plants={"G": 2}, tax=41)
    assert ncc.solve(network, "potential").plants.loc["G"].tolist() == [0, 102, 0]
    with pytest.raises(ncc.InputError, match="unbounded"):
        ncc.solve(network.with_values("limits", tax=39))


def test_certificates_pay_the_wind_farm():
    """With a quota of 40%, the price is 0.4 x 60 + 0.6 x 20, and nobody makes a profit or a loss."""
    network = producer().with_values("firms", conduct=0)
    network.add_firm("W", conduct=0)
    network.add_edge("W", "M")
    network.add_plant("wind", "W", Cost(linear=60))
    network.add_limit("quota", 0, plants={"G": 0.4, "wind": -0.6}, charged=True)
    result = ncc.solve(network)
    assert_close([*result.markets["price"], *result.firms["profit"], result.tax_revenue], [36, 0, 0, 0])
    assert_close(result.firms["taxes"], [0.24 * 64 * 40, -0.24 * 64 * 40])


@pytest.mark.parametrize("scope", ["period", "horizon", "branch"])
def test_a_tax_on_what_is_built_equals_its_auctioned_cap(scope):
    network = producer(capacity=10).with_periods(DAY | {"duration": [2, 3], "discount": [1, 0.8]})
    network.add_expansion("more", Cost(linear=30), plant="G", period="day")
    network.add_limit("land", expansions={"more": 2}, tax=5, scope=scope)
    taxed = ncc.solve(network)
    bound = 2 * taxed.expansions["quantity"]["more"]
    capped = ncc.solve(network.with_values("limits", bound=bound, tax=None, charged=True))
    assert taxed.tax_revenue == pytest.approx(5 * bound * {"period": 2.4, "horizon": 1, "branch": 0.8}[scope])
    assert_close(totals(capped), totals(taxed))
    assert taxed.verify()


@pytest.mark.parametrize("link", ["pipeline", "line"])
def test_a_links_rent_and_costs_go_to_its_holder(link):
    """A sells 20 + 10 at 70. Its marginal revenue of 40 leaves a rent of 30, for which 10 more are built."""
    network = two_nodes(link, capacity=20)
    network.add_firm("T")
    network.add_expansion("more", Cost(quadratic=1.5), **{link: "link"})
    public, private = ncc.solve(network), ncc.solve(held := network.with_values(f"{link}s", rent_to="T"))
    assert_close([public.operator_rent, private.operator_rent], [900 - 150, 0])
    assert_close(private.totals.loc["T", ["revenue", "investment", "profit"]], [900, 150, 750])
    assert_close(private.welfare, public.welfare)
    assert_close(ncc.solve(held.without(firms="T")).operator_rent, 750)


def test_money_belongs_where_it_is_earned():
    network = ncc.Network.from_tables(
        markets={"market": ["town"], "intercept": 100, "slope": 1, "country": "DE"},
        nodes={"node": ["well"], "country": "NO"},
        firms={"firm": ["A"], "Country": "UK"},
        edges={"firm": ["A"], "market": "town", "tax": 5},
        plants={"plant": ["P"], "firm": "A", "node": "well", "linear_cost": 10, "tax": 2},
        pipelines={"pipeline": ["link"], "from": "well", "to": "town", "capacity": 20, "tax": 1},
        fringes={"fringe": ["biogas"], "market": "town", "capacity": 10, "linear_cost": 30},
    )
    table = ncc.solve(network).by("country")  # the price is 70, and the link's charge 50 - 17
    assert table.index.tolist() == ["DE", "NO", "UK", "(none)"]
    expected = [[450, 0, 400, 0, 100], [0, 0, 0, 0, 40], [0, 400, 0, 0, 0], [0, 0, 0, 640, 20]]
    assert_close(table[ACCOUNTS], expected)
    assert_close(table[["quantity", "sales"]], [[30, 0], [0, 0], [0, 20], [0, 0]])
    with pytest.raises(ncc.InputError, match="no column 'county'.*country"):
        ncc.solve(network).by("county")


def policy_game():
    network = two_nodes("pipeline", cost=Cost(quadratic=0.3), rent_to="A").with_values(
        "edges", contract=8, contract_price=50
    )
    network.add_firm("B")
    network.add_edge("B", "town", contract=3)
    network.add_plant("Q", "B", Cost(quadratic=1), node="town")
    network.add_stake("A", "B", 0.2)
    network.add_limit("dust", 1000, plants={"P": 1})
    network.add_limit("CO2", 30, plants={"P": 0.2, "Q": 2}, charged=True)
    return network.with_periods(
        {"period": ["a", "b"], "duration": [2, 3], "markets.town.intercept": [90, 120]}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("edges", ("B", "town"), "tax", 0),
        ("edges", ("B", "town"), "ad_valorem", 0),
        ("edges", ("A", "town"), "contract_price", 50),
        ("pipelines", "link", "tax", 0),
        ("limits", "dust", "tax", 0),
        ("limits", "CO2", "bound", 30),
        ("stakes", ("A", "B"), "share", 0.2),
    ],
)
def test_sensitivities_run_through_the_accounts(table, row, column, value):
    network = policy_game()
    address = ".".join([table, *np.atleast_1d(row), column])
    change = ncc.sensitivity(ncc.solve(network), address)
    up, down = (ncc.solve(network.with_values(table, row, **{column: value + h})) for h in (1e-4, -1e-4))
    for name, columns in (
        ("totals", ["revenue", "cost", "taxes", "income"]),
        ("markets", ["consumer_surplus"]),
    ):
        expected = (up.tables[name][columns] - down.tables[name][columns]) / 2e-4
        assert_close(change.tables[name][columns], expected, 1e-5)


def test_taxes_are_params_of_the_pyomo_models():
    network = producer(tax=0)
    network.add_limit("CO2", plants={"G": 2}, tax=0)
    for model in (ncc.potential_model(network), ncc.complementarity_model(network)):
        model.plant_tax["G"], model.limit_tax["CO2"] = 4, 3
        pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
        assert_close(ncc.Equilibrium.from_model(model).tax_revenue, 10 * 35)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["folder", "file.json"])
def test_cases_and_results_keep_it_all_on_disk(name, tmp_path):
    ncc.write_case(policy_game(), tmp_path / "case")
    result = ncc.solve(ncc.read_case(tmp_path / "case"))
    ncc.write_results(result, tmp_path / name)
    assert_close(totals(ncc.read_results(tmp_path / name)), totals(ncc.solve(policy_game())))


def test_a_divested_plant_and_the_buyers_new_edges_keep_their_taxes():
    network = producer(tax=4).with_values("edges", tax=3, ad_valorem=0.1, contract=5, contract_price=50)
    network.add_plant("H", "A", Cost(linear=30))
    sold = network.with_divestiture("G", "B")
    assert sold.plants.loc["G", "tax"] == 4
    assert sold.edges.loc[("B", "M"), ["tax", "ad_valorem"]].tolist() == [3, 0.1]
    assert pd.isna(sold.edges.loc[("B", "M"), "contract_price"])


def test_what_is_not_used_or_not_valid_is_named():
    network = producer().with_values("edges", contract_price=50)
    network.add_limit("CO2", plants={"G": 1}, tax=1, charged=True)
    notes = " ".join(ncc.solve(network).notes)
    assert "contract_price of firm 'A' in market 'M'" in notes and "'CO2' is charged" in notes
    with pytest.raises(ncc.InputError, match="charged.*'maybe' is neither true nor false"):
        network.with_values("limits", charged="maybe")
    network.add_store("S", "A", rent_to="A")
    with pytest.raises(ncc.InputError, match="rent_to.*is for open stores"):
        ncc.solve(network)
