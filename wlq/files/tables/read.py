"""`read_samples`: tell what a file is, and hand it to its reader."""

from __future__ import annotations

import os
import stat
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wlq.errors import InputError
from wlq.files.tables import arrays
from wlq.files.tables.text import read_text
from wlq.files.tables.workbook import read_workbook
from wlq.models import checks
from wlq.models.allocation import GIB
from wlq.models.table import Table
from wlq.numerics.linalg.dense import Array

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x89HDF": "HDF5. Save it as .csv or .npy",
    b"PAR1": "Parquet. Save it as .csv or .npy",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "pickled, and wlq never loads pickles"
    ),
}


def read_samples(
    path: str | os.PathLike[str],
    columns: str | int | Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
) -> Table:
    """Read samples, one in each row, from delimited text, .npy, .npz, .mat or .xlsx.

    The encoding, the delimiter, the decimal mark, a title, a header and a row of units are all
    detected. Dates, times and a pandas index are left out. No row of data is ever skipped: a
    faulty one is an error. Pickles are never loaded.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 1 GiB both on disk and unpacked.
    columns : str, int or sequence of them, optional
        The columns to read, by name in any letter case or by position from 0. In a .npz or .mat
        file it may name variables. An ISO date or a clock time that is asked for becomes seconds.
    decimal : {".", ","}, optional
        The decimal mark, for the rare file that leaves it in doubt.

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
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {checks.brief(path)}.")
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    keys = None if columns is None else checks.one_or_several(columns)
    try:
        return Table(*_read(Path(path).expanduser(), keys, decimal), os.fspath(path))
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"it cannot be read: {error.strerror or error}."
    raise InputError(
        f"{os.fspath(path)}{',' if cause.startswith(('line', 'row', 'sheet')) else ':'} {cause}"
    )


def _read(path: Path, columns: Any, decimal: str | None) -> tuple[Array, list[str | int]]:
    """Go by a file's first bytes, since its suffix may be wrong."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("expected a file, got a folder or a device.")
    _require_size(status.st_size, "on disk")
    with path.open("rb") as file:
        start = file.read(128)
    for magic, cause in _UNREAD.items():
        if start.startswith(magic):
            raise InputError(f"it is {cause}.")
    is_mat = b"\0" in start and (start.startswith(b"MATLAB") or path.suffix.lower() == ".mat")
    if not (is_mat or start.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06"))):
        return read_text(path.read_bytes(), columns, decimal)

    try:
        if is_mat:
            _require_size(arrays.unpacked_mat_size(path), "unpacked")
            return arrays.table_of(arrays.load_mat(path), columns)
        if not start.startswith(b"PK"):
            return arrays.table_of(arrays.load_npy(path), columns)
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        _require_size(sum(member.file_size for member in members), "unpacked")
        if all(member.filename.endswith(".npy") for member in members):
            return arrays.table_of(arrays.load_npz(path), columns)
        if any(member.filename.startswith("xl/") for member in members):
            return read_workbook(path, columns, decimal)
        raise InputError("it is an archive, but neither .npz nor .xlsx. Save the table as .csv.")
    except (InputError, Warning):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"it is damaged or cut short ({' '.join(str(error).split())}).") from None


def _require_size(size: int, where: str) -> None:
    if size > GIB:
        raise InputError(
            f"it takes {size / GIB:.3g} GiB {where}, past the limit of 1 GiB. Keep fewer rows, or "
            "load it yourself and pass the array."
        )
