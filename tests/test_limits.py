"""What is too large is refused with its limit, and output never replaces input."""

import gzip
import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import gapc
from gapc import _checks, _parallel
from gapc.cli import main
from gapc.io.cells import limits

CAPPED = """
import resource, sys, gapc, openpyxl
gapc.read_table
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 350_000_000,) * 2)
for name in sys.argv[1:]:
    try:
        gapc.read_table(name)
    except gapc.ReadError as error:
        print(error)
"""


def workbook(rows):
    plain, packed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(packed, "w", 8, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"</sheetData>", rows + b"</sheetData>")
                .replace(b"<sheetData/>", b"<sheetData>" + rows + b"</sheetData>")
                if "sheet1" in name
                else old.read(name),
            )
    return packed.getvalue()


def oversized():
    return {
        "cells.gz": gzip.compress((b"1 " * 4000 + b"\n") * 8000, 1),
        "line.gz": gzip.compress(b"1 " * 32_000_000, 1),
        "blank.gz": gzip.compress(b"age,2000\n" + b"\n" * 19_000_000, 1),
        "commas.gz": gzip.compress(b"age,2000\n65,1\n" + b",\n" * 4_000_000, 1),
        "row.xlsx": workbook(b"<row>" + b"<c/>" * 25_000_000 + b"</row>"),
        "rows.xlsx": workbook(b"<row/>" * 10_000_000),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_oversized_files_are_refused_under_a_cap_on_memory(tmp_path):
    for name, content in oversized().items():
        (tmp_path / name).write_bytes(content)
    files = list(tmp_path.iterdir())
    lines = subprocess.check_output([sys.executable, "-c", CAPPED, *files], text=True).splitlines()
    assert ["limit of" in line for line in lines] == [True] * len(files), lines


@pytest.fixture(scope="module")
def fit(pensioners):
    return gapc.fit("lc", pensioners)


def backtest(fit, **options):
    return gapc.backtest(["lc"], fit.data, **{"horizon": 5, "origins": [2000]} | options)


@pytest.mark.parametrize(
    "work",
    [
        lambda fit, n: fit.simulate(5, n_paths=n),
        lambda fit, n: fit.simulate(n),
        lambda fit, n: fit.simulate(2, n_paths=2).plot_fan("m", ages=range(n)),
        lambda fit, n: fit.bootstrap(n),
        lambda fit, n: fit.bootstrap(2, n_jobs=n),
        lambda fit, n: backtest(fit, n_paths=n),
        lambda fit, n: backtest(fit, origins=range(n)),
        lambda fit, n: backtest(fit).scores(ages=range(n)),
        lambda fit, n: backtest(fit, n_paths=2).calibration(bins=n),
        lambda fit, n: gapc.model("apc", clip=n),
        lambda fit, n: gapc.model("average", weights=range(n)),
        lambda fit, n: fit.data.extend(n),
    ],
)
def test_a_huge_argument_is_refused_with_its_limit(fit, work):
    with pytest.raises(gapc.OptionError, match=r"limit"):
        work(fit, 10**9)


def test_the_manual_states_the_limits():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    for module in (limits, _checks, _parallel):
        for name, value in vars(module).items():
            if name.startswith(("MAX_", "MOST_", "LONGEST_")):
                assert (f"| {value / 1e6:g} MB |" if "BYTES" in name else f"| {value:,} |") in page


def test_no_more_workers_start_than_there_are_tasks(fit, monkeypatch):
    asked, parallel = [], joblib.Parallel
    monkeypatch.setattr(
        joblib, "Parallel", lambda n_jobs, **o: asked.append(n_jobs) or parallel(1, **o)
    )
    for n_samples in (2, 120):  # one batch, and three
        fit.bootstrap(n_samples, n_jobs=8)
    assert asked == [3]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_joblibs_multiprocessing_backend(fit):
    with joblib.parallel_config(backend="multiprocessing"):
        shared = fit.bootstrap(60, seed=1, n_jobs=2)
    np.testing.assert_array_equal(
        shared.samples("kappa"), fit.bootstrap(60, seed=1).samples("kappa")
    )


@pytest.mark.parametrize(
    "name", ["missing/../in.csv", "./in.csv", "soft.csv", "hard.csv", "x/../soft.csv"]
)
def test_output_never_replaces_input(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("age,year,deaths,exposure\n65,2000,1,100\n")
    os.symlink("in.csv", "soft.csv")
    os.link("in.csv", "hard.csv")
    result = CliRunner().invoke(main, ["compare", "in.csv", "-o", name])
    assert "would overwrite the input" in result.output
    assert Path("in.csv").read_text().startswith("age,year")


def test_a_loop_of_links_as_the_output(tmp_path):
    os.symlink(tmp_path / "a.csv", tmp_path / "b.csv")
    os.symlink(tmp_path / "b.csv", tmp_path / "a.csv")
    result = CliRunner().invoke(main, ["compare", "-o", str(tmp_path / "a.csv")])
    assert "leads back to itself" in result.output


def test_odd_characters_reach_a_narrow_console_and_a_workbook(tmp_path):
    data = gapc.datasets.denmark("male").select(ages=(60, 70), years=(2000, 2012))
    files = [tmp_path / name for name in ("deaths.csv", "exposures.csv", "out.xlsx")]
    data.deaths.to_csv(files[0])
    data.exposures.to_csv(files[1])
    arguments = ["--model", "log(m) ~\u2009age + period(1)", "--label", "A\uffff", "-o", files[2]]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "gapc", "compare", *files[:2], *arguments]
    assert b"period(1)" in subprocess.check_output(command, env=environment)
    assert openpyxl.load_workbook(files[2])["about"]["B1"].value.startswith("A\ufffd")
