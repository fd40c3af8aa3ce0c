"""Ctrl-C and time limits."""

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


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("method", "solver"), [*((method, "") for method in METHODS), ("potential", "cyipopt")]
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
