import ctypes
import os
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.io

import wlq
from tests.designs import controls, designs
from tests.helpers import cart, sampled, swell

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
FLAGS = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wdouble-promotion", "-O2"]
KINDS = ["plain", "memory", "output", "varying"]
needs_compiler = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")


def in_c(controller, path, measured, precision="double", name="law"):
    """Compile a controller with no library, and run it twice over, with a reset between."""
    wlq.export(controller, path, precision=precision)
    built = path.with_name("law.so")
    subprocess.run([COMPILER, *FLAGS, "-shared", "-fPIC", path, "-o", built], check=True)
    library, state = ctypes.CDLL(str(built)), ctypes.create_string_buffer(b"\xff" * 4096)
    y = measured.astype(precision)
    u = np.zeros((2, len(y), controller.system.ncontrols), precision)
    for run in u:
        library[f"{name}_reset"](state)
        for now, out in zip(y, run, strict=True):
            library[f"{name}_step"](state, *(ctypes.c_void_p(X.ctypes.data) for X in (now, out)))
    assert np.array_equal(u[0], u[1])
    return u[0]


@needs_compiler
@pytest.mark.parametrize(("precision", "rounding"), [("double", 1e-13), ("single", 1e-5)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_c_agrees_with_step(kind, precision, rounding, tmp_path):
    controller = designs()[f"{kind}-controller"]
    u, y = controls(controller, 4 if kind == "varying" else 30)
    assert (
        abs(in_c(controller, tmp_path / "law.c", y, precision) - u).max() < rounding * abs(u).max()
    )


@needs_compiler
def test_past_its_horizon_it_keeps_to_the_last_stage(tmp_path):
    controller = designs()["varying-controller"]
    assert in_c(controller, tmp_path / "law.c", np.ones((7, 1)))[-1] == pytest.approx(
        controller([1], 3)
    )


@needs_compiler
@pytest.mark.filterwarnings("ignore:The limits")
@pytest.mark.parametrize("kind", ["plain", "memory"])
@pytest.mark.slow
def test_limits_and_rates_are_those_of_step(kind, tmp_path):
    limited = designs()[f"{kind}-solution"].with_limits(
        {"u[0]": (0.5, 3)}, rates={"u[0]": 1}, horizon=1
    )
    u, y = controls(limited, 40)
    assert in_c(limited, tmp_path / "law.c", y) == pytest.approx(u, abs=1e-9)
    assert abs(np.diff(u, axis=0)).max() == pytest.approx(1)
    assert "It plans 1 moves ahead" in (tmp_path / "law.h").read_text()


@needs_compiler
@pytest.mark.parametrize(
    ("stem", "name"),
    [("my law-2", "my_law_2"), ("1st", "law_1st"), ('é"??-*', "law"), ("int", "int")],
)
def test_names_stay_text(stem, name, tmp_path):
    names = ["*/ int x; /*", "a??/\n#error \\", "$law θ %s"]
    plant = wlq.System(
        control.ss(0.5 * np.eye(3), np.ones((3, 1)), np.eye(3), 0, 0.25, states=names)
    )
    u = in_c(wlq.Controller(plant, [[1, 2, 3]]), tmp_path / f"{stem}.c", np.ones((1, 3)), name=name)
    header = (tmp_path / f"{stem}.h").read_text()
    assert u == -6
    assert all(words in header for words in ('y[2]  "$law \\u03b8 %s"', "time is 0.25", "u = -K x"))


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_mat_file_runs_the_same_law(kind, tmp_path):
    controller = designs()[f"{kind}-controller"]
    wlq.export(controller, tmp_path / "law.mat")
    v, (u, measured) = scipy.io.loadmat(tmp_path / "law.mat"), controls(controller)
    xc = v["start"] @ measured[0]
    for y, expected in zip(measured, u, strict=True):
        assert v["C"] @ xc + v["D"] @ y + v["offset"].ravel() == pytest.approx(expected)
        xc = v["A"] @ xc + v["B"] @ y + v["state_offset"].ravel()
    assert v["Ts"] == controller.system.dt
    assert v["outputs"][0, 0] == "u[0]"


def test_stages_are_pages(tmp_path):
    controller = designs()["varying-controller"]
    wlq.export(controller, tmp_path / "law.mat")
    assert np.array_equal(scipy.io.loadmat(tmp_path / "law.mat")["K"][..., 2], controller.K[2])


@pytest.mark.filterwarnings("error::wlq.PrecisionWarning")
def test_single_precision_is_warned_of_only_where_it_spoils_the_loop(tmp_path):
    def controller(dt):
        plant = sampled([[0, 1], [0, 0]], [[0, 0], [1, 1]], dt, [[1, 0]])
        problem = wlq.OutputFeedbackMinimax(
            plant, 1, 1, swell(50), measurement_covariance=0.01 / dt**2
        )
        return problem.solve(radius=0).controller

    wlq.export(controller(0.1), tmp_path / "law.c", precision="single")
    fragile = wlq.DynamicController(
        wlq.System.from_matrices(0.5, 1.0),
        control.zpk([], [0.99, 0.98, 0.97, 0.96], -6e-8, dt=True),
    )
    plant, law = fragile.system.statespace[0, 0], fragile.statespace
    single = control.ss(*(X.astype("single").astype(float) for X in control.ssdata(law)), True)
    exact, rounded = (control.feedback(plant, each, sign=1).dcgain() for each in (law, single))
    assert abs(rounded / exact - 1) > 0.02
    with pytest.warns(UserWarning, match="Single precision would spoil"):
        wlq.export(fragile, tmp_path / "law.c", precision="single")


@pytest.mark.parametrize(
    ("name", "path", "options", "message"),
    [
        ("limited-controller", "law.mat", {}, r"controls alone, got some on x\[0\]"),
        ("plain-solution", "law.c", {}, "solution.controller"),
        ("plain-controller", "law.py", {}, "ends in .c, .m or .mat"),
        ("plain-controller", "law.m", {"precision": "single"}, "works in double"),
        ("plain-controller", "absent/law.c", {}, "cannot be written"),
        ("plain-controller", "law.c", {"precision": "half"}, "'double', 'single'"),
    ],
)
def test_bad_input(name, path, options, message, tmp_path):
    with pytest.raises(wlq.InputError, match=message):
        wlq.export(designs()[name], tmp_path / path, **options)
    assert not list(tmp_path.iterdir())


def test_a_number_too_large_for_single_precision(tmp_path):
    with pytest.raises(wlq.InputError, match="too large"):
        wlq.export(wlq.Controller(cart(), [[1e40, 0]]), tmp_path / "law.c", precision="single")


@needs_compiler
def test_fast_math_is_a_compile_error(tmp_path):
    wlq.export(designs()["plain-controller"], tmp_path / "law.c")
    done = subprocess.run(
        [COMPILER, "-ffast-math", "-c", "law.c"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode
    assert "fast-math" in done.stderr


@pytest.mark.parametrize("locked", ["law.c", "law.h"])
def test_a_locked_file_is_named_and_the_old_pair_is_kept(locked, tmp_path, monkeypatch):
    def replace(source, target, replace=os.replace):
        if os.path.basename(target) == locked:
            raise PermissionError(13, "In use")
        replace(source, target)

    wlq.export(designs()["plain-controller"], tmp_path / "law.c")
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(wlq.InputError, match=locked):
        wlq.export(designs()["memory-controller"], tmp_path / "law.c")
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_names_in_a_mat_file_are_utf16_as_matlabs_are(tmp_path):
    plant = wlq.System(control.ss(0.5, 1, 1, 0, 1, states=["T (°C)"]))
    wlq.export(wlq.Controller(plant, 1), tmp_path / "law.mat")
    assert scipy.io.loadmat(tmp_path / "law.mat")["inputs"].item().item() == "T (°C)"
    assert "T (°C)".encode("utf-16-le") in (tmp_path / "law.mat").read_bytes()


@needs_compiler
def test_the_avr_target_clips_with_anti_windup(tmp_path):
    solution = wlq.design(wlq.System.from_matrices(0.9, 0.1), 1, 0.01, swell(99), seed=0)
    wlq.export(solution.with_limits({"u[0]": 1}), tmp_path / "law.c", target="avr")
    subprocess.run(
        [COMPILER, *FLAGS, "-shared", "-fPIC", "law.c", "-o", "law.so"], cwd=tmp_path, check=True
    )
    library, memory = ctypes.CDLL(str(tmp_path / "law.so")), ctypes.create_string_buffer(4096)
    library.law_reset(memory)
    state, applied, u = None, None, ctypes.c_float()
    for y in np.sin(np.arange(40) / 4) / 2:
        library.law_step(memory, ctypes.byref(ctypes.c_float(y)), ctypes.byref(u))
        wanted, state = solution.controller.step(state, y, applied=applied)
        applied = wanted.clip(-1, 1)
        assert u.value == pytest.approx(applied[0], abs=1e-4)


@pytest.mark.parametrize(("pole", "limits"), [(0.9, {"x[0]": 1}), (1.1, {"u[0]": 1})])
def test_the_avr_target_refuses_what_clipping_cannot_do(pole, limits, tmp_path):
    solution = wlq.design(wlq.System.from_matrices(pole, 0.1), 1, 1, swell(99), seed=0)
    with pytest.raises(wlq.InputError, match="avr"):
        wlq.export(solution.with_limits(limits), tmp_path / "law.c", target="avr")
