"""The adversary who changes the covariances of white noises, each within a Gelbrich ball.

A linear filter or controller then costs Σ tr(Γᵢ Wᵢ), for some weights Γᵢ. The Kalman filter for the
least favourable covariances is the minimax one: see Shafieezadeh-Abadeh and others (NeurIPS 2018)
and, for control, Taşkesen and others (NeurIPS 2023). They solve a semidefinite program. Here the
ball is written as all (R + Δ)(R + Δ)ᵀ with ‖Δ‖ ≤ ρ, where RRᵀ is the nominal covariance. The search
is then smooth and has no constraint but a sphere, even if that covariance is singular.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.optimize

from wlq.errors import FailedCheck
from wlq.numerics.game.penalty import FAILURES
from wlq.numerics.linalg.dense import EPS, TINY, Array, identity, square_root, symmetric

_CLOSED = 1e-11
"""The search ends at this relative duality gap. The gain's error is about its square root."""

_ACCEPTABLE = 1e-6
"""A result with a larger gap is withheld. If a covariance is singular, rounding leaves 1e-8."""

_PATIENCE = 80
"""After so many designs, an acceptable gap ends the search."""

_MOST_DESIGNS = 1500
"""A few dozen are usual, and a few hundred if a covariance is singular."""

_RESTARTS = 4
"""L-BFGS starts afresh so often, as it stalls if the scale of its variables has gone stale."""

_MEMORY = 30
_SPHERE = 4.0
"""L-BFGS's first step has length 1, and should go only a part of the way round."""

_Design = TypeVar("_Design")


class Worst(NamedTuple):
    """The most that tr(ΓW) can be in a ball."""

    cost: float
    penalty: float
    """γ, the multiplier on the squared distance."""
    transport: Array
    """D = γ(γI − Γ)⁻¹, which takes each nominal value to the worst one."""
    at_boundary: bool = False
    """The rest of the radius goes where the nominal noise has no variance, so D misses it."""


class GelbrichBall(NamedTuple):
    """The covariances within a Wasserstein distance of a nominal one."""

    nominal: Array
    radius: float

    def worst(self, Gamma: Array) -> Worst:
        """Minimize the dual, γρ² + γ tr(Γ(γI − Γ)⁻¹Ŵ), over γ. Any γ gives a true bound."""
        if not (self.radius and Gamma.any()):
            return Worst(float(np.vdot(Gamma, self.nominal)), np.inf, identity(len(Gamma)))
        values, vectors = np.linalg.eigh(Gamma)
        top = values[-1]
        values = values.clip(0) / top
        variances = ((self.nominal @ vectors) * vectors).sum(axis=0).clip(0)

        def overspent(log_excess: float) -> float:
            """Return the log of tr((D − I)Ŵ(D − I))/ρ², at γ = (1 + excess) top."""
            moves = values / (1 - values + np.exp(log_excess))
            return float(np.log(variances @ moves**2 + TINY) - 2 * np.log(self.radius))

        least = np.log(EPS)
        most = np.log(2 * np.sqrt(variances.sum()) / self.radius + 2 * EPS)
        at_boundary = overspent(least) <= 0 or overspent(most) >= 0
        excess = np.exp(least if at_boundary else scipy.optimize.brentq(overspent, least, most))
        gains = (1 + excess) / (1 - values + excess)
        cost = top * ((1 + excess) * self.radius**2 + variances @ (values * gains))
        if at_boundary:
            gains[gains > 1 / np.sqrt(EPS)] = 1.0
        return Worst(float(cost), (1 + excess) * top, vectors * gains @ vectors.T, at_boundary)


class Equilibrium(NamedTuple):
    """The least favourable covariances, and the bounds that the design for them gives."""

    covariances: list[Array]
    lower: float
    """No design costs less under these covariances."""
    upper: float
    """This design costs no more under any in the balls."""

    @property
    def gap(self) -> float:
        """The relative duality gap."""
        return abs(self.upper - self.lower) / (self.upper + TINY)


