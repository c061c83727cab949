"""The disk and the delay margin of a loop at the plant's input."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.optimize import brentq, minimize

from wlq.errors import FailedCheck
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, identity, padded, spectral_radius
from wlq.numerics.linalg.frequency import FrequencyResponse, largest_gains
from wlq.numerics.linalg.stein import is_ill_conditioned, is_stable
from wlq.numerics.riccati.conditioning import PreciseGame, conditioned
from wlq.numerics.riccati.coordinates import without
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.modes import drifting_modes

_TOLERANCE = 1e-7
"""Of Slycot's H∞ norm, which is well below what a search can tell apart."""

_CLOSE = 3e-4
"""A bound on μ is refined to this fraction, which is finer than the three digits printed."""

_NEAR_CIRCLE = 1 - 1e-5
"""Only a loop with a pole outside this circle is searched for modes that drift."""

_FEWEST = 8
"""An estimate of μ uses at least so many frequencies."""

_BUDGET = 120
"""Or else this over the number of controls, as each frequency then costs more."""

_ZOOMS = 4
"""A peak of μ is closed in on so many times."""

_ZOOM_POINTS = 9
"""Each takes so many frequencies, and so narrows the interval four times."""

_SCALINGS = 40
"""Sweeps of Osborne's balancing. Stopping early only loosens the bound."""

_PEAKS = 3
"""At most so many of the grid's peaks are refined, as a lower one seldom overtakes them."""

_DESCENTS = 12
"""At most so many frequencies get a scaling of their own. The rest borrow theirs."""

_FAINT = 1e-40
"""This keeps the balancing finite if a control does not interact with the others."""


