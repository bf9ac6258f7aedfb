"""Columns, titles and formats that pass for something that they are not."""

import io
import warnings

import openpyxl
import pytest

import gapc

AGES, YEARS = range(70, 78), (2000, 2001)


def long(heading, row):
    return io.StringIO("\n".join([heading, *(row(a, y) for y in YEARS for a in AGES), ""]))


def matrix(title, value):
    rows = [f"{age},{value},{value}" for age in AGES]
    return io.StringIO("\n".join([f'"{title}"', "Age,2000,2001", *rows, ""]))


def workbook(sheets, style="General"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["C"][1:]:
            cell.number_format = style
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


@pytest.mark.parametrize(
    ("other", "value"),
    [
        ("Table qx", 0.05),
        ("Expected number of deaths", 50),
        ("Décès attendus", 50),
        ("Exp deaths", 50),
        ("E(deaths)", 50),
        ("COVID deaths", 5),
    ],
)
def test_another_column_never_stands_in_for_the_deaths(other, value):
    def file():
        return long(f"Age,Year,Claims,{other},Exposure", lambda a, y: f"{a},{y},{a},{value},2000")

    with pytest.raises(gapc.ReadError, match="columns={'deaths'"):
        gapc.read(file())
    assert gapc.read(file(), columns={"deaths": "Claims"}).deaths.loc[72, 2001] == 72


def test_a_table_of_expected_deaths_given_as_the_deaths_is_warned_of():
    with pytest.warns(gapc.DataWarning, match="'Expected deaths' were taken as the actual"):
        gapc.read(matrix("Expected deaths", 50), matrix("Exposures", 1000))


def test_amounts_do_not_stand_in_for_lives():
    def file():
        heading = "Age,Year,Deaths,Lives,Exposure amount"
        return long(heading, lambda a, y: f"{a},{y},50,{20 * a},{99 * a}")

    with pytest.raises(gapc.ReadError, match="'Exposure amount'.*'Lives'"):
        gapc.read(file())
    for name, value in (("Lives", 1400), ("Exposure amount", 6930)):
        assert gapc.read(file(), columns={"exposures": name}).exposures.iloc[0, 0] == value


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Issue age,Attained age,Year", lambda a, y: f"{a - 5},{a},{y}"),
        ("Age at retirement,Age,Year", lambda a, y: f"{a - 5},{a},{y}"),
        ("Age band,Age,Year", lambda a, y: f"{a // 5 * 5}-{a // 5 * 5 + 4},{a},{y}"),
        ("Age,Reporting year,Year of death", lambda a, y: f"{a},{y + 1},{y}"),
    ],
)
def test_the_age_and_year_at_death_are_taken(heading, row):
    table = gapc.read_table(long(f"{heading},Deaths", lambda a, y: f"{row(a, y)},{a}"))
    assert (list(table.index), tuple(table.columns)) == (list(AGES), YEARS)


def test_two_doubtful_ages_are_refused():
    file = long("Issue age,Rated age,Year,Deaths", lambda a, y: f"{a - 5},{a},{y},9")
    with pytest.raises(gapc.ReadError, match="'Issue age' or in 'Rated age'.*columns="):
        gapc.read_table(file)


def test_years_of_birth_beside_one_years_ages_make_no_cohort_table():
    rows = [["Année de naissance", "Âge révolu", "Population"]]
    book = workbook({str(y): rows + [[y - a - 1, a, y + a] for a in AGES] for y in YEARS})
    assert gapc.read_table(book).loc[75, 2001] == 2076


def test_blanks_that_may_be_zeros_are_warned_of():
    def file(first):
        counts = {70: first, 71: ""}
        return long(
            "Age,Year,Deaths,Exposure",
            lambda a, y: f"{a},{y},{counts.get(a, 2) if y == 2000 else 1},40",
        )

    with pytest.warns(gapc.DataWarning, match="1 cell.*If they stand for 0"):
        gapc.read(file(3))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gapc.read(file(0))


@pytest.mark.parametrize(("style", "stored"), [("0.00%", 0.0107), ('0.00"%"', 1.07), ("0", 1.07)])
def test_a_percentage_is_divided_once(style, stored):
    rows = [["Age", "Year", "mx (%)"], *([a, y, stored] for a in AGES for y in YEARS)]
    assert gapc.read(workbook({"t": rows}, style)).table("m").loc[70, 2000] == pytest.approx(0.0107)


@pytest.mark.parametrize(
    ("title", "rate"),
    [("Death rates with 95% limits", 0.9), ("mx, 90 % of S3", 0.9), ("Death rates, 2001 %", 0.009)],
)
def test_a_numbers_own_percent_sign_is_no_unit(title, rate):
    assert gapc.read(matrix(title, 0.9)).table("m").iloc[0, 0] == pytest.approx(rate)


def test_rates_of_no_human_population_are_warned_of():
    with pytest.warns(gapc.DataWarning, match="no human population"):
        gapc.read(matrix("Death rates", 0.0003))


