"""Invented numbers, as dashboards, historians, serial monitors and Octave write them."""

import datetime
import re

import h5py
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import scipy.io

import wlq

pytestmark = pytest.mark.filterwarnings("error")

W = [0.12, 0.31, -0.08, 0.22, 0.05, -0.17]
V = [5.5, 6.25, 5.75, 7.5, 6.5, 5.25]
BOTH = np.transpose([W, V]).tolist()


def lines(head, template, *columns):
    rows = (template.format(*cells) for cells in zip(*columns, strict=True))
    return "\n".join([head, *rows] if head else rows) + "\n"


def values(table):
    return np.asarray(table).tolist()


@pytest.mark.parametrize(
    ("head", "template", "names"),
    [
        ("time,tag,value", "2031-04-17 08:0{0}:00,a,{1}\n2031-04-17 08:0{0}:00,b,{2}", "ab"),
        ("Series;Time;Value", "a;2031-04-17 08:0{0}:00;{1}\nb;2031-04-17 08:0{0}:00;{2}", "ab"),
        ("time (min),where,level", "{0},a,{1}\n{0},b,{2}", "ab"),
        ("time (min),sensor_id,level", "{0},7,{1}\n{0},9,{2}", "79"),
        ("time,name,value,unit", "08:0{0}:00,a,{1},m\n08:0{0}:00,b,{2},K", "ab"),
        (
            '"VarName";"TimeString";"VarValue";"Validity"',
            '"a";"17.04.2031 08:0{0}:00";{1};1\n"b";"17.04.2031 08:0{0}:00";{2};1',
            "ab",
        ),
        (
            ",result,table,_start,_time,_value,_field,_measurement",
            ",,0,2031-01-01T00:00:00Z,2031-06-13T10:0{0}:00Z,{1},a,pump\n"
            ",,1,2031-01-01T00:00:00Z,2031-06-13T10:0{0}:00Z,{2},b,pump",
            "ab",
        ),
    ],
)
@pytest.mark.parametrize("by_sensor", [False, True])
def test_each_sensor_of_a_long_table_is_a_column(load, head, template, names, by_sensor):
    head, *rows = lines(head, template, range(6), W, V).splitlines()
    text = "\n".join([head, *(rows[::2] + rows[1::2] if by_sensor else rows)])
    if by_sensor and "where" in head:  # Nothing but the names could tell those from two runs.
        assert load(text, columns="level").breaks == [6]
        return
    table = load(text)
    assert (table.columns, values(table), table.dt, table.breaks) == ([*names], BOTH, 60, [])
    assert load(text, columns=names[1])[names[1]].tolist() == V


def history(rows=1500):
    """A switch that is logged when it changes, after a long run of a sensor with its own times."""
    start = datetime.datetime(2031, 4, 17)
    rows = [("sensor.room", t / 10, 2 * t + 0.5) for t in range(rows) if not 50 < t < 70]
    rows += [("switch.heat", "off", 0), ("switch.heat", "on", 5), ("switch.heat", "off", 9)]
    return "entity_id,state,last_changed\n" + "".join(
        f"{name},{value},{(start + datetime.timedelta(seconds=t)).isoformat()}Z\n"
        for name, value, t in rows
    )


@pytest.mark.slow
def test_sensors_with_their_own_stamps_are_never_merged(load):
    with pytest.raises(wlq.InputError, match=r"different stamps: sensor.room, switch.heat.*dt=2"):
        load(history())
    with pytest.raises(wlq.InputError, match=r"long table.*sensor.room, switch.heat"):
        load(history(), columns="state")
    table = load(history(), columns="room")
    assert (table.dt, table.breaks, len(table)) == (2, [51], 1481)


def test_a_grid_holds_controls_interpolates_outputs_and_breaks_at_a_silence(tmp_path):
    from wlq.tables.read import read_signals

    (tmp_path / "log.csv").write_text(history(100))
    table = read_signals(tmp_path / "log.csv", ["heat", "room"], dt=1, held=1)
    assert table["heat"][:11].tolist() == [0] * 5 + [1] * 4 + [0] * 2
    assert table["room"][:101] == pytest.approx(np.arange(101) / 20)
    assert (table.breaks, table["room"][101], table.dt) == ([101], 7.0, 1)


