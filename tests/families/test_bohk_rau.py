import numpy as np
import pytest

import gapc
from gapc.families.bohk_rau import diagnostics, samplers

TIMES = np.arange(1.0, 41)


@pytest.mark.parametrize(
    ("core", "centre", "sds"),
    [("linear", [0.02, -2e-4], [0.005, 1e-4]), ("exponential", [-3.6, -0.1], [0.2, 0.05])],
)
def test_the_sampler_recovers_known_parameters(core, centre, sds):
    rng = np.random.default_rng(1)
    b = rng.normal(centre, sds, (60, 2))
    rho = samplers.mean_curve(core, b, TIMES) + rng.normal(0, 0.002, (60, 40))
    posterior = getattr(samplers, core)(rho, TIMES, 500, rng)
    assert posterior.shared[..., 0].mean() == pytest.approx(0.002, rel=0.05)
    assert diagnostics.r_hat(posterior.shared).max() < 1.1
    errors = posterior.b.mean(axis=(0, 1)) - b
    assert (errors.std(axis=0) < 0.5 * np.array(sds)).all()
    if core == "linear":
        assert posterior.shared[..., 1:3].mean(axis=(0, 1)) == pytest.approx(
            b.std(axis=0), rel=0.15
        )
        assert (errors / posterior.b.std(axis=(0, 1))).std() == pytest.approx(1, abs=0.2)


def test_one_ages_posterior_is_that_of_numerical_integration():
    rng = np.random.default_rng(2)
    rho = np.tile(0.01 + rng.normal(0, 0.01, 40), (200, 1))
    chains = samplers._Exponential(rho, TIMES, rng, samplers.PRIOR_FLOOR)
    chains.sigma[:], chains.sds[:] = 0.01, 0.4
    for _ in range(60):
        chains.move_ages(climb=False)
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 200)] * 2), -1).reshape(-1, 2)
    misfit = (
        (rho[0] - samplers.mean_curve("exponential", chains.centre[0] + grid, TIMES)) ** 2
    ).sum(axis=1)
    weights = np.exp(-misfit / 2e-4 - (grid**2).sum(axis=1) / 0.32)
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    assert (chains.away.mean(axis=(0, 1)) - mean) / sd == pytest.approx(0, abs=0.15)
    assert chains.away.std(axis=(0, 1)) == pytest.approx(sd, rel=0.1)


def test_the_deviations_posterior_is_that_of_numerical_integration():
    rng = np.random.default_rng(4)
    rho = 0.02 + rng.normal(0, 0.01, (5, 40))
    chains = samplers._Exponential(rho, TIMES, rng, samplers.PRIOR_FLOOR)
    chains.sigma[:] = 0.01
    draws = []
    for iteration in range(1500):
        chains.move_ages(climb=iteration < 10)
        if iteration == 10:
            chains.anchor()
        chains.wander()
        chains.rescale(iteration % 2)
        draws.append(chains.sds.copy())

    away, sds = np.linspace(-2.5, 2.5, 401), np.arange(0.0125, 1, 0.025)
    prior = np.exp(-0.5 * (away / sds[:, None]) ** 2) / sds[:, None]
    grid = np.stack(np.meshgrid(away, away, indexing="ij"), -1)
    weights = np.ones((len(sds), len(sds)))
    for values, centre in zip(rho, chains.centre, strict=True):
        misfit = ((values - samplers.mean_curve("exponential", centre + grid, TIMES)) ** 2).sum(-1)
        weights *= prior @ np.exp((misfit.min() - misfit) / 2e-4) @ prior.T
    expected = [np.average(sds, weights=weights.sum(axis=axis)) for axis in (1, 0)]
    assert np.mean(draws[100:], axis=(0, 1)) == pytest.approx(expected, rel=0.12)


def test_diagnostics_on_chains_with_known_properties():
    draws = np.random.default_rng(3).normal(size=(4000, 4, 1))
    assert diagnostics.r_hat(draws) == pytest.approx(1, abs=0.01)
    assert diagnostics.r_hat(draws + np.arange(4)[:, None]) > 1.4
    for t in range(1, len(draws)):
        draws[t] += 0.8 * draws[t - 1]
    assert diagnostics.effective_size(draws) == pytest.approx(16_000 * 0.2 / 1.8, rel=0.2)


def steady(pace):
    rates = np.exp(-10 + 0.1 * np.arange(60, 90))[:, None] * (1 - pace) ** np.arange(25)
    return gapc.MortalityData.from_rates(
        rates, exposures=np.full(rates.shape, 1e6), ages=range(60, 90), years=range(1990, 2015)
    )


@pytest.mark.parametrize(
    ("core", "pace", "held"),
    [
        ("linear", 0.02, 0.02),
        ("linear", -0.01, 0.005),
        ("exponential", 0.02, 0.02),
        ("exponential", 0.06, 0.035),
    ],
)
def test_a_steady_pace_goes_on_within_the_bounds(core, pace, held):
    fit = gapc.fit("bohk-rau", steady(pace), core=core, n_draws=100)
    assert fit.forecast(10).table("improvement").iloc[:, :-1].to_numpy() == pytest.approx(
        held, abs=1e-3
    )


