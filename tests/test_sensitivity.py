"""Derivatives of equilibria, against closed forms and re-solves."""

import numpy as np
import pytest
from random_games import family
from support import assert_close, duopoly, market
from test_closed_forms import joint_cost_game
from test_physical import limited

import nccmodel as ncc
from nccmodel import Cost, LinearPrice


def test_sensitivity_closed_form():
    found = ncc.sensitivity(ncc.solve(duopoly()), "firms.A.linear_cost")
    assert not found.degenerate
    assert_close(found.markets["price"], [1 / 3])
    assert_close(found.firms[["quantity", "profit"]], [[-2 / 3, -400 / 9], [1 / 3, 140 / 9]])


@pytest.mark.parametrize(
    ("build", "table", "row", "column"),
    [
        (lambda: ncc.Network.from_tables(**family("local", 300, curved=True)), "markets", "M1", "quadratic"),
        (lambda: market("90*exp(-D/40)", "5*x + 0.3*x^1.5", 10), "firms", "A", "linear_cost"),
        (lambda: ncc.example("five-firms"), "markets", "M", "elasticity"),
        (lambda: ncc.example("five-firms"), "firms", "F2", "power"),
        (lambda: ncc.example("five-firms"), "firms", "F2", "conduct"),
        (lambda: market(LinearPrice(30, 1), Cost(scarcity=3), 10, capacity=10), "firms", "A", "capacity"),
        (duopoly, "edges", ("A", "M"), "contract"),
        (joint_cost_game, "markets", "north", "slope"),
        (limited, "limits", "cap", "bound"),
        (limited, "plants", "old", "capacity"),
        (lambda: ncc.example("three-bus"), "lines", "L12", "capacity"),
        (lambda: ncc.example("three-bus"), "lines", "L13", "reactance"),
        (lambda: ncc.example("three-bus").with_merger(["A", "B"]), "plants", "GA", "linear_cost"),
        (lambda: ncc.example("europe-gas"), "firms", "Russia", "linear_cost"),
        (lambda: ncc.example("australia-nem"), "markets", "SA1", "ref_quantity"),
    ],
)
def test_sensitivities_match_re_solves(build, table, row, column):
    network, step = build(), 1e-5 if column != "quadratic" else 1e-7
    found = ncc.sensitivity(ncc.solve(network), ".".join([table, *np.atleast_1d(row), column]))
    up, down = (
        ncc.solve(network.with_values(table, row, **{column: lambda old, h=h: old + h}), "path_following")
        for h in (step, -step)
    )
    for name, measure in (
        ("markets", "price"),
        ("markets", "quantity"),
        ("firms", "quantity"),
        ("firms", "profit"),
    ):
        expected = (up.tables[name][measure] - down.tables[name][measure]) / (2 * step)
        np.testing.assert_allclose(
            found.tables[name][measure], expected, atol=1e-4 * (expected.abs().max() + 1e-2)
        )
    assert found.markets["price"].abs().max() > 1e-6 or table == "plants"


def test_a_corner_is_flagged_and_the_derivative_is_for_an_increase():
    result = ncc.solve(market(LinearPrice(100, 1), 10, 55))
    for firm, sales in (("A", [-2 / 3, 1 / 3]), ("B", [0, 0])):
        found = ncc.sensitivity(result, f"firms.{firm}.linear_cost")
        assert found.degenerate and "increase only" in found.notes[0]
        assert_close(found.firms["quantity"], sales, 1e-6)


def test_a_zero_capacity_opens():
    found = ncc.sensitivity(ncc.solve(duopoly().with_values("firms", "A", capacity=0)), "firms.A.capacity")
    assert found.degenerate
    assert_close(found.firms["quantity"], [1, -0.5], 1e-5)


def test_a_tie_has_no_derivative():
    result = ncc.solve(market(LinearPrice(100, 1), 10, 10, conduct=0))
    broken = ncc.sensitivity(result, "firms.A.linear_cost")
    assert broken.degenerate and broken.firms["quantity"].isna().all()
    kept = ncc.sensitivity(result, "markets.M.intercept")
    assert "not unique" in kept.notes[0]
    assert_close(kept.markets["quantity"], [1])


@pytest.mark.parametrize(
    "parameter", ["firms.A.capacity", "firms.Z.linear_cost", "firms.A.cost", "firm", "markets.M.curve"]
)
def test_parameters_that_cannot_be_used(parameter):
    with pytest.raises(ncc.InputError):
        ncc.sensitivity(ncc.solve(duopoly()), parameter)
