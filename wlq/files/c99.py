"""A controller as C99, with no allocation, no library and no global state."""

from __future__ import annotations

import csv
import io
import re
import string
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wlq.controllers.base import BaseController, realization_of, stepper_of
from wlq.controllers.governor import SWEEPS
from wlq.controllers.scheduled import ScheduledController, intervals_of, targets_of
from wlq.controllers.stepping import Stepper
from wlq.files.boards import avr_memory
from wlq.files.comments import described, quoted, signal_lines, wrapped
from wlq.files.matrices import tables_of
from wlq.identification.experiment import Experiment, seed_of
from wlq.numerics.identification.relay import RULES, Phase
from wlq.numerics.linalg.dense import Array
from wlq.numerics.synthesis.mpc import FARTHEST, TOLERANCE, Program
from wlq.plants.data import details, origin_of

_TEMPLATES = Path(__file__).parent / "c"
_ITERATIONS_PER_VARIABLE = 10
"""An active-set method seldom needs three. The cap bounds the time of a step."""

_HIDDEN = 1e-3
"""However far out the path is, a bound is passed by at most this fraction of the clearance."""

_PLAIN = frozenset(string.ascii_letters + string.digits + " (),._-")
"""Other bytes of a name are written in octal, which no string in C can misread."""

_SHARED = "OK|MISSING|IGNORED|UNFINISHED|OUTSIDE|SENSOR|FLASH|GET"
"""The macros that a schedule's controllers have in common."""


class _Precision(NamedTuple):
    """A type of C, and the tolerances of the search for a plan in it."""

    name: str
    size: int
    huge: float
    tolerance: float
    dependent: float
    farthest: float

    def literal(self, value: float) -> str:
        """Write a number, with `huge` for infinity."""
        value = float(np.clip(value, -self.huge, self.huge))
        if self.size == 8:
            return repr(value)
        text = str(np.float32(value if abs(value) > np.finfo(np.float32).tiny else 0))
        return f"{text}f"


_DOUBLE = _Precision("double", 8, 1e300, TOLERANCE, 1e-24, FARTHEST)
_SINGLE = _Precision("float", 4, 1e38, 1e-6, 1e-12, FARTHEST)


class _Parts(NamedTuple):
    """A controller's own part of the two files, before its names get their prefix."""

    state: str
    body: str
    about: list[str]
    sizes: dict[str, object]


def c_files(path: Path, controller: BaseController, single: bool, avr: bool) -> dict[Path, bytes]:
    """Return the content of the source file and of its header."""
    real = _SINGLE if single else _DOUBLE
    if isinstance(controller, ScheduledController):
        parts = _schedule(controller, real, avr)
    else:
        parts = _law(controller, real, avr, local=False)
    about = parts.about + (wrapped([str(avr_memory(controller))]) if avr else [])
    settings = _defined({"DOUBLE": int(not single), "AVR": int(avr)})
    source = _filled("common.c", header=f"@header\n\n{settings}", body=parts.body)
    return _named_files(path, real, _filled("law.h", state=parts.state), source, about)


def experiment_files(path: Path, experiment: Experiment, single: bool) -> dict[Path, bytes]:
    """Return the same for a test that runs itself."""
    real = _SINGLE if single else _DOUBLE
    sizes = {
        "NU": len(experiment.controls),
        "NY": len(experiment.outputs),
        "DT": real.literal(experiment.dt),
        "HEADER": "@columns",
    }
    phases = {phase.name: phase.value for phase in Phase}
    rules = {"ROWS": f"{experiment.rows}L", "SEED": f"{seed_of(experiment)}UL"}
    for name, value in RULES._asdict().items():
        rules[name.upper()] = real.literal(value) if isinstance(value, float) else str(value)
    tables = {
        "controls": np.array(list(experiment.controls.values())),
        "outputs": np.array(list(experiment.outputs.values())),
        "start": experiment.start,
    }
    declared = _tables(tables, real).replace(" LAW_FLASH", "")  # They are small enough for RAM.
    header = _filled("experiment.h", sizes=f"{_defined(sizes)}\n\n{_defined(phases)}")
    source = _filled("experiment.c", rules=_defined(rules), tables=declared)

    about = []
    for key, ranges in ("u", experiment.controls), ("y", experiment.outputs):
        for i, (label, (low, high)) in enumerate(ranges.items()):
            about.append(f"  {key}[{i}]  {quoted(label)}, from {low:g} to {high:g}")
    line = io.StringIO()
    csv.writer(line).writerow(["time (s)", *experiment.controls, *experiment.outputs])
    escaped = (
        chr(byte) if chr(byte) in _PLAIN else f"\\{byte:03o}"
        for byte in line.getvalue().rstrip().encode()
    )
    files = _named_files(path, real, header, source, about)
    columns = f'"{"".join(escaped)}"'.encode()
    return {
        name: text.replace(b"HEADER @columns", b"HEADER " + columns) for name, text in files.items()
    }


