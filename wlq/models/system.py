"""The plant."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import control
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from wlq._display import Sheet, Tabular, listed
from wlq.errors import InputError, ShapeError, warn
from wlq.models.checks import brief, positions, positive, shaped
from wlq.models.frozen import Frozen
from wlq.numerics.linalg.dense import TINY, Array, padded

_UNEXPLAINED_SHARE = 0.01
_LOG_ROUNDING = 1e-6
"""A log is taken to be written to six digits."""


class System(Frozen, Tabular):
    """The discrete-time plant x⁺ = A x + B u + Xi w, y = C x, with named signals.

    Parameters
    ----------
    sys : control.StateSpace
        The plant. A continuous one is sampled, Xi included, by zero-order hold.
    disturbances : str, int or sequence of them, optional
        The inputs of `sys` that are disturbances, by name or index. The rest are controls.
    Xi : (n, k) array_like, optional
        How the disturbance enters, in the time domain of `sys`. With neither `disturbances`
        nor `Xi`, it enters with the control: Xi = B.
    dt : float, optional
        The sampling time. A continuous plant needs it.

    Attributes
    ----------
    A, B, Xi, C : ndarray
        The discrete-time matrices, read-only.
    dt : float or True
        The sampling time, or True if it is unspecified.

    Examples
    --------
    >>> sys = control.ss(0, [[1, 2]], 1, 0, inputs=["thrust", "wind"], states=["speed"])
    >>> plant = wlq.System(sys, disturbances=["wind"], dt=0.1)
    >>> plant.Xi, plant.control_labels
    (array([[0.2]]), ['thrust'])
    """

    A: Array
    B: Array
    Xi: Array
    C: Array
    dt: float
    _labels: dict[str, tuple[str, ...]]
    _feedthrough: bool

    def __init__(
        self,
        sys: control.StateSpace,
        *,
        disturbances: str | int | Sequence[str | int] | None = None,
        Xi: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        if not isinstance(sys, control.StateSpace):
            raise InputError(
                f"sys: expected a control.StateSpace, got {brief(sys)}. Convert it with "
                "control.ss, or use System.from_matrices."
            )
        labels = {"x": sys.state_labels, "u": sys.input_labels, "y": sys.output_labels}
        if [len(names) for names in labels.values()] != [sys.nstates, sys.ninputs, sys.noutputs]:
            raise InputError("sys: expected a different name for each signal, got a repeated one.")
        B = sys.B
        if disturbances is not None:
            if Xi is not None:
                raise InputError("disturbances, Xi: expected at most one of the two, got both.")
            chosen = positions("disturbances", disturbances, sys.input_labels)
            rest = [i for i in range(sys.ninputs) if i not in chosen]
            if not rest:
                raise InputError("disturbances: expected some input left as a control, got none.")
            B, Xi = sys.B[:, rest], sys.B[:, chosen]
            labels["u"], labels["w"] = ([sys.input_labels[i] for i in ix] for ix in (rest, chosen))
        self._build(sys.A, B, Xi, sys.C, labels)
        self._set(dt=_sampling_time(sys.dt, dt), _feedthrough=bool(np.any(sys.D)))
        if sys.isctime(strict=True):
            self._hold()

    @classmethod
    def from_matrices(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        Xi: ArrayLike | None = None,
        *,
        C: ArrayLike | None = None,
        dt: float = True,
    ) -> System:
        """Build a plant from discrete-time arrays.

        Parameters
        ----------
        A : (n, n) array_like
            The dynamics.
        B : (n, m) array_like
            How the control enters.
        Xi : (n, k) array_like, optional
            How the disturbance enters. The default is B.
        C : (p, n) array_like, optional
            What is measured, for output feedback. The default is the whole state.
        dt : float or True, optional
            The sampling time.

        Returns
        -------
        System
            A plant with the signals ``x[i]``, ``u[i]``, ``w[i]`` and, if C is given, ``y[i]``.
        """
        system = cls.__new__(cls)
        system._build(A, B, Xi, C, {})
        system._set(dt=_sampling_time(True, dt), _feedthrough=False)
        return system

    def _build(self, A: Any, B: Any, Xi: Any, C: Any, labels: dict[str, Sequence[str]]) -> None:
        A = shaped("A", A, ("n", "n"))
        n = len(A)
        if A.shape != (n, n):
            raise ShapeError(f"A: expected a square matrix, got shape {A.shape}.")
        B = shaped("B", B, (n, "m"))
        Xi = B if Xi is None else shaped("Xi", Xi, (n, "k"))
        whole_state = C is None or labels.get("y") == []
        C = np.eye(n) if whole_state else shaped("C", C, ("p", n))
        sizes = {"x": n, "u": B.shape[1], "w": Xi.shape[1], "y": len(C)}
        names = {kind: tuple(labels.get(kind) or _numbered(kind, n)) for kind, n in sizes.items()}
        if whole_state:
            names["y"] = names["x"]
        self._set(A=A, B=B, Xi=Xi, C=C, _labels=names)

    def _hold(self) -> None:
        """Replace the continuous matrices by their zero-order hold."""
        n, m = self.B.shape
        joint = np.hstack([self.A, self.B, self.Xi])
        joint = padded(joint, joint.shape[1] - n, 0) * self.dt
        with np.errstate(all="ignore"):
            # Balancing keeps the exponential accurate whatever the signals' units.
            joint, (unit, _) = scipy.linalg.matrix_balance(joint, permute=False, separate=True)
            held = (scipy.linalg.expm(joint) * unit[:, None] / unit)[:n]
        if not np.isfinite(held).all():
            raise InputError(
                f"dt: expected a step over which the plant stays finite, got {self.dt}."
            )
        self._set(A=held[:, :n].copy(), B=held[:, n : n + m].copy(), Xi=held[:, n + m :].copy())

    def _measuring_state(self) -> System:
        """Return the same plant with its whole state as its output."""
        system = copy.copy(self)
        labels = {**self._labels, "y": self._labels["x"]}
        system._set(C=np.eye(self.nstates), _labels=labels, _feedthrough=False)
        return system

    @property
    def nstates(self) -> int:
        """The number of states, n."""
        return len(self.A)

    @property
    def ncontrols(self) -> int:
        """The number of controls, m."""
        return self.B.shape[1]

    @property
    def ndisturbances(self) -> int:
        """The number of disturbances, k."""
        return self.Xi.shape[1]

    @property
    def state_labels(self) -> list[str]:
        """The names of the states."""
        return list(self._labels["x"])

    @property
    def control_labels(self) -> list[str]:
        """The names of the controls."""
        return list(self._labels["u"])

    @property
    def disturbance_labels(self) -> list[str]:
        """The names of the disturbances."""
        return list(self._labels["w"])

    @property
    def output_labels(self) -> list[str]:
        """The names of the measured outputs, C x."""
        return list(self._labels["y"])

    @property
    def statespace(self) -> control.StateSpace:
        """The plant from the controls, then the disturbances, to the states."""
        inputs = np.hstack([self.B, self.Xi])
        return control.ss(
            self.A,
            inputs,
            np.eye(self.nstates),
            np.zeros_like(inputs),
            self.dt,
            states=self.state_labels,
            inputs=self.control_labels + self.disturbance_labels,
            outputs=self.state_labels,
            remove_useless_states=False,
        )

    def disturbance_samples(self, states: ArrayLike, inputs: ArrayLike) -> Array:
        """Recover the disturbances from a log, by solving Xi w = x⁺ − A x − B u.

        Parameters
        ----------
        states : (n, T+1) array_like
            The logged states, one column for each step.
        inputs : (m, T) or (m, T+1) array_like
            The logged controls. A last column that moved no logged state is not used.

        Returns
        -------
        (T, k) ndarray
            The samples, in the order of time.

        Warns
        -----
        UserWarning
            If Xi leaves more than 1% of some state's unpredicted motion unexplained, or if its
            columns are dependent, so that the log does not determine the samples.

        Examples
        --------
        >>> plant = wlq.System.from_matrices(0.5, 1.0, 2.0)
        >>> plant.disturbance_samples([[0.0, 3.0, 1.5]], [[1.0, 4.0]])
        array([[ 1.],
               [-2.]])
        """
        x = shaped("states", states, (self.nstates, "T+1"))
        T = x.shape[1] - 1
        if T == 0:
            raise InputError("states: expected at least two steps, got one.")
        u = shaped("inputs", inputs, (self.ncontrols, T), (self.ncontrols, T + 1))[:, :T]
        surprise = x[:, 1:] - self.A @ x[:, :-1] - self.B @ u
        unit = np.linalg.norm(self.Xi, axis=0) + TINY
        w, _, rank, _ = np.linalg.lstsq(self.Xi / unit, surprise, rcond=None)
        w /= unit[:, None]

        left, whole = (np.linalg.norm(X, axis=1) for X in (surprise - self.Xi @ w, surprise))
        rounding = np.linalg.norm(abs(x[:, 1:]) + abs(self.A) @ abs(x[:, :-1]), axis=1)
        unexplained = left > _UNEXPLAINED_SHARE * whole + _LOG_ROUNDING * rounding
        if unexplained.any():
            names = listed([self.state_labels[i] for i in np.flatnonzero(unexplained)])
            warn(
                f"Xi cannot explain the log: the samples miss part of the motion of {names}, and "
                "a guarantee will not cover it. Check A, B and the log's timing, or give Xi a "
                "column for each way that the plant is disturbed."
            )
        if rank < self.ndisturbances:
            warn(
                "The columns of Xi are dependent, so these are only the smallest samples that fit."
            )
        return w.T

    def __repr__(self) -> str:
        return (
            f"<System: {self.nstates} states, {self.ncontrols} controls, "
            f"{self.ndisturbances} disturbances, dt={self.dt}>"
        )

    def _sheet(self) -> Sheet:
        kinds = {"x": "states", "u": "controls", "w": "disturbances", "y": "outputs"}
        rows = [
            (f"{kinds[key]} ({len(names)})", listed(names)) for key, names in self._labels.items()
        ]
        return Sheet(
            "System", [*rows, ("dt", "unspecified" if self.dt is True else f"{self.dt:g}")]
        )


def as_system(system: Any) -> System:
    """Return a `System`, wrapping a bare discrete `StateSpace`."""
    if isinstance(system, System):
        return system
    if isinstance(system, control.StateSpace):
        return System(system)
    raise InputError(f"system: expected a wlq.System or a control.StateSpace, got {brief(system)}.")


def numbered(name: str, size: int) -> list[str]:
    """Return python-control's default labels."""
    return list(_numbered(name, size))


@lru_cache(maxsize=32)
def _numbered(name: str, size: int) -> tuple[str, ...]:
    return tuple(f"{name}[{i}]" for i in range(size))


def same_timebase(first: float | None, second: float | None) -> bool:
    """Tell whether two discrete sampling times agree. An unspecified one agrees with any."""
    if first is None or second is None or first is True or second is True:
        return True
    return abs(first - second) <= 1e-9 * first


def _sampling_time(own: float | None, dt: Any) -> float:
    """Return the sampling time of a plant whose own is `own`, when the user asked for `dt`."""
    if dt is None or dt is True:
        if own == 0:
            raise InputError(
                f"dt: expected a sampling time for a continuous plant, got {dt}. "
                "Pass one, as in wlq.System(sys, dt=0.1)."
            )
        return True if own is None else own
    dt = positive("dt", dt)
    if own != 0 and not same_timebase(own, dt):
        raise InputError(f"dt: expected the discrete plant's own sampling time, {own}, got {dt}.")
    return dt
