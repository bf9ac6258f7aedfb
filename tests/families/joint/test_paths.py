"""The paths of several populations: their correlation, their margins and their coherence."""

import numpy as np
import pandas as pd
import pytest

import gapc
from gapc._coupling import Gap
from gapc.core.fit import projection_of
from gapc.core.options import options_of
from gapc.core.predictor import is_joint
from gapc.families.calibrated import together
from gapc.families.calibrated.knots import KNOTS
from gapc.projection.correlation import _kin

ALONE = [name for name in gapc.models().index if not is_joint(gapc.model(name))]
CALIBRATED = gapc.model("m7", projection="calibrated")


def log_m(paths, age=75):
    return np.log(paths.paths("m", age=age))


def correlation(first, second):
    return np.corrcoef(np.ravel(first), np.ravel(second))[0, 1]


@pytest.mark.parametrize("name", ["lc", "common-age-effect"])
def test_simulated_steps_are_correlated_as_the_fitted_ones(both, name):
    fit = gapc.fit(name, both)
    past = correlation(*(view.kappa.diff().dropna() for view in fit.values()))
    paths = fit.simulate(6, n_paths=4000, seed=1)
    assert correlation(*(np.diff(log_m(view)) for view in paths.values())) == pytest.approx(
        past, abs=0.01
    )


def test_more_indices_than_years(both):
    several = {
        (sex, start): data.select(ages=(start, start + 9), years=(2006, 2012))
        for sex, data in both.items()
        for start in (60, 70, 80)
    }
    same_ages = {
        name: gapc.MortalityData(
            *(table.set_axis(range(70, 80)) for table in (data.deaths, data.exposures))
        )
        for name, data in several.items()
    }
    fit = gapc.fit("cbd", same_ages, link="log")  # 12 indices, and 6 steps

    def steps(tables):
        return np.corrcoef([np.diff(table).ravel() for table in tables])

    past = steps(np.log(view.table("m").loc[75]) for view in fit.values())
    assert steps(map(log_m, fit.simulate(5, n_paths=4000, seed=1).values())) == pytest.approx(
        past, abs=0.03
    )


@pytest.mark.parametrize("spec", [*ALONE, CALIBRATED], ids=str)
def test_any_model_keeps_its_margins_and_moves_together(spec):
    first = 0 if spec == "lc-rotated" else 80 if str(spec).startswith("e-") else 65
    both = {
        sex: gapc.datasets.denmark(sex).select(ages=(first, 89), years=(1985, 2012))
        for sex in ("female", "male", "total")
    }
    total, model = both.pop("total"), gapc.model(spec)
    if options_of(model).get("reference", {}).get("required"):
        model = gapc.model(model, reference=total)
    if options_of(model).get("long_term_rate", {}).get("required"):
        model = gapc.model(model, long_term_rate=0.015)
    fit, indicator = model.fit(both), model.gives[0]

    def level(paths):
        return np.log(paths.to_numpy(indicator)[:, -25:, -1]).mean(axis=1)

    joint = {sex: level(view) for sex, view in fit.simulate(3, n_paths=1500, seed=1).items()}
    quartiles = [0.25, 0.5, 0.75]
    for sex, jointly in joint.items():
        alone = np.quantile(level(fit[sex].simulate(3, n_paths=1500, seed=2)), quartiles)
        assert np.quantile(jointly, quartiles) == pytest.approx(alone, abs=0.16 * np.ptp(alone))
    fitted = (
        np.log(view.table(indicator))[-25:].mean().diff()[4:-4].dropna() for view in fit.values()
    )
    assert correlation(*joint.values()) == pytest.approx(correlation(*fitted), abs=0.3)


