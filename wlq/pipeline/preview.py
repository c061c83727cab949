"""Give a finished controller the feedforward from a set point that is known in advance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wlq.controllers.base import with_preview
from wlq.errors import bad_argument
from wlq.messages import option, rounded_option
from wlq.numerics.linalg.dense import TINY, Array, identity
from wlq.numerics.synthesis.preview import PreviewDesign
from wlq.numerics.synthesis.search import Grid, least_passing
from wlq.pipeline.evaluation import Result, feedback_of
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.specifications import MAX_OVERSHOOT, Specifications
from wlq.plants.data import details
from wlq.warnings import OvershootWarning

MOST_PREVIEWED = 2000
"""The limit on the rows times the outputs that are held. The design's work grows as its cube."""

_MORE_CONTROL = 1.35
"""A ramp may take this multiple of the peak control that it takes with no preview."""

_SHORT_RAMP = 1.4
"""A ramp is short if it lasts under so many times the loop's lag. The loop then rounds it off."""

_LOG_MOVE_WEIGHTS = Grid(np.arange(-4.0, 15.0).tolist(), tolerance=0.1)
"""The weights on the controls' moves that are tried, with each signal in units of its own size."""

_WHOLE_STEP = 1e-6
"""A preview that rounding has left so little above a whole number of steps is that number."""

_LAGS = 3
"""A step is followed smoothly with a preview of about so many times the loop's lag."""


class _Excess(NamedTuple):
    """What some weights do to a step in the profile, beside what they may do."""

    overshoot: float
    most_overshoot: float
    control: float
    """The control's peak, over the most that is allowed."""

    @property
    def ratio(self) -> float:
        """The greater excess, which is at most 1 if the weights will do."""
        return max(self.control, (1 + self.overshoot) / (1 + self.most_overshoot))


def preview_rows(plant: AugmentedPlant, specs: Specifications) -> int:
    """Return how many rows of the profile are used, the present one included."""
    system = plant.system
    steps = specs.preview / system.dt
    most = MOST_PREVIEWED // len(plant.targets.held)
    if not 1 - _WHOLE_STEP <= steps <= most + _WHOLE_STEP:
        raise bad_argument(
            "preview",
            f"expected a time from {system.dt:g} to {most * system.dt:g}, which is 1 to {most} of "
            f"the plant's steps, got {specs.preview:g}. About the settling time is enough.",
        )
    if specs.pid_form and specs.form not in ("PID", "PI"):
        raise bad_argument(
            "preview",
            "expected none with this form, as such equipment takes only the present set point. "
            "Leave it out and start each ramp early, or use " + option("form", "PID") + ", which "
            "wlq runs itself.",
        )
    if details(system).integrators:
        raise bad_argument(
            "preview",
            "expected a plant with no added integrators. Leave them out, and use "
            + option("offset_free", value=True)
            + ".",
        )
    return max(int(np.ceil(steps - _WHOLE_STEP)), 2)


def previewing(plant: AugmentedPlant, specs: Specifications, result: Result) -> Result:
    """Add the closest tracking that takes little more control, and no more overshoot.

    The feedback is not touched, so the guarantee is the same.
    """
    loop = Performance(plant, feedback_of(plant, result.controller))
    span = loop.spreads[0]
    r = len(span)
    response = loop.whole_setpoint_response() * span
    response[:, :r] /= span[:, None]
    response[:, r:] /= abs(response[:, r:]).max(axis=(0, 2))[:, None] + TINY
    count = preview_rows(plant, specs) - 1
    design = PreviewDesign(response, count)

    lengths = 2 ** np.arange(int(np.log2(len(response) + count)) + 1)
    without = _ramp_peaks(response[:, r:], lengths)
    # With no preview the loop cannot tell a short ramp from a step, so a step is its measure.
    without[lengths < _SHORT_RAMP * np.linalg.norm(design.lag, 2)] = without[0]
    most_control = _MORE_CONTROL * without
    most_overshoot = max(specs.overshoot_bound or MAX_OVERSHOOT / 100, loop.overshoot())

    def excess(weights: Array) -> _Excess:
        step = design.step_response(weights)
        control = _ramp_peaks(step[:, r:], lengths) / (most_control + TINY)
        return _Excess(_overshoot(step), most_overshoot, float(control.max()))

    log_weight = least_passing(
        lambda log: 1 / excess(design.weights(10.0**log)).ratio, _LOG_MOVE_WEIGHTS
    )
    weights = design.weights(10.0**log_weight)
    warnings = []
    found = excess(weights)
    if found.ratio > 1:
        lag = np.linalg.norm(design.lag, 2) * plant.system.dt
        warnings.append(_too_short(specs, found, lag))

    # The weights are on every set point, in its own units. They are zero for any that is not held.
    held = identity(len(plant.targets.names))[plant.targets.held]
    weights = (held.T * span) @ weights @ (held / span[:, None])
    controller = with_preview(result.controller, weights)
    return result._replace(controller=controller, shortfalls=(*result.shortfalls, *warnings))


def _ramp_peaks(controls: Array, lengths: Array) -> Array:
    """Return each control's peak on ramps of some lengths, from its step response."""
    summed = np.cumsum(np.pad(controls, ((lengths[-1], 1), (0, 0), (0, 0))), axis=0)[:-1]
    peaks = [abs(summed[length:] - summed[:-length]).max(axis=(0, 2)) for length in lengths]
    return np.maximum(peaks / lengths[:, None], abs(controls[-1]).max(axis=1))


def _overshoot(step: Array) -> float:
    """Return how far a unit step passes its set point, or moves another output."""
    r = step.shape[2]
    errors = step[:, :r] - identity(r)
    return float(np.where(identity(r) == 1, errors, abs(errors)).max(initial=0.0))


def _too_short(specs: Specifications, excess: _Excess, lag: float) -> OvershootWarning:
    harm = f"takes {_MORE_CONTROL * excess.control:.2g} times the control"
    if excess.overshoot > excess.most_overshoot:
        harm = f"overshoots by {excess.overshoot:.0%}"
    text = (
        f"The preview is short beside the loop's lag of {lag:.3g}. Ramps are followed with no "
        f"steady lag, but a step in the profile {harm}. Turn each step into a ramp, or use "
    )
    longer = max(_LAGS * lag, 2 * specs.preview)
    return OvershootWarning(text + rounded_option("preview", longer, 3) + ".")
