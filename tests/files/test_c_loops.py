"""The compiled C in closed loop, beside `step`."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest

import wlq
from tests.files.test_export import COMPILER, FLAGS, needs_compiler
from tests.helpers import cart, swell
from tests.rigs import oven, oven_design, run_oven, two_loops

pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::UserWarning")]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1"]


def loop_in_c(controller, plant, C, x0, script, folder, precision="double", flags=()):
    """Return each step's status and control. A row of the script is [fault; set point; push]."""
    wlq.export(controller, folder / "law.c", precision=precision)
    real = "double" if precision == "double" else "float"
    sizes = [f"-DN={plant.nstates}", f"-DSTEPS={len(script)}", f"-DREAL={real}", f"-I{folder}"]
    sources = [Path(__file__).with_name("closed_loop.c"), folder / "law.c"]
    subprocess.run([COMPILER, *FLAGS, *flags, *sizes, *sources, "-o", folder / "loop"], check=True)
    numbers = np.concatenate([np.ravel(X) for X in (np.hstack([plant.A, plant.B]), C, x0, script)])
    quiet = {"ASAN_OPTIONS": "detect_leaks=0"}  # It allocates nothing, and that check needs ptrace.
    text = subprocess.check_output(folder / "loop", input=numbers.tobytes(), env=quiet)
    rows = np.loadtxt(text.splitlines(), ndmin=2)
    return rows[:, 0].astype(int), rows[:, 1:]


def loop_in_python(controller, plant, C, x0, script):
    x, state, found = np.array(x0, float), None, []
    for fault, *rest in script:
        y = C @ x if np.isfinite(fault) else None
        u, state = controller.step(state, y, setpoint=rest[: -len(x)])
        found.append(u)
        x = plant.A @ x + plant.B @ u + rest[-len(x) :]
    return np.array(found)


def random_case(seed):
    """Return a limited controller of one of four kinds, and a script that runs into its limits."""
    rng, m = np.random.default_rng(seed), 1 + seed % 3 // 2
    n = m + 1 + seed % 2
    A, B, Xi, C = (rng.normal(size=shape) for shape in ((n, n), (n, m), (n, 1), (m, n)))
    plant = wlq.System.from_matrices(0.93 * A / abs(np.linalg.eigvals(A)).max(), B, Xi / 10, C=C)
    options = {"memory": 2 * (seed % 4 > 1), "offset_free": seed % 3 == 0}
    options |= {"measurement_covariance": 1e-3} if seed % 2 else {}
    solution = wlq.design(plant, 1, 0.3, swell(200, seed), seed=0, **options)
    x, u = plant.equilibrium(np.ones(m))
    size = 1 + abs(u).max()
    limits = dict.fromkeys(plant.control_labels, (-size, 0.8 * size))
    limited = solution.with_limits(
        limits | {"x[0]": 1 + abs(x[0])}, rates={"u[0]": size / 2} if seed % 5 else None
    )
    faults = np.where(np.arange(150) % 11 == 5, np.nan, 0)
    setpoints = np.repeat([1, -2.5, 0.2], 50)[:, None] * np.ones(m)
    script = np.column_stack([faults, setpoints, swell(150, 99)[:, None] * plant.Xi.T])
    return (limited, plant, C if seed % 2 else np.eye(n), 4 * rng.normal(size=n), script), size


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_c_gives_the_controls_of_step_through_active_limits(seed, tmp_path):
    case, size = random_case(seed)
    expected, free = (loop_in_python(each, *case[1:]) for each in (case[0], case[0].controller))
    assert abs(expected - free).max() > 0.1 * size
    status, u = loop_in_c(*case, tmp_path, flags=SANITIZERS)
    assert u == pytest.approx(expected, abs=1e-5 * size)
    assert status.tolist() == np.isnan(case[-1][:, 0]).tolist()
    _, single = loop_in_c(*case, tmp_path, "single")
    assert np.median(abs(single - expected)) < 1e-3 * size
    assert -size <= single.min() <= single.max() <= 0.8 * size


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.slow
def test_nothing_that_it_is_given_breaks_the_hard_limits(precision, tmp_path):
    (*loop, script), size = random_case(3)
    wild = [np.inf, np.nan, -np.inf, 1e30, -1e300, 1e10]
    script[10:70:10, 0], script[15:75:10, 1] = wild, wild
    status, u = loop_in_c(*loop, script, tmp_path, precision, SANITIZERS)
    assert -size <= u.min() <= u.max() <= 0.8 * size
    assert abs(np.diff(u[:, 0])).max() <= size / 2 * (1 + 1e-6)
    assert status[[10, 20, 30, 15, 25, 35]].tolist() == [1, 1, 1, 2, 2, 2]


@pytest.mark.slow
def test_the_hard_limits_hold_when_the_search_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr("wlq.files.c99._ITERATIONS_PER_VARIABLE", 0)
    case, size = random_case(2)
    status, u = loop_in_c(*case, tmp_path, flags=["-Wno-type-limits"])
    assert (status & 4).any()
    assert -size <= u.min() <= u.max() <= 0.8 * size


@pytest.mark.parametrize("rate", [0.02, 0.2])
@pytest.mark.slow
def test_a_rate_limit_does_not_lose_the_cart(rate, tmp_path):
    plant = cart()
    solution = wlq.AverageCostMinimax(plant, [100, 1], 0.1, [-0.005, 0.005]).solve(radius=0.001)
    case = (
        solution.with_limits({}, rates={"u[0]": rate}),
        plant,
        np.eye(2),
        [1, 0],
        np.zeros((1500, 5)),
    )
    for u in (loop_in_c(*case, tmp_path)[1], loop_in_python(*case)):
        assert abs(u[-100:]).max() < 1e-3
        assert abs(1 + 0.01 * u.cumsum().cumsum()).max() < 1.01


