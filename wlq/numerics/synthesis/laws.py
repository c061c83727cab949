"""Ways to add states to a law: past controls, a prediction, and anti-windup."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, identity, is_finite, padded, selectors, whitening
from wlq.numerics.linalg.stein import accumulated, is_stable
from wlq.numerics.riccati.data import Game
from wlq.numerics.synthesis.kalman import kalman_gain

_CONVERGED = 1e-6
"""Newton's method stops at a relative step this small. Ψ only shapes transients, so it will do."""

_NEWTON_STEPS = 12
"""From a start that is near, it converges in a few. Past this it is not converging."""

_FAINT_NOISE = 1e-6
"""A Kalman filter for so little process noise moves only the poles that it must."""

_AFTERMATH = 1000
"""The steps over which a wrong first state is counted. An observer forgets it well within these."""

_RIDGE = 1e-6
"""This keeps a first state within about a thousand times what the control's change suggests."""

_DISTINCT = 1e-12
"""A pole that is nearer to 1 is taken for an integrator."""


def observer_form(law: Law) -> tuple[Array, Array]:
    """Return F and G such that ξ⁺ = Fξ + G[y; u; 1], for the u that is really applied."""
    p = len(law.C)
    Psi = law.windup
    u, onward = np.vsplit(law.first_stage().Theta, [Psi.shape[1]])
    onward = onward - Psi @ u
    return onward[:, p:-1], np.hstack([onward[:, :p], Psi, onward[:, -1:]])


def steady_state(law: Law) -> Array:
    """Return the map from [y; u; 1] to the state in which y and u, held for ever, leave the law."""
    F, G = observer_form(law)
    if law.windup.any() and abs(np.linalg.eigvals(F) - 1).min() > _DISTINCT:
        # A set point's filter must start from the reading, and not at zero.
        steady = np.linalg.solve(identity(len(F)) - F, G)
        return np.where(_undriven(F, G)[:, None], padded(law.equilibrium, 0, 1), steady)
    # A law that takes no notice of what is applied is put at rest, and asking for u, if it can be.
    p = len(law.C)
    m = law.windup.shape[1]
    asked = law.first_stage().Theta[:m]
    miss = np.hstack([-asked[:, :p], identity(m), -asked[:, -1:]])
    conditions = np.vstack([identity(len(F)) - F, asked[:, p:-1]])
    return np.linalg.lstsq(conditions, np.vstack([G, miss]))[0]


def _undriven(F: Array, G: Array) -> Array:
    """Mark the states that nothing drives, which are those of a set point's filter."""
    return ~(G.any(axis=1) | (F - np.diag(F.diagonal())).any(axis=1))


def first_move_alone(law: Law) -> Array:
    """Return directions for an observer's state that change its first control, and little after.

    A wrong estimate of the load would do the first, but would then drive the plant the wrong way.
    A set point's filter does no harm, as its response only starts a step later. With none, the
    directions δ are those with the least Σ‖CFᵏδ‖² for their Cδ.
    """
    law = law.visible()
    F, G = observer_form(law)
    C = law.Theta[: law.windup.shape[1], len(law.C) : -1]
    in_filter = _undriven(F, G) & C.any(axis=0)
    if in_filter.any():
        return identity(len(F))[:, in_filter]
    C = C / (np.linalg.norm(C, axis=1, keepdims=True) + TINY)
    gramian = accumulated(F.T, C.T @ C, _AFTERMATH)
    return np.linalg.solve(gramian + np.diag(_RIDGE * gramian.diagonal() + TINY), C.T)


def holding_last(law: Law) -> Law:
    """Return a law that knows no model, and so takes a missing reading for the last one."""
    p = len(law.C)
    q = law.order
    m = law.windup.shape[1]
    y, _, last, _ = selectors(p, q, p, 1)
    return law.appended(y, identity(p), np.zeros((p, m)), np.eye(p, p + m))._replace(Y=last[:, p:])


