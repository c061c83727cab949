"""The disk margin of a loop at the plant's input."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from wlq.errors import SolverError
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, identity, padded
from wlq.numerics.linalg.stein import is_ill_conditioned, is_stable
from wlq.numerics.riccati.conditioning import PreciseGame, conditioned
from wlq.numerics.riccati.coordinates import without
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import drifting_modes

_TOLERANCE = 1e-7
_NEAR_CIRCLE = 1 - 1e-5


def disk_margin(A: Array, B: Array, law: Law) -> float:
    """Return α = 1/‖S − ½I‖∞, where S is the input sensitivity. An unstable loop has none.

    With several controls, any fixed units for them give a valid margin. It is taken in the given
    units or in those that balance S, whichever shows more.
    """
    m = B.shape[1]
    F, B, C = law.closed_matrix(A, B), padded(B, law.order, 0), -law.K[:m, :-1]
    if not is_stable(F / _NEAR_CIRCLE) and (drift := drifting_modes(F, C.T @ C)).values.size:
        T, E = without(drift)  # No gain moves a mode that the controller ignores.
        F, B, C = T @ F @ E, T @ B, C @ E
    if not len(F):
        return 2.0
    F, B, C = _well_conditioned(F, B, C)
    if not is_stable(F):
        return 0.0
    peak = _peak(F, B, C)
    if m > 1:
        size = sum(abs(C @ np.linalg.solve(z * identity(len(F)) - F, B)) for z in _points(F))
        unit = scipy.linalg.matrix_balance(size + TINY, permute=False, separate=True)[1][0]
        if np.ptp(unit):
            peak = min(peak, _peak(F, B * unit, C / unit[:, None]))
    return 1 / peak


def _well_conditioned(F: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    n = len(F)
    joint = np.block([[F, abs(B).max(axis=1, keepdims=True)], [abs(C).max(axis=0), 0.0]])
    unit = scipy.linalg.matrix_balance(joint, permute=False, separate=True)[1][0]
    unit = unit[:n] / unit[n]
    F, B, C = F * unit / unit[:, None], B / unit[:, None], C * unit
    if is_ill_conditioned(F):
        none = np.zeros((n, 0))
        loop = Game(F, none, B, identity(n), np.zeros((0, 0)), none)
        T, E = conditioned(loop, None, identity(n), identity(n))
        F, _, B, *_ = PreciseGame(loop).transformed(T, E)
        C = C @ E
    return F, B, C


def _points(F: Array) -> Array:
    """Return a few points of the unit circle that span the loop's speeds."""
    slowest = abs(np.linalg.eigvals(F) - 1).min()
    return np.exp(1j * np.geomspace(min(slowest, 1.0), np.pi, 6))


def _peak(F: Array, B: Array, C: Array) -> float:
    """Return the H∞ norm of C(zI − F)⁻¹B + ½I."""
    import slycot

    n, m = B.shape
    try:
        matrices = F, np.eye(n), B, C, np.eye(m) / 2
        return float(slycot.ab13dd("D", "I", "S", "D", n, m, m, *matrices, _TOLERANCE)[0])
    except ArithmeticError:
        raise SolverError("Slycot could not find the peak of the loop's sensitivity") from None
