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
from wlq.numerics.linalg.dense import EPS, Array, identity
from wlq.numerics.linalg.frequency import FrequencyResponse
from wlq.numerics.synthesis.pid import Gains, feedforward_response, loop_responses
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.plants.conversion import in_steps

_LOGARITHMIC = np.geomspace(1e-7, np.pi, 500)
"""In radians a step. Neighbours are 3.5% apart, which finds a peak of S to about 0.05%."""

_POINTS_PER_DELAY = 2
"""An even grid has so many points for each step of dead time, to follow the ripples of S."""

_FINER = 12
"""A grid with so many times as many points finds a peak to under 1e-5."""

_SHARP = 0.2
"""A pole with less damping than this gets frequencies of its own."""

_BESIDE = np.sinh(np.linspace(-5, 5, 41))
"""They are so many of its half-widths from it, closely spaced at its peak."""

_FEWEST_STEPS = 256
"""The shortest length over which a response is taken. Less would save no time."""

_MOST_STEPS = 2**15
"""That is doubled until the response has died out, up to this."""

_DIED = 3e-3
"""It has, if its third quarter is under this fraction of its peak."""


def _inverse(M: Array) -> Array:
    """Invert a stack of small matrices by Gauss-Jordan, with no pivoting, all at once.

    NumPy's routines go one matrix at a time, and are several times slower. These run along the
    first axis, and so are quickest on arrays in Fortran's order.
    """
    M = np.array(M, order="F")
    for i in range(M.shape[1]):
        pivot = 1 / M[:, i, i]
        M[:, i, i] = 1.0
        M[:, i] *= pivot[:, None]
        for row in {*range(M.shape[1])} - {i}:
            factor = M[:, row, i].copy()
            M[:, row, i] = 0.0
            M[:, row] -= factor[:, None] * M[:, i]
    return M


def _product(X: Array, Y: Array) -> Array:
    """Multiply two stacks of small matrices, in the same way."""
    product = np.multiply(X[:, :, :1], Y[:, :1], order="F")
    for k in range(1, X.shape[2]):
        product += np.multiply(X[:, :, k : k + 1], Y[:, k : k + 1], order="F")
    return product


def _largest_eigenvalue(M: Array) -> float:
    """Return the greatest eigenvalue in a stack of semidefinite matrices."""
    diagonals = M.diagonal(axis1=1, axis2=2).real
    if M.shape[1] == 1:
        return float(diagonals.max())
    # Each one's is under its Frobenius norm, which rules out nearly all the frequencies.
    bounds = np.sqrt((M.real**2 + M.imag**2).sum(axis=(1, 2)))
    least = np.linalg.eigvalsh(M[bounds.argmax()])[-1]
    return float(np.linalg.eigvalsh(M[bounds >= least * (1 - EPS**0.5)]).max())


