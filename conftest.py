"""Shared by the tests and by the examples in docstrings."""

import collections
import os
import sys
from pathlib import Path

# Test processes already run side by side, and a BLAS thread pool in each would only fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import relfit as rf

settings.register_profile(
    "relfit",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("relfit")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(rf=rf, np=np, pd=pd)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def published():
    """The folder of published data sets, which may not be shipped with the project."""
    folder = os.environ.get("RELFIT_REFERENCE_DATA")
    if not folder:
        pytest.skip("RELFIT_REFERENCE_DATA does not name the folder of published data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def fleets():
    """The folder of real fleets with dates, which may not be shipped with the project."""
    folder = os.environ.get("RELFIT_FLEETS")
    if not folder:
        pytest.skip("RELFIT_FLEETS does not name the folder of real fleets")
    return Path(folder)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked ``many_cases``, the default run takes every fourth case, and the slow run the rest."""
    seen = collections.Counter()
    for item in items:
        if item.get_closest_marker("many_cases") and not item.get_closest_marker("slow"):
            if seen[item.path, item.originalname] % 4:
                item.add_marker(pytest.mark.slow)
            seen[item.path, item.originalname] += 1
