"""Why a model explains its log less well than it might: the cause, in the user's terms."""

from __future__ import annotations

import numpy as np

from wlq.numerics.identification.regression import Regressions, windows
from wlq.numerics.identification.selection import excerpt
from wlq.numerics.linalg.dense import TINY, Array
from wlq.numerics.statistics.moments import resolution
from wlq.plants.data import spreads_of
from wlq.plants.model import Model, identification_of, integrates, simulated_runs
from wlq.plants.records import Run
from wlq.plants.residuals import acting, delays_of, states_along
from wlq.support.display import listed

_POOR = 60.0
_VARIES = 1.5
"""Gains vary if the greatest is this many times the least."""

_BENT = 0.25
"""A plant is far from linear if squares and cubes explain this share of its residuals."""

_HEAVY = 3.0
_PIECE = 60
_SCHEDULE = "Identify each operating point by itself, and join the designs with wlq.schedule."
_SMALLER = "Log smaller steps about one operating point. To cover the range, see wlq.schedule."


def warnings_of(model: Model) -> list[str]:
    """Return what a user should know of a model before trusting it."""
    found = [
        f"{cause}. {remedy}"
        for cause, remedy in filter(None, [_varying_gain(model), _poor_fit(model)])
    ]
    e = model.errors - np.median(model.errors, axis=0)
    usual = np.maximum(
        np.quantile(abs(e), 0.8, axis=0) / 1.28,
        resolution(np.vstack([run.y for run in identification_of(model).runs])[:, : e.shape[1]]),
    )
    if (
        not found
        and (heavy := e.std(axis=0) > _HEAVY * usual).any()
        and e.std() > 1e-4 * spreads_of(identification_of(model).system)[0].min()
    ):
        far = np.count_nonzero(abs(e[:, heavy]) > 8 * usual[heavy])
        found.append(
            f"{far} residuals are far larger than the rest, and widen the guarantee. They may be "
            "outliers that come in bursts, or a plant that is far from linear. See model.plot()."
        )
    return found


def diagnosis(model: Model) -> str:
    """Say why a model may leave no controller with a guarantee, and what to do."""
    cause = _varying_gain(model) or _curvature(model) or _poor_fit(model)
    return ". ".join(
        cause
        or (
            "It has too little excitation",
            "Run a longer test, with larger steps that are held until the outputs settle.",
        )
    )


def _poor_fit(model: Model) -> tuple[str, str] | None:
    fits = model.fit()
    if integrates(model):  # It leaves any long simulation, however good, so this one starts afresh.
        system, runs, *_ = identification_of(model)
        size = _PIECE + 4 * system.nstates + int(delays_of(system).max())
        pieces = [
            Run(*(X[t : t + size] for X in run))
            for run in runs
            for t in range(0, min(len(run.u), 100 * size), size)
        ]
        _, y, simulated = map(np.vstack, zip(*simulated_runs(model, pieces), strict=True))
        shares = np.linalg.norm(y - simulated, axis=0) / np.linalg.norm(y - y.mean(axis=0), axis=0)
        fits = {
            name: max(fit, 100 * (1 - share))
            for (name, fit), share in zip(fits.items(), shares, strict=True)
        }
    if not (poor := [f"{fit:.0f}% for {name}" for name, fit in fits.items() if fit < _POOR]):
        return None
    return (
        f"The fit is poor: {listed(poor)}. The plant may be far from linear, or driven by "
        "something that was not logged",
        "See model.plot(), and try smaller steps about one operating point, or measured=.",
    )


def _curvature(model: Model) -> tuple[str, str] | None:
    """Test the residuals against squares and cubes of the signals, as Ramsey's RESET does."""
    system, runs, *_ = identification_of(model)
    rows = [
        np.hstack([states_along(system, run)[:, : model.errors.shape[1]], *acting(system, run)])
        for run in runs
    ]
    p, lagged = model.errors.shape[1], windows(excerpt(rows, 20_000), 2)
    e, past = lagged[:, 0, :p], lagged[:, 1:, p:].reshape(len(lagged), -1)
    past = past / (past.std(axis=0) + TINY)
    regressions = Regressions(np.hstack([e / e.std(axis=0), past, past**2, past**3]))
    left = [
        regressions.fit(p + np.arange(powers * past.shape[1]), np.arange(p))[1].diagonal()
        for powers in (1, 3)
    ]
    if (1 - left[1] / left[0]).max() < _BENT + 4 * past.shape[1] / len(e):
        return None
    return "The plant is far from linear over the range that the log covers", _SMALLER


def _varying_gain(model: Model) -> tuple[str, str] | None:
    """Compare the gain in each run or, in one run, in the lower and the upper part of its range."""
    system, runs, *_ = identification_of(model)
    if integrates(model):
        return None
    if len(runs) > 1:
        parts = [(y, simulated) for _, y, simulated in simulated_runs(model)]
    else:
        ((_, y, simulated),) = simulated_runs(model)
        upper = simulated[:, 0] > (simulated[:, 0].min() + simulated[:, 0].max()) / 2
        parts = [(y[rows], simulated[rows]) for rows in (~upper, upper)]
    for i in range(model.errors.shape[1]):
        found = np.array(
            [_slope(y[:, i], simulated[:, i]) for y, simulated in parts if len(y) > 30]
        ).reshape(-1, 2)
        factors, errors = found[found[:, 1] < 0.25].T
        if (
            len(factors) > 1
            and (factors - 2 * errors).max() > _VARIES * (factors + 2 * errors).min()
        ):
            gains = np.reshape(model.statespace.dcgain(), (model.errors.shape[1], -1))[
                i, : system.ncontrols
            ]
            j = int(abs(gains * spreads_of(system)[1]).argmax())
            where = (
                "between the runs"
                if len(runs) > 1
                else (
                    "from the lower to the upper half of its range, so the plant is far from linear"
                )
            )
            values = listed([f"{gain:.3g}" for gain in factors * gains[j]])
            return (
                f"The gain from {system.control_labels[j]} to {system.output_labels[i]} varies "
                f"{where}: it is about {values}",
                _SCHEDULE,
            )
    return None


def _slope(y: Array, simulated: Array) -> tuple[float, float]:
    """Return the factor on a simulation that fits best, and its error for correlated residuals."""
    y, x = y - y.mean(), simulated - simulated.mean()
    factor = x @ y / (x @ x + TINY)
    e = y - factor * x
    pole = np.clip(e[1:] @ e[:-1] / (e @ e + TINY), 0, 1 - 4 / len(e))
    return factor, float(
        np.sqrt(e @ e / (x @ x + TINY) * min((1 + pole) / (1 - pole), len(e) / 16) / len(e))
    )
