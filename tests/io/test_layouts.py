"""Layouts that offices and people use. Each holds the same male deaths: see `EXPECTED`."""

import datetime
import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gapc

EXPECTED = [[11, 12], [21, 22], [1031, 1032]]  # ages 0, 1, 2 by the years 2000, 2001

LAYOUTS = {
    "matrix": "age,2000,2001\n0,11,12\n1,21,22\n2,1031,1032\n",
    "transposed": "year,0,1,2\n2000,11,21,1031\n2001,12,22,1032\n",
    "transposed, no corner": ",0,1,2\n2000,11,21,1031\n2001,12,22,1032\n",
    "R write.table": '"2000" "2001"\n"0" 11 12\n"1" 21 22\n"2" 1031 1032\n',
    "R transposed": "0 1 2\n2000 11 21 1031\n2001 12 22 1032\n",
    "R names": '"","X2000","X2001"\n"0",11,12\n"1",21,22\n"2",1031,1032\n',
    "R row numbers": '"Year" "Age" "Dx"\n"1" 2000 0 11\n"2" 2000 1 21\n"3" 2000 2 1031\n'
    '"4" 2001 0 12\n"5" 2001 1 22\n"6" 2001 2 1032\n',
    "pandas print": "year  2000  2001\nage\n0       11    12\n1       21    22\n2     1031  1032\n",
    "pandas index": ",age,2000,2001\n0,0,11,12\n1,1,21,22\n2,2,1031,1032\n",
    "pandas two levels": "sex,male,male,female,female\nyear,2000,2001,2000,2001\nage,,,,\n"
    "0,11,12,1,2\n1,21,22,3,4\n2,1031,1032,5,6\n",
    "markdown": "| Age | 2000 | 2001 |\n|---|---|---|\n| 0 | 11 | 12 |\n| 1 | 21 | 22 |\n"
    "| 2 | 1031 | 1032 |\n",
    "descending, totals": "Age,Total,2001,2000\nAll ages,2129,1066,1063\n2,2063,1032,1031\n"
    "1,43,22,21\n0,23,12,11\n",
    "aligned words": "Deaths of men by age\n\nAge group        2000     2001\n"
    "Under 1 year       11       12\n1 year             21       22\n"
    "2 and over      1 031    1 032\n",
    "aligned blocks": "Year   Age   Male   Female\n2000     0     11        1\n"
    "         1     21        2\n         2   1031        3\n2001     0     12        4\n"
    "         1     22        5\n         2   1032        6\n",
    "spaces, decimal comma": "Age 2000 2001\n0 11,0 12,0\n1 21,0 22,0\n2 1031,0 1032,0\n",
    "sexes over years": "Age,Males,,Females,\n,2000,2001,2000,2001\n0,11,12,1,2\n1,21,22,3,4\n"
    "2,1031,1032,5,6\n",
    "years over sexes": ";2000;;;2001;;\nAlter;insgesamt;m;w;insgesamt;m;w\n0;12;11;1;14;12;2\n"
    "1;24;21;3;26;22;4\n2;1036;1031;5;1038;1032;6\n",
    "joined headings": "age,male_2000,female_2000,male_2001,female_2001\n0,11,1,12,2\n"
    "1,21,3,22,4\n2,1031,5,1032,6\n",
    "joined initials": "age,M2000,F2000,M2001,F2001\n0,11,1,12,2\n1,21,3,22,4\n2,1031,5,1032,6\n",
    "joined ages": "year,sex,age_0,age_1,age_2\n2000,M,11,21,1031\n2001,M,12,22,1032\n"
    "2000,F,1,2,3\n2001,F,4,5,6\n",
    "sections": "Âge;2000;2001\nFemmes;;\n0;1;2\n1;3;4\n2;5;6\nHommes;;\n0 an;11;12\n1 an;21;22\n"
    "2 ans ou plus;1 031;1 032\nSource : état civil;;\n",
    "sections with totals": ";2000;2001\nTotal;1072;1078\n0;12;14\n1;24;26\n2;1036;1038\n"
    "Hombres;1063;1066\n0;11;12\n1;21;22\n2;1031;1032\nMujeres;9;12\n0;1;2\n1;3;4\n2;5;6\n",
    "ages as sections": ";2000;2001\n0 años;;\n  Hombres;11;12\n  Mujeres;1;2\n1 año;;\n"
    "  Hombres;21;22\n  Mujeres;3;4\n2 y más años;;\n  Hombres;1.031;1.032\n  Mujeres;5,0;6\n",
    "years as sections": "Age,Men,Women\n2000\n0,11,1\n1,21,2\n2,1031,3\n\n2001\n0,12,4\n1,22,5\n"
    "2,1032,6\n",
    "stacked by sex": "Deaths\n\nFemales\nAge,2000,2001\n0,1,2\n1,3,4\n2,5,6\n\nMales\n"
    "Age,2000,2001\n0,11,12\n1,21,22\n2,1031,1032\n",
    "stacked by year": "Deaths in 2000\nAge,Male,Female\n0,11,1\n1,21,2\n2,1031,3\n\n"
    "Deaths in 2001\nAge,Male,Female\n0,12,4\n1,22,5\n2,1032,6\n",
    "sex in the corner": "Females,2000,2001\n0,1,2\n1,3,4\n2,5,6\n\nMales,2000,2001\n0,11,12\n"
    "1,21,22\n2,1031,1032\n",
    "side by side": "Males,,,,Females,,\nAge,2000,2001,,Age,2000,2001\n0,11,12,,0,1,2\n"
    "1,21,22,,1,3,4\n2,1031,1032,,2,5,6\n",
    "page breaks": "year,age,deaths\n2000,0,11\n2000,1,21\n2000,2,1031\nPage 2\nyear,age,deaths\n"
    "2001,0,12\n2001,1,22\n2001,2,1032\n",
    "outline": "kön,ålder,2000,2001\nmän,,,\n,0 år,11,12\n,1 år,21,22\n,2+ år,1031,1032\n"
    "kvinnor,,,\n,0 år,1,2\n,1 år,3,4\n,2+ år,5,6\n",
    "age on first row": "Ikä;Sukupuoli;2000;2001\n0;Miehet;11;12\n;Naiset;1;2\n1;Miehet;21;22\n"
    ";Naiset;3;4\n2 -;Miehet;1031;1032\n;Naiset;5;6\n",
    "packed codes and flags": "freq,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \n"
    "A,M,TOTAL,NL\t1063 \t1066 p\nA,M,UNK,NL\t0 \t: \nA,M,Y1,NL\t21 \t22 p\n"
    "A,M,Y_LT1,NL\t11 b\t12 ep\nA,M,Y_LT2,NL\t32 \t34 \nA,M,Y_OPEN,NL\t1031 \t1032 \n"
    "A,F,Y1,NL\t: \t3 \n",
    "flag columns": "TIME,2000,,2001,\nAGE (Labels),,,,\nLess than 1 year,11,,12,p\n"
    "1 year,21,e,22,p\n2 years,1031,,1032,p\n",
    "codes beside labels": "DATAFLOW,sex,age,TIME_PERIOD,OBS_VALUE,OBS_FLAG,DECIMALS\n"
    + "".join(
        f"X:Y(1.0),M,{age},{2000 + j},{EXPECTED[i][j]},,0\n"
        for i, age in enumerate(["Y_LT1", "Y1", "Y_GE2"])
        for j in (0, 1)
    ),
    "H and M": "Sexo;Edad;2000;2001\nH;0;11;12\nH;1;21;22\nH;2;1031;1032\nM;0;1;2\nM;1;3;4\n"
    "M;2;5;6\n",
    "value called Total": "Sexo;Edad;Periodo;Total\n"
    + "".join(
        f"Hombres;{age};{2000 + j};{EXPECTED[i][j]:,}\n".replace(",", ".")
        for i, age in enumerate(["Menos de 1 año", "1 año", "2 y más años"])
        for j in (0, 1)
    )
    + "Mujeres;1 año;2000;987\nMujeres;1 año;2001;1.234.567\n",
    "Dutch periods": "Geslacht;Leeftijd;2000JJ00;2001*\nMannen;0 jaar;11;12\nMannen;1 jaar;21;22\n"
    "Mannen;2 jaar of ouder;1031;1032\n",
    "Russian": "Возраст;Пол;2000;2001\nдо 1 года;мужчины;11;12\n1 год;мужчины;21;22\n"
    "2 года и старше;мужчины;1031;1032\n",
    "unknown language": "mwaka,umri,vifo\n2000,0,11\n2000,1,21\n2000,2,1031\n2001,0,12\n"
    "2001,1,22\n2001,2,1032\n",
    "half-open ranges": 'age,2000,2001\n"[0,1)",11,12\n1 bis unter 2,21,22\n>=2,1031,1032\n',
    "shared ends": "Age,2000,2001\n0–1,11,12\n1–2,21,22\n2 and over,1031,1032\n",
    "over the last age": "Age,2000,2001\n0,11,12\n1,21,22\nover 1,1031,1032\n",
    "dates": "Age,1 January 2000,01/01/2001\n0,11,12\n1,21,22\n2,1031,1032\n",
    "number formats": 'Age,"2,000","2,001"\n0.0,11,12\n1.0,21,22\n2E+00,1.031E+03,1032\n',
    "metadata": "Table,Deaths\nYear,2000-2001\nAge,0 to 2\nRows,3\nCreated,2024-05-01\n\n"
    "Age,2000,2001\nyears,number,number\n0,11,12\n1,21,22\n2,1031,1032\n1) Provisional, 2001\n",
    "title with commas": "Deaths by age, sex, males and females\nAge,Sex,2000,2001\n0,m,11,12\n"
    "1,m,21,22\n2,m,1031,1032\n",
    "Lexis triangles": "Year Age Cohort Male\n2000 0 2000 10\n2000 0 1999 1\n2000 1 1999 10\n"
    "2000 1 1998 11\n2000 2+ . 1031\n2001 0 2001 9\n2001 0 2000 3\n2001 1 2000 11\n"
    "2001 1 1999 11\n2001 2+ . 1032\n",
    "subtotal rows": "Notes\tYear\tSex\tAge\tDeaths\n\t2000\tMale\t0\t11\n\t2000\tMale\t1\t21\n"
    "\t2000\tMale\t2\t1031\nTotal\t2000\tMale\t\t1063\nTotal\t2000\t\t\t1063\n"
    "\t2001\tMale\t0\t12\n\t2001\tMale\t1\t22\n\t2001\tMale\t2\t1032\nTotal\t\t\t\t2129\n",
    "No. is no sex": "Age,Persons 2000 (no.),Males 2000 (no.),Persons 2001 (no.),Males 2001 (no.)\n"
    "[0],1,11,1,12\n001 1 year,1,21,1,22\n[2+],1,1031,1,1032\n",
    "Hungarian": "Év;Kor;Férfi;Nő\n"
    + "".join(f"{2000 + j};{i};{EXPECTED[i][j]};1\n" for i in range(3) for j in (0, 1)),
    "derived columns": "id,Year of death,Age at death,Expected deaths,Deaths,Deaths lower\n"
    + "".join(
        f"{2 * i + j},{2000 + j},{i},7,{EXPECTED[i][j]},5\n" for i in range(3) for j in (0, 1)
    ),
}


