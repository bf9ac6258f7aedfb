"""What a model holds is cut back to an origin, and takes one more year, wherever it lies."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import gapc

PENSION = gapc.Annuity(70)


@pytest.fixture(scope="module")
def nation():
    return gapc.datasets.denmark("total").select(ages=(55, 89))


def spoilt(data):
    deaths = data.deaths
    deaths.loc[:, 2001:] *= 0.7
    return gapc.MortalityData(deaths, data.exposures, sex=data.sex)


def error(model, data):
    result = gapc.backtest({"it": model}, data, horizon=10, origins=2000)
    assert result.failures.empty
    return result.scores("e", benchmark=None)["mae"].iloc[0]


@pytest.mark.parametrize("form", ["data", "fit", "average of one", "average of two", "nested"])
def test_a_references_later_deaths_do_not_reach_a_backtest(form, pensioners, nation):
    def model(data):
        if form == "nested":
            data = gapc.fit("relative", nation.select(years=(None, 2000)), reference=data)
        scheme = gapc.model("relative", reference=gapc.fit("lc", data) if form == "fit" else data)
        members = {"average of one": [scheme], "average of two": [scheme, "cbd"]}
        return gapc.model("average", models=members[form]) if form in members else scheme

    assert error(model(spoilt(nation)), pensioners) == error(model(nation), pensioners)


def test_a_view_of_a_joint_model_is_refitted_with_the_whole(pensioners, nation):
    both = {"total": nation, "female": gapc.datasets.denmark("female").select(ages=(55, 89))}
    early = {name: data.select(years=(None, 2000)) for name, data in both.items()}
    whole, by_hand, alone = (
        error(gapc.model("relative", reference=reference), pensioners)
        for reference in (
            gapc.fit("common-factor", both)["total"],
            gapc.fit("common-factor", early)["total"],
            gapc.fit("lc", nation),
        )
    )
    assert whole == by_hand
    assert abs(whole - alone) > 0.005


def test_a_table_by_year_cannot_be_cut_so_a_backtest_says_so(pensioners, nation):
    scheme = gapc.model("relative", reference=nation.table("m"))
    with pytest.warns(gapc.ForecastWarning, match="knew them in advance"):
        error(gapc.model("average", models=[scheme, "lc"]), pensioners)


def test_an_average_takes_its_members_references_into_next_year(pensioners):
    scheme = gapc.model("relative", reference=gapc.fit("lc", pensioners))  # so it agrees with lc

    def capital(model):
        fit = gapc.fit(model, pensioners)
        return gapc.capital(PENSION, fit, interest=0.03, level=0.9, n_paths=60, seed=1)

    alone = capital(scheme)
    pd.testing.assert_series_equal(capital(gapc.model("average", models=[scheme])), alone)
    twice = capital(gapc.model("average", models={"a": scheme, "b": scheme}))
    mixed = capital(gapc.model("average", models=[scheme, "lc"]))
    assert [twice["capital"], mixed["capital"]] == pytest.approx([alone["capital"]] * 2, rel=0.35)


def test_a_group_with_a_rate_of_0_at_one_age_keeps_its_other_deaths(pensioners):
    table = pensioners.table("m")[2012].copy()
    table.loc[62] = 0.0
    deaths, exposures = (
        counts.loc[:, 2008:].groupby(pensioners.ages // 5 * 5).sum()
        for counts in (pensioners.deaths, pensioners.exposures)
    )
    fit = gapc.fit("relative", gapc.MortalityData(deaths, exposures), reference=table, quantity="m")
    theirs = fit.table("m")[2012] / fit.components()["Ratio to the reference"]
    assert theirs[60] == pytest.approx(np.mean(table.loc[60:64]), rel=0.01)


@dataclass(frozen=True, kw_only=True, eq=False)
class Holder(gapc.Predictor):
    """A plugin that is `relative` against whatever it can `take` from what it holds."""

    held: Any = None
    take: Any = None

    def estimate(self, sample):
        return HolderFit(self, sample)


class HolderFit(gapc.Fit):
    def __init__(self, predictor, sample):
        super().__init__(predictor, sample)
        self.inner = gapc.fit("relative", sample.data, reference=predictor.take(predictor.held))

    def fitted(self):
        return self.inner.fitted()

    def draw(self, steps, noise):
        return self.inner.draw(steps, noise)

    def project(self, state):
        return self.inner.project(state)


class Named(NamedTuple):
    fit: Any
    other: Any = None


@dataclass(frozen=True)
class Record:
    fit: Any


def fit_in(record):
    return record.fit


@pytest.mark.parametrize("record", [Named, Record])
def test_a_fit_in_a_plugins_own_record_is_cut_at_the_origin(record, pensioners, nation):
    plain, changed = (
        error(Holder(held=record(gapc.fit("lc", data)), take=fit_in), pensioners)
        for data in (nation, spoilt(nation))
    )
    assert plain == changed


@pytest.mark.parametrize("name", ["lc", "common-factor"])
def test_a_plugins_joint_fit_is_still_one_a_year_later(name, pensioners, nation):
    ends = []

    def take(joint):
        ends.append(joint.forecast(1)["total"].years[-1])
        return joint["total"]

    joint = gapc.fit(name, {"total": nation, "male": pensioners})
    fit = Holder(held=joint, take=take).fit(pensioners)
    gapc.capital(PENSION, fit, interest=0.03, n_paths=10, level=0.5, seed=1)
    assert ends == [2013, *[2014] * 10]


@pytest.mark.parametrize("kind", ["series", "column", "forecast", "simulation", "by age"])
def test_a_backtest_warns_of_whatever_it_cannot_cut(kind, pensioners, nation, recwarn):
    fit = gapc.fit("lc", nation)
    rates = fit.table("m")
    held = {
        "series": rates.loc[70],
        "column": rates.loc[70].to_frame(),
        "forecast": fit.forecast(1),
        "simulation": fit.simulate(1, seed=1),
        "by age": rates[2000],
    }
    error(Holder(held=Named(fit, held[kind]), take=fit_in), pensioners)
    warned = any("knew them in advance" in str(warning.message) for warning in recwarn)
    assert warned == (kind != "by age")
