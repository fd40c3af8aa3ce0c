"""Times where numbers belong, and time stamps that contradict the periods' order or durations."""

import numpy as np
import pandas as pd
import pytest
from support import duopoly, market

import nccmodel as ncc
from nccmodel.network.network import game_of
from nccmodel.tables.notes import input_notes

TIMES = [
    *(np.timedelta64(2, unit) for unit in ("Y", "M", "D", "h", "s", "us", "ns", "ps")),
    *(np.datetime64("2025-01-31", unit) for unit in ("D", "s", "ns")),
    pd.Timedelta(hours=2),
]


def timed():
    return market(ncc.LinearPrice(100, 1), 10, 20).with_periods({"period": ["a", "b"]})


def with_plant(**keywords):
    net = timed()
    net.add_plant("new", net.firms.index[0], **keywords)
    return net


def objects(*cells):
    return np.fromiter(cells, object)


WAYS_IN = {
    "one value": lambda time: timed().with_values("periods", duration=time),
    "an array of one": lambda time: timed().with_values("periods", duration=np.array(time)),
    "an array": lambda time: timed().with_values("periods", duration=np.array([time, time])),
    "a list": lambda time: timed().with_values("periods", duration=[2, time]),
    "a tuple": lambda time: timed().with_values("periods", duration=(time, time)),
    "a dictionary": lambda time: timed().with_values("periods", duration={"a": time}),
    "a function": lambda time: timed().with_values("periods", duration=lambda old: np.full(2, time)),
    "by period": lambda time: timed().with_values("markets", "M", intercept={"a": time}),
    "a column": lambda time: timed().with_periods({"period": ["a", "b"], "duration": objects(2, time)}),
    "a cell's column": lambda time: timed().with_periods(
        {"period": ["a", "b"], "markets.*.intercept": objects(90.0, time)}
    ),
    "a keyword": lambda time: with_plant(capacity=time),
    "a cost": lambda time: with_plant(cost=ncc.Cost(linear=time)),
    "an observation": lambda time: ncc.calibrate(duopoly(), {"markets.M.price": time}, ["firms.*.conduct"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS_IN)
def test_a_time_is_never_read_as_a_count_of_its_units(way):
    for time in TIMES:
        with pytest.raises(ncc.InputError, match="is a (time|date)"):
            game_of(WAYS_IN[way](time))


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "timedelta64[s]", "datetime64[ns]"])
def test_nor_is_a_typed_column(dtype):
    times = pd.Series(np.array([1, 2], dtype), ["a", "b"])
    for change in (
        lambda: timed().with_periods(times.to_frame("duration")),
        lambda: timed().with_values("periods", duration=times),
        lambda: timed().with_values("periods", duration=pd.Index(times)),
        lambda: timed().with_values("markets", intercept=times.to_frame("M")),
    ):
        with pytest.raises(ncc.InputError, match="is a (time|date)"):
            game_of(change())
    swept = ncc.sweep(duopoly(), times.to_frame("markets.M.intercept"))
    assert len(swept.failed) == 2


@pytest.mark.parametrize("argument", ["time_limit", "tol"])
def test_nor_is_an_argument(argument):
    with pytest.raises(ncc.InputError, match=argument):
        ncc.solve(duopoly(), **{argument: np.timedelta64(60, "ns")})


def notes(stamps, **columns):
    return input_notes(game_of(duopoly().with_periods({"period": stamps, **columns})).tables)


def every(step, count=4):
    return pd.date_range("2025-01-01", periods=count, freq=step)


@pytest.mark.parametrize(
    ("stamps", "columns"),
    [
        (every("h"), {}),
        (every("5min"), {"duration": 0.0833}),
        (every("D"), {}),
        (every("D"), {"duration": 24}),
        (every("MS"), {}),
        (every("MS"), {"duration": [31, 28, 31, 30]}),
        (every("5YS"), {"duration": 5}),
        (pd.date_range("2025-03-30", periods=5, freq="h", tz="Europe/Berlin"), {}),  # clocks go forward
        (["22:00", "23:00", "00:00", "01:00"], {}),
        (["06:00", "07:00", "10:00"], {"duration": [1, 3, 2]}),
        (["06:00", "07:00", "10:00"], {"duration": [2, 1, 3]}),  # each stamp ends its period
        (["07:00", "06:00"], {"after": ["06:00", None]}),
        (["winter", "2025-01-02", "2025-01-01"], {}),
        (["2030", "2025"], {}),
    ],
)
def test_stamps_that_fit_need_no_note(stamps, columns):
    assert notes(stamps, **columns) == []


@pytest.mark.parametrize(
    ("stamps", "columns", "words"),
    [
        (every("h")[::-1], {}, "backwards in 3 places: '2025-01-01 02:00:00' follows '2025-01-01 03:00:00'"),
        (["01/02/2025", "31/01/2025"], {}, "backwards: '31/01/2025' follows '01/02/2025'"),
        (["07:00", "06:00"], {}, "backwards"),
        (["06:00", "07:00"], {"after": ["07:00", None]}, "correct the column after"),
        (every("30min"), {}, "is 0.5 hours, but the duration is 1."),
        (every("h"), {"duration": 3}, "is 1 hour, but the duration is 3."),
        (
            every("D", 5).delete(2),
            {},
            "durations: from '2025-01-02 00:00:00' to '2025-01-04 00:00:00' is 2 days",
        ),
    ],
)
def test_stamps_that_contradict_the_periods_get_a_note(stamps, columns, words):
    (note,) = notes(stamps, **columns)
    assert words in note


def test_the_note_reaches_the_result_and_goes_with_its_cause():
    net = duopoly().with_periods({"period": every("30min")})
    assert any("time stamps" in note for note in ncc.solve(net).notes)
    assert not any(
        "time stamps" in note for note in ncc.solve(net.with_values("periods", duration=0.5)).notes
    )
