"""From a command's data options to `MortalityData`."""

import hashlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from gapc.cli import output
from gapc.cli.options import CLASSICS, JOINT_CLASSICS, PRESETS, READER_OPTIONS
from gapc.data import MortalityData
from gapc.data.mortality import data_of, population_of
from gapc.errors import naming

PENSION_AGES = (55, 89)
RECENT_YEARS = 50


def load(
    options: dict[str, Any],
    suffixes: tuple[str, ...] = output.TABLE_SUFFIXES,
    *,
    pension_window: bool = False,
) -> MortalityData | dict[str, MortalityData]:
    """Read, pool, select, extend, exclude and reweight, in that order. Several sexes give a dict.

    Defaults taken are written into `options`.
    With `pension_window`, ages and years that were not chosen become 55-89 and the last 50: most
    GAPC presets are built for old ages and one era. An output that cannot be written is refused
    first.
    """
    output.check(options["output"], [str(file) for file in _files(options).values()], suffixes)
    if options["deaths"] is None:
        options["sex"] = options["sex"] or "male"
    by_default = options.get("models") in (CLASSICS, PRESETS)
    data = by_sex(options, lambda sex: _prepared(_read(options, sex), options, pension_window))
    if by_default and isinstance(data, dict):
        options["models"] += JOINT_CLASSICS
    return data


def by_sex(
    options: Mapping[str, Any], read: Callable[[str | None], MortalityData]
) -> MortalityData | dict[str, MortalityData]:
    """The data of the one sex asked for, or of each of several by its standard name."""
    if "," not in (options["sex"] or ""):
        return read(options["sex"])
    several: dict[str, MortalityData] = {}
    for sex in map(str.strip, options["sex"].split(",")):
        if sex:
            with naming(sex):
                data = read(sex)
        if not sex or (data.sex or sex) in several:
            raise click.UsageError("--sex lists each sex once, as in --sex female,male.")
        if any(data.table("m").equals(other.table("m")) for other in several.values()):
            raise click.UsageError("The files hold the same data for each sex. Give --sex one sex.")
        several[data.sex or sex] = data
    return several


def _prepared(data: MortalityData, options: dict[str, Any], pension_window: bool) -> MortalityData:
    if options["close_at"] is not None:
        data = data.close_at(options["close_at"])
    if pension_window:
        data = _default_window(data, options)
    chosen = data.select(ages=options["ages"], years=options["years"])
    if options["extend"] is not None:
        chosen = chosen.extend(options["extend"])
    chosen = _weighted(chosen, options)
    click.echo(f"Data: {population_of(chosen).outline}", err=True)
    if options.get("models") == CLASSICS and not population_of(chosen).grid.has_cohorts:
        options["models"] = ("lc", "cbd")
        note = "The cohort models are left out: they need ages and years in groups of one width."
        return _noted(chosen, note)
    return chosen


def _weighted(data: MortalityData, options: Mapping[str, Any]) -> MortalityData:
    years, cohorts = (
        [number for numbers in options[name] for number in numbers]
        for name in ("exclude_years", "exclude_cohorts")
    )
    weights = [pair for pairs in options["reweight"] for pair in pairs]
    if len(dict(weights)) < len(weights):
        raise click.UsageError("--reweight gives a year more than one weight.")
    data = data.exclude(years=years, cohorts=cohorts)
    return data.reweight(years=dict(weights)) if weights else data


def on_chosen_years(reference: MortalityData, options: Mapping[str, Any]) -> MortalityData:
    """A reference that is fitted in its own right, with the command's choice of years."""
    with naming("reference"):
        return _weighted(reference.select(years=options["years"]), options)


def _noted(data: MortalityData, *notes: str) -> MortalityData:
    """The data with further notes, which are printed too."""
    for note in notes:
        click.echo(note, err=True)
    population = population_of(data)
    return data_of(population.changed(population.grid, *notes))


def fingerprints(options: Mapping[str, Any]) -> dict[str, str]:
    """Each input file's SHA-256, by which a reviewer can tell that it is the same file."""
    return {
        f"SHA-256 of the {name}": hashlib.sha256(file.read_bytes()).hexdigest()
        for name, file in _files(options).items()
        if file.is_file()
    }


def _files(options: Mapping[str, Any]) -> dict[str, Path]:
    files = {name: options.get(name) for name in ("deaths", "exposures", "book")}
    names = "reference's deaths", "reference's exposures"
    files |= dict(zip(names, options.get("reference", ()), strict=False))
    return {name: Path(file) for name, file in files.items() if file}


def _read(options: dict[str, Any], sex: str | None) -> MortalityData:
    from gapc import datasets
    from gapc.io import read

    given = {name: options[name] for name in ("stock_date", "exposure_type", "open_age", "label")}
    for name in READER_OPTIONS:
        values = options[name]
        given[name] = values[0] if len(values) == 1 else values or None
    for name in ("where", "columns"):
        pairs = dict(options[name])
        if len(pairs) < len(options[name]) or ("" in pairs and (name != "where" or len(pairs) > 1)):
            raise click.UsageError(f"Each --{name} must be NAME=VALUE, with a different name.")
        given[name] = pairs.get("") or {k: _typed(name, k, v) for k, v in pairs.items()} or None
    if options["deaths"] is None:
        for name in filter(given.get, given):
            raise click.UsageError(
                f"--{name.replace('_', '-')} applies to a file, and none is given."
            )
        return datasets.denmark(str(sex).lower().replace("both", "total"))
    return read(options["deaths"], options["exposures"], sex=sex, **given)


def _typed(option: str, name: str, text: str) -> Any:
    """A column's position, or a range of ages or years, where the text is one."""
    if option == "columns" and re.fullmatch(r"[0-9]{1,3}", text):
        return int(text)
    span = re.fullmatch(r"([0-9]{1,4})-([0-9]{1,4})", text)
    if option == "where" and name in ("age", "year") and span:
        return range(int(span[1]), int(span[2]) + 1)
    return text


def _default_window(data: MortalityData, options: dict[str, Any]) -> MortalityData:
    notes = []
    ages = data.ages[data.ages >= PENSION_AGES[0]]
    if options["close_at"] is None:
        ages = ages[ages <= PENSION_AGES[1]]
    if options["ages"] is None and 5 <= len(ages) < len(data.ages):
        options["ages"] = int(ages[0]), int(ages[-1])
        notes.append("Younger and older ages are left out by default. --ages chooses others.")
    years = data.years[data.years > data.years[-1] - RECENT_YEARS]
    if options["years"] is None and len(years) < len(data.years):
        options["years"] = int(years[0]), int(years[-1])
        notes.append(f"Years before {years[0]} are left out by default. --years chooses others.")
    return _noted(data, *notes)
