"""What any controller costs on an augmented plant. Every guarantee comes from here.

These functions expect checked arguments, run inside `explained`, and give no warnings.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from wlq.controllers.adversary import Adversary
from wlq.controllers.base import BaseController, realization_of
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.given import AnyController
from wlq.disturbances.forecast import Forecast
from wlq.errors import FailedCheck, InputError, SolverError, bad_argument
from wlq.numerics.game.finite import FiniteGame
from wlq.numerics.game.law import Law
from wlq.numerics.game.model_error import Unbounded, game_with
from wlq.numerics.game.penalty import (
    FAILURES,
    DynamicGame,
    Optimum,
    Shortcuts,
    best_penalty,
    critical_penalty,
    is_clearly_admissible,
    nominal_and_worst,
    reliably,
    saddle_point,
)
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.game.white import Worst
from wlq.numerics.linalg.dense import TINY, Array, padded
from wlq.numerics.linalg.stein import is_stable
from wlq.numerics.riccati.data import Game, Inadmissible
from wlq.numerics.riccati.modes import unstable_modes
from wlq.numerics.riccati.solver import Unstabilizable
from wlq.numerics.statistics.moments import Moments
from wlq.pipeline.failures import require_above
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import Ambiguity
from wlq.pipeline.white import against_white
from wlq.plants.data import details, require_room
from wlq.support.display import listed
from wlq.warnings import WlqWarning

_UNBOUNDED = (Unstabilizable, Inadmissible, OverflowError)

_NOBODY = Ambiguity(np.inf)

_ROUNDING = 1e-9
"""Costs are checked to far better than this, so a larger excess over a guarantee is real."""

_NO_BOUND = 1e3
"""The logarithm that stands for an infinite bound, which a scalar search cannot take."""


class Result(NamedTuple):
    """A controller against its worst adversary, checked and in the user's coordinates."""

    controller: AnyController
    adversary: Adversary
    saddle: Saddle
    radius: float
    at_boundary: bool
    mean_state: Array | None = None
    drift: str | None = None
    """Names the modes that drift, if any do."""
    shortfalls: tuple[WlqWarning, ...] = ()
    """A warning for each specification that is not met."""
    choices: tuple[str, ...] = ()
    """What was changed from the game's own solution, to meet them."""
    R: Array | None = None
    """The weight that was chosen, if it was free."""

    @property
    def guarantee(self) -> float:
        """λθ² + V(λ)."""
        return float(self.saddle.guarantee(self.radius))


def is_broken(cost: Any, guarantee: Any) -> Any:
    """Tell whether costs are above their guarantees, by more than rounding."""
    return cost > guarantee * (1 + _ROUNDING)


def feedback_of(plant: AugmentedPlant, controller: BaseController) -> Law:
    """Return a controller's linear law on the lagged plant, with any noise in what it reads."""
    law = realization_of(controller).feedback.on(plant.lagged.nstates)
    return law._replace(C=plant.lagged.C if plant.reads_outputs else law.C, V=plant.noise)


def on_errors(plant: AugmentedPlant, law: Law) -> Law:
    """Write a law on the errors from any reference, on which the game is played."""
    if not (plant.finite and plant.finite.reference):
        return law
    x, u = plant.finite.reference
    Theta = np.broadcast_to(law.Theta, (len(u), *law.Theta.shape[-2:])).copy()
    Theta[..., -1] += (Theta[..., : len(law.C)] @ (law.C @ x[:-1, :, None]))[..., 0]
    Theta[:, : u.shape[1], -1] -= u
    return law._replace(Theta=Theta)


def closed_game(plant: AugmentedPlant, law: Law, signal: Array | None = None) -> DynamicGame:
    """Return the game against a law, on the plant's cost or else on a signal's square."""
    game = plant.game if signal is None else plant.costing(signal)
    law = plant.sensing(law)
    if plant.finite:
        Qf = plant.finite.Qf if signal is None else np.zeros_like(plant.finite.Qf)
        return _over_horizon(plant, law, game, Qf)
    if plant.slack:
        return game_with(law.game(game), law.game(plant.slack), law.K)
    loop = law.steady(game)
    own = plant.dynamic_game
    if signal is None and loop.drifts < own.drifts:
        # A mode that was only just taken to drift must do so here too, if the law ignores it.
        exact = law.steady(own.coordinates.as_solved(game))
        return exact if exact.drifts > loop.drifts else loop
    return loop


