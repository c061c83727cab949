"""The model that `identify` returns."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import control
import numpy as np

from wlq.errors import UnknownColumnError, bad_argument, reworded
from wlq.identification.records import Run, as_log
from wlq.identification.residuals import (
    acting,
    delays_of,
    measured_delays,
    past_labels,
    states_along,
)
from wlq.numerics.identification.preprocessing import decimated
from wlq.numerics.identification.selection import NUDGE
from wlq.numerics.linalg.dense import TINY, Array, identity, padded, relative_gains, spectral_radius
from wlq.numerics.linalg.response import nearest_response
from wlq.numerics.riccati.data import Game
from wlq.plants.data import altered, details, origin_of, time_unit
from wlq.plants.signals import named_system
from wlq.plants.system import System
from wlq.plots.models import ValidationData, plot_model
from wlq.support.display import Report, Reportable, Sheet, listed, warning_notes
from wlq.support.frozen import Frozen, freeze
from wlq.warnings import WlqWarning

_MOST_STEPS = 3000
"""A step response is drawn for at most so many steps, which is more than a plot resolves."""

_LAGS = 25
"""The residuals' autocorrelation is drawn for so many lags, as Ljung's is."""

_FELT = 0.02
"""A mode that makes up less of every step response than this would not be seen in a plot."""

_SURELY_FELT = 0.2
"""One that makes up more is the plant's, however uncertain, as the parts of close poles are."""

_LASTING = np.exp(-1)
"""A disturbance's pole is printed if its time constant is over a step."""

_MOST_NUMBERS = 2_000_000
"""A simulation holds the square of the order for each row, and is cut to hold this many."""


class ModelUncertainty(NamedTuple):
    """What fitting showed of the model's error, and of the log."""

    model_error: float
    """κ, by the jackknife."""
    optimism: float
    """The in-sample optimism of the residuals, as a radius."""
    shifted: bool
    """The log's outputs were read a step after their controls were set."""
    at_rest: bool = False
    """The plant was taken to be at steady state when each run began."""
    resolution: Array | None = None
    """The step of each output's sensor, or 0 unless it is coarse beside the residuals."""
    drift: Array | None = None
    """What was taken out of [u; y] for a drift, in each step."""
    averaged: int = 1
    """So many of the log's rows were averaged into each of the model's steps."""
    stored: Array | None = None
    """Which outputs are real readings, by (row, output), if a historian filled in the rest."""
    source: str = ""
    """Describes the log, for a report."""


class Identification(NamedTuple):
    """All that a `Model` holds."""

    system: System
    """On the state [e; x]. Its disturbance is the next e, whitened."""
    runs: tuple[Run, ...]
    uncertainty: ModelUncertainty
    replicates: Array
    """[[A, B], [C, 0]] of that system, nudged towards the fit that lacks each tenth of the log."""


