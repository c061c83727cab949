"""wlq's speed, as a ratio to a peer in the same run. Name sections to run only those.

wlq's times include building the problem and checking the result.
"""

from timing import dlqr_call, one_thread, peak_memory, typical_times

one_thread()

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import control
import numpy as np
import quantecon
import scipy.linalg
import scipy.signal
from designs import identification, identified, in_calls, large_designs
from rigs import RIGS
from steps import c_step, limited_step, linear_step

import wlq


def random_game(n):
    """Return a slightly unstable plant with m = k = n/4, and samples."""
    rng, m = np.random.default_rng(n), n // 4
    A = rng.normal(size=(n, n))
    A *= 1.05 / abs(np.linalg.eigvals(A)).max()
    B, Xi = rng.normal(size=(2, n, m)) / np.sqrt(n)
    return A, B, Xi, rng.normal(0.1, 1, (20, m))


def riccati_row(n):
    A, B, Xi, samples = random_game(n)
    Q, R = np.eye(n), np.eye(n // 4)

    def problem():
        return wlq.AverageCostMinimax(wlq.System.from_matrices(A, B, Xi), Q, R, samples)

    penalty = 2 * problem().critical_penalty
    stacked = A, np.hstack([B, Xi]), Q, scipy.linalg.block_diag(R, -penalty * R)
    works = {
        "wlq": lambda: problem().solve(penalty=penalty).P,
        "Slycot": lambda: control.dare(*stacked, method="slycot")[0],
    }
    if n < 1000:
        works["SciPy"] = lambda: scipy.linalg.solve_discrete_are(*stacked)
        works["QuantEcon"] = lambda: quantecon.solve_discrete_riccati(*stacked)
    answers = {}
    works = {
        name: lambda name=name, work=work: answers.update({name: work()})
        for name, work in works.items()
    }
    times = typical_times(works, least_rounds=3 if n < 1000 else 1)
    ours, P = times.pop("wlq"), answers.pop("wlq")
    ratios = ", ".join(f"{peer / ours:.2f}x {name}" for name, peer in times.items())
    difference = max(np.linalg.norm(X - P) / np.linalg.norm(P) for X in answers.values())
    print(f"  n = {n:<5} {1e3 * ours:8.2f} ms  {ratios}  (P within {difference:.0e} of theirs)")


def riccati():
    """Average cost at twice the critical penalty: wlq's speed over each peer's."""
    for n in (20, 100, 400):
        riccati_row(n)


def continuous():
    """wlq.lqr's and wlq.lqe's speed over python-control's, and over SciPy's on CAREX 20."""
    for n in (20, 50, 100, 400):
        A, B, *_ = random_game(n)
        A, Q, R = A - np.eye(n), np.eye(n), np.eye(n // 4)
        ratios = []
        for name, arguments in {"lqr": (A, B, Q, R), "lqe": (A.T, Q, B.T, Q, R)}.items():
            works = {each: partial(getattr(each, name), *arguments) for each in (wlq, control)}
            ours, theirs = typical_times(works, 2.0).values()
            ratios.append(f"{name} {1e3 * ours:8.2f} ms  {theirs / ours:.2f}x")
        print(f"  n = {n:<5}", *ratios, sep="   ")
    path = Path(scipy.linalg.__file__).parent / "tests/data/carex_20_data.npz"
    arguments = [np.load(path)[name].astype(float) for name in "ABQR"]
    works = {f: partial(f, *arguments) for f in (wlq.lqr, scipy.linalg.solve_continuous_are)}
    ours, theirs = typical_times(works, least_rounds=1).values()
    print(f"  CAREX 20: {ours:.1f} s, {theirs / ours:.2f}x")


def kalman():
    """wlq.dlqe with both radii at 100 states, in calls of control.dlqe."""
    A, B, *_ = random_game(100)
    for rank in (100, 10):
        root = np.random.default_rng(0).normal(size=(100, rank)) / 10
        arguments = A, np.eye(100), B.T, root @ root.T, np.eye(25)
        works = {
            "wlq": partial(wlq.dlqe, *arguments, radius=1, measurement_radius=0.5),
            "peer": partial(control.dlqe, *arguments),
        }
        ours, theirs = typical_times(works).values()
        print(f"  QN of rank {rank}: {ours:.2f} s, or {ours / theirs:.1f} calls")


def grid():
    """The grid."""
    finite, average = wlq.examples.ieee39(), wlq.examples.ieee39(horizon=None)
    A, B, Q, R = finite.system.A, finite.system.B, finite.Q, finite.R

    def horizon(A=A, B=B, Q=Q, R=R):
        system = wlq.System.from_matrices(A, B)
        return wlq.FiniteHorizonMinimax(system, Q, R, finite.samples, horizon=150, x0=finite.x0)

    def solve_average():
        system = wlq.System.from_matrices(A, B)
        return wlq.AverageCostMinimax(system, Q, R, average.samples).solve(radius=0.5)

    stacks = [np.tile(X, (150, 1, 1)) for X in (A, B, Q, R)]
    works = {
        "horizon 150, radius 0.5": lambda: horizon().solve(radius=0.5),
        "the same from stacks": lambda: horizon(*stacks).solve(radius=0.5),
        "its critical penalty": lambda: horizon().critical_penalty,
        "its comparison": lambda: wlq.compare(horizon(), radius=0.5),
        "average cost, radius 0.5": solve_average,
    }
    times = typical_times({**works, "peer": dlqr_call()}, 8.0)
    for name in works:
        calls = times[name] / times["peer"]
        print(f"  {name}: {1e3 * times[name]:.1f} ms, or {calls:.1f} control.dlqr calls")

    solution, loop = finite.solve(radius=0.5), average.solve(radius=0.5).controller.closed_loop()
    steps, w = 0.1 * np.arange(151), np.random.default_rng(0).normal(size=(1000, 10, 151))
    times = typical_times(
        {
            "wlq": lambda: wlq.simulate(finite, solution.controller, solution.adversary, seed=0),
            "peer": lambda: [control.forced_response(loop, steps, run, finite.x0) for run in w],
        }
    )
    ratio = times["peer"] / times["wlq"]
    print(f"  1000 runs of 150 steps: {1e3 * times['wlq']:.0f} ms, {ratio:.1f}x forced_response")


def growth():
    """Time and peak memory at ten times the size, as a ratio."""
    average = wlq.examples.ieee39(horizon=None)
    solution, rng = average.solve(radius=0.5), np.random.default_rng(0)

    def horizon(T):
        return lambda: wlq.examples.ieee39(T).solve(radius=0.5)

    def horizon_at_one_penalty(T):
        return lambda: wlq.examples.ieee39(T).solve(penalty=1.5)

    def samples(N):
        rows = rng.normal(0.02, 0.01, (N, 10))
        return lambda: wlq.examples.ieee39(None, rows).solve(radius=0.5)

    def runs(count):
        return lambda: wlq.simulate(average, solution.controller, solution.adversary, runs=count)

    def rows_to_identify(count):
        log = RIGS["heater"].test(count, 0)
        return lambda: identified(RIGS["heater"], log)

    sizes = {horizon: 150, horizon_at_one_penalty: 150, samples: 100_000, runs: 1000}
    for make, size in [*sizes.items(), (rows_to_identify, 1000), (rows_to_identify, 10_000)]:
        small, large = make(size), make(10 * size)
        times = typical_times({"small": small, "large": large})
        print(
            f"  {make.__name__} from {size}: time {times['large'] / times['small']:.1f}x, "
            f"memory {peak_memory(large) / peak_memory(small):.1f}x"
        )


def files():
    """A million rows of ten columns: wlq's time over numpy.loadtxt's on the plain file."""
    with tempfile.TemporaryDirectory() as folder:
        plain, european = Path(folder, "plain.csv"), Path(folder, "european.csv")
        values = np.random.default_rng(0).normal(size=(1_000_000, 10))
        np.savetxt(plain, values, "%.6f", ",", header=",".join("abcdefghij"), comments="")
        european.write_text(plain.read_text().replace(",", ";").replace(".", ","), newline="\r\n")
        works = {path.stem: lambda path=path: wlq.read_samples(path) for path in (plain, european)}
        times = typical_times(
            {**works, "peer": lambda: np.loadtxt(plain, delimiter=",", skiprows=1)}
        )
    for name in works:
        print(f"  {name}: {times[name]:.2f} s, {times[name] / times['peer']:.1f}x")


def output_feedback():
    """The grid from its ten frequencies, with noise of variance 1e-4."""
    full = wlq.examples.ieee39(horizon=None)
    plant, Q, R, found = full.system, full.Q, full.R, {}

    def solve(radius):
        problem = wlq.OutputFeedbackMinimax(plant, Q, R, full.samples, measurement_covariance=1e-4)
        found[radius] = problem.solve(radius=radius, progress=False)

    for radius in (0.5, 50):
        works = {"wlq": partial(solve, radius), "peer": dlqr_call()}
        times, problem = typical_times(works), found[radius].problem
        bound = full.solve(radius=radius).guaranteed_cost
        lqg = problem.worst_case(problem.solve(radius=0).controller, radius=radius)
        print(
            f"  radius {radius}: {times['wlq']:.1f} s, or {times['wlq'] / times['peer']:.0f} "
            f"control.dlqr calls; worst case {found[radius].guaranteed_cost:.5g}, LQG's "
            f"{lqg.guaranteed_cost:.5g}, state feedback's {bound:.5g}"
        )


def logs():
    """From a log, in calls of control.dlqr on the grid."""
    solar = wlq.examples.solar_battery()
    rng, long = np.random.default_rng(0), wlq.examples.cart_pole(horizon=500)
    measured = np.resize(solar.samples, 1_000_000)
    three = np.column_stack([np.roll(measured, 7 * i) for i in range(3)]) + rng.normal(
        0, 0.3, (1_000_000, 3)
    )
    batteries = wlq.System.from_matrices(
        *(np.kron(np.eye(3), X) for X in (solar.system.A, solar.system.B, solar.system.Xi))
    )
    works = {
        "design, 1000 rows of one": lambda: wlq.design(
            solar.system, solar.Q, 1, measured[:1000], seed=0
        ),
        "design, a million rows of three": lambda: wlq.design(
            batteries, [0.1, 0] * 3, 1, three, seed=0
        ),
        "backtest, the solar example": lambda: wlq.backtest(
            solar, train=2016, test=672, seed=0, progress=False
        ),
        "calibrate, the cart and pole at horizon 500": lambda: wlq.choose_radius(
            long, method="calibrate", seed=0, progress=False
        ),
    }
    in_calls(works)


def loops():
    """From a model of one loop."""
    heater = {"log": wlq.examples.HEATER_LOG, "controls": "power", "outputs": "temperature"}
    model = wlq.identify(**heater)
    in_calls(
        {
            "identify and design, the heater": lambda: wlq.design(wlq.identify(**heater), seed=0),
            "design again, the default form": lambda: wlq.design(model, seed=0),
            "design again, a PID": lambda: wlq.design(model, form="PID", seed=0),
        }
    )
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 20), 300)
    y = scipy.signal.lfilter([0] * 291 + [0.02], [1, -0.99], u) + rng.normal(0, 0.02, len(u))
    late, X = wlq.identify({"u": u, "y": y}, controls="u", outputs="y"), rng.normal(size=(500, 500))
    works = {"wlq": lambda: wlq.design(late, form="PI", seed=0), "peer": lambda: np.linalg.eig(X)}
    times = typical_times(works, 8.0)
    ratio = times["wlq"] / times["peer"]
    print(
        f"  a PI at order {late.order}: {ratio:.0f} times numpy.linalg.eig of a 500 by 500 matrix"
    )


def large():
    """A thousand states, timed once. Slycot takes a minute or two."""
    riccati_row(1000)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wlq.DriftWarning)
    warnings.simplefilter("ignore", wlq.SensorWarning)
    sections = {
        f.__name__: f
        for f in (
            riccati,
            continuous,
            kalman,
            grid,
            output_feedback,
            logs,
            large_designs,
            identification,
            loops,
            linear_step,
            limited_step,
            c_step,
            growth,
            files,
            large,
        )
    }
    for name in sys.argv[1:] or sections:
        print(sections[name].__doc__, flush=True)
        sections[name]()
