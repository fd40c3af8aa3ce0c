"""Price curves and costs from their tables, with the checks on their values and shapes."""

from __future__ import annotations

import numpy as np

from nccmodel.game import families
from nccmodel.game.functions import Array, Family, Functions, Term, formula_terms
from nccmodel.game.game import Costs, Joint
from nccmodel.game.schema import CURVE_PARAMETERS, REFERENCE_POINT, SCHEMAS, suggestion
from nccmodel.game.table import Faults, Table

_CAPACITIES = ("capacity", "reverse_capacity")
_NOT_NEGATIVE = {
    **dict.fromkeys(_CAPACITIES, "{value} is negative; give 0 or more, or leave it blank for no limit"),
    "conduct": "{value} is negative; give 0 for a price taker, 1 for Cournot, or a value between",
    "scarcity_cost": "{value} is negative, which makes the cost concave; give 0 or more",
}
_PARAMETERS = tuple(dict.fromkeys(name for names in CURVE_PARAMETERS.values() for name in names))
_NOISE = 1e-9


def check_numbers(table: Table, faults: Faults) -> None:
    for column in SCHEMAS[table.name].numbers:
        if (values := table.columns.get(column)) is None:
            continue
        if column in _NOT_NEGATIVE:
            faults.rows(table, values < 0, column, _NOT_NEGATIVE[column])
        if column == "bound":
            faults.rows(
                table, np.isinf(values), column, "{value} is not finite; give a number or remove the limit"
            )
        elif column not in _CAPACITIES:
            faults.rows(table, np.isinf(values), column, "{value} is not finite; give a number")


def _term(family: Family, where: Array, **parameters: Array) -> Term:
    rows = np.flatnonzero(where)
    whole = len(rows) == len(where)
    return Term(
        family, rows, {name: values if whole else values[rows] for name, values in parameters.items()}
    )


def _curve_rows(table: Table, faults: Faults) -> dict[str, Array]:
    """Which rows have each curve, having checked that they give its parameters and no others."""
    labels = table.labels("curve")
    kinds = np.array([*(value.lower() for value in labels.values), "linear"], object)
    uses = {curve: (kinds == curve)[labels.codes] for curve in CURVE_PARAMETERS}
    given = {column: table.given(column) for column in _PARAMETERS}

    def unknown(row: int) -> str:
        name = table.cell("curve", row)
        return f"{name!r} is no curve{suggestion(name, uses)}; use one of {', '.join(uses)}"

    faults.rows(table, ~np.any(list(uses.values()), axis=0), "curve", unknown)
    for curve, rows in uses.items():
        if not rows.any():
            continue
        own = CURVE_PARAMETERS[curve]
        for column in _PARAMETERS:
            if column not in own and column in table.columns:
                message = f"{{value}} is not used by the {curve} curve, which takes {', '.join(own)}; "
                faults.rows(
                    table, rows & given[column], column, message + "clear the cell or change the curve"
                )
        needs = dict.fromkeys(("intercept",) if curve == "polynomial" else own, rows)
        remedy = f"the {curve} curve needs {' and '.join(needs)}"
        if curve == "linear":
            remedy = (
                "a linear curve needs intercept and slope, or else ref_price, ref_quantity and elasticity"
            )
            direct = given["intercept"] | given["slope"]
            through_point = ~direct & np.any([given[column] for column in REFERENCE_POINT], axis=0)
            needs = {c: rows & (through_point if c in REFERENCE_POINT else ~through_point) for c in own}
            for column in REFERENCE_POINT:
                message = f"{{value}} would be ignored: {remedy}; clear one of the two sets"
                faults.rows(table, rows & direct & given[column], column, message)
        for column, where in needs.items():
            faults.rows(table, where & ~given[column], column, f"is blank or NaN; {remedy}")
    return uses


