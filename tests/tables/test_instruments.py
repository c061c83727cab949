"""Invented numbers, in the layouts that instruments write."""

import ast
import json
import re
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

import wlq

pytestmark = pytest.mark.filterwarnings("error")

LOGGERS = json.loads(Path(__file__).with_name("loggers.json").read_text())
W = [0.12, 0.31, -0.08, 0.22, 0.05, -0.17]


def rows(template, times):
    return "".join(template.format(t=t, w=w) + "\n" for t, w in zip(times, W, strict=True))


def advice(error, option):
    """The first value that a message suggests for an option."""
    return ast.literal_eval(re.search(rf"{option}=(\[.*?\]|\(.*?\)|\w+)", str(error.value))[1])


@pytest.mark.parametrize(
    ("name", "case"), [(name, case) for name, file in LOGGERS.items() for case in file["calls"]]
)
def test_loggers(load, name, case):
    text, call = "\n".join(LOGGERS[name]["lines"]), case.get("call", {})
    if case.get("expect") == "InputError":
        with pytest.raises(wlq.InputError, match="missing="):
            load(text, **call)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = load(text, **call)
    assert bool(caught) == case.get("warns", False)
    found = {"expect": np.asarray(table).tolist(), "breaks": table.breaks, "dt": table.dt}
    for key in found.keys() & case.keys():
        assert found[key] == case[key]


