"""Hansen, Lunde and Nason's model confidence set."""

import numpy as np
import pandas as pd

from gapc.errors import ModelError

_FEWEST_ORIGINS = 5
_REPLICATES = 2000


def p_values(losses: pd.DataFrame, horizon_steps: int, seed: int) -> pd.Series:
    """Each model's p-value, from losses by origin. It is in the sets of level above 1 - p."""
    if len(losses) < _FEWEST_ORIGINS:
        raise ModelError(
            f"A confidence set needs at least {_FEWEST_ORIGINS} origins that every model could "
            f"forecast from, and there are {len(losses)}."
        )
    # The test divides by the spread of each difference, which is 0 between twins.
    distinct, twin_of = np.unique(losses.to_numpy().round(12), axis=1, return_inverse=True)
    found = np.ones(distinct.shape[1])
    if len(found) > 1:
        from arch.bootstrap import MCS

        # Neighbouring origins share test years, so the blocks should be about a horizon long.
        block = max(min(horizon_steps, len(losses) // 3), int(np.sqrt(len(losses))))
        test = MCS(distinct, size=0.05, reps=_REPLICATES, block_size=block, seed=seed)
        test.compute()
        found = test.pvalues["Pvalue"].sort_index().to_numpy()
    return pd.Series(found[twin_of.ravel()], losses.columns)
