"""The checks on features together: each passes what is right, and fails for its own fault."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import gapc
from gapc.core.predictor import JointPredictor
from gapc.ensemble.average import AverageFit
from gapc.errors import collected
from gapc.evaluation import trials
from gapc.families.functional import model as functional
from gapc.testing import features
from tests.release.plugin import CommonTrend, CommonTrendFit


@pytest.fixture(scope="module")
def both():
    return {
        sex: gapc.datasets.denmark(sex).select(ages=(60, 89), years=(1985, 2012))
        for sex in ("female", "male")
    }


@dataclass(frozen=True, kw_only=True)
class Guided(CommonTrend):
    """Starts from the last year of the data that it holds."""

    guide: object = None

    def estimate(self, sample):
        fit = CommonTrendFit(self, sample.positive())
        held = getattr(self.guide, "hidden", self.guide)
        fit.last = held.table("m").to_numpy()[:, -1:]
        return fit


@dataclass(frozen=True, kw_only=True)
class Unweighted(CommonTrend):
    def estimate(self, sample):
        fit = CommonTrendFit(self, sample.positive())
        fit.last = fit.last * np.nanmean(fit.fitted()) / np.nanmean(sample.rates[:, -5:])
        return fit


@dataclass(frozen=True, kw_only=True)
class FirstComesFirst(CommonTrend, JointPredictor):
    def estimate_jointly(self, data):
        views = {
            name: CommonTrend(period=gapc.RandomWalk(lookback=10 + place)).fit(one)
            for place, (name, one) in enumerate(data.items())
        }
        return gapc.JointFit(self, views, tied=False)


def broken(spec, data, **options):
    """The promises that a model breaks, in one text."""
    try:
        gapc.testing.check_predictor(spec, data, **options)
    except AssertionError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("fitted", [False, True])
def test_data_that_a_backtest_cannot_cut_are_found(both, fitted):
    guide = gapc.fit("lc", both["female"]) if fitted else both["female"]
    assert "origin" not in broken(Guided(guide=guide), both["male"])
    assert "origin moves" in broken(Guided(guide=SimpleNamespace(hidden=guide)), both["male"])


def test_a_backtest_that_does_not_cut_a_reference_is_found(both, monkeypatch):
    assert not broken("m7-m5", both["male"], reference=both["female"])
    monkeypatch.setattr(trials, "as_known_in", lambda model, year: model)
    assert "origin moves" in broken("m7-m5", both["male"], reference=both["female"])


def test_an_average_that_loses_its_members_reference_is_found(both, monkeypatch):
    monkeypatch.setattr(AverageFit, "_refit", lambda fit: gapc.core.builtin.Refit(fit.predictor))
    assert "one-year capital differs" in broken("relative", both["male"], reference=both["female"])


def test_an_average_with_paths_of_its_own_is_found(both, monkeypatch):
    monkeypatch.setattr(AverageFit, "_make_projection", AverageFit._mixture)
    assert "intervals differ" in broken("lc", both["male"])


def test_a_width_that_follows_weighted_exposures_is_found(both, monkeypatch):
    counts = gapc.data.counts
    monkeypatch.setattr(
        functional, "recent_exposures", lambda grid: counts.latest(counts.working_counts(grid)[1])
    )
    assert "widths" in broken("hu", both["male"], period=gapc.RandomWalk())


def test_only_its_declaration_lets_clip_off_the_last_years(both, monkeypatch):
    assert not broken("m7", both["male"], clip=0)
    assert not broken("average", both["male"], models=["rh", "lc"])
    monkeypatch.setattr(features, "_counts_from_ends", lambda predictor: False)
    assert "weight near 0" in broken("rh", both["male"])


def test_a_plugin_that_ignores_weights_is_warned_and_passes(both):
    with collected() as notices:
        gapc.testing.check_predictor(CommonTrend(), both["male"])
    assert not notices
    with pytest.warns(gapc.GapcWarning, match="weight near 0"):
        gapc.testing.check_predictor(Unweighted(), both["male"])


def test_a_forecast_that_follows_the_order_is_found(both):
    assert "order of populations" in broken(FirstComesFirst(), both)


def test_the_contract_takes_grouped_years_and_bare_rates(both):
    def pooled(table):
        return table.T.groupby((table.columns - 1985) // 2 * 2 + 1985).sum().T

    rates = pooled(both["male"].deaths) / pooled(both["male"].exposures)
    assert not broken(
        replace(gapc.model("hu"), period=gapc.RandomWalk()), gapc.MortalityData.from_rates(rates)
    )
