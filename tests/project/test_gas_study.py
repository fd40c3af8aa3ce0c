"""The monthly gas study keeps its balances, sees only what it is given, and gives its page's figures."""

import dataclasses
import re
import shutil

import europe_gas_monthly as study
import numpy as np
import pandas as pd
import pytest
from gas_monthly import gas_fitting as fitting
from gas_monthly import gas_model as model
from gas_monthly import gas_sources as sources
from gas_monthly import scores
from support import ROOT, SHARED, assert_close, needs_shared

import nccmodel as ncc

DATA = SHARED / "data"
EUROSTAT = "gas_eurostat_monthly/gas_monthly.csv"
IMPORTS = "gas_bruegel_imports/imports_monthly_mcm.csv"
PRICES = "gas_prices_worldbank/prices_monthly.csv"


def read(folder):
    infrastructure = sources.read_infrastructure(folder)
    return sources.read_record(folder, infrastructure), infrastructure


def edited(folder, change):
    """A copy of the sources, with `change(file, table)` in place of each monthly table."""
    for source in DATA.glob("gas_*"):
        shutil.copytree(source, folder / source.name, copy_function=shutil.copyfile)
    for file in (EUROSTAT, IMPORTS, PRICES):
        change(file, sources.read(DATA, file)).to_csv(folder / file, index=False)
    return folder


def scrambled(file, table):
    """Every figure after 2021 changes, but for Russia's pipeline flows and the stocks that open 2023."""
    numbers = [column for column in table.select_dtypes("number") if not column.startswith("russia")]
    factors = pd.DataFrame(np.random.default_rng(1).uniform(0.5, 1.5, table.shape), columns=table.columns)
    factors.loc[table["month"] < "2022"] = 1
    factors.loc[table["month"] == "2022-12", "stock_mcm"] = 1
    return table.assign(**(table[numbers] * factors[numbers]))


def assert_same(first, second, rtol=1e-7):
    for name, table in vars(first).items():
        assert_close(table, getattr(second, name), rtol)


@pytest.fixture(scope="module")
def real():
    return read(DATA)


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    """The scrambled sources, and the market fitted to them."""
    record, infrastructure = read(edited(tmp_path_factory.mktemp("sources"), scrambled))
    return record, infrastructure, study.fitted_markets(record, infrastructure, ["Model"])["Model"]


@pytest.mark.slow
def test_the_example_sells_all_given_gas_and_fills_its_stores():
    network = ncc.example("europe-gas-monthly")
    eq, tables = ncc.solve(network), network.to_tables()
    periods, stores = tables["periods"].set_index("period"), tables["stores"].set_index("store")
    made, level = eq.plants["quantity"].unstack(), eq.stores["level"].unstack()[stores.index]
    for route in [*sources.ROUTES.values(), sources.OTHER_ROUTES]:
        np.testing.assert_allclose(made[route], periods[f"plants.{route}.capacity"], atol=1e-3)
    surplus = (made.sum(axis=1) - eq.markets["quantity"].unstack().sum(axis=1)) * periods["duration"]
    assert_close(stores["initial"].sum() + surplus.cumsum(), level.sum(axis=1), 1e-6)
    assert (level.loc["2022-10"] / stores["capacity"]).min() > 0.8 - 1e-4


def test_the_errors_of_countries_and_of_months_do_not_cancel():
    def outcome(x):
        return model.Outcome(x, pd.DataFrame({"a": x, "b": -2 * x}), x.to_frame("LNG"), 10 * x)

    missed = scores.errors(outcome(pd.Series([1.0, -3.0])), outcome(pd.Series([0.0, 0.0])))
    assert missed.to_dict() == {
        scores.PRICE: 2, scores.CONSUMPTION: 6, "Consumption, total": 2, "LNG": 2, "Stocks": 20,
    }  # fmt: skip


def test_a_missing_source_says_where_to_get_it(tmp_path):
    with pytest.raises(
        SystemExit, match="PipelineCapacity.csv is missing; data/europe-gas-monthly/README.md"
    ):
        study.main(["score", str(tmp_path)])


@needs_shared
def test_the_sources_are_read_as_their_publishers_total_them(real):
    record, _ = real
    year = record.during(study.months_of(2021))
    assert year.consumption.sum().sum() == pytest.approx(4396, abs=0.5)
    assert year.price.mean() / 3.412 == pytest.approx(16.12, abs=0.01)
    assert year.russia.sum().sum() / 10.8 == pytest.approx(151, abs=0.5)
    assert record.stocks.loc["2022-10"].sum() == pytest.approx(1058, rel=0.03)  # working gas, by GIE's AGSI
    assert abs(record.stocks["Denmark"].diff()["2021-01"]) < 2  # its break is 17 TWh


@pytest.mark.slow
@needs_shared
def test_other_data_of_2022_and_2023_change_no_prediction(real, blind):
    record, infrastructure, market = blind
    assert (record.price["2022":] != real[0].price["2022":]).all()
    assert_same(record.until("2021-12"), real[0].until("2021-12"), 0)
    for year in (2022, 2023):
        given = study.given_in(year, *real)
        blindly = study.given_in(year, record, infrastructure)
        # Domestic supply is an input, and the one number that the sources hold only as a balance.
        assert blindly.domestic != given.domestic
        blindly = dataclasses.replace(blindly, domestic=given.domestic)
        assert_same(model.predict(market, infrastructure, blindly), model.predict(market, real[1], given), 0)
        assert_same(
            study.given_in(year, record, infrastructure, old_domestic=True),
            study.given_in(year, *real, old_domestic=True),
            0,
        )


