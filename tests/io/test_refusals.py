"""Ambiguous, wrong and oversized input: an error names the cause and the way out."""

import gzip
import io
import zipfile

import pandas as pd
import pytest

import gapc
from gapc.io.cells import limits

LONG = "year,age,deaths\n" + "".join(
    f"{y},{a},{a + 7}.25\n" for y in (2000, 2001) for a in range(9)
)
REGIONS = "county,age,2000,2001\nA,0,1,2\nA,1,3,4\n01 B,0,5,6\n01 B,1,7,8\n"
SEXES = "sex,age,2000,2001\n{0},0,1,2\n{0},1,3,4\n{1},0,5,6\n{1},1,7,8\n"
COHORTS = "Year Age Male\n" + "".join(
    f"{year} {age} {'0.01' if year + age <= 2000 else '.'}\n"
    for year in range(1985, 2000)
    for age in range(20)
)

REFUSED = [
    ("", "empty"),
    (" \n\n", "empty"),
    ("<!DOCTYPE html>\n<html><body>Log in</body></html>", "HTML page.*login"),
    ('{"age": [1, 2]}', "JSON"),
    ("year,age,deaths\n", "no table"),
    ("Dear reader,\nthe data will follow in 2020.\n", "no table"),
    (SEXES.format("male", "female"), "several sexes. Pass sex="),
    (SEXES.format(1, 2), "which sex '1', '2'.*where="),
    (SEXES.format("V", "M"), "which sex"),
    (REGIONS, "differ by 'county'.*where={'county': 'A'}"),
    (REGIONS.replace("county", "plan"), "differ by 'plan'"),
    ("region,year,age,deaths\nA,2000,0,1\nB,2001,0,2\n", "differ by 'region'"),
    ("year,age,mx,qx\n2000,0,0.1,0.09\n", "several quantities.*'m', 'q'"),
    ("year,age,a,b\n2000,0,5,6\n2000,1,7,8\n", "differ by 'column'"),
    (LONG + "2001,8,3.25\n", "duplicate.*age 8 in 2001.*line 19 and line 20"),
    ("age,2000,2000,2001\n0,1,2,3\n1,4,5,6\n", "duplicate"),
    (LONG.replace("2001,3", "20019,3"), "year '20019' on line 14"),
    (LONG.replace("2001,8", "20019,8"), "year '20019'"),
    (LONG.replace("2001,3", "2201,3"), "jump from 2001 to 2201"),
    ("age,2000,2001,20019\n0,1,2,3\n1,4,5,6\n", "heading '20019'"),
    ("age,2000,,2002\n0,1,2,3\n1,4,5,6\n", "blank heading"),
    (LONG.replace("2001,3", "2001,999"), "age '999'"),
    (LONG.replace("2001,3", "2001,"), "no age in 'age' on line 14"),
    ("age,2000,2001\n0,1,2\n04-Jan,3,4\n5-9,5,6\n", "spreadsheet.*date"),
    ("age,2000,2001\n0-4,1,2\n3-9,3,4\n10-14,5,6\n", "overlap"),
    (LONG.replace("10.25", "about 10"), "'about 10' under 'deaths' on line 5 is not a number"),
    (LONG.replace("15.25", "<5"), "'<5'.*not a number"),
    (LONG.replace("10.25", "-1"), "negative"),
    (LONG.replace("10.25", "1e999"), "not a number"),
    (LONG.replace("10.25", '"10,25"'), "mix decimal marks"),
    (LONG.replace("10.25", "10,25"), "more cells on line 5"),
    (LONG.replace("10.25", '"10.25', 1), "quotation mark on line 5"),
    ("age,2000,2001\n0,1,2\n1,3\n2,5,6\n", "fewer cells on line 3"),
    ("age 2000 2001\n0 1 2\n1 3\n2 5 6\n", "fewer cells on line 3"),
    ("age;2000;2001\n60;1.234;1.301\n61;1.422;1.507\n", "1.234 or 1234.*decimal="),
    ("age\t2000\t2001\n60\t1,234\t1,301\n61\t1,422\t1,507\n", "1.234 or 1234.*decimal="),
    ("age,2000,2001\n0,1,2\n1,3", "cut off"),
    (LONG[:-2], "cut off"),
    ('age,2000\n0,"1,234"\n1,"1,23', "cut off"),
    ("year,age,n\n2000,0,1\n2000,1,2\n2000,Open-ended,3\n2001,0,4\n", "cut off"),
    (LONG[: LONG.index("2001,3")], "cut off"),
    ("Utopia, Death rates (cohort 1x1)\n\nYear Age Male\n1900 0 0.1\n", "birth cohort"),
    ("Year of birth,age,deaths\n1900,0,5\n1900,1,6\n", "birth cohort"),
    ("cohort,0,1,2\n1900,7,5,9\n1901,8,6,9\n", "birth cohort"),
    (COHORTS, "birth cohort"),
    ("age,2000,2001\n0,NA,NA\n1,NA,NA\n", "Every value"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refused(text, message):
    with pytest.raises(gapc.ReadError, match=message):
        gapc.read_table(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        (REGIONS, {"where": "b"}, 5),
        (REGIONS, {"where": {"County": "01 B"}}, 5),
        (REGIONS, {"where": {"county": "A", "year": range(2001, 2005)}}, 2),
        (",North,,South,\nAge,2000,2001,2000,2001\n0,1,2,3,4\n", {"where": "South"}, 3),
        (SEXES.format(1, 2), {"where": {"sex": 2}, "sex": "female"}, 5),
        (SEXES.format("men", "women"), {"sex": "total"}, 6),
        (SEXES.format("men", "women"), {"sex": "F"}, 5),
        ("age;2000;2001\n60;1.234;1.301\n", {"decimal": ","}, 1234),
        ("age;2000;2001\n60;1.234;1.301\n", {"decimal": "."}, 1.234),
        ("age;2000;2001\n60;1.234;987\n", {}, 1234),
        ("age,2000,2001\n60,1.234,1.301\n", {}, 1.234),
        ('age,2000,2001\n60,"1,234","1,301"\n', {}, 1234),
        ("year,age,mx,qx\n2000,0,0.1,0.09\n", {"quantity": "q"}, 0.09),
    ],
)
def test_the_option_settles_it(text, options, first):
    assert gapc.read_table(io.StringIO(text), **options).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sex": "mael"}, "Did you mean 'male'"),
        ({"quantity": "death"}, "Did you mean 'deaths'"),
        ({"quantity": "exposures"}, "no 'exposures' here"),
        ({"columns": ["age"]}, "must map"),
        ({"columns": {"aeg": "x"}}, "Did you mean 'age'"),
        ({"where": 3}, "where must"),
        ({"where": "Japan"}, "No row"),
        ({"where": {"land": "A"}}, "no column 'land'"),
        ({"scale": 0}, "above 0"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": "utf-99"}, "encoding must"),
        ({"sheet": "Data"}, "applies to workbooks"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.read_table(io.StringIO(LONG), **options)


def test_bad_sources(tmp_path):
    (tmp_path / "deaths.csv").write_text(LONG)
    (closed := io.BytesIO()).close()
    for source, message in [
        (tmp_path / "death.csv", "no file.*Did you mean 'deaths.csv'"),
        (tmp_path, "folder"),
        ("https://example.invalid/deaths.csv", "Only local files"),
        (LONG, "StringIO"),
        (7, "Expected a path"),
        (closed, "closed"),
        (pd.DataFrame(), "empty"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0\xa1\xb1"), "damaged or cut off"),
        (io.BytesIO(b"PK\x03\x04 and no more"), "damaged or cut off"),
        (io.BytesIO(gzip.compress(LONG.encode())[:-9]), "cut off"),
        (io.BytesIO(bytes(range(256))), "not text"),
    ]:
        with pytest.raises(gapc.GapcError, match=message):
            gapc.read_table(source)


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(gapc.ReadError, match="limit of 100 MB"):
        gapc.read_table(tmp_path / "huge.csv")
    with pytest.raises(gapc.ReadError, match=f"limit of {limits.MAX_CELLS:,} cells"):
        gapc.read_table(io.StringIO(LONG + "," * 10_000 + "\n" * 3000))
    with pytest.raises(gapc.ReadError, match="limit of 5,000 columns"):
        gapc.read_table(io.StringIO("age" + ",2000" * 6000 + "\n0" + ",1" * 6000))

    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    for content in (packed.getvalue(), gzip.compress(b" " * 20_000), b" " * 20_000):
        with pytest.raises(gapc.ReadError, match="limit of 0.01 MB"):
            gapc.read_table(io.BytesIO(content))


def test_scattered_labels_make_no_huge_grid():
    rows = [f"{1500 + i % 800},{i % 100}-{i % 100 + i // 100},1" for i in range(4000)]
    with pytest.raises(gapc.ReadError, match="grid above the limit"):
        gapc.read_table(io.StringIO("year,age,deaths\n" + "\n".join(rows)))


def test_expected_deaths_are_not_the_deaths():
    text = "age,year,Actual,exposure,Expected deaths\n65,2020,12,1000,15\n66,2020,14,1000,17\n"
    with pytest.raises(gapc.ReadError):
        gapc.read(io.StringIO(text))
    assert gapc.read(io.StringIO(text), columns={"deaths": "Actual"}).deaths.loc[65, 2020] == 12


def test_probabilities_at_every_fifth_age_are_flagged():
    with pytest.warns(gapc.DataWarning, match="whole group"):
        gapc.read(io.StringIO("age,year,qx\n60,2020,0.012\n65,2020,0.02\n70,2020,0.03\n"))
