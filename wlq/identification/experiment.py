"""A test that runs itself, within a safe range."""

from __future__ import annotations

import copy
import csv
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wlq.errors import ExperimentError, bad_argument
from wlq.identification.records import MOST_ROWS, MOST_SIGNALS
from wlq.numerics.identification.relay import RULES, Output, Phase, RelayTest
from wlq.numerics.linalg.dense import Array
from wlq.support import checks
from wlq.support.display import listed
from wlq.support.frozen import Frozen, FrozenMapping
from wlq.support.paths import as_path
from wlq.support.progress import progress_bar
from wlq.tables.table import Table

_ROWS_PER_CONTROL = 5000
"""The default limit. It allows a plant that takes some hundred rows to answer."""

_FEWEST_ROWS = 100
"""A shorter test could not get past its probe."""

_PHASES = {
    Phase.LISTENING: "listening to the noise",
    Phase.PROBING: "probing with {control}",
    Phase.SWITCHING: "switching {control}",
    Phase.ENOUGH: "stopped, as the log is enough for a design",
    Phase.OUT_OF_ROWS: "stopped at its limit of rows, so the log may be too short",
}

_FAILURES = {
    Phase.MISSING: "the readings stayed missing for more than {missing} rows. Check the sensors",
    Phase.FROZEN: "the reading of {output} is frozen. Check its sensor",
    Phase.OUT_OF_RANGE: "{output} stayed out of its range. Check that the controls can bring it "
    "there, and that the plant is stable and was at rest, or give it a wider range",
    Phase.NO_EFFECT: "{control} had no effect on any output, even at its limit. Check that it is "
    "connected and that no sensor is frozen, or give it a wider range",
    Phase.TOO_NOISY: "the range of {output} is too narrow for its noise, whose deviation is "
    "{noise:.2g}. Make it at least {width:.2g} wide, or filter the sensor",
}