def test_weight_shifts_to_the_reference():
    fit = gapc.fit("bohk-rau", steady(0.01), reference=steady(0.03), transition=10, n_draws=100)
    paces = fit.forecast(15).table("improvement").loc[70, [2018, 2027]]
    assert paces.tolist() == pytest.approx([0.02, 0.03], abs=1e-3)


@pytest.mark.parametrize("collect", [list, lambda both: dict(zip("ab", both, strict=True))])
def test_several_references_count_equally(collect):
    given = collect([steady(0.02), steady(0.06)])
    model = gapc.model("bohk-rau", reference=given, transition=2, n_draws=100)
    given.clear()
    pace = gapc.fit(model, steady(0.01)).forecast(5).table("improvement").loc[70, 2017]
    assert pace == pytest.approx((0.02 + 0.035) / 2, abs=1e-3)


def test_more_references_do_not_narrow_the_fan(pensioners):
    def paths(reference):
        fit = gapc.fit("bohk-rau", pensioners, reference=reference, transition=1, n_draws=100)
        return fit.simulate(10, n_paths=300, seed=1).to_numpy("e")[:, 0]

    one = paths(pensioners)
    assert (paths([pensioners]) == one).all()
    # With shocks of their own, three references would leave 58% of the spread.
    assert paths([pensioners] * 3).std(axis=0) == pytest.approx(one.std(axis=0), rel=0.05)


def test_quantile_paths_chain_one_quantile_of_every_cell(pensioners):
    options = {"core": "linear", "bounds": (-0.2, 0.2), "n_draws": 100}
    chained, usual = (
        gapc.fit("bohk-rau", pensioners, intervals=kind, **options).simulate(
            8, n_paths=4000, seed=1
        )
        for kind in ("quantiles", "autoregressive")
    )
    m = chained.to_numpy("m")
    assert (np.diff(m[np.argsort(m[:, 0, 0])], axis=0) >= 0).all()
    # The paper's recipe, on the other method's paths: quantiles of rho first, and then the chain.
    levels = [0.1, 0.5, 0.9]
    rho = usual.to_numpy("improvement")[:, :, :-1]
    wanted = np.log1p(-np.quantile(rho, levels, axis=0)).mean(axis=2)
    found = np.quantile(np.log(m[:, :, -1] / m[:, :, 0]) / 7, levels[::-1], axis=0)
    assert found == pytest.approx(wanted, abs=0.12 * rho.std(axis=0).mean())


def test_quantile_paths_keep_the_bounds_and_their_order_with_a_reference(pensioners):
    fit = gapc.fit("bohk-rau", pensioners, intervals="quantiles", reference=pensioners, n_draws=100)
    rho = fit.simulate(10, n_paths=300, seed=1).to_numpy("improvement")[:, :, :-1]
    assert (rho.min(), rho.max()) == pytest.approx((0.005, 0.035))
    assert (np.diff(rho[np.argsort(rho.sum(axis=(1, 2)))], axis=0) > -1e-12).all()


def test_the_floor_sets_the_priors_centre():
    # The data pin b1 at log 0.02, so its spread about the prior's centre is the distance between.
    fit = gapc.fit("bohk-rau", steady(0.02), prior_floor=0.03, n_draws=100)
    assert fit.diagnostics.loc["sd b1", "mean"] == pytest.approx(np.log(0.03 / 0.02), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intervals": "paper"}, "'quantiles'"),
        ({"prior_floor": 0}, "above 0"),
        ({"prior_floor": 0.005, "core": "linear"}, "no effect"),
        ({"reference": []}, "empty"),
        ({"reference": [steady(0.02), "SWE"]}, r"reference\[1\]"),
        ({"reference": {"SWE": steady(0.02).select(ages=(60, 70))}}, r"\['SWE'\].* must cover"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.fit("bohk-rau", steady(0.02), **options)


def test_paths_stay_within_the_bounds_and_stray_together(pensioners):
    fit = gapc.fit("bohk-rau", pensioners, core="linear", bounds=(-0.2, 0.2))
    rho = fit.simulate(4, n_paths=4000, seed=1).to_numpy("improvement")
    assert rho[:, 10, 0].std() == pytest.approx(fit.diagnostics.loc["sigma", "mean"], rel=0.1)
    assert np.corrcoef(rho[:, 10, 0], rho[:, 20, 1])[0, 1] > 0.7

    paths = gapc.fit("bohk-rau", pensioners).simulate(20, seed=1)
    rho = paths.to_numpy("improvement")[:, :, :-1]
    assert (rho.min(), rho.max()) == pytest.approx((0.005, 0.035))
    assert np.ptp(paths.interval("e", age=65).iloc[-1]) > 1


def test_a_fan_with_no_spread_is_warned_of():
    with pytest.warns(gapc.ForecastWarning, match="far too narrow"):
        gapc.fit("bohk-rau", steady(0.02), n_draws=100).simulate(5, n_paths=10, seed=1)


def test_convergence_is_reported(pensioners):
    assert gapc.fit("bohk-rau", pensioners, core="linear").diagnostics["r_hat"].max() < 1.1
    with pytest.warns(gapc.ConvergenceWarning, match="R-hat"):
        assert not gapc.fit("bohk-rau", pensioners, n_draws=16).converged
