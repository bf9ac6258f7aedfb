"""The protocol that every model follows: `Predictor`, `Fit` and `Sample`."""

from gapc.core.fit import Fit
from gapc.core.predictor import Predictor
from gapc.core.sample import Sample, WorkingSample
