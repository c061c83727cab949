"""What every controller does, from its one realization."""

from __future__ import annotations

from functools import cached_property
from typing import Any, TypeVar

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.controllers.margins import Margins, margins_of
from wlq.controllers.stepping import Realization, State, Stepper, attached
from wlq.controllers.wiring import Wires, wired
from wlq.errors import NotFiniteError, bad_argument
from wlq.numerics.linalg.dense import Array
from wlq.plants.data import details
from wlq.plants.system import System
from wlq.support import checks
from wlq.support.checks import shaped
from wlq.support.frozen import Frozen

_LARGEST = 1e200
"""A larger sum of squares is left to the careful path, as it may overflow."""

_Linear = TypeVar("_Linear", bound="LinearController")


class BaseController(Frozen):
    """A controller of any kind."""

    system: System
    _realization: Realization

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._realization)

    @cached_property
    def _tracker(self) -> Stepper:
        """The stepper for a set point, which replaces any reference that the law was made for."""
        follows_reference = self._realization.feedforward is not None
        return Stepper(self._realization, tracking=True) if follows_reference else self._stepper

    @cached_property
    def _origin(self) -> Array:
        """[target; 1] when there is no set point."""
        return np.append(np.zeros(sum(self.system.B.shape[-2:])), 1.0)

    def start(
        self,
        y: ArrayLike,
        *,
        setpoint: Any = None,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> Any:
        """Return the state that None stands for in `step`.

        Parameters
        ----------
        y : array_like
            The first reading.
        setpoint, measured, applied : optional
            As in `step`.

        Returns
        -------
        ndarray or int
            With a set point, or for an identified model, that for a steady state at y. With
            `applied`, this control has held the plant there, which gives bumpless transfer. With
            neither it is zero, but a memory starts at its mean. With limits, the last control
            follows; it is zero or the nearest limit, unless more is known. A `Controller` has
            only its stage, 0.
        """
        return self._start(self._reading(y, measured), setpoint, self._applied(applied))

    def _start(self, y: Array, setpoint: Any, applied: Array | None) -> Any:
        stepper, target, _ = self._tracking(setpoint)
        z = stepper.started(y, target, applied)
        return attached(z[: stepper.shown], z[stepper.shown :], 0)

    def step(
        self,
        state: Any,
        y: ArrayLike | None,
        *,
        setpoint: Any = None,
        measured: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> tuple[Array, Any]:
        """Take one step of a real-time loop: read y, call this, and apply u.

        Parameters
        ----------
        state : array_like or None
            What the last step returned. None stands for `start`.
        y : array_like or None
            The present reading: the outputs or, under state feedback, the states. A NaN marks one
            sensor as missing, and None marks them all. The controller uses its own prediction for
            what is missing. A gain takes it to be at the set point, and a schedule keeps the last
            value of its scheduling variable.
        setpoint : array_like or mapping, optional
            A value for each output, or for some by name, as in `System.equilibrium`. The default
            is zero, or an identified model's operating point. With a preview it may be a profile:
            a row of such values for each step, from now on. The last row holds, and any rows past
            the preview are not used.
        measured : array_like, optional
            The measured disturbances, if the model has any. Any that is absent or NaN is forecast.
        applied : (m,) array_like, optional
            The control that was really applied in the last step, if it was not the one returned.

        Returns
        -------
        u : (m,) ndarray
            The control to apply now. It is always within any limits and rates on controls.
        next_state : ndarray or int
            The state to pass at the next step. A `Controller`'s is the next stage.
        """
        return self._step(state, y, setpoint, measured, applied)

    def _step(
        self, state: Any, y: Any, setpoint: Any, measured: Any, applied: Any
    ) -> tuple[Array, Any]:
        stepper = self._stepper
        m = self._stepper.m
        decided = None
        stage = state.stage if isinstance(state, State) else 0
        plain = isinstance(y, np.ndarray) and setpoint is measured is applied is None
        if plain and isinstance(state, State):
            try:  # Checking the result costs less than checking the arguments.
                parts: Any = y, state, state.kept, self._origin
                known = np.concatenate(parts)
                if stepper.sensors is not None:
                    known[: stepper.p] = stepper.screened(y)
                if known.dtype is self._origin.dtype and np.vdot(known, known) < _LARGEST:
                    decided = stepper.advance(known, stage)[0]
            except (IndexError, TypeError, ValueError):
                pass
        if decided is None:
            stepper, target, profile = self._tracking(setpoint)
            known = self._known(stepper, state, self._reading(y, measured), target, applied)
            stage = checks.stage(stage, stepper.horizon, "state")
            with np.errstate(all="ignore"):
                decided = stepper.advance(known, stage, profile=profile)[0]
        shown = m + stepper.shown
        return decided[:m], attached(decided[m:shown], decided[shown:], stage + 1)

    def missing(self, y: ArrayLike | None, *, measured: ArrayLike | None = None) -> list[str]:
        """Return the names of the readings that `step` would take as missing.

        Parameters
        ----------
        y, measured : array_like or None
            As in `step`. A reading is missing if it is absent, NaN, or outside its sensor's range.
        """
        names = self._realization.sensor.output_labels
        return [names[i] for i in np.flatnonzero(np.isnan(self._reading(y, measured)))]

    def _tracking(self, setpoint: Any) -> tuple[Stepper, Array | None, Array | None]:
        """Return the stepper, the present target and, with a preview, the targets from now on."""
        if setpoint is None:
            return self._stepper, None, None
        stepper = self._tracker
        targets = stepper.targets
        if stepper.preview is None:
            return stepper, targets.watched(targets.target(setpoint)), None
        profile = targets.watched(targets.profile(setpoint, stepper.rows))
        return stepper, profile[:, 0], profile

    def _applied(self, applied: Any) -> Array | None:
        return None if applied is None else checks.vector("applied", applied, self._stepper.m)

    def _reading(self, y: Any, measured: Any) -> Array:
        """Check what was read, and return it with NaN for whatever was not."""
        count = details(self._realization.sensor).measured
        p = self._stepper.p
        if measured is not None and not count:
            raise bad_argument(
                "measured",
                "expected none, as this controller has no measured disturbances. Name "
                "them in wlq.identify(..., measured=).",
            )
        reading = np.full(p, np.nan)
        if y is not None:
            reading[: p - count] = checks.readings("y", y, p - count)
        if measured is not None:
            reading[p - count :] = checks.readings("measured", measured, count)
        reading = self._stepper.screened(reading)
        values = reading.tolist()  # That is the quickest test on so few.
        if np.inf in values or -np.inf in values:
            name = "y" if np.isinf(reading[: p - count]).any() else "measured"
            raise bad_argument(
                name,
                "expected finite numbers, got an infinite one. Pass NaN for one missing reading, "
                "or None for all, or give the sensor a range in with_limits.",
                NotFiniteError,
            )
        return reading

    def _known(
        self, stepper: Stepper, state: Any, y: Array, target: Array | None, applied: Any
    ) -> Array:
        applied = self._applied(applied)
        if state is None:
            return stepper.filled(y, stepper.started(y, target, applied), target)
        shown = shaped("state", state, (stepper.shown,))
        kept = getattr(state, "kept", None)
        if kept is None or len(kept) != stepper.size - stepper.shown:
            if stepper.horizon or (applied is not None and not stepper.limits):
                raise bad_argument(
                    "state",
                    "expected the very object that step returned, or its copy(), as it "
                    "carries the stage and the last control. Do not turn it into a plain array.",
                )
            kept = stepper.started(y, target, None)[stepper.shown :]
        z = np.append(shown, kept)
        if applied is not None:
            z = stepper.told(z, applied)
        return stepper.filled(y, z, target)

    def iosystem(
        self,
        *,
        name: str | None = None,
        tracking: bool = False,
        applied: bool = False,
        missing: bool = False,
    ) -> control.NonlinearIOSystem:
        """Return the whole law, with its offsets, stages and limits, for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.
        tracking : bool, optional
            Whether to steer to a set point. For a schedule, an identified model, and under output
            feedback with limits or `offset_free`, the first inputs are then ``setpoint_<output>``
            and any measured disturbances. Otherwise they are ``xd[i]`` and ``ud[i]``, as in
            `control.create_statefbk_iosystem`. If the plant came from `with_integrators`, the
            integrators are the system's last states, and are not among its inputs. With a preview,
            ``setpoint_<output>`` is followed by ``setpoint_<output>_in_1``, its value in one step,
            and so on for each row.
        applied : bool, optional
            Whether to end the inputs with ``applied_<control>``: what the actuator makes of this
            step's control.
        missing : bool, optional
            Whether to add any further states that it takes to predict a reading that is NaN. A
            schedule always has them.

        Returns
        -------
        control.NonlinearIOSystem
            From what the controller reads to the controls, under the plant's names. If it has
            a state, start that at `start(y)`.
        """
        return self._wired(name, Wires(tracking, applied, missing))

    def _wired(self, name: str | None, wires: Wires) -> control.NonlinearIOSystem:
        stepper = self._tracker if wires.tracking else self._stepper
        return wired(self._realization, stepper, name, wires)


class LinearController(BaseController):
    """A controller that is one matrix, or one for each stage."""

    def margins(self) -> Margins:
        """Return the `Margins`: how much error and delay at the plant's input the loop survives.

        Examples
        --------
        >>> plant = wlq.System.from_matrices(1.0, 1.0)
        >>> print(wlq.Controller(plant, 1.0).margins())
        Margins at the plant's input
        disk margin   0.667 (gain 0.5 to 2, or 37 degrees)
        delay margin  1 steps
        """
        wiring.require_static("controller", self._realization.horizon)
        return margins_of(self.system, self._realization.feedback)

    def closed_loop(self) -> control.StateSpace:
        """Return the loop's linear part, from the disturbances to the states, then the controls."""
        wiring.require_static("controller", self._realization.horizon)
        return wiring.closed_loop(self.system, self._realization.feedback, self._realization.sensor)


def realization_of(controller: BaseController) -> Realization:
    """Return the one description of a controller."""
    return controller._realization


def with_preview(controller: _Linear, weights: Array | None) -> _Linear:
    """Return a controller that leads a profile by these weights."""
    copy = controller._copied(_realization=controller._realization._replace(preview=weights))
    for cached in "_stepper", "_tracker":
        vars(copy).pop(cached, None)
    return copy


def stepper_of(controller: BaseController) -> Stepper:
    """Return what runs a controller."""
    return controller._stepper
