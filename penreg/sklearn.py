"""penreg's regressions as scikit-learn estimators, for pipelines and searches."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from penreg.checks import check_number, reject_unknown
from penreg.errors import NoEstimateError, missing_extra, warn
from penreg.losses import Ordinal
from penreg.models.glm.model import PenalizedGLM
from penreg.penalties import as_penalty
from penreg.tuning.folds import is_labels, unpacked

try:
    from sklearn import get_config
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise missing_extra("penreg.sklearn", "scikit-learn>=1.6") from None

__all__ = ["PenalizedClassifier", "PenalizedRegressor"]

_MATRIX = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


def _row_weights(sample_weight: Any) -> np.ndarray | None:
    """Return a weight for each row. One number weighs them all alike, which changes nothing."""
    if sample_weight is None:
        return None
    if (weights := np.asarray(sample_weight)).ndim:
        return weights
    check_number("sample_weight", weights.item(), 0)
    return None


def _polished(results: Any) -> Any:
    """Take a chosen fit past `tol`: scikit-learn wants weights and repeats to agree to 1e-7."""
    selection, context = results._selection, results._context
    fits, at, places = selection.fits, selection.position, np.arange(len(selection.fits))
    if not selection.paths or results.kkt <= context.control.aim or not fits.problem.convex:
        return results
    with suppress(NoEstimateError):
        exact = selection.estimator.refit(fits, results.lam, context.control).solution
        path = fits.solution.at(places[:at]).followed_by(exact, fits.solution.at(places[at + 1 :]))
        fits = replace(fits, solution=replace(path, stop_reason=fits.stop_reason))
        folds = unpacked(results._folds, len(context.rows))
        return results.model._results(
            context, replace(selection, fits=fits, paths=[fits], folds=folds)
        )
    return results


class _Penalized(BaseEstimator):
    """The options and the fit that the two estimators share."""

    # So that set_fit_request(groups=True) can ask for them.
    __metadata_request__fit: ClassVar = {"groups": False}

    coef_: Any
    intercept_: Any

    def __init__(
        self,
        penalty: Any = "lasso",
        *,
        lam: float | str = "cv",
        cv: Any = 10,
        penalty_factor: Any = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        convention: str | None = None,
        weight_type: str | None = None,
        tol: float = 1e-6,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.lam, self.cv, self.penalty_factor = penalty, lam, cv, penalty_factor
        self.standardize, self.fit_intercept, self.tol = standardize, fit_intercept, tol
        self.convention, self.weight_type = convention, weight_type
        self.random_state, self.n_jobs = random_state, n_jobs

    def set_params(self, **params: Any) -> Self:
        """Set options. Those of the penalty go by names such as ``penalty__gamma``."""
        inner = [name for name in params if name.startswith("penalty__")]
        own = {name.removeprefix("penalty__"): params.pop(name) for name in inner}
        super().set_params(**params)
        if own:
            if (penalty := as_penalty(self.penalty)) is None:
                raise ValueError(f"penalty=None has no option {inner[0]!r}. Give a penalty.")
            self.penalty = replace(penalty, **own)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def get_metadata_routing(self) -> Any:
        """Return the router that passes metadata, such as `groups`, to the splitter in `cv`."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if not hasattr(self.cv, "split") or is_labels(self.cv):
            return router
        to_split = MethodMapping().add(caller="fit", callee="split")
        return router.add(splitter=self.cv, method_mapping=to_split)

    def _fit(
        self, X: Any, y: Any, weights: Any, params: dict[str, Any], family: Any, fewest: int
    ) -> np.ndarray:
        """Fit, and return a row of coefficients for each output. `fewest` is the rarest class's."""
        lam, seed, factors = self.lam, self.random_state, self.penalty_factor
        if lam in ("cv", "cv1se") and isinstance(self.cv, Integral | None) and fewest < 2:
            warn("A class has one row, or there are under three, so BIC chooses lam, and not CV.")
            lam = "bic"
        exog, names = X, getattr(self, "feature_names_in_", None)
        if names is not None and isinstance(X, np.ndarray):
            exog = pd.DataFrame(X, columns=names, copy=False)
        elif names is not None and isinstance(factors, Mapping | pd.Series):
            if unknown := set(factors.keys()) - set(names):
                raise ValueError(f"penalty_factor names {sorted(unknown)}, which X lacks.")
            factors = [factors.get(name, 1.0) for name in names]
        model = PenalizedGLM(
            y,
            exog,
            family=family,
            penalty=self.penalty,
            penalty_factor=factors,
            weights=weights,
            standardize=self.standardize,
            intercept=self.fit_intercept,
            convention=self.convention,
            weight_type=self.weight_type,
            missing="raise",
        )
        cv, groups = self._folds(X, np.asarray(getattr(y, "codes", y)), weights, params)
        results = model.fit(
            lam,
            cv=cv,
            cv_groups=groups,
            tol=self.tol,
            seed=seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed,
            n_jobs=self.n_jobs,
            progress=False,
        )
        self.results_ = results = _polished(results)
        self.penalty_ = results.penalty
        self.lam_, self.intercept_, slopes = (
            results.lam,
            results._intercepts.copy(),
            results._slopes,
        )
        if (ones := results._design.ones) is None:
            return slopes.copy()
        # The model took a column of ones for its intercept.
        own = 0.0 if self.fit_intercept else self.intercept_
        self.intercept_ = self.intercept_ - own
        return np.insert(slopes, ones, own, axis=1)

    def _folds(self, X: Any, y: Any, weights: Any, params: dict[str, Any]) -> tuple[Any, Any]:
        """Return `cv` and `cv_groups` for the rows that have weight. Splits count all the rows."""
        splitter = hasattr(self.cv, "split") and not is_labels(self.cv)
        groups = None if params.get("groups") is None else np.asarray(params["groups"])
        if splitter and get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).splitter.split
        else:
            reject_unknown("fit", params, ["sample_weight", "groups"], advise=False)
        kept = np.ones(len(y), bool) if weights is None else weights != 0
        if isinstance(self.cv, Integral | None):
            return min(10 if self.cv is None else self.cv, max(int(kept.sum()), 2)), groups
        if is_labels(self.cv) or (kept.all() and not params):
            return self.cv, groups
        places = kept.cumsum() - 1
        splits = self.cv.split(X, y, **params) if splitter else self.cv
        folds = [[places[rows][kept[rows]] for rows in split] for split in splits]
        return [fold for fold in folds if len(fold[1])], groups

    def _linear(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **_MATRIX)
        return X @ self.coef_.T + self.intercept_


