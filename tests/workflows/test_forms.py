"""PID gains that run in other people's equipment. Every log here is simulated."""

from functools import cache

import numpy as np
import pytest
import simple_pid
import tclab

import wlq
from tests.rigs import lag, noise, steps
from wlq.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::wlq.OvershootWarning")]

DT = 0.5


def plant(u, gain=2.0):
    return gain * lag(lag(u, 0.9, 2), 0.7)


@cache
def model(gain=2.0):
    u = steps(800)
    return wlq.identify(
        {"u": u, "y": plant(u, gain) + noise(800)}, controls="u", outputs="y", dt=DT
    )


@cache
def designed(form, gain=2.0):
    return wlq.design(model(gain), form=form, max_overshoot=100, seed=0)


@cache
def heater():
    return wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")


def controls(controller, readings, setpoints):
    """Return the controls from a start at rest, at zero."""
    state, found = None, []
    for y, r in zip(readings, setpoints, strict=True):
        u, state = controller.step(state, y, setpoint=r, applied=0.0 if state is None else None)
        found.append(u[0])
    return np.array(found)


READINGS = np.append(0, noise(59, 0.3))
SETPOINTS = 0.5 * (np.arange(60) > 20)


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_simple_pid_gives_the_same_controls(gain):
    controller = designed("simple-pid", gain).controller
    theirs, expected = simple_pid.PID(**controller.settings()), []
    for y, theirs.setpoint in zip(READINGS, SETPOINTS, strict=True):
        expected.append(theirs(y, dt=DT))
    assert controller.kd * gain > 0
    assert controls(controller, READINGS, SETPOINTS) == pytest.approx(expected, abs=1e-9)


def test_simple_pid_takes_the_heater_from_cold_to_its_set_point():
    limited = wlq.design(heater(), form="simple-pid", seed=0).with_limits({"power": (0, 100)})
    theirs = simple_pid.PID(**limited.settings(), setpoint=50)
    assert theirs.output_limits == (0, 100)
    lab, temperatures = tclab.TCLabModel(synced=False), []
    for t in range(1200):
        lab.update(t)
        temperatures.append(lab.T1)
        lab.Q1(theirs(temperatures[-1], dt=1))
    assert temperatures[700:] == pytest.approx(np.full(500, 50), abs=0.7)


@pytest.mark.parametrize("gain", [2.0, -2.0])
def test_arduinos_equation_gives_the_same_controls(gain):
    controller = designed("arduino", gain).controller
    settings = controller.settings()
    assert min(settings["Kp"], settings["Ki"], settings["Kd"]) > 0
    sign, dt = {"DIRECT": 1, "REVERSE": -1}[settings["ControllerDirection"]], DT
    assert settings["SampleTime"] == 1000 * dt
    errors, changes = SETPOINTS - READINGS, np.diff(READINGS, prepend=0)
    proportional = errors if settings["POn"] == "P_ON_E" else -changes.cumsum()
    terms = [proportional, errors.cumsum() * dt, -changes / dt]
    expected = sign * np.dot([settings[name] for name in ("Kp", "Ki", "Kd")], terms)
    assert controls(controller, READINGS, SETPOINTS) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "form", ["standard", "series", wlq.PIDForm("measurement", filter_time=1.0)]
)
def test_a_forms_feedback_is_its_transfer_function(form):
    pid = designed(form).controller
    z = np.exp(1j * np.array([0.01, 0.3, 2]))
    s = (1 - 1 / z) / DT
    pi, lagged = 1 + 1 / (pid.ti * s), 1 / (1 + pid.td * s / 10)
    expected = {
        "standard": pi + pid.td * s * lagged,
        "series": pi * (1 + pid.td * s) * lagged,
    }.get(form, (pi + pid.td * s) / (1 + s))
    assert pid.statespace(z) == pytest.approx(-pid.kp * expected)


