"""From a command's model options to predictors. Text is matched against patterns, never run."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import click

import gapc
from gapc._checks import suggest
from gapc.cli.loading import by_sex, on_chosen_years
from gapc.cli.options import ASSUMPTIONS
from gapc.core.holdings import everything_in, with_members
from gapc.core.options import options_of
from gapc.errors import OptionError, naming

FLAGGED = (
    *("link", "family", "clip", "smooth", "approx_constraint", "projection", *ASSUMPTIONS),
    *("jump_off", "period", "cohort", "reference"),
)
_DYNAMICS = ("RandomWalk", "ARIMA", "AutoARIMA", "ETS", "LinearTrend")
_WORDS = {"true": True, "false": False, "none": None}


def predictors(options: Mapping[str, Any], skip: Collection[str] = ()) -> dict[str, gapc.Predictor]:
    """The models by label. A setting goes to those that have it, and one of them must.

    The command applies the settings in `skip` itself.
    """
    models = {spec: gapc.model(spec) for spec in options["models"]}
    settings = {name: value for name, value in _settings(options).items() if name not in skip}
    known = {name for model in models.values() for name in options_of(model)}
    for label, model in models.items():
        with naming(label if len(models) > 1 else ""):
            models[label] = _with(model, settings, options)
    held = everything_in(list(models.values()))
    if any(isinstance(one, gapc.Predictor) and "reference" in options_of(one) for one in held):
        known.add("reference")
    for name in settings:
        if name not in known:
            raise OptionError(f"None of the models has the option {name}=.{suggest(name, known)}")
    return models


def _with(
    model: gapc.Predictor, settings: Mapping[str, Any], options: Mapping[str, Any]
) -> gapc.Predictor:
    traits = options_of(model)
    own = {name: value for name, value in settings.items() if name in traits}
    if isinstance(own.get("reference"), dict) and not traits["reference"].get("by_population"):
        raise click.UsageError(f"{model.name} takes one reference, so give --sex one sex.")
    if "reference" in own and traits["reference"].get("fitted_too"):
        own["reference"] = on_chosen_years(own["reference"], options)
    model = gapc.model(model, **own)
    if "reference" not in settings:
        return model
    # A member of an average has no other way to get one.
    theirs = {"reference": settings["reference"]}
    return with_members(model, lambda member: _with(member, theirs, options))


def mention_calibrated(models: Mapping[str, gapc.Predictor], options: Mapping[str, Any]) -> None:
    """Say that there is a choice of projection, to a user who has not made it."""
    formulas = [label for label, model in models.items() if "projection" in options_of(model)]
    if formulas and options["projection"] is None:
        click.echo(
            f"The projection of {', '.join(formulas)} is the classical one. --projection "
            "calibrated gives one whose trend and intervals also draw on other countries.",
            err=True,
        )


def _settings(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: options.get(name) for name in FLAGGED}
    given["approx_constraint"] = given["approx_constraint"] or None
    files = given["reference"] or ()
    if len(files) > 2:
        raise click.UsageError("--reference takes the deaths, and then the exposures: two files.")
    given["reference"] = by_sex(options, lambda sex: gapc.read(*files, sex=sex)) if files else None
    given["smooth"] = _smooth(given["smooth"] or ()) or None
    for name in ("period", "cohort"):
        if given[name] is not None:
            given[name] = _dynamics(options[name])
    settings = {name: value for name, value in given.items() if value is not None}
    for written, text in options["option"]:
        name = written.replace("-", "_")
        if name in FLAGGED:
            raise click.UsageError(f"Set {name} with --{name.replace('_', '-')}, not --option.")
        if not name or name in settings:
            raise click.UsageError("Each --option must be NAME=VALUE, with a different name.")
        settings[name] = _value(text)
    return settings


def _smooth(pairs: Collection[tuple[str, str]]) -> dict[str, gapc.Smooth]:
    """From NAME, NAME=LOG or NAME=LOG,ORDER, where LOG may be bic."""
    found = {}
    for name, text in pairs:
        name, text = (name, text) if name else (text, "bic")
        size, comma, order = text.partition(",")
        if name in found:
            raise click.UsageError(f"--smooth names {name} twice.")
        log_lambda = None if size.strip().lower() == "bic" else _single(size)
        found[name] = gapc.Smooth(log_lambda, **({"order": _single(order)} if comma else {}))
    return found


def _value(text: str) -> Any:
    """Dynamics, a list with commas, or a single value."""
    if text.removeprefix("gapc.").partition("(")[0].strip() in _DYNAMICS:
        return _dynamics(text)
    parts = [_single(part) for part in text.strip("()[]").split(",")]
    return tuple(parts) if len(parts) > 1 else parts[0]


def _single(text: str) -> Any:
    """A number, true, false or none, or else the text itself."""
    text = text.strip().strip("'\"")
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def _dynamics(text: str) -> Any:
    match = re.fullmatch(r"(?:gapc\.)?(\w+)\s*(?:\(([^()]*)\))?", text.strip())
    name = {name.lower(): name for name in _DYNAMICS}.get(match[1].lower()) if match else None
    if match is None or name is None:
        raise OptionError(
            f"{text!r} is none of the dynamics: {', '.join(_DYNAMICS)}. Write them as in "
            "'ARIMA(1,1,0)' or 'RandomWalk(lookback=20)'."
        )
    parts = [part.rpartition("=") for part in (match[2] or "").split(",") if part.strip()]
    plain = [_single(value) for _, equals, value in parts if not equals]
    named = {key.strip(): _single(value) for key, equals, value in parts if equals}
    if len(plain) + len(named) < len(parts):
        raise OptionError(f"{text!r} gives an argument twice.")
    try:
        return getattr(gapc, name)(*plain, **named)
    except TypeError as error:
        reason = str(error).replace(".__init__()", "")
        raise OptionError(f"{text!r} has the wrong arguments: {reason}.") from None