def _named_files(
    path: Path, real: _Precision, header: str, source: str, about: list[str]
) -> dict[Path, bytes]:
    """Give the templates' names the file's own prefix. A user's text goes in only after that."""
    name = identifier(path.stem)
    header_path = path.with_suffix(".h")

    def named(text: str) -> str:
        names = {"law_": f"{name}_", "LAW_": f"{name.upper()}_", "REAL": real.name}
        return re.sub(r"(?:\b|(?<=WLQ_))(?:law_|LAW_|REAL\b)", lambda word: names[word[0]], text)

    header = named(header).replace("@about", "\n * ".join(about).replace(" * \n", " *\n"))
    includable = re.fullmatch(r"[\w .+-]+", header_path.name, re.ASCII)
    include = f'#include "{header_path.name}"' if includable else header
    return {
        header_path: header.encode("ascii"),
        path: named(source).replace("@header", include, 1).encode("ascii"),
    }


def _filled(template: str, **parts: str) -> str:
    text = (_TEMPLATES / template).read_text("ascii")
    return re.sub(r"/\* @(\w+) \*/", lambda mark: parts[mark[1]].rstrip("\n"), text)


def _law(controller: BaseController, real: _Precision, avr: bool, *, local: bool) -> _Parts:
    realization = realization_of(controller)
    stepper = stepper_of(controller)
    tables = tables_of(controller, not avr)
    more = details(realization.sensor)
    plan = stepper.program if "free" in tables else None
    if real is _SINGLE and "range" in tables:  # Rounding must not move a hard limit outward.
        exact = tables["range"]
        rounded = tables["range"].astype(np.float32)
        inward = np.array([[np.inf], [-np.inf], [0]], np.float32)
        outside = (exact - np.where(np.isfinite(exact), rounded, 0)) * [[1], [-1], [-1]] > 0
        moved = np.where(outside & (exact[0] < exact[1]), np.nextafter(rounded, inward), rounded)
        tables["range"] = moved.astype(float)
    sizes: dict[str, object] = {
        "NY": stepper.p - more.measured,
        "NU": stepper.m,
        "NR": len(stepper.targets.names),
        "ND": more.measured,
        "PREVIEW": stepper.rows,
    }
    if realization.sensor.dt is not True:
        sizes["DT"] = f"{real.literal(realization.sensor.dt)} /* The sampling time. */"
    settings: dict[str, object] = {
        "STAGES": stepper.horizon or 1,
        "TRACKS": int(realization.feedforward is None),
        "IDENTIFIED": int(more.innovations > 0),
        "CLIPS": int("range" in tables),
        "RANGED": int("sensors" in tables),
        "LOCAL": int(local),
        "GUARDS": len(tables.get("steady", ())),
        "SWEEPS": SWEEPS,
        "ROWS": len(plan.free) if plan else 0,
    }
    if plan:
        settings |= {
            "MOVES": plan.forced.shape[1],
            "PLAN": plan.variables,
            "ITERATIONS": _ITERATIONS_PER_VARIABLE * plan.variables,
            "MOST_EXCESS": real.literal(_HIDDEN * plan.clearance),
            "HUGE": real.literal(real.huge),
            "TOLERANCE": real.literal(real.tolerance),
            "DEPENDENT": real.literal(real.dependent),
            "FARTHEST": real.literal(real.farthest * plan.clearance),
        }
    own = _defined(sizes | {"NX": stepper.state.own.stop, "NK": realization.law.hidden})
    linkage = "static " if local else ""
    parts = {"settings": _defined(settings), "tables": _tables(tables, real), "linkage": linkage}
    body = _filled("law.c", limits=_filled("limits.c") if plan else "", **parts)

    paragraphs = described(controller, clips=not plan)
    if plan:
        paragraphs.append(_work(stepper, plan, real))
    size = sum(X.size * (2 if X.dtype.kind == "i" else real.size) for X in tables.values())
    paragraphs.append(
        f"It works in {real.name}. Its tables take {size} bytes of constant memory. "
        "It allocates nothing."
    )
    about = signal_lines(controller) + wrapped(paragraphs)
    return _Parts(_filled("state.h", sizes=own), body, about, sizes)


