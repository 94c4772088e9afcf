"""Cross-validation of any procedure that gives coefficients for each of a list of options."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.base.context import RegressionContext
from penreg.base.cross_validation import GridValidation
from penreg.design.blocks import combinations_in
from penreg.estimation.estimator import Estimator
from penreg.tuning.folds import Fold, fold_labels, require_fit_without_each, run_folds
from penreg.tuning.measures import Measure
from penreg.tuning.regression import checked_curve
from penreg.tuning.scores import FoldScore, one_standard_error_index


def validate_grid(
    context: RegressionContext,
    fit: Callable[[Estimator], Matrix],
    values: pd.Index,
    folds: list[Fold],
    measure: Measure,
) -> GridValidation:
    """Score `fit`, which returns a row of coefficients in the data's units for each of `values`."""
    estimator = context.regression
    require_fit_without_each(folds, estimator.loss, f"give {' and '.join(values.names)}")
    first = int(estimator.intercept)

    def run(fold: Fold) -> tuple[FoldScore | None, Indices]:
        table = fit(estimator.subset(fold.train))
        # Each distinct fit is scored once, so that equal fits tie exactly.
        distinct, copies = np.unique(table, axis=0, return_inverse=True)
        used = np.flatnonzero(distinct[:, first:].any(axis=0))
        test = fold.test.rows
        eta = combinations_in(distinct[:, first + used], estimator.X, estimator.rows[test], used)
        eta = eta + distinct[:, :first].sum(axis=1, keepdims=True) + estimator.offset[test]
        score = measure.score(estimator.loss, fold.test, eta[copies.ravel()], False)
        return score, np.count_nonzero(table[:, first:], axis=1)

    scores, sizes = zip(
        *run_folds(run, folds, context.options.n_jobs, estimator.X.size), strict=True
    )
    mean, se = checked_curve(list(scores), folds, measure, True)
    nonzero, errors = np.mean(sizes, axis=0), -mean if measure.maximize else mean
    best = np.flatnonzero(errors <= errors.min() + 1e-9 * abs(errors.min()))[0]
    by_size = np.argsort(nonzero, kind="stable")
    within = by_size[one_standard_error_index(errors[by_size], se[by_size])]
    return GridValidation(
        table=pd.DataFrame({"mean": mean, "se": se, "nonzero": nonzero}, index=values),
        best=values.to_list()[best],
        within_1se=values.to_list()[within],
        folds=fold_labels(folds, context.index, context.rows),
        measure=measure.name,
        n_folds=len(folds),
    )