def test_dt_resamples_a_wide_table(load):
    uneven = lines("time,w", "{},{}", [0.0, 0.3, 1.5, 1.6, 3.5, 4.0], [0, 0.6, 3, 3.2, 7, 8])
    assert np.ravel(load(uneven, dt=1)) == pytest.approx([0, 2, 4, 6, 8])
    assert np.ravel(load(lines("time (s),w", "{},{}", range(6), W), dt=2)).tolist() == W[::2]
    assert load(lines("w", "{}", W), dt=0.5).dt == 0.5
    joined = lines("time (s),a,b", "{0},{0},\n{0}.5,,{0}", range(6))
    assert values(load(joined, dt=1)) == [[t + 0.5, t] for t in range(5)]


def test_a_word_among_the_readings_is_a_hole(load):
    text = lines("time,tag,value", "08:0{0}:00,a,{1}\n08:0{0}:00,b,{2}", range(6), W, V)
    text = text.replace("7.5", "unavailable")
    with pytest.raises(wlq.InputError, match=r"b has readings.*missing=\[\]"):
        load(text)
    assert load(text, missing=[]).breaks == [3]
    assert load(text, columns="a")["a"].tolist() == W


@pytest.mark.parametrize("name", ["status", "tag"])
def test_a_column_of_flags_does_not_make_a_table_long(load, name):
    flags = ["ok", "warn", "ok", "warn", "ok", "ok"]
    table = load(lines(f"time (s),level,{name}", "{},{},{}", range(6), W, flags))
    assert table["level"].tolist() == W


def test_long_frames_and_workbooks(tmp_path):
    times = pd.date_range("2031-01-01", periods=6, freq="min")
    long = pd.DataFrame({"time": times, "a": W, "b": V}).melt("time")
    plant = wlq.System.from_matrices(0.5, 1, [[1, 1]], dt=60)
    long.to_parquet(tmp_path / "log.parquet")
    book = openpyxl.Workbook()
    for row in [list(long), *long.to_numpy().tolist()]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    for name in ("log.parquet", "log.xlsx"):
        assert values(wlq.read_samples(tmp_path / name)) == BOTH
    for frame in (long, long.set_index(["variable", "time"])):
        assert wlq.AverageCostMinimax(plant, 1, 1, frame).samples.tolist() == BOTH


QUARTERS = ["23:15", "23:30", "23:45", "00:00", "00:15", "00:30", "00:45"]
DAYS = [14, 14, 14, 15, 15, 15]
NIGHT = ["02:15", "02:30", "02:45", "02:00", "02:15", "02:30"]


@pytest.mark.parametrize(
    ("text", "dt"),
    [
        *[
            (lines(f"{name},w", "{},{}", np.arange(6) * 2.5, W), dt)
            for name, dt in [
                ("Time (mS)", 2.5e-3),
                ("Time [MS]", 2.5e-3),
                ("TimeMs", 2.5e-3),
                ("timestamp_us", 2.5e-6),
                ("Time (milliseconds since start)", 2.5e-3),
                ("Time(S)", 2.5),
                ("Time (ticks)", None),
                ("Time \uff08ms\uff09", 2.5e-3),
            ]
        ],
        (lines("Time,w", "{},{}", range(6), W), 1),
        (lines("Time,w", "{:.8f},{}", 48107.25 + np.arange(6) / 96, W), 900),
        (lines("last_changed,w", "{:.8f},{}", 48107.25 + np.arange(6) * 7 / 1440, W), 420),
        (lines("Time,w", "{:.5f},{}", 48107.25 + np.arange(6) / 144, W), 600),
        (lines("Time,w", "{:.1f},{}", 48107.3 + np.arange(6) / 10, W), 0.1),
        (lines("Date;From;To;w", "{}.03.2031;{};{};{}", DAYS, QUARTERS[:6], QUARTERS[1:], W), 900),
        (lines("Date,w,Time", "2031-03-{},{},{}", DAYS, W, QUARTERS[:6]), 900),
        (lines("Date/Time,w", "{} 01 2031 {},{}", DAYS, QUARTERS[:6], W), 900),
        (lines("Slot,w", "{}-{},{}", QUARTERS[:6], QUARTERS[1:], W), 900),
        (
            lines(
                "MTU,w",
                "{0}.02.2031 {1} - {0}.02.2031 {2} (CET),{3}",
                DAYS,
                QUARTERS[:6],
                QUARTERS[1:],
                W,
            ),
            900,
        ),
        (lines("Time,w", "2031-10-26 {},{}", NIGHT, W), 900),
        (lines("Time,w", "2031-10-26 {} {},{}", NIGHT, ["CEST"] * 3 + ["CET"] * 3, W), 900),
        (lines("Time,w", "2031-10-26 {}+0{}:00,{}", NIGHT, [2, 2, 2, 1, 1, 1], W), 900),
        (lines("Time,w", "2031-11-02 0{}:00,{}", [0, 1, 1, 2, 3, 4], W), 3600),
    ],
)
def test_clocks(load, text, dt):
    table = load(text)
    assert (np.ravel(table).tolist(), table.dt, table.breaks) == (W, dt, [])


