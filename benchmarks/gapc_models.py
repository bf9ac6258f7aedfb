"""The GAPC family beside R's gnm, which is StMoMo's engine, and beside pystmomo."""

from __future__ import annotations

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gapc
from benchmarks._tools import ew_male, hmd, isolated, peer, seconds, shown, table

TARGETS = {"lc": 60, "cbd": 8, "apc": 10, "m7": 10, "plat2": 10, "rh": 5}


def main() -> None:
    data = ew_male().select(ages=(55, 89))
    fit = partial(gapc.fit, data=data, link="log", clip=3)
    columns = {"deaths": data.deaths, "exposure": data.exposures}
    columns["used"] = fit("lc").residuals().notna()
    cells = pd.DataFrame({name: values.stack() for name, values in columns.items()}).reset_index()
    python = peer(_pystmomo(), "run_pystmomo.py", cells.to_csv(index=False))
    gnm = peer("Rscript", "gnm.R", cells[cells["used"]].to_csv(index=False))

    rows = []
    for name, target in (TARGETS | {"rh-full": "-"}).items():
        ours, loglik = seconds(partial(fit, name), 25), fit(name).loglik
        rows.append([name, shown(ours)])
        for results in (gnm, python):
            time, theirs = results.get(name, [0, 0])[:2]
            figures = shown(time), f"{time / ours:.0f}", f"{round(theirs - loglik, 2) + 0:.3g}"
            rows[-1] += figures if time else ["-"] * 3
        rows[-1].insert(4, target)
    peers = ["gnm", "Ratio", "Target", "Loglik less ours", "pystmomo", "Ratio", "Loglik less ours"]
    table(["Model", "gapc", *peers], rows)

    bootstrap = seconds(lambda: fit("lc").bootstrap(1000, seed=1), 3)
    in_gnm = f"{bootstrap / gnm['lc'][0]:.2f} gnm fits" if gnm else "-"
    m7 = fit("m7")
    rates = m7.simulate(50, n_paths=5000, seed=1).to_numpy("m")
    paths = seconds(lambda: m7.simulate(50, n_paths=5000, seed=1).to_numpy("m"))
    in_exp = f"{paths / seconds(lambda: np.exp(rates)):.1f} numpy.exp"
    six = seconds(lambda: gapc.compare(list(TARGETS), data, link="logit"))
    z = pd.Series(np.random.default_rng(1).normal(size=len(data.years)).cumsum(), data.years)
    formula = "log(m) ~ age + period(free) + covariate(z, by=free)"
    with warnings.catch_warnings(action="ignore", category=gapc.GapcWarning):
        covariate = seconds(partial(fit, formula, covariates={"z": z}), 25)
    in_lc = f"{covariate / seconds(partial(fit, 'lc'), 25):.1f} lc fits"
    table(
        ["Work", "Time", "Ratio", "Target"],
        [
            ["1,000 bootstrap refits of lc", shown(bootstrap), in_gnm, "2 gnm fits"],
            ["m7, 5,000 paths by 50 years", shown(paths), in_exp, "3 numpy.exp"],
            ["compare, the six models", shown(six), "", "0.3 s"],
            ["lc with a covariate by age", shown(covariate), in_lc, "3 lc fits"],
        ],
    )
    sweden = {name: isolated(_sweden, name) for name in ("apc", "m7")}
    table(
        ["Sweden 1751-2024, ages 0-110", "Time", "Parameters", "Converged", "Peak memory"],
        [[name, *row, f"{memory:.0f} MB"] for name, (row, memory) in sweden.items()],
    )


def _sweden(name: str) -> list[object]:
    work = partial(gapc.fit, name, hmd("SWE", "total"), link="log")
    return [shown(seconds(work, 2)), work().n_params, work().converged]


def _pystmomo() -> str | None:
    """The interpreter of an environment of pystmomo's own, made on first use."""
    home = Path.home() / ".cache" / "gapc-benchmarks" / "pystmomo"
    python = home / "bin" / "python"
    for command in (
        [sys.executable, "-m", "venv", home],
        [python, "-m", "pip", "install", "pystmomo"],
    ):
        if subprocess.run(command, capture_output=True, check=False).returncode:
            return None
    return str(python)
