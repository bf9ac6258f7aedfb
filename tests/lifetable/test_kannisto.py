import numpy as np
import pytest
from scipy import optimize, special

import gapc


def law(ages):
    return special.expit(-2.6 + 0.12 * (np.asarray(ages) + 0.5 - 80))


def counts(rates, ages, exposure=1e5, **options):
    exposures = np.full((len(ages), 1), exposure)
    deaths = np.reshape(rates, (-1, 1)) * exposures
    return gapc.MortalityData(deaths, exposures, ages=ages, years=[2000], **options)


def test_closing_recovers_the_law():
    ages = range(60, 90)
    rates = gapc.MortalityData.from_rates(law(ages)[:, None], ages=ages, years=[2000])
    for data in (counts(law(ages), ages), rates):
        table = data.life_table(2000)
        assert table["m"].to_numpy() == pytest.approx(law(range(60, 121)))
        assert data.table("e")[2000].to_numpy() == pytest.approx(table["e"].loc[:89].to_numpy())


def test_extension_maximises_the_poisson_likelihood():
    data = gapc.datasets.denmark("male").select(years=(1980, 1980))
    deaths, exposures = data.deaths.loc[80:98, 1980], data.exposures.loc[80:98, 1980]

    def rates(line, ages):
        return special.expit(line[0] + line[1] * (np.asarray(ages) - 79.5))

    def cost(line):
        m = rates(line, deaths.index)
        return (exposures * m - deaths * np.log(m)).sum()

    best = optimize.minimize(cost, [-2, 0.1], method="Nelder-Mead", tol=1e-9).x
    extended = data.extend(130)
    assert extended.open_age
    assert extended.table("m").loc[99:, 1980].to_numpy() == pytest.approx(
        rates(best, range(99, 131)), rel=1e-5
    )
    assert extended.deaths.loc[:98].equals(data.deaths.loc[:98])
    assert (extended.weights == 1).all(axis=None)


def test_unusable_old_rates_are_repaired_with_a_count():
    ages = range(70, 106)
    rates = law(ages)
    rates[[-1, -2, -3]] = 0, np.nan, 1.7
    data = counts(rates, ages, exposure=10, open_age=True)
    with pytest.warns(gapc.DataWarning, match="^3 rate"):
        table = data.life_table(2000)
    assert ((table["m"] > 0) & (table["m"] < 1)).all()
    assert data.table("m").loc[103, 2000] == 1.7

    given = gapc.MortalityData.from_rates(rates[:, None], ages=ages, years=[2000], open_age=True)
    with pytest.warns(gapc.DataWarning, match="^2 rate"):
        assert given.life_table(2000).loc[103, "m"] == 1.7


@pytest.mark.parametrize("rates", [np.linspace(0.3, 0.1, 20), np.linspace(0.5, 3, 20)])
def test_falling_or_huge_rates_give_a_finite_closed_table(rates):
    ages = range(80, 100)
    given = gapc.MortalityData.from_rates(rates[:, None], ages=ages, years=[2000])
    for data in (counts(rates, ages), given):
        table = data.life_table(2000)
        assert np.isfinite(table).all(axis=None)
        assert table["d"].sum() == pytest.approx(1)
        assert table["q"].max() == 1
        assert table["e"].max() < 10


def test_an_excluded_cell_does_not_reach_the_extension():
    data = gapc.datasets.denmark("male")
    spoilt = data.deaths
    spoilt.loc[90, 2000] *= 3
    other = gapc.MortalityData(spoilt, data.exposures, open_age=True)
    first, second = (d.exclude(cohorts=[1910]).extend(110).table("m") for d in (data, other))
    assert first.loc[99:].equals(second.loc[99:])
