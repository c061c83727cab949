"""What a solution prints: first what an engineer judges by, and then the guarantee."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from wlq.controllers.base import realization_of
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.margins import Margins, margin_rows, margins_if_any
from wlq.controllers.pid import OWN_FORM, pid_rows
from wlq.errors import SolverError
from wlq.identification.model import replicates_of
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array, padded
from wlq.pipeline.evaluation import cost_range, feedback_of
from wlq.pipeline.failures import explained
from wlq.pipeline.performance import BAND, Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.synthesis import is_large
from wlq.plants.data import details, time_unit
from wlq.support.display import Sheet, listed, warning_notes

if TYPE_CHECKING:
    from wlq.problems.solution import Solution

Rows = list[tuple[str, str]]

_MUCH = 0.1
"""If the model's error is more of the guarantee than this, a longer test is worth advising."""

_MOST_OUTPUTS = 6
"""A given plant's guaranteed RMS is printed for at most so many. Each takes a search."""

_MOST_TERMS = 6
"""A weight with more terms is shown by its matrix's name."""

_ANYWHERE = (
    "The guarantee holds at any set point of a linear plant.\n"
    "In the cost, each output is measured from its set point, and each control from its own mean."
)
_AT_THE_OPERATING_POINT = (
    "With no integral action, the guarantee holds only at the operating point.\n"
    "In the cost, each signal is measured from there."
)


def summary(solution: Solution[Any], plant: AugmentedPlant) -> Sheet:
    """Return a solution's table."""
    controller = solution.controller
    law = feedback_of(plant, controller)
    margins = margins_if_any(plant.system, law)
    has_steps = details(plant.system).innovations or solution.offset_free
    loop = Performance(plant, law) if has_steps else None

    rows = pid_rows(controller) if isinstance(controller, DynamicController) else []
    with explained(plant.system):
        if loop and plant.targets.reachable:
            rows += _step_rows(plant, loop)
        if margins:
            rows += _sensitivity_rows(solution, plant, loop, margins)
        if loop and plant.reads_outputs:
            noises = zip(plant.system.control_labels, loop.control_noise, strict=True)
            rows += [(f"noise on {name}", f"{rms:.3g} RMS") for name, rms in noises]
        rows += _rms_rows(plant, law, solution.radius)
        if loop:
            rows += _load_rows(plant, loop)
        if margins:
            rows += margin_rows(margins)
        rows += _controller_rows(solution, plant)
        rows += _guarantee_rows(solution, plant, law)
    return Sheet("Solution", rows, notes=_notes(solution, plant))


def _step_rows(plant: AugmentedPlant, loop: Performance) -> Rows:
    steps = loop.settling_steps()
    time = "never"
    if steps < np.inf:
        time = f"{steps * plant.system.dt:.4g}{time_unit(plant.system)}, to within {BAND:.0%}"
    return [("settling time", time), ("overshoot", f"{loop.overshoot():.1%}")]


def _sensitivity_rows(
    solution: Solution[Any], plant: AugmentedPlant, loop: Performance | None, margins: Margins
) -> Rows:
    """Describe Ms, also over a model's uncertainty and over the other models that fit its log."""
    rows = [("peak sensitivity", f"{margins.sensitivity:.3g} (Ms)")]
    if loop and plant.uncertainty:
        replicates = replicates_of(solution.problem.model, plant.system)
        peak = max(loop.greatest_peak(replicates), margins.sensitivity)
        text = f"at most {peak:.3g}" if peak < np.inf else "unbounded; run a longer test"
        rows.append(("  on any plant that fits", text))
    return rows


def _rms_rows(plant: AugmentedPlant, law: Law, radius: float) -> Rows:
    """Give each output's greatest RMS, against the adversary who is worst for it alone."""
    if plant.finite:
        return []
    names = plant.targets.names
    is_given = not details(plant.system).innovations
    if is_given and (len(names) > _MOST_OUTPUTS or is_large(plant)):
        return [("guaranteed RMS", "of each signal is given by worst_rms()")]
    lagged = plant.lagged
    outputs = np.hstack([padded(lagged.C, 0, lagged.nstates - lagged.C.shape[1]), lagged.D])
    rows = []
    # Any further outputs, which are left out, are measured disturbances and integrators.
    for name, signal in zip(names, outputs[:, None], strict=False):
        size = "unknown"
        with suppress(SolverError):
            size = f"{cost_range(plant, law, radius, signal)[1] ** 0.5:.3g}"
        rows.append((f"guaranteed RMS of {name}", size))
    return rows


