"""The forecast of a disturbance from its own past."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from wlq.errors import bad_argument
from wlq.messages import Message, option
from wlq.numerics.linalg.dense import Array
from wlq.numerics.statistics.autoregression import Autoregression, autoregression, unbroken_past
from wlq.support import checks
from wlq.support.allocation import require_memory
from wlq.support.display import Sheet, Tabular
from wlq.support.frozen import Frozen

Memory = int | Literal["auto"]

MOST_VALUES = 300
"""The limit on the order times the number of disturbances."""

_AUTO_ORDER = 32
"""The longest memory that is tried unasked. A guess at where more stops paying."""

_AUTO_VALUES = 96
"""The same for the order times the disturbances, each of which is a state of the game."""

_AUTO_ROWS_PER_VALUE = 10
"""The usual rule of ten rows for each coefficient of a regression."""

_ROWS_PER_VALUE = 2
"""A memory that is asked for needs only so many, which leaves the errors a covariance."""

_SPARE_ROWS = 5
"""Either needs so many more, for the bootstrap that chooses a radius."""


class Forecast(Frozen, Tabular):
    """The model w(t) = intercept + Σ coefficients[i] @ w(t−1−i) + a row of errors.

    Get one from a problem that has a `memory`; the constructor is private. It is always stable.

    Attributes
    ----------
    order : int
        How many past values it uses. It is 0 if "auto" found nothing to use.
    intercept : (k,) ndarray
        The constant.
    coefficients : (order, k, k) ndarray
        The weight on each past value, the latest first.
    errors : (N, k) ndarray
        What it missed in the log, at each row that has `order` rows before it and no break among
        them. These are the samples that the radius is measured from.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> log = np.convolve(noise, 0.8 ** np.arange(50))[:2000]
    >>> plant = wlq.System.from_matrices(1.0, 1.0)
    >>> forecast = wlq.AverageCostMinimax(plant, 1, 1, log, memory="auto").forecast
    >>> forecast.order, forecast.coefficients.round(1).item()
    (1, 0.8)
    """

    order: int
    intercept: Array
    coefficients: Array
    errors: Array
    _model: Autoregression

    def __init__(self, model: Autoregression, log: Array, breaks: Array) -> None:
        self._set(
            _model=model,
            order=len(model.coefficients),
            coefficients=model.coefficients,
            intercept=model.mean - model.coefficients.sum(axis=0) @ model.mean,
            errors=model.errors(log, breaks),
        )

    def __repr__(self) -> str:
        return f"<Forecast: order {self.order}, {len(self.errors)} errors>"

    def _sheet(self) -> Sheet:
        spread = ", ".join(f"{value:.4g}" for value in self.errors.std(axis=0))
        rows = [("order", str(self.order)), ("errors", str(len(self.errors)))]
        return Sheet("Forecast", [*rows, ("their deviation", spread)])


def as_memory(memory: Any, k: int) -> Memory:
    """Check the argument `memory`, for k disturbances."""
    if isinstance(memory, str) and memory == "auto":
        return "auto"
    if not checks.is_integer(memory) or int(memory) < 0:
        raise checks.invalid("memory", '"auto" or a number of past steps', memory)
    if int(memory) * k > MOST_VALUES:
        raise bad_argument(
            "memory",
            f"expected at most {MOST_VALUES // k}, since a forecast holds at most "
            f"{MOST_VALUES} past values over all disturbances, got {memory}. To look farther back, "
            "sample the plant and the log more slowly.",
        )
    return int(memory)


def fit(name: str, log: Array, breaks: Array, memory: Memory) -> Autoregression:
    """Fit a forecast to the rows of a log."""
    N, k = log.shape
    require_memory(8 * log.size, f"A forecast from {N} rows")
    past = unbroken_past(N, breaks)

    def supported(most: int, rows_per_value: int) -> int:
        orders = np.arange(1, most + 1)
        errors = N - np.bincount(past.clip(max=most), minlength=most)[:most].cumsum()
        return int(np.sum(errors >= rows_per_value * orders * k + _SPARE_ROWS))

    if memory == "auto":
        most = min(_AUTO_ORDER, max(_AUTO_VALUES // k, 1), MOST_VALUES // k)
        most = supported(most, _AUTO_ROWS_PER_VALUE)
    elif (most := supported(memory, _ROWS_PER_VALUE)) < memory:
        needed = (_ROWS_PER_VALUE * k + 1) * memory + _SPARE_ROWS
        raise bad_argument(
            name,
            f"expected at least {needed} rows for "
            + option("memory", memory)
            + f", and {memory} more after "
            f"each break, got {N}{f' with {len(breaks)} breaks' if len(breaks) else ''}. Use a "
            "longer log, "
            + option("memory", most)
            + " or "
            + Message('memory="auto"', "--memory auto")
            + ".",
        )
    return autoregression(log, breaks, most, choose=memory == "auto")


def model_of(forecast: Forecast) -> Autoregression:
    """Return the state-space form of a forecast."""
    return forecast._model
