import pickle

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import wlq
from benchmarks.rigs import RIGS
from tests.rigs import lag, noise, oven, rig_model, simple_log, steps

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The fit is poor")
ANGLES = np.geomspace(0.01, 1, 30)


def fitted(log, **options):
    return wlq.identify(log, **({"controls": "u", "outputs": "y"} | options))


def miss(model, late=0):
    """Return the largest error in the frequency response of `simple_log`'s plant, of gain 2."""
    z = np.exp(1j * ANGLES)
    return abs(model.statespace(z) - 0.2 / (z - 0.9) / z**late).max()


@pytest.mark.parametrize("late", [0, 1, 7, 30])
@pytest.mark.slow
def test_order_and_dead_time_are_found(late):
    models = [fitted(simple_log(late=late, seed=seed), dt=0.5) for seed in range(4)]
    assert max(miss(model, late) for model in models) < 0.05
    right = [model for model in models if model.order == 1 + late]
    assert len(right) >= 3  # The test of the order has false alarms, which do little harm.
    assert (right[0].dt, right[0].statespace.dt) == (0.5, 0.5)
    assert right[0].errors.std() == pytest.approx(0.02, rel=0.1)
    assert f"dead time of u   {late / 2:g}\n" in str(right[0])


@pytest.mark.parametrize("name", RIGS)
@pytest.mark.slow
def test_each_rig_is_fitted_where_its_loop_works(name):
    true = RIGS[name].response(angles := np.geomspace(0.05, 0.4, 10))
    assert np.median(abs(rig_model(name).statespace(np.exp(1j * angles)) / true - 1)) < 0.15


def test_an_unstable_plant_under_feedback():
    y, rows = 0.0, []
    for level, shock in zip(steps(600), noise(600), strict=True):
        rows.append((level - 3 * y, y))
        y = 1.1 * y + 0.1 * rows[-1][0] + shock
    model = fitted(np.array(rows), controls=0, outputs=1)
    assert model.statespace.poles().real.max() == pytest.approx(1.1, abs=0.01)
    assert model.fit()["y[0]"] > 50


@pytest.mark.slow
def test_several_signals_and_a_measured_disturbance():
    a, b = steps(900, 3), steps(900, 4)
    log = {"a": a, "b": b, "y": lag(a + b / 2) + noise(900), "z": lag(b, 0.6) + noise(900, seed=5)}
    model = fitted(log, controls=["a", "b"], outputs=["y", "z"])
    assert model.statespace.dcgain() == pytest.approx(np.array([[1, 0.5], [0, 1]]), abs=0.02)
    assert oven().statespace.dcgain().ravel() == pytest.approx([0.5, 0.3], abs=0.01)
    assert oven().statespace.input_labels == ["power", "room"]
    point = oven().operating_point
    assert point["heat"] == pytest.approx(20 + point["power"] / 2 + 0.3 * point["room"], abs=0.02)


@pytest.mark.parametrize(("unit", "origin"), [((1e4, 1e-6), (0, 0)), ((-3, 1.8), (500, 273.15))])
@pytest.mark.slow
def test_units_and_origins_do_not_matter(unit, origin):
    log, rig = RIGS["pipe"].test(500, 3), RIGS["pipe"]
    other = {key: X * a + b for (key, X), a, b in zip(log.items(), unit, origin, strict=True)}
    ours = wlq.design(fitted(log), 1, rig.R, seed=0)
    theirs = wlq.design(fitted(other), unit[1] ** -2, rig.R / unit[0] ** 2, seed=0)
    assert theirs.guaranteed_cost == pytest.approx(ours.guaranteed_cost, rel=1e-3)
    u = ours.controller.step(None, 0.3, setpoint=0.5)[0]
    y, r = (value * unit[1] + origin[1] for value in (0.3, 0.5))
    found = (theirs.controller.step(None, y, setpoint=r)[0] - origin[0]) / unit[0]
    assert found == pytest.approx(u, rel=1e-2)


@pytest.mark.slow
def test_every_form_of_log_gives_the_same_model(tmp_path):
    log, time = simple_log(), 0.5 * np.arange(600)
    frame = pd.DataFrame({"time (s)": time} | log)
    frame.to_csv(tmp_path / "log.csv", index=False)
    signals = {"input_labels": ["u"], "output_labels": ["y"]}
    response = control.TimeResponseData(time, log["y"], inputs=log["u"], issiso=True, **signals)
    expected = fitted(log, dt=0.5).statespace(1j)
    for form in (frame, tmp_path / "log.csv", wlq.read_samples(tmp_path / "log.csv"), response):
        model = pickle.loads(pickle.dumps(fitted(form)))
        assert (model.dt, model.statespace(1j)) == (0.5, pytest.approx(expected, rel=1e-6))


@pytest.mark.slow
def test_breaks_several_runs_and_a_jittery_clock():
    log = simple_log(900)
    runs = [{key: X[part] for key, X in log.items()} for part in (np.s_[500:], np.s_[:400])]
    holed = log | {"y": np.where(np.arange(900) % 200 > 170, np.nan, log["y"])}
    jittery = fitted(log | {"time (s)": np.arange(900) + noise(900, 0.03)})
    assert max(miss(fitted(runs)), miss(fitted(holed)), miss(jittery)) < 0.02
    assert jittery.dt == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("size", [1, 1e4])