def read_prices(table: Table, faults: Faults) -> Functions:
    uses = _curve_rows(table, faults)
    intercept, slope, quadratic, cubic = (table.numbers(c, 0.0) for c in CURVE_PARAMETERS["polynomial"])
    point = {column: table.numbers(column) for column in REFERENCE_POINT}
    for column in ("ref_price", "ref_quantity"):
        faults.rows(table, point[column] <= 0, column, "{value} is not positive; give a value above 0")
    faults.rows(table, point["elasticity"] == 0, "elasticity", "is 0; for nearly fixed demand give 0.001")
    with np.errstate(all="ignore"):
        markup = point["ref_price"] / np.abs(point["elasticity"])
        through_point = uses["linear"] & np.isfinite(markup) & (point["ref_quantity"] > 0)
        slope = np.where(through_point, markup / point["ref_quantity"], slope)
        intercept = np.where(through_point, point["ref_price"] + markup, intercept)
    polynomial = uses["polynomial"] & ((quadratic != 0) | (cubic != 0))
    entropy = uses["entropy"] & (slope != 0)
    rising = "{value} makes the price rise with quantity; the slope is subtracted, so give 0 or more"
    faults.rows(table, slope < 0, "slope", rising)

    formulas = table.labels("formula")
    formula = uses["formula"] & (formulas.codes >= 0)
    linear = uses["linear"] | (uses["polynomial"] & ~polynomial) | (uses["entropy"] & ~entropy)
    for row in np.flatnonzero(formula):
        expr = formulas.values[formulas.codes[row]].expr
        if (gradient := expr.derivative("x")).is_number() and gradient.value <= 0:
            intercept[row], slope[row] = expr({"x": np.float64(0)}), -gradient.value
            formula[row], linear[row] = False, True
    terms = [
        _term(families.LINEAR, linear, intercept=intercept, slope=slope),
        _term(
            families.POLYNOMIAL,
            polynomial,
            intercept=intercept,
            slope=slope,
            quadratic=quadratic,
            cubic=cubic,
        ),
        _term(families.ENTROPY, entropy, intercept=intercept, slope=slope),
        _term(families.ISOELASTIC, uses["isoelastic"], **point),
        *formula_terms(np.flatnonzero(formula), (f.expr for f in formulas[formula].expand())),
    ]
    return Functions(table.size, terms)


def read_costs(table: Table, faults: Faults) -> Costs:
    capacity = table.numbers("capacity", np.inf)
    terms = []
    for family in (families.FIXED_COST, families.LINEAR_COST, families.QUADRATIC_COST):
        if family.name in table.columns:
            values = table.numbers(family.name, 0.0)
            everywhere = family is families.LINEAR_COST  # one pass over all rows beats picking some
            terms.append(_term(family, (values != 0) | everywhere, **{family.name: values}))
    if "power_cost" in table.columns or "power" in table.columns:
        weight, power = table.numbers("power_cost", 0.0), table.numbers("power")
        has_power = table.given("power")
        faults.rows(
            table, (weight != 0) & ~has_power, "power", "is blank; power_cost needs its exponent here"
        )
        alone = has_power & ~table.given("power_cost")
        faults.rows(
            table, alone, "power", "{value} is the exponent of a blank power_cost; give both or neither"
        )
        concave = (weight != 0) & (power < 1)
        faults.rows(
            table, concave, "power", "{value} is below 1, which makes the cost concave; give 1 or more"
        )
        used = (weight != 0) & (power >= 1)
        terms += [
            _term(families.UNIT_POWER_COST, used & (power == 1), power_cost=weight, power=power),
            _term(families.SQUARE_POWER_COST, used & (power == 2), power_cost=weight, power=power),
            _term(families.POWER_COST, used & (power != 1) & (power != 2), power_cost=weight, power=power),
        ]
    if "scarcity_cost" in table.columns:
        scarcity = table.numbers("scarcity_cost", 0.0)
        message = "{value} needs a finite capacity in the same row; give one"
        faults.rows(table, (scarcity > 0) & (capacity == np.inf), "scarcity_cost", message)
        used = (scarcity > 0) & (capacity > 0) & (capacity < np.inf)
        terms.append(_term(families.SCARCITY_COST, used, scarcity_cost=scarcity, capacity=capacity))
    if "cost_formula" in table.columns:
        formulas = table.labels("cost_formula")
        used = formulas.codes >= 0
        terms += formula_terms(np.flatnonzero(used), (f.expr for f in formulas[used].expand()))
    costs = Costs(Functions(table.size, terms), capacity)
    _check_convex(table, costs, faults)
    return costs