def _load_rows(plant: AugmentedPlant, loop: Performance) -> Rows:
    outputs = [plant.targets.names[i] for i in plant.targets.held]
    controls = plant.system.control_labels
    rows = []
    errors = abs(loop.load_response[:, : len(outputs)]).max(axis=0)
    for name, peaks in zip(outputs, errors, strict=True):
        each = [f"{peak:.3g} per unit of {u}" for peak, u in zip(peaks, controls, strict=True)]
        rows.append((f"peak error of {name} after a load", listed(each)))
    return rows


def _controller_rows(solution: Solution[Any], plant: AugmentedPlant) -> Rows:
    rows = [("controller", repr(solution.controller).strip("<>"))]
    if solution.offset_free:
        time = f"{solution.offset_free:.3g}{time_unit(plant.system)}"
        rows.append(("integral action", f"with a time constant of {time}"))
    if solution.forecast:
        rows.append(("memory", f"{solution.forecast.order} past steps"))
    profile_rows = realization_of(solution.controller).profile_rows
    if profile_rows > 1:
        rows.append(("preview", f"{profile_rows} rows of the set point, from now on"))
    return rows


def _guarantee_rows(solution: Solution[Any], plant: AugmentedPlant, law: Law) -> Rows:
    cost = f"{solution.guaranteed_cost:.6g}"
    rows = [("guaranteed cost", f"{cost} if the noises stay white" if plant.white else cost)]
    rows.append(("  a bound on the mean of", _formula(solution.problem, plant)))
    unit = "the disturbance's own units"
    if plant.white:
        worst = cost_range(replace(plant, white=False), law, solution.radius)[1]
        rows.append(
            ("worst case otherwise", f"{worst:.6g} against an adversary who sees the state")
        )
    if details(plant.system).innovations:
        rows += [(f"  {name}", f"{part:.3g}") for name, part in solution.breakdown.items()]
        unit = "standard deviations of the model's residuals"
    elif plant.scale is not None:
        unit = "units of the problem's scale"
    rows.append(("radius", f"{solution.radius:.6g} RMS, in {unit}"))
    return [*rows, ("penalty", f"{solution.penalty:.6g} for each unit of squared distance")]


def _formula(problem: Any, plant: AugmentedPlant) -> str:
    """Write the stage cost in the signals' names or, if that would be long, by its matrices."""
    system = plant.system
    is_model = details(system).innovations
    controls = system.control_labels
    weighted = (plant.targets.names, "y'Qy") if is_model else (system.state_labels, "x'Qx")
    weights: list[tuple[Array, list[str], str]] = [
        (problem.Q, *weighted),
        (problem.R, controls, "u'Ru"),
        (problem.moves, [f"(change in {name})" for name in controls], "du' moves du"),
    ]
    terms = []
    for W, names, general in weights:
        count = np.count_nonzero(W)
        is_diagonal = W.ndim == 2 and count == np.count_nonzero(W.diagonal())
        if is_diagonal and count <= _MOST_TERMS:
            terms += [f"{w:.3g} {name}^2" for w, name in zip(W.diagonal(), names, strict=True) if w]
        elif count:
            terms.append(general)
    if problem.N.any():
        terms.append("2 x'Nu")
    formula = " + ".join(terms) or "0"
    if not plant.finite:
        return formula
    about = ", about the reference" if plant.finite.reference else ""
    return f"{formula}{about}, over {plant.finite.stages} stages and with the final cost"


def _notes(solution: Solution[Any], plant: AugmentedPlant) -> list[str]:
    notes = [f"To meet the specifications, {choice}." for choice in solution.choices]
    if details(plant.system).innovations:
        notes += (_ANYWHERE if solution.offset_free else _AT_THE_OPERATING_POINT).splitlines()
        fraction = solution.breakdown["model error"] / solution.guaranteed_cost
        if fraction > _MUCH:
            notes.append(
                f"The model's error makes up {fraction:.0%} of the guarantee. A longer test, or "
                "more excitation, would lower that."
            )
    if plant.defaults.form in ("PID", "PI"):
        notes += OWN_FORM.splitlines()
    if plant.white:
        notes.append("The guarantee is false for a noise that is biased or correlated.")
    elif solution.at_boundary:
        notes.append("The best penalty is the critical one, so the gain is that of H-infinity.")
    return [*notes, *warning_notes(solution.warnings)]
