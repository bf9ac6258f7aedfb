"""A projection needs a plain object, not a fit."""

from dataclasses import replace

import numpy as np
import pytest

import gapc
from gapc.core.fit import source_of
from gapc.data.mortality import population_of
from gapc.projection import Source


def test_a_simulation_is_made_from_a_table_and_a_rule(pensioners):
    population, rates = population_of(pensioners), pensioners.table("m").to_numpy()
    source = Source(
        title="2% a year",
        population=population,
        seen=population.grid,
        fitted=lambda: rates,
        draw=lambda steps, noise: {"shift": (0.01 * noise.normal(1, steps) - 0.02).cumsum(axis=2)},
        project=lambda state, rows: rates[rows, -1:] * np.exp(state["shift"]),
    )
    paths = gapc.Simulation(source, 16, 4000, 1)
    expected = rates[10, -1] * np.exp(-0.32 + 0.04 * np.array([-1.96, 0, 1.96]))
    assert paths.interval("m", age=65).loc[2028].to_numpy() == pytest.approx(expected, rel=0.005)
    assert gapc.Forecast(source, 16).table("m").loc[65, 2028] == pytest.approx(expected[1])
    assert paths.plot_fan("e", ages=65).get_title() == "Denmark, male: 2% a year"


def test_a_fits_source_can_be_stressed(pensioners):
    fit = gapc.fit("m7", pensioners)
    source = source_of(fit)
    lighter = replace(
        source, project=lambda state, rows: 0.8 * source.project(state, rows), project_into=None
    )
    np.testing.assert_allclose(
        gapc.Simulation(lighter, 5, 20, 1).to_numpy("m"),
        0.8 * fit.simulate(5, n_paths=20, seed=1).to_numpy("m"),
    )