def sample_points(upper: Array) -> Array:
    """Rising quantities from 0 to each row's upper end, one column a row: fewer when there are many rows."""
    count = int(np.clip(2_000_000 // max(len(upper), 1), 50, 2400))
    return np.minimum(np.append(0, np.geomspace(1e-9, 1e15, count))[:, None], upper)


def _report_first(
    table: Table, rows: Array, bad: Array, points: Array, column: str, message: str, faults: Faults
) -> None:
    """Report the rows with a bad sample, giving the first such quantity as {at}."""
    where, at = np.zeros(table.size, bool), np.zeros(table.size)
    where[rows], at[rows] = bad.any(axis=0), points[bad.argmax(axis=0), np.arange(len(rows))]

    def describe(row: int) -> str:
        return message.format(value=repr(table.cell(column, row))[:80], at=f"{at[row]:.3g}")

    faults.rows(table, where, column, describe)


def _check_convex(table: Table, costs: Costs, faults: Faults) -> None:
    checked = np.zeros(table.size, bool)
    for column in ("cost_formula", "quadratic_cost", "power_cost"):
        if column not in table.columns:
            continue
        doubtful = costs.function.has("formula") if column == "cost_formula" else table.columns[column] < 0
        if not (rows := np.flatnonzero(doubtful & ~checked)).size:
            continue
        checked |= doubtful
        function, x = costs.function.take(rows), sample_points(costs.upper[rows].clip(0))
        slope, curvature = function(x, 1), function(x, 2)
        with np.errstate(all="ignore"):
            concave = (curvature < 0) & (
                (curvature * x < -_NOISE * np.abs(slope)) | (column != "cost_formula")
            )
        message = "{value} makes the cost concave at x = {at}; the marginal cost must never fall"
        _report_first(table, rows, concave, x, column, message, faults)
        undefined = ~np.isfinite(function(x[:1]) + slope[:1])
        message = "{value} has no finite cost and marginal cost at x = {at}; shift or rewrite it"
        _report_first(table, rows, undefined, x, column, message, faults)


def check_prices_fall(table: Table, prices: Functions, reach: Array, faults: Faults) -> None:
    """Sample the curves whose coefficients do not settle it, as far as supply can `reach`."""
    for column in ("formula", "quadratic", "cubic"):
        if column not in table.columns:
            continue
        doubtful = prices.has("formula") if column == "formula" else prices.parameter(column) < 0
        if not (rows := np.flatnonzero(doubtful)).size:
            continue
        function, x = prices.take(rows), sample_points(reach[rows].clip(0))
        price, slope = function(x), function(x, 1)
        with np.errstate(all="ignore"):
            rising = (slope > 0) & (slope * x > _NOISE * np.abs(price))
        message = "{value} makes the price rise with quantity at D = {at}; give a curve that never rises"
        _report_first(table, rows, rising, x, column, message, faults)
        # A curve may end, as sqrt(100 - D) does, but not begin late or have holes.
        defined_later = np.cumsum(np.isfinite(price)[::-1], axis=0)[::-1] > 0
        undefined = np.isnan(price) & (x > 0) & (defined_later | ~defined_later[0])
        message = "{value} is undefined at D = {at}; give a curve that is defined from D = 0 on"
        _report_first(table, rows, undefined, x, column, message, faults)


def joint_cost_fault(joint: Joint, upper: Array) -> str | None:
    """Why a joint cost cannot be used, judged by its Hessian on a fixed sample of sales."""
    zero = np.zeros(len(joint.edges))
    if not (np.isfinite(joint(zero)) and np.isfinite(joint(zero, 1)).all()):
        return "has no finite cost and marginal cost at zero sales; shift or rewrite it"
    draws = np.random.default_rng(0)
    for size in (1.0,) if joint.is_quadratic else np.geomspace(1e-3, 1e9, 37):
        sales = np.minimum(size, upper) * draws.uniform(0.01, 1, len(zero))
        hessian = joint(sales, 2)
        if hessian.size and np.isfinite(hessian).all():
            with np.errstate(all="ignore"):
                noise = _NOISE * (np.abs(hessian).max() + (joint(sales, 1) / sales).clip(0).min(initial=0))
            if np.linalg.eigvalsh(hessian)[0] < -noise:
                at = ", ".join(f"{market}: {q:.3g}" for market, q in zip(joint.markets, sales))
                return f"is not convex (it is concave in some direction at sales of {at}); give a convex cost"
    return None
