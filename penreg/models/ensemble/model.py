"""Ensembles of penalized fits on random subspaces."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from penreg.base.regression_model import RegressionModel
from penreg.checks import (
    MOST_REPETITIONS,
    check_choice,
    check_count,
    check_number,
)
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.errors import ConvergenceWarning, warn
from penreg.estimation.criteria import CRITERIA
from penreg.estimation.estimator import Estimator
from penreg.models.ensemble.members import (
    TRIMMED,
    LarsEstimator,
    fit_members,
    units_of,
)
from penreg.models.ensemble.results import EnsembleResults
from penreg.records import fields_of
from penreg.tuning.measures import measure_named
from penreg.tuning.options import CV_RULES

_SUBSPACES = ("bootstrap", "n", "n/2")
_TRIMMED_RATIO = math.exp(-6)


class SubspaceEnsemble(RegressionModel):
    """The mean of penalized fits, each on a random subset of the columns.

    It predicts better than one fit where many correlated columns matter. Use `from_formula` for a
    data frame.

    Parameters
    ----------
    endog, exog
        As in `PenalizedGLM`.
    subspace : {"bootstrap", "n", "n/2"}, int or None, default "bootstrap"
        The distinct columns of a bootstrap sample of them, which are about 63%; as many columns
        as there are rows; half as many; a number of columns; or None for one fit on them all.
        Unpenalized columns are in every subspace, and a grouped penalty's groups are drawn whole.
    n_subspaces : int, default 250
        The number of members.
    penalty : str or penalty object, default "lasso"
        Any penalty, or "lars" for least angle regression in a linear model.
    family : str or statsmodels family, default "gaussian"
        Any family of `PenalizedGLM` but the Cox and multinomial ones.
    **options
        Those of `SparseLM`, but for `grouped` and `screen`.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 100))
    >>> res = SubspaceEnsemble(X[:, :20].sum(axis=1), X, n_subspaces=20).fit()
    >>> len(res.members), res.predict(X[:5]).shape
    (20, (5,))
    """

    _fixed_options = ("grouped", "ties", "strata", "screen")
    _own_options = ("subspace", "n_subspaces")
    rules = (TRIMMED, *CV_RULES, *CRITERIA)

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._subspace = options.pop("subspace", "bootstrap")
        if isinstance(self._subspace, str):
            check_choice("subspace", self._subspace, _SUBSPACES)
        elif self._subspace is not None:
            check_count("subspace", self._subspace, 1)
        self._count = check_count(
            "n_subspaces", options.pop("n_subspaces", 250), 1, MOST_REPETITIONS
        )
        self._lars = str(options.get("penalty")).lower() == "lars"
        super()._specify(source, options | {"penalty": "lasso"} if self._lars else options)
        self._require_one_predictor("SubspaceEnsemble")
        if self._spec.penalty is None:
            raise ValueError(
                "The members of an ensemble need a penalty. Give one, such as 'ridge'."
            )
        if self._spec.penalty.tuned:
            raise ValueError(
                f"An ensemble takes one value of {self._spec.penalty.tuned[0]}. Give a number, and "
                "compare ensembles by model.assess()."
            )
        if self._lars and (not self._spec.loss.quadratic or options.get("bounds") is not None):
            raise ValueError("penalty='lars' is for a linear model without bounds. Use the lasso.")

    def fit(
        self,
        lam: float | str = TRIMMED,
        *,
        trim: float = 0.1,
        cv: Any = 10,
        cv_groups: Any = None,
        measure: str = "deviance",
        ebic_gamma: float = 1.0,
        lams: Any = None,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> EnsembleResults:
        """Fit every member.

        Parameters
        ----------
        lam : float or {"trimmed", "cv", "cv1se", "aic", "bic", "ebic"}, default "trimmed"
            Each member's rule. "trimmed" chooses no `lam`: for each row, it takes the trimmed mean
            of the predictions along the path.
        trim : float in [0, 0.5), default 0.1
            The share of those predictions that is dropped at each end.
        lam_min_ratio : float, optional
            As in `SparseLM.fit_path`. For "trimmed" the default is exp(−6).
        cv, cv_groups, measure, ebic_gamma, lams, n_lams, tol, max_iter, seed, n_jobs, progress
            As in `SparseLM.fit`. The seed also draws the subspaces. The members share their folds.

        Returns
        -------
        EnsembleResults
        """
        if isinstance(lam, str) and lam == TRIMMED and lam_min_ratio is None:
            lam_min_ratio = _TRIMMED_RATIO
        options = self._options("fit", locals())
        lam, trim = options.lam, check_number("trim", trim, 0, 0.5, ends="[)")
        context = self._spec.context(self, options, cv, cv_groups)
        if lam in CRITERIA or self._subspace in ("n", "n/2"):
            context.warn_of_weights()
        if self._lars:
            context = replace(context, regression=LarsEstimator(**fields_of(context.regression)))
        whole = context.regression
        scoring, folds = measure_named(measure, whole.loss), context.folds(cv)
        size, count = self._size_and_count(whole)

        members = partial(fit_members, size, count, scoring, trim)
        found = members(whole, options, folds)
        if failed := sum(not converged for _, converged in found):
            warn(
                f"The solver did not reach tol={tol:g} in {failed} of the {count} members"
                f"{' or their cross-validation folds' * bool(folds)}. Raise max_iter (now "
                f"{max_iter}), loosen tol, or raise lam_min_ratio.",
                ConvergenceWarning,
            )
        facts = {"Penalty": "LARS"} if self._lars else {}
        facts["Subspaces"] = f"{count:,} ({self._subspace})" if count > 1 else "1"
        facts["Rule"] = f"trimmed ({trim:.0%})" if lam == TRIMMED else str(lam)
        return EnsembleResults(context, [member for member, _ in found], facts, members)

    def _size_and_count(self, estimator: Estimator) -> tuple[int | None, int]:
        """Return the size of a subspace, or None for a bootstrap sample, and their number."""
        units, n = int(units_of(estimator).max(initial=-1)) + 1, int(estimator.loss.sample_size)
        sizes = {"bootstrap": None, "n": n, "n/2": max(n // 2, 1), None: units}
        size = sizes.get(self._subspace, self._subspace)
        if size is None or size < units:
            return size, self._count
        if self._subspace is not None:
            warn(
                f"A subspace of {size:,} holds all the {units:,} columns, so the ensemble is one "
                "fit. Use subspace='bootstrap' or a smaller number, or None if you mean that."
            )
        return units, 1
