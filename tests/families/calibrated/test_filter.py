"""The filter against statsmodels', and the fans against data from the model itself."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import gapc
from gapc.families.calibrated import filtering, parts
from gapc.families.calibrated.knots import KNOTS
from tests.families.calibrated.populations import gompertz, posterior_of, remade


def year_of(model, year):
    """A year's transition, noise and output on the whole state, and what is known of its rates."""
    gap, common, own = model.reference.gap, model.reference.common, model.first_common
    pandemic, idle = year in model.reference.pandemic, year <= model.reference.as_of
    levels = np.eye(own - gap.size)
    transition = block_diag(
        gap.transition, levels, np.eye(common.size) if idle else common.transition
    )
    noise = block_diag(
        gap.covariance(pandemic=pandemic),
        0 * levels,
        common.covariance(pandemic=pandemic) * (0 if idle else 1),
    )
    output = model.loadings @ model.output
    if not idle:
        return transition, noise, output, model.offsets
    output[:, own:] = 0
    known = model.loadings[:, : len(KNOTS)] @ model.reference.log_rates(year)
    return transition, noise, output, model.offsets + known


def by_statsmodels(model, periods, rates, exposures):
    """The last state. A period's mean log rates are summed in further states, a year at a time."""
    count, years = len(rates), range(periods[0][0], periods[-1][-1] + 1)
    mean, covariance = model.prior(years[0] - 1)
    size, advantage = len(mean), model.reference.gap.places["advantage"].start
    usual = model.reference_rates(periods[0])[:count]
    first = (rates[:, 0] @ exposures[:, 0]) / (usual @ exposures[:, 0])
    mean[advantage] = np.log(first) / model.output[0, advantage]
    rough = model.reference.parameters["gap"]["cells.sd"] ** 2 / model.layout.widths[:count]
    observed, errors = np.full((len(years) + 1, count), np.nan), np.ones((len(years) + 1, count))
    transitions, noises = [], []
    for column, period in enumerate(periods):
        known = 0
        for year in period:
            transition, noise, output, offsets = year_of(model, year)
            both = np.vstack([np.eye(size), output[:count] / len(period)])
            carried = np.eye(size + count, count, -size) * (year != period[0])
            transitions.append(np.hstack([both @ transition, carried]))
            noises.append(both @ noise @ both.T)
            known += offsets[:count] / len(period)
        seen, row = exposures[:, column] > 0, len(noises)
        expected = exposures[:, column] * model.reference_rates(period)[:count]
        observed[row, seen] = (np.log(rates[:, column]) - known)[seen]
        errors[row, seen] = 1 / expected[seen] + rough[seen]
    peer = KalmanFilter(count, size + count)
    peer.bind(observed)
    peer["design"], peer["selection"] = np.eye(count, size + count, size), np.eye(size + count)
    peer["obs_cov"] = np.dstack([np.diag(row) for row in errors])
    peer["transition"] = np.dstack([*transitions, transitions[-1]])
    peer["state_cov"] = np.dstack([*noises, noises[-1]])
    peer.initialize_known(np.pad(mean, (0, count)), np.pad(covariance, (0, count)))
    found = peer.filter()
    return found.filtered_state[:size, -1], found.filtered_state_cov[:size, :size, -1]


@pytest.mark.parametrize(
    ("first", "step", "as_of"),
    [(1993, 1, 2012), (1993, 5, 2012), (1993, 1, 2001), (1993, 5, 2004), (2004, 1, 2021)],
    ids=["years", "periods", "after as_of", "as_of inside a period", "the pandemic"],
)
def test_the_filter_is_kalmans(first, step, as_of, monkeypatch):
    monkeypatch.setattr(filtering, "surprise", lambda ratio, expected: np.log(ratio))
    data = gapc.datasets.denmark("male").select(ages=(70, 99)).close_at(90)
    model = posterior_of(gapc.fit("auto", data, as_of=as_of)).model
    deaths, exposures = (
        np.add.reduceat(table.to_numpy()[:, -20:], range(0, 20, step), axis=1)
        for table in (data.deaths, data.exposures)
    )
    rates = deaths / exposures
    exposures[3:6, -1] = exposures[:, 1] = 0
    periods = tuple(range(year, year + step) for year in range(first, first + 20, step))
    own = filtering.filtered(model, periods, rates, exposures, rates)
    mean, covariance = by_statsmodels(model, periods, rates, exposures)
    np.testing.assert_allclose(own.covariance, covariance, atol=1e-6)
    np.testing.assert_allclose(own.mean, mean, atol=1e-6)


@pytest.mark.parametrize("expected", [0.05, 1, 10, 100, 10_000])
def test_a_surprise_has_no_bias_and_rises_with_the_deaths(expected):
    deaths = np.sort(np.random.default_rng(1).poisson(expected, 400_000))
    surprises = filtering.surprise(deaths / expected, np.array([expected]))
    assert surprises.mean() == pytest.approx((deaths / expected).mean() - 1, abs=0.006)
    assert (np.diff(surprises) >= 0).all()


