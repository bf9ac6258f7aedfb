"""Populations from a known law, handed in as people would: the right e65, or a message."""

import io
import warnings

import numpy as np
import pandas as pd
from hypothesis import event, given
from hypothesis import strategies as st

import gapc
from tests.cases import many

AGES, YEARS = np.arange(121), np.arange(2000, 2012)
TOLERANCE = 0.35  # years, for a life table. Three standard errors are added where deaths are drawn.
# A closed group such as 85-94 that the user calls open can have the rate of a real open group, so
# nothing in the data gives it away. Only where that costs more than this must it be caught.
WRONGLY_OPEN = 1.5


def law(level, slope):
    """Kannisto's law with a background rate, falling 1% a year, and a stationary population."""
    m = 5e-4 + 1 / (1 + np.exp(level - slope * (AGES[:, None] - 79.5) + 0.01 * (YEARS - 2000)))
    q = m / (1 + m / 2)
    q[-1] = 1
    deaths = q * np.vstack([np.ones(len(YEARS)), np.cumprod(1 - q, axis=0)[:-1]])
    return pd.DataFrame(deaths, AGES, YEARS), pd.DataFrame(deaths / m, AGES, YEARS)


@st.composite
def routes(draw):
    def one(*values):
        return draw(st.sampled_from(values))

    fault = one(None, "said", "said", "thin", "unit", "hole")
    return {
        "fault": fault,
        "level": draw(st.floats(2.1, 3.4)),
        "slope": draw(st.floats(0.1, 0.135)),
        "first": one(0, 40, 65),
        "width": one(1, 1, 5, 5, 10),
        "top": one(75, 85, 95, 105) if draw(st.booleans()) else one(80, 85, 90, 100),
        "pooled": one(True, True, False),
        "said": "wrongly" if fault == "said" else one("label", "option"),
        "ends": draw(st.booleans()),
        "births": one(8e4, 3e3) if fault == "thin" else None,
        "unit": one(12, 52, 365, 1e-3, 1e3, 1e-2) if fault == "unit" else 1,
        "years": one(slice(None), slice(None), [0, 1, 2, 5, 6, 9, 11], [1, 4, 6, 7, 11]),
        "hole": one(0, 1, 2) if fault == "hole" else None,
        "way": one("counts", "initial", "m", "q", "file", "file of q"),
        "use": one(
            "table", "table", "life_table", "to_age", "extend", "close_at", "lc", "auto", "rwd"
        ),
    }


def tables(route):
    """Deaths, exposures and the options that go with them, and the true e65 in the last year."""
    deaths, exposures = law(route["level"], route["slope"])
    truth = exposures.loc[65:, 2011].sum() / deaths.loc[65:, 2011].sum()
    top, width = route["top"], route["width"]
    starts = np.array([x for x in AGES if (x - 65) % width == 0 and route["first"] <= x <= top])
    stop = 121 if route["pooled"] else starts[-1] + width
    deaths, exposures = (
        (route["births"] or 7.3e5)
        * t.loc[starts[0] : stop - 1].groupby(lambda x: starts[starts <= x][-1]).sum()
        for t in (deaths, exposures)
    )
    if route["births"]:
        deaths[:] = np.random.default_rng(top).poisson(deaths).astype(float)
    if route["hole"] is not None:
        deaths.iloc[-1 - route["hole"] % len(deaths), -1] = np.nan
    says_open = route["pooled"] != (route["said"] == "wrongly")
    labels = [f"{x}-{x + width - 1}" if route["ends"] and width > 1 else str(x) for x in starts]
    if route["pooled"] or says_open:
        labels[-1] = f"{starts[-1]}" + "+" * (says_open and route["said"] == "label")
    deaths, exposures = (t.set_axis(labels).iloc[:, route["years"]] for t in (deaths, exposures))
    return deaths, exposures * route["unit"], says_open and route["said"] != "label", truth


def handed_in(route, deaths, exposures, open_age):
    n, way = route["width"], route["way"]
    m = deaths / exposures
    if way == "initial" and n == 1:
        return gapc.MortalityData(
            deaths, exposures + deaths / 2, exposure_type="initial", open_age=open_age
        )
    if way in ("counts", "initial"):
        return gapc.MortalityData(deaths, exposures, open_age=open_age)
    if way == "m":
        return gapc.MortalityData.from_rates(m, open_age=open_age)
    q = m / (1 + m / 2) if n == 1 else -np.expm1(-n * m * (1 + 0.008 * n**2 * m))
    q.iloc[-1] = 1.0 if route["pooled"] else q.iloc[-1]
    if way == "q":
        return gapc.MortalityData.from_rates(q, quantity="q", open_age=open_age)
    columns = {"deaths": deaths, "exposure": exposures} if way == "file" else {"qx": q}
    cells = pd.DataFrame({name: t.stack() for name, t in columns.items()})
    return gapc.read(io.StringIO(cells.rename_axis(["age", "year"]).to_csv()), open_age=open_age)


def e65(data, use):
    if use in ("lc", "auto", "rwd"):  # a year's improvement adds about 0.07
        return gapc.fit(use, data).forecast(1).table("e").loc[65, 2012] - 0.07
    if use == "life_table":
        return data.life_table(2011).loc[65, "e"]
    if use == "extend":
        data = data.extend(115)
    if use == "close_at":
        data = data.close_at(data.ages[-2])
    return data.table("e", to_age=120 if use == "to_age" else None).loc[65, 2011]


@many(250)
@given(routes())
def test_every_route_gives_the_laws_life_expectancy_or_a_message(route):
    deaths, exposures, open_age, truth = tables(route)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gapc.GapcWarning)
        try:
            found = e65(handed_in(route, deaths, exposures, open_age), route["use"])
        except gapc.GapcError:
            event("error")
            return
    # These speak of something else, and excuse nothing.
    codes = {warning.message.code for warning in caught} - {
        "missing-years",
        "grouped-probabilities",
    }
    event("warning" if codes else "silent")
    noise = 3 * 25 / np.sqrt(route["births"] or np.inf)
    if route["fault"] is None and route["width"] == 1 and route["way"] in ("counts", "m", "file"):
        assert codes <= {
            "missing-cells",
            "wide-groups",
            "not-observations",
            "incomplete-open-group",
            "repaired-old-ages",
        }
    hidden = route["said"] == "wrongly" and not route["pooled"] and route["width"] > 1
    assert codes or abs(found - truth) < (WRONGLY_OPEN if hidden else TOLERANCE) + noise
