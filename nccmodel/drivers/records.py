"""The blocks of a model that hold one of our games. Each carries a `models.writer.Record`."""

from __future__ import annotations

from typing import Any

RECORD = "_nccmodel"


def records_in(model: Any) -> list[tuple[Any, Any]]:
    return [
        (block, getattr(block, RECORD))
        for block in model.block_data_objects(active=True)
        if hasattr(block, RECORD)
    ]
