"""Solutions and their problems, to their fields and back. Nothing is solved or fitted again."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from wlq.controllers.adversary import policy_of
from wlq.controllers.base import realization_of
from wlq.controllers.dynamic import DynamicController
from wlq.controllers.pid import from_realization
from wlq.controllers.pid_form import PIDForm
from wlq.disturbances.forecast import as_memory
from wlq.disturbances.samples import Samples, as_samples
from wlq.errors import bad_argument
from wlq.files.record import Record
from wlq.files.stored_models import (
    Fields,
    controller_fields,
    controller_from,
    model_fields,
    model_from,
    system_fields,
    system_from,
    warnings_fields,
    warnings_from,
)
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.pipeline.evaluation import Result, adversary_of, feedback_of
from wlq.pipeline.specifications import LASTING, Specifications
from wlq.plants.system import System
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.finite_horizon import FiniteHorizonMinimax
from wlq.problems.identified import IdentifiedMinimax
from wlq.problems.output_feedback import OutputFeedbackMinimax
from wlq.problems.problem import Problem, plant_of, specified
from wlq.problems.solution import Solution, cost_to_go_of
from wlq.support import checks

_PROBLEMS: dict[type[Problem], tuple[str, ...]] = {
    AverageCostMinimax: ("N", "moves", "scale"),
    OutputFeedbackMinimax: (
        "N",
        "moves",
        "scale",
        "measurement_covariance",
        "measurement_radius",
        "white",
    ),
    FiniteHorizonMinimax: ("N", "scale", "horizon", "x0", "Qf", "reference"),
    IdentifiedMinimax: ("moves", "model_error"),
}
"""Each kind of problem, and its own arguments, which it keeps as attributes of the same names."""


_SINCE = {
    "moves": 2,
    "scale": 2,
    "measurement_radius": 3,
    "max_overshoot": 5,
    "pairing": 5,
    "preview": 6,
    "white": 6,
}
_KEPT_BY_VERSION_3 = ("max_sensitivity", "control_noise", "settling_time", "form", "free_weight")


def solution_fields(solution: Solution[Any]) -> Fields:
    """Describe a solution."""
    problem = solution.problem
    numbers = ("guaranteed_cost", "radius", "penalty", "value")
    kind = next(kind for kind in type(problem).__mro__ if kind in _PROBLEMS)
    plant = {"system": system_fields(problem.system)}
    if kind is IdentifiedMinimax:
        plant = {"model": model_fields(problem.model)}
    return {
        "kind": "Solution",
        **{name: getattr(solution, name) for name in numbers},
        "choices": solution.choices,
        "warnings": warnings_fields(solution.warnings),
        "at_boundary": bool(solution.at_boundary),
        "controller": controller_fields(solution.controller),
        "mean_state": solution.mean_state,
        "cost_to_go": cost_to_go_of(solution),
        "adversary": policy_of(solution.adversary).move,
        "transport": policy_of(solution.adversary).transport,
        "problem": {
            "kind": kind.__name__,
            **plant,
            **{name: getattr(problem, name) for name in ("Q", "R", *_PROBLEMS[kind])},
            "specifications": _specifications_fields(plant_of(problem).defaults),
            "samples": _samples_fields(plant_of(problem).samples),
        },
    }


def solution_from(record: Record) -> Solution[Any]:
    """Rebuild a solution."""
    problem = _specified_from(record.part("problem"), _problem_from(record.part("problem")))
    has_choices = record.version > 2 and record["choices"] != []
    choices = record.names("choices") if has_choices else ()
    plant = plant_of(problem)
    system = problem.system
    T = problem.horizon
    k = system.ndisturbances
    controller = plant.as_controller(controller_from(record.part("controller")))
    if record.version == 1 and problem.forecast and isinstance(controller, DynamicController):
        # That version did not keep the outputs of a controller that reads the states.
        controller = from_realization(realization_of(controller)._replace(plant=system))
    law = feedback_of(plant, controller)
    size = plant.lagged.nstates + len(plant.samples.model.F) + 1
    shapes = [(T + 1, n, n) if T else (n, n) for n in (size + law.order, size)]
    P = record.array("cost_to_go", *shapes[: 1 if record.version == 1 else 2])
    size = P.shape[-1]
    move = record.array("adversary", (*([T] if T else []), k, size))
    unused = np.zeros(0)
    result = Result(
        controller,
        adversary_of(plant, controller, move, record.since(6, "transport", (k, k))),
        Saddle(record.number("penalty"), record.number("value"), P, unused, unused, unused, 0.0),
        record.number("radius"),
        record["at_boundary"] is True,
        None if T else record.array("mean_state", (system.nstates,), finite=False),
        choices=choices,
    )
    if result.guarantee != record.number("guaranteed_cost"):
        raise bad_argument(
            "guaranteed_cost", "expected what the penalty, radius and value add up to."
        )
    return Solution(problem, plant, result, warnings_from(record))


def _specifications_fields(specs: Specifications) -> Fields | None:
    """Describe what was asked for. It is null if all are the defaults of the problem's class."""
    if not specs.is_chosen:
        return None
    form = asdict(specs.form) if isinstance(specs.form, PIDForm) else specs.form
    return specs.lasting | {"form": form}


