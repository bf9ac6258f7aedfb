"""The classical projection of a formula: each index follows its own dynamics."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gapc._coupling import part_of
from gapc._noise import Noise
from gapc._types import Array
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future
from gapc.families.formula.parameters import Parameters, elapsed
from gapc.projection import History, Projection, State, shared


class ClassicalProjection(Projection):
    """From one set of parameters."""

    def __init__(self, history: History, design: Design, future: Future) -> None:
        super().__init__(history)
        self._future = future

    def draw(self, steps: int, noise: Noise) -> State:
        known = _known(self._future, steps, noise)
        return self._future.draw(steps, noise) | known

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return _rates([self._future], self._future.parameters, state, rows, out)

    def forewarn(self) -> None:
        self._future.check()
        super().forewarn()

    def details(self) -> dict[str, str]:
        return self._future.describe()


class BootstrapProjection(Projection):
    """Each path takes one refit's parameters, and the dynamics that `future_of` fits to them.

    The `fitted` projection gives the central forecast, since the refits have none.
    """

    def __init__(
        self, fitted: Projection, replicates: Parameters, future_of: Callable[[int], Future]
    ) -> None:
        title = f"{fitted.history.title} with parameter uncertainty"
        super().__init__(replace(fitted.history, title=title))
        self._fitted, self._replicates, self._future_of = fitted, replicates, future_of

    def draw(self, steps: int, noise: Noise) -> State:
        assert noise.generator is not None
        chosen = np.resize(noise.generator.permutation(len(self._replicates.kappa)), noise.n_paths)
        state = {"replicate": chosen} | _known(self._future_of(chosen[0]), steps, noise)
        for replicate in np.unique(chosen):
            paths = np.flatnonzero(chosen == replicate)
            drawn = self._future_of(replicate).draw(steps, part_of(noise, paths))
            for name, values in drawn.items():
                if name not in state:
                    state[name] = np.empty((len(chosen), *values.shape[1:]))
                state[name][paths] = values
        return state

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        chosen = state["replicate"]
        parameters = self._replicates.map(lambda values: values[chosen])
        return _rates([self._future_of(number) for number in chosen], parameters, state, rows, out)

    def central(self, steps: int) -> Array:
        return self._fitted.central(steps)

    def forewarn(self) -> None:
        self._fitted.forewarn()


def _known(future: Future, steps: int, noise: Noise) -> State:
    """The part of a state that is given, and so the same in every path."""
    state = {"offset": shared(noise, future.offset(steps))}
    if future.parameters.covariates.size:
        state["covariates"] = shared(noise, future.covariates(steps))
    return state


def _rates(
    futures: Sequence[Future], parameters: Parameters, state: State, rows: slice, out: Array | None
) -> Array:
    """From one future and its parameters for all the paths, or from one for each."""
    first, kappa, gamma = futures[0], state["kappa"], state["gamma"]
    if gamma.shape[2]:
        living = np.stack([future.living for future in futures])
        gamma = np.hstack([np.broadcast_to(living, (len(gamma), *living.shape[1:])), gamma])
    times = elapsed(first.sample, kappa.shape[1])[-kappa.shape[1] :]
    offset = None if first.model.offset is None else state["offset"]
    jump = None
    if first.model.jump_off == "observed":
        jump = np.stack([future.jump[rows, None] for future in futures])
    z = state["covariates"][0] if "covariates" in state else ()
    return parameters.terms(times, kappa, gamma, offset, rows, z=z).rates(first.link, jump, out)