class _Search(Generic[_Design]):
    """Raises the cost of the best design, which is concave in the covariances."""

    def __init__(
        self,
        respond: Callable[..., tuple[_Design, Sequence[Array]]],
        balls: Sequence[GelbrichBall],
    ) -> None:
        self._respond = respond
        self._balls = balls
        self._free = [i for i, ball in enumerate(balls) if ball.radius]
        self._roots = {i: square_root(balls[i].nominal).T for i in self._free}
        self._designs = 0
        self.best: tuple[_Design, Equilibrium] | None = None

    def first_directions(self) -> list[Array]:
        """Return the Δ that adds noise evenly, so that no direction starts with none."""
        rotations = (np.linalg.svd(self._roots[i]) for i in self._free)
        return [U @ Vt for U, _, Vt in rotations]

    def slopes(self, directions: Sequence[Array]) -> tuple[float, list[Array]]:
        """Return the cost for each Δ = ρ·direction/‖direction‖, and its gradient in Δ/ρ."""
        balls = self._balls
        covariances = [ball.nominal for ball in balls]
        factors = {}
        for i, direction in zip(self._free, directions, strict=True):
            factors[i] = self._roots[i] + balls[i].radius * direction / np.linalg.norm(direction)
            covariances[i] = symmetric(factors[i] @ factors[i].T)
        design, weights = self._respond(*covariances)
        lower = float(sum(map(np.vdot, weights, covariances)))
        upper = sum(ball.worst(Gamma).cost for ball, Gamma in zip(balls, weights, strict=True))
        found = Equilibrium(covariances, lower, upper)
        if self.best is None or found.gap < self.best[1].gap:
            self.best = design, found
        self._designs += 1
        enough = _CLOSED if self._designs < _PATIENCE else _ACCEPTABLE
        if self.best[1].gap <= enough or self._designs == _MOST_DESIGNS or not self._free:
            raise StopIteration
        return lower, [2 * balls[i].radius * weights[i] @ factors[i] for i in self._free]

    def climb(self, directions: list[Array]) -> list[Array]:
        """Run L-BFGS on the spheres, each of a size that gives it about the same curvature."""
        cost, slopes = self.slopes(directions)
        sizes = [_SPHERE * np.sqrt(np.linalg.norm(slope) / cost + EPS) for slope in slopes]
        cuts = np.cumsum([each.size for each in directions])[:-1]

        def parts(vector: Array) -> list[Array]:
            pairs = zip(np.split(vector, cuts), directions, strict=True)
            return [part.reshape(each.shape) for part, each in pairs]

        def objective(vector: Array) -> tuple[float, Array]:
            points = parts(vector)
            value, slopes = self.slopes(points)
            along_spheres = [
                (slope - Z * np.vdot(Z, slope) / np.vdot(Z, Z)) / np.linalg.norm(Z)
                for Z, slope in zip(points, slopes, strict=True)
            ]
            return 1 - value / cost, -np.concatenate(along_spheres, axis=None) / cost

        scaled = [size * Z / np.linalg.norm(Z) for size, Z in zip(sizes, directions, strict=True)]
        options = {"ftol": 0, "gtol": 0, "maxcor": _MEMORY, "maxls": 8}
        start = np.concatenate(scaled, axis=None)
        found = scipy.optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", options=options
        )
        return parts(found.x)


def least_favourable(
    respond: Callable[..., tuple[_Design, Sequence[Array]]], balls: Sequence[GelbrichBall]
) -> tuple[_Design, Equilibrium]:
    """Return the minimax design, certified by its duality gap.

    `respond` takes a covariance for each ball, and returns the best design for them and its Γᵢ.
    """
    search = _Search(respond, balls)
    try:
        with suppress(StopIteration):
            directions = search.first_directions()
            for _ in range(_RESTARTS):
                directions = search.climb(directions)
                assert search.best
                if search.best[1].gap < _ACCEPTABLE / 100:
                    break
    except FAILURES:
        if search.best is None:
            raise
    assert search.best
    if not search.best[1].gap <= _ACCEPTABLE:
        raise FailedCheck(
            f"the duality gap is {search.best[1].gap:.1e}. If the sensors' covariance is "
            "singular, add a little to its diagonal"
        )
    return search.best
