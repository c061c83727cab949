"""Matrix arithmetic to about thirty digits, on ordinary BLAS."""

from __future__ import annotations

import numpy as np

from wlq.numerics.linalg.dense import TINY, Array, power_of_two


class Precise:
    """A matrix or a stack of them, held as the unevaluated sum of two arrays of doubles.

    It is for products whose terms cancel, as those of a change of coordinates do.
    """

    __array_ufunc__ = None  # NumPy then leaves `array @ precise` to this class.

    def __init__(self, rounded: Array, rest: Array | float = 0.0) -> None:
        self.rounded = rounded
        self.rest = rest + np.zeros_like(rounded)

    @property
    def mT(self) -> Precise:
        """The transpose of each matrix."""
        return Precise(self.rounded.mT, self.rest.mT)

    def __add__(self, other: Precise | Array) -> Precise:
        other = _precise(other)
        total, error = _two_sum(self.rounded, other.rounded)
        return Precise(*_two_sum(total, error + self.rest + other.rest))

    def __sub__(self, other: Precise | Array) -> Precise:
        other = _precise(other)
        return self + Precise(-other.rounded, -other.rest)

    def __matmul__(self, other: Precise | Array) -> Precise:
        """Multiply by Ozaki's method: slices are so short that their products are exact."""
        other = _precise(other)
        if not (self.rounded.size and other.rounded.size):
            return Precise(self.rounded @ other.rounded)
        # Slices are cut by the largest entry of a row or column, so even out the inner units.
        left, right = (abs(Z).max(axis=-2, keepdims=True) for Z in (self.rounded, other.rounded.mT))
        unit = power_of_two(np.sqrt(left + TINY) / np.sqrt(right + TINY))
        X = self.rounded / unit
        Y = other.rounded * unit.mT
        bits = (52 - X.shape[-1].bit_length()) // 2
        X1, X2, X3 = _slices(X, -1, bits)
        Y1, Y2, Y3 = _slices(Y, -2, bits)
        X3 = X3 + self.rest / unit
        Y3 = Y3 + other.rest * unit.mT
        return Precise(X1 @ Y1) + X1 @ Y2 + X2 @ Y1 + (X2 @ Y2 + X3 @ Y + (X1 + X2) @ Y3)

    def __rmatmul__(self, other: Array) -> Precise:
        return Precise(other) @ self


def _precise(X: Precise | Array) -> Precise:
    return X if isinstance(X, Precise) else Precise(X)


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Return a + b rounded, and exactly what the rounding lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _slices(X: Array, axis: int, bits: int) -> tuple[Array, Array, Array]:
    """Split X exactly into its leading bits, the next as many, and the rest."""
    step = np.ldexp(1.0, np.frexp(abs(X).max(axis=axis, keepdims=True) + TINY)[1] - bits)
    first = np.rint(X / step) * step
    second = np.rint((X - first) / (step / 2**bits)) * (step / 2**bits)
    return first, second, X - first - second
