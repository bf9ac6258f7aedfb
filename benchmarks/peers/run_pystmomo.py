"""Fits each model to the cells on standard input, and prints its best time and log-likelihood."""

import sys
import time

import numpy as np
import pandas as pd
import pystmomo
from scipy.special import gammaln

cells = pd.read_csv(sys.stdin)
deaths, exposures, weights = (
    cells.pivot(index="age", columns="year", values=name) for name in ("deaths", "exposure", "used")
)
for name in ("lc", "cbd", "apc", "m7", "rh"):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        fit = getattr(pystmomo, name)(link="log").fit(
            deaths.to_numpy(float),
            exposures.to_numpy(float),
            np.array(deaths.index),
            np.array(deaths.columns),
            wxt=weights.to_numpy(float),
        )
        times.append(time.perf_counter() - start)
    # Its own log-likelihood drops the constant, and its rh also estimates the cohort's age shape.
    used = weights.to_numpy(bool)
    counts, mean = deaths.to_numpy()[used], (exposures.to_numpy() * fit.fitted_rates)[used]
    loglik = (counts * np.log(mean) - mean - gammaln(counts + 1)).sum()
    print("=", name.replace("rh", "rh-full"), min(times), loglik)
