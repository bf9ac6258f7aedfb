import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gapc
from gapc.core.builtin import refit_of
from gapc.errors import collected
from gapc.solver.estimation import estimate
from gapc.solver.starts import _start

YEARS, AGES = np.arange(1974, 2080), np.arange(60, 80)
RANDOM = np.random.default_rng(1)
GDP = pd.Series(1e12 * np.exp(RANDOM.normal(0.02, 0.03, len(YEARS)).cumsum()), YEARS)
Z = pd.Series(RANDOM.normal(size=len(YEARS)), YEARS)
SMOKING = pd.DataFrame(RANDOM.uniform(size=(len(AGES), len(YEARS))), AGES, YEARS)
TABLES = {"gdp": GDP, "z": Z, "smoking": SMOKING}
LC = "log(m) ~ age + period(free)"
FREE = f"{LC} + covariate(z, by=free)"
PLAIN = "log(m) ~ age + trend(1)"


@pytest.fixture(scope="module")
def men():
    return gapc.datasets.denmark("male").select(ages=(60, 79))


@pytest.fixture(scope="module")
def both(men):
    women = gapc.datasets.denmark("female").select(ages=(60, 79), years=(1980, None))
    return {"male": men, "female": women}


def fitted(formula, data, covariates=TABLES, **options):
    with collected():
        return gapc.fit(formula, data, covariates=covariates, **options)


def codes(work):
    with collected() as notices:
        work()
    return [notice.code for notice in notices]


def log_m(result):
    with collected():
        return np.log(result.table("m"))


def ahead(fit, years=10):
    with collected():
        return log_m(fit.forecast(years))


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative-binomial"])
def test_a_linear_model_agrees_with_a_glm(men, family):
    left = "logit(q)" if family == "binomial" else "log(m)"
    terms = "covariate(log(gdp), by=free) + covariate(smoking) + covariate(t >= 1995, by=x - 50)"
    fit = fitted(f"{left} ~ age + trend(1) + {terms}", men, family=family)
    x, t = (v.ravel() for v in np.meshgrid(men.ages, men.years, indexing="ij"))
    dummies = (x[:, None] == AGES).astype(float)
    smoking = SMOKING[list(men.years)].to_numpy().ravel()
    gdp = dummies * np.log(GDP[t].to_numpy())[:, None]
    design = np.column_stack([dummies, t - t.mean(), gdp, smoking, (t >= 1995) * (x - 50)])
    deaths, exposures = men.deaths.to_numpy().ravel(), men.exposures.to_numpy().ravel()
    if family == "binomial":
        outcomes = np.column_stack([deaths, exposures - deaths / 2])
        glm = sm.GLM(outcomes, design, sm.families.Binomial())
    elif family == "poisson":
        glm = sm.GLM(deaths, design, sm.families.Poisson(), exposure=exposures)
    else:
        overdispersed = sm.families.NegativeBinomial(alpha=1 / fit.theta)
        glm = sm.GLM(deaths, design, overdispersed, exposure=exposures)
    glm = glm.fit(tol=1e-11)
    assert fit.deviance == pytest.approx(glm.deviance, rel=1e-6)
    assert fit.n_params == design.shape[1] + (family == "negative-binomial")
    for ours, theirs in [(fit.covariates, glm.params), (fit.std_error("covariates"), glm.bse)]:
        wanted = np.column_stack([theirs[21:41], np.full(20, theirs[41]), theirs[42] * (AGES - 50)])
        assert_allclose(ours, wanted, rtol=1e-6)


def test_simulated_rates_and_effects_are_recovered():
    years, random = YEARS[:40], np.random.default_rng(2)
    known = np.column_stack([np.ones(40), Z[years]])
    kappa = random.normal(-0.4, 0.5, 40).cumsum()
    kappa -= known @ np.linalg.lstsq(known, kappa, rcond=None)[0]
    effect = 0.05 * np.sin(AGES / 4)
    truth = np.outer(np.linspace(0.07, 0.03, 20), kappa) + np.outer(effect, Z[years])
    truth += 0.1 * AGES[:, None] - 10.5
    exposures = pd.DataFrame(1e8, AGES, years)
    deaths = pd.DataFrame(random.poisson(1e8 * np.exp(truth)), AGES, years)
    fit = fitted(FREE, gapc.MortalityData(deaths, exposures))
    assert np.abs(log_m(fit) - truth).max().max() < 2e-3
    assert (
        abs(fit.covariates.iloc[:, 0] - effect) < 4 * fit.std_error("covariates").iloc[:, 0]
    ).all()