def test_one_spike_does_not_spoil_the_fit(size):
    log = simple_log()
    log["y"][300] += size
    with pytest.warns(UserWarning, match="1 of the readings"):
        assert miss(fitted(log)) < 0.02


@pytest.mark.slow
def test_outputs_that_were_read_after_their_controls():
    log = simple_log()
    late = {"u": log["u"][:-1], "y": log["y"][1:]}
    with pytest.warns(UserWarning, match="controls_first=True"):
        assert miss(fitted(late)) < 0.02
    assert miss(fitted(late, controls_first=True)) < 0.02
    with pytest.warns(UserWarning, match="controls_first=True"):
        assert (
            miss(fitted({"u": log["u"][:-1], "y": 2 * lag(log["u"])[1:] + noise(599, 1e-4)})) < 0.02
        )


def test_the_fit_on_another_log_is_that_of_its_definition():
    u = steps(400, 9)
    y = 2 * lag(u) + (left := noise(400, 0.3, 8))
    best = 100 * (1 - np.linalg.norm(left) / np.linalg.norm(y - y.mean()))
    assert fitted(simple_log()).fit({"u": u, "y": y})["y"] == pytest.approx(best, abs=0.5)


def fed_back():
    y, rows = 0.0, []
    for shock in noise(600):
        rows.append((-2 * y, y))
        y = 0.9 * y + 0.1 * rows[-1][0] + shock
    return dict(zip("uy", np.transpose(rows), strict=True))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"u": np.ones(600)}, {}, "u never moves.*stepped up and down"),
        ({"v": 3 * steps(600)}, {"controls": ["u", "v"]}, "u, v move together.*times of its own"),
        (fed_back(), {}, "u follows from the outputs.*Add steps"),
        ({"y": lag(noise(600))}, {}, "no effect on y.*larger and longer steps"),
        (simple_log(30), {}, "too short to identify y.*longer test"),
        ({}, {"outputs": "z"}, "z"),
        ({}, {"order": 41}, "1 to 40"),
        ({"y": np.ones(5)}, {}, "columns of one length"),
        ({}, {"outputs": list(map(str, range(24)))}, "at most 24 signals"),
    ],
)
@pytest.mark.slow
def test_bad_logs(change, options, message):
    with pytest.raises(wlq.InputError, match=message):
        fitted(simple_log() | change, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_doubtful_logs():
    log, sine = simple_log(), np.sin(np.arange(600) / 10)
    for doubtful, message in [
        ({"u": sine, "y": lag(sine) + noise(600)}, "u is a single sine"),
        (log | {"y": log["y"].clip(None, 1.2)}, "y is stuck at 1.2"),
        (log | {"y": log["y"] + noise(600, 1.5, 7)}, "fit is poor"),
    ]:
        with pytest.warns(UserWarning, match=message):
            fitted(doubtful)
    with pytest.warns(UserWarning, match="fit is poor"):
        wlq.identify(wlq.examples.MOTOR_LOG, controls="drive", outputs="response")


@pytest.mark.slow
def test_the_picture_shows_the_log_and_the_step_response():
    log = simple_log()
    axes = fitted({"$u_": log["u"], "<y>": log["y"]}, controls="$u_", outputs="<y>").plot()
    axes[0, 0].figure.canvas.draw()
    assert axes[0, 0].lines[0].get_ydata()[-11:-1] == pytest.approx(log["y"][-10:], abs=1e-4)
    rise = axes[0, 1].lines[0].get_ydata()
    assert rise == pytest.approx(2 - 2 * 0.9 ** np.arange(len(rise)), abs=0.02)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_sensor_that_often_gives_its_error_value_does_not_spoil_the_fit(seed):
    log, rng = simple_log(seed=seed), np.random.default_rng(seed)
    for t in rng.integers(10, 590, 10):
        log["y"][t : t + rng.integers(1, 3)] = rng.choice([85, -127])
    with pytest.warns(UserWarning, match="outliers"):
        model = fitted(log)
    assert miss(model) < 0.05


@pytest.mark.parametrize("before", [1, 3, 6])
@pytest.mark.slow
def test_one_step_just_after_the_log_began_shows_two_outputs(before):
    u, rng = 1.0 * (np.arange(300) >= before), np.random.default_rng(before)
    y = scipy.signal.lfilter([0, 0, 0.05], [1, -0.95], u)
    z = scipy.signal.lfilter([0, 0.2], [1, -0.9], y)
    log = {"u": u, "y": y + rng.normal(0, 0.005, 300), "z": z + rng.normal(0, 0.005, 300)}
    gains = fitted(log, outputs=["y", "z"]).statespace.dcgain()
    assert gains.ravel() == pytest.approx([1, 2], rel=0.05)


def test_a_model_of_unnamed_columns_says_how_to_give_it_another_log():
    log = simple_log()
    model = wlq.identify(rows := np.column_stack([log["y"], log["u"]]), controls=1, outputs=0)
    with pytest.raises(wlq.InputError, match=r"a dict of columns, with the keys \['u\[0\]', 'y"):
        model.fit(rows)
    assert model.fit({"u[0]": log["u"], "y[0]": log["y"]})["y[0]"] > 90
