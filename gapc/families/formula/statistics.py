"""What follows from a likelihood, for one population or several."""

import math
from abc import ABC, abstractmethod
from typing import Any

from gapc.errors import warn

_OVERDISPERSED = 1.5  # from here, errors that ignore it are a fifth too small
_CHANCE = 3.0  # standard deviations by which the dispersion must also exceed 1


class Statistics(ABC):
    """The criteria and the dispersion of a fit that has a likelihood."""

    @property
    @abstractmethod
    def loglik(self) -> float: ...

    @property
    @abstractmethod
    def deviance(self) -> float: ...

    @property
    @abstractmethod
    def n_params(self) -> Any: ...

    @property
    @abstractmethod
    def n_obs(self) -> int: ...

    @property
    @abstractmethod
    def theta(self) -> Any: ...

    @abstractmethod
    def _pearson(self) -> tuple[float, float]:
        """Pearson's statistic, and its degrees of freedom."""

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian criterion, on all the cells of all the populations. Lower is better."""
        return math.log(self.n_obs) * self.n_params - 2 * self.loglik

    @property
    def dispersion(self) -> float:
        """Pearson's dispersion: how many times more the deaths vary than the family allows.

        It is NaN if the model has a parameter for every cell.
        """
        total, freedom = self._pearson()
        return total / freedom if freedom > 0.5 else math.nan

    def _statistics(self) -> dict[str, str]:
        """The sections of a summary that describe a likelihood."""
        count, theta = self.n_params, self.theta
        parameters = f"{count} parameters"
        if not isinstance(count, int):
            parameters = f"{count:.1f} effective parameters"
        spread = f"{self.dispersion:.2f} (Pearson's)"
        if isinstance(theta, float):
            spread += f", with theta {theta:,.6g}"
        elif overdispersed(self):
            spread += f", so standard errors are {self.dispersion**0.5:.1f} times too small"
        return {
            "Statistics": f"log-likelihood {self.loglik:.2f}, deviance {self.deviance:.2f}\n"
            f"{parameters}, {self.n_obs} cells\nAIC {self.aic:.1f}, BIC {self.bic:.1f}",
            "Dispersion": spread,
        }

    def _warn_of_narrow_refits(self, method: str) -> None:
        if method == "semiparametric" and overdispersed(self):
            warn(
                "overdispersion",
                f"The dispersion is {self.dispersion:.1f}, and this bootstrap assumes 1, so its "
                f"errors are about {self.dispersion**0.5:.1f} times too small. Resample with the "
                "method 'residual', or fit with family='negative-binomial'.",
            )


def overdispersed(fit: Statistics) -> bool:
    """Whether a Poisson or binomial fit's dispersion is large, and not by chance."""
    if fit.theta is not None or not fit.dispersion > _OVERDISPERSED:
        return False
    return fit.dispersion > 1 + _CHANCE * math.sqrt(2 / (fit.n_obs - fit.n_params))
