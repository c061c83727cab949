"""Solutions and their problems, to their fields and back. Nothing is solved or fitted again."""

from __future__ import annotations

from typing import Any

import numpy as np

from wlq.controllers.adversary import Adversary
from wlq.disturbances.forecast import as_memory
from wlq.disturbances.samples import Samples, as_samples
from wlq.errors import InputError
from wlq.files.record import Record
from wlq.files.stored_models import (
    Fields,
    controller_fields,
    controller_from,
    system_fields,
    system_from,
)
from wlq.numerics.game.saddle import Saddle
from wlq.numerics.statistics.autoregression import Autoregression
from wlq.plants.system import System
from wlq.problems.average_cost import AverageCostMinimax
from wlq.problems.finite_horizon import FiniteHorizonMinimax
from wlq.problems.output_feedback import OutputFeedbackMinimax
from wlq.problems.problem import Problem, engine_of
from wlq.problems.seam import Outcome
from wlq.problems.solution import Solution

_PROBLEMS: dict[type[Problem], tuple[str, ...]] = {
    AverageCostMinimax: (),
    OutputFeedbackMinimax: ("measurement_covariance",),
    FiniteHorizonMinimax: ("horizon", "x0", "Qf", "reference"),
}
"""Each kind of problem, and its own arguments, which it keeps as attributes of the same names."""


def solution_fields(solution: Solution[Any]) -> Fields:
    """Describe a solution."""
    problem, numbers = solution.problem, ("guaranteed_cost", "radius", "penalty", "value")
    kind = next(kind for kind in type(problem).__mro__ if kind in _PROBLEMS)
    return {
        "kind": "Solution",
        **{name: getattr(solution, name) for name in numbers},
        "at_boundary": bool(solution.at_boundary),
        "controller": controller_fields(solution.controller),
        "mean_state": solution.mean_state,
        "cost_to_go": solution._cost_to_go,
        "adversary": solution.adversary._move,
        "problem": {
            "kind": kind.__name__,
            "system": system_fields(problem.system),
            **{name: getattr(problem, name) for name in ("Q", "R", "N", *_PROBLEMS[kind])},
            "samples": _samples_fields(engine_of(problem).samples),
        },
    }


def solution_from(record: Record) -> Solution[Any]:
    """Rebuild a solution."""
    problem = _problem_from(record.part("problem"))
    engine, system, T = engine_of(problem), problem.system, problem.horizon
    controller = engine.as_controller(controller_from(record.part("controller")))
    law, forecast = engine.loop(controller).law, problem.forecast
    size = system.nstates + (len(forecast._model.F) if forecast else 0) + law.order + 1
    P = record.array("cost_to_go", (T + 1, size, size) if T else (size, size))
    move = record.array("adversary", (*([T] if T else []), system.ndisturbances, size))
    unused = np.zeros(0)
    outcome = Outcome(
        controller,
        Adversary(system, engine.samples, move, law),
        Saddle(record.number("penalty"), record.number("value"), P, unused, unused, unused, 0.0),
        record.number("radius"),
        record["at_boundary"] is True,
        None if T else record.array("mean_state", (system.nstates,), finite=False),
    )
    if outcome.guarantee != record.number("guaranteed_cost"):
        raise InputError("guaranteed_cost: expected what the penalty, radius and value add up to.")
    return Solution(problem, outcome)


def _problem_from(record: Record) -> Problem:
    kinds: dict[str, Any] = {kind.__name__: kind for kind in _PROBLEMS}
    kind, system = kinds[record.choice("kind", list(kinds))], system_from(record.part("system"))
    given = {name: record[name] for name in ("Q", "R", "N", *_PROBLEMS[kind])}
    if "horizon" in given:
        given["horizon"] = record.count("horizon")
    samples = _samples_from(record.part("samples"), system, given.get("horizon"))
    problem: Problem = kind(system, samples=samples, **given)
    return problem


def _samples_fields(samples: Samples) -> Fields:
    forecast = samples.forecast
    model = (
        {"order": forecast.order, "rank": len(forecast._model.whiten), **forecast._model._asdict()}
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
    k, log = system.ndisturbances, as_samples(record["log"], system, horizon, "log").log
    breaks = record.array("breaks", (0,), ("count",))
    if not np.isin(breaks, np.arange(1, len(log))).all():
        raise InputError("breaks: expected rows of the log.")
    if record["forecast"] is None:
        return Samples(log, breaks)
    memory = "auto" if record["memory"] == "auto" else record.count("memory")
    fields = record.part("forecast")
    order, r = fields.count("order", 0), fields.count("rank", 0)
    if horizon or as_memory(order, k) != order or order >= len(log) or r > k:
        raise InputError("forecast: expected one that fits the log and the problem.")
    q = order * r
    shapes = (k,), (order, k, k), (q, q), (q, k), (k, q), (q, order * k), (k, r), (r, k)
    model = Autoregression(*map(fields.array, Autoregression._fields, shapes))
    return Samples(log, breaks, as_memory(memory, k), "log", model)
