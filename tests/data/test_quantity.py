"""A table of m stays one when it is cut, and stops being one when it is converted."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import gapc
from gapc.data.grid import marked_as

DATA = gapc.datasets.denmark("male").select(ages=(55, 95))
FORECAST = gapc.fit("lc", DATA).forecast(20)
M = FORECAST.table("m")
ANNUITY = gapc.Annuity(65, term=10)

PARTS = {
    "whole": lambda m: m,
    "ages": lambda m: m.loc[60:],
    "year": lambda m: m[2015],
    "block": lambda m: m.loc[60:90, 2014:],
    "nullable": lambda m: m.loc[60:].astype("Float64"),
    "closed": lambda m: m.loc[60:].reindex(range(60, 97)).fillna(1),
    "capped": lambda m: m.clip(upper=0.1),
    "pickled": lambda m: pickle.loads(pickle.dumps(m)).loc[60:],
    "rejoined": lambda m: pd.concat([m.loc[60:70], m.loc[71:]]),
}
CONVERSIONS = [lambda m: 1 - np.exp(-m), lambda m: m / (1 + m / 2)]


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_any_part_of_a_table_of_m_is_refused_as_q(part, tmp_path):
    with pytest.raises(gapc.DataError, match="not rates m"):
        gapc.value(ANNUITY, part(M), interest=0.03)
    with pytest.raises(gapc.DataError, match="these are rates"):
        gapc.write_table(part(M), tmp_path / "table.xml")
    assert marked_as(part(FORECAST.table("q"))) == "q"


@pytest.mark.parametrize("convert", CONVERSIONS)
@pytest.mark.parametrize("part", ["whole", "ages", "year"])
def test_a_converted_table_is_taken_as_any_other(part, convert, tmp_path):
    q = convert(PARTS[part](M))
    plain = q.copy()
    plain.attrs = {}
    assert gapc.value(ANNUITY, q, interest=0.03) == gapc.value(ANNUITY, plain, interest=0.03)
    gapc.write_table(q, tmp_path / "table.xml")
    np.testing.assert_allclose(np.ravel(gapc.read_table(tmp_path / "table.xml")), np.ravel(q))


@pytest.mark.parametrize("first", [0.0, np.nan])
def test_a_first_cell_that_no_conversion_changes_does_not_decide(first):
    rates = DATA.table("m").round(4)
    rates.iloc[0, 0] = first
    m = gapc.MortalityData.from_rates(rates).table("m")
    assert marked_as(m) == "m"
    assert marked_as((1 - np.exp(-m)).round(4)) is None


def test_the_declaration_survives_json_as_in_parquet():
    copy = M.copy()
    copy.attrs = json.loads(json.dumps(M.attrs))
    assert marked_as(copy[2015]) == "m"


def test_different_tables_can_be_joined():
    assert pd.concat([DATA.table("m"), M], axis=1).shape == (41, 59)


def test_part_of_a_table_of_q_is_a_reference_of_q():
    q, scheme = DATA.table("q").loc[60:], DATA.select(ages=(60, 90))
    told = q.copy()
    told.attrs = {"quantity": "q"}
    found, expected = (gapc.fit("relative", scheme, reference=t).table("m") for t in (q, told))
    pd.testing.assert_frame_equal(found, expected)