@pytest.mark.parametrize("name", ["millis", "time_ms", "uptime (ms)"])
def test_a_restart_is_a_break(load, name):
    table = load(lines(f"{name},w", "{},{}", [6100, 6600, 7100, 500, 1000, 1500], W))
    assert (table.columns, table.dt, table.breaks) == (["w"], 0.5, [3])


@pytest.mark.parametrize(
    ("stamp", "message", "breaks"),
    [
        ("2031-07-22 09:12:00", "repeat", [3, 4]),
        ("2031-07-22 09:1", "no sense", []),
        ("2031-17-22 09:13:00", "no sense", []),
        ("1970-01-01 00:00:00", "no sense", []),
    ],
)
def test_one_bad_stamp_spoils_no_step(load, stamp, message, breaks):
    stamps = [f"2031-07-22 09:1{t}:00" for t in range(6)]
    with pytest.warns(UserWarning, match=message):
        table = load(lines("time,w", "{},{}", [*stamps[:3], stamp, *stamps[4:]], W))
    assert (np.ravel(table).tolist(), table.dt, table.breaks) == (W, 60, breaks)


def test_an_index_of_pandas_keeps_its_clock():
    periods = pd.period_range("2031-01-01", periods=7, freq="h").delete(3)
    plant = wlq.System.from_matrices(0.5, 1, dt=7)
    for index in (periods, pd.MultiIndex.from_arrays([["site"] * 6, periods])):
        with pytest.warns(UserWarning, match="every 3600 s"):
            wlq.AverageCostMinimax(plant, 1, 1, pd.DataFrame({"w": W}, index))
    with pytest.raises(wlq.InputError, match=r"collect\(\)"):
        wlq.AverageCostMinimax(plant, 1, 1, pl.DataFrame({"w": W}).lazy())


@pytest.mark.parametrize(
    ("head", "template"),
    [
        ("Time,T,H", "13:00:0{0},{1} °C,{2} W"),
        ("Time;T;H", "13:00:0{0};{1}m/s;{2}%"),
        ("Time,T,H", "{0}000 ms,{1} kPa,{2}"),
        ("", "16:42:0{0}.384 -> T:{1},H:{2}"),
        ("booting 2.1", "[16:42:0{0}] T={1} H={2}"),
        ("", "16:42:0{0}.384 -> T: {1} C\tH: {2} %"),
        ("", "16:42:0{0}.384 -> T: {1} *C\n16:42:0{0}.391 -> H: {2} %"),
        ("", "millis:{0}000 T:{1} H:{2}"),
        ("", '{{"time_s": {0}, "T": {1}, "H": {2}}}'),
        ("16:41:59.384 -> T,H", "16:42:0{0}.384 -> {1},{2}"),
    ],
)
def test_units_in_cells_and_serial_monitors(load, head, template):
    table = load(lines(head, template, range(6), W, V))
    assert (table.columns, values(table), table.dt) == (["T", "H"], BOTH, 1)


