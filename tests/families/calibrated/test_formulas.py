"""The calibrated projection of a formula's fitted rates."""

import numpy as np
import pandas as pd
import pytest

import gapc
from tests.families.calibrated.populations import AGES, YEARS, gompertz


@pytest.mark.parametrize("name", ["lc", "cbd", "apc", "m7", "rh"])
def test_it_keeps_the_contract(pensioners, name):
    gapc.testing.check_predictor(name, pensioners, projection="calibrated")


def test_it_leaves_the_fit_alone(pensioners):
    plain, calibrated = (
        gapc.fit("m7", pensioners, projection=p) for p in ("classical", "calibrated")
    )
    assert plain.bic == calibrated.bic
    for indicator in ("m", "e"):
        np.testing.assert_allclose(calibrated.table(indicator), plain.table(indicator))
    assert calibrated.forecast(5).kappa is None


def test_other_constraints_and_another_spelling_give_the_same_paths(pensioners):
    def tilted(p):
        born, year, age = (pd.Series(p[n].index, p[n].index) for n in ("gamma", "kappa", "alpha"))
        return {
            "gamma": p["gamma"] + 0.01 * born,
            "kappa": p["kappa"].sub(0.01 * year, axis=0),
            "alpha": p["alpha"] + 0.01 * age,
        }

    def paths(spec, **options):
        fit = gapc.fit(spec, pensioners, projection="calibrated", **options)
        return fit.simulate(30, n_paths=20, seed=1).to_numpy("m")

    np.testing.assert_allclose(paths("apc", constraints=tilted), paths("apc"), rtol=1e-6)
    respelt = paths("logit(q) ~ cohort(1) + period(x**2) + period(x) + period(1)")
    np.testing.assert_allclose(respelt, paths("m7"), rtol=1e-6)


def test_a_formulas_misfit_widens_the_fan_where_it_misses():
    bump = 0.2 * np.exp(-0.5 * ((AGES[:, None] - 70) / 2) ** 2)
    data = gompertz(bump - 0.02 * (YEARS - 2019))
    fits, misses = (
        np.log(gapc.fit(name, data, projection="calibrated").simulate(1, seed=1).paths("m", age=70))
        for name in ("lc", "cbd")
    )
    assert misses.std().item() > 3 * fits.std().item()


def test_the_summary_and_the_plot_show_the_formulas_parts_and_the_projections(pensioners):
    auto, plain = gapc.fit("auto", pensioners), gapc.fit("m6", pensioners)
    calibrated = gapc.fit("m6", pensioners, projection="calibrated")
    assert list(calibrated.components()) == [*plain.components(), *auto.components()]
    assert len(calibrated.plot().axes) > len(plain.plot().axes)
    assert {"Statistics", *auto.details()} <= calibrated.details().keys()


def test_too_short_a_series_still_shows_its_estimates(pensioners):
    fit = gapc.fit("lc", pensioners.select(years=(2009, 2012)), projection="calibrated")
    assert "at least 5" in fit.summary()
    assert len(fit.components()) == 3