def _over_horizon(plant: AugmentedPlant, law: Law, game: Game, Qf: Array) -> FiniteGame:
    assert plant.finite
    T, x0, *_ = plant.finite
    q = law.order
    require_room(plant.lagged, T, q)
    more = plant.nstates - len(x0)
    xi = law.start(law.C[:, : len(x0)] @ x0)
    start = np.concatenate([plant.finite.first_error, np.zeros(more), xi, [1.0]])
    return FiniteGame(law.game(game), padded(Qf, more + q + 1, more + q + 1), start, T, law.K)


def optimum_of(
    plant: AugmentedPlant,
    game: DynamicGame,
    ambiguity: Ambiguity,
    method: str = "auto",
    shortcuts: Shortcuts | None = None,
) -> Optimum:
    """Return the saddle point of the plant's own game, or of one against a law."""
    penalty, radius = ambiguity
    moments = plant.moments
    own = game is plant.dynamic_game
    if penalty is None:
        optimum = best_penalty(game, moments, radius or 0.0, shortcuts)
        if method == "auto":
            return optimum
        return optimum._replace(saddle=saddle_point(game, optimum.saddle.penalty, moments, method))

    def critical() -> float:
        return plant.critical_penalty if own else critical_penalty(game, plant.game.Xi.shape[-1])

    require_above_critical = partial(
        require_above, penalty, critical, "problem" if own else "controller"
    )

    def solve(working: DynamicGame) -> tuple[Saddle, bool]:
        saddle = working.solve(penalty, moments, method)
        return working.certified(saddle, moments), is_clearly_admissible(working, saddle)

    try:
        if penalty <= 0:
            raise Inadmissible
        saddle, clearly = reliably(game, solve)
    except FAILURES as failure:
        require_above_critical()
        if not (isinstance(failure, Inadmissible) and penalty < np.inf):
            raise
        if game.reconditioned is not None:  # Then the refusal was only rounding.
            with suppress(Inadmissible):
                return Optimum(solve(game.reconditioned)[0], at_boundary=False)
        raise FailedCheck("the penalty is too near the critical one to decide") from None
    if not clearly or (own and "critical_penalty" in vars(plant)):
        require_above_critical()
    return Optimum(saddle, at_boundary=False)


def evaluate(
    plant: AugmentedPlant,
    controller: AnyController,
    ambiguity: Ambiguity,
    shortcuts: Shortcuts | None = None,
) -> Result:
    """Find a controller's worst case."""
    law = on_errors(plant, feedback_of(plant, controller))
    radius = ambiguity.radius
    plant, ambiguity = _tightest(plant, law, ambiguity)
    game = closed_game(plant, law)
    try:
        with robustly(plant, "controller"):
            optimum = optimum_of(
                plant, game, _NOBODY if plant.white else ambiguity, "auto", shortcuts
            )
    except Unstabilizable:
        got = instability(plant, controller)
        raise bad_argument(
            "controller", f"expected one that stabilizes the plant, got one that {got}"
        ) from None
    if plant.uncertainty and Performance(plant, law).alternative_peak == np.inf:
        raise unheld_alternative(plant, "controller")
    if not plant.white:
        return result_of(plant, game, controller, optimum, radius)
    saddle, worst = against_white(plant, plant.game, law, optimum.saddle, white_radius(ambiguity))
    return result_of(plant, game, controller, Optimum(saddle, worst.at_boundary), radius, worst)


def white_radius(ambiguity: Ambiguity) -> float:
    """Return the radius, which is the only way to set the strength of the white adversary."""
    if ambiguity.radius is None and ambiguity.penalty != np.inf:
        raise bad_argument(
            "penalty", "expected a radius in its place, as the problem has white=True."
        )
    return ambiguity.radius or 0.0


