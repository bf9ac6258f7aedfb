"""A straight line with the observed jump-off goes on from the last value."""

import numpy as np
import pytest

import gapc

pytestmark = pytest.mark.filterwarnings("ignore::gapc.GapcWarning")

MEN, WOMEN = (gapc.datasets.denmark(sex).select(ages=(0, 89)) for sex in ("male", "female"))
LINE = {"period": gapc.LinearTrend(), "jump_off": "observed"}
SHARED = 'log(m) ~ age + period(free, share="both")'


def assert_goes_on(past, future):
    slope = np.polyfit(np.arange(len(past)), past, 1)[0]
    np.testing.assert_allclose(future, past[-1] + np.outer([1, 2, 3], slope), atol=1e-8)


@pytest.mark.parametrize("name", ["lc", "lee-miller", "lc-rotated", "coda", "hu", "maxent"])
def test_the_index_goes_on_from_its_last_value(name):
    fit = gapc.fit(name, MEN, **LINE)
    assert_goes_on(fit.indices()["kappa"].to_numpy(), fit.forecast(3).kappa.to_numpy())


@pytest.mark.parametrize("name", [SHARED, "product-ratio"])
def test_so_does_a_common_index(name):
    view = gapc.fit(name, {"men": MEN, "women": WOMEN}, **LINE)["men"]
    assert_goes_on(view.kappa.to_numpy()[:, :1], view.forecast(3).kappa.to_numpy()[:, :1])


def test_so_do_both_indices_of_li_lee():
    fit = gapc.fit("li-lee", MEN, reference=WOMEN, deviation=gapc.LinearTrend(), **LINE)
    assert_goes_on(fit.kappa.to_numpy(), fit.forecast(3).kappa.to_numpy())


def test_so_does_each_age_of_rwd():
    data = MEN.select(ages=(60, 89))
    future = gapc.fit("rwd", data, **LINE).forecast(3).table("m")
    assert_goes_on(np.log(data.table("m").to_numpy().T), np.log(future.to_numpy().T))


def test_the_fitted_jump_off_keeps_to_the_line():
    fit = gapc.fit("lc", MEN, period=gapc.LinearTrend())
    line = np.polyfit(fit.kappa.index, fit.kappa.iloc[:, 0], 1)
    future = fit.forecast(3).kappa
    np.testing.assert_allclose(future.iloc[:, 0], np.polyval(line, future.index))
