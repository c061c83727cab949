"""The worst-case disturbance policy."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import NamedTuple

import control
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from wlq.controllers import wiring
from wlq.disturbances.samples import Samples
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, identity, selectors
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.plants.data import details, input_ports, origin_of
from wlq.plants.signals import numbered, ports, require_distinct, step_at
from wlq.plants.system import System
from wlq.support.checks import Seed, generator, shaped, stage
from wlq.support.frozen import Frozen


class Policy(NamedTuple):
    """What other layers may know of an adversary."""

    samples: Samples
    move: Array
    """Moves a sample ŵ by move·[Ax + Bu + Ξŵ; η⁺; ξ⁺; 1]. A stack when it varies in time."""
    order: int
    """The size of ξ."""
    horizon: int | None
    transport: Array | None
    """For a white adversary, D: it takes ŵ to mean + D(ŵ − mean), whatever the state."""


class Adversary(Frozen):
    """The policy that hurts a controller most: it moves each sample, having seen x and u.

    Get one from `Solution.adversary`; the constructor is private. In its methods, `x` is the
    plant's state, with any past controls; then, with a memory, the past disturbances, the latest
    first; and then any *next* state of the controller, which holds all that it has measured.

    With ``white=True`` it ignores x and u, and only spreads the samples about their mean.

    With a memory, the samples that it moves are the forecast's errors, and the disturbances that
    it gives have the forecast added. Under state feedback, the plant's state alone then stands
    for the first step, with the past at its mean.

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
    _model: Autoregression
    _opponent: Law | None
    """The controller, if a copy of it can tell the adversary its next state."""
    _horizon: int | None
    _order: int
    _transport: Array | None

    def __init__(
        self,
        system: System,
        samples: Samples,
        move: Array,
        law: Law | None,
        transport: Array | None = None,
    ) -> None:
        model = samples.model
        horizon = len(move) if move.ndim == 3 else None
        order = move.shape[-1] - system.nstates - len(model.F) - 1
        self._set(system=system, _samples=samples, _move=move, _horizon=horizon, _order=order)
        self._set(_transport=transport)
        self._set(_model=model, _opponent=law if law and law.V is None else None)

    @cached_property
    def _from_past(self) -> Array:
        """The map from [x; past w; ξ; 1] to [x; η; ξ; 1]."""
        n = self.system.nstates
        mean, coefficients, *_ = self._model
        lattice = self._model.lattice
        lift = scipy.linalg.block_diag(identity(n), lattice, identity(self._order + 1))
        lift[n : n + len(lattice), -1] = -lattice @ np.tile(mean, len(coefficients))
        return lift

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
        """Draw one of the `atoms`, as a (k,) ndarray.

        Parameters
        ----------
        x, u, t
            As in `atoms`.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        """
        t = stage(t, self._horizon)
        return self._moved(x, u, self._samples.draw(generator(seed), 1, t), t)[0]

    def _moved(self, x: ArrayLike, u: ArrayLike, nominal: Array, t: int) -> Array:
        lift = self._from_past
        k = self.system.ndisturbances
        opponent = self._opponent
        n = self.system.nstates
        own = n - details(self.system).past
        short = [(own,)] if lift.shape[1] == n + 1 and own < n else []
        x = shaped("x", x, (lift.shape[1] - 1,), *([(n,), (own,)] if opponent else []), *short)
        if opponent and len(x) <= n:
            x = np.pad(x, (0, n - len(x)))
            K = opponent.K[t] if self._horizon else opponent.K
            onward = -K[self.system.ncontrols :] @ wiring.affine(x, opponent.start(opponent.C @ x))
            x = np.concatenate([x, np.zeros(len(self._model.F)), onward])
        else:
            x = (lift @ wiring.affine(np.pad(x, (0, lift.shape[1] - 1 - len(x)))))[:-1]
        u = shaped("u", u, (self.system.ncontrols,)) - origin_of(self.system)[1]
        gain = (self._gain(t) if self._horizon else self._steady_gain)[:k]
        return gain[:, : -k - 1] @ np.append(x, u) + nominal @ gain[:, -k - 1 : -1].T + gain[:, -1]

    @cached_property
    def _steady_gain(self) -> Array:
        return self._gain(0)

    def _gain(self, t: int) -> Array:
        """Return the matrix that takes [x; η; ξ⁺; u; ŵ; 1] to [w; η⁺]."""
        system = self.system.at(t)
        mean, _, F, G, H, *_ = self._model
        sizes = system.nstates, len(F), self._order, system.ncontrols, system.ndisturbances, 1
        x, eta, xi, u, nominal, one = selectors(*sizes)
        if self._transport is not None:
            centre = self._samples.moments.mean[:, None] @ one
            nominal = centre + self._transport @ (nominal - centre)
        w = mean[:, None] @ one + H @ eta + nominal
        eta = F @ eta + G @ nominal
        x = system.A @ x + system.B @ u + system.Xi @ w + system.offset[:, None] @ one
        shift = (self._move[t] if self._horizon else self._move) @ np.vstack([x, eta, xi, one])
        return np.vstack([w + shift, eta + G @ shift])

    def _matrix(self, t: int) -> Array:
        """Return the matrix that takes [inputs; states; 1] to [w; next states]."""
        system = self.system
        opponent = self._opponent
        q = self._order
        n = system.nstates
        m = system.ncontrols
        k = system.ndisturbances
        sizes = n, 0 if opponent else q, m, k, len(self._model.F), q if opponent else 0, 1
        x, told, u, nominal, eta, xi, one = selectors(*sizes)
        u = u - origin_of(system)[1][:, None] @ one
        if opponent:
            xi = -(opponent.K[t] if self._horizon else opponent.K)[m:] @ np.vstack([x, xi, one])
        return np.vstack([self._gain(t) @ np.vstack([x, eta, told, xi, u, nominal, one]), xi])

    def at(self, t: int) -> Adversary:
        """Return one stage's `Adversary`, which does not vary in time.

        Parameters
        ----------
        t : int
            The step, counted from 0.
        """
        t = stage(t, self._horizon)
        if self._horizon is None:
            return self
        return Adversary(self.system.at(t), Samples(self._samples.at(t)), self._move[t], None)

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from [x, u, nominal w] to w. Nominal inputs are ``nominal_<name>``."""
        wiring.require_static("adversary", self._horizon)
        matrix = self._matrix(0)
        dt = self.system.dt
        return wiring.linear_system(matrix, self._signals(), self._states(), dt)

    def iosystem(self, *, name: str | None = None) -> control.NonlinearIOSystem:
        """Return the whole map from [x, u, nominal w] to w, for `control.interconnect`.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem
            Feed its ``nominal_<name>`` inputs with draws from the samples, or from the forecast's
            errors. It has states only with a memory: the forecast's, which are zero when the past
            is at its mean, and then a copy of the controller's, under state feedback.
        """
        matrix = lru_cache(1)(self._matrix)
        dt = self.system.dt

        def step(t: float, state: Array, inputs: Array) -> Array:
            return matrix(step_at(t, dt, self._horizon)) @ wiring.affine(inputs, state)

        require_distinct(self.system.state_labels, input_ports(self.system))
        return wiring.stepping_system(step, self._signals(), self._states(), dt, name)

    def _states(self) -> list[str]:
        copied = wiring.controller_states(self._order if self._opponent else 0)
        return numbered("forecast", len(self._model.F)) + copied

    def _signals(self) -> tuple[list[str], list[str]]:
        system = self.system
        told = wiring.controller_states(0 if self._opponent else self._order)
        memory = [f"next_{name}" for name in told]
        nominal = [f"nominal_{name}" for name in system.disturbance_labels]
        inputs = system.state_labels + memory + system.control_labels + nominal
        return ports(inputs), ports(system.disturbance_labels)

    def __repr__(self) -> str:
        stages = f", {self._horizon} stages" if self._horizon else ""
        return f"<Adversary: {self.system.ndisturbances} disturbances{stages}>"


def policy_of(adversary: Adversary) -> Policy:
    """Return an adversary's samples and gain."""
    return Policy(
        adversary._samples,
        adversary._move,
        adversary._order,
        adversary._horizon,
        adversary._transport,
    )


def from_past(adversary: Adversary) -> Array:
    """Return the map from [x; past w; ξ; 1] to [x; η; ξ; 1]."""
    return adversary._from_past
