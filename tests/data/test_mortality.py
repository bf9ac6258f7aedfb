import pickle

import numpy as np
import pandas as pd
import pytest

import gapc
from gapc import MortalityData

AGES, YEARS = [60, 61, 62], [2000, 2001]
DEATHS = np.array([[10.0, 9], [12, 11], [15, 14]])
EXPOSURES = np.full((3, 2), 1000.0)


def build(deaths=DEATHS, exposures=EXPOSURES, **options):
    return MortalityData(deaths, exposures, **({"ages": AGES, "years": YEARS} | options))


def frame(values, ages=AGES, years=YEARS):
    return pd.DataFrame(values, index=ages, columns=years)


@pytest.fixture(scope="module")
def denmark():
    return gapc.datasets.denmark("male")


def test_bundled_data():
    female, male, total = (gapc.datasets.denmark(sex) for sex in ("female", "male", "total"))
    assert female.deaths.loc[0, 1974] == 303
    assert total.deaths.equals(female.deaths + male.deaths)
    assert "Statistics Denmark" in total.notes[0]


def test_frames_are_aligned_by_label():
    deaths = frame(DEATHS, ["60", "61", "62+"], ["2000", "2001"])
    data = MortalityData(deaths.iloc[::-1], frame(EXPOSURES * [1, 2]).iloc[:, ::-1])
    assert data.open_age
    assert data.table("m").loc[62, 2001] == 14 / 2000
    assert list(data.deaths.index) == AGES


def test_nullable_and_masked_cells_are_missing():
    nullable = frame(DEATHS).astype("Int64")
    nullable.iloc[0, 0] = pd.NA
    for deaths in (nullable, np.ma.masked_equal(DEATHS, 10)):
        assert build(deaths).weights.to_numpy().ravel().tolist() == [0, 1, 1, 1, 1, 1]


def test_nothing_is_shared_with_inputs_or_outputs():
    deaths = DEATHS.copy()
    data = build(deaths)
    deaths[0, 0] = 99
    table = data.deaths
    table.iloc[0, 0] = 98
    data.ages[0] = 1
    assert data.deaths.loc[60, 2000] == 10
    with pytest.raises(AttributeError):
        data.deaths = table
    assert pickle.loads(pickle.dumps(data)).deaths.equals(data.deaths)


def test_a_slice_of_a_read_table_is_not_open():
    deaths = frame(DEATHS)
    deaths.attrs = {"open_age": True, "age_widths": dict.fromkeys(AGES, 1)}
    assert MortalityData(deaths, EXPOSURES).open_age
    assert not MortalityData(deaths.loc[:61], EXPOSURES[:2]).open_age


def test_skipped_years_are_missing_not_closed_up():
    with pytest.warns(gapc.DataWarning, match="2 year.*2002-2003"):
        data = build(np.ones((3, 3)), np.ones((3, 3)), years=[2000, 2001, 2004])
    assert data.weights.sum().tolist() == [3, 3, 0, 0, 3]


def test_groups_keep_their_widths():
    ones = np.ones((3, 3))
    data = build(
        ones, ones, ages=["0", "1-4", "5-9"], years=["1921-1924", "1925-1929", "1930-1931"]
    )
    assert "ages 0-9, years 1921-1931" in repr(data)
    assert list(data.select(ages=(1, 9), years=(1925, 1930)).ages) == [1, 5]
    with pytest.raises(gapc.DataError, match="inside the group 1-4"):
        data.select(ages=(2, 9))


def test_exposure_types_round_trip(denmark):
    initial = denmark.to_initial()
    assert initial.exposures.equals(denmark.exposures + denmark.deaths / 2)
    assert initial.to_central().exposures.equals(denmark.exposures)
    given = MortalityData(denmark.deaths, initial.exposures, exposure_type="initial")
    assert given.to_central().exposures.to_numpy() == pytest.approx(denmark.exposures.to_numpy())
    assert given.table("q").loc[65, 2000] == pytest.approx(
        given.deaths.loc[65, 2000] / given.exposures.loc[65, 2000]
    )