class PenalizedRegressor(RegressorMixin, _Penalized):
    """`PenalizedGLM` for a response of numbers, as a scikit-learn regressor.

    Parameters
    ----------
    penalty, penalty_factor, standardize, convention, weight_type
        As in `SparseLM`.
    family : str or statsmodels family, default "gaussian"
        As in `PenalizedGLM`, such as "poisson".
    lam, cv, tol, n_jobs
        As in `SparseLM.fit`. For the lasso without standardizing, `lam` is scikit-learn's alpha.
    fit_intercept : bool, default True
        Whether there is an intercept.
    random_state : int, RandomState or None, default 0
        Seeds the folds.

    Attributes
    ----------
    coef_, intercept_ : array, float
        The coefficients, in the units of X.
    lam_ : float
        The strength of the penalty.
    penalty_ : penalty object
        The penalty that was fitted, with the chosen value of a parameter that was a list.
    results_ : PenalizedResults
        The whole fit, with its summary. It refers to the training data.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(PenalizedRegressor("mcp", lam="bic").fit(X, y).score(X, y), 1)
    0.5
    """

    def __init__(
        self,
        penalty: Any = "lasso",
        *,
        family: Any = "gaussian",
        lam: float | str = "cv",
        cv: Any = 10,
        penalty_factor: Any = None,
        standardize: bool = True,
        fit_intercept: bool = True,
        convention: str | None = None,
        weight_type: str | None = None,
        tol: float = 1e-6,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            penalty,
            lam=lam,
            cv=cv,
            penalty_factor=penalty_factor,
            standardize=standardize,
            fit_intercept=fit_intercept,
            convention=convention,
            weight_type=weight_type,
            tol=tol,
            random_state=random_state,
            n_jobs=n_jobs,
        )
        self.family = family

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit, and return the estimator. `params` go to the splitter, as ``groups=`` does."""
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2, **_MATRIX)
        slopes = self._fit(X, y, _row_weights(sample_weight), params, self.family, len(y) - 1)
        if len(slopes) > 1:
            raise ValueError("family='multinomial' is for classes. Use PenalizedClassifier.")
        if isinstance(self.results_._loss, Ordinal):
            raise ValueError("family='ordinal' is for classes. Use penreg.PenalizedGLM.")
        self.coef_, self.intercept_ = slopes[0], float(self.intercept_[0])
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the expected response of each row."""
        eta = self._linear(X)
        return self.results_._loss.mean(eta)


class PenalizedClassifier(ClassifierMixin, _Penalized):
    """Penalized logistic or multinomial regression, as a scikit-learn classifier.

    Parameters
    ----------
    penalty, lam, cv, penalty_factor, standardize, fit_intercept, convention, weight_type
        As in `PenalizedRegressor`.
    tol, random_state, n_jobs
        Likewise.

    Attributes
    ----------
    classes_ : array
        The labels that have weight.
    coef_, intercept_ : array
        One row and one value for two classes, and otherwise one for each class.
    lam_, penalty_, results_
        As in `PenalizedRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> PenalizedClassifier(lam=0.02).fit(X, y).predict(X[[0, 50, 100]]).tolist()
    [0, 1, 2]
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Fit, and return the estimator. `params` go to the splitter, as ``groups=`` does."""
        X, y = validate_data(self, X, y, ensure_min_samples=2, **_MATRIX)
        check_classification_targets(y)
        weights = _row_weights(sample_weight)
        weighted = (
            weights != 0
            if weights is not None and weights.shape == y.shape and weights.any()
            else slice(None)
        )
        self.classes_, counts = np.unique(y[weighted], return_counts=True)
        codes = np.searchsorted(self.classes_, y).clip(max=len(counts) - 1)
        labels = pd.Categorical.from_codes(codes, self.classes_)
        family = "multinomial" if len(counts) > 2 else "binomial"
        self.coef_ = self._fit(X, labels, weights, params, family, int(counts.min()))
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the log odds of the second of two classes, or each class's linear predictor."""
        eta = self._linear(X)
        return eta[:, 0] if len(self.classes_) == 2 else eta

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each row's probability of each of `classes_`."""
        eta = self._linear(X)
        means = self.results_._loss.mean(eta.T).T
        return np.hstack([1 - means, means]) if len(self.classes_) == 2 else means

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
