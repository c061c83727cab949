"""From a plant and a log to a controller, in one call."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import control
import numpy as np
from numpy.typing import ArrayLike

from wlq.controllers.base import realization_of
from wlq.controllers.given import AnyController
from wlq.controllers.margins import survives
from wlq.controllers.pid_form import PIDForm
from wlq.disturbances.forecast import Memory, as_memory
from wlq.disturbances.samples import as_samples, natural_units
from wlq.errors import bad_argument
from wlq.identification.model import Model, identification_of
from wlq.messages import option, rounded_option
from wlq.numerics.linalg.dense import Array
from wlq.pipeline.evaluation import Result
from wlq.pipeline.failures import explained
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.solving import solve
from wlq.pipeline.specifications import CONFIDENCE, MARGIN, Ambiguity, Specifications
from wlq.plants.data import spreads_of
from wlq.plants.system import System, as_system
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.identified import IdentifiedMinimax
from wlq.problems.output_feedback import OutputFeedbackMinimax
from wlq.problems.problem import Problem, plant_of, solution_of, specified, with_control_weight
from wlq.problems.solution import Solution
from wlq.support import checks
from wlq.support.display import listed
from wlq.support.progress import progress_bar
from wlq.tables.read import read_log
from wlq.warnings import CascadeWarning, MarginWarning, WlqWarning, collected, warn
from wlq.workflows.radius import as_confidence, radius_for

_LATENESS = 0.25
"""Of a step. It is a guess at how long real equipment takes to read, compute and apply."""


def design(
    system: System | control.StateSpace | Model,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    samples: Any = None,
    *,
    max_sensitivity: float | None = None,
    control_noise: ArrayLike | None = None,
    settling_time: float | None = None,
    max_overshoot: float | None = None,
    preview: float = 0,
    form: str | PIDForm = "observer",
    pairing: Mapping[str, str] | Sequence[str | int] | None = None,
    model_error: float | Literal["auto"] = "auto",
    N: ArrayLike | None = None,
    moves: ArrayLike = 0,
    memory: Memory = "auto",
    scale: ArrayLike | None = None,
    measurement_covariance: ArrayLike | None = None,
    measurement_radius: float = 0,
    white: bool = False,
    confidence: float = CONFIDENCE,
    margin: float = MARGIN,
    delay_margin: float = 0,
    offset_free: bool | float | None = None,
    seed: checks.Seed = None,
    progress: bool = True,
) -> Solution[AnyController]:
    """Choose a radius from a log, and find the controller for the average cost.

    Most tasks need only a few of the arguments, which are listed in this order:

    - **Any design:** `system`. A plant that is given also needs `Q`, `R` and `samples`.
    - **Tuning a loop:** `max_sensitivity`, `control_noise`, `settling_time`, `max_overshoot` and,
      for a known profile, `preview`.
    - **A PID:** `form` and, for several loops, `pairing`.
    - **An identified model's uncertainty:** `model_error`.
    - **A richer cost:** `N` and `moves`.
    - **A disturbance's log:** `memory` and `scale`.
    - **Noisy sensors on a given plant:** `measurement_covariance`, `measurement_radius`, `white`.
    - **How safe to be:** `confidence`, `margin`, `delay_margin` and `offset_free`.
    - **The search:** `seed` and `progress`.

    The defaults of `margin` and `memory` are 0.5 and "auto" here, but 0 in `AverageCostMinimax` and
    `OutputFeedbackMinimax`. Those classes solve the paper's problem just as it is posed. `design`
    is for a real loop, whose log is correlated in time and whose model is never exact.

    Parameters
    ----------
    system : System, control.StateSpace or Model
        The plant, or what `identify` made of a log. A `Model` brings its own samples.
    Q, R : float or array_like, optional
        The weights, as in `AverageCostMinimax`. A `System` needs both. For a `Model`, Q weighs the
        outputs, by default with one over each one's variance in the log. An output with no weight
        is only read and limited. With no R, wlq finds the least integrated absolute error after a
        load that the specifications allow.
    samples : (N, k) array_like, table or path
        The disturbance's log, with a row for each of the plant's steps. For a file that needs
        any of the reader's options, pass what `read_samples` returns.
    max_sensitivity : float, optional
        The greatest peak of the sensitivity at the plant's input, Ms. With no R it is 1.6.
    control_noise : float or (m,) array_like, optional
        The greatest RMS that the sensors' noise may put on each control, in its units. With no R
        it is the sensor's noise times max(12 / K, 5 σᵤ / σᵧ). Here K is the steady-state gain, and
        σᵤ and σᵧ are the log's standard deviations.
    settling_time : float, optional
        After a step of the set point, the outputs are within 5% of it from this time on. It
        filters the set point, and leaves the feedback alone if it can.
    max_overshoot : float, optional
        In per cent of a step in a set point, counting how far it moves the other outputs. With no
        R it is 10 if the form can meet that, and otherwise there is a warning.
    preview : float, optional
        How far ahead the set point is known, in the unit of `dt`. `step` then takes that many rows
        of it, from now on, and follows a ramp with no steady lag. The feedback is not changed.
    form : str or PIDForm, optional
        The controller's structure. With no R, the default "observer" gives way to a PID that does
        better. "PID" and "PI" are wlq's own forms, and "simple-pid", "arduino", "standard" and
        "series" are other equipment's. With several controls there is one PID for each loop.
    pairing : mapping or sequence, optional
        Each output's control, for a PID in each loop. By default wlq picks it, and says why.
    model_error : float or "auto", optional
        For a `Model`, as in `IdentifiedMinimax`.
    N : (n, m) array_like, optional
        The cross weight.
    moves : float or array_like, optional
        A weight on u(t) − u(t−1). R may then be zero.
    memory : int or "auto", optional
        How many past disturbances the forecast uses. 0 takes the rows as independent.
    scale : (k,) array_like, optional
        A size for each disturbance. Distances, and so the radius, are measured in w / scale. The
        default is the columns' spreads over their geometric mean, so that units do not matter.
    measurement_covariance : float or array_like, optional
        Give this for output feedback, as in `OutputFeedbackMinimax`. Without it the controller
        reads the whole state.
    measurement_radius : float, optional
        Under output feedback, as in `OutputFeedbackMinimax`.
    white : bool, optional
        Under output feedback, as in `OutputFeedbackMinimax`. The log's mean is then taken as exact.
    confidence : float, optional
        How often the guarantee should hold, as in `choose_radius`. It is an estimate, which
        `backtest` puts to the test.
    margin : float, optional
        The least disk margin. It has no effect under state feedback with ``memory=0``.
    delay_margin : float, optional
        The least delay margin, in the unit of `dt`.
    offset_free : bool or float, optional
        True gives integral action: no steady-state error, whatever the load or the error in
        the gain. A number is the time constant with which that is done. The default is True for
        a `Model` that allows it, and else False.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool, optional
        Whether a long search shows a progress bar in a terminal or a notebook.

    Returns
    -------
    Solution
        The controller, its guarantee, and the `problem` that was built.

    Raises
    ------
    InputError
        If `max_sensitivity`, `control_noise`, `settling_time` or `max_overshoot` cannot be met. It
        gives the best value that was found. Also for a pairing with a negative relative gain.

    Warns
    -----
    MarginWarning, IntegralActionWarning
        If a margin cannot be met, or the loop would not survive a delay of a quarter of a step.

    See Also
    --------
    identify, backtest, compare, Solution.with_limits

    References
    ----------
    Kihyun Kim and Insoon Yang, "Distributional Robustness in Minimax Linear Quadratic Control with
    Wasserstein Distance", SIAM J. Control Optim. 61(2), 458–483, 2023.

    Examples
    --------
    >>> plant = wlq.examples.solar_battery().system
    >>> solution = wlq.design(plant, [0.1, 0], 1, wlq.examples.SOLAR_LOG, seed=0)
    >>> solution.controller.margins().disk >= 0.5
    True
    """
    rng = checks.generator(seed)
    confidence = as_confidence(confidence)
    noise_radius = checks.positive("measurement_radius", measurement_radius, or_zero=True)
    if (noise_radius or white) and measurement_covariance is None:
        raise bad_argument(
            "measurement_radius" if noise_radius else "white",
            "expected a measurement_covariance with it, for output feedback. A model "
            "needs neither, as its radius covers the sensors' noise too.",
        )
    problem: Problem
    earlier: list[WlqWarning] = []
    options: dict[str, Any] = {"N": N, "scale": scale}
    if measurement_covariance is not None:
        options |= {
            "measurement_covariance": measurement_covariance,
            "measurement_radius": noise_radius,
            "white": white,
        }
    free = R is None and not np.any(moves)
    if isinstance(system, Model):
        unused = {
            "samples": samples,
            **options,
            "memory": None if str(memory) == "auto" else memory,
        }
        given = [name for name, value in unused.items() if value is not None]
        if given:
            raise bad_argument(
                given[0], "expected none for a Model, which has its own. Leave it out."
            )
        y, u = (X**2 for X in spreads_of(identification_of(system).system))
        if Q is None:
            with collected() as earlier:
                Q = _default_weights(system, y)
        if R is None:  # Unless the moves have a weight, this one only stands in until R is tuned.
            R = 1 / u if free else 0 * u
        problem = IdentifiedMinimax(system, Q, R, moves=moves, model_error=model_error)
    elif str(model_error) != "auto":
        raise bad_argument("model_error", "expected none for a plant that is given. Leave it out.")
    else:
        with collected() as earlier:
            problem = _given(as_system(system), Q, R, samples, memory, moves=moves, **options)
    specs = plant_of(problem).defaults.asking(
        margin=margin,
        delay_margin=delay_margin,
        offset_free=offset_free,
        max_sensitivity=max_sensitivity,
        control_noise=control_noise,
        settling_time=settling_time,
        form=form,
        max_overshoot=max_overshoot,
        pairing=pairing,
        preview=preview,
        free_weight=free,
        confidence=confidence,
    )
    with explained(problem.system):
        search = specs._replace(progress=progress, adopts_weight=True)
        result = design_for(plant_of(problem), confidence, search, rng)
        if result.R is not None:
            problem = with_control_weight(problem, result.R)
        shortfalls = (*result.shortfalls, *_lateness_warnings(problem.system, result.controller))
        result = result._replace(shortfalls=shortfalls)
        return solution_of(specified(problem, specs), result, earlier=earlier)


def _default_weights(model: Model, variances: Array) -> Array:
    """Weigh each output by its variance. If the controls cannot hold them all, hold the first."""
    plant = model.statespace
    weights = 1 / variances[: plant.noutputs]
    m = identification_of(model).system.ncontrols
    if plant.noutputs > m:
        weights[m:] = 0.0
        names = plant.output_labels
        text = (
            f"There are more outputs than controls, so it holds only {listed(names[:m])}. The "
            f"controller also reads {listed(names[m:])}, as an inner measurement. To hold others, "
            "list them first, or weigh only those in " + option("Q") + "."
        )
        warn(CascadeWarning(text))
    return weights


def _lateness_warnings(system: System, controller: AnyController) -> list[WlqWarning]:
    """Warn of a loop that the time taken to compute and apply a control could make unstable."""
    if survives(system, realization_of(controller).feedback, _LATENESS):
        return []
    late = _LATENESS * system.dt
    text = (
        f"The loop would not survive its controls acting a quarter of a step, {late:g}, "
        "later than the plant says. Give the plant its delay, or ask for "
    )
    return [MarginWarning(text + rounded_option("delay_margin", 2 * late) + ".")]


def _given(system: System, Q: Any, R: Any, samples: Any, memory: Any, **options: Any) -> Problem:
    """Return the problem on a plant that is given, and a log of its disturbance."""
    if Q is None or R is None:
        raise bad_argument(
            "Q, R",
            "expected both for a plant that is given. Only a model from wlq.identify has "
            "a log of controls and outputs to take them from.",
        )
    if isinstance(samples, str | os.PathLike):
        samples = read_log(samples, system.disturbance_labels)
    if samples is None:
        raise bad_argument(
            "samples",
            "expected a log of the disturbance, got none. If your log is of controls "
            "and outputs, fit a model to it with wlq.identify, and pass that.",
        )
    samples = as_samples(samples, system, None, memory=as_memory(memory, system.ndisturbances))
    if options["scale"] is None and system.ndisturbances > 1:
        options["scale"] = natural_units(samples)
    kind = OutputFeedbackMinimax if "measurement_covariance" in options else AverageCostMinimax
    return kind(system, Q, R, samples, **options)


def design_for(
    plant: AugmentedPlant, confidence: float, specs: Specifications, rng: np.random.Generator
) -> Result:
    """Solve at the radius that the samples ask for."""
    with progress_bar("Designing", None, specs.progress, if_slow=True):
        return solve(plant, Ambiguity(None, radius_for(plant, confidence, specs, rng)), specs)
