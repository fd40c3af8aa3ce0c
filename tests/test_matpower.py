"""Importing MATPOWER cases."""

import numpy as np
import pytest
from pypower import api as pypower
from support import GENERAL_METHODS, assert_close

import nccmodel as ncc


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


MATPOWER = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 -5 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 1 200 45 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 0 200 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0 0.1 0 60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
1 0 0 3 0 0 20 200 200 2900;
2 0 0 2 30 0 0 0 0 0;
2 0 0 2 1 0 0 0 0 0;
];
"""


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
    (tmp_path / "coded.m").write_text(MATPOWER + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\n")
    with pytest.raises(ncc.InputError, match="MATLAB code"):
        ncc.read_matpower(tmp_path / "coded.m", ["A"] * 3, ref_price=15, elasticity=0.1)
