import pickle
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd
import pytest

import gapc
from gapc.core.predictor import is_joint
from gapc.families.decomposition.walk import RatesWalk

MODELS = ["lc", "cbd", "rwd"]
WITH_REFERENCE = "li-lee", "bohk-rau", "m7-m5", "relative"


@dataclass(frozen=True, kw_only=True)
class Fragile(RatesWalk):
    fails_from: int = 2000

    def estimate(self, sample):
        if sample.years[-1] >= self.fails_from:
            raise ZeroDivisionError("broken")
        return super().estimate(sample)


@pytest.fixture(scope="module")
def result(pensioners):
    return gapc.backtest(MODELS, pensioners, horizon=5, train=20, n_paths=100, seed=1)


def test_point_scores_by_hand(pensioners):
    result = gapc.backtest(["lc"], pensioners, horizon=5, train=20, origins=[1995, 2005])
    wanted = []
    for origin in (1995, 2005):
        train = pensioners.select(years=(origin - 19, origin))
        seen = pensioners.table("e_dagger").loc[60:70, origin + 1 : origin + 5].to_numpy()
        ours, naive = (
            gapc.fit(m, train).forecast(5).table("e_dagger").loc[60:70].to_numpy()
            for m in ("lc", "rwd")
        )
        size = np.abs(seen - ours)
        scale = np.abs(np.diff(seen)).mean(axis=1, keepdims=True)
        relative = [
            100 * size / seen,
            200 * size / (seen + ours),
            200 * size / (size + np.abs(seen - naive)),
            size / scale,
        ]
        wanted.append(
            [
                (seen - ours).mean(),
                size.mean(),
                np.sqrt((size**2).mean()),
                *map(np.mean, relative),
                2,
            ]
        )
    scores = result.scores("e_dagger", ages=(60, 70))
    assert list(scores) == ["me", "mae", "rmse", "mape", "smape", "smrae", "mase", "n_origins"]
    assert scores.loc["lc"].to_numpy() == pytest.approx(np.mean(wanted, axis=0))


@pytest.mark.parametrize("indicator", ["e", "q"])
def test_interval_scores_by_hand(pensioners, result, indicator):
    seed = result._runs.plan.seed("Denmark, male", 2000, "lc")
    fit = gapc.fit("lc", pensioners.select(years=(1981, 2000)))
    paths = fit.simulate(5, n_paths=100, seed=seed).paths(indicator, age=65).to_numpy()
    seen = pensioners.table(indicator).loc[65, 2001:2005].to_numpy()
    low, high = np.quantile(paths, [0.1, 0.9], axis=0)
    between = np.abs(paths[:, None] - paths).sum(axis=(0, 1)) / (100 * 99)
    wanted = {
        "coverage_80": (low <= seen) & (seen <= high),
        "half_width_80": (high - low) / 2,
        "interval_score_80": high
        - low
        + 10 * (np.maximum(low - seen, 0) + np.maximum(seen - high, 0)),
        "crps": np.abs(paths - seen).mean(axis=0) - between / 2,
    }
    scores = result.scores(indicator, ages=65, by="origin").loc[("lc", 2000)]
    assert scores[list(wanted)].tolist() == pytest.approx([np.mean(v) for v in wanted.values()])


@pytest.mark.parametrize(
    ("by", "count"), [("horizon", 5), ("age", 35), ("origin", 15), ("population", 1)]
)
def test_splits_average_to_the_whole(result, by, count):
    split = result.scores(by=by)
    assert len(split) == 3 * count
    assert split["mae"].groupby("model", sort=False).mean().to_numpy() == pytest.approx(
        result.scores()["mae"]
    )
    assert len(result.plot(by=by).axes[0].lines) == 3


def test_default_origins_of_an_expanding_window(pensioners):
    origins = gapc.backtest(["rwd"], pensioners, horizon=25).scores(by="origin").loc["rwd"].index
    assert list(origins) == list(range(1983, 1988))


