"""CSV files as people save them, and as spreadsheets can safely open them."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.io.sheets import (
    HEADER_SEARCH,
    Sheet,
    are_numeric,
    decimal_marks,
    find_header,
    header_score,
    to_sheet,
)
from nccmodel.tables.table import Origin

MAX_BYTES = 2 * 2**30
_BULK_BYTES = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet would run text that starts like this. An apostrophe stops it, and is taken off on reading.
_LOOKS_LIKE_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _LOOKS_LIKE_FORMULA.match(cell) else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _LOOKS_LIKE_FORMULA.match(cell) else cell


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    safe, texts = frame.copy(), [str(name) for name in frame.columns]
    for position, (_, cells) in enumerate(frame.items()):
        if cells.dtype.kind not in "fiub":
            safe.isetitem(position, cells.astype(object).map(_escape))
            texts += map(str, cells.tolist())
    text = "".join(texts)
    if broken := re.search("[\ud800-\udfff]", text):
        raise InputError(
            f"cannot write {path.name}: a cell holds {broken[0]!a}, which is no character; remove it"
        )
    safe.to_csv(
        path,
        index=False,
        header=[_escape(str(name)) for name in frame.columns],
        lineterminator="\n",
        # The byte-order mark is what makes Excel read UTF-8.
        encoding="utf-8" if text.isascii() else "utf-8-sig",
        # Quotes keep a name such as "a;=1" in one cell where Excel splits at semicolons.
        quoting=csv.QUOTE_NONNUMERIC if re.search(r"[;\t\r]", text) else csv.QUOTE_MINIMAL,
    )


def _decode(data: bytes, label: str, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError([Fault("is a workbook with a CSV file's name; save it as CSV", label)])
    for name in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(name)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise InputError(f"{name!r} is no encoding; give one such as cp1250 or shift_jis") from None
        if name == "cp1252" and not encoding:
            warnings.warn(
                f"{label} is not UTF-8, and was read as Windows-1252; if names look wrong, give its encoding",
                stacklevel=2,
            )
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError([Fault("is in an unknown encoding; save it as CSV UTF-8, or give its encoding", label)])


def _records(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != "\t", strict=strict
    )


def _layout(text: str, known: Collection[str]) -> tuple[str, list[list[str]]]:
    """The separator under which some early row reads most like a header, and those rows."""
    best: tuple[tuple[float, int], str, list[list[str]]] = ((-1, 0), ",", [])
    for separator in ",;\t|":
        rows = list(itertools.islice(_records(text[:100_000], separator), HEADER_SEARCH)) or [[]]
        header = rows[find_header(rows, known)]
        if (score := (header_score(header, known), len(header))) > best[0]:
            best = score, separator, rows
    return best[1], best[2]


def first_texts(path: Path) -> list[str]:
    """The text in a file's top rows, roughly, which tells what the file is."""
    try:
        with path.open("rb") as file:
            head = file.read(_BULK_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError:
        return []
    return re.findall(r'[^,;\t|"\r\n]+', "\n".join(head.splitlines()[:HEADER_SEARCH]))


def _contents(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                [Fault(f"is larger than the limit of {MAX_BYTES / 2**30:g} GiB; split the case", path.name)]
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            [Fault(f"cannot be read ({error.strerror}); check the path and its permissions", str(path))]
        ) from None


def read_csv(
    path: Path,
    known: Collection[str] = (),
    numbers: Collection[str] | None = None,
    encoding: str | None = None,
) -> Sheet:
    """`known` columns identify the header. `numbers` are those that hold numbers, if not any may."""
    label = path.name
    data = _contents(path)
    text = _decode(data, label, encoding)
    if declared := re.match(r'"?sep=."?(?=[\r\n])', text):
        text = text[declared.end() :]
    reader = None
    try:
        separator, head = _layout(text, known)
        if len(data) > _BULK_BYTES and numbers is not None:
            top = find_header(head, known)
            utf8 = data if len(data) == len(text) and text.isascii() else text.encode()
            if sheet := _read_in_bulk(utf8, separator, head[top], top, numbers, label):
                return sheet
        reader = _records(text, separator)
        rows = [list(map(_unescape, cells)) for cells in reader] if "'" in text else list(reader)
        if '"' in text and any("\n" in cell for cells in rows[-1:] for cell in cells):
            reader = _records(text, separator, strict=True)  # an open quote swallows the rest of the file
            list(reader)
    except csv.Error as error:
        message = f"is not valid CSV ({error}); check for an unclosed quote"
        raise InputError([Fault(message, label, reader and reader.line_num)]) from None
    sheet = to_sheet(label, rows, range(1, len(rows) + 1), known)
    marks = decimal_marks(sheet.frame, numbers)
    mark = marks.pop() if len(marks) == 1 else None if marks or separator == ";" else "."
    if separator == ";" and not marks and mark is None and re.search(r"\d,\d{3}(?!\d)", text):
        mark = ","  # semicolons are what spreadsheets write where the comma is the decimal mark
    return Sheet(sheet.frame, replace(sheet.origin, decimal_mark=mark))


def _read_in_bulk(
    data: bytes, separator: str, header: list[str], top: int, numbers: Collection[str], label: str
) -> Sheet | None:
    """pandas's fast parser, for a large file that is clean. None leaves the file to the careful reader."""
    if not all(name.strip() for name in header):
        return None
    numeric = are_numeric(header, numbers)
    comma = separator == ";"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                decimal="," if comma else ".",
                header=None,
                names=list(range(len(header))),
                index_col=False,
                skiprows=top + 1,
                skip_blank_lines=False,
                skipinitialspace=separator != "\t",
                keep_default_na=False,
                na_values=[""],
                dtype={k: object for k, is_number in enumerate(numeric) if not is_number},
            )
        except (ValueError, Warning):
            return None
    if any(is_number and frame[k].dtype.kind not in "fi" for k, is_number in enumerate(numeric)):
        return None
    rows = np.arange(len(frame)) + top + 2
    blank = np.ones(len(frame), bool)
    for k in sorted(frame.columns, key=lambda k: not numeric[k]):
        blank[blank] = pd.isna(frame[k].to_numpy()[blank])
    if blank.any():
        frame, rows = frame[~blank].reset_index(drop=True), rows[~blank]
    for k in frame.columns if b"'" in data else ():
        if not numeric[k]:
            frame[k] = frame[k].map(_unescape, na_action="ignore").astype(object)
    names = [_unescape(name).strip() for name in header]
    return Sheet(frame.set_axis(names, axis=1), Origin(label, rows, top + 1, "," if comma else "."))
