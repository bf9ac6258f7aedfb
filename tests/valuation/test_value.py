"""Present values against the standard table, and against a sum over every payment."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gapc
from gapc import Annuity, Assurance
from tests.cases import many

STANDARD = {
    **{f"a_due_{age}": Annuity(age) for age in (45, 55, 60, 65, 70, 75, 80)},
    **{f"A_{age}": Assurance(age) for age in (45, 55, 60, 65, 70, 75, 80)},
    **{f"a_due_65_temporary_{n}": Annuity(65, term=n) for n in (10, 20)},
    **{f"term_insurance_65_{n}": Assurance(65, term=n) for n in (10, 20)},
    **{f"pure_endowment_65_{n}": Annuity(65, deferred=n, term=1) for n in (10, 20)},
    "endowment_insurance_65_10": [Assurance(65, term=10), Annuity(65, deferred=10, term=1)],
    "a_immediate_65": Annuity(65, timing="arrears"),
    "a_immediate_65_temporary_10": Annuity(65, timing="arrears", term=10),
    "a_due_55_deferred_10": Annuity(55, deferred=10),
    "a_due_65_deferred_10": Annuity(65, deferred=10),
    "a_due_65_guaranteed_10": Annuity(65, guaranteed=10),
    "a_due_65_monthly_udd": Annuity(65, frequency=12),
    "a_immediate_65_monthly_udd": Annuity(65, frequency=12, timing="arrears"),
    "a_due_65_quarterly_udd": Annuity(65, frequency=4),
    "a_due_65_temporary_10_monthly_udd": Annuity(65, frequency=12, term=10),
    "a_due_65_escalating_3pct": Annuity(65, escalation=0.03),
    "a_immediate_65_escalating_3pct_first_payment_1": Annuity(
        65, escalation=0.03, timing="arrears"
    ),
    "a_due_65_monthly_udd_escalating_3pct_yearly_steps": Annuity(65, escalation=0.03, frequency=12),
    "a_due_55_deferred_10_escalating_3pct_in_payment_only": Annuity(
        55, escalation=0.03, deferred=10
    ),
    "a_due_last_survivor_65_65": Annuity(65, spouse=65),
    "a_due_65_with_50pct_to_spouse_55": Annuity(65, spouse=55, reversion=0.5),
}
JOINT = {
    **{f"a_due_joint_{x}_{y}": (x, y, {}) for x, y in ((65, 65), (65, 75), (60, 70), (55, 65))},
    "a_due_joint_65_65_temporary_10": (65, 65, {"term": 10}),
    "a_due_joint_65_65_monthly_udd_each_life": (65, 65, {"frequency": 12}),
}


@pytest.mark.parametrize("name", [*STANDARD, *JOINT])
def test_the_standard_table(name, standard, wanted):
    if name in JOINT:
        x, y, terms = JOINT[name]
        apart = gapc.value([Annuity(x, **terms), Annuity(y, **terms)], standard, interest=0.05)
        ours = apart - gapc.value(Annuity(x, spouse=y, **terms), standard, interest=0.05)
    else:
        ours = gapc.value(STANDARD[name], standard, interest=0.05)
    assert ours == pytest.approx(wanted["sult"]["values"][name]["recomputed"], abs=1e-8)


def test_a_yield_curve(standard, wanted):
    curve = wanted["sult"]["yield_curve"]
    spots = pd.Series(curve["annual_spot_rates"]).rename(int)[::-1]
    for name, figure in curve["log_discount_linear_last_forward_held"].items():
        assert gapc.value(STANDARD[name], standard, interest=spots) == pytest.approx(
            figure, abs=1e-9
        )


def by_payment(annuity, tables, interest):
    def alive(population, age, time):
        q = np.r_[np.diag(tables[population].loc[age:]), np.ones(200)]
        return np.prod(1 - q[: int(time)]) * (1 - time % 1 * q[int(time)])

    a, total = annuity, 0.0
    for number in range(a.frequency * (a.term or 45)):
        time = a.deferred + (number + (a.timing == "arrears")) / a.frequency
        certain = number < a.guaranteed * a.frequency
        paid = alive(a.population, a.age, a.deferred if certain else time)
        paid += (1 - paid) * a.reversion * alive(*a.spouse, time) if a.spouse else 0
        level = a.amount / a.frequency * (1 + a.escalation) ** (number // a.frequency)
        total += paid * level / (1 + interest) ** time
    return total


@pytest.fixture(scope="module")
def tables(both):
    forecast = gapc.fit("lc", both).forecast(45)
    return {name: one.table("q", to_age=120) for name, one in forecast.items()}


NAMES, AGES = st.sampled_from(["female", "male"]), st.integers(80, 120)
ANNUITIES = st.builds(
    Annuity,
    AGES,
    frequency=st.sampled_from([1, 2]),
    timing=st.sampled_from(["advance", "arrears"]),
    deferred=st.integers(0, 8),
    term=st.none() | st.integers(5, 12),
    guaranteed=st.integers(0, 5),
    escalation=st.sampled_from([0, 0.03]),
    amount=st.integers(0, 9),
    population=NAMES,
    spouse=st.none() | st.tuples(NAMES, AGES),
    reversion=st.sampled_from([0.5, 1]),
)


@many(25)
@given(st.lists(ANNUITIES, min_size=1, max_size=4))
def test_a_book_is_the_sum_over_its_payments(tables, book):
    total = sum(by_payment(annuity, tables, 0.02) for annuity in book)
    assert gapc.value(book, tables, interest=0.02) == pytest.approx(total, abs=1e-9)
    frame = pd.DataFrame(map(vars, book))
    assert gapc.value(frame, tables, interest=0.02) == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize("name", ["lc", "m7", "auto", "average"])
@pytest.mark.parametrize("year", [None, 2010, 2015])
def test_paths_agree_with_the_life_tables_annuity(pensioners, name, year):
    paths = gapc.fit(name, pensioners).simulate(58, n_paths=60, seed=1)
    theirs = paths.paths("annuity", age=65, basis="cohort", interest=0.03, history=True)
    ours = gapc.value(Annuity(65), paths, interest=0.03, year=year)
    assert ours.to_numpy() == pytest.approx(theirs[year or 2013].to_numpy(), abs=1e-3)


def test_a_couple_shares_each_path_of_a_joint_simulation(both):
    paths = gapc.fit("lc", both).simulate(41, n_paths=1003, seed=1)
    couple = Annuity(85, population="male", spouse=("female", 80), reversion=0.5)
    values = gapc.value(couple, paths, interest=0.02)
    q = {name: one.to_numpy("q", to_age=120)[-1] for name, one in paths.items()}
    tables = {name: pd.DataFrame(one, range(55, 121)) for name, one in q.items()}
    assert values[1002] == pytest.approx(by_payment(couple, tables, 0.02))


def test_a_short_horizon_gives_the_one_needed(both):
    fit = gapc.fit("lc", both | {"male": both["male"].select(years=(None, 2010))})
    book = [Annuity(70, population="female"), Annuity(62, population="male")]
    with pytest.raises(gapc.ModelError, match="horizon of 59 years, not 40"):
        gapc.value(book, fit.forecast(40), interest=0.02)
    assert gapc.value(book, fit.forecast(59), interest=0.02) > 20


def test_an_open_group_in_a_table_warns(standard):
    table = standard.loc[:90].copy()
    table[90] = 1
    with pytest.warns(gapc.DataWarning, match="reach 90"):
        gapc.value(Annuity(65), table, interest=0.05)


@pytest.mark.parametrize(
    ("contracts", "change", "message"),
    [
        (Annuity(65), lambda q: q.loc[:89], "ends at age 89"),
        (Annuity(10), None, "starts at age 20"),
        (Annuity(65), lambda q: q * 1000, "from 0 to 1"),
        (Annuity(65), lambda q: q.drop(70), "every single age"),
        (Annuity(65), lambda q: q.mask(q.index == 70), "no value at age 70"),
        (Annuity(65), lambda q: pd.DataFrame({2020: q, 2021: q}), "horizon of 66"),
        (Annuity(65), lambda q: {"a": q, "b": q}, "needs a population"),
        (Annuity(65, population="c"), lambda q: {"a": q}, "no population 'c'"),
        (Annuity(65, population="a", spouse=("b", 60)), None, "mortality is of one"),
        (pd.DataFrame({"age": [65], "ammount": [2]}), None, "Did you mean 'amount'"),
        (pd.DataFrame({"age": [65, 66.5]}), None, "In row 1 .* whole number"),
        (pd.DataFrame({"age": [65], "amount": [np.nan]}), None, "amount is blank"),
        (pd.DataFrame({"age": [65], "term": [3], "guaranteed": [5]}), None, "longer than term"),
        ([], None, "no contracts"),
        (65, None, "must be a gapc.Annuity"),
    ],
)
def test_refusals(standard, contracts, change, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.value(contracts, change(standard) if change else standard, interest=0.03)


def test_the_wrong_sex_and_separate_simulations_are_refused(both):
    fits = {name: gapc.fit("lc", data) for name, data in both.items()}
    couple = Annuity(85, term=3, population="male", spouse=80)
    woman = Annuity(85, term=3, population="F")
    with pytest.raises(gapc.OptionError, match="which is male"):
        gapc.value(woman, fits["male"].forecast(3), interest=0.03)
    with pytest.warns(gapc.DataWarning, match="taken to be of the first life's"):
        gapc.value(couple, {k: fit.forecast(3) for k, fit in fits.items()}, interest=0.03)
    with pytest.raises(gapc.OptionError, match="Separate simulations"):
        gapc.value(woman, {k: fit.simulate(3) for k, fit in fits.items()}, interest=0.03)


def test_gapcs_own_rates_do_not_pass_for_probabilities(pensioners, tmp_path):
    m = gapc.fit("lc", pensioners).forecast(56).table("m", to_age=120)
    with pytest.raises(gapc.DataError, match="not rates m"):
        gapc.value(Annuity(65), m, interest=0.03)
    with pytest.raises(gapc.DataError, match="these are rates"):
        gapc.write_table(m[2013], tmp_path / "m.xml")
    assert gapc.value(Annuity(65), 1 - np.exp(-m), interest=0.03) == pytest.approx(14, abs=0.1)
