"""What follows from being one linear Gaussian model, whatever its estimates are."""

from functools import cache

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import gapc
from gapc.core.builtin import refit_of
from gapc.core.next_year import appended
from gapc.families.calibrated import reference
from gapc.families.calibrated.knots import GROUP_EDGES, five_year_groups
from tests.families.calibrated.populations import (
    EACH_MODEL,
    annuity,
    assert_believable_to_2100,
    gompertz,
    log_forecast,
    move_after_a_year_as_forecast,
    posterior_of,
    remade,
    with_last_deaths_times,
)

SEXES = pytest.mark.parametrize("sex", ["female", "male"])
ENDS = pytest.mark.parametrize("end", [1995, 2012, 2021, 2023])


def danes(sex, end):
    """Danish pensioners, as if their data ended in this year."""
    return remade(gapc.datasets.denmark(sex).select(ages=(55, 89)), later=end - 2012)


def test_the_forecast_is_linear_in_the_log_rates():
    data = gompertz(exposure=1e8)
    one, other = np.random.default_rng(1).normal(0, 0.05, (2, *data.deaths.shape))
    plain, first, second, both = (
        log_forecast(gapc.fit("auto", remade(data, data.deaths * np.exp(change))))
        for change in (0, one, other, one + other)
    )
    assert np.abs(first - plain).max() > 0.01
    np.testing.assert_allclose(both - first, second - plain, atol=1e-4)


@cache
def moves(name):
    cases = (danes(sex, end) for sex in ("female", "male") for end in (1995, 2012, 2021, 2023))
    return [move_after_a_year_as_forecast(name, data) for data in cases]


@pytest.mark.parametrize(
    "name",
    ["auto", "m6", "m7", "plat", "lc", "cbd", "apc"],
)
def test_a_year_as_forecast_leaves_an_annuity_alone(name):
    assert max(moves(name)) <= (0.0005 if name == "auto" else 0.0015)


@pytest.mark.parametrize("name", ["lc", "cbd", "apc"])
def test_under_a_stiff_formula_it_does_so_more_often_than_not(name):
    assert np.median(moves(name)) <= 0.0015


def test_no_weight_depends_on_the_deaths(pensioners):
    factors = np.random.default_rng(1).uniform(0.5, 2, pensioners.deaths.shape)
    own, other = (
        posterior_of(gapc.fit("auto", remade(pensioners, pensioners.deaths * f)))
        for f in (1, factors)
    )
    np.testing.assert_array_equal(own.covariance, other.covariance)


@EACH_MODEL
@ENDS
@pytest.mark.parametrize("size", [1, 0.01])
def test_more_deaths_make_an_annuity_cheaper(model, end, size):
    data = danes("male", end)
    data = remade(data, data.deaths * size, data.exposures * size)
    factors = 0.5, 0.95, 1, 1.02, 1.05, 1.08, 1.3, 2
    values = [annuity(model.fit(with_last_deaths_times(data, factor))) for factor in factors]
    assert (np.diff(values) < 0).all()


@pytest.mark.parametrize("end", [1995, 2019])
def test_nothing_that_is_bundled_for_later_years_reaches_a_fit(end, monkeypatch, rebuild):
    def paths():
        return gapc.fit("auto", danes("male", end)).simulate(30, n_paths=5, seed=1).to_numpy("m")

    def spoilt(name, table=reference._table):
        later = table(name).index.get_level_values("year") > end
        return table(name).mul(np.where(later, np.nan, 1.0), axis=0)

    expected = paths()
    monkeypatch.setattr(reference, "_table", spoilt)
    rebuild()
    np.testing.assert_allclose(paths(), expected, rtol=1e-6)


