"""Formulas from text and from Python functions. Text is parsed, never run."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from nccmodel.maths import expression as ex
from nccmodel.maths.expression import FUNCTIONS, Expr

MAX_LENGTH = 4000
MAX_NESTING = 40
JOINT = "q"
DEMAND = "D"
ROW_NUMBERS = ("intercept", "slope", "quadratic", "cubic")  # the cells that a demand curve may name
_OPERATORS: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Mult: ex.multiply,
    ast.Div: ex.divide,
    ast.Pow: ex.power,
}
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")
_ALLOWED = f"numbers, + - * / ^, brackets and {', '.join(FUNCTIONS)}"
_TOO_DEEP = f"is nested more than {MAX_NESTING} deep; simplify it"
_NO_NUMBER = "has a constant part that is too large or undefined, such as 9^9^9 or 1/0; correct it"


class FormulaError(ValueError):
    """A formula that cannot be used. The text follows the formula's name in a sentence."""


@dataclass(frozen=True)
class Formula:
    """An expression in the symbol `x`, or for a joint cost in market names, and how it is written."""

    text: str
    expr: Expr

    def __repr__(self) -> str:
        return repr(self.text)


def names_in(formulas: Sequence[Formula], name: str) -> list[bool]:
    """Whether each formula names this cell of its row, and False for the blank that comes last."""
    return [*(name in formula.expr.symbols for formula in formulas), False]


def as_formula(source: Any, variable: str) -> Formula:
    """A function of one `variable`, from text, a number or a Python function."""
    if isinstance(source, Formula):
        return source
    if callable(source):
        expr = _trace(lambda variables: source(variables["x"]), ["x"])
        return Formula(expr.text(lambda _: variable), expr)
    text = str(source).strip()
    return Formula(text, parse(text, variable))


def as_joint_formula(source: Any, reached: Sequence[str], markets: Collection[str]) -> Formula:
    """A function of a firm's sales by market. A market out of its reach counts as zero."""

    class Sales(dict):
        def __missing__(self, market: Any) -> Any:
            if str(market) not in markets:
                raise FormulaError(f"uses the market {market!r}, which does not exist; correct the name")
            return self.get(str(market), 0.0)

    if callable(source):
        expr = _trace(lambda variables: source(Sales(variables)), reached)
    else:
        sales = Sales({market: ex.symbol(market) for market in reached})
        expr = parse(str(source).strip(), JOINT, lambda market: sales[market] or ex.ZERO)
    return Formula(expr.text(lambda market: f"{JOINT}[{market!r}]"), expr)


def _syntax_tree(text: str) -> ast.Expression:
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"is {len(text):,} characters long, and the limit is {MAX_LENGTH:,}; shorten it")
    parts = _QUOTED.split(text)
    if any("#" in part for part in parts[::2]):
        raise FormulaError(f"holds a '#'; use only {_ALLOWED}")
    parts[::2] = [re.sub(r"\s", " ", part).replace("^", "**").replace("\u2212", "-") for part in parts[::2]]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse("".join(parts).strip(), mode="eval")
    except (RecursionError, MemoryError):
        raise FormulaError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise FormulaError(_TOO_DEEP) from None
        raise FormulaError(f"is not arithmetic; use {_ALLOWED}, and write 2*x for 2x") from None


@cache
def in_symbols(text: str) -> Expr:
    """A formula of our own, in which every name is a symbol."""
    return parse(text, None)


