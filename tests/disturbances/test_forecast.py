import pickle

import numpy as np
import pandas as pd
import pytest

import wlq
from tests.helpers import cart, swell


def forecast(log, memory="auto"):
    k = np.reshape(log, (len(log), -1)).shape[1]
    plant = wlq.System.from_matrices(0.5 * np.eye(k), np.eye(k))
    return wlq.AverageCostMinimax(plant, 1, 1, log, memory=memory).forecast


def slowest_pole(found):
    k = len(found.intercept)
    companion = np.eye(k * found.order, k=-k)
    companion[:k] = np.hstack(found.coefficients)
    return abs(np.linalg.eigvals(companion)).max()


def test_the_true_model_is_found():
    found = forecast(swell(20_000, mean=4.0))
    assert found.order == 2
    assert found.coefficients.ravel() == pytest.approx([1.5, -0.7], abs=0.015)
    assert found.intercept == pytest.approx(4.0 * 0.2, rel=0.05)
    assert found.errors.std() == pytest.approx(0.3, rel=0.02)


def test_the_first_order_is_burgs_formula():
    w = swell(50)
    c = w - w.mean()
    expected = 2 * c[1:] @ c[:-1] / (c[1:] @ c[1:] + c[:-1] @ c[:-1])
    assert forecast(w, 1).coefficients.item() == pytest.approx(expected, rel=1e-7)


def test_columns_in_any_units_forecast_each_other():
    Phi, rng, w = (
        np.array([[0.5, 0.4], [-0.3, 0.6]]),
        np.random.default_rng(1),
        np.zeros((20_000, 2)),
    )
    for t in range(1, len(w)):
        w[t] = Phi @ w[t - 1] + rng.normal(size=2)
    unit = np.array([1e6, 1e-3])
    found = forecast(w * unit)
    assert found.order == 1
    assert found.coefficients[0] * unit / unit[:, None] == pytest.approx(Phi, abs=0.02)


def test_the_errors_complete_the_model():
    w = swell(300, mean=2.0, columns=2)
    found = forecast(w, 3)
    known = sum(w[2 - i : -1 - i] @ Phi.T for i, Phi in enumerate(found.coefficients))
    assert found.intercept + known + found.errors == pytest.approx(w[3:], abs=1e-12)


def test_independent_rows_have_nothing_to_use():
    w = np.random.default_rng(2).normal(3, 1, 1000)
    found = forecast(w)
    assert (found.order, found.coefficients.shape) == (0, (0, 1, 1))
    assert found.intercept + found.errors[:, 0] == pytest.approx(w)
    assert forecast(w, 0) is None


@pytest.mark.parametrize("memory", [2, 9, "auto"])
@pytest.mark.parametrize(
    "log", [np.sin(0.1 * np.arange(400)), 1.02 ** np.arange(400), np.arange(400.0)]
)
def test_the_fit_is_stable_where_least_squares_is_not(log, memory):
    assert slowest_pole(forecast(log, memory)) < 1


def test_no_lag_reaches_across_a_break():
    wave = np.sin(0.05 * np.arange(300)) + 0.001 * swell(300)
    time = np.append(np.arange(300), 1000 + np.arange(300)) * 0.1
    frame = pd.DataFrame({"time (s)": time, "w": np.append(wave, -wave[::-1])})
    problem = wlq.AverageCostMinimax(cart(), 1, 1, frame, memory=2)
    joined = problem.with_samples(frame["w"].to_numpy())
    assert len(problem.forecast.errors) == 600 - 2 * 2
    assert abs(problem.forecast.errors).max() < 0.01 < 1 < abs(joined.forecast.errors).max()
    assert wlq.choose_radius(problem, seed=0) < wlq.choose_radius(joined, seed=0) / 10


def test_a_problem_keeps_its_log_and_pickles():
    problem = pickle.loads(pickle.dumps(wlq.AverageCostMinimax(cart(), 1, 1, swell(99), memory=2)))
    assert np.array_equal(problem.samples[:, 0], swell(99))
    assert not problem.forecast.coefficients.flags.writeable
    assert problem.with_samples(swell(50)).forecast.errors.shape == (48, 1)


@pytest.mark.parametrize(
    ("samples", "memory", "message"),
    [
        (swell(20), 8, "at least 29 rows for memory=8.*memory=5"),
        (None, 1, "at least 8 rows"),
        (swell(5000), 301, "at most 300"),
        (swell(50), -1, "auto"),
        (swell(50), True, "auto"),
        (swell(50), 2.0, "auto"),
        (np.zeros((4, 30, 1)), 1, "samples for each stage"),
        ([np.zeros((30, 1)), np.zeros((20, 1))], "auto", "samples for each stage"),
    ],
)
def test_bad_input(samples, memory, message):
    with pytest.raises(wlq.InputError, match=message):
        wlq.AverageCostMinimax(cart(), 1, 1, samples, memory=memory)


def test_the_forecast_of_a_pure_sine_decays_within_the_length_of_the_log():
    coefficients = forecast(np.sin(0.3 * np.arange(600))).coefficients.ravel()
    assert abs(np.roots([1, *-coefficients])).max() < 1 - 1 / 700
