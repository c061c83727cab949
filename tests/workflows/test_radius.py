import io
import sys

import numpy as np
import pytest
import scipy.signal
import scipy.stats

import wlq

ECHO = wlq.System.from_matrices(0, 0, 1)
"""x⁺ = w, so the cost is the second moment m, and the guarantee is (√m + θ)²."""


def echo(samples):
    return wlq.AverageCostMinimax(ECHO, 1, 1, samples)


def series(coefficients, shape, seed=0):
    shocks = np.random.default_rng(seed).normal(size=shape)
    return scipy.signal.lfilter([1], [1, *-np.array(coefficients)], shocks, axis=0)


@pytest.mark.parametrize("N", [2000, 50_000])
def test_moments_radius_is_the_normal_theory_quantile(N):
    # N·distance² tends to Z₁² + Z₂²/2, from the errors in the mean and in the deviation.
    z = np.random.default_rng(0).normal(size=(2, 10**5))
    expected = np.sqrt(np.quantile(z[0] ** 2 + z[1] ** 2 / 2, 0.9) / N)
    assert wlq.choose_radius(echo(series([], N)), confidence=0.9, seed=0) == pytest.approx(
        expected, rel=0.08
    )


def test_calibrated_radius_is_the_one_sided_quantile_of_the_cost():
    radius = wlq.choose_radius(echo(series([], 2000)), confidence=0.9, method="calibrate", seed=0)
    assert radius == pytest.approx(scipy.stats.norm.ppf(0.9) / np.sqrt(2 * 2000), rel=0.2)


@pytest.mark.parametrize("coefficients", [[0.6], [-0.6], [0, 0.6]])
def test_memory_adds_the_distance_to_the_forecast(coefficients):
    # At unit variance, the forecast's mean has deviation 0.6 and its error has 0.8.
    log = 0.8 * series(coefficients, 200_000)
    assert wlq.choose_radius(echo(log), seed=0) == pytest.approx(np.hypot(0.6, 0.2), rel=0.02)


def test_memory_is_found_in_one_column_of_many_and_across_stages():
    log = np.column_stack([series([0.7], 60), series([], (60, 9), 1)])
    shuffled = np.random.default_rng(0).permutation(log)
    with_memory, without = (
        wlq.choose_radius(wlq.examples.ieee39(None, w), seed=0) for w in (log, shuffled)
    )
    assert with_memory > without + 0.6

    runs = series([0.8], (40, 200, 1))
    mixed = np.random.default_rng(0).permuted(runs, axis=1)
    radii = [
        wlq.choose_radius(wlq.FiniteHorizonMinimax(ECHO, 1, 1, w, horizon=40), seed=0)
        for w in (runs, mixed)
    ]
    assert radii[0] > 1.3 > 0.2 > radii[1] > 0.1


def test_constant_column_adds_nothing_to_the_radius():
    live = series([], 300)
    both = wlq.examples.double_integrator(None, np.column_stack([live, np.full(300, 0.1)]))
    alone = wlq.choose_radius(echo(live), seed=0)
    assert wlq.choose_radius(both, seed=0) == pytest.approx(alone, rel=1e-6)


@pytest.mark.slow
def test_independent_rows_are_seldom_taken_for_predictable():
    radii = [
        wlq.choose_radius(wlq.examples.double_integrator(None, series([], (400, 2), s)), seed=0)
        for s in range(30)
    ]
    assert sum(radius > 0.2 for radius in radii) <= 1


@pytest.mark.parametrize("kind", ["shared", "ragged", "measured"])
@pytest.mark.slow
def test_calibration_is_tighter_than_moments_on_every_problem(kind):
    problem = wlq.examples.double_integrator(4)
    if kind == "ragged":
        problem = problem.with_samples([series([], (6 + t, 2), t) for t in range(4)])
    if kind == "measured":
        problem = wlq.OutputFeedbackMinimax(
            problem.system, 1, 1, problem.samples, measurement_covariance=0.01
        )
    tight, loose = (wlq.choose_radius(problem, method=m, seed=1) for m in ("calibrate", "moments"))
    assert 0 < tight < loose == wlq.choose_radius(problem, seed=np.random.default_rng(1))


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (None, {}),
        ([1, 2], {}),
        *((range(9), {"confidence": c}) for c in (0, 1, 95, np.nan)),
        (range(9), {"method": "guess"}),
    ],
)
def test_bad_request_for_a_radius_is_refused(samples, options):
    with pytest.raises(wlq.InputError, match=next(iter(options), "samples")):
        wlq.choose_radius(echo(samples), **options)


def radius_at(c, k, **kind):
    return wlq.concentration_radius(10, k, confidence=0.9, c1=0.1 * np.exp(5 * c), c2=0.5, **kind)


def test_each_case_of_the_papers_formulas():
    assert radius_at(8, 2, tail_exponent=3) == pytest.approx(2)
    assert radius_at(1 / 16, 3, tail_exponent=3) == pytest.approx(0.5)
    assert radius_at(1 / 32, 5, tail_exponent=3) == pytest.approx(0.5)
    assert radius_at((0.25 / np.log(6)) ** 2, 4, tail_exponent=3) == pytest.approx(0.5)
    assert radius_at(0.9, 4, tail_exponent=3) == 1
    assert radius_at(16, 1, half_width=3) == pytest.approx(6)
    assert radius_at(64, 6, half_width=3) == pytest.approx(6)
    assert radius_at((4 / np.log(2.25)) ** 2, 4, half_width=3) == pytest.approx(6)
    staged = wlq.concentration_radius(
        1, 1, confidence=0.81, c1=0.1 * np.e, c2=1, half_width=1, horizon=2
    )
    assert staged == pytest.approx(1)
    for kind in ({}, {"tail_exponent": 2}, {"tail_exponent": 3, "half_width": 1}):
        with pytest.raises(wlq.InputError, match="tail_exponent"):
            radius_at(1, 1, **kind)


@pytest.mark.parametrize(
    "truth",
    [
        scipy.stats.norm(),
        scipy.stats.multivariate_normal(0),
        lambda rng, runs, t: rng.normal(size=(runs, 1)),
        series([], 10**5),
    ],
)
@pytest.mark.slow
def test_reliability_follows_the_chi_squared_law(truth):
    radii = np.array([0, 0.2, 1])
    shares = wlq.reliability(echo(np.ones(10)), truth, radii, trials=150, seed=0)
    np.testing.assert_allclose(shares, scipy.stats.chi2.sf(10 * (1 - radii) ** 2, 10), atol=0.11)


@pytest.mark.parametrize(("terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_progress_shows_only_in_a_terminal(monkeypatch, terminal, progress):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    wlq.reliability(echo(np.ones(5)), scipy.stats.norm(), [0.1], trials=2, progress=progress)
    assert bool(screen.getvalue()) == (terminal and progress)
