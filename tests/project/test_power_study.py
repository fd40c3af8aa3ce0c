"""The Australian study can be made again from its sources, and never sees what it predicts."""

import re

import australia_nem as study
import numpy as np
import pandas as pd
import pytest
from australia.fitting import Effort
from australia.market_files import FITTING_DAYS, MARKET_FILES, PRICE_FILES, TEST_DAYS, read_record
from australia.measures import loss_segments
from support import ROOT, SHARED, assert_same_tables, needs_shared

import nccmodel as ncc

SOURCE = SHARED / "data"
QUICK = Effort(every=61, max_solves=3)
PAGE = ROOT / "docs" / "australia-nem.md"


@pytest.fixture(scope="module")
def record():
    return read_record(SOURCE)


@pytest.fixture(scope="module")
def fitted():
    return pd.read_csv(study.FITTED, index_col=0)


@pytest.fixture(scope="module")
def day():
    return ncc.solve(ncc.example("australia-nem-day"))


def scrambled(folder, days):
    """A copy of the sources in which every measurement of these days is wrong, but for the given ones."""
    units = pd.read_csv(SOURCE / MARKET_FILES / "generators.csv", index_col=0)
    given = ["TOTALDEMAND", "AVAILABLEGENERATION", *units.index[units["FUEL_CAT"].isin(["Wind", "Solar"])]]
    random = np.random.default_rng(0)
    for path in [*(SOURCE / MARKET_FILES).glob("*.csv"), *(SOURCE / PRICE_FILES).glob("*.csv")]:
        table = pd.read_csv(path, dtype=str)  # as text, so that other cells keep every digit
        if "SETTLEMENTDATE" in table:
            rows = (pd.to_datetime(table["SETTLEMENTDATE"]) - pd.Timedelta(minutes=30)).dt.day.isin(days)
            columns = table.columns.difference([*given, "SETTLEMENTDATE", "REGIONID", "INTERCONNECTORID"])
            cells = table.loc[rows, columns].astype(float)
            table.loc[rows, columns] = (cells * random.uniform(0.5, 1.5, cells.shape) + 1).astype(str)
        (folder / path.parent.name).mkdir(exist_ok=True)
        table.to_csv(folder / path.parent.name / path.name, index=False)
    return read_record(folder)


def fit_and_predict(record):
    predictions = study.predictions(record, study.fit_models(record, QUICK), every=QUICK.every)
    return {(name, kind): table for name, each in predictions.items() for kind, table in vars(each).items()}


@pytest.mark.slow
@needs_shared
def test_outcomes_of_the_test_days_change_no_prediction(record, tmp_path):
    expected, changed = fit_and_predict(record), scrambled(tmp_path, TEST_DAYS)
    for kind, table in vars(changed.days(TEST_DAYS).outcomes).items():
        assert (table != getattr(record.days(TEST_DAYS).outcomes, kind)).mean(axis=None) > 0.99, kind
    for key, table in fit_and_predict(changed).items():
        pd.testing.assert_frame_equal(table, expected[key], check_exact=True)
    for key, table in fit_and_predict(scrambled(tmp_path, FITTING_DAYS[-1:])).items():
        assert not np.allclose(table, expected[key]), key


@pytest.mark.slow
@needs_shared
def test_the_last_fitting_half_hour_ends_at_midnight(record):
    known = record.days(FITTING_DAYS).outcomes.prices
    source = pd.read_csv(SOURCE / PRICE_FILES / "observed_prices.csv", index_col=0)
    assert known.to_numpy().tolist() == source.loc[:"2017-06-16 00:00:00"].to_numpy().tolist()
    anchors = ncc.example("australia-nem-day").to_tables()["markets"].set_index("market")["ref_price"]
    assert anchors["NSW1"] == pytest.approx(92.3, abs=0.05)  # the whole month's mean is 84.9


@needs_shared
def test_loss_segments_match_the_published_losses(record):
    unseen = record.days(FITTING_DAYS[10:]).outcomes
    for line, tangents in loss_segments(record.days(FITTING_DAYS[:10])).groupby("line"):
        loss = (np.outer(unseen.flows[line], tangents["slope"]) + tangents["constant"].to_numpy()).max(axis=1)
        published = unseen.losses[line]
        assert (loss - published).abs().mean() < (published - published.mean()).abs().mean(), line


