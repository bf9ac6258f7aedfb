"""Groups, gaps, units, stocks, and putting two tables together."""

import io
import warnings

import numpy as np
import pytest

import gapc

NAN = np.nan


def table(text, **options):
    return gapc.read_table(io.StringIO(text), **options)


def read(*texts, **options):
    return gapc.read(*map(io.StringIO, texts), **options)


def same(frame, expected):
    np.testing.assert_allclose(frame.to_numpy(), expected)


DEATHS = "Deaths\nAge,2000,2001\n60,10,12\n61,20,22\n62+,30,32\n"
EXPOSURES = "Exposures\nAge,2000,2001\n60,1000,1200\n61,2000,2200\n62+,300,320\n"
STOCKS = "Population\nAge,1999,2000,2001,2002\n60,900,1000,1200,1600\n61,700,800,600,400\n"
STOCKS += "62,100,120,140,160\n63+,10,20,30,40\n"


def test_an_ordinary_pair_raises_no_warning_and_says_what_it_did():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = read(DEATHS, EXPOSURES, sex="male", label="Plan")
    assert (data.open_age, data.sex, data.label) == (True, "male", "Plan")
    assert any("Read deaths from line 3" in note for note in data.notes)


def test_groups_survive_the_trip_through_a_frame():
    text = "Year,Age,{}\n" + "".join(
        f"{years},{ages},{{n}}\n"
        for years in ("1921-1924", "1925-1929", "1930-1931")
        for ages in ("0", "1-4", "5-9", "10+")
    )
    deaths, exposures = table(text.format("Deaths", n=5)), table(text.format("Exposure", n=90))
    assert deaths.attrs["year_widths"] == {1921: 4, 1925: 5, 1930: 2}
    assert deaths.attrs["age_widths"] == {0: 1, 1: 4, 5: 5, 10: 5}
    for data in (gapc.MortalityData(deaths, exposures), gapc.read(deaths, exposures)):
        assert "ages 0-10+, years 1921-1931" in repr(data)


def test_periods_that_share_ends_or_overlap():
    shared = table("Period,0,5,10\n1950-1955,1,2,3\n1955-1960,4,5,6\n")
    assert shared.attrs["year_widths"] == {1950: 5, 1955: 5}
    assert shared.attrs["age_widths"] == {0: 5, 5: 5, 10: 5}
    with pytest.warns(gapc.DataWarning, match="middle year"):
        rolling = table("Alter;2018/20;2019/21\n60;0,01;0,02\n61;0,03;0,04\n")
    assert rolling.columns.tolist() == [2019, 2020]


def test_absent_ages_and_cells_are_missing_not_closed_up():
    with pytest.warns(gapc.DataWarning, match="1 age.*absent.*62"):
        same(table("age,2000\n60,1\n61,2\n63,4\n64,5\n"), [[1], [2], [NAN], [4], [5]])
    with pytest.warns(gapc.DataWarning, match="1 cell.*no row.*age 0 in 2001"):
        same(table("year,age,n\n2000,0,1\n2000,1,2\n2001,1,4\n"), [[1, NAN], [2, 4]])


def test_skipped_years_of_a_single_year_table_stay_missing():
    text = "Age,2000,2001,2003\n60,{0},{0},{0}\n61,{0},{0},{0}\n"
    data = read(text.format(1), text.format(100))
    assert data.weights.loc[60].tolist() == [1, 1, 0, 1]


def test_a_column_named_year_may_hold_any_calendar():
    assert table("year,age,n\n2999,0,1\n3000,0,2\n").columns.tolist() == [2999, 3000]


def test_unknown_ages_are_reported():
    with pytest.warns(gapc.DataWarning, match="7 of unknown age, in 2 cell"):
        assert table(DEATHS + "Not stated,3,4\n").shape == (3, 2)


