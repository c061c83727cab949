"""Reading and writing whole files, with errors that name them."""

from __future__ import annotations

import math
import os
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wlq.errors import InputError, PlaceError, blaming, reworded
from wlq.support import checks
from wlq.support.allocation import GIB, within_memory
from wlq.support.progress import progress_bar

MIB = 2**20
"""In bytes."""


def as_path(path: Any) -> Path:
    """Check the argument `path`."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise checks.invalid("path", "the name of a file", path)
    return Path(os.path.expanduser(os.fsdecode(path)))


def require_size(size: int, most: int, where: str = "on disk") -> None:
    """Refuse a file that takes more than so many bytes."""
    if size > most:
        unit, name = (GIB, "GiB") if most >= GIB else (MIB, "MiB")
        raise InputError(
            f"it takes {math.ceil(100 * size / unit) / 100:g} {name} {where}, past the limit of "
            f"{most // unit} {name}. Split it, or load it yourself and pass the arrays."
        )


@contextmanager
def reading(path: Path, most: int, name: object = None) -> Iterator[None]:
    """Check that a file is there and has at most so many bytes, and name it in any error."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("expected a file, got a folder or a device.")
        require_size(status.st_size, most)
        with within_memory(), progress_bar("Reading", None, wanted=True, if_slow=True):
            yield
    except PlaceError as error:
        raise blaming("path", InputError(f"{name or path}, " + error.message)) from None
    except InputError as error:
        raise reworded(error, f"{name or path}: " + error.message, "path") from None
    except OSError as error:
        raise _bad_path(name or path, f"it cannot be read: {error.strerror or error}.") from None


def _bad_path(path: object, cause: str) -> InputError:
    return blaming("path", InputError(f"{path}: {cause}"))


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write all the files or none: each is drafted beside its place, and then they are moved in."""
    drafts: dict[Path, tuple[Path, Path]] = {}
    replaced: dict[Path, bytes | None] = {}
    try:
        for path, content in contents.items():
            target = Path(os.path.realpath(path))
            exists = target.exists()
            if exists and not target.is_file():
                raise _bad_path(path, "expected the name of a file, got a folder or a device.")
            if exists and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
                raise _bad_path(path, "it is read-only. Choose another name, or allow writing.")
            draft = target.with_name(f".wlq-{secrets.token_hex(8)}")
            with draft.open("xb") as file:
                drafts[path] = draft, target
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if exists:
                shutil.copymode(target, draft)
        for path, (draft, target) in drafts.items():
            before = target.read_bytes() if path != [*drafts][-1] and target.exists() else None
            os.replace(draft, target)
            replaced[target] = before
    except OSError as error:
        for target, before in replaced.items():
            with suppress(OSError):
                target.unlink() if before is None else target.write_bytes(before)
        advice = " Close any program that has it open." * isinstance(error, PermissionError)
        cause = error.strerror or error
        raise _bad_path(path, f"it cannot be written: {cause}.{advice}") from None
    finally:
        for draft, _ in drafts.values():
            draft.unlink(missing_ok=True)
