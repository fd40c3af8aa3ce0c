"""A demand formula that names its row's intercept, slope, quadratic and cubic."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import GENERAL_METHODS, assert_close

import nccmodel as ncc


def monopoly(formula="intercept * exp(-slope * D)", **cells):
    network = ncc.Network()
    network.add_market("M", formula, **cells or {"intercept": 100, "slope": 0.05})
    network.add_firm("A")
    network.add_edge("A", "M")
    return network


@pytest.mark.parametrize("method", GENERAL_METHODS[1:])
def test_the_curve_varies_by_period(method):
    """Without costs the monopolist sells 1 / slope, at intercept / e."""
    seasons = {"period": ["a", "b"], "markets.M.intercept": [100, 150], "markets.M.slope": [None, 0.1]}
    result = ncc.solve(monopoly().with_periods(seasons), method)
    assert_close(result.markets[["price", "quantity"]], [[100 / np.e, 20], [150 / np.e, 10]], 1e-6)


def test_sensitivities_in_closed_form():
    found = ncc.sensitivity(ncc.solve(monopoly()), "markets.M.slope")
    assert_close(found.markets["quantity"], [-400])
    assert_close(found.markets["consumer_surplus"], -100 * (1 - 2 / np.e) * 400)
    result = ncc.solve(monopoly("100 - slope * D^cubic", slope=1, cubic=2))
    up, down = (ncc.solve(result.network.with_values("markets", cubic=2 + h)) for h in (1e-4, -1e-4))
    difference = (up.consumer_surplus - down.consumer_surplus) / 2e-4
    assert_close(ncc.sensitivity(result, "markets.M.cubic").markets["consumer_surplus"], difference, 1e-5)


@pytest.mark.slow
def test_calibration_finds_the_cells():
    observed = {"markets.M.price": 180 / np.e, "markets.M.quantity": 12.5}
    fit = ncc.calibrate(monopoly(), observed, ["markets.M.intercept", "markets.M.slope"])
    assert_close(fit.network.markets[["intercept", "slope"]].iloc[0] / [180, 0.08], [1, 1], 1e-5)


def test_a_model_has_them_as_params():
    model = ncc.complementarity_model(monopoly("intercept - slope * D", intercept=100, slope=1))
    assert pyo.value(model.slope["M"]) == 1
    model.intercept["M"] = 60
    ncc.solve_mpec(model)
    assert_close(ncc.Equilibrium.from_model(model).markets["price"], [30], 1e-6)


def test_it_is_written_in_format_3(tmp_path):
    changed = monopoly().with_values("markets", formula="Intercept + slope * D", intercept=80, slope=-2)
    ncc.write_case(changed, tmp_path / "case")
    assert "format,3" in (tmp_path / "case" / "settings.csv").read_text()
    assert_close(ncc.solve(ncc.read_case(tmp_path / "case")).markets["price"], [40])


@pytest.mark.parametrize(
    ("formula", "cells", "cause"),
    [
        ("intercept - slope * D", {"intercept": 9}, "slope: is blank or NaN, but the formula names it"),
        ("9 - D", {"cubic": 1}, "1 is not used, as the formula does not name it"),
        ("9 - quadratic * D^2", {"quadratic": -1}, "makes the price rise"),
        ("9 - elasticity * D", {"slope": 1}, "unknown name 'elasticity'.*its row's intercept, slope"),
    ],
)
def test_cells_and_formula_must_agree(formula, cells, cause):
    with pytest.raises(ncc.InputError, match=cause) as caught:
        ncc.solve(monopoly(formula, **cells))
    assert len(caught.value.faults) == 1