def with_prediction(law: Law, plant: Game, W: Array, n: int) -> Law:
    """Give a law on the state a prediction of the first n states, if it expects w = W[x; ξ; 1]."""
    p = len(law.C)
    q = law.order
    m = plant.B.shape[-1]
    x, xi, ahead, one = selectors(p, q, n, 1)
    A, B, Xi = (X[..., :n, :] for X in plant[:3])
    push = B @ law.Theta[..., :m, :] + Xi @ W
    prediction = A @ np.vstack([x, one]) + push @ np.vstack([x, xi, one])
    first_B = B.reshape(-1, n, m)[0]
    larger = law.appended(prediction, S=np.eye(n, p), Psi=first_B, X=np.eye(n, p + m))
    return larger._replace(Y=ahead[:, p:], estimator=x[:n])


def with_known_states(law: Law, plant: Game, C: Array) -> Law:
    """Turn a law on the state [z; k] into one that reads y = z + C₂k, and works k out for itself.

    C is [I, C₂]. No disturbance may reach k, which holds past controls, or a predictor's state.
    """
    p, n = C.shape
    q = law.order
    m = plant.B.shape[-1]
    if p == n:
        return law
    y, k, xi, one = selectors(p, n - p, q, 1)
    state = np.vstack([y - C[:, p:] @ k, k])
    known = np.vstack([state, xi, one])
    u, onward = np.split(law.Theta @ known, [m], axis=-2)
    A, B = (X[p:n] for X in plant.at(0)[:2])
    own = A @ np.vstack([state, one])
    Theta = np.concatenate([u, own + B @ u, onward], axis=-2)

    # Under a steady y and u, k rests where k⁺ = k.
    resting = np.linalg.solve(identity(n - p) - own[:, p:n], np.hstack([own[:, :p], B]))
    at_rest = state[:, :n] @ np.vstack([np.eye(p, p + m), resting])
    return Law(
        Theta,
        C,
        S=np.vstack([np.zeros((n - p, p)), law.start(np.eye(n, p))]),
        Psi=np.vstack([B, law.windup]),
        Y=(C[:, p:] @ k if law.Y is None else law.Y @ known[n:])[:, p:],
        X=np.vstack([resting, law.equilibrium @ np.vstack([at_rest, np.eye(m, p + m, p)])]),
        estimator=state if law.estimator is None else law.estimator @ known,
        hidden=law.hidden,
    )


def back_calculation(law: Law, directions: Array) -> Law:
    """Return a law that keeps for good whatever part of a correction lies along some directions.

    If they are how a plant's integrators move u, this is back-calculation on those integrators.
    """
    unit = np.linalg.norm(directions, axis=1, keepdims=True) + TINY
    T = whitening((directions / unit).T @ (directions / unit))
    basis = directions / unit @ T.T
    p = len(law.C)
    q = law.order
    kept = selectors(p + q, len(T), 1)[1]
    none = np.zeros((len(T), p))
    larger = law.appended(0 * kept, none, (basis / unit).T, padded(none, 0, len(unit)))
    return larger._replace(Theta=larger.Theta + larger.injection @ (unit * basis) @ kept)


def static(K: Array) -> Law:
    """Return the law of an affine gain on the whole state."""
    return Law(-K, np.eye(K.shape[-1] - 1))


def with_predictor(law: Law, predictor: Law) -> Law:
    """Run a law's own predictor beside a law that has none."""
    assert predictor.Y is not None
    assert predictor.estimator is not None
    p = len(law.C)
    m = predictor.windup.shape[1]
    F, G = observer_form(predictor)
    y, xi, own, one = selectors(p, law.order, predictor.order, 1)
    rows = F @ own + G @ np.vstack([y, law.Theta[:m] @ np.vstack([y, xi, one]), one])
    start = predictor.start(identity(p))
    larger = law.appended(rows, start, predictor.windup, predictor.equilibrium)
    known = np.vstack([y, own, one])
    return larger._replace(Y=predictor.Y @ known[p:, p:], estimator=predictor.estimator @ known)


