"""A plant and its weights, from a TOML or a MATLAB file."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wlq.errors import InputError, bad_argument
from wlq.numerics.linalg.dense import identity
from wlq.plants.data import details
from wlq.plants.system import System, assembled
from wlq.support import checks
from wlq.support.paths import MIB, reading
from wlq.support.weights import stage_weights, weight
from wlq.tables import matlab, octave
from wlq.tables.lines import TextFile
from wlq.tables.read import load_mat
from wlq.warnings import StateFeedbackWarning, warn

_LARGEST = 64 * MIB
"""A plant of 1000 states, written out in full, takes about a third of this."""

_NEEDED = ("A", "B", "Q", "R", "dt", "discrete")
_NAMES = {"states": "x", "controls": "u", "disturbances": "w", "outputs": "y"}
_KEYS = (*_NEEDED, "Xi", "C", "N", "measurement_covariance", "delay", *_NAMES)
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u2212\u00a0", "\"\"''- ")


class PlantFile(NamedTuple):
    """What `design` needs besides a log."""

    system: System
    Q: Any
    R: Any
    N: Any
    measurement_covariance: Any


def read_plant(path: Path) -> PlantFile:
    """Read a plant file, and name the key of any fault."""
    with reading(path, _LARGEST):
        with path.open("rb") as file:
            start = file.read(128)
        if octave.is_octave(start):
            given = _variables(octave.load_octave(path))
        else:
            given = _variables(load_mat(path)) if matlab.is_mat(path, start) else _settings(path)
        if "Ts" in given:  # MATLAB's name, and that of wlq's own export.
            step = given.pop("Ts")
            if not np.array_equal(given.setdefault("dt", step), step):
                raise bad_argument(
                    "dt, Ts", f"expected one sampling time, got {given['dt']} and {step}."
                )
        for key in given:
            if key not in _KEYS:
                hint = checks.suggestion(key, _KEYS) or f" The keys are {', '.join(_KEYS)}."
                raise InputError(f"{checks.brief(key)} is not a key of a plant file.{hint}")
        missing = [key for key in _NEEDED if key not in given]
        if missing:
            raise InputError(
                f"{missing[0]} is missing. A plant file needs {', '.join(_NEEDED)}. With no "
                "matrices, use wlq identify."
            )
        system = _system(given)
        weights = stage_weights(given["Q"], given["R"], given.get("N"), *system.B.shape)
        V = given.get("measurement_covariance")
        if V is not None:
            V = weight("measurement_covariance", V, len(system.C))
        elif "C" in given and np.linalg.matrix_rank(system.C) < system.nstates:
            text = f"{path} has no measurement_covariance, so the controller reads every state."
            warn(StateFeedbackWarning(text))
        return PlantFile(system, *weights, V)


def _settings(path: Path) -> dict[str, Any]:
    text = "".join("\n".join(lines) + "\n" for _, lines in TextFile(path).blocks())
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        try:  # As a word processor or a web page leaves it.
            return tomllib.loads(text.translate(_TYPOGRAPHY))
        except (ValueError, RecursionError):
            cause = str(error)
    place = re.search(r"line (\d+)", cause)
    above = "\n".join(text.split("\n")[: int(place[1])]) if place else text
    keys = re.findall(r"^[ \t]*(\w{1,40})[ \t]*[=:]", above, re.MULTILINE)
    raise InputError(
        f"it is not TOML{f', at or after {keys[-1]}' if keys else ''}: {cause}. Write lines such "
        'as A = [[1, 0.1], [0, 1]], discrete = true and states = ["angle", "speed"].'
    )


def _variables(found: dict[str, Any]) -> dict[str, Any]:
    """Return a workspace's variables. Those that are nothing like a key are the user's own."""
    given: dict[str, Any] = {}
    for key, X in found.items():
        if key in _NAMES:
            names = X.ravel().tolist()
            given[key] = [name.rstrip() if isinstance(name, str) else name for name in names]
        elif (key in _KEYS or key == "Ts") and X.size:
            flat = X.ndim == 2 and min(X.shape) == 1 and key in ("Q", "R", "measurement_covariance")
            X = X.ravel() if flat else X
            given[key] = X.item() if X.size == 1 else X
        elif key == "D" and np.count_nonzero(X) and "measurement_covariance" in found:
            raise bad_argument(
                "D", "a plant file has no feedthrough. Subtract D u from y, and drop D."
            )
        elif key not in _KEYS:  # A single letter, such as n or c, is seldom a slip.
            absent = [k for k in (_KEYS if len(key) > 1 else _NEEDED) if k not in found]
            given |= {key: X} if checks.suggestion(key, absent) else {}
    return given


def _system(given: dict[str, Any]) -> System:
    if given["discrete"] not in (True, False):
        raise checks.invalid("discrete", "true or false", given["discrete"])
    A = checks.shaped("A", given["A"], ("n", "n"))
    B = checks.shaped("B", given["B"], (len(A), "m"))
    Xi = checks.shaped("Xi", given.get("Xi", B), (len(A), "k"))
    dt = checks.positive("dt", given["dt"])
    C = given.get("C")
    labels = dict(details(System.from_matrices(A, B, Xi, C=C)).labels)
    for key, letter in _NAMES.items():
        if key in given:
            names = checks.one_or_several(given[key])
            count = len(labels[letter])
            texts = all(isinstance(name, str) and name for name in names)
            if not (texts and len(set(names)) == len(names) == count):
                raise checks.invalid(key, f"{count} different names", names)
            labels[letter] = tuple(names)
    C = identity(len(A)) if C is None and "outputs" in given else C
    continuous = not given["discrete"]
    delay = given.get("delay", 0)
    return assembled((A, B, Xi, C), labels, dt, continuous=continuous, delay=delay)