@pytest.mark.parametrize("year", [1984, 2014])
def test_the_common_errors_have_the_size_that_is_most_likely(year):
    def loglik(sex, factor):
        known, groups = reference.known_in(year, sex, 1.0), five_year_groups()
        first = max(year - reference.COMMON_YEARS + 1, reference.first_reference_year())
        system, (mean, covariance) = known.common, known.prior(first)
        rough = known.parameters["common"]["cells.sd"] ** 2 / np.diff(GROUP_EDGES)
        sampling = reference._table("reference_errors").loc[sex].loc[first:year].to_numpy() ** 2
        peer = KalmanFilter(len(groups), system.size)
        peer.bind(np.array([groups @ known.log_rates(t) for t in range(first, year + 1)]))
        peer["design"], peer["transition"] = groups @ system.loading, system.transition
        peer["obs_cov"] = np.dstack([np.diag(row + rough) for row in sampling])
        peer["selection"] = np.eye(system.size)
        peer["state_cov"] = factor**2 * system.covariance(pandemic=False)
        peer.initialize_known(mean, covariance)
        return peer.loglike()

    less, own, more = (loglik("female", f) + loglik("male", f) for f in (1 / 1.5, 1, 1.5))
    assert own > max(less, more)


@EACH_MODEL
def test_a_lasting_advantage_lasts(model, pensioners):
    everyone, insured = (
        log_forecast(model.fit(remade(pensioners, pensioners.deaths * share)), 88)
        for share in (1, 0.7)
    )
    np.testing.assert_allclose(np.exp(insured - everyone), 0.7, atol=0.007)


@SEXES
@pytest.mark.parametrize("later", [0, 11])
def test_it_stays_believable_to_2100_at_all_ages(sex, later):
    assert_believable_to_2100(remade(gapc.datasets.denmark(sex), later=later))


@SEXES
def test_the_forecast_and_its_fan_start_smoothly_at_every_age(sex):
    """Detail within five years of age is known, and must neither jump nor count as an error."""
    fit = gapc.fit("auto", gapc.datasets.denmark(sex))
    fall = np.log(fit.table("m")[2012] / fit.forecast(1).table("m")[2013]).loc[50:95]
    assert fall.diff().abs().max() < 0.01
    paths = np.log(fit.simulate(1, seed=1).to_numpy("m")[:, 60:96, 0])
    assert np.diff(paths).std(axis=0).max() < 0.01


@pytest.mark.parametrize(
    "case", ["plain", "long-term rate", "earlier as_of", "weights", "rates", "pandemic", "old"]
)
def test_the_one_year_shortcut_equals_a_refit(pensioners, case):
    data = {
        "weights": pensioners.reweight(years={2011: 0, 2012: 0.25}),
        "rates": gapc.MortalityData.from_rates(pensioners.table("m")),
        "pandemic": remade(pensioners, later=8),
        "old": remade(pensioners, later=-100),
    }.get(case, pensioners)
    options = {"long-term rate": {"long_term_rate": 0.01}, "earlier as_of": {"as_of": 2000}}
    fit = gapc.fit("auto", data, **options.get(case, {}))
    observed = fit.forecast(1).table("m").iloc[:, 0].to_numpy()
    observed = observed * np.random.default_rng(1).uniform(0.95, 1.15, len(observed))
    if data.has_counts:
        observed = observed * data.exposures.iloc[:, -1].to_numpy()
    rates, solved = refit_of(fit).shortcut().rates(observed[None], 30)
    refit = fit.predictor.fit(appended(data, observed))
    assert solved.all()
    assert posterior_of(refit).model is posterior_of(fit).model  # so it knows no later year
    expected = refit.forecast(30).table("m", to_age=120).to_numpy()
    np.testing.assert_allclose(rates[0, : len(expected), 1:], expected, rtol=1e-6)


@EACH_MODEL
def test_a_simulated_year_sees_nothing_after_the_data(model, pensioners):
    deaths = pensioners.deaths[2012].to_numpy()
    simulated = appended(pensioners, deaths)
    np.testing.assert_array_equal(
        log_forecast(model.fit(simulated)), log_forecast(gapc.fit(model, simulated, as_of=2012))
    )
    assert annuity(model.fit(remade(simulated))) != annuity(model.fit(simulated))