@pytest.mark.parametrize("spec", ["auto", CALIBRATED], ids=str)
def test_calibrated_paths_move_together_as_the_data_did(hmd, spec):
    both = {
        sex: hmd("GBRTENW", sex).select(ages=(55, 89), years=(1970, 2019))
        for sex in ("female", "male")
    }
    past = correlation(*(np.diff(np.log(data.table("m")).mean()) for data in both.values()))
    paths = gapc.fit(spec, both).simulate(4, n_paths=3000, seed=1)
    levels = (np.log(view.to_numpy("m")).mean(axis=1) for view in paths.values())
    assert correlation(*map(np.diff, levels)) == pytest.approx(past, abs=0.06)


def copy_of(data, label, sex=None, deaths=None, scale=1):
    deaths = data.deaths if deaths is None else deaths
    return gapc.MortalityData(deaths, data.exposures * scale, sex=sex or data.sex, label=label)


def region(data, label, seed, shocks=0.0, scale=1.0):
    """Poisson deaths about a smooth trend, with shocks to the level of each year."""
    rates = gapc.fit("lc", data, period=gapc.LinearTrend()).table("m").to_numpy()
    smooth = np.exp(np.linspace(*np.log(rates[:, [0, -1]]).T, rates.shape[1]).T + shocks)
    deaths = np.random.default_rng(seed).poisson(smooth * data.exposures.to_numpy() * scale)
    return copy_of(data, label, deaths=data.deaths * 0 + deaths, scale=scale)


def correlations(spec, populations, year=2016, **options):
    paths = gapc.fit(spec, populations, **options).simulate(4, n_paths=4000, seed=1)
    return pd.DataFrame({name: log_m(view)[year] for name, view in paths.items()}).corr()


def test_the_sexes_take_each_parts_estimated_correlation(both, monkeypatch):
    fit = gapc.fit("auto", both | {"total": gapc.datasets.denmark("total").select(ages=(60, 89))})
    women, men, total = (projection_of(view).main.posterior for view in fit.values())
    reference, knot = women.model.reference, women.model.loadings[15, : len(KNOTS)]
    shared, by_half = 0.0, 0.0
    # With no starting error, the first year has nothing but its own noise.
    starts = {term: 0 * root for term, root in together.starting_errors(women).items()}
    monkeypatch.setattr(together, "starting_errors", lambda *_, **__: starts)
    news = {sex: log_m(view) for sex, view in fit.simulate(1, n_paths=8000, seed=1).items()}
    variances = np.zeros(3)
    for term in ("common", "gap"):
        system, sizes = getattr(reference, term), np.ones(3)
        if term == "gap":
            sizes = np.array([one.unsteadiness for one in (women, men, total)])
        for part, noise in system.noises.items():
            if noise.size:
                variance = np.sum((knot @ system.loading @ noise) ** 2)
                rho = reference.parameters[term][f"{part}.sexes"]
                shared += sizes[0] * sizes[1] * variance * rho
                by_half += sizes[0] * sizes[2] * variance * np.sqrt((1 + rho) / 2)
                variances += sizes**2 * variance
    expected = np.array([shared, by_half]) / np.sqrt(variances[0] * variances[1:])
    found = [correlation(news["female"], news[other]) for other in ("male", "total")]
    assert 1 - np.array(found) == pytest.approx(1 - expected, rel=0.08)


@pytest.mark.parametrize(
    "spec",
    [
        "auto",
        CALIBRATED,
        gapc.model("cmi-style", long_term_rate=0.015),
        gapc.model("average", models=["auto", CALIBRATED]),
    ],
    ids=["auto", "formula", "cmi-style", "average"],
)
def test_copies_of_a_population_have_the_same_calibrated_paths(both, spec):
    men = both["male"].reweight(years={2012: 0.5})
    twin = copy_of(both["male"], "Twin").reweight(years={2012: 0.5})
    paths = gapc.fit(spec, {"a": men, "women": both["female"], "b": twin}).simulate(
        6, n_paths=200, seed=1
    )
    assert log_m(paths["a"]).to_numpy() == pytest.approx(log_m(paths["b"]).to_numpy(), abs=1e-5)
    assert 0.2 < correlation(log_m(paths["a"])[2018], log_m(paths["women"])[2018]) < 0.99


