"""What a notebook shows of a fit."""

from contextlib import suppress
from numbers import Real
from typing import Any

from gapc.errors import GapcError, collected
from gapc.plots.notebook import Facts

_STATISTICS = {"loglik": "Log-likelihood", "n_params": "Parameters", "bic": "BIC"}


def fit_facts(fit: Any) -> Facts:
    """Whether a fit of one population or several converged, and any statistics that it has."""
    facts = {"Converged": "yes" if fit.converged else "NO"}
    for name, heading in _STATISTICS.items():
        with collected(), suppress(GapcError):
            value = getattr(fit, name, None)
            if isinstance(value, Real):
                facts[heading] = f"{float(value):,.0f}"
    return facts | {"Warnings": " ".join(fit.warnings)}