def test_a_unit_that_changes_is_converted_or_refused(load):
    text = "Time,Power\n13:00:00,980 W\n13:00:01,1.25 kW\n13:00:02,940 W\n13:00:03,910 W\n"
    with pytest.warns(UserWarning, match="both W and kW. It was read in W"):
        assert np.ravel(load(text)).tolist() == [980, 1250, 940, 910]
    with pytest.raises(wlq.InputError, match=r"line 3.*1\.25 hp"):
        load(text.replace("kW", "hp"))


def test_a_garbled_line_of_a_monitor_is_not_passed_over(load):
    text = lines("", "T:{},H:{}", W, V).replace("T:0.22,H:7.5", "T:0.2H:7.5.3")
    with pytest.raises(wlq.InputError, match=r"line 4.*missing=\[\]"):
        load(text)
    assert load(text, missing=[]).breaks == [3]


def octave(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"


def test_octave_text(load):
    head = "# Created by Octave 9.2.0, Tue Mar 18 10:12:44 2031 UTC\n"
    gust = octave("gust", "matrix", lines("# rows: 6\n# columns: 1", " {}", W))
    swell = octave("swell", "matrix", "# rows: 1\n# columns: 6\n " + " ".join(map(str, V)))
    rest = octave("t", "double_range", "# base, limit, increment\n0 2.5 0.5")
    rest += octave("gain", "scalar", "3") + octave(
        "who", "string", "# elements: 1\n# length: 2\nab"
    )
    table = load(head + gust + rest + swell)
    assert (table.columns, values(table), table.dt) == (["gust", "swell"], BOTH, 0.5)
    struct = octave("log", "scalar struct", "# ndims: 2\n 1 1\n# length: 2\n" + gust + swell)
    assert np.ravel(load(head + struct, columns="log.swell")).tolist() == V
    with pytest.raises(wlq.InputError, match="Octave's text, but is damaged"):
        load(head + gust[:-12])


def test_signals_in_rows(tmp_path):
    w, path = np.random.default_rng(0).normal(size=(2, 40)), tmp_path / "log.mat"
    scipy.io.savemat(path, {"w": w})
    with pytest.warns(UserWarning, match="transposed"):
        wlq.read_samples(path)
    scipy.io.savemat(path, {"w": w, "names": np.array(["a", "b"])})
    assert wlq.read_samples(path)["b"].tolist() == w[1].tolist()


def test_pages_of_characters_beside_the_data(tmp_path):
    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        file["w"] = np.transpose(BOTH)
        file["notes"] = np.full((3, 4, 5), 97, np.uint16)
        file["notes"].attrs["MATLAB_class"] = b"char"
    with (tmp_path / "log.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert values(wlq.read_samples(tmp_path / "log.mat")) == BOTH


@pytest.mark.parametrize(("head", "row"), [("u,y,Ts,", "{},{},{},"), ("u,Ts,y", "{0},{2},{1}")])
def test_a_setting_in_the_first_row_is_no_signal(load, head, row):
    table = load(lines(head, row, W, V, [4] + [""] * 5))
    assert (table.columns, values(table)) == (["u", "y"], BOTH)


def test_a_table_gives_a_column_by_name(load):
    table = load(lines("Wind (m/s),wave", "{},{}", W, V))
    assert (table["wind"].tolist(), table["wave"].tolist()) == (W, V)
    with pytest.raises(wlq.InputError, match=re.escape("wave")):
        table["wvae"]


@pytest.mark.filterwarnings("ignore")
def test_what_fuzzing_found(load):
    with pytest.raises(wlq.InputError):
        load(
            b"`ime," + b"|" * 19 + b"s||||?|16:42:00.384 ||\xff\xff-> T:18.0,H:40\n16:4\xff2:0\xff"
        )
    years_apart = lines("time (s),w", "{},{}", [0, 2, 4, 1e12, 1e12 + 2, 1e12 + 4], W)
    table = load(years_apart, dt=1)
    assert (len(table), table.breaks) == (10, [5])
    with pytest.raises(wlq.InputError, match="longer dt"):
        load(years_apart, dt=1e-7)
