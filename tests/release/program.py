"""A user's program, written against release 0.1.0 and using only its public names.

``numbers.json`` is what it printed there. To make that file again, install commit b367505 and run
``python tests/release/program.py > tests/release/numbers.json``. Never make it from later code.
"""

import json
import warnings

import numpy as np
import pandas as pd

import gapc

FORMULAS = "lc lc2 apc rh rh-full cbd m6 m7 qcbd m8 plat2 plat apci".split()  # noqa: SIM905
OTHERS = (  # noqa: SIM905
    "lc-svd tlb lee-miller bms lc-rotated logit-q logit-l coda li-lee rwd hu hu-robust hu-weighted "
    "maxent bohk-rau e0-linear e-rw e-rwd e-arima e-ets average"
).split()


# auto is free to improve, so it is not here.


def pensioners():
    return gapc.datasets.denmark("male").select(ages=(55, 89))


def everyone(sex="female"):
    return gapc.datasets.denmark(sex).close_at(95)


def in_fives():
    data = gapc.datasets.denmark("female").select(ages=(50, 94), years=(1978, 2012))
    deaths, exposures = (
        table.groupby(table.index // 5 * 5).sum().T.groupby(lambda t: t - (t - 3) % 5).sum().T
        for table in (data.deaths, data.exposures)
    )
    return gapc.MortalityData(deaths, exposures, sex="female")


def with_holes():
    return pensioners().exclude(years=[1990, 2011, 2012], cohorts=[1920])


def cases():
    """By label: the model, a function that gives its data, and its options."""
    found = {name: (name, pensioners, {}) for name in FORMULAS}
    found |= {name: (name, everyone, {}) for name in OTHERS}
    # For men, rh lies so near its ridge that rounding decides the sixth digit of a forecast.
    found["rh"] = "rh", lambda: gapc.datasets.denmark("female").select(ages=(55, 89)), {}
    found["li-lee"] = "li-lee", everyone, {"reference": everyone("total")}
    offset = pd.Series(np.linspace(-0.1, 0.1, 35), range(55, 90))
    return found | {
        "observed jump-off": ("m6", pensioners, {"jump_off": "observed"}),
        "logit link": ("lc", lambda: pensioners().to_initial(), {"link": "logit"}),
        "restricted": ("rh", pensioners, {"approx_constraint": True}),
        "offset": ("log(m) ~ period(1) + period(x) + trend(x**2)", pensioners, {"offset": offset}),
        "dynamics": ("apc", pensioners, {"period": gapc.ETS(), "cohort": gapc.ARIMA(1, 0, 1)}),
        "excluded cells": ("plat", with_holes, {}),
        "excluded cells, averaged": ("average", with_holes, {"models": ["lc", "cbd", "rwd"]}),
        "validated": ("average", pensioners, {"models": ["lc", "rwd"], "weights": "inverse-mae"}),
        "groups": ("apc", in_fives, {"clip": 1}),
    }


def some(values):
    """A few values from all over a table, and the sum of the sizes of them all."""
    values = np.asarray(values, dtype=float).ravel()
    values = values[~np.isnan(values)]
    return [*values[np.linspace(0, len(values) - 1, 4).astype(int)], np.abs(values).sum()]


def run_model(label):
    spec, data, options = cases()[label]
    fit = gapc.fit(spec, data(), **options)
    forecast, paths = fit.forecast(15), fit.simulate(15, n_paths=40, seed=7)
    age = int(forecast.table("e").index[-1]) // 10 * 10 - 15 if spec != "e0-linear" else 0
    results = {
        "fitted e": fit.table("e"),
        "forecast e": forecast.table("e", history=True),
        "paths e": paths.to_numpy("e"),
        "paths interval": paths.interval("e", age=age, level=0.8),
    }
    if "m" in fit.predictor.gives:
        results |= {
            "residuals": fit.residuals(),
            "forecast m": forecast.table("m"),
            "life table": forecast.life_table(int(forecast.years[-1])),
            "cohort annuity": fit.forecast(70).table("annuity", basis="cohort", interest=0.02),
            "paths q": paths.to_numpy("q"),
        }
    if hasattr(fit, "bootstrap"):
        results |= {"statistics": [fit.loglik, fit.deviance, fit.n_params, fit.bic]}
        results |= {"kappa": fit.kappa, "forecast kappa": forecast.kappa}
        for method in ("semiparametric", "residual"):
            boot = fit.bootstrap(4, method=method, seed=3)
            results[f"{method} kappa"] = boot.samples("kappa")
            results[f"{method} paths"] = boot.simulate(15, n_paths=8, seed=5).to_numpy("m")
    if spec.startswith("hu"):  # in 0.1.0 their paths differed from one processor to another
        results = {name: values for name, values in results.items() if "paths" not in name}
    return {name: some(values) for name, values in results.items()}


def run_comparisons():
    data = pensioners()
    models = ["lc", "cbd", "apc", "lee-miller", "rwd", "e-rwd"]
    result = gapc.backtest(models, data, horizon=5, train=20, n_paths=50, seed=2)
    results = {
        "compare": gapc.compare(["lc", "cbd", "apc", "m7", "plat"], data),
        "scores e": result.scores("e"),
        "scores m": result.scores("m", by="horizon"),
        "calibration": result.calibration(),
        "second block of paths": gapc.fit("m7", data)
        .simulate(3, n_paths=1200, seed=1)
        .paths("m", age=70),
    }
    return {name: some(values) for name, values in results.items()}


def run(label):
    return run_comparisons() if label == "comparisons" else run_model(label)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gapc.GapcWarning)
    lines = []
    for label in [*cases(), "comparisons"]:
        rounded = {name: [float(f"{v:.10g}") for v in row] for name, row in run(label).items()}
        lines.append(f"{json.dumps(label)}: {json.dumps(rounded)}")
    print("{\n" + ",\n".join(lines) + "\n}")  # noqa: T201
