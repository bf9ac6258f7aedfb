"""Seeded properties: any layout reads back, and any damage gives a result or a GapcError."""

import csv
import io
import itertools
import random

import numpy as np
import openpyxl
import pytest

import gapc

# The words for: age, year, sex, deaths, male, female, total, one age, and the open group.
LANGUAGES = [
    ("Age", "Year", "Sex", "Deaths", "Males", "Females", "Total", "{} years", "{} and over"),
    ("age", "period", "gender", "value", "M", "F", "All ages", "{}", "{}+"),
    (
        "Alter",
        "Jahr",
        "Geschlecht",
        "Gestorbene",
        "männlich",
        "weiblich",
        "Insgesamt",
        "{}-Jährige",
        "{} und älter",
    ),
    ("Âge", "Année", "Sexe", "Décès", "Hommes", "Femmes", "Ensemble", "{} ans", "{} ans ou plus"),
    ("Edad", "Año", "Sexo", "Defunciones", "Hombres", "Mujeres", "Total", "{} años", "{} y más"),
    ("Età", "Anno", "Sesso", "Decessi", "maschi", "femmine", "totale", "{} anni", "{} e oltre"),
    ("ålder", "år", "kön", "Döda", "män", "kvinnor", "totalt", "{} år", "{}+ år"),
]
MARKS = [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]


def arranged(rng, ages, years, cell, language):
    """Header and body rows, with each of age, year and sex either down or across."""
    age, year, sex, value, male, female, total, one, top = language
    age_labels = [one.format(a) for a in ages[:-1]] + [top.format(ages[-1])]
    year_form = rng.choice(["{}", "{}", "31.12.{}", "{}-01-01"])
    axes = {
        age: list(enumerate(age_labels)) + [(None, total)] * rng.randrange(2),
        year: list(enumerate(map(year_form.format, years)))[:: rng.choice([1, -1])],
        sex: rng.sample([(0, male), (1, female)], 2),
    }
    across = list(rng.choice([(), (sex,), (year,), (age,), (sex, year), (year, sex), (sex, age)]))
    down = rng.sample([name for name in axes if name not in across], 3 - len(across))
    sparse = rng.random() < 0.4

    def written(names):
        """Each combination, and its labels with the outer ones only where they change."""
        before = ()
        for items in itertools.product(*(axes[name] for name in names)):
            shown = [
                "" if sparse and items[: i + 1] == before[: i + 1] else label
                for i, (_, label) in enumerate(items)
            ]
            before = items
            yield {name: place for name, (place, _) in zip(names, items, strict=True)}, shown

    columns = list(written(across))
    rows = [[""] * len(down) + [shown[i] for _, shown in columns] for i in range(len(across))]
    rows = rows or [[*down, value]]
    rows[-1][: len(down)] = down
    for places, shown in written(down):
        at = [places | above for above, _ in columns]
        rows.append(shown + [cell(p[sex], p[age], p[year]) for p in at])
        if rng.random() < 0.03:
            rows.append([])
    return rows


def random_file(seed):
    rng = random.Random(seed)
    ages = list(range(first := rng.choice([0, 20, 60]), first + rng.randint(4, 9)))
    years = list(range(first := rng.randint(1900, 2015), first + rng.randint(2, 6)))
    size, digits = rng.choice([9, 120, 2400, 3e6]), rng.choice([0, 0, 1, 2])
    values = np.random.default_rng(seed).uniform(0, size, (2, len(ages), len(years))).round(digits)
    form = rng.choice([",", ";", "\t", " ", "xlsx"])
    decimal, group = rng.choice(MARKS if digits else [MARKS[0], MARKS[4], MARKS[5]])

    def cell(sex, age, year):
        value = values[sex, :, year].sum() if age is None else values[sex, age, year]
        text = f"{value:,.{digits}f}".translate({ord(","): group, ord("."): decimal})
        return float(value) if form == "xlsx" else text

    rows = arranged(rng, ages, years, cell, language := rng.choice(LANGUAGES))
    case = rng.choice([str, str, str.upper, str.lower])
    rows = [[case(c) if isinstance(c, str) else c for c in row] for row in rows]
    above = rng.choice([[], [["Table 3: mortality by age, 1900-2020"], []], [[language[3]]]])
    below = rng.choice([[], [[], ["Source: a statistics office, 2021"], ["1) Provisional"]]])
    return saved(rng, above + rows + below, form), ages, years, values[0]


def saved(rng, rows, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        margin = [None] * rng.randrange(2)
        for row in rows:
            book.active.append(margin + [None if cell == "" else cell for cell in row])
        book.save(file := io.BytesIO())
        return file.getvalue()
    quoting = csv.QUOTE_ALL if form == " " else rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    if rng.random() < 0.3:
        rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    ending = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(
        text := io.StringIO(), delimiter=form, quoting=quoting, lineterminator=ending
    ).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at, length = rng.randrange(len(content) + 1), rng.choice([1, 1, 3, 40])
        junk = rng.choice([b'"', b",", b";", b"\n", b" ", b"-", b"+", b"9", b"2019", b"\0", b"."])
        kind = rng.randrange(12)
        if kind == 0:
            del content[at:]
        elif kind < 4:
            del content[at : at + length]
        elif kind < 6:
            content[at:at] = content[max(at - length, 0) : at]
        else:
            content[at : at + kind % 2] = junk if kind < 10 else rng.randbytes(length)
    return bytes(content)


@pytest.mark.parametrize("seed", range(250))
def test_any_layout_reads_back(seed):
    content, ages, years, values = random_file(seed)
    table = gapc.read_table(io.BytesIO(content), sex="male")
    assert (table.index.tolist(), table.columns.tolist()) == (ages, years)
    assert table.attrs["open_age"]
    np.testing.assert_allclose(table, values)


@pytest.mark.parametrize("seed", range(50))
def test_damage_gives_a_result_or_our_error(seed):
    content, rng = random_file(seed)[0], random.Random(seed)
    for _ in range(8):
        try:
            table = gapc.read_table(io.BytesIO(damaged(content, rng)), sex="male")
        except gapc.GapcError:
            continue
        assert table.index.is_monotonic_increasing
        assert table.columns.is_unique
        assert not (np.isinf(table) | (table < 0)).any(axis=None)
