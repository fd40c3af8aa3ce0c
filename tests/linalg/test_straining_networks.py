"""Networks that strain the linear algebra."""

import re

import numpy as np
import pytest
from games_with_time import TIME_KINDS, game_with_time
from growing_games import Shape, power_system
from scipy import sparse
from support import ROOT, SHARED, assert_close, needs_shared, python

import nccmodel as ncc
from nccmodel.linalg import saddle
from nccmodel.linalg.banded import banded_solver
from nccmodel.linalg.choose_factors import choose_solver
from nccmodel.linalg.ldl import SupernodalLdl
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.linalg.staged import StagedLdl, plan_stages
from nccmodel.mcp.presolve import Presolved
from nccmodel.network.network import game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point
from nccmodel.problem.scales import estimate_scales, interior_point


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("kind", TIME_KINDS)
@pytest.mark.parametrize("form_of", [newton_system, Presolved])
def test_newtons_step_solves_the_differenced_equations(form_of, kind, curved):
    tables = game_with_time(kind, 1, curved, extreme_weights=False)
    problem = compile_game(game_of(ncc.Network.from_tables(**tables)))
    scales, draw = estimate_scales(problem), np.random.default_rng(0)
    form = form_of(problem, scales)
    x, y = form.restrict(interior_point(problem, scales))
    held, extra = form.lower == form.upper, form.slope_scale * ~np.isinf(form.lower)
    # The right-hand side is made from a known step, so that dependent rows are consistent.
    dx = np.where(held, 0, 1e-5 * form.primal_scale * draw.normal(size=len(x)))

    def effect(dx, dy):
        gaps = [form.gap(Point(x + side * dx, y + side * dy)) for side in (0.5, -0.5)]
        return gaps[0] - gaps[1] + extra * dx, form.row_errors(x) - form.row_errors(x + dx)

    rx, ry = effect(dx, 0 * y)
    found = effect(*form.factor(x, extra, held)(rx, ry, 1e-10))
    assert np.abs((found[0] - rx) / form.dual_scale)[~held].max() < 1e-9
    assert np.abs((found[1] - ry) / form.row_scale()).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("kind", TIME_KINDS)
