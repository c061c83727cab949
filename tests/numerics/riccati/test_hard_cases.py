"""Riccati equations that other solvers have got wrong. Each P was computed to 120 digits."""

import json
from contextlib import nullcontext
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.linalg

import wlq
from tests.helpers import relative_error

CASES = json.loads(Path(__file__).with_name("hard_cases.json").read_text())
SOLVABLE = [name for name, case in CASES.items() if "P" in case]


@pytest.mark.parametrize("units", range(4))
@pytest.mark.parametrize("name", SOLVABLE)
def test_solvable_case_is_solved_in_any_units(name, units):
    case = CASES[name]
    A, B, Q, R = (np.array(case[key]) for key in "ABQR")
    N = np.array(case.get("N", 0 * B))
    s = (
        2.0 ** np.random.default_rng(units).integers(-12, 13, (len(A), 1))
        if units
        else np.ones((1, 1))
    )
    with pytest.warns(wlq.DriftWarning) if case["expect"] == "drift" else nullcontext():
        _, P, _ = wlq.dlqr(s * A / s.T, s * B, Q / s / s.T, R, N / s)
    assert relative_error(P * s * s.T, case["P"]) < case["tolerance"]


@pytest.mark.parametrize("name", sorted(set(CASES) - set(SOLVABLE)))
def test_unsolvable_case_is_refused(name):
    case = CASES[name]
    with pytest.raises(getattr(wlq, case["expect"])):
        wlq.dlqr(*(case[key] for key in "ABQRN" if key in case))


@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-8, 1e-10])
def test_pole_near_the_unit_circle_matches_the_closed_form(gap):
    # With a = q = r = 1, P solves b²P² - b²P - 1 = 0.
    P = wlq.dlqr(1, gap, 1, 1)[1]
    assert P[0, 0] == pytest.approx(
        0.5 + np.sqrt(0.25 + 1 / gap**2), rel=1e-6 if gap < 1e-8 else 1e-9
    )


@pytest.mark.parametrize("method", ["auto", "doubling", "qz", "iteration"])
def test_unstable_mode_that_q_misses_is_still_stabilized(method):
    K, P, E = wlq.dlqr(2, 1, 0, 1, method=method)
    assert (K[0, 0], P[0, 0], E[0]) == pytest.approx((1.5, 3, 0.5))


@pytest.mark.parametrize("method", ["auto", "doubling", "qz", "iteration"])
def test_that_holds_at_a_finite_penalty_too(method):
    # P = a²P/(1 + φP) with φ = 1 - 1/λ.
    P = wlq.dlqr(2, 1, 0, 1, penalty=10, method=method)[1]
    assert P[0, 0] == pytest.approx(3 / 0.9)


@pytest.mark.parametrize("method", ["auto", "doubling", "qz", "iteration"])
def test_free_control_is_deadbeat(method):
    K, P, _ = wlq.dlqr([[3, 1], [0, 2]], np.eye(2), [1, 5], 0, penalty=9, method=method)
    np.testing.assert_allclose(K, [[3, 1], [0, 2]], atol=1e-12)
    np.testing.assert_allclose(P, np.diag([1, 5]), atol=1e-12)


def test_chain_of_delays_counts_its_stages():
    n = 40
    P = wlq.dlqr(np.eye(n, k=1), np.eye(n)[:, -1:], 1, 1)[1]
    np.testing.assert_allclose(P, np.diag(np.arange(1, n + 1)), atol=1e-11)


@pytest.mark.parametrize("pole", [1.0, -1.0, 1.5])
@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_make_a_stuck_mode_controllable(pole, seed):
    U = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    A = U @ np.array([[0.5, 1, 1], [0, 1.1, 1], [0, 0, pole]]) @ U.T
    with pytest.raises(wlq.NotStabilizableError, match=f"z = {pole:g} "):
        wlq.dlqr(A, U @ [[0], [1], [0]], 1, 1)


def test_redundant_free_controls_share_the_work():
    K, P, _ = wlq.dlqr(2, [[1, 1]], 3, 0)
    assert (K.sum(), P[0, 0]) == pytest.approx((2, 3))


@pytest.mark.parametrize("units", range(2))
@pytest.mark.slow
def test_long_chain_of_masses_pushed_and_weighted_at_one_end(units):
    n = 40
    stiffness = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    flow = np.block([[0 * stiffness, np.eye(n)], [-stiffness, 0 * stiffness]])
    plant = control.ss(flow, np.eye(2 * n)[:, [n]], np.eye(2 * n), 0).sample(0.1)
    Q = np.diag(np.eye(2 * n)[0])
    s = 2.0 ** (units * np.random.default_rng(0).integers(-12, 13, (2 * n, 1)))
    P = wlq.dlqr(s * plant.A / s.T, s * plant.B, Q / s / s.T, 1)[1]
    assert (
        relative_error(P * s * s.T, scipy.linalg.solve_discrete_are(plant.A, plant.B, Q, 1)) < 1e-8
    )


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("backflow", [0, 1])
def test_long_chain_of_lags_weighted_at_its_far_end(backflow, delayed):
    n = 30
    flow = np.eye(n, k=1) + backflow * np.eye(n, k=-1) - (1 + backflow) * np.eye(n)
    plant = control.ss(flow, np.eye(n)[:, -1:], np.eye(n)[:1], 0).sample(0.01)
    C = plant.C @ plant.A if delayed else plant.C  # Its entries then fall to 1e-90.
    expected = scipy.linalg.solve_discrete_are(plant.A, plant.B, C.T @ C, 1)
    assert relative_error(wlq.dlqr(plant, C.T @ C, 1)[1], expected) < 1e-9
