"""A projection needs no fit, and a layer reaches every table of every model."""

import numpy as np
import pytest

import gapc
from gapc.core.fit import projection_of
from gapc.data.mortality import population_of
from gapc.projection import History, Projection
from gapc.projection.multiplying import Multiplied
from gapc.projection.sampling import sampled
from tests.release.plugin import CommonTrend


class TwoPerCent(Projection):
    def draw(self, steps, noise):
        return {"shift": (0.01 * noise.normal(1, steps) - 0.02).cumsum(axis=2)}

    def rates(self, state, rows, out=None):
        return self.history.fitted()[rows, -1:] * np.exp(state["shift"])


def test_a_simulation_is_made_from_a_table_and_a_rule(pensioners):
    population, rates = population_of(pensioners), pensioners.table("m").to_numpy()
    rule = TwoPerCent(
        History(title="2% a year", population=population, seen=population.grid, fitted=rates.copy)
    )
    paths = gapc.Simulation(rule, 16, 4000, 1)
    expected = rates[10, -1] * np.exp(-0.32 + 0.04 * np.array([-1.96, 0, 1.96]))
    assert paths.interval("m", age=65).loc[2028].to_numpy() == pytest.approx(expected, rel=0.005)
    assert gapc.Forecast(rule, 16).table("m").loc[65, 2028] == pytest.approx(expected[1])
    assert paths.plot_fan("e", ages=65).get_title() == "Denmark, male: 2% a year"


def lighter(projection):
    return projection.map(lambda one: Multiplied(one, 0.8))


def fitted(name, data):
    if name == "joint":
        women = gapc.datasets.denmark("female").select(ages=(55, None))
        women = women.close_at(95) if data.open_age else women.select(ages=(55, 89))
        return gapc.fit("common-factor", {"male": data, "female": women})["male"]
    if name == "relative":
        return gapc.fit(name, data.select(years=(2005, 2012)), reference=gapc.fit("lc", data))
    if name == "average":
        return gapc.fit(name, data, models=["lc", "cbd", "auto"])
    return gapc.fit(CommonTrend() if name == "plugin" else name, data)


@pytest.mark.parametrize("open_age", [False, True])
@pytest.mark.parametrize(
    "name", ["lc", "m7", "auto", "hu", "relative", "joint", "plugin", "average"]
)
def test_a_layer_multiplies_q_exactly_at_every_age(name, open_age, pensioners):
    data = gapc.datasets.denmark("male").select(ages=(55, None)).close_at(95)
    projection = projection_of(fitted(name, data if open_age else pensioners))
    plain, cut = (gapc.Simulation(one, 8, 30, 1) for one in (projection, lighter(projection)))
    # Each path of an average is one member's, so this holds in each of them.
    np.testing.assert_allclose(
        cut.to_numpy("q", to_age=115), 0.8 * plain.to_numpy("q", to_age=115), rtol=1e-12
    )
    assert (cut.to_numpy("m") < 0.9 * plain.to_numpy("m")).all()
    plain, cut = (gapc.Forecast(one, 8) for one in (projection, lighter(projection)))
    before, after = (one.table("q", to_age=115, history=True) for one in (plain, cut))
    np.testing.assert_allclose(after.loc[:, 2013:], 0.8 * before.loc[:, 2013:], rtol=1e-12)
    np.testing.assert_array_equal(after.loc[:, :2012], before.loc[:, :2012])


def test_life_expectancy_and_the_open_group_follow_from_the_multiplied_q():
    data = gapc.datasets.denmark("male").select(ages=(55, None)).close_at(95)
    forecast = gapc.Forecast(lighter(projection_of(gapc.fit("lc", data))), 3)
    q = forecast.table("q", to_age=120)[2015]
    for age in (65, 95):
        years = 0.5 + np.cumprod(1 - q.loc[age:]).sum()
        assert forecast.table("e").loc[age, 2015] == pytest.approx(years, abs=1e-3)
    assert forecast.table("m").loc[95, 2015] == pytest.approx(1 / years, rel=1e-3)


def test_a_model_with_no_rates_refuses_a_layer(pensioners):
    with pytest.raises(gapc.ModelError, match="no death rates to change"):
        lighter(projection_of(gapc.fit("e-rwd", pensioners)))


def test_deaths_are_observed_after_multiplying_whichever_is_asked_first(pensioners):
    projection = projection_of(gapc.fit("lc", pensioners))
    orders = lighter(sampled(projection, True)), sampled(lighter(projection), True)
    first, second = (gapc.Simulation(one, 2, 20, 1).to_numpy("m") for one in orders)
    np.testing.assert_array_equal(first, second)
    deaths = first * pensioners.exposures[2012].to_numpy()[:, None]
    np.testing.assert_allclose(deaths, deaths.round())
