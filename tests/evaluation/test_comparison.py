import numpy as np
import pytest

import gapc

LOGIT_CBD = "logit(q) ~ period(1) + period(x - xbar)"


@pytest.fixture(scope="module")
def data():
    return gapc.datasets.denmark("male").select(ages=(55, 89))


def test_models_share_cells_and_likelihood(data):
    table = gapc.compare(["lc", "cbd", "m6"], data)
    assert list(table) == ["loglik", "n_params", "n_obs", "aic", "bic", "delta_bic", "converged"]
    # StMoMo 0.4.1.9000, log link, three cohorts clipped.
    assert table["bic"].to_dict() == pytest.approx(
        {"m6": 13471.6531, "lc": 13684.74923, "cbd": 13698.30439}, abs=0.02
    )
    assert list(table.index) == ["m6", "lc", "cbd"]
    assert table["delta_bic"].to_numpy() == pytest.approx(table["bic"] - table["bic"].iloc[0])
    assert (gapc.compare(["lc", "cbd"], data)["n_obs"] == 35 * 39).all()


def test_presets_follow_the_formulas_link(data):
    table = gapc.compare({"mine": LOGIT_CBD, "preset": "lc"}, data)
    assert table.loc["preset", "loglik"] == gapc.fit("lc", data, link="logit").loglik


def test_a_clip_on_a_predictor_is_kept_for_all(data):
    assert (gapc.compare([gapc.model("apc", clip=1), "lc"], data)["n_obs"] == 35 * 39 - 2).all()


def test_missing_cells_are_reported_once(data):
    deaths = data.deaths
    deaths.iloc[4, 4] = np.nan
    with pytest.warns(gapc.DataWarning) as caught:
        gapc.compare(["lc", "cbd"], gapc.MortalityData(deaths, data.exposures))
    assert [str(w.message)[:9] for w in caught] == ["1 cell(s)"]


@pytest.mark.parametrize(
    ("specs", "options", "message"),
    [
        ([LOGIT_CBD, "log(m) ~ age"], {}, "same likelihood"),
        ([LOGIT_CBD], {"link": "log"}, "same likelihood"),
        ([gapc.model("lc", link="logit"), "log(m) ~ age"], {}, "same likelihood"),
        ([gapc.model("lc", clip=1), gapc.model("apc", clip=2)], {}, "same cells"),
        (["lc", "lc-svd"], {}, "backtest"),
        (["lc", "lc"], {}, "mapping"),
        ([], {}, "No models"),
    ],
)
def test_bad_comparisons(data, specs, options, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.compare(specs, data, **options)
