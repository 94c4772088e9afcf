"""What the penalized linear and generalized linear models share."""

from collections.abc import Hashable, Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from penreg.checks import check_choice, check_flag, check_number, check_seed, reject_unknown
from penreg.design.design import INTERCEPT
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.sparse import is_sparse
from penreg.errors import warn
from penreg.estimation.choice import warn_of_doubts
from penreg.estimation.grid import Grid
from penreg.estimation.tuner import Tuner
from penreg.models.fit_options import check_solver, read_blends, read_control
from penreg.models.specification import Options, Specification
from penreg.parallel import check_jobs
from penreg.penalties import Penalty
from penreg.progress import Progress
from penreg.results.path import PenalizedPath, results_of
from penreg.results.penalized import PenalizedResults
from penreg.tuning.criteria import CRITERIA
from penreg.tuning.folds import is_labels, make_folds
from penreg.tuning.measures import measure_named

_RULES = ("cv", "cv1se", *CRITERIA)
_PATH_OPTIONS = [
    "lams",
    "n_lams",
    "lam_min_ratio",
    "max_selected",
    "solver",
    "tol",
    "max_iter",
    "progress",
]
_FIT_OPTIONS = ["lam", "cv", "measure", "ebic_gamma", "relax", "seed", "n_jobs", *_PATH_OPTIONS]


