"""Dynamics for each index, their estimates as numbers, and forecasts from given indices."""

import numpy as np
import pandas as pd
import pytest

import gapc
from gapc import ARIMA, ETS, LinearTrend, RandomWalk

pytestmark = pytest.mark.filterwarnings("ignore::gapc.GapcWarning")

ALL = gapc.datasets.denmark("male").select(ages=(0, 89))
MEN, WOMEN = (gapc.datasets.denmark(sex).select(ages=(60, 89)) for sex in ("male", "female"))
BOTH = {"men": MEN, "women": WOMEN}
MIXED = [RandomWalk(), ARIMA(1, 0, 0)]
TWO_COHORTS = "log(m) ~ age + period(1) + cohort(1) + cohort(x - xbar)"
SHARED = 'log(m) ~ age + period(1, share="both") + period(x - xbar{}) + cohort(1)'
PARTLY = MEN.reweight(years={2011: 0.5, 2012: 0.25})
ENDED = MEN.exclude(years=[2011, 2012])


def final(fit, n_paths=20_000):
    return fit.simulate(15, n_paths=n_paths, seed=1).kappa.xs(2027, level="year")


@pytest.mark.parametrize("data", [MEN, PARTLY, MEN.exclude(years=[2000])])
@pytest.mark.parametrize("first", [RandomWalk(lookback=15), LinearTrend(), ETS()])
def test_each_index_follows_its_own_dynamics(data, first):
    period = [first, ARIMA(1, 0, 0)]
    kappa = gapc.fit("cbd", data, period=period, jump_off="observed").forecast(9).kappa
    for name, dynamics in zip(kappa, period, strict=True):
        alone = gapc.fit("cbd", data, period=dynamics, jump_off="observed").forecast(9).kappa
        np.testing.assert_allclose(kappa[name], alone[name], rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "options"), [(RandomWalk, {"drift_uncertainty": True}), (LinearTrend, {})]
)
def test_a_list_of_equivalent_dynamics_has_their_distribution(kind, options):
    one = final(gapc.fit("cbd", MEN, period=kind(**options)))
    assert final(gapc.fit("cbd", MEN, period=[kind(**options)] * 2)).equals(one)
    # A lookback longer than the data changes nothing, but makes the members differ.
    listed = final(gapc.fit("cbd", MEN, period=[kind(**options), kind(lookback=99, **options)]))
    np.testing.assert_allclose(listed.std(), one.std(), rtol=0.025)
    np.testing.assert_allclose(listed.corr(), one.corr(), atol=0.03)
    assert (abs(listed.mean() - one.mean()) < 0.04 * one.std()).all()


@pytest.mark.parametrize(
    ("name", "data", "named"),
    [
        ("m7", MEN, r"period\(1\), period\(x - xbar\)"),
        ("lc-svd", MEN, "period"),
        ("hu", MEN, "component 6"),
        ("maxent", MEN, "mean, variance"),
        ("product-ratio", BOTH, "product 1"),
        ("m7-m5", {"book": MEN, "reference": WOMEN}, r"period\(1\)"),
    ],
)
def test_a_list_of_the_wrong_length_names_the_indices(name, data, named):
    with pytest.raises(gapc.OptionError, match=f"lists 2 dynamics.*{named}"):
        gapc.fit(name, data, period=MIXED)


def test_lists_reach_cohorts_joint_fits_and_the_bootstrap():
    fit = gapc.fit(TWO_COHORTS, MEN, cohort=MIXED)
    assert fit.dynamics["ar1"].notna().tolist() == [False, False, True]
    period = [RandomWalk(), ARIMA(0, 0, 0)]
    joint = gapc.fit(SHARED.format(', share="both"'), BOTH, period=period)
    assert joint["men"].forecast(5).kappa.nunique().tolist() == [5, 1]
    paths = gapc.fit("cbd", MEN, period=period).bootstrap(5, seed=1).simulate(20, seed=1)
    spread = paths.kappa.groupby("year").std()
    walk, noise = spread.iloc[-1] / spread.iloc[0]
    assert walk > 3
    assert noise == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("data", [MEN, MEN.exclude(years=[1990])])
