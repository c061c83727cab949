import datetime
import itertools
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import wlq
from wlq.tables import read

VALUES = np.array([[0.25, -1.5], [12.125, 3e-5], [-0.75, 2], [4.5, 0.5]])
NAMES = ["wind", "gust"]
FRAME = pd.DataFrame(VALUES, columns=NAMES)


def assert_table(table, names=NAMES):
    np.testing.assert_array_equal(np.asarray(table), VALUES)
    assert table.columns == names


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("delimiter", "mark"),
    [*itertools.product([";", "\t", " ", "   ", " ; ", ","], ".,"), (", ", ".")],
)
@pytest.mark.slow
def test_every_dialect_gives_the_same_table(load, delimiter, mark):
    options = itertools.product(["", '"'], ["plain", "#", None], *[[False, True]] * 4)
    for quote, header, title, units, gaps, clock in options:
        if (delimiter == mark and not quote) or (units and not header):
            continue
        rows = [[f"{x:g}".replace(".", mark) for x in row] for row in VALUES]
        above = [NAMES] * bool(header) + [["m/s", "kN"]] * units
        if clock:
            rows = [[f"12:00:0{i}", *row] for i, row in enumerate(rows)]
            above = [[first, *row] for first, row in zip(["time", "s"], above, strict=False)]
        lines = [delimiter.join(quote + cell + quote for cell in row) for row in above + rows]
        if header == "#":
            lines[0] = "# " + lines[0]
        if gaps:
            lines = [*lines[:-2], "", delimiter.strip(" "), *lines[-2:], "", ""]
        text = "\n".join(["Wind tunnel log of run 3", *[""] * (not header)] * title + lines)
        assert_table(load(text), NAMES if header else [clock + 0, clock + 1])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_every_encoding_and_line_ending(load, encoding, ending):
    text = FRAME.rename(columns={"gust": "Böe €"}).to_csv(index=False, lineterminator=ending)
    assert_table(load(text.encode(encoding)), ["wind", "Böe €"])


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_string(),
        FRAME.set_axis([7, 2, 9, 4]).to_csv(),
        FRAME.set_axis(list("abcd")).to_csv(),
        FRAME.reset_index().to_csv(),
        FRAME.set_index(pd.date_range("2024-01-05", periods=4, freq="h", tz="UTC")).to_csv(),
        FRAME.set_index(pd.date_range("2024-01-05", periods=4, name="when")).to_csv(
            sep=";", decimal=",", date_format="%d.%m.%Y"
        ),
        FRAME.set_index(pd.date_range("2024-01-05", periods=4, freq="s", name="when")).to_csv(
            date_format="%m/%d/%Y %I:%M:%S %p"
        ),
        FRAME.assign(**{"Time (s)": [0, 0.1, 0.2, 0.3]}).to_csv(index=False),
        FRAME.assign(t=[0, 0.1, 0.25, 0.3]).to_csv(index=False),
        FRAME.assign(Remarks=["checked", "", "", "late, by a bit"]).to_csv(index=False),
        FRAME.to_csv(index=False, lineterminator="\n").replace("\n", ",\n"),
        "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
        "Rig,A7\nRate,100\n\n" + FRAME.to_csv(index=False),
        "Log,\n" + FRAME.to_csv(index=False).replace("-", "−") + "# end\n",
        "# wind gust\n" + FRAME.to_csv(index=False, header=False),
        "time wind gust\n" + "".join(f"2024-01-05 10:00:00 {a} {b}\n" for a, b in VALUES),
    ],
)
def test_times_indices_and_clutter_are_left_out(load, text):
    assert_table(load(text))


