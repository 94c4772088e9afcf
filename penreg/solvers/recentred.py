"""Columns standardized on the variation that the loss depends on.

A row with a huge value is soon fitted exactly, and then adds nothing to the Hessian. Nor does what
the rows of a Cox model's risk sets share. If either is most of a column's variance, the Hessian of
the usual standardized columns loses the rest to rounding.
"""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses import Loss
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.dense import DenseColumns

# A row with under this fraction of the information that it has at zero counts as fitted exactly.
_FITTED = 1e-6
# A row with a loss of its own is not fitted exactly until its η has moved by this many units.
_NEAR = 3.0
# The columns are left as they are unless one has under this fraction of its spread left.
_SHRUNK = 1e-3


@dataclass(frozen=True, eq=False)
class Recentred:
    """Some columns restandardized, in their order, with the intercept's last.

    Attributes
    ----------
    members : Where the old columns are among the new.
    to_old : The matrix that maps the members' new coefficients to the old ones.
    shrinkage : The least fraction of its spread that a column has left.
    """

    columns: Columns
    members: Indices
    to_old: Matrix
    shrinkage: float


def recentred(
    columns: Columns, members: Indices, loss: Loss, eta: Vector, first: Vector
) -> Recentred | None:
    """Return the columns for the fit at `eta`, or None if the old ones do. `first` is η at zero."""
    varies = members < columns.p
    if loss.quadratic or not varies.any() or not columns.can_fill(len(members)):
        return None
    weights, blocks = loss.weights, loss.row_blocks()
    if not loss.coupled and np.abs(eta - first).max() < _NEAR * loss.unit:
        return None
    now, before = (np.atleast_2d(loss.row_information(one)).sum(axis=0) for one in (eta, first))
    weights = weights * (now > _FITTED * before)
    if not weights.any() or (blocks is None and weights.all()):
        return None
    weights, values = weights / weights.sum(), columns.uncentred(members[varies])
    centres = np.zeros(len(values))
    if not (varies.all() and loss.has_intercept):
        labels = np.zeros(columns.n, dtype=np.intp) if blocks is None else blocks
        centres = centre_within(values, weights, labels)
    spreads, norms = np.sqrt(values**2 @ weights), columns.norms[members[varies]]
    # A column that varies only in the rows that are left out stays as it is.
    spreads = np.where(spreads > 0, spreads, norms)
    if (shrinkage := float((spreads / norms).min())) > _SHRUNK:
        return None
    options = {"intercept": not varies.all(), "centred": False, "standardize": False}
    new = DenseColumns((values / spreads[:, None]).T, np.arange(columns.n), weights, **options)
    to_old = np.eye(len(members))
    to_old[varies, varies] = 1 / spreads
    moved = (columns.centre / columns.scale)[members[varies]] - centres
    to_old[np.ix_(~varies, varies)] = moved / spreads
    return Recentred(new, np.where(varies, varies.cumsum() - 1, new.p), to_old, shrinkage)


def centre_within(values: Matrix, weights: Vector, blocks: Indices) -> Vector:
    """Subtract each block's mean from each row of `values`, and return the first block's means."""
    # Shifting by a block's heaviest row makes equal values exactly zero.
    heaviest, order = np.zeros(blocks.max() + 1, dtype=np.intp), np.argsort(weights, kind="stable")
    heaviest[blocks[order]] = order
    centres, totals = values[:, heaviest[0]].copy(), np.bincount(blocks, weights)
    for j, row in enumerate(values):
        row -= row[heaviest[blocks]]
        means = np.bincount(blocks, weights * row) / np.where(totals > 0, totals, 1.0)
        row -= means[blocks]
        centres[j] += means[0]
    return centres
