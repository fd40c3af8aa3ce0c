"""Reading the MATLAB of a case file: each statement has MATLAB's meaning, or is refused with its line."""

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_cost, idx_gen

import nccmodel as ncc
from nccmodel.io.matlab.columns import INDEX_FUNCTIONS
from nccmodel.io.matlab.statements import read_struct


@pytest.fixture
def read(tmp_path):
    def read(body, head="function mpc = example\n", encoding="utf-8"):
        (tmp_path / "example.m").write_bytes((head + body).encode(encoding))
        return read_struct(tmp_path / "example.m")

    return read


SQUARE = "mpc.x = [1 2; 3 4];\n"
MEANINGS = {
    "mpc.x = [1 -2 +3]": [[1, -2, 3]],
    "mpc.x = [1 - 2, 1-2, 1- 2]": [[-1, -1, -1]],
    "mpc.x = [2*3 -2 (1 +1)]": [[6, -2, 2]],
    "mpc.x = [1, 2,\n3, 4;;\n]": [[1, 2], [3, 4]],
    "mpc.x = [1 2 ... 9 ];\n 3]": [[1, 2, 3]],
    "mpc.x = [1 2 % it's [3];\n% 5 6\n3 4]": [[1, 2], [3, 4]],
    "mpc.x = [1 2\r3 4\r\n]": [[1, 2], [3, 4]],
    "mpc.x = [1. .5 1e3 -1.5E-1 Inf -inf]": [[1, 0.5, 1000, -0.15, np.inf, -np.inf]],
    "mpc.x = [-2^2 2^-1 2^3^2 8/4/2 1+2*3 12/sqrt(9) 2.^2]": [[-4, 0.5, 64, 1, 7, 4, 4]],
    "mpc.x = [1 2]'; % it's a column": [[1], [2]],
    "a = 5; mpc.x = [a (1)]": [[5, 1]],
    "mpc.name = '50% ] it''s'; mpc.x = 1;": [[1]],
    "mpc.names = {'a}%'; 'b' \"c\"}; mpc.x = 1;": [[1]],
    "mpc.x = 1;\n%{\n  %{\n%}\nmpc.x = 2;\n%}\n": [[1]],
    "%{ only a line\nmpc.x = 1;\n%}\n": [[1]],
    SQUARE + "mpc.x = 7;": [[7]],
    SQUARE + "mpc.x = [mpc.x; 5 6];": [[1, 2], [3, 4], [5, 6]],
    SQUARE + "mpc.x(end, 1:2) = [7; 8];": [[1, 2], [7, 8]],
    SQUARE + "mpc.x(:, [2 1]) = mpc.x .* mpc.x;": [[4, 1], [16, 9]],
    SQUARE + "old = mpc.x; mpc.x(1, 1) = 9; mpc.x = old;": [[1, 2], [3, 4]],
    SQUARE + "mpc.x(1, 1) = 5; old = mpc.x'; mpc.x(1, 1) = 9; mpc.x = old';": [[5, 2], [3, 4]],
    SQUARE + "y = mpc.x; y(1, 1) = 5; y = mpc.x; y(1, 1) = 9;": [[1, 2], [3, 4]],
    SQUARE + "define_constants; mpc.x(:, BUS_TYPE) = 0;": [[1, 0], [3, 0]],
    SQUARE + "[~, PQ] = idx_bus; mpc.x(1, PQ) = 0;": [[1, 0], [3, 4]],
    SQUARE + "on = 0;\nif on\n mpc.x(end, 1) = unknown(3);\nend\n": [[1, 2], [3, 4]],
    SQUARE + "if 1, mpc.x = 0; end\nreturn;\nend": [[0]],
}


@pytest.mark.parametrize("body", MEANINGS)
def test_statements_mean_what_they_do_in_matlab(read, body):
    np.testing.assert_array_equal(read(body)["x"], MEANINGS[body])


