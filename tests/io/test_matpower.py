"""Importing MATPOWER cases."""

import numpy as np
import pytest
from pypower import api as pypower
from sample_files import MATPOWER
from support import GENERAL_METHODS, assert_close

import nccmodel as ncc


@pytest.mark.slow
def test_matpower_prices_match_an_outside_optimal_power_flow():
    case = pypower.case30()
    case["branch"][:, 5] *= 0.72
    expected = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200))
    prices = dict(zip(map(str, expected["bus"][:, 0].astype(int)), expected["bus"][:, 13]))
    assert expected["success"]
    assert np.ptp(list(prices.values())) > 0.5
    network = ncc.read_matpower(case, list("AABBCC"), ref_price=4, elasticity=1e-7, conduct=0)
    for method in GENERAL_METHODS:
        result = ncc.solve(network, method)
        assert_close(result.markets["price"], [prices[name] for name in result.markets.index], 1e-4)
        assert_close(result.lines["flow"], expected["branch"][:, 13], 1e-4)


def test_matpower_file_with_segments_minimums_and_an_injection(tmp_path):
    (tmp_path / "tiny.m").write_text(MATPOWER)
    result = ncc.solve(
        ncc.read_matpower(tmp_path / "tiny.m", ["A", "B", "B"], ref_price=15, elasticity=0.1, conduct=0)
    )
    assert result.plants["quantity"].to_dict() == pytest.approx(
        {"G1.1": 20, "G1.2": 30, "G2": 45, "injection 1": 5}
    )
    with pytest.raises(ncc.InputError, match="3 generators"):
        ncc.read_matpower(tmp_path / "tiny.m", ["A"], ref_price=15, elasticity=0.1)
    (tmp_path / "coded.m").write_text(MATPOWER + "for k = 1:2, mpc.bus(k, 3) = 0; end\n")
    with pytest.raises(ncc.InputError, match="line 21: .*MATLAB code"):
        ncc.read_matpower(tmp_path / "coded.m", ["A"] * 3, ref_price=15, elasticity=0.1)


# Bus 2 takes 100 MW. A costs 10 at bus 1 and B 30 at bus 2, so the price is 30 behind a line of 60 MW.
ROW = "1 2 0 0.1 0 60 0 0 0 0 1 -360 360"


LINE = f"mpc.branch = [\n{ROW};\n];\n"


WIDE = LINE.replace(" 60 ", " 500 ")


TWO = f"""function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 150 0;
2 0 0 0 0 1 100 1 150 0;
];
{LINE}mpc.gencost = [
2 0 0 2 10 0;
2 0 0 2 30 0;
];
"""


DC = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 80 0 0 0 0 0 0];\n"


IN_KW_AND_OHMS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def first_cost(*numbers):
    second = [2, 0, 0, 2, 30, 0, *[0] * len(numbers)][: len(numbers)]
    return f"mpc.gencost = [{' '.join(map(str, numbers))}; {' '.join(map(str, second))}];\n"


@pytest.fixture
def read(tmp_path):
    def read(text, owners=("A", "B"), **keywords):
        (tmp_path / "two.m").write_text(text)
        terms = {"ref_price": 30, "elasticity": 1e-4, "conduct": 0} | keywords
        return ncc.read_matpower(tmp_path / "two.m", owners, **terms)

    return read


PRICES = {
    "old table in a block comment": (TWO.replace(LINE, f"%{{\n{WIDE}%}}\n{LINE}"), 30),
    "bracket in a comment": (TWO.replace(ROW, f"{ROW};\n% see [3]; second circuit\n{ROW}"), 10),
    "row appended": (TWO + f"mpc.branch = [mpc.branch; {ROW}];", 10),
    "table assigned again": (TWO + WIDE, 10),
    "later edit": (TWO + "define_constants; mpc.branch(:, RATE_A) = 500;", 10),
    "no rating": (TWO.replace(" 60 ", " 0 "), 10),
    "rounded straight cost": (TWO + WIDE + first_cost(1, 0, 0, 3, 0, 0, 46.6667, 466.668, 140, 1400), 10),
    "repeated point": (TWO + WIDE + first_cost(1, 0, 0, 3, 0, 0, 0, 0, 50, 600), 12),
    "noise in a fitted cost": (TWO + WIDE + first_cost(2, 0, 0, 3, -1e-15, 10, 0), 10),
    "cubic cost": (TWO + WIDE + first_cost(2, 0, 0, 4, 5e-4, 0, 10, 0), 25),
    "costs of reactive power": (TWO + "mpc.gencost = [mpc.gencost; mpc.gencost(:, :)];", 30),
    "free DC line": (TWO + DC + "mpc.dclinecost = [2 0 0 2 0 0];", 10),
    "only line out of service": (TWO + WIDE + "mpc.branch(1, 11) = 0;", 30),
    "zero reactance": (TWO.replace(" 0.1 ", " 0 "), 30),
    "zero reactance takes all the flow": (
        TWO + f"{WIDE}mpc.branch = [mpc.branch; {ROW}]; mpc.branch(2, 4) = 0;",
        30,
    ),
    "PMIN below 0": (TWO.replace("150 0;", "150 -5;", 1), 30),
    "isolated bus": (TWO + WIDE + "mpc.bus(1, 2) = 4;", 30),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PRICES)
