"""The guide's example plugin, and faulty variants of it that the contract suite must catch."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import gapc
from gapc.families import registry

GUIDE = Path(__file__).parents[1] / "docs" / "plugins.md"
EXAMPLE = re.search(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.fixture
def load(monkeypatch):
    """Run plugin source as an importable module, with a registry that is thrown away."""
    gapc.models()
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))

    def run(source):
        module = types.ModuleType("example_plugin")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(source, module.__dict__)
        return module

    return run


def test_the_example_keeps_the_contract_and_gives_the_mean_trend(load):
    load(EXAMPLE)
    gapc.testing.check_predictor("common-trend")
    data = gapc.datasets.denmark("male").select(ages=(55, 89))
    log_m = np.log(data.table("m"))
    drift = (log_m[2012] - log_m[1974]).mean() / 38
    forecast = gapc.fit("common-trend", data).forecast(10).table("m")
    assert forecast[2022].to_numpy() == pytest.approx(np.exp(log_m[2012] + 10 * drift))
    assert "common-trend" in gapc.models().index


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "self.walk.project(steps, noise)}",
            "self.walk.project(steps, noise) + 1e-3 * np.random.default_rng().random()}",
            "seeds repeat",
        ),
        (
            "self.walk.project(steps, noise)}",
            "self.walk.project(steps, noise) + (noise.generator is not None)}",
            "spread around",
        ),
        (
            "sample.rates[:, -1:]",
            "sample._data.table('m').to_numpy()[:, -1:] + 1e-5",
            "Excluded cells",
        ),
        ("        self.last =", "        self.hook = lambda: 0\n        self.last =", "pickle"),
        (
            'state["kappa"].transpose(0, 2, 1)',
            '(state["kappa"] - state["kappa"].mean()).transpose(0, 2, 1)',
            "slices differ",
        ),
        ("return self.last * np.exp(state", "return np.nan * self.last * np.exp(state", "positive"),
    ],
)
def test_the_contract_suite_catches_faults(load, old, new, message):
    assert old in EXAMPLE
    load(EXAMPLE.replace(old, new))
    with pytest.raises(AssertionError, match=message):
        gapc.testing.check_predictor("common-trend")


def test_entry_points_are_found_and_a_broken_one_hides_nothing(load, monkeypatch, tmp_path):
    module = load(EXAMPLE.replace("gapc.register", "#"))
    info = tmp_path / "example-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: example\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[gapc.predictors]\ninstalled = example_plugin:CommonTrend\nbroken = no_such_module:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_plugins", registry._plugins.__wrapped__)
    assert isinstance(gapc.model("installed"), module.CommonTrend)
    with pytest.warns(gapc.GapcWarning, match="'broken' is not listed"):
        assert {"lc", "installed"} <= set(gapc.models().index)
    with pytest.raises(gapc.ModelError, match="failed to load"):
        gapc.model("broken")


def test_a_function_is_a_factory_and_names_are_not_overwritten(load):
    gapc.register(
        "short-lc", lambda years=15: gapc.model("lc", period=gapc.RandomWalk(lookback=years))
    )
    predictor = gapc.model("short-lc", years=10, jump_off="observed")
    assert (predictor.period.lookback, predictor.jump_off) == (10, "observed")
    with pytest.raises(gapc.OptionError, match="taken"):
        gapc.register("lc", lambda: predictor)
    gapc.register("wrong", lambda: 3)
    with pytest.raises(gapc.ModelError, match="not a gapc.Predictor"):
        gapc.model("wrong")
