"""Every number is used or named, parts are added up, and shape explains unknown words."""

import io
import itertools
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gapc
from tests.cases import many


def read(source, **options):
    """The table, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = gapc.read_table(
            io.StringIO(source) if isinstance(source, str) else source, **options
        )
    return table, " ".join(str(each.message) for each in caught)


WORDINGS = st.fixed_dictionaries(
    {
        "age": st.sampled_from(["Age", "Alter", "Âge", "Aldur", "Umri"]),
        "year": st.sampled_from(["Year", "Jahr", "Année", "Mwaka"]),
        "sexes": st.sampled_from(
            [("Males", "Females"), ("Männliches Geschlecht", "Weiblich"), ("Wanaume", "Wanawake")]
        ),
        "what": st.sampled_from(["Deaths", "Décès", "Vifo", "Number"]),
        "infant": st.sampled_from(["0", "under 1", "Infant", "Watoto wachanga"]),
        "total": st.sampled_from([None, "Total", "Jumla"]),
        "footer": st.sampled_from([None, "Figures for 2004 were revised in 2009", "Chanzo: ofisi"]),
        "layout": st.sampled_from(["long", "years across", "sexes across", "ages across"]),
    }
)


def rows_of(words, values, years):
    """A table of values by sex, age and year, in one wording and layout."""
    ages = [words["infant"], "1-4", "5-9", "10-14", "15-19", "20+"]
    if words["total"]:
        ages, values = [*ages, words["total"]], np.concatenate([values, values.sum(1)[:, None]], 1)
    index = pd.MultiIndex.from_product([words["sexes"], ages, years], names=["Sex", "a", "y"])
    long = pd.Series(values.ravel(), index, name=words["what"])
    long = long.rename_axis(["Sex", words["age"], words["year"]])
    level = {"years across": 2, "sexes across": 0, "ages across": 1}.get(words["layout"])
    wide = long.to_frame()
    if level is not None:
        wide = long.unstack(level).reindex(
            index=long.index.droplevel(level).unique(), columns=index.unique(level)
        )
    wide = wide.reset_index()
    footer = [[words["footer"]]] if words["footer"] else []
    return [[words["what"]], [], list(wide.columns), *wide.to_numpy().tolist(), *footer]


@many(150)
@given(st.lists(WORDINGS, min_size=1, max_size=3), st.booleans(), st.integers(0, 99))
def test_the_same_table_comes_back_or_a_message(wordings, as_sheets, seed):
    values = np.random.default_rng(seed).integers(200, 1400, (2, 6, 3 * len(wordings)))
    years = list(range(2000, 2000 + values.shape[2]))
    parts = [
        rows_of(words, values[:, :, 3 * at : 3 * at + 3], years[3 * at : 3 * at + 3])
        for at, words in enumerate(wordings)
    ]
    if as_sheets:
        book = openpyxl.Workbook(write_only=True)
        for rows in parts:
            list(map(book.create_sheet().append, rows))
        book.save(source := io.BytesIO())
        source.seek(0)
    else:
        source = (
            "\n\n".join("\n".join(",".join(map(str, r)) for r in rows) for rows in parts) + "\n"
        )
    try:
        table, warned = read(source, sex="male")
    except gapc.ReadError:
        return
    expected = pd.DataFrame(values[0], [0, 1, 5, 10, 15, 20], years)
    assert ((table == expected.reindex_like(table)) | table.isna()).all(axis=None)
    assert warned or table.count().sum() == expected.size


def test_a_sheet_in_other_words_is_named():
    text = "Males\nAge,2000,2001\n0,1,2\n1,3,4\n\nWanaume\nAge,2002,2003\n0,5,6\n1,7,8\n"
    text += "\nFemales\nAge,2000,2001\n0,2,2\n1,3,3\n"
    with pytest.raises(gapc.ReadError, match="several sexes"):
        read(text)
    table, warned = read(text, sex="male")
    assert list(table) == [2000, 2001]
    assert "2002-2003" in warned


def test_shape_explains_unknown_labels():
    text = "Age,2000,2001\nJumla,100,140\nWachanga,10,20\n1-4,20,30\n5-9,30,40\n10+,40,50\n"
    table, warned = read(text + "Figures were revised in,2009\n")
    assert table[2000].to_dict() == {0: 10, 1: 20, 5: 30, 10: 40}
    assert not warned
    notes = " ".join(table.attrs["notes"])
    assert all(said in notes for said in ("as their total", "as age 0", "is a footer"))


def test_flags_and_joined_headings():
    table, _ = read("Age,1986/88 M,1986/88 F\n60,77.4e,80.1\n61,76.5,79.2p\n", sex="male")
    assert table[1986].tolist() == [77.4, 76.5]


def in_parts(heading, labels, what="deaths"):
    cells = [(y, p, a) for y in (2001, 2002, 2003) for p in labels for a in (60, 61)]
    rows = [f"{y},{p},{a},{a + y - 2000}\n" for y, p, a in cells[:-2]]
    return f"year,{heading},age,{what}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("week", range(1, 53)),
        ("Month", range(1, 13)),
        ("Month of death", pd.date_range("2000", periods=12, freq="MS").month_name()),
        ("Quartal", ["Q1", "Q2", "Q3", "Q4"]),
    ],
)
def test_parts_are_added_and_a_short_year_is_left_out(heading, labels):
    table, warned = read(in_parts(heading, labels))
    np.testing.assert_array_equal(table, len(labels) * np.array([[61, 62], [62, 63]]))
    assert "incomplete year(s) were left out: 2003" in warned
    stocks, _ = read(in_parts(heading, labels, "population"))
    np.testing.assert_array_equal(stocks, [[61, 62], [62, 63]])


MONTHS = pd.date_range("2001", periods=24, freq="MS")


@pytest.mark.parametrize(
    "labels",
    [
        *(
            MONTHS.strftime(f)
            for f in ("%Y-%m-%d", "%Y-%m", "%YM%m", "%b %Y", "%d.%m.%Y", "%m/%d/%Y")
        ),
        (MONTHS + pd.DateOffset(years=18)).strftime("%Y-%m"),
        [f"Q{q} {y}" for y in (2001, 2002) for q in (1, 2, 3, 4)],
        [f"{y}W{w:02}" for y in (2001, 2002) for w in (*range(1, 53), 99)],
    ],
    ids=lambda labels: labels[1],
)
def test_parts_in_the_year_label(labels):
    table, _ = read("period,age,deaths\n" + "".join(f"{t},{a},5\n" for t in labels for a in (0, 1)))
    np.testing.assert_array_equal(table, np.full((2, 2), 5 * len(labels) / 2))


def test_a_total_is_not_added_to_its_parts():
    rows = [f"2001{q},{a},{5 if q else 20}\n" for q in ("", "Q1", "Q2", "Q3", "Q4") for a in (0, 1)]
    assert read("period,age,deaths\n" + "".join(rows))[0][2001].tolist() == [20, 20]


def test_the_unknown_week_does_not_complete_a_year():
    table, warned = read(in_parts("week", [99, *range(1, 53)]))
    assert list(table) == [2001, 2002]
    assert "left out: 2003" in warned


def test_unnamed_parts_are_not_added_in_silence():
    _, warned = read(in_parts("month", range(1, 13), "value"))
    assert "quantity='population'" in warned


def test_stocks_of_two_days_are_never_added():
    table, warned = read("Age,2000-01-01,2000-07-01,2001-01-01\n0,5,6,7\n1,8,9,9\n")
    assert table.to_numpy().tolist() == [[5, 7], [8, 9]]
    assert "several dates" in warned


def test_lexis_shapes_are_added():
    cells = itertools.product((2000, 2001), (60, 61), ("TL", "TU"))
    text = "Year,Age,Lexis,Deaths\n" + "".join(f"{y},{a},{s},{a}\n" for y, a, s in cells)
    np.testing.assert_array_equal(read(text)[0], [[120, 120], [122, 122]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,date of birth,date of death\n1,1931-04-02,2011-05-06\n", "individual records"),
        ("year,age,sex,deaths\n" + "2000,0,,5\n2000,1,,6\n" * 2, "'sex' is blank"),
        (in_parts("month", [*range(1, 13), "Jumla"]), "more than 12 parts: 'Jumla'"),
        (in_parts("Lexis", ["RR", "TL", "TU"]), "Lexis shapes, which overlap"),
        (in_parts("mwezi", range(1, 13)), "call the column 'month'"),
        ("age,year,died\n" + "60,2000,0\n60,2000,1\n" * 5, "individual records"),
        ("when,age,deaths\n" + "Robo 2001,0,5\nRobo 2002,0,6\n", "no table"),
        ("year,month,age,deaths\n2000,1,0,5\n2000,2,0,6\n", "no year has all 12"),
    ],
    ids=lambda text: text[:30],
)
def test_messages_name_the_cause(text, message):
    with pytest.raises(gapc.ReadError, match=message):
        read(text)


def test_one_month_dates_a_stock_and_is_no_year_of_deaths():
    text = "year,month,age,{}\n2000,July,0,5\n2001,July,0,6\n"
    assert not read(text.format("population"))[1]
    assert "'July' alone" in read(text.format("deaths"))[1]


def quarters(*years):
    rows = [f"{2001 + at},{q},70,{n}\n" for at, year in enumerate(years) for q, n in year.items()]
    return "year,quarter,age,deaths\n" + "".join(rows)


WHOLE = {"Q1": 10, "Q2": 11, "Q3": 9, "Q4": 10}


def test_a_total_does_not_make_a_short_year_whole():
    text = quarters({"Total": 44}, WHOLE | {"Total": 40}, {"Q1": 10, "Q2": 10, "Total": 20})
    table, warned = read(text)
    assert table.loc[70].to_dict() == {2001: 44, 2002: 40}
    assert "left out: 2003" in warned


def test_a_total_that_differs_from_its_parts_is_named():
    assert "totals for 2001 are not" in read(quarters(WHOLE | {"Total": 50}))[1]


def test_running_totals_are_refused():
    text = quarters(*[{"Q1": 10, "Q2": 21, "Q3": 30, "Q4": 40}] * 2)
    with pytest.raises(gapc.ReadError, match="running totals"):
        read(text)
    assert read(text, where={"quarter": "Q4"})[0].loc[70].tolist() == [40, 40]


def test_a_missing_53rd_week_is_named():
    rows = "".join(f"{y}-W{w:02},70,5\n" for y in (2019, 2020) for w in range(1, 53))
    assert "no week 53 in 2020" in read("period,age,deaths\n" + rows)[1]


@pytest.mark.parametrize(
    "text",
    [
        "Deaths\nYear,Age,Q1,Q2,Q3,Q4\n2001,70,10,11,9,10\n2002,70,10,11,9,10\n",
        "Deaths\n,2001,,,,2002,,,\nAge" + ",Q1,Q2,Q3,Q4" * 2 + "\n70" + ",10,11,9,10" * 2 + "\n",
        "Deaths\nYear,2001,,,,2002,,,\nQuarter"
        + ",Q1,Q2,Q3,Q4" * 2
        + "".join(f"\n{age}" + ",10" * 8 for age in (70, 71, 72))
        + "\n",
    ],
    ids=["one row", "two rows", "named rows"],
)
def test_quarters_as_headings(text):
    assert read(text)[0].loc[70].to_dict() == {2001: 40, 2002: 40}


@pytest.mark.parametrize("label", ["Not recorded", "Age not given", "N/S", "Stillbirths"])
def test_a_label_that_denies_an_age_is_no_infancy(label):
    table, warned = read(f"Deaths\nAge,2019,2020\n{label},50,51\n1,5,6\n2,3,4\n3,2,2\n")
    assert table.index[0] == 1
    assert "left out" in warned