def test_prices_on_two_buses(read, name):
    text, price = PRICES[name]
    assert ncc.solve(read(text)).markets["price"]["2"] == pytest.approx(price, abs=1e-3)


def test_a_price_cap_holds_at_every_bus(read):
    """Bus 2's own plant costs more than the cap, so it gets only what the line carries."""
    markets = ncc.solve(read(TWO, price_cap=25)).markets
    assert markets.loc["2", ["price", "quantity", "unserved"]].tolist() == pytest.approx(
        [25, 60, 40], abs=0.01
    )
    with pytest.raises(ncc.InputError, match="price_cap is nan; give a price"):
        read(TWO, price_cap=float("nan"))


def test_phase_shifts_and_dispatchable_loads_match_an_outside_optimal_power_flow():
    case = pypower.case30()
    case["baseMVA"] = 80.0
    case["branch"][:, 5] *= 0.8
    case["branch"][[10, 35], 8:10] = [0.95, 2], [1.05, -1]
    loads = case["gen"][:2].copy()
    loads[:, [0, 1, 3, 4, 8, 9]] = [7, -1, 0, 0, 0, -30], [21, -5, 0, 0, -4, -20]
    case["gen"] = np.vstack([case["gen"], loads])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0.05, 5, 0], [2, 0, 0, 3, 0.01, 1, 0]])
    expected = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200))
    assert expected["success"] and np.ptp(expected["bus"][:, 13]) > 0.1
    result = ncc.solve(ncc.read_matpower(case, list("AABBCCDE"), ref_price=4, elasticity=1e-7, conduct=0))
    assert_close(result.markets["price"], expected["bus"][case["bus"][:, 2] > 0, 13], 1e-4)
    assert_close(result.lines["flow"], expected["branch"][:, 13], 1e-4)
    assert_close(result.plants["quantity"], expected["gen"][:, 1], 1e-4)
    assert -30 < result.plants["quantity"]["G7"] < -1


@pytest.mark.parametrize(
    ("price", "outputs", "cost"), [(3, [-20, -10, 0], -340), (9, [0, -10, 0], -180), (25, [0, 20, 0], 240)]
)
def test_segments_on_both_sides_of_zero(read, price, outputs, cost):
    """The slopes are 8, 14 and 40, with bends at -10 and 20 MW."""
    segments = first_cost(1, 0, 0, 4, -30, -340, -10, -180, 20, 240, 50, 1440)
    result = ncc.solve(read(TWO + WIDE + segments + f"mpc.gen(1, 10) = -30; mpc.gencost(2, 5) = {price};"))
    plants = result.plants.loc[["G1.1", "G1.2", "G1.3"]]
    assert_close(plants["quantity"], outputs)
    assert result.firms["cost"]["A"] == pytest.approx(cost)


def test_a_forced_dc_flow_runs_against_the_prices(read):
    result = ncc.solve(read(TWO + DC + "mpc.dcline(1, [10 11]) = [-50 -20];"))
    assert result.lines["flow"].to_dict() == pytest.approx({"L1": 60, "DC1": -20})


def test_unit_conversions_of_a_distribution_case(read):
    tables = read(TWO + IN_KW_AND_OHMS).to_tables()
    assert_close(tables["markets"]["ref_quantity"], [0.1])
    assert_close(tables["lines"]["reactance"], [0.1 / 529])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mpc.gen(1, 1) = 11;", "gen, row 1, column GEN_BUS: 11 is not in mpc.bus"),
        ("mpc.branch(1, 2) = 3;", "branch, row 1, column T_BUS: 3 is not in mpc.bus"),
        (DC + "mpc.dcline(1, 1) = 7;", "dcline, row 1, column F_BUS: 7 is not in mpc.bus"),
        ("mpc.bus(2, 1) = 1;", "bus, row 2, column BUS_I: 1 is repeated"),
        ("mpc.bus(2, 1) = 2.5;", "2.5 is no bus number"),
        ("mpc.bus(2, 3) = NaN;", "bus, row 2, column PD: nan"),
        ("mpc.bus(2, 3) = 0;", "no load"),
        ("mpc.gen(:, 8) = 0;", "no generator"),
        ("mpc.gen(1, 8) = NaN;", "GEN_STATUS: nan"),
        ("mpc.gen(2, 10) = 200;", "row 2, column PMIN: 200 is above PMAX"),
        ("mpc.gen = mpc.gen(:, 1:9);", "9 columns; give at least the 10 up to PMIN"),
        ("mpc.gen = 'none';", "not a table of numbers"),
        ("mpc.gencost = [mpc.gencost; 2 0 0 2 5 0];", "2 generators but 3 costs"),
        ("mpc.gencost(2, 1) = 3;", "gencost, row 2: MODEL is 3"),
        ("mpc.gencost(2, 4) = 3;", "NCOST is 3, and 2 numbers"),
        (first_cost(1, 0, 0, 3, 0, 0, 50, 500, 100, 990), "not convex"),
        (first_cost(1, 0, 0, 2, 50, 0, 50, 500), "rising output"),
        (first_cost(2, 0, 0, 3, -1e-3, 10, 0), "concave"),
        (DC + "mpc.dclinecost = [2 0 0 2 5 0];", "dclinecost, row 1"),
        (DC + "mpc.dcline(1, 17) = 0.02;", "LOSS1: a loss of 0.02"),
        ("mpc.A = [1 -1 0 0]; mpc.u = 0;", "mpc.A holds extra constraints"),
        ("mpc.version = '3';", "version 3"),
    ],
)
def test_bad_data_is_refused_by_place(read, change, message):
    with pytest.raises(ncc.InputError, match=message):
        read(TWO + change)


