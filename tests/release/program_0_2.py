"""A user's program, written against release 0.2.0 and using only its public names.

``numbers_0_2.json`` is what it printed there. To make that file again, install commit acf3c0a, copy
this folder to ``release`` outside the repository, and run ``python -m release.program_0_2`` beside
it. Never make it from later code.

It leaves out what ``program.py`` holds, and what is free to improve: ``auto``, the calibrated
projection, the paths of ``cmi-style``, capital on ``hu``, the paths in a backtest of ``relative``,
and an average of one model.
"""

import json
import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

import gapc

from .plugin import CommonTrend, OwnPaths
from .program import everyone, in_fives, pensioners, some, with_holes

SEXES = "female", "male"
SHARED_COHORTS = 'log(m) ~ age + period(1) + cohort(1, share="index")'
CURVE = pd.Series({1: 0.02, 5: 0.025, 30: 0.035})


def recent(sex="male", since=1985):
    return gapc.datasets.denmark(sex).select(ages=(60, 89), years=(since, 2012))


def both(since=1985):
    return {sex: recent(sex, since) for sex in SEXES}


def uneven():
    return both() | {"male": recent().select(years=(1988, 2009))}


def part_weights():
    return both() | {"male": recent().reweight(years={2005: 0.5, 2012: 0.25})}


def scheme(sex="male"):
    data = recent(sex).select(ages=(62, 85), years=(2003, 2012))
    return gapc.MortalityData((data.deaths / 25).round(), data.exposures / 20, sex=sex)


def schemes():
    return {"female": scheme("female"), "male": scheme().select(ages=(65, 85), years=(2005, 2012))}


def table():
    """Death rates that rise with age and fall with time."""
    ages, years = np.arange(55, 121), np.arange(2000, 2081)
    rates = np.outer(0.006 * np.exp(0.095 * (ages - 55)), 0.985 ** (years - 2000))
    return pd.DataFrame(rates, ages, years)


def fit_of(spec, data, **options):
    """A function that makes the fit. An option that is a function is called then."""

    def make():
        given = {name: value() if callable(value) else value for name, value in options.items()}
        return gapc.fit(spec, data(), **given)

    return make


SMOOTH = {"alpha": gapc.Smooth(7, order=3), "beta": gapc.Smooth()}
WALK = gapc.RandomWalk()
FITS = {
    "hu": fit_of("hu", recent),
    "hu-robust": fit_of("hu-robust", recent, n_components=3),
    "hu-weighted": fit_of("hu-weighted", recent, n_components=3),
    "hu, random walks": fit_of("hu", everyone, period=WALK, jump_off="observed"),
    "common-factor": fit_of("common-factor", both),
    "common-age-effect": fit_of("common-age-effect", both),
    "joint-kappa": fit_of("joint-kappa", both),
    "shared cohorts": fit_of(SHARED_COHORTS, both),
    "li-lee-poisson": fit_of("li-lee-poisson", both),
    "li-lee-poisson, group": fit_of("li-lee-poisson", uneven, reference=partial(recent, "total")),
    # From 1985, the release's own forecast differs from one processor to another.
    "product-ratio": fit_of("product-ratio", partial(both, since=1980), n_components=2),
    "m7-m5": fit_of("m7-m5", recent, reference=partial(recent, "total")),
    "joint lc": fit_of("lc", both),
    "joint m7": fit_of("m7", both),
    "joint lc-svd": fit_of("lc-svd", both),
    "joint hu": fit_of("hu", both, period=WALK),
    "joint rwd": fit_of("rwd", both),
    "joint e-rwd": fit_of("e-rwd", both),
    "joint average": fit_of("average", both, models=["lc", "cbd", "rwd"]),
    "uneven apc": fit_of("apc", uneven),
    "uneven common-age-effect": fit_of("common-age-effect", uneven),
    "part weights": fit_of("lc", part_weights),
    "negative binomial": fit_of("lc", recent, family="negative-binomial"),
    "joint negative binomial": fit_of("common-factor", both, family="negative-binomial"),
    "smoothed": fit_of("lc", recent, smooth=SMOOTH),
    "smoothed negative binomial": fit_of("lc", recent, family="negative-binomial", smooth=SMOOTH),
    "cmi-style": fit_of("cmi-style", pensioners, long_term_rate=0.015),
    "relative": fit_of("relative", scheme, reference=fit_of("lc", recent)),
    "relative, table": fit_of("relative", scheme, reference=table, quantity="m"),
    "schemes": fit_of("relative", schemes, reference=fit_of("lc", both)),
    "schemes, table": fit_of("relative", schemes, reference=table, quantity="m"),
    "plugin": fit_of(CommonTrend(period=gapc.RandomWalk(lookback=20)), recent),
    "joint plugin": fit_of(CommonTrend(), both),
    "own paths": fit_of(OwnPaths(), recent),
    "joint own paths": fit_of(OwnPaths(), uneven),
}
BOOTSTRAPPED = {
    *("common-factor", "li-lee-poisson", "m7-m5", "joint lc", "uneven apc"),
    *("negative binomial", "smoothed"),
}
CLOSURES = {
    "closed last age": fit_of("lc", pensioners),
    "open last age": fit_of("lc", everyone),
    "excluded final years": fit_of("plat", with_holes),
    "averaged": fit_of("average", pensioners, models=["lc", "m7"]),
}
CAPITAL = {
    "lc": fit_of("lc", recent),
    "m7": fit_of("m7", recent),
    "lc-svd": fit_of("lc-svd", recent),
    "li-lee": fit_of("li-lee", recent, reference=partial(recent, "total")),
    "average": fit_of("average", recent, models=["lc", "cbd"]),
} | {
    label: FITS[label]
    for label in (
        *("joint lc", "negative binomial", "li-lee-poisson", "common-factor", "m7-m5"),
        *("relative", "schemes", "plugin", "joint plugin", "own paths"),
    )
}


