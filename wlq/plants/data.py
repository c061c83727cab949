"""A plant's data, and the larger plants that are made from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wlq.errors import bad_argument
from wlq.numerics.linalg.dense import Array, padded
from wlq.numerics.riccati.data import Game
from wlq.plants.conversion import in_steps, lagged
from wlq.plants.signals import ports
from wlq.support.allocation import require_memory
from wlq.support.frozen import Frozen
from wlq.support.weights import Weights

_SMALL = 300
"""A game with fewer signals is not worth a look at the memory limit."""


class Details(NamedTuple):
    """What other layers may know of a plant, besides what users do."""

    labels: dict[str, tuple[str, ...]]
    """The names of x, u, w and y."""
    feedthrough: Array
    """From [u; w] to y."""
    integrators: int = 0
    """How many of the last states, and of the last outputs, `with_integrators` added."""
    flow: Array | None = None
    """The continuous [A, B] times dt, if the plant was sampled."""
    measured: int = 0
    """How many of the last outputs are measured disturbances."""
    origin: Array | None = None
    """The operating point [y; u], from which the signals are measured. None stands for zero."""
    innovations: int = 0
    """How many of the first states are the innovations of a predictor."""
    logged: Array | None = None
    """The least, the greatest and the deviation of [y; u], in the log that was identified."""
    held: Array | None = None
    """Which outputs are held at their set points. None stands for all."""
    effort: Array | None = None
    """The weight R that picks the steady state, if there are spare controls."""
    past: int = 0
    """How many of the last states are past controls."""
    in_seconds: bool = False
    """The log's own clock showed that `dt` is in seconds."""


class PlantData(Frozen):
    """The matrices and the names of a `System`."""

    A: Array
    B: Array
    Xi: Array
    C: Array
    offset: Array
    dt: float
    horizon: int | None
    delay: Array
    _details: Details

    @property
    def D(self) -> Array:
        """How the control reaches the outputs at once."""
        return self._details.feedthrough[:, : self.ncontrols]

    @property
    def nstates(self) -> int:
        """The number of states, n."""
        return self.A.shape[-1]

    @property
    def ncontrols(self) -> int:
        """The number of controls, m."""
        return self.B.shape[-1]

    @property
    def ndisturbances(self) -> int:
        """The number of disturbances, k."""
        return self.Xi.shape[-1]

    @property
    def state_labels(self) -> list[str]:
        """The names of the states."""
        return list(self._details.labels["x"])

    @property
    def control_labels(self) -> list[str]:
        """The names of the controls."""
        return list(self._details.labels["u"])

    @property
    def disturbance_labels(self) -> list[str]:
        """The names of the disturbances."""
        return list(self._details.labels["w"])

    @property
    def output_labels(self) -> list[str]:
        """The names of the measured outputs, C x."""
        return list(self._details.labels["y"])


_P = TypeVar("_P", bound=PlantData)


def details(system: PlantData) -> Details:
    """Return what a plant keeps from its users."""
    return system._details


def altered(system: _P, **changes: Any) -> _P:
    """Return a copy of a plant with other attributes or `Details`, unchecked."""
    more = {key: changes.pop(key) for key in Details._fields if key in changes}
    return system._copied(_details=system._details._replace(**more), **changes)


def enlarged(system: _P, F: Array, names: Sequence[str], **coupling: Array) -> _P:
    """Return the plant with more states, as `Game.enlarged` adds them."""
    game = game_of(system).affine().enlarged(F, **coupling).linear()
    labels = system._details.labels
    while set(names) & {*labels["x"], *labels["y"]}:
        names = [f"added_{name}" for name in names]
    return altered(
        system,
        **{"A": game.A, "B": game.B, "Xi": game.Xi, "C": padded(system.C, 0, len(F))},
        offset=padded(system.offset[..., None], len(F), 0)[..., 0],
        labels=labels | {"x": (*labels["x"], *names)},
    )


