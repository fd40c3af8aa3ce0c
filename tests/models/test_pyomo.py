"""The models as users hold them: changing, embedding, exporting and transforming."""

import runpy

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import sizeof_expression
from pyomo.mpec import Complementarity
from random_games import family
from support import ROOT, assert_close, duopoly, market

import nccmodel as ncc
from nccmodel.io.export import export_model

BUILDERS = [ncc.potential_model, ncc.complementarity_model]


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("nccmodel_ipopt").solve(model))
    return ncc.Equilibrium.from_model(model)


@pytest.mark.slow
def test_the_potential_is_linear_in_the_edges():
    sizes = [
        sizeof_expression(ncc.potential_model(ncc.Network.from_tables(**family("dense", e))).potential.expr)
        for e in (250, 4000)
    ]
    assert sizes[1] < 16 * sizes[0]


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("name", ["paper-3", "three-bus", "australia-nem"])
def test_users_solve_the_model_themselves(build, name):
    network = ncc.example(name)
    assert_close(solved(build(network)).markets["price"], ncc.solve(network).markets["price"])


@pytest.mark.parametrize("build", BUILDERS)
def test_a_changed_param_changes_the_game_and_stale_values_are_refused(build):
    network = duopoly().with_values("firms", "B", capacity=100)
    model = build(network).clone()
    assert solved(model).status == "equilibrium"
    model.intercept["M"] = 130
    with pytest.raises(ncc.NoEquilibriumError, match="market 'M'"):
        ncc.Equilibrium.from_model(model)
    model.edge_linear_cost["A", "M"] = 10
    assert_close(solved(model).firms["quantity"], [110 / 3] * 2)
    model.firm_capacity["B"] = 10
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.Equilibrium.from_model(model)
    assert_close(solved(model).firms["profit"], [2500, 500])
    assert solved(model).network.to_tables()["markets"]["intercept"][0] == 130
    assert network.to_tables()["markets"]["intercept"][0] == 100


def test_an_added_constraint_becomes_a_limit_whose_price_is_its_dual():
    model = ncc.potential_model(duopoly())
    solved(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.terminal = pyo.Constraint(expr=model.demand["M"] <= 30)
    with pytest.raises(ncc.NoEquilibriumError, match="terminal"):
        ncc.Equilibrium.from_model(model)
    result = solved(model)
    assert_close(result.firms["quantity"], [20, 10])
    assert_close([result.limits["shadow_price"]["terminal"], model.dual[model.terminal]], [40, 40], 1e-6)
    assert_close(model.dual[model.market_balance["M"]], 30, 1e-6)
    assert result.verify()


@pytest.mark.slow
def test_a_fixed_variable_is_held():
    model = ncc.potential_model(duopoly())
    model.sales["A", "M"].fix(10)
    result = solved(model)
    assert_close(result.firms["quantity"], [10, 35])
    assert "sales[A,M]" in result.notes[0]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda m: m.add_component("disc", pyo.Constraint(expr=m.total["A"] ** 2 <= 100)), "disc"),
        (lambda m: m.potential.set_value(-((m.demand["M"] - 5) ** 2)), "potential was rewritten"),
        (lambda m: m.firm_balance["A"].deactivate(), "firm_balance"),
        (lambda m: m.sales["A", "M"].setlb(-5), "bounds of sales"),
    ],
)
def test_what_cannot_be_checked_is_said(change, named):
    model = ncc.potential_model(duopoly())
    change(model)
    with pytest.warns(UserWarning, match=named):
        assert solved(model).status == "unverified"


def test_a_model_that_was_never_solved_is_refused():
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.Equilibrium.from_model(ncc.potential_model(duopoly()))
    with pytest.raises(ncc.InputError):
        ncc.Equilibrium.from_model(pyo.ConcreteModel())


def test_the_embedded_ipopt_solves_any_model_with_duals():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(2, None), initialize=3), pyo.Var(initialize=1)
    model.row = pyo.Constraint(expr=pyo.log(model.y) >= 1)
    model.cost = pyo.Objective(expr=model.x**2 + model.y)
    model.dual, model.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    pyo.assert_optimal_termination(pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model))
    assert_close(
        [model.y.value, model.dual[model.row], model.ipopt_zL_out[model.x]],
        [2.718281828, 2.718281828, 4],
        1e-6,
    )
    model.y.domain = pyo.Integers
    with pytest.raises(ncc.SolverError, match="integer variable y"):
        pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)


def test_a_redundant_row_does_not_stop_the_embedded_ipopt_optimising():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    model.rows = pyo.Constraint([1, 2], rule=lambda m, k: k * m.x == k * m.y)
    model.cost = pyo.Objective(expr=(model.x - 3) ** 2)
    pyo.SolverFactory(ncc.EMBEDDED_IPOPT).solve(model)
    assert_close(model.y.value, 3, 1e-6)


