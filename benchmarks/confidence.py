"""How often the 95% confidence set drops one of two equally good models. It should be 5%."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks._tools import table
from gapc.errors import collected
from gapc.evaluation.confidence import p_values

ORIGINS = (5, 10, 20, 40)
HORIZONS = (1, 2, 5, 10)
TRIALS = 250
BIAS = 0.3  # in the drift, as a share of the standard deviation of a year's shock


def losses(origins: int, horizon: int, generator: np.random.Generator) -> pd.DataFrame:
    """Mean absolute errors for a random walk, of drifts too high and too low by the same amount."""
    shocks = sliding_window_view(generator.standard_normal(origins + horizon - 1), horizon)
    errors = {bias: (shocks + bias).cumsum(axis=1) for bias in (-BIAS, BIAS)}
    return pd.DataFrame({bias: np.abs(error).mean(axis=1) for bias, error in errors.items()})


def cell(origins: int, horizon: int) -> str:
    """The share of the trials that drop a model, starred if gapc warns."""
    generator = np.random.default_rng([origins, horizon])
    with collected() as notices:
        lowest = [
            p_values(losses(origins, horizon, generator), horizon, seed=0).min()
            for _ in range(TRIALS)
        ]
    return f"{np.mean(np.array(lowest) <= 0.05):.0%}" + ("*" if notices else "")


def main() -> None:
    rows = ([origins, *(cell(origins, horizon) for horizon in HORIZONS)] for origins in ORIGINS)
    table(["Origins", *(f"Horizon {horizon}" for horizon in HORIZONS)], rows)