def test_pandas_default_header_is_not_a_sample(load):
    assert_table(load(pd.DataFrame(VALUES).to_csv()), [1, 2])
    with pytest.warns(UserWarning, match="taken for a header"):
        assert_table(load(pd.DataFrame(VALUES).to_csv(index=False)), [0, 1])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1.5\n2.5", {}, [[1.5], [2.5]]),
        ("0,1\n2,3\n4,5", {"decimal": "."}, [[0, 1], [2, 3], [4, 5]]),
        ("1,5\n2,5", {"decimal": ","}, [[1.5], [2.5]]),
        ("wind\n1,5\n2", {}, [[1.5], [2]]),
        ("1,05\n2,5", {}, [[1.05], [2.5]]),
        ("a,b\n1,5\n2,5", {}, [[1, 5], [2, 5]]),
        ("wind speed\n1.5\n2.5", {}, [[1.5], [2.5]]),
        ("a;b\n1,234;2,345", {}, [[1.234, 2.345]]),
        ('a,b\n"1,234.5",2', {}, [[1234.5, 2]]),
        ("a\tb\n1,234\t5", {"decimal": "."}, [[1234, 5]]),
        ("1\t\t2\n3\t4", {}, [[1, 2], [3, 4]]),
        ("time,a\n12:00:00,5\n12:00:01,6", {}, [[5], [6]]),
        ("05.01.2024\n3.5 kW motor\na,b\n1.5,2", {}, [[1.5, 2]]),
        ("a,b\n1,m/s\n1.5,2", {}, [[1.5, 2]]),
        ("1D2 2e0", {}, [[100, 2]]),
        ("T,k\n20.5,3\n19.5,1\n21.0,2", {}, [[20.5, 3], [19.5, 1], [21, 2]]),
        ('"wind\n(m/s)",b\n1.5,2', {}, [[1.5, 2]]),
        ("time,a,b\n0,1,x\n1,2,y", {"columns": ["A", "time"]}, [[1, 0], [2, 1]]),
        ("date,a\n1970-01-02,1", {"columns": [0, 1]}, [[86400, 1]]),
    ],
)
def test_unusual_file_is_read_as_meant(load, text, options, expected):
    assert np.asarray(load(text, **options)).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "line 1.*numbers"),
        ("a,b\n1.5,2\n3,\n4,5", "line 3.*missing"),
        ("a\tb\tc\n1\t2\t3\n4\t\t6", "line 3.*missing"),
        ("a,b\n,2\n3,4\n5,6", "line 2.*missing"),
        ('a\n1.5\n""\n2.5', "line 3.*missing"),
        ("a,b\n1.5,2\n3,x\n4,5", "line 3.*'x'"),
        ("a,b\nx,2\n3,4\n5,6", "line 2.*'x'"),
        ("a,b\nabc,def\n3,4\n5,6", "line 2.*'abc'"),
        ("a,b\nnan,nan\n3,4\n5,6", "line 2.*'nan'"),
        ("a\noops\n3\n5", "line 2.*'oops'"),
        ("0.1,x\n3.5,4\n5.5,6", "line 1.*'x'"),
        ("NA,NA\n3.5,4\n5.5,6", "line 1.*'NA'"),
        ("0.1x\n3.5\n5.5", "line 1.*'0.1x'"),
        ("a,b\n1.5,2\n#N/A,4\n5,6", "line 3.*#N/A"),
        ("a,b\n1.5,2\n3,1e999", "line 3.*finite"),
        ("a,b\n1.5,2\n3,4,5\n6,7", "line 3.*expected 2 columns, got 3"),
        ("1.5\n3.5,4\n6.5,7", "line 1.*expected 2 columns, got 1"),
        ("a,b,c\n1.5,2\n3,4", "line 1.*3 names"),
        ("a,b\n0,5,1,5\n2,5,3,5", "line 1.*2 names"),
        ("1.5,2\na,b\n3.5,4\n5.5,6", "line 2.*'a'"),
        ("date,a\n2024-01-05,1.5\nTotal,1.5", "line 3.*'Total'"),
        ("1,5\n2,5", "line 1.*two ways"),
        ("Log of the second run\n1,5\n2,5", "line 2.*two ways"),
        ("a,b\n(0.5),(0.25)\n1.5,2", "line 2.*0.5"),
        ("a;b\n01.05.2024;1\n02.05.2024;1\n40.5;2", "line 2.*01.05.2024"),
        ('";0.5;2\n1.5;2;3\n2.5;3;4', "line 1.*expected 3 columns"),
        ("a,b\n1,-\n1.5,2", "line 2.*'-'"),
        ("a\tb\n1,234\t5", "line 2.*two ways"),
        ("a;b\n0,5;1.234", "line 2.*two ways"),
        ("a;b\n0,5;1.5", "line 2.*decimal mark"),
        ("a,b\n" + "1.5,2\n" * 3000 + "3,x\n", "line 3002.*'x'"),
        (b"1,2\n\0\1\2" + b"x" * 50, "binary"),
        (pickle.dumps(VALUES), "pickle"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_fault_is_reported_with_file_line_and_cause(load, text, cause):
    with pytest.raises(wlq.InputError, match=rf"log\.csv.*{cause}"):
        load(text)


def test_binary_formats(tmp_path):
    columns, clock = dict(zip(NAMES, VALUES.T, strict=True)), np.arange(4.0)
    savers = {
        "plain.npy": (lambda p: np.save(p, VALUES), [0, 1]),
        "record.npy": (lambda p: np.save(p, FRAME.to_records()), NAMES),
        "matrix.npz": (lambda p: np.savez(p, w=VALUES, t=clock, dt=0.1), [0, 1]),
        "labelled.npz": (lambda p: np.savez(p, w=VALUES, names=NAMES), NAMES),
        "vectors.npz": (lambda p: np.savez_compressed(p, time=clock, **columns), NAMES),
        "matrix.mat": (lambda p: scipy.io.savemat(p, {"w": VALUES}, do_compression=True), [0, 1]),
        "old.mat": (lambda p: scipy.io.savemat(p, {"w": VALUES}, format="4"), [0, 1]),
        "vectors.mat": (lambda p: scipy.io.savemat(p, {**columns, "note": "run 3"}), NAMES),
        "struct.mat": (lambda p: scipy.io.savemat(p, {"log": columns}), NAMES),
        "frame.xlsx": (FRAME.to_excel, NAMES),
        "offset.xlsx": (lambda p: FRAME.to_excel(p, startrow=2, startcol=1, index=False), NAMES),
    }
    for name, (save, names) in savers.items():
        save(tmp_path / name)
        assert_table(wlq.read_samples(tmp_path / name), names)


def test_workbook_with_title_units_dates_and_faults(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    day = datetime.datetime(2024, 1, 5)
    for row in [
        ["Run 3"],
        [],
        ["date", *NAMES],
        [None, "m/s", "m/s"],
        *([day, *w] for w in VALUES),
    ]:
        book.active.append(row)
    book.create_sheet("Notes").append(["nothing here"])
    book.save(path)
    assert_table(wlq.read_samples(path))

    book["Notes"].append([1, 2])
    book.save(path)
    with pytest.raises(wlq.InputError, match="two ways"):
        wlq.read_samples(path)
    assert_table(wlq.read_samples(path, NAMES))

    book.active.append(["=A8", "=B8", "=C8"])
    book.save(path)
    with pytest.raises(wlq.InputError, match=r"line 9.*=B8"):
        wlq.read_samples(path, NAMES)


def test_workbook_may_mix_numbers_with_text_that_has_a_decimal_comma(tmp_path):
    pd.DataFrame([[0.125, "2,5"], [1e-3, 4]], columns=NAMES).to_excel(tmp_path / "mixed.xlsx")
    assert np.asarray(wlq.read_samples(tmp_path / "mixed.xlsx")).tolist() == [
        [0.125, 2.5],
        [1e-3, 4],
    ]


def test_binary_faults(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    np.savez(tmp_path / "objects.npz", w=np.array([{}]))
    np.savez(tmp_path / "two.npz", train=VALUES, test=2 * VALUES)
    np.save(tmp_path / "nan.npy", [[1, 2], [3, np.nan]])
    np.save(tmp_path / "cube.npy", np.ones((2, 2, 2)))
    causes = {"objects.npy": "pickled", "objects.npz": "pickled", "two.npz": "two ways"}
    causes |= {
        "nan.npy": "row 2",
        "cube.npy": "shape",
        "absent.csv": "cannot be read",
        "": "folder",
    }
    for name, cause in causes.items():
        with pytest.raises(wlq.InputError, match=cause):
            wlq.read_samples(tmp_path / name)
    assert_table(wlq.read_samples(tmp_path / "two.npz", "train"), [0, 1])


def test_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(wlq.InputError, match="on disk, past the limit of 1 GiB"):
        wlq.read_samples(tmp_path / "sparse.csv")

    monkeypatch.setattr(read, "GIB", 10_000)
    np.savez_compressed(tmp_path / "zeros.npz", np.zeros(5000))
    scipy.io.savemat(tmp_path / "zeros.mat", {"w": np.zeros(5000)}, do_compression=True)
    with zipfile.ZipFile(tmp_path / "zeros.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 40_000)
    for suffix in ("npz", "mat", "xlsx"):
        with pytest.raises(wlq.InputError, match="unpacked"):
            wlq.read_samples(tmp_path / f"zeros.{suffix}")
