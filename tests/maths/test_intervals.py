"""Interval arithmetic, and the proofs of shape and the maxima that rest on it."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_formulas import SMOOTH

from nccmodel.maths import signs
from nccmodel.maths.formula import parse
from nccmodel.maths.functions import Functions, formula_terms
from nccmodel.maths.intervals import Interval, enclose
from nccmodel.maths.maxima import maximise
from nccmodel.maths.signs import CONVEX, FALLS, examine

INF = math.inf


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def functions(*texts):
    return Functions(len(texts), formula_terms(np.arange(len(texts)), [parse(text, "x") for text in texts]))


def over(text, low, high, order=0):
    box = Interval(np.array([low], float), np.array([high], float))
    found = enclose(functions(text), box, order)[order]
    return found.low[0], found.high[0], found.broken[0]


@given(SMOOTH, st.floats(-4, 4), st.sampled_from([1e-6, 0.01, 1, 5]), st.integers(0, 2))
def test_an_interval_holds_every_value_and_derivative(text, start, width, order):
    low, high, _ = over(text, start, start + width, order)
    values = functions(text)(np.linspace(start, start + width, 101)[:, None], order)
    values = values[np.isfinite(values)]
    assert ((low <= values) & (values <= high)).all()


@given(st.floats(-1e6, 1e6), st.floats(0.1, 1e6))
def test_rounding_is_outwards(x, a):
    low, high, _ = over(f"(x*{a!r} + 0.1)^3 / {a!r} - x", x, x)
    exact = (Fraction(x) * Fraction(a) + Fraction(0.1)) ** 3 / Fraction(a) - Fraction(x)
    assert Fraction(low) <= exact <= Fraction(high)


@pytest.mark.parametrize(
    ("text", "box", "expected"),
    [
        ("exp(-x)", (0, INF), (0, 1, False)),
        ("x*exp(-x)", (0, INF), (0, INF, False)),
        ("1/(1 + x)", (0, INF), (0, 1, False)),
        ("1/x", (0, 2), (0.5, INF, True)),
        ("1/x", (-1, 2), (-INF, INF, True)),
        ("x^-0.5", (0, 4), (0.5, INF, True)),
        ("x*x", (-1, 2), (0, 4, False)),
        ("sqrt(x)", (-1, 4), (0, 2, True)),
        ("log(x)", (-2, -1), (math.nan, math.nan, True)),
        ("sin(x)", (1, 2), (math.sin(1), 1, False)),
        ("cos(x)", (3, INF), (-1, 1, False)),
        ("atan(x)", (-INF, INF), (-math.pi / 2, math.pi / 2, False)),
    ],
)
def test_infinite_ranges_poles_and_domains(text, box, expected):
    assert over(text, *box) == pytest.approx(expected, nan_ok=True)


def test_underflow_and_overflow_lose_no_value():
    low, high, _ = over("exp(-x)*exp(-x)*exp(2*x)", 800, 800)
    assert low <= 1 <= high


def test_the_slope_of_tanh_keeps_its_digits_on_the_plateau():
    true = 1 / math.cosh(30) ** 2
    assert over("tanh(x)", 30, 30, 1)[:2] == pytest.approx((true, true), rel=1e-13, abs=0)
    assert functions("tanh(x)")(np.array([30.0]), 2) == pytest.approx(-2 * true, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("claim", "text"),
    [
        *((FALLS, text) for text in ("100/(1 + exp((x - 50)/5))", "40*x^-0.9", "sqrt(90 - x)")),
        *((FALLS, text) for text in ("9 - 2*x + 2*sin(x)", "9 - 3*x + 3*x^2 - x^3", "tanh(x) - 20*tanh(x)")),
        *((CONVEX, text) for text in ("x^1.5", "x*log(1 + x)", "x^2 + 2*sin(x)", "-log(1 - x/100)")),
    ],
)
def test_true_shapes_are_proved(claim, text):
    assert examine(functions(text), claim, np.array([INF])).proved


@pytest.mark.parametrize(
    ("claim", "text", "at"),
    [
        (FALLS, "100 - x + 0.01*exp(-((x - 37.123)/1e-4)^2)", 37.123),
        (FALLS, "100 - 10*x + x^2", 5),
        (CONVEX, "x^2 + 1e-6*tanh((x - 7)/1e-4)", 7),
    ],
)
def test_false_shapes_are_refuted_where_they_first_fail(claim, text, at):
    assert examine(functions(text), claim, np.array([INF])).fails_at == pytest.approx([at], rel=2e-4)
    assert examine(functions(text), claim, np.array([0.99 * at])).proved


def test_a_pole_and_a_narrow_hole_are_not_passed_over():
    found = examine(functions("10/(x - 5)", "9 - x - 1e-9*sqrt((x - 5)^2 - 1e-8)"), FALLS, np.full(2, INF))
    assert found.unsettled_at[0] == pytest.approx(5)
    assert found.hole_at[1] == pytest.approx(5, abs=1e-4)


def test_rows_that_are_alike_are_examined_once(monkeypatch):
    sizes, search = [], signs._Search
    monkeypatch.setattr(signs, "_Search", lambda rows, *rest: sizes.append(rows.size) or search(rows, *rest))
    many = functions("9 - 10*x + 1*x^3", "9 - 10*x + 2*x^3").take(np.arange(40_000) % 2)
    found = examine(many, FALLS, np.full(40_000, 1.5))
    assert sizes == [2]
    assert found.proved.tolist() == [True, False] * 20_000


def maxima(text, start, upper, **keywords):
    one = functions(text)
    return maximise(
        lambda rows, x, order: enclose(one.take(rows), x, order),
        np.array([start]),
        (np.array([-5.0 * (not keywords)]), np.array([upper])),
        np.ones(1),
        np.array([1e-9]),
        **keywords,
    )


@pytest.mark.parametrize("place", [-3.3, 1e-4, 777.7, 4e6])
def test_a_needle_is_found_anywhere(place):
    found = maxima(f"1/(1 + (x - 1)^2) + 2*exp(-((x - {place})/{abs(place) * 1e-6})^2)", 1.0, INF)
    assert found.best == pytest.approx([place], rel=1e-8)
    gain = 1 + 1 / (1 + (place - 1) ** 2)
    assert found.gain == pytest.approx([gain]) and found.ceiling == pytest.approx([gain])


def test_whole_numbers_step_over_a_needle():
    found = maxima("-(x - 40.2)^2 + 1e4*exp(-((x - 7.5)/0.01)^2)", 0.0, INF, whole=True)
    assert (found.best[0], found.ceiling[0]) == (40, pytest.approx(40.2**2 - 0.2**2))


def test_a_search_that_runs_out_of_time_keeps_an_honest_ceiling():
    found = maxima("2*exp(-((x - 777.7)/1e-3)^2)", 0.0, INF, seconds=0)
    assert found.gain == 0 and found.ceiling >= 2
