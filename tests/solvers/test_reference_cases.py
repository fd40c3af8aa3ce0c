"""Every reference case by every method that it lists, from its files to the command line's JSON."""

import pytest
from reference_cases import CASES

import nccmodel as ncc


def runs():
    for name, case in CASES.items():
        for method in case.methods:
            is_quick = method == case.methods[-1] and "published" not in name
            yield pytest.param(
                case, method, id=f"{name}-{method}", marks=() if is_quick else pytest.mark.slow
            )


@pytest.mark.parametrize(("case", "method"), list(runs()))
def test_reference_case(case, method, run, tmp_path):
    case.write(tmp_path / "case")
    printed = run(
        f"solve case --method {method} --json --verify" + " --integer" * bool(case.integer_equilibria)
    )
    (tmp_path / "result.json").write_text(printed.out, encoding="utf-8")
    result = ncc.read_results(tmp_path / "result.json")
    assert method in ("auto", result.method)
    case.assert_solved_by(result)