class Model(Frozen, Reportable):
    """The predictor x⁺ = A x + B u + K e, y = C x + e, about an operating point.

    Get one from `identify`; the constructor is private. It prints its order, gains, time
    constants, dead times and fit.

    Attributes
    ----------
    order : int
        The number of states of `statespace`, which has one for each step of dead time.
    dt : float or True
        The step in seconds, or True if the log had no clock.
    warnings : tuple of WlqWarning
        The warnings of its making. They are printed and saved with it, and with its designs.

    See Also
    --------
    identify, design, IdentifiedMinimax

    Examples
    --------
    >>> model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    >>> round(float(model.statespace.dcgain()), 1)  # degrees for each per cent of power
    0.6
    """

    order: int
    dt: float
    warnings: tuple[WlqWarning, ...]
    _identification: Identification

    def __init__(self, identification: Identification, warnings: Sequence[WlqWarning] = ()) -> None:
        system = identification.system
        self._set(_identification=identification, dt=system.dt, warnings=tuple(warnings))
        self._set(order=len(self._simulator[0]) + int(self._delays.sum()))

    @property
    def _outputs(self) -> list[str]:
        system = self._identification.system
        return system.output_labels[: len(system.C) - details(system).measured]

    @property
    def _inputs(self) -> list[str]:
        system = self._identification.system
        return system.control_labels + system.output_labels[len(self._outputs) :]

    @cached_property
    def _simulators(self) -> tuple[Array, Array, Array]:
        """A, B and C from the inputs that act to the outputs, stacked with each replicate's."""
        system, *_, replicates = self._identification
        p = len(self._outputs)
        n = system.nstates
        read = len(system.C)
        M = np.array([np.block([[system.A, system.B], [system.C, system.D]]), *replicates])
        x = np.flatnonzero([label.startswith("x[") for label in system.state_labels])
        # A measured disturbance acts through the last of its past values, or else at once.
        inputs = list(range(n, M.shape[2]))
        for reading, steps in zip(range(p, read), measured_delays(system), strict=True):
            past = past_labels(system.output_labels[reading], steps)
            inputs.append(system.state_labels.index(past[-1]) if past else reading)
        B = M[:, x][..., inputs]
        is_late = np.append(np.zeros(system.ncontrols), measured_delays(system)) > 0
        # Those past values are in units of the disturbance's deviation.
        for column in np.flatnonzero(is_late):
            first = inputs[column] + 1 - self._delays[column]
            B[..., column] *= system.A[first, p + column - system.ncontrols]
        return M[:, x][..., x], B, M[:, n : n + p, x]

    @property
    def _delays(self) -> Array:
        """The dead time of each control, and then of each measured disturbance."""
        system = self._identification.system
        return np.append(delays_of(system), measured_delays(system))

    @property
    def _simulator(self) -> list[Array]:
        return [np.ascontiguousarray(X[0]) for X in self._simulators]

    @property
    def operating_point(self) -> dict[str, float]:
        """Every signal's name, mapped to its value at an equilibrium near the log's mean."""
        system = self._identification.system
        values = np.concatenate(origin_of(system)[::-1]).tolist()
        return dict(zip(system.control_labels + system.output_labels, values, strict=True))

    @property
    def statespace(self) -> control.StateSpace:
        """From the controls, then the measured disturbances, to the outputs, as deviations."""
        A, B, C = self._simulator
        game = Game(A, B, B[:, :0], 0 * A, np.zeros((B.shape[1],) * 2), 0 * B).affine()
        for i, delay in enumerate(self._delays):
            if delay:
                effect = np.outer(game.B[:-1, i], identity(delay)[-1])
                entry = np.outer(identity(delay)[0], identity(B.shape[1])[i])
                game.B[:, i] = 0.0
                game = game.enlarged(np.eye(delay, k=-1), from_control=entry, effect=effect)
        A, B, *_ = game.linear()
        C = padded(C, 0, len(A) - C.shape[1])
        return named_system((A, B, C, 0), self.dt, self._inputs, self._outputs)

    @cached_property
    def errors(self) -> Array:
        """The residuals, or one-step prediction errors, a row for each step past the dead time."""
        return freeze(self._errors(self._identification.runs))

    @property
    def residuals(self) -> Array:
        """The one-step prediction errors, or innovations. It is the same array as `errors`."""
        return self.errors

    def _errors(self, runs: Sequence[Run]) -> Array:
        p = len(self._outputs)
        return np.vstack([states_along(self._identification.system, run)[:, :p] for run in runs])

    def fit(self, log: Any = None) -> dict[str, float]:
        """Return how well a simulation, from the best first state, follows each output.

        Parameters
        ----------
        log : optional
            Another log of the same signals, in any form that `identify` takes. The default is the
            one that the model was fitted to, which is optimistic.

        Returns
        -------
        dict
            Each output's name, mapped to 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖). 100 is perfect, and 0 is no
            better than the mean.
        """
        return fit_of(self, simulated_runs(self, runs_of(self, log)))

    def _modes(self, replicate: int = 0) -> tuple[Array, Array]:
        """Return the poles, and the part of each in the step responses, by (output, pole, input).

        A part is relative to the largest in its response, within the length of the log.
        """
        A, B, C = (matrices[replicate] for matrices in self._simulators)
        poles, V = np.linalg.eig(A)
        lasting = 1 / np.maximum(abs(1 - poles), 1 / len(self.errors))
        parts = abs((C @ V)[:, :, None] * (np.linalg.pinv(V) @ B)) * lasting[:, None]
        return poles, parts / (parts.max(axis=1, keepdims=True) + TINY)

    @cached_property
    def _poles(self) -> Array:
        """The poles that have a part in some step response."""
        poles, parts = self._modes()
        return poles[(parts >= _FELT).any(axis=(0, 2)) | (parts.max() == 0)]

    def _plant_and_disturbance_poles(self) -> tuple[Array, Array]:
        """Tell the poles that the controls move from those that only shape the disturbance."""
        m = self._identification.system.ncontrols
        poles, parts = self._modes()
        own = parts[..., :m]
        nudged = []
        for replicate in range(1, len(self._simulators[0])):
            others, their_parts = self._modes(replicate)
            nearest = abs(poles[:, None] - others).argmin(axis=1)
            nudged.append(their_parts[:, nearest, :m])
        # A pole of the noise model is cancelled by a zero only to within the fit's error.
        is_significant = own > np.minimum(2 * standard_error(np.array(nudged)), _SURELY_FELT)
        is_moved = ((own >= _FELT) & is_significant).any(axis=(0, 2))
        return poles[is_moved], poles[~is_moved & (abs(poles) > _LASTING)]

    def _step_responses(self) -> Array:
        """Return the model's and each replicate's, by (which, step, output, input)."""
        runs = self._identification.runs
        A, B, C = self._simulators
        slowest = abs(self._poles).max()
        delays = self._delays
        longest = min(max(len(run.u) for run in runs), _MOST_STEPS)
        steps = 5 / abs(np.log(slowest + TINY)) if slowest < 1 - 1 / longest else longest / 4
        steps = int(min(steps, longest)) + int(delays.max()) + 8
        x = 0 * B
        found = []
        for t in range(steps):
            found.append(C @ x)
            x = A @ x + np.where(t >= delays, B, 0.0)
        return np.stack(found, axis=1)

    def rga(self) -> Array:
        """Return the relative gain array at steady state, with a row for each output.

        An entry is a control's gain on an output with the other loops open, over that with them
        closed. Pair each output with an entry near 1, and never with a negative one.
        """
        m = self._identification.system.ncontrols
        return relative_gains(lasting_gains(self)[0, :, :m])

    def plot(self, log: Any = None, *, figure: Any = None) -> Array:
        """Plot the log beside its simulation, the step responses, and whether the errors are white.

        Parameters
        ----------
        log : optional
            Another log, as in `fit`.
        figure : matplotlib.figure.Figure, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            A row for each output, and a last one for the inputs. The bands are two standard errors.
        """
        runs = runs_of(self, log)
        point = self.operating_point
        u0 = [point[name] for name in self._inputs]
        y0 = [point[name] for name in self._outputs]
        parts = simulated_runs(self, runs)
        fits = fit_of(self, parts)
        gapped = [list(map(_with_gap, part)) for part in parts]
        u, y, simulated = map(np.vstack, zip(*gapped, strict=True))
        steps = self._step_responses()
        e = self._errors(runs)
        e, lags = e - e.mean(axis=0), range(1, min(_LAGS, len(e) // 2))
        correlations = np.array([(e[lag:] * e[:-lag]).sum(axis=0) for lag in lags])
        data = ValidationData(
            (self._inputs, self._outputs),
            self.dt,
            (u + u0, y + y0, simulated + y0),
            list(fits.values()),
            (steps[0], 2 * standard_error(steps[1:])),
            correlations / ((e * e).sum(axis=0) + TINY),
            2 / np.sqrt(len(e)),
        )
        return plot_model(data, figure)

    def __repr__(self) -> str:
        return f"<Model: {listed(self._inputs)} to {listed(self._outputs)}, order {self.order}>"

    def _report(self) -> Report:
        source = self._identification.uncertainty.source or "not recorded"
        return Report("Model", [Sheet("Log", [("source", source)]), self._sheet(), self.plot])

    def _sheet(self) -> Sheet:
        system, runs, uncertainty, _ = self._identification
        dt = float(self.dt)
        unit = time_unit(system)
        poles = self._poles
        delays = self._delays
        of_plant, of_disturbance = self._plant_and_disturbance_poles()
        rows = [("order", _order(self.order, len(of_plant), int(delays.sum())))]
        rows += [] if self.dt is True else [("step", f"{dt:.4g}{unit}")]
        gains = lasting_gains(self)
        integrates = abs(poles - 1).min() < 1 / len(self.errors)
        errors = standard_error(gains[1:])
        for (i, j), gain in np.ndenumerate(gains[0]):
            value = "integrating" if integrates else f"{gain:.3g} +/- {2 * errors[i, j]:.2g}"
            rows.append((f"gain, {self._inputs[j]} to {self._outputs[i]}", value))
        rows.append(("time constants", _time_constants(of_plant, dt, unit)))
        if of_disturbance.size:
            rows.append(("  of the disturbance", _time_constants(of_disturbance, dt, unit)))
        for name, delay in zip(self._inputs, delays, strict=True):
            rows.append((f"dead time of {name}", f"{delay * dt:.4g}{unit}"))
        point = [f"{name} {value:.4g}" for name, value in self.operating_point.items()]
        rows.append(("operating point", listed(point)))
        for (name, fit), spread in zip(self.fit().items(), self.errors.std(axis=0), strict=True):
            rows.append((f"fit of {name}", f"{fit:.1f}%, with residuals of {spread:.3g}"))
        if uncertainty.resolution is not None and uncertainty.drift is not None:
            slopes = uncertainty.drift[system.ncontrols :] / dt
            per = "step" if self.dt is True else unit.strip() or "unit of time"
            for name, step, slope in zip(
                self._outputs, uncertainty.resolution, slopes, strict=False
            ):
                if step:
                    rows.append(
                        (f"resolution of {name}", f"{step:.3g}, which the guarantee allows for")
                    )
                if slope:
                    rows.append((f"drift of {name}", f"{slope:.3g} per {per}, taken out"))
        notes = [f"The fit is on the {sum(len(run.u) for run in runs)} rows that made the model."]
        if uncertainty.averaged > 1:
            notes.append(
                f"Each is the mean of {uncertainty.averaged} of the log's, so give its controller "
                "the mean of the readings since its last step."
            )
        return Sheet("Model", rows, notes=[*notes, *warning_notes(self.warnings)])


def standard_error(replicates: Array) -> Array:
    """Return the jackknife's standard error of a figure, from its value for each replicate."""
    return replicates.std(axis=0) * np.sqrt(len(replicates) - 1) / NUDGE


def _with_gap(rows: Array) -> Array:
    """Append a row of NaN, which a plot shows as a break."""
    return np.vstack([rows, np.nan * rows[0]])


def _order(order: int, of_plant: int, of_dead_time: int) -> str:
    """Say what a model's states are for, as the plant's time constants are only some of them."""
    if of_plant == order:
        return str(order)
    counts = {
        "the plant's time constants": of_plant,
        "the dead time": of_dead_time,
        "the noise and disturbances": order - of_plant - of_dead_time,
    }
    parts = [f"{count} for {use}" for use, count in counts.items() if count > 0]
    return f"{order} ({listed(parts)})"


def _time_constants(poles: Array, dt: float, unit: str) -> str:
    slowest_first = sorted(poles[poles.imag >= 0], key=abs, reverse=True)
    return listed([_mode(pole, dt, unit) for pole in slowest_first])


def _mode(pole: complex, dt: float, unit: str) -> str:
    rate = -np.log(max(abs(pole), 1e-9))
    time = f"{dt / max(abs(rate), 1e-9):.3g}{unit}"
    remarks = ["unstable"] if rate < 0 else []
    if np.angle(pole) and abs(pole) > 0.1:
        remarks.append(f"period {2 * np.pi * dt / abs(np.angle(pole)):.3g}{unit}")
    return f"{time} ({', '.join(remarks)})" if remarks else time


def simulated_runs(model: Model, runs: Sequence[Run]) -> list[tuple[Array, Array, Array]]:
    """Return the inputs, the outputs and their simulation for each segment, as deviations."""
    system = model._identification.system
    p = len(model._outputs)
    found = []
    A, B, C = model._simulator
    unit = system.Xi[:p].diagonal()
    piece = max(_MOST_NUMBERS // len(A) ** 2, 1)  # A very long run is started afresh.
    for run in runs:
        u, y = acting(system, run)
        measured = y[:, p:].copy()
        for i, steps in enumerate(measured_delays(system)):
            measured[:, i] = np.pad(measured[:, i], (steps, 0), "edge")[: len(y)] if len(y) else 0
        inputs = np.hstack([u, measured])
        outputs = y[:, :p] / unit
        pieces = (np.s_[t : t + piece] for t in range(0, len(u), piece))
        parts = [nearest_response(A, B, C / unit[:, None], inputs[t], outputs[t]) for t in pieces]
        if parts:
            logged = np.hstack([run.u[-len(u) :] - origin_of(system)[1], y[:, p:]])
            found.append((logged, y[:, :p], np.vstack(parts) * unit))
    if not found:
        raise bad_argument("log", "expected more rows than the dead time, got fewer.")
    return found


def fit_of(model: Model, parts: list[tuple[Array, Array, Array]]) -> dict[str, float]:
    """Return each output's fit in some `simulated_runs`, in per cent."""
    _, y, simulated = map(np.vstack, zip(*parts, strict=True))
    miss, spread = (np.linalg.norm(y - X, axis=0) for X in (simulated, y.mean(axis=0)))
    return dict(zip(model._outputs, (100 * (1 - miss / (spread + TINY))).tolist(), strict=True))


def simulation_errors(model: Model) -> Array:
    """Return what the simulation misses in the model's own log."""
    parts = simulated_runs(model, model._identification.runs)
    return np.vstack([y - simulated for _, y, simulated in parts])


def integrates(model: Model) -> bool:
    """Tell whether a mode that the controls move is unstable, or too slow to show in the log."""
    poles = model._poles
    slowest = 1 - 10 / len(model.errors)
    is_slow = (abs(poles) > slowest) & (abs(poles - 1) < 1 - slowest)
    return bool((is_slow | (abs(poles) > 2 - slowest)).any())


def lasting_gains(model: Model) -> Array:
    """Return the steady-state gains of a model and its replicates, by (which, output, input)."""
    gains = []
    for A, B, C in zip(*model._simulators, strict=True):
        gains.append(C @ np.linalg.lstsq(identity(len(A)) - A, B)[0])
    return np.array(gains)


def direction(model: Model, control: int, output: int) -> float:
    """Return the sign of a control's lasting effect on an output, even if that grows for ever."""
    A, B, C = model._simulator
    beyond_poles = max(spectral_radius(A), 1.0) + 1 / len(model.errors)
    return float(
        np.sign(C[output] @ np.linalg.solve(beyond_poles * identity(len(A)) - A, B[:, control]))
    )


def identification_of(model: Model) -> Identification:
    """Return all that a model holds."""
    return model._identification


def runs_of(model: Model, log: Any) -> Sequence[Run]:
    """Return another log of a model's signals, timed as its own was, or else its own."""
    system, runs, uncertainty, _ = model._identification
    if log is None:
        return runs
    keys = system.control_labels + system.output_labels
    dt = None if system.dt is True else system.dt / uncertainty.averaged
    try:
        found = as_log(log, keys, system.ncontrols, dt).runs
    except UnknownColumnError as error:
        if "u[0]" not in keys:
            raise
        hint = (
            f" The model's own log had no names, so pass a dict of columns, with the keys {keys}."
        )
        raise reworded(error, error.message + hint) from None
    if uncertainty.shifted:
        found = [Run(u[1:], y[:-1]) for u, y in found]
    m = system.ncontrols
    averaged = (decimated(np.hstack(run), m, uncertainty.averaged) for run in found)
    return [Run(rows[:, :m], rows[:, m:]) for rows in averaged]


def replicates_of(model: Model, system: System) -> list[System]:
    """Return a model's plant with the matrices of each of its jackknife replicates."""
    n = system.nstates
    matrices = model._identification.replicates
    return [altered(system, A=X[:n, :n], B=X[:n, n:], C=X[n:, :n]) for X in matrices]