@pytest.mark.slow
@needs_shared
def test_the_examples_are_what_the_script_makes(tmp_path):
    study.main(["mean-half-hour", str(SOURCE), "--case", str(tmp_path / "mean")])
    study.main(["make", str(SOURCE), "--case", str(tmp_path / "day")])
    for folder, name in (("mean", "australia-nem"), ("day", "australia-nem-day")):
        assert_same_tables(ncc.read_case(tmp_path / folder).to_tables(), ncc.example(name).to_tables())
    assert (tmp_path / "mean" / "day.csv").read_text() == (ROOT / "data/australia-nem/day.csv").read_text()


@pytest.mark.slow
@needs_shared
def test_make_runs_from_source_to_a_case(fitted, tmp_path):
    places = ["--case", str(tmp_path / "day"), "--fitted", str(tmp_path / "fitted.csv")]
    study.main(["fit", str(SOURCE), *places, "--every", "61", "--max-solves", "2"])
    study.main(["make", str(SOURCE), *places])
    assert pd.read_csv(tmp_path / "fitted.csv", index_col=0).notna().equals(fitted.notna())
    assert len(ncc.solve(ncc.read_case(tmp_path / "day")).periods) == 48


@pytest.mark.slow
@needs_shared
def test_the_page_gives_the_backtests_errors(tmp_path, capsys):
    study.main(["backtest", str(SOURCE), "--figure", str(tmp_path / "days.png")])
    printed = capsys.readouterr().out.split("averaged over")[1]
    page = PAGE.read_text(encoding="utf-8").split("## Errors on days 16-30")[1]
    for name in ("Model", "Competitive", "Naive", "Daily shape", "Regression"):
        stated = re.search(rf"^\| \W*{name}\b.*?\|(.*)", page, re.MULTILINE)[1]
        computed = re.search(rf"^{name} (.*)", printed, re.MULTILINE)[1].split()
        assert list(map(float, re.findall(r"[\d.]+", stated))) == pytest.approx(
            list(map(float, computed)), rel=0.005
        )
    assert (tmp_path / "days.png").stat().st_size > 50_000


def test_a_missing_source_file_is_named(tmp_path):
    with pytest.raises(SystemExit, match=r"\.csv is missing.*SOURCE_DATA"):
        study.main(["backtest", str(tmp_path)])


@pytest.mark.slow
def test_the_day_keeps_its_minimums_ramps_and_water(day):
    tables = ncc.example("australia-nem-day").to_tables()
    plants, output = tables["plants"].set_index("plant"), day.plants["quantity"].unstack()
    coal, hydro = (output.filter(regex=f" {fuel}$") for fuel in ("coal", "hydro"))
    assert (coal.min() >= plants["minimum"][coal.columns] - 1e-6).all()
    assert (coal.diff().abs().max() <= plants["ramp"][coal.columns] + 1e-6).all()
    budget = tables["limits"].set_index("limit")["bound"][hydro.columns + " water"]
    assert (hydro.sum().to_numpy() / 2 <= budget.to_numpy() + 1e-6).all()
    snowy = hydro.filter(like="Snowy").sum(axis=1)
    assert snowy["18:00"] > 3 * snowy["03:00"]


def test_losses_part_the_prices_along_a_free_corridor(day):
    """One more MW towards South Australia costs a MW in Victoria, and the slope of the binding tangent."""
    terms = ncc.example("australia-nem-day").to_tables()["limit_terms"]
    slopes = terms["weight"][terms["line"] == "VIC-SA"].astype(float)
    prices = day.markets["price"].unstack()
    assert (prices["SA1"] / prices["VIC1"] - 1).between(slopes.min() - 1e-6, slopes.max() + 1e-6).all()
    assert np.isclose((prices["SA1"] / prices["VIC1"] - 1).median(), slopes.to_numpy(), atol=1e-6).any()


def test_the_released_example_is_still_one_period():
    assert ncc.solve(ncc.example("australia-nem")).markets.index.names == ["market"]
