import html
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import gapc
from gapc.cli import main
from gapc.cli.options import PRESETS

LABEL = "<script>alert(1)</script> $x_$ & co"


def report(folder, *arguments):
    path = folder / "report.html"
    result = CliRunner().invoke(main, [*map(str, arguments), "-o", path], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return path, result


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    return report(tmp_path_factory.mktemp("report"), "report")


def text_of(path):
    return html.unescape(path.read_text(encoding="utf-8"))


def section(page, name):
    return re.search(rf'(?s)<section [^>]*id="{name}">(.*?)</section>', page)[1]


def test_the_default_report(default, pensioners):
    path, result = default
    page = text_of(path)
    for label, bic in gapc.compare(PRESETS, pensioners)["bic"].items():
        assert re.search(rf"^{label} .* {bic:.1f} ", result.stdout, re.MULTILINE)
        assert f"{bic:,.1f}" in page
    tables = dict(re.findall(r'(?s)<table id="(\w+)">(.*?)</table>', page))
    assert "<th>m6, calibrated</th>" in tables["lifetimes"]
    assert all(
        f">{row}<" in tables["backtest"] for row in ("m6, calibrated", "m6, classical", "auto")
    )
    assert "Left out:" not in page
    for meaning in gapc.fit("m6", pensioners, link="log").residual_tests()["meaning"]:
        assert meaning in tables["tests"]
    paths = gapc.fit("auto", pensioners).simulate(56, seed=1)
    value = paths.interval("annuity", age=65, basis="cohort", interest=0.02).loc[2013]
    assert f"({value['lower']:.2f}–{value['upper']:.2f})" in page


def test_the_first_run_gives_the_answer_and_no_warning(default, pensioners):
    path, result = default
    page = text_of(path)
    assert "Warning" not in result.stderr
    assert 'class="notice"' not in page
    paths = gapc.fit("m6", pensioners, link="log", projection="calibrated").simulate(30, seed=1)
    lower, median, upper = paths.interval("e", age=65).loc[2042]
    now = pensioners.table("e").loc[65, 2012]
    interval = f"95% interval {lower:.1f} to {upper:.1f}"
    assert f"at 65: {now:.1f} in 2012, and {median:.1f} in 2042 ({interval})." in result.stdout
    best = gapc.compare(["lc", "cbd", "m6", "m7"], pensioners).index[0]  # as in the README
    assert f"Recommended: {best}, with the calibrated" in result.stdout
    for text in (f"Recommended: {best},", f">{now:.1f}<", f">{median:.1f}<", interval, "<img"):
        assert text in section(page, "answer")


def test_the_presets_are_all_the_formulas_for_one_population():
    formulas = {
        gapc.model(name).equation
        for name in gapc.models().index
        if type(gapc.model(name)) is type(gapc.model("lc"))
    }
    assert {gapc.model(name).equation for name in PRESETS} == {
        formula for formula in formulas if "share=" not in formula
    }


def test_a_new_process_with_no_display_writes_the_same_page(default, tmp_path):
    program = (
        "import sys; from gapc.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run(
        [sys.executable, "-c", program, "report", "-o", tmp_path / "a.html"],
        check=True,
        env=os.environ | {"MPLBACKEND": "TkAgg", "DISPLAY": ""},
    )
    assert (tmp_path / "a.html").read_bytes() == default[0].read_bytes()


def test_a_classical_projection_that_runs_away_gets_one_sentence(tmp_path):
    path, result = report(tmp_path, "report", "--model", "rh", "--paths", 50)
    page = text_of(path)
    assert "<strong>rh, classical</strong> is not shown, because its forecast runs away" in page
    assert not re.search('alt="[^"]*classical|<th>rh, classical', page)
    assert "Warning" not in result.stderr


def test_warnings_about_the_figures_shown_are_on_the_page_and_printed(tmp_path, pensioners):
    files = tmp_path / "deaths.csv", tmp_path / "exposures.csv"
    deaths = pensioners.deaths.copy()
    deaths[2012] *= 1.3
    deaths.drop(columns=1980).to_csv(files[0])
    pensioners.exposures.drop(columns=1980).to_csv(files[1])
    path, result = report(tmp_path, "report", *files, "--model", "lc-svd", "--paths", 50)
    page = text_of(path)
    assert "Recommended: lc-svd." in result.stdout
    assert "mortality in 2012 is far from the earlier trend" in section(page, "warnings")
    assert 'href="#warnings"' in section(page, "answer")
    printed = re.findall(r"Warning: (?:lc-svd: |auto: )?(.*)", result.stderr)
    assert any("1980" in text for text in printed)  # raised by the reader
    assert all(text in page for text in printed)


def test_all_ages_give_life_expectancy_at_birth_from_the_models_that_suit(tmp_path):
    arguments = "report --ages 0-89 --years 1998- --paths 50 --horizon 10"
    path, result = report(tmp_path, *arguments.split())
    page = text_of(path)
    now = gapc.datasets.denmark("male").select(ages=(0, 89)).table("e").loc[0, 2012]
    assert f"Life expectancy at birth: {now:.1f} in 2012" in result.stdout
    assert re.findall("<h3>(.*?)</h3>", section(page, "answer")) == [
        "Life expectancy at birth",
        "Life expectancy at 65",
    ]
    assert "Not compared: cbd, m6, m7, m8." in page
    assert not re.search("^cbd", result.stdout, re.MULTILINE)


def test_a_browser_shows_it_without_the_network(default):
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if program is None:
        pytest.skip("There is no Chromium")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        page, requests = browser.new_page(viewport={"width": 375, "height": 700}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(default[0].as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [default[0].as_uri()]
        assert page.evaluate("[...document.querySelectorAll('table')].map(t => t.id)") == [
            "bic",
            "tests",
            "backtest",
            "lifetimes",
        ]
        assert set(
            page.evaluate("[...document.images].map(i => i.naturalWidth > 0 && i.alt > '')")
        ) == {True}
        assert page.evaluate("document.images[0].getBoundingClientRect().bottom") <= 700
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        browser.close()


def test_text_stays_text_and_the_command_reproduces_the_page(tmp_path, pensioners):
    files = tmp_path / "<b>deaths.csv", tmp_path / "exposures.csv"
    part = pensioners.select(ages=(60, 74), years=(2000, 2012))
    part.deaths.to_csv(files[0])
    part.exposures.to_csv(files[1])
    formula = "log(m) ~ age + period(x<70)"
    options = "--label", LABEL, "--model", formula, "--paths", 50, "--exclude-years", 2005
    page = report(tmp_path, "report", *files, *options)[0].read_text(encoding="utf-8")
    assert not re.search("<script|<b>|x<70", page)
    assert LABEL in html.unescape(page)
    assert "Years 2005 are excluded" in page
    assert "too few old ages" in page
    command = html.unescape(re.search('id="command">(.*?)</pre>', page)[1])
    assert report(tmp_path, *shlex.split(command)[1:])[0].read_text(encoding="utf-8") == page


def test_bare_rates_and_a_model_of_life_expectancy(tmp_path, pensioners):
    pensioners.table("m").to_csv(tmp_path / "rates.csv")
    options = "--quantity", "m", "--model", "e-rwd", "--paths", 50
    page = report(tmp_path, "report", tmp_path / "rates.csv", *options)[0].read_text(
        encoding="utf-8"
    )
    assert "No model has a BIC" in page
    assert 'alt="Fan chart of life expectancy: e-rwd"' in page
    assert 'alt="Fan chart of death rate: auto"' in page


def test_few_deaths_in_age_groups(tmp_path, pensioners):
    files = tmp_path / "deaths.csv", tmp_path / "exposures.csv"
    for table, file in zip((pensioners.deaths, pensioners.exposures), files, strict=True):
        (table.groupby(table.index // 5 * 5).sum().loc[:, 2000:] / 400).to_csv(file)
    page = report(tmp_path, "report", *files, "--paths", 50)[0].read_text(encoding="utf-8")
    assert re.search("Not compared: apc, rh, .* A cohort term needs", page)
    assert "These are period values" in page
    assert ">Life expectancy and annuities" in page
    assert "<h1>Mortality report" in page
    assert 'id="lifetimes"' in page
    assert re.search(r"(?s)only 13 years.*only \d\d deaths a year", page)


def test_the_backtest_names_its_ages_where_a_model_lacks_some(tmp_path):
    path, _ = report(tmp_path, "report", "--paths", 50, "--model", "lc", "--model", "e0-linear")
    assert "at the ages that every model gives: 55." in path.read_text(encoding="utf-8")


def test_a_link_that_no_model_takes_is_refused(tmp_path):
    arguments = ["report", "--model", "rwd", "--link", "logit", "-o", tmp_path / "report.html"]
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code
    assert "apply to GAPC models" in result.output


def test_a_sound_classical_projection_stands_beside_the_calibrated_one(tmp_path, pensioners):
    options = "--model", "lc", "--paths", 50, "--long-term-rate", 0.01
    options += "--period", "RandomWalk(lookback=20)"
    page = report(tmp_path, "report", *options)[0].read_text(encoding="utf-8")
    assert "<th>lc, calibrated</th><th>lc, classical</th><th>auto</th>" in page
    for chosen in (
        {"projection": "calibrated", "long_term_rate": 0.01},
        {"period": gapc.RandomWalk(lookback=20)},
    ):
        paths = gapc.fit("lc", pensioners, **chosen).simulate(56, n_paths=50, seed=1)
        value = paths.interval("annuity", age=65, basis="cohort", interest=0.02).loc[2013]
        assert f"({value['lower']:.2f}–{value['upper']:.2f})" in page


def test_auto_is_recommended_if_every_model_has_a_flaw(tmp_path):
    arguments = "report --model cbd --ages 0-89 --years 1995- --horizon 10 --paths 50"
    path, result = report(tmp_path, *arguments.split())
    assert "Recommended: auto.\ncbd is passed over, because it has no age term" in result.stdout
    assert not re.search('alt="Fan[^"]*cbd', text_of(path))


def test_two_sexes_share_one_model_and_its_paths(tmp_path):
    arguments = "report --sex female,male --model li-lee-poisson --ages 65-89 --paths 100"
    page = report(tmp_path, *arguments.split())[0].read_text(encoding="utf-8")
    assert "Denmark, female and male: mortality report" in page
    assert "side by side under li-lee-poisson" in page
    assert "Left out:" not in page
    both = {sex: gapc.datasets.denmark(sex).select(ages=(65, 89)) for sex in ("female", "male")}
    tables = dict(re.findall(r'(?s)<table id="lifetimes-(\w+)">(.*?)</table>', page))
    for sex, paths in gapc.fit("li-lee-poisson", both).simulate(56, n_paths=100, seed=1).items():
        value = paths.interval("e", age=65, basis="cohort").loc[2013]
        assert f"({value['lower']:.2f}–{value['upper']:.2f})" in tables[sex]


def test_a_scheme_with_a_reference_is_not_told_that_it_has_too_few_years(tmp_path):
    file = Path(gapc.__path__[0], "data", "denmark.csv")
    line = ["report", file, "--sex", "male", "--years", "2003-2012", "--paths", 50, "--model"]
    path, scheme = report(tmp_path, *line, "relative", "--reference", file)
    page = text_of(path)
    _, alone = report(tmp_path, *line, "lc")
    assert "Recommended: relative" in scheme.stdout
    assert "Warning: There are only 10 years" in alone.stderr
    assert "There are only 10 years" not in scheme.stderr + page
    assert "is a second opinion. It has warnings of its own" in " ".join(page.split())


def test_the_assumptions_reach_each_sex_and_the_backtest_keeps_to_its_origins(tmp_path):
    arguments = "report --sex female,male --model lc --ages 65-89 --paths 50 --as-of 2010"
    flags = "--long-term-rate female=0.01,male=0.02 --convergence 5.0"
    page = text_of(report(tmp_path, *arguments.split(), *flags.split())[0])
    assert "1.00% (female) and 2.00% (male)." in page
    assert flags in page
    assert "Left out:" not in page
    both = {sex: gapc.datasets.denmark(sex).select(ages=(65, 89)) for sex in ("female", "male")}
    options = {"long_term_rate": {"female": 0.01, "male": 0.02}, "convergence": 5, "as_of": 2010}
    for model in (gapc.model("auto"), gapc.model("lc", projection="calibrated")):
        for paths in gapc.fit(model, both, **options).simulate(56, n_paths=50, seed=1).values():
            value = paths.interval("e", age=65, basis="cohort").loc[2013]
            assert f"({value['lower']:.2f}–{value['upper']:.2f})" in page