def test_schemes_follow_the_calibrated_paths_of_their_references(both):
    schemes = {sex: copy_of(data, sex).select(years=(2003, None)) for sex, data in both.items()}
    found = correlations("relative", schemes, reference=gapc.fit("auto", both))
    assert found.iloc[0, 1] == pytest.approx(correlations("auto", both).iloc[0, 1], abs=0.05)


def test_gaps_are_correlated_as_their_surprises_were_in_any_order(both):
    shocks = np.random.default_rng(1).normal(0, 0.05, (3, len(both["male"].years)))
    regions = {
        name: region(both["male"], name, seed, shocks[row], 10)
        for seed, (name, row) in enumerate({"a": 0, "b": 0, "c": 1, "d": 2}.items())
    }
    found = correlations("auto", regions)
    assert found.loc["a", "b"] > 0.9
    assert found.loc["a", "c"] < 0.6
    backwards = correlations("auto", dict(reversed(regions.items())))
    assert backwards.loc[list(regions), list(regions)].to_numpy() == pytest.approx(
        found.to_numpy(), abs=0.06
    )


def test_unrelated_gaps_still_share_the_common_term(both, monkeypatch):
    monkeypatch.setattr("gapc.projection.correlation._one_factor", lambda matrix, _: 0 * matrix[0])
    regions = {name: region(both["male"], name, seed) for seed, name in enumerate("ab")}
    fit = gapc.fit("auto", regions)
    posterior = projection_of(fit["a"]).main.posterior
    system, effect = posterior.model.reference.common, posterior.model.loadings[15, : len(KNOTS)]
    start = posterior.covariance[-system.size :, -system.size :]
    covariance = system.transition @ start @ system.transition.T + system.covariance(pandemic=False)
    first = (log_m(view)[2013] for view in fit.simulate(1, n_paths=20_000, seed=1).values())
    expected = effect @ system.loading @ covariance @ system.loading.T @ effect
    assert np.cov(*first)[0, 1] == pytest.approx(expected, rel=0.08)


def test_sampling_noise_is_taken_out_of_the_gaps_correlation():
    generator = np.random.default_rng(1)
    real = generator.normal(size=2000)
    surprises = 0.5**0.5 * (real + generator.normal(size=(2, 2000)))
    gaps = {n: Gap(str(n), "male", dict(enumerate(own)), 0.5) for n, own in enumerate(surprises)}
    first, second = _kin(gaps).values()
    assert first.country != second.country
    assert first.loading * second.loading == pytest.approx(1, abs=0.06)


def test_a_small_populations_luck_makes_no_strong_tie():
    surprises = np.random.default_rng(1).normal(size=(40, 2, 30))
    for pair in surprises:
        gaps = {n: Gap(str(n), "male", dict(enumerate(own)), 0.03) for n, own in enumerate(pair)}
        assert abs(np.prod([kin.loading for kin in _kin(gaps).values()])) < 0.3


def gap_and_variance(fit, transform=np.log):
    """At each age the last yearly change in the central gap, and the growth of its variance."""
    first, second = (transform(one.table("m").to_numpy()) for one in fit.forecast(600).values())
    paths = fit.simulate(600, n_paths=400, seed=1).values()
    gaps = np.subtract(*(transform(one.paths("m", age=70).to_numpy()) for one in paths))
    variance = gaps.var(axis=0)
    growth = variance[500:].mean() / (variance[200:300].mean() + 1e-12)
    return np.abs(np.diff(first - second)[:, -1]).max(), growth


@pytest.mark.parametrize("name", ["common-factor", "li-lee-poisson", "product-ratio"])
def test_coherent_models_pass_both_tests(both, name):
    change, growth = gap_and_variance(gapc.fit(name, both))
    assert change < 1e-6
    assert growth < 1.25


