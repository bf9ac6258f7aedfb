"""The covariances of a Kalman filter, which do not depend on what is observed.

statsmodels' filter works on the whole state and every cell. Here the observations of a period reach
the state only through a few coefficients, and part of the state may lie idle, which is many times
as fast. The tests check this filter against that one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gapc._types import Array


class Step(NamedTuple):
    """One year of the first states, as many as the `transition` has. Any others stay as they are.

    They gain noise of this `covariance`, and the year's coefficients are `output` times them.
    """

    transition: Array
    covariance: Array
    output: Array


class Gain(NamedTuple):
    """What one period's observations do.

    Their score is the sum of each one's loadings times its precision times its surprise. `state`
    and `coefficients` turn that into the changes of the means. `variance` is that of the
    coefficients beforehand, and `covariance` that of the state afterwards.
    """

    state: Array
    coefficients: Array
    variance: Array
    covariance: Array


def advanced(mean: Array, steps: Iterable[Step]) -> tuple[Array, Array]:
    """The state's mean after a period's steps, and the mean of its coefficients over them."""
    mean, outputs = mean.copy(), []
    for transition, _, output in steps:
        active = slice(len(transition))
        mean[active] = transition @ mean[active]
        outputs.append(output @ mean[active])
    return mean, np.mean(outputs, axis=0)


def gain(covariance: Array, steps: list[Step], information: Array) -> Gain:
    """For a period in which the mean of the coefficients is observed with this information."""
    covariance, count = covariance.copy(), len(information)
    variance, cross = np.zeros((count, count)), np.zeros((count, len(covariance)))
    for transition, noise, output in steps:
        active, share = slice(len(transition)), output / len(steps)
        state = covariance[active, active] = (
            transition @ covariance[active, active] @ transition.T + noise
        )
        cross[:, active] = cross[:, active] @ transition.T
        earlier, own = cross[:, active] @ share.T, share @ state
        variance += earlier + earlier.T + own @ share.T
        cross[:, active] += own
    weights = np.linalg.inv(np.eye(count) + information @ variance)
    to_state = cross.T @ weights
    learnt = to_state[active] @ information @ cross[:, active]
    covariance[active, active] -= (learnt + learnt.T) / 2
    return Gain(to_state, variance @ weights, variance, covariance)
