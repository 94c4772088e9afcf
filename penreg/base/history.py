"""The steps of greedy pursuit or MIST, as users see them."""

import numpy as np
import pandas as pd

from penreg.errors import NotAvailableError
from penreg.solvers.path_solution import History


def history_table(history: History | None) -> pd.DataFrame:
    """Return the objective and the guaranteed gap at each step; NaN where there is no guarantee."""
    if history is None:
        raise NotAvailableError(
            "Only the solvers 'lpgp', 'glp' and 'mist' record steps, at lam > 0."
        )
    steps = pd.RangeIndex(len(history.objectives), name="step")
    gaps = np.where(steps > 0, history.gap / (steps + 1), np.nan)
    return pd.DataFrame({"objective": history.objectives, "gap": gaps}, index=steps)