def unheld_alternative(plant: AugmentedPlant, blamed: str) -> InputError:
    """Return the error for a loop that fails on another model that fits the log."""
    assert plant.uncertainty
    verdict = "it has no guarantee: it does not hold"
    if blamed == "log":
        verdict = "it gives no guarantee: no controller was found that holds"
    alternatives = plant.uncertainty.alternatives()
    hardest = max(alternatives, key=lambda each: (each.is_reversed, each.process.dead_time))
    process = hardest.process
    system = plant.system
    return bad_argument(
        blamed,
        f"{verdict} all the models that fit the log. One has a gain of {process.gain:.3g} from "
        f"{system.control_labels[hardest.control]} to {system.output_labels[hardest.output]}, a "
        f"time constant of {process.lag * system.dt:.3g} and a dead time of "
        f"{process.dead_time * system.dt:.3g}. " + plant.uncertainty.advice(),
    )


def _tightest(
    plant: AugmentedPlant, law: Law, ambiguity: Ambiguity, signal: Array | None = None
) -> tuple[AugmentedPlant, Ambiguity]:
    """Return the one ambiguity set that gives the least bound. It amounts to two penalties."""
    if not plant.noise_radius or ambiguity.radius is None or plant.white:
        return plant.one_ball(ambiguity)

    def bound(level: float) -> float:
        joint, (_, radius) = plant.one_ball(ambiguity, 10.0**level)
        with suppress(*_UNBOUNDED, SolverError):
            game = closed_game(joint, law, signal)
            return np.log(nominal_and_worst(game, joint.moments, radius or 0.0)[1] + TINY)
        return _NO_BOUND

    # The scale is searched for over two decades either way, to within 5%.
    level = scipy.optimize.minimize_scalar(bound, bounds=(-2, 2), options={"xatol": 0.02}).x
    return plant.one_ball(ambiguity, 10.0**level)


@contextmanager
def robustly(plant: AugmentedPlant, blamed: str = "log") -> Iterator[None]:
    """Explain a loop that some plant within the model's uncertainty makes unstable."""
    try:
        yield
    except Unbounded:
        assert plant.uncertainty
        verdict = "it has no guarantee: with it"
        if blamed == "log":
            verdict = "it gives no guarantee: with any controller"
        cause = (
            f"{verdict}, some plant that fits the log of {listed(plant.system.output_labels)} as "
            "well as the model does is unstable. "
        )
        raise bad_argument(blamed, cause + plant.uncertainty.advice()) from None


def result_of(
    plant: AugmentedPlant,
    game: Any,
    controller: AnyController,
    optimum: Optimum,
    radius: float | None,
    white: Worst | None = None,
) -> Result:
    """Write a solved game in the user's terms. A white adversary has a transport for a gain."""
    saddle = optimum.saddle
    n = plant.lagged.nstates
    mean = None
    drifting = None
    if plant.noise_scale and plant.noise_radius:
        saddle = _on_disturbance_alone(plant, saddle)
    radius = saddle.own_radius if radius is None else radius
    if not math.isfinite(saddle.guarantee(radius)):
        raise OverflowError
    if not plant.finite:
        drift = game.coordinates.drift
        mean = saddle.X[:-1, -1].copy()
        if drift.values.size:
            mean[drift.states] = np.nan
            drifting = drift.describe(plant.labels(len(mean) - n))
        mean = mean[: plant.system.nstates]
    elif plant.finite.reference:
        M = plant.finite.reference.subtraction(saddle.P.shape[-1] - n - 1)
        saddle = saddle._replace(P=M.mT @ saddle.P @ M, L=saddle.L @ M[1:])
    scale = np.ones(plant.system.ndisturbances) if plant.scale is None else plant.scale
    if white:
        transport = scale[:, None] * white.transport / scale
        adversary = adversary_of(plant, controller, 0 * saddle.L, transport)
    else:
        adversary = adversary_of(plant, controller, scale[:, None] * (saddle.L / saddle.penalty))
    return Result(controller, adversary, saddle, radius, optimum.at_boundary, mean, drifting)


def _on_disturbance_alone(plant: AugmentedPlant, saddle: Saddle) -> Saddle:
    """Take the sensors' noise out of a saddle point. What its radius costs joins the value."""
    spent = plant.noise_scale * plant.noise_radius
    noise_states = np.s_[plant.nstates - len(plant.system.C) : plant.nstates]
    kept = np.delete(np.arange(len(saddle.P)), noise_states)
    return saddle._replace(
        value=saddle.value + saddle.penalty * spent**2,
        slack=spent,
        P=saddle.P[np.ix_(kept, kept)],
        L=saddle.L[: plant.system.ndisturbances, kept],
    )