def with_past(system: _P, least: int = 0) -> _P:
    """Return the plant with its past controls, the latest first, as states and no delay."""
    if not (least or system.delay.any()):
        return system
    parts = lagged(system.B, in_steps(system.delay, system.dt), system._details.flow)
    m = system.ncontrols
    lags = max(least, parts.shape[-2] - 1)
    effect = parts[..., 1:, :].reshape(*system.B.shape[:-1], -1)
    return enlarged(
        altered(system, B=parts[..., 0, :], delay=np.zeros(m), flow=None, past=lags * m),
        np.eye(lags * m, k=-m),
        [f"{name}(t-{lag + 1})" for lag in range(lags) for name in system.control_labels],
        from_control=np.eye(lags * m, m),
        effect=padded(effect, 0, lags * m - effect.shape[-1]),
    )


def measuring_state(system: _P) -> _P:
    """Return the same plant with its whole state as its output."""
    n = system.nstates
    labels = system._details.labels
    through = np.zeros((n, system._details.feedthrough.shape[1]))
    return altered(system, C=np.eye(n), labels=labels | {"y": labels["x"]}, feedthrough=through)


def input_ports(system: PlantData) -> list[str]:
    """Return the controls' and the disturbances' names, as python-control takes them."""
    return ports(system.control_labels + system.disturbance_labels)


def time_unit(system: PlantData) -> str:
    """Return what follows a printed time: its unit, or nothing if `dt` was a bare number."""
    if system.dt is True:
        return " steps"
    return " s" if system._details.in_seconds else ""


def origin_of(system: PlantData) -> tuple[Array, Array]:
    """Return the operating point's y and u."""
    origin = system._details.origin
    p = len(system.C)
    origin = np.zeros(p + system.ncontrols) if origin is None else origin
    return origin[:p], origin[p:]


def spreads_of(system: PlantData) -> tuple[Array, Array]:
    """Return the deviation of each y and u in the plant's log, or else ones."""
    logged = system._details.logged
    p = len(system.C)
    spans = np.ones(p + system.ncontrols) if logged is None else logged[2]
    return spans[:p], spans[p:]


def game_of(system: PlantData, weights: Weights | None = None) -> Game:
    """Return a plant's linear game, whose cost is zero if there are no weights."""
    n, m = system.B.shape[-2:]
    free = np.zeros((n, n)), np.zeros((m, m)), np.zeros((n, m))
    return Game(system.A, system.B, system.Xi, *(weights or free))


def require_constant(system: PlantData, purpose: str, other_remedy: str = "") -> None:
    """Refuse a plant that varies in time."""
    if system.horizon is not None:
        raise bad_argument(
            "system",
            f"expected a plant that does not vary in time for {purpose}, got one of "
            f"{system.horizon} stages. Use .at(t) for one stage.{other_remedy}",
        )


def require_room(system: PlantData, horizon: float | None, order: int = 0) -> None:
    """Refuse a game whose matrices would not fit, with `order` more states than the plant."""
    n = system.nstates + order + 1
    m = system.ncontrols + order
    k = system.ndisturbances
    stage = 9 * n * n + 4 * n * m + 6 * n * k + 3 * k * k
    if horizon is not None:
        require_memory(horizon * stage, f"horizon={horizon}")
    elif n + m + k > _SMALL:
        request = f"A game of {n - 1} states, {m} controls and {k} disturbances"
        require_memory(4 * stage + 6 * m * m, request)


def with_read_disturbance(system: _P) -> _P:
    """Return the plant whose disturbance, if it reaches y at once, is drawn a step earlier."""
    through = system._details.feedthrough[:, system.ncontrols :]
    k = system.ndisturbances
    if not through.any():
        return system
    names = [f"{name}(t)" for name in system.disturbance_labels]
    early = altered(system, Xi=0 * system.Xi, feedthrough=padded(system.D, 0, k))
    larger = enlarged(early, np.zeros((k, k)), names, from_disturbance=np.eye(k), effect=system.Xi)
    return altered(larger, C=np.hstack([system.C, through]))
