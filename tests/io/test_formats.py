"""R's files, zips, OpenDocument and XTbML, each written here from a known table."""

import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
import xlwt

import gapc

AGES, YEARS = [60, 61, 62], [2000, 2001]
DEATHS = np.array([[10.0, 11], [20, 21], [30, 31]])
EXPOSURES = 100 * DEATHS + 7
CSV = "Male deaths\nAge,2000,2001\n60,10,11\n61,20,21\n62,30,31\n"


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def word(text):
    return ints(0x40009, len(text)) + text.encode()


def serialized(value, **attributes):
    """A list, text or array in the format of the manual "R Internals", section 1.8."""
    if isinstance(value, dict):
        value, attributes = tuple(value.values()), {"names": list(value)}
    if isinstance(value, tuple):
        items = [item if isinstance(item, bytes) else serialized(item) for item in value]
        kind, body = 19, ints(len(items)) + b"".join(items)
    elif (array := np.atleast_1d(value)).dtype.kind == "U":
        kind, body = 16, ints(len(array)) + b"".join(map(word, array))
    else:
        kind, form = (13, ">i4") if array.dtype.kind == "i" else (14, ">f8")
        body = ints(array.size) + array.astype(form).tobytes("F")
        attributes = ({"dim": array.shape} if array.ndim > 1 else {}) | attributes
    for name, each in attributes.items():
        body += ints(0x402, 1) + word(name) + serialized(list(each) if name == "dim" else each)
    return ints(kind | 0x200 * bool(attributes)) + body + ints(254) * bool(attributes)


def rds(value):
    return io.BytesIO(b"X\n" + ints(2, 0x40300, 0x20300) + value)


def matrix(values, last="62"):
    return serialized(values, dimnames=(["60", "61", last], ["2000", "2001"]))


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("kind", ["central", "initial"])
def test_stmomo_data(kind):
    parts = {"Dxt": matrix(DEATHS), "Ext": matrix(EXPOSURES), "ages": AGES, "years": YEARS}
    data = gapc.read(rds(serialized(parts | {"type": kind, "series": "female", "label": "Norway"})))
    np.testing.assert_array_equal([data.deaths, data.exposures], [DEATHS, EXPOSURES])
    assert (data.exposure_type, data.sex, data.label) == (kind, "female", "Norway")


def demogdata(kind):
    rates = {
        "female": matrix(DEATHS / EXPOSURES / 2, "62+"),
        "male": matrix(DEATHS / EXPOSURES, "62+"),
    }
    people = dict.fromkeys(rates, matrix(EXPOSURES, "62+"))
    parts = {"year": YEARS, "age": AGES, "rate": rates, "pop": people}
    return rds(serialized({"type": kind, "label": "France"} | parts))


def test_demogdata():
    data = gapc.read(demogdata("mortality"), sex="male")
    np.testing.assert_allclose([data.deaths, data.exposures], [DEATHS, EXPOSURES])
    assert data.open_age
    with pytest.raises(gapc.ReadError, match="several sexes"):
        gapc.read(demogdata("mortality"))
    with pytest.raises(gapc.ReadError, match="of fertility"):
        gapc.read(demogdata("fertility"))


def test_matrices_need_their_dimnames():
    np.testing.assert_array_equal(gapc.read_table(rds(matrix(DEATHS))), DEATHS)
    with pytest.raises(gapc.ReadError, match="labelled matrix"):
        gapc.read_table(rds(serialized(DEATHS)))


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_data_frames_in_a_workspace(tmp_path, compression):
    long = pd.DataFrame({"age": np.repeat(AGES, 2), "year": YEARS * 3, "deaths": DEATHS.ravel()})
    objects = {"north": long, "south": long.assign(deaths=long.deaths + 1)}
    rdata.write_rda(path := tmp_path / "work.RData", objects, compression=compression)
    np.testing.assert_array_equal(gapc.read_table(path, sheet="south"), DEATHS + 1)
    with pytest.raises(gapc.ReadError, match="sheet='north'"):
        gapc.read_table(path)


