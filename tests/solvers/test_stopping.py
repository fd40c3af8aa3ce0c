"""Ctrl-C, time limits, and the line that shows progress."""

import io
import os
import signal
import subprocess
import sys
import time

import pyomo.environ as pyo
import pytest
from random_games import family
from support import METHODS, ROOT, market

import nccmodel as ncc
from nccmodel.interior_point.predictor_corrector import PredictorCorrector
from nccmodel.linalg.saddle import SaddleSystem
from nccmodel.solvers import progress


@pytest.mark.parametrize("method", [*METHODS, "auto", "integer"])
def test_a_time_limit_is_an_error_with_the_last_point(method):
    network = market(ncc.LinearPrice(100, 1), ncc.Cost(power_cost=1, power=1.5), 20, 99)
    options = {"integer": True} if method == "integer" else {"method": method}
    with pytest.raises(ncc.TimeLimitError) as caught:
        ncc.solve(network, time_limit=1e-9, **options)
    assert caught.value.last_point.status == "not_equilibrium"


def test_the_time_limit_reaches_ipopt():
    model = ncc.potential_model(ncc.Network.from_tables(**family("dense", 40)))
    results = pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model, timelimit=1e-9)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit


FOREVER = """
import sys, nccmodel as ncc, random_games
method, solver = sys.argv[1], sys.argv[2] or None
tables = random_games.family("random", 3000)
tables["firms"]["quadratic_cost"] *= method != "binary_search"
network = ncc.Network.from_tables(**tables)
try:
    while True:
        ncc.solve(network, method, solver=solver, tee=True)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("method", "solver"),
    [
        *((method, "") for method in METHODS),
        pytest.param("potential", "cyipopt", marks=pytest.mark.outside_solver("cyipopt")),
    ],
)
def test_ctrl_c_reaches_the_caller_from_inside_the_iterations(method, solver):
    with subprocess.Popen(
        [sys.executable, "-u", "-c", FOREVER, method, solver],
        cwd=ROOT / "scripts" / "benchmarks",
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        next(line for line in run.stdout if line.split()[:1] == ["1"])
        time.sleep(0.01)
        run.send_signal(signal.SIGINT)
        try:
            errors = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert (run.returncode, errors) == (130, "")


@pytest.mark.parametrize("steps", [1, 4])
def test_a_time_limit_stops_a_network_within_one_iteration(steps, monkeypatch):
    """Time is counted in factorisations, so that the machine's speed plays no part."""
    clock, factor = [0.0], SaddleSystem.factor

    def counted(*arguments):
        clock[0] += 1
        return factor(*arguments)

    monkeypatch.setattr(SaddleSystem, "factor", counted)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    with pytest.raises(ncc.TimeLimitError, match=f"limit of {steps + 0.5} s"):
        ncc.solve(ncc.example("battery"), "path_following", time_limit=steps + 0.5)
    assert clock[0] == steps + 1


class Screen(io.StringIO):
    terminal = True

    def isatty(self):
        return self.terminal


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_solve_shows_progress_on_a_terminal_alone(terminal, monkeypatch):
    screen, step, awaited = Screen(), PredictorCorrector.step, "path_following: iteration 0, residual"
    screen.terminal = terminal

    def slow_step(*arguments):
        for _ in range(3000 if terminal else 2):
            if awaited not in screen.getvalue():
                time.sleep(0.01)
        return step(*arguments)

    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(PredictorCorrector, "step", slow_step)
    ncc.solve(ncc.example("battery"), "path_following")
    assert awaited in screen.getvalue() if terminal else screen.getvalue() == ""
    assert screen.getvalue().rstrip("\r").split("\r")[-1].strip() == ""


def test_a_short_solve_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Screen())
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e3)
    ncc.solve(ncc.example("battery"))
    assert screen.getvalue() == ""
