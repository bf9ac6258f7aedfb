"""Flags against the same calls in Python, and the rule that advice can be followed."""

import ast
import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import gapc
from gapc.cli import main
from gapc.cli.messages import flag_for, mentioned, with_flags
from gapc.families.relative.projection import THE_REFERENCE

# Names in messages that no flag could stand for.
PYTHON_ONLY = {
    *(
        "from_rates",
        "read_table",
        "read_records",
        "write_table",
        "to_xarray",
        "plot_fan",
    ),  # functions; commands read files
    *("beta_j", "kappa_j"),  # symbols in an equation
    *("functions", "constraints"),  # code
    *("dayfirst", "dead"),  # of read_records, which no command calls
    "spouse_population",  # a column of the book
    "history",  # a command asks only for the years to come
    *("drift", "drift_uncertainty", "df", "share"),  # written inside --period and --model
    *("d", "constant"),  # of an ARIMA, inside --period
    "scaled",  # of std_error; the fit's summary gives the factor
    "s",  # the end of "ages=" or "years=", for arrays without labels
}


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def messages():
    """The words of every error and warning, with any that their function puts together first."""
    for path in Path(gapc.__path__[0]).rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and node.name == "__repr__":
                skipped |= set(map(id, ast.walk(node)))
        if path.name in ("testing.py", "notebook.py") or path.parent.name in ("meanings", "cli"):
            continue
        for node in ast.walk(tree):
            text = getattr(node, "value", None)
            if isinstance(text, str) and " " in text and id(node) not in skipped:
                yield path.name, text


def test_every_option_that_a_message_advises_has_a_flag():
    advised = {name: file for file, text in messages() for name in mentioned(text)}
    assert {"approx_constraint", "n_draws", "projection", "reweight"} <= advised.keys()
    lacking = {
        name: file
        for name, file in advised.items()
        if not any(flag_for(name, command) for command in main.commands.values())
    }
    assert lacking.keys() == PYTHON_ONLY, lacking


@pytest.mark.parametrize("command", ["report", "compare", "forecast", "backtest"])
def test_a_message_names_its_flags(command):
    text = "Pass approx_constraint=True, raise n_draws, or use data.reweight(years={2020: 0})."
    assert with_flags(text, main.commands[command]).endswith(
        "--approx-constraint, --option n_draws=VALUE, --reweight.)"
    )


def test_a_message_about_a_schemes_reference_names_no_flags():
    text = "If the shock has passed or will, fit data.exclude(years=[2012])."
    assert "--exclude-years" in with_flags(text, main.commands["forecast"])
    about = f"male: {THE_REFERENCE}: {text}"
    assert with_flags(about, main.commands["forecast"]) == about


@pytest.mark.parametrize(
    ("flags", "name", "options"),
    [
        (
            "--projection calibrated --long-term-rate 0.01",
            "apc",
            {"projection": "calibrated", "long_term_rate": 0.01},
        ),
        (
            "--period 'RandomWalk(lookback=20)' --cohort 'arima(1,0,0,constant=false)'",
            "apc",
            {"period": gapc.RandomWalk(lookback=20), "cohort": gapc.ARIMA(1, 0, 0, constant=False)},
        ),
        (
            "--long-term-rate female=0.03,Male=0.01 --convergence 5",
            "auto",
            {"long_term_rate": 0.01, "convergence": 5},
        ),
        ("--as-of 2021 --excess-half-life 3", "auto", {"as_of": 2021, "excess_half_life": 3}),
        ("--as-of 2000", "auto", {"as_of": 2000}),
        ("--approx-constraint", "rh", {"approx_constraint": True}),
        (
            "--option adjust=e0 --option first_year=1990",
            "lc-svd",
            {"adjust": "e0", "first_year": 1990},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::gapc.GapcWarning")
def test_flags_give_what_python_gives(pensioners, flags, name, options):
    line = f"forecast --ages 55-89 --model {name} --horizon 3 --paths 40 --indicator q"
    result = run(f"{line} --reweight 2010-2011=0,2012=0.25 --to-age 120 {flags}")
    table = pd.read_csv(io.StringIO(result.stdout))
    fit = gapc.fit(name, pensioners.reweight(years={2010: 0, 2011: 0, 2012: 0.25}), **options)
    expected = fit.forecast(3).table("q", to_age=120)
    assert table["forecast"].to_numpy() == pytest.approx(expected.to_numpy().ravel())
    assert table["median"].to_numpy() == pytest.approx(expected.to_numpy().ravel(), rel=0.1)
    assert ("--projection calibrated gives" in result.stderr) == (
        name not in ("lc-svd", "auto") and "projection" not in options
    )


def test_extend_and_reference(tmp_path, pensioners):
    assert "55-105+" in run("forecast --ages 55-89 --extend 105 --paths 0 --horizon 1").stderr
    women = gapc.datasets.denmark("female").select(ages=(55, 89))
    women.deaths.to_csv(deaths := tmp_path / "deaths.csv")
    women.exposures.to_csv(exposures := tmp_path / "exposures.csv")
    files = shlex.join(["--reference", str(deaths), "--reference", str(exposures)])
    result = run(f"forecast --ages 55-89 --model li-lee --paths 0 --horizon 1 {files}")
    expected = gapc.fit("li-lee", pensioners, reference=women).forecast(1).table("e")[2013]
    assert list(pd.read_csv(io.StringIO(result.stdout))["forecast"]) == pytest.approx(
        list(expected)
    )


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--reweight 2010", 2, "such as 2020=0"),
        ("--reweight 2010=0,2010=1", 2, "more than one weight"),
        ("--reweight 2010=2", 1, "from 0 to 1"),
        ("--long-term-rate 0.01", 1, "--projection"),
        ("--as-of 2000", 1, "--projection"),
        ("--long-term-rate male=0.01,male=0.02", 2, "each sex once"),
        ("--long-term-rate male=fast", 2, "not a valid float"),
        ("--projection calibrated --long-term-rate female=0.01", 1, "names the populations"),
        ("--period 'print(1)'", 1, "none of the dynamics"),
        ("--period 'ARIMA(1)'", 1, "wrong arguments"),
        ("--option clip=1", 2, "with --clip"),
        ("--option ofset=1", 1, "offset"),
        ("--option 3", 2, "NAME=VALUE"),
    ],
)
def test_bad_flags(flags, code, words):
    assert words in run(f"forecast --ages 55-89 --model lc {flags}", code).stderr
