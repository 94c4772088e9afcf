"""What the penalized linear and generalized linear models share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from penreg.base.fit_options import (
    PATH_OPTIONS,
    check_solver,
    read_algorithm,
    read_blends,
    whole_path,
)
from penreg.base.model import Model
from penreg.checks import check_number, check_seed, reject_unknown
from penreg.estimation.criteria import CRITERIA
from penreg.estimation.grid import Grid
from penreg.models.glm.path import PenalizedPath, results_of
from penreg.models.glm.results import PenalizedResults
from penreg.parallel import check_jobs
from penreg.solvers.algorithms import ALGORITHMS, Algorithm
from penreg.tuning.choice import warn_of_doubts
from penreg.tuning.measures import measure_named
from penreg.tuning.tuner import FitOptions

_RULES = ("cv", "cv1se", *CRITERIA, "mdl")
_SOLVERS = ("auto", "cvxpy", *ALGORITHMS)
_FIT_OPTIONS = [
    "lam",
    "cv",
    "cv_groups",
    "measure",
    "ebic_gamma",
    "sigma",
    "relax",
    "seed",
    "n_jobs",
    *PATH_OPTIONS,
]


class PenalizedModel(Model):
    """A loss, a penalty and data, solved along one path."""

    def _specify_partitions(self, divide: Callable[..., Any], options: dict[str, Any]) -> None:
        from penreg.models.glm.dask.specification import PartitionedSpecification

        self._spec = PartitionedSpecification(divide, options)

    def fit(
        self,
        lam: float | str = "cv",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        measure: str = "deviance",
        ebic_gamma: float = 1.0,
        sigma: float | None = None,
        relax: Any = False,
        lams: Any = None,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        max_selected: int | None = None,
        solver: str | Algorithm = "auto",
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
        lam : float or {"cv", "cv1se", "aic", "bic", "ebic", "mdl"}, default "cv"
            The strength of the penalty, or the rule that chooses it: the best cross-validated
            score, the largest `lam` within one standard error of that, or a criterion. "mdl", the
            minimum description length, is for the linear model's lasso and needs no path.
        cv : int, array, str or splitter, default 10
            A number of folds, a fold label for each row, a column of such labels, or a
            scikit-learn splitter. A number gives random folds, stratified on class or event.
            They divide the counts of a frequency table, and keep matched sets whole.
        cv_groups : array or column name, optional
            A label for the rows that belong together, such as one subject's. The folds keep each
            group whole, and so do sample splitting, stability selection and perturbation.
        measure : {"deviance", "mse", "mae", "auc", "class", "concordance"}, default "deviance"
            What cross-validation scores. The last three are for classes, and for Cox models.
        ebic_gamma : float, default 1
            The weight of EBIC's charge for the number of possible models; 0 gives BIC's charge.
        sigma : float, optional
            For "mdl": the error's known standard deviation. By default it is estimated.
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
        control = read_algorithm(solver, tol, max_iter, progress, _SOLVERS)
        grid = Grid.checked(lams, n_lams, lam_min_ratio, max_selected)
        check_number("ebic_gamma", ebic_gamma, 0, ends="[)")
        check_seed(seed)
        lam, n_jobs = self._checked_lam(lam, _RULES), check_jobs(n_jobs)
        lam = 0.0 if self._spec.penalty is None else lam
        blends = read_blends(relax, lam in ("cv", "cv1se"))
        if sigma is not None and lam != "mdl":
            raise TypeError(
                "In fit, sigma= is for lam='mdl'. It is also an option of res.inference()."
            )
        sigma = None if sigma is None else check_number("sigma", sigma, 0)
        tuner = FitOptions(control, grid, lam, measure, ebic_gamma, blends, sigma, seed)
        context = self._spec.context(self, tuner, cv, cv_groups)
        estimator = context.estimator
        measure_named(measure, estimator.loss)
        check_solver(estimator, control, grid)
        if lam in (*CRITERIA, "mdl") or estimator.screening is not None:
            context.warn_of_weights()

        folds = context.folds(cv, seed) if lam in ("cv", "cv1se") else []
        fits, choice = context.options.fit(estimator, folds, context.design.index, n_jobs, progress)
        warn_of_doubts(fits, choice, control)
        context = replace(context, blend=fits.blend)
        path = None if choice.rule in (None, "mdl") else PenalizedPath(context, fits)
        return results_of(context, fits, choice, path)

    def fit_path(
        self,
        lams: Any = None,
        *,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        max_selected: int | None = None,
        solver: str | Algorithm = "auto",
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
        solver : {"auto", "cvxpy", "lpgp", "glp", "mist"} or LPGP, GLP or MIST, default "auto"
            penreg's own solver, or a slower one: cvxpy for a convex problem, greedy pursuit for
            the lasso, or iterated soft thresholding. The objects carry their options.
        tol : float, default 1e-6
            The bound on the largest violation of the optimality conditions, divided by `lam`.
        max_iter : int, default 1000
            The most reweighting steps at one `lam`. Pursuit and MIST get 200 times as many.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        PenalizedPath
            It ends early, with a ``stop_reason``, where the fit saturates or has no finite value.
        """
        reject_unknown("fit_path", unknown, PATH_OPTIONS)
        control = read_algorithm(solver, tol, max_iter, progress, _SOLVERS)
        grid = Grid.checked(lams, n_lams, lam_min_ratio, max_selected)
        self._require_path()
        context = self._spec.context(self, FitOptions(control, grid))
        check_solver(context.estimator, control, grid)
        return PenalizedPath(context, whole_path(context, progress))
