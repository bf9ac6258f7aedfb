"""Every flag of every command, given twice. None may be dropped in silence."""

import click
import pytest
from click.testing import CliRunner

from gapc.cli import main
from gapc.cli.options import command_line

FLAGS = [
    pytest.param(command, flag, id=f"{name} {flag.opts[-1]}")
    for name, command in main.commands.items()
    for flag in command.params
    if isinstance(flag, click.Option) and not flag.is_flag
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("1", "2"):
        (tmp_path / name).write_text("age,year,deaths,exposures\n60,2000,1,100\n61,2000,2,100\n")


def two_values(flag):
    if isinstance(flag.type, click.Choice):
        return flag.type.choices[:2]
    return {"year=weight": ("2000=0", "2001=0"), "probabilities": ("0.1", "0.9")}.get(
        flag.type.name, ("1", "2")
    )


def parsed(command, flag, values):
    needed = [p for p in command.params if p.required and p is not flag]
    words = [word for p in needed for word in (p.opts[-1], "1")]
    words += [word for value in values for word in (flag.opts[-1], value)]
    return command.make_context(command.name, words)


@pytest.mark.parametrize(("command", "flag"), FLAGS)
def test_both_values_are_kept_or_the_flag_is_named(command, flag):
    first, second = two_values(flag)
    if flag.multiple:
        with parsed(command, flag, [first, second]) as context:
            assert len(context.params[flag.name]) == 2
            assert command_line().split().count(flag.opts[-1]) == 2
        return
    with pytest.raises(click.UsageError, match=f"{flag.opts[-1]} takes one value, not {first} and"):
        parsed(command, flag, [first, second])
    assert parsed(command, flag, [first, first]).params == parsed(command, flag, [first]).params


# What a command does with the two values that a repeatable flag has kept.
REFUSED = {
    "--option": ("--model lc --option n_draws=1 --option n-draws=2", "different name"),
    "--where": ("1 --where a=1 --where a=2", "different name"),
    "--columns": ("1 --columns age=0 --columns age=1", "different name"),
    "--smooth": ("--smooth beta --smooth beta=2", "twice"),
    "--reweight": ("--reweight 2000=0 --reweight 2000=0.5", "more than one weight"),
    "--reference": ("--reference 1 --reference 2 --reference 1", "two files"),
    # Of the next five, one value is for the deaths and one for the exposures.
    "--quantity": ("1 2 --quantity deaths --quantity m --quantity q", "quantity"),
    "--sheet": ("1 --sheet a --sheet b", "sheet"),
    "--scale": ("1 2 --scale 1 --scale 2 --scale 3", "scale"),
    "--decimal": ("1 2 --decimal . --decimal , --decimal .", "decimal"),
    "--encoding": ("1 2 --encoding utf-8 --encoding cp1252 --encoding ascii", "encoding"),
}
SMALL = "--ages 60-69 --years 1995-"
USED = {
    "--model": (f"compare {SMALL}", "lc", "cbd"),
    "--exclude-years": (f"compare {SMALL} --model lc", "2000", "2005"),
    "--exclude-cohorts": (f"compare {SMALL} --model lc", "1935", "1940"),
    "--term": (f"search {SMALL}", "period(1)", "cohort(1)"),
    "--by": (
        f"backtest {SMALL} --model rwd --indicator m --horizon 2 --origins 2010",
        "age",
        "horizon",
    ),
    "--method": ("value --book b.csv --interest 0 --ages 60- --model lc", "stress", "run-off"),
}


def test_every_repeatable_flag_is_tried_below():
    repeatable = {case.values[1].opts[-1] for case in FLAGS if case.values[1].multiple}
    assert repeatable == {*REFUSED, *USED}


@pytest.mark.parametrize(("words", "message"), REFUSED.values(), ids=REFUSED)
def test_values_that_clash_are_refused(words, message):
    result = CliRunner().invoke(main, f"forecast {words}", catch_exceptions=False)
    assert result.exit_code
    assert message in result.stderr.partition("Error: ")[2]


@pytest.mark.parametrize("flag", USED)
def test_each_value_changes_the_result(flag, tmp_path):
    (tmp_path / "b.csv").write_text("age\n65\n")
    line, first, second = USED[flag]
    results = [
        CliRunner().invoke(main, [*line.split(), *(f"{flag}={value}" for value in values)])
        for values in ([first], [second], [first, second])
    ]
    assert [result.exit_code for result in results] == [0, 0, 0]
    assert len({result.stdout for result in results}) == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [("--sex female --sex=male", "--sex female,male"), ("-o a.csv --output b.csv", "a.csv and b")],
)
def test_the_message_says_what_to_do(words, message):
    result = CliRunner().invoke(main, f"forecast {words}")
    assert result.exit_code == 2
    assert message in result.stderr
