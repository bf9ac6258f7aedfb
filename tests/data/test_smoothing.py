import numpy as np
import pytest

import gapc
from gapc.data import smoothing

AGES = np.arange(101)
TRUE = (0.01 * np.exp(-2 * AGES) + 2e-4 + 3e-5 * np.exp(0.095 * AGES))[:, None] * 0.98 ** np.arange(
    20
)


@pytest.fixture(scope="module")
def noisy():
    exposures = np.broadcast_to(2e4 * np.exp(-TRUE.cumsum(axis=0)[:, :1]), TRUE.shape)
    deaths = np.random.default_rng(1).poisson(TRUE * exposures)
    return gapc.MortalityData(deaths, exposures, ages=AGES, years=range(2000, 2020))


def error(rates):
    return np.sqrt(((np.asarray(rates) / TRUE - 1) ** 2).mean())


def test_smoothing_recovers_known_rates_and_keeps_the_deaths(noisy):
    smooth = noisy.smooth(increasing_from=None)
    assert (noisy.deaths == 0).any(axis=None)
    assert error(smooth.table("m")) < 0.6 * error(noisy.table("m"))
    assert smooth.deaths.sum().to_numpy() == pytest.approx(noisy.deaths.sum(), rel=1e-3)
    assert error(np.exp(smoothing.surface(noisy._grid))) < error(noisy.table("m")) / 4


def test_bare_rates_are_weighed_by_their_roughness(noisy):
    smooth = gapc.MortalityData.from_rates(noisy.table("m")).smooth()
    assert not smooth.has_counts
    assert error(smooth.table("m")) < 0.6 * error(noisy.table("m"))


def test_the_curve_rises_from_the_age_given(noisy):
    deaths = noisy.deaths
    deaths.loc[85:] *= np.linspace(1, 0.1, 16)[:, None]
    data = gapc.MortalityData(deaths, noisy.exposures)
    assert data.smooth().table("m").loc[65:].diff().min().min() > -1e-12
    assert data.smooth(increasing_from=None).table("m").loc[65:].diff().min().min() < -0.005


def test_excluded_cells_keep_their_values(noisy):
    smooth = noisy.exclude(years=[2005]).smooth()
    assert smooth.deaths[2005].equals(noisy.deaths[2005])
    assert smooth.deaths[2006].to_numpy() == pytest.approx(noisy.smooth().deaths[2006], rel=1e-3)
