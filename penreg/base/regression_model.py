"""What every regression model shares: its construction, its names, and a default `fit`."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, replace
from inspect import signature
from typing import Any, ClassVar, Generic, Self

import numpy as np
import pandas as pd

from penreg.base.aliasing import mark_aliased
from penreg.base.assessment import assess
from penreg.base.context import RegressionContext
from penreg.base.cox_results import CoxRegressionResults
from penreg.base.fit_options import read_options
from penreg.base.model import AnyPath, Model
from penreg.base.path import CoefficientPath
from penreg.base.penalty_search import search_penalties
from penreg.base.regression_results import RegressionResults
from penreg.base.specification import Options, Specification
from penreg.checks import check_flag, reject_unknown
from penreg.design.design import INTERCEPT
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.sparse import is_sparse
from penreg.design.table import is_dask, is_frame
from penreg.design.weights import NAMED_WEIGHTS, with_weight_type
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.unpenalized import aliased_columns
from penreg.losses.cox import Cox
from penreg.penalties import Penalty
from penreg.solvers.algorithms import Algorithm
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.measures import measure_named
from penreg.tuning.regression import RegressionEstimator
from penreg.tuning.select import Selection

# A model has these only if it names them among its own.
_OF_PENALIZED_MODELS = ("cause", "hierarchy")


class RegressionModel(Model):
    """Data and options. Subclasses say which of the usual options they lack, and which they add."""

    _fixed_options: ClassVar[tuple[str, ...]] = ()
    _own_options: ClassVar[tuple[str, ...]] = ()
    fit: Callable[..., Any]

    def __init__(self, endog: Any, exog: Any, *, intercept: bool = True, **options: Any) -> None:
        options = self._checked(options, "intercept")
        intercept = check_flag("intercept", intercept)
        if is_dask(exog) or is_dask(endog):
            self._specify_partitions(options, endog=endog, exog=exog, intercept=intercept)
        else:
            self._specify(ArraySource(endog, exog, intercept), options)

    def _specify_partitions(self, options: dict[str, Any], **data: Any) -> None:
        raise ValueError(
            f"{type(self).__name__} cannot run on Dask partitions, as SparseLM and PenalizedGLM "
            "can. Call .compute() on the data, or on a sample of it."
        )

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._spec = Specification(source, options)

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
            It is never changed. `SparseLM` and `PenalizedGLM` also take a Dask DataFrame.
        eval_env : mapping, optional
            Your own functions and constants that the formula uses, by name.
        **options
            The options of the class, except `intercept`.

        Returns
        -------
        The model, ready to `fit`.
        """
        options = cls._checked(options, "eval_env")
        model = cls.__new__(cls)
        if is_dask(data):
            model._specify_partitions(options, formula=formula, data=data, eval_env=eval_env)
        else:
            model._specify(FormulaSource(formula, data, eval_env), options)
        return model

    @classmethod
    def _checked(cls, options: dict[str, Any], own: str) -> dict[str, Any]:
        fixed = (*cls._fixed_options, *_OF_PENALIZED_MODELS)
        known = [field.name for field in fields(Options) if field.name not in fixed]
        reject_unknown(cls.__name__, options, [*known, *NAMED_WEIGHTS, *cls._own_options, own])
        return with_weight_type(options)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self._spec.loss.name}, {self._spec.penalty}, "
            f"{self._spec.shape}>"
        )

    @property
    def penalty(self) -> Penalty | None:
        """The penalty object."""
        return self._spec.penalty

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model from arrays."""
        return self._spec.source.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._spec.design.response.name

    @property
    def exog_names(self) -> list[Hashable]:
        """The names of the coefficients, ``Intercept`` first."""
        return [INTERCEPT] * (
            self._spec.design.intercept and self._spec.loss.has_intercept
        ) + self._spec.design.names

    @property
    def exog(self) -> Any:
        """A copy of the design matrix as a frame, with a column for each of `exog_names`."""
        if not self._spec.has_rows:
            raise NotAvailableError("The design of Dask data is never whole. See exog_names.")
        design = self._spec.design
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

    def _checked_lam(self, lam: Any) -> float | str:
        checked = super()._checked_lam(lam)
        if self._spec.penalty is not None:
            return checked
        if not isinstance(checked, str) and checked > 0:
            raise ValueError(f"lam={checked:g} needs a penalty, and this model has penalty=None.")
        return 0.0

    def _select(
        self, context: RegressionContext, estimator: PathEstimator[Any], folds: list[Fold]
    ) -> tuple[RegressionContext, Selection]:
        options, whole = context.options, context.regression
        lams = options.grid.lams if isinstance(options.lam, str) else np.array([options.lam])
        unpenalized = lams is not None and not lams.any()
        if self.penalty is not None and self.penalty.tuned and not unpenalized:
            return search_penalties(self.penalty, context, estimator, folds)
        try:
            return super()._select(context, estimator, folds)
        except NoEstimateError:
            # Under bounds, a dependent column can change the fit.
            if not unpenalized or whole.bounds is not None or not context.has_rows:
                raise
            if not len(aliased := aliased_columns(whole.base, whole.names)):
                raise
        factors = whole.factors.copy()
        factors[aliased] = np.inf
        context = replace(context.changed(factors=factors), aliased=tuple(aliased.tolist()))
        return super()._select(context, estimator.changed(factors=factors), folds)

    def _fit(self, context: Any, estimator: PathEstimator[Any], folds: list[Fold]) -> Any:
        results = super()._fit(context, estimator, folds)
        if results.lam == 0:
            mark_aliased(results)
        return results

    def _fit_path(self, context: Any, estimator: PathEstimator[Any]) -> Any:
        if self.penalty is not None and self.penalty.tuned:
            raise ValueError(
                f"A path has one value of {' and '.join(self.penalty.tuned)}. Give a number, or "
                "use fit().path, which is that of the best value."
            )
        return super()._fit_path(context, estimator)

    def assess(self, cv: Any = 5, *, inner_cv: Any = None, **fit_options: Any) -> pd.DataFrame:
        """Estimate the accuracy on new rows, by nested cross-validation of the whole procedure.

        Without each fold, everything is learned anew: imputation, transforms, screening and
        tuning. A level that only the fold has gets the average effect.

        Parameters
        ----------
        cv : int, array, str or splitter, default 5
            The outer folds, as in `SparseLM.fit`.
        inner_cv : int, optional
            The `cv` of each fit, if it cross-validates; by default that of `fit`.
        **fit_options
            The options of `fit`. Its `cv_groups` and `seed` also make the outer folds.

        Returns
        -------
        pandas.DataFrame
            For each measure of ``score``, the folds' ``mean`` and its standard error ``se``.
        """
        if not self._spec.has_rows:
            raise NotAvailableError("assess cannot run on Dask partitions. See fit().cv.")
        if is_frame(cv):
            raise TypeError(
                "assess takes no data. To score a test set, use model.fit().score(data)."
            )
        if "unseen" in fit_options:
            raise TypeError("assess always gives an unseen level the average effect. Drop unseen=.")
        shared = {"seed": fit_options.get("seed", 0), "progress": fit_options.get("progress")}
        groups = fit_options.get("cv_groups")
        context = self._spec.context(self, read_options(shared, "cv", ["auto"]), cv, groups)
        if groups is not None and "cv_groups" not in signature(self.fit).parameters:
            del fit_options["cv_groups"]
        fit_options |= {} if inner_cv is None else {"cv": inner_cv}
        return assess(self, context, cv, groups, fit_options)

    def _require_path(self) -> None:
        if self._spec.penalty is None:
            raise ValueError("A model with penalty=None has no path. Use fit(), or give a penalty.")

    @staticmethod
    def _plain(options: dict[str, Any], what: str) -> dict[str, Any]:
        """Return the options of a model that no R package's convention applies to."""
        if options.get("convention") not in (None, "plain"):
            raise ValueError(f"{what} has only the plain objective. Leave convention= out.")
        return options | {"convention": "plain"}

    def _require_one_predictor(self, what: str) -> None:
        if self._spec.loss.outputs > 1 or self._spec.loss.coupled:
            raise ValueError(
                f"{what} takes one response, and no Cox, ordinal or multinomial model. Use "
                "PenalizedGLM."
            )
        if self._spec.loss.nuisance_df:
            raise ValueError(
                f"{what} does not estimate theta. Give it, as family=sm.families.NegativeBinomial("
                "alpha=1 / theta), or use family='quasipoisson'."
            )

    def _require_coordinate_wise(self, what: str) -> None:
        if self._spec.penalty is not None and self._spec.penalty.grouped:
            raise ValueError(f"{what} takes no grouped penalty. Use the lasso or MCP.")


