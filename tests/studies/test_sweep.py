import datetime
import json
import multiprocessing
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from sample_files import save_workbook
from support import assert_close, duopoly

import nccmodel as ncc
from nccmodel.studies.scenarios import Job


def costs(count):
    return pd.DataFrame({"firms.A.linear_cost": np.linspace(0, 30, count)})


def assert_complete(result, count):
    assert list(result.scenarios.index) == list(map(str, range(count)))
    assert_close(result.markets["price"], (120 + costs(count)["firms.A.linear_cost"]) / 3)


def journalled(folder):
    path = folder / "journal.jsonl"
    return (
        [json.loads(line)["scenario"] for line in path.read_text().split("\n")[1:-1]] if path.exists() else []
    )


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("waited a minute")


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_tidy_tables(jobs, tmp_path):
    result = ncc.sweep(duopoly(), costs(20).assign(season="winter"), jobs=jobs, out=tmp_path)
    assert_complete(result, 20)
    assert result.edges.index.names == ["scenario", "firm", "market"]
    assert set(result.scenarios["season"]) == {"winter"}
    assert_close(pd.read_csv(tmp_path / "markets.csv")["price"], result.markets["price"])


def test_a_failed_scenario_is_recorded_and_the_rest_go_on(tmp_path):
    text = "Scenario;markets.M.slope;edges.*.M.capacity\nflat;0;\nrising;-1;\ntypo;x;\ncapped;0,5;5\nbase;;\n"
    (tmp_path / "scenarios.csv").write_text(text)
    result = ncc.sweep(duopoly(), tmp_path / "scenarios.csv", progress=False)
    assert list(result.failed.index) == ["flat", "rising", "typo"]
    assert "unbounded" in result.failed["flat"] and "'x' is not a number" in result.failed["typo"]
    assert_close(result.markets["price"], [95, 130 / 3])


@pytest.mark.parametrize(
    "column", ["firms.Z.capacity", "firm.A.capacity", "firms.A.capcity", "capacity", "note"]
)
def test_a_column_that_changes_nothing_is_refused(column):
    with pytest.raises(ncc.InputError):
        ncc.sweep(duopoly(), pd.DataFrame({column: [1]}))


def test_a_resume_tries_failures_again(tmp_path):
    network, widths = ncc.example("three-bus"), pd.DataFrame({"lines.L12.capacity": [10, 20]})
    assert len(ncc.sweep(network, widths, out=tmp_path, method="newton").failed) == 2
    for _ in range(2):
        assert ncc.sweep(network, widths, out=tmp_path).failed.empty
    assert journalled(tmp_path) == list("0101")


def test_a_sweep_passes_on_every_note(tmp_path):
    network = duopoly()
    network.add_market("N", ncc.LinearPrice(1, 1), population=5)
    scenarios = pd.DataFrame({"firms.A.conduct": [1, 60], "year": [2030, 2040], "note_v1.2": [1, 2]})
    for _ in range(2):  # the second time from the journal
        result = ncc.sweep(network, scenarios, out=tmp_path)
        starts = ["Not used: column 'population'", "Not used: column 'year'", "Scenario 1: The conduct"]
        assert len(result.notes) == 3 and all(map(str.startswith, result.notes, starts))
        assert all(note in repr(result) for note in result.notes)
        assert pd.read_csv(tmp_path / "notes.csv")["note"].tolist() == result.notes


def test_row_order_is_mentioned_only_where_equilibria_may_be_several():
    assert ncc.sweep(duopoly(), costs(3)).notes == []
    ties = pd.DataFrame({"firms.*.conduct": [1, 0], "firms.*.linear_cost": 10})
    assert "row order" in ncc.sweep(duopoly(), ties).notes[0]