def test_ranking_and_confidence_set(pensioners):
    models = {
        "lc": "lc",
        "twin": "lc",
        "still": gapc.model("lc", period=gapc.RandomWalk(drift=False), offset=None),
        "flat": "log(m) ~ age",
    }
    result = gapc.backtest(models, pensioners, horizon=3, train=20)
    assert result.ranking()["overall"].to_dict() == {"lc": 1, "twin": 1, "still": 3, "flat": 4}
    included = result.confidence_set()["included"]
    assert included[["lc", "twin", "flat"]].tolist() == [True, True, False]


def test_a_right_model_is_calibrated():
    rng = np.random.default_rng(1)
    populations = {
        n: gapc.MortalityData.from_rates(
            0.01 * np.exp(rng.normal(-0.01, 0.02, (1, 140)).cumsum(axis=1)),
            ages=[60],
            years=range(1880, 2020),
        )
        for n in range(4)
    }
    result = gapc.backtest(["rwd"], populations, horizon=1, train=60, n_paths=200, seed=1)
    scores = result.scores("m").loc["rwd"]
    assert scores[["coverage_80", "coverage_95"]].tolist() == pytest.approx([0.8, 0.95], abs=0.06)
    assert result.calibration("m", bins=4).to_numpy() == pytest.approx(0.25, abs=0.07)
    assert len(result.plot_calibration("m").axes) == 3


def test_failures_are_kept_and_scores_share_their_origins(pensioners):
    models = {"rwd": "rwd", "fragile": Fragile(), "hopeless": Fragile(fails_from=0)}
    with pytest.warns(gapc.ConvergenceWarning, match="23 fit"):
        result = gapc.backtest(models, pensioners, horizon=5, train=20)
    assert set(result.failures["reason"]) == {"ZeroDivisionError: broken"}
    with pytest.warns(gapc.DataWarning, match="'hopeless'"):
        scores = result.scores()
    assert scores["n_origins"].tolist() == [7, 7, 0]
    assert scores.loc["rwd", "mae"] == scores.loc["fragile", "mae"]


@pytest.mark.parametrize("indicator", ["e", "m", "improvement"])
def test_excluded_years_are_not_scored(pensioners, indicator):
    deaths = pensioners.deaths
    deaths[2010] *= 2
    scores = [
        gapc.backtest(["lc"], data.exclude(years=[2010]), horizon=5, origins=[2007]).scores(
            indicator
        )
        for data in (pensioners, gapc.MortalityData(deaths, pensioners.exposures))
    ]
    pd.testing.assert_frame_equal(*scores)


def test_models_that_give_less(pensioners):
    result = gapc.backtest(["lc", "e0-linear"], pensioners, horizon=5, origins=[2005])
    with pytest.warns(gapc.DataWarning, match="only the first 1 age"):
        assert result.scores().equals(result.scores(ages=55))
    assert result.scores("m")["mae"].isna().tolist() == [False, True]


def peek_cases():
    yield "cmi-style", lambda data: {"long_term_rate": 0.015}
    for name in gapc.models().index.drop("cmi-style"):
        yield (
            name,
            lambda data, name=name: {"reference": data} if name in WITH_REFERENCE else {},
        )
    yield (
        "lc",
        lambda data: {
            "offset": np.log(data.table("m").to_numpy()).mean(axis=0) * (data.years <= 2005)
            + np.zeros((len(data.ages), 1))
        },
    )
    yield (
        "average",
        lambda data: {
            "weights": "inverse-mae",
            "models": ["rwd", gapc.model("li-lee", reference=data)],
        },
    )


@pytest.mark.parametrize(("name", "options"), list(peek_cases()))
def test_nothing_after_the_origin_moves_a_forecast(name, options):
    data = gapc.datasets.denmark("total").select(ages=(0 if name == "lc-rotated" else 78, 89))
    later = np.where(data.years > 2005, 1.5, 1.0) ** np.linspace(0, 1, len(data.ages))[:, None]
    forecasts = []
    for factor in (1.0, later):
        changed = gapc.MortalityData(
            data.deaths * factor, data.exposures, weights=factor * data.weights
        ).smooth()
        model, given = gapc.model(name, **options(changed)), {"data": changed}
        if is_joint(model):
            wobble = 1 + 0.05 * np.sin(changed.years**2)
            given["other"] = gapc.MortalityData(changed.deaths * wobble, changed.exposures)
        result = gapc.backtest([model], given, horizon=5, train=20, origins=[2005])
        assert result.failures.empty
        forecasts.append(result._runs.forecast(("data", 2005), name, gapc.lifetable.Request("e")))
    np.testing.assert_allclose(*forecasts, rtol=1e-9)


