import io
import shlex
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import gapc
from gapc.cli import main
from gapc.io.writing import files, sheets


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_help_imports_nothing_slow():
    code = "import sys, gapc.cli; gapc.cli.main(['report', '--help'], standalone_mode=False)"
    code += "; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        check=True,
        cwd=gapc.__path__[0] + "/..",
    ).stdout
    assert "--exclude-years" in loaded
    assert not {"numpy", "pandas", "matplotlib"} & set(loaded.split())


def test_models():
    assert "log(m) ~ age + period(free)" in run("models").stdout


def test_compare_defaults_to_pension_ages(pensioners):
    result = run("compare --model lc --model 'log(m) ~ age' -o bic.csv")
    assert "ages 55-89" in result.stderr
    pd.testing.assert_frame_equal(
        pd.read_csv("bic.csv", index_col=0), gapc.compare(["lc", "log(m) ~ age"], pensioners)
    )


def test_forecast_is_the_librarys():
    line = "forecast --sex female --ages 60- --years 1980-2011 --exclude-years 2009,2010-2011"
    line += " --close-at 95 --model lc --jump-off observed --indicator annuity --interest 0.03"
    line += " --horizon 4 --paths 50 --seed 7 --level 0.8"
    table = pd.read_csv(io.StringIO(run(line).stdout)).query("age == 65").set_index("year")
    data = gapc.datasets.denmark("female").close_at(95).select(ages=(60, 95), years=(1980, 2011))
    fit = gapc.fit("lc", data.exclude(years=range(2009, 2012)), jump_off="observed")
    wanted = fit.simulate(4, n_paths=50, seed=7).interval(
        "annuity", age=65, level=0.8, interest=0.03
    )
    pd.testing.assert_frame_equal(table[list(wanted)], wanted)
    assert table["forecast"].to_numpy() == pytest.approx(
        fit.forecast(4).table("annuity", interest=0.03).loc[65]
    )


def test_backtest_names_failures(pensioners):
    result = run(
        "backtest --ages 55-89 --model rwd --model lc-rotated --origins 2000-2001"
        " --paths 20 --by origin -o s.csv"
    )
    assert "lc-rotated failed at 2 origin(s): The rotation" in result.stderr
    wanted = gapc.backtest(
        ["rwd"], pensioners, horizon=10, origins=[2000, 2001], n_paths=20, seed=1
    )
    assert pd.read_csv("s.csv")["crps"][:2].to_numpy() == pytest.approx(
        wanted.scores(by="origin")["crps"]
    )


def test_files_and_reader_options_reach_a_workbook_as_text(pensioners):
    pensioners.deaths.to_csv("=d.csv")
    (pensioners.exposures / 1000).to_csv("e.csv")
    line = "compare =d.csv e.csv --scale 1 --scale 1000 --quantity deaths --quantity exposures"
    line += " --label '=1+1' --model lc"
    run(f"{line} -o out.xlsx")
    assert pd.read_excel("out.xlsx", engine="openpyxl")["bic"].item() == pytest.approx(
        gapc.fit("lc", pensioners).bic
    )
    about = {
        key.value: cell for key, cell in openpyxl.load_workbook("out.xlsx")["about"].iter_rows()
    }
    assert about["Data"].value.startswith("=1+1")
    assert {cell.data_type for cell in about.values()} == {"s"}
    assert run(about["Command"].value.removeprefix("gapc")).stdout == run(line).stdout


def test_csv_text_is_not_a_formula():
    assert (
        sheets.csv(pd.DataFrame({"model": ["=1+1", "lc"], "me": [-1, 2]}))
        == "model,me\n'=1+1,-1\nlc,2\n"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast --model lcc", "Did you mean 'lc'"),
        ("forecast --ages 50-200", "outside"),
        ("forecast --ages old", "range such as"),
        ("forecast --indicator annuity", "On the command line: --interest"),
        ("forecast --link log", "None of the models"),
        ("forecast --sheet one", "applies to a file"),
        ("forecast --basis cohort --ages 55-89 --horizon 5", "horizon of 32"),
        ("forecast missing.txt", "does not exist"),
        ("forecast old.csv", "overwrite the input"),
        ("forecast --paths 1", "at least 2"),
        ("compare --model rwd", "backtest"),
        ("report --model 'log(m) ~ peroid(1)'", "^^^"),
        ("report --horizon 0", "at least 1"),
        ("report page.html", "HTML"),
    ],
)
def test_a_failed_run_is_a_message_and_leaves_the_output(tmp_path, line, message):
    (tmp_path / "page.html").write_text("<!DOCTYPE html><html><body>Log in</body></html>")
    old = tmp_path / ("old.html" if line.startswith("report") else "old.csv")
    old.write_text("precious")
    result = CliRunner().invoke(main, [*shlex.split(line), "-o", old.name], catch_exceptions=False)
    assert result.exit_code != 0
    assert message in result.stderr
    assert old.read_text() == "precious"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_failed_write_leaves_the_output(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "old.csv").write_text("precious")
    monkeypatch.setattr(files.os, "replace", full)
    assert "No space" in run("compare --model lc -o old.csv", 1).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_rows_that_the_horizon_cannot_give_are_counted():
    assert "every one at ages 0-69" in run("forecast --basis cohort --model lc --paths 0").stderr