def check(table):
    assert table.index.tolist() == [0, 1, 2]
    assert table.columns.tolist() == [2000, 2001]
    assert table.to_numpy().tolist() == EXPECTED


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.strip("_"))
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("name", LAYOUTS)
def test_text(name):
    check(gapc.read_table(io.StringIO(LAYOUTS[name]), sex="male"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("outline", code)
        for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850"]
    ]
    + [("outline", "mac-roman"), ("Russian", "cp1251"), ("ages as sections", "latin-1")],
)
def test_encodings(name, encoding):
    check(gapc.read_table(io.BytesIO(LAYOUTS[name].encode(encoding)), sex="male"))


@pytest.mark.parametrize("damaged", ["m\ufffdn", "mÃ¤n", "MÄN", "ma\u0308n"])
def test_damaged_letters(damaged):
    check(gapc.read_table(io.StringIO(LAYOUTS["outline"].replace("män", damaged)), sex="male"))


def test_gzip(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(LAYOUTS["matrix"].encode()))
    check(gapc.read_table(tmp_path / "a.csv.gz"))


def test_counts_that_look_like_years_or_ages_are_no_header():
    for low in (0, 1990):
        values = low + np.arange(24).reshape(6, 4)
        frame = pd.DataFrame(values, index=range(6), columns=range(2000, 2004))
        for text in (frame.to_csv(), frame.T.to_csv()):
            np.testing.assert_array_equal(gapc.read_table(io.StringIO(text)), values)


