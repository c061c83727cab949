"""Plants and controllers, to their fields and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from wlq.controllers.base import realization_of, with_preview
from wlq.controllers.bounds import Bounds, Limits, signal_names
from wlq.controllers.given import AnyController
from wlq.controllers.limited import LimitedController
from wlq.controllers.pid import from_realization
from wlq.controllers.pid_form import NAMED_FORMS
from wlq.controllers.scheduled import Interval, ScheduledController, intervals_of
from wlq.controllers.static import Controller, from_gain
from wlq.controllers.stepping import Realization
from wlq.errors import bad_argument
from wlq.files.record import Record
from wlq.identification.model import Identification, Model, ModelUncertainty, identification_of
from wlq.identification.records import Run
from wlq.messages import Message
from wlq.numerics.game.law import Law
from wlq.numerics.linalg.dense import Array
from wlq.numerics.synthesis.laws import holding_last, with_prediction
from wlq.numerics.synthesis.pid import STRUCTURES, Feedforward, Gains
from wlq.pipeline.preview import MOST_PREVIEWED
from wlq.plants.data import altered, details, game_of, measuring_state, require_constant
from wlq.plants.signals import sampling_time
from wlq.plants.system import System, assembled
from wlq.warnings import WARNINGS, WlqWarning

Fields = dict[str, Any]

_NAMES = {"x": "states", "u": "controls", "w": "disturbances", "y": "outputs"}
_DETAILS: tuple[str, ...] = (
    "feedthrough",
    "integrators",
    "flow",
    "measured",
    "origin",
    "logged",
    "held",
    "effort",
)
_DETAILS += ("in_seconds",)
_LAW = {"Theta": "matrix", "S": "start", "Psi": "windup", "Y": "reading", "X": "rest"}
_LAW["estimator"] = "estimator"
_MOST_STEPS = 20_000
"""No plan that wlq makes looks this far ahead, so a file that does is damaged."""


def system_fields(system: System) -> Fields:
    """Describe a plant."""
    more = details(system)
    return {
        "kind": "System",
        "dt": system.dt,
        **{field: more.labels[key] for key, field in _NAMES.items()},
        **{name: getattr(system, name) for name in ("A", "B", "Xi", "offset", "C", "delay")},
        **{name: getattr(more, name) for name in _DETAILS},
    }


def system_from(record: Record) -> System:
    """Rebuild a plant."""
    labels = {key: record.names(field) for key, field in _NAMES.items()}
    n, m, k, p = map(len, labels.values())
    A = record.array("A", (n, n), ("T", n, n))
    lead = A.shape[:-2]
    matrices = A, record.array("B", (*lead, n, m)), record.array("Xi", (*lead, n, k))
    added = record.count("integrators", 0)
    if added >= min(n, p):
        raise bad_argument("integrators", f"expected fewer than the outputs, got {added}.")
    more: Fields = {"offset": record.array("offset", (*lead, n)), "integrators": added}
    more["feedthrough"] = record.array("feedthrough", (p, m + k))
    more["flow"] = record.since(2, "flow", (n - added, n - added + m))
    more["origin"] = record.since(2, "origin", (p + m,))
    more["innovations"] = 0 if more["origin"] is None else p
    more["measured"] = measured = record.count("measured", 0) if record.version > 1 else 0
    more["delay"] = record.array("delay", (m,)) if record.version > 1 else 0
    if measured + added >= p or more["innovations"] >= n:
        raise bad_argument("measured, origin", "expected those of an identified model.")
    # Until version 5, every identified model was taken to be in seconds.
    is_identified = more["origin"] is not None
    more["in_seconds"] = record["in_seconds"] is True if record.version > 4 else is_identified
    more["logged"] = record.since(3, "logged", (3, p + m))
    more["effort"] = record.since(3, "effort", (m, m))
    held = record.since(3, "held", (p - measured - added,))
    if held is not None:
        more["held"] = held != 0
        if not held.any():
            raise bad_argument("held", "expected at least one output.")
    dt = sampling_time(own=True, dt=record["dt"])
    return assembled((*matrices, record.array("C", (p, n))), labels, dt, **more)


def _law_fields(realization: Realization) -> Fields:
    law = realization.law
    return {
        "order": law.order,
        "hidden": law.hidden,
        **{field: getattr(law, name) for name, field in _LAW.items()},
        "reference": realization.feedforward,
        "offset_free": realization.offset_free,
        "gains": [_gains_fields(gains) for gains in realization.gains],
        "preview": realization.preview,
    }


def _preview_from(record: Record, plant: System) -> Array | None:
    more = details(plant)
    r = plant.C.shape[-2] - more.measured - more.integrators
    weights = record.since(6, "preview", ("rows", r, r))
    if weights is not None and (len(weights) >= MOST_PREVIEWED or plant.horizon):
        raise bad_argument("preview", "expected the weights of one that wlq.design makes.")
    return weights


def _gains_fields(gains: Gains) -> Fields:
    return gains._asdict() | {"feedforward": [path._asdict() for path in gains.feedforward]}


def _numbers(record: Record, names: Sequence[str]) -> list[Any]:
    return [float(record.array(name, ())) for name in names]


def _gains_from(record: Record, m: int, p: int) -> tuple[Gains, ...]:
    """Rebuild each loop's gains. Before version 5 there was at most one, in wlq's own form."""
    basic = Gains._fields[:6]
    if record.version < 3 or record["gains"] is None:
        return ()
    if record.version < 5:
        return (Gains(*_numbers(record.part("gains"), basic)),)
    loops = []
    for part in record.parts("gains", least=0):
        paths = []
        for path in part.parts("feedforward", least=0):
            paths.append(
                Feedforward(path.count("reading"), *_numbers(path, Feedforward._fields[1:]))
            )
        gains = Gains(*_numbers(part, basic))._replace(
            structure=part.choice("structure", STRUCTURES),
            form=part.choice("form", [*NAMED_FORMS, "custom"]),
            output=part.count("output", 0),
            control=part.count("control", 0),
            setpoint_time=part.number("setpoint_time"),
            feedforward=tuple(paths),
        )
        if max(gains.output, gains.control) >= m or any(path.reading >= p for path in paths):
            raise bad_argument("gains", "expected signals that the plant has.")
        loops.append(gains)
    return tuple(loops)


def _realization_from(record: Record, plant: System, sensor: System) -> Realization:
    p, m = sensor.D.shape
    n = plant.nstates
    q = record.count("order", 0)
    Theta = record.array("matrix", (m + q, p + q + 1), ("T", m + q, p + q + 1))
    S = record.optional("start", (q, p))
    Psi = record.optional("windup", (q, m))
    law = Law(Theta, sensor.C, None, S, Psi)
    if record.version == 1:
        W = record.optional("expected", (plant.ndisturbances, p + q + 1))
        law = holding_last(law) if W is None else _predicting(plant, law, W)
        return Realization(plant, sensor, law)
    hidden = record.count("hidden", 0)
    if hidden > q:
        raise bad_argument("hidden", f"expected at most the order, got {hidden}.")
    Y = record.optional("reading", (p, q + 1))
    X = record.optional("rest", (q, p + m))
    estimator = record.optional("estimator", ("states", p + q + 1))
    if estimator is not None and len(estimator) < n:
        raise bad_argument("estimator", "expected a row for each state.")
    law = law._replace(Y=Y, X=X, estimator=estimator, hidden=hidden)
    gains = _gains_from(record, m, p)
    time = None if record["offset_free"] is None else record.number("offset_free")
    reference = record.optional("reference", (*Theta.shape[:-2], m))
    return Realization(
        plant, sensor, law, reference, time, None, gains, _preview_from(record, plant)
    )


def _predicting(plant: System, law: Law, W: Array) -> Law:
    """Turn the disturbance that a law of version 1 expects into a prediction of its reading."""
    require_constant(plant, "a forecast")
    if law.Theta.ndim > 2 or not np.array_equal(law.C, np.eye(plant.nstates)):
        raise bad_argument("controller", "expected one that reads the states, and does not vary.")
    return with_prediction(law, game_of(plant).affine(plant.offset), W, plant.nstates)


def _sensor_from(record: Record, plant: System) -> System:
    reads = record.choice("reads", ("states", "outputs"))
    return measuring_state(plant) if reads == "states" else plant


def _sensor_fields(realization: Realization) -> Fields:
    reads = "outputs" if realization.sensor is realization.plant else "states"
    return {"system": system_fields(realization.plant), "reads": reads}


def controller_fields(controller: AnyController) -> Fields:
    """Describe a linear controller."""
    realization = realization_of(controller)
    if isinstance(controller, Controller):
        law = {"K": controller.K, "offset": controller.offset, "reference": realization.feedforward}
        law["preview"] = realization.preview
        return {"kind": "Controller", "system": system_fields(controller.system), **law}
    return {"kind": "DynamicController", **_sensor_fields(realization), **_law_fields(realization)}


def controller_from(record: Record) -> AnyController:
    """Rebuild a linear controller."""
    system = system_from(record.part("system"))
    if record.choice("kind", ("Controller", "DynamicController")) == "Controller":
        n = system.nstates
        m = system.ncontrols
        K = record.array("K", (m, n), ("T", m, n))
        gain = np.concatenate([K, -record.array("offset", K.shape[:-1])[..., None]], axis=-1)
        controller = from_gain(system, gain, record.optional("reference", K.shape[:-1]))
        return with_preview(controller, _preview_from(record, system))
    sensor = system if record.version == 1 else _sensor_from(record, system)
    return from_realization(_realization_from(record, system, sensor))


def limited_fields(limited: LimitedController) -> Fields:
    """Describe a controller with limits."""
    realization = realization_of(limited)
    assert realization.limits is not None
    bounds, H, knots, steps, low, high = realization.limits
    return {
        "kind": "LimitedController",
        **_sensor_fields(realization),
        "controller": controller_fields(limited.controller),
        "law": _law_fields(realization),
        **bounds._asdict(),
        "sensors": None if bounds.sensors is None else bounds.sensors.ravel(),
        **{"H": H, "knots": knots, "steps": steps},
        **{"mean_low": low.ravel(), "mean_high": high.ravel()},
    }


def limited_from(record: Record) -> LimitedController:
    """Rebuild a controller with limits."""
    linear = controller_from(record.part("controller"))
    system = system_from(record.part("system"))
    n, m = system.B.shape[-2:]
    count = len(signal_names(system))
    require_constant(system, "limits")
    if (linear.system.nstates, linear.system.ncontrols) != (n, m):
        raise bad_argument("controller", "expected one for the same plant.")
    low, high = (record.array(name, (count,), finite=False) for name in ("low", "high"))
    rate = record.array("rate", (m,), finite=False)
    planning = record.number("risk"), record.count("horizon")
    bounds = Bounds(low, high, rate, *planning, _ranges_from(record, system)).checked(system)
    knots = np.arange(bounds.horizon)
    steps = np.arange(bounds.horizon + 1)
    if record.version == 1:
        law = realization_of(linear).feedback
        W = record.array("expected", (system.ndisturbances, n + law.order + 1))
        realization = Realization(system, measuring_state(system), _predicting(system, law, W))
    else:
        realization = _realization_from(record.part("law"), system, _sensor_from(record, system))
        knots = _steps_from(record, "knots", knots)
        steps = _steps_from(record, "steps", steps)
        if knots[-1] > steps[-1]:
            raise bad_argument("knots", "expected none past the last of the steps.")
        if realization.law.Y is None or realization.law.estimator is None or realization.horizon:
            raise bad_argument("law", "expected one that predicts the plant, and does not vary.")
    size = len(steps) * len(bounds.soft(system))  # They are stored flat, as they may be infinite.
    ends = (record.array(name, (size,), finite=False) for name in ("mean_low", "mean_high"))
    low, high = (X.reshape(len(steps), -1) for X in ends)
    limits = Limits(bounds, record.array("H", (m, m)), knots, steps, low, high)
    return LimitedController(linear, realization._replace(limits=limits))


def _ranges_from(record: Record, system: System) -> Array | None:
    if record.version < 6 or record["sensors"] is None:
        return None
    p = len(_sensor_from(record, system).C)
    ranges = record.array("sensors", (2 * p,), finite=False).reshape(2, p)
    if not (ranges[0] < ranges[1]).all():
        raise bad_argument("sensors", "expected each low end below the high one.")
    return ranges


def _steps_from(record: Record, key: str, first: Array) -> Array:
    steps = record.array(key, ("count",)).clip(-1, 2 * _MOST_STEPS).astype(int)
    rising = (np.diff(steps) > 0).all() and steps[-1] <= _MOST_STEPS
    if not (rising and np.array_equal(steps[: len(first)], first)):
        raise bad_argument(key, "expected rising steps that cover the horizon.")
    return steps


def warnings_fields(warnings: Sequence[WlqWarning]) -> list[Fields]:
    """Describe warnings."""
    return [
        {"kind": type(each).__name__, "text": str(each), "shell": each.message.for_shell}
        for each in warnings
    ]


def warnings_from(record: Record) -> list[WlqWarning]:
    """Rebuild the warnings of a model or a solution. Versions before 4 kept none."""
    if record.version < 4:
        return []
    warnings = []
    for part in record.parts("warnings", least=0):
        kind = WARNINGS[part.choice("kind", list(WARNINGS))]
        warnings.append(kind(Message(part.text("text"), part.text("shell"))))
    return warnings


def model_fields(model: Model) -> Fields:
    """Describe an identified model."""
    system, runs, uncertainty, replicates = identification_of(model)
    return {
        "kind": "Model",
        "system": system_fields(system),
        **uncertainty._asdict(),
        "stored": None if uncertainty.stored is None else uncertainty.stored.astype(int),
        "warnings": warnings_fields(model.warnings),
        "replicates": replicates,
        "runs": [run._asdict() for run in runs],
    }


def model_from(record: Record) -> Model:
    """Rebuild an identified model."""
    system = system_from(record.part("system"))
    p, m = system.D.shape
    n = system.nstates
    if not details(system).innovations or system.horizon or system.ndisturbances != p:
        raise bad_argument("system", "expected that of an identified model.")
    runs = [Run(run.array("u", ("N", m)), run.array("y", ("N", p))) for run in record.parts("runs")]
    if any(not len(run.u) == len(run.y) > n + system.delay.max() / system.dt for run in runs):
        raise bad_argument("runs", "expected as many controls as outputs, and more than the order.")
    rows = sum(len(run.y) for run in runs)
    stored = record.since(4, "stored", (rows, p - details(system).measured))
    uncertainty = ModelUncertainty(
        record.number("model_error"),
        record.number("optimism"),
        record["shifted"] is True,
        record.version > 2 and record["at_rest"] is True,
        record.since(3, "resolution", (p - details(system).measured,)),
        record.since(3, "drift", (p + m,)),
        record.count("averaged") if record.version > 3 else 1,
        None if stored is None else stored != 0,
        record.text("source") if record.version > 4 else "",
    )
    if details(system).logged is None:
        both = np.vstack([np.hstack([y, u]) for u, y in runs])
        system = altered(
            system, logged=np.array([both.min(axis=0), both.max(axis=0), both.std(axis=0)])
        )
    replicates = record.array("replicates", ("count", n + p, n + m))
    return Model(
        Identification(system, tuple(runs), uncertainty, replicates), warnings_from(record)
    )


def schedule_fields(schedule: ScheduledController) -> Fields:
    """Describe a schedule."""
    return {
        "kind": "ScheduledController",
        **{name: getattr(schedule, name) for name in ("by", "at", "guaranteed_costs")},
        "ratios": np.array([interval.ratio for interval in intervals_of(schedule)]),
        "peaks": np.array([interval.peak for interval in intervals_of(schedule)]),
        "controllers": [
            limited_fields(each) if isinstance(each, LimitedController) else controller_fields(each)
            for each in schedule.controllers
        ],
    }


def schedule_from(record: Record) -> ScheduledController:
    """Rebuild a schedule."""
    controllers = [
        limited_from(part) if part["kind"] == "LimitedController" else controller_from(part)
        for part in record.parts("controllers")
    ]
    at = record.array("at", (len(controllers),))
    costs = record.array("guaranteed_costs", at.shape, finite=False)
    by = record.choice("by", realization_of(controllers[0]).sensor.output_labels)
    if record.version < 4:
        return ScheduledController(controllers, by, at, costs)
    ratios = record.array("ratios", (len(at) - 1,))
    if not (ratios > 0).all():
        raise bad_argument("ratios", "expected positive numbers.")
    peaks = record.array("peaks", ratios.shape, finite=False)
    intervals = list(map(Interval, ratios.tolist(), peaks.tolist()))
    return ScheduledController(controllers, by, at, costs, intervals)
