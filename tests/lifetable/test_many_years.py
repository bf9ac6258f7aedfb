"""Life tables of many years, to a chosen age, and of cohorts."""

import numpy as np
import pandas as pd
import pytest

import gapc

MEN = gapc.datasets.denmark("male")
OLD = MEN.select(ages=(55, 89))


def in_fives(table):
    table = table.loc[:, 1975:2009].groupby(table.index // 5 * 5).sum().T
    return table.groupby(table.index // 5 * 5).sum().T


GROUPS = gapc.MortalityData(in_fives(OLD.deaths), in_fives(OLD.exposures))


@pytest.fixture(scope="module", params=[MEN, OLD, GROUPS], ids=["open", "closed", "groups"])
def sources(request):
    fit = gapc.fit("lc", request.param)
    return request.param, fit, fit.forecast(75)


def assert_identities(table):
    np.testing.assert_allclose(
        table["d"], table["l"] - table["l"].shift(-1, fill_value=0), atol=1e-14
    )
    np.testing.assert_allclose(table["d"], table["l"] * table["q"])
    np.testing.assert_allclose(table["d"], table["L"] * table["m"])
    np.testing.assert_allclose(table["T"], table["L"][::-1].cumsum()[::-1])
    np.testing.assert_allclose(table["T"], table["l"] * table["e"])
    assert table["d"].sum() == pytest.approx(1)


@pytest.mark.parametrize("to_age", [None, 80, 110, 120])
def test_period_tables(sources, to_age):
    for source, (first, last) in zip(sources, [(2000, 2005)] * 2 + [(2030, 2035)], strict=True):
        tables = source.life_table((first, last), to_age=to_age)
        assert tables.index.names == ["year", "age"]
        assert to_age is None or tables.index[-1] == (last, to_age)
        e = source.table("e", to_age=to_age).loc[:, first:last]
        np.testing.assert_allclose(tables["e"].unstack("year").loc[e.index], e)
        pd.testing.assert_frame_equal(tables.loc[last], source.life_table(last, to_age=to_age))
        assert_identities(tables.loc[first])


@pytest.mark.parametrize("to_age", [None, 80, 110, 120])
@pytest.mark.parametrize("born", [1910, 1960])
def test_cohort_tables(sources, born, to_age):
    forecast = sources[2]
    table, e = (
        forecast.cohort_life_table(born, to_age=to_age),
        forecast.cohort(born, "e", to_age=to_age),
    )
    assert_identities(table)
    assert table.index[0] == e.index[0]
    np.testing.assert_allclose(table.loc[e.index, "e"], e)
    by_year = forecast.table("e", basis="cohort", history=True, to_age=to_age)
    assert table.loc[70, "e"] == pytest.approx(by_year.loc[70, born + 70])


def test_q_is_read_back(sources, tmp_path):
    forecast, path = sources[2], tmp_path / "table.csv"
    tables = forecast.life_table((2030, 2040), to_age=110)
    gapc.write_table(tables, path)
    read = gapc.read_table(path, quantity="q")
    pd.testing.assert_frame_equal(read, tables["q"].unstack("year"))
    cohort = forecast.cohort_life_table(1960, to_age=110)
    gapc.write_table(cohort, path)
    np.testing.assert_allclose(gapc.read_table(path, quantity="q").iloc[:, 0], cohort["q"])


def test_refusals():
    forecast = gapc.fit("lc", OLD).forecast(20)
    with pytest.raises(gapc.ModelError, match="needs a horizon of 68"):
        forecast.cohort_life_table(1960, to_age=70)
    with pytest.raises(gapc.DataError, match="2040 is outside"):
        forecast.life_table((2020, 2040))
    with pytest.raises(gapc.OptionError, match="to_age must be from 55 to 120"):
        OLD.life_table(2000, to_age=121)
    with pytest.raises(gapc.DataError, match="no life table for 2011"):
        gapc.fit("lc", OLD.exclude(years=(2011, 2012))).life_table((2000, 2012))
