"""Sparse multicategory distance-weighted discrimination."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from penreg.base.context import RegressionContext
from penreg.base.regression_model import RegressionModel
from penreg.checks import check_number
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.losses.dwd import DWD
from penreg.models.dwd.results import DWDPath, DWDResults
from penreg.records import fields_of
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.proximal import ZeroSumPenalty
from penreg.tuning.measures import measure_named
from penreg.tuning.options import FitOptions
from penreg.tuning.regression import PenalizedEstimator


@dataclass(frozen=True, eq=False)
class DWDEstimator(Estimator):
    """The lasso's estimator, with the sparse group penalty on coefficients that sum to zero."""

    l1_ratio: float = 0.0

    @cached_property
    def base(self) -> Problem:
        problem, classes = super().base, self.loss.outputs
        lasso, groups = problem.penalty, np.arange(len(problem.allowed)) // classes
        penalty = ZeroSumPenalty(
            lasso.kind, lasso.l1, lasso.l2, groups, share=self.l1_ratio, classes=classes
        )
        return replace(problem, penalty=penalty)

    def _unpenalized(self, control: Control) -> PathSolution:
        raise NoEstimateError(
            "Distance-weighted discrimination has no fit at lam=0: the penalty is what sets the "
            "scale of its margins. Use a small positive lam."
        )


class SparseDWD(RegressionModel):
    """A linear classifier for many columns, which pushes every row away from the boundaries.

    It minimizes the mean of φ(the score of a row's own class) plus
    ``lam·Σⱼ (l1_ratio·‖βⱼ‖₁ + (1 − l1_ratio)·‖βⱼ‖₂)``, where βⱼ holds column j's coefficients for
    the classes, and sums to zero. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog : array or series
        A label for each row.
    exog
        As in `SparseLM`.
    q : float, default 1
        φ(u) is 1 − u up to q/(q + 1), and then falls as ``u**-q``. A large q nears the hinge loss.
    l1_ratio : float in [0, 1], default 0.1
        With 0, a column is used for all the classes or none.
    penalty_factor, weights, freq_weights, var_weights, weight_type, standardize, intercept, missing
        As in `SparseLM`.

    Examples
    --------
    >>> import numpy as np
    >>> y = np.repeat(["a", "b", "c"], 30)
    >>> X = np.random.default_rng(0).normal(size=(90, 20))
    >>> X[:, :2] += 4 * (y[:, None] == ["a", "b"])
    >>> SparseDWD(y, X).fit(lam=0.2).selected
    ['x1', 'x2']
    """

    _fixed_options = (
        *("family", "penalty", "bounds", "grouped", "ties", "strata"),
        *("offset", "convention", "screen"),
    )
    _own_options = ("q", "l1_ratio")
    results_class, path_class = DWDResults, DWDPath

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._q = check_number("q", options.pop("q", 1.0), 0)
        self._l1_ratio = check_number("l1_ratio", options.pop("l1_ratio", 0.1), 0, 1, ends="[]")
        super()._specify(source, options | {"family": "multinomial", "convention": "plain"})
        if self._spec.design.response.width > 1:
            raise ValueError("SparseDWD takes one column of labels. Give counts as weights=.")

    def __repr__(self) -> str:
        return f"<SparseDWD: {self._spec.loss.outputs} classes, {self._spec.shape}>"

    @property
    def q(self) -> float:
        """The loss's exponent."""
        return self._q

    @property
    def l1_ratio(self) -> float:
        """The lasso's share of the penalty."""
        return self._l1_ratio

    def _prepare(
        self, options: FitOptions, cv: Any = None, cv_groups: Any = None
    ) -> tuple[RegressionContext, PenalizedEstimator]:
        context = self._spec.context(self, options, cv, cv_groups)
        loss = DWD(**fields_of(context.regression.loss), q=self._q)
        regression = DWDEstimator(
            **fields_of(replace(context.regression, loss=loss)), l1_ratio=self._l1_ratio
        )
        estimator = PenalizedEstimator(regression, measure_named(options.measure, loss))
        return replace(context, regression=regression), estimator

    def fit(
        self,
        lam: float | str = "cv",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        measure: str = "class",
        lams: Any = None,
        n_lams: int = 50,
        lam_min_ratio: float = 0.01,
        max_selected: int | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> DWDResults:
        """Fit at a given `lam`, or at the one that cross-validation chooses.

        Parameters
        ----------
        lam : float or {"cv", "cv1se"}, default "cv"
            A positive strength, or the rule that chooses it.
        measure : {"class", "loss"}, default "class"
            Score the held-out rows by the share classed wrongly, or by the mean of φ.
        cv, cv_groups, lams, n_lams, lam_min_ratio, max_selected, tol, seed, n_jobs, progress
            As in `SparseLM.fit`. A number of folds is stratified on the class.
        max_iter : int, default 1000
            One `lam` gets at most 200 times this many proximal steps.

        Returns
        -------
        DWDResults
        """
        context, estimator = self._prepare(self._options("fit", locals()), cv, cv_groups)
        return self._fit(context, estimator, context.folds(cv))

    def fit_path(
        self,
        lams: Any = None,
        *,
        n_lams: int = 50,
        lam_min_ratio: float = 0.01,
        max_selected: int | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        progress: bool | None = None,
        **unknown: Any,
    ) -> DWDPath:
        """Fit at each of a decreasing sequence of `lam`. The options are those of `fit`.

        Returns
        -------
        DWDPath
        """
        options = replace(self._options("fit_path", locals()), measure="class")
        return self._fit_path(*self._prepare(options))
