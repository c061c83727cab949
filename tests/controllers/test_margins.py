import control
import numpy as np
import pytest
import scipy.signal

import wlq
from tests.helpers import mast


def is_stable(plant, K, factor):
    return abs(np.linalg.eigvals(plant.A - plant.B @ (factor * K))).max() < 1


def test_the_disk_is_the_peak_of_the_sensitivity():
    plant = mast()
    K = control.dlqr(plant.A, plant.B, np.eye(3), 0.01)[0]
    L = control.ss(plant.A, plant.B, K, 0, True)(np.exp(1j * np.linspace(0, np.pi, 20_001)))
    margins = wlq.Controller(plant, K).margins()
    assert margins.disk == pytest.approx(1 / abs(1 / (1 + L) - 0.5).max(), rel=1e-6)
    turn = np.exp(1j * np.radians(0.999 * margins.phase))
    assert all(
        is_stable(plant, K, f) for f in (1.001 * margins.gain[0], 0.999 * margins.gain[1], turn)
    )


def test_the_bound_is_reached_where_the_peak_is_at_a_real_frequency():
    plant, K = wlq.System.from_matrices(1.0, 1.0), np.array([[1.25]])
    high = wlq.Controller(plant, K).margins().gain[1]
    assert high == pytest.approx(2 / 1.25)
    assert not is_stable(plant, K, 1.001 * high)


def test_several_controls_may_change_at_once():
    problem = wlq.examples.quadrotor(horizon=None)
    controller = problem.solve(radius=0).controller
    low, high = controller.margins().gain
    factors = np.random.default_rng(0).choice(
        [low * 1.001, high * 0.999], (20, len(controller.K), 1)
    )
    assert low < 0.7
    assert all(is_stable(problem.system, controller.K, factor) for factor in factors)


def test_an_unstable_loop_has_none():
    margins = wlq.Controller(wlq.System.from_matrices(2.0, 1.0), 0.5).margins()
    assert (margins.disk, margins.gain, margins.phase) == (0, (1, 1), 0)


def test_a_varying_law_is_refused():
    with pytest.raises(wlq.InputError, match="varies in time"):
        wlq.Controller(mast(), np.ones((4, 1, 3))).margins()


@pytest.mark.parametrize("gain", [0.3, 3, 30])
def test_a_badly_conditioned_loop_has_margins_even_if_it_is_unstable(gain):
    lags = control.zpk([], [0.96, 0.95, 0.94, 0.93, 0.92], -gain * 6.72e-7, dt=True)
    margins = wlq.DynamicController(wlq.System.from_matrices(0.5, 0.5), lags).margins()
    z = np.exp(1j * np.linspace(0, 0.3, 30000))
    S = 1 / (1 - 0.5 / (z - 0.5) * lags(z))
    assert margins.disk == pytest.approx((gain < 1) / abs(S - 0.5).max(), rel=1e-3)


@pytest.mark.parametrize(("order", "pole"), [(5, 0.99), (6, 0.98), (8, 0.9), (6, 0.99)])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_margins_are_right_in_a_companion_form_with_close_poles(order, pole, unit):
    A, B, C, _ = scipy.signal.tf2ss([(1 - pole) ** order], np.poly([pole] * order))
    z = np.exp(1j * np.geomspace(1e-5, np.pi, 20_000))
    S = 1 / (1 + 0.5 * ((1 - pole) / (z - pole)) ** order)
    margins = wlq.Controller(wlq.System.from_matrices(A, B * unit), 0.5 * C / unit).margins()
    # Rounding in the polynomial's coefficients moves the plant by up to 0.3%.
    assert margins.disk == pytest.approx(1 / abs(S - 0.5).max(), rel=3e-3)
    assert margins.sensitivity == pytest.approx(abs(S).max(), rel=3e-3)