@pytest.mark.parametrize(
    ("body", "line", "reason"),
    [
        ("mpc = scale_load(0.5, mpc);", 3, "'scale_load' is not defined"),
        ("a = 1; system('ls');", 3, "no code is run"),
        ("clear mpc", 3, "no code is run"),
        ("for k = 1:2\nend", 3, "no code is run"),
        ("if 0\nelse\nmpc.x = 1;\nend", 4, "'else'"),
        ("if 0\nmpc.x = 1;", 3, "no plain 'end'"),
        ("return\nmpc.x = 1;", 4, "after the end"),
        ("mpc.x = [1 2 ...\n 3\n% note\n4 5];", 6, "2 numbers, and the first has 3"),
        ("mpc.x = [1,,2];", 3, "expected a value"),
        ("mpc.x = [1 2i];", 3, "'i' is not understood"),
        ("mpc.x = [1.2.3];", 3, "not understood"),
        ("mpc.x = [1 2\n", 3, "not closed"),
        ("mpc.x = [1 'a'];", 3, "a text"),
        ("mpc.x = 'open", 3, "quote"),
        ("\n%{\nmpc.x = 1;", 4, "block comment"),
        ("mpc.x = mpc.x * mpc.x;", 3, "cell by cell"),
        ("mpc.x = sqrt(-1);", 3, "no real number"),
        ("mpc.x(3, 1) = 1;", 3, "from 1 to 2"),
        ("mpc.x(0, 1) = 1;", 3, "from 1 to 2"),
        ("mpc.x(1) = 1;", 3, "expected ','"),
        ("mpc.x(1, :) = [];", 3, "do not fit"),
        ("mpc.x(mpc.x(1, :) > 1, 2) = 0;", 3, "not '>'"),
        ("mpc.x(:, RATE_A) = 1;", 3, "'RATE_A' is not defined"),
        ("mpc" + ".x" * 5000 + " = 1;", 3, "too deeply"),
        ("mpc.x(1:1e15, 1) = 1;", 3, "from 1 to 2"),
        ("mpc.x = 1:1e15;", 3, "not understood"),
        ("a.b.c = 1; a = 2; mpc.x = a.b.c;", 3, "'a.b.c' is not defined"),
        ("mpc.x = " + "(" * 5000, 3, "too deeply"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_other_statements_are_refused_with_their_line(read, body, line, reason):
    with pytest.raises(ncc.InputError, match=f"example.m, line {line}: .*{reason}"):
        read(SQUARE + body)


def test_a_table_cannot_grow_without_bound(read, monkeypatch):
    monkeypatch.setattr("nccmodel.io.matlab.expressions.MAX_CELLS", 1000)
    with pytest.raises(ncc.InputError, match="line 7: .*over the limit"):
        read(SQUARE + "mpc.y = mpc.x;\n" + "mpc.x = [mpc.x mpc.x; mpc.x mpc.x];\n" * 40)


LARGE = "x = [1 1];\n" + "x = [x x];\n" * 16  # 131,072 numbers
EXHAUSTING = {
    "copies": LARGE + "".join(f"y{k} = x + 1;\n" for k in range(99)),
    "signs": LARGE + "y = " + "-" * 99 + "x;",
    "a list of copies": LARGE + "y = {" + "x*2 " * 99 + "};",
    "an index of a table by itself": LARGE + "y = x(x, x);",
    "empty selections": LARGE + "y = x([], :);\n" * 99,
    "changes to shared tables": LARGE + "y = x; x(1, 1) = 2;\n" * 99,
    "statements": "x = 1;\n" * 600,
    "constants": "define_constants;\n" * 99,
    "lines": "\n" * 3000,
    "rows": "x = [" + ";" * 3000 + "];",
    "bytes": "%" * 30_000,
}


@pytest.mark.parametrize("kind", EXHAUSTING)
def test_the_work_of_a_whole_file_is_bounded(read, monkeypatch, kind):
    limits = {"expressions.MAX_CELLS": 10**6, "tokens.MAX_STEPS": 2000}
    for name, limit in (limits | {"statements.MAX_LINES": 2000, "statements.MAX_BYTES": 20_000}).items():
        monkeypatch.setattr(f"nccmodel.io.matlab.{name}", limit)
    with pytest.raises(ncc.InputError, match="over the limit"):
        read(EXHAUSTING[kind])


def test_changing_a_cell_does_not_copy_the_table(read):
    found = read(LARGE + "mpc.x = x; mpc.old = x;\n" + "mpc.x(1, 2) = mpc.x(1, 2) + 1;\n" * 500)
    assert found["x"][0, :3].tolist() == [1, 501, 1]
    assert (found["old"] == 1).all()


def test_lists_of_lists_take_no_room(read):
    assert np.size(read("x = {1};\n" + "x = {x x};\n" * 40 + "mpc.A = x;")["A"]) == 2


def test_headers_and_encodings(read):
    for head in ("function [mpc] = a()\n", "% Zürich\n\nfunction mpc=a-b\n", ""):
        for encoding in ("utf-8", "utf-8-sig", "latin-1", "utf-16"):
            assert read("mpc.x = 3;", head, encoding) == {"x": 3}
    assert read("grid.x = 3; mpc.x = 4;", "function grid = a\n") == {"x": 3}
    with pytest.raises(ncc.InputError, match="line 1: .*version 1"):
        read("", "function [baseMVA, bus, gen, branch] = a\n")
    with pytest.raises(ncc.InputError, match="not text"):
        read("\0\1", "MATLAB 5.0 MAT-file")


def test_column_numbers_are_pypowers():
    for name, module in {"bus": idx_bus, "gen": idx_gen, "brch": idx_brch, "cost": idx_cost}.items():
        for column, number in INDEX_FUNCTIONS[f"idx_{name}"].items():
            is_code = column in ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")
            assert number == getattr(module, column) + (not is_code), column
