"""At ``lam=0``, a column that depends on earlier ones is dropped and shown as NaN, as in R."""

from dataclasses import replace
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.base.context import RegressionContext
from penreg.design.sparse import dense

_MOST_CELLS = 1 << 26


def mark_aliased(results: Any) -> None:
    """Show NaN for the columns that the fit dropped, and for the empty cells of interactions."""
    context: RegressionContext = results._context
    design, columns = context.design, context.regression.columns
    empty = np.setdiff1d(np.flatnonzero(~columns.usable[:-1]), columns.constants)
    cells = [j for j in empty.tolist() if design.terms[j] in design.interactions]
    if not len(aliased := np.union1d(context.aliased, cells).astype(np.intp)):
        return
    results._aliased = aliased
    results.params.iloc[aliased + len(results.params) - len(design.names)] = np.nan
    if context.has_rows and columns.n * columns.p <= _MOST_CELLS:
        results._predictor = replace(results._predictor, aliases=_relations(context, aliased))


def _relations(context: RegressionContext, aliased: Indices) -> Matrix:
    """Return rows v for which v·(1, x) is zero in the training rows, in units of their spread."""
    whole = context.regression
    X, spread = whole.X[whole.rows], whole.columns.spread[:-1]
    X = dense(X).astype(float)
    centre, others = X.mean(axis=0), np.setdiff1d(np.arange(len(spread)), aliased)
    X = (X - centre) / spread
    weights = np.zeros((len(aliased), len(spread)))
    weights[np.arange(len(aliased)), aliased] = 1
    weights[:, others] = -np.linalg.lstsq(X[:, others], X[:, aliased], rcond=None)[0].T
    # In a Cox model, a relation may hold only within strata.
    weights = weights[np.abs(X @ weights.T).max(axis=0) < 1e-6] / spread
    return np.column_stack([-weights @ centre, weights])