def test_a_sheet_for_each_year():
    def rows(j):
        return [["Age", "Male", "Female"], *([i, EXPECTED[i][j], 1] for i in range(3))]

    book = workbook(Notes=[["About these data"]], _2001=rows(1), _2000=rows(0))
    check(gapc.read_table(book, sex="male"))


def test_a_sheet_for_each_sex_with_dates_and_an_offset():
    days = [datetime.datetime(year, 12, 31) for year in (2000, 2001)]

    def rows(values):
        return [[], [None, "Age", *days], *([None, i, *row] for i, row in enumerate(values))]

    sheets = {"Women": rows([[1, 2]] * 3), "Men": rows(EXPECTED)}
    check(table := gapc.read_table(workbook(**sheets), sex="male"))
    assert table.attrs["stock_date"] == "end"
    check(gapc.read_table(workbook(**sheets), sheet="men"))
    check(gapc.read_table(workbook(**sheets), sheet=1))
    with pytest.raises(gapc.ReadError, match="no sheet 'Mens'. Did you mean 'Men'"):
        gapc.read_table(workbook(**sheets), sheet="Mens")


def test_stored_numbers_are_never_ambiguous():
    book = workbook(Data=[["Age", 2000, 2001], [60, 1.234, 2.345], [61, 3.456, 4.567]])
    assert gapc.read_table(book).loc[60, 2000] == 1.234


