"""A sweep's results as they come: one JSON line each, so that a kill can tear only the last."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from nccmodel.errors import InputError
from nccmodel.io.atomic import is_occupied, new_file
from nccmodel.studies.scenarios import Record, Scenario
from nccmodel.tables.schema import FORMAT

FILE = "journal.jsonl"


class Journal:
    def __init__(self, folder: Path, study: str, case_format: int) -> None:
        """`study` identifies the network and options, as results of different ones must not be mixed."""
        self.path = folder / FILE
        self.records: dict[str, Record] = {}
        if not self.path.exists():
            if is_occupied(folder):
                raise InputError(
                    f"{folder} is in use and holds no sweep to resume; give a new or empty folder"
                )
            with new_file(self.path) as scratch:
                scratch.write_text(json.dumps({"format": case_format, "study": study}) + "\n")
        whole, _, torn = self.path.read_bytes().rpartition(b"\n")
        try:
            header, *records = map(json.loads, whole.split(b"\n"))
            self.records = {record["scenario"]: record for record in records}
            version, stored = header["format"], header["study"]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path} is damaged; delete the lines that are not JSON, or give a new folder"
            ) from None
        if version not in range(1, FORMAT + 1):
            raise InputError(
                f"{self.path} has format {version}, and this release reads up to {FORMAT}; upgrade nccmodel"
            )
        if stored != study:
            raise InputError(
                f"{folder} holds a sweep of another network or with other options; give a new folder"
            )
        if torn:
            with self.path.open("r+b") as file:
                file.truncate(len(whole) + 1)

    def solved(self, scenarios: Iterable[Scenario]) -> dict[str, Record]:
        """The results that still stand. A failure does not: its cause may have been a limit or a method."""
        stored = ((scenario, self.records.get(scenario.name)) for scenario in scenarios)
        return {
            scenario.name: record
            for scenario, record in stored
            if record and record["key"] == scenario.key and record["summary"]["status"] != "failed"
        }

    def add(self, record: Record) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(json.dumps(record).encode() + b"\n")
        except OSError as error:
            raise InputError(
                f"cannot write {self.path}: {error.strerror}. Make room, and run the sweep again to resume"
            ) from error
