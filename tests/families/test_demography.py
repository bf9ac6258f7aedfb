"""Agreement with R's demography package."""

import json
from pathlib import Path

import numpy as np
import pytest

import gapc

CASES = json.loads((Path(__file__).parents[1] / "reference" / "demography.json").read_text())


@pytest.mark.parametrize(
    "case",
    CASES,
    ids=lambda c: "-".join([c["population"], c["model"], *map(str, c["options"].values())]),
)
def test_forecast(request, case):
    if case["population"] == "denmark":
        data = gapc.datasets.denmark(case["sex"])
    else:
        data = request.getfixturevalue("hmd")(case["population"], case["sex"])
    data = data.select(years=case["years"]).close_at(case["open_age"])
    fit = gapc.fit(case["model"], data, **case["options"])
    forecast, years = fit.forecast(20), case["forecast_years"]
    e = forecast.table("e")[years].to_numpy()
    if case["model"].startswith("hu"):
        assert e[0, 0] == pytest.approx(case["e0"][0], abs=0.15)
        assert e[0, 1] == pytest.approx(case["e0"][1], abs=0.5)
        return
    m = forecast.table("m").loc[case["ages"], years].to_numpy()
    assert m == pytest.approx(np.array(case["m"]), rel=0.002)
    assert e[[0, 65]] == pytest.approx(np.array([case["e0"], case["e65"]]), abs=0.02)
    if "first_year" in case:
        assert fit.first_year == case["first_year"]
    else:
        kappa = fit.draw(20, gapc.Noise(20_000, np.random.default_rng(1)))["kappa"][:, -1]
        assert 1.28155 * kappa.std() == pytest.approx(case["kappa_halfwidth_80_at_20"], rel=0.02)