class PathModel(RegressionModel, Generic[AnyPath]):
    """A regression whose `estimator_class` fits a path, on which a rule chooses `lam`."""

    estimator_class: ClassVar[type[RegressionEstimator[Any]]]
    results_class: ClassVar[Any] = RegressionResults
    path_class: ClassVar[Any] = CoefficientPath

    def _estimator(self, context: RegressionContext) -> Any:
        measure = measure_named(context.options.measure, context.regression.loss)
        return self.estimator_class(context.regression, measure)

    def _results(self, context: Any, selection: Selection, path: Any = None) -> Any:
        if self.results_class is RegressionResults and isinstance(context.regression.loss, Cox):
            return CoxRegressionResults(context, selection, path)._warned()
        return super()._results(context, selection, path)

    def fit(
        self,
        lam: float | str = "cv",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        measure: str = "deviance",
        lams: Any = None,
        n_lams: int = 100,
        lam_min_ratio: float | None = None,
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> Any:
        """Fit at a given `lam`, or by a rule. These options mean what they do in `SparseLM.fit`."""
        context = self._spec.context(self, self._options("fit", locals()), cv, cv_groups)
        return self._fit(context, self._estimator(context), context.folds(cv))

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
    ) -> AnyPath:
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
            the lasso, or iterated soft thresholding. The objects carry their options. A mixed
            model has only the first.
        tol : float, default 1e-6
            The bound on the largest violation of the optimality conditions, divided by `lam`.
        max_iter : int, default 1000
            The most reweighting steps at one `lam`. Pursuit and MIST get 200 times as many.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after two seconds.

        Returns
        -------
        PenalizedPath, or the model's own kind of path
            It ends early, with a ``stop_reason``, where the fit saturates or has no finite value.
        """
        options = self._options("fit_path", locals())
        self._require_path()
        context = self._spec.context(self, options)
        return self._fit_path(context, self._estimator(context))
