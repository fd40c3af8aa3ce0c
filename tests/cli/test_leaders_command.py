"""The leaders command, its files and its plot. In paper-1 the price is 1 - D and each firm's cost q^2 / 2."""

import json

import numpy as np
import pytest

import nccmodel as ncc
from nccmodel.cli import main

LEADING = ["leaders", "paper-1", "A=firms.A.quantity"]


def test_json_and_its_file_hold_both_stages(tmp_path, capsys):
    assert main([*LEADING, "--json", "--out", str(tmp_path / "out.json")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["values"] == pytest.approx({"firms.A.quantity": 2 / 7}) and printed["proved"] is True
    assert printed == json.loads((tmp_path / "out.json").read_text())
    assert ncc.read_results(tmp_path / "out.json").firms.loc["B", "quantity"] == pytest.approx(5 / 21)


@pytest.mark.slow
def test_a_regulator_with_a_workbook_and_a_plot(tmp_path, capsys):
    choice = ["state=same(edges.*.contract)", "--bound", "*=0:1", "--objective", "state=welfare"]
    files = ["--out", str(tmp_path / "out.xlsx"), "--plot", str(tmp_path / "payoff.png")]
    assert main(["leaders", "paper-1", *choice, *files]) == 0
    assert capsys.readouterr().out.startswith("Proved")
    assert "Leader state chooses same(edges.*.contract) = 0.333" in ncc.read_results(files[1]).notes[1]
    assert (tmp_path / "payoff.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["firms.B.quantity"], 2, "write LEADER=ADDRESS"),
        (["--objective", "A=welfare", "--objective", "A=profit"], 2, "given twice"),
        (["--plot", "payoff.txt"], 2, "picture format"),
        (["--time-limit", "1e-6"], 1, "time limit"),
    ],
)
def test_errors(arguments, code, cause, capsys):
    assert main([*LEADING, *arguments]) == code and cause in capsys.readouterr().err


def test_the_plot_draws_the_payoff(close_figures):
    result = ncc.solve_leaders(ncc.example("paper-1"), {"A": "firms.A.quantity"})
    curve, chosen = ncc.plot_payoff(result).axes[0].lines
    own, payoff = curve.get_data()
    assert np.asarray(payoff) == pytest.approx(own * (1 - own - (1 - own) / 3) - own**2 / 2) and len(own) > 10
    assert chosen.get_xydata().ravel() == pytest.approx([2 / 7, 2 / 21])
    with pytest.raises(ncc.InputError, match="is no choice"):
        ncc.plot_payoff(result, "firms.B.quantity")
