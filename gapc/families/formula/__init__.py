"""The generalised age-period-cohort family. Each named model is a formula and nothing more."""

from functools import partial

from gapc.families.formula.cmi import APCI, CmiStyle
from gapc.families.formula.predictor import GapcPredictor

_CBD = "logit(q) ~ period(1) + period(x - xbar)"
_M7 = f"{_CBD} + period((x - xbar)**2 - s2) + cohort(1)"
_PLAT = "log(m) ~ age + period(1) + period(xbar - x)"
_SHARED_LC = 'log(m) ~ age + period(free, share="{}")'
_CAIRNS = "Cairns et al. (2009)"

_FORMULAS = {
    "lc": ("log(m) ~ age + period(free)", "Lee and Carter (1992); Brouhns et al. (2002)"),
    "lc2": ("log(m) ~ age + period(free, 2)", "Renshaw and Haberman (2003)"),
    "apc": ("log(m) ~ age + period(1) + cohort(1)", "Currie (2006)"),
    "rh": ("log(m) ~ age + period(free) + cohort(1)", "Haberman and Renshaw (2011)"),
    "rh-full": ("log(m) ~ age + period(free) + cohort(free)", "Renshaw and Haberman (2006)"),
    "cbd": (_CBD, "Cairns, Blake and Dowd (2006)"),
    "m6": (f"{_CBD} + cohort(1)", _CAIRNS),
    "m7": (_M7, _CAIRNS),
    "qcbd": (_M7, _CAIRNS),
    "m8": (f"{_CBD} + cohort(xc - x)", _CAIRNS),
    "plat2": (f"{_PLAT} + cohort(1)", "Plat (2009)"),
    "plat": (f"{_PLAT} + period(maximum(xbar - x, 0)) + cohort(1)", "Plat (2009)"),
    "apci": (
        APCI,
        "Continuous Mortality Investigation (2016), without its smoothing",
    ),
    "common-factor": (_SHARED_LC.format("both"), "Li and Lee (2005)"),
    "common-age-effect": (_SHARED_LC.format("shape"), "Kleinow (2015)"),
    "joint-kappa": (_SHARED_LC.format("index"), "Carter and Lee (1992)"),
}

PRESETS = {
    name: partial(GapcPredictor, formula=formula, _preset_source=source)
    for name, (formula, source) in _FORMULAS.items()
} | {"cmi-style": partial(CmiStyle)}