@pytest.mark.parametrize(
    ("terms", "absorbed"),
    [
        ("period(1) + covariate(gdp)", True),
        ("period(free) + covariate(gdp, by=free)", True),
        ("period(free) + covariate(gdp)", False),
        ("period(1) + covariate(gdp, by=x - xbar)", False),
        ("period(1) + covariate(smoking)", False),
    ],
)
def test_a_covariate_gets_all_that_an_index_could_absorb(men, terms, absorbed):
    fit = fitted(f"log(m) ~ age + {terms}", men)
    assert fit.converged
    assert any("no test" in text for text in fit.warnings) == absorbed
    assert (abs(fit.kappa.iloc[:, 0].corr(GDP)) < 1e-8) == absorbed


def test_a_trending_covariate_converges_quickly_beside_an_estimated_shape(men):
    fit = fitted(f"{LC} + covariate(t)", men)
    assert fit.converged
    assert fit._estimate.iterations < 60
    assert fit.loglik > gapc.fit("lc", men).loglik


def test_a_climb_that_ends_on_the_ridge_has_not_converged(men):
    problem = fitted(f"{LC} + covariate(t >= 1996)", men)._estimate.problem
    with pytest.warns(gapc.ConvergenceWarning, match="grow without limit"):
        assert not estimate(problem, _start(problem, 1.5)).converged


def test_units_change_only_the_size_of_the_effect(men):
    formula = f"{LC} + covariate(gdp, by=free)"
    large, small = fitted(formula, men), fitted(formula, men, {"gdp": GDP * 1e-24})
    assert_allclose(large.covariates * 1e24, small.covariates, rtol=1e-6)
    assert_allclose(ahead(large), ahead(small), rtol=1e-8)


def test_the_columns_of_a_spline_add_up_to_one_effect(men):
    fit = fitted(f"{PLAIN} + covariate(z, by=bs(x, df=2, degree=1, include_intercept=True))", men)
    line = fitted(f"{PLAIN} + covariate(z) + covariate(z, by=x)", men)
    assert_allclose(fit.covariates.squeeze(), line.covariates.sum(axis=1), atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("gdp", r"as covariate\(gdp\)"),
        ("log(gdp)", r"as covariate\(log\(gdp\)\)"),
        ("income", r"written covariate\(income\)"),
        ("covariate(gpd)", "Unknown covariate 'gpd'.*gdp"),
        ("covariate(x)", "age shape goes in by="),
        ("covariate(z, free)", "by=free"),
        ("covariate(z, by=gdp)", "Unknown name 'gdp'"),
        ("covariate(z.mean())", "not allowed"),
        ("covariate(center(z))", "which years"),
        ("covariate(z) + covariate(z, by=1)", "repeated"),
        ("covariate(t >= 2050)", r"covariate\(t >= 2050\) is constant"),
        ("covariate(t)", r"covariate\(t\) cannot be estimated"),
        ("covariate(z) + covariate(2 * z + 1)", r"covariate\(z\) and covariate\(2 \* z \+ 1\)"),
        ("period(free) + covariate(z) + covariate(z, by=free)", "collinear"),
        ("covariate(log(z))", r"covariate\(log\(z\)\) is missing or infinite"),
        ("covariate(holed > 0)", r"covariate\(holed > 0\) is missing or infinite in 1990"),
        ("covariate(words)", "'words' must be numbers"),
        ("covariate(bare)", "'bare' has no years"),
    ],
)
def test_a_bad_covariate_is_named(men, terms, message):
    more = {"holed": Z.drop(1990), "words": pd.Series("a", YEARS), "bare": Z.to_numpy()}
    with pytest.raises(gapc.GapcError, match=message):
        fitted(f"{PLAIN} + {terms}", men, TABLES | more)


