"""A schedule between its points. Every log here is simulated."""

import re
from functools import cache

import numpy as np
import pytest

import wlq
from tests.files.test_c_loops import loop_in_c, loop_in_python
from tests.files.test_export import needs_compiler
from tests.rigs import lag, noise, steps


@cache
def local(gain, late=3):
    u = steps(600, dwell=10)
    log = {"u": u, "y": gain * lag(u, late=late) + noise(600, 0.01 * abs(gain))}
    return wlq.design(wlq.identify(log, controls="u", outputs="y"), settling_time=60, seed=0)


def final_error(controller, gain, setpoint):
    y, state, past = setpoint, None, [setpoint / gain] * 4
    errors = []
    for t in range(500):
        u, state = controller.step(state, [y], setpoint=setpoint, applied=past[-1])
        past.append(u[0])
        y += 0.1 * (gain * past[-4] + 0.01 * (t > 5) - y)
        errors.append(abs(y - setpoint))
    return max(errors[-50:])


@pytest.mark.parametrize("fraction", [0.1, 0.5, 0.9])
@pytest.mark.slow
def test_gains_of_1_and_10_are_blended_so_as_to_be_stable_between(fraction):
    controller = wlq.schedule([local(1), local(10)], at=[0, 1])
    assert final_error(controller, 1 + 9 * fraction, fraction) < 1e-6
    assert float(re.search(r"sensitivity is at most (\S+)\.", str(controller))[1]) < 2.3


@pytest.mark.slow
def test_a_gain_that_changes_sign_is_refused():
    with pytest.raises(wlq.InputError, match="changes sign between y = 0 and 1"):
        wlq.schedule([local(-1), local(3)], at=[0, 1])


def test_a_loop_that_no_blend_can_hold_is_refused():
    """Both ends have the poles zero. Halfway, the plant's two couplings multiply."""
    matrices = [[0, 4], [0, 0]], [[0, 0], [4, 0]]
    plants = [wlq.System.from_matrices(A, [[1], [1]]) for A in matrices]
    with pytest.raises(wlq.InputError, match="unstable between"):
        wlq.schedule([wlq.Controller(plant, [[0, 0]]) for plant in plants], at=[0, 1])


@pytest.mark.slow
def test_unstable_models_are_blended_as_one_plant_and_not_as_two():
    def design(pole):
        u, y, x = 2 * steps(600), noise(600), 0.0
        for t in range(600):
            y[t] += x
            u[t] -= 2 * y[t]
            x = pole * x + 0.1 * u[t]
        return wlq.design(wlq.identify({"u": u, "y": y}, controls="u", outputs="y"), seed=0)

    controller = wlq.schedule([design(1.02), design(1.04)], at=[0, 1])
    assert float(re.search(r"sensitivity is at most (\S+)\.", str(controller))[1]) < 2


@needs_compiler
@pytest.mark.slow
def test_the_blend_is_the_same_once_saved_and_in_c(tmp_path):
    controller = wlq.schedule([local(1, 0), local(30, 0)], at=[0, 1])
    wlq.save(controller, tmp_path / "schedule.json")
    plant = wlq.System.from_matrices(0.9, 1.5)
    loop = plant, np.eye(1), [0.4], np.tile([0, 0.5, 0], (40, 1))
    expected = loop_in_python(controller, *loop)
    assert expected[-1] == pytest.approx(0.5 / 15, rel=0.05)
    assert np.array_equal(loop_in_python(wlq.load(tmp_path / "schedule.json"), *loop), expected)
    assert loop_in_c(controller, *loop, tmp_path)[1] == pytest.approx(expected, abs=1e-9)
