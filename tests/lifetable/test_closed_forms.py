import numpy as np
import pytest
from scipy import integrate, special

import gapc
from gapc import lifetable
from gapc.lifetable import AgeLayout


def from_rates(rates, ages, years=(2000,), **options):
    rates = np.broadcast_to(np.reshape(rates, (len(ages), -1)), (len(ages), len(years)))
    return gapc.MortalityData.from_rates(rates, ages=ages, years=years, **options)


@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_constant_hazard(basis):
    ages, m = range(20, 60), 0.05
    data = from_rates([m] * 40, ages, range(2000, 2045), open_age=True)
    p = (1 - m / 2) / (1 + m / 2)
    assert data.table("e", basis=basis)[2000].to_numpy() == pytest.approx(1 / m)
    assert data.table("e_dagger", basis=basis)[2000].to_numpy() == pytest.approx(1 / m)
    annuity = data.table("annuity", interest=0.03, basis=basis)[2000].to_numpy()
    assert annuity == pytest.approx(1 / (1 - p / 1.03))
    assert data.table("l", basis=basis)[2044].to_numpy() == pytest.approx(p ** np.arange(40))


@pytest.mark.parametrize(("width", "tolerance"), [(1, 0.01), (5, 0.03)])
def test_gompertz(width, tolerance):
    a, b = 2e-5, 0.1

    def survival(x):
        return np.exp(-a / b * np.expm1(b * x))

    def expectancy(x):
        z = a / b * np.exp(b * x)
        return np.exp(z) * special.exp1(z) / b

    ages = np.arange(30, 116, width)
    m = [
        (survival(x) - survival(x + width)) / integrate.quad(survival, x, x + width)[0]
        for x in ages
    ]
    data = from_rates(m, ages, open_age=True)
    for x in (30, 65, 80):
        lost = integrate.quad(lambda y: a * np.exp(b * y) * survival(y) * expectancy(y), x, 125)[0]
        annuity = sum(survival(x + k) / 1.02**k for k in range(90)) / survival(x)
        assert data.table("e").loc[x, 2000] == pytest.approx(expectancy(x), abs=tolerance)
        assert data.table("annuity", interest=0.02).loc[x, 2000] == pytest.approx(
            annuity, abs=tolerance
        )
        assert data.table("e_dagger").loc[x, 2000] == pytest.approx(
            lost / survival(x), abs=3 * tolerance
        )


def test_annuity_at_no_interest_is_one_more_than_curtate_expectancy():
    data = gapc.datasets.denmark("female").extend(130)
    survivors = data.table("l")
    curtate = survivors.loc[66:].sum() / survivors.loc[65]
    assert data.table("annuity", interest=0).loc[65].to_numpy() == pytest.approx(1 + curtate)


@pytest.mark.parametrize("sex", ["female", "male", None])
@pytest.mark.parametrize("ages", [range(101), [0, 1, *range(5, 101, 5)], range(0, 101, 10)])
def test_m_to_q_to_l_to_d_and_back(ages, sex):
    ages = np.array(ages)
    layout = AgeLayout(ages, np.r_[np.diff(ages), np.diff(ages)[-1]], True, sex)
    m = np.exp(-9 + 0.085 * ages)[:, None] * [1, 1.2, 1.5]
    m[0] = [0.003, 0.05, 0.2]
    q = lifetable.m_to_q(m, layout)
    assert lifetable.q_to_d(q).sum(axis=0) == pytest.approx(1)
    survivors = lifetable.q_to_l(q)
    assert -np.diff(survivors, axis=0, append=0) / survivors == pytest.approx(q)
    back = lifetable.q_to_m(lifetable.d_to_q(lifetable.q_to_d(q)), layout)
    assert back[:-1] == pytest.approx(m[:-1], rel=1e-9)


@pytest.mark.parametrize(
    ("sex", "m0", "a0"),
    [
        ("female", 0.01, 0.14903 - 0.0205527),
        ("male", 0.05, 0.02832 + 0.1630105),
        ("total", 0.1, (0.31411 + 0.29915) / 2),
    ],
)
def test_infants_follow_andreev_and_kingkade(sex, m0, a0):
    table = from_rates([m0, 0.01, 0.1], [0, 1, 2], open_age=True, sex=sex).life_table(2000)
    assert table.loc[0, "a"] == pytest.approx(a0)
    assert table.loc[0, "q"] == pytest.approx(m0 / (1 + (1 - a0) * m0))


def test_cohort_values_are_period_values_of_the_diagonal():
    data = gapc.datasets.denmark("male").select(ages=(70, 99))
    m = data.table("m")
    diagonal = from_rates([m.loc[70 + k, 1980 + k] for k in range(30)], data.ages, open_age=True)
    for indicator, options in [("e", {}), ("annuity", {"interest": 0.04})]:
        cohort = data.table(indicator, basis="cohort", **options)
        assert cohort.loc[70, 1980] == pytest.approx(
            diagonal.table(indicator, **options).iloc[0, 0]
        )
        assert np.isfinite(cohort.loc[70, 1983])
        assert np.isnan(cohort.loc[70, 1984])
    assert data.table("e_dagger", basis="cohort").loc[70, 1980] == pytest.approx(
        diagonal.table("e_dagger").iloc[0, 0]
    )
    assert data.table("d", basis="cohort").loc[85, 1995] == pytest.approx(
        diagonal.table("d").loc[85, 2000]
    )


def test_improvement_is_a_yearly_rate():
    rates = 0.01 * 0.98 ** np.arange(0, 15, 5)[None, :]
    table = from_rates(rates, [60], [2000, 2005, 2010]).table("improvement")
    assert table.loc[60].to_numpy() == pytest.approx([0.02, 0.02, np.nan], nan_ok=True)


def test_full_table_columns_agree():
    table = gapc.datasets.denmark("male").life_table(2000)
    assert (table["d"] / table["L"]).to_numpy() == pytest.approx(table["m"])
    assert table["T"].to_numpy() == pytest.approx(table["L"][::-1].cumsum()[::-1].to_numpy())
    assert (table["T"] / table["l"]).to_numpy() == pytest.approx(table["e"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.table("e_daggr"), "Did you mean 'e_dagger'"),
        (lambda data: data.table("e", basis="cohorts"), "Did you mean 'cohort'"),
        (lambda data: data.table("annuity"), "interest=0.03"),
        (lambda data: data.table("annuity", interest=3), "0.03 is 3%"),
        (lambda data: data.table("annuity", interest=-0.9), "no finite value"),
        (lambda data: data.table("e", interest=0.03), "'annuity' only"),
        (lambda data: data.select(ages=(20, 70)).table("e"), "too few old ages"),
        (
            lambda data: data.select(ages=(55, 89), years=(2000, 2012)).table("e", basis="cohort"),
            "32 years",
        ),
        (lambda data: data.life_table(2050), "outside"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(gapc.GapcError, match=message):
        call(gapc.datasets.denmark("male"))
