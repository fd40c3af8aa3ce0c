"""Comparisons over scenarios. Two firms of cost c charge (100 + 2c) / 3, and once merged (100 + c) / 2."""

import json

import numpy as np
import pandas as pd
import pytest
from support import assert_close, market

import nccmodel as ncc

COSTS = np.array([4.0, 7, 10, 13, 16])
DRAWS = pd.DataFrame({"firms.*.linear_cost": COSTS})
QUIET = {"progress": False, "method": "newton"}


def apart():
    return market(ncc.LinearPrice(100, 1), 10, 10)


def merge(network):
    return network.with_merger(["A", "B"], "AB")


def dearer(network):
    return network.with_values("firms", linear_cost=lambda old: 2 * old)


def rise(before, after):
    return 100 * (after / before - 1)


@pytest.mark.slow
@pytest.mark.slow
def test_each_change_has_the_quantiles_of_its_scenarios():
    comparison = ncc.compare(apart(), merge(apart()), scenarios=DRAWS, band=0.5, progress=False)
    rises = rise((100 + 2 * COSTS) / 3, (100 + COSTS) / 2)
    assert_close(comparison.draws["percent"][:, "variant", "price", ""], rises)
    price = comparison.bands.loc["variant", "markets.price", "M"]
    assert_close(price[["percent", "percent_low", "percent_high", "scenarios"]], [37.5, *rises[[3, 1]], 5])
    for words in (
        "Prices rise by 37.5% (34.5 to 40.8) on average",
        "consumption falls by 25.0% (25.0 to 25.0)",
        "firms gain 225 (210 to 240)",  # (100 - c)^2 / 36
        "AB earns 12.5% (12.5 to 12.5) more",
        "+34.5% to +40.8%",
        "middle 50% of 5 scenarios.",
    ):
        assert words in repr(comparison)


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_function_changes_each_scenario(jobs):
    comparison = ncc.compare(apart(), dearer, scenarios=DRAWS, jobs=jobs, **QUIET)
    assert_close(
        comparison.draws["percent"][:, "variant", "price", ""], rise(100 + 2 * COSTS, 100 + 4 * COSTS)
    )


def test_a_scenario_may_not_undo_the_change_that_is_studied():
    with pytest.raises(ncc.InputError, match="would undo the change that 'variant' makes to firms.A"):
        ncc.compare(apart(), dearer(apart()), scenarios=DRAWS, **QUIET)


@pytest.mark.slow
def test_a_row_that_the_variant_lacks_changes_the_base_alone():
    draws = pd.DataFrame({"firms.A.linear_cost": COSTS})
    comparison = ncc.compare(apart(), apart().without(firms="A"), scenarios=draws, **QUIET)
    assert_close(comparison.draws["percent"][:, "variant", "price", ""], rise((110 + COSTS) / 3, 55))
    assert any("names nothing in variant" in note for note in comparison.notes)


@pytest.mark.slow
def test_the_benchmarks_get_bands_too():
    comparison = ncc.compare(apart(), scenarios=DRAWS, band=1, **QUIET)
    ends = comparison.bands.loc[("competition", "price", ""), ["change_low", "change_high"]]
    assert_close(ends, [-96 / 3, -84 / 3])


def test_scenarios_that_all_fail_give_no_bands():
    comparison = ncc.compare(apart(), dearer, scenarios=pd.DataFrame({"markets.M.slope": [-1, -2]}), **QUIET)
    assert len(comparison.failed) == 2 and comparison.bands["change_low"].isna().all()
    assert "2 of 2 scenarios failed, so there are no bands" in repr(comparison)


@pytest.mark.parametrize(
    ("subject", "arguments", "words"),
    [
        (merge, {"band": 90, "scenarios": DRAWS}, "band is 90"),
        (merge, {"band": 0.5}, "only to a table of scenarios"),
        (merge, {"scenarios": DRAWS[:0]}, "no rows"),
        (lambda network: network, {"scenarios": DRAWS, "jobs": 2}, "define it with def"),
        (lambda network: None, {}, "return the changed network"),
    ],
)
def test_bad_arguments(subject, arguments, words):
    with pytest.raises(ncc.InputError, match=words):
        ncc.compare(apart(), subject, **arguments)


@pytest.mark.slow
def test_on_the_command_line_failures_are_counted_and_changes_follow_each_scenario(run, tmp_path):
    ncc.write_case(apart(), "case")
    (tmp_path / "draws.csv").write_text("scenario,firms.*.linear_cost\nlow,4\nbad,cheap\nhigh,16\n")
    flags = "case --scale 'firms.*.linear_cost=2' --scenarios draws.csv --band 1 --names now,taxed"
    printed = json.loads(run(f"compare {flags} --json --out saved --jobs 2", 1).out)
    assert [row["scenario"] for row in printed["failed"]] == ["bad"]
    assert_close(pd.read_csv("saved/bands.csv").loc[0, ["change_low", "change_high"]], [8 / 3, 32 / 3])
    assert "1 of 3 scenarios failed" in run(f"report {flags}", 1).err
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("Prices rise by 16.7% (7.4 to 24.2)", "2 scenarios; 1 more failed", "taxed, against now"):
        assert words in page
    assert "must give 2 different names" in run("compare case --merge A,B --names one", 2).err
