"""Set-up shared by the tests and by the examples in docstrings."""

import os
import random

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Threads only slow matrices this small.

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import wlq


@pytest.fixture(autouse=True)
def _names_and_figures(doctest_namespace):
    random.seed(0)  # tclab draws its noise from this generator.
    doctest_namespace.update(control=control, np=np, wlq=wlq)
    yield
    plt.close("all")
