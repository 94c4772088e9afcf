"""Sparse linear mixed models that resist outlying groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, is_symmetric
from penreg.base.context import RegressionContext
from penreg.base.regression_model import PathModel
from penreg.base.specification import Specification
from penreg.checks import check_flag, check_number
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.rows import aligned
from penreg.errors import shown
from penreg.estimation.criteria import CRITERIA
from penreg.models.mixed.estimator import MixedEstimator
from penreg.models.mixed.results import MixedPath, MixedResults
from penreg.models.mixed.structure import structure_of, take_groups
from penreg.models.mixed.tails import tau_of
from penreg.tuning.options import CV_RULES


class QGaussianLMM(PathModel[MixedPath]):
    """A linear mixed model whose groups are q-Gaussian, so that outlying ones count less.

    Group i's responses are multivariate t with ν = (3 − q)/(q − 1), centre Xᵢβ and scale matrix
    σ²·I + Zᵢ·D·Zᵢ′. At q = 1 that is the usual mixed model. With no groups each row is its own,
    which is robust regression. `from_formula` takes lme4's terms, as ``"y ~ t + (1 + t | id)"`` or,
    for independent effects, ``(t || id)``. With nested factors, as in ``(1 | a/b)``, the groups are
    the outermost. Crossed factors, as in ``(1 | a) + (1 | b)``, take q = 1.

    Parameters
    ----------
    endog, exog
        As in `SparseLM`.
    q : float in [1, 3), optional
        The index of the tails. By default it is estimated.
    groups : array or column name, optional
        Each row's group, if the formula does not say. Each has a random intercept by default.
    re_formula : str, optional
        With a formula and `groups`: the correlated random effects, as ``"~ t"`` or ``"~ 0 + t"``.
    exog_re : array or data frame, optional
        With arrays and `groups`: their columns, with one of ones for an intercept.
    psi : array, optional
        The known correlation of all the rows, which are then one draw. It needs a fixed `q`, gives
        generalized least squares for any, and resists no outliers.
    penalty : str, penalty object or None, default None
        Any but the grouped ones, on the fixed effects.
    weights, freq_weights, var_weights, weight_type
        As in `SparseLM`.
    penalty_factor, bounds, offset, standardize, intercept, missing
        As in `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> res = QGaussianLMM.from_formula("invest ~ value + capital + (1 | firm)", data).fit()
    >>> res.group_weights.idxmin()
    'General Motors'
    """

    _fixed_options = ("family", "grouped", "ties", "strata", "screen")
    _own_options = ("q", "groups", "re_formula", "exog_re", "psi")
    rules = (*CRITERIA, *CV_RULES)
    results_class, path_class = MixedResults, MixedPath

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        q, psi = options.pop("q", None), options.pop("psi", None)
        self._tau = None if q is None else tau_of(check_number("q", q, 1, 3, ends="[)"))
        self._psi = None if psi is None else np.array(psi, dtype=float)
        self._psi_labels = psi.index if isinstance(psi, pd.DataFrame) else None
        sides = take_groups(source, options)
        grouped = sides["groups"] is not None or bool(getattr(source, "random_terms", None))
        if psi is not None and (q is None or grouped or options.get("weights") is not None):
            raise ValueError(
                "psi= makes all the rows one draw, which says nothing of q. Give a fixed q, and no "
                "groups or weights."
            )
        options = self._plain({"penalty": None} | options, "A mixed model")
        self._spec = Specification(source, options, **sides)
        if self._spec.loss.outputs > 1:
            raise ValueError("A mixed model takes one response. Fit each alone.")
        if grouped and self._spec.loss.repeats and np.any(self._spec.loss.prior % 1):
            raise ValueError("Within groups, weights that count rows must be whole numbers.")
        self._require_coordinate_wise("A mixed model")

    def _estimator(self, context: RegressionContext) -> MixedEstimator:
        context.warn_of_weights()
        estimator = MixedEstimator(context.regression, **structure_of(context), tau=self._tau)
        if estimator.is_crossed:
            if self._tau:
                raise ValueError(
                    "Crossed factors leave no independent groups to have heavy tails. Leave q out, "
                    "or if one factor lies within the other, write (1 | outer/inner)."
                )
            estimator = replace(estimator, tau=0.0)
        if estimator.tau != 0:
            _reject_missing_codes(context)
        root = None if self._psi is None else _psi_root(self._psi, self._psi_labels, context)
        return replace(estimator, psi_root=root)

    def fit(
        self,
        lam: float | str = "bic",
        *,
        reml: bool = False,
        cv: Any = 10,
        cv_groups: Any = None,
        ebic_gamma: float = 1.0,
        lams: Any = None,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        max_selected: int | None = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> MixedResults:
        """Fit by maximum likelihood, with any penalty at a given `lam` or at a rule's.

        Parameters
        ----------
        lam : float or {"bic", "ebic", "aic", "cv", "cv1se"}, default "bic"
            The strength of the penalty, or the rule that chooses it.
        reml : bool, default False
            Maximize the restricted likelihood, as lme4 does by default. It needs q=1 and lam=0.
        cv : int, array, str or splitter, default 10
            As in `SparseLM.fit`, but each fold holds whole groups.
        cv_groups : array or column name, optional
            Larger groups for the folds to keep whole, each of which holds some of the model's.
        ebic_gamma, lams, n_lams, lam_min_ratio, max_selected, tol, max_iter, seed, n_jobs, progress
            As in `SparseLM.fit`.
        solver : {"auto"}, default "auto"
            There is one.

        Returns
        -------
        MixedResults
        """
        options = self._options("fit", locals())
        if options.cross_validates and self._psi is not None:
            raise ValueError("With psi= no rows can be held out. Choose lam by 'bic' or 'ebic'.")
        context = self._spec.context(self, options, cv, cv_groups)
        estimator = replace(self._estimator(context), reml=check_flag("reml", reml))
        if reml and (estimator.tau != 0 or options.lam != 0):
            raise ValueError(
                "REML is for the Gaussian model without a penalty. Give q=1 and lam=0."
            )
        return self._fit(context, estimator, context.folds(cv))


def _reject_missing_codes(context: RegressionContext) -> None:
    """Refuse a response so far out that centring it would wipe out the digits of the others."""
    fixed = context.regression
    y = fixed.loss.y - fixed.offset
    distances = np.abs(y - np.median(y))
    if 0 < 1e11 * np.median(distances) < distances.max():
        worst = int(distances.argmax())
        raise ValueError(
            f"The response is {fixed.loss.y[worst]:.3g} in row "
            f"{shown(context.design.index[fixed.rows[worst]])}, too far from the rest to compute "
            "with. If that is a code for a missing value, replace it with NaN."
        )


def _psi_root(psi: Matrix, labels: pd.Index | None, context: RegressionContext) -> Matrix:
    origin = context.design.origin
    if psi.shape != (len(origin.index),) * 2:
        raise ValueError(
            f"psi must have a row and a column for each of the {len(origin.index):,} rows."
        )
    rows = origin.rows
    if labels is not None:
        places = pd.Series(np.arange(len(psi)), labels)
        rows = aligned(places, origin.index, "psi", labelled=True).to_numpy()[rows, 0]
    psi = psi[np.ix_(rows, rows)]
    try:
        if not (np.isfinite(psi).all() and is_symmetric(psi)):
            raise np.linalg.LinAlgError
        return np.asarray(np.linalg.cholesky(psi), dtype=float)
    except np.linalg.LinAlgError:
        raise ValueError("psi must be a finite, symmetric, positive definite matrix.") from None