class InputLoop:
    """A loop, seen from the plant's input. Its sensitivity there is S = I + C(zI − F)⁻¹B."""

    def __init__(self, A: Array, B: Array, law: Law) -> None:
        m = B.shape[1]
        F = law.closed_matrix(A, B)
        B = padded(B, law.order, 0)
        C = -law.K[:m, :-1]
        driven = np.any(B, axis=1)  # No gain moves a mode that the controls do not drive.
        while np.any(F[np.ix_(~driven, driven)]):
            driven = driven | np.any(F[:, driven], axis=1)
        if is_stable(F[np.ix_(~driven, ~driven)]):
            F = F[np.ix_(driven, driven)]
            B = B[driven]
            C = C[:, driven]
        drift = None if is_stable(F / _NEAR_CIRCLE) else drifting_modes(F, C.T @ C)
        if drift and drift.values.size:
            T, E = without(drift)  # No gain moves a mode that the controller ignores.
            F = T @ F @ E
            B = T @ B
            C = C @ E
        self._F, self._B, self._C = _well_conditioned(F, B, C) if len(F) else (F, B, C)
        self.stable = not len(F) or is_stable(self._F)

    def disk_margin(self, exact: bool = True) -> float:
        """Return α = 1/max μ(S − ½I), for a complex error in each control, or 0 if unstable.

        μ is taken as its upper bound, the least norm of D(S − ½I)D⁻¹ for a diagonal D. An
        estimate only balances the matrices, on fewer frequencies.
        """
        if not (self.stable and len(self._F)):
            return 2.0 if self.stable else 0.0
        if len(self._C) == 1:
            return min(1 / self._peak(0.5, np.ones(1), exact), 2.0)
        half = identity(len(self._C)) / 2
        if not exact:
            M = self._sensitivity(self._response.angles(max(_FEWEST, _BUDGET // len(half)))) - half
            return min(1 / _scaled_norms(M, _osborne(M)).max(), 2.0)
        angles = self._response.angles()
        sizes, scales = _structured_norms(self._sensitivity(angles) - half)
        around = np.pad(sizes, 1)
        peaks = np.flatnonzero((sizes >= around[:-2]) & (sizes >= around[2:]))
        peaks = peaks[np.argsort(-sizes[peaks])[:_PEAKS]]
        largest = sizes.max()
        for i in peaks[sizes[peaks] > 0.95 * largest]:
            near = angles[max(i - 1, 0) : i + 2]
            scale = scales[i]
            for _ in range(_ZOOMS):
                points = np.linspace(near[0], near[-1], _ZOOM_POINTS)
                M = self._sensitivity(points) - half
                found, better = _structured_norms(M, scale, largest)
                top = found.argmax()
                near = points[max(top - 1, 0) : top + 2]
                scale = better[top]
                higher = found[top] / largest - 1
                if higher > 0:
                    largest = found[top]
                if np.ptp(found) < _CLOSE * largest or higher < -0.05:
                    break
        return min(float(1 / largest), 2.0)

    def sensitivity(self, unit: Array, exact: bool = True) -> float:
        """Return Ms, the peak of S when each control is measured in its unit."""
        if not (self.stable and len(self._F)):
            return 1.0 if self.stable else np.inf
        return self._peak(1.0, unit, exact)

    def _peak(self, through: float, unit: Array, exact: bool) -> float:
        """Return the H∞ norm of C(zI − F)⁻¹B + through·I."""
        import slycot

        n, m = self._B.shape
        D = through * np.eye(len(unit))

        def scaled(G: Array) -> Array:
            return G * unit / unit[:, None] + D

        if not exact:
            return self._response.peak(scaled)
        # ab13dd misses the peak, and says nothing, if B and C differ much in size.
        B = self._B * unit
        C = self._C / unit[:, None]
        even = np.sqrt((np.linalg.norm(C) + TINY) / (np.linalg.norm(B) + TINY))
        try:
            matrices = self._F, np.eye(n), B * even, C / even, D
            peak = slycot.ab13dd("D", "I", "S", "D", n, m, m, *matrices, _TOLERANCE)[0]
        except ArithmeticError:
            raise FailedCheck("Slycot could not find the peak of the loop's sensitivity") from None
        return float(max(peak, largest_gains(scaled(self._response.on_grid[1])).max()))

    def delay_margin(self) -> float:
        """Return the least lag, in steps, that turns an eigenvalue of the open loop L onto −1.

        L = S⁻¹ − I, so one has modulus 1 where an eigenvalue s of S has the real part ½.
        """
        if not (self.stable and len(self._F)):
            return np.inf if self.stable else 0.0

        def eigenvalues(angles: Array) -> Array:
            return np.sort(np.linalg.eigvals(self._sensitivity(angles)), axis=-1)

        def excess(angle: float, which: int) -> float:
            return float(eigenvalues(np.array([angle]))[0, which].real - 0.5)

        angles = self._response.angles()
        lags = [np.inf]
        inside = eigenvalues(angles).real < 0.5
        for i, which in np.argwhere(inside[1:] != inside[:-1]):
            with suppress(ValueError):  # The sign changed by rounding alone.
                angle = brentq(excess, *angles[i : i + 2], (which,), TINY, 1e-9)
                s = eigenvalues(np.array([angle]))[0, which]
                lags.append(np.angle(1 - 1 / s) % (2 * np.pi) / (angle + TINY))
        # A gain above 1 at the Nyquist frequency changes sign with each step of lag.
        return float(min(*lags, 1.0 if inside[-1].any() else np.inf))

    @cached_property
    def _response(self) -> FrequencyResponse:
        return FrequencyResponse(self._F, self._B, self._C)

    def _sensitivity(self, angles: Array) -> Array:
        return identity(len(self._C)) + self._response(angles)


def _structured_norms(
    M: Array, scale: Array | None = None, floor: float = 0.0
) -> tuple[Array, Array]:
    """Return the norm of each matrix after a diagonal similarity that makes it small, and that.

    The largest is improved by descent, and lends its scale to the others, until it is one that
    has been. Each result is a valid bound on μ, however early that stops.
    """
    scales = _osborne(M) if scale is None else np.tile(scale, (len(M), 1))
    sizes = _scaled_norms(M, scales)
    for _ in range(_DESCENTS):
        i = sizes.argmax()
        if sizes[i] <= floor * (1 + _CLOSE):
            break
        size, d = _least_norm(M[i], scales[i])
        floor = max(floor, min(size, sizes[i]))
        others = np.flatnonzero(sizes > floor)
        lent = _scaled_norms(M[others], d)
        scales[others[lent < sizes[others]]] = d
        sizes[others] = np.minimum(sizes[others], lent)
    return sizes, scales


def _scaled_norms(M: Array, d: Array) -> Array:
    return largest_gains(d[..., None] * M / d[..., None, :])


def _osborne(M: Array) -> Array:
    """Return the scales that balance each matrix's rows and columns, whatever its units."""
    squares = abs(M) ** 2 * (1 - identity(M.shape[1]))
    d = np.ones((len(M), M.shape[1], 1))
    for _ in range(_SCALINGS):
        rows = d * (squares @ (1 / d))
        columns = squares.mT @ d / d
        d = (d * ((columns + _FAINT) / (rows + _FAINT)).clip(1e-8, 1e8) ** 0.35).clip(1e-60, 1e60)
    return np.sqrt(d[..., 0])


def _least_norm(M: Array, scale: Array) -> tuple[float, Array]:
    def log_norm(logs: Array) -> tuple[float, Array]:
        d = scale * np.exp(logs.clip(-30, 30))
        X = d[:, None] * M / d
        top = len(M)
        square, v = scipy.linalg.lapack.zheevr(X.conj().T @ X, range="I", il=top, iu=top)[:2]
        v = v[:, 0]
        return np.log(square[0]) / 2, abs(X @ v) ** 2 / square[0] - abs(v) ** 2

    options = {"maxfun": 20, "ftol": 1e-5, "gtol": 1e-4}
    found = minimize(log_norm, np.zeros(len(M)), method="L-BFGS-B", jac=True, options=options)
    return float(np.exp(found.fun)), scale * np.exp(found.x.clip(-30, 30))


def _well_conditioned(F: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    n = len(F)
    joint = np.block([[F, abs(B).max(axis=1, keepdims=True)], [abs(C).max(axis=0), 0.0]])
    unit = scipy.linalg.matrix_balance(joint, permute=False, separate=True)[1][0]
    unit = unit[:n] / unit[n]
    F = F * unit / unit[:, None]
    B = B / unit[:, None]
    C = C * unit
    if not is_ill_conditioned(F):
        return F, B, C
    none = np.zeros((n, 0))
    loop = Game(F, none, B, identity(n), np.zeros((0, 0)), none)
    # An unstable loop has no cost-to-go to take coordinates from, so it lends a slowed copy.
    growth = spectral_radius(F)
    slowed = loop if growth < 1 else loop._replace(A=F / (1.01 * growth))
    T, E = conditioned(slowed, None, identity(n), identity(n))
    F, _, B, *_ = PreciseGame(loop).transformed(T, E)
    return F, B, C @ E