def test_bad_arguments(read, tmp_path):
    for name, value in {"ref_price": 0, "elasticity": 0, "conduct": -1}.items():
        with pytest.raises(ncc.InputError, match=f"^{name} is {value};"):
            read(TWO, **{name: value})
    with pytest.raises(ncc.InputError, match="cannot be read"):
        ncc.read_matpower(tmp_path / "absent.m", [], ref_price=1, elasticity=1)


def test_results_say_what_was_left_out(read):
    plain = " ".join(ncc.solve(read(TWO)).notes)
    assert "reactive power" in plain and "angle" not in plain and "start-up" not in plain
    text = TWO + first_cost(1, 90, 0, 3, 0, 0, 46.6667, 466.668, 140, 1400, 7)
    network = read(text + "mpc.branch(1, 13) = 30; mpc.reserves.req = 5;", {1: "A", 2: "B", 3: "C"})
    notes = " ".join(ncc.solve(network.with_values("firms", conduct=0.5)).notes)
    for words in ("angle limits (1)", "start-up", "NCOST", "mpc.reserves", "convex: G1", "owners names 3"):
        assert words in notes


def test_owners_from_a_file(read, tmp_path):
    file = tmp_path / "owners.csv"
    file.write_text("Firm;Generator\n007;G2\nNorth, Inc.;1\n")
    for owners in (file, str(file)):
        assert read(TWO, owners).to_tables()["plants"]["firm"].tolist() == ["North, Inc.", "007"]
    for text, message in {
        "name,firm\nG1,A\n": "gen, row 2: this generator has no owner",
        "name,firm\nG1,A\nG2,\n": "owners.csv, row 3: needs a name and a firm",
        "name,firm\nG1,A\nG1,B\n": "row 3 .G1.: belongs to 'A'",
        "name,firm\nG1,A\n1,B\n": "generator 1 to 'A' and to 'B'",
        "G1,A\nG2,B\n": "needs one column name or generator",
    }.items():
        file.write_text(text)
        with pytest.raises(ncc.InputError, match=message):
            read(TWO, file)


@pytest.mark.parametrize(("status", "noted"), [(1, True), (0, False)])
def test_two_reference_buses_in_one_island_get_a_note(tmp_path, status, noted):
    (tmp_path / "two.m").write_text(TWO + f"mpc.bus(2, 2) = 3; mpc.branch(1, 11) = {status};")
    result = ncc.solve(ncc.read_matpower(tmp_path / "two.m", ["A", "B"], ref_price=30, elasticity=0.3))
    assert any("reference buses 1, 2 of two.m" in note for note in result.notes) == noted


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x = {1};" + "x = {x x};" * 40 + "mpc.version = x;", "save it as version 2"),
        ("x = {1};" + "x = {x x};" * 40 + "mpc.bus = x;", "not a table of numbers"),
        ("mpc.bus = [mpc.bus mpc.bus];" * 10, "13,312 columns"),
        ("x = [" + "1 " * 600_000 + "];", "a row is over the limit"),
    ],
    ids=["version", "table", "columns", "row"],
)
def test_oversized_values_are_refused(tmp_path, code, words):
    (tmp_path / "two.m").write_text(TWO + code)
    with pytest.raises(ncc.InputError, match=words):
        ncc.read_matpower(tmp_path / "two.m", ["A", "B"], ref_price=30, elasticity=0.3)


def test_an_owner_called_star_gets_a_note(tmp_path):
    (tmp_path / "two.m").write_text(TWO)
    result = ncc.solve(ncc.read_matpower(tmp_path / "two.m", ["*", "B"], ref_price=30, elasticity=0.3))
    assert any("A row of firms is called *" in note for note in result.notes)
