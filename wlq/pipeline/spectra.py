"""A PID's figures on an identified model, from frequency responses alone.

The plant's response is found once, and a dead time is only a phase. So a trial takes the same short
time at any order, and a search can afford many starts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from wlq.controllers.margins import control_units
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity
from wlq.numerics.linalg.frequency import FrequencyResponse
from wlq.numerics.synthesis.pid import Gains, feedforward_response, loop_responses
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.plants.conversion import in_steps

_LOGARITHMIC = np.geomspace(1e-7, np.pi, 500)
"""In radians a step. Neighbours are 3.5% apart, which finds a peak of S to about 0.05%."""

_POINTS_PER_DELAY = 2
"""An even grid has so many points for each step of dead time, to follow the ripples of S."""

_FEWEST_STEPS = 256
_MOST_STEPS = 2**15
"""A response is taken over twice as many steps each time, until it has died out, up to these."""

_DIED = 2e-3
"""It has, if its third quarter is under this fraction of its peak."""


def _inverse(M: Array) -> Array:
    return 1 / M if M.shape[-1] == 1 else np.linalg.inv(M)


def _product(X: Array, Y: Array) -> Array:
    """Multiply two stacks of matrices. For a single loop, `matmul` would be ten times slower."""
    return X * Y if X.shape[-1] == 1 else X @ Y


class PlantResponse:
    """The frequency responses of an identified plant, on the grids that its loops are judged on."""

    def __init__(self, plant: AugmentedPlant) -> None:
        system = plant.system
        self.plant = plant
        self._delays = in_steps(system.delay, system.dt)
        inputs = np.hstack([system.Xi, system.B])
        self._states = FrequencyResponse(system.A, inputs, identity(system.nstates))
        even = np.linspace(0, np.pi, 2 + _POINTS_PER_DELAY * int(self._delays.max()))
        self.angles = np.union1d(np.union1d(_LOGARITHMIC, even), self._states.angles())
        self.angles = self.angles[self.angles >= _LOGARITHMIC[0]]
        self.weights = np.gradient(self.angles) / np.pi
        """A mean square is the sum of these times a response's squared size, by Parseval."""
        self.weights[[0, -1]] /= 2
        states = self._delayed_states(self.angles)
        self.from_noise, self.from_controls = np.split(system.C @ states, [system.ndisturbances], 2)
        self._signals = self._with_controls(states)
        self.on_even_grid = cache(self._on_even_grid)

        # The phase that the plant's own unstable poles take from a return difference.
        poles = np.linalg.eigvals(system.A)
        factors = 1 - poles[abs(poles) >= 1] * np.exp(-1j * self.angles)[:, None]
        self.unstable_factor = factors.prod(axis=1)

    def _delayed_states(self, angles: Array) -> Array:
        """Return the states' response to [w; u], by (frequency, state, input)."""
        delays = np.append(np.zeros(self.plant.system.ndisturbances), self._delays)
        return self._states(angles) * np.exp(-1j * np.outer(angles, delays))[:, None]

    def _with_controls(self, states: Array) -> Array:
        """Extend that response to the past controls, the latest first, and then to u itself."""
        system = self.plant.system
        m = system.ncontrols
        lags = (self.plant.lagged.nstates - system.nstates) // m
        u = np.eye(m, states.shape[2], system.ndisturbances)
        phases = np.exp(-1j * np.outer(self.angles, [*range(1, lags + 1), 0]))
        controls = (phases[:, :, None, None] * u).reshape(len(states), -1, states.shape[2])
        return np.concatenate([states, controls], axis=1)

    @cached_property
    def error_gramian(self) -> Array:
        """The quadratic form on [w; u] that is the square of what the model's error may be."""
        assert self.plant.uncertainty
        whitened = self.plant.uncertainty.kappa * self.plant.uncertainty.regressors @ self._signals
        return whitened.conj().mT @ whitened

    @cached_property
    def cost_gramian(self) -> Array:
        """The same for the stage cost."""
        return self._signals.conj().mT @ (self.plant.stage.weight @ self._signals)

    def _on_even_grid(self, steps: int) -> tuple[Array, Array, Array]:
        """Return the frequencies of a discrete Fourier transform, and the responses to w and u."""
        system = self.plant.system
        angles = 2 * np.pi * np.arange(1, steps // 2 + 1) / steps
        readings = system.C @ self._delayed_states(angles)
        from_noise, from_controls = np.split(readings, [system.ndisturbances], 2)
        return angles, from_noise, from_controls


class PIDPerformance(Performance):
    """Estimates of the figures of some PIDs. What it does not estimate, it takes from their law."""

    def __init__(
        self, response: PlantResponse, loops: Sequence[Gains], law: Callable[[], Law]
    ) -> None:
        self.plant = self._believed = response.plant
        self._response = response
        self._loops = loops
        self._law = law
        self._held = self.plant.targets.held
        self._dt = float(self.plant.system.dt)
        self._K = loop_responses(loops, response.angles, self._dt)[0]
        P = response.from_controls[:, self._held]
        self._return_difference = identity(len(loops)) + _product(self._K, P)
        self._S = _inverse(self._return_difference)

    @cached_property
    def law(self) -> Law:  # type: ignore[override]
        """The law, which is only built if some figure needs it."""
        return Performance(self.plant, self._law()).law

    @cached_property
    def stable(self) -> bool:
        """By Nyquist's criterion, with the integrators and any unstable poles multiplied out."""
        response = self._response
        M = self._return_difference * (1 - np.exp(-1j * response.angles))[:, None, None]
        determinant = M[:, 0, 0] if len(self._loops) == 1 else np.linalg.det(M)
        phase = np.unwrap(np.angle(determinant * response.unstable_factor))
        return bool(abs(phase[-1] - phase[0]) < np.pi / 2 and abs(phase[0]) < 3 * np.pi / 4)

    @cached_property
    def _inputs(self) -> Array:
        """The response of [w; u] to w."""
        response = self._response
        asked = -_product(self._K, response.from_noise[:, self._held])
        for gains in self._loops:
            for path in gains.feedforward:
                forward = feedforward_response(path, response.angles, self._dt)
                asked[:, gains.control] += forward[:, None] * response.from_noise[:, path.reading]
        k = asked.shape[2]
        w = np.broadcast_to(identity(k), (len(asked), k, k))
        return np.concatenate([w, _product(self._S, asked)], axis=1)

    def _squared(self, gramian: Array) -> Array:
        """Return a quadratic form on [w; u] as one on w, at each frequency."""
        weighted = np.einsum("fij,fjk->fik", gramian, self._inputs)
        return np.einsum("fji,fjk->fik", self._inputs.conj(), weighted)

    @cached_property
    def cost(self) -> float:
        """The nominal cost, without what the disturbance's mean adds."""
        mean = np.tensordot(self._response.weights, self._squared(self._response.cost_gramian), 1)
        return float(np.vdot(self.plant.moments.covariance, mean.real)) if self.stable else np.inf

    @cached_property
    def uncertainty_gain(self) -> float:
        """The H∞ norm of the loop through the model's error."""
        if not self.plant.uncertainty:
            return 0.0
        squares = self._squared(self._response.error_gramian)
        largest = squares.real if squares.shape[1] == 1 else np.linalg.eigvalsh(squares)
        return float(np.sqrt(largest.max())) if self.stable else np.inf

    @cached_property
    def control_noise(self) -> Array:
        """The RMS of each control that the sensors' noise causes."""
        V = self.plant.sensor_noise[np.ix_(self._held, self._held)]
        gain = _product(self._S, self._K)
        squares = np.einsum("fij,jk,fik->fi", gain, V, gain.conj()).real
        return np.sqrt(self._response.weights @ squares)

    def _peak_of(self, M: Array) -> float:
        if len(self._loops) == 1:
            return float(abs(M).max())
        units = control_units(self.plant.system)
        M = M * units / units[:, None]
        return float(np.sqrt(np.linalg.eigvalsh(M.conj().mT @ M).max()))

    def peak_sensitivity(self, *, exact: bool) -> float:
        """Return Ms."""
        if exact:
            return super().peak_sensitivity(exact=True)
        return self._peak_of(self._S) if self.stable else np.inf

    def disk_margin(self, *, exact: bool) -> float:
        """Return the disk margin. For several loops, the estimate is a lower bound."""
        if exact:
            return super().disk_margin(exact=True)
        return 1 / self._peak_of(self._S - identity(len(self._loops)) / 2) if self.stable else 0.0

    def _in_time(self, spectrum: Callable[[int], Array], final: Array) -> Array:
        """Return a step response, by (t, output, input), from its spectrum and its final value."""
        steps = _FEWEST_STEPS
        while True:
            whole = np.concatenate([final[None], spectrum(steps)])
            response = np.fft.irfft(whole, axis=0).cumsum(axis=0)
            left = abs(response - final)
            has_died = left[steps // 2 : 3 * steps // 4].max() < _DIED * left.max()
            if has_died or steps == _MOST_STEPS:
                return response[: 3 * steps // 4]
            steps *= 2

    def _closed_on(self, steps: int) -> tuple[Array, Array]:
        """Return the responses of y to a load, and of the PIDs to r, on an even grid."""
        angles, _, from_controls = self._response.on_even_grid(steps)
        P = from_controls[:, self._held]
        K, on_setpoint = loop_responses(self._loops, angles, self._dt)
        return _product(P, _inverse(identity(len(self._loops)) + _product(K, P))), on_setpoint

    @cached_property
    def load_response(self) -> Array:
        """The held outputs after each unit load, by (t, output, load)."""
        nothing = np.zeros((len(self._loops),) * 2)
        return self._in_time(lambda steps: self._closed_on(steps)[0], nothing)

    @cached_property
    def load_error(self) -> float:
        """The integrated absolute error, which is never less than the plain integral, 1/ki."""
        y, u = self.spreads
        plain = sum(abs(X.ti / X.kp / self._dt) * u[X.control] / y[X.output] for X in self._loops)
        return max(super().load_error, plain)

    @cached_property
    def _setpoint_response(self) -> Array:
        return self._in_time(lambda n: _product(*self._closed_on(n)), identity(len(self._loops)))

    def disturbance_response(self, reading: int) -> Array:
        """Return a single loop's output after a unit step in a measured disturbance."""
        (gains,) = self._loops

        def spectrum(steps: int) -> Array:
            angles, from_noise, from_controls = self._response.on_even_grid(steps)
            P = from_controls[:, self._held]
            effect = measured_effect(from_noise, self.plant, reading)[:, self._held, None]
            for path in gains.feedforward:
                if path.reading == reading:
                    effect = (
                        effect + P * feedforward_response(path, angles, self._dt)[:, None, None]
                    )
            return effect / (1 + P * loop_responses(self._loops, angles, self._dt)[0])

        return self._in_time(spectrum, np.zeros((1, 1)))[:, 0, 0]


def measured_effect(from_noise: Array, plant: AugmentedPlant, reading: int) -> Array:
    """Return the readings' response to one measured disturbance, with the others held."""
    first = len(plant.targets.names)
    # The readings' innovations drive the measured disturbances, which drive the outputs.
    effects = from_noise[:, :, first:] @ _inverse(from_noise[:, first:, first:])
    return effects[:, :, reading - first]
