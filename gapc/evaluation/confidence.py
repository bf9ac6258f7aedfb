"""Hansen, Lunde and Nason's model confidence set."""

import numpy as np
import pandas as pd

from gapc.errors import ModelError, warn

_FEWEST_ORIGINS = 5
# With fewer origins to a horizon, the 95% set drops an equally good model in about a fifth or more
# of the trials of benchmarks/confidence.py.
_ORIGINS_PER_HORIZON = 8
_TWINS = 1e-4  # of the mean loss: more than where an optimiser stops can account for
_REPLICATES = 2000


def p_values(losses: pd.DataFrame, horizon_steps: int, seed: int) -> pd.Series:
    """Each model's p-value, from losses by origin. It is in the sets of level above 1 - p."""
    if len(losses) < _FEWEST_ORIGINS:
        raise ModelError(
            f"A confidence set needs at least {_FEWEST_ORIGINS} origins that every model could "
            f"forecast from, and there are {len(losses)}."
        )
    # The test divides by the spread of each difference, which between twins is rounding alone.
    values = losses.to_numpy()
    scale = np.abs(values).mean()
    alike = np.abs(values[:, :, None] - values[:, None]).max(axis=0) <= _TWINS * scale
    firsts, twin_of = np.unique(alike.argmax(axis=1), return_inverse=True)
    # It also needs one worst model at each step, and a difference that varies, so ties are broken.
    nudges = np.random.default_rng(0).random((len(values), len(firsts)))
    distinct = values[:, firsts] + 1e-10 * scale * nudges
    found = np.ones(distinct.shape[1])
    if len(found) > 1:
        from arch.bootstrap import MCS

        needed = _ORIGINS_PER_HORIZON * max(horizon_steps, 1)
        warn(
            "few-origins",
            f"The confidence set needs about {needed} origins at this horizon, and has "
            f"{len(losses)}. Its p-values are far too small, so a model that it leaves out may be "
            "as good as the best. Use more origins or a shorter horizon.",
            len(losses) < needed,
        )
        # Neighbouring origins share test years, so the blocks should be about a horizon long.
        block = max(min(horizon_steps, len(losses) // 3), int(np.sqrt(len(losses))))
        test = MCS(distinct, size=0.05, reps=_REPLICATES, block_size=block, seed=seed)
        test.compute()
        found = test.pvalues["Pvalue"].sort_index().to_numpy()
    return pd.Series(found[twin_of], losses.columns)
