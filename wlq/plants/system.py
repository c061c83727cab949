"""The plant."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.errors import ShapeError, bad_argument
from wlq.numerics.linalg.dense import Array, extended, identity, is_finite, padded, without_rounding
from wlq.plants import inverses, signals
from wlq.plants.conversion import as_delay, exponential, realized
from wlq.plants.data import (
    Details,
    PlantData,
    altered,
    enlarged,
    input_ports,
    measuring_state,
    require_constant,
    with_past,
)
from wlq.plants.linearization import linearized
from wlq.support import checks
from wlq.support.allocation import require_memory
from wlq.support.checks import brief, shaped
from wlq.support.display import Sheet, Tabular, listed


class System(PlantData, Tabular):
    """The discrete-time plant x⁺ = A x + B u + Xi w + offset, y = C x + D u, with named signals.

    Parameters
    ----------
    sys : control.StateSpace or control.TransferFunction
        The plant. A transfer function gets the states of `control.ss`. A continuous plant is
        then sampled, Xi included, by zero-order hold.
    disturbances : str, int or sequence of them, optional
        The inputs of `sys` that are disturbances, by name or index. The rest are controls.
    Xi : (n, k) array_like, optional
        How the disturbance enters, in the time domain of `sys`. With neither `disturbances`
        nor `Xi`, it enters with the control: Xi = B.
    dt : float, optional
        The sampling time. A continuous plant needs it.
    delay : float or (m,) array_like, optional
        How late the controls act, in the unit of `dt`. It may be any part of a step if `sys` is
        continuous. Weights, x0 and limits stay those of the plant without it.

    Attributes
    ----------
    A, B, Xi, C, D : ndarray
        The discrete-time matrices, read-only. If the plant varies in time, A, B and Xi are
        stacks with one for each stage.
    offset : ndarray
        The constant part of the next state. It is zero unless the plant comes from `along`.
    delay : (m,) ndarray
        How late each control acts. B is the whole effect of a control, as if there were none.
    horizon : int or None
        The number of stages, if the plant varies in time.
    dt : float or True
        The sampling time, or True if it is unspecified.

    Examples
    --------
    >>> sys = control.ss(0, [[1, 2]], 1, 0, inputs=["thrust", "wind"], states=["speed"])
    >>> plant = wlq.System(sys, disturbances=["wind"], dt=0.1)
    >>> plant.Xi, plant.control_labels
    (array([[0.2]]), ['thrust'])
    """

    def __init__(
        self,
        sys: control.StateSpace | control.TransferFunction,
        *,
        disturbances: str | int | Sequence[str | int] | None = None,
        Xi: ArrayLike | None = None,
        dt: float | None = None,
        delay: ArrayLike = 0,
    ) -> None:
        sys = realized("sys", sys)
        if disturbances is not None and Xi is not None:
            raise bad_argument("disturbances, Xi", "expected at most one of the two, got both.")
        labels, u, w = _signals_of(sys, disturbances)
        Xi = sys.B[:, w] if w else Xi
        self._build(sys.A, sys.B[:, u], Xi, sys.C, labels, signals.sampling_time(sys.dt, dt))
        if sys.noutputs:
            D = padded(checks.real_array("D", sys.D[:, u + w]), 0, 0 if w else self.ndisturbances)
            self._set(_details=self._details._replace(feedthrough=D))
        if sys.isctime(strict=True):
            self._discretize()
        self._delay_by(delay)

    @classmethod
    def from_matrices(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        Xi: ArrayLike | None = None,
        *,
        C: ArrayLike | None = None,
        dt: float = True,
        delay: ArrayLike = 0,
    ) -> System:
        """Build a plant from discrete-time arrays.

        Parameters
        ----------
        A : (n, n) or (T, n, n) array_like
            The dynamics, or those of each stage.
        B : (n, m) or (T, n, m) array_like
            How the control enters.
        Xi : (n, k) or (T, n, k) array_like, optional
            How the disturbance enters. The default is B.
        C : (p, n) array_like, optional
            What is measured, for output feedback. The default is the whole state.
        dt : float or True, optional
            The sampling time.
        delay : float or (m,) array_like, optional
            How late the controls act: whole steps, in the unit of `dt`.

        Returns
        -------
        System
            A plant with the signals ``x[i]``, ``u[i]``, ``w[i]`` and, if C is given, ``y[i]``.
        """
        return assembled(
            (A, B, Xi, C), {}, signals.sampling_time(own=True, dt=dt), delay=delay, kind=cls
        )

    @classmethod
    def along(
        cls,
        nlsys: control.NonlinearIOSystem,
        states: ArrayLike,
        inputs: ArrayLike,
        *,
        dt: float | None = None,
        disturbances: str | int | Sequence[str | int] | None = None,
    ) -> System:
        """Linearize a nonlinear plant along a path, at zero disturbance.

        States and controls stay absolute, not deviations. From each point of the path, the model
        goes exactly where the plant would, so a path that the plant cannot follow is allowed. A
        guarantee is for this linearization, and says less the farther a run deviates.

        Parameters
        ----------
        nlsys : control.NonlinearIOSystem
            The plant. A continuous one is integrated over each step, with its inputs held.
        states : (n, T+1) array_like
            The path's states, one column for each step, from time 0.
        inputs : (m, T) or (m, T+1) array_like
            The path's controls.
        dt : float, optional
            The sampling time. A continuous plant needs it.
        disturbances : str, int or sequence of them, optional
            The inputs of `nlsys` that are disturbances. By default, they enter with the controls.

        Returns
        -------
        System
            A plant of T stages, whose output is its state.

        Examples
        --------
        >>> square = control.nlsys(lambda t, x, u, _: x**2 + u, None, states=1, inputs=1, dt=1)
        >>> plant = wlq.System.along(square, [[1.0, 2.0, 3.0]], [[1.0, 0.0]])
        >>> plant.A.ravel().round(6), plant.offset.ravel().round(6)
        (array([2., 4.]), array([-1., -4.]))
        """
        if not (isinstance(nlsys, control.NonlinearIOSystem) and nlsys.nstates and nlsys.ninputs):
            raise checks.invalid("nlsys", "a control.nlsys with states= and inputs=", nlsys)
        labels, u, w = _signals_of(nlsys, disturbances)
        dt = signals.sampling_time(nlsys.dt, dt)
        n = nlsys.nstates
        x, controls = _path(states, inputs, n, len(u))
        path = padded(x[:-1], 0, nlsys.ninputs)
        path[:, n + np.array(u)] = controls
        require_memory(3 * n * path.size, f"A path of {len(path)} steps")
        J, offset = linearized(nlsys, path, float(dt))
        A = J[..., :n]
        B = J[..., n:]
        return assembled((A, B[..., u], B[..., w or u], None), labels, dt, offset=offset)

    def _build(
        self, A: Any, B: Any, Xi: Any, C: Any, labels: Mapping[str, Sequence[str]], dt: float
    ) -> None:
        A = shaped("A", A, ("n", "n"), ("T", "n", "n"))
        n = A.shape[-1]
        if A.shape[-2] != n:
            raise bad_argument("A", f"expected a square matrix, got shape {A.shape}.", ShapeError)
        B = shaped("B", B, (n, "m"), ("T", n, "m"))
        Xi = B if Xi is None else shaped("Xi", Xi, (n, "k"), ("T", n, "k"))
        horizon = checks.common_stages(A=A, B=B, Xi=Xi)
        if horizon:
            A, B, Xi = (np.broadcast_to(X, (horizon, *X.shape[-2:])) for X in (A, B, Xi))
        whole_state = C is None or labels.get("y") == []
        C = identity(n).copy() if whole_state else shaped("C", C, ("p", n))
        sizes = {"x": n, "u": B.shape[-1], "w": Xi.shape[-1], "y": len(C)}
        names = {key: tuple(labels.get(key) or signals.numbered(key, sizes[key])) for key in sizes}
        if whole_state:
            names["y"] = names["x"]
        self._set(A=A, B=B, Xi=Xi, C=C, offset=np.zeros(A.shape[:-1]), dt=dt, horizon=horizon)
        through = np.zeros((len(C), sizes["u"] + sizes["w"]))
        self._set(_details=Details(names, through), delay=np.zeros(sizes["u"]))

    def _delay_by(self, delay: Any) -> None:
        if type(delay) is int and delay == 0:
            return
        self._set(delay=as_delay(delay, self.ncontrols, self.dt, self._details.flow is not None))
        if self.delay.any() and self.D.any():
            raise bad_argument(
                "delay",
                "expected a plant whose controls do not reach y at once, got one with a D. "
                "Model the sensor's lag, as in control.tf(1, [0.01, 1]) * sys.",
            )

    def _discretize(self) -> None:
        """Replace the continuous matrices by their zero-order hold."""
        n, m = self.B.shape
        flow = np.hstack([self.A, self.B, self.Xi]) * self.dt
        held = exponential(flow)[:n]
        self._set(_details=self._details._replace(flow=flow[:, : n + m].copy()))
        if not is_finite(held):
            raise checks.invalid("dt", "a step over which the plant stays finite", self.dt)
        self._set(A=held[:, :n].copy(), B=held[:, n : n + m].copy(), Xi=held[:, n + m :].copy())

    def at(self, t: int) -> System:
        """Return one stage's `System`, which does not vary in time.

        Parameters
        ----------
        t : int
            The step, counted from 0.
        """
        t = checks.stage(t, self.horizon)
        if self.horizon is None:
            return self
        A, B, Xi, offset = (X[t] for X in (self.A, self.B, self.Xi, self.offset))
        return altered(self, A=A, B=B, Xi=Xi, offset=offset, horizon=None)

    def with_integrators(self, C: ArrayLike) -> System:
        """Append the states z⁺ = z + C x, as ``integral_action=`` does in python-control.

        A controller for the result integrates for itself in ``iosystem(tracking=True)``, and so
        holds C x at its set point against any steady disturbance.

        Parameters
        ----------
        C : (q, n) array_like
            What to integrate. There is no factor of `dt`.

        Returns
        -------
        System
            A plant with q more states, ``integral[i]``, which are outputs too.

        Examples
        --------
        >>> wlq.System.from_matrices(0.5, 1.0).with_integrators(1.0).A
        array([[0.5, 0. ],
               [1. , 1. ]])
        """
        n = self.nstates
        C = shaped("C", C, ("q", n))
        q = len(C)
        had = self._details.integrators
        larger = enlarged(
            self, identity(q), signals.numbered("integral", had + q)[had:], from_state=C
        )
        labels = larger._details.labels
        return altered(
            larger,
            C=extended(self.C, q),
            feedthrough=padded(self._details.feedthrough, q, 0),
            labels=labels | {"y": labels["y"] + labels["x"][n:]},
            integrators=had + q,
        )

    def equilibrium(self, outputs: ArrayLike | Mapping[str, float]) -> tuple[Array, Array]:
        """Find the steady state of the undisturbed plant that has given outputs.

        Parameters
        ----------
        outputs : (p,) array_like or mapping
            A value for each output, or for some outputs and states by name.

        Returns
        -------
        xd : (n,) ndarray
            The state.
        ud : (m,) ndarray
            The control that holds it there. If there are many, this is one of the smallest.

        Examples
        --------
        >>> wlq.System.from_matrices(0.5, 1.0, C=2.0).equilibrium([4.0])
        (array([2.]), array([1.]))
        """
        require_constant(self, "an equilibrium")
        n = self.nstates
        shown = np.hstack([self.C, self.D])
        if isinstance(outputs, Mapping):
            names = self.output_labels + self.state_labels
            chosen = checks.positions("outputs", list(outputs), names)
            shown = np.vstack([shown, np.eye(n, shown.shape[1])])[chosen]
            outputs = list(outputs.values())
        wanted = checks.vector("outputs", outputs, len(shown))
        rest = np.hstack([without_rounding(self.A - identity(n), identity(n)), self.B])
        point = inverses.exact_solution(np.vstack([rest, shown]), np.append(-self.offset, wanted))
        if point is None:
            remedy = "Ask for fewer, by name, as in {" + repr(self.output_labels[0]) + ": 1.0}."
            if self._details.integrators:
                remedy = "Ask the plant as it was before with_integrators."
            raise bad_argument(
                "outputs",
                f"expected a reachable steady state, got {wanted}, which no "
                f"constant control holds. {remedy}",
            )
        return point[:n], point[n:]

    @property
    def statespace(self) -> control.StateSpace:
        """The linear part, from the controls, then the disturbances, to the states.

        With a delay, the past controls follow the states.
        """
        require_constant(self, "one StateSpace", " Or use .iosystem() for the whole plant.")
        return measuring_state(with_past(self))._linear(None)

    def iosystem(self, *, name: str | None = None) -> control.NonlinearIOSystem:
        """Return the plant from its controls and disturbances to its outputs.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem
            For `control.interconnect`. It is a `StateSpace`, unless the plant varies in time or
            has an offset.
        """
        signals.require_distinct(self.output_labels, input_ports(self))
        if self.delay.any():
            return with_past(self).iosystem(name=name)
        if self.horizon is None and not self.offset.any():
            return self._linear(name)

        def update(t: float, x: Array, inputs: Array, _params: object) -> Array:
            now = self.at(signals.step_at(t, self.dt, self.horizon))
            return now.A @ x + np.hstack([now.B, now.Xi]) @ inputs + now.offset

        def output(_t: float, x: Array, inputs: Array, _params: object) -> Array:
            return self.C @ x + self._details.feedthrough @ inputs

        ends = {"inputs": input_ports(self), "outputs": signals.ports(self.output_labels)}
        return control.nlsys(
            update, output, states=self.state_labels, dt=self.dt, name=name, **ends
        )

    def _linear(self, name: str | None) -> control.StateSpace:
        matrices = self.A, np.hstack([self.B, self.Xi]), self.C, self._details.feedthrough
        names = input_ports(self), self.output_labels
        return signals.named_system(matrices, self.dt, *names, states=self.state_labels, name=name)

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
            The samples, in the order of time. With a delay, they start once the log has all the
            controls that act.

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
        x, u = _path(states, inputs, self.nstates, self.ncontrols, self.horizon)
        return inverses.disturbances(self, x, u)

    def __repr__(self) -> str:
        return (
            f"<System: {self.nstates} states, {self.ncontrols} controls, "
            f"{self.ndisturbances} disturbances, "
            + (f"{self.horizon} stages, " if self.horizon else "")
            + f"dt={self.dt}>"
        )

    def _sheet(self) -> Sheet:
        kinds = {"x": "states", "u": "controls", "w": "disturbances", "y": "outputs"}
        labels = self._details.labels
        rows = [(f"{kinds[key]} ({len(names)})", listed(names)) for key, names in labels.items()]
        rows += [("delay", listed([f"{lag:g}" for lag in self.delay]))] if self.delay.any() else []
        rows += [("stages", str(self.horizon))] if self.horizon else []
        rows.append(("dt", "unspecified" if self.dt is True else f"{self.dt:g}"))
        return Sheet("System", rows)


def _signals_of(
    sys: control.NonlinearIOSystem, disturbances: Any
) -> tuple[dict[str, list[str]], list[int], list[int]]:
    """Return a model's labels, and which of its inputs are controls and which disturbances."""
    labels = {"x": sys.state_labels, "u": sys.input_labels, "y": sys.output_labels}
    if [len(names) for names in labels.values()] != [sys.nstates, sys.ninputs, sys.noutputs or 0]:
        raise bad_argument("sys", "expected a different name for each signal, got a repeated one.")
    if disturbances is None:
        return labels, list(range(sys.ninputs)), []
    u, w = signals.split_inputs(sys.input_labels, disturbances)
    labels["u"] = [sys.input_labels[i] for i in u]
    labels["w"] = [sys.input_labels[i] for i in w]
    return labels, u, w


