"""Overdispersion, standard errors and smoothing against MASS, gnm and mgcv."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gapc
from gapc.solver.covariance import Covariance
from gapc.solver.estimation import estimate
from gapc.solver.smoothness import effective_dimension

R = json.loads((Path(__file__).parents[2] / "reference" / "inference.json").read_text())
NAMES = {"apc": "apc", "cbd": "cbd", "lee_carter": "lc"}
ORDERS = {"alpha": 3, "beta": 3, "kappa": 2, "gamma": 3}


@pytest.fixture(scope="module")
def data(ew_male):
    return ew_male.select(ages=(55, 89), years=(1961, 2011))


def at(table, cells):
    return [table.loc[cell["age"], cell["year"]] for cell in cells]


def check_cells(fit, cells, key):
    assert at(np.log(fit.table("m")), cells) == pytest.approx(
        [c["log_rate"] for c in cells], abs=1e-5
    )
    assert at(fit.std_error("predictor"), cells) == pytest.approx([c[key] for c in cells], rel=1e-4)


def smooth(logs):
    return {k.replace("beta", "trend"): gapc.Smooth(v, order=ORDERS[k]) for k, v in logs.items()}


@pytest.mark.parametrize("key", NAMES)
def test_negative_binomial(data, key):
    wanted = R["negative_binomial"][key]
    fit = gapc.fit(NAMES[key], data, link="log", clip=0, family="negative-binomial")
    assert fit.converged
    assert fit.theta == pytest.approx(wanted["theta"], rel=1e-5)
    assert fit.n_params == wanted["free_parameters"]
    for name in ("loglik", "aic", "bic"):
        assert getattr(fit, name) == pytest.approx(wanted[name], abs=1e-3)
    check_cells(fit, wanted["cells"], "se")


@pytest.mark.parametrize("key", NAMES)
def test_poisson_errors(data, key):
    wanted, fit = R["poisson"][key], gapc.fit(NAMES[key], data, link="log", clip=0)
    assert fit.theta is None
    assert (fit.loglik, fit.deviance) == pytest.approx((wanted["loglik"], wanted["deviance"]))
    assert fit.dispersion == pytest.approx(wanted["pearson_dispersion"], rel=1e-6)
    check_cells(fit, wanted["cells"], "se")
    scaled = at(fit.std_error("predictor", scaled=True), wanted["cells"])
    assert scaled == pytest.approx([cell["se_quasi"] for cell in wanted["cells"]], rel=1e-4)
    for one in wanted.get("parameters", []):
        name, label = one["name"].rstrip("]").split("[")
        ours = [np.ravel(t.loc[int(label)])[0] for t in (getattr(fit, name), fit.std_error(name))]
        assert ours == pytest.approx([one["value"], one["se"]], rel=1e-4)
    for one in wanted.get("kappas", []):
        errors = fit.std_error("kappa").loc[one["year"]].tolist()
        assert errors == pytest.approx([one["se_kappa1"], one["se_kappa2"]], rel=1e-4)


@pytest.mark.parametrize(
    "key",
    ["five_constraints", "five_constraints_light", "ages_20_100_years_1971_2011_five_constraints"],
)
def test_the_penalised_apci(data, ew_male, key):
    wanted = R["penalised_apci"][key]
    data = ew_male.select(ages=(20, 100), years=(1971, 2011)) if "ages" in key else data
    fit = gapc.fit("apci", data, clip=0, smooth=smooth(wanted["log10_lambda"]))
    assert fit.deviance == pytest.approx(wanted["deviance"], abs=1e-3)
    assert fit.n_params == pytest.approx(wanted["effective_dimension"], abs=1e-4)
    check_cells(fit, wanted["cells"], "se_bayesian")
    for name, values in zip(
        ORDERS, (fit.alpha, fit.trend, fit.kappa.squeeze(), fit.gamma), strict=True
    ):
        cost = 10 ** wanted["log10_lambda"][name] * (np.diff(values, ORDERS[name]) ** 2).sum()
        assert cost == pytest.approx(wanted["penalty_by_term"][name], abs=1e-3)
    start = wanted["initial_improvement_age_65"]
    by_period = -fit.trend[65] - fit.kappa.squeeze().diff()[2011]
    assert (by_period, -fit.gamma.diff()[1946]) == pytest.approx(
        (start["age_period"], start["cohort"]), abs=1e-7
    )


@pytest.mark.parametrize(
    "key",
    [
        "four_constraints",
        "five_constraints_cell_weighted",
        "ages_20_100_years_1971_2011_four_constraints",
    ],
)
def test_the_solver_under_other_constraints(data, ew_male, key):
    wanted = R["penalised_apci"][key]
    data = ew_male.select(ages=(20, 100), years=(1971, 2011)) if "ages" in key else data
    problem = gapc.fit(
        "apci", data, clip=0, smooth=smooth(wanted["log10_lambda"])
    )._estimate.problem
    kappa, gamma = (product.index for product in problem.structure.products[2:])
    cells = np.bincount(gamma.dimension.of_cell) if "weighted" in key else 1
    rows = []
    for block, count, weights in ((kappa, 2, 1), (gamma, 2 if "four" in key else 3, cells)):
        centred = block.dimension.labels - block.dimension.labels.mean()
        for power in range(count):
            rows.append(np.zeros(problem.structure.size))
            rows[-1][block.place] = weights * centred**power
    result = estimate(replace(problem, restrictions=np.array(rows)))
    likelihood = problem.likelihood
    deviance = likelihood.unit_deviance(likelihood.expected(problem.predictor(result.theta))).sum()
    assert deviance == pytest.approx(wanted["deviance"], abs=1e-3)
    covariance = Covariance(result).of(np.arange(len(result.theta)))
    dimension = effective_dimension(problem, result.theta, covariance)
    assert dimension == pytest.approx(wanted["effective_dimension"], abs=1e-4)


def test_bic_chooses_lambdas_at_least_as_well(data):
    fit = gapc.fit("apci", data, clip=0, smooth=smooth(dict.fromkeys(ORDERS)))
    wanted = R["penalised_apci"]["bic_choice_five_constraints"]["bic_deviance_scale"]
    assert wanted - 1 < fit.deviance + np.log(fit.n_obs) * fit.n_params <= wanted
    assert fit.summary().count("chosen by BIC") == 4


def test_the_cmi_style_projection(ew_male):
    fit = gapc.fit(
        "cmi-style", ew_male.select(ages=(20, 100), years=(None, 2011)), long_term_rate=0.015
    )
    logs = np.log(fit.forecast(50).table("m", history=True))
    cells = R["cmi_style_projection"]["cells"]
    assert at(logs, cells) == pytest.approx([cell["log_rate"] for cell in cells], abs=1e-6)
    improvements = at(-logs.diff(axis=1), cells)
    assert improvements == pytest.approx([cell["improvement"] for cell in cells], abs=1e-7)
