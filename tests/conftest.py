import functools
import os
import sys
from pathlib import Path

import pandas as pd
import pytest

import gapc

os.environ.setdefault("MPLBACKEND", "Agg")
# For the workers of `pytest -n`, which start later. With a thread for each core in each of them,
# BLAS spends most of its time waiting for the others.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data that may not be redistributed. Tests that ask for it skip without."""
    folder = os.environ.get("GAPC_DATA")
    if not folder:
        pytest.skip("GAPC_DATA is not set")
    assert Path(folder).is_dir(), f"GAPC_DATA names no folder: {folder}"
    return Path(folder)


@pytest.fixture(scope="session")
def hmd(data_dir):
    """Read a population of the Human Mortality Database: ``hmd("SWE", "female")``."""

    @functools.cache
    def read(population, sex):
        folder = data_dir / "hmd"
        return gapc.read(
            folder / f"{population}.Deaths_1x1.txt",
            folder / f"{population}.Exposures_1x1.txt",
            sex=sex,
        )

    return read


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def ew_male(data_dir):
    files = (data_dir / f"ew_male_{quantity}.csv" for quantity in ("deaths", "exposures"))
    return gapc.MortalityData(*(pd.read_csv(file, index_col=0) for file in files), sex="male")


@pytest.fixture(scope="session")
def pensioners():
    """Danish men aged 55-89."""
    return gapc.datasets.denmark("male").select(ages=(55, 89))
