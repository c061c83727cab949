"""Which control holds which output, when each loop has a PID of its own."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
import scipy.optimize

from wlq.errors import bad_argument
from wlq.messages import Message
from wlq.numerics.linalg.dense import Array, identity, relative_gains
from wlq.pipeline.plant import AugmentedPlant
from wlq.support import checks
from wlq.support.display import listed

_MOST_ENUMERATED = 6
"""Every pairing of up to so many loops is looked at, which is 720. More are assigned greedily."""

Pairing = tuple[int, ...]
"""The control of each held output."""


def paired(plant: AugmentedPlant, asked: Any) -> Pairing:
    """Return the pairing that was asked for, if PIDs can use it, or else the best one."""
    gains = plant.lasting_gains
    best = _best(gains)
    if asked is None:
        if best is None:
            raise bad_argument(
                "form",
                "no pairing of these controls and outputs has positive relative gains, so some "
                "loop would fight the others. Leave form out, for the default form.",
            )
        return best
    pairing = _positions(plant, asked)
    if not _is_workable(gains, pairing):
        remedy = Message("Leave form out, for the default form.")
        if best is not None:
            remedy = "Use " + spelt(plant, best) + ", or the default form."
        ratios = listed([f"{ratio:.3g}" for ratio in _on(relative_gains(gains), pairing)])
        raise bad_argument(
            "pairing",
            f"its relative gains are {ratios}. With a negative one, or a negative Niederlinski "
            "index, the loops are unstable together, or else when one is in manual. " + remedy,
        )
    return pairing


def _positions(plant: AugmentedPlant, asked: Any) -> Pairing:
    outputs = _outputs(plant)
    controls = plant.system.control_labels
    if isinstance(asked, Mapping):
        places = checks.positions("pairing", list(asked), outputs)
        asked = [control for _, control in sorted(zip(places, asked.values(), strict=True))]
    pairing = tuple(checks.position("pairing", control, controls) for control in asked)
    if sorted(pairing) != list(range(len(controls))):
        raise bad_argument(
            "pairing",
            f"expected a different one of {listed(controls)} for each of {listed(outputs)}.",
        )
    return pairing


def _outputs(plant: AugmentedPlant) -> list[str]:
    return [plant.targets.names[i] for i in plant.targets.held]


def _on(matrix: Array, pairing: Pairing) -> Array:
    return matrix[np.arange(len(pairing)), list(pairing)]


def _is_workable(gains: Array, pairing: Pairing) -> bool:
    """Apply Bristol's and Niederlinski's tests, which integral action in each loop must pass."""
    sign = np.linalg.slogdet(gains[:, list(pairing)])[0] * np.sign(_on(gains, pairing)).prod()
    return bool(sign > 0 and (_on(relative_gains(gains), pairing) > 0).all())


def _best(gains: Array) -> Pairing | None:
    """Return the workable pairing of least RGA number, as Skogestad and Postlethwaite advise."""
    m = len(gains)
    ratios = relative_gains(gains)
    if m <= _MOST_ENUMERATED:
        candidates = list(permutations(range(m)))
    else:
        candidates = [tuple(scipy.optimize.linear_sum_assignment(abs(ratios - 1))[1].tolist())]

    def distance(pairing: Pairing) -> tuple[float, float]:
        # For two loops the RGA number can tie, and then the ratios nearest 1 are best.
        number = abs(ratios[:, list(pairing)] - identity(m)).sum()
        return round(number, 9), abs(np.log(_on(ratios, pairing))).sum()

    workable = [pairing for pairing in candidates if _is_workable(gains, pairing)]
    return min(workable, key=distance, default=None)


def spelt(plant: AugmentedPlant, pairing: Pairing) -> Message:
    """Spell a pairing as the option that asks for it."""
    controls = [plant.system.control_labels[j] for j in pairing]
    mapping = dict(zip(_outputs(plant), controls, strict=True))
    return Message(f"pairing={mapping}", "--pairing " + " ".join(controls))


def reason_for(plant: AugmentedPlant, pairing: Pairing) -> str:
    """Say which pairing wlq picked, and why."""
    controls = plant.system.control_labels
    pairs = [f"{y} with {controls[j]}" for y, j in zip(_outputs(plant), pairing, strict=True)]
    ratios = [f"{ratio:.3g}" for ratio in _on(relative_gains(plant.lasting_gains), pairing)]
    return f"it paired {listed(pairs)}, whose relative gains of {listed(ratios)} are nearest 1"
