"""Charts that compare: their limits, colours and legends. And the views in a notebook."""

import re
from html import escape
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import gapc
from gapc.plots import style

AGES = [65, 75, 85]
NASTY = "_<script>$\\no$</script>"


@pytest.fixture(scope="module")
def fits(pensioners):
    return {name: gapc.fit(name, pensioners) for name in ("lc", "cbd", "m6")}


@pytest.fixture(scope="module")
def three(fits):
    return {name: fit.simulate(20, n_paths=100, seed=1) for name, fit in fits.items()}


def entries(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def medians(ax):
    return ax.get_legend_handles_labels()[0]


def extent(band):
    heights = band.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def test_offscreen_figures_are_unknown_to_pyplot(three):
    with style.offscreen():
        gapc.plot_fans(three, "e", ages=65, panels=True)
    assert not plt.get_fignums()
    gapc.plot_fans(three, "e", ages=65)
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("size", [(7, 4.4), (12, 7)])
def test_six_fans_on_shared_axes_keep_their_scale_and_nothing_overprints(three, size):
    figure, axes = plt.subplots(2, 3, sharey=True, figsize=size)
    for ax, paths in zip(axes.flat, [*three.values()] * 2, strict=True):
        paths.plot_fan("q", ages=AGES, ax=ax)
    figure.canvas.draw()
    assert 0.15 < ax.get_ylim()[1] < 0.25
    assert ax.get_autoscaley_on()
    for ax in axes.flat:
        box = ax.get_legend().get_window_extent()
        for line in ax.lines:
            assert not box.count_contains(ax.transData.transform(line.get_xydata()))
        assert [text.get_text().split()[-1] for text in ax.texts] == ["65", "75", "85"]
    for one, other in combinations(axes.flat, 2):
        assert not one.xaxis.get_tightbbox().overlaps(other.title.get_window_extent())


@pytest.mark.parametrize("ages", [65, AGES])
def test_each_model_takes_the_next_colour_and_adds_to_the_legend(three, ages):
    _, ax = plt.subplots()
    ax.plot([2000, 2010], [15, 16], label="Mine")
    for paths in three.values():
        assert paths.plot_fan("e", ages=ages, ax=ax) is ax
    assert entries(ax)[:4] == ["Mine", "lc", "cbd", "m6"]
    assert [to_hex(line.get_color()) for line in medians(ax)] == [to_hex(f"C{n}") for n in range(4)]
    assert len({line.get_linestyle() for line in medians(ax)[1:]}) == 3
    assert ax.get_title() == "Denmark, male" + (", age 65" if ages == 65 else "")


def test_the_first_fan_is_renamed_when_another_joins_it(three):
    ax = three["lc"].plot_fan("e", ages=65)
    assert entries(ax) == ["Age 65", "Observed", "50% band", "80% band", "95% band"]
    three["cbd"].plot_fan("e", ages=65, ax=ax)
    assert entries(ax)[:2] == ["lc", "cbd"]
    assert [line.get_color() for line in medians(ax)] == [style.colour(0), style.colour(1)]


def test_options_and_the_users_own_settings_hold(three):
    _, ax = plt.subplots()
    ax.set(title="Mine", ylabel="Years", ylim=(10, 30))
    paths = three["lc"]
    paths.plot_fan("e", ages=65, ax=ax, levels=(0.6, 0.9), color="red", label="A", legend=False)
    assert (ax.get_title(), ax.get_ylabel(), ax.get_ylim()) == ("Mine", "Years", (10, 30))
    assert ax.get_legend() is None
    assert ax.get_legend_handles_labels()[1] == ["A"]
    assert {line.get_color() for line in ax.lines} == {"red"}
    for band, level in zip(ax.collections, (0.9, 0.6), strict=True):
        bounds = paths.interval("e", age=65, level=level).to_numpy()
        assert extent(band) == pytest.approx((bounds.min(), bounds.max()))


def test_overlaid_fans_show_each_median_and_the_data_once(three, pensioners):
    (ax,) = gapc.plot_fans(three, "e", ages=65).axes
    assert entries(ax) == [*three, "Observed", "95% band"]
    assert [line.get_color() for line in medians(ax)] == [style.colour(n) for n in range(3)]
    for line, paths in zip(medians(ax), three.values(), strict=True):
        assert line.get_ydata() == pytest.approx(paths.interval("e", age=65)["median"])
    observed = pensioners.table("e").loc[65]
    assert sum(np.array_equal(line.get_ydata(), observed) for line in ax.lines) == 1


def test_panels_have_one_scale_and_one_legend_within_seven_inches(three):
    six = {f"{name} {n}": paths for name, paths in three.items() for n in (1, 2)}
    figure = gapc.plot_fans(six, "q", ages=AGES, panels=True)
    figure.canvas.draw()
    assert figure.get_figwidth() == 7
    assert [ax.get_title() for ax in figure.axes] == list(six)
    ((low, high),) = {ax.get_ylim() for ax in figure.axes}
    assert all(
        low < y < high < 0.25 for ax in figure.axes for b in ax.collections for y in extent(b)
    )
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()][:3] == [f"Age {age}" for age in AGES]
    box = legend.get_window_extent()
    assert 0 < box.x0 < box.x1 < figure.bbox.width
    assert not any(ax.get_legend() or box.overlaps(ax.get_tightbbox()) for ax in figure.axes)


