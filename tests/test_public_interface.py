"""Everything in public_interface.txt is a promise. Lines may be added, never changed or removed."""

import inspect
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import click

import gapc
from gapc.cli import main
from gapc.core.options import options_of

ROOT = Path(__file__).parents[1]


def signature(function):
    found = inspect.signature(function)
    parameters = [
        p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"
    ]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def members(name, instance, inherited=()):
    for member in sorted(set(dir(instance)) - set(inherited)):
        if not member.startswith("_"):
            kind = inspect.getattr_static(instance, member)
            method = inspect.isfunction(kind) or isinstance(kind, classmethod)
            yield f"{name}.{member}" + (signature(getattr(instance, member)) if method else "")


def python_names():
    data = gapc.datasets.denmark("male").select(ages=(80, 99), years=(2000, 2012))
    made_by_users = (
        "MortalityData",
        "ARIMA",
        "AutoARIMA",
        "ETS",
        "LinearTrend",
        "RandomWalk",
        "Noise",
        *("Smooth", "Annuity", "Assurance"),
    )
    for name in gapc.__all__:
        value = getattr(gapc, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{item}{signature(getattr(value, item))}" for item in value.__all__)
        elif inspect.isfunction(value) or name in made_by_users:
            yield name + signature(value)
        else:
            yield f"{name}: {value.__base__.__name__}" if issubclass(value, Exception) else name
    for name in (
        "MortalityData",
        "Predictor",
        "Sample",
        "Fit",
        "Forecast",
        "Simulation",
        "Backtest",
        "Noise",
    ):
        yield from members(name, getattr(gapc, name))
    for name in ("lc", "lc-svd", "hu", "maxent", "bohk-rau", "average", "auto", "rwd", "e-rwd"):
        yield from members(f"fit[{name}]", gapc.fit(name, data), dir(gapc.Fit))
    scheme = gapc.fit("relative", data, reference=data)
    yield from members("fit[relative]", scheme, dir(gapc.Fit))
    yield from members("bootstrap", gapc.fit("lc", data).bootstrap(2, seed=1))
    both = {"female": gapc.datasets.denmark("female").select(ages=(80, 99)), "male": data}
    joint, mapping = gapc.fit("lc", both), dir(Mapping)
    yield from members("joint", joint, mapping)
    yield from members("joint_forecast", joint.forecast(1), mapping)
    yield from members("joint_simulation", joint.simulate(1), mapping)
    yield from members("joint_bootstrap", joint.bootstrap(2, seed=1), mapping)
    li_lee = gapc.fit("li-lee-poisson", both, reference=both["female"])
    yield from members("joint[li-lee-poisson]", li_lee, dir(joint))


def interface():
    yield from python_names()
    for name in gapc.models().index:
        yield from (f"model[{name}] {option}" for option in options_of(gapc.model(name)))
        yield f"model[{name}]"
    for name, command in main.commands.items():
        yield f"gapc {name}"
        yield from (
            f"gapc {name} {' '.join(p.opts)}" for p in command.params if isinstance(p, click.Option)
        )


def test_the_interface_is_the_one_promised():
    assert sorted(interface()) == (ROOT / "tests" / "public_interface.txt").read_text().splitlines()


def test_every_model_option_and_flag_is_in_the_manual():
    pages = [*(ROOT / "docs").glob("*.md"), *(ROOT / "docs").glob("models/*.md")]
    manual = set(re.findall(r"[\w-]+", " ".join(page.read_text("utf-8") for page in pages)))
    others = {line.split()[-1] for line in interface() if line.startswith(("gapc ", "model["))}
    assert {re.sub(r"model\[|]", "", word) for word in others} - manual == set()


def test_slow_libraries_load_only_when_used():
    code = "import sys; from gapc import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT
    ).stdout.split()
    slow = {
        "matplotlib",
        "statsmodels",
        "arch",
        "patsy",
        "openpyxl",
        "joblib",
        "scipy.stats",
        "scipy.optimize",
    }
    assert "gapc.io" in loaded
    assert not slow & set(loaded)