@pytest.mark.slow
def test_a_model_takes_set_points_measured_and_applied_controls(tmp_path):
    limited = wlq.design(oven(), 1, 1e-2, seed=0).with_limits({"power": (0, 100)})
    wlq.export(limited, tmp_path / "law.c")
    command = [COMPILER, *FLAGS, "-shared", "-fPIC", tmp_path / "law.c", "-o", tmp_path / "law.so"]
    subprocess.run(command, check=True)
    law, memory, out = ctypes.CDLL(str(tmp_path / "law.so")), np.zeros(999), np.zeros(1)
    law.law_reset(memory.ctypes)
    state, applied = None, 30.0
    for t, y in enumerate(run_oven(limited, np.full(60, 60))[0]):
        given = {"setpoint": 60.0, "measured": t / 10, "applied": applied}
        for name, value in given.items():
            assert law[f"law_set_{name}"](memory.ctypes, np.array([value]).ctypes) == 0
        assert law.law_step(memory.ctypes, np.array([y]).ctypes, out.ctypes) == 0
        u, state = limited.step(state, y, **given)
        assert out == pytest.approx(u, abs=1e-6)
        applied = 0.9 * u[0]


def test_a_short_double_does_not_compile(tmp_path):
    wlq.export(wlq.Controller(cart(), [[1, 1]]), tmp_path / "law.c")
    (tmp_path / "float.h").write_text("#define DBL_MANT_DIG 24\n")  # As on an AVR.
    command = [COMPILER, f"-I{tmp_path}", "-fsyntax-only", tmp_path / "law.c"]
    said = subprocess.run(command, capture_output=True, text=True).stderr
    assert "not 64 bits wide" in said
    assert 'target="avr"' in said


class Compiled:
    """Exported C, with the signature of `step`. It returns the status in place of a state."""

    def __init__(self, controller, folder):
        wlq.export(controller, folder / "law.c")
        command = [COMPILER, *FLAGS, "-shared", "-fPIC", "law.c", "-o", "law.so"]
        subprocess.run(command, check=True, cwd=folder)
        self.law = ctypes.CDLL(str(folder / "law.so"))
        self.memory = np.full(9999, np.nan)
        self.controls = controller.system.ncontrols
        self.law.law_reset(self.memory.ctypes)

    def step(self, y, setpoint=None, measured=None):
        state = self.memory.ctypes
        if setpoint is not None:
            self.law.law_set_profile(state, np.array(setpoint, float).ctypes, len(setpoint))
        if measured is not None:
            self.law.law_set_measured(state, np.array(measured, float).ctypes)
        u = np.zeros(self.controls)
        return u, self.law.law_step(state, np.array(y, float).ctypes, u.ctypes)


def previewing(kind):
    """Return a controller of the oven, with a preview and its sensors' ranges."""
    limits = {"power": (0, 100)} | ({"heat": (None, 58)} if kind == "soft" else {})
    sensors = {"heat": (-10, 150), "room": 30}
    if kind == "linear":
        return oven_design("observer").with_limits(sensors=sensors)
    limited = oven_design("PID" if kind == "PID" else "observer").with_limits(
        limits, rates={"power": 20}, sensors=sensors
    )
    if kind == "schedule":
        other = oven_design("PID").with_limits(limits, rates={"power": 20}, sensors=sensors)
        return wlq.schedule([limited, other], at=[30, 50])
    return limited


@pytest.mark.parametrize("kind", ["linear", "hard", "soft", "PID", "schedule"])
@pytest.mark.slow
def test_c_follows_a_profile_through_wild_readings_as_step_does(kind, tmp_path):
    controller = previewing(kind)
    compiled = Compiled(controller, tmp_path)
    profile = np.interp(np.arange(150), [20, 35, 80, 110], [25, 62, 62, 30])
    heat, state = 22.0, None
    for t in range(150):
        y = {0: np.nan, 30: 65535, 60: np.nan, 61: -np.inf}.get(t, heat)
        room = {10: 99, 40: np.nan}.get(t, np.sin(t / 9))
        u, state = controller.step(state, y, setpoint=profile[t:], measured=room)
        theirs, status = compiled.step([y], profile[t:], [room])
        assert theirs == pytest.approx(u, abs=1e-5)
        assert status & 7 == (t in (0, 30, 60, 61)) + 2 * (t in (10, 40))
        heat += 0.1 * (20 + 0.5 * u[0] - heat)


@pytest.mark.slow
def test_c_moves_on_through_a_profile_that_was_set_once(tmp_path):
    controller = previewing("linear")
    compiled = Compiled(controller, tmp_path)
    profile = np.linspace(40, 45, 8)
    state = None
    for t in range(12):
        u, state = controller.step(state, 40, setpoint=profile[min(t, 7) :])
        assert compiled.step([40], None if t else profile)[0] == pytest.approx(u, abs=1e-8)


@pytest.mark.parametrize("form", ["observer", "PI"])
@pytest.mark.slow
def test_the_status_says_which_reading_was_missing(form, tmp_path):
    controller = wlq.design(two_loops(), form=form, preview=12, seed=0).controller
    compiled = Compiled(controller, tmp_path)
    readings = [[0.1, 0.2], [np.nan, 0.3], [0.2, np.nan], [np.nan, np.nan], [0.3, 0.1]]
    profile = np.column_stack([np.linspace(0, 1, 9), np.linspace(0, -0.5, 9)])
    state = None
    for y, expected in zip(readings, [0, 1 + 16, 1 + 32, 1, 0], strict=True):
        u, state = controller.step(state, y, setpoint=profile)
        theirs, status = compiled.step(y, profile)
        assert theirs == pytest.approx(u, abs=1e-9)
        assert status == expected