@needs_shared
@pytest.mark.slow
def test_a_fit_to_scrambled_later_years_gives_the_example_and_the_pages_errors(real, blind):
    record, infrastructure = real
    page = (ROOT / "docs" / "europe-gas-monthly.md").read_text(encoding="utf-8")
    refitted = ncc.solve(model.network_for(blind[2], infrastructure, study.given_in(2022, *real)))
    shipped = ncc.solve(ncc.example("europe-gas-monthly"))
    for column in ("price", "quantity"):
        assert_close(refitted.markets[column], shipped.markets[column], 2e-3)

    fitted = {study.MODEL: blind[2]} | study.fitted_markets(*real, [study.PRIOR])
    errors, remedies = page.split("## Errors")[1].split("## Two remedies")
    sections = {name: errors.split(f"| **{name}**")[1] for name in (*scores.AIMS, "Stocks")}
    for column, year in enumerate((2022, 2023, 2024)):
        months, given = study.months_of(year), study.given_in(year, *real)
        markets = study.markets_in(year, fitted, record)
        predictions = {name: model.predict(market, infrastructure, given) for name, market in markets.items()}
        for name, predicted in (predictions | scores.baselines(record, months)).items():
            missed = scores.errors(predicted, scores.observed(record, months)).dropna()
            is_remedy = name in markets and name != study.MODEL
            for measure, text in ({scores.PRICE: remedies} if is_remedy else sections).items():
                if name != scores.LAST_PRICE or measure == scores.PRICE:
                    printed = float(text.split(f"\n| {name} |")[1].split("|")[column])
                    assert printed == pytest.approx(missed[measure], abs=0.6), (year, name, measure)


@needs_shared
def test_july_2023_is_corrected_and_2024_is_read(real):
    record, _ = real
    assert record.supply["LNG"]["2023-07"] == pytest.approx(12_215 * 0.0108)
    assert record.price["2024-01"] == pytest.approx(9.56 * 3.412)
    held = scores.baselines(record, study.months_of(2024))[scores.LAST_PRICE]
    assert (held.price == record.price["2023-12"]).all()
    assert scores.errors(held, scores.observed(record, held.price.index)).count() == 1


@pytest.mark.slow
@needs_shared
def test_anchored_curves_pass_through_the_year_before(real, blind):
    year = real[0].during(study.months_of(2023))
    market = study.markets_in(2024, {study.MODEL: blind[2]}, real[0])["Anchored"]
    at_mean_price = dataclasses.replace(year, price=0 * year.price + year.price.mean())
    demand = ncc.solve(fitting.at_observed_prices(market, at_mean_price)).markets["quantity"].unstack()
    assert_close(demand[year.consumption.columns], sources.daily(year.consumption), 1e-6)
    lng = sources.daily(year.supply)["LNG"].mean()
    assert 3 * market.lng["power_cost"] * lng**2 == pytest.approx(year.price.mean())


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["russia", "domestic", "opening"])
def test_less_of_any_given_gas_raises_the_price(real, blind, name):
    given = study.given_in(2022, *real)
    less = dataclasses.replace(given, **{name: 0.8 * getattr(given, name)})
    before, after = (model.predict(blind[2], real[1], inputs).price.mean() for inputs in (given, less))
    assert after > before + 1


@pytest.mark.slow
@needs_shared
def test_every_whole_later_year_is_scored(tmp_path, blind, monkeypatch, capsys):
    def lengthened(file, table):
        last = table[table["month"] >= "2024"]
        return pd.concat([table, last.assign(month="2025" + last["month"].str[4:])]).query(
            "month < '2025-07'"
        )

    monkeypatch.setattr(study, "fitted_markets", lambda *_: dict.fromkeys(study.ANCHORED, blind[2]))
    study.main(["score", str(edited(tmp_path, lengthened)), "--figure", str(tmp_path / "years.png")])
    out = capsys.readouterr().out
    assert re.findall(r"^(\d+), given", out, re.MULTILINE) == ["2022", "2023", "2024"]
    assert "to 2025-06" in out and "NaN" not in out
    assert (tmp_path / "years.png").stat().st_size > 50_000


@pytest.mark.slow
@needs_shared
def test_the_fit_recovers_a_known_elasticity(real):
    history = real[0].until("2020-12")
    seasons = history.consumption.groupby(history.months.str[5:]).transform("mean")
    rates = sources.daily(seasons).groupby(history.months.str[5:]).transform("mean")
    response = 1 - 0.1 * (history.price / round(history.price.mean(), 2) - 1)
    made_up = rates.mul(response * sources.days_in(history.months) / 1000, axis=0)
    market = fitting.fit_demand(dataclasses.replace(history, consumption=made_up), study.CHOSEN)
    assert_close(market.elasticity, -0.1, 1e-3)
    assert_close(market.demand, rates.tail(12), 1e-3)
