"""A part that changes payoffs is one file too. This file is one, and all generic code must take it."""

import re

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import assert_close, write_files

import nccmodel as ncc
from nccmodel import parts
from nccmodel.parts.part import Part
from nccmodel.problem.payoffs import PayoffTerm
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import Number, Schema


class Substitutes(Part):
    """The price in `market` falls by `rate` for each unit that is consumed in `other`."""

    name = "substitutes"
    results = {"substitutes": ResultTable(("substitute",), {"price_fall": "price"})}

    def schemas(self, parts):
        names, refers = ("substitute", "market", "other"), {"market": "markets", "other": "markets"}
        numbers = {"rate": Number(is_param=True)}
        return {self.name: Schema(("substitute",), names, numbers=numbers, refers=refers)}

    def connect(self, game, layout):
        rate, demand, sales = layout.input(self.name, "rate"), layout.column("demand"), layout.column("sales")
        market, other = game.at(self.name, "market"), game.at(self.name, "other")
        layout.payoff(
            self.name,
            "-rate * here * there",
            {"here": demand[market]},
            given={"there": demand[other]},
            numbers={"rate": rate},
            borne_by=demand[market],
        )
        row, here, there = self.sales_in_both(game)
        layout.payoff(  # a firm foresees what its sales there do to its revenue here
            self.name,
            "-rate * here * there",
            {"there": sales[there]},
            given={"here": sales[here]},
            numbers={"rate": rate[row]},
        )

    def profit(self, problem, x):
        row, here, there = self.sales_in_both(problem.game)
        numbers = {"rate": problem.game.numbers(self.name, "rate")[row], "now": x[there]}
        chosen = {"here": here, "there": there}
        yield PayoffTerm.of(self.name, "-rate * (there - now) * here", chosen, numbers=numbers)

    def sales_in_both(self, game):
        """For each row and each firm in both its markets: the row, and the firm's two edges."""
        edges = pd.DataFrame({"firm": game.edge_firm, "at": game.edge_market}).reset_index()
        rows = pd.DataFrame({name: game.at(self.name, name) for name in ("market", "other")})
        found = rows.reset_index(names="row").merge(edges, left_on="market", right_on="at")
        found = found.merge(edges, left_on=["firm", "other"], right_on=["firm", "at"])
        return found[["row", "index_x", "index_y"]].to_numpy().T

    def result(self, name, accounts):
        rate, other = accounts.game.numbers(name, "rate"), accounts.game.at(name, "other")
        return accounts.frame(name, name, {"price_fall": rate * accounts.demand[other]}, name)


INTERCEPTS, COSTS = np.array([100, 90]), np.array([10, 20])


def closed_form(rate=0.2):
    """With prices a - B D, firm i sells q_i where a - B D - B' q_i = c_i."""
    slopes = np.array([[1, rate], [0.5, 2]])
    demand = np.linalg.solve(2 * slopes + slopes.T, 2 * INTERCEPTS - COSTS.sum())
    price = INTERCEPTS - slopes @ demand
    return price, np.array([np.linalg.solve(slopes.T, price - cost) for cost in COSTS])


@pytest.fixture
def network(tmp_path):
    parts.PARTS.append(Substitutes())
    parts.index_parts()
    yield ncc.read_case(
        write_files(
            tmp_path / "case",
            markets="market,intercept,slope\ngas,100,1\noil,90,2\n",
            firms="firm,linear_cost\nA,10\nB,20\n",
            substitutes="substitute,market,other,rate\ndual fuel,gas,oil,0.2\nboilers,oil,gas,0.5\n",
        )
    )
    parts.PARTS.pop()
    parts.index_parts()


@pytest.mark.parametrize("method", ["auto", "complementarity", "path_following"])
def test_it_is_read_solved_and_verified(network, method):
    result, (price, sales) = ncc.solve(network, method), closed_form()
    assert_close(result.markets["price"], price)
    assert_close(result.edges["quantity"], sales.ravel())
    assert_close(result.firms["profit"], ((price - COSTS[:, None]) * sales).sum(axis=1))
    assert_close(result.markets["consumer_surplus"], np.array([1, 2]) * sales.sum(axis=0) ** 2 / 2)
    assert result.welfare == pytest.approx(result.consumer_surplus + result.profit)
    assert result.verify()


@pytest.mark.parametrize("method", ["potential", "newton", "binary_search"])
def test_methods_that_cannot_take_it_say_so(network, method):
    with pytest.raises(ncc.MethodError, match="it has substitutes. Use complementarity or path_following"):
        ncc.solve(network, method)


def test_nothing_is_claimed_that_is_proved_only_without_it(network):
    found = ncc.diagnose(network)
    assert not (found.potential_game or found.monotone or found.concave_profits or found.unique)


def test_it_is_differentiated(network):
    change = ncc.sensitivity(ncc.solve(network), "substitutes.dual fuel.rate")
    (up, more), (down, less) = closed_form(0.2 + 1e-5), closed_form(0.2 - 1e-5)
    assert_close(change.markets["price"], (up - down) / 2e-5)
    assert_close(change.edges["quantity"], (more - less).ravel() / 2e-5)
    surplus = np.array([1, 2]) * (more.sum(axis=0) ** 2 - less.sum(axis=0) ** 2) / 2
    assert_close(change.markets["consumer_surplus"], surplus / 2e-5)


def test_its_numbers_are_params_of_the_pyomo_model(network):
    model = ncc.complementarity_model(network)
    model.substitute_rate["dual fuel"] = 0.3
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    assert_close(ncc.Equilibrium.from_model(model).markets["price"], closed_form(0.3)[0])


@pytest.mark.slow
def test_it_is_reported(network, tmp_path):
    result = ncc.solve(network)
    ncc.write_report(result, tmp_path / "report.html")
    fall = 0.5 * closed_form()[1][:, 0].sum()
    assert result.tables["substitutes"].loc["boilers", "price_fall"] == pytest.approx(fall)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(f"Substitutes.*boilers.*{fall:.2f}", page, re.DOTALL)


def test_verify_does_not_trust_the_declared_terms(network, monkeypatch):
    """If the part forgot that firms foresee the effect, its point must not pass."""
    declare = Substitutes.connect

    def forgetful(self, game, layout):
        declare(self, game, layout)
        layout.terms.pop()

    monkeypatch.setattr(Substitutes, "connect", forgetful)
    with pytest.raises(ncc.NoEquilibriumError, match="gains"):
        ncc.solve(network)
