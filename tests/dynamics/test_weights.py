"""Years that count in part, against the results with and without them."""

import numpy as np
import pytest

import gapc
from gapc._noise import Noise, stream
from gapc.dynamics.layers import layers
from gapc.errors import collected

DYNAMICS = [
    gapc.RandomWalk(drift_uncertainty=True),
    gapc.RandomWalk(lookback=10),
    gapc.ARIMA(1, 1, 0),
    gapc.AutoARIMA(),
    gapc.ETS(),
    gapc.LinearTrend(),
]


def shocked(data, years):
    deaths = data.deaths
    deaths[years] *= 1.25
    return gapc.MortalityData(deaths, data.exposures)


def test_each_year_is_in_layers_whose_shares_sum_to_its_weight():
    weights = np.array([1, 1, 1, 0, 0.2, 0.7, 0.2])
    assert sum(share * rows for share, rows in layers(weights, 3)) == pytest.approx(weights)
    assert [share for share, _ in layers(weights, 4)] == pytest.approx([0.2, 0.8])


@pytest.mark.parametrize("row", [-4, -1])
@pytest.mark.parametrize("dynamics", DYNAMICS, ids=repr)
def test_forecast_and_variance_move_in_proportion(dynamics, row):
    values = np.cumsum(stream(1).normal(-1, 1, 30))
    values[row] += 8
    fits = [dynamics.fit(values, 1, np.where(values == values[row], w, 1)) for w in (0, 0.3, 1)]
    out, part, whole = (fit.project(5, Noise()) for fit in fits)
    assert out == pytest.approx(
        dynamics.fit(np.where(values == values[row], np.nan, values)).project(5, Noise())
    )
    assert part == pytest.approx(0.7 * out + 0.3 * whole)
    out, part, whole = (fit.project(5, Noise(20_000, stream(2))).var(axis=0) for fit in fits)
    assert part == pytest.approx(0.7 * out + 0.3 * whole, rel=0.06)


@pytest.mark.parametrize("years", [[2008, 2009], [2011, 2012]])
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
@pytest.mark.parametrize("name", ["lc", "apc", "plat", "lc-svd", "coda", "rwd", "e0-linear"])
def test_a_tiny_weight_is_all_but_exclusion(pensioners, name, jump_off, years):
    data = shocked(pensioners, years)
    with collected():
        out, tiny = (
            gapc.fit(name, data.reweight(years=dict.fromkeys(years, w)), jump_off=jump_off)
            .simulate(15, n_paths=50, seed=1)
            .interval("e", age=55)
            .to_numpy()
            for w in (0, 1e-4)
        )
    assert tiny == pytest.approx(out, abs=0.02)


def test_cohorts_seen_in_part_are_labelled_and_blended(pensioners):
    fits = [gapc.fit("apc", pensioners.reweight(years={2012: w})) for w in (0, 1e-4)]
    out, tiny = (fit.forecast(5).gamma for fit in fits)
    assert tiny.index.equals(out.index)
    assert tiny.to_numpy() == pytest.approx(out.to_numpy(), abs=0.005)


@pytest.mark.parametrize(("weight", "codes"), [(0.25, set()), (0.75, {"final-shock"})])
def test_a_shock_that_has_been_set_aside_is_not_warned_of(pensioners, weight, codes):
    with collected() as notices:
        gapc.fit("coda", shocked(pensioners, [2012]).reweight(years={2012: weight})).forecast(5)
    assert {notice.code for notice in notices} == codes
