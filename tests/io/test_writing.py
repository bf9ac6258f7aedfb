import os

import openpyxl
import pandas as pd
import pytest
from pymort import MortXML

import gapc


@pytest.fixture(scope="module")
def table(pensioners):
    return gapc.fit("lc", pensioners).forecast(5).table("q", to_age=120)


@pytest.mark.parametrize("ending", ["xml", "csv", "xlsx"])
def test_gapc_reads_it_back(table, tmp_path, ending):
    path = tmp_path / f"table.{ending}"
    gapc.write_table(table, path)
    pd.testing.assert_frame_equal(gapc.read_table(path), table, rtol=1e-14)
    gapc.write_table(table[2013].rename("q"), path)
    assert gapc.read_table(path)["q"].to_dict() == pytest.approx(table[2013].to_dict())


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_pymort_reads_it_back(table, tmp_path):
    for own in (table, table[2013]):
        gapc.write_table(own, tmp_path / "table.xml", name="<Men> & more")
        theirs = MortXML((tmp_path / "table.xml").read_text("utf-8"))
        assert theirs.ContentClassification.TableName == "<Men> & more"
        assert (
            theirs.Tables[0].Values["vals"].to_dict()
            == (own.stack() if own.ndim == 2 else own).to_dict()
        )


def test_labels_stay_text(tmp_path):
    table = pd.DataFrame({"=A1": [-1.5]}, pd.Index(["@x"], name="+who"))
    gapc.write_table(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "'+who,'=A1\n'@x,-1.5\n"
    gapc.write_table(table, tmp_path / "a.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active for cell in row]
    assert [(c.value, c.data_type) for c in cells] == [
        ("+who", "s"),
        ("=A1", "s"),
        ("@x", "s"),
        (-1.5, "n"),
    ]


def test_a_failure_leaves_the_old_file(table, tmp_path, monkeypatch):
    path = tmp_path / "table.xml"
    path.write_text("old")
    for bad, message in ((table * 2, "outside 0 to 1"), (table.drop(60), "equal steps")):
        with pytest.raises(gapc.DataError, match=message):
            gapc.write_table(bad, path)
    with pytest.raises(gapc.OptionError, match="ending"):
        gapc.write_table(table, tmp_path / "table.json")

    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(gapc.GapcError, match="No space"):
        gapc.write_table(table, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
