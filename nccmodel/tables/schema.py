"""What a table of a case may hold. Each part of a network declares its own, in `parts`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

# Each variable of the compiled game needs some 500 bytes while solving.
MAX_ROWS = 20_000_000
FORMAT = 3

COST_NUMBERS = ("fixed_cost", "linear_cost", "quadratic_cost", "power_cost", "power", "scarcity_cost")
REFERENCE_POINT = ("ref_price", "ref_quantity", "elasticity")
CURVE_PARAMETERS = {
    "linear": ("intercept", "slope", *REFERENCE_POINT),
    "polynomial": ("intercept", "slope", "quadratic", "cubic"),
    "entropy": ("intercept", "slope"),
    "isoelastic": REFERENCE_POINT,
    "formula": ("formula",),
}
FORMULA_VARIABLES = {"formula": "D", "cost_formula": "x"}
SETTINGS = ("name", "arbitrage", "price_unit", "quantity_unit", "format")


@dataclass(frozen=True)
class Number:
    """A numeric column: what a blank means, and which values are valid."""

    default: float = 0.0  # NaN where a blank has a meaning of its own
    least: float = -math.inf
    most: float = math.inf
    infinity: float | None = None  # the one that it may be, as a capacity may be +inf
    remedy: str = ""  # for a value out of range
    is_param: bool = False  # whether what parts make of it can be changed in a Pyomo model
    format: int = 1  # the first case format that has it


OPTIONAL = Number(math.nan)
CAPACITY = Number(
    math.inf, 0, infinity=math.inf, remedy="give 0 or more, or leave it blank for no limit", is_param=True
)
COSTS = dict.fromkeys(COST_NUMBERS, Number()) | {
    "power": OPTIONAL,
    "scarcity_cost": Number(least=0, remedy="that makes the cost concave, so give 0 or more"),
}
COSTS_AND_CAPACITY = {"capacity": CAPACITY, **COSTS}
TAX = Number(is_param=True, format=3)  # firms count it as a cost, and the accounts as a transfer
MINIMUM = Number(infinity=-math.inf, is_param=True, format=2)


@dataclass(frozen=True)
class Schema:
    key: tuple[str, ...]  # together these identify a row
    required: tuple[str, ...]
    texts: tuple[str, ...] = ()
    numbers: Mapping[str, Number] = field(default_factory=dict)
    formulas: tuple[str, ...] = ()
    refers: Mapping[str, str] = field(default_factory=dict)  # by column: the table whose rows it names
    timed: bool = True  # whether each period has its own copy of each row
    format: int = 1  # the first case format that has the table
    text_formats: Mapping[str, int] = field(default_factory=dict)  # of texts that came after their table
    # By column of texts: the only words that it may hold, each with its first format.
    words: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    switches: tuple[str, ...] = ()  # the texts that are true or false
    is_suggested: bool = True  # whether messages offer it as the place for a stray column

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.key, *self.required, *self.texts, *self.numbers, *self.formulas)))

    @cached_property
    def changeable(self) -> tuple[str, ...]:
        return tuple(column for column in self.columns if column not in self.key)

    @cached_property
    def has_costs(self) -> bool:
        return any(column in self.numbers for column in COST_NUMBERS)

    def format_of(self, column: str) -> int:
        """The first case format in which this column is an input."""
        own = self.numbers[column].format if column in self.numbers else self.text_formats.get(column, 1)
        return max(self.format, own)


SCHEMAS: dict[str, Schema] = {}  # filled in from the list of parts
