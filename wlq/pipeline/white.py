"""Output feedback against white noises whose covariances are in doubt: DR-LQG."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wlq.errors import FailedCheck
from wlq.numerics.game.law import Law
from wlq.numerics.game.penalty import saddle_point
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.game.white import GelbrichBall, Worst, least_favourable
from wlq.numerics.linalg.dense import Array, symmetric
from wlq.numerics.riccati.data import Game
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.pipeline.plant import AugmentedPlant


def _balls(plant: AugmentedPlant, radius: float) -> tuple[GelbrichBall, GelbrichBall]:
    assert plant.noise is not None
    return (
        GelbrichBall(plant.moments.covariance, radius),
        GelbrichBall(plant.noise, plant.noise_radius),
    )


def _weights(game: Game, law: Law, P: Array) -> list[Array]:
    """Return Γ_W and Γ_V: the loop costs tr(Γ_W W) + tr(Γ_V V), and more for any mean."""
    _, B, Xi, _, R, _ = law.game(game)
    on_reading = law.Theta[:, : len(law.C)]
    return [symmetric(Xi.T @ P @ Xi), symmetric(on_reading.T @ (R + B.T @ P @ B) @ on_reading)]


def against_white(
    plant: AugmentedPlant, game: Game, law: Law, nominal: Saddle, radius: float
) -> tuple[Saddle, Worst]:
    """Return a loop's saddle point, and the worst disturbance, from its cost with no adversary.

    White noises leave the cost-to-go as it is, and add only to the cost of each stage.
    """
    balls = _balls(plant, radius)
    weights = _weights(game, plant.sensing(law), nominal.P)
    worst = [ball.worst(Gamma) for ball, Gamma in zip(balls, weights, strict=True)]
    added = sum(each.cost for each in worst) - sum(
        np.vdot(Gamma, ball.nominal) for ball, Gamma in zip(balls, weights, strict=True)
    )
    penalty = worst[0].penalty
    if radius and penalty == np.inf:  # The disturbance costs nothing.
        penalty = 0.0
    value = nominal.value + max(float(added), 0.0) - (penalty * radius**2 if radius else 0.0)
    return nominal._replace(penalty=penalty, value=value), worst[0]


def least_favourable_plant(plant: AugmentedPlant, radius: float) -> AugmentedPlant:
    """Return the plant with the covariances for which LQG is the minimax controller."""
    observers = plant.filters.observers
    game = observers.plant
    calm = Moments.zero(game.Xi.shape[1])
    Xi = observers.linear.Xi

    def respond(W: Array, V: Array) -> tuple[None, list[Array]]:
        law = observers.filtered(np.inf, calm, observers.kalman_gain(Xi @ W @ Xi.T, V))
        loop = law._replace(V=None).steady(game)
        try:
            return None, _weights(game, law, saddle_point(loop, np.inf, calm).P)
        except Unstabilizable:
            raise FailedCheck("the samples excite too little for a Kalman filter") from None

    if not (radius or plant.noise_radius):
        return replace(plant, white=False)
    W, V = least_favourable(respond, _balls(plant, radius))[1].covariances
    return replace(plant, white=False, covariance=W, noise=V, noise_radius=0.0)
