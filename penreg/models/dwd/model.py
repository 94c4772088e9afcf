"""Sparse multicategory distance-weighted discrimination."""

from dataclasses import replace
from typing import Any

from penreg.base.context import RegressionContext
from penreg.base.fit_options import GRID_OPTIONS, read_control, whole_path
from penreg.base.model import Model, fields_of
from penreg.checks import check_number, check_seed, reject_unknown
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.estimation.grid import Grid
from penreg.losses.dwd import DWD
from penreg.models.dwd.estimator import DWDEstimator
from penreg.models.dwd.results import DWDPath, DWDResults
from penreg.parallel import check_jobs
from penreg.tuning.choice import warn_of_doubts
from penreg.tuning.measures import measure_named
from penreg.tuning.tuner import FitOptions

_PATH_OPTIONS = [*GRID_OPTIONS, "max_selected", "tol", "max_iter", "progress"]


class SparseDWD(Model):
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

    def _context(
        self, tuner: FitOptions, cv: Any = None, cv_groups: Any = None
    ) -> RegressionContext:
        context = self._spec.context(self, tuner, cv, cv_groups)
        loss = DWD(**fields_of(context.estimator.loss), q=self._q)
        estimator = DWDEstimator(**fields_of(context.estimator), l1_ratio=self._l1_ratio)
        return replace(context, estimator=replace(estimator, loss=loss))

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
        reject_unknown(
            "fit", unknown, ["lam", "cv", "cv_groups", "measure", "seed", "n_jobs", *_PATH_OPTIONS]
        )
        lam, control = (
            self._checked_lam(lam, ["cv", "cv1se"]),
            read_control("auto", tol, max_iter, progress),
        )
        tuner = FitOptions(
            control, Grid.checked(lams, n_lams, lam_min_ratio, max_selected), lam, measure
        )
        context, seed = self._context(tuner, cv, cv_groups), check_seed(seed)
        measure_named(measure, context.estimator.loss)
        folds = context.folds(cv, seed) if isinstance(lam, str) else []
        index = context.design.index
        fits, choice = tuner.fit(context.estimator, folds, index, check_jobs(n_jobs), progress)
        warn_of_doubts(fits, choice, control)
        return DWDResults(context, fits, choice, DWDPath(context, fits) if folds else None)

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
        reject_unknown("fit_path", unknown, _PATH_OPTIONS)
        control = read_control("auto", tol, max_iter, progress)
        grid = Grid.checked(lams, n_lams, lam_min_ratio, max_selected)
        context = self._context(FitOptions(control, grid))
        return DWDPath(context, whole_path(context, progress))
