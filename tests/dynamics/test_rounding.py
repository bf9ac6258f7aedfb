"""The last bits of a series must not decide its forecast. benchmarks/rounding.py has many more."""

import numpy as np
import pytest

import gapc
from benchmarks import rounding
from gapc.dynamics import arma, search


def denmark(sex):
    return gapc.datasets.denmark(sex).select(ages=(60, 89), years=(1985, 2012))


@pytest.fixture(scope="module")
def series():
    return rounding.series_of(
        gapc.datasets.denmark("female").select(years=(1982, 2012)).close_at(95)
    )


# Trending series that are forced to be stationary make many close calls.
@pytest.mark.parametrize("dynamics", [gapc.AutoARIMA(), search.StationaryARMA()], ids=str)
def test_the_last_bits_of_a_series_do_not_move_its_forecast(series, dynamics):
    generator = np.random.default_rng(0)
    moves = [rounding.movement(dynamics, values, generator) for values in series]
    assert max(moves) < rounding.NOTICEABLE


def test_the_rough_fit_that_ranks_an_order_does_not_magnify_rounding(series):
    times, moves = np.arange(len(series[0])), []
    for values in series:
        first, second = (
            arma.explore(arma.Contrasts(times, each, 1), 2, 2, True).point
            for each in (values, np.nextafter(values, 0))
        )
        moves.append(np.abs(first - second).max())
    assert max(moves) < 1e-4


@pytest.mark.parametrize("names", [("female", "male"), ("female", "male", "total")])
def test_the_order_of_the_populations_does_not_move_product_ratio(names):
    first, second = (
        gapc.fit("product-ratio", {n: denmark(n) for n in order}, n_components=2).forecast(30)
        for order in (names, names[::-1])
    )
    for name in names:
        np.testing.assert_allclose(second[name].kappa, first[name].kappa, rtol=1e-12)
        # The errors are kept in single precision.
        np.testing.assert_allclose(second[name].table("m"), first[name].table("m"), rtol=1e-7)
