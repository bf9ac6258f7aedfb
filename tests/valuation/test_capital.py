import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gapc
from gapc import Annuity, Assurance
from gapc.cli import main
from gapc.core.next_year import appended
from gapc.families.formula.updates import FormulaRefit
from gapc.solver import refits
from gapc.valuation import one_year

PENSION = Annuity(70, timing="arrears", term=20)


@pytest.fixture(scope="module")
def england(ew_male):
    return ew_male.select(ages=(55, 89), years=(1961, 2011))


@pytest.mark.parametrize(
    ("key", "method", "uncertain"),
    [
        ("one_year", "one-year", False),
        ("run_off", "run-off", False),
        ("run_off_with_drift_uncertainty", "run-off", True),
    ],
)
def test_lee_carters_value_at_risk_is_rs(england, wanted, key, method, uncertain):
    fit = gapc.fit("lc", england, period=gapc.RandomWalk(drift_uncertainty=uncertain))
    theirs = wanted["value_at_risk"][key]
    ours = gapc.capital(
        PENSION, fit, interest=0.03, method=method, n_paths=theirs["simulations"], seed=1
    )
    assert ours["best_estimate"] == pytest.approx(
        wanted["value_at_risk"]["best_estimate"], abs=1e-6
    )
    assert ours["capital"] == pytest.approx(
        theirs["capital"], abs=3 * theirs["capital_monte_carlo_se"]
    )


def test_one_year_without_noise_is_rs(england, wanted):
    fit, theirs = gapc.fit("lc", england), wanted["value_at_risk"]
    kappa = fit.kappa.iloc[-1, 0] + theirs["drift"] - 2.5758293 * theirs["sigma"]
    deaths = np.exp(fit.alpha + fit.beta.iloc[:, 0] * kappa) * england.exposures[2011]
    forecast = gapc.fit("lc", appended(england, deaths.to_numpy())).forecast(19)
    ours = gapc.value(PENSION, forecast, interest=0.03, year=2012)
    assert ours == pytest.approx(theirs["one_year_noise_free"]["value"], abs=1e-6)


def test_the_stress(england, standard, wanted):
    ours = gapc.capital(PENSION, gapc.fit("lc", england), interest=0.03, method="stress")
    assert ours["capital"] == pytest.approx(
        wanted["value_at_risk"]["stress_20pct_capital"], abs=1e-7
    )
    theirs = wanted["sult"]["solvency_ii_longevity_stress"]["q_times_0.8"]["a_due_65"]
    book = [Annuity(65), Assurance(65)]
    ours = gapc.capital(book, standard, interest=0.05, method="stress")
    assert ours["stressed"] == pytest.approx(theirs + 0.354771903, abs=1e-6)
    assert gapc.capital(book[1], standard, interest=-0.01, method="stress")["capital"] > 0.01


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("lc", lambda data: data),
        ("lc", lambda data: data.reweight(years={2000: 0, 2011: 0.5, 2012: 0})),
        ("log(m) ~ age + trend(free) + period(1)", lambda data: data.close_at(85)),
    ],
)
def test_the_batch_of_refits_is_refitting_one_at_a_time(name, change, monkeypatch):
    both = {s: change(gapc.datasets.denmark(s).select(ages=(65, None))) for s in ("female", "male")}
    fit = gapc.fit(name, {k: v.select(ages=(65, min(v.ages[-1], 89))) for k, v in both.items()})
    couple = Annuity(75, population="male", spouse=("female", 70))

    def capital():
        return gapc.capital(couple, fit, interest=0.02, n_paths=8, level=0.7, seed=1)

    with monkeypatch.context() as patch:
        patch.setattr(refits, "_DECREMENT", 1e-8)
        patch.setattr(refits, "_MOST_STEPS", 200)
        patch.setattr(one_year.Revaluer, "_alone", None)
        fast = capital()
    monkeypatch.setattr(FormulaRefit, "shortcut", lambda refit: None)
    assert fast["stressed"] == pytest.approx(capital()["stressed"], rel=1e-7)


@pytest.mark.parametrize(
    "name",
    ["m7", "auto", "lc-svd", "li-lee", "cmi-style", "common-factor", "m7-m5", "li-lee-poisson"],
)
def test_one_year_of_any_model_is_less_than_its_run_off(both, name):
    options = {"long_term_rate": 0.015} if name == "cmi-style" else {}
    if name in ("li-lee", "m7-m5"):
        options["reference"] = gapc.datasets.denmark("total").select(ages=(55, 89))
    data = both if name in ("common-factor", "li-lee-poisson") else both["male"]
    fit = gapc.fit(name, data, **options)
    pension = Annuity(65, population="book" if name == "m7-m5" else "male")
    year, run_off = (
        gapc.capital(pension, fit, interest=0.02, method=method, level=0.9, n_paths=count, seed=1)
        for method, count in (("one-year", 40), ("run-off", 400))
    )
    assert 0.001 < year["capital"] < run_off["capital"]


def test_a_schemes_reference_is_refitted_too(pensioners):
    nation = gapc.fit("lc", pensioners)
    recent = pensioners.select(years=(2005, 2012))
    scheme = gapc.fit("relative", recent, reference=nation)
    ours, theirs = (
        gapc.capital(PENSION, fit, interest=0.02, level=0.9, n_paths=50, seed=1)["capital"]
        for fit in (scheme, nation)
    )
    assert ours == pytest.approx(theirs, rel=0.2)


def test_workers_and_failed_refits(pensioners, monkeypatch):
    fit, options = gapc.fit("rwd", pensioners), {"interest": 0.02, "n_paths": 60, "seed": 1}
    with pytest.warns(gapc.ForecastWarning, match="Raise n_paths"):
        serial = gapc.capital(PENSION, fit, **options)
    pd.testing.assert_series_equal(serial, gapc.capital(PENSION, fit, n_jobs=2, **options))
    monkeypatch.setattr(
        type(fit), "converged", property(lambda f: f.data.deaths.iloc[0, -1] % 4 > 0)
    )
    with pytest.warns(gapc.ConvergenceWarning, match=r"\d+ of 60 refits failed"):
        gapc.capital(PENSION, fit, **options)


def test_part_of_a_joint_model_cannot_be_refitted(both):
    with pytest.raises(gapc.ModelError, match="Pass the joint fit"):
        gapc.capital(PENSION, gapc.fit("joint-kappa", both)["male"], interest=0.02)


def test_the_command_line(both, tmp_path):
    book, out = tmp_path / "book.csv", tmp_path / "out.csv"
    book.write_text("Id;Age;Sex;Amount;Spouse age;Spouse sex\n1;65;M;1200,5;62;F\n2;70;F;800;;\n")
    line = f"value --book {book} --interest 1=0.02,10=0.03 --model lc --ages 55-89 -o {out}"
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    contracts = [
        Annuity(65, population="male", amount=1200.5, spouse=("female", 62)),
        Annuity(70, population="female", amount=800),
    ]
    fit, curve = gapc.fit("lc", both), pd.Series({1: 0.02, 10: 0.03})
    for method, row in pd.read_csv(out, index_col="method").iterrows():
        theirs = gapc.capital(contracts, fit, interest=curve, method=method, seed=1)
        assert row[theirs.index].tolist() == pytest.approx(theirs.tolist())
    book.write_text("age,amount\n65,1\nsixty,2\n")
    assert "In line 3 of the book" in CliRunner().invoke(main, line.split()).output