def _path(states: Any, inputs: Any, n: int, m: int, T: int | None = None) -> tuple[Array, Array]:
    """Check a trajectory, and return its T+1 states and T controls as rows."""
    x = shaped("states", states, (n, T + 1 if T else "T+1"))
    T = x.shape[1] - 1
    if T == 0:
        raise bad_argument("states", "expected at least two steps, got one.")
    return x.T, shaped("inputs", inputs, (m, T), (m, T + 1))[:, :T].T


def as_system(system: Any) -> System:
    """Return a `System`, wrapping a bare discrete model."""
    if isinstance(system, System):
        return system
    if isinstance(system, control.InputOutputSystem):
        return System(system)
    raise bad_argument(
        "system",
        f"expected a wlq.System or a control.StateSpace, got {brief(system)}. If you have "
        "no model, fit one to a log of controls and outputs with wlq.identify, and pass it to "
        "wlq.design or wlq.IdentifiedMinimax.",
    )


def assembled(
    matrices: tuple[Any, Any, Any, Any],
    labels: Mapping[str, Sequence[str]],
    dt: float,
    *,
    continuous: bool = False,
    delay: Any = 0,
    kind: type[System] = System,
    **more: Any,
) -> System:
    """Build a plant from A, B, Xi and C, with any more attributes or `Details`."""
    system = kind.__new__(kind)
    system._build(*matrices, labels, dt)
    system = altered(system, **more) if more else system
    if continuous:
        system._discretize()
    system._delay_by(delay)
    return system
