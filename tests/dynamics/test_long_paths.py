"""An index for every age, over centuries."""

import tracemalloc

import pytest

import gapc
from gapc.dynamics import base

MODELS = [
    ("rwd", gapc.RandomWalk(drift_uncertainty=True)),
    ("e-rwd", gapc.RandomWalk()),
    ("e-rwd", gapc.ARIMA(0, 1, 0)),
]


@pytest.mark.parametrize(("name", "period"), MODELS)
def test_a_large_block_has_the_same_paths_in_less_room(name, period, monkeypatch):
    fit = gapc.fit(name, gapc.datasets.denmark("male"), period=period)
    exact = fit.simulate(150, seed=1).paths("e", age=65).to_numpy()
    doubles = 8 * 1000 * 100 * 150
    monkeypatch.setattr(base, "_MOST_DOUBLES", 10**6)
    tracemalloc.start()
    try:
        paths = fit.simulate(150, seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < doubles
    rounded = paths.paths("e", age=65).to_numpy()
    assert rounded.dtype == float
    assert abs(rounded / exact - 1).max() < 1e-5
