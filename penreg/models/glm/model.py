"""Penalized linear and generalized linear models."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from penreg.base.context import RegressionContext
from penreg.base.fit_options import check_solver
from penreg.base.regression_model import PathModel
from penreg.checks import check_number
from penreg.estimation.criteria import CRITERIA
from penreg.inference.options import read_sigma
from penreg.inference.randomized import Randomization
from penreg.models.glm.dask.partitions import array_partitions, formula_partitions
from penreg.models.glm.dask.results import PartitionedResults
from penreg.models.glm.dask.specification import PartitionedSpecification, refuse
from penreg.models.glm.dask.tuning import PartitionedContext, PartitionedEstimator
from penreg.models.glm.estimator import GLMEstimator
from penreg.models.glm.families import results_class_of
from penreg.models.glm.path import PenalizedPath
from penreg.models.glm.results import PenalizedResults
from penreg.solvers.algorithms import ALGORITHMS, Algorithm
from penreg.tuning.folds import Fold
from penreg.tuning.measures import measure_named
from penreg.tuning.options import CV_RULES, FitOptions
from penreg.tuning.select import Selection


class PenalizedModel(PathModel[PenalizedPath]):
    """A loss, a penalty and data, solved along one path."""

    rules = (*CV_RULES, *CRITERIA, "mdl")
    solvers = ("auto", "cvxpy", *ALGORITHMS)
    path_class = PenalizedPath

    def _specify_partitions(self, options: dict[str, Any], **data: Any) -> None:
        divide = formula_partitions if "formula" in data else array_partitions
        self._spec = PartitionedSpecification(partial(divide, *data.values()), options)

    def _estimator(self, context: RegressionContext) -> GLMEstimator:
        measure = measure_named(context.options.measure, context.regression.loss)
        check_solver(context.regression, context.options)
        if isinstance(context, PartitionedContext):
            return PartitionedEstimator(context.regression, measure, context=context)
        return GLMEstimator(context.regression, measure)

    def _results(self, context: Any, selection: Selection, path: Any = None) -> PenalizedResults:
        kind = results_class_of(context.regression.loss)
        return (kind if context.has_rows else PartitionedResults)(context, selection, path)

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
        randomize: float | None = None,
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
        measure : str, default "deviance"
            What cross-validation scores: that, "mse", "mae" or "r2"; for classes, "class", "brier"
            or "auc"; for a Cox model, "concordance".
        ebic_gamma : float, default 1
            The weight of EBIC's penalty on the number of possible models; 0 gives BIC.
        sigma : float, optional
            For "mdl" and `randomize`: the error's known standard deviation, or the root of the
            dispersion. By default it is estimated.
        relax : bool, float or sequence, default False
            Blend the fit with the unpenalized refit on its columns. A number is the penalized
            fit's share. Cross-validation chooses among several, or for True among 0, 0.25, ..., 1.
        randomize : float in (0, 1), optional
            Select on this share of the information, such as 0.5, by adding noise. The rest keeps
            the intervals of ``summary("selective")`` short. The coefficients become noisier.
        lams, n_lams, lam_min_ratio, max_selected
            The values that a rule chooses among, as in `fit_path`.
        solver, tol, max_iter, progress
            As in `fit_path`.
        seed : int, default 0
            Seeds the folds, and the noise of `randomize`. NumPy's global random state is not used.
        n_jobs : int, optional
            The number of threads for the folds. By default large data gets all the cores. The
            result does not depend on it.

        Returns
        -------
        PenalizedResults

        Raises
        ------
        NoEstimateError
            If the estimate is infinite, as with separable classes at ``lam=0``.
        """
        options = self._options("fit", locals())
        blends = _read_blends(relax, options.cross_validates)
        for name, asked in {"relax=": blends != [1], "randomize=": randomize is not None}.items():
            if asked and not self._spec.has_rows:
                refuse(name)
        if sigma is not None and options.lam != "mdl" and randomize is None:
            raise TypeError(
                "In fit, sigma= is for lam='mdl' and randomize=. It is also an option of "
                "res.inference()."
            )
        context = self._spec.context(self, options, cv, cv_groups)
        sigma = read_sigma(sigma, context.regression.loss)
        estimator = replace(self._estimator(context), blends=blends, sigma=sigma)
        if context.regression.screening is not None or randomize is not None:
            context.warn_of_weights()
        folds = context.folds(cv)
        if randomize is not None:
            estimator = _randomized(estimator, randomize, options, folds)
        return self._fit(context, estimator, folds)


def _randomized(
    estimator: GLMEstimator, share: Any, options: FitOptions, folds: list[Fold]
) -> GLMEstimator:
    """Return the estimator that selects on a `share` of the information."""
    share, whole = check_number("randomize", share, 0, 1), estimator.regression
    for what, asked in {
        "lam=0, which selects nothing": options.lam == 0,
        "relax=": estimator.blends != [1],
        "another solver than 'auto'": options.control.solver != "auto",
        "another measure than the deviance": options.measure != "deviance"
        and not whole.loss.quadratic,
        "folds that divide the counts of a row; use lam='bic'": bool(folds)
        and folds[0].test.counts is not None,
    }.items():
        if asked:
            raise ValueError(f"randomize= cannot go with {what}.")
    drawn = Randomization.draw(whole, share, estimator.sigma, options.seed)
    sigma = None if estimator.sigma is None else estimator.sigma / math.sqrt(share)
    return replace(estimator, regression=drawn.applied(whole), randomization=drawn, sigma=sigma)