class PenalizedModel:
    """A loss, a penalty and data. Subclasses say which options they leave out."""

    _fixed_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, endog: Any, exog: Any, *, intercept: bool = True, **options: Any) -> None:
        self._check_names(options, "intercept")
        source = ArraySource(endog, exog, check_flag("intercept", intercept))
        self._given = Specification(source, options)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, eval_env: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Build the model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ . - id + a:b"``. Terms mean what they do in R and in statsmodels.
        data : pandas or polars data frame, or mapping of columns
            It is never changed.
        eval_env : mapping, optional
            Your own functions and constants that the formula uses, by name.
        **options
            The options of the class, except `intercept`.

        Returns
        -------
        The model, ready to `fit`.
        """
        cls._check_names(options, "eval_env")
        model = cls.__new__(cls)
        model._given = Specification(FormulaSource(formula, data, eval_env), options)
        return model

    @classmethod
    def _check_names(cls, options: dict[str, Any], own: str) -> None:
        known = [field.name for field in fields(Options) if field.name not in cls._fixed_options]
        reject_unknown(cls.__name__, options, [*known, own])

    def __repr__(self) -> str:
        rows, columns = self._given.design.matrix.shape
        return (
            f"<{type(self).__name__}: {self._given.loss.name}, {self._given.penalty}, "
            f"{rows:,} rows, {columns:,} columns>"
        )

    @property
    def penalty(self) -> Penalty | None:
        """The penalty object."""
        return self._given.penalty

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model from arrays."""
        return self._given.source.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._given.design.response.name

    @property
    def exog_names(self) -> list[Hashable]:
        """The names of the coefficients, ``Intercept`` first."""
        return [INTERCEPT] * (
            self._given.design.intercept and self._given.loss.has_intercept
        ) + self._given.design.names

    @property
    def exog(self) -> Any:
        """A copy of the design matrix as a frame, with a column for each of `exog_names`."""
        design = self._given.design
        ones = np.ones((len(design.index), len(self.exog_names) - len(design.names)))
        if not is_sparse(design.matrix):
            return pd.DataFrame(np.hstack([ones, design.matrix]), design.index, self.exog_names)
        from scipy import sparse

        matrix = sparse.csc_matrix(sparse.hstack([ones, design.matrix]))
        columns = [
            pd.arrays.SparseArray(matrix[:, j].toarray()[:, 0], fill_value=0.0)
            for j in range(matrix.shape[1])
        ]
        return pd.DataFrame(dict(zip(self.exog_names, columns, strict=True)), design.index)

    def fit(
        self,
        lam: float | str = "cv",
        *,
        cv: Any = 10,
        measure: str = "deviance",
        ebic_gamma: float = 1.0,
        relax: Any = False,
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
    ) -> PenalizedResults:
        """Fit at a given `lam`, or at the one that a rule chooses.

        Parameters
        ----------
        lam : float or {"cv", "cv1se", "aic", "bic", "ebic"}, default "cv"
            The strength of the penalty, or the rule that chooses it: the best cross-validated
            score, the largest `lam` within one standard error of that, or a criterion.
        cv : int, array, str or splitter, default 10
            A number of folds, a fold label for each row, a column of such labels, or a
            scikit-learn splitter. A number gives random folds, stratified on class or event.
        measure : {"deviance", "mse", "mae", "auc", "class", "concordance"}, default "deviance"
            What cross-validation scores. The last three are for classes, and for Cox models.
        ebic_gamma : float, default 1
            The weight of EBIC's charge for the number of possible models; 0 gives BIC's charge.
        relax : bool, float or sequence, default False
            Blend the fit with the unpenalized refit on its columns. A number is the penalized
            fit's share. Cross-validation chooses among several, or for True among 0, 0.25, ..., 1.
        lams, n_lams, lam_min_ratio, max_selected
            The values that a rule chooses among, as in `fit_path`.
        solver, tol, max_iter, progress
            As in `fit_path`.
        seed : int, default 0
            Seeds the folds. NumPy's global random state is not used.
        n_jobs : int, optional
            The number of threads for the folds. By default large data gets all the cores. The
            result does not depend on it.

        Returns
        -------
        PenalizedResults

        Raises
        ------
        NoEstimateError
            If the estimate is infinite or not unique, as with separable classes at ``lam=0``.
        """
        reject_unknown("fit", unknown, _FIT_OPTIONS)
        control = read_control(solver, tol, max_iter, progress)
        grid = Grid.checked(lams, n_lams, lam_min_ratio, max_selected)
        check_number("ebic_gamma", ebic_gamma, 0, ends="[)")
        check_seed(seed)
        lam, n_jobs = self._checked_lam(lam), check_jobs(n_jobs)
        blends = read_blends(relax, lam in ("cv", "cv1se"))
        tuner = Tuner(control, grid, lam, measure, ebic_gamma, blends)
        setting = self._given.setting(self, tuner, cv)
        estimator = setting.estimator
        measure_named(measure, estimator.loss)
        check_solver(estimator, control, grid)

        folds = []
        if lam in ("cv", "cv1se"):
            labels = cv if setting.design.folds is None else setting.design.folds
            if is_labels(labels):
                labels = pd.Series(labels).to_numpy()[estimator.rows]
            folds = make_folds(labels, estimator.loss, estimator.X, estimator.rows, seed)
        fits, choice = tuner.fit(estimator, folds, setting.design.index, n_jobs, progress)
        warn_of_doubts(fits, choice, control)
        setting = replace(setting, blend=fits.blend)
        path = None if choice.rule is None else PenalizedPath(setting, fits)
        return results_of(setting, fits, choice, path)

    def _checked_lam(self, lam: Any) -> float | str:
        if isinstance(lam, str):
            check_choice("rule for lam", lam, _RULES)
            return 0.0 if self._given.penalty is None else lam
        if np.ndim(lam) > 0:
            raise ValueError(
                "lam is one number. For several, use fit(lams=...) or fit_path(lams=...)."
            )
        value = check_number("lam", lam, 0, ends="[)")
        if value > 0 and self._given.penalty is None:
            raise ValueError(f"lam={value:g} needs a penalty, and this model has penalty=None.")
        return value

    def fit_path(
        self,
        lams: Any = None,
        *,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        max_selected: int | None = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        progress: bool | None = None,
        **unknown: Any,
    ) -> PenalizedPath:
        """Fit at each of a decreasing sequence of `lam`.

        Parameters
        ----------
        lams : array, optional
            The values, which are sorted from the largest down. By default they are evenly spaced
            on the log scale, from the smallest `lam` at which nothing is selected.
        n_lams : int, default 100
            The length of the default sequence.
        lam_min_ratio : float, optional
            Its last value over its first. The default is the convention's.
        max_selected : int, optional
            End the path before the first fit that selects more columns than this.
        solver : {"auto", "cvxpy"}, default "auto"
            penreg's own solver, or for a convex problem cvxpy, which is far slower.
        tol : float, default 1e-6
            The bound on the largest violation of the optimality conditions, divided by `lam`.
        max_iter : int, default 1000
            The most reweighting steps at one `lam`.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        PenalizedPath
            It ends early, with a ``stop_reason``, where the fit saturates or has no finite value.
        """
        reject_unknown("fit_path", unknown, _PATH_OPTIONS)
        control = read_control(solver, tol, max_iter, progress)
        grid = Grid.checked(lams, n_lams, lam_min_ratio, max_selected)
        if self._given.penalty is None:
            raise ValueError("A model with penalty=None has no path. Use fit(), or give a penalty.")
        setting = self._given.setting(self, Tuner(control, grid))
        check_solver(setting.estimator, control, grid)
        with Progress(grid.count, progress, "penreg") as bar:
            fits = setting.estimator.fit(grid, control, bar.tick)
        warn_of_doubts(fits, None, control)
        if grid.lams is not None and len(fits) < len(grid.lams) and max_selected is None:
            warn(
                f"The path has {len(fits)} of the {len(grid.lams)} lams "
                f"({fits.solution.stop_reason})."
            )
        return PenalizedPath(setting, fits)
