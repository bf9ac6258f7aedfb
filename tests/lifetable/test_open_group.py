"""An open group's rate is that of everyone in it, and not that of its first age."""

import numpy as np
import pytest

import gapc

AGES, YEARS = np.arange(60, 121), np.arange(2000, 2020)


@pytest.fixture(scope="module")
def whole():
    """A stationary population in each year, which follows Kannisto's law exactly."""
    m = 1 / (1 + np.exp(11.8 - 0.11 * (AGES[:, None] + 0.5) + 0.015 * (YEARS - 2000)))
    q = m / (1 + m / 2)
    alive = 1e6 * np.vstack([np.ones(len(YEARS)), np.cumprod(1 - q, axis=0)[:-1]])
    return gapc.MortalityData(alive * q, alive * q / m, ages=AGES, years=YEARS, open_age=True)


@pytest.mark.parametrize("top", [80, 85, 90, 100])
def test_a_table_of_q_that_ends_in_1(whole, top):
    q = whole.close_at(top).table("q")
    data = gapc.MortalityData.from_rates(q, quantity="q", open_age=True)
    np.testing.assert_allclose(data.table("e"), whole.table("e").loc[:top], atol=0.002)


def test_extending_to_a_low_open_group(whole):
    extended = whole.select(ages=(60, 86)).extend(90)
    np.testing.assert_allclose(extended.table("e"), whole.table("e").loc[:90], atol=0.002)


@pytest.mark.parametrize("name", ["lee-miller", "rwd", "hu", "auto"])
def test_a_hole_in_the_open_group_hardly_moves_a_forecast(whole, name):
    data = whole.close_at(85)
    bare = gapc.MortalityData.from_rates(data.table("q"), quantity="q", open_age=True)
    wanted = gapc.fit(name, data).forecast(10).table("e").loc[65]
    for holed in (data.exclude(cohorts=[1933, 1934]), bare):
        assert gapc.fit(name, holed).forecast(10).table("e").loc[65].to_numpy() == pytest.approx(
            wanted, abs=0.15
        )


def test_an_open_group_that_cannot_be_estimated_is_warned_of(whole):
    data = gapc.MortalityData.from_rates(whole.close_at(70).table("q"), quantity="q", open_age=True)
    with pytest.warns(gapc.DataWarning, match=r"70\+ has no rate in any year"):
        gapc.fit("auto", data)


def test_empty_cells_do_not_exclude_the_pooled_group(whole):
    deaths, exposures = whole.deaths, whole.exposures
    deaths.loc[115:] = exposures.loc[115:] = 0
    weights = 0.5 * (exposures > 0)
    data = gapc.MortalityData(deaths, exposures, weights=weights, open_age=True)
    assert (data.close_at(90).weights.loc[90] == 0.5).all()
    with pytest.warns(gapc.DataWarning, match="so is excluded, in 10 year"):
        data.exclude(cohorts=[1920]).close_at(90)