def adversary_of(
    plant: AugmentedPlant, controller: AnyController, move: Array, transport: Array | None = None
) -> Adversary:
    """Return the adversary with a given gain. It keeps a copy of a controller that it can."""
    sees_more = move.shape[-1] > plant.lagged.nstates + 1
    copied = plant.forecast or (sees_more and realization_of(controller).law.estimator is not None)
    opponent = feedback_of(plant, controller) if copied else None
    return Adversary(plant.lagged, plant.samples, move, opponent, transport)


def instability(plant: AugmentedPlant, controller: AnyController) -> str:
    """Say what an unstable loop leaves unstable, and what to try."""
    law = feedback_of(plant, controller)
    A = plant.lagged.A
    B = plant.lagged.B
    poles = unstable_modes(law.closed_matrix(A, B)).describe(plant.labels(law.order))
    hint = "Check its gains, and the order of its signals."
    if is_stable(law.closed_matrix(A, -B)):
        hint = "The other sign is stable: a gain means u = -K x, but a model gives u itself."
        if isinstance(controller, DynamicController):
            hint = (
                "The other sign is stable. A model's output is the control itself, so for "
                "negative feedback pass -controller; a gain means u = -K y."
            )
    return f"leaves {poles} unstable, so the cost is unbounded. {hint}"


def expected_cost(
    plant: AugmentedPlant, law: Law, moments: Moments, forecast: Forecast | None
) -> float:
    """Return a law's mean cost, which is infinite if it is unbounded.

    The moments are those of the forecast's innovations or, if there is none, of the disturbance.
    """
    plant = plant if forecast is plant.forecast else replace(plant, forecast=forecast)
    try:
        game = closed_game(plant, on_errors(plant, law))
        return saddle_point(game, np.inf, moments.over(plant.scale)).value
    except _UNBOUNDED:
        return np.inf


def nominal_cost(plant: AugmentedPlant, law: Law) -> float:
    """Return a law's mean cost if the samples are the whole truth."""
    return expected_cost(plant, law, plant.samples.moments, plant.forecast)


def cost_range(
    plant: AugmentedPlant, law: Law, radius: float, signal: Array | None = None
) -> tuple[float, float]:
    """Return a law's nominal cost and its worst within a radius. Either may be infinite."""
    law = on_errors(plant, law)
    joint, (_, spent) = _tightest(plant, law, Ambiguity(None, radius), signal)
    try:
        game = closed_game(joint, law, signal)
        if not plant.white:
            return nominal_and_worst(game, joint.moments, spent or 0.0)
        nominal = saddle_point(game, np.inf, plant.moments)
        costed = plant.game if signal is None else plant.costing(signal)
        worst = against_white(plant, costed, law, nominal, radius)[0]
        return nominal.value, worst.guarantee(radius)
    except _UNBOUNDED:
        return np.inf, np.inf


def breakdown(plant: AugmentedPlant, law: Law, radius: float, total: float) -> dict[str, float]:
    """Split a guarantee by its causes."""
    if not details(plant.system).innovations:
        nominal = min(nominal_cost(plant, law), total)
        return {"nominal": nominal, "disturbance": total - nominal}
    exact = replace(plant, uncertainty=None)
    nominal, worst = (min(cost, total) for cost in cost_range(exact, law, radius))
    return {"nominal": nominal, "disturbance": worst - nominal, "model error": total - worst}


def signals_of(plant: AugmentedPlant) -> dict[str, Array]:
    """Return the signals that have a meaning for the user, as rows on [x; u]."""
    lagged = plant.lagged
    n, m = plant.lagged.B.shape[-2:]
    names = plant.system.state_labels
    rows = np.eye(plant.system.nstates, n + m)
    if details(lagged).innovations:  # A predictor's states have none.
        names = lagged.output_labels
        rows = padded(lagged.C, 0, m)
    rows = np.vstack([rows, np.eye(m, n + m, n)])
    return dict(zip(names + lagged.control_labels, rows[:, None], strict=True))
