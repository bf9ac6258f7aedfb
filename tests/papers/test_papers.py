"""The papers' printed tables, through the public interface."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gapc

PRINTED = Path(__file__).parents[2] / "notebooks" / "printed"
LEE_CARTER = gapc.model("lc-svd", adjust="none", jump_off="observed")


def rows(name, keys):
    table = pd.read_csv(PRINTED / f"{name}.csv", index_col=keys)
    return pytest.mark.parametrize(
        ("key", "printed"), list(table.iterrows()), ids=map(str, table.index)
    )


@rows("bergeron-boucher-table-1", [0, 1])
def test_bergeron_boucher(hmd, key, printed):
    data = hmd(*key).select(years=(1960, 2014))
    linear = {"period": gapc.LinearTrend(), "jump_off": "fitted"}
    models = [gapc.model(name, **linear) for name in (LEE_CARTER, "logit-q", "coda", "logit-l")]
    e0 = [gapc.fit(model, data).forecast(21).table("e").loc[0] for model in [*models, "e0-linear"]]
    gains = np.concatenate([np.diff(values[[2015, 2025, 2035]]) for values in e0])
    assert gains == pytest.approx(printed.to_numpy(), abs=0.06)


TABLE_2 = pd.read_csv(PRINTED / "bergeron-boucher-table-2.csv", index_col=[0, 1])
TABLE_2_MISSES = [
    ("DNK", "female", "D"),
    ("CHE", "female", "D"),
    ("NLD", "male", "D"),
    ("SWE", "male", "D"),
    ("ESP", "male", "M"),
    ("ESP", "male", "Q"),
]
MISSED = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="The sparse rates above age 100 move the forecast"
)


@cache
def table_2_row(hmd, population, sex, close_at=None):
    data = hmd(population, sex).select(years=(1960, 2014))
    data = data.close_at(close_at) if close_at else data
    linear = {"period": gapc.LinearTrend(), "jump_off": "observed"}
    names = {"M": LEE_CARTER, "Q": "logit-q", "D": "coda", "L": "logit-l"}
    models = {letter: gapc.model(name, **linear) for letter, name in names.items()}
    models["E"] = gapc.model("e0-linear", jump_off="observed")
    result = gapc.backtest(models, data, horizon=25, origins=range(1989, 2010))
    return result.scores("e", ages=0, benchmark=None)


@pytest.mark.parametrize(
    ("population", "sex", "model"),
    [
        pytest.param(*cell, marks=MISSED) if cell in TABLE_2_MISSES else cell
        for cell in TABLE_2.stack().index
    ],
)
def test_bergeron_boucher_table_2(hmd, population, sex, model):
    scores = table_2_row(hmd, population, sex).loc[model]
    assert scores["n_origins"] == 21
    assert scores["rmse"] == pytest.approx(TABLE_2.loc[(population, sex), model], abs=0.1)


@pytest.mark.parametrize(("population", "sex", "model"), TABLE_2_MISSES)
def test_table_2_misses_go_when_the_oldest_ages_are_pooled(hmd, population, sex, model):
    rmse = table_2_row(hmd, population, sex, close_at=100).loc[model, "rmse"]
    assert rmse == pytest.approx(TABLE_2.loc[(population, sex), model], abs=0.1)


@rows("pascariu-mae", 0)
def test_pascariu(data_dir, key, printed):
    rates = pd.read_csv(data_dir / "maxent" / f"{key}_male_m.csv", index_col=0)
    data = gapc.MortalityData.from_rates(rates, open_age=True, sex="male")
    models = [LEE_CARTER, "coda", gapc.model("maxent", n_moments=printed["n_moments"])]
    models.append(gapc.model("rwd", drift_span=2 / 3))
    scores = gapc.backtest(models, data, horizon=20, train=20).scores("e", ages=(0, 95))
    assert (scores["n_origins"] == 18).all()
    for name, tolerance in {"rwd": 0.005, "lc-svd": 0.02, "coda": 0.02, "maxent": 0.04}.items():
        assert scores.loc[name, "mae"] == pytest.approx(printed[name], abs=tolerance)


@rows("bohk-ewald-table-1", [0, 1, 2])
def test_bohk_ewald(hmd, key, printed):
    population, origin, indicator = key
    data = hmd(population, "female").select(years=(1950, 2009)).extend(130)
    result = gapc.backtest([LEE_CARTER], data, horizon=2009 - origin, train=26, origins=[origin])
    mape = result.scores(indicator, ages=0, benchmark=None)["mape"].item() / 100
    # For this cell an independent implementation also got 0.050, against the printed 0.094.
    wanted = 0.050 if key == ("DNK", 1985, "e_dagger") else printed["lc-svd"]
    assert mape == pytest.approx(wanted, abs=0.008 if indicator == "e" else 0.02)


@rows("shang-table-2", 0)
def test_shang(hmd, key, printed):
    # The paper took life expectancy from the database's own tables, which are smooth from 95.
    data = hmd(key, "female").select(ages=(0, 94), years=(None, 2007)).extend(110)
    result = gapc.backtest(list(printed.index), data, horizon=1, origins=range(1987, 2007))
    gap = (result.scores("e", ages=(0, 104), benchmark=None)["mae"] - printed).to_numpy()
    # An independent implementation also found Denmark 0.03 away.
    assert gap == pytest.approx(-0.03 if key == "DNK" else 0, abs=0.01)
