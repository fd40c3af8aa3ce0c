"""Writes keep the folder, and lose nothing."""

import os
from pathlib import Path

import pytest
from games import rich_network
from support import duopoly, market

import nccmodel as ncc


def contents(folder):
    return {entry.name: entry.read_bytes() for entry in folder.iterdir()}


def test_a_folder_stays_the_same_folder_and_its_parent_is_not_touched(tmp_path):
    (out := tmp_path / "mounted").mkdir(mode=0o700)
    (out / "lost+found").mkdir()
    before = out.stat().st_ino, out.stat().st_mode, tmp_path.stat().st_mtime_ns
    for _ in range(2):
        ncc.write_results(ncc.solve(duopoly()), out)
    assert (out.stat().st_ino, out.stat().st_mode, tmp_path.stat().st_mtime_ns) == before
    assert sorted(entry.stem for entry in out.iterdir())[:3] == ["edges", "firms", "lost+found"]


def test_a_replaced_file_keeps_its_mode(tmp_path):
    ncc.write_case(duopoly(), path := tmp_path / "case.xlsx")
    path.chmod(0o600)
    before = path.stat().st_mode
    ncc.write_case(duopoly(), path, overwrite=True)
    assert path.stat().st_mode == before


def test_overwriting_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    ncc.write_case(duopoly(), tmp_path)
    (tmp_path / "markets.csv").rename(tmp_path / "Markets.csv")
    replace = os.replace

    def ignoring_case(source, target):
        twins = [e for e in Path(target).parent.iterdir() if e.name.lower() == Path(target).name.lower()]
        replace(source, twins[0] if twins else target)

    monkeypatch.setattr(os, "replace", ignoring_case)
    monkeypatch.chdir(tmp_path)
    ncc.write_case(market(ncc.LinearPrice(8, 1), 0), ".", overwrite=True)
    assert ncc.solve(ncc.read_case(".")).markets["price"]["M"] == pytest.approx(4)


def fail_at(step, monkeypatch, for_good=False):
    replace, calls = os.replace, []

    def failing(source, target):
        calls.append(source)
        if len(calls) == step or (for_good and len(calls) > step):
            raise PermissionError(13, "The file is open in another program")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)


@pytest.mark.parametrize("step", [1, 4, 9, 11])
def test_a_move_that_fails_is_undone(step, tmp_path, monkeypatch):
    ncc.write_case(rich_network(), tmp_path)
    before = contents(tmp_path)
    fail_at(step, monkeypatch)
    with pytest.raises(ncc.InputError, match="open in another program"):
        ncc.write_case(duopoly(), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_left_half_written_is_not_read(tmp_path, monkeypatch):
    ncc.write_results(result := ncc.solve(duopoly()), tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ncc.InputError):
        fail_at(7, patch, for_good=True)
        ncc.write_results(result, tmp_path)
    for read in (ncc.read_results, ncc.read_case):
        with pytest.raises(ncc.InputError, match="cut short"):
            read(tmp_path)
    ncc.write_results(result, tmp_path)
    assert ncc.read_results(tmp_path).welfare == result.welfare


@pytest.mark.parametrize("name", ["a\uffffb", "a\rb", "a\x00b"])
def test_a_name_that_a_workbook_cannot_hold_is_refused(name, tmp_path):
    network = duopoly()
    network.add_firm(name)
    with pytest.raises(ncc.InputError, match="firms, row 3, column firm"):
        ncc.write_case(network, tmp_path / "case.xlsx")
    assert not list(tmp_path.iterdir())