def test_scenarios_as_people_type_them(tmp_path):
    rows = [
        ["Our runs"],
        ["Scenario", "firms.A.conduct", "firms.A.linear_cost (€/t)"],
        [None, "%", None],
        [datetime.time(0, 30), 100, "€10"],
        [datetime.time(1, 0), 50, 10],
        [datetime.time(1, 30), 50, "#DIV/0!"],
    ]
    book = save_workbook(tmp_path / "runs.xlsx", about=[["me"]], runs=rows, old=rows)
    result = ncc.sweep(duopoly(), book)
    assert result.markets["price"].droplevel("market").to_dict() == pytest.approx(
        {"00:30": 130 / 3, "01:00": 35}
    )
    assert "#DIV/0!" in result.failed["01:30"]
    assert result.notes[0].startswith("Not used: sheet 'Old'")


def test_scenarios_with_a_total_or_with_no_rows(tmp_path):
    (path := tmp_path / "runs.csv").write_text("scenario,firms.A.capacity\n")
    with pytest.raises(ncc.InputError, match="no rows"):
        ncc.sweep(duopoly(), path)
    path.write_text("scenario,firms.A.capacity\nlow,10\nmid,20\nhigh,30\n")
    assert ncc.sweep(duopoly(), path).notes == []
    path.write_text("scenario,firms.A.capacity\nlow,10\nhigh,50\nTotal,60\n")
    with pytest.warns(UserWarning, match="row of totals"):
        ncc.sweep(duopoly(), path)


def test_resuming_solves_only_what_is_new_or_changed(tmp_path):
    ncc.sweep(duopoly(), costs(5).head(3).replace(7.5, 8), out=tmp_path)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('{"scenario": "3", "ke')
    assert_complete(ncc.sweep(duopoly(), costs(5), out=tmp_path), 5)
    assert journalled(tmp_path) == list("012134")
    with pytest.raises(ncc.InputError, match="another network"):
        ncc.sweep(duopoly().with_values("markets", slope=2), costs(5), out=tmp_path)
    ncc.write_case(duopoly(), tmp_path / "case")
    with pytest.raises(ncc.InputError, match="in use"):
        ncc.sweep(duopoly(), costs(5), out=tmp_path / "case")


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_killed_run_resumes_without_loss_or_repeats(jobs, tmp_path):
    ncc.write_case(duopoly(), tmp_path / "case")
    costs(600).rename_axis("scenario").to_csv(tmp_path / "scenarios.csv")
    command = [
        sys.executable,
        "-m",
        "nccmodel",
        "sweep",
        "case",
        "scenarios.csv",
        "--out",
        "out",
        "--jobs",
        str(jobs),
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as run:
        wait_until(lambda: len(journalled(tmp_path / "out")) > 10)
        run.kill()
    before = journalled(tmp_path / "out")
    assert len(before) < 600
    assert_complete(
        ncc.sweep(ncc.read_case(tmp_path / "case"), tmp_path / "scenarios.csv", out=tmp_path / "out"), 600
    )
    after = journalled(tmp_path / "out")
    assert after[: len(before)] == before
    assert sorted(map(int, after)) == list(range(600))


@pytest.mark.slow
@pytest.mark.skipif(
    multiprocessing.get_context().get_start_method() != "fork", reason="the workers must inherit the patch"
)
def test_a_scenario_that_kills_its_worker_fails_alone(monkeypatch):
    variant = Job.variant
    monkeypatch.setattr(
        Job, "variant", lambda job, cells: os._exit(1) if cells == [15] else variant(job, cells)
    )
    result = ncc.sweep(duopoly(), costs(11), jobs=2)
    assert list(result.failed.index) == ["5"]
    assert len(result.markets) == 10


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        victim, done_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_until(lambda: len(journalled(tmp_path)) > 20)
            os.kill(victim, 9)
            done_at_kill.append(len(journalled(tmp_path)))

        (killer := threading.Thread(target=kill)).start()
        result = ncc.sweep(duopoly(), costs(800), out=tmp_path, scheduler=cluster.scheduler_address)
        killer.join()
    assert done_at_kill[0] < 800
    assert_complete(result, 800)
    assert sorted(map(int, journalled(tmp_path))) == list(range(800))
