"""Tables to a chosen age, and closed ages that do not worsen."""

import numpy as np
import pandas as pd
import pytest

import gapc
from gapc.evaluation.trials import point_forecast
from gapc.lifetable import INDICATORS, AgeLayout, Request, closing, kannisto
from gapc.projection.forecast import state_of
from gapc.projection.indicators import surfaces

pytestmark = pytest.mark.filterwarnings("ignore::gapc.GapcWarning")
CLOSED = gapc.datasets.denmark("male").select(ages=(60, 94)).exclude(years=[2012])
OPEN = gapc.datasets.denmark("male").select(ages=(60, 99)).close_at(95)


def annuity(q):
    alive = np.r_[1, np.cumprod(1 - np.asarray(q))[:-1]]
    return alive @ 1.03 ** -np.arange(len(alive))


def tilting(open_age=False):
    """Every age improves, and the younger ones faster."""
    ages, years = np.arange(60, 96), np.arange(1990, 2020)
    log = -4.6 + 0.1 * (ages[:, None] - 60) - np.outer(0.0008 * (97 - ages), years - 1990)
    return gapc.MortalityData.from_rates(pd.DataFrame(np.exp(log), ages, years), open_age=open_age)


@pytest.mark.parametrize("data", [CLOSED, OPEN])
def test_an_annuity_by_hand_from_q_is_the_annuity(data):
    fit = gapc.fit("lc", data)
    forecast, to_age = fit.forecast(60), 120 if data is OPEN else None
    for source, year in (data, 2000), (fit, 2000), (forecast, 2060):
        q = source.table("q", to_age=120)[year]
        assert list(q.index) == list(range(60, 121))
        assert q[120] == 1
        value = source.table("annuity", interest=0.03, to_age=to_age).loc[65, year]
        assert value == pytest.approx(annuity(q.loc[65:]), rel=1e-7)
    values = forecast.table("annuity", basis="cohort", interest=0.03, to_age=to_age)
    q = forecast.cohort(1950, "q", to_age=120).loc[65:]
    assert values.loc[65, 2015] == pytest.approx(annuity(q), rel=1e-7)
    paths = fit.simulate(60, n_paths=5, seed=1)
    values = paths.paths("annuity", age=65, basis="cohort", interest=0.03, to_age=to_age)[2015]
    q = paths.cohort(1950, "q", to_age=120).loc[:, 65:]
    np.testing.assert_allclose(values, q.apply(annuity, axis=1), rtol=1e-7)


@pytest.mark.parametrize("model", ["lc", "maxent", "average"])
@pytest.mark.parametrize("data", [CLOSED, OPEN])
def test_period_life_expectancy_is_the_same_to_any_age(model, data):
    options = {"models": ["lc", "cbd"]} if model == "average" else {}
    fit = gapc.fit(model, data, **options)
    for source in data, fit, fit.forecast(5):
        e = source.table("e")
        pd.testing.assert_frame_equal(source.table("e", to_age=110).iloc[: len(e)], e, rtol=1e-9)
        pd.testing.assert_frame_equal(source.table("e", to_age=70), e.loc[:70])


@pytest.mark.parametrize("indicator", INDICATORS)
def test_a_simulation_gives_every_indicator_to_that_age(indicator):
    paths = gapc.fit("lc", CLOSED).simulate(4, n_paths=9, seed=1)
    options = {"to_age": 115, "interest": 0.03 if indicator == "annuity" else None}
    values = paths.to_numpy(indicator, **options)
    assert values.shape == (9, 56, 4)
    np.testing.assert_allclose(paths.paths(indicator, age=110, **options), values[:, 50])
    median = paths.quantile(indicator, 0.5, **options).loc[110]
    np.testing.assert_allclose(paths.interval(indicator, age=110, **options)["median"], median)
    np.testing.assert_allclose(next(paths.chunks(indicator, **options)), values)


def test_ages_that_cannot_be_given_are_refused():
    forecast = gapc.fit("lc", CLOSED).forecast(10)
    for to_age in 121, 59, 100.5, "120":
        with pytest.raises(gapc.GapcError, match="to_age must be"):
            forecast.table("q", to_age=to_age)
    with pytest.raises(gapc.GapcError, match="needs a horizon of 58"):
        forecast.cohort(1950, to_age=120)
    with pytest.raises(gapc.GapcError, match="too few old ages"):
        CLOSED.close_at(70).table("q", to_age=120)
    only_e = gapc.fit("e-rwd", CLOSED).forecast(3)
    assert only_e.table("e", to_age=65).index[-1] == 65
    with pytest.raises(gapc.GapcError, match="no death rates to carry on"):
        only_e.table("e", to_age=120)


@pytest.mark.parametrize("open_age", [False, True])
def test_no_old_age_worsens_while_every_fitted_one_improves(open_age):
    m = gapc.fit("rwd", tilting(open_age)).forecast(80).table("m", to_age=120).to_numpy()
    assert (np.diff(m, axis=1) <= 1e-10).all()
    assert (np.diff(m[35:], axis=0) >= 0).all()
    law = kannisto.close(m[:35], AgeLayout(np.arange(60, 95), np.ones(35, int)))[0]
    assert law[50, -1] > 1.1 * law[50, 0]  # which the law alone would have done


def test_closed_ages_keep_up_with_a_last_age_that_worsens():
    layout, steps = AgeLayout(np.arange(80, 90), np.ones(10, int)), np.arange(60)
    m = 0.05 * np.exp(0.1 * np.arange(10)[:, None] - 0.002 * steps)
    m[:4] *= np.exp(-0.03 * steps)
    m[-1] *= np.exp(0.006 * steps)
    rates = closing.completed(m, layout, guide=closing.guide_from(m, layout))[0]
    assert rates[9, -1] > rates[10, 0]
    assert (np.diff(rates[9:], axis=0) >= -1e-12).all()


def test_life_tables_backtests_and_bootstraps_close_as_the_forecast_does():
    fit = gapc.fit("lc", CLOSED)
    forecast = fit.forecast(40)
    m = forecast.table("m", to_age=120)
    np.testing.assert_allclose(forecast.life_table(2050)["m"], m[2050])
    scored = point_forecast(surfaces(*state_of(forecast)), Request("e"), 1, 35)
    np.testing.assert_allclose(scored, forecast.table("e"))
    layout = AgeLayout(CLOSED.ages, np.ones(35, int))
    paths = fit.bootstrap(3, seed=1).simulate(40, n_paths=4, seed=1).to_numpy("m", to_age=120)
    factors = m.to_numpy() / kannisto.close(m.to_numpy()[:35], layout)[0]
    assert factors.min() < 0.99
    np.testing.assert_allclose(paths, factors * kannisto.close(paths[:, :35], layout)[0])