@pytest.mark.parametrize("panels", [False, True])
def test_every_kind_of_simulation_can_be_compared(pensioners, fits, panels):
    women = gapc.datasets.denmark("female").select(ages=(55, 89))
    counts = pensioners.deaths, pensioners.exposures
    groups = gapc.MortalityData(*(table.groupby(table.index // 5 * 5).sum() for table in counts))
    sources = {
        "joint": gapc.fit("lc", {"f": women, "m": pensioners}),
        "groups": gapc.fit("lc", groups),
        "average": gapc.fit("average", pensioners),
        "bootstrap": fits["lc"].bootstrap(3, seed=1),
        NASTY: gapc.fit("e-rwd", pensioners),
    }
    paths = {name: one.simulate(5, n_paths=30, seed=1) for name, one in sources.items()}
    figure = gapc.plot_fans(paths, "e", ages=55, panels=panels)
    figure.canvas.draw()
    shown = [ax.get_title() for ax in figure.axes] if panels else entries(figure.axes[0])
    assert shown[:5] == ["joint, f", "joint, m", "groups", "average", "bootstrap"]
    assert shown[5].startswith("_<script>")
    assert entries(gapc.plot_fans(paths["joint"], "q", ages=65).axes[0])[:2] == ["f", "m"]
    assert entries(paths["groups"].plot_fan("q", ages=65))[0] == "Age 65-69"
    with pytest.raises(gapc.ModelError, match=r"script.*only period life expectancy"):
        gapc.plot_fans(paths, "q", ages=65, panels=panels)
    assert all("95%: " in one._repr_html_() for one in paths.values())


def test_a_cohorts_fan_follows_the_diagonal(three, pensioners):
    ax = three["lc"].plot_cohort(1945, "q", levels=0.8)
    paths = three["lc"].cohort(1945, "q")
    assert medians(ax)[0].get_xydata() == pytest.approx(np.c_[paths.columns, paths.median()])
    assert extent(ax.collections[0])[1] == pytest.approx(paths.quantile(0.9).max())
    dots = dict(next(line for line in ax.lines if line.get_marker() == "o").get_xydata())
    assert dots[60] == pensioners.table("q").loc[60, 2005]
    assert np.isnan(dots[68])
    assert (ax.get_xlabel(), entries(ax)) == ("Age", ["Born 1945", "Observed", "80% band"])


def test_each_age_is_written_where_its_own_fan_ends(fits):
    paths = fits["lc"].simulate(58, n_paths=20, seed=1)
    ax = paths.plot_fan("e", ages=[65, 75], basis="cohort", label="Cohort")
    assert {text.get_text(): text.xy[0] for text in ax.texts} == {"75": 2025, "Age\n65": 2015}


def test_a_central_forecast_has_its_history_and_no_bands(fits):
    forecast = fits["lc"].forecast(10)
    ax = forecast.plot("e", ages=[55, 65])
    assert entries(ax) == ["Age 55", "Age 65", "Observed"]
    assert not ax.collections
    for table in (forecast.table("e"), fits["lc"].table("e"), fits["lc"].data.table("e")):
        assert pytest.approx(table.loc[65].tolist()) in [
            list(line.get_ydata()) for line in ax.lines
        ]


def test_the_data_are_drawn_by_age_and_by_year(pensioners):
    by_age, by_year = pensioners.plot().axes
    rates = pensioners.table("m")
    for line, year in zip(by_age.lines, entries(by_age), strict=True):
        assert np.array_equal(line.get_ydata(), rates[int(year)])
    assert entries(by_year) == ["Age 55", "Age 66", "Age 77", "Age 89"]
    assert np.array_equal(by_year.lines[1].get_ydata(), rates.loc[66])


def test_heat_maps_show_the_fall_in_rates_on_a_scale_centred_on_zero(fits, pensioners):
    forecast = fits["m6"].forecast(10)
    rates = [pensioners.table("m"), fits["m6"].table("m"), forecast.table("m", history=True)]
    for one, table in zip((pensioners, fits["m6"], forecast), rates, strict=True):
        ax, m = one.plot_improvements().axes[0], table.to_numpy()
        (mesh,) = ax.collections
        falls = 1 - m[:, 1:] / m[:, :-1]
        assert mesh.get_array().filled(np.nan) == pytest.approx(falls, nan_ok=True)
        assert mesh.norm.vmin == -mesh.norm.vmax
        assert ax.get_xlim() == (1974, table.columns[-1])
        assert len(ax.lines[0].get_xdata()) == (m[:, 1:] > m[:, :-1]).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": (50, 95)}, "0.95 is 95%"),
        ({"levels": []}, "at least one"),
        ({"ages": [65, 95]}, "95"),
        ({"ages": None}, "whole number"),
        ({"color": "bleu"}, "one colour"),
        ({"legend": "no"}, "True or False"),
        ({"ax": [1]}, "one matplotlib Axes"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_drawn(three, options, message):
    with pytest.raises(gapc.GapcError, match=message):
        three["lc"].plot_fan("q", **{"ages": 65} | options)
    assert not plt.get_fignums()


def test_no_figure_is_left_open_after_an_error(three, fits, pensioners):
    old = gapc.fit("lc", pensioners.select(ages=(70, 89))).simulate(5, n_paths=10)
    joint = gapc.fit("lc", {"a": pensioners, "b": pensioners}).simulate(5, n_paths=10)
    calls = {
        "^old: ": lambda: gapc.plot_fans(three | {"old": old}, "q", ages=65, panels=True),
        "must be a simulation": lambda: gapc.plot_fans(fits, "q", ages=65),
        "at least one label": lambda: gapc.plot_fans({}, "q", ages=65),
        "both labelled": lambda: gapc.plot_fans({1: old, "1": old}, "q", ages=75),
        "Cohort 1800": lambda: old.plot_cohort(1800),
        "two years running": pensioners.select(years=(2000, 2000)).plot_improvements,
        "only period life": gapc.fit("e-rwd", pensioners).plot_improvements,
        "^a: ": lambda: joint.plot_populations("q", age=20),
    }
    for message, call in calls.items():
        with pytest.raises(gapc.GapcError, match=message):
            call()
    assert not plt.get_fignums()


def test_notebook_views_keep_labels_as_text(pensioners):
    data = gapc.MortalityData(pensioners.deaths, pensioners.exposures, label=NASTY, notes=NASTY)
    views = [data, gapc.backtest({NASTY: "lc"}, data, horizon=2, train=36)]
    for fit in (gapc.fit("lc", data), gapc.fit("lc", {NASTY: data, "b": pensioners})):
        views += [fit, fit.forecast(5), fit.simulate(5, n_paths=10, seed=1)]
    for view in views:
        html = view._repr_html_()
        assert escape(NASTY) in html
        assert set(re.findall(r"</?(\w+)", html)) == {"table", "caption", "tr", "th", "td"}


def test_notebook_views_give_the_figures(three, fits, pensioners):
    assert f">{fits['lc'].bic:,.0f}<" in fits["lc"]._repr_html_()
    lower, median, upper = three["lc"].interval("e", age=55).loc[2032]
    assert f"{median:.1f} (95%: {lower:.1f} to {upper:.1f})" in three["lc"]._repr_html_()
    too_young = gapc.datasets.denmark("male").select(ages=(30, 50))
    assert "Life expectancy" not in gapc.fit("lc", too_young).forecast(5)._repr_html_()
    assert "rates only" in gapc.MortalityData.from_rates(pensioners.table("m"))._repr_html_()


def test_an_age_is_written_twice_if_another_ends_between_its_fans():
    both = {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in ("female", "male")}
    paths = gapc.fit("lc", both).simulate(10, n_paths=50, seed=1)
    (ax,) = gapc.plot_fans(paths, "e", ages=[65, 67]).axes
    assert [text.get_text() for text in ax.texts] == ["67", "65", "67", "Age\n65"]
    ends = [paths[sex].interval("e", age=age).iloc[-1, 1] for sex in both for age in (65, 67)]
    assert [text.xy[1] for text in ax.texts] == pytest.approx(sorted(ends))
