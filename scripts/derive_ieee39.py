"""Derive wlq/examples/data/ieee39.csv from PYPOWER's case39.

Run it with ``pip install pypower``, then ``python scripts/derive_ieee39.py``.
"""

from pathlib import Path

import numpy as np
from pypower.api import case39, ext2int, makeYbus, ppoption, runpf
from pypower.idx_bus import PD, QD, VA, VM
from pypower.idx_gen import GEN_BUS, PG, QG

# The machines at buses 30 to 39, on a base of 100 MVA.
TRANSIENT_REACTANCE = [0.031, 0.0697, 0.0531, 0.0436, 0.132, 0.05, 0.049, 0.057, 0.057, 0.006]
INERTIA = [42, 30.3, 35.8, 28.6, 26, 34.8, 26.4, 24.3, 34.5, 500]

HEADER = """\
The IEEE 39-bus (New England) system, reduced to its ten generators by scripts/derive_ieee39.py.
The network and its loads are case39 of PYPOWER, copyright 1996-2015 PSERC, under a BSD-style
licence. The inertias and reactances are the system's standard machine data. Each row is a
generator: its inertia constant H in s, then its row of the synchronizing matrix L in p.u./rad."""


def synchronizing_matrix():
    """Return the derivative of the generators' electrical power by their rotor angles."""
    flow, converged = runpf(case39(), ppoption(VERBOSE=0, OUT_ALL=0))
    if not converged:
        raise RuntimeError("The power flow did not converge.")
    flow = ext2int(flow)
    base, bus = flow["baseMVA"], flow["bus"]
    gen = flow["gen"][np.argsort(flow["gen"][:, GEN_BUS])]
    at = gen[:, GEN_BUS].astype(int)
    V = bus[:, VM] * np.exp(1j * np.radians(bus[:, VA]))

    # Loads become admittances, and each generator a voltage E behind its transient reactance.
    machine = 1 / (1j * np.array(TRANSIENT_REACTANCE))
    E = V[at] + np.conj((gen[:, PG] + 1j * gen[:, QG]) / base / V[at]) / machine
    network = makeYbus(base, bus, flow["branch"])[0].toarray()
    network += np.diag((bus[:, PD] - 1j * bus[:, QD]) / base / abs(V) ** 2)
    network[at, at] += machine
    Y = np.diag(machine) - machine[:, None] * np.linalg.inv(network)[np.ix_(at, at)] * machine

    angle = np.angle(E)[:, None] - np.angle(E)
    coupling = np.outer(abs(E), abs(E)) * (Y.imag * np.cos(angle) - Y.real * np.sin(angle))
    return np.diag(coupling.sum(axis=1)) - coupling


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "wlq" / "examples" / "data" / "ieee39.csv"
    np.savetxt(
        path, np.column_stack([INERTIA, synchronizing_matrix()]), "%.10g", ",", header=HEADER
    )
