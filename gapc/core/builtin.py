"""The base of the library's own fits. Each has its estimates, and has a projection."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import Any, NamedTuple, Protocol

from gapc._noise import Noise
from gapc._types import Array
from gapc.core.fit import Fit, projection_of
from gapc.core.joint import JointFit
from gapc.lifetable import AgeLayout
from gapc.projection import Projection, State


class HeldPaths(NamedTuple):
    """Some paths of a fit that another model holds, as a scheme holds its reference."""

    fit: Fit
    paths: Array | slice
    state: State


class Shortcut(Protocol):
    """A faster way than a refit to take many versions of one more year."""

    layout: AgeLayout

    def rates(self, observed: Array, steps: int) -> tuple[Array, Array]:
        """For each row of the year's deaths by age, or of its rates if the data have no counts:
        the new fit's rates in that year and its forecast for `steps` more, as rows by ages by
        years, and whether that row could be solved this way."""


@dataclass(frozen=True, eq=False)
class Refit:
    """How a fit is made again from other years of data. A model with more to say subclasses it.

    `predictor` states whatever the fit settled for itself and must keep. One population's view of
    a joint model has the views of the `whole` model, by name, since it cannot be refitted alone.
    """

    predictor: Any
    whole: Mapping[Any, Fit] | None = None

    def held(self, state: State) -> Iterator[HeldPaths]:
        """The paths of the predictor's own fits that are part of this state."""
        return iter(())

    def shortcut(self) -> Shortcut | None:
        return None


class BuiltInFit(Fit):
    """`draw` and `project`, which a plugin writes, here only pass the work to the projection."""

    _whole: Refit | None = None  # on the views of a joint model

    @abstractmethod
    def _make_projection(self) -> Projection:
        """It is made on first use, since a fit may be wanted only for its BIC."""

    @cached_property
    def _projection(self) -> Projection:
        return self._make_projection()

    def _refit(self) -> Refit:
        return Refit(self.predictor)

    def draw(self, steps: int, noise: Noise) -> State:
        return self._projection.draw(steps, noise)

    def project(self, state: State) -> Array:
        return self._projection.rates(state, slice(len(self._sample.ages)))


@projection_of.register
def _own_projection(fit: BuiltInFit) -> Projection:
    return fit._projection  # noqa: SLF001


def tie_together(joint: JointFit, predictor: Any) -> None:
    """Tell the views of a joint model that only this predictor, on all their data, refits them.

    A view with a predictor of its own, such as one scheme among several, is a whole model.
    """
    for view in joint.values():
        if isinstance(view, BuiltInFit) and view.predictor is joint.predictor:
            view._whole = Refit(predictor, joint)  # noqa: SLF001


@singledispatch
def refit_of(fit: Fit) -> Refit:
    """How a fit takes other years."""
    return Refit(fit.predictor)


@refit_of.register
def _own_refit(fit: BuiltInFit) -> Refit:
    return fit._whole or fit._refit()  # noqa: SLF001
