"""Turn what a user passes into arrays and numbers, or say what is wrong with it."""

from __future__ import annotations

import difflib
import numbers
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.errors import InputError, NotFiniteError, ShapeError, bad_argument
from wlq.numerics.linalg.dense import Array, is_finite
from wlq.support.allocation import require_memory

Seed = int | np.random.Generator | None

_LARGE = 10**6
"""Copying a smaller array is not worth a look at the memory limit."""


def brief(value: object) -> str:
    """Show a value in a message."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, numbers.Number | str | list | tuple):
        return reprlib.repr(value)
    return f"an object of type {type(value).__name__}"


def invalid(name: str, expected: str, value: object, remedy: str = "") -> InputError:
    """Return the error for an argument that is not what was expected."""
    cause = f"expected {expected}, got {brief(value)}."
    return bad_argument(name, f"{cause} {remedy.strip()}".strip())


def real_array(name: str, value: Any) -> Array:
    """Return a copy of `value` as finite floats."""
    plain = type(value) is np.ndarray and value.dtype == float
    if plain and value.size < _LARGE and is_finite(value):
        return value.copy()
    if np.ma.is_masked(value):
        raise bad_argument(name, "expected finite numbers, got masked entries.", NotFiniteError)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise bad_argument(
            name, f"expected a rectangular array, got {brief(value)}.", ShapeError
        ) from None
    if array.size > _LARGE:
        require_memory(array.size, f"{name}, of shape {array.shape},")
    try:
        # Objects such as fractions and SymPy's expressions count if they have a value.
        if array.dtype == object and all(map(_has_value, array.flat)):
            array = array.astype(complex)
        if array.dtype.kind not in "biufc":
            raise TypeError
        if array.dtype.kind == "c" and array.imag.any():
            raise bad_argument(name, "expected real numbers, got complex ones.")
        array = np.array(array.real, dtype=float, order="C")
    except TypeError:
        raise invalid(name, "real numbers", value) from None
    except OverflowError:
        raise bad_argument(name, "expected finite numbers, got one too large.") from None
    if not is_finite(array):
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        where = f" at index {list(index)}" if index else ""
        raise bad_argument(
            name, f"expected finite numbers, got {array[index]}{where}.", NotFiniteError
        )
    return array


def _has_value(item: object) -> bool:
    return hasattr(item, "__float__") and not isinstance(item, str | bytes | np.ndarray)


def shaped(name: str, value: Any, *shapes: Sequence[int | str]) -> Array:
    """Return `value` in the first of `shapes` that it has. A letter stands for any size but 0.

    A scalar or a flat array may stand for the first shape, if that is one row or one column.
    """
    array = real_array(name, value)
    if _fits(array.shape, shapes[0]):
        return array
    options = [array]
    if array.ndim < len(shapes[0]) <= 2:
        flat = array.reshape(-1)
        options += [flat] if len(shapes[0]) == 1 else [flat[:, None], flat[None, :]]
    for option in options:
        if any(_fits(option.shape, shape) for shape in shapes):
            return option
    expected = " or ".join(str(tuple(shape)).replace("'", "") for shape in shapes)
    raise bad_argument(name, f"expected shape {expected}, got {array.shape}.", ShapeError)


def readings(name: str, value: Any, size: int) -> Array:
    """Return a flat array that may have entries that are not finite. A masked one is NaN."""
    try:
        return shaped(name, value, (size,))
    except NotFiniteError:
        given: Array = np.ma.filled(np.ma.array(np.real(value), dtype=float), np.nan)
        return given.reshape(shaped(name, np.zeros(given.shape), (size,)).shape)


def vector(name: str, value: Any, size: int) -> Array:
    """Return a flat array from one that is flat or a column."""
    return shaped(name, value, (size,), (size, 1)).reshape(size)


def one_for_each(name: str, value: Any, size: int) -> Array:
    """Return a flat array from one value for each signal, or one for all."""
    array = real_array(name, value)
    return np.full(size, array.item()) if array.size == 1 else vector(name, array, size)


def trajectory(name: str, value: Any, size: int, *lengths: int) -> Array:
    """Return the first length of columns, from a constant or from a column for each step."""
    array = real_array(name, value)
    array = array[None] if size == 1 and array.ndim == 1 else array
    array = shaped(name, array, (size,), (size, 1), *((size, length) for length in lengths))
    return np.broadcast_to(array.reshape(size, -1)[:, : lengths[0]], (size, lengths[0]))


def _fits(actual: Sequence[int], shape: Sequence[int | str]) -> bool:
    return len(actual) == len(shape) and all(map(_is_size, actual, shape))


def _is_size(size: int, wanted: int | str) -> bool:
    return size > 0 if isinstance(wanted, str) else size == wanted


def common_stages(**arrays: Array) -> int | None:
    """Return the length that all the stacks of matrices share, or None if there is no stack."""
    lengths = {name: len(X) for name, X in arrays.items() if X.ndim == 3}
    if len(set(lengths.values())) > 1:
        got = ", ".join(f"{length} in {name}" for name, length in lengths.items())
        raise bad_argument(
            ", ".join(lengths), f"expected stacks of one length, got {got}.", ShapeError
        )
    return next(iter(lengths.values()), None)


def real_number(name: str, value: Any, expected: str = "a number") -> float:
    """Return `value` as a float, which may be infinite but is not NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)) or value != value:
        raise invalid(name, expected, value)
    try:
        return float(value)
    except OverflowError:
        raise bad_argument(name, f"expected {expected}, got one too large.") from None


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a finite number above zero, or at zero if that is allowed."""
    expected = "a finite number that is not negative" if or_zero else "a finite positive number"
    number = real_number(name, value, expected)
    if not (0 < number < np.inf or (or_zero and number == 0)):
        raise bad_argument(name, f"expected {expected}, got {number:g}.")
    return number


def radii(value: Any) -> Array:
    """Return a flat array of radii."""
    array = shaped("radii", value, ("count",))
    positive("radii", array.min(), or_zero=True)
    return array


def probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    expected = "a number strictly between 0 and 1, such as 0.95"
    number = real_number(name, value, expected)
    if not 0 < number < 1:
        raise bad_argument(name, f"expected {expected}, got {number:g}.")
    return number


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer of any type but `bool`."""
    return type(value) is int or (isinstance(value, numbers.Integral) and type(value) is not bool)


