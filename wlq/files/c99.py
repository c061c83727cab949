"""A controller as C99, with no allocation, no library and no global state."""

from __future__ import annotations

import json
import re
from pathlib import Path
from string import Template

import numpy as np

from wlq.controllers.given import AnyController
from wlq.numerics.linalg.dense import Array

_HEADER = Template("""\
/* A controller from wlq, in $precision precision.
 *
 * Call ${law}_reset once, and then ${law}_step $when.
 * Apply u as it is: the sign of the feedback is already in it, as in u = -K x + offset.
 *
$signals
$remarks */
#ifndef WLQ_${law}_H
#define WLQ_${law}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${LAW}_NY $p
#define ${LAW}_NU $m

typedef struct {
$fields
} ${law}_state;

void ${law}_reset(${law}_state *state);
void ${law}_step(${law}_state *state, const $real *y, $real *u);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
$header
/* [u; next xc] = theta [y; xc; 1] */
$tables
void ${law}_reset(${law}_state *state)
{
    const ${law}_state fresh = {$fresh};
    *state = fresh;
}

void ${law}_step(${law}_state *state, const $real *y, $real *u)
{
    $real known[$known], next[$rows];
    int i, j;

$start    for (j = 0; j < $p; j++) known[j] = y[j];
$recall    for (i = 0; i < $rows; i++) {
        const $real *row = ${law}_theta$stage[i];
        $real sum = row[$known];
        for (j = 0; j < $known; j++) sum += row[j] * known[j];
        next[i] = sum;
    }
    for (i = 0; i < $m; i++) u[i] = next[i];
$clip$keep    if (state->stage < $last) state->stage++;
}
""")

_START = """\
    if (state->stage == 0) /* So that a plant away from rest is not taken for a disturbance. */
        for (i = 0; i < $q; i++)
            for (j = 0; j < $p; j++) state->xc[i] += ${law}_start[i][j] * y[j];
"""
_RECALL = "    for (j = 0; j < $q; j++) known[$p + j] = state->xc[j];\n"
_KEEP = "    for (i = 0; i < $q; i++) state->xc[i] = next[$m + i];\n"
_UNWIND = """\
    for (i = 0; i < $q; i++) /* The memory is told what was really applied. */
        for (j = 0; j < $m; j++) state->xc[i] += ${law}_windup[i][j] * (u[j] - next[j]);
"""
_CLIPPED = """\
 *
 * The controls are clipped to their limits and rates, and nothing winds up. Unlike the
 * controller in Python, this does not look ahead. Rates start from state->last, which is zero
 * or the nearest limit after a reset; set it to take over from an actuator that is elsewhere.
"""


def c_files(
    path: Path, controller: AnyController, clipping: Array | None, single: bool
) -> dict[Path, bytes]:
    """Return the content of the source file and of its header."""
    sensor, law, stages = controller._sensor, controller._description, controller._horizon
    (p, m), q, name = sensor.D.shape, law.order, _identifier(path.stem)
    real = "float" if single else "double"
    words = {"law": name, "LAW": name.upper(), "real": real, "p": p, "m": m, "q": q}

    def number(value: float) -> str:
        return f"{float(np.float32(value)):.9e}f" if single else repr(float(value))

    def braces(X: Array, indent: str) -> str:
        if X.ndim == 1:
            return "{" + ", ".join(map(number, X)) + "}"
        rows = (f"{indent}    {braces(row, indent + '    ')}" for row in X)
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"

    def table(key: str) -> str:
        sizes = "".join(f"[{size}]" for size in used[key].shape)
        return f"static const {real} {name}_{key}{sizes} = {braces(used[key], '')};\n"

    def part(template: str, wanted: object) -> str:
        return Template(template).substitute(words) if wanted else ""

    tables = {"theta": law.Theta, "start": law.S, "windup": None if clipping is None else law.Psi}
    used = {key: X for key, X in tables.items() if X is not None and X.size}
    fields, fresh, clip = ["long stage;"], ["0"], []
    if q:
        fields, fresh = [*fields, f"{real} xc[{q}];"], [*fresh, "{0}"]
    if clipping is not None:
        fields.append(f"{real} last[{m}];")
        fresh.append(braces(np.clip(0.0, clipping[0], clipping[1]), ""))
    for i, (low, high, rate) in enumerate(() if clipping is None else clipping.T):
        ends = [(">=", low, number(low)), ("<=", high, number(high))]
        rates = [
            (test, rate, f"state->last[{i}] {sign} {number(rate)}")
            for test, sign in ((">=", "-"), ("<=", "+"))
        ]
        clip += [
            f"if (!(u[{i}] {test} {end})) u[{i}] = {end};"
            for test, size, end in rates + ends
            if np.isfinite(size)
        ]
        clip.append(f"state->last[{i}] = u[{i}];")

    signals = [("y", sensor.output_labels), ("u", sensor.control_labels)]
    when = "at each step; the sampling time is unspecified"
    header = _HEADER.substitute(
        words,
        precision="single" if single else "double",
        when=when
        if sensor.dt is True
        else f"at each step; the sampling time is {float(sensor.dt)!r}",
        signals="\n".join(
            f" *   {key}[{i}]  {_quoted(label)}"
            for key, labels in signals
            for i, label in enumerate(labels)
        ),
        remarks=part(
            f" *\n * The law has {stages} stages. After them it keeps to the last.\n", stages
        )
        + part(_CLIPPED, clipping is not None),
        fields="\n".join(f"    {field}" for field in fields),
    )
    header_path = path.with_suffix(".h")
    includable = re.fullmatch(r"[\w .+-]+", header_path.name, re.ASCII)
    source = _SOURCE.substitute(
        words,
        header=f'#include "{header_path.name}"\n' if includable else header,
        tables="\n".join(map(table, used)),
        fresh=", ".join(fresh),
        known=p + q,
        rows=m + q,
        start=part(_START, "start" in used),
        recall=part(_RECALL, q),
        stage="[state->stage]" if stages else "",
        clip="".join(f"    {line}\n" for line in clip),
        keep=part(_KEEP, q) + part(_UNWIND, "windup" in used),
        last=stages - 1 if stages else 1,
    )
    return {header_path: header.encode("ascii"), path: source.encode("ascii")}


def _identifier(stem: str) -> str:
    """Return the prefix of the names in C."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    return name if name[:1].isalpha() else f"law_{name}".rstrip("_")


def _quoted(text: str) -> str:
    """Return a name as a JSON string that cannot end a comment, or hold a trigraph."""
    return json.dumps(text).replace("*", r"\u002a").replace("??", r"?\u003f")
