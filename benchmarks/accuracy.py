"""Count the Riccati equations that each solver gets within their tolerances.

Give it folders of JSON files, each with A, B, Q, R, perhaps N, the right P and a tolerance on its
relative error. With none, it runs the cases that the tests hold.
"""

import json
import sys
import warnings
from pathlib import Path

import control
import numpy as np
import quantecon
import scipy.linalg

import wlq

SOLVERS = {
    "wlq.dlqr": lambda A, B, Q, R, N: wlq.dlqr(A, B, Q, R, N)[1],
    "SciPy": lambda A, B, Q, R, N: scipy.linalg.solve_discrete_are(A, B, Q, R, s=N),
    "QuantEcon": lambda A, B, Q, R, N: quantecon.solve_discrete_riccati(A, B, Q, R, N.T),
    "Slycot": lambda A, B, Q, R, N: control.dlqr(A, B, Q, R, *[N] * bool(N.any()))[1],
}


def error(solver, case):
    A, B, Q, R, P = (np.array(case[key], float) for key in "ABQRP")
    try:
        found = solver(A, B, Q, R, np.array(case.get("N", 0 * B), float))
    except Exception:  # Each library has its own.
        return np.inf
    return np.linalg.norm(found - P) / np.linalg.norm(P)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    own = Path(__file__).parents[1] / "tests/numerics/riccati/hard_cases.json"
    files = [path for folder in sys.argv[1:] for path in sorted(Path(folder).glob("*.json"))]
    cases = [json.loads(path.read_text()) for path in files] or json.loads(own.read_text()).values()
    cases = [case for case in cases if "P" in case]
    for name, solver in SOLVERS.items():
        errors = np.array([error(solver, case) for case in cases])
        within = np.count_nonzero(errors <= [case["tolerance"] for case in cases])
        print(f"{name:<10} {within} of {len(cases)} within tolerance; at worst {errors.max():.0e}")
