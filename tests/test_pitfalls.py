"""Results that once depended on rounding, or were drawn wrongly, or looked surer than they were."""

import json
import os
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gapc
from gapc.dynamics.base import root
from gapc.evaluation.confidence import p_values

PATHS = """
import json, warnings, gapc
warnings.simplefilter("ignore")
data = gapc.datasets.denmark("female").close_at(95)
names = "hu", "hu-robust", "rwd", "e-rwd", "maxent", "auto", "lc2"
fits = [gapc.fit(name, data) for name in names]
print(json.dumps([fit.simulate(5, n_paths=3, seed=1).to_numpy("e")[:, 0].tolist() for fit in fits]))
"""


def test_seeded_paths_are_the_same_on_another_blas_kernel():
    def paths(kernel):
        environment = os.environ | {"OPENBLAS_CORETYPE": kernel}
        return json.loads(subprocess.check_output([sys.executable, "-c", PATHS], env=environment))

    np.testing.assert_allclose(paths("Haswell"), paths("Nehalem"), rtol=1e-6)


def test_the_root_of_a_singular_matrix_does_not_hang_on_rounding():
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(12, 5))[:, [0, 1, 1, 2, 3, 4]]
    np.testing.assert_allclose(root(rows).T @ root(rows), rows.T @ rows, atol=1e-12)
    nudged = rows + 1e-15 * generator.normal(size=rows.shape)
    np.testing.assert_allclose(root(nudged), root(rows), atol=1e-12)


def test_paths_with_nothing_random_are_warned_of(pensioners):
    fit = gapc.fit("log(m) ~ age", pensioners, offset=0.1)
    with pytest.warns(gapc.ForecastWarning, match="Nothing in these paths is random"):
        fit.simulate(5, n_paths=10)


def test_one_model_spelt_twice_gets_one_p_value(pensioners):
    twin = "log(m) ~ cohort(1) + period(1) + age"
    result = gapc.backtest(["apc", twin, "lc"], pensioners, horizon=5, train=20)
    found = result.confidence_set()["p_value"]
    assert found["apc"] == found[twin]


def test_models_of_equal_mean_loss_cannot_be_told_apart():
    losses = pd.DataFrame({"a": [1.0, 2] * 4, "b": [2.0, 1] * 4, "c": [6.0, 7] * 4})
    found = p_values(losses, 1, seed=0)
    assert min(found["a"], found["b"]) > 0.3 > 0.05 > found["c"]


def test_a_year_alone_after_a_gap_is_drawn(pensioners):
    fit = gapc.fit("lc", pensioners.exclude(years=[2009, 2010, 2011]))
    for ax in (fit.plot().axes[2], fit.simulate(5, seed=1).plot_indices().axes[0]):
        (line,) = (line for line in ax.lines if line.get_markevery())
        assert list(line.get_xdata()[line.get_markevery()]) == [2012]


def test_fans_in_a_grid_keep_their_legends_and_titles_to_themselves(pensioners):
    paths = gapc.fit("lc", pensioners).simulate(10, n_paths=50, seed=1)
    figure, axes = plt.subplots(2, 3, figsize=(12, 7))
    for ax in axes.flat:
        paths.plot_fan("m", ages=[65, 85], ax=ax)
    figure.canvas.draw()
    for ax in axes.flat:
        for part in (ax.get_legend(), ax.title):
            assert (
                ax.bbox.x0
                <= part.get_window_extent().x0
                < part.get_window_extent().x1
                <= ax.bbox.x1
            )
