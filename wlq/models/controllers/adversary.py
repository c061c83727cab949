"""The worst-case disturbance policy."""

from __future__ import annotations

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.models.checks import Seed, generator, shaped, stage
from wlq.models.controllers import wiring
from wlq.models.frozen import Frozen
from wlq.models.plant.signals import ports, require_distinct, step_at
from wlq.models.samples import Samples
from wlq.models.system import System
from wlq.numerics.linalg.dense import Array


class Adversary(Frozen):
    """The policy that hurts a controller most: it moves each sample, having seen x and u.

    Get one from `Solution.adversary`; the constructor is private. Against a controller with a
    state of its own, `x` is the plant's state followed by the controller's *next* state, which
    holds all that the controller has measured.

    Attributes
    ----------
    system : System
        The plant.

    Examples
    --------
    >>> plant = wlq.System.from_matrices(0.0, 1.0)
    >>> solution = wlq.AverageCostMinimax(plant, 1, 1, [-1.0, 1.0]).solve(radius=0.5)
    >>> solution.adversary.atoms([0.0], [0.0]).round(6)
    array([[-1.5],
           [ 1.5]])
    """

    system: System
    _samples: Samples
    _move: Array
    """Moves a sample ŵ by _move · [Ax + Bu + Ξŵ; ξ⁺; 1]. A stack when it varies in time."""
    _horizon: int | None
    _order: int

    def __init__(self, system: System, samples: Samples, move: Array) -> None:
        self._set(
            system=system,
            _samples=samples,
            _move=move,
            _horizon=len(move) if move.ndim == 3 else None,
            _order=move.shape[-1] - system.nstates - 1,
        )

    def atoms(self, x: ArrayLike, u: ArrayLike, t: int = 0) -> Array:
        """Return the worst distribution.

        Parameters
        ----------
        x : (n,) array_like
            The state.
        u : (m,) array_like
            The control.
        t : int, optional
            The step, counted from 0.

        Returns
        -------
        (N, k) ndarray
            Equally likely disturbances. Row i is where sample i is moved.
        """
        t = stage(t, self._horizon)
        return self._moved(x, u, self._samples.at(t), t)

    def sample(self, x: ArrayLike, u: ArrayLike, t: int = 0, seed: Seed = None) -> Array:
        """Draw one disturbance from the worst distribution.

        Parameters
        ----------
        x : (n,) array_like
            The state.
        u : (m,) array_like
            The control.
        t : int, optional
            The step, counted from 0.
        seed : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        (k,) ndarray
            One of the atoms.
        """
        t = stage(t, self._horizon)
        return self._moved(x, u, self._samples.draw(generator(seed), 1, t), t)[0]

    def _moved(self, x: ArrayLike, u: ArrayLike, nominal: Array, t: int) -> Array:
        x = shaped("x", x, (self.system.nstates + self._order,))
        u = shaped("u", u, (self.system.ncontrols,))
        gain = self._gain(t)
        k = self.system.ndisturbances
        return gain[:, : -k - 1] @ np.append(x, u) + nominal @ gain[:, -k - 1 : -1].T + gain[:, -1]

    def _gain(self, t: int) -> Array:
        """Return the matrix that takes [x; u; ŵ; 1] to w."""
        system, n = self.system.at(t), self.system.nstates
        move = self._move[t] if self._horizon else self._move
        on_x, on_controller, constant = move[:, :n], move[:, n:-1], move[:, -1:]
        constant = constant + on_x @ system.offset[:, None]
        stretch = np.eye(len(move)) + on_x @ system.Xi
        return np.hstack([on_x @ system.A, on_controller, on_x @ system.B, stretch, constant])

    def at(self, t: int) -> Adversary:
        """Return one stage's adversary.

        Parameters
        ----------
        t : int
            The step, counted from 0.

        Returns
        -------
        Adversary
            An adversary that does not vary in time.
        """
        t = stage(t, self._horizon)
        if self._horizon is None:
            return self
        return Adversary(self.system.at(t), Samples(self._samples.at(t)), self._move[t])

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from [x, u, nominal w] to w. Nominal inputs are ``nominal_<name>``."""
        wiring.require_static("adversary", self._horizon)
        return wiring.static_gain(self._gain(0)[:, :-1], self.system.dt, *self._signals())

    def iosystem(self, *, name: str | None = None) -> control.NonlinearIOSystem:
        """Return the whole map from [x, u, nominal w] to w, for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem
            A stateless system. Feed its ``nominal_<name>`` inputs with draws from the samples.
        """

        def step(t: float, _state: Array, inputs: Array) -> Array:
            return self._gain(step_at(t, self.system.dt, self._horizon)) @ wiring.affine(inputs)

        require_distinct(self.system.state_labels, self.system._inputs())
        return wiring.stepping_system(step, self._signals(), [], self.system.dt, name)

    def _signals(self) -> tuple[list[str], list[str]]:
        system = self.system
        memory = [f"next_{name}" for name in wiring.controller_states(self._order)]
        nominal = [f"nominal_{name}" for name in system.disturbance_labels]
        inputs = system.state_labels + memory + system.control_labels + nominal
        return ports(inputs), ports(system.disturbance_labels)

    def __repr__(self) -> str:
        stages = f", {self._horizon} stages" if self._horizon else ""
        return f"<Adversary: {self.system.ndisturbances} disturbances{stages}>"