def parse(text: str, variable: str | None, subscript: Callable[[str], Expr] = ex.symbol) -> Expr:
    tree = _syntax_tree(text)

    def convert(node: ast.AST, depth: int) -> Expr:
        if depth > MAX_NESTING:
            raise FormulaError(_TOO_DEEP)
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return ex.number(value)
            case ast.Name(id=name) if variable is None:
                return ex.symbol(name)
            case ast.Name(id=name) if variable and variable != JOINT and name.lower() == variable.lower():
                return ex.symbol("x")
            case ast.Name(id=name) if variable == DEMAND and name.lower() in ROW_NUMBERS:
                return ex.symbol(name.lower())
            case ast.Subscript(ast.Name(id=name), ast.Constant(value=market)) if name == variable == JOINT:
                return subscript(str(market))
            case ast.Name(id=name):
                wanted = "q['market name']" if variable == JOINT else variable
                cells = f", and of its row's {', '.join(ROW_NUMBERS)}" * (variable == DEMAND)
                raise FormulaError(f"uses the unknown name {name!r}; write it in terms of {wanted}{cells}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                inner = convert(operand, depth + 1)
                return ex.negate(inner) if isinstance(op, ast.USub) else inner
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = []  # a long sum is wide, not deep
                while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                    term = convert(node.right, depth + 1)
                    terms.append(ex.negate(term) if isinstance(node.op, ast.Sub) else term)
                    node = node.left
                return ex.add(convert(node, depth + 1), *reversed(terms))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](convert(left, depth + 1), convert(right, depth + 1))
            case ast.Call(ast.Name(id=name), [argument], []) if name.lower() in (*FUNCTIONS, "ln"):
                return ex.call(name.lower().replace("ln", "log"), convert(argument, depth + 1))
        hint = ", and a point for decimals" if isinstance(node, ast.Tuple) else ""
        raise FormulaError(f"is not smooth arithmetic; use only {_ALLOWED}{hint}")

    try:
        return convert(tree.body, 0)
    except FormulaError:
        raise
    except (ArithmeticError, ValueError):
        raise FormulaError(_NO_NUMBER) from None


def _trace(function: Callable[[dict[str, Any]], Any], names: Sequence[str]) -> Expr:
    """Call a user's function on Pyomo variables, and read the expression that it builds."""
    from pyomo.common.log import LoggingIntercept
    from pyomo.core import Var

    variables = {name: Var() for name in names}
    for variable in variables.values():
        variable.construct()
    try:
        with LoggingIntercept(module="pyomo"):
            built = function(dict(variables))
    except FormulaError:
        raise
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        raise FormulaError(
            f"failed on a symbolic quantity ({type(error).__name__}: {first_line}); write it with arithmetic "
            "and pyomo.environ's exp, log and sqrt, without math, numpy, if, min or max"
        ) from error
    try:
        return from_pyomo(built, {id(variable): ex.symbol(name) for name, variable in variables.items()})
    except FormulaError:
        raise
    except RecursionError:
        raise FormulaError(_TOO_DEEP) from None
    except (ArithmeticError, ValueError):
        raise FormulaError(_NO_NUMBER) from None


def from_pyomo(node: Any, known: dict[int, Expr]) -> Expr:
    from pyomo.core import expr as pe

    if id(node) in known:
        return known[id(node)]
    if not isinstance(node, pe.NumericValue):
        if isinstance(node, str | bool) or not hasattr(node, "__float__"):
            raise FormulaError(f"returned {node!r}; return a number or an expression")
        return ex.number(float(node))
    if not node.is_potentially_variable():
        return ex.number(pe.value(node))
    if not node.is_expression_type():
        raise FormulaError(f"uses the outside variable {node}; pass your own variables to ncc.embed instead")
    args = [from_pyomo(arg, known) for arg in node.args]
    builders: list[tuple[type, Callable[..., Expr]]] = [
        (pe.SumExpression, ex.add),
        (pe.NegationExpression, ex.negate),
        (pe.ProductExpression, ex.multiply),
        (pe.DivisionExpression, ex.divide),
        (pe.PowExpression, ex.power),
    ]
    build = next((build for kind, build in builders if isinstance(node, kind)), None)
    if build:
        known[id(node)] = build(*args)
    elif isinstance(node, pe.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
        known[id(node)] = ex.call(node.getname(), args[0])
    elif node.is_named_expression_type():
        known[id(node)] = args[0]
    else:
        raise FormulaError(f"uses {node.getname()}, which is not smooth or not known; use only {_ALLOWED}")
    return known[id(node)]
