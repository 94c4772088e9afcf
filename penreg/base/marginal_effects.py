"""The marginal effects of the design's columns on the mean, under statsmodels' names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from penreg.arrays import Matrix, Vector
from penreg.base.inference import Inference
from penreg.base.prediction import CoefficientDistribution
from penreg.checks import check_choice, check_number, suggestion
from penreg.design.sparse import dense
from penreg.errors import shown
from penreg.inference.method import critical_value, standardized, two_tails
from penreg.inference.nodewise import Nodewise
from penreg.losses import Loss
from penreg.report.summary import Report

_TITLES = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects:
    """What ``get_margeff`` returns. Its arrays have a value for each column that varies.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : numpy.ndarray
        The effects, their standard errors by the delta method, z statistics and p-values.
    margeff_cov : numpy.ndarray
        Their covariance.
    """

    def __init__(
        self, effects: pd.Series, covariance: Matrix, facts: dict[str, str], notes: list[str]
    ) -> None:
        self._names, self._facts, self._notes = effects.index, facts, notes
        self.margeff, self.margeff_cov = effects.to_numpy(), covariance
        self.margeff_se = np.sqrt(np.maximum(covariance.diagonal(), 0)) + 0 * self.margeff
        self.tvalues = standardized(self.margeff, self.margeff_se)
        self.pvalues = two_tails(self.tvalues, np.inf)

    def __repr__(self) -> str:
        return f"<MarginalEffects: {len(self._names):,} columns; see .summary()>"

    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Return the lower and the upper limits, as two columns."""
        margins = critical_value(check_number("alpha", alpha, 0, 1), np.inf) * self.margeff_se
        return self.margeff[:, None] + np.outer(margins, [-1, 1])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, tests and intervals, in statsmodels' columns."""
        values = self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)
        # The last name is misspelled in statsmodels.
        names = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        columns = [_TITLES[self._facts["Method"]], *names]
        return pd.DataFrame(np.column_stack(values), self._names, columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return that frame as a summary."""
        table = self.summary_frame(alpha)
        heads = [table.columns[0], "std err", "z", "p", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        tables = {"": table.set_axis(heads, axis=1)}
        return Report("Marginal Effects", self._facts, tables=tables, notes=self._notes).summary()


def marginal_effects(
    results: Any,
    inference: Inference,
    at: str,
    method: str,
    atexog: Mapping[Any, float] | None,
    dummy: bool,
    count: bool,
) -> MarginalEffects:
    """Return the effects of a method's estimates, averaged over the rows or at one row."""
    check_choice("at", at, ["overall", "mean", "median", "zero"])
    check_choice("method", method, _TITLES)
    if (dummy or count) and (method.endswith("ex") or at == "zero"):
        raise ValueError("dummy= and count= cannot go with an elasticity in x, or with at='zero'.")
    whole, loss = results._context.regression, results._loss
    X, first, labels = whole.X[whole.rows], int(whole.intercept), results.params.index
    X = np.hstack([np.ones((X.shape[0], first)), dense(X)])
    varying = first + np.flatnonzero(whole.columns.usable[:-1])
    binary = np.all((X == 0) | (X == 1), axis=0)
    counts = np.all((X >= 0) & (X % 1 == 0), axis=0) & ~binary
    for key, value in (atexog or {}).items():
        if key not in labels and key not in range(len(labels)):
            raise ValueError(f"atexog names {shown(key)}, no column.{suggestion(key, labels)}")
        X[:, labels.get_loc(key) if key in labels else key] = value
    offset, weights = whole.offset, loss.copies / loss.copies.sum()
    if at != "overall":
        middle = np.median(X, axis=0) if at == "median" else weights @ X
        middle[varying] *= at != "zero"
        X, offset, weights = middle[None], np.array([weights @ offset]), np.ones(1)

    distribution = CoefficientDistribution.of(inference, results._left_out)
    beta = np.nan_to_num(distribution.estimate)
    # Together, the nodewise estimates are too noisy to predict, so the fit gives the rows' means.
    held = isinstance(inference._method, Nodewise)
    eta = X @ (results._values[0] if held else beta) + offset
    slope, bend = _derivatives(loss, eta, method)[1:]
    effects, jacobian = np.zeros(len(varying)), np.zeros((len(varying), len(beta)))
    for k, j in enumerate(varying.tolist()):
        if (dummy and binary[j]) or (count and counts[j]):
            shifts = (-X[:, j], 1 - X[:, j]) if binary[j] else (-1.0, 1.0)
            for sign, shift in zip((-1, 1), shifts, strict=True):
                moved = X[:, j] + shift
                share = sign * weights / (1 if binary[j] else 2)
                level, rate, _ = _derivatives(loss, eta + shift * beta[j], method)
                effects[k] += share @ level
                gradient = (share * rate) @ X * (not held)
                gradient[j] = (share * rate) @ (shift + 0 * moved if held else moved)
                jacobian[k] += gradient
        else:
            share = weights * X[:, j] if method.endswith("ex") else weights
            effects[k] = beta[j] * share @ slope
            jacobian[k] = beta[j] * (share * bend) @ X * (not held)
            jacobian[k, j] += share @ slope
    effects[np.isnan(distribution.estimate[varying]) | np.isin(varying, results._left_out)] = np.nan
    facts = {"Dep. Variable": results.model.endog_names, "Method": method, "At": at}
    facts["Inference"] = inference._method.title
    covariance = distribution.times(jacobian) @ jacobian.T
    return MarginalEffects(pd.Series(effects, labels[varying]), covariance, facts, inference.notes)


def _derivatives(loss: Loss, eta: Vector, method: str) -> tuple[Vector, Vector, Vector]:
    """Return the mean, or its log for an elasticity in y, with its first two derivatives in η."""
    mean, (slope, bend) = loss.mean(eta), loss.mean_derivatives(eta)
    if method.startswith("dy"):
        return mean, slope, bend
    with np.errstate(all="ignore"):
        return np.log(mean), slope / mean, bend / mean - (slope / mean) ** 2
