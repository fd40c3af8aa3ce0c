import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nccmodel.maths.formula import MAX_LENGTH, MAX_NESTING, FormulaError, parse

SMOOTH = st.recursive(
    st.sampled_from(["x", "x", "2", "0.3", "1e-1"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{} / (2 + ({})^2)".format, inner, inner),
        st.builds("-{}".format, inner),
        st.builds("(1 + ({})**2)^{}".format, inner, st.sampled_from(["-0.5", "1.5", "x"])),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "atan"]), inner),
        st.builds("{}(2 + sin({}))".format, st.sampled_from(["exp", "log", "log10", "sqrt"]), inner),
    ),
    max_leaves=6,
)


@pytest.mark.slow
@given(SMOOTH, st.floats(0.1, 2))
def test_values_derivatives_and_printing(text, x):
    def python(x):
        return eval(text.replace("^", "**"), {**vars(math), "x": x})

    expr, at = parse(text, "x"), {"x": np.float64(x)}
    assert expr(at) == pytest.approx(python(x), rel=1e-9, abs=1e-12)
    assert expr.derivative("x")(at) == pytest.approx(
        (python(x + 1e-6) - python(x - 1e-6)) / 2e-6, rel=1e-4, abs=1e-5
    )
    assert parse(expr.text(), "x")(at) == pytest.approx(expr(at), rel=1e-12, abs=1e-12)


@pytest.mark.slow
@given(st.text() | st.text("x19e.+-*/^() ,[]'_l"))
def test_any_text_is_parsed_or_refused(text):
    with contextlib.suppress(FormulaError):
        assert parse(text, "x").symbols <= {"x"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9^9", "too large"),
        ("1/0 + x", "undefined"),
        ("1e999", "too large"),
        ("(-8)^0.5", "undefined"),
        ("x+" * MAX_LENGTH + "1", "limit"),
        ("exp(" * (MAX_NESTING + 1) + "x" + ")" * (MAX_NESTING + 1), "nested"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("-" * 3000 + "x", "nested"),
        ("open('file')", "not smooth arithmetic"),
        ("x.real", "not smooth arithmetic"),
        ("x if x else 1", "not smooth arithmetic"),
        ("0,5*x", "point for decimals"),
        ("2x", "write 2\\*x"),
        ("x # + 1", "'#'"),
        ("y", "unknown name 'y'"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(FormulaError, match=message):
        parse(text, "x")


def test_precedence_and_long_sums():
    assert parse("-x^2 + 2^3^2 - 8/4/2", "x")({"x": 3.0}) == 502
    assert parse("+".join(["x"] * 500), "x").derivative("x").is_number(500)
