"""The structures that compete for a design, so that the default form cannot lose to a PID."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from wlq.errors import InputError, WlqError
from wlq.numerics.game.model_error import Unbounded
from wlq.numerics.game.penalty import FAILURES
from wlq.pipeline.performance import Performance
from wlq.pipeline.plant import AugmentedPlant
from wlq.pipeline.procedure import Tuned, tuned_feedback
from wlq.pipeline.specifications import Ambiguity, Specifications, Tuning
from wlq.pipeline.tuning import Tuner

_CLEARLY = 0.955
"""A PID wins if it leaves less than this fraction of the error. The observer follows set points
better, so it may have up to 5% more."""


class Candidate(NamedTuple):
    """A structure's search, and the feedback that it found."""

    tuner: Tuner
    feedback: Tuned

    @property
    def loop(self) -> Performance:
        """The figures of that feedback."""
        return self.tuner.estimate(self.feedback.tuning)

    @property
    def passes(self) -> bool:
        """Whether it meets the specifications, and has a guarantee."""
        return self.tuner.score(self.feedback.tuning) >= 1


def best_feedback(plant: AugmentedPlant, ambiguity: Ambiguity, specs: Specifications) -> Candidate:
    """Tune the feedback in the form that is asked for. For the default, try a PID too."""

    def searched(specs: Specifications) -> Candidate:
        tuner = Tuner(plant, ambiguity, specs)
        return Candidate(tuner, tuned_feedback(tuner, Tuning()))

    form = specs.pid_form
    if form:
        if form.setpoint_filter or not specs.overshoot_bound:
            return searched(specs)
        # The default overshoot gives way if the form cannot meet it, and there is then a warning.
        bounded = searched(specs._replace(bounds_overshoot=True))
        is_kept = bounded.passes and not bounded.loop.never_settles
        return bounded if is_kept or specs.max_overshoot is not None else searched(specs)
    if not _admits_pid(plant, specs):
        return searched(specs)

    # With several loops, the search with derivatives can stop short of the one without.
    pids = []
    for name in ("PID", "PI") if plant.system.ncontrols > 1 else ("PID",):
        with suppress(InputError):
            pids.append(searched(specs._replace(form=name)))
    passing = [candidate for candidate in pids if candidate.passes]
    if not passing:
        return searched(specs)
    pid = min(passing, key=lambda candidate: candidate.loop.load_error)
    try:
        observer = searched(specs)
    except (WlqError, Unbounded, *FAILURES):
        return pid
    has_integral = observer.feedback.tuning.log_observer_time is not None
    if not (observer.passes and has_integral):
        return pid
    return pid if pid.loop.load_error < _CLEARLY * observer.loop.load_error else observer


def _admits_pid(plant: AugmentedPlant, specs: Specifications) -> bool:
    """Tell whether the error after a load is minimized, and a PID for each loop could serve."""
    is_square = plant.system.ncontrols == len(plant.targets.held)
    return specs.free_weight and specs.integral_is_free and is_square