@pytest.mark.parametrize("order", [(1, 0, 0), (2, 1, 0), (0, 1, 1), (0, 1, 0)])
def test_arima_estimates_and_errors_agree_with_statsmodels(data, order):
    from statsmodels.tsa.arima.model import ARIMA as Reference

    fit = gapc.fit("cbd", data, period=[RandomWalk(), ARIMA(*order)])
    series = 1000 * fit.kappa.iloc[:, 1].to_numpy()
    theirs = Reference(series, order=order, trend="t" if order[1] else "c").fit(cov_type="approx")
    for ours, expected in ((fit.dynamics, theirs.params), (fit.std_error("dynamics"), theirs.bse)):
        row = ours.iloc[1].dropna().to_numpy()[:-1]
        np.testing.assert_allclose(np.r_[1000 * row[0], row[1:]], expected[:-1], rtol=0.01)


def test_walks_and_lines_agree_with_least_squares():
    from statsmodels.api import OLS, add_constant

    fit = gapc.fit("cbd", MEN, period=[RandomWalk(), LinearTrend()])
    level, slope = fit.kappa.to_numpy().T
    walk = OLS(np.diff(level), np.ones(38)).fit()
    line = OLS(slope, add_constant(np.arange(39))).fit()
    np.testing.assert_allclose(fit.dynamics["drift"], [walk.params[0], line.params[1]])
    np.testing.assert_allclose(fit.dynamics["sd"] ** 2, [walk.scale, line.scale])
    np.testing.assert_allclose(fit.std_error("dynamics")["drift"], [walk.bse[0], line.bse[1]])


@pytest.mark.parametrize("period", [RandomWalk(), MIXED])
def test_the_covariance_is_that_of_the_first_shocks(period):
    fit = gapc.fit("cbd", MEN, period=period)
    drawn = fit.simulate(1, n_paths=40_000, seed=1).kappa.cov()
    scale = np.outer(fit.dynamics["sd"], fit.dynamics["sd"])
    np.testing.assert_allclose(fit.covariance / scale, drawn / scale, atol=0.025)


def in_fives(data):
    counts = (np.asarray(part).reshape(6, 5, 7, 5) for part in (data.deaths, data.exposures))
    ages, years = ([f"{n}-{n + 4}" for n in labels[::5]] for labels in (data.ages, data.years))
    return gapc.MortalityData(*(part.sum(axis=(1, 3)) for part in counts), ages=ages, years=years)


OFFSET = pd.DataFrame(np.tile(np.linspace(0, -0.3, 67), (30, 1)), range(60, 90), range(1974, 2041))
FITS = {
    "list": lambda: gapc.fit("cbd", MEN, period=MIXED),
    "excluded": lambda: gapc.fit("m7", ENDED, jump_off="observed"),
    "in part": lambda: gapc.fit("apc", PARTLY),
    "two cohorts": lambda: gapc.fit(TWO_COHORTS, MEN),
    "offset": lambda: gapc.fit("lc", MEN, offset=OFFSET),
    "grouped": lambda: gapc.fit("apc", in_fives(MEN.select(years=(1978, 2012))), clip=1),
    "shared": lambda: gapc.fit(SHARED.format(""), BOTH | {"men": ENDED})["men"],
    "li-lee-poisson": lambda: gapc.fit("li-lee-poisson", BOTH)["men"],
    "m7-m5": lambda: gapc.fit("m7-m5", {"book": MEN, "reference": WOMEN})["book"],
    "li-lee": lambda: gapc.fit("li-lee", MEN, reference=WOMEN),
    "coda": lambda: gapc.fit("coda", ENDED),
    "rotated": lambda: gapc.fit("lc-rotated", ALL, bounds=(75, 90)),
    "maxent": lambda: gapc.fit("maxent", MEN, period=[*MIXED, RandomWalk()]),
}


@pytest.mark.parametrize("case", FITS)
def test_predict_returns_the_rates_of_a_path(case):
    fit = FITS[case]()
    paths = fit.simulate(15, n_paths=4, seed=1)
    forecast = fit.predict(paths.kappa.loc[3], None if paths.gamma is None else paths.gamma.loc[3])
    for indicator in ("m", "e"):
        expected = paths.to_numpy(indicator, history=True)[3]
        np.testing.assert_allclose(forecast.table(indicator, history=True), expected, rtol=1e-6)


