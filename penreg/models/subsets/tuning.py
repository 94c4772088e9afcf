"""Cross-validation of any procedure that gives coefficients for each of a list of options."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.design.blocks import combinations_in
from penreg.errors import NoEstimateError, shown
from penreg.estimation.estimator import Estimator
from penreg.parallel import run_all
from penreg.tuning.cross_validation import curve, one_standard_error_index
from penreg.tuning.folds import Fold, fold_labels, require_fit_without_each
from penreg.tuning.grid_validation import GridValidation
from penreg.tuning.measures import Measure
from penreg.tuning.scores import FoldScore


def validate_grid(
    estimator: Estimator,
    fit: Callable[[Estimator], Matrix],
    values: pd.Index,
    folds: list[Fold],
    measure: Measure,
    index: pd.Index,
    n_jobs: int | None,
) -> GridValidation:
    """Score `fit`, which returns a row of coefficients in the data's units for each of `values`."""
    require_fit_without_each(folds, estimator.loss, f"give {' and '.join(values.names)}")
    first = int(estimator.intercept)

    def run(fold: Fold) -> tuple[FoldScore | None, Indices]:
        try:
            table = fit(estimator.subset(fold.train))
        except NoEstimateError as error:
            raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
        # Each distinct fit is scored once, so that equal fits tie exactly.
        distinct, copies = np.unique(table, axis=0, return_inverse=True)
        used = np.flatnonzero(distinct[:, first:].any(axis=0))
        test = fold.test.rows
        eta = combinations_in(distinct[:, first + used], estimator.X, estimator.rows[test], used)
        eta = eta + distinct[:, :first].sum(axis=1, keepdims=True) + estimator.offset[test]
        score = measure.score(estimator.loss, fold.test, eta[copies.ravel()], False)
        return score, np.count_nonzero(table[:, first:], axis=1)

    scores, sizes = zip(*run_all(run, folds, n_jobs, estimator.X.size), strict=True)
    mean, se = curve(list(scores), folds, measure, True, quiet=False)
    nonzero, errors = np.mean(sizes, axis=0), -mean if measure.maximize else mean
    best = np.flatnonzero(errors <= errors.min() + 1e-9 * abs(errors.min()))[0]
    by_size = np.argsort(nonzero, kind="stable")
    within = by_size[one_standard_error_index(errors[by_size], se[by_size])]
    return GridValidation(
        table=pd.DataFrame({"mean": mean, "se": se, "nonzero": nonzero}, index=values),
        best=values.to_list()[best],
        within_1se=values.to_list()[within],
        folds=fold_labels(folds, index, estimator.rows),
        measure=measure.name,
        n_folds=len(folds),
    )