def test_sheets_of_deaths_and_exposures():
    def rows(factor):
        return [
            ["Age", 2000, 2001],
            *([i, a * factor, b * factor] for i, (a, b) in enumerate(EXPECTED)),
        ]

    check(gapc.read(workbook(Exposures=rows(50), Deaths=rows(1))).deaths)
    data = gapc.read(workbook(A=rows(50), B=rows(1)), sheet=("B", "A"))
    check(data.exposures / 50)


def frames():
    wide = pd.DataFrame(EXPECTED, columns=[2000, 2001])
    long = wide.rename_axis(index="age", columns="year").stack().rename("deaths")
    yield from (wide, wide.T, wide.reset_index(names="Age"), wide.astype(str), long.to_frame())
    yield long.reset_index().sample(frac=1, random_state=1)
    yield long.reset_index().convert_dtypes().astype({"age": "category"})
    yield pd.concat({"male": wide, "female": wide + 1}, axis=1).rename_axis("age")
    yield wide.T.set_axis(pd.to_datetime(["2000-07-01", "2001-07-01"]))
    yield pd.read_csv(io.StringIO(LAYOUTS["R names"]))
    yield pd.read_csv(io.StringIO(LAYOUTS["stacked by sex"]), header=None, names=range(3))


@pytest.mark.parametrize("frame", list(frames()))
def test_frames(frame):
    before = frame.copy()
    check(gapc.read_table(frame, sex="male"))
    pd.testing.assert_frame_equal(frame, before)


def test_columns_by_heading_or_position():
    rows = "".join(f"{2000 + j},{i},7,{EXPECTED[i][j]}\n" for i in range(3) for j in (0, 1))
    check(gapc.read_table(io.StringIO(rows), columns={"year": 0, "age": 1, "value": 3}))
    check(gapc.read_table(io.StringIO("a,b,c,k\n" + rows), columns={"age": "B", "deaths": "k"}))
    with pytest.raises(gapc.ReadError, match="no column 'kk'.*Did you mean 'k'"):
        gapc.read_table(io.StringIO("a,b,c,k\n" + rows), columns={"deaths": "kk"})


def test_a_column_of_codes_labels_the_rows_whatever_its_heading(tmp_path):
    rows = [
        f"{code},{year},{age},{deaths},1000"
        for code, deaths in (("EU14", 20), ("BE", 10))
        for year in (2000, 2001)
        for age in (60, 61)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["population,year,age,deaths,exposure", *rows]))
    data = gapc.read(tmp_path / "a.csv", where={"population": "BE"})
    assert (data.table("m") == 0.01).all(axis=None)
