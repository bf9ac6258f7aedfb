"""Individual records: exact to the day, however they are written, and never shown."""

import datetime
import io
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gapc

R = json.loads((Path(__file__).parents[1] / "reference" / "valuation.json").read_text())
LIVES, YEARS = pd.DataFrame(R["three_lives"]["records"]), (2019, 2021)
DATES = ["birth", "entry", "exit"]


def read(table, **options):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    return gapc.read_records(io.StringIO(text), **{"years": YEARS} | options)


def same(first, second):
    pd.testing.assert_frame_equal(first.deaths, second.deaths)
    pd.testing.assert_frame_equal(first.exposures, second.exposures)


@pytest.mark.parametrize(("by", "suffix"), [("lives", ""), ("amounts", "_amount")])
def test_the_three_lives(by, suffix):
    data, cells = read(LIVES, by=by), pd.DataFrame(R["three_lives"]["cells"])
    for ours, name in ((data.deaths, "deaths"), (data.exposures, "exposure")):
        theirs = cells.pivot(index="age", columns="year", values=name + suffix).fillna(0)
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-12)


def test_against_counting_every_day():
    generator, day = np.random.default_rng(1), datetime.timedelta(1)
    births = [datetime.date(1948, 2, 27) + n * day for n in range(5)]
    births += [datetime.date(1947, 2, 28), datetime.date(1947, 3, 1), datetime.date(1950, 12, 31)]
    rows, days, deaths = [], Counter(), Counter()
    for birth in births * 8:
        entry = datetime.date(2018, 12, 25) + int(generator.integers(800)) * day
        exit = entry + int(generator.choice([0, generator.integers(600)])) * day
        dead = len(rows) % 3 == 0
        rows.append((birth, entry, exit, dead))
        for number in range((exit - entry).days + 1):
            now = entry + number * day
            age = now.year - birth.year - ((now.month, now.day) < (birth.month, birth.day))
            days[age, now.year] += now < exit
            deaths[age, now.year] += now == exit and dead
    data = gapc.read_records(pd.DataFrame(rows, columns=[*DATES, "status"]), years=YEARS)
    for (age, year), exposure in data.exposures.stack().items():
        assert exposure * (365 + (year == 2020)) == pytest.approx(days[age, year])
        assert data.deaths.loc[age, year] == deaths[age, year]


@pytest.mark.parametrize(
    "style",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y"),
        *("%d-%b-%y", "%d%b%Y", "%d/%m/%y", "%Y-%m-%d 00:00:00", "%m/%d/%Y 12:00 AM", "serial"),
    ],
)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_dates_as_people_write_them(style, separator):
    def written(column):
        dates = pd.to_datetime(column)
        return (
            (dates - pd.Timestamp("1899-12-30")).dt.days
            if style == "serial"
            else dates.dt.strftime(style)
        )

    table = LIVES.assign(**{name: written(LIVES[name]) for name in DATES})
    same(read(table.to_csv(index=False, sep=separator)), read(LIVES))


def test_workbooks_encodings_headings_and_blank_exits(tmp_path):
    table = LIVES.assign(**{name: pd.to_datetime(LIVES[name]) for name in DATES})
    table.loc[1, "exit"] = pd.NaT
    table.columns = ["Navn æ", "Date of Birth", "StartDate", "Exit date", "Deceased", "Pension (£)"]
    table["Deceased"] = [True, False, True]
    table.to_excel(tmp_path / "a.xlsx", startrow=2, index=False)
    table["Pension (£)"] = ["£10.000,00", "5.000,00", "20.000,00"]
    table.to_csv(tmp_path / "a.csv", sep=";", encoding="cp1252")
    table.to_csv(tmp_path / "a.txt", sep="\t", encoding="utf-16")
    for source in (table, *tmp_path.iterdir()):
        same(gapc.read_records(source, years=YEARS, by="amounts"), read(LIVES, by="amounts"))
    dated = LIVES.assign(exit=["2021-03-01", None, "2020-10-15"]).drop(columns="status")
    same(read(dated, columns={"death": "exit"}), read(LIVES))