def test_select(denmark):
    part = denmark.select(ages=range(55, 90), years=(1980, None))
    assert part.deaths.equals(denmark.deaths.loc[55:89, 1980:])
    assert not part.open_age
    assert denmark.select(ages=(55, 99)).open_age


def test_close_at_pools_counts_and_keeps_life_expectancy_of_rates(denmark):
    closed = denmark.close_at(90)
    assert closed.deaths.loc[90].tolist() == denmark.deaths.loc[90:].sum().tolist()
    assert closed.exposures.loc[90].to_numpy() == pytest.approx(denmark.exposures.loc[90:].sum())
    rates = MortalityData.from_rates(denmark.table("m"), open_age=True, sex="male")
    assert rates.close_at(90).table("e").to_numpy() == pytest.approx(rates.table("e").loc[:90])
    with pytest.warns(gapc.DataWarning, match="lacks everyone older"):
        denmark.select(ages=(55, 89)).close_at(85)


def test_exclude_keeps_the_grid(denmark):
    data = denmark.exclude(years=range(2010, 2013), cohorts=[1920])
    assert data.deaths.equals(denmark.deaths)
    assert (data.weights == 0).sum().sum() == 300 + 36
    assert data.weights.loc[60, 1980] == 0
    assert (denmark.weights == 1).all(axis=None)


def test_from_probabilities(denmark):
    data = MortalityData.from_rates(denmark.table("q"), quantity="q", open_age=True, sex="male")
    assert data.table("m").loc[:98].to_numpy() == pytest.approx(denmark.table("m").loc[:98])
    assert data.table("m").loc[99].isna().all()
    assert not data.has_counts
    implied = MortalityData.from_rates(denmark.table("m"), exposures=denmark.exposures)
    assert implied.deaths.to_numpy() == pytest.approx(denmark.deaths.to_numpy())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build(DEATHS.T), "transposed"),
        (lambda: MortalityData(DEATHS, EXPOSURES), "pass ages="),
        (lambda: MortalityData(frame(DEATHS), frame(EXPOSURES, [61, 62, 63])), "60, 63 appear"),
        (lambda: MortalityData(frame(DEATHS).T, frame(EXPOSURES).T), "transposed"),
        (lambda: build(-DEATHS), "deaths are negative in 6 cell.*age 60 in 2000"),
        (lambda: build(exposures=EXPOSURES * np.inf), "exposures are infinite"),
        (lambda: build(weights=DEATHS * np.nan), "weights are missing"),
        (lambda: build("deaths.csv"), "gapc.read"),
        (lambda: build(EXPOSURES, DEATHS, exposure_type="initial"), "swapped"),
        (lambda: build(ages=[60, 60, 61]), "more than once"),
        (lambda: build(ages=[60, 62, 63]), "gap"),
        (lambda: build(ages=[60, 60.5, 61]), "label 60.5"),
        (lambda: build(ages=["60+", "61", "62"]), "followed by older"),
        (lambda: build(years=[2000, 20019]), "typo"),
        (lambda: build(sex="mal"), "Did you mean 'male'"),
        (lambda: build().select(ages=(50, 62)), "Age 50 is outside"),
        (lambda: build().select(years=(2001, 2000)), "empty"),
        (lambda: build().select(ages=range(60, 63, 2)), "no gaps"),
        (lambda: build().exclude(years=[1999]), "outside"),
        (lambda: build().exclude(years=(2000, 2002)), r"range\(2000, 2003\)"),
        (lambda: build().exclude(cohorts=[1900]), "1938-1941"),
        (lambda: build(ages=[60, 65, 70]).exclude(cohorts=[1940]), "grouped alike"),
        (lambda: build().extend(61), "close_at"),
        (lambda: MortalityData.from_rates(frame(DEATHS), quantity="q"), "above 1"),
        (lambda: MortalityData.from_rates(frame(DEATHS) / 1000).deaths, "no deaths or exposures"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gapc.GapcError, match=message):
        call()


def test_swapped_or_scaled_tables_are_flagged(denmark):
    with pytest.raises(gapc.DataError, match="swapped"):
        MortalityData(denmark.exposures, denmark.deaths)
    with pytest.raises(gapc.DataError, match="per 1,000"):
        MortalityData.from_rates(1000 * denmark.table("m"))
