"""A scheme against a reference, on deaths drawn from known rates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import gapc

AGES, YEARS = np.arange(60, 100), np.arange(2003, 2013)


@pytest.fixture(scope="module")
def nation(pensioners):
    return gapc.fit("lc", pensioners)


@pytest.fixture(scope="module")
def rates(nation):
    return nation.forecast(70).table("m", history=True, to_age=120)


def scheme(rates, seed, lives=10_000, level=0.8, slope=0.01):
    """The data of a stationary scheme, and its true rates."""
    true = rates.mul(level * np.exp(slope * (rates.index - 75)), axis=0)
    alive = np.exp(-true.loc[AGES, YEARS].cumsum())
    exposures = lives * alive / alive.sum()
    deaths = np.random.default_rng(seed).poisson(exposures * true.loc[AGES, YEARS])
    return gapc.MortalityData(exposures * 0 + deaths, exposures), true


def cohort_e65(true):
    m = np.diag(true.loc[65:, 2013:])
    return 0.5 + np.cumprod(1 - np.minimum(m / (1 + m / 2), 1)).sum()


def test_cohort_life_expectancy_is_close_and_its_interval_holds(rates):
    errors, inside, generator = [], [], np.random.default_rng(0)
    for seed in range(100):
        data, true = scheme(
            rates, seed, level=generator.uniform(0.6, 1.2), slope=generator.normal(0, 0.01)
        )
        paths = gapc.fit("relative", data, reference=rates).simulate(56, n_paths=200, seed=seed)
        lower, median, upper = paths.interval("e", age=65, basis="cohort").loc[2013]
        errors.append(median - cohort_e65(true))
        inside.append(lower < cohort_e65(true) < upper)
    assert np.sqrt(np.mean(np.square(errors))) < 0.3
    assert 0.9 <= np.mean(inside) <= 0.99


def test_paths_add_the_references_uncertainty_to_the_schemes_own(nation, rates):
    data, _ = scheme(rates, 1, lives=2000)
    fits = nation, *(gapc.fit("relative", data, reference=one) for one in (rates, nation))
    theirs, own, both = (
        np.log(fit.simulate(10, n_paths=4000, seed=1).paths("m", age=70)[2022]).var()
        for fit in fits
    )
    assert both == pytest.approx(theirs + own, rel=0.08)
    pd.testing.assert_frame_equal(*(fit.forecast(10).table("m") for fit in fits[1:]))


def test_many_deaths_give_the_glm_and_few_are_shrunk(nation, rates):
    data, _ = scheme(rates, 1, lives=1e7)
    fit, expected = (
        gapc.fit("relative", data, reference=nation),
        data.exposures * rates.loc[AGES, YEARS],
    )
    glm = sm.GLM(
        data.deaths.sum(axis=1),
        sm.add_constant(AGES),
        sm.families.Poisson(),
        exposure=expected.sum(axis=1),
    ).fit()
    ratio = fit.table("m")[2012] / rates.loc[AGES, 2012]
    assert ratio.to_numpy() == pytest.approx(np.exp(sm.add_constant(AGES) @ glm.params), rel=1e-4)
    data, _ = scheme(rates, 1, lives=10, level=0.3)
    fit, deaths = gapc.fit("relative", data, reference=nation), data.deaths.sum().sum()
    due = (data.exposures * rates.loc[AGES, YEARS]).sum().sum()
    bounds = np.nan_to_num(stats.chi2.ppf([0.025, 0.975], [2 * deaths, 2 * deaths + 2])) / 2 / due
    assert fit.actual_over_expected.tolist() == pytest.approx([bounds[0], deaths / due, bounds[1]])
    assert deaths / due < 0.6 < fit.table("m").loc[80, 2012] / rates.loc[80, 2012] < 1


def test_the_reference_may_end_before_or_after_the_scheme(pensioners, nation, rates):
    data, _ = scheme(rates, 1)
    early = gapc.fit("relative", data.select(years=(None, 2010)), reference=nation)
    ratios = early.forecast(6).table("m") / rates.loc[AGES, 2011:2016]
    assert ratios.std(axis=1).max() < 1e-12
    old = gapc.fit("lc", pensioners.select(years=(None, 2010)))
    with pytest.warns(gapc.DataWarning, match="no data for 2011-2012"):
        late = gapc.fit("relative", data, reference=old)
    ratios = late.forecast(3).table("m") / old.forecast(5).table("m", to_age=99).loc[60:, 2013:]
    assert ratios.std(axis=1).max() < 1e-12


def test_groups_and_tables_of_q_give_much_the_same(nation, rates):
    data, _ = scheme(rates, 1)
    grouped = (t.groupby(t.index // 5 * 5).sum() for t in (data.deaths, data.exposures))
    q = nation.forecast(1).table("q", history=True, to_age=120)
    fits = [
        gapc.fit("relative", data, reference=nation),
        gapc.fit("relative", data, reference=q),
        gapc.fit("relative", data.close_at(90), reference=nation),
        gapc.fit("relative", gapc.MortalityData(*grouped), reference=nation),
    ]
    first, *others = (fit.forecast(1).table("e").loc[65, 2013] for fit in fits)
    assert others == pytest.approx([first] * 3, abs=0.1)
    static = gapc.fit("relative", data, reference=q[2008]).forecast(30).table("e").loc[65]
    assert static.std() < 1e-9


@pytest.mark.parametrize("name", ["auto", "common-factor"])
def test_schemes_of_two_sexes_follow_their_joint_reference(name, rates):
    both = {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in ("female", "male")}
    schemes = {
        "female": scheme(rates, 1, 1e6)[0],
        "male": scheme(rates, 2, 1e6)[0].select(ages=(62, 95)),
    }
    nations = gapc.fit(name, both)

    def correlation(fit):
        paths = fit.simulate(20, n_paths=2000, seed=1)
        return np.corrcoef([one.paths("e", age=65)[2032] for one in paths.values()])[0, 1]

    ours = correlation(gapc.fit("relative", schemes, reference=nations))
    assert ours == pytest.approx(correlation(nations), abs=0.04)


def test_amounts_do_not_pass_for_counts(nation):
    generator = np.random.default_rng(1)
    exits = pd.Timestamp("2003-01-01") + pd.to_timedelta(
        generator.exponential(9000, 2000).clip(0, 9000), "D"
    )
    records = pd.DataFrame(
        {"birth": "1933-05-05", "entry": "2003-01-01", "dod": exits, "amount": 5000}
    )
    lives, amounts = (
        gapc.fit(
            "relative", gapc.read_records(records, years=(2003, 2012), by=by), reference=nation
        )
        for by in ("lives", "amounts")
    )
    pd.testing.assert_series_equal(lives.actual_over_expected, amounts.actual_over_expected)
    assert not lives.warnings


def test_an_ordinary_model_on_a_scheme_points_to_it(rates, pensioners):
    with pytest.warns(gapc.ForecastWarning, match="use the model 'relative'"):
        gapc.fit("lc", scheme(rates, 1, 20_000)[0])
    assert not gapc.fit("lc", pensioners).warnings


def test_a_backtest_refits_the_reference_at_each_origin(pensioners, rates):
    data, errors = scheme(rates, 1)[0], []
    for factor in (1, np.where(pensioners.years > 2008, 1.5, 1)):
        nation = gapc.fit(
            "lc", gapc.MortalityData(pensioners.deaths * factor, pensioners.exposures)
        )
        result = gapc.backtest(
            [gapc.model("relative", reference=nation)], data, horizon=3, origins=[2008]
        )
        errors.append(result.scores("m")["mae"].item())
    assert errors[0] == errors[1]


def test_refusals(pensioners, nation, rates):
    data = scheme(rates, 1)[0]
    for reference, message in (
        (None, "needs reference="),
        (nation.forecast(1), "and not its forecast"),
        (gapc.fit("lc", pensioners.select(ages=(65, 89))), r"select\(ages=\(65"),
        (rates.loc[:, 2005:], "starts in 2005"),
        (rates.loc[:, :2012], "ends in 2012"),
        ({"male": nation}, "Choose one"),
    ):
        with pytest.raises(gapc.GapcError, match=message):
            gapc.fit("relative", data, reference=reference).forecast(1)


def test_excluded_years_take_the_references_rates_and_need_no_old_ages(nation, rates):
    data = scheme(rates, 1)[0].select(ages=(60, 75)).exclude(years=[2008, 2012])
    past = gapc.fit("relative", data, reference=nation).forecast(1).table("m", history=True)
    assert (past / rates.loc[60:75]).loc[:, 2003:2011].std(axis=1).max() < 1e-12


@pytest.mark.parametrize("reference", ["rwd", "average"])
def test_a_reference_whose_luck_cannot_be_taken_out_is_warned_of(reference, pensioners, rates):
    options = {"models": ["lc", "rwd"]} if reference == "average" else {}
    nation = gapc.fit(reference, pensioners, **options)
    fit = gapc.fit("relative", scheme(rates, 1)[0], reference=nation)
    with pytest.warns(gapc.GapcWarning, match="keep the reference's luck"):
        fit.simulate(1, seed=1, sampling=False)
    with pytest.warns(gapc.GapcWarning, match="keep the reference's luck"):
        gapc.capital(gapc.Annuity(70), fit, interest=0.03, n_paths=10, level=0.5, seed=1)


def test_warnings_about_the_reference_say_so(pensioners, rates, recwarn):
    deaths = pensioners.deaths
    deaths[2012] *= 1.3
    deaths.loc[60, 1980] = np.nan
    nation = gapc.MortalityData(deaths, pensioners.exposures)
    recwarn.clear()
    gapc.fit("relative", scheme(rates, 1)[0], reference=nation).forecast(5)
    texts = [str(warning.message) for warning in recwarn]
    for start in ("1 cell(s) are missing", "Mortality in 2012"):
        assert any(text.startswith(f"The reference: {start}") for text in texts), texts


def test_a_final_shock_is_named_once(pensioners, recwarn):
    deaths = pensioners.deaths
    deaths[2012] *= 1.3
    shocked = gapc.MortalityData(deaths, pensioners.exposures)
    gapc.fit("relative", shocked, reference=shocked).forecast(5)
    (text,) = (str(w.message) for w in recwarn if getattr(w.message, "code", "") == "final-shock")
    assert text.startswith("The reference: ")
