"""The MATLAB function, run in Octave as the manual says, and what the exports say of themselves."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import wlq
from tests.designs import designs
from tests.helpers import sampled, swell
from tests.rigs import oven_design

pytestmark = pytest.mark.slow
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="there is no Octave")
MANUAL = Path(__file__).parents[2] / "docs" / "export.md"


def octave(script, folder):
    (folder / "trial.m").write_text(script)
    text = subprocess.check_output(["octave-cli", "-q", "--no-history", "trial.m"], cwd=folder)
    return np.loadtxt(text.splitlines())


@needs_octave
@pytest.mark.parametrize("form", ["observer", "PID"])
def test_the_manuals_loop_takes_the_heater_to_its_set_point(form, tmp_path):
    model = wlq.identify(wlq.examples.HEATER_LOG, controls="power", outputs="temperature")
    solution = wlq.design(model, settling_time=200, form=form, seed=0)
    wlq.export(solution.with_limits({"power": (0, 100)}), tmp_path / "thermostat.m")
    (script,) = re.findall("```matlab\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    temperatures = octave(script + "printf('%.9g\\n', history)", tmp_path)
    assert 49.9 < temperatures[-1] <= temperatures.max() < 51.5


@needs_octave
@pytest.mark.parametrize("form", ["observer", "PID"])
def test_it_gives_the_controls_of_step_with_a_preview_and_wild_readings(form, tmp_path):
    # Python only clips a PID too. For the observer it would run MPC.
    limits = {"limits": {"power": (0, 70)}, "rates": {"power": 9}} if form == "PID" else {}
    limited = oven_design(form).with_limits(sensors={"heat": (0, 99)}, **limits)
    wlq.export(limited, tmp_path / "law.m")
    profile = np.interp(np.arange(60), [10, 30], [30, 60])
    readings = np.minimum(profile, 50) + np.sin(np.arange(60))
    readings[[7, 20]] = 65535, np.nan
    state, expected = None, []
    for t, y in enumerate(readings):
        u, state = limited.step(state, y, setpoint=profile[t:], measured=np.cos(t + 1))
        expected.append([u[0], t in (7, 20)])
    script = f"""r = {profile.tolist()}'; y = {readings.tolist()};
        for t = 1:60
            [u, missing] = law(y(t), r(t:end), cos(t));
            printf('%.17g %d\\n', u, missing(1));
        end"""
    assert octave(script, tmp_path) == pytest.approx(np.array(expected), abs=1e-7)


@needs_octave
@pytest.mark.parametrize("kind", ["plain", "memory", "output", "varying"])
def test_the_code_in_a_mat_file_runs_each_kind_of_law(kind, tmp_path):
    controller = designs()[f"{kind}-controller"]
    wlq.export(controller, tmp_path / "law.mat")
    variables = scipy.io.loadmat(tmp_path / "law.mat")
    (tmp_path / "law.m").write_text(variables["code"].item())
    p, r = len(variables["inputs"]), len(variables["setpoint"])
    given, port = ({}, "") if kind == "varying" else ({"setpoint": np.zeros(r)}, f", zeros(1, {r})")
    state, expected = None, []
    for t in range(4):
        u, state = controller.step(state, np.cos(t + np.arange(p)), **given)
        expected.append(u[0])
    script = f"for t = 0:3, printf('%.17g\\n', law(cos(t + (0:{p - 1})){port})); end"
    assert octave(script, tmp_path) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["law.mat", "law.m"])
def test_a_plant_that_clipping_could_lose_is_refused(name, tmp_path):
    plant = sampled(np.eye(3, k=1), [[0, 0], [0, 0], [1, 1]], 0.1)
    limited = wlq.design(plant, 1, 0.01, swell(99) / 100, seed=0).with_limits({"u[0]": 1})
    with pytest.raises(wlq.InputError, match=r"only clips.*Export it as C"):
        wlq.export(limited, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_the_header_has_the_sampling_time_and_a_limited_pids_gains(tmp_path):
    solution = oven_design("PID", 0)
    wlq.export(solution.with_limits({"power": (0, 100)}), tmp_path / "law.c")
    header = (tmp_path / "law.h").read_text()
    assert "#define LAW_DT 2.0" in header
    assert f"kp {solution.controller.kp:.6g}" in header


@pytest.mark.filterwarnings("error::wlq.ExportWarning")
def test_a_schedule_too_large_for_an_uno_is_warned_of(tmp_path):
    limited = oven_design("PID", 0).with_limits({"power": (0, 100)})
    wlq.export(limited, tmp_path / "law.c", target="avr")
    assert re.search(r"about \d+ bytes of flash", (tmp_path / "law.h").read_text())
    twelve = wlq.schedule([limited] * 12, at=range(30, 42))
    with pytest.warns(wlq.ExportWarning, match="too large for an Uno"):
        wlq.export(twelve, tmp_path / "law.c", target="avr")