@pytest.mark.parametrize("form", ["standard", "arduino", "PID"])
def test_the_printed_overshoot_is_that_of_the_loop_and_within_the_default(form):
    solution = wlq.design(model(), form=form, seed=0)
    u, state = np.zeros(300), None
    for t in range(300):
        given = {"setpoint": 0.5 * (t > 0), "applied": u[t - 1]}
        (u[t],), state = solution.controller.step(state, plant(u)[t], **given)
    overshoot = max(200 * plant(u).max() - 100, 0)
    printed = float(str(solution).split("overshoot")[1].split("%")[0])
    assert printed <= 10
    assert overshoot == pytest.approx(printed, abs=1)


def test_settings_are_converted_to_per_cent_of_span_and_to_minutes():
    pid = designed("standard", -2.0).controller
    settings = pid.settings(output_span=(0, 400), control_span=(4, 20), time_unit="min")
    assert settings["kp"] == pytest.approx(-pid.kp * 400 / 16)
    assert settings["action"] == "direct"
    assert settings["proportional_band"] == pytest.approx(100 / settings["kp"])
    assert settings["ti"] == pytest.approx(pid.ti / 60) == 1 / settings["repeats_per_minute"]
    limited = designed("standard", -2.0).with_limits({"u": (-2, 2)})
    assert limited.settings(control_span=(-4, 4))["output_limits"] == (25, 75)


def test_bad_forms_and_spans_are_refused():
    with pytest.raises(wlq.InputError, match=r"simple-pid.*arduino.*standard.*series"):
        wlq.design(model(), form="siemens")
    for span in (5, 5), (10, 0):
        with pytest.raises(wlq.InputError, match="output_span: expected"):
            designed("standard").controller.settings(output_span=span)
    for options in {"filter_ratio": 8}, {"setpoint_weight": 2}, {"filter_on": "error"}:
        with pytest.raises(wlq.InputError):
            wlq.PIDForm(**options)


@pytest.mark.parametrize("form", ["PID", "standard", "series", "arduino"])
def test_it_takes_over_from_manual_with_no_bump_at_any_error(form):
    for controller in designed(form).controller, designed(form).with_limits({"u": 5}):
        assert controller.step(None, [-0.8], setpoint=0.7, applied=0.3)[0] == pytest.approx(0.3)


def test_a_settling_time_slows_a_pid_or_gives_a_ramp():
    slowed = wlq.design(heater(), form="PID", settling_time=2000, seed=0)
    assert slowed.controller.setpoint_time == pytest.approx(2000 / 3, rel=0.1)
    assert '"simple-pid", "arduino"' in str(slowed)
    with pytest.warns(wlq.SetpointWarning, match="ramp the set point over"):
        wlq.design(heater(), form="standard", settling_time=2000, seed=0)


def test_feedforward_is_printed_or_said_to_have_no_place():
    u, d = steps(1000), steps(1000, 3, dwell=30)
    log = {"u": u, "d": d, "y": 2 * lag(u) + lag(d, 0.8, 6) + noise(1000)}
    fitted = wlq.identify(log, controls="u", outputs="y", measured="d")
    solution = wlq.design(fitted, form="standard", seed=0)
    # The ideal path is −(1 + 9 s)/(2 (1 + 4 s)), six steps late, in backward differences.
    expected = {"gain": -0.5, "lead": 9, "lag": 4, "dead_time": 6}
    assert solution.controller.feedforward["d"] == pytest.approx(expected, rel=0.1)
    assert "feedforward of d" in str(solution)
    with pytest.warns(wlq.FeedforwardWarning, match="no place"):
        assert not wlq.design(fitted, form="arduino", seed=0).controller.feedforward


def test_a_time_has_a_unit_only_if_the_log_gave_one():
    assert " s\n" not in str(model())
    assert " s\n" in str(heater())
    assert " s, to within" not in str(designed("standard"))
    assert " s, to within" in str(wlq.design(heater(), form="PI", seed=0))


def test_the_command_line_prints_the_settings(tmp_path, capsys):
    wlq.save(heater(), tmp_path / "model.json")
    flags = "--form series --output-span 0 200 --control-span 0 100 --time-unit min"
    assert main(["design", str(tmp_path / "model.json"), *flags.split(), "--max-overshoot=20"]) == 0
    assert "repeats_per_minute=" in capsys.readouterr().out