def test_a_book_is_coherent_with_its_reference_in_logits(both):
    fit = gapc.fit("m7-m5", both["male"], reference=gapc.datasets.denmark("total"))
    change, growth = gap_and_variance(fit, lambda m: np.log(m / (1 - m / 2)))
    assert change < 1e-6
    assert growth < 1.25


@pytest.mark.parametrize("name", ["lc", "joint-kappa", "common-age-effect"])
def test_the_other_models_fail_both(both, name):
    change, growth = gap_and_variance(gapc.fit(name, both))
    assert change > 1e-4
    assert growth > 1.8


@pytest.mark.parametrize("name", ["lc", "auto", "common-factor", "li-lee-poisson"])
def test_populations_with_different_years_end_together(ragged, name):
    options = {"reference": gapc.datasets.denmark("total")} if name == "li-lee-poisson" else {}
    paths = gapc.fit(name, ragged, **options).simulate(5, n_paths=2000, seed=1)
    assert [view.years[[0, -1]].tolist() for view in paths.values()] == [[2013, 2017], [2010, 2017]]
    women, men = (np.diff(np.log(view.to_numpy("m")).mean(axis=1)) for view in paths.values())
    assert correlation(women[:, -1], men[:, -1]) > 0.5
    assert abs(correlation(women[:, -1], men[:, 3])) < 0.2  # as many steps ahead, in another year


def test_a_year_that_counts_in_part_does_so_for_every_population(both):
    lighter = {sex: data.reweight(years={2012: 0.5}) for sex, data in both.items()}
    women, men = map(log_m, gapc.fit("common-factor", lighter).simulate(5, seed=1).values())
    assert np.ptp((women - men).to_numpy()) < 1e-9


@pytest.mark.parametrize("name", ["lc", "joint-kappa", "li-lee-poisson", "m7-m5"])
def test_the_bootstrap_adds_parameter_error_and_keeps_the_correlation(both, name):
    options = {"reference": gapc.datasets.denmark("total")} if name == "m7-m5" else {}
    fit = gapc.fit(name, both, **options)
    boot = fit.bootstrap(40, seed=1)
    assert (boot.n_samples, boot.n_failed) == (40, 0)
    for sex in both:
        centre, spread = boot[sex].samples("kappa").mean(axis=0), boot[sex].std("kappa")
        assert (np.abs(centre - fit[sex].kappa) < spread).all(axis=None)
    plain, wider = (source.simulate(10, n_paths=2000, seed=1) for source in (fit, boot))
    plain, wider = ([log_m(paths[sex])[2022] for sex in both] for paths in (plain, wider))
    assert 0.95 < wider[1].std() / plain[1].std() < 1.5
    assert correlation(*wider) == pytest.approx(correlation(*plain), abs=0.15)


def test_the_plot_has_each_population_and_their_ratio(both):
    paths = gapc.fit("lc", both).simulate(10, n_paths=201, seed=1)
    axes = paths.plot_populations("e", age=65).axes
    assert [ax.get_title() for ax in axes] == ["female", "male", "male / female"]
    ratio = (paths["male"].paths("e", age=65) / paths["female"].paths("e", age=65))[2022].median()
    assert any(line.get_ydata()[-1] == pytest.approx(ratio) for line in axes[2].lines)


@pytest.mark.parametrize("formula", ["joint-kappa", "common-factor"])
def test_an_index_borrowed_for_later_years_warns(both, formula):
    fit = gapc.fit(formula, both | {"female": both["female"].select(years=(None, 2005))})
    with pytest.warns(gapc.ForecastWarning, match="female: The data end in 2005. In 2006-2012"):
        fit.forecast(5)


def test_years_that_the_group_lacks_do_not_narrow_the_fan(both):
    men = both["male"].select(years=(None, 2002))
    spreads = [
        gapc.fit("li-lee-poisson", {"female": women, "male": men})
        .simulate(2022 - women.years[-1], n_paths=2000, seed=1)["male"]
        .paths("e", age=65)[2022]
        .std()
        for women in (both["female"], both["female"].select(years=(None, 2002)))
    ]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)
