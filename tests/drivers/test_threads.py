"""Pyomo's solvers from several threads of one process."""

import io
import logging
import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import assert_close, duopoly, python

import nccmodel as ncc
from nccmodel.drivers.threads import diverted, one_at_a_time

# In a process of its own, so that the threads also race to import Pyomo, and a hang ends in a timeout.
RACE = """
import logging, os, pathlib, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import nccmodel as ncc

def held(network):
    model = ncc.complementarity_model(network)
    import pyomo.environ as pyo
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    return ncc.Equilibrium.from_model(model)

WAYS = [
    lambda network: ncc.solve(network, "potential"),
    lambda network: ncc.solve(network, solver="highs"),
    held,
    lambda network: ncc.solve(network, "complementarity"),
    lambda network: ncc.solve(network, solver="highs"),
    lambda network: ncc.solve(network, solver="pounce"),
]

def solve(cost):
    markets = {"market": ["M"], "intercept": 100, "slope": 1}
    result = WAYS[cost % 6](ncc.Network.from_tables(markets, {"firm": ["A"], "linear_cost": cost}))
    assert abs(result.markets["price"]["M"] - (50 + cost / 2)) < 1e-6 and result.verify()

sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(6) as pool:
    list(pool.map(solve, range(36)))
assert (sys.stdout, sys.stderr) == (sys.__stdout__, sys.__stderr__)
assert logging.getLogger("pyomo").propagate
os.write(1, b"done")
"""


@pytest.mark.slow
@pytest.mark.outside_solver("pounce")
def test_threads_solve_at_once_and_leave_the_streams_as_they_were(pounce_binary):
    run = python("-c", RACE, timeout=300)
    assert (run.stdout, run.stderr) == ("done", "")


def test_the_embedded_ipopt_leaves_the_log_handlers_alone(monkeypatch):
    from nccmodel.drivers import casadi_maths

    logger, during, run_ipopt = logging.getLogger("pyomo"), [], casadi_maths.run_ipopt
    monkeypatch.setattr(
        casadi_maths, "run_ipopt", lambda *given: during.append(logger.handlers[:]) or run_ipopt(*given)
    )
    ncc.solve(duopoly(), "potential")
    assert during == [logger.handlers]


def test_only_the_solving_threads_output_is_diverted(capsys):
    aside = io.StringIO()
    with diverted("stdout", aside), ThreadPoolExecutor(1) as pool:
        print("banner")
        pool.submit(print, "progress").result()
    assert (aside.getvalue(), capsys.readouterr().out) == ("banner\n", "progress\n")


@pytest.fixture
def another_threads_turn():
    taken, done = threading.Event(), threading.Event()

    def hold():
        with one_at_a_time():
            taken.set()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    taken.wait()
    yield
    done.set()
    thread.join()


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "highs"])
def test_the_time_limit_ends_the_wait_for_another_thread(solver, another_threads_turn):
    with pytest.raises(ncc.TimeLimitError):
        ncc.solve(duopoly(), "potential", solver=solver, time_limit=0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads(another_threads_turn):
    child = multiprocessing.get_context("fork").Process(
        target=lambda: ncc.solve(duopoly(), "potential", time_limit=60)
    )
    child.start()
    child.join()
    assert child.exitcode == 0


@pytest.mark.slow
def test_dask_workers_with_several_threads():
    distributed = pytest.importorskip("distributed")
    costs = np.arange(16.0)
    settings = {"n_workers": 1, "threads_per_worker": 4, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        for solver in (None, "highs"):
            swept = ncc.sweep(
                duopoly(),
                pd.DataFrame({"firms.A.linear_cost": costs}),
                scheduler=client,
                method="potential",
                solver=solver,
                progress=False,
            )
            assert_close(swept.markets["price"], (120 + costs) / 3)


LONG_LOG = """
import nccmodel as ncc
network = ncc.example("investment-tree")
verbose = {"display/lpinfo": True, "display/verblevel": 5, "display/headerfreq": 1, "limits/nodes": 20}
for tee in (False, True):
    try:
        ncc.solve(network, solver="scip", solver_options=verbose, tee=tee)
    except ncc.NoEquilibriumError:
        pass
    print("returned", flush=True)
"""


@pytest.mark.slow
@pytest.mark.outside_solver("pyscipopt")
def test_scip_does_not_hang_on_a_log_that_is_longer_than_a_pipe():
    silent, log, _ = python("-c", LONG_LOG, timeout=300).stdout.split("returned\n")
    assert not silent and len(log) > 2**16
