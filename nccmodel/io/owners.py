"""Who owns the generators of an imported grid, which other tools' files do not say."""

from __future__ import annotations

from pathlib import Path

from nccmodel.errors import Fault, InputError
from nccmodel.io.cases import PathLike
from nccmodel.io.delimited import read_csv
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name

_NAME_HEADERS, _FIRM_HEADERS = ("name", "generator"), ("firm", "owner")


def read_owners(path: PathLike) -> dict[str, str]:
    """Each name's firm, from a CSV file with the columns name and firm."""
    sheet = read_csv(Path(path), (*_NAME_HEADERS, *_FIRM_HEADERS))
    frame, label = sheet.frame, sheet.origin.label
    columns = []
    for headers in (_NAME_HEADERS, _FIRM_HEADERS):
        found = [header for header in frame.columns if known_name(header, headers)]
        if len(found) != 1:
            message = f"needs one column {' or '.join(headers)}; its columns are {', '.join(frame.columns)}"
            raise InputError([Fault(message, label, sheet.origin.header_row)])
        columns.append(map(as_name, frame[found[0]]))
    owners: dict[str, str] = {}
    faults = []
    for row, name, firm in zip(sheet.origin.row_numbers.tolist(), *columns):
        if name is None or firm is None:
            faults.append(Fault("needs a name and a firm; fill in both", label, row))
        elif owners.setdefault(name, firm) != firm:
            faults.append(Fault(f"belongs to {owners[name]!r} already; keep one row", label, row, name=name))
    if faults:
        raise InputError(faults)
    return owners
