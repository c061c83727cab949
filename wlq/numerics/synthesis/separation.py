"""Write any stabilizing law as a gain behind an observer, as Alazard and Apkarian do.

If n of the closed loop's modes span the states [x; Tx], then ξ estimates Tx. Telling the law of
another control through Ψ = TB keeps that so. A change of set point, or a saturated control, then
excites only those n modes, as it would under state feedback. The feedback itself is unchanged.
"""

from __future__ import annotations

from itertools import combinations, islice

import numpy as np

from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import TINY, Array, whitening
from wlq.numerics.linalg.stein import is_stable
from wlq.numerics.riccati.data import Game
from wlq.numerics.synthesis.laws import observer_form

_CHOICES = 3000
_DEAREST = 5.0
"""A choice of modes is no use if its gain costs this many times what LQR does."""


def separated(law: Law, plant: Game, K: Array, P: Array) -> Law | None:
    """Return the law with the Ψ of the cheapest modes, if any serve. K and P are those of LQR."""
    (n, m), own = plant.B.shape, law.on(len(plant.A))
    poles, V = np.linalg.eig(own.closed_matrix(plant.A, plant.B))
    distance = abs(poles[:, None] - np.linalg.eigvals(plant.A - plant.B @ K)).min(axis=1)
    choices = np.array([*islice(combinations(np.argsort(distance), n), _CHOICES)])
    choices = choices[abs(poles.imag[choices].sum(axis=1)) < 1e-12]  # Pairs stay together.

    # What the loop pays from each pair of modes, and so from each state that a choice spans.
    signals = np.vstack([V[:n], -own.K[:m, :-1] @ V])
    paid = signals.conj().T @ plant.weight @ signals / (1 - np.outer(poles.conj(), poles) + TINY)
    spans, white = V[:n, choices].transpose(1, 0, 2), whitening(P)
    starts = np.linalg.pinv(spans) @ white.T
    costs = np.einsum(
        "cis,cij,cjs->c", starts.conj(), paid[choices[..., None], choices[:, None]], starts
    )
    costs = np.where(np.linalg.matrix_rank(spans) == n, abs(costs), np.inf) if len(spans) else costs
    if not (len(costs) and costs.min() < _DEAREST * len(white)):
        return None
    best = choices[costs.argmin()]
    found = law._replace(Psi=(V[n:, best] @ np.linalg.solve(V[:n, best], plant.B)).real)
    return found if is_stable(observer_form(found)[0]) else None
