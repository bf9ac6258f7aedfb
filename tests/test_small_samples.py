"""The bias of logs of few deaths, and the runs test on few ages."""

import numpy as np
import pytest

import gapc
from gapc.errors import collected
from gapc.families.formula.graduation import _runs

TAKE_LOGS = ["lc-svd", "lee-miller", "bms", "rwd", "logit-q", "coda"]


def warns_of_bias(name, data):
    with collected() as notices:
        gapc.fit(name, data)
    return "log-bias" in [notice.code for notice in notices]


def thinned(data, factor):
    deaths = (data.deaths / factor).apply(np.random.default_rng(0).poisson)
    return gapc.MortalityData(deaths, data.exposures / factor)


@pytest.mark.parametrize("name", [*TAKE_LOGS, "lc"])
def test_logs_of_few_deaths_warn(name):
    women = gapc.datasets.denmark("female").select(ages=(0, 95))
    assert not warns_of_bias(name, women)
    assert warns_of_bias(name, thinned(women, 110)) == (name in TAKE_LOGS)


def test_the_warning_needs_neither_zeros_nor_counts(pensioners):
    small = thinned(pensioners.select(ages=(70, 85)), 60)
    assert (small.deaths > 0).all().all()
    assert warns_of_bias("rwd", small)
    assert warns_of_bias("rwd", gapc.MortalityData.from_rates(small.table("m")))
    assert not warns_of_bias("rwd", gapc.MortalityData.from_rates(pensioners.table("m")))


@pytest.mark.parametrize(
    ("signs", "score"),
    [
        ("++--++--+--+", 0),  # 7 runs, as expected of six of each sign
        ("++++++------", -4.5 / np.sqrt(30 / 11)),
        ("+-" * 6, 4.5 / np.sqrt(30 / 11)),
        ("+" * 30 + "-" * 30, -29 / np.sqrt(870 / 59)),
    ],
)
def test_runs(signs, score):
    residuals = np.array([1.0 if sign == "+" else -1.0 for sign in signs])
    assert _runs(residuals)[1] == pytest.approx(score)
