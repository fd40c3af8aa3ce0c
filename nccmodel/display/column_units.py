"""What each result column measures, and its unit in the user's own terms."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from nccmodel.tables.result_tables import RESULT_TABLES

# Of summaries. Each part declares those of its own tables.
_COLUMNS_BY_KIND = {
    "price": "price",
    "quantity": "quantity",
    "money": "welfare consumer_surplus profit fringe_profit operator_rent tax_revenue deadweight_loss",
    "index": "hhi mhhi",
    "error": "residual",
}
KINDS = {column: kind for kind, columns in _COLUMNS_BY_KIND.items() for column in columns.split()}
_INPUT_KINDS = {
    **dict.fromkeys(("intercept", "ref_price", "linear_cost", "contract_price", "price_cap"), "price"),
    **dict.fromkeys(("injection_capacity", "withdrawal_capacity", "inflow"), "quantity"),
    **dict.fromkeys(("capacity", "reverse_capacity", "ref_quantity", "contract", "minimum"), "quantity"),
}
AMOUNTS = ("quantity", "stock", "money")  # the kinds that add up

_PLAIN_WORDS = {
    "hhi": "Concentration (HHI)",
    "mhhi": "Concentration with stakes (MHHI)",
    "lerner": "Margin over cost",
    "share": "Market share",
    "arbitrage": "Brought in by traders",
    "capacity_rent": "Value of more capacity",
    "operator_rent": "Operator's rent",
    "fringe_profit": "Fringes' profit",
    "output_value": "Value of output",
    "output_share": "Share of output",
    "slack": "Unused",
    "unserved": "Unserved demand",
    "level": "Amount stored",
    "value": "Value of more in store",
    ("markets", "quantity"): "Consumption",
    ("firms", "quantity"): "Sales",
    ("totals", "quantity"): "Sales",
    ("edges", "quantity"): "Sales",
    ("plants", "quantity"): "Output",
    ("fringes", "quantity"): "Output",
    ("consumers", "quantity"): "Consumption",
    ("expansions", "quantity"): "Built",
}
_TITLES = {
    "edges": "Sales by firm and market",
    "totals": "Firms over all periods",
    "members": "Sales of the firms that merged",
    "horizon_limits": "Limits over all periods",
    "branch_limits": "Limits on each branch, by its last period",
}

_WATTS = {"W": 0, "kW": 3, "MW": 6, "GW": 9, "TW": 12, "PW": 15}
# Units that differ by a power of ten: the family of each, and that power.
_MULTIPLES = {
    **{f"{name}h": ("Wh", power) for name, power in _WATTS.items()},
    **{name: ("J", power) for name, power in {"MJ": 6, "GJ": 9, "TJ": 12, "PJ": 15, "EJ": 18}.items()},
    **{name: ("t", power) for name, power in {"kg": -3, "t": 0, "kt": 3, "Mt": 6, "Gt": 9}.items()},
    **{name: ("m3", power) for name, power in {"m3": 0, "m³": 0, "kcm": 3, "mcm": 6, "bcm": 9}.items()},
    **{name: ("Btu", power) for name, power in {"therm": 5, "MMBtu": 6, "TBtu": 12}.items()},
}
_POWERS_IN_WORDS = {0: "", 3: "thousand ", 6: "million ", 9: "billion "}
_PLURALS = {name: f"{name}s" for name in ("hour", "day", "week", "month", "year")}
_RATE = re.compile(r"(.+?)\s*(?:/|\bper\b)\s*(h|hour|d|day|week|month|a|y|yr|year)")


def plain_words(column: str, table: str = "") -> str:
    extreme, _, measure = column.partition("_")
    if extreme in ("lowest", "highest") and measure:
        return f"{extreme.capitalize()} {plain_words(measure, table).lower()}"
    words = column.replace("_", " ")
    return _PLAIN_WORDS.get((table, column)) or _PLAIN_WORDS.get(column) or words[:1].upper() + words[1:]


def plain_title(table: str) -> str:
    return _TITLES.get(table) or plain_words(table)


@dataclass(frozen=True)
class Units:
    """The settings' two units, and those that follow from them. Nothing is ever converted."""

    price: str = ""
    quantity: str = ""
    timed: bool = False  # with periods, money and stocks are rates times a duration
    sizes: dict[str, float] = field(default_factory=dict)  # by kind; what is far smaller is rounding
    declared: dict[str, dict[str, str]] = field(default_factory=dict)  # kinds, by table and column

    def kind(self, column: str, table: str = "") -> str:
        kinds = RESULT_TABLES[table].units if table in RESULT_TABLES and column != "residual" else KINDS
        return self.declared.get(table, {}).get(column) or kinds.get(column, "")

    def stocks(self, table: str, columns: Iterable[str]) -> list[str]:
        """Those of a table's columns that carry over from one period to the next."""
        return [column for column in columns if self.kind(column, table) == "stock"]

    def input_kind(self, column: str, table: str) -> str:
        """None where a table's rows have units of their own, as limits do."""
        results = RESULT_TABLES[table].units.values() if table in RESULT_TABLES else ()
        if "stock" in results and column in ("capacity", "minimum", "initial"):
            return "stock"
        return "" if "own" in results else _INPUT_KINDS.get(column, "")

    def of(self, kind: str) -> str:
        return {
            "price": self.price,
            "quantity": self.quantity,
            "stock": self._stock(),
            "money": self._money(),
            "duration": _PLURALS.get(time := self._amount_and_time()[1], time),
        }.get(kind, "")

    def _amount_and_time(self) -> tuple[str, str]:
        """MW is MWh per h, and GWh/day is GWh per day."""
        if self.quantity in _WATTS:
            return f"{self.quantity}h", "h"
        rate = _RATE.fullmatch(self.quantity)
        return (rate[1], rate[2]) if rate else (self.quantity, "")

    def _money(self) -> str:
        """Price times quantity: €/MWh times GWh is thousand €."""
        if not self.price or not self.quantity:
            return ""
        currency, *per = re.split(r"\s*(?:/|\bper\b)\s*", self.price, maxsplit=1)
        amount, time = self._amount_and_time()
        (family, power), (priced_family, priced_power) = (
            _MULTIPLES.get(unit, (unit.removesuffix("s"), 0)) for unit in (amount, *(per or [amount]))
        )
        multiple = _POWERS_IN_WORDS.get(power - priced_power)
        if not per or family != priced_family or multiple is None:
            return f"{self.price} \u00d7 {self._stock()}"
        return multiple + currency + (f"/{time}" if time and not self.timed else "")

    def _stock(self) -> str:
        return self._amount_and_time()[0] if self.timed else self.quantity
