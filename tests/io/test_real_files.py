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


NEW_SOUTH_WALES = {"Region": "New South Wales", "Indigenous status": "Non-Indigenous"}
MEN = {"sex": "male"}


@pytest.mark.parametrize(
    ("name", "options", "cell", "expected", "warned"),
    [
        ("two_wordings.xlsx", MEN, (70, 2000), 0.03, []),
        ("statsnz_deaths.csv.gz", MEN, (0, 2021), 165, []),
        ("iceland_deaths.csv.zip", MEN, (65, 2020), 12, []),
        (
            "abs_sdmx.csv.gz",
            MEN | {"quantity": "deaths", "where": NEW_SOUTH_WALES},
            (65, 2015),
            4952,
            ["unknown age"],
        ),
        ("stmf_weekly.csv", MEN | {"quantity": "deaths"}, (65, 2019), 15_880, ["out: 2024"]),
        ("ine_population.xlsx", MEN, (65, 2021), 254_408, ["several dates"]),
        ("un_portal_deaths.csv", MEN, (65, 2021), 4565, []),
        ("EWMaleData.rda", {"quantity": "deaths"}, (65, 2011), 3570, []),
        ("insee_projection.xls", {"sheet": "hautH"}, (1, 2013), 0.00060245, ["completed years"]),
        ("soa_t1501.xml", {}, (65, 2000), 0.019778, []),
        ("soa_t17.csv", {}, (65, "q"), 0.01145, []),
    ],
)
def test_other_formats_and_layouts(data_dir, recwarn, name, options, cell, expected, warned):
    table = gapc.read_table(data_dir / "files" / name, **options)
    assert table.loc[cell] == pytest.approx(expected, rel=2e-6)
    said = [str(each.message) for each in recwarn if each.category is gapc.DataWarning]
    assert len(said) == len(warned)
    assert all(part in text for part, text in zip(warned, said, strict=True))


def test_stmomo_object_equals_its_export(data_dir):
    data = gapc.read(data_dir / "files" / "EWMaleData.rda")
    for name in ("deaths", "exposures"):
        (path,) = data_dir.glob(f"**/ew_male_{name[:-1]}*.csv")
        np.testing.assert_allclose(getattr(data, name), pd.read_csv(path, index_col=0))
    assert (data.label, data.sex, data.exposure_type) == ("England and Wales", "male", "central")