def as_observer(law: Law, plant: Game) -> Law:
    """Return a law near an observer's with the Ψ = TB for which its state is an estimate of Tx.

    Then a set point or a saturation excites only the modes that state feedback would have. T is
    Alazard and Apkarian's, by Newton's method from I. Failing that, Ψ only makes the law stable.
    """
    n = len(plant.A)
    F = law.closed_matrix(plant.A, plant.B)
    T = identity(n)
    on_plant, on_law = np.hsplit(F, [n])
    for _ in range(_NEWTON_STEPS):
        # The subspace ξ = Tx must be invariant, which is a nonsymmetric Riccati equation for T.
        next_x, next_xi = np.vsplit(on_plant + on_law @ T, [n])
        residual = next_xi - T @ next_x
        step = scipy.linalg.solve_sylvester(T @ on_law[:n] - on_law[n:], next_x, residual)
        T = T + step
        if not is_finite(T):
            break
        found = law._replace(Psi=T @ plant.B)
        if abs(step).max() < _CONVERGED * abs(T).max() and is_stable(observer_form(found)[0]):
            return found
    return _with_stable_windup(law)


def _with_stable_windup(law: Law) -> Law:
    """Return a law whose state stays bounded while its control is overridden."""
    F = observer_form(law)[0]
    if is_stable(F):
        return law
    Psi = law.windup
    C = law.Theta[: Psi.shape[1], len(law.C) : -1]
    gain = kalman_gain(F, C, _FAINT_NOISE * Psi @ Psi.T, identity(len(C)))
    return law._replace(Psi=Psi + F @ gain)


def with_scaled_readings(law: Law, fractions: Array) -> Law:
    """Return a law that takes only some fractions of its last readings, the measured ones."""
    p = len(law.C)
    scales = np.append(np.ones(p - len(fractions)), fractions)
    if (scales == 1).all():
        return law

    def on_scaled(M: Array | None) -> Any:
        return None if M is None else M * np.append(scales, np.ones(M.shape[1] - p))

    # What it expects to read is of the scaled reading, which a missing one must be scaled back to.
    inverses = np.divide(1, scales, out=np.zeros(p), where=scales > 0)
    return law._replace(
        Theta=on_scaled(law.Theta),
        S=on_scaled(law.S),
        X=on_scaled(law.equilibrium),
        estimator=on_scaled(law.estimator),
        Y=None if law.Y is None else inverses[:, None] * law.Y,
    )


def with_setpoint_filter(law: Law, tracked: Array, steady: Array, pole: float) -> Law:
    """Return a law whose set point passes through a first-order filter.

    The filter's states come first, as their distance ρ from the set point. The law then acts on the
    distance from the filter's own steady state, [y; u] = steady·ρ. The feedback is unchanged.
    """
    r, p = tracked.shape
    q = law.order
    m = law.windup.shape[1]
    y, rho, xi, one = selectors(p, r, q, 1)
    steady_signals = pole * steady @ rho
    steady_y, steady_u = np.vsplit(steady_signals, [p])
    steady_xi = law.equilibrium @ steady_signals
    known = np.vstack([y, xi, one])
    deviation = known - np.vstack([steady_y, steady_xi, 0 * one])
    u, onward = np.vsplit(law.Theta @ deviation + np.vstack([steady_u, steady_xi]), [m])
    return law._replace(
        Theta=np.vstack([u, pole * rho, onward]),
        S=np.vstack([np.zeros((r, p)), law.start(identity(p))]),
        Psi=np.vstack([np.zeros((r, m)), law.windup]),
        X=np.vstack([padded(tracked, 0, m), law.equilibrium]),
        Y=None if law.Y is None else (steady_y + law.Y @ deviation[p:])[:, p:],
        estimator=None if law.estimator is None else law.estimator @ known,
    )