def test_workers_and_pickles_give_the_serial_result(pensioners, result):
    parallel = gapc.backtest(MODELS, pensioners, horizon=5, train=20, n_paths=100, seed=1, n_jobs=2)
    for other in (parallel, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(other.scores("m"), result.scores("m"), check_exact=True)
    alone = gapc.backtest(["cbd"], pensioners, horizon=5, train=20, n_paths=100, seed=1)
    assert alone.scores().loc["cbd"].equals(result.scores().loc["cbd"])


def test_a_dask_cluster_gives_the_serial_result(pensioners, result):
    from dask.distributed import Client, LocalCluster, get_task_stream

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
        get_task_stream() as tasks,
    ):
        remote = gapc.backtest(
            MODELS, pensioners, horizon=5, train=20, n_paths=100, seed=1, n_jobs=-1
        )
    assert len({task["worker"] for task in tasks.data}) == 2
    pd.testing.assert_frame_equal(remote.scores(), result.scores(), check_exact=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, r: gapc.backtest(["lc"], d, horizon=35), "no origin"),
        (lambda d, r: gapc.backtest(["lc"], d, horizon=5, origins=[2012]), "no later year"),
        (lambda d, r: gapc.backtest(["lc"], {"a": 1}, horizon=5), "MortalityData"),
        (lambda d, r: gapc.backtest(["lc"], d, horizon=5, n_jobs=0), "n_jobs"),
        (
            lambda d, r: gapc.backtest(["lc"], d, horizon=5, origins=[1974]).scores(),
            "too few years",
        ),
        (
            lambda d, r: gapc.backtest(["lc"], d, horizon=5, origins=[2000]).confidence_set(),
            "at least 5",
        ),
        (lambda d, r: gapc.backtest(["lc"], d, horizon=5, origins=[2000]).calibration(), "n_paths"),
        (lambda d, r: r.scores(by="horizons"), "Did you mean 'horizon'"),
        (lambda d, r: r.scores(ages=[20]), "outside"),
        (lambda d, r: r.scores(benchmark="rdw"), "no model 'rdw'"),
    ],
)
def test_bad_requests(pensioners, result, call, message):
    with pytest.raises(gapc.GapcError, match=message):
        call(pensioners, result)


@pytest.mark.parametrize(
    ("origin", "message"), [(1980, "fewer than the 30"), (2011, "fewer than 5")]
)
def test_short_windows_and_horizons_are_flagged(pensioners, origin, message):
    with pytest.warns(gapc.DataWarning, match=message):
        gapc.backtest(["lc"], pensioners, horizon=5, train=30, origins=[origin])


def test_an_origin_may_be_a_periods_first_or_last_year(pensioners):
    part = pensioners.select(years=(1975, 2009))
    tables = (t.T.groupby(t.columns // 5 * 5).sum().T for t in (part.deaths, part.exposures))
    data = gapc.MortalityData(*tables)
    first, last = (gapc.backtest(["lc"], data, horizon=5, origins=[y]) for y in (2000, 2004))
    pd.testing.assert_frame_equal(first.scores(), last.scores())


def test_repairs_of_the_observed_rates_are_warned_of(pensioners):
    deaths = pensioners.deaths
    deaths.loc[88, 2011] = 0
    data = gapc.MortalityData(deaths, pensioners.exposures)
    result = gapc.backtest(["lc"], data, horizon=5, origins=[2007])
    with pytest.warns(gapc.DataWarning, match="1 rate.* Kannisto"):
        result.scores("e", benchmark=None)
