"""Sparse linear mixed models that resist outlying groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, is_symmetric
from penreg.base.context import RegressionContext
from penreg.base.regression_model import PathModel
from penreg.base.specification import Specification
from penreg.checks import check_flag, check_number
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.levels import level_codes
from penreg.design.random_terms import RandomColumns, RandomTerm, take_random_terms
from penreg.design.rows import aligned
from penreg.errors import listing, shown
from penreg.estimation.criteria import CRITERIA
from penreg.models.mixed.estimator import MixedEstimator
from penreg.models.mixed.results import MixedPath, MixedResults
from penreg.models.mixed.tails import tau_of
from penreg.tuning.options import CV_RULES


class QGaussianLMM(PathModel[MixedPath]):
    """A linear mixed model whose groups are q-Gaussian, so that outlying ones count less.

    Group i's responses are multivariate t with ν = (3 − q)/(q − 1), centre Xᵢβ and scale matrix
    σ²·I + Zᵢ·D·Zᵢ′. At q = 1 that is the usual mixed model. With no groups each row is its own,
    which is robust regression. `from_formula` takes lme4's terms, as ``"y ~ t + (1 + t | id)"`` or,
    for independent effects, ``(t || id)``.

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
        q, psi, re_formula = (options.pop(name, None) for name in ("q", "psi", "re_formula"))
        groups, exog_re = options.pop("groups", None), options.pop("exog_re", None)
        self._tau = None if q is None else tau_of(check_number("q", q, 1, 3, ends="[)"))
        self._psi = None if psi is None else np.array(psi, dtype=float)
        self._psi_labels = psi.index if isinstance(psi, pd.DataFrame) else None
        if groups is None and not (re_formula is None and exog_re is None):
            raise ValueError("re_formula= and exog_re= need groups=, a column name or labels.")
        if isinstance(source, FormulaSource):
            groups = _take_terms(source, groups, re_formula, exog_re)
        elif re_formula is not None:
            raise ValueError("re_formula= is for from_formula. With arrays, use exog_re=.")
        if psi is not None and (
            q is None or groups is not None or options.get("weights") is not None
        ):
            raise ValueError(
                "psi= makes all the rows one draw, which says nothing of q. Give a fixed q, and no "
                "groups or weights."
            )
        options = self._plain({"penalty": None} | options, "A mixed model")
        self._spec = Specification(source, options, groups=groups, exog_re=exog_re)
        if self._spec.loss.outputs > 1:
            raise ValueError("A mixed model takes one response. Fit each alone.")
        if groups is not None and self._spec.loss.repeats and np.any(self._spec.loss.prior % 1):
            raise ValueError("Within groups, weights that count rows must be whole numbers.")
        self._require_coordinate_wise("A mixed model")

    def _estimator(self, context: RegressionContext) -> MixedEstimator:
        context.warn_of_weights()
        design, fixed = context.design, context.regression
        codes, scaling, Z = None, np.zeros((0, 0)), np.zeros((0, len(fixed.rows)))
        blocks: Indices = np.zeros(0, dtype=np.intp)
        if design.groups is not None and design.random is not None:
            codes = level_codes(design.groups, design.group_levels)[fixed.rows]
            if not codes.any():
                raise ValueError("There is one group only. Random effects need at least two.")
            scaling, blocks = _scaling(design.random, context), design.random.blocks
            Z = (design.random.matrix[fixed.rows] @ scaling).T
            _require_nested(codes, context)
        if self._tau != 0:
            _reject_missing_codes(context)
        root = None if self._psi is None else _psi_root(self._psi, self._psi_labels, context)
        return MixedEstimator(fixed, codes, Z, scaling, blocks, self._tau, psi_root=root)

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
        if check_flag("reml", reml) and (self._tau != 0 or options.lam != 0):
            raise ValueError(
                "REML is for the Gaussian model without a penalty. Give q=1 and lam=0."
            )
        if options.cross_validates and self._psi is not None:
            raise ValueError("With psi= no rows can be held out. Choose lam by 'bic' or 'ebic'.")
        context = self._spec.context(self, options, cv, cv_groups)
        estimator = replace(self._estimator(context), reml=bool(reml))
        return self._fit(context, estimator, context.folds(cv))


def _take_terms(source: FormulaSource, groups: Any, re_formula: Any, exog_re: Any) -> Any:
    """Move the random terms from the formula or the options to the source; return the groups."""
    if exog_re is not None:
        raise ValueError("exog_re= is for arrays. With a formula, use re_formula= or (1 + t | id).")
    if not isinstance(source.formula, str):
        return groups
    source.fixed_part, source.random_terms, column = take_random_terms(source.formula)
    if column is not None and groups is not None:
        raise ValueError("Give the groups once: in a term like (1 | id), or as groups=.")
    if groups is not None:
        if not isinstance(re_formula, str | None):
            raise ValueError("re_formula must be text such as '~ t'.")
        if "|" in (re_formula or ""):
            raise ValueError("re_formula has only the effects, as '~ t'. groups= names the groups.")
        source.random_terms = [RandomTerm((re_formula or "1").strip().removeprefix("~"), True)]
    return groups if column is None else column


def _require_nested(codes: Indices, context: RegressionContext) -> None:
    """Refuse `cv_groups` that divide a group of the random effects."""
    outer = context.units().groups
    if len(np.unique([codes, outer], axis=1).T) > codes.max() + 1:
        raise ValueError(
            "cv_groups splits a group of the random effects. Give all of a group's rows one label, "
            "or leave cv_groups out: the folds keep those groups whole in any case."
        )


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


def _scaling(random: RandomColumns, context: RegressionContext) -> Matrix:
    """Return the matrix that makes each block's columns orthonormal."""
    fixed = context.regression
    Z = random.matrix[fixed.rows] * np.sqrt(fixed.loss.prior / fixed.loss.sample_size)[:, None]
    sizes = np.linalg.norm(Z, axis=0)
    pivots = np.abs(np.linalg.qr(Z)[1].diagonal())
    if len(pivots) < len(sizes) or (dependent := pivots <= 1e-12 * sizes).any():
        names = (
            [random.names[k] for k in np.flatnonzero(dependent)]
            if len(pivots) == len(sizes)
            else random.names
        )
        raise ValueError(
            f"The random effect of {listing(names)} is zero, or repeats the others. Leave it out. "
            "Only one term can have an intercept, or all of a factor's levels: write "
            "(1 | id) + (0 + t | id), or (0 + factor | id) alone."
        )
    scaling = np.zeros((len(sizes), len(sizes)))
    for block in np.unique(random.blocks):
        own = np.flatnonzero(random.blocks == block)
        scaling[np.ix_(own, own)] = np.linalg.inv(np.linalg.qr(Z[:, own], mode="r"))
    return scaling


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
