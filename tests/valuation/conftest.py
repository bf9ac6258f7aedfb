import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gapc


@pytest.fixture(scope="session")
def wanted():
    return json.loads((Path(__file__).parents[1] / "reference" / "valuation.json").read_text())


@pytest.fixture(scope="session")
def standard():
    """The Standard Ultimate Life Table."""
    ages = np.arange(20, 131)
    return pd.Series(-np.expm1(-0.00022 - 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)), ages)


@pytest.fixture(scope="session")
def both():
    return {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in ("female", "male")}
