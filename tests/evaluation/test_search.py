from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import gapc
from gapc.cli import main

TERMS = ["age", "trend(free)", "period(1)", "period(x - xbar)", "cohort(1)"]


@pytest.fixture(scope="module")
def data(pensioners):
    return pensioners.select(ages=(65, 89), years=(1988, 2012))


@pytest.mark.parametrize("options", [{}, {"link": "logit"}, {"family": "negative-binomial"}])
def test_it_is_no_worse_than_the_named_models_and_its_rows_are_those_of_compare(data, options):
    found = gapc.search(data, **options)
    names = ["lc", "lc2", "apc", "rh", "rh-full", "cbd", "m6", "m7", "m8", "plat", "plat2", "apci"]
    named = gapc.compare(names, data, **options).query("converged")
    assert found["bic"].iloc[0] <= named["bic"].min()
    assert found["converged"].all()
    pd.testing.assert_frame_equal(found, gapc.compare(list(found.index), data, **options))


def test_it_improves_on_them(pensioners):
    assert gapc.search(pensioners)["bic"].iloc[0] < gapc.fit("m6", pensioners, link="log").bic - 50


def test_it_finds_the_best_of_every_subset_on_any_number_of_workers(data):
    subsets = (terms for size in range(1, 6) for terms in combinations(TERMS, size))
    every = gapc.compare([f"log(m) ~ {' + '.join(terms)}" for terms in subsets], data)
    found = gapc.search(data, terms=TERMS)
    assert found["bic"].iloc[0] == pytest.approx(every["bic"].iloc[0])
    assert set(found.index) <= set(every.index)
    pd.testing.assert_frame_equal(found, gapc.search(data, terms=TERMS, n_jobs=2))


def test_it_recovers_the_formula_behind_the_deaths(data):
    mean = gapc.fit("lc", data).table("m") * data.exposures * 1000
    deaths = mean * 0 + np.random.default_rng(1).poisson(mean)
    found = gapc.search(gapc.MortalityData(deaths, data.exposures * 1000))
    assert found.index[0] == "log(m) ~ age + period(free)"


def test_groups_that_make_no_cohorts_are_searched_without_them(data):
    pooled = (t.groupby(t.index // 5 * 5).sum() for t in (data.deaths, data.exposures))
    found = gapc.search(gapc.MortalityData(*pooled))
    assert (found["n_obs"] == 125).all()
    assert not found.index.str.contains("cohort").any()


def test_refusals(data):
    with pytest.raises(gapc.FormulaError, match="Unknown term"):
        gapc.search(data, terms=["age", "perod(1)"])
    with pytest.raises(gapc.OptionError, match="terms must list"):
        gapc.search(data, terms=[])
    with pytest.raises(gapc.DataError, match="needs deaths and exposures"):
        gapc.search(gapc.MortalityData.from_rates(data.table("m")))


def test_the_command_line(pensioners, tmp_path):
    flags = [word for term in TERMS for word in ("--term", term)]
    family = ["--family", "negative-binomial", "-o", str(tmp_path / "found.csv")]
    assert CliRunner().invoke(main, ["search", *flags, *family]).exit_code == 0
    wanted = gapc.search(pensioners, terms=TERMS, family="negative-binomial")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "found.csv", index_col=0), wanted)
    smooth = ["--smooth", "beta", "--smooth", "alpha=7,3"]
    assert CliRunner().invoke(main, ["compare", "--model", "lc", *smooth, *family]).exit_code == 0
    smooth = {"beta": gapc.Smooth(), "alpha": gapc.Smooth(7, order=3)}
    fit = gapc.fit("lc", pensioners, family="negative-binomial", smooth=smooth)
    assert pd.read_csv(tmp_path / "found.csv")["bic"].item() == pytest.approx(fit.bic)
