"""Published files, against cells read off them by eye and against pandas."""

import io

import numpy as np
import pandas as pd
import pytest

import gapc

ONS = "ons_deaths_pop.xlsx"


@pytest.mark.parametrize(
    ("name", "options", "year", "expected"),
    [
        ("tidy_iceland.csv", {"sex": "male", "quantity": "deaths"}, 2017, 16),
        ("jmd_Deaths_1x1.txt", {"sex": "male"}, 2020, 7580.59),
        ("jmd_Exposures_1x1.txt", {"sex": "male"}, 2020, 753_377.44),
        (ONS, {"sheet": "EW male deaths"}, 2014, 3764),
        (ONS, {"sheet": "EW male pops"}, 2014, 312_914),
        (ONS, {"sheet": "UK male pop"}, 2014, 353_019),
        ("scb_deaths.csv", {"sex": "male"}, 2020, 591),
        ("scb_population.csv", {"sex": "male"}, 2020, 54_631),
        ("destatis_12613-0003_deaths.csv", {"sex": "male"}, 2022, 8420),
        ("destatis_12411-0005_population.csv", {}, 2022, 1_093_006),
        ("eurostat_demo_pjan_NL.csv", {"sex": "male"}, 2003, 66_782),
        ("ssa_PerLifeTables_M_Hist_TR2020.csv", {}, 2017, 0.016013),
        ("un_wpp2017_deaths_male.csv", {"where": "Japan"}, 2010, 302),
    ],
)
def test_age_65(data_dir, name, options, year, expected):
    table = gapc.read_table(data_dir / "files" / name, **options)
    assert table.loc[65, year] == expected
    assert table.notna().all(axis=None)


@pytest.mark.parametrize(
    ("name", "sex", "year", "expected"),
    [
        ("tidy_iceland.csv", "male", 2017, (16, 1684)),
        ("cdc_wonder_single_age.txt", "female", 2019, (19_046, 1_991_169)),
    ],
)
def test_long_tables(data_dir, name, sex, year, expected):
    data = gapc.read(data_dir / "files" / name, sex=sex)
    assert (data.deaths.loc[65, year], data.exposures.loc[65, year]) == expected


def test_dated_stocks_with_a_lower_top_age(data_dir):
    deaths = data_dir / "files" / "destatis_12613-0003_deaths.csv"
    stocks = data_dir / "files" / "destatis_12411-0005_population.csv"
    data = gapc.read(deaths, stocks, sex="total")
    assert data.exposures.loc[65, 2022] == gapc.read_table(stocks).loc[65, 2021:2022].mean()
    assert data.deaths.loc[85, 2022] == gapc.read_table(deaths, sex="total").loc[85:, 2022].sum()
    with pytest.raises(gapc.ReadError, match="names no sex"):
        gapc.read(deaths, stocks, sex="male")


def test_every_period_layout_with_and_without_its_title(data_dir):
    paths = [p for p in (data_dir / "hmd-layouts").iterdir() if "cMx" not in p.name]
    for path in [*paths, data_dir / "hmd" / "BEL.Deaths_1x1.txt"]:
        rows = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Year": str})
        rows = rows[~rows["Year"].str.endswith("-")]
        column, options = ("qx", {"quantity": "q"}) if "qx" in rows else ("Male", {"sex": "male"})
        untitled = io.BytesIO(path.read_bytes().split(b"\n", 2)[2])
        for source in (path, untitled):
            table = gapc.read_table(source, **options)
            np.testing.assert_allclose(table.to_numpy().T.ravel(), rows[column], rtol=1e-14)
            assert table.attrs["open_age"]


def test_the_cohort_file_is_refused_however_it_comes(data_dir):
    path = data_dir / "hmd-layouts" / "AUS.cMx_1x1.txt"
    content = path.read_bytes()
    for source in (path, io.BytesIO(content), io.BytesIO(content.split(b"\n", 2)[2])):
        with pytest.raises(gapc.ReadError, match="birth cohort"):
            gapc.read(source, sex="male", quantity="m")


def test_stocks_give_nearly_the_published_exposures(data_dir):
    folder = data_dir / "hmd-layouts"
    deaths = folder / "AUS.Deaths_1x1.txt"
    ours = gapc.read(deaths, folder / "AUS.Population.txt", sex="male", stock_date="start")
    theirs = gapc.read_table(folder / "AUS.Exposures_1x1.txt", sex="male")
    assert np.abs(ours.exposures / theirs - 1).loc[1:85].stack().median() < 0.001
