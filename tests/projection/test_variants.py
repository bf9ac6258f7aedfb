"""Variants: forecasts in which an indicator follows a quantile of the paths."""

import functools
import pickle

import numpy as np
import pytest

import gapc

WOMEN = gapc.datasets.denmark("female")
BOTH = {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in ("female", "male")}


@functools.lru_cache(maxsize=2)
def values_of(paths, indicator, age, **options):
    return paths.paths(indicator, age=age, **options)


def shares_below(paths, variant, age, indicator="e", **options):
    """The share of the paths that lie below the variant, in each year."""
    values = values_of(paths, indicator, age, **options)
    return (values < variant.table(indicator, **options).loc[age]).mean()


def standard_error(probability, paths):
    return np.sqrt(probability * (1 - probability) / paths.n_paths)


def assert_meets(paths, variant, probability, age, indicator="e", **options):
    shares = shares_below(paths, variant, age, indicator, **options)
    allowed = standard_error(probability, paths) + 1 / paths.n_paths
    assert (abs(shares - probability) <= allowed).all()


@pytest.fixture(scope="module")
def paths():
    return gapc.fit("lc", BOTH["male"]).simulate(70, n_paths=200, seed=1)


@pytest.mark.parametrize("model", ["auto", "lc", "common-factor"])
def test_life_expectancy_meets_its_quantile_to_2100(model):
    joint = model == "common-factor"
    fit = gapc.fit(model, BOTH if joint else WOMEN)
    paths, other = (fit.simulate(88, seed=seed) for seed in (1, 2))
    if joint:
        paths, other = paths["male"], other["male"]
    age = paths.ages[0]
    for probability in (0.1, 0.9):
        variant = paths.variant(probability, "e", age=age)
        assert variant.years[-1] == 2100
        assert_meets(paths, variant, probability, age)
        # Both simulations have an error, and the worst of 88 years is taken.
        allowed = 3.5 * np.sqrt(2) * standard_error(probability, paths)
        assert (abs(shares_below(other, variant, age) - probability) < allowed).all()
        e = variant.table("e").loc[age]
        for to_age in (85, 110):
            table = variant.life_table((2013, 2100), to_age=to_age)
            np.testing.assert_allclose(table["e"].xs(age, level="age"), e, rtol=1e-9)
        raw = values_of(paths, "e", age).quantile(probability)
        assert np.diff(e, 2).std() < np.diff(raw, 2).std() / 2


def test_swedish_women_in_2100(hmd):
    fit = gapc.fit("auto", hmd("SWE", "female"))
    central, paths = fit.forecast(76), fit.simulate(76, seed=1)
    high = paths.variant(0.975, "e", age=0)
    assert high.life_table(2100, to_age=110).loc[0, "e"] == pytest.approx(97.1, abs=0.4)
    ratio = high.table("m") / paths.variant(0.025, "e", age=0).table("m")
    assert (ratio < 1).all(axis=None)
    # The model has corners of its own, so the measure of smoothness is its central forecast.
    bends = [np.abs(np.diff(np.log(m.loc[5:]), 2, axis=0)) for m in (ratio, central.table("m"))]
    assert (bends[0].max(axis=0) < bends[1].max(axis=0)).all()


def test_a_lee_carter_variant_moves_along_beta():
    fit = gapc.fit("lc", BOTH["male"])
    variant = fit.simulate(10, n_paths=1100, seed=1).variant(0.9, "e", age=65)
    shift = np.log(variant.table("m") / fit.forecast(10).table("m"))
    multiples = shift.to_numpy() / fit.beta.to_numpy().reshape(-1, 1)
    np.testing.assert_allclose(multiples / multiples[0], 1, rtol=1e-6)
    assert (shift < 0).all(axis=None)


def test_sampling_noise_does_not_make_it_rough():
    fit = gapc.fit("cbd", BOTH["male"])
    paths = fit.simulate(10, n_paths=200, seed=1, sampling=True)
    variant = paths.variant(0.9, "e", age=55)
    assert_meets(paths, variant, 0.9, 55)
    shift = np.log(variant.table("m") / fit.forecast(10).table("m"))
    assert np.abs(np.diff(shift, 2, axis=0)).max() < 1e-3


def grouped():
    tables = BOTH["male"].deaths, BOTH["male"].exposures
    return gapc.MortalityData(*(table.groupby(table.index // 5 * 5).sum() for table in tables))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gapc.fit("average", BOTH["male"], models=["lc", "cbd"], weights="equal"),
        lambda: gapc.fit("lc", BOTH["male"]).bootstrap(5, seed=1),
        lambda: gapc.fit("lc", BOTH["male"].exclude(years=(2011, 2012))),
        lambda: gapc.fit("lc", grouped()),
    ],
    ids=["average", "bootstrap", "excluded years", "groups"],
)
def test_other_kinds_of_simulation(make):
    paths = make().simulate(20, n_paths=200, seed=1)
    variant = paths.variant(0.1, "e", age=65)
    assert_meets(paths, variant, 0.1, 65)
    e = variant.life_table(2032, to_age=110).loc[65, "e"]
    assert e == pytest.approx(variant.table("e").loc[65, 2032])


@pytest.mark.parametrize("indicator", ["m", "q", "l", "d", "e_dagger", "annuity"])
def test_other_indicators(paths, indicator):
    options = {"interest": 0.03} if indicator == "annuity" else {}
    assert_meets(
        paths, paths.variant(0.9, indicator, age=70, **options), 0.9, 70, indicator, **options
    )


def test_it_is_an_ordinary_forecast(paths):
    low, high = (paths.variant(probability, "e", age=65) for probability in (0.1, 0.9))
    book = gapc.Annuity(age=65)
    assert gapc.value(book, low, interest=0.03) < gapc.value(book, high, interest=0.03)
    assert high.kappa is None
    assert "90% variant" in repr(high)
    assert high.plot("e", ages=65).lines
    assert pickle.loads(pickle.dumps(high)).table("q").equals(high.table("q"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.99, "e"), "needs n_paths=1000 or more"),
        ((90, "e"), "probability must be"),
        ((0.9, "l"), "varies among the paths"),
        ((0.9, "improvement"), "one year's rates"),
    ],
)
def test_refusals(paths, arguments, message):
    with pytest.raises(gapc.GapcError, match=message):
        paths.variant(*arguments, age=55)


def test_a_model_without_rates_is_refused():
    with pytest.raises(gapc.ModelError, match="no death rates"):
        gapc.fit("e-rwd", WOMEN).simulate(5, seed=1).variant(0.9, "e", age=0)
