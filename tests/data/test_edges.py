"""The last age, the first, uneven years and units: a right number or a message, by every way in."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import gapc
from benchmarks import _protocol as protocol

DK = gapc.datasets.denmark("female")
from_rates = gapc.MortalityData.from_rates


def grouped(starts, data=DK):
    counts = (
        t.groupby(pd.cut(t.index, [*starts, 200], right=False, labels=starts).astype(int)).sum()
        for t in (data.deaths, data.exposures)
    )
    return gapc.MortalityData(*counts, open_age=True, sex=data.sex)


def abridged(top, data=DK):
    return grouped([0, 1, *range(5, top + 1, 5)], data)


def e0(data, year=2012):
    return data.table("e").loc[0, year]


def codes(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return {warning.message.code for warning in caught}


def as_file(**tables):
    return io.StringIO(pd.DataFrame({name: t.stack() for name, t in tables.items()}).to_csv())


WAYS_IN = pytest.mark.parametrize(
    "way_in",
    [
        gapc.MortalityData,
        lambda d, e, **o: from_rates(d / e, **o),
        lambda d, e, **o: from_rates(d / e, exposures=e, **o),
        lambda d, e, **o: gapc.read(as_file(deaths=d, exposure=e), **o),
    ],
    ids=["counts", "rates", "rates and exposures", "file"],
)


@WAYS_IN
@pytest.mark.parametrize("data", [DK.close_at(85), DK.close_at(70), abridged(85), abridged(80)])
def test_an_open_group_that_is_not_said_to_be_is_warned_of(way_in, data):
    with pytest.warns(gapc.DataWarning, match="open_age=True"):
        way_in(data.deaths, data.exposures)
    assert not codes(lambda: way_in(data.deaths, data.exposures, open_age=True))


@pytest.mark.parametrize("data", [DK.close_at(85), DK, abridged(85), abridged(80)])
def test_a_last_q_of_1_opens_the_last_age(data):
    table = from_rates(data.table("q"), quantity="q", sex="female")
    assert table.open_age
    assert e0(table) == pytest.approx(
        82.17 if data.ages[2] == 5 else 82.03, abs=0.3 + 0.5 * (data.ages[-1] == 80)
    )


def test_an_open_group_without_deaths_takes_the_laws_rate():
    deaths = abridged(85).deaths
    deaths.loc[85] = 0
    with pytest.warns(gapc.DataWarning, match="Kannisto"):
        found = e0(gapc.MortalityData(deaths, abridged(85).exposures, open_age=True, sex="female"))
    assert found == pytest.approx(82.17, abs=0.3)


def test_a_life_table_with_e_gives_the_open_groups_rate():
    data = abridged(85)
    read = gapc.read(as_file(qx=data.table("q"), ex=data.table("e")), sex="female")
    np.testing.assert_allclose(read.table("m"), data.table("m"))


@pytest.mark.parametrize("top", [80, 85])
def test_abridged_tables_extend_and_forecast(top):
    data = abridged(top)
    assert e0(data.extend(110)) == pytest.approx(e0(data), abs=0.02)
    assert data.table("e", to_age=120).loc[0, 2012] == pytest.approx(e0(data), abs=0.02)
    bare = from_rates(data.table("q"), quantity="q", sex="female")
    for name in ("auto", "lee-miller", "hu", "coda"):
        wanted, found = (e0(gapc.fit(name, d).forecast(10), 2022) for d in (data, bare))
        assert found == pytest.approx(wanted, abs=0.5 if top == 85 else 1.2)


@WAYS_IN
@pytest.mark.parametrize("years", [slice(None), 1990])
def test_an_open_rate_below_the_age_before_is_warned_of(way_in, years):
    deaths, exposures = abridged(85).deaths, abridged(85).exposures
    deaths.loc[85, years] = 0.025 * exposures.loc[85, years]
    assert "doubtful-open-group" in codes(lambda: way_in(deaths, exposures, open_age=True))


def test_a_doubted_open_rate_is_kept():
    m = abridged(85).table("m")
    m.loc[85] = 0.025
    assert e0(from_rates(m, open_age=True, sex="female")) == pytest.approx(98.01, abs=0.01)


@WAYS_IN
def test_a_closed_last_age_that_is_said_to_be_open_is_warned_of(way_in):
    cut = DK.select(ages=(0, 84))
    assert "doubtful-open-group" in codes(lambda: way_in(cut.deaths, cut.exposures, open_age=True))


def test_a_wide_first_group_is_not_an_infants():
    data = grouped([0, 65, 75, 85])
    assert 45 < data.life_table(2012).loc[0, "a"] < 58
    assert codes(lambda: e0(data)) == {"wide-groups"}
    assert e0(data) == pytest.approx(82.03, abs=0.7)


@WAYS_IN
def test_uneven_years_are_single_years_with_the_others_missing(way_in):
    years = [1995, 2000, 2010]
    data = way_in(DK.deaths[years], DK.exposures[years], open_age=True, sex="female")
    assert list(data.years) == list(range(1995, 2011))
    if data.has_counts:
        assert e0(gapc.fit("lc", data).forecast(30), 2040) == pytest.approx(86.21, abs=0.01)


@pytest.mark.parametrize(
    ("years", "described"),
    [
        ([1990, 1995, 2000], "1990-2004"),
        ([1921, 1925, 1930, 1935, 1940], "1921-1944"),
        ([1990, 1995, 2005, 2015], "1990-2015"),
        ([1981, 1991, 2001, 2006, 2011], "1981-2011"),
    ],
)
def test_which_bare_years_are_periods(years, described):
    assert described in repr(from_rates(np.full((2, len(years)), 0.01), ages=[60, 61], years=years))


@WAYS_IN
@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("years", [slice(None), 1990])
def test_exposure_in_months_is_warned_of(way_in, sex, years):
    data = gapc.datasets.denmark(sex)
    exposures = data.exposures
    exposures.loc[:, years] *= 12
    with pytest.warns(gapc.DataWarning, match="in months"):
        way_in(data.deaths, exposures, open_age=True)


@WAYS_IN
def test_rates_per_thousand_are_refused_with_the_scale(way_in):
    with pytest.raises(gapc.DataError, match="scale="):
        way_in(DK.deaths, DK.exposures / 1000, open_age=True)


@pytest.mark.parametrize("made", [DK.select(ages=(60, 95)).extend(105), DK.smooth()])
def test_cells_from_a_curve_are_not_taken_for_observations(made):
    assert "not-observations" in codes(lambda: gapc.compare(["lc", "apc"], made.close_at(99)))
    assert gapc.fit("lc", made).converged


def test_the_observed_part_of_extended_data_is_not_warned_of():
    assert not codes(lambda: gapc.fit("lc", DK.extend(105).select(ages=(60, 95))))


def test_a_run_of_years_may_go_on_past_the_end():
    run = [2012, 2013, 2014]
    for data in (DK.exclude(years=run), DK.reweight(years=dict.fromkeys(run, 0))):
        assert data.weights.loc[65, 2011:].tolist() == [1, 0]
    with pytest.raises(gapc.DataError, match="2103 is outside"):
        DK.exclude(years=[2012, 2103])


@pytest.mark.parametrize(
    "work",
    [
        lambda many: DK.exclude(years=many),
        lambda many: DK.exclude(cohorts=many),
        lambda many: DK.select(years=many),
        lambda many: from_rates([[0.01]], ages=[65], years=many),
    ],
)
def test_a_huge_range_is_refused_with_the_limit(work):
    with pytest.raises(gapc.OptionError, match="limit of 5,000"):
        work(range(10**9))


@pytest.mark.parametrize("country", [*protocol.TUNING, *protocol.HELD_OUT, "ISL"])
def test_real_populations_pass_the_gate(hmd, country):
    for sex in ("female", "male"):
        data = hmd(country, sex)
        data = data.select(years=(max(1950, data.years[0]), 2019))
        for part in (
            data.select(ages=(0, 100)),
            data.close_at(100),
            abridged(85, data),
            abridged(80, data),
        ):
            for years in (slice(None), slice(2019, None)):
                deaths, exposures = part.deaths.loc[:, years], part.exposures.loc[:, years]
                options = {"open_age": part.open_age}
                assert not codes(
                    lambda d=deaths, e=exposures, o=options: gapc.MortalityData(d, e, **o)
                )
                # A handful of Icelandic centenarians give rates that do add months to every e.
                deserved = {"doubtful-open-group"} if country == "ISL" else set()
                assert codes(lambda m=deaths / exposures, o=options: from_rates(m, **o)) <= deserved
