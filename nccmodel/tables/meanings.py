"""Guesses at what an unused column, sheet or file was meant to be. They go only into notes."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from nccmodel.tables.cells import as_switch, holds_several_numbers
from nccmodel.tables.headers import near_miss, plain_name
from nccmodel.tables.schema import SCHEMAS

# The starts of words that point to a column. The first that fits is taken, so the narrower come first.
_CLUES = {
    "price_cap": "price_?cap|cap$|ceiling|(cap|max|maximum)_price|price_(max|limit)|voll$|value_of_lost",
    "contract_price": "strike|(contract|forward|hedge)_price",
    "ad_valorem": "vat$|valorem",
    "tax": "tax|tariff|subsid|duty|levy|excise",
    "conduct": "market_power|conjectur|cournot|theta|marktmacht",
    "elasticity": "elast",
    "contract": "contract|forward|hedge",
    "reverse_capacity": "reverse|backward",
    "injection_capacity": "inject|charg",
    "withdrawal_capacity": "withdraw|discharg",
    "availability": "avail|capacity_factor|load_factor",
    "efficiency": "effici|round_trip",
    "loss": "loss|shrink",
    "ramp": "ramp",
    "minimum": "min(_|$)|pmin|minim|must_run|take_or_pay",
    "duration": "hours|days|length|durat",
    "probability": "prob|likelihood|chance",
    "discount": "discount",
    "repeats": "repeat|repetit|occurr",
    "weight": "coeff|factor",
    "fixed_cost": "fixed",
    "quadratic_cost": "quad",
    "ref_price": "price|preis|prix|precio",
    "ref_quantity": "demand|consum|quantit|volume|load|nachfrage",
    "linear_cost": r"\w*cost|\w*kosten|cout|tariff|fee|opex|capex|srmc|price",
    "capacity": r"capac|\w*kapaz|max|pmax|p_nom|limit|size|rating|ntc|working_gas",
    "reactance": "react|imped",
    "x": "lon(g|gitude)?$",
    "y": "lat(itude)?$",
}
# The same for columns of names that may be left out, and so are not missed.
_NAME_CLUES = {
    "firm": "owner|company|trader|player",
    "after": "parent|previous|prev$|before|predecessor|ancestor|follows",
    "period": "year|stage|snapshot|when|decided",
    "scope": "horizon",
}
_TABLE_CLUES = {
    "plants": "generat|kraftwerk|power_stations|units$|fields",
    "markets": "demand",
    "consumers": "sector|customer",
    "fringes": "merit_order",
    "stakes": "sharehold|holding",
    "periods": "time|hour|season|month|snapshot",
    "stores": "storage|batter|reservoir|speicher",
    "expansions": "invest|candidate",
}


def _without_accents(text: object) -> str:
    letters = unicodedata.normalize("NFKD", str(text))
    return plain_name(re.sub(r"\W", " ", "".join(c for c in letters if not unicodedata.combining(c))))


def likely_column(header: str, table: str, present: Collection[str]) -> str | None:
    """The column of numbers that this header suggests, unless the table has it already."""
    name, numbers = _without_accents(header), SCHEMAS[table].numbers
    clued = (c for c, clue in _CLUES.items() if c in numbers and re.search(f"(^|_)({clue})", name))
    named = (c for c in numbers if len(c) > 1 and f"_{c}_" in f"_{name}_")
    meant = near_miss(name, numbers) or next(clued, None) or next(named, None)
    return None if meant in present else meant


def likely_column_of_names(header: str, table: str, present: Collection[str]) -> str | None:
    name, schema = _without_accents(header), SCHEMAS[table]
    absent = [c for c in schema.texts if c not in present and c in _NAME_CLUES]
    clued = (c for c in absent if re.search(f"(^|_)({_NAME_CLUES[c]}|{c})", name))
    return near_miss(name, absent) or next(clued, None)


def suggests_input(header: str, sample: Collection[Any]) -> bool:
    """Whether a column without plain numbers still looks meant to change the answer.

    It may name another table's rows, as a pipeline's `firm` does, or hold switches, or lists of numbers.
    """
    name = plain_name(header)
    return bool(sample) and (
        any(name in (table, schema.key[0]) for table, schema in SCHEMAS.items() if schema.numbers)
        or all(as_switch(cell) is not None for cell in sample)
        or any(map(holds_several_numbers, sample))
    )


def likely_table(title: str, absent: Collection[str]) -> str | None:
    name = _without_accents(title)
    for text in (name, *name.split("_")):
        if close := difflib.get_close_matches(text, absent, 1, 0.7):
            return close[0]
    return next(
        (t for t, clue in _TABLE_CLUES.items() if t in absent and re.search(f"(^|_)({clue})", name)), None
    )