def _read_blends(relax: Any, cross_validated: bool) -> list[float]:
    """Return the blends to try, in increasing order."""
    if isinstance(relax, bool | np.bool_):
        relax = np.linspace(0, 1, 5) if relax else 1
    blends = sorted(
        {check_number("relax", one, 0, 1, ends="[]") for one in np.ravel(relax).tolist()}
    )
    if len(blends) != 1 and not (blends and cross_validated):
        raise ValueError("Only cross-validation chooses among blends. Give one, such as relax=0.5.")
    return blends


class SparseLM(PenalizedModel):
    """Penalized linear regression.

    With weights w that sum to one and standardized columns, it minimizes
    ``Σ wᵢ·(yᵢ − ηᵢ)²/2`` plus the penalty. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog : array, series or data frame
        The response, or a column for each of several.
    exog : array, data frame or SciPy sparse matrix
        The predictors. A column of ones is taken as the intercept. An array of floats is not
        copied, and may be memory-mapped. A Dask array or frame is fitted partition by partition.
    penalty : str, penalty object or None, default "lasso"
        A penalty, or its name in snake case. A parameter that is a list, as in
        ``ElasticNet(l1_ratio=[0.1, 0.5, 1])``, is tuned together with `lam`.
    penalty_factor : array or mapping, optional
        What multiplies `lam` for each column; a mapping goes by term or column name. 0 leaves a
        column unpenalized, and infinity leaves it out.
    bounds : (lower, upper), optional
        Each is None, a number, an array or a mapping by name. Zero must lie between them.
    grouped : bool, optional
        With several responses or classes, whether a column is selected for all of them or none.
        By default it is for responses, and not for classes.
    weights, offset : array or column name, optional
        Each row's weight, and a known part of its linear predictor.
    freq_weights, var_weights : array or column name, optional
        In place of `weights`, with a meaning: counts of repeated rows, or precisions. It sets the
        n of the standard errors and the criteria, and what cross-validation divides.
    weight_type : {"frequency", "precision"}, optional
        Which of those `weights` are. By default whole numbers are counts, with a warning where
        that matters, and others are precisions.
    standardize : bool, default True
        Penalize on the unit-variance scale. Coefficients are always in the units of the data.
    intercept : bool, default True
        Fit an intercept, which is never penalized.
    convention : {"glmnet", "ncvreg", "plain"}, optional
        Whose numbers to give. The default is glmnet's for the lasso, ridge and the elastic net,
        ncvreg's for MCP and SCAD, and the plain objective for the rest.
    missing : {"drop", "raise", "impute"}, default "drop"
        What a row with a missing value gets. "impute" keeps it if only predictors are missing: a
        number becomes the training mean, with an indicator ``x[missing]``, and a missing level is
        a level. New rows are filled in alike.
    screen : {"sis", "isis"} or Screening, optional
        Offer the penalty only the columns that pass sure independence screening, or its iterated
        form. Every fold and resample screens anew.
    hierarchy : bool, default False
        Let an interaction enter only with its main effects and its other lower-order terms.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas().data
    >>> SparseLM.from_formula("STACKLOSS ~ .", data, penalty="mcp").fit(lam="bic").selected
    ['AIRFLOW', 'WATERTEMP']
    """

    _fixed_options = ("family", "ties", "strata")
    _own_options = ("hierarchy",)


class PenalizedGLM(PenalizedModel):
    """A penalized generalized linear model.

    With weights w that sum to one and standardized columns, it minimizes ``Σ wᵢ·dᵢ/2`` plus the
    penalty, where d is the unit deviance. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog : array, series or data frame
        The response. A binomial one holds two classes (True, 1 or the second level is the event),
        proportions, or two columns of counts: events, then others. A multinomial one holds labels,
        or a column of counts for each class. A Cox model's has the columns (time, event) or
        (start, stop, event); in a formula, ``Surv(time, event)``. An ordinal one holds numbers or
        an ordered categorical. A Fine-Gray model's is ``Surv(time, status)``, where 0 is censored.
    exog : array, data frame or SciPy sparse matrix
        The predictors.
    family : str, Huber, Quantile or statsmodels family, default "gaussian"
        "gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "multinomial" or "cox", each
        with its canonical link. "negative_binomial", "quasipoisson" and "quasibinomial" allow for
        overdispersion, "ordinal" is the proportional-odds model, "fine_gray" is for competing
        risks, and "huber" and "quantile" resist outliers. A statsmodels family takes any link.
    cause : int, default 1
        The status whose cumulative incidence a Fine-Gray model describes.
    ties : {"breslow", "efron"}, optional
        How a Cox model treats tied event times. The default is Breslow's rule.
    strata : array or column name, optional
        Labels for the rows that share a baseline hazard, in a Cox model.
    **options
        All those of `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.spector.load_pandas().data
    >>> PenalizedGLM.from_formula("GRADE ~ .", data, family="binomial").fit(lam=0.15).selected
    ['GPA', 'PSI']
    """

    _own_options = ("cause", "hierarchy")
