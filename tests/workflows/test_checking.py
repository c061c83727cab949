"""Checking and retuning a running loop. Every log here is simulated."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import wlq
from benchmarks.changes import CHANGES, running
from benchmarks.processes import BATCH
from tests.rigs import lag, noise, steps
from wlq.cli import main

pytestmark = pytest.mark.slow

PROCESS = BATCH["two lags"]
AT = 900


@cache
def solution(form="observer"):
    return wlq.design(PROCESS.model(0), control_noise=0.2, form=form, seed=0)


@cache
def log(change, step=0.3):
    return running(PROCESS, solution().controller, change, AT, seed=1, step=step)


@pytest.mark.parametrize("change", CHANGES)
def test_each_change_is_named_with_its_time(change):
    findings = wlq.check(solution(), log(change), setpoint="r").findings
    assert [finding.kind for finding in findings[:1]] == list(filter(None, [CHANGES[change]]))
    for finding in findings[:1]:
        # A change of the plant shows only once the control next moves.
        assert finding.time / PROCESS.dt == pytest.approx(AT + 50, abs=160)


@pytest.mark.parametrize(
    ("change", "size", "advice"),
    [
        ("gain up", 1.6, "Retune"),
        ("delay", 4 * PROCESS.dt, "Retune"),
        ("load", 0.3, "no fault"),
        ("noise", 3, "sensor"),
        ("backlash", 0.3, "Mend the valve"),
        ("oscillation", 120 * PROCESS.dt, "upstream"),
    ],
)
def test_a_finding_has_its_size_and_advice_that_suits_it(change, size, advice):
    finding = wlq.check(solution(), log(change), setpoint="r").findings[0]
    assert finding.size == pytest.approx(size, rel=0.15)
    assert advice in finding.advice


def test_lost_margins_fail_the_check_and_a_load_does_not():
    result = wlq.check(solution(), log("gain up"), setpoint="r")
    true_peak = PROCESS._replace(b=1.6 * PROCESS.b).peak(solution().controller.statespace)
    assert result.sensitivity == pytest.approx(true_peak, rel=0.05)
    assert not result.holds
    assert wlq.check(solution().problem.model, log("load"), setpoint="r").holds
    assert wlq.check(solution(), log("none"), setpoint="r").holds


def test_with_no_steps_it_says_that_it_cannot_tell():
    result = wlq.check(solution(), log("gain down", step=0.0), setpoint=0)
    assert result.sensitivity is None
    assert re.search(r"cannot tell.*steps of about 0\.3", str(result))
    with pytest.raises(wlq.InputError, match=r"nothing new.*too few steps"):
        wlq.retune(solution(), log("gain down", step=0.0), setpoint=0)


def test_the_control_at_fault_is_found_among_several():
    def outputs(u, seed):
        return {"p": lag(u[0] + 0.3 * u[1]) + noise(1000, seed=seed), "q": lag(u[1]) + noise(1000)}

    u, later = np.array([steps(1000, seed) for seed in (1, 2)]), np.arange(1000) > 500
    names = {"controls": ["a", "b"], "outputs": ["p", "q"]}
    model = wlq.identify({"a": u[0], "b": u[1], **outputs(u, 5)}, **names)
    changed = {"a": u[0], "b": u[1], **outputs([u[0], u[1] * np.where(later, 0.5, 1)], 6)}
    kind, signal, time, size, _ = wlq.check(model, changed).findings[0]
    assert (kind, signal) == ("gain", "b")
    assert (time, size) == pytest.approx((500, 0.5), rel=0.05)


def test_a_schedule_is_checked_on_its_local_models():
    designs = [solution(), wlq.design(PROCESS.model(1), control_noise=0.2, seed=0)]
    schedule = wlq.schedule(designs, at=[0, 0.3])
    assert wlq.check(schedule, log("none"), setpoint="r").holds
    assert wlq.check(schedule, log("delay"), setpoint="r").findings[0].kind == "delay"


@pytest.mark.parametrize("form", ["observer", "standard"])
def test_a_retuned_loop_has_its_margins_back_and_takes_over_with_no_bump(form):
    changed = running(PROCESS, solution(form).controller, "delay", AT, seed=2)
    new = wlq.retune(solution(form), changed, setpoint="r", seed=0)
    later = PROCESS._replace(b=np.pad(PROCESS.b, (4, 0)))
    assert later.peak(new.controller.statespace) < 1.7
    assert new.specifications == solution(form).specifications
    old_peak = float(re.search(r"Old +New\npeak sensitivity +(\S+)", str(new))[1])
    assert old_peak == pytest.approx(later.peak(solution(form).controller.statespace), rel=0.1)
    assert new.controller.step(None, 0.2, setpoint=-0.5, applied=0.1)[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("change", "message"), [("stiction", "valve"), ("frozen", "sensor"), ("load", "nothing new")]
)
def test_retuning_is_refused_where_it_cannot_help(change, message):
    with pytest.raises(wlq.InputError, match=message):
        wlq.retune(solution(), log(change), setpoint="r")


def test_a_log_that_does_not_fit_is_refused_with_the_reason():
    good = log("none")
    faults = {
        "y": {"u": good["u"], "r": good["r"]},
        "step of 0.25": {"time (s)": np.arange(2000.0), **good},
        "too short": {name: column[:5] for name, column in good.items()},
    }
    for message, faulty in faults.items():
        with pytest.raises(wlq.InputError, match=message):
            wlq.check(solution(), faulty, setpoint="r")


def test_the_tracked_bound_follows_a_season_and_sees_no_future():
    rng = np.random.default_rng(0)
    w = rng.normal(size=20_000) * np.exp(1.5 * np.sin(np.arange(20_000) / 2500))
    design = wlq.design(wlq.System.from_matrices(0.9, 1.0), 1, 1, w[:500], confidence=0.9, seed=0)
    result = wlq.check(design, w, window=100)
    assert np.mean(result.costs <= design.guaranteed_cost) < 0.6
    assert 0.87 < np.mean(result.costs <= result.bounds) < 0.96
    assert np.median(result.bounds / result.costs) < 1.7
    earlier = wlq.check(design, w[:10_000], window=100)
    assert earlier.next_bound == pytest.approx(result.bounds[len(earlier.bounds)], rel=0.02)


def test_the_commands_check_report_and_retune(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    wlq.save(solution(), "design.json")
    name = "<b>&run.csv"
    np.savetxt(name, np.transpose([*log("gain up").values()]), "%.8g", ",", header="u,y,r")
    given = ["design.json", name, "--setpoint", "r"]
    assert main(["check", *given, "--output", "check.html"]) == 1
    assert "Gain of u" in capsys.readouterr().out
    page = (tmp_path / "check.html").read_text()
    assert "&lt;b&gt;&amp;run.csv" in page
    assert wlq.__version__ in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert main(["retune", *given, "--output", "new.json"]) == 0
    assert "Both on the new model" in capsys.readouterr().out
    assert wlq.load("new.json").problem.model.statespace.dcgain() == pytest.approx(1.6, rel=0.03)


def test_a_quiet_start_is_not_taken_for_new_noise():
    start = log("none", step=0)
    rows = {name: np.append(start[name][:150] / 5, log("none")[name]) for name in "uyr"}
    assert not wlq.check(solution(), rows, setpoint="r").findings


def test_a_long_log_of_a_square_wave_of_set_points_gives_the_true_model():
    rng = np.random.default_rng(0)
    rows = 100_000
    moves = np.repeat(rng.choice([-1.0, 1.0], rows // 20), 20)
    readings = lfilter([0, 0, 0, 0.1], [1, -0.9], moves) + rng.normal(0, 0.02, rows)
    names = {"controls": "u", "outputs": "y", "dt": 1}
    tested = wlq.identify({"u": moves[:1000], "y": readings[:1000]}, **names)
    controller = wlq.design(tested, seed=0).controller

    r = 0.4 * (np.arange(rows) // 150 % 2)
    u = np.zeros(rows)
    y = rng.normal(0, 0.02, rows)
    level = 0.0
    state = None
    for row in range(rows):
        y[row] += level
        (u[row],), state = controller.step(state, y[row], setpoint=r[row])
        level = 0.9 * level + 0.1 * u[row - 2]
    model = wlq.identify({"u": u, "y": y, "r": r}, setpoints="r", **names)
    assert model.statespace.dcgain() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_models_own_error_is_not_blamed_on_the_valve(seed):
    # The log's model has one lag and a long dead time, where the truth has two lags.
    names = "TIC101.OP", "TIC101.PV", "TIC101.SP"
    model = wlq.identify(
        wlq.examples.HISTORIAN_LOG, controls=names[0], outputs=names[1], setpoints=names[2]
    )
    design = wlq.design(model, form="standard", control_noise=0.3, seed=0)
    rng, poles = np.random.default_rng(seed), np.exp(-10 / np.array([240, 60]))
    wall, outlet, valves, state, rows = 70.0, 70.0, [45.0] * 3, None, []
    for setpoint in np.repeat([70, 74, 68, 72], 170):
        reading, applied = rng.normal(outlet, 0.04), None if rows else 45
        u, state = design.controller.step(state, reading, setpoint=setpoint, applied=applied)
        valves.append(u[0])
        rows.append((u[0], reading, setpoint))
        outlet += (1 - poles[1]) * (wall - outlet)
        wall += (1 - poles[0]) * (70 + 0.8 * (valves.pop(0) - 45) - wall)
    found = wlq.check(design, dict(zip(names, np.transpose(rows), strict=True)), setpoint=names[2])
    assert not {finding.kind for finding in found.findings} & {"backlash", "stiction"}
