"""What every model shares: the way from the options of `fit` to its results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from penreg.base.context import FitContext
from penreg.base.fit_options import read_options
from penreg.base.path import Path
from penreg.checks import check_choice, check_number, reject_unknown
from penreg.design.sample import Sample
from penreg.errors import WarnOnce
from penreg.solvers.algorithms import GLP
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold, sample_folds
from penreg.tuning.options import CV_RULES, FitOptions
from penreg.tuning.select import Selection, select, whole_path

AnyPath = TypeVar("AnyPath", bound=Path[Any])


class Model:
    """A model. One that tunes `lam` names its rules, and the classes of what it returns.

    Attributes
    ----------
    rules, solvers : What ``lam=`` and ``solver=`` accept by name.
    results_class, path_class : Each is built from a `FitContext` and a `Selection`.
    """

    rules: ClassVar[tuple[str, ...]] = CV_RULES
    solvers: ClassVar[tuple[str, ...]] = ("auto",)
    results_class: ClassVar[Any]
    path_class: ClassVar[Any]

    def _options(self, call: str, arguments: Mapping[str, Any]) -> FitOptions:
        """Check the `arguments` of `fit` or `fit_path`, which are its ``locals()`` on entry."""
        known = [name for name in arguments if name not in ("self", "unknown")]
        # statsmodels' MICE offers its last fit as a start, which no solver here needs.
        unknown = [name for name in arguments["unknown"] if name != "start_params"]
        # The advice on other packages' names is about penalties.
        reject_unknown(call, unknown, known, advise="lams" in known)
        lam = self._checked_lam(arguments["lam"]) if "lam" in known else "cv"
        return read_options(arguments, lam, self.solvers)

    def _checked_lam(self, lam: Any) -> float | str:
        if isinstance(lam, str):
            if lam == "trimmed" and lam not in self.rules:
                raise ValueError("lam='trimmed' is a rule of SubspaceEnsemble(..., subspace=None).")
            return check_choice("rule for lam", lam, self.rules)
        if np.ndim(lam) > 0:
            raise ValueError(
                "lam is one number. For several, use fit(lams=...) or fit_path(lams=...)."
            )
        return check_number("lam", lam, 0, ends="[)")

    def _fit(self, context: FitContext, estimator: PathEstimator[Any], folds: list[Fold]) -> Any:
        if isinstance(context.options.lam, str) and not folds:
            context.warn_of_weights()
        return self._results(*self._select(context, estimator, folds))

    def _select(
        self, context: Any, estimator: PathEstimator[Any], folds: list[Fold]
    ) -> tuple[Any, Selection]:
        """Return the selection, and the context of the regression that it is a fit of."""
        return context, select(estimator, context.options, folds)

    def _fit_path(self, context: FitContext, estimator: PathEstimator[Any]) -> Any:
        return self.path_class(context, whole_path(estimator, context.options))

    def _results(self, context: Any, selection: Selection, path: Any = None) -> Any:
        return self.results_class(context, selection, path)._warned()


class SampleModel(Model, Generic[AnyPath]):
    """A model of rows that have no response. It may know only their number, and no `_sample`."""

    solvers = ("auto", "glp")
    _estimator: PathEstimator[Any]
    _sample: Sample | None
    _nobs: int

    def _context(self, options: FitOptions) -> FitContext:
        if (sample := self._sample) is None:
            none = np.zeros(0, dtype=np.intp)
            return FitContext(self, options, WarnOnce(), self._nobs, 0, pd.Index(none), none)
        rows = len(sample.rows), sample.dropped, sample.index, sample.rows
        return FitContext(self, options, sample.weights_warning(), *rows)

    def _tune(self, options: FitOptions, cv: Any, cv_groups: Any) -> Any:
        context, folds = self._context(options), []
        if options.cross_validates:
            if self._sample is None:
                raise ValueError("A covariance has no rows to hold out. Use lam='ebic'.")
            folds = sample_folds(cv, cv_groups, self._sample, options.seed)
            context.warn_of_weights()
        return self._fit(context, self._estimator, folds)

    def fit_path(
        self,
        lams: Any = None,
        *,
        n_lams: int = 50,
        lam_min_ratio: float | None = None,
        solver: str | GLP = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        progress: bool | None = None,
        **unknown: Any,
    ) -> AnyPath:
        """Fit at each of a decreasing sequence of `lam`, with the options of `fit`.

        Returns
        -------
        GraphPath or DensityPath
        """
        # A graph's table has EBIC, at the default of `fit`.
        options = replace(self._options("fit_path", locals()), ebic_gamma=0.5)
        return self._fit_path(self._context(options), self._estimator)
