"""The games in tests/cases, whose answers come from closed forms, publications and independent codes.

Each file names its `source`, lists the `methods` that must solve it, and holds its `tables` and the expected
`answer` as CSV text. It may give totals in `summary`, or list all `integer_equilibria` in place of an answer.
"""

import io
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from support import ROOT, assert_close, write_files

import nccmodel as ncc

TOLERANCE = 1e-6  # relative to the largest expected value in a column


@dataclass(frozen=True)
class ReferenceCase:
    name: str
    source: str
    methods: list
    tables: dict
    answer: dict = field(default_factory=dict)
    summary: dict = field(default_factory=dict)
    integer_equilibria: list = field(default_factory=list)

    def write(self, folder):
        return write_files(folder, **self.tables)

    def network(self):
        with TemporaryDirectory() as folder:
            return ncc.read_case(self.write(Path(folder)))

    def assert_solved_by(self, result):
        assert result.status == "equilibrium"
        assert self.answer or self.integer_equilibria
        if self.integer_equilibria:
            assert result.firms["quantity"].tolist() in self.integer_equilibria
        assert_close([getattr(result, name) for name in self.summary], list(self.summary.values()), TOLERANCE)
        for name, text in self.answer.items():
            table = getattr(result, name)
            keys = list(table.index.names)
            expected = pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(keys, str)).set_index(keys)
            for column, values in expected.items():
                assert_close(table.loc[values.index, column], values, TOLERANCE)


CASES = {
    path.stem: ReferenceCase(path.stem, **tomllib.loads(path.read_text(encoding="utf-8")))
    for path in sorted((ROOT / "tests" / "cases").glob("*.toml"))
}
