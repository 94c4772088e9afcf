"""The choice of a penalty's own parameters, together with `lam`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.context import RegressionContext
from penreg.base.cross_validation import curves_of
from penreg.errors import warnings_muted
from penreg.penalties import Penalty
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.select import Selection, select


def search_penalties(
    penalty: Penalty, context: RegressionContext, estimator: PathEstimator[Any], folds: list[Fold]
) -> tuple[RegressionContext, Selection]:
    """Choose `lam` for each candidate on the same folds, and keep that with the best score."""
    options, names = context.options, " and ".join(penalty.tuned)
    if not isinstance(options.lam, str) or options.lam == "mdl":
        raise ValueError(
            f"Only cross-validation or a criterion chooses among values of {names}. Give one "
            "value, or use fit(lam='cv', lams=[...])."
        )
    best: tuple[float, Penalty, Selection] | None = None
    rows, curves = [], []
    for candidate in penalty.candidates():
        with warnings_muted():
            found = select(estimator.changed(penalty=candidate), options, folds)
        if found.notes and not folds:
            raise ValueError(
                f"With so many columns, {options.lam!r} takes a form that cannot compare values of "
                f"{names}. Use lam='cv'."
            )
        values = {name: getattr(candidate, name) for name in penalty.tuned}
        error, row = _outcome(found)
        rows.append(values | row)
        if folds:
            curve = curves_of(found)
            curves.append(pd.concat([pd.DataFrame(values, curve.index), curve], axis=1))
        if best is None or error < best[0]:
            best = error, candidate, found
    assert best is not None
    _, chosen, selection = best
    selection.warn(options.control)
    table = pd.DataFrame(rows).set_index(list(penalty.tuned))
    long = pd.concat(curves, ignore_index=True) if curves else None
    return context.changed(penalty=chosen), replace(selection, by_penalty=table, all_curves=long)


def _outcome(found: Selection) -> tuple[float, dict[str, Any]]:
    """Return a selection's least error, and the row that describes its choice."""
    at = found.position
    row: dict[str, Any] = {"lam": found.lam}
    if found.curves:
        sign = -1 if found.estimator.measure.maximize else 1
        error = min(
            np.min(sign * mean, where=fits.eligible[: len(mean)], initial=np.inf)
            for fits, (mean, _) in zip(found.paths, found.curves, strict=True)
        )
        mean, se = found.curves[found.which]
        row |= {"mean": mean[at], "se": se[at]}
    else:
        error = row[str(found.rule)] = found.criteria[found.which][at]
    return float(error), row | {"nonzero": int(found.fits.nonzero[at])}
