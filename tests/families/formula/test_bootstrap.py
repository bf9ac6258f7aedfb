import pickle
from dataclasses import replace

import numpy as np
import pytest

import gapc
from gapc._noise import stream
from gapc.solver import refits


@pytest.fixture(scope="module")
def fit(pensioners):
    return gapc.fit("lc", pensioners)


@pytest.mark.parametrize("method", ["semiparametric", "residual"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("lc", {}), ("lc2", {}), ("m7", {}), ("rh", {"approx_constraint": True, "link": "logit"})],
)
def test_a_batched_refit_is_the_full_fit_to_those_deaths(pensioners, name, options, method):
    fit = gapc.fit(name, pensioners, **options)
    boot = fit.bootstrap(3, method=method, seed=1)
    plan = refits.Resampling(3, method, "observed", 1, 1)
    deaths = pensioners.deaths.to_numpy(copy=True)
    deaths[fit._design.used] = plan.deaths(fit._likelihood, fit._inference.eta, 3, stream(1, 0))[2]
    kind = "initial" if "logit" in fit.predictor.equation else "central"
    exposures = getattr(pensioners, f"to_{kind}")().exposures
    alone = fit.predictor.fit(gapc.MortalityData(deaths, exposures, exposure_type=kind))
    wanted = alone.kappa.to_numpy()
    assert np.abs(boot.samples("kappa")[2]) == pytest.approx(
        np.abs(wanted), abs=2e-3 * np.ptp(wanted)
    )
    assert boot.samples("beta")[2][:, 0] == pytest.approx(alone.beta.iloc[:, 0], abs=1e-4)


@pytest.mark.parametrize("link", ["log", "logit"])
def test_deviance_residuals_are_inverted(pensioners, link):
    fit = gapc.fit("lc", pensioners, link=link)
    likelihood = fit._design.problem.likelihood
    expected = likelihood.expected(fit._inference.eta)
    deaths = refits.with_residuals(likelihood, expected, likelihood.residuals(expected, "deviance"))
    assert deaths == pytest.approx(likelihood.deaths, abs=1e-3)
    rare = replace(likelihood, exposures=np.full(3, 50.0))
    assert refits.with_residuals(rare, np.full(3, 0.5), np.array([-2, 0, 0.0])).tolist() == [
        0,
        0.5,
        0.5,
    ]


@pytest.mark.parametrize("link", ["log", "logit"])
def test_deviations_are_the_standard_errors_of_a_simple_model(pensioners, link):
    fit = gapc.fit("log(m) ~ age" if link == "log" else "logit(q) ~ age", pensioners)
    deaths = pensioners.deaths.sum(axis=1)
    information = deaths * (1 if link == "log" else 1 - fit.table("q")[2000])
    ratios = fit.bootstrap(1000, around="fitted", seed=1).std("alpha") * np.sqrt(information)
    assert ratios.mean() == pytest.approx(1, abs=0.015)


def test_workers_do_not_change_the_result(fit):
    one, two = (fit.bootstrap(120, seed=3, n_jobs=jobs).samples("kappa") for jobs in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_failed_refits_are_counted(fit, monkeypatch):
    monkeypatch.setattr(refits, "_MOST_STEPS", 0)
    calls = iter(range(10))
    alone = refits.Refitter._alone
    monkeypatch.setattr(
        refits.Refitter, "_alone", lambda self, deaths: (alone(self, deaths)[0], next(calls) > 2)
    )
    with pytest.warns(gapc.ConvergenceWarning, match="3 of 10 refits"):
        boot = fit.bootstrap(10, seed=1)
    assert (boot.n_samples, boot.n_failed, len(boot.samples("alpha"))) == (7, 3, 7)


def test_intervals_and_their_plot(pensioners):
    fit = gapc.fit("m7", pensioners.exclude(years=[2012]))
    boot = pickle.loads(pickle.dumps(fit.bootstrap(100, seed=1)))
    gamma, kappa = boot.interval("gamma").dropna(), boot.interval("kappa", level=0.8)
    assert fit.gamma.dropna().between(gamma["lower"], gamma["upper"]).all()
    assert kappa["lower"].shape == fit.kappa.shape == boot.samples("kappa").shape[1:]
    assert [len(ax.collections) for ax in boot.plot().axes] == [1] * 4
    with pytest.raises(gapc.OptionError, match="one of 'beta', 'kappa'"):
        boot.std("alpha")


def test_paths_include_parameter_uncertainty(pensioners):
    tiny = gapc.MortalityData(pensioners.deaths / 50, pensioners.exposures / 50)
    fit = gapc.fit("apc", tiny, jump_off="observed")
    plain, wider = (
        source.simulate(10, n_paths=300, seed=1).interval("e", age=65).loc[2022]
        for source in (fit, fit.bootstrap(30, seed=1))
    )
    assert wider["upper"] - wider["lower"] > 1.2 * (plain["upper"] - plain["lower"])
    assert wider["median"] == pytest.approx(plain["median"], abs=0.4)
