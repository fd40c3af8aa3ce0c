"""The tables of a case and their columns."""

from __future__ import annotations

from dataclasses import dataclass

# Edges, and firms x pipelines, each need some 500 bytes while solving.
MAX_ROWS = 20_000_000
FORMAT = 1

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
class Schema:
    key: tuple[str, ...]  # together these identify a row
    required: tuple[str, ...]
    texts: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    formulas: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.key + self.required + self.texts + self.numbers + self.formulas))


_COSTLY = ("capacity", *COST_NUMBERS)
SCHEMAS = {
    "markets": Schema(
        ("market",),
        ("market",),
        ("curve",),
        ("intercept", "slope", "quadratic", "cubic", *REFERENCE_POINT, "x", "y"),
        ("formula",),
    ),
    "firms": Schema(
        ("firm",), ("firm",), ("merged_into",), ("conduct", *_COSTLY), ("cost_formula", "joint_cost")
    ),
    "edges": Schema(
        ("firm", "market"), ("firm", "market"), (), ("conduct", "contract", *_COSTLY), ("cost_formula",)
    ),
    "plants": Schema(("plant",), ("plant", "firm"), ("node",), _COSTLY, ("cost_formula",)),
    "limits": Schema(("limit",), ("limit", "bound"), (), ("bound",)),
    "limit_terms": Schema(("limit", "firm", "market", "plant"), ("limit",), (), ("weight",)),
    "nodes": Schema(("node",), ("node",), (), ("x", "y")),
    "pipelines": Schema(("pipeline",), ("pipeline", "from", "to"), (), _COSTLY, ("cost_formula",)),
    "lines": Schema(("line",), ("line", "from", "to"), (), ("capacity", "reverse_capacity", "reactance")),
    "settings": Schema(("key",), ("key",), ("value",)),
}