def test_a_page_is_not_written_over_a_workbook():
    assert "must end in .html" in run("report -o book.xlsx", 1).stderr


def test_a_workbook_carries_the_warnings():
    run("compare --model rh -o bic.xlsx")
    about = dict(openpyxl.load_workbook("bic.xlsx")["about"].values)
    assert "opposite trends" in about["Warnings"]


def test_columns_by_position_and_a_range_of_years(pensioners):
    long = pd.concat([pensioners.deaths.stack(), pensioners.exposures.stack()], axis=1)
    long.to_csv("long.csv", header=["a", "b"])
    line = "compare long.csv --model lc --columns deaths=2 --columns exposures=3"
    assert "years 1990-2010" in run(f"{line} --where year=1990-2010").stderr


def test_two_sexes_are_forecast_together_and_both_is_still_the_total():
    line = "forecast --ages 60-89 --model common-factor --horizon 2 --paths 50 --sex"
    table = pd.read_csv(io.StringIO(run(f"{line} female,male").stdout)).query("age == 65")
    both = {sex: gapc.datasets.denmark(sex).select(ages=(60, 89)) for sex in ("female", "male")}
    for sex, paths in gapc.fit("common-factor", both).simulate(2, n_paths=50, seed=1).items():
        upper = table.loc[table["population"] == sex, "upper"]
        assert upper.tolist() == pytest.approx(paths.interval("e", age=65)["upper"].tolist())
    assert run(f"{line} both").stdout == run(f"{line} total").stdout
    assert "each sex once" in run(f"{line} male,Male", 2).stderr


def test_two_sexes_are_compared_and_scored():
    assert "joint-kappa" in run("compare --ages 70-79 --sex female,male").stdout
    run("backtest --ages 70-89 --sex female,male --model joint-kappa --origins 2000 -o s.csv")
    assert pd.read_csv("s.csv")["population"].tolist() == ["female", "male"]


@pytest.mark.parametrize("model", ["relative", "average --option models=relative"])
@pytest.mark.parametrize("sexes", ["male", "female,male"])
def test_a_schemes_reference_stays_whole(model, sexes):
    file = Path(gapc.__path__[0], "data", "denmark.csv").as_posix()
    line = f"forecast {file} --reference {file} --model {model} --ages 65-89 --years 2000-2008"
    if "average" in model and "," in sexes:
        assert "fits each population alone" in run(f"{line} --sex {sexes}", 1).stderr
        return
    table = pd.read_csv(io.StringIO(run(f"{line} --horizon 10 --sex {sexes}").stdout))
    nation = gapc.read(file, sex="male")
    scheme = nation.select(ages=(65, 89), years=(2000, 2008))
    wanted = gapc.fit("relative", scheme, reference=nation).forecast(10).table("e")
    assert table["forecast"].iloc[-1] == pytest.approx(wanted.loc[89, 2018], abs=0.005)
    assert table["forecast"].iloc[-250] == pytest.approx(wanted.loc[65, 2009], abs=0.005)


def test_a_books_reference_takes_the_commands_years(data_dir, hmd):
    book, nation = (
        [data_dir / "hmd" / f"{code}.{name}_1x1.txt" for name in ("Deaths", "Exposures")]
        for code in ("DNK", "SWE")
    )
    line = f"forecast {book[0]} {book[1]} --reference {nation[0]} --reference {nation[1]}"
    line += " --model m7-m5 --ages 65-89 --years 1990-2020 --exclude-years 2020 --horizon 1"
    table = pd.read_csv(io.StringIO(run(f"{line} --sex male").stdout))
    book, nation = (
        hmd(code, "male").select(ages=(65, 89), years=(1990, 2019)) for code in ("DNK", "SWE")
    )
    wanted = gapc.fit("m7-m5", book, reference=nation).forecast(2)["book"].table("e")[2021]
    assert table.query("population == 'book'")["forecast"].tolist() == pytest.approx(wanted)
    assert "one reference" in run(f"{line} --sex male,female", 2).stderr
