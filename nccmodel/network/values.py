"""Price curves and costs from their tables, with the checks on their values."""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Costs
from nccmodel.game.shapes import check_convex
from nccmodel.maths import families
from nccmodel.maths.formula import ROW_NUMBERS, names_in
from nccmodel.maths.functions import Array, Family, Functions, Term, formula_terms
from nccmodel.tables.headers import suggestion
from nccmodel.tables.schema import CURVE_PARAMETERS, REFERENCE_POINT, SCHEMAS
from nccmodel.tables.table import Faults, Table

_NO_COSTS = Costs(Functions(0, []), np.empty(0))
_PARAMETERS = tuple(dict.fromkeys(name for names in CURVE_PARAMETERS.values() for name in names))


def check_numbers(table: Table, faults: Faults) -> None:
    for column, number in SCHEMAS[table.name].numbers.items():
        if (values := table.columns.get(column)) is None:
            continue
        if number.least > -np.inf:
            fault = "too small" if number.least else "negative"
            faults.rows(table, values < number.least, column, f"{{value}} is {fault}; {number.remedy}")
        if number.most < np.inf:
            faults.rows(
                table,
                np.isfinite(values) & (values > number.most),
                column,
                f"{{value}} is too large; {number.remedy}",
            )
        if (infinite := np.isinf(values)).any():
            infinite &= (values != number.infinity) & (values >= number.least)
            faults.rows(
                table, infinite, column, f"{{value}} is not finite; {number.remedy or 'give a number'}"
            )


def _term(family: Family, where: Array, **parameters: Array) -> Term:
    rows = np.flatnonzero(where)
    whole = len(rows) == len(where)
    return Term(
        family, rows, {name: values if whole else values[rows] for name, values in parameters.items()}
    )


def named_by_formula(markets: Table, column: str) -> Array:
    formulas = markets.labels("formula")
    return np.array(names_in(formulas.values.tolist(), column))[formulas.codes]


def _curve_rows(table: Table, faults: Faults, with_consumers: Array) -> dict[str, Array]:
    """Which rows have each curve, having checked that they give its parameters and no others."""
    labels = table.labels("curve")
    kinds = np.array([*(value.lower() for value in labels.values), "linear"], object)
    uses = {curve: (kinds == curve)[labels.codes] for curve in CURVE_PARAMETERS}
    given = {column: table.given(column) for column in _PARAMETERS}

    def unknown(row: int) -> str:
        name = table.cell("curve", row)
        return f"{name!r} is no curve{suggestion(name, uses)}; use one of {', '.join(uses)}"

    faults.rows(table, ~np.any(list(uses.values()), axis=0), "curve", unknown)
    blank = uses["linear"] & ~np.any(list(given.values()), axis=0)
    left_to_consumers = blank & np.isin(np.arange(table.size), with_consumers)
    uses["linear"] = uses["linear"] & ~left_to_consumers
    for curve, rows in uses.items():
        if not rows.any():
            continue
        own = CURVE_PARAMETERS[curve]
        for column in _PARAMETERS:
            if curve == "formula" and column in ROW_NUMBERS:
                named = named_by_formula(table, column)
                message = (
                    "{value} is not used, as the formula does not name it; clear the cell, or name it there"
                )
                faults.rows(table, rows & given[column] & ~named, column, message)
                message = "is blank or NaN, but the formula names it; give a number"
                faults.rows(table, rows & ~given[column] & named, column, message)
            elif column not in own and column in table.columns:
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
            faults.rows(table, where & ~blank & ~given[column], column, f"is blank or NaN; {remedy}")
        if curve == "linear":
            message = (
                f"is blank or NaN, and the market has no consumers; {remedy}. Give those, or add consumers"
            )
            faults.rows(table, rows & blank, "intercept", message)
    return uses | {"none": left_to_consumers}


def lines_of(consumers: Table) -> dict[str, Array]:
    """Each row's intercept and slope, as given or as its reference point implies."""
    price, quantity, elasticity = (consumers.numbers(column) for column in REFERENCE_POINT)
    with np.errstate(all="ignore"):
        markup = price / np.abs(elasticity)
        implied = {"intercept": price + markup, "slope": markup / quantity}
    return {column: consumers.numbers(column, values) for column, values in implied.items()}


def read_prices(table: Table, faults: Faults, with_consumers: Array) -> Functions:
    """The markets `with_consumers` need no curve of their own."""
    uses = _curve_rows(table, faults, with_consumers)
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
    faults.rows(table, (slope < 0) & ~uses["formula"], "slope", rising)

    formulas = table.labels("formula")
    formula = uses["formula"] & (formulas.codes >= 0)
    linear = uses["linear"] | (uses["polynomial"] & ~polynomial) | (uses["entropy"] & ~entropy)
    for row in np.flatnonzero(formula):
        expr = formulas.values[formulas.codes[row]].expr
        if expr.symbols <= {"x"} and (gradient := expr.derivative("x")).is_number() and gradient.value <= 0:
            intercept[row], slope[row] = expr({"x": np.float64(0)}), -gradient.value
            formula[row], linear[row] = False, True
    cells = {"intercept": intercept, "slope": slope, "quadratic": quadratic, "cubic": cubic}
    terms = [
        _term(families.LINEAR, linear, intercept=intercept, slope=slope),
        _term(families.POLYNOMIAL, polynomial, **cells),
        _term(families.NO_CURVE, uses["none"]),
        _term(families.ENTROPY, entropy, intercept=intercept, slope=slope),
        _term(families.ISOELASTIC, uses["isoelastic"], **point),
        *formula_terms(np.flatnonzero(formula), (f.expr for f in formulas[formula].expand()), **cells),
    ]
    return Functions(table.size, terms)


def read_costs(table: Table, faults: Faults) -> Costs:
    if not table.size:
        return _NO_COSTS
    capacity = table.numbers("capacity", np.inf)
    terms = []
    for family in (families.FIXED_COST, families.LINEAR_COST, families.TAX, families.QUADRATIC_COST):
        if family.name in table.columns:
            values = table.numbers(family.name, 0.0)
            # One pass over all rows beats picking some.
            everywhere = family in (families.LINEAR_COST, families.TAX)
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
    check_convex(table, costs, faults)
    return costs