def _even_angles(steps: int) -> Array:
    """Return the positive frequencies of a discrete Fourier transform."""
    return 2 * np.pi * np.arange(1, steps // 2 + 1) / steps


@cache
def _difference(steps: int) -> Array:
    return 1 - np.exp(-1j * _even_angles(steps))


class PlantResponse:
    """The frequency responses of an identified plant, on the grids that its loops are judged on."""

    def __init__(self, plant: AugmentedPlant) -> None:
        system = plant.system
        self.plant = plant
        self._delays = in_steps(system.delay, system.dt)
        inputs = np.hstack([system.Xi, system.B])
        self._states = FrequencyResponse(system.A, inputs, identity(system.nstates))
        even = np.linspace(0, np.pi, 2 + _POINTS_PER_DELAY * int(self._delays.max()))
        poles = np.linalg.eigvals(system.A)
        sharp = poles[(poles.imag > 0) & (abs(1 - abs(poles)) < _SHARP * np.angle(poles))]
        beside = np.angle(sharp) + np.outer(_BESIDE, 1 - abs(sharp))
        angles = np.concatenate([_LOGARITHMIC, even, beside.ravel()])
        self.angles = np.unique(angles.clip(_LOGARITHMIC[0], np.pi))
        self.difference = 1 - np.exp(-1j * self.angles)
        self.weights = np.gradient(self.angles) / np.pi
        """A mean square is the sum of these times a response's squared size, by Parseval."""
        self.weights[[0, -1]] /= 2
        states = self._delayed_states(self.angles)
        self.from_noise, self.from_controls = self._readings(states)
        self._signals = self._with_controls(states)
        self.on_even_grid = cache(self._on_even_grid)
        self.last_steps = _FEWEST_STEPS
        """The length over which the last response in time was found."""

        # The phase that the plant's own unstable poles take from a return difference.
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
        return np.asfortranarray(whitened.conj().mT @ whitened)

    @cached_property
    def cost_gramian(self) -> Array:
        """The same for the stage cost."""
        weighted = self.plant.stage.weight @ self._signals
        return np.asfortranarray(self._signals.conj().mT @ weighted)

    @cached_property
    def on_finer_grid(self) -> tuple[Array, Array]:
        """Many more frequencies, and the held outputs' response to the controls at them."""
        places = np.arange((len(self.angles) - 1) * _FINER + 1) / _FINER
        angles = np.interp(places, np.arange(len(self.angles)), self.angles)
        return angles, self._readings(self._delayed_states(angles))[1]

    def _on_even_grid(self, steps: int) -> tuple[Array, Array, Array]:
        """Return those frequencies for so many steps, and the responses to w and u."""
        angles = _even_angles(steps)
        return angles, *self._readings(self._delayed_states(angles))

    def _readings(self, states: Array) -> tuple[Array, Array]:
        """Return the readings' response to w, and the held outputs' to u."""
        system = self.plant.system
        from_noise, from_controls = np.split(system.C @ states, [system.ndisturbances], 2)
        held = from_controls[:, self.plant.targets.held]
        return np.asfortranarray(from_noise), np.asfortranarray(held)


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
        self._K = loop_responses(loops, response.difference, self._dt)[0]
        P = response.from_controls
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
        M = self._return_difference * response.difference[:, None, None]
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
        return _product(self._inputs.conj().mT, _product(gramian, self._inputs))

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
        return float(np.sqrt(_largest_eigenvalue(squares))) if self.stable else np.inf

    @cached_property
    def control_noise(self) -> Array:
        """The RMS of each control that the sensors' noise causes."""
        V = self.plant.sensor_noise[np.ix_(self._held, self._held)]
        gain = _product(self._S, self._K)
        squares = (_product(gain, V[None]) * gain.conj()).real.sum(axis=2)
        return np.sqrt(self._response.weights @ squares)

    def _peak_of(self, S: Array, centre: float) -> float:
        """Return the greatest gain of S less a multiple of I, with each control in its unit."""
        if len(self._loops) == 1:
            return float(abs(S - centre).max())
        units = control_units(self.plant.system)
        M = (S - centre * identity(len(units))) * units / units[:, None]
        return float(np.sqrt(_largest_eigenvalue(_product(M.conj().mT, M))))

    @cached_property
    def _finer_sensitivity(self) -> Array:
        """S on a grid that is fine enough for its peaks to be exact, to the digits that count."""
        angles, P = self._response.on_finer_grid
        K = loop_responses(self._loops, 1 - np.exp(-1j * angles), self._dt)[0]
        return _inverse(identity(len(self._loops)) + _product(K, P))

    def peak_sensitivity(self, *, exact: bool) -> float:
        """Return Ms."""
        if not self.stable:
            return np.inf
        return self._peak_of(self._finer_sensitivity if exact else self._S, 0.0)

    def disk_margin(self, *, exact: bool) -> float:
        """Return the disk margin. For several loops this is a lower bound, and seldom binds."""
        if not self.stable:
            return 0.0
        return 1 / self._peak_of(self._finer_sensitivity if exact else self._S, 0.5)

    def _in_time(self, spectrum: Callable[[int], Array], final: Array) -> Array:
        """Return a step response, by (t, output, input), from its spectrum and its final value."""
        # The last trial was probably much like this one.
        steps = self._response.last_steps
        while True:
            whole = np.concatenate([final[None], spectrum(steps)])
            response = np.fft.irfft(whole, axis=0).cumsum(axis=0)
            left = abs(response - final)
            least = _DIED * left.max()
            if left[steps // 2 : 3 * steps // 4].max() < least or steps == _MOST_STEPS:
                is_ample = left[steps // 8 : 3 * steps // 4].max() < least
                self._response.last_steps = max(steps // 2, _FEWEST_STEPS) if is_ample else steps
                return response[: 3 * steps // 4]
            steps *= 2

    def _closed_on(self, steps: int) -> tuple[Array, Array]:
        """Return the responses of y to a load, and of the PIDs to r, on an even grid."""
        *_, P = self._response.on_even_grid(steps)
        K, on_setpoint = loop_responses(self._loops, _difference(steps), self._dt)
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
            angles, from_noise, P = self._response.on_even_grid(steps)
            effect = measured_effect(from_noise, self.plant, reading)[:, self._held, None]
            for path in gains.feedforward:
                if path.reading == reading:
                    effect = (
                        effect + P * feedforward_response(path, angles, self._dt)[:, None, None]
                    )
            return effect / (1 + P * loop_responses(self._loops, _difference(steps), self._dt)[0])

        return self._in_time(spectrum, np.zeros((1, 1)))[:, 0, 0]


def measured_effect(from_noise: Array, plant: AugmentedPlant, reading: int) -> Array:
    """Return the readings' response to one measured disturbance, with the others held."""
    first = len(plant.targets.names)
    # The readings' innovations drive the measured disturbances, which drive the outputs.
    effects = from_noise[:, :, first:] @ _inverse(from_noise[:, first:, first:])
    return effects[:, :, reading - first]