def test_supernodal_factors_give_the_prices_of_the_potential(kind, monkeypatch):
    monkeypatch.setattr(saddle, "choose_solver", lambda upper, stage: SupernodalLdl(upper, dissect=True))
    network = ncc.Network.from_tables(**game_with_time(kind, 2, extreme_weights=False))
    ours, theirs = (ncc.solve(network, method).markets for method in ("path_following", "potential"))
    assert_close(ours["quantity"], theirs["quantity"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", TIME_KINDS)
def test_staged_factors_give_the_prices_of_the_potential(kind, monkeypatch):
    monkeypatch.setattr(saddle, "choose_solver", lambda upper, stage: StagedLdl(plan_stages(upper, stage)))
    tables = game_with_time(kind, 2, extreme_weights=False)
    tables.pop("expansions", None)  # stages take no rows of the whole horizon
    if "limits" in tables:
        tables["limits"]["scope"] = "period"
    network = ncc.Network.from_tables(**tables)
    ours, theirs = (ncc.solve(network, method).markets for method in ("path_following", "potential"))
    assert_close(ours["quantity"], theirs["quantity"], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [1e-3, 1e-7, 1e-10, 1e-14])
@pytest.mark.parametrize("link", ["pipeline", "line"])
def test_nearly_closed_links(link, capacity):
    network = ncc.Network()
    for place, cost in (("west", 10), ("east", 60)):
        network.add_market(place, ncc.LinearPrice(100, 1))
        network.add_firm(place, conduct=0)
        network.add_plant(place, place, ncc.Cost(linear=cost), node=place)
    for firm, market in (("west", "west"), ("west", "east"), ("east", "east")):
        network.add_edge(firm, market)
    extra = {"reactance": 1} if link == "line" else {}
    getattr(network, f"add_{link}")("link", "west", "east", capacity=capacity, **extra)
    result = ncc.solve(network, "path_following")
    assert_close(result.markets["price"], [10, 60])
    assert_close(result.tables[f"{link}s"]["congestion_price"], [50])


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(("name", "generators"), [("300_ieee", 69), ("1354_pegase", 260), ("2000_goc", 384)])
def test_nearly_fixed_demand(name, generators):
    path, owners = SHARED / "data" / "pglib" / f"pglib_opf_case{name}.m", ["all"] * generators
    networks = [ncc.read_matpower(path, owners, ref_price=40, elasticity=e, conduct=0) for e in (1e-5, 1e-6)]
    np.testing.assert_allclose(*(ncc.solve(net).markets["price"] for net in networks), rtol=1e-2, atol=0.4)


UNSHIFTED = """
import sys, nccmodel as ncc
owners = [f"F{k % 5}" for k in range(332)]
net = ncc.read_matpower(sys.argv[1], owners, ref_price=40, elasticity=1e-4, conduct=0)
print(ncc.solve(net.with_values("lines", phase_shift=0)).status)
"""


@pytest.mark.slow
@needs_shared
def test_a_degenerate_grid_reads_no_unwritten_memory(monkeypatch):
    monkeypatch.setenv("MALLOC_PERTURB_", "165")
    path = SHARED / "data" / "pglib" / "pglib_opf_case4837_goc.m"
    run = python("-c", UNSHIFTED, path)
    assert run.stdout.strip() == "equilibrium"


def test_nothing_calls_superlu():
    """It can end the process on a singular matrix, as linalg/ldl.py explains."""
    calls = re.compile(r"\b(splu|spilu|spsolve|factorized)\b")
    assert not [path for path in (ROOT / "nccmodel").rglob("*.py") if calls.search(path.read_text("utf-8"))]


def test_a_merged_firm_that_may_buy_keeps_its_markup():
    """Its position is free and in one row, as an angle is, but has a slope."""
    network = ncc.Network()
    network.add_market("M", ncc.LinearPrice(100, 1))
    for firm in "AB":
        network.add_firm(firm)
        network.add_edge(firm, "M")
    network.add_plant("well", "A", capacity=30)
    network.add_store("tank", "B", initial=0)
    periods = {"period": ["night", "day"], "markets.M.intercept": [60, 140]}
    merged = (
        network.with_values("edges", ("B", "M"), minimum=-np.inf)
        .with_periods(periods)
        .with_merger(["A", "B"])
    )
    assert_close(ncc.solve(merged, "path_following").markets["price"], [50, 90])


@pytest.mark.parametrize("staged", [False, True])
def test_with_ramps_the_work_grows_in_step_with_the_horizon(staged, monkeypatch):
    monkeypatch.setattr(SETTINGS, "least_batch", 0 if staged else 10**6)
    monkeypatch.setattr(SETTINGS, "small_job", 0)

    def work(periods):
        draw, plants = np.random.default_rng(0), np.arange(20)
        network = ncc.Network.from_tables(
            {"market": ["M"], "intercept": 200, "slope": 1},
            {"firm": range(5)},
            plants={"plant": plants, "firm": plants % 5, "linear_cost": plants, "capacity": 10, "ramp": 1},
            periods={"period": range(periods), "markets.M.intercept": draw.uniform(100, 200, periods)},
        )
        problem = compile_game(game_of(network))
        form = Presolved(problem, estimate_scales(problem))
        return form.saddle.factors.cost.factor

    assert work(1000) < 13 * work(100)


@pytest.mark.slow
def test_the_periods_of_a_deep_tree_guide_its_order():
    problem = compile_game(game_of(power_system(Shape(ramps=10, leaves=250), 1)))
    system = Presolved(problem, estimate_scales(problem)).saddle
    assert system.factors.cost.total(20) < 0.5 * choose_solver(system.gram.matrix).cost.total(20)


@pytest.mark.slow
def test_a_day_of_many_ramps_gets_factors_that_grow_in_step_with_them():
    def work(ramps):
        problem = compile_game(game_of(power_system(Shape(ramps=ramps), 1)))
        return Presolved(problem, estimate_scales(problem)).saddle.factors.cost.factor

    assert work(1200) < 6 * work(200)


def test_banded_factors_pivot_past_a_zero_diagonal():
    matrix = sparse.random_array((60, 60), density=0.05, rng=0) + 3 * sparse.eye_array(60).tocsr()[::-1]
    wanted = np.arange(120.0).reshape(60, 2)
    np.testing.assert_allclose(banded_solver(matrix)(matrix @ wanted), wanted, atol=1e-9)
