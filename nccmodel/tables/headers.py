"""How the names of tables and columns, and near misses of them, are recognised."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.units import split_header

_SPACING = re.compile(r"[\s_\-\u200b\ufeff]+")
# Words that analysts use for a known column, and that would change the answer if they were ignored.
_SYNONYMS = {
    "linear_cost": ("cost", "costs", "marginal_cost", "mc", "variable_cost", "unit_cost", "linear", "tariff"),
    "quadratic_cost": ("quadratic", "quad_cost"),
    "fixed_cost": ("fixed",),
    "scarcity_cost": ("scarcity",),
    "cost_formula": ("formula",),
    "capacity": ("cap", "capacities", "max_capacity"),
    "ref_price": ("reference_price",),
    "ref_quantity": ("reference_quantity", "ref_qty"),
    "reverse_capacity": ("rev_capacity",),
    "weight": ("coefficient",),
    "reactance": ("x", "x_pu", "br_x"),
}


def plain_name(text: object) -> str:
    """A header or file name without its case and spacing."""
    return _SPACING.sub("_", str(text).lower()).strip("_")


def known_name(text: object, known: Iterable[str]) -> str | None:
    return _by_letters(tuple(known)).get(_SPACING.sub("", str(text).lower()))


@lru_cache(maxsize=256)
def _by_letters(known: tuple[str, ...]) -> dict[str, str]:
    return {name.replace("_", ""): name for name in known}


def names_a_cell(header: object) -> bool:
    """Whether a header has the form table.row.column."""
    return str(header).count(".") > 1 and known_name(str(header).partition(".")[0], SCHEMAS) is not None


def match_columns(headers: Sequence[object], known: Collection[str]) -> list[tuple[str | None, str]]:
    """The known column and the unit of each header. Beside `capacity`, `capacity (2030)` is not known."""
    exact = [known_name(header, known) for header in headers]
    absent = [column for column in known if column not in exact]
    matches: list[tuple[str | None, str]] = []
    for header, column in zip(headers, exact):
        name, unit = ("", "") if column else split_header(str(header).strip())
        matches.append((column or (known_name(name, absent) if name != header else None), unit))
    return matches


def are_numeric(headers: Collection[object], numbers: Collection[str] | None) -> list[bool]:
    """Which headers stand for these columns of numbers; all of them if any column may hold numbers."""
    if numbers is None:
        return [True] * len(headers)
    matches = match_columns(list(headers), numbers)
    return [column is not None or names_a_cell(header) for header, (column, _) in zip(headers, matches)]


def _edits(a: str, b: str) -> int:
    """Insertions, deletions, replacements and swaps that turn a into b."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, 1):
        row = [i]
        for j, other in enumerate(b, 1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other)))
            if i > 1 and j > 1 and letter == b[j - 2] and a[i - 2] == other:
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]


def near_miss(text: object, known: Iterable[str]) -> str | None:
    """The known name that this is probably a slip for. Short names must match more closely."""
    name = plain_name(text)
    if name in ("note", "notes", "code", "mode", "modes", "codes", "links", "lanes", "plans", "contact"):
        return None
    for allowed in (1, 2):
        for candidate in known:
            long_enough = len(candidate) >= (4 if allowed == 1 else 8)
            if long_enough and abs(len(name) - len(candidate)) <= 2 and _edits(name, candidate) <= allowed:
                return candidate
    return None


def column_meant(text: object, table: str, present: Iterable[str], numeric: bool) -> str | None:
    """The column of this table that an unknown header probably stands for."""
    schema, name = SCHEMAS[table], plain_name(text)
    # Columns that came after their table are left out: what is near their names has always been a note.
    columns = [column for column in schema.columns if schema.format_of(column) == schema.format]
    if slip := near_miss(name, columns):
        return slip
    bare = plain_name(re.sub(r"[(\[].*", "", name))
    if numeric and bare == "tariff" and "tax" in schema.numbers:
        return None if "tax" in present or "linear_cost" in present else "tax"
    for column in columns:
        if column in present:
            continue
        if column == bare or (bare in _SYNONYMS.get(column, ()) and (numeric or bare == "formula")):
            return column
        if numeric and column in schema.numbers and len(column) > 1 and name.startswith(f"{column}_"):
            return column
    return None


def tables_meant(text: object, table: str, numeric: bool) -> list[str]:
    """The other tables in which an unknown header would change the answer."""
    if (table, plain_name(text).removesuffix("s")) in (("firms", "market"), ("markets", "firm")):
        return ["edges"]
    if not numeric or known_name(text, ("x", "y")):
        return []
    return tables_with_numbers(text, SCHEMAS[table].format)


def tables_with_numbers(header: object, case_format: int) -> list[str]:
    """The tables that have a column of numbers by this name in this format."""
    found = {
        name: known_name(header, schema.numbers) for name, schema in SCHEMAS.items() if schema.is_suggested
    }
    return [
        name for name, column in found.items() if column and SCHEMAS[name].format_of(column) <= case_format
    ]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A bracketed 'did you mean' if a known name is close, else nothing."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    if len(by_lower_case) > 5000:
        close = [name.lower()] if name.lower() in by_lower_case else []
    else:
        close = difflib.get_close_matches(name.lower(), by_lower_case, 1, 0.7)
    return f" (did you mean {by_lower_case[close[0]]!r}?)" if close else ""
