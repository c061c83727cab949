"""A law's peak sensitivity on the other plants that fit an identified model's log."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.signal

from wlq.controllers.margins import control_units
from wlq.identification.model import standard_error
from wlq.identification.opinion import Alternative
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity
from wlq.numerics.linalg.frequency import FrequencyResponse, largest_gains
from wlq.plants.system import System

_ANGLES = np.union1d(np.geomspace(1e-8, np.pi, 800), np.linspace(0, np.pi, 200)[1:])
"""In radians a step. Neighbours are 2.5% apart, so a phase can be followed past any crossover."""


class OpenLoop:
    """A law's frequency response, to be closed on one plant after another."""

    def __init__(self, law: Law, plant: System) -> None:
        """Take a law that reads the outputs, and the model with its past controls as states."""
        p = len(law.C)
        m = plant.ncontrols
        Theta = law.visible().Theta[:, :-1]
        D = Theta[:m, :p]
        C = Theta[:m, p:]
        B = Theta[m:, :p]
        A = Theta[m:, p:]
        self._K = D + (FrequencyResponse(A, B, C)(_ANGLES) if len(A) else 0.0)
        self._plant = plant
        self._P = _response(plant)
        self._units = control_units(plant)

    def _return_difference(self, P: Array) -> Array:
        return identity(len(self._units)) - self._K @ P

    def _distance(self, P: Array) -> Array:
        """Return 1/‖S‖ at each frequency. For one loop, that is the distance from −1."""
        S = np.linalg.inv(self._return_difference(P))
        return 1 / largest_gains(S * self._units / self._units[:, None])

    @property
    def nominal_peak(self) -> float:
        """Ms on the model itself."""
        return float(1 / self._distance(self._P).min())

    def peak_on(self, alternative: Alternative) -> float:
        """Return Ms on an alternative, or infinity if unstable. The nominal loop must be stable."""
        P = self._P.copy()
        P[:, alternative.output, alternative.control] = alternative.process.response(_ANGLES)
        return self._peak_on(P)

    def peak_behind(self, filters: Sequence[tuple[int, Array, Array]]) -> float:
        """Return the same if some controls pass through filters, given as (control, b, a)."""
        P = self._P.copy()
        for control, b, a in filters:
            P[:, :, control] *= scipy.signal.freqz(b, a, _ANGLES)[1][:, None]
        return self._peak_on(P, keeps_poles=True)

    def _peak_on(self, P: Array, *, keeps_poles: bool = False) -> float:
        # Nyquist's criterion, on the ratio to the nominal loop, in which the law's poles cancel.
        # The model's unstable poles, if the other plant lacks them, are zeros to be divided out.
        ratio = np.linalg.det(self._return_difference(P))
        ratio = ratio / np.linalg.det(self._return_difference(self._P))
        poles = np.zeros(0) if keeps_poles else np.linalg.eigvals(self._plant.A)
        for pole in poles[abs(poles) >= 1]:
            ratio = ratio / (1 - pole * np.exp(-1j * _ANGLES))
        phase = np.unwrap(np.angle(ratio))
        is_stable = abs(phase[-1] - phase[0]) < np.pi / 2
        return float(1 / self._distance(P).min()) if is_stable else np.inf

    def peak_within(self, replicates: Sequence[System]) -> float:
        """Return Ms two standard errors from the model, given its jackknife's replicates."""
        distances = np.array([self._distance(_response(plant)) for plant in replicates])
        least = (self._distance(self._P) - 2 * standard_error(distances)).min()
        return float(1 / least) if least > 0 else np.inf


def _response(plant: System) -> Array:
    return FrequencyResponse(plant.A, plant.B, plant.C)(_ANGLES)