@pytest.mark.parametrize(
    "header",
    [
        ",,Men,,,Women,\nAge,2000,2001,2002,2000,2001,2002\n70,1,2,3,7,8,9\n71,1,2,3,7,8,9\n",
        "Age,,2000,,2001,,2002\n,Men,Women,Men,Women,Men,Women\n70,1,7,2,8,3,9\n71,1,7,2,8,3,9\n",
    ],
)
def test_headings_centred_over_their_columns(header):
    table = gapc.read_table(io.StringIO(header), sex="male")
    assert table.loc[70].to_dict() == {2000: 1, 2001: 2, 2002: 3}


def test_initial_exposures_are_known_wherever_they_are_named():
    def sheet(value):
        return [["Age", *YEARS], *([age, value, value] for age in AGES)]

    rows = long("Age,Year,Measure,Value", lambda a, y: f"{a},{y},Deaths,50").getvalue()
    rows += "".join(f"{a},{y},Initial exposure,1025\n" for y in YEARS for a in AGES)
    for files in (
        [matrix("Deaths", 50), matrix("Initial exposed to risk", 1025)],
        [workbook({"Deaths": sheet(50), "Initial exposure": sheet(1025)})],
        [io.StringIO(rows)],
        [matrix("Deaths", 50), matrix("Exposures: initial results", 1000)],
    ):
        assert gapc.read(*files).table("m").iloc[0, 0] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("title", "options", "message"),
    [
        ("Population on 1 January", {"exposure_type": "initial"}, "central exposures, not initial"),
        ("Bevölkerung, Stand: 01.07.2024", {}, "on which day it was counted"),
    ],
)
def test_stocks_are_not_misdated(title, options, message):
    with pytest.raises(gapc.ReadError, match=message):
        gapc.read(matrix("Deaths", 50), matrix(title, 1000), **options)


def test_exposure_in_months_needs_a_scale():
    def file():
        return long("Age,Year,Deaths,Exposure (months)", lambda a, y: f"{a},{y},50,12000")

    with pytest.raises(gapc.ReadError, match="in years.*scale="):
        gapc.read(file())
    assert gapc.read(file(), scale=(1, 1 / 12)).exposures.iloc[0, 0] == pytest.approx(1000)


def test_a_filter_does_not_turn_single_ages_into_groups():
    table = gapc.read_table(matrix("Deaths", 50), where={"age": [70, 75]})
    assert set(table.attrs["age_widths"].values()) == {1}


@pytest.mark.parametrize(
    "top", ["71 u. älter", "71 år och däröver", "Total 71+", "71–∞", '"[71,Inf)"', '"(70, inf]"']
)
def test_open_groups_in_words(top):
    assert gapc.read_table(io.StringIO(f"Age,2000,2001\n70,1,2\n{top},3,4\n")).attrs["open_age"]


@pytest.mark.parametrize("initials", ["M,F,P", "M,F,T", "m,w,i", "m,w,z", "M,Z,C"])
def test_a_third_initial_does_not_hide_the_sexes(initials):
    def file():
        return long(f"Year,Age,{initials}", lambda a, y: f"{y},{a},{7 * a},{5 * a},{12 * a}")

    found = [gapc.read_table(file(), sex=sex).iloc[0, 0] for sex in ("male", "female", "total")]
    assert found == [490, 350, 840]


def test_m_beside_an_unknown_initial_is_no_rate():
    file = long("Year,Age,M,V", lambda a, y: f"{y},{a},0.05,0.03")
    with pytest.raises(gapc.ReadError, match="'M', 'V'"):
        gapc.read(file, sex="female")


@pytest.mark.parametrize("amounts", ["£'000", "£000", "amounts in thousands"])
def test_lives_come_before_amounts_with_a_unit(amounts):
    heading = f"Age,Year,Deaths (lives),Deaths ({amounts}),Exposure (lives),Exposure ({amounts})"
    data = gapc.read(long(heading, lambda a, y: f"{a},{y},50,{9 * a},1000,{99 * a}"))
    assert (data.deaths.iloc[0, 0], data.exposures.iloc[0, 0]) == (50, 1000)


def test_the_advice_on_rival_columns_works():
    def file():
        heading = "Age,Year,Deaths,Policies_Exposed,Amount_Exposed"
        return long(heading, lambda a, y: f"{a},{y},50,1000,{99 * a}")

    with pytest.raises(gapc.ReadError, match="columns={'exposures': 'Policies_Exposed'}"):
        gapc.read(file())
    assert gapc.read(file(), columns={"exposures": "Policies_Exposed"}).exposures.iloc[0, 0] == 1000


