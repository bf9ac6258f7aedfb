"""What a summary and a notebook show of a fit, of one population or several."""

from contextlib import suppress
from numbers import Real
from typing import Any

from gapc.core.options import shown
from gapc.errors import GapcError, collected
from gapc.plots.notebook import Facts

_STATISTICS = {"loglik": "Log-likelihood", "n_params": "Parameters", "bic": "BIC"}


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def summary_of(fit: Any, data: dict[str, str]) -> Summary:
    """The sections that have any text, beside their headings. `data` has those on the data."""
    sections = {
        "Model": fit.predictor.name,
        "Equation": fit.predictor.equation,
        "Source": fit.predictor.source,
        "Options": shown(fit.predictor),
        **data,
        **fit.details(),
        "Warnings": "\n".join(fit.warnings),
    }
    width = max(len(heading) for heading, text in sections.items() if text) + 2
    return Summary(
        "\n".join(
            f"{heading + ':' if number == 0 else '':<{width}}{line}"
            for heading, text in sections.items()
            for number, line in enumerate(text.splitlines())
        )
    )


def fit_facts(fit: Any) -> Facts:
    """Whether a fit of one population or several converged, and any statistics that it has."""
    facts = {"Converged": "yes" if fit.converged else "NO"}
    for name, heading in _STATISTICS.items():
        with collected(), suppress(GapcError):
            value = getattr(fit, name, None)
            if isinstance(value, Real):
                facts[heading] = f"{float(value):,.0f}"
    return facts | {"Warnings": " ".join(fit.warnings)}
