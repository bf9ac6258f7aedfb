"""Overdispersion, standard errors and residual tests, on deaths drawn from known parameters."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import gapc

NB = {"family": "negative-binomial"}


def drawn(fit, seed, theta=None, scale=1.0):
    generator = np.random.default_rng(seed)
    exposures = fit.data.exposures * scale
    mean = exposures * fit.table("m")
    if theta:
        mean *= generator.gamma(theta, 1 / theta, mean.shape)
    return gapc.MortalityData(mean * 0 + generator.poisson(mean), exposures)


def codes(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [one.message.code for one in caught]


@pytest.fixture(scope="module")
def truth(pensioners):
    return gapc.fit("lc", pensioners)


@pytest.fixture(scope="module")
def both():
    return {s: gapc.datasets.denmark(s).select(ages=(70, 89)) for s in ("female", "male")}


@pytest.mark.parametrize("theta", [None, 300])
@pytest.mark.parametrize("name", ["lc", "apc"])
def test_bands_hold_and_theta_is_recovered(pensioners, name, theta):
    true, inside, thetas = gapc.fit(name, pensioners, clip=0), {}, []
    for seed in range(60):
        fit = gapc.fit(name, drawn(true, seed, theta, 5), clip=0, **(NB if theta else {}))
        thetas.append(fit.theta)
        misses = {"predictor": np.log(fit.table("m") / true.table("m"))}
        for parameter in ("alpha", "kappa", "beta" if name == "lc" else "gamma"):
            misses[parameter] = getattr(fit, parameter) - getattr(true, parameter)
        for parameter, miss in misses.items():
            inside.setdefault(parameter, []).append(abs(miss) < 1.96 * fit.std_error(parameter))
    for parameter, values in inside.items():
        assert 0.93 <= np.mean(values) <= 0.97, parameter
    if theta:  # maximum likelihood takes no account of the parameters that the mean has used
        assert np.mean(thetas) == pytest.approx(theta, rel=0.2)


@pytest.mark.parametrize("theta", [0.8, 20, 3000])
def test_the_likelihood_is_scipys_and_theta_maximises_it(truth, theta):
    data = drawn(truth, 1, theta, 3)
    fit = gapc.fit("lc", data, **NB)
    mean = fit.table("m") * data.exposures

    def loglik(size):
        return stats.nbinom.logpmf(data.deaths, size, size / (size + mean)).sum()

    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(fit.theta), abs=1e-6)
    assert fit.loglik > max(loglik(fit.theta * 1.002), loglik(fit.theta / 1.002))
    family = sm.families.NegativeBinomial(alpha=1 / fit.theta)
    residuals = family.resid_dev(data.deaths.to_numpy(), mean.to_numpy())
    assert fit.residuals().to_numpy() == pytest.approx(residuals, abs=1e-5)


def test_without_overdispersion_the_fit_is_the_poisson_one(truth):
    data = gapc.MortalityData(
        (truth.table("m") * truth.data.exposures).round(), truth.data.exposures
    )
    with pytest.warns(gapc.GapcWarning, match="theta is infinite"):
        fit = gapc.fit("lc", data, **NB)
    assert (fit.theta, fit.loglik) == (np.inf, gapc.fit("lc", data).loglik)
    assert fit.bootstrap(5, seed=1).n_samples == 5


def test_overdispersion_is_named_where_it_misleads(truth):
    wide, plain = drawn(truth, 1, 100), drawn(truth, 1)
    assert "times too small" in gapc.fit("lc", wide).summary()
    assert "scaled" in gapc.fit("lc", wide).plot().get_suptitle()
    assert codes(lambda: gapc.compare(["lc", "apc"], wide)) == ["overdispersion"]
    assert codes(lambda: gapc.fit("lc", wide).bootstrap(5)) == ["overdispersion"]
    assert not codes(lambda: gapc.fit("lc", wide).bootstrap(5, method="residual"))
    assert not codes(lambda: gapc.compare(["lc", "apc"], wide, **NB))
    assert not codes(lambda: gapc.compare(["lc", "apc"], plain))
    assert not codes(lambda: gapc.fit("lc", plain).bootstrap(5))


@pytest.mark.parametrize("method", ["semiparametric", "residual"])
def test_the_negative_binomial_bootstrap_agrees_with_its_errors(truth, method):
    fit = gapc.fit("lc", drawn(truth, 2, 100), **NB)
    ratio = fit.bootstrap(300, method=method, seed=1).std("kappa") / fit.std_error("kappa")
    assert ratio.mean().item() == pytest.approx(1, abs=0.05)


def by_first_year(p):
    first = p["kappa"].iloc[0]
    return {"kappa": p["kappa"] - first, "alpha": p["alpha"] + p["beta"] @ first}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("lc2", {}),
        ("m7", {}),
        ("rh", {"approx_constraint": True}),
        ("lc", {"constraints": by_first_year}),
        ("log(m) ~ age + trend(x - xbar) + period(1) + period(free)", {}),
        ('log(m) ~ age + period(free, share="both") + period(free)', {}),
        ('log(m) ~ age + period(1) + period(free, share="index") + cohort(1, share="index")', {}),
        ("common-age-effect", {}),
    ],
)
def test_errors_are_those_of_refitting_under_the_same_constraints(both, formula, options):
    """A fit is a function of the deaths, so small noise in them moves it by its errors."""
    large = {k: gapc.MortalityData(d.deaths * 1e4, d.exposures * 1e4) for k, d in both.items()}
    first = gapc.fit(formula, large, **options)
    exact = {
        k: gapc.MortalityData(fit.table("m").fillna(0.1) * fit.data.exposures, fit.data.exposures)
        for k, fit in first.items()
    }
    fit = gapc.fit(formula, exact, **options)["male"]
    boot = fit.bootstrap(400, seed=1)
    for name in ("alpha", "beta", "kappa", "gamma", "trend"):
        if getattr(fit, name) is not None:
            errors = np.ravel(fit.std_error(name))
            assert errors == pytest.approx(
                np.ravel(boot.std(name)), rel=0.16, abs=1e-10, nan_ok=True
            )


def test_a_cohort_with_one_cell_has_the_error_of_its_count(pensioners):
    errors = gapc.fit("apc", pensioners, clip=0).std_error("predictor")
    assert errors.loc[55, 2012] == pytest.approx(pensioners.deaths.loc[55, 2012] ** -0.5)
    assert np.isnan(gapc.fit("apc", pensioners).std_error("predictor").loc[55, 2012])


def test_a_joint_model_has_one_theta_and_separate_fits_one_each(both):
    joint, apart = (gapc.fit(name, both, **NB) for name in ("joint-kappa", "lc"))
    assert joint.n_params == gapc.fit("joint-kappa", both).n_params + 1
    assert apart.n_params == gapc.fit("lc", both).n_params + 2
    assert joint["male"].theta == joint.theta
    assert apart.theta["male"] == gapc.fit("lc", both["male"], **NB).theta
    means = {k: joint[k].table("m") * both[k].exposures for k in both}
    size = joint.theta
    loglik = sum(
        stats.nbinom.logpmf(both[k].deaths, size, size / (size + means[k])).sum() for k in both
    )
    assert joint.loglik == pytest.approx(loglik)
    assert joint.dispersion == pytest.approx(1, abs=0.15)
    assert joint.bootstrap(5, seed=1).simulate(5, n_paths=10)["male"].n_paths == 10


@pytest.mark.parametrize("scale", [1, 0.02])
def test_residual_tests_rarely_reject_the_true_model(truth, scale):
    fits = (gapc.fit("lc", drawn(truth, seed, scale=scale)) for seed in range(60))
    rejected = pd.concat([fit.residual_tests()["p-value"] < 0.05 for fit in fits], axis=1)
    assert rejected.mean(axis=1).max() <= 0.12


def test_residual_tests_find_a_missing_cohort_effect(pensioners):
    born = pensioners.years - pensioners.ages[:, None]
    data = drawn(gapc.fit("lc", pensioners), 1, scale=10)
    fit = gapc.fit(
        "lc", gapc.MortalityData(data.deaths * (1 + 0.03 * np.sin(born**2)), data.exposures)
    )
    tests = fit.residual_tests().set_index("test")
    assert list(tests.index[tests["p-value"] < 0.001]) == [
        "chi-squared",
        "serial correlation by cohort",
    ]
    residuals = fit.residuals("pearson").to_numpy()
    along = np.corrcoef(residuals[1:, 1:].ravel(), residuals[:-1, :-1].ravel())[0, 1]
    wanted = [(residuals**2).sum(), (residuals > 0).sum(), along]
    assert tests["statistic"].iloc[[0, 1, 5]].tolist() == pytest.approx(wanted)
    assert gapc.fit("log(m) ~ period(1)", data).residual_tests().loc[2, "p-value"] < 1e-9


def test_a_model_with_a_parameter_for_every_cell_is_not_tested(pensioners):
    fit = gapc.fit("lc", pensioners.select(years=(2011, 2012)))
    assert np.isnan(fit.dispersion)
    assert fit.residual_tests()["meaning"].str.startswith("Not tested").all()


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda d: gapc.fit("cbd", d, **NB), "Pass link='log'"),
        (lambda d: gapc.fit("lc", d, family="nb"), "family must be one of"),
        (lambda d: gapc.compare(["lc"], d, link="logit", **NB), "needs the log link"),
        (lambda d: gapc.compare([gapc.model("lc", **NB)], d, family="poisson"), "families differ"),
        (lambda d: gapc.compare(["li-lee-poisson"], {1: d, 2: d}, **NB), "no negative binomial"),
        (lambda d: gapc.fit("lc", d).std_error("gamma"), "parameter must be one of"),
        (lambda d: gapc.fit("m7-m5", d, reference=d)["book"].std_error("kappa"), "bootstrap"),
    ],
)
def test_refusals(pensioners, work, message):
    with pytest.raises(gapc.GapcError, match=message):
        work(pensioners)
