import numpy as np
import pytest

import gapc

MEMBERS = ["lc", "coda", "rwd"]


@pytest.mark.parametrize("indicator", ["m", "e", "d"])
def test_tables_are_weighted_means(pensioners, indicator):
    fit = gapc.fit("average", pensioners, models=MEMBERS[:2], weights={"coda": 3, "lc": 1})
    first, second = (gapc.fit(name, pensioners) for name in MEMBERS[:2])
    for table in (lambda f: f.table(indicator), lambda f: f.forecast(5).table(indicator)):
        assert table(fit).to_numpy() == pytest.approx(
            (0.25 * table(first) + 0.75 * table(second)).to_numpy()
        )


def test_paths_are_an_interleaved_mixture(pensioners):
    models = ["log(m) ~ age", "lc"]
    paths = (
        gapc.fit("average", pensioners, models=models, weights=[0.3, 0.7])
        .simulate(5, seed=1)
        .paths("m", age=70)
    )
    still = np.isclose(
        paths[2017], gapc.fit(models[0], pensioners).table("m").loc[70, 2000], rtol=1e-12
    )
    assert still.mean() == pytest.approx(0.3, abs=0.002)
    assert still[:200].mean() == pytest.approx(0.3, abs=0.1)


def test_weights_follow_the_validation_errors(pensioners):
    scores = gapc.backtest(MEMBERS, pensioners, horizon=1, origins=range(2002, 2012)).scores(
        by="origin"
    )
    inverse = 1 / scores["mae"].groupby("model", sort=False).mean()
    mse = (scores["rmse"] ** 2).groupby("model", sort=False).mean()
    wanted = {
        "inverse-mae": inverse,
        "best-two": inverse * (inverse > inverse.min()),
        "aic": mse**-5,
        "bic": mse**-5,
    }
    for rule, weights in wanted.items():
        fit = gapc.fit("average", pensioners, models=MEMBERS, weights=rule)
        assert fit.weights.to_numpy() == pytest.approx(weights / weights.sum())


def test_a_backtest_scores_the_averages_own_forecast(pensioners):
    average = gapc.model("average", models=[*MEMBERS, "e-rwd"])
    error = pensioners.table("e") - average.fit(pensioners.select(years=(None, 2005))).forecast(
        5
    ).table("e")
    result = gapc.backtest([average], pensioners, horizon=5, origins=[2005], n_paths=20, seed=1)
    assert result.scores()["me"].item() == pytest.approx(error.stack().mean())


@pytest.mark.parametrize("models", [["lc", "e-rwd"], ["m7", "coda", "auto"]])
def test_contract_with_chosen_weights(pensioners, models):
    gapc.testing.check_predictor(
        "average", pensioners, models=models, weights="inverse-mae", validation=4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2]}, "a number for each"),
        ({"weights": [1, -1, 1]}, "none negative"),
        ({"weights": "inverse_mae"}, "Did you mean 'inverse-mae'"),
        ({"models": ["lc", "lc-rotated"]}, "lc-rotated: The rotation"),
    ],
)
def test_bad_averages(pensioners, options, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.fit("average", pensioners, **options)
