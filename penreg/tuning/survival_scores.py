"""Held-out scores of a Cox model, whose likelihood is no sum over rows."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.estimation.subsample import Subsample
from penreg.losses import Cox
from penreg.tuning.folds import Fold
from penreg.tuning.scores import FoldScore

_MOST_CELLS = 1 << 15


def added_deviance(loss: Cox, fold: Fold, eta: Matrix, by_rows: bool) -> FoldScore:
    """Return what a fold's rows add to the deviance of the others, for each of their events.

    `eta` covers all the rows. This is Verweij and van Houwelingen's (1993) score, which needs no
    risk set to lie within the fold. With `by_rows`, each deviance has its weights rescaled to sum
    to its number of rows.
    """

    def deviances(part: Subsample) -> Vector:
        is_whole = part.counts is None and np.array_equal(part.rows, np.arange(len(loss.y)))
        own = loss if is_whole else part.of(loss)
        total = part.size if by_rows else own.mass.sum()
        # A few values of lam at a time, since each takes several copies of its row.
        size = max(8, _MOST_CELLS // len(loss.y))
        batches = (eta[k : k + size].take(part.rows, axis=1) for k in range(0, len(eta), size))
        return 2 * total * np.concatenate([own.values(batch) for batch in batches])

    rows, held_out = np.union1d(fold.train.rows, fold.test.rows), fold.test.of(loss)
    both = Subsample(rows, None if fold.test.counts is None else loss.prior)
    added, events = deviances(both) - deviances(fold.train), float(held_out.mass @ held_out.y)
    return FoldScore(added / (events or 1.0), None, events, fold.test.size)


def pooled_deviance(loss: Cox, eta: Matrix) -> FoldScore:
    """Score the held-out predictors of all the folds together: the deviance of each event."""
    sets, by_event = loss.sets, []
    events = sets.events
    for row in eta:
        risks = loss.risks(row)
        logs = sets.by_time(sets.masses * np.log(risks.totals * loss.mass.sum()))
        by_event.append(
            2 * ((logs / sets.by_time(sets.masses))[sets.event_times] - risks.event_gaps)
        )
    errors, shares = np.array(by_event), loss.mass[events] / loss.mass[events].sum()
    mean = errors @ shares
    count = round(loss.copies[events].sum())
    return FoldScore(mean, (errors - mean[:, None]) ** 2 @ shares, 1.0, count)
