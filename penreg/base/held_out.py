"""A fit repeated without each fold, and its predictions for the rows that were held out.

Cross-validation keeps only its scores, so these fits are made when they are first needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.base.scoring import Observed
from penreg.errors import warnings_muted
from penreg.estimation.subsample import Subsample
from penreg.losses import Cox, Loss
from penreg.tuning.folds import Fold, run_folds, times_held_out


class HeldOutFits:
    """The fits that `refit` gives for the folds.

    Attributes
    ----------
    fields : For each fold, those in which its predictor differs from the whole fit's.
    repeats : How often a row is held out.
    """

    def __init__(
        self,
        context: RegressionContext,
        predictor: Any,
        folds: list[Fold],
        refit: Callable[[Fold], dict[str, Any]],
    ) -> None:
        self._context, self._predictor = context, predictor
        self._tests, self.repeats = [fold.test for fold in folds], times_held_out(folds)
        with warnings_muted():
            self.fields = run_folds(refit, folds, context.options.n_jobs, context.regression.X.size)

    def by_fold(self) -> Iterator[tuple[Subsample, Matrix]]:
        """Yield each fold's held-out rows, and their linear predictors."""
        whole = self._context.regression
        for test, fields in zip(self._tests, self.fields, strict=True):
            predictor = replace(self._predictor, **fields)
            eta = predictor.linear_of_rows(whole.X, whole.rows[test.rows])
            eta = eta + whole.offset[..., test.rows]
            if isinstance(whole.loss, Cox):
                # Measured from the means of all the rows, so that the folds can be compared.
                eta -= predictor.slopes[0] @ whole.columns.centre[:-1]
            yield test, predictor.combined(eta)

    def linear(self) -> Matrix:
        """Return each fitted row's mean over the folds that held it out; NaN if none did."""
        loss = self._context.regression.loss
        total: Vector = np.zeros((*self._predictor.family.y.shape[:-1], len(loss.prior)))
        weights = np.zeros(len(loss.prior))
        for test, eta in self.by_fold():
            mass = test.of(loss).mass
            total[..., test.rows] += mass * eta
            weights[test.rows] += mass
        return total / np.where(weights > 0, weights, np.nan)

    def observed(self, loss: Loss) -> Observed:
        """Return the rows of a `loss` that were held out, with those predictions."""
        whole, eta = self._context.regression, self.linear()
        rows = np.flatnonzero(~np.isnan(np.atleast_2d(eta)[0]))
        return Observed(loss.subset(rows), eta[None, ..., rows], whole.offset[..., rows])
