"""What we write into a workbook is what another program reads out of it."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import duopoly

import nccmodel as ncc
from nccmodel.io import workbook_writer


def written(frame, path):
    workbook_writer.write_workbook({"R&D <1>": frame}, path / "book.xlsx")
    return openpyxl.load_workbook(path / "book.xlsx")["R&D <1>"]


def test_numbers_keep_every_bit_and_their_place(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook_writer, "_CELLS_AT_ONCE", 100)
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(10, 30)) * 10.0 ** random.integers(-300, 300, (10, 30)))
    sheet = written(frame, tmp_path)
    assert [list(row) for row in sheet.values] == [list(map(str, range(30))), *frame.to_numpy().tolist()]
    assert sheet["AD1"].font.bold and not sheet["AD2"].font.bold and sheet.freeze_panes == "A2"


def test_texts_stay_texts(tmp_path):
    texts = [
        "=1+1",
        "+1",
        "-a",
        "@b",
        "007",
        "#N/A",
        " a\n b ",
        "</t>&amp;",
        "{0}",
        "_x0041_",
        "x005F_",
        "Zü€𝄞",
    ]
    (cells,) = written(pd.DataFrame({"=header": texts}), tmp_path).columns
    assert [cell.value for cell in cells] == ["=header", *texts]
    assert {cell.data_type for cell in cells} == {"s"}
    assert all(cell.quotePrefix for cell in cells[:5])
    assert b">_x005F_x0041_<" in zipfile.ZipFile(tmp_path / "book.xlsx").read("xl/sharedStrings.xml")


def test_each_kind_of_cell(tmp_path):
    noon = datetime.datetime(2025, 1, 31, 12)
    pairs = [
        *((blank, None) for blank in (None, np.nan, pd.NA, pd.NaT)),
        (True, True),
        (np.False_, False),
        (np.int64(2**60), 2**60),
        (np.float32(0.5), 0.5),
        (-np.inf, "-inf"),
        (pd.Timestamp(noon), noon),
        (noon.date(), noon.replace(hour=0)),
        (pd.Timestamp(noon, tz="UTC"), "2025-01-31 12:00:00+00:00"),
    ]
    frame = pd.DataFrame({"mixed": pd.Series([given for given, _ in pairs], dtype=object), "floats": np.inf})
    mixed, floats = ([cell.value for cell in cells[1:]] for cells in written(frame, tmp_path).columns)
    assert [(type(value), value) for value in mixed] == [(type(read), read) for _, read in pairs]
    assert set(floats) == {"inf"}


def test_earlier_results_are_recognised_without_being_loaded(tmp_path, monkeypatch):
    ncc.write_results(result := ncc.solve(duopoly()), tmp_path / "results.xlsx")
    ncc.write_case(duopoly(), tmp_path / "case.xlsx")
    monkeypatch.delattr("nccmodel.io.results.Workbook")
    ncc.write_results(result, tmp_path / "results.xlsx")
    with pytest.raises(ncc.InputError, match="other than results"):
        ncc.write_results(result, tmp_path / "case.xlsx")
