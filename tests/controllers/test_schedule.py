"""A schedule on a simulated tank, whose gain and lag grow with its level."""

from functools import cache
from types import SimpleNamespace

import control
import numpy as np
import pytest

import wlq
from tests.files.test_c_loops import SANITIZERS, loop_in_c, loop_in_python
from tests.files.test_export import needs_compiler
from tests.rigs import noise, steps
from wlq.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TOUR, LIMITS = np.repeat([1.0, 4, 9, 2], 150), {"u": (0, 3.5)}


def tank(level, u):
    return level + 0.3 * (u - np.sqrt(level))


@cache
def local(flow, form="observer", dt=1):
    u, levels = flow * (1 + 0.05 * steps(400)), [flow**2]
    for each in u[:-1]:
        levels.append(tank(levels[-1], each))
    model = wlq.identify(
        {"u": u, "y": levels + noise(400, 0.005)}, controls="u", outputs="y", dt=dt
    )
    return wlq.design(model, form=form, seed=0)


@cache
def scheduled(form="observer"):
    return wlq.schedule([local(flow, form).with_limits(LIMITS) for flow in (3, 1, 2)])


def tour(controller, lost=lambda t: False):
    level, state, rows = 1.0, None, []
    for t, setpoint in enumerate(TOUR):
        y = None if lost(t) else level
        u, state = controller.step(state, y, setpoint=setpoint, applied=None if t else 1)
        rows.append((level, u[0]))
        level = tank(level, u[0])
    return np.transpose(rows)


@pytest.mark.parametrize("form", ["observer", "PID"])
@pytest.mark.parametrize("lost", [lambda t: False, lambda t: t % 7 == 3])
@pytest.mark.slow
def test_it_holds_each_level_within_its_limits(form, lost):
    y, u = tour(scheduled(form), lost)
    assert y[149::150] == pytest.approx(TOUR[::150], abs=0.01)
    assert 0 <= u.min() < u.max() == 3.5
    assert scheduled(form).at == pytest.approx([1, 4, 9], rel=0.03)


def test_the_control_makes_no_jump_at_an_operating_point():
    schedule, state = scheduled(), None
    for _ in range(5):
        state = schedule.step(state, 3.9, setpoint=4, applied=2)[1]
    below, above = (schedule.step(state, schedule.at[1] + d, setpoint=4)[0] for d in (-1e-9, 1e-9))
    assert below == pytest.approx(above, abs=1e-6)


@pytest.mark.slow
def test_it_prints_a_row_for_each_point_and_what_is_not_covered():
    text = str(wlq.schedule([local(1), local(2)]))
    assert all(f"{local(flow).guaranteed_cost:.3g}" in text for flow in (1, 2))
    assert "No guarantee covers the way between them" in text


@pytest.mark.slow
def test_it_wires_into_python_control():
    plant = control.nlsys(
        lambda t, x, u, _: tank(x, u), None, inputs="u", outputs="y", states=1, dt=1
    )
    law = scheduled().iosystem(tracking=True)
    loop = control.interconnect([plant, law], inplist="setpoint_y", outlist="y")
    start = np.append(1, scheduled().start(1, setpoint=1, applied=1))
    found = control.input_output_response(loop, np.arange(220), TOUR[:220], start)
    assert found.outputs == pytest.approx(tour(scheduled())[0, :220], abs=1e-8)


@pytest.mark.parametrize("form", ["observer", "PID"])
@pytest.mark.slow
def test_a_loaded_schedule_runs_alike(form, tmp_path):
    wlq.save(scheduled(form), tmp_path / "a.json")
    assert tour(wlq.load(tmp_path / "a.json")) == pytest.approx(tour(scheduled(form)), abs=1e-10)


@needs_compiler
@pytest.mark.parametrize("form", ["observer", "PID"])
@pytest.mark.slow
def test_the_c_gives_pythons_controls_through_active_limits(form, tmp_path):
    plant = SimpleNamespace(A=np.array([[0.925]]), B=np.array([[0.3]]), nstates=1)
    faults = np.where(np.arange(len(TOUR)) % 13 == 5, np.nan, 0)
    case = scheduled(form), plant, np.eye(1), [1], np.column_stack([faults, TOUR, 0 * TOUR - 0.3])
    expected, (status, u) = loop_in_python(*case), loop_in_c(*case, tmp_path, flags=SANITIZERS)
    assert expected.max() == 3.5
    assert u == pytest.approx(expected, abs=1e-5)
    assert status.tolist() == np.isnan(faults).tolist()


@pytest.mark.slow
def test_the_command_joins_saved_designs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for flow in (1, 2, 3):
        wlq.save(local(flow), f"{flow}.json")
    command = "schedule 1.json 2.json 3.json --limit u 0 3.5 --output all.json --output law.c"
    assert main([*command.split(), "--target", "avr"]) == 0
    assert tour(wlq.load("all.json")) == pytest.approx(tour(scheduled()), abs=1e-9)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: local(1), "a different value of y"),
        (lambda: local(2, dt=2), "same steps"),
        (lambda: local(2).with_limits(LIMITS), "same limits"),
        (lambda: wlq.Controller(wlq.System.from_matrices(0.5, 1), 1), "same signals"),
    ],
)
@pytest.mark.slow
def test_designs_that_do_not_belong_together(other, message):
    with pytest.raises(wlq.InputError, match=message):
        wlq.schedule([local(1), other()])