def test_an_open_order_of_day_and_month_is_asked_for():
    text = "birth,entry,exit,status\n01/07/1950,01/04/2019,,alive\n"
    with pytest.raises(gapc.ReadError, match="either way round"):
        read(text)
    assert read(text, dayfirst=True).exposures[2019].sum() == pytest.approx(275 / 365)
    assert read(text, dayfirst=False).exposures[2019].sum() == pytest.approx(362 / 365)


def test_impossible_rows_are_counted_and_named_but_not_shown():
    bad = [
        "Ann Quist,1951-02-30,2019-01-07,,alive,77",
        "Bo Quist,1951-03-17,2020-01-07,2019-08-23,dead,77",
        "Cy Quist,1951-03-17,2019-01-07,,dead,77",
        "Quist, Di,1951-03-17,2019-01-07,,alive,77",
        "Fy Quist,1951-03-17,2019-01-07,9999-12-31,dead,77",
        "Ed Quist,1851-03-17,2019-01-07,,alive,77",
    ]
    with pytest.warns(gapc.DataWarning, match="6 of 9 record.* 3 of them deaths") as caught:
        data = read(LIVES.to_csv(index=False) + "\n" + "\n".join(bad))
    same(data, read(LIVES))
    text = str(caught[0].message)
    assert all(
        f"({lines})" in text for lines in ("line 6", "line 7", "lines 8, 10", "line 9", "line 11")
    )
    assert not any(detail in text for detail in ("Quist", "1951", "77", "2019"))
    assert text in data.notes


def test_sexes_and_statuses():
    table = LIVES.assign(sex=["M", "f", "m"], status=["X2", "W", "x2"])
    same(read(table, sex="male", dead="X2"), read(LIVES.iloc[[0, 2]]))
    same(read(table, sex="total", dead=["X2"]), read(LIVES))
    assert read(table, sex="female", dead="X2").sex == "female"


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LIVES.assign(sex=["M", "F", "M"]), {}, "both sexes"),
        (LIVES.assign(sex=[1, 2, 1]), {"sex": "male"}, "shows no male"),
        (LIVES.assign(status=["Quist", "alive", "dead"]), {}, "not understood, on line 2"),
        (LIVES.drop(columns="entry"), {}, "No column was found for entry"),
        (LIVES.assign(dob=LIVES["birth"]), {}, "could each be the birth"),
        (LIVES.assign(id="Quist").to_csv(header=False), {}, "headings"),
        (LIVES.assign(birth=["13/01/1950", "01/13/1950", "01/01/1950"]), {}, "and some the month"),
        (LIVES.assign(birth=1950), {}, "None of the records"),
        (LIVES.assign(amount=["1.234,5", "1,234.5", "1"]), {"by": "amounts"}, "decimal marks"),
        (LIVES, {"years": (2000, 2001)}, "Nobody is exposed"),
        (LIVES.assign(status=["dead", "alive", "Died"]), {"dead": "dead"}, "does not list"),
        (LIVES.to_csv(index=False).replace("B,", '"B,'), {}, "on line 3 is never closed"),
        (LIVES, {"years": 2019}, "first and the last"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(gapc.GapcError, match=message) as caught:
        read(table, **options)
    assert not any(detail in str(caught.value) for detail in ("Quist", "1950", "234"))


def test_a_study_that_outruns_the_records_warns():
    exits = pd.date_range("2019-01-01", "2021-06-30", periods=300).append(
        pd.DatetimeIndex([None] * 3000)
    )
    table = pd.DataFrame({"birth": "1940-05-05", "entry": "2010-01-01", "dod": exits})
    with pytest.warns(gapc.DataWarning, match="The last 6 month"):
        gapc.read_records(table, years=YEARS)
