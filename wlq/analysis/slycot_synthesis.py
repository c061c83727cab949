"""Drive Slycot's H∞ routines safely. Nothing here uses wlq's Bellman step, solver or search."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import control
import numpy as np
import scipy.linalg

from wlq.errors import SolverError
from wlq.numerics.linalg.dense import (
    TINY,
    Array,
    diagonal_scale,
    largest_eigenvalue,
    spectral_radius,
    square_root,
    symmetric,
)
from wlq.numerics.riccati.coordinates import working_coordinates
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import unstabilizable_modes
from wlq.numerics.riccati.solver import Unstabilizable

_NOISES = ((1e-4, 0.0), (1e-5, 1e-6), (1e-3, 1e-4))
"""Pairs to try: the noise that `sb10dd` needs on the measurement, and a nudge that excites every
marginal mode and makes R definite. The nudge's effect on the result is its square."""

_LARGEST_TAME = 1e50
"""Larger numbers are kept from Slycot, whose products of them could overflow."""


_GAMMA_TOLERANCE = 1e-6
"""The bisection on γ ends at the accuracy that wlq's own solutions are checked to."""


class Design(NamedTuple):
    """A checked result of `sb10dd`."""

    controller: tuple[Array, Array, Array, Array]
    """A, B, C and D, in the user's units."""
    X: Array
    K: Array
    """The Riccati solution and its central gain, at unit scale."""


class Synthesis:
    """A game brought to unit scale, which `sb10dd` needs.

    Drift is projected out, and the units make the LQ cost-to-go the identity, each control's
    curvature 1, and the disturbance's largest one-step cost 1.
    """

    def __init__(self, game: Game) -> None:
        T, E, K_drift, *_ = working_coordinates(game)
        T = T[:-1, :-1]
        E = E[:-1, :-1]
        self._K_drift = K_drift[:, :-1]
        A, B, Xi, Q, R, N = balanced = game.transformed(T, E)
        if not len(A):
            raise SolverError("The cost sees no state, so there is nothing for Slycot to check.")
        if unstabilizable_modes(A, B).values.size:
            raise Unstabilizable
        P, K = _lq_solution(balanced)
        _require_tame(P, Xi)
        self._level = float(np.sqrt(largest_eigenvalue(Xi.T @ P @ Xi)))
        self._unit = diagonal_scale(R + B.T @ P @ B)[:, None]
        S = square_root(P + 1e-4 * (abs(P).max() or 1.0) * np.eye(len(P)))
        self._T = S @ T
        self._E = E @ np.linalg.inv(S)
        self._S = S
        A, B, Xi, Q, R, N = balanced.transformed(S, np.linalg.inv(S))
        unit = self._unit.T
        self._game = Game(A, B / unit, Xi / (self._level or 1.0), Q, R / unit / unit.T, N / unit)
        C, D = np.hsplit(square_root(game.weight), [len(game.A)])
        self._C = C @ self._E
        self._D = D / unit
        _require_tame(*self._game, self._C, self._D)
        self._lq_norm = self.norm_under(K @ T)

    def optimal_gamma(self) -> float:
        """Bisect between the one-step level and the norm that LQR already achieves."""
        low = self._level
        high = 2 * self._lq_norm
        if low == 0:
            return 0.0
        if high == np.inf or self.design(high) is None:
            raise SolverError(
                "Slycot's sb10dd failed at a level that LQR meets, so it cannot check this plant. "
                "Look for a singular R, or for a pole or zero very close to the unit circle."
            )
        while high > low * (1 + _GAMMA_TOLERANCE):
            middle = float(np.sqrt(low) * np.sqrt(high))
            low, high = (middle, high) if self.design(middle) is None else (low, middle)
        return high

    def design(self, gamma: float) -> Design | None:
        """Return Slycot's design, if its loop is stable and its norm below γ."""
        import slycot

        A, B, Xi, *_ = self._game
        n, m = B.shape
        k = Xi.shape[1]
        level = gamma / (self._level or 1.0)
        _require_tame(np.array([level, 1 / level]))
        for sensor, nudge in _NOISES:
            inputs = np.hstack([Xi, nudge * np.eye(n), np.zeros((n, n)), B])
            outputs = np.vstack([self._C, np.zeros((m, n)), np.eye(n)])
            through = np.zeros((len(outputs), inputs.shape[1]))
            through[:-n, -m:] = np.vstack([self._D, nudge * np.eye(m)])
            through[-n:, k + n : -m] = sensor * np.eye(n)
            try:
                sizes = n, inputs.shape[1], len(outputs), m, n
                with _slycot("synthesize"):
                    _, Ac, Bc, Cc, Dc, X, *_ = slycot.sb10dd(
                        *sizes, level, A, inputs, outputs, through
                    )
            except SolverError:
                continue
            # Success means little: sb10dd reports it below the optimum too, with an unstable loop.
            if self._norm(Ac, Bc, Cc, Dc) <= gamma * (1 + _GAMMA_TOLERANCE / 10):
                K = self._riccati(X, gamma)[1][:m]
                D = Dc @ self._T / self._unit - self._K_drift
                return Design((Ac, Bc @ self._T, Cc / self._unit, D), X, K)
        return None

    def _riccati(self, X: Array, gamma: float) -> tuple[Array, Array]:
        """Return the textbook Riccati update of X, and its gain on the inputs [u; w]."""
        A, B, Xi, Q, R, N = self._game
        both = np.hstack([B, Xi])
        level = gamma / (self._level or 1.0)
        weight = scipy.linalg.block_diag(R, -(level**2) * np.eye(Xi.shape[1]))
        cross = both.T @ X @ A + np.vstack([N.T, 0 * Xi.T])
        gain = np.linalg.solve(weight + both.T @ X @ both, cross)
        return Q + A.T @ X @ A - cross.T @ gain, gain

    def residuals(self, design: Design, P: Array, gamma: float) -> list[float]:
        """Return the relative residuals of P, given in the user's units, and of a design's."""
        return [
            float(np.linalg.norm(self._riccati(X, gamma)[0] - X) / (np.linalg.norm(X) + TINY))
            for X in (self._E.T @ P @ self._E, design.X)
        ]

    def differences(self, design: Design, P: Array, K: Array) -> tuple[float, float]:
        """Return the relative differences of P and K, in the user's units, from a design's."""
        S = self._S
        norm = np.linalg.norm
        error = S.T @ (self._E.T @ P @ self._E - design.X) @ S
        riccati = norm(error) / (norm(S.T @ design.X @ S) + TINY)
        gain = norm(self._unit * K @ self._E - design.K) / max(float(norm(design.K)), 1e-6)
        return float(riccati), float(gain)

    def norm_under(self, K: Array) -> float:
        """Return the H∞ norm from w to z under u = −Kx, in the user's units."""
        D = -self._unit * K @ self._E
        return self._norm(np.zeros((0, 0)), D[:0], D[:, :0], D)

    def _norm(self, Ac: Array, Bc: Array, Cc: Array, Dc: Array) -> float:
        """Return the loop's H∞ norm from w to z, which is infinite if it is unstable."""
        import slycot

        plant = self._game
        A = np.block([[plant.A + plant.B @ Dc, plant.B @ Cc], [Bc, Ac]])
        B = np.vstack([plant.Xi, np.zeros((len(Ac), plant.Xi.shape[1]))])
        C = np.hstack([self._C + self._D @ Dc, self._D @ Cc])
        if not (np.isfinite(A).all() and spectral_radius(A) < 1):
            return np.inf
        _require_tame(A, B, C)
        sizes = (len(A), B.shape[1], len(C))
        D = np.zeros((len(C), B.shape[1]))
        with _slycot("find a loop's norm"):
            peak = slycot.ab13dd("D", "I", "S", "Z", *sizes, A, np.eye(len(A)), B, C, D, 1e-9)[0]
        return float(peak) * (self._level or 1.0)


