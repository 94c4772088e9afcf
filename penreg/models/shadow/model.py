"""Linear regression when the response is missing not at random."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.fit_options import check_solver
from penreg.base.regression_model import RegressionModel
from penreg.base.specification import Specification
from penreg.checks import check_count
from penreg.design.design import Design
from penreg.design.factors import tokenize
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.levels import learn_levels, level_codes
from penreg.design.memory import check_design_size
from penreg.design.random_terms import RandomTerm
from penreg.design.rows import finite_numbers, is_column_name
from penreg.design.sparse import is_sparse
from penreg.design.values import reject_numbers_as_text
from penreg.errors import NoEstimateError, listing, unavailable
from penreg.estimation.criteria import CRITERIA
from penreg.models.shadow.estimator import ShadowEstimator
from penreg.models.shadow.results import NO_SCORE, ShadowContext, ShadowPath, ShadowResults
from penreg.models.shadow.shadow_model import ShadowModel
from penreg.models.shadow.tuning import ShadowPathEstimator
from penreg.records import fields_of
from penreg.tuning.options import CV_RULES, FitOptions

# More pairs than this would take many minutes, so the user must ask for them.
_MANY_PAIRS = 5 * 10**9
_LEAST_PAIRS_A_ROW = 10
_DEPENDENCE = (
    " Only the rows with a response count, and no constant is identified: look for a level that "
    "has no responses, and remove any '0 +'."
)


class ShadowLinear(RegressionModel):
    """Linear regression of a response whose absence may depend on its own value.

    The model is y = α + β′u + γ·z + normal error. The shadow variable z is always observed, and
    says nothing of whether y is missing once y and u are known. β is estimated from the pairs of
    complete rows (Zhao and Chen 2020); α and γ are not identified.

    Parameters
    ----------
    endog : array or series
        The response, with NaN where it is missing. Those rows are kept.
    exog : array or data frame
        The predictors u.
    shadow : column name or array
        The shadow variable. It is not one of the predictors.
    shadow_formula : str, optional
        With a formula: the terms of z's model given u, as ``"~ bs(age, 4) + sex"``. By default
        they are the predictors.
    shadow_family : {"gaussian", "binomial"}, optional
        That model's family. By default it is logistic for a shadow of two values.
    penalty : str, penalty object or None, default None
        Any but the grouped ones; Zhao and Chen use "adaptive_lasso". It acts on β·γ/σ².
    weights : array or column name, optional
        Counts of repeated rows if they are whole numbers, and otherwise sampling weights.
    penalty_factor, freq_weights, var_weights, weight_type, offset, standardize, missing
        As in `SparseLM`. `missing` does not apply to the response.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> u, z, error = rng.normal(size=(3, 2000))
    >>> y = 2 * u + z + error
    >>> res = ShadowLinear(np.where(y < 0.5, y, np.nan), u, shadow=z).fit()
    >>> bool(res.conf_int().loc["x1"].mean().round() == 2)
    True
    """

    _fixed_options = ("family", "grouped", "ties", "strata", "bounds", "screen")
    _own_options = ("shadow", "shadow_formula", "shadow_family")
    rules, solvers = (*CRITERIA, "wald_bic", *CV_RULES), ("auto", "cvxpy")
    results_class, path_class = ShadowResults, ShadowPath

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        shadow, text, self._family = (options.pop(name, None) for name in self._own_options)
        if shadow is None:
            raise ValueError("ShadowLinear needs shadow=, a fully observed proxy of the response.")
        if (
            isinstance(shadow, list)
            and {*map(type, shadow)} == {str}
            and len({*shadow}) == len(shadow)
        ):
            raise ValueError("There is one shadow variable. Give shadow= one column's name.")
        if self._family not in (None, "gaussian", "binomial"):
            raise ValueError("shadow_family must be 'gaussian' or 'binomial'.")
        self._shadow_name = str(
            shadow if is_column_name(shadow) else getattr(shadow, "name", None) or "shadow"
        )
        if text is not None:
            _take_shadow_formula(source, text, self._shadow_name)
        source.keeps_missing_response = True
        options = self._plain({"penalty": None} | options, "ShadowLinear")
        self._spec = Specification(source, options, shadow=shadow)
        self._require_coordinate_wise("ShadowLinear")
        design = self._spec.design
        if self._spec.loss.outputs > 1:
            raise ValueError("ShadowLinear takes one response. Fit each alone.")
        used = [
            *getattr(design.encoder, "columns", []),
            *getattr(design.encoder.random, "columns", []),
        ]
        if is_column_name(shadow) and str(shadow) == design.response.name:
            raise ValueError(f"{shadow!r} is the response. Its shadow is another, complete column.")
        if is_column_name(shadow) and str(shadow) in map(str, used):
            raise ValueError(
                f"The shadow variable {shadow!r} is among the terms. Remove it: the model adjusts "
                "for it in any case."
            )

    assess = unavailable(NO_SCORE)

    @property
    def exog_names(self) -> list[Any]:
        """The names of the coefficients. There is no intercept."""
        return list(self._spec.design.names)

    def _prepare(
        self, options: FitOptions, max_pairs: Any, cv: Any = None, cv_groups: Any = None
    ) -> tuple[ShadowContext, ShadowPathEstimator]:
        context = self._spec.context(self, options, cv, cv_groups)
        context.warn_of_weights()
        design, outcome = context.design, context.regression
        values, event = _shadow_values(design, self._shadow_name)
        values = values[outcome.rows]
        distinct = len(np.unique(values))
        if distinct < 2 or (self._family == "binomial" and distinct > 2):
            raise ValueError(
                f"The shadow variable {self._shadow_name!r} has {distinct:,} distinct value(s). It "
                "must vary, and for shadow_family='binomial' have two."
            )
        check_design_size(len(values), 4 * len(design.names))
        terms: Any = design.matrix if design.random is None else design.random.matrix
        terms = (terms.toarray() if is_sparse(terms) else terms)[outcome.rows]
        if design.random is None and np.ptp(outcome.offset):
            # An offset is a predictor whose coefficient is known.
            terms = np.column_stack([terms, outcome.offset])
        logistic = distinct == 2 and self._family != "gaussian"
        shadow = ShadowModel.of(values, terms, outcome.loss.prior, logistic)
        max_pairs = _read_max_pairs(max_pairs, int(np.isfinite(outcome.loss.y).sum()))
        seed = int(np.random.default_rng(options.seed).integers(2**62))
        data = ShadowEstimator(
            outcome, design.response.name, shadow, max_pairs, seed, options.n_jobs
        )
        check_solver(data.pairwise, options)
        own = ShadowContext(**fields_of(context), shadow_name=self._shadow_name, event=event)
        return own, ShadowPathEstimator(data, options.control)

    def fit(
        self,
        lam: float | str = "bic",
        *,
        max_pairs: int | None = None,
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
    ) -> ShadowResults:
        """Maximize the pairwise likelihood, with any penalty at a given `lam` or at a rule's.

        Parameters
        ----------
        lam : float or {"bic", "wald_bic", "ebic", "aic", "cv", "cv1se"}, default "bic"
            The strength of the penalty, or the rule that chooses it. "bic" is Zhao and Chen's.
            "wald_bic" measures the misfit by the sandwich covariance, and drops fewer true terms.
        max_pairs : int, optional
            Use at most this many pairs, drawn by `seed`. By default all are used.
        cv, cv_groups, ebic_gamma, lams, n_lams, lam_min_ratio, max_selected
            As in `SparseLM.fit`.
        solver, tol, max_iter, seed, n_jobs, progress
            As in `SparseLM.fit`.

        Returns
        -------
        ShadowResults
        """
        context, estimator = self._prepare(self._options("fit", locals()), max_pairs, cv, cv_groups)
        try:
            return self._fit(context, estimator, context.folds(cv))
        except NoEstimateError as error:
            raise NoEstimateError(f"{error}{_DEPENDENCE * ('combination' in str(error))}") from None

    def fit_path(
        self,
        lams: Any = None,
        *,
        max_pairs: int | None = None,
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
    ) -> ShadowPath:
        """Fit at each of a decreasing sequence of `lam`, with the options of `fit`.

        Returns
        -------
        ShadowPath
        """
        options = self._options("fit_path", locals())
        self._require_path()
        return self._fit_path(*self._prepare(options, max_pairs))


def _take_shadow_formula(source: ArraySource | FormulaSource, text: Any, shadow: str) -> None:
    if not isinstance(source, FormulaSource) or not isinstance(text, str):
        raise ValueError("shadow_formula= is text such as '~ a + b', and is for from_formula.")
    left, _, right = text.rpartition("~")
    tokens = tokenize(right)
    if (
        left.strip().strip("`") not in ("", shadow)
        or {".", "offset"} & {*tokens}
        or tokens[:1] in ([], ["0"])
    ):
        raise ValueError(
            f"shadow_formula names the terms that predict {shadow!r}, as in '~ a + b'. It has an "
            "intercept, and takes no dot or offset."
        )
    source.random_terms = [RandomTerm(right, True)]


def _shadow_values(design: Design, name: str) -> tuple[Vector, Any]:
    """Return the shadow variable in numbers, and the level that is 1 if it has levels."""
    column: pd.Series = design.shadow
    what = f"The shadow variable {name!r}"
    if column.dtype.kind in "fiu":
        return finite_numbers(what, column), None
    if column.nunique() > 2:
        if column.dtype == object:
            reject_numbers_as_text(column, what)
        raise ValueError(
            f"{what} has the levels {listing(column.unique().tolist())}. It must be a number, or "
            "have two levels. Merge them, or give them scores."
        )
    levels = learn_levels(column, what)
    return level_codes(column, levels).astype(float), levels[-1]


def _read_max_pairs(max_pairs: Any, complete: int) -> int | None:
    pairs = complete * (complete - 1) // 2
    if max_pairs is None and pairs > _MANY_PAIRS:
        raise ValueError(
            f"{complete:,} complete rows make {pairs:.1e} pairs. A subset is nearly as precise: "
            f"pass max_pairs={200 * complete:_}. For all of them, pass max_pairs={pairs:_}."
        )
    if max_pairs is None:
        return None
    whole = int(max_pairs) if isinstance(max_pairs, float) and max_pairs.is_integer() else max_pairs
    return check_count("max_pairs", whole, min(_LEAST_PAIRS_A_ROW * complete, pairs))