def views(result):
    """A result's populations, by the prefix of their entries."""
    if isinstance(result, Mapping):
        return {f"{name} ": view for name, view in result.items()}
    return {"": result}


def run_model(label):
    fit, results = FITS[label](), {}
    indicator = "m" if "m" in fit.predictor.gives else "e"
    for name, view in views(fit.forecast(12)).items():
        results[f"{name}forecast"] = view.table(indicator, history=True)
    if label != "cmi-style":
        for name, view in views(fit.simulate(12, n_paths=20, seed=7)).items():
            results[f"{name}paths"] = view.to_numpy(indicator)
            results[f"{name}paths e"] = view.to_numpy("e")
    if label in BOOTSTRAPPED:
        for method in ("semiparametric", "residual"):
            paths = fit.bootstrap(3, method=method, seed=3).simulate(12, n_paths=6, seed=5)
            for name, view in views(paths).items():
                results[f"{name}{method} paths"] = view.to_numpy("m")
    if "negative binomial" in label:
        results["statistics"] = [fit.loglik, fit.deviance, fit.n_params, fit.bic]
    return results


def run_closure(label):
    fit = CLOSURES[label]()
    forecast, paths = fit.forecast(70), fit.simulate(70, n_paths=10, seed=7)
    return {
        "fitted q": fit.table("q", to_age=120),
        "forecast q": forecast.table("q", to_age=120, history=True),
        "forecast e": forecast.table("e", history=True),
        "cohort e": forecast.table("e", basis="cohort", history=True),
        "life table": forecast.life_table(2050),
        "cohort": forecast.cohort(1950, "q", to_age=120),
        "paths q": paths.to_numpy("q", to_age=120, history=True),
        "paths e": paths.to_numpy("e"),
        "paths annuity": paths.to_numpy("annuity", basis="cohort", interest=0.02),
        "paths cohort": paths.cohort(1950, "q", to_age=120),
    }


def run_groups():
    fit = gapc.fit("lc", in_fives())
    return {
        "forecast e": fit.forecast(30).table("e", history=True),
        "paths e": fit.simulate(30, n_paths=10, seed=7).to_numpy("e"),
    }


def run_blocks():
    paths = FITS["joint lc"]().simulate(3, n_paths=1200, seed=1)
    return {name: view.paths("m", age=70) for name, view in paths.items()}


def run_backtest(models, data):
    result = gapc.backtest(models, data(), horizon=4, origins=[2004, 2008], n_paths=30, seed=2)
    return {
        "scores e": result.scores("e", benchmark="rwd"),
        "scores m": result.scores("m", by="horizon"),
        "calibration": result.calibration(),
    }


def book(fit):
    names = list(fit) if isinstance(fit, Mapping) else [None]
    first, last = names[0], names[-1]
    spouse = 68 if last is None else (last, 68)
    return [
        gapc.Annuity(70, frequency=12, guaranteed=5, escalation=0.02, population=first),
        gapc.Annuity(72, timing="arrears", spouse=spouse, reversion=0.5, population=first),
        gapc.Annuity(66, deferred=3, term=20, amount=2.0, population=last),
        gapc.Assurance(75, term=10, amount=3.0, population=last),
    ]


def run_values():
    q, results = 1 - np.exp(-table()), {}
    for name, mortality in {"by age": q[2020], "by age and year": q}.items():
        results[name] = [gapc.value(one, mortality, interest=0.03) for one in book(None)]
    for label in ("m7", "average", "joint lc", "schemes"):
        fit = CAPITAL[label]()
        forecast, paths = fit.forecast(60), fit.simulate(60, n_paths=10, seed=7)
        results[label] = [gapc.value(one, forecast, interest=CURVE) for one in book(fit)]
        results[f"{label} paths"] = gapc.value(book(fit), paths, interest=0.03, year=2015)
    return results


def run_capital(label):
    fit = CAPITAL[label]()
    capital = partial(gapc.capital, book(fit), fit, interest=0.03)
    return {
        "one-year": capital(method="one-year", level=0.8, n_paths=6, seed=4),
        "run-off": capital(method="run-off", level=0.8, n_paths=20, seed=4),
        "stress": capital(method="stress"),
    }


JOINT_MODELS = ["lc", "common-factor", "li-lee-poisson", "rwd"]
CASES = {
    **{label: partial(run_model, label) for label in FITS},
    **{f"closure, {label}": partial(run_closure, label) for label in CLOSURES},
    **{f"capital, {label}": partial(run_capital, label) for label in CAPITAL},
    "closure, groups": run_groups,
    "second block of joint paths": run_blocks,
    "backtest, joint": partial(run_backtest, JOINT_MODELS, both),
    "backtest, plugin": partial(run_backtest, [CommonTrend(), "rwd"], recent),
    "backtest, own paths": partial(run_backtest, [OwnPaths(), "rwd"], recent),
    "values": run_values,
}


def run(label):
    return {name: some(values) for name, values in CASES[label]().items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", gapc.GapcWarning)
    lines = []
    for label in CASES:
        rounded = {name: [float(f"{v:.10g}") for v in row] for name, row in run(label).items()}
        lines.append(f"{json.dumps(label)}: {json.dumps(rounded)}")
    print("{\n" + ",\n".join(lines) + "\n}")  # noqa: T201
