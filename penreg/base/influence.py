"""Each row's leverage and influence, under statsmodels' names."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.design.sparse import dense
from penreg.inference.hypotheses import names_of


class Influence:
    """The effect of leaving out each fitted row, with the selected columns held fixed.

    It is one Newton step, which is exact for least squares. The arrays follow the fitted rows.

    Attributes
    ----------
    hat_matrix_diag : numpy.ndarray
        The leverages.
    resid_studentized, resid_studentized_internal, resid_studentized_external : numpy.ndarray
        The Pearson residuals over their standard deviations. The first two are the same; the last
        takes the dispersion from the other rows.
    resid_press : numpy.ndarray
        The residuals of the predictions made without each row.
    cooks_distance : tuple
        The distances, and their tail areas in the F distribution.
    dffits, dffits_internal : tuple
        The change in each row's fit over its standard error, and the usual cutoff.
    d_params, dfbetas : numpy.ndarray
        The changes in the intercept and the selected coefficients; and those over their errors.
    """

    def __init__(self, results: Any) -> None:
        from scipy.special import fdtrc

        whole, loss, eta = results._context.regression, results._loss, results._fitted_eta
        chosen, first = np.flatnonzero(results._slopes[0]), int(whole.intercept)
        X = whole.X[:, chosen][whole.rows]
        X = np.hstack([np.ones((len(eta), first)), dense(X)])
        scales, total = whole.columns.scale[chosen], loss.mass.sum()
        ridge = total * getattr(results, "lam", 0.0) * whole.base.penalty.l2[chosen] * scales**2
        ridge = np.append(np.zeros(first), ridge * getattr(results, "blend", 1.0))
        roots = np.sqrt(total * np.maximum(loss.observed_curvature(loss.inside(eta)), 0))
        stacked = np.vstack([X * roots[:, None], np.diag(np.sqrt(ridge))])
        sizes = np.maximum(np.linalg.norm(stacked, axis=0), 1e-300)
        inverse = np.linalg.pinv(stacked / sizes, rcond=1e-11)[:, : len(eta)] / sizes[:, None]
        # With frequency weights, it is one of a row's copies that is left out.
        inverse_own = inverse / np.sqrt(loss.copies)
        hat = self.hat_matrix_diag = (inverse.T * stacked[: len(eta)]).sum(axis=1) / loss.copies
        rest, count = np.where(hat < 1 - 1e-10, 1 - hat, np.nan), len(chosen) + first
        scale, df = results.scale, results.df_resid
        pearson = results._pearson[whole.rows]
        internal = pearson / np.sqrt(scale * rest)
        with np.errstate(all="ignore"):
            without = (df - internal**2) / (df - 1) if loss.estimates_scale else np.ones(len(hat))
            external = internal / np.sqrt(without)
        self.resid_studentized = self.resid_studentized_internal = internal
        self.resid_studentized_external = external
        self.resid_press = (loss.y - loss.mean(eta)) / rest
        distances = internal**2 * hat / rest / max(count, 1)
        self.cooks_distance = distances, fdtrc(count, df, distances)
        cutoff, odds = 2 * np.sqrt(count / loss.sample_size), np.sqrt(hat / rest)
        self.dffits, self.dffits_internal = (external * odds, cutoff), (internal * odds, cutoff)
        rising = np.sign(loss.mean_derivatives(eta)[0])
        self.d_params = (inverse_own * rising * pearson / rest).T
        self.dfbetas = self.d_params / np.sqrt(scale * (inverse**2).sum(axis=1))
        self._as_ols = results._as_ols
        if self._as_ols:
            self.dfbetas /= np.sqrt(without)[:, None]
        self._index = results._design.index[whole.rows]
        self._names = names_of(results.params.index[np.append(np.arange(first), first + chosen)])

    def __repr__(self) -> str:
        return f"<Influence: {len(self._index):,} rows; see .summary_frame()>"

    def summary_frame(self) -> pd.DataFrame:
        """Return the measures, with a row for each fitted row.

        Returns
        -------
        pandas.DataFrame
            ``dfb_`` of each coefficient, ``cooks_d``, ``standard_resid``, ``hat_diag`` and
            ``dffits_internal``; for a `SparseLM` also ``student_resid`` and ``dffits``.
        """
        columns = dict(zip([f"dfb_{name}" for name in self._names], self.dfbetas.T, strict=True))
        columns |= {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized,
            "hat_diag": self.hat_matrix_diag,
            "dffits_internal": self.dffits_internal[0],
        }
        if self._as_ols:
            columns |= {"student_resid": self.resid_studentized_external, "dffits": self.dffits[0]}
        return pd.DataFrame(columns, self._index)
