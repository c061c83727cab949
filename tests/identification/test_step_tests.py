"""Simulated logs of the kinds that people really take."""

import re

import numpy as np
import pytest

import wlq
from benchmarks.single_steps import identified, step_test
from tests.rigs import lag, noise, simple_log, steps
from wlq.identification.validation import diagnosis


def fitted(u, y, **options):
    return wlq.identify({"u": u, "y": y}, controls="u", outputs="y", **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_single_steps_give_the_gain_and_an_honest_band():
    gains, bands = np.transpose([identified(*step_test(1000 + seed)) for seed in range(18)])
    assert np.sum(abs(gains - 1) < 0.1) >= 17
    assert np.sum(abs(gains - 1) < bands) >= 14


@pytest.mark.parametrize("seed", [2, 45, 47, 129, 164, 178])
@pytest.mark.slow
def test_a_second_lag_is_not_taken_for_a_step_before_the_log(seed):
    assert identified(*step_test(seed))[0] == pytest.approx(1, abs=0.1)


def test_a_step_before_the_log_must_be_declared():
    u = np.full(150, 40.0)
    y = 21 + 0.5 * lag(u, 0.96) + noise(150, 0.1)
    with pytest.raises(wlq.InputError, match="controls_before"):
        fitted(u, y)
    assert fitted(u, y, controls_before=0).statespace.dcgain() == pytest.approx(0.5, rel=0.03)


def test_a_dead_time_that_is_much_of_the_log():
    u = steps(400, 2, dwell=40)
    model = fitted(u, 2 * lag(u, late=90) + noise(400))
    assert model.statespace.dcgain() == pytest.approx(2, rel=0.03)
    assert float(re.search(r"dead time of u +(\S+)", str(model))[1]) == pytest.approx(90, abs=1)


@pytest.mark.parametrize("rise", [0.5, 5])
@pytest.mark.slow
def test_a_drift_is_not_taken_for_the_plant(rise):
    u, y = simple_log(1200).values()
    assert fitted(u, y + np.linspace(0, rise, 1200)).statespace.dcgain() == pytest.approx(
        2, rel=0.03
    )


def runs(gains):
    us = [steps(400, seed) for seed in range(len(gains))]
    return [
        {"u": 5 * i + u, "y": gain * lag(u) - 30 * i + noise(400, seed=i)}
        for i, (gain, u) in enumerate(zip(gains, us, strict=True))
    ]


def test_each_run_has_its_own_level():
    model = wlq.identify(runs([2, 2, 2]), controls="u", outputs="y")
    assert model.statespace.dcgain() == pytest.approx(2, rel=0.02)


def test_gains_that_differ_between_runs_are_given():
    with pytest.warns(UserWarning, match=r"varies between the runs.*schedule") as caught:
        wlq.identify(runs([1, 3]), controls="u", outputs="y")
    shown = re.search(r"about (\d\.?\d*)\D+(\d\.?\d*)", " ".join(str(w.message) for w in caught))
    assert list(map(float, shown.groups())) == pytest.approx([1, 3], rel=0.1)


@pytest.mark.parametrize("digits", [9, 2])
def test_feedback_with_no_test_signal_is_refused_however_it_is_rounded(digits):
    y, total, rows = 0.0, 0.0, []
    for push in noise(1500, 0.05):
        total += y
        rows.append((-y - total / 20, y))
        y = 0.9 * y + 0.2 * rows[-1][0] + push
    with pytest.raises(wlq.InputError, match="feedback"):
        fitted(*np.round(rows, digits).T)


def test_many_outliers_are_replaced():
    u, y = simple_log(1500).values()
    with pytest.warns(UserWarning, match="25 of the readings"):
        model = fitted(u, y + 4 * (np.arange(1500) % 60 == 30))
    assert model.residuals.std() == pytest.approx(0.02, rel=0.1)


@pytest.mark.slow
def test_a_quantized_sensor_is_printed_and_allowed_for():
    """Far from a step of the sensor, its error is a bias of up to half a step."""
    u, y = simple_log(1000).values()
    model = fitted(u, 0.25 * np.round(y / 0.25))
    assert re.search(r"resolution of y +0.25,", str(model))
    assert wlq.design(model, 1, 1e-3, seed=0).guaranteed_cost > 0.25**2 / 12


@pytest.mark.slow
def test_a_pendulum_that_swung_far_is_called_nonlinear():
    angle, speed, rows = 0.0, 0.0, []
    for torque in np.sign(np.sin(0.17 * np.arange(400))) * steps(400, dwell=80):
        rows.append((torque, angle))
        speed += 0.05 * (1.3 * torque - 15 * np.sin(angle))
        angle += 0.05 * speed
    u, y = np.transpose(rows)
    assert "far from linear" in diagnosis(fitted(u, y + noise(400, 0.003)))
    assert "far from linear" not in diagnosis(fitted(*simple_log().values()))


@pytest.mark.parametrize(("on", "off"), [("ON", "OFF"), ("true", "false")])
@pytest.mark.slow
def test_a_control_in_words_beside_a_column_named_error(on, off, tmp_path):
    u, y = simple_log().values()
    rows = [
        f"{t},{on if a > 0 else off},{b:.4f},{1 - b:.4f}"
        for t, (a, b) in enumerate(zip(u, y, strict=True))
    ]
    (tmp_path / "log.csv").write_text("\n".join(["time (s),relay,y,error", *rows]))
    for output, gain in {"y": 4, "error": -4}.items():
        model = wlq.identify(tmp_path / "log.csv", controls="relay", outputs=output)
        assert model.statespace.dcgain() == pytest.approx(gain, rel=0.02)


def test_a_clock_that_wraps(tmp_path):
    rows = [f"{(65000 + 100 * t) % 65536},{w:.3f}" for t, w in enumerate(noise(40, 1))]
    (tmp_path / "log.csv").write_text("\n".join(["time (ms),w", *rows]))
    table = wlq.read_samples(tmp_path / "log.csv")
    assert (len(table), table.dt, table.breaks) == (40, pytest.approx(0.1), [])


def test_a_serial_monitors_stamps_without_leading_zeros(tmp_path):
    w = noise(70, 1).round(3)
    rows = [f"9:{t // 60}:{t % 60:02}.207 -> {x}" for t, x in enumerate(w)]
    (tmp_path / "log.txt").write_text("\n".join(rows))
    table = wlq.read_samples(tmp_path / "log.txt")
    assert (np.ravel(table).tolist(), table.dt) == (w.tolist(), pytest.approx(1))
