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


@pytest.mark.parametrize("top", ["71 u. älter", "71 år och däröver"])
def test_open_groups_in_words(top):
    assert gapc.read_table(io.StringIO(f"Age,2000,2001\n70,1,2\n{top},3,4\n")).attrs["open_age"]
