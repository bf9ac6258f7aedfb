"""Threads change no result, and long work stays within its memory."""

import threading
import time
import tracemalloc

import numpy as np
import pytest

import gapc
from gapc._parallel import on_threads
from gapc.projection.simulation import paths_of
from tests.release.plugin import CommonTrend


@pytest.mark.parametrize("name", ["m7", "auto", "average", "hu"])
def test_any_number_of_threads_gives_the_same_paths(name, monkeypatch):
    both = {s: gapc.datasets.denmark(s).select(ages=(75, 89)) for s in ("female", "male")}
    fit, results = gapc.fit(name, both), []
    for threads in ("1", "3"):
        monkeypatch.setenv("GAPC_THREADS", threads)
        paths = fit.simulate(6, n_paths=3500, seed=1)
        pension = gapc.Annuity(86, term=6, population="male", spouse=("female", 80))
        results.append(
            [paths["male"].paths("e", age=80)[2015], gapc.value(pension, paths, interest=0)]
        )
    np.testing.assert_array_equal(*results)


def test_many_cores_get_eight_threads_at_most(monkeypatch):
    def whose(_):
        time.sleep(0.01)
        return threading.get_ident()

    monkeypatch.setenv("GAPC_THREADS", "64")
    assert 1 < len(set(on_threads(whose, range(64), label="", most=64))) <= 8


def test_quantiles_are_numpys(pensioners):
    paths = gapc.fit("lc", pensioners).simulate(40, n_paths=1234, seed=1)
    theirs = np.quantile(paths.to_numpy("e", basis="cohort"), 0.123, axis=0)
    np.testing.assert_allclose(paths.quantile("e", 0.123, basis="cohort"), theirs, rtol=1e-13)


def test_a_plugin_is_kept_to_one_thread(pensioners):
    fit = gapc.fit("lc", pensioners)
    assert paths_of(fit.simulate(1)).threads > 1
    assert paths_of(CommonTrend().fit(pensioners).simulate(1)).threads == 1


def test_a_long_horizon_needs_little_more_than_its_state():
    fit = gapc.fit("auto", gapc.datasets.denmark("female"))
    tracemalloc.start()
    try:
        fit.simulate(600, n_paths=300, seed=1).interval("e", age=90)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
