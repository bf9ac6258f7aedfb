"""Scores of logs, and the choice of loss in the confidence set."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gapc
from gapc.cli import main
from gapc.errors import collected
from gapc.evaluation.confidence import p_values
from gapc.evaluation.trials import _above_zero


@pytest.fixture(scope="module")
def result(pensioners):
    return gapc.backtest(["lc", "cbd"], pensioners, horizon=5, train=20, n_paths=200, seed=1)


def test_log_scores_by_hand(pensioners):
    result = gapc.backtest(["lc"], pensioners, horizon=5, origins=[2000])
    seen = np.log(pensioners.table("m").loc[:, 2001:2005].to_numpy())
    train = pensioners.select(years=(None, 2000))
    ours, naive = (
        seen - np.log(gapc.fit(name, train).forecast(5).table("m").to_numpy())
        for name in ("lc", "rwd")
    )
    relative = 200 * np.mean(abs(ours) / (abs(ours) + abs(naive)))
    found = result.scores("m", log=True).loc["lc", ["me", "rmse", "smrae"]].tolist()
    assert found == pytest.approx([ours.mean(), np.sqrt(np.mean(ours**2)), relative])


def test_log_intervals_are_relative_ones(result, pensioners):
    plain, logs = (
        result.scores("m", ages=70, by=["origin", "horizon"], log=log).loc["lc"]
        for log in (False, True)
    )
    assert logs["coverage_80"].tolist() == plain["coverage_80"].tolist()
    # To first order, a distance between logs is the distance over the rate.
    rates = pensioners.table("m").loc[70, [origin + step for origin, step in plain.index]]
    for name in ("half_width_95", "interval_score_80", "crps"):
        assert np.mean(logs[name] * rates.to_numpy() / plain[name]) == pytest.approx(1, abs=0.1)


def test_zeros_are_counted_and_left_out():
    data = gapc.datasets.denmark("female").select(ages=(1, 30))
    zeros = (data.deaths.loc[:, 2008:] == 0).sum().sum()
    result = gapc.backtest(["lc"], data, horizon=5, origins=[2007], n_paths=100, sampling=True)
    with pytest.warns(gapc.DataWarning, match=rf"^{zeros} cell\(s\).* no log"):
        scores = result.scores("m", log=True)
    assert np.isfinite(scores).all().all()
    assert scores.loc["lc", "crps"] < 1


def test_paths_of_zero_give_way_to_the_others():
    paths = np.array([[0, 0, 0, 1, 2, 3], [1, 2, 3, 4, 5, 6]])
    assert _above_zero(paths).tolist() == [[1, 1, 2, 2, 3, 3], [1, 2, 3, 4, 5, 6]]


def test_bad_options(result):
    with pytest.raises(gapc.OptionError, match="no log"):
        result.scores("improvement", log=True)
    with pytest.raises(gapc.OptionError, match="log"):
        result.scores("m", log="yes")
    with pytest.raises(gapc.OptionError, match="rmse"):
        result.confidence_set(score="me")


def test_confidence_set_on_the_rmse(result):
    found = result.confidence_set(indicator="m", score="rmse", log=True)
    losses = result.scores("m", by="origin", log=True)["rmse"].unstack("model")
    assert found["rmse"].to_dict() == pytest.approx(losses.mean().to_dict())
    assert found["p_value"].to_dict() == p_values(losses, 5, seed=0).to_dict()


@pytest.mark.parametrize(
    ("origins", "horizon", "warns"), [(10, 10, True), (5, 1, True), (20, 1, False), (40, 2, False)]
)
def test_confidence_set_warns_of_few_origins(origins, horizon, warns):
    with collected() as notices:
        p_values(pd.DataFrame(np.random.default_rng(0).random((origins, 2))), horizon, seed=0)
    assert [notice.code for notice in notices] == (["few-origins"] if warns else [])


def test_log_on_the_command_line(tmp_path):
    line = (
        f"backtest --ages 55-89 --model lc --origins 2000 --indicator m --log -o {tmp_path}/s.csv"
    )
    assert CliRunner().invoke(main, line.split()).exit_code == 0
    assert 0.02 < pd.read_csv(tmp_path / "s.csv")["mae"].item() < 0.3
