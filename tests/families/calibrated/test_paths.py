"""The calibrated paths against the exact covariance of the state-space model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gapc
from gapc._noise import quick_normal
from gapc.core.fit import projection_of
from gapc.families.calibrated import paths, reduction, together


def danes(ages=(55, 89), years=(1975, 2012), scale=1.0):
    data = gapc.datasets.denmark("male").select(ages=ages, years=years)
    return gapc.MortalityData(data.deaths * scale, data.exposures * scale, sex="male")


CASES = {
    "pensioners": lambda: gapc.fit("auto", danes()),
    "all ages": lambda: gapc.fit("auto", gapc.datasets.denmark("female")),
    "small": lambda: gapc.fit("auto", danes((20, 89), scale=0.01)),
    "large": lambda: gapc.fit("auto", danes((0, 89), scale=100)),
    "known years and the pandemic": lambda: gapc.fit("auto", danes(), as_of=2021),
    "data after as_of": lambda: gapc.fit("auto", danes(), as_of=1995),
    "no reference": lambda: gapc.fit("auto", earlier(danes(), 100)),
}


def earlier(data, years):
    tables = (table.rename(columns=lambda y: y - years) for table in (data.deaths, data.exposures))
    return gapc.MortalityData(*tables, sex="male")


def in_periods(data, step):
    def summed(table):
        sums = table.T.groupby(np.arange(table.shape[1]) // step).sum().T
        return sums.set_axis(
            [f"{year}-{year + step - 1}" for year in table.columns[::step]], axis=1
        )

    return (
        data
        if step == 1
        else gapc.MortalityData(summed(data.deaths), summed(data.exposures), sex="male")
    )


def exact_variances(posterior, weights):
    """Of sums of log rates, whose weights are sums by years by groups, by the full recursion."""
    model, factor = posterior.model, posterior.unsteadiness
    gap, common = slice(model.first_common), slice(model.first_common, None)
    effect, total = np.zeros((len(weights), len(posterior.mean))), 0.0
    for place in reversed(range(weights.shape[1])):
        (step,) = model.steps([posterior.last_year + 1 + place])
        active, noise = slice(len(step.transition)), step.covariance.copy()
        noise[gap, gap] *= factor**2
        effect[:, active] += weights[:, place] @ model.loadings @ step.output
        total += np.sum(effect[:, active] @ noise * effect[:, active], axis=1)
        effect[:, active] = effect[:, active] @ step.transition
    start = posterior.covariance.copy()
    told = np.linalg.solve(
        start[common, common] + 1e-10 * np.eye(len(start[common])), start[common, gap]
    )
    start[gap, gap] += (factor**2 - 1) * (start[gap, gap] - start[gap, common] @ told)
    return total + np.sum(effect @ start * effect, axis=1)


def drawn_variances(posterior, weights, monkeypatch):
    """The same with no sampling error: each path has one normal number of 1, and 0 for the rest."""
    taken = [0]

    def one_each(generator, rows, columns):
        taken.append(taken[-1] + rows)
        return np.eye(rows, columns, taken[-2], dtype=np.float32)

    def drawn(count):
        noise = gapc.Noise(count, np.random.default_rng(1))
        return paths.errors(posterior, posterior.last_year + 1, weights.shape[1], 1, noise, None)

    monkeypatch.setattr(paths, "quick_normal", one_each)
    drawn(1)
    count, taken[:] = taken[-1], [0]
    loadings = reduction.kept_loadings(posterior.model)[0]
    sums = drawn(count).reshape(count, -1) @ (weights @ loadings).reshape(len(weights), -1).T
    return np.sum(sums**2, axis=0)


def cells(groups, years, horizon):
    """Weights that pick every group in each of these years."""
    return np.einsum("yt,ax->yatx", np.eye(horizon)[years], np.eye(groups)).reshape(
        -1, horizon, groups
    )


def sensitivities(rates, start, cohort):
    """In proportion to each log rate's effect on an annuity, or on e in the last year."""
    ages, weights = np.arange(start, len(rates)), np.zeros(rates.T.shape)
    years = ages - start if cohort else np.full(len(ages), rates.shape[1] - 1)
    ages, years = ages[years < rates.shape[1]], years[years < rates.shape[1]]
    alive = np.exp(-np.cumsum(rates[ages, years] + (0.03 if cohort else 0)))
    weights[years, ages] = rates[ages, years] * np.cumsum(alive[::-1])[::-1]
    return weights


