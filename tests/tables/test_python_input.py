"""Arguments that users of other tools would pass: each is used, refused or listed as not used."""

import numpy as np
import pandas as pd
import pytest

import nccmodel as ncc

PROFILE = pd.Series({"summer": 1.0, "winter": 0.5})


def seasons(**columns):
    net = ncc.Network()
    net.add_market("town", ncc.LinearPrice(100, 1))
    net.add_firm("A")
    net.add_edge("A", "town")
    net.add_plant("well", "A", ncc.Cost(linear=10), capacity=30)
    return net.with_periods({"period": ["summer", "winter"], **columns})


def not_used(net):
    return " ".join(note for note in ncc.solve(net).notes if note.startswith("Not used"))


def test_a_limit_takes_its_weights_from_a_series():
    net = seasons()
    net.add_limit("cap", 30, plants=pd.Series({"well": 2}), sales=pd.Series({("A", "town"): 1}))
    np.testing.assert_allclose(ncc.solve(net).markets["price"], 90)


@pytest.mark.parametrize("terms", [{"plants": ["well"]}, {"plants": "well"}, {"sales": [("A", "town")]}])
def test_terms_without_weights_are_refused(terms):
    with pytest.raises(ncc.InputError, match="dictionary of names and weights"):
        seasons().add_limit("cap", 30, **terms)


@pytest.mark.parametrize(
    ("table", "name", "value"),
    [
        ("limit", "firms", {"A": 1}),
        ("limit", "plant", "well"),
        ("store", "cyclic", False),
        ("store", "profile", PROFILE),
        ("store", "profile", [1, 0.5]),
        ("expansion", "firm", "A"),
    ],
)
def test_a_keyword_that_looks_like_input_is_listed_unless_marked(table, name, value):
    arguments = {
        "limit": {"bound": 20, "plants": {"well": 1}},
        "store": {"firm": "A", "capacity": 5},
        "expansion": {"plant": "well", "linear_cost": 1},
    }[table]
    plain, marked = seasons(), seasons()
    getattr(plain, f"add_{table}")("new", **arguments, **{name: value})
    getattr(marked, f"add_{table}")("new", **arguments, **{f"note_{name}": value}, fuel="gas")
    assert f"column '{name}' of {table}s" in not_used(plain)
    assert not not_used(marked)


@pytest.mark.parametrize("series", [PROFILE, PROFILE.to_dict(), PROFILE.tolist(), PROFILE.to_numpy()])
def test_a_time_series_in_one_cell_is_pointed_to_the_periods_table(series):
    net = seasons()
    net.add_plant("wind", "A", capacity=series)
    with pytest.raises(ncc.InputError, match="wind.*capacity.*periods table"):
        ncc.solve(net)
    net = seasons()
    net.add_plant("wind", "A", capacity=5, availability=series)
    with pytest.warns(UserWarning, match="periods table"):
        assert "'availability'" in not_used(net)


def test_removing_the_root_of_a_tree_does_not_leave_a_game_without_time():
    with pytest.raises(ncc.InputError, match="no period would be left"):
        seasons(after=[None, "summer"]).without(periods="summer")


def test_a_cell_column_of_periods_is_changed_through_its_own_table():
    with pytest.raises(ncc.InputError, match="changed in its own table"):
        seasons().with_values("periods", "winter", **{"markets.town.intercept": 90})