CLOCKS = {
    "unit": ("Offset (ms),w\n", "{t},{w}", range(0, 120, 20), 0.02),
    "row of units": ("x,w\nmin,N\n", "{t},{w}", range(0, 30, 5), 300),
    "epoch": ("timestamp,w\n", "{t},{w}", range(1935655200000, 1935655200600, 100), 0.1),
    "packed": ("TIMESTAMP_START,w\n", "2031050410{t:02},{w}", range(0, 60, 10), 600),
    "day first": (
        "date;w\n",
        "{t};{w}",
        ["29.01.31", "30.01.31", "31.01.31", "01.02.31", "02.02.31", "03.02.31"],
        86400,
    ),
    "either way": ("date,w\n", "0{t}/03/2031,{w}", range(1, 7), 86400),
    "two columns": ("Date,Time,w\n", "05/04/2031,1:0{t}:00 PM,{w}", range(6), 60),
    "parts": ("year,doy,hour,w\n", "2031,124,{t},{w}", range(6), 3600),
    "midnight": (
        "clock,w\n",
        "{t},{w}",
        ["23:59:57", "23:59:58", "23:59:59", "00:00:00", "00:00:01", "00:00:02"],
        1,
    ),
    "summer time": (
        "time,w\n",
        "2031-03-30T0{t},{w}",
        ["0:00+01:00", "1:00+01:00", "3:00+02:00", "4:00+02:00", "5:00+02:00", "6:00+02:00"],
        3600,
    ),
    "counter": ("Sample No.,w\n", "{t},{w}", range(1, 7), None),
    "settings above": (
        "Model,DPO\nSample Interval,4e-06\nRecord Length,6\n\nTIME,w\n",
        "{t}e-06,{w}",
        range(-8, 16, 4),
        4e-6,
    ),
    "descriptions": ("Time,w\ns,V\nclock,probe at the tip\n", "0.{t},{w}", range(6), 0.1),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_time_is_left_out_and_gives_the_step(load, kind):
    header, template, times, dt = CLOCKS[kind]
    table = load(header + rows(template, times))
    assert (np.ravel(table).tolist(), table.columns, table.dt, table.breaks) == (W, ["w"], dt, [])


def test_a_counter_shows_lost_rows(load):
    assert load("record,w\n" + rows("{t},{w}", [7, 8, 9, 10, 15, 16])).breaks == [4]


def test_a_named_column_that_does_not_rise_is_kept(load):
    table = load("T,time,w\n" + rows("{t},{t},{w}", [20.5, 20.1, 21.7, 19.2, 20.3, 20.2]))
    assert table.columns == ["T", "time", "w"]


def test_uneven_time_is_warned_of(load):
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert load("time,w\n" + rows("{t},{w}", [0.1, 0.2, 0.9, 1.2, 3.5, 5.1])).dt is None


def test_settings_may_stand_beside_the_table(load):
    settings = ["Record Length,6", "Sample Interval,1e-3", "Source,CH1", ",", ",", ","]
    text = "".join(
        f"{s},,{i / 1000},{w},\n" for i, (s, w) in enumerate(zip(settings, W, strict=True))
    )
    assert np.ravel(load(text, columns=4)).tolist() == W


@pytest.mark.parametrize("code", [-9999, 999.9, -99.99, 9.96921e36, 32767, -6999])
def test_a_code_is_refused_with_advice_that_works(load, code):
    text = "w\n" + "\n".join(map(str, [*W[:2], code, code, *W[2:]]))
    with pytest.raises(wlq.InputError, match="in 2 of the 8 rows") as error:
        load(text)
    table = load(text, missing=advice(error, "missing"))
    assert (np.ravel(table).tolist(), table.breaks) == (W, [2])


@pytest.mark.parametrize(
    "values",
    [[3.1, 2.7, 41.3, 3.6, 2.9], [91, 95, 99, 97, 88, 93], [0, 0, 0, 0, 412, 999, 730, 0, 0]],
    ids=["a gust", "a true 99", "a night"],
)
def test_true_values_are_data(load, values):
    assert np.ravel(load("w\n" + "\n".join(map(str, values)))).tolist() == values


def test_words_can_mark_holes_and_other_columns_spoil_nothing(load):
    text = "a,b,c\n1.5,MM,x\n2.5,0.1,\nMM,0.2,-9999\n0.5,0.3,1\n"
    with pytest.raises(wlq.InputError, match="line 4") as error:
        load(text, columns="a")
    assert "delet" not in str(error.value).lower()
    table = load(text, columns="a", missing=advice(error, "missing"))
    assert (np.ravel(table).tolist(), table.breaks) == ([1.5, 2.5, 0.5], [2])


@pytest.mark.parametrize(("above", "below"), [("90001,2031\n", ""), ("", "End of record,,\n")])
def test_the_lines_that_an_error_suggests_work(load, above, below):
    text = above + rows("{t},1.5,{w}", [4, 2, 7, 1, 1, 3]) + below
    with pytest.raises(wlq.InputError) as error:
        load(text)
    assert np.asarray(load(text, lines=advice(error, "lines")))[:, 2].tolist() == W


def test_the_header_that_an_error_suggests_works(load):
    text = "a,b\n" + rows("{w},{t},1.5", [4, 2, 7, 1, 1, 3])
    with pytest.raises(wlq.InputError) as error:
        load(text)
    assert np.ravel(load(text, header=advice(error, "header"), columns="a")).tolist() == W


def test_a_comment_with_the_wrong_number_of_words_is_no_header(load):
    table = load("# time series\n" + rows("{w},{t}", [0.4, 0.2, 0.7, 0.1, 0.1, 0.3]))
    assert table.shape == (6, 2)


def test_a_series_saved_without_its_index_gets_no_false_sample(load):
    with pytest.warns(UserWarning, match="numbers the columns"):
        assert np.ravel(load("0\n" + rows("{w}", W))).tolist() == W


@pytest.mark.parametrize(
    "option", [{"header": 0}, {"lines": 3}, {"lines": (4, 2)}, {"missing": [None]}]
)
def test_bad_options(load, option):
    with pytest.raises(wlq.InputError, match=f"{next(iter(option))}: expected"):
        load("w\n1\n", **option)


@pytest.mark.slow
def test_one_long_column_takes_little_more_memory_than_its_table(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("w\n" + "0.25\n-1.5\n" * 1_000_000)
    tracemalloc.start()
    table = wlq.read_samples(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == 2_000_000
    assert peak < 3 * 8 * len(table)


def test_a_time_that_was_not_recorded_loses_no_sample(load):
    table = load("time,w\n" + rows("{t},{w}", [0.1, 0.2, "NaN", 0.4, 0.5, 0.6]))
    assert (np.ravel(table).tolist(), table.dt, table.breaks) == (W, 0.1, [])