def test_rows_of_numbers_under_the_table_are_reported():
    with pytest.warns(gapc.DataWarning, match="1 row.*left out.*Mean"):
        assert table(DEATHS + "Total,60,66\n\nMean,20,22\n").shape == (3, 2)


@pytest.mark.parametrize(
    "tops", ["85,5,6\n86,:,7\n85+,9,:\n87+,:,1\n", "85,:,6\n86,:,7\nOpen-ended,9,1\n"]
)
def test_a_top_age_that_changes_is_pooled(tops):
    with pytest.warns(gapc.DataWarning, match="ages 85 and over were pooled"):
        found = table("Age,2000,2001\n83,1,2\n84,3,4\n" + tops)
    same(found, [[1, 2], [3, 4], [9, 14]])
    assert found.attrs["open_age"]


def test_subtotals_give_way_to_their_parts():
    found = table("Age,2000\n0,1\n1,2\n0-1,3\n2,4\n1+,14\n3+,8\n")
    same(found, [[1], [2], [4], [8]])


def test_a_dash_is_nil_only_among_small_counts():
    with pytest.warns(gapc.DataWarning, match="1 dash"):
        found = table("Age,2000,2001\n60,800,-\n61,-,2\n62,3,1\n")
    same(found, [[800, NAN], [0, 2], [3, 1]])


def test_units():
    thousands = EXPOSURES.replace("Exposures", "Exposures (thousands)")
    with pytest.warns(gapc.DataWarning, match="as printed.*scale=1000"):
        printed = table(thousands)
    assert (printed.loc[60, 2000], printed.attrs["unit"]) == (1000, 1000)
    assert table(thousands, scale=1000).loc[60, 2000] == 1e6
    assert read(DEATHS, thousands).exposures.loc[60, 2000] == 1e6
    assert read(DEATHS, EXPOSURES, scale=(None, 10)).exposures.loc[60, 2000] == 1e4
    with pytest.raises(gapc.ReadError, match="scale=1000"):
        gapc.read(io.StringIO(DEATHS), printed)
    both = "In thousands\nyear,age,deaths,population\n2000,60,5,70\n"
    with pytest.raises(gapc.ReadError, match="deaths, the population or both"):
        read(both)
    same(read(both, scale=(1, 1000)).table("m"), [[5 / 70_000]])


@pytest.mark.parametrize("title", ["Death rates per 100,000", "Sterbeziffern je 100 000 Einwohner"])
def test_rates_per_some_number(title):
    same(read(f"{title}\nAge;2000;2001\n60;812,5;790\n").table("m"), [[0.008125, 0.0079]])


def test_rates_must_say_what_they_are():
    rates = "Age,2000,2001\n60,0.1,0.2\n61,0.3,0.4\n"
    for text in (rates, "Mortality rates\n" + rates):
        with pytest.raises(gapc.ReadError, match="quantity='m' or quantity='q'"):
            read(text)
        same(read(text, quantity="q").table("q"), [[0.1, 0.2], [0.3, 0.4]])
    with pytest.raises(gapc.ReadError, match="m or probabilities"):
        read(rates, EXPOSURES)
    with pytest.raises(gapc.ReadError, match="per 1,000"):
        read(rates.replace("0.", "1"), quantity="m")


def test_life_tables():
    text = "Year,x,q(x),l(x),d(x),L(x),D(x)\n2000,60,0.1,1000,100,950,555\n"
    text += "2000,61,0.2,900,180,810,444\n"
    assert not read(text).has_counts
    same(read(text).table("q"), [[0.1], [0.2]])
    same(table(text, quantity="d"), [[100], [180]])
    same(table(text, columns={"value": "D(x)"}), [[555], [444]])
    sides = "2018-2020\nMales,,,,Females,,\nage,mx,qx,,age,mx,qx\n0,0.5,0.4,,0,0.3,0.2\n"
    same(read(sides, sex="female").table("m"), [[0.3]])