def _specified_from(record: Record, problem: Problem) -> Problem:
    """Return a problem with the specifications that its record keeps."""
    if record.version < 3 or record["specifications"] is None:
        return problem
    kept = record.part("specifications")
    names = LASTING if record.version > 3 else _KEPT_BY_VERSION_3
    asked = {name: kept[name] for name in names if record.version >= _SINCE.get(name, 1)}
    if isinstance(asked["form"], dict):
        form = kept.part("form")
        options = {field.name: form[field.name] for field in fields(PIDForm)}
        if isinstance(options["setpoint_weight"], list):
            options["setpoint_weight"] = tuple(options["setpoint_weight"])
        asked["form"] = PIDForm(**options)
    asked["free_weight"] = asked["free_weight"] is True
    if asked.get("confidence") is not None:
        asked["confidence"] = checks.probability("confidence", asked["confidence"])
    return specified(problem, plant_of(problem).defaults.asking(**asked))


def _problem_from(record: Record) -> Problem:
    kinds: dict[str, Any] = {kind.__name__: kind for kind in _PROBLEMS}
    kind = kinds[record.choice("kind", list(kinds))]
    names = [name for name in _PROBLEMS[kind] if record.version >= _SINCE.get(name, 1)]
    given = {name: record[name] for name in ("Q", "R", *names)}
    if kind is IdentifiedMinimax:
        fitted = IdentifiedMinimax(model_from(record.part("model")), **given)
        own = plant_of(fitted).samples
        errors = record.part("samples").array("log", ("N", fitted.system.ndisturbances))
        breaks = own.breaks[own.breaks < len(errors)]
        return fitted.with_samples(Samples(errors, breaks, optimism=own.optimism))
    system = system_from(record.part("system"))
    if "horizon" in given:
        given["horizon"] = record.count("horizon")
    samples = _samples_from(record.part("samples"), system, given.get("horizon"))
    problem: Problem = kind(system, samples=samples, **given)
    return problem


def _samples_fields(samples: Samples) -> Fields:
    forecast = samples.forecast
    model = (
        {"order": forecast.order, "rank": len(samples.model.whiten), **samples.model._asdict()}
        if forecast
        else None
    )
    return {
        "memory": samples.memory,
        "forecast": model,
        "breaks": samples.breaks,
        "log": samples.log,
    }


def _samples_from(record: Record, system: System, horizon: int | None) -> Samples:
    k = system.ndisturbances
    log = as_samples(record["log"], system, horizon, "log").log
    breaks = record.array("breaks", (0,), ("count",))
    if not np.isin(breaks, np.arange(1, len(log))).all():
        raise bad_argument("breaks", "expected rows of the log.")
    if record["forecast"] is None:
        return Samples(log, breaks)
    memory = "auto" if record["memory"] == "auto" else record.count("memory")
    fields = record.part("forecast")
    order = fields.count("order", 0)
    r = fields.count("rank", 0)
    if horizon or as_memory(order, k) != order or order >= len(log) or r > k:
        raise bad_argument("forecast", "expected one that fits the log and the problem.")
    q = order * r
    shapes = (k,), (order, k, k), (q, q), (q, k), (k, q), (q, order * k), (k, r), (r, k)
    model = Autoregression(*map(fields.array, Autoregression._fields, shapes))
    return Samples(log, breaks, as_memory(memory, k), "log", model)