def _lq_solution(game: Game) -> tuple[Array, Array]:
    """Return P and K with no adversary, from python-control. They only set the scale."""
    A, B, _, Q, R, N = game
    _require_tame(A, B, Q, R, N)
    for method in ("slycot", "scipy"):
        with suppress(SolverError), _slycot("solve the LQ problem"):
            P, _, K = control.dare(A, B, symmetric(Q), R, N, method=method)
            if spectral_radius(A - B @ K) < 1:
                return P, K
    raise SolverError(
        "Neither Slycot nor SciPy solves this plant's LQ problem, so it cannot be checked."
    )


def _require_tame(*arrays: Array) -> None:
    """Refuse numbers that could overflow inside Slycot, which may then never return."""
    if not all((abs(X) < _LARGEST_TAME).all() for X in arrays):
        raise SolverError("The plant's numbers span too wide a range for Slycot. Rescale them.")


@contextmanager
def _slycot(task: str) -> Iterator[None]:
    """Report any failure of Slycot's, its warnings included, as a `SolverError`."""
    from slycot.exceptions import SlycotError, SlycotWarning

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", SlycotWarning)
            warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)  # Results are checked.
            yield
    except (SlycotError, SlycotWarning, ArithmeticError, ValueError, RuntimeError) as failure:
        reason = " ".join(str(failure).split()).rstrip(".")
        cause = f"Slycot could not {task}, so it cannot check this plant"
        raise SolverError(f"{cause}: {reason}.") from None
