"""Joint models in compare, backtest and the contract."""

import numpy as np
import pytest

import gapc


def test_bic_compares_joint_and_separate_fits_on_the_same_cells(both):
    table = gapc.compare(["lc", "apc", "common-factor", "li-lee-poisson"], both)
    alone = [gapc.fit("lc", data, clip=3) for data in both.values()]
    cells = sum(fit.n_obs for fit in alone)
    assert (table["n_obs"] == cells).all()
    wanted = sum(np.log(cells) * fit.n_params - 2 * fit.loglik for fit in alone)
    assert table.loc["lc", "bic"] == pytest.approx(wanted)


def test_a_reference_outside_the_data_cannot_be_compared(both):
    with pytest.raises(gapc.OptionError, match="different cells"):
        gapc.compare(["m7", gapc.model("m7-m5", reference=both["female"])], both["male"])
    table = gapc.compare(["m7", "m7-m5"], {"book": both["male"], "reference": both["female"]})
    assert table["n_obs"].nunique() == 1


def test_a_backtest_fits_a_joint_model_whole_and_any_other_apart(ragged):
    result = gapc.backtest(["lc", "common-factor"], ragged, horizon=5, origins=[2000], n_paths=20)
    scores = result.scores("m", by="population")["me"]
    past = {sex: data.select(years=(None, 2000)) for sex, data in ragged.items()}
    for name in ("lc", "common-factor"):
        for sex, forecast in gapc.fit(name, past).forecast(5).items():
            errors = ragged[sex].table("m").loc[:, 2001:2005] - forecast.table("m")
            assert scores[name, sex] == pytest.approx(errors.mean(axis=None))


@pytest.mark.parametrize("name", ["m7-m5", "li-lee-poisson"])
def test_nothing_in_a_reference_after_the_origin_reaches_a_forecast(both, name):
    deaths = both["female"].deaths
    deaths.loc[:, 2001:] *= 2
    spoilt = gapc.MortalityData(deaths, both["female"].exposures, sex="female")
    models = {k: gapc.model(name, reference=v) for k, v in enumerate([both["female"], spoilt])}
    scores = gapc.backtest(models, both["male"], horizon=5, origins=[2000]).scores("m")
    assert scores.loc[0].tolist() == pytest.approx(scores.loc[1].tolist())
    assert scores.loc[0, "n_origins"] == 1


@pytest.mark.parametrize("name", ["m7", "auto", "joint-kappa"])
def test_the_contract_holds_on_a_mapping(both, name):
    gapc.testing.check_predictor(name, both)