@cache
def ranks_of_the_truth(exposure):
    """Among the paths, for populations drawn from the model: in the first two years, and later."""
    count, horizon, generator = 150, 12, np.random.default_rng(1)
    like = gompertz(exposure=exposure, ages=np.arange(60, 80), years=np.arange(1995, 2015))
    model, (n_ages, n_years) = posterior_of(gapc.fit("auto", like)).model, like.deaths.shape

    def drawn(covariance):
        values, vectors = np.linalg.eigh(covariance)
        return generator.normal(size=(count, len(values))) @ (vectors * values.clip(0) ** 0.5).T

    mean, covariance = model.prior(1994)
    state, true = mean + drawn(covariance), []
    state[:, model.reference.gap.places["advantage"].start] *= (
        0.05  # a level that people could have
    )
    for year in range(1995, 2015 + horizon):
        transition, noise, output, known = year_of(model, year)
        state = state @ transition.T + drawn(noise)
        true.append(np.exp(state @ output.T + known)[:, :n_ages])
    rough, ranks = model.reference.parameters["gap"]["cells.sd"], []
    for seed, rates in enumerate(np.stack(true, axis=2)):
        past = rates[:, :n_years] * generator.lognormal(0, rough, (n_ages, n_years))
        fit = gapc.fit("auto", remade(like, generator.poisson(exposure * past)))
        paths = fit.simulate(horizon, n_paths=200, seed=seed).to_numpy("m")
        ranks.append((paths < rates[:, n_years:]).mean(axis=0))
    return np.split(np.array(ranks), [2], axis=-1)


@pytest.mark.parametrize("exposure", [1e5, 500])
def test_on_data_from_the_model_the_bands_hold_what_they_claim(exposure):
    for ranks in ranks_of_the_truth(exposure):
        # Each margin is about three standard errors of so many populations.
        assert (np.abs(ranks - 0.5) < 0.4).mean() == pytest.approx(0.80, abs=0.07)
        assert (np.abs(ranks - 0.5) < 0.475).mean() == pytest.approx(0.95, abs=0.04)


SLIGHTLY_LOW = pytest.mark.xfail(
    raises=AssertionError,
    reason="With few deaths the rates are up to 0.5% low, since a year as forecast is no surprise.",
)


@pytest.mark.parametrize("exposure", [1e5, pytest.param(500, marks=SLIGHTLY_LOW)])
def test_on_data_from_the_model_the_truth_is_as_often_above_as_below(exposure):
    for ranks in ranks_of_the_truth(exposure):
        assert ranks.mean() == pytest.approx(0.5, abs=0.06)


def variances(fit, horizon):
    """Of the log rates, ages by years, by the textbook's recursion."""
    posterior, found = posterior_of(fit), []
    covariance = posterior.covariance
    for year in posterior.last_year + 1 + np.arange(horizon):
        transition, noise, output, _ = year_of(posterior.model, year)
        covariance = transition @ covariance @ transition.T + noise
        found.append((output @ covariance * output).sum(axis=1))
    return np.array(found).T[: len(fit.data.ages)]


@pytest.mark.parametrize(
    ("term", "name"), [(term, name) for term, own in parts.PARTS.items() for name in own]
)
def test_each_part_widens_the_fan_and_is_in_the_paths(term, name, monkeypatch, rebuild):
    data = remade(gapc.datasets.denmark("male").select(years=(2003, 2012)), later=8)
    make = parts.PARTS[term][name]
    monkeypatch.setattr(filtering.Posterior, "unsteadiness", 1.0)

    def fit_with(factor):
        def scaled(parameters):
            part = make(parameters)
            return part._replace(loading=factor * part.loading, mean=0.0)

        monkeypatch.setitem(parts.PARTS[term], name, scaled)
        rebuild()
        return gapc.fit("auto", data)

    assert (variances(fit_with(1), 10) / variances(fit_with(1e-6), 10)).max() > 1.0001
    fit = fit_with(5)  # so that this part stands out from the noise of the simulation
    paths = np.log(fit.simulate(10, n_paths=2000, seed=1).to_numpy("m"))
    np.testing.assert_allclose(paths.var(axis=0), variances(fit, 10), rtol=0.15)


def test_a_cell_has_an_error_of_its_own_however_many_died_in_it():
    large, vast = (posterior_of(gapc.fit("auto", gompertz(exposure=size))) for size in (1e9, 1e11))
    output = (large.model.loadings @ large.model.output)[:35, : large.model.first_common]
    gap = slice(large.model.first_common)
    one, other = (np.diag(output @ p.covariance[gap, gap] @ output.T) for p in (large, vast))
    np.testing.assert_allclose(one, other, rtol=0.2)