def count(name: str, value: Any, *, least: int = 1) -> int:
    """Return an integer of at least `least`."""
    if not is_integer(value) or int(value) < least:
        expected = "a positive integer" if least == 1 else f"an integer of at least {least}"
        raise invalid(name, expected, value)
    return int(value)


def stage(t: Any, stages: int | None, name: str = "t") -> int:
    """Return the step `t`, which must be one of `stages` if they are limited."""
    t = count(name, t, least=0)
    if stages is not None and t >= stages:
        raise bad_argument(name, f"expected a step from 0 to {stages - 1}, got {t}.")
    return t


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise invalid(name, f"one of {', '.join(map(repr, options))}", value)
    return value


def position(name: str, key: Any, labels: Sequence[Any]) -> int:
    """Return the index of a signal given by its label or its index."""
    if isinstance(key, str) and key in labels:
        return list(labels).index(key)
    if is_integer(key) and -len(labels) <= key < len(labels):
        return int(key) % len(labels)
    expected = f"one of {', '.join(map(repr, labels))} or an index below {len(labels)}"
    raise invalid(name, expected, key, suggestion(key, labels))


def suggestion(key: Any, names: Sequence[Any]) -> str:
    """Return a sentence that offers the name nearest to a misspelt one, if any is near."""
    known = {str(name).casefold(): name for name in names}
    near = difflib.get_close_matches(key.casefold()[:100], known, 1) if isinstance(key, str) else []
    return f" Did you mean {known[near[0]]!r}?" if near else ""


def one_or_several(keys: Any) -> list[Any]:
    """Return a name or an index, or any collection of them, as a new list."""
    return [keys] if isinstance(keys, str) or not np.iterable(keys) else list(keys)


def positions(name: str, keys: Any, labels: Sequence[Any]) -> list[int]:
    """Return the indices of one signal or several, each named once."""
    keys = one_or_several(keys)
    found = [position(name, key, labels) for key in keys]
    if not found or len(set(found)) < len(found):
        raise invalid(name, "at least one signal, each once", keys)
    return found


def generator(seed: Any) -> np.random.Generator:
    """Return the random generator for `seed`."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise invalid("seed", "an integer that is not negative or a Generator", seed) from None


def exactly_one(**pair: Any) -> None:
    """Check that one of two arguments is given, and the other is None."""
    given = sum(value is not None for value in pair.values())
    if given != 1:
        got = "both" if given else "neither"
        raise bad_argument(", ".join(pair), f"expected exactly one of the two, got {got}.")


def penalty_or_radius(penalty: Any, radius: Any) -> tuple[float | None, float | None]:
    """Return the one of the two that is given, checked, and None for the other."""
    exactly_one(penalty=penalty, radius=radius)
    if penalty is None:
        return None, positive("radius", radius, or_zero=True)
    return real_number("penalty", penalty), None
