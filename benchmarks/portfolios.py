"""Reading records, valuing a large book, and one-year refits."""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gapc
from benchmarks._tools import ew_male, isolated, seconds, shown, table

SEXES = "female", "male"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "members.csv"
        _records(1_000_000).to_csv(path, date_format="%d/%m/%Y")
        rows = [["Read a million records", *isolated(_read, path), "10 s"]]
    for name in ("lc", "auto"):
        label = f"Value 100,000 lives on 5,000 paths of {name}"
        rows.append([label, *isolated(_value, name), "10 s, 1 GB"])
    for label, pension in (
        ("for 20 years", gapc.Annuity(70, timing="arrears", term=20)),
        ("for life", gapc.Annuity(70)),
    ):
        rows.append([f"10,000 one-year refits of lc, {label}", *isolated(_refit, pension), "3 s"])
    table(
        ["Work", "Time", "Peak memory", "Target"],
        [[label, shown(time), f"{memory:.0f} MB", target] for label, time, memory, target in rows],
    )


def _records(count: int) -> pd.DataFrame:
    generator = np.random.default_rng(1)

    def days(low: float, high: float) -> pd.TimedeltaIndex:
        return pd.to_timedelta(generator.integers(365 * low, 365 * high, count), "D")

    entry = pd.Timestamp("2005-01-01") + days(0, 18)
    exit = entry + days(0, 30)
    dead = exit < pd.Timestamp("2024-01-01")
    columns = {"birth": entry - days(55, 80), "entry": entry, "exit": exit.where(dead)}
    columns |= {"status": np.where(dead, "dead", "alive"), "sex": generator.choice(SEXES, count)}
    return pd.DataFrame(columns | {"amount": generator.lognormal(9, 1, count).round(2)})


def _read(path: Path) -> float:
    return seconds(
        partial(gapc.read_records, path, years=(2012, 2023), sex="total", by="amounts"), 2
    )


def _value(name: str) -> float:
    """Monthly pensions of both sexes, some deferred or guaranteed, and half with a spouse."""
    generator, count = np.random.default_rng(1), 100_000
    ages, male = generator.integers(55, 100, count), generator.random(count) < 0.5
    spouses = (ages + generator.integers(-10, 11, count)).clip(55, 105)
    book = pd.DataFrame(
        {
            "age": ages,
            "population": np.where(male, "male", "female"),
            "amount": generator.lognormal(9, 1, count),
            "frequency": 12,
            "deferred": (65 - ages).clip(0),
            "guaranteed": 5 * (ages <= 65),
            "escalation": generator.choice([0, 0.02, 0.03], count),
            "spouse": np.where(generator.random(count) < 0.5, spouses, np.nan),
            "spouse_population": np.where(male, "female", "male"),
            "reversion": 0.5,
        }
    )
    fit = gapc.fit(name, {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in SEXES})
    return seconds(
        lambda: gapc.value(book, fit.simulate(66, n_paths=5000, seed=1), interest=0.03), 2
    )


def _refit(pension: gapc.Annuity) -> float:
    fit = gapc.fit("lc", ew_male().select(ages=(55, 89), years=(1961, 2011)))
    return seconds(partial(gapc.capital, pension, fit, interest=0.03, n_paths=10_000, seed=1), 3)