class Experiment(Frozen):
    """A test that finds its own size, signs and speed, and whose log goes into `identify`.

    It listens to the noise, raises each control in turn until an output answers, and then switches
    it as a relay, at random levels. An output that starts outside its range is first brought in.

    **This is no safety interlock.** An output can pass its range by what the dead time has in
    store, and an unstable plant needs a controller.

    Parameters
    ----------
    controls, outputs : mapping
        Each name, mapped to its range (low, high). The controls never leave theirs.
    dt : float
        The step, in seconds. Let the plant's main time constant be 10 to 100 steps.
    start : float, (m,) array_like or mapping
        The controls now, under which the plant is at rest. They are also what it leaves behind.
    rows : int, optional
        The most that it may take. The default is 5000 for each control.
    seed : int or numpy.random.Generator, optional
        The source of the random levels.

    Attributes
    ----------
    controls, outputs : mapping
        The ranges.
    dt : float
        The step.
    start : ndarray
        The controls to leave behind.
    rows : int
        The most that it may take.

    See Also
    --------
    identify, export

    Examples
    --------
    >>> level = 0.0
    >>> def tank(u):  # simulated
    ...     global level
    ...     level += 0.1 * (2 * u[0] - level)
    ...     return [level]
    >>> test = wlq.Experiment({"pump": (-1, 1)}, {"level": (-0.5, 0.5)}, dt=1, start=0, seed=0)
    >>> model = wlq.identify(test.run(tank), controls="pump", outputs="level")
    >>> round(float(model.statespace.dcgain()), 2)
    2.0
    """

    controls: Mapping[str, tuple[float, float]]
    outputs: Mapping[str, tuple[float, float]]
    dt: float
    start: Array
    rows: int
    _seed: int

    def __init__(
        self,
        controls: Mapping[str, tuple[float, float]],
        outputs: Mapping[str, tuple[float, float]],
        *,
        dt: float,
        start: ArrayLike | Mapping[str, float],
        rows: int | None = None,
        seed: checks.Seed = None,
    ) -> None:
        self._set(controls=_as_ranges("controls", controls), outputs=_as_ranges("outputs", outputs))
        names = [*self.controls, *self.outputs]
        if len(set(names)) < len(names) or len(names) > MOST_SIGNALS:
            raise bad_argument(
                "controls, outputs",
                f"expected up to {MOST_SIGNALS} different names, got {listed(names)}.",
            )
        if rows is None:
            rows = _ROWS_PER_CONTROL * len(self.controls)
        if checks.count("rows", rows, least=_FEWEST_ROWS) > MOST_ROWS:
            raise checks.invalid("rows", f"at most {MOST_ROWS:,}", rows)
        self._set(dt=checks.positive("dt", dt), start=self._as_start(start), rows=int(rows))
        self._set(_seed=int(checks.generator(seed).integers(2**32)))

    def _as_start(self, start: Any) -> Array:
        names = list(self.controls)
        if isinstance(start, Mapping):
            if set(start) != set(names):
                raise checks.invalid("start", f"a value for each of {listed(names)}", start)
            start = [start[name] for name in names]
        values = np.array(checks.one_for_each("start", start, len(names)))
        for (name, (low, high)), value in zip(self.controls.items(), values, strict=True):
            if not low <= value <= high:
                raise bad_argument(
                    "start", f"expected {name} from {low:g} to {high:g}, got {value:g}."
                )
        return values

    def step(self, state: Any, y: ArrayLike | None) -> tuple[Array, Any]:
        """Take one step of your own loop: read y, call this, and apply u. Then ask `finished`.

        Parameters
        ----------
        state : object or None
            What the last step returned, or None at first.
        y : array_like or None
            The present reading. None, or any NaN, is a missing one.

        Returns
        -------
        u : (m,) ndarray
            The controls to apply now. Once the test has ended, for any reason, they are `start`.
        next_state : object
            The state to pass at the next step.
        """
        if not isinstance(state, RelayTest | None):
            raise checks.invalid("state", "what step returned, or None", state)
        test = self._begun() if state is None else copy.deepcopy(state)
        return self._advance(test, self._as_reading(y)), test

    def finished(self, state: Any) -> bool:
        """Tell whether the test has ended. Ask after applying the controls that `step` gave.

        Parameters
        ----------
        state : object or None
            What the last step returned.

        Raises
        ------
        ExperimentError
            If it has ended in a failure. The message names the cause.
        """
        if state is None or not state.has_ended:
            return False
        is_untested = state.phase == Phase.OUT_OF_ROWS and not state.switches
        if state.phase in _FAILURES or is_untested:
            phase = Phase.NO_EFFECT if is_untested else state.phase
            cause = self._described(_FAILURES[phase], state)
            raise ExperimentError(f"The test stopped in row {state.row}: {cause}.")
        return True

    def run(
        self,
        rig: Callable[[Array], Any],
        *,
        output: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> Table:
        """Run the whole test. However it ends, even by an exception or Ctrl-C, it applies `start`.

        Parameters
        ----------
        rig : callable
            ``rig(u)`` applies the controls, waits one step, and returns the reading.
        output : path, optional
            A CSV file, which gets each row as it comes, and so keeps them if the test fails.
        progress : bool, optional
            Whether to show the phase and the latest reading in a terminal or a notebook.

        Returns
        -------
        Table
            The controls and the outputs. A missing reading is a break, and its row is left out.

        Raises
        ------
        ExperimentError
            If readings stay missing or frozen, an output stays out of range, a control has no
            effect, or a range is too narrow for the noise.
        """
        names = [*self.controls, *self.outputs]
        test = self._begun()
        rows = []
        with _writer(output, names) as write, progress_bar("Testing", None, progress) as tick:
            try:
                u = self.start
                while not test.has_ended:
                    y = self._as_reading(rig(u.copy()))
                    u = self._advance(test, y)
                    rows.append([*u, *y])
                    write([(len(rows) - 1) * self.dt, *rows[-1]])
                    tick(status=self._status(test, y))
            except BaseException:
                with suppress(Exception):  # A rig that has failed must not hide why.
                    rig(self.start.copy())
                raise
            rig(self.start.copy())
            self.finished(test)
            reason = self._described(_PHASES[test.phase], test)
            tick(farewell=f"After {len(rows)} rows the test {reason}.")
        values = np.array(rows)
        is_read = np.isfinite(values).all(axis=1)
        breaks = np.flatnonzero(np.diff(np.flatnonzero(is_read)) > 1) + 1
        source = f"a test that {reason}"
        return Table(values[is_read], names, source, breaks, self.dt, in_seconds=True)

    def _begun(self) -> RelayTest:
        low, high = np.transpose(list(self.controls.values()))
        start = ((self.start - low) / (high - low)).tolist()
        return RelayTest(
            start, [Output() for _ in self.outputs], self.rows, self._seed, start.copy()
        )

    def _as_reading(self, y: Any) -> Array:
        """Return a reading, with NaN for whatever is missing."""
        p = len(self.outputs)
        if isinstance(y, Mapping):
            y = [y.get(name) for name in self.outputs]
        try:
            return np.full(p, np.nan) if y is None else np.array(y, float).reshape(p)
        except (TypeError, ValueError):
            raise checks.invalid(
                "y", f"a number for each of {listed([*self.outputs])}", y
            ) from None

    def _advance(self, test: RelayTest, y: Array) -> Array:
        low, high = np.transpose(list(self.outputs.values()))
        test.advance((2 * (y - low) / (high - low) - 1).tolist() if np.isfinite(y).all() else None)
        low, high = np.transpose(list(self.controls.values()))
        u = np.clip(low + (high - low) * np.array(test.controls), low, high)
        # A control that is not being moved must be exactly what it was.
        return np.where(np.equal(test.controls, test.start), self.start, u)

    def _described(self, template: str, test: RelayTest) -> str:
        controls = list(self.controls)
        output, (low, high) = list(self.outputs.items())[test.output]
        noise = test.outputs[test.output].noise * (high - low) / 2
        return template.format(
            control=controls[min(test.control, len(controls) - 1)],
            output=output,
            missing=RULES.missing_rows,
            noise=noise,
            width=3 * RULES.narrowest * noise,
        )

    def _status(self, test: RelayTest, y: Array) -> str:
        readings = [f"{name} {value:.4g}" for name, value in zip(self.outputs, y, strict=True)]
        return listed([self._described(_PHASES.get(test.phase, "failed"), test), *readings])

    def __repr__(self) -> str:
        return f"<Experiment: {listed([*self.controls])} to {listed([*self.outputs])}>"


def _as_ranges(argument: str, ranges: Any) -> Mapping[str, tuple[float, float]]:
    if not (isinstance(ranges, Mapping) and ranges and all(isinstance(X, str) for X in ranges)):
        raise checks.invalid(argument, "names mapped to (low, high)", ranges)
    checked = {}
    for name, ends in ranges.items():
        low, high = checks.shaped(f"{argument}[{name!r}]", ends, (2,)).tolist()
        if not low < high:
            raise bad_argument(
                argument, f"expected {name} to have low below high, got ({low:g}, {high:g})."
            )
        checked[name] = low, high
    return FrozenMapping(checked)


@contextmanager
def _writer(path: Any, names: list[str]) -> Iterator[Callable[[list[float]], None]]:
    """Yield what writes a row to a CSV file at once, or else does nothing."""
    if path is None:
        yield lambda _row: None
        return
    try:
        file = as_path(path).open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise bad_argument("output", f"cannot write to {path}: {error.strerror}.") from None
    with file:
        rows = csv.writer(file)
        rows.writerow(["time (s)", *names])

        def write(row: list[float]) -> None:
            rows.writerow([f"{row[0]:.12g}", *map(float, row[1:])])
            file.flush()

        yield write


def seed_of(experiment: Experiment) -> int:
    """Return the first state of a test's random generator."""
    return experiment._seed