def test_excluded_years_need_no_value(men):
    data = men.exclude(years=[1990, 2012])
    holed, whole = fitted(FREE, data, {"z": Z.drop([1990, 2012])}), fitted(FREE, data)
    assert_allclose(ahead(holed), ahead(whole))


@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_forecasts_and_paths_follow_the_later_values(men, jump_off):
    base = fitted(FREE, men, jump_off=jump_off)
    other = fitted(FREE, men, {"z": Z + (YEARS == 2015)}, jump_off=jump_off)
    wanted = np.outer(base.covariates, np.arange(2013, 2023) == 2015)
    assert_allclose(ahead(other) - ahead(base), wanted, atol=1e-10)
    with collected():
        paths = [fit.simulate(10, n_paths=40, seed=1).to_numpy("m") for fit in (other, base)]
    assert_allclose(np.log(paths[0] / paths[1]) - wanted, 0, atol=1e-10)
    assert_allclose(ahead(pickle.loads(pickle.dumps(base))), ahead(base))


def test_a_scenario_of_the_index_keeps_the_covariate(men):
    fit = fitted(FREE, men)
    with collected():
        paths = fit.simulate(10, n_paths=5, seed=1)
        assert_allclose(fit.predict(paths.kappa.loc[3]).table("m"), paths.to_numpy("m")[3])


def test_the_observed_jump_off_counts_the_last_value_once(men):
    fit = fitted(f"{PLAIN} + covariate(z)", men, jump_off="observed")
    step = fit.trend + fit.covariates.squeeze() * (Z[2013] - Z[2012])
    assert_allclose(ahead(fit)[2013], log_m(men)[2012] + step)


def test_forecasts_that_cannot_follow_a_covariate_are_refused(men):
    with pytest.raises(gapc.DataError, match=r"by=free\) is missing or infinite in 2021"):
        ahead(fitted(FREE, men, {"z": Z.loc[:2020]}), 9)
    with pytest.raises(gapc.OptionError, match="cannot follow a covariate"):
        fitted(FREE, men, projection="calibrated")
    centred = fitted(f"{PLAIN} + covariate(f(z))", men, functions={"f": lambda z: z - z.mean()})
    with pytest.raises(gapc.ModelError, match="later years are added"):
        ahead(centred)


def test_the_bootstrap_agrees_with_the_standard_errors_and_follows_the_later_values(men):
    fits = fitted(FREE, men), fitted(FREE, men, {"z": Z + (YEARS == 2015)})
    with collected():
        boots = [fit.bootstrap(300, seed=1) for fit in fits]
        base, other = (boot.simulate(3, n_paths=300, seed=1).to_numpy("m") for boot in boots)
    assert_allclose(boots[0].std("covariates"), fits[0].std_error("covariates"), rtol=0.2)
    moved = np.log(other / base)[:, :, -1]
    assert_allclose(
        np.sort(moved, 0), np.sort(boots[0].samples("covariates")[..., 0], 0), atol=1e-9
    )


def test_heavy_smoothing_leaves_a_line(men):
    smooth = {"covariates": gapc.Smooth(14)}
    fit = fitted(f"{PLAIN} + covariate(z, by=free)", men, smooth=smooth)
    line = fitted(f"{PLAIN} + covariate(z) + covariate(z, by=x)", men)
    assert_allclose(fit.covariates.squeeze(), line.covariates.sum(axis=1), atol=1e-6)
    assert fitted(FREE, men, smooth={"covariates": gapc.Smooth()}).bic < fitted(FREE, men).bic


def test_compare_passes_covariates_and_functions_to_formulas(men):
    formula, functions = f"{LC} + covariate(square(z))", {"square": np.square}
    with collected() as notices:
        table = gapc.compare(
            ["lc", LC, formula], men, covariates=pd.DataFrame({"z": Z}), functions=functions
        )
    assert "unused-option" not in [notice.code for notice in notices]
    assert table.loc[formula, "n_params"] == table.loc["lc", "n_params"] + 1
    assert table.loc[formula, "bic"] == pytest.approx(fitted(f"{LC} + covariate(z**2)", men).bic)
    assert "unused-option" in codes(lambda: gapc.compare(["lc", LC], men, covariates=TABLES))