def _schedule(schedule: ScheduledController, real: _Precision, avr: bool) -> _Parts:
    """Compose the local controllers, each under a prefix of its own."""

    def local(text: str, i: int) -> str:
        return re.sub(rf"\b(law|LAW)_(?!(?:{_SHARED})\b)", rf"\1_{i}_", text)

    parts = [_law(each, real, avr, local=True) for each in schedule.controllers]
    middle = (len(parts) - 1) // 2
    count = len(parts)
    targets = [stepper_of(each).targets for each in schedule.controllers]
    sensor = realization_of(schedule).sensor
    by = sensor.output_labels.index(schedule.by)
    covered = targets_of(schedule).covered
    tables = {
        "at": schedule.at,
        "ratio": np.array([interval.ratio for interval in intervals_of(schedule)]),
        "first_by": origin_of(sensor)[0][by : by + 1],
        "default": targets[middle].origin,
        "covered": covered + targets[middle].origin - targets[0].origin,
    }
    members = "".join(f"    law_{i}_state local{i};\n" for i in range(count))
    state = [local(each.state, i) for i, each in enumerate(parts)]
    state += [_defined(parts[0].sizes), f"typedef struct {{\n{members}    REAL by;\n}} law_state;"]
    settings = {"POINTS": count, "BY": by, "EACH": " ".join(f"LAW_DO({i})" for i in range(count))}
    body = [local(each.body, i) for i, each in enumerate(parts)]
    body += [_defined(settings), _filled("schedule.c", tables=_tables(tables, real))]
    points = ", ".join(f"{value:.6g}" for value in schedule.at)
    text = (
        f"It is a schedule by {quoted(schedule.by)}, at {points}. No guarantee covers the way "
        "between those points. What is said above is of the middle controller alone."
    )
    about = parts[middle].about + wrapped([text])
    return _Parts("\n".join(state), "\n".join(body), about, parts[0].sizes)


def _tables(tables: dict[str, Array], real: _Precision) -> str:
    return "\n\n".join(_table(key, X, real) for key, X in tables.items())


def _defined(values: Mapping[str, object]) -> str:
    return "\n".join(f"#define LAW_{key} {value}" for key, value in values.items())


def _table(key: str, X: Array, real: _Precision) -> str:
    whole = X.dtype.kind == "i"

    def braces(X: Array, indent: str) -> str:
        if X.ndim == 1:
            return "{" + ", ".join(map(str if whole else real.literal, X.tolist())) + "}"
        rows = (f"{indent}    {braces(row, indent + '    ')}" for row in X)
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"

    sizes = "".join(f"[{size}]" for size in X.shape)
    kind = "short" if whole else "REAL"
    return f"static const {kind} law_{key}{sizes} LAW_FLASH = {braces(X, '')};"


def _work(stepper: Stepper, plan: Program, real: _Precision) -> str:
    """Say what one step of MPC can take."""
    assert stepper.limits
    size = plan.variables
    numbers = len(plan.free) + (3 * size + 11) * size // 2 + 4 * stepper.size + 64
    if stepper.preview is not None:
        numbers += stepper.preview.shape[1]
    return (
        f"It plans {stepper.limits.bounds.horizon} moves ahead, and "
        f"checks {len(plan.free)} bounds on the path. A step takes at most "
        f"{_ITERATIONS_PER_VARIABLE * size} iterations, each of at most "
        f"{plan.forced.size + 2 * size**3 + 6 * size**2} multiplications, and about "
        f"{real.size * numbers + 4 * size} bytes of stack. The limits and rates on u hold even if "
        "it stops there. Rates count from state->last."
    )


def identifier(stem: str) -> str:
    """Return the prefix of the names in C, or the name of a MATLAB function."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    return name if name[:1].isalpha() else f"law_{name}".rstrip("_")