@pytest.mark.parametrize(
    "names",
    [
        ("Death probability (qx)", "Survivors (lx)", "Number of deaths (dx)", "Lx"),
        ("Riesgo de muerte", "Supervivientes", "Defunciones teóricas", "Población estacionaria"),
        ("qx", "lx - left alive", "ndx - deaths", "nLx - person-years lived"),
    ],
)
def test_a_life_table_in_rows_gives_no_counts(names):
    def rows(age, year):
        values = zip(names, (0.05, 80_000, 4000, 78_000), strict=True)
        return "\n".join(f"{age},{year},{name},{value}" for name, value in values)

    data = gapc.read(long("Age,Year,Function,Value", rows))
    assert data.table("q").iloc[0, 0] == pytest.approx(0.05)
    with pytest.raises(gapc.GapcError, match="no deaths or exposures"):
        _ = data.deaths


def test_deaths_that_add_up_to_a_radix_are_warned_of():
    with pytest.warns(gapc.DataWarning, match="add up to 100,000"):
        gapc.read(matrix("Deaths", 12_500), matrix("Exposures", 250_000))


@pytest.mark.parametrize("others", ["Lives,qx", "Note,Standard qx", "Note,Expected qx"])
def test_a_borrowed_rate_gives_no_exposures(others):
    file = long(f"Age,Year,Deaths,{others}", lambda a, y: f"{a},{y},50,{20 * a},0.04")
    with pytest.raises(gapc.ReadError, match="columns={'exposures'"):
        gapc.read(file)


@pytest.mark.parametrize(
    ("other", "value"),
    [("Cumulative deaths", 900), ("Percentage of all deaths", 100), ("male", 1)],
)
def test_a_derived_column_is_not_the_counts(other, value):
    file = long(f"Age,Year,{other},Count", lambda a, y: f"{a},{y},{value},{a + 200}")
    assert gapc.read_table(file).iloc[0, 0] == 270


@pytest.mark.parametrize("other", ["Obs", "_FREQ_", "COVID deaths"])
def test_a_single_table_is_not_guessed_between_two_counts(other):
    with pytest.raises(gapc.ReadError, match="'Claims'"):
        gapc.read_table(long(f"Age,Year,{other},Claims", lambda a, y: f"{a},{y},{a + y},{9 * a}"))


def test_a_rate_of_deaths_is_no_count():
    file = long("Age,Year,measure,metric,val", lambda a, y: f"{a},{y},Deaths,Rate,505.3")
    assert gapc.read_table(file).attrs["quantity"] == "rate"


def test_numbered_columns_that_start_with_a_total_are_no_ages():
    heading = "Year," + ",".join(f"Deaths{number}" for number in range(1, 14))
    rows = [f"{year},2400," + ",".join(["200"] * 12) for year in YEARS]
    with pytest.raises(gapc.ReadError, match="age 1 are the sum of all the others"):
        gapc.read_table(io.StringIO("\n".join([heading, *rows, ""])))


def stacked(*tables):
    return io.StringIO("\n".join(matrix(title, value).getvalue() for title, value in tables))


def test_a_table_inherits_a_sex_only_where_it_is_clear():
    pairs = ("Male deaths", 50), ("Exposures", 1000), ("Female deaths", 30), ("Exposures", 1200)
    assert gapc.read(stacked(*pairs), sex="female").exposures.iloc[0, 0] == 1200
    with pytest.raises(gapc.ReadError, match="names no sex"):
        gapc.read(stacked(pairs[0], pairs[2], ("Exposures", 2200)), sex="female")


def test_a_table_does_not_inherit_the_unit_of_another_quantity():
    file = stacked(("Death rates per 1,000", 51), ("qx", 0.05))
    assert gapc.read(file, quantity="q").table("q").iloc[0, 0] == pytest.approx(0.05)


def test_a_year_in_a_sheets_name_may_be_that_of_its_release():
    rows = [["Life table, 2010"], ["Age", "qx"], *([age, 0.05] for age in AGES)]
    assert list(gapc.read_table(workbook({"2011": rows}))) == [2011]
    with pytest.warns(gapc.DataWarning, match="title says 2010"):
        assert list(gapc.read_table(workbook({"Release 2024": rows}))) == [2010]


def test_years_with_a_month_are_no_periods():
    with pytest.raises(gapc.ReadError, match="years and months"):
        gapc.read_table(long("Age,Date,Population", lambda a, y: f"{a},{y}-12,900"))


@pytest.mark.parametrize("form", ["Y{0}:{0} years", "{0}: {0}", '"[{0}.0, {1}.0)"'])
def test_ages_as_programs_write_them(form):
    table = gapc.read_table(long("Age,Year,Deaths", lambda a, y: f"{form.format(a, a + 1)},{y},9"))
    assert table.attrs["age_widths"] == dict.fromkeys(AGES, 1)


def test_a_median_age_among_the_ages_is_left_out():
    text = "Age,2000,2001\n70,1,2\n71,3,4\nMedian age,40.5,40.7\n"
    assert list(gapc.read_table(io.StringIO(text)).index) == [70, 71]


def test_initials_head_the_sections_of_a_pivot_table():
    text = "Row Labels,2000,2001\nF,4,6\n70,1,2\n71,3,4\nM,12,14\n70,5,6\n71,7,8\n"
    assert gapc.read_table(io.StringIO(text), sex="male").loc[71, 2000] == 7
