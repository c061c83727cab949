"""What every linear controller does, from its one description as a `Law`."""

from __future__ import annotations

from abc import ABC, abstractmethod

import control

from wlq.controllers import wiring
from wlq.controllers.margins import Margins, margins_of
from wlq.controllers.tracking import tracking_system
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.plants.signals import ports, require_distinct, step_at
from wlq.plants.system import System
from wlq.support.frozen import Frozen


class LinearController(Frozen, ABC):
    """A controller that is one matrix, or one for each stage."""

    system: System
    _horizon: int | None

    @property
    @abstractmethod
    def _sensor(self) -> System:
        """The plant, with what the controller reads as its outputs."""

    @property
    @abstractmethod
    def _description(self) -> Law:
        """The law as it runs, on the outputs of `_sensor`."""

    def _law(self) -> Law:
        """Return the law as the game sees it, with any feedthrough solved for."""
        return self._description.through(self._sensor.D)

    def _on_deviations(self) -> Law:
        """Return the law to apply to the errors from a reference."""
        return self._description

    def margins(self) -> Margins:
        """Return how much error at the plant's input the loop survives.

        Returns
        -------
        Margins
            The disk margin, and the gain and phase that it allows.

        Examples
        --------
        >>> plant = wlq.System.from_matrices(1.0, 1.0)
        >>> print(wlq.Controller(plant, 1.0).margins())
        Margins at the plant's input
        disk margin  0.667 (gain 0.5 to 2, or 37 degrees)
        """
        wiring.require_static("controller", self._horizon)
        return margins_of(self.system, self._law())

    def closed_loop(self) -> control.StateSpace:
        """Return the loop's linear part, without measurement noise.

        Returns
        -------
        control.StateSpace
            From the disturbances to the plant's states, then the controls.
        """
        wiring.require_static("controller", self._horizon)
        return wiring.closed_loop(self.system, self._law())

    def iosystem(
        self, *, name: str | None = None, tracking: bool = False
    ) -> control.NonlinearIOSystem:
        """Return the whole law, offsets and time variation included, for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.
        tracking : bool, optional
            Whether to steer to a set point. The first inputs are then ``xd[i]`` and ``ud[i]``, as
            in `control.create_statefbk_iosystem`. If the plant came from `with_integrators`, the
            integrators are the system's last states, and are not among its inputs.

        Returns
        -------
        control.NonlinearIOSystem
            From what the controller reads to the controls, under the plant's names. If it has
            a state, start that at `start(y)`.
        """
        sensor, law, horizon = self._sensor, self._description, self._horizon
        require_distinct(sensor.output_labels, sensor._inputs())
        if tracking:
            return tracking_system(sensor, self._on_deviations(), name)

        def step(t: float, state: Array, y: Array) -> Array:
            Theta = law.Theta[step_at(t, sensor.dt, horizon)] if horizon else law.Theta
            return Theta @ wiring.affine(y, state)

        states = wiring.controller_states(law.order)
        signals = ports(sensor.output_labels), ports(sensor.control_labels)
        return wiring.stepping_system(step, signals, states, sensor.dt, name)
