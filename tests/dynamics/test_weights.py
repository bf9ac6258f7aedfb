"""Years that count in part, against the results with and without them."""

import numpy as np
import pytest

import gapc
from gapc._noise import Noise, stream
from gapc.core.fit import projection_of
from gapc.dynamics.layers import layers
from gapc.errors import collected
from gapc.projection.sampling import Observed

SEXES = "female", "male"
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


def test_the_pandemic_in_one_sex_counts_as_its_weight_says(hmd):
    women, men = (hmd("NLD", s).select(ages=(55, 89), years=(1985, 2022)) for s in SEXES)
    results = []
    for weight in (0, 1e-6, 0.5, 1):
        light = men.reweight(years=dict.fromkeys([2020, 2021, 2022], weight))
        paths = gapc.fit("li-lee-poisson", {"female": women, "male": light}).simulate(20, seed=1)
        results.append(np.array([paths[s].interval("e", age=65).loc[2042] for s in SEXES]))
    out, tiny, half, whole = results
    assert tiny == pytest.approx(out, abs=1e-3)
    assert out[1, 1] - whole[1, 1] > 0.5
    assert half[1, 1] == pytest.approx((out[1, 1] + whole[1, 1]) / 2, abs=0.1)


@pytest.mark.parametrize("years", [[2001, 2002], [2011, 2012]])
@pytest.mark.parametrize("light", ["female", "reference"])
def test_a_tiny_weight_in_a_member_or_in_the_group_is_all_but_exclusion(light, years):
    names = {"female": "female", "male": "male", "reference": "total"}
    results = []
    for weight in (0, 1e-6):
        data = {k: gapc.datasets.denmark(v).select(ages=(55, 89)) for k, v in names.items()}
        data[light] = shocked(data[light], years).reweight(years=dict.fromkeys(years, weight))
        reference = data.pop("reference")
        paths = gapc.fit("li-lee-poisson", data, reference=reference).simulate(10, seed=1)
        results.append(np.array([paths[s].interval("e", age=65) for s in SEXES]))
    assert results[1] == pytest.approx(results[0], abs=1e-3)


def test_a_small_weight_does_not_shrink_the_population_of_hu(hmd):
    men = hmd("ISL", "male").select(ages=(55, 89), years=(1980, 2019))
    out, small = (
        gapc.fit("hu", men.reweight(years={2018: weight, 2019: weight}))
        .simulate(1, n_paths=4000, seed=1)
        .interval("e", age=65)
        .to_numpy()
        for weight in (0, 0.01)
    )
    assert small == pytest.approx(out, abs=0.15)


def test_the_fan_of_rwd_ignores_a_shock_with_a_tiny_weight():
    data = shocked(gapc.datasets.denmark("female").close_at(95), [2011, 2012])
    out, tiny = (
        gapc.fit("rwd", data.reweight(years={2011: weight, 2012: weight}))
        .simulate(10, n_paths=4000, seed=1)
        .quantile("m", 0.9)[2022]
        for weight in (0, 1e-6)
    )
    assert np.abs(np.log(tiny / out)).max() < 0.1


def test_a_small_weight_does_not_add_to_the_noise_that_bare_rates_are_scored_with(pensioners):
    rates = gapc.MortalityData.from_rates(pensioners.table("m"))
    out, small = (
        Observed(projection_of(gapc.fit("tlb", rates.reweight(years={2012: weight})))).exposures
        for weight in (0, 0.01)
    )
    assert small == pytest.approx(out, rel=0.01)