@pytest.mark.parametrize(
    "header",
    [
        "Age,Probability of dying,Number surviving,Deaths,Person-years lived",
        "AGE,QX,LX,DX,EX",
    ],
)
def test_the_columns_of_a_life_table_are_no_counts(header):
    assert not read(f"Life table 2019\n{header}\n60,0.1,1000,100,950\n").has_counts


def test_percentages_and_units_in_a_column():
    same(table("qx (%)\nAge,2000,2001\n60,1.2%,1.1%\n"), [[0.012, 0.011]])
    assert table("year,age,unit,value\n2000,60,Thousand,5.5\n").attrs["unit"] == 1000


def test_one_decimal_mark_serves_all_quantities():
    text = "year;age;deaths;exposure\n2000;60;912;834.125\n2000;61;1.013;900.250\n"
    same(read(text).exposures, [[834_125], [900_250]])
    with pytest.raises(gapc.ReadError, match="decimal="):
        read(text.replace(";", ","))


def test_bare_years_in_steps_are_periods_but_are_never_summed_over():
    deaths = "Age,2000,2005,2010\n60,1,2,3\n"
    yearly = "Age," + ",".join(map(str, range(2000, 2015))) + "\n60" + ",100" * 15
    data = read(deaths, yearly)
    assert data.years.tolist() == [2000, 2005, 2010]
    same(data.exposures, [[100, 100, 100]])


@pytest.mark.parametrize(
    "text",
    [
        "Year,Age,Dx,Ex\n2000,60,5,70\n",
        "YEAR,AGE,DX,EX\n2000,60,5,70\n",
        "t,x,D,E\n2000,60,5,70\n",
        "année;âge;décès;exposition;population\n2000;60;5;70;99\n",
        "year,age,measure,value\n2000,60,Deaths,5\n2000,60,Person-years,70\n",
        "year,age,deaths_m,deaths_f,pop_m,pop_f\n2000,60,5,1,70,2\n",
        ",,Deaths,,Exposure,\nYear,Age,Male,Female,Male,Female\n2000,60,5,1,70,2\n",
        "Deaths\nAge,2000\n60,5\n\nExposure\nAge,2000\n60,70\n",
    ],
)
def test_both_quantities_in_one_file(text):
    data = read(text, sex="male")
    same(data.deaths, [[5]])
    same(data.exposures, [[70]])


def test_exposure_type_and_open_age():
    text = "year,age,deaths,{}\n2000,60,5,70\n2000,61,6,80\n"
    assert read(text.format("Initial exposure")).exposure_type == "initial"
    data = read(
        text.format("lives"), columns={"exposures": "lives"}, exposure_type="initial", open_age=True
    )
    assert (data.exposure_type, data.open_age) == ("initial", True)
    with pytest.raises(gapc.ReadError, match="no exposures.*'lives'"):
        read(text.format("lives"))


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("start", [[1100, 1400], [700, 500], [155, 185]]),
        ("31 December", [[950, 1100], [750, 700], [125, 155]]),
        ("middle", [[1000, 1200], [800, 600], [140, 170]]),
    ],
)
def test_stocks_become_exposures_and_top_ages_are_pooled(date, expected):
    with pytest.warns(gapc.DataWarning) as caught:
        same(read(DEATHS, STOCKS, stock_date=date).exposures, expected)
    assert any("pooled into 62+" in str(warning.message) for warning in caught)


def test_stocks_need_a_date_unless_the_file_gives_it():
    for title in ("", "Table 1.1. ", "Mid Sussex: "):
        with pytest.raises(gapc.ReadError, match="stock_date='start'"):
            read(DEATHS, title + STOCKS)
    for title, first in [("Population on 1 January", 1100), ("Bevölkerung am 31.12.", 950)]:
        assert read(DEATHS, STOCKS.replace("Population", title)).exposures.iloc[0, 0] == first
    with pytest.raises(gapc.ReadError, match="exposures already"):
        read(DEATHS, EXPOSURES, stock_date="end")


