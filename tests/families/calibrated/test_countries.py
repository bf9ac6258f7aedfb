"""Real populations on which a forecast can go wrong. None of these tests scores one."""

import numpy as np
import pytest

import gapc
from gapc.errors import collected
from tests.families.calibrated.populations import (
    annuity,
    assert_believable_to_2100,
    move_after_a_year_as_forecast,
    with_last_deaths_times,
)

PANDEMIC = [2020, 2021, 2022]


@pytest.fixture(scope="module")
def estonian_men(data_dir):
    files = (data_dir / "hmd-east" / f"EST.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    return gapc.read(*files, sex="male").select(years=(1990, None))


@pytest.mark.parametrize("excluded", [[], PANDEMIC])
def test_more_dutch_deaths_in_2023_make_an_annuity_cheaper(hmd, excluded):
    data = hmd("NLD", "male").select(ages=(55, 89), years=(1980, 2023))
    data = data.exclude(years=excluded) if excluded else data
    values = [
        annuity(gapc.fit("auto", with_last_deaths_times(data, factor)))
        for factor in (1, 1.02, 1.05, 1.08)
    ]
    assert (np.diff(values) < 0).all()


@pytest.mark.parametrize("name", ["auto", "m7", "plat", "lc", "m6"])
def test_a_year_as_forecast_leaves_an_annuity_alone(hmd, name):
    for country in ("NLD", "USA", "JPN", "POL", "ISL"):
        data = hmd(country, "male").select(ages=(55, 89), years=(1980, None))
        assert move_after_a_year_as_forecast(name, data) <= (0.0005 if name == "auto" else 0.0015)


def test_us_men_without_the_pandemic_stay_believable(hmd):
    data = hmd("USA", "male").select(years=(1975, 2023)).close_at(100)
    assert_believable_to_2100(data.exclude(years=PANDEMIC))


@pytest.mark.parametrize(("country", "sex"), [("ISL", "male"), ("JPN", "female"), ("POL", "male")])
def test_a_whole_file_stays_believable(hmd, country, sex):
    assert_believable_to_2100(hmd(country, sex))


def test_estonian_men_stay_believable(estonian_men):
    assert_believable_to_2100(estonian_men)


def test_dutch_infants_never_return_to_the_mortality_of_1975(hmd):
    data = hmd("NLD", "male").select(years=(1975, 2023)).close_at(100).exclude(years=PANDEMIC)
    paths = gapc.fit("auto", data).simulate(77, seed=1)
    assert paths.interval("m", age=0)["upper"].max() < data.table("m").loc[0, 1975]


@pytest.mark.parametrize("excluded", [[], PANDEMIC])
def test_a_record_good_year_counts_and_is_no_shock(hmd, excluded):
    data = hmd("SWE", "male").select(years=(1975, 2024)).close_at(100)
    data = data.exclude(years=excluded) if excluded else data
    with collected() as notices:
        value = annuity(gapc.fit("auto", data))
    assert not notices
    assert value > annuity(gapc.fit("auto", with_last_deaths_times(data, 1.03))) * 1.002


def test_thin_old_ages_get_the_rates_that_pooling_them_gives(estonian_men):
    own, pooled = (
        gapc.fit("auto", data).forecast(1).table("q", to_age=110).loc[105:107].to_numpy()
        for data in (estonian_men, estonian_men.close_at(100))
    )
    np.testing.assert_allclose(own, pooled, atol=0.1)
    assert own.max() < 0.7


@pytest.mark.parametrize("end", [1850, 1900, 1945])
def test_early_sweden_gets_a_sane_forecast_and_a_warning(hmd, end):
    data = hmd("SWE", "male").select(years=(None, end)).close_at(100)
    with pytest.warns(gapc.ForecastWarning, match="without the reference countries"):
        e0 = gapc.fit("auto", data).forecast(30).table("e").loc[0]
    change = e0 - data.table("e").loc[0, end]
    assert abs(change.iloc[0]) < 2
    assert -2 < change.iloc[-1] < 12
