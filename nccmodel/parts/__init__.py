"""The parts that a network can have, one file each. Code elsewhere loops over them, and names none."""

from __future__ import annotations

from nccmodel.parts.ad_valorem import AdValorem
from nccmodel.parts.additions import AddedToModel
from nccmodel.parts.consumers import Consumers
from nccmodel.parts.expansions import Expansions
from nccmodel.parts.fringes import Fringes
from nccmodel.parts.limit_taxes import LimitTaxes
from nccmodel.parts.limits import Limits
from nccmodel.parts.lines import Lines
from nccmodel.parts.markets import Markets
from nccmodel.parts.merged_totals import MergedTotals
from nccmodel.parts.mergers import Mergers
from nccmodel.parts.part import Part
from nccmodel.parts.pipelines import Pipelines
from nccmodel.parts.plants import Plants
from nccmodel.parts.price_caps import PriceCaps
from nccmodel.parts.stakes import Stakes
from nccmodel.parts.stores import Stores
from nccmodel.tables.result_tables import RESULT_TABLES
from nccmodel.tables.schema import SCHEMAS

PARTS: list[Part] = [
    Markets(),
    Mergers(),
    AdValorem(),
    Stakes(),
    PriceCaps(),
    Consumers(),
    Fringes(),
    MergedTotals(),
    Plants(),
    Limits(),
    LimitTaxes(),
    Pipelines(),
    Lines(),
    Stores(),
    Expansions(),
    AddedToModel(),
]
NAME_COLUMNS: dict[str, list[str]] = {}  # each result table's index, without the period


def index_parts() -> None:
    """Collect what the parts declare. Whoever changes PARTS calls this again."""
    for index in (SCHEMAS, RESULT_TABLES, NAME_COLUMNS):
        index.clear()
    for part in PARTS:
        SCHEMAS.update(part.schemas(PARTS))
        RESULT_TABLES.update(part.results)
    SCHEMAS.update({name: SCHEMAS.pop(name) for name in ("periods", "settings")})  # last in a workbook
    NAME_COLUMNS.update({name: list(table.index) for name, table in RESULT_TABLES.items()})


index_parts()
