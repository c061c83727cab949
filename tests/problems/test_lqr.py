from pathlib import Path

import control
import numpy as np
import pytest
import scipy.linalg

import wlq
from tests.helpers import relative_error

A, B = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]])
ROBUST = {"radius": 0.03, "samples": np.array([-0.1, 0.1])}


@pytest.mark.parametrize("seed", range(30))
def test_it_agrees_with_python_control(seed):
    rng, n, m, q = np.random.default_rng(seed), 2 + seed % 5, 1 + seed % 2, seed % 3 // 2
    plant = control.ss(rng.normal(size=(n, n)), rng.normal(size=(n, m)), np.eye(n), 0)
    root = rng.normal(size=(n + q + m + 2, n + q + m))
    (Q, N), (_, R) = (np.hsplit(X, [n + q]) for X in np.vsplit(root.T @ root, [n + q]))
    arguments = (*((plant,) if seed % 4 else (plant.A, plant.B)), Q, R, N)
    options = {"integral_action": rng.normal(size=(1, n))} if q else {}
    ours, theirs = (lqr(*arguments, **options) for lqr in (wlq.lqr, control.lqr))
    assert max(map(relative_error, ours[:2], theirs[:2])) < 1e-7
    assert np.poly(ours[2]) == pytest.approx(np.poly(theirs[2]), rel=1e-4)


@pytest.mark.parametrize("case", [6, 15, 18, 19, pytest.param(20, marks=pytest.mark.slow)])
def test_the_hard_carex_cases_that_scipy_installs(case):
    path = Path(scipy.linalg.__file__).parent / f"tests/data/carex_{case}_data.npz"
    if not path.exists():
        pytest.skip("SciPy was installed without its tests")
    A, B, Q, R = (np.load(path)[name].astype(float) for name in "ABQR")
    K, P, _ = wlq.lqr(A, B, Q, R)
    terms = A.T @ P, P @ A, -P @ B @ np.linalg.solve(R, B.T @ P), Q
    assert np.linalg.norm(sum(terms)) < 1e-7 * sum(map(np.linalg.norm, terms))
    assert np.linalg.eigvals(A - B @ K).real.max() < 0


def test_a_radius_gives_the_penalty_that_minimizes_the_bound():
    def solved(penalty):
        return scipy.linalg.solve_continuous_are(
            A, np.hstack([B, B]), np.eye(2), np.diag([1, -penalty])
        )

    def bound(penalty):
        return penalty * 0.03**2 + 0.1 * solved(penalty)[1, 1] * 0.01

    assert bound(2.027917) == pytest.approx(0.00456645, rel=1e-6)
    assert bound(2.027917) < min(bound(2.02), bound(2.035))
    for options in (ROBUST | {"dt": 0.1}, {"penalty": 2.027917}):
        K, P, _ = wlq.lqr(A, B, np.eye(2), 1, **options)
        assert K.ravel() == pytest.approx([1.404579, 2.741325], rel=1e-6)
        assert relative_error(P, solved(2.027917)) < 1e-6


def test_it_is_the_limit_of_dlqr():
    K = wlq.lqr(A, B, np.eye(2), 1, dt=0.1, **ROBUST)[0]
    for h in (1e-2, 1e-3):
        plant, samples = control.c2d(control.ss(A, B, np.eye(2), 0), h), ROBUST["samples"]
        found = wlq.dlqr(plant, np.eye(2), 1, radius=0.03, samples=samples * np.sqrt(0.1 / h))[0]
        assert relative_error(found, K) < 3 * h


def test_bad_input():
    with pytest.raises(wlq.InputError, match="dt"):
        wlq.lqr(A, B, np.eye(2), 1, **ROBUST)
    with pytest.raises(control.ControlDimension):
        wlq.lqr(A, B, np.eye(3), 1)
    with pytest.raises(wlq.NotStabilizableError, match=r"0\.5"):
        wlq.lqr(np.diag([0.5, -1]), B, np.eye(2), 1)
    with pytest.warns(UserWarning, match="samples"):
        wlq.lqr(A, B, np.eye(2), 1, radius=0.1)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("kind", ["dense", "chain"])
def test_the_gain_does_not_depend_on_the_units_of_the_states_or_of_time(kind, seed):
    rng = np.random.default_rng(seed)
    A, B, Q = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), np.eye(4)
    if kind == "chain":
        A, B, Q = np.eye(4, k=1), np.eye(4)[:, 2:], np.diag([1.0, 0, 0, 0])
    units, time = 10.0 ** rng.choice([-5, 0, 5], 4), 10.0 ** rng.choice([-7, 0, 7])
    scaled = (
        time * units[:, None] * A / units,
        time * units[:, None] * B,
        Q / np.outer(units, units),
    )
    K = wlq.lqr(*scaled, np.eye(2))[0]
    assert relative_error(K * units, control.lqr(A, B, Q, np.eye(2))[0]) < 1e-8
