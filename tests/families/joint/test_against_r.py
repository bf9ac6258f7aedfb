"""Joint models against gnm, and against the Dutch and Belgian professions' published figures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gapc

R = json.loads((Path(__file__).parents[2] / "reference" / "populations.json").read_text())
WINDOW = {"ages": (55, 89), "years": (1970, 2019)}
SEXES = "male", "female"


def populations(hmd, key):
    return {p["name"]: hmd(p["code"], p["sex"]).select(**WINDOW) for p in R[key]["populations"]}


def check_rates(table, cells):
    ours = [table.loc[cell["age"], cell["year"]] for cell in cells]
    assert ours == pytest.approx([cell["rate"] for cell in cells], rel=1e-5)


def check_dynamics(fit, wanted):
    order = wanted["innovation_order"]
    terms = pd.DataFrame(wanted["coefficients"]).T.loc[order]
    assert fit.dynamics["unconstrained_ar1"].tolist() == pytest.approx(
        terms["ar1"].fillna(1), abs=1e-4
    )
    if terms["ar1"].max() < 1:
        intercepts = terms["intercept"].fillna(terms["drift"])
        assert fit.dynamics["intercept"].tolist() == pytest.approx(intercepts, abs=1e-5)
        covariance = np.array(wanted["innovation_covariance_divisor_n"])
        assert fit.covariance.to_numpy() == pytest.approx(covariance, abs=1e-6)


@pytest.mark.parametrize("key", ["set_A", "set_B"])
@pytest.mark.parametrize("name", ["common-factor", "common-age-effect", "joint-kappa"])
def test_shared_terms(hmd, key, name):
    wanted, fit = R[key]["models"][name.replace("-", "_")], gapc.fit(name, populations(hmd, key))
    assert (fit.loglik, fit.deviance) == pytest.approx(
        (wanted["loglik"], wanted["deviance"]), abs=1e-3
    )
    assert (fit.n_params, fit.n_obs) == (wanted["rank"], wanted["n_cells"])
    for population, view in fit.items():
        check_rates(view.table("m"), wanted["fitted_rates"][population])


@pytest.mark.parametrize("key", ["set_A", "set_B"])
def test_li_lee(hmd, key):
    wanted, fit = R[key]["models"]["li_lee"], gapc.fit("li-lee-poisson", populations(hmd, key))
    assert fit.n_params == 35 + 50 - 2 + sum(own["rank"] for own in wanted["stage2"].values())
    for population, view in fit.items():
        own = wanted["stage2"][population]
        assert view.loglik == pytest.approx(own["loglik"], abs=1e-3)
        check_rates(view.table("m"), own["fitted_rates"][population])
        indices = np.column_stack([wanted["stage1"]["K"], own["k"]])
        assert view.kappa.to_numpy() == pytest.approx(indices, abs=1e-4)
    check_dynamics(fit, wanted["dynamics"]["sur"])


def test_a_coefficient_above_one_gives_way_to_the_exact_likelihood(hmd):
    with pytest.warns(gapc.ForecastWarning, match="1.003, and now 0.984") as caught:
        fit = gapc.fit("li-lee-poisson", populations(hmd, "set_A"))
    assert caught[0].message.code == "unit-root"
    wanted = R["set_A"]["models"]["li_lee"]["ar1_is_above_1"].values()
    for (_, row), theirs in zip(fit.dynamics[1:].iterrows(), wanted, strict=True):
        assert row.ar1 == pytest.approx(theirs["exact_likelihood"]["ar1"], abs=1e-3)
        assert row.intercept / (1 - row.ar1) == pytest.approx(
            theirs["exact_likelihood"]["mean"], abs=0.01
        )


def test_four_indices(hmd):
    def group(sex):
        members = [hmd(code, sex).select(**WINDOW) for code in ("BEL", "DNK", "NLD", "SWE")]
        return gapc.MortalityData(
            sum(one.deaths for one in members), sum(one.exposures for one in members)
        )

    dutch = {sex: hmd("NLD", sex).select(**WINDOW) for sex in SEXES}
    fit = gapc.fit("li-lee-poisson", dutch, reference={sex: group(sex) for sex in SEXES})
    for sex in SEXES:
        assert fit[sex].loglik == pytest.approx(
            R["four_indices"][sex]["stage2"]["loglik"], abs=1e-3
        )
    check_dynamics(fit, R["four_indices"]["dynamics"]["sur"])


def test_m7_m5(hmd):
    wanted = R["m7_m5"]
    book = hmd("ISL", "male").select(ages=(55, 89), years=(2000, 2019))
    fit = gapc.fit("m7-m5", book, reference=hmd("GBRTENW", "male").select(**WINDOW))
    for name, view in fit.items():
        assert view.loglik == pytest.approx(
            wanted[name]["binomial_loglik_rounded_choose"], abs=0.01
        )
        assert view.deviance == pytest.approx(wanted[name]["deviance"], abs=1e-3)
        m = view.table("m")
        check_rates(m / (1 + m / 2), wanted[name]["fitted_q"])
    assert fit.n_params == wanted["reference"]["rank"] + wanted["book"]["rank"]
    assert fit["reference"].gamma.tolist() == pytest.approx(wanted["reference"]["gamma"], abs=1e-5)
    var, last = wanted["book"]["var1_ols"], fit["book"].kappa.iloc[-1, -2:].to_numpy()
    step = var["intercept"] + np.array(var["matrix_rows_are_equations"]) @ last
    assert fit.forecast(1)["book"].kappa.iloc[-1, -2:].tolist() == pytest.approx(step, rel=1e-4)


@pytest.fixture(scope="module")
def europe(data_dir):
    file = data_dir / "eu14_be.csv"
    return {
        name: {sex: gapc.read(file, sex=sex, where={"population": name}) for sex in SEXES}
        for name in ("EU14", "BE")
    }


def test_ag2020(hmd, europe):
    dutch = {sex: hmd("NLD", sex).select(ages=(0, 90), years=(1983, 2019)) for sex in SEXES}
    fit = gapc.fit("li-lee-poisson", dutch, reference=europe["EU14"])
    for sex, forecast in fit.forecast(175).items():
        wanted = R["published"]["ag2020"][sex]
        e = forecast.table("e", basis="cohort").loc[[0, 65], [2021, 2046, 2071]]
        assert e.to_numpy().ravel() == pytest.approx(wanted["published"], abs=0.1)
        ar1 = fit.dynamics.loc[f"kappa of '{sex}'", "ar1"]
        assert ar1 == pytest.approx(wanted["recomputed_ar1"], abs=1e-4)


def test_the_belgian_dynamics(europe):
    group, belgium = (
        {sex: data.select(years=(1988, 2018)) for sex, data in europe[name].items()}
        for name in ("EU14", "BE")
    )
    fit, wanted = gapc.fit("li-lee-poisson", belgium, reference=group), R["published"]["iabe2020"]
    signs = np.array([1, -1, 1, -1])  # of the published indices against ours
    covariance = fit.covariance.to_numpy() * np.outer(signs, signs)
    assert covariance == pytest.approx(np.array(wanted["published"]["covariance"]), abs=1e-4)
    for sex in SEXES:
        row, theirs = fit.dynamics.loc[f"kappa of '{sex}'"], wanted["published"][f"k_{sex}"]
        assert (-row.intercept, row.ar1) == pytest.approx(
            (theirs["intercept"], theirs["ar1"]), abs=1e-4
        )
