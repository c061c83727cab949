"""Saved variables, workbooks' odd cells, and tables in memory."""

import sys
import zipfile

import control
import h5py
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse
from openpyxl.worksheet.formula import ArrayFormula

import wlq
from wlq.support.paths import require_size

pytestmark = pytest.mark.filterwarnings("error")

W = np.array([0.3, -0.1, 0.8, 0.4, 0.2])
TIME = np.array([0, 0.1, 0.2, 0.7, 0.8])
TWO = wlq.System.from_matrices([[0.5]], [[1]], [[1, 2]], dt=0.1)
NAMED = wlq.System(
    control.ss(0.5, [[1, 1, 2]], 1, 0, 0.1, inputs=["u", "wind", "wave"]), disturbances=[1, 2]
)


@pytest.fixture
def mat(tmp_path):
    def write_and_read(variables, **options):
        scipy.io.savemat(tmp_path / "log.mat", variables)
        return wlq.read_samples(tmp_path / "log.mat", **options)

    return write_and_read


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"calm": {"wind": W / 10}, "storm": {"wind": W}}, "storm.wind"),
        ({"gain": [1.0, 2, 3], "log": {"data": {"wind": W}}}, "log.data.wind"),
        ({"gain": [1.0, 2, 3], "runs": np.array([W, W[:2]], object)}, "runs{1}"),
        ({"gain": [1.0, 2, 3], "wind": scipy.sparse.csc_array(W[:, None])}, "wind"),
    ],
)
def test_no_variable_is_passed_over(mat, variables, name):
    with pytest.raises(wlq.InputError, match="columns=") as error:
        mat(variables)
    assert name in str(error.value)
    np.testing.assert_array_equal(np.ravel(mat(variables, columns=name)), W)


def test_a_nested_signal_takes_the_time_beside_it(mat):
    output = {"wave": {"time": TIME, "elevation": W}, "bodies": {"mass": [1.0, 2]}}
    table = mat({"output": output}, columns="output.wave.elevation")
    assert (np.ravel(table).tolist(), table.dt, table.breaks) == (W.tolist(), 0.1, [3])


def test_simulinks_structure_with_time(mat):
    signals = {"values": np.c_[W, 2 * W], "dimensions": 2, "label": ""}
    table = mat({"simout": {"time": TIME[:, None], "signals": signals, "blockName": "m/Out"}})
    np.testing.assert_array_equal(table, np.c_[W, 2 * W])
    assert table.dt == 0.1


def write_hdf5_mat(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("log").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in {"time": TIME, "wind": W, "wave": 2 * W}.items():
            file["log"].create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_parquet(path):
    pyarrow.parquet.write_table(pa.table({"time": TIME, "wind": W, "wave": 2 * W}), path)


@pytest.mark.parametrize(
    ("write", "module"), [(write_hdf5_mat, "h5py"), (write_parquet, "pyarrow.parquet")]
)
def test_optional_formats(tmp_path, monkeypatch, write, module):
    write(path := tmp_path / "log.data")
    table = wlq.read_samples(path, ["wind", "wave"])
    np.testing.assert_array_equal(table, np.c_[W, 2 * W])
    assert (table.dt, table.breaks) == (0.1, [3])
    assert sorted(wlq.read_samples(path).columns) == ["wave", "wind"]
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(wlq.InputError, match=r"wlq\[formats\]"):
        wlq.read_samples(path)


def test_upright_vectors_are_found_by_name(tmp_path):
    np.savez(tmp_path / "log.npz", a=W[:, None], b=2 * W[:, None])
    np.testing.assert_array_equal(
        wlq.read_samples(tmp_path / "log.npz", ["b", "a"]), np.c_[2 * W, W]
    )


def test_a_file_just_past_the_limit_is_said_to_be_past_it():
    with pytest.raises(wlq.InputError, match=r"takes 1\.01 GiB"):
        require_size(2**30 + 1, 2**30)


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_a_workbooks_default_header_is_no_sample(tmp_path):
    path = workbook(tmp_path / "log.xlsx", [[0, 1], *np.c_[W, 10 / 3 * W].tolist(), [0.5, 2]])
    with pytest.warns(UserWarning, match="numbers the columns"):
        assert len(wlq.read_samples(path)) == 6


def test_a_workbooks_text_may_have_a_space_between_thousands(tmp_path):
    path = workbook(tmp_path / "log.xlsx", [["load"], ["1\xa0204,5"], [3.25]])
    assert np.ravel(wlq.read_samples(path)).tolist() == [1204.5, 3.25]


def test_an_array_formula_gives_its_stored_value(tmp_path):
    path = workbook(tmp_path / "plain.xlsx", [[ArrayFormula("A1:A1", "=1/4")], [0.5], [0.75]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "log.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name)
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                text = text.replace(empty, b"<v>0.25</v>")
            new.writestr(name, text)
    assert np.ravel(wlq.read_samples(tmp_path / "log.xlsx")).tolist() == [0.25, 0.5, 0.75]


@pytest.mark.parametrize("frame", [pd.DataFrame, pa.table, pl.DataFrame])
def test_tables_in_memory_follow_the_rules_of_files(frame):
    table = frame({"time": TIME, "wave": 2 * W, "wind": W})
    np.testing.assert_array_equal(
        wlq.AverageCostMinimax(NAMED, 1, 1, table).samples, np.c_[W, 2 * W]
    )
    np.testing.assert_array_equal(wlq.AverageCostMinimax(TWO, 1, 1, table).samples, np.c_[2 * W, W])
    with pytest.raises(wlq.InputError, match="expected 2 columns"):
        wlq.AverageCostMinimax(TWO, 1, 1, frame({"time": TIME, "wind": W}))
    with pytest.warns(UserWarning, match="a row every 0.25 s"):
        wlq.AverageCostMinimax(TWO, 1, 1, frame({"time": 2.5 * TIME, "a": W, "b": W}))


def test_a_frames_index_tells_its_time():
    frame = pd.DataFrame(
        {"a": W, "b": W}, pd.date_range("2031-05-04", periods=5, freq="7s", tz="UTC")
    )
    with pytest.warns(UserWarning, match="a row every 7 s"):
        wlq.AverageCostMinimax(TWO, 1, 1, frame)