NETWORKS = {
    "capacities": lambda: (
        ncc.example("paper-3").with_values("firms", "A", capacity=0.2).with_values("edges", capacity=0.15)
    ),
    "curved": lambda: ncc.example("five-firms"),
    "lines": lambda: ncc.example("three-bus"),
    "arbitrage": lambda: ncc.example("australia-nem"),
    "pipelines": lambda: ncc.example("europe-gas"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_mpec_nl_writes_a_square_file(name, tmp_path):
    conditions = len(
        list(ncc.complementarity_model(NETWORKS[name]()).component_data_objects(Complementarity))
    )
    export_model(NETWORKS[name](), tmp_path / "game.nl", "complementarity")
    header = [line.split("#")[0].split() for line in (tmp_path / "game.nl").read_text().splitlines()[1:3]]
    variables, rows, objectives, _, equalities = map(int, header[0][:5])
    assert (variables, objectives) == (rows, 0)
    assert int(header[1][2]) + int(header[1][3]) == conditions == rows - equalities


@pytest.mark.parametrize(
    "transformation", ["mpec.simple_nonlinear", "mpec.standard_form", "mpec.simple_disjunction"]
)
@pytest.mark.parametrize("name", ["capacities", "lines"])
def test_other_mpec_transformations(transformation, name):
    model = ncc.complementarity_model(NETWORKS[name]())
    expected = solved(model)
    pyo.TransformationFactory(transformation).apply_to(model)
    assert not list(model.component_data_objects(Complementarity, active=True))
    assert_close(ncc.Equilibrium.from_model(model).edges["quantity"], expected.edges["quantity"])
    if transformation == "mpec.simple_nonlinear":
        model.mpec_bound = 1e-9
        assert_close(solved(model).edges["quantity"], expected.edges["quantity"])


def awkward_names():
    network = ncc.Network()
    network.add_market("Zürich [HV]", ncc.LinearPrice(100, 1))
    for name, cost in (("a b", 10), ("a_b", 20), ("=東\n'x", 99)):
        network.add_firm(name, ncc.Cost(linear=cost))
        network.add_edge(name, "Zürich [HV]")
    return network


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_an_outside_solver_reads_the_export(suffix, tmp_path):
    highs = highspy.Highs()
    export_model(awkward_names(), tmp_path / f"game{suffix}")
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / f"game{suffix}"))
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value))
    assert_close(
        [values["sales(a_b_2,Zurich_HV_)"], values["sales(a_b,Zurich_HV_)"]], [100 / 3, 70 / 3], 1e-5
    )
    assert "a b,a_b_2" in (tmp_path / "game.names.csv").read_text()


@pytest.mark.outside_solver("pyscipopt")
@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nl"])
def test_scip_reads_the_export(suffix, tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    export_model(awkward_names(), tmp_path / f"game{suffix}")
    scip.hideOutput()
    scip.readProblem(str(tmp_path / f"game{suffix}"))
    scip.optimize()
    assert_close(scip.getObjVal(), 7300 / 3, 1e-6)  # half of 90 * 100/3 + 80 * 70/3


def test_nl_names_and_export_refusals(tmp_path):
    export_model(awkward_names(), tmp_path / "game.nl")
    assert "sales[a_b_2,Zurich_HV_]" in (tmp_path / "game.col").read_text().splitlines()
    with pytest.raises(ncc.MethodError, match="more than quadratic"):
        export_model(market(ncc.LinearPrice(9, 1), "x^3"), tmp_path / "cubic.lp")
    assert not (tmp_path / "cubic.lp").exists()


def example(name):
    return runpy.run_path(str(ROOT / "scripts" / "examples" / f"{name}.py"))


def test_stackelberg_example():
    result = example("stackelberg")["result"]
    assert_close(result.equilibrium.firms["quantity"], [22.5, 7.5, 7.5], 1e-6)
    assert result.status == "local_optimum"
    assert "local" in repr(result)


def test_tax_example():
    found = example("tax")
    assert_close(
        [found["model"].tax.value, found["result"].equilibrium.markets["quantity"]["town"]], [10, 30], 1e-6
    )


@pytest.mark.slow
def test_expansion_example_beats_every_point_of_a_grid():
    found = example("expansion")
    tried = [
        ncc.solve(found["network"].with_values("lines", "L12", capacity=25 + added)).welfare - 1.5 * added
        for added in range(0, 60, 2)
    ]
    assert max(tried) - 1e-6 <= found["result"].objective < max(tried) + 2
    assert found["model"].added.value > 1


def leader_model(table, row, column, start):
    model = pyo.ConcreteModel()
    model.choice = pyo.Var(bounds=(0, 200), initialize=start)
    model.game = pyo.Block()
    ncc.embed(model.game, duopoly(), **{table: {row: {column: model.choice}}})
    model.profit = pyo.Objective(
        expr=(model.game.price["M"] - 10) * model.game.total["A"], sense=pyo.maximize
    )
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "row", "column", "choice", "sales"),
    [
        ("edges", ("A", "M"), "contract", 25, [50, 15]),
        ("firms", "A", "quantity", 50, [50, 15]),
        ("firms", "B", "capacity", 0, [45, 0]),
    ],
)
@pytest.mark.parametrize("start", [None, 0, 15])
def test_the_users_own_variables(table, row, column, choice, sales, start):
    model = leader_model(table, row, column, start)
    result = ncc.solve_mpec(model)
    assert model.choice.value == pytest.approx(choice, abs=1e-4)
    assert_close(result.equilibrium.firms["quantity"], sales, 1e-6)


def test_an_optimum_at_the_kink_where_a_follower_leaves():
    model = leader_model("firms", "A", "quantity", 10)
    model.game.firm_linear_cost["B"] = 48
    assert_close(ncc.solve_mpec(model).equilibrium.firms["quantity"], [52, 0], 1e-6)


def test_the_users_own_param_and_errors():
    model = pyo.ConcreteModel()
    model.cost, model.game = pyo.Param(mutable=True, initialize=10), pyo.Block()
    with pytest.raises(ncc.InputError, match="ref_price"):
        ncc.embed(model.game, duopoly(), markets={"M": {"ref_price": model.cost}})
    ncc.embed(model.game, duopoly(), firms={"A": {"linear_cost": model.cost}})
    model.cost = 20
    assert_close(ncc.solve_mpec(model).equilibrium.firms["quantity"], [80 / 3] * 2)
    model.impossible = pyo.Constraint(expr=model.game.demand["M"] >= 99)
    with pytest.raises(ncc.NoEquilibriumError):
        ncc.solve_mpec(model)
