"""The answer: life expectancy now and at the horizon, under the recommended forecast."""

from contextlib import suppress
from dataclasses import dataclass

from gapc.errors import GapcError, naming
from gapc.lifetable import Request
from gapc.report.forecasts import views
from gapc.report.notes import DATA
from gapc.report.study import Study


@dataclass(frozen=True)
class Headline:
    """One indicator at one age in one population, as text. `now` is empty if it is not known."""

    indicator: str
    age: int
    title: str
    now: str
    last_year: str
    median: str
    interval: str
    horizon: str

    def __str__(self) -> str:
        now = f"{self.now} in {self.last_year}, and " if self.now else ""
        return f"{self.title}: {now}{self.median} in {self.horizon} (95% interval {self.interval})."


def headlines(study: Study) -> list[Headline]:
    """Life expectancy at birth and at 65, as far as the data go. Failing that, the death rate."""
    main = 65 if 65 in study.ages else study.ages[0]
    usual = sorted({0, main} & set(study.ages))
    # Some models give life expectancy at the first age only.
    for ages in (usual, [int(study.first.ages[0])]):
        with suppress(GapcError):  # the fans of life expectancy give the reason
            return _headlines(study, "e", ages)
    return _headlines(study, "m", usual)


def recommendation(study: Study) -> list[str]:
    """Sentences that name the forecast to use, and say why it is that one."""
    choice, count = study.choice, len(study.ranking.fits)
    how = ", with the calibrated projection" if choice.label != choice.model else ""
    sentences = [f"Recommended: {choice.model}{how}."]
    if choice.model in study.ranking.fits and count > 1:
        remain = " that remain" if choice.passed_over else ""
        sentences[0] += (
            f" It has the best BIC of the {count - len(choice.passed_over)} models{remain}."
        )
    for reason in dict.fromkeys(choice.passed_over.values()):
        first, *rest = (label for label, why in choice.passed_over.items() if why == reason)
        also = f" The same goes for {', '.join(rest)}." if rest else ""
        sentences.append(f"{first} is passed over, because {reason}.{also}")
    return sentences


def _title(indicator: str, age: int) -> str:
    """A title, such as "Life expectancy at birth"."""
    where = "birth" if (indicator, age) == ("e", 0) else age
    return f"{Request(indicator).title} at {where}"


def _headlines(study: Study, indicator: str, ages: list[int]) -> list[Headline]:
    shown = "{:.1f}".format if indicator == "e" else "{:.3g}".format
    found = []
    for age in ages:
        for name, paths in views(study.choice.recommended.paths, study.data).items():
            with study.notes.about(study.choice.label), naming(name):
                future = paths.interval(indicator, age=age)
            lower, median, upper = map(shown, future.iloc[-1])
            year, now = _observed(study, name, indicator, age)
            title = _title(indicator, age) + (f", {name}" if name else "")
            found.append(
                Headline(
                    indicator,
                    age,
                    title,
                    now="" if now is None else shown(now),
                    last_year=year,
                    median=median,
                    interval=f"{lower} to {upper}",
                    horizon=str(future.index[-1]),
                )
            )
    return found


def _observed(study: Study, name: str, indicator: str, age: int) -> tuple[str, float | None]:
    """The last year of the data, and its value if it has one."""
    data = study.members[name]
    year = int(data.years[-1])
    label = str(year) if data.weights[year].any() else f"{year} (not fitted)"
    try:
        with study.notes.about(DATA), naming(name):
            value = data.select(years=(year, None)).table(indicator).loc[age, year]
    except GapcError:
        return label, None
    return label, value if value > 0 else None
