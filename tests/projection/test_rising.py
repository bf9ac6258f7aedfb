"""The warnings of rising rates, and of childhood without an age term."""

import numpy as np
import pytest

import gapc
from gapc.core.fit import projection_of
from gapc.errors import collected
from gapc.projection.checks import warn_of_runaway_rates


@pytest.mark.parametrize(
    ("rows", "growth", "warned"),
    [(slice(0), 0, False), (slice(20, 21), 0.015, False), (slice(10, None), 0.01, True)],
)
def test_a_rise_that_shortens_a_cohorts_life(pensioners, rows, growth, warned):
    fit, ahead = gapc.fit("lc", pensioners), np.arange(30)
    slopes = np.full(len(pensioners.ages), -0.005)
    slopes[rows] = growth
    rates = fit.forecast(1).table("m").to_numpy() * np.exp(np.outer(slopes, ahead))
    with collected() as notices:
        warn_of_runaway_rates(projection_of(fit).history.seen, 2013 + ahead, rates[None])
    assert any(notice.code == "rising-rates" for notice in notices) == warned


@pytest.mark.parametrize(
    ("name", "first", "options", "warned"),
    [
        ("cbd", 0, {}, True),
        ("cbd", 40, {}, False),
        ("lc", 0, {}, False),
        ("cbd", 0, {"offset": -4}, False),
    ],
)
def test_childhood_needs_an_age_term(name, first, options, warned):
    data = gapc.datasets.denmark("male").select(ages=(first, 89), years=(2000, 2012))
    with collected() as notices:
        gapc.fit(name, data, **options)
    assert any(notice.code == "childhood-without-age-term" for notice in notices) == warned