def test_populations_have_their_own_effects_or_one(both):
    term = "covariate(gdp, by=free"
    separate = fitted(f"{PLAIN} + {term})", both)
    alone = fitted(f"{PLAIN} + {term})", both["female"])
    assert_allclose(separate["female"].covariates, alone.covariates)
    shared = fitted(f'{PLAIN} + {term}, share="both")', both)
    assert_allclose(shared["male"].covariates, shared["female"].covariates)
    assert shared.n_params == separate.n_params - 20
    twins = fitted(f'{PLAIN} + {term}, share="both")', dict.fromkeys("ab", both["female"]))
    assert_allclose(ahead(twins["a"]), ahead(alone), rtol=1e-7)
    errors = twins["a"].std_error("covariates") * 2**0.5
    assert_allclose(errors, alone.std_error("covariates"), rtol=1e-5)


def test_a_shared_index_leaves_the_covariate_all_that_it_can_explain(both):
    formula = 'log(m) ~ age + period(free, share="both") + covariate(gdp, by=free)'
    assert "absorbed-covariate" in codes(lambda: gapc.fit(formula, both, covariates=TABLES))
    assert abs(fitted(formula, both)["male"].kappa.iloc[:, 0].corr(GDP)) < 1e-8


def test_a_period_takes_the_mean_of_its_years(men):
    counts = [table.loc[:, 1975:2009] for table in (men.deaths, men.exposures)]
    data = gapc.MortalityData(*(t.T.groupby(t.columns // 5 * 5).sum().T for t in counts))
    by_age = gapc.MortalityData(*(t.groupby(t.index // 5 * 5).sum() for t in counts))
    means = Z.loc[1975:].groupby(YEARS[1:] // 5 * 5).mean()
    step = pd.Series(np.clip((means.index + 5 - 1992) / 5, 0, 1), means.index)
    yearly = fitted(f"{PLAIN} + covariate(z) + covariate(t >= 1992)", data)
    given = fitted(f"{PLAIN} + covariate(z) + covariate(step)", data, {"z": means, "step": step})
    assert_allclose(ahead(yearly), ahead(given))
    with pytest.raises(gapc.DataError, match="'smoking' varies inside"):
        fitted(f"{PLAIN} + covariate(smoking)", by_age)


def test_a_backtest_says_that_it_saw_the_later_values(men):
    model = gapc.model(FREE, covariates=pd.DataFrame({"z": Z}))
    assert "later-values" in codes(lambda: gapc.backtest([model], men, horizon=5, origins=[2005]))


def test_the_batch_of_one_year_refits_agrees_with_a_refit(men):
    fit = fitted(f"{LC} + covariate(log(gdp), by=free)", men)
    exposures = men.exposures[2012]
    deaths = (1.03 * exposures * np.exp(ahead(fit, 1)[2013])).round()
    with collected():
        rates, settled = refit_of(fit).shortcut().rates(deaths.to_numpy()[None], 10)
    longer = gapc.MortalityData(
        pd.concat([men.deaths, deaths.rename(2013)], axis=1),
        pd.concat([men.exposures, exposures.rename(2013)], axis=1),
    )
    assert settled.all()
    assert_allclose(np.log(rates[0, :, 1:]), ahead(fitted(fit.predictor, longer)), atol=2e-4)


def test_the_summary_and_the_plot_show_the_effect(men):
    fit = fitted(f"{LC} + covariate(z)", men)
    assert f"covariate(z): {fit.covariates.iloc[0, 0]:.4g} (standard error" in str(fit.summary())
    assert any("covariate(z)" in ax.get_title() + ax.get_title("left") for ax in fit.plot().axes)


@pytest.mark.parametrize("options", [{}, {"smooth": {"gamma": gapc.Smooth(2)}}])
def test_cohorts_seen_only_where_the_shape_is_zero_are_missing(men, options):
    formula = "log(m) ~ age + period(1) + period(x - xbar) + cohort(maximum(x - 68, 0))"
    fit = fitted(formula, men, None, **options)
    assert fit.gamma.last_valid_index() == 2012 - 69
    assert log_m(fit).loc[63].notna().all()
    changes = ahead(fit, 25).loc[79].diff().loc[2026:]  # those born after 1946
    assert changes.abs().max() < 0.05


@pytest.mark.parametrize("share", [None, "", ', share="index"'])
def test_clip_reaches_the_youngest_cohorts_past_a_shape_of_zero(men, share):
    formula = f"log(m) ~ age + period(1, SHARED) + cohort(maximum(x - 68, 0){share or ''})"

    def forecast(factor):
        deaths = men.deaths.copy()
        deaths.loc[69, 2012] *= factor  # the only cell that tells of the cohort of 1943
        data = gapc.MortalityData(deaths, men.exposures)
        if share is None:
            return ahead(gapc.fit(formula.replace(", SHARED", ""), data))
        both = gapc.fit(formula.replace("SHARED", 'share="index"'), {"a": data, "b": data})
        return ahead(both["a"])

    np.testing.assert_allclose(forecast(1.2), forecast(1), atol=1e-6)


def test_a_cohort_term_keeps_its_estimates_beside_one_that_ends_sooner(men):
    formula = "log(m) ~ age + period(1) + cohort(1) + cohort(maximum(x - 68, 0))"
    fit = fitted(formula, men, None)
    kappa = fit.kappa.iloc[:, 0]
    next_kappa = kappa[2012] + kappa.diff().mean()
    wanted = fit.alpha[65] + next_kappa + fit.gamma.iloc[:, 0][2013 - 65]
    assert ahead(fit).loc[65, 2013] == pytest.approx(wanted)


@pytest.mark.parametrize(("weights", "warns"), [("inverse-mae", True), ("equal", False)])
def test_an_average_says_if_its_weights_saw_later_values(men, weights, warns):
    models = [gapc.model(f"{LC} + covariate(z)", covariates=TABLES), "lc"]
    found = codes(lambda: gapc.fit("average", men, models=models, weights=weights, validation=2))
    assert ("later-values" in found) == warns


def test_a_backtest_of_a_bare_formula_says_how_to_pass_its_covariates(men):
    with pytest.raises(gapc.GapcError, match=r"gapc\.model\(formula, covariates="):
        gapc.backtest([f"{LC} + covariate(z)"], men, horizon=2)


def test_the_advised_trend_keeps_the_trend_out_of_a_covariate(men):
    years = np.arange(1974, 2030)
    noisy = {"z": pd.Series((-1.0) ** years + 0.02 * (years - 2000), years)}
    formula = "log(m) ~ age + period(1) + covariate(z, by=free)"
    with pytest.warns(gapc.GapcWarning, match=r"add trend\(free\)"):
        plain = gapc.fit(formula, men, covariates=noisy)
    advised = fitted(f"{formula} + trend(free)", men, noisy)
    assert advised.dynamics["sd"].item() < plain.dynamics["sd"].item() / 2


def test_paths_with_a_cohort_index_alone_warn_of_a_flat_fan(men):
    fit = gapc.fit("log(m) ~ age + trend(free) + cohort(1)", men)
    assert "flat-fan" in codes(lambda: fit.simulate(10, seed=1).interval("m", age=70))


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("lc", {"cohort": gapc.RandomWalk()}, "cohort= has no effect"),
        (PLAIN, {"period": gapc.LinearTrend()}, "period= has no effect"),
        ("lc", {"covariates": TABLES}, "covariates has no effect"),
        ("log(m) ~ age + period(1) + period(2)", {}, r"period\(2\) adds nothing"),
    ],
)
def test_what_has_no_effect_warns(men, spec, options, message):
    with pytest.warns(gapc.GapcWarning, match=message) as caught:
        gapc.fit(spec, men, **options)
    assert [one.message.code for one in caught] == ["unused-option"]