@pytest.mark.parametrize("case", CASES)
def test_standard_deviations_are_within_one_per_cent(case, monkeypatch):
    projection = projection_of(CASES[case]())
    posterior, rates = projection.main.posterior, projection.central(40)
    single = cells(len(rates), [0, 1, 4, 5, 7, 9, 10, 19, 39], 40)
    sums = [
        np.pad(sensitivities(rates[:, :years], start, cohort), ((0, 40 - years), (0, 0)))
        for start in (0, 10, 30, len(rates) - 35)
        for years, cohort in [(40, True), (1, False), (6, False), (40, False)]
    ]
    changes = cells(len(rates), [5, 12], 40) - cells(len(rates), [4, 11], 40)
    weights = np.vstack([single, sums, changes])
    ratios = drawn_variances(posterior, weights, monkeypatch) / exact_variances(posterior, weights)
    assert np.sqrt(ratios[: -len(changes)]) == pytest.approx(1, abs=0.01)
    assert np.sqrt(ratios[-len(changes) :]) == pytest.approx(1, abs=0.02)


def test_nothing_drifts_over_centuries(monkeypatch):
    posterior = projection_of(CASES["pensioners"]()).main.posterior
    weights = cells(len(posterior.model.layout), [99, 299], 300)[::8]
    ratios = drawn_variances(posterior, weights, monkeypatch) / exact_variances(posterior, weights)
    assert np.sqrt(ratios) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("step", [1, 5])
def test_simulated_rates_have_that_spread_after_excluded_years(step, joint):
    data, other = (in_periods(danes(years=(1978, 2012), scale=scale), step) for scale in (1, 2))
    data = data.exclude(years=[2013 - step])
    fit = gapc.fit("auto", {"a": data, "b": other} if joint else data, as_of=2010)
    simulation = fit.simulate(10, n_paths=4000, seed=1)
    fit, simulation = (fit["a"], simulation["a"]) if joint else (fit, simulation)
    posterior = projection_of(fit).main.posterior
    weights = np.zeros((10 // step, 10 + step, len(posterior.model.layout)))
    for place in range(len(weights)):
        weights[place, (place + 1) * step :][:step, 15] = 1 / step
    errors = np.log(simulation.paths("m", age=70) / fit.forecast(10).table("m").loc[70])
    spread = np.sqrt(exact_variances(posterior, weights))
    assert errors.std().to_numpy() == pytest.approx(spread, rel=0.04)
    assert (errors.mean().abs() < 0.06 * spread).all()


def test_seeded_paths_do_not_hang_on_rounding_or_on_the_signs_of_eigenvectors(monkeypatch):
    posterior = projection_of(CASES["all ages"]()).main.posterior

    def drawn(posterior):
        for cached in (reduction.reduction_of, paths._covariance, paths._alone):
            cached.cache_clear()
        return paths.errors(posterior, 2013, 30, 1, gapc.Noise(20, np.random.default_rng(1)), None)

    def flipped(matrix, eigh=np.linalg.eigh):
        values, vectors = eigh(matrix * (1 + 1e-14))
        return values, vectors * (-1) ** np.arange(len(values))

    before = drawn(posterior)
    monkeypatch.setattr(np.linalg, "eigh", flipped)
    after = drawn(replace(posterior, covariance=posterior.covariance * (1 + 1e-13)))
    assert after == pytest.approx(before, abs=1e-4)


@pytest.mark.parametrize("case", ["all ages", "data after as_of"])
def test_shared_numbers_leave_each_source_its_covariance(case):
    posterior = projection_of(CASES[case]()).main.posterior
    for term in ("gap", "common"):
        own = together.starting_errors(posterior)[term]
        shared = together.root(posterior, together.Source(term, "start"))
        assert shared @ shared.T == pytest.approx(own @ own.T, abs=1e-9)


def test_quick_normals_are_normal_and_independent():
    numbers = quick_normal(np.random.default_rng(1), 3, 99_999).ravel()
    assert stats.kstest(numbers, "norm").pvalue > 0.01
    assert numbers.std() == pytest.approx(1, abs=0.005)
    assert abs(np.corrcoef(numbers[1:], numbers[:-1])[0, 1]) < 0.01