def test_counts_over_several_years_are_not_divided_by_one_year_of_exposure():
    text = "period,age,deaths,population\n2000-2004,60,50,1000\n2005-2009,60,40,1000\n"
    with pytest.raises(gapc.ReadError, match="average or their sum"):
        read(text)
    same(read(text, stock_date="middle").exposures, [[5000, 5000]])
    same(read(text, quantity="exposures").exposures, [[1000, 1000]])
    with pytest.raises(gapc.ReadError, match="periods that overlap"):
        read(DEATHS.replace("2000,2001", "1999-2001,2000-2002"), EXPOSURES)


def test_a_change_of_territory():
    stocks = "Year Age Male\n2000 60 100\n2001- 60 120\n2001+ 60 200\n2002 60 220\n"
    data = read("Year Age Male\n2000 60 1\n2001 60 2\n", stocks, stock_date="start")
    same(data.exposures, [[110, 210]])


def test_different_groupings_and_closed_top_ages():
    data = read(DEATHS, "Age,2000,2001\n60-61,3000,3400\n62+,300,320\n")
    same(data.deaths, [[30, 34], [30, 32]])
    with pytest.warns(gapc.DataWarning, match="1 age.*left out: 62"):
        data = read(DEATHS, "Age,2000,2001\n60,1000,1200\n61,2000,2200\n")
    assert (data.ages.tolist(), data.open_age) == ([60, 61], False)


def test_rates_with_counts():
    rates = "Death rates\nAge,2000,2001\n60,0.01,0.01\n61,0.01,0.01\n62+,0.1,0.1\n"
    same(read(DEATHS, rates).exposures, table(EXPOSURES))
    same(read(rates, EXPOSURES).deaths, table(DEATHS))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (EXPOSURES, DEATHS, "swapped"),
        (EXPOSURES[10:], DEATHS[7:], "swapped"),
        (DEATHS, DEATHS, "swapped, or the same"),
        (DEATHS[7:], DEATHS[7:], "same numbers"),
        ("Norway, " + DEATHS, "Sweden, " + EXPOSURES, "different populations.*Norway.*Sweden"),
        ("Male " + DEATHS, "Female " + EXPOSURES, "different populations"),
        (DEATHS, EXPOSURES.replace("2000,2001", "1990,1991"), "no years in common"),
    ],
)
def test_tables_that_do_not_belong_together(first, second, message):
    with pytest.raises(gapc.ReadError, match=message):
        read(first, second)


def test_deaths_of_one_sex_are_not_paired_with_everyone():
    deaths = "Year,Age,Male,Female\n2000,60,5,4\n"
    with pytest.raises(gapc.ReadError, match="names no sex"):
        read(deaths, EXPOSURES, sex="male")
    same(read(deaths, EXPOSURES, sex="total").deaths, [[9]])
    same(gapc.read(io.StringIO(deaths), table(EXPOSURES, sex="male"), sex="male").deaths, [[5]])


def test_untitled_tables_of_two_populations_show_in_their_cohorts():
    rng = np.random.default_rng(1)
    ages, years = np.arange(50, 80)[:, None], np.arange(2000, 2020)
    ours, theirs = (1e5 * rng.lognormal(0, 0.05, 2100)[years - ages] for _ in range(2))
    deaths = rng.poisson(ours * np.exp(0.1 * ages - 11))

    def text(values):
        rows = np.block([[np.array([0]), years], [ages, values]]).round(2)
        return "age" + "".join(",".join(map(str, row)) + "\n" for row in rows).lstrip("0.")

    assert not any("cohorts" in note for note in read(text(deaths), text(ours)).notes)
    with pytest.warns(gapc.DataWarning, match="large and small cohorts"):
        read(text(deaths), text(theirs))
    with pytest.warns(gapc.DataWarning, match="no human population"):
        read(text(deaths), text(ours * 50))