def test_a_scenario_is_valued_and_plotted_like_a_forecast():
    fit = gapc.fit("apc", MEN)
    central, annuity = fit.forecast(60), gapc.Annuity(age=65)
    same, lighter = (fit.predict(central.kappa - shift) for shift in (0, 0.1))
    values = [gapc.value(annuity, one, interest=0.02) for one in (central, same, lighter)]
    assert values[0] == values[1] < values[2]
    np.testing.assert_allclose(lighter.table("m"), central.table("m") * np.exp(-0.1))
    assert lighter.plot("e", ages=65).lines
    moved = fit.predict(central.kappa, central.gamma.loc[[1960]] + 1).gamma - central.gamma
    assert moved[moved != 0].index.tolist() == [1960]


def test_predict_refuses_what_it_cannot_place():
    fit = gapc.fit("apc", MEN)
    kappa = fit.forecast(5).kappa
    for arguments, message in [
        ((kappa.iloc[1:],), "consecutive years from 2013"),
        ((kappa.drop(2015),), "consecutive"),
        ((kappa.to_numpy(),), "laid out"),
        ((kappa.add_suffix("x"),), "columns"),
        ((fit.simulate(5, n_paths=2).kappa,), "one path"),
        ((kappa * np.nan,), "finite"),
        ((kappa, fit.gamma.dropna()), "cohorts that are forecast"),
    ]:
        with pytest.raises(gapc.OptionError, match=message):
            fit.predict(*arguments)
    with pytest.warns(gapc.GapcWarning, match="3 cohort"):
        fit.predict(kappa, fit.forecast(8).gamma)


def test_a_calibrated_fit_has_no_indices():
    fit = gapc.fit("lc", MEN, projection="calibrated")
    assert fit.dynamics is fit.covariance is fit.simulate(2, n_paths=2).kappa is None
    with pytest.raises(gapc.ModelError, match="classical"):
        fit.predict(gapc.fit("lc", MEN).forecast(2).kappa)


@pytest.mark.parametrize("name", ["lc", "lc-svd"])
def test_an_acceleration_is_warned_of(name):
    with pytest.warns(gapc.ForecastWarning, match="constant=False"):
        fit = gapc.fit(name, MEN, period=ARIMA(0, 2, 2))
    assert list(fit.dynamics) == ["acceleration", "ma1", "ma2", "sd"]
    plain = gapc.fit(name, MEN, period=ARIMA(0, 2, 2, constant=False))
    assert not any("acceleration" in text for text in plain.warnings)


def test_each_view_of_product_ratio_shows_its_own_dynamics():
    three = BOTH | {"all": gapc.datasets.denmark("total").select(ages=(60, 89))}
    for view in gapc.fit("product-ratio", three, n_components=1).values():
        sd = view.dynamics.loc["ratio 1", "sd"]
        assert view.details()["Scores of the ratios"].endswith(f"sd {sd:.4g}")
        assert "\n" not in view.details()["Scores of the ratios"]
        drawn = view.simulate(1, n_paths=5000, seed=1).kappa["ratio 1"]
        assert drawn.std() == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize("men", [MEN, ENDED])
def test_shared_and_own_indices_have_their_own_dynamics(men):
    both = BOTH | {"men": men}
    fit = gapc.fit(SHARED.format(""), both, period=MIXED)
    for column, dynamics in enumerate(MIXED):
        alone = gapc.fit(SHARED.format(""), both, period=dynamics)["men"].forecast(9).kappa
        np.testing.assert_allclose(
            fit["men"].forecast(9).kappa.iloc[:, column], alone.iloc[:, column]
        )
    paths = fit.bootstrap(2, seed=1).simulate(5, n_paths=4, seed=1)
    assert paths["men"].kappa.iloc[:, 0].equals(paths["women"].kappa.iloc[:, 0])


def test_predict_takes_years_and_cohorts_as_text(pensioners):
    fit = gapc.fit("apc", pensioners)
    central = fit.forecast(5)
    kappa, gamma = central.kappa - 0.1, central.gamma + 0.3
    as_text = fit.predict(kappa.rename(str), gamma.rename(str))
    assert as_text.table("m").equals(fit.predict(kappa, gamma).table("m"))