def test_a_sequence_that_r_stores_by_its_ends_is_limited():
    about = [ints(1) + word("compact_intseq"), ints(1) + word("base"), serialized([13])]
    state = serialized([1e9, 1.0, 1.0])
    value = ints(238) + b"".join(ints(2) + each for each in about) + ints(254) + state + ints(254)
    with pytest.raises(gapc.ReadError, match="limit of 20,000,000 cells"):
        gapc.read_table(rds(value))


def test_a_zip_gives_its_data_file():
    table = gapc.read_table(zipped(deaths_csv=CSV, README_txt="Terms of use"))
    np.testing.assert_array_equal(table, DEATHS)
    two = {"a_csv": CSV, "b_csv": CSV.replace("60,10", "60,12")}
    assert gapc.read_table(zipped(**two), sheet="b.csv").iloc[0, 0] == 12
    with pytest.raises(gapc.ReadError, match=r"'a\.csv', 'b\.csv'.*sheet="):
        gapc.read_table(zipped(**two))


def test_a_zip_is_limited(monkeypatch):
    monkeypatch.setattr("gapc.io.cells.limits.MAX_FILE_BYTES", 1000)
    with pytest.raises(gapc.ReadError, match="limit"):
        gapc.read_table(zipped(deaths_csv=CSV + "\n" * 2000))


def ods(repeats=1):
    def cell(text):
        if text.isdigit():
            return f'<table:table-cell office:value-type="float" office:value="{text}"/>'
        kind = 'office:value-type="string"'
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    rows = [start + "".join(map(cell, line.split(","))) for line in CSV.splitlines()]
    sheet = "".join(row + "</table:table-row>" for row in rows)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{sheet}</table:table>')
    return io.BytesIO(file.getvalue())


def test_ods():
    np.testing.assert_array_equal(gapc.read_table(ods(), sheet="data"), DEATHS)
    with pytest.raises(gapc.ReadError, match="limit"):
        gapc.read_table(ods(repeats=10**8))


def xtbml(head="", kind="Annuitant Mortality", scaling=0):
    values = "".join(f'<Y t="{age}">0.0{age}</Y>' for age in AGES)
    return io.StringIO(
        f'<?xml version="1.0"?>{head}<XTbML><ContentClassification><ContentType tc="1">{kind}'
        "</ContentType><TableName>Pensioners, female</TableName></ContentClassification><Table>"
        f"<MetaData><ScalingFactor>{scaling}</ScalingFactor><AxisDef><AxisName>Age</AxisName>"
        f"</AxisDef></MetaData><Values><Axis>{values}</Axis></Values></Table></XTbML>"
    )


def test_xtbml_without_a_year_is_one_column():
    table = gapc.read_table(xtbml())
    assert table["q"].to_dict() == {60: 0.06, 61: 0.061, 62: 0.062}
    assert table.attrs["sex"] == "female"
    with pytest.raises(gapc.ReadError, match="With no year, read_table"):
        gapc.read(xtbml())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"head": '<!DOCTYPE XTbML [<!ENTITY a "b">]>'}, "entities"),
        ({"kind": "Projection Scale"}, "not of death rates"),
        ({"scaling": 3}, "scaling factor"),
    ],
)
def test_xtbml_refused(options, message):
    with pytest.raises(gapc.ReadError, match=message):
        gapc.read_table(xtbml(**options))


def xls(far_sheets=0):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, line in enumerate(CSV.splitlines()):
        for column, text in enumerate(line.split(",")):
            sheet.write(row, column, int(text) if text.isdigit() else text)
    for number in range(far_sheets):
        far = book.add_sheet(f"Far {number}")
        far.write(0, 0, 1)
        far.write(65_535, 255, 1)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def test_xls_is_limited_before_it_is_parsed(monkeypatch):
    np.testing.assert_array_equal(gapc.read_table(xls()), DEATHS)
    monkeypatch.delattr("gapc.io.cells.tabular.from_other_workbook")
    with pytest.raises(gapc.ReadError, match="limit of 20,000,000 cells"):
        gapc.read_table(xls(far_sheets=2))


def test_strings_in_a_file_of_r_are_limited():
    with pytest.raises(gapc.ReadError, match="2,000,000 pieces of text"):
        gapc.read_table(rds(ints(16, 2_000_001) + word("a") * 2_000_001))
