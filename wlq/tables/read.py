"""`read_samples`: tell what a file is, and hand it to its reader."""

from __future__ import annotations

import importlib
import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wlq.errors import InputError
from wlq.messages import option
from wlq.numerics.linalg.dense import Array
from wlq.support.allocation import GIB, require_memory
from wlq.support.paths import as_path, reading, require_size
from wlq.tables import matlab, octave
from wlq.tables.columns import vectors_of
from wlq.tables.options import Options, as_options
from wlq.tables.table import Table
from wlq.tables.text import read_text
from wlq.tables.variables import load_numpy, table_of
from wlq.tables.workbook import read_workbook

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x89HDF": "HDF5. Save it as .csv or .npy or, from Octave, with save -v7",
    **{bytes([0x80, protocol]): "pickled, and wlq never loads pickles" for protocol in range(2, 6)},
}


def read_samples(
    path: str | os.PathLike[str],
    columns: str | int | Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    header: int | bool | None = None,
    lines: tuple[int, int | None] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    dt: float | None = None,
) -> Table:
    """Read samples, one in each row, from text, .xlsx, .npy, .npz, .mat or Parquet.

    The encoding, the delimiter, the decimal mark, a title, a header and a row of units are all
    detected. Times and counters are left out, and give the table's `dt` and `breaks`. No row of
    data is skipped unless `missing` allows it. Pickles are never loaded.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 1 GiB both on disk and unpacked.
    columns : str, int or sequence of them, optional
        The columns to read, by name in any letter case or by position from 0. In a long table
        it names sensors. In a .npz or .mat file it may name variables,
        as in "log.wave.height". In text, an ISO date or a clock time
        that is asked for becomes seconds.
    decimal : {".", ","}, optional
        The decimal mark, for the rare file that leaves it in doubt.
    header : int or False, optional
        The line of the names, counted from 1, or False if there is none.
    lines : (int, int or None), optional
        The first and the last line of data, counted from 1. None is the end of the file.
    missing : sequence of float or str, optional
        The codes that mark a hole, besides empty and NaN cells; it may be empty. Rows with a hole
        in a chosen column are then left out. Without it they are errors, as is a value that
        looks like a code.
    dt : float, optional
        A step in seconds. A log that has another, or is uneven, or has its own times for each
        sensor, is interpolated onto that grid. Empty cells are then allowed, and a silence of
        over five of a signal's usual steps is a break.

    Returns
    -------
    Table
        Pass it as a problem's `samples`, or to `numpy.asarray`.

    Raises
    ------
    InputError
        Naming the file, the line and the cause.

    Examples
    --------
    >>> table = wlq.read_samples(wlq.examples.SAMPLE_FILE)
    >>> table.columns[:2], np.asarray(table).shape
    (['w1', 'w2'], (60, 10))
    """
    return read_signals(
        path, columns, decimal=decimal, header=header, lines=lines, missing=missing, dt=dt
    )


def read_signals(path: Any, columns: Any, **options: Any) -> Table:
    """Do as `read_samples` does. On a grid, the first `held` columns are held."""
    source = as_path(path)
    checked = as_options(os.fsdecode(path), columns, **options)
    with reading(source, GIB, checked.source), np.errstate(all="ignore"):
        return _read(source, checked)


def _read(path: Path, options: Options) -> Table:
    """Go by a file's first bytes, since its suffix may be wrong."""
    with path.open("rb") as file:
        start = file.read(128)
    for magic, cause in _UNREAD.items():
        if start.startswith(magic):
            raise InputError(f"it is {cause}.")
    is_parquet = start.startswith(b"PAR1") and not start.decode("latin-1")[:12].isprintable()
    magics = b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06"
    if octave.is_octave(start) and not (options.header or options.first):
        return table_of(octave.load_octave(path), options, matlab=True)
    if not (is_parquet or matlab.is_mat(path, start) or start.startswith(magics)):
        return read_text(path, options)
    with _damage():
        if start.startswith(b"PK") and _is_workbook(path):
            return read_workbook(path, options)
        if options.header or options.first:
            both = option("header") + " and " + option("lines")
            raise InputError(both + " are for text and workbooks. Leave them out.")
        if is_parquet:
            return _read_parquet(path, options)
        if start.startswith(magics):
            return table_of(load_numpy(path), options)
    return table_of(load_mat(path), options, matlab=True)


def load_mat(path: Path) -> dict[str, Array]:
    """Return the arrays in a MAT-file of any version, under dotted names."""
    with _damage():
        if matlab.is_hdf5(path):
            return matlab.load_new(path, _optional("h5py", "a version 7.3 MAT-file"))
        require_size(matlab.unpacked_size(path), GIB, "unpacked")
        return matlab.load_old(path)


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (InputError, Warning, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"it is damaged or cut short ({' '.join(str(error).split())}).") from None


def _is_workbook(path: Path) -> bool:
    """Tell .xlsx from .npz, and refuse any other archive."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    require_size(sum(member.file_size for member in members), GIB, "unpacked")
    if all(member.filename.endswith(".npy") for member in members):
        return False
    if any(member.filename.startswith("xl/") for member in members):
        return True
    raise InputError("it is an archive, but neither .npz nor .xlsx. Save the table as .csv.")


def _read_parquet(path: Path, options: Options) -> Table:
    with path.open("rb") as file:
        parquet = _optional("pyarrow.parquet", "Parquet").ParquetFile(file)
        require_memory(3 * parquet.metadata.num_rows * parquet.metadata.num_columns, "its numbers")
        vectors, _ = vectors_of(parquet.read(use_threads=False))
    return vectors.read(options)


def _optional(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"it is {kind}, which needs {package}. Install the extra wlq[formats], or run "
            f"pip install {package}."
        ) from None


def read_log(
    path: str | os.PathLike[str], names: list[str], columns: Any = None, **options: Any
) -> Table:
    """Read the columns that have these names, so that no other can spoil them, or else all."""
    if columns is None and names != [f"w[{i}]" for i in range(len(names))]:
        with suppress(InputError):
            return read_samples(path, names, **options)
    return read_samples(path, columns, **options)
