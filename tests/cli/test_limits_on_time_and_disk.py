"""Commands that run out of time or of disk, or are interrupted while they write."""

import errno
import json
import os
import time

import pytest

from nccmodel.accounts.accounts import Accounts
from nccmodel.cli import timely_tables


def end_the_time():
    timely_tables._thread.interrupt_main(timely_tables._SIGNAL)
    time.sleep(0.01)
    pytest.fail("the table was not stopped")


@pytest.fixture
def stall(monkeypatch):
    """Make a table endless, and end the time limit as soon as it is begun."""
    make = Accounts.table

    def stall(endless):
        def table(self, name):
            if name == endless:
                end_the_time()
            return make(self, name)

        monkeypatch.setattr(Accounts, "table", table)

    return stall


@pytest.mark.slow
@pytest.mark.parametrize("case", ["battery", "australia-nem"])
@pytest.mark.parametrize("table", ["firms", "edges", "plants"])
def test_tables_that_are_late_are_named_and_left_out(run, stall, case, table):
    stall(table)
    printed = run(f"solve {case} --time-limit 600").out
    assert "time limit of 600 s" in printed and "Prices average" in printed
    found = json.loads(run(f"solve {case} --time-limit 600 --json").out)
    assert found["status"] == "equilibrium" and found["markets"] and table not in found
    assert f"are left out: {table}" in found["notes"][-1]


def test_the_clock_stops_a_table(run, monkeypatch):
    def endless(self, name):
        for _ in range(6000):
            time.sleep(0.01)

    clock = timely_tables.TableClock
    monkeypatch.setattr("nccmodel.cli.commands.TableClock", lambda limit, _: clock(limit, [limit]))
    monkeypatch.setattr(timely_tables, "LEAST_SECONDS", 0.05)
    monkeypatch.setattr(Accounts, "table", endless)
    assert "its prices were not ready" in run("solve paper-1 --time-limit 600", 1).err


LEADERS = "leaders three-bus A=firms.A.quantity"
SENSITIVITY = "sensitivity gas-storage stores.*.capacity"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve battery", "compare three-bus", LEADERS, SENSITIVITY])
def test_tables_in_time_are_printed_as_without_a_limit(run, command):
    assert run(f"{command} --time-limit 600").out == run(command).out


@pytest.mark.slow
@pytest.mark.parametrize(("command", "table"), [(LEADERS, "lines"), (SENSITIVITY, "stores")])
def test_other_commands_leave_out_late_tables(run, stall, command, table):
    whole = json.loads(run(f"{command} --json").out)
    stall(table)
    assert "time limit of 600 s" in run(f"{command} --time-limit 600").out
    found = json.loads(run(f"{command} --time-limit 600 --json").out)
    assert table in whole and table not in found and found["markets"] == whole["markets"]
    assert f"are left out: {table}" in found["notes"][-1]


@pytest.mark.slow
def test_a_comparison_leaves_out_its_results_late_tables(run, stall):
    stall("plants")
    found = json.loads(run("compare three-bus --time-limit 600 --json").out)
    assert len(found["summary"]) == 3
    for result in found["results"].values():
        assert result["markets"] and "plants" not in result and "are left out: plants" in result["notes"][-1]


@pytest.mark.slow
def test_a_late_residual_supply_index_is_left_out(run, monkeypatch):
    monkeypatch.setattr("nccmodel.studies.comparison.side_by_side.residual_supply", lambda _: end_the_time())
    printed = run("compare battery --pivotal --time-limit 600").out
    assert "are left out: residual_supply" in " ".join(printed.split()) and "Summary" in printed
    assert "residual_supply" not in json.loads(run("compare battery --pivotal --time-limit 600 --json").out)


@pytest.mark.parametrize(("command", "table"), [("compare paper-1", "edges"), (SENSITIVITY, "markets")])
def test_a_command_that_has_nothing_to_print_in_time_says_so(run, stall, command, table):
    stall(table)
    assert "were not ready within the time limit" in run(f"{command} --time-limit 600", 1).err


@pytest.mark.slow
@pytest.mark.parametrize("command", ["solve battery", "compare battery --pivotal", LEADERS])
def test_files_are_whole_when_no_time_is_left(run, tmp_path, monkeypatch, command):
    monkeypatch.setattr(timely_tables.TableClock, "in_time", lambda *_: False)
    printed = json.loads(run(f"{command} --time-limit 600 --json --out out.json").out)
    assert printed == json.loads((tmp_path / "out.json").read_text(encoding="utf-8"))
    assert "left out" not in str(printed)


WRITING = [
    "solve gas-storage --out out.xlsx",
    "solve gas-storage --out out.json",
    "solve gas-storage --out out",
    "solve three-bus --plot out.png",
    "compare three-bus --remove firms.A --out out.xlsx",
    "copy europe-gas out.xlsx",
    "export gas-storage out.nl",
    "export gas-storage out.lp",
    "example europe-gas out",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("command", WRITING)
def test_a_full_disk_is_one_error_and_leaves_nothing(run, tmp_path, command):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        printed = run(command, 2).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert printed.startswith("error: cannot write") and printed.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_within_a_sheet_keeps_the_earlier_workbook(run, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run("solve paper-1 --out out.xlsx")
    before = (tmp_path / "out.xlsx").read_bytes()
    monkeypatch.setattr("nccmodel.io.workbook_writer._Cells.column", interrupt)
    assert run("solve paper-2 --out out.xlsx", 130).err.strip() == "interrupted"
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_a_full_disk_under_standard_output(run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("nccmodel.cli.commands.print", full, raising=False)
    assert run("solve paper-1", 2).err == f"error: {os.strerror(errno.ENOSPC)}\n"
