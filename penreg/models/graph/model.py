"""The graphical lasso."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import SINGLE_ROUNDING, Matrix, is_symmetric
from penreg.base.model import SampleModel
from penreg.checks import (
    check_count,
    check_flag,
    reject_unknown,
)
from penreg.design.memory import check_design_size
from penreg.design.sample import SAMPLE_OPTIONS, Sample
from penreg.design.table import Table
from penreg.design.weights import with_weight_type
from penreg.errors import listing, shown, warnings_muted
from penreg.estimation.criteria import CRITERIA
from penreg.models.graph.estimator import GraphEstimator, moments
from penreg.models.graph.results import GraphPath, GraphResults
from penreg.solvers.algorithms import GLP
from penreg.tuning.options import CV_RULES

_OPTIONS = ["penalty_factor", "penalize_diagonal", "standardize"]


class GraphicalLasso(SampleModel[GraphPath]):
    """A sparse inverse covariance Θ, whose zeros are the pairs that are independent given the rest.

    It minimizes ``tr(S·Θ) − log det Θ + lam·Σ factorᵢⱼ·|Θᵢⱼ|`` over all the entries, as R's
    ``glasso(S, rho=lam)`` does. S is the correlation matrix, or the 1/n covariance.

    Parameters
    ----------
    data : data frame or array
        A column of numbers for each variable.
    penalty_factor : matrix, data frame or mapping, optional
        What multiplies `lam` for each entry; a mapping goes by pairs of names, and the rest get 1.
        0 leaves a pair unpenalized, and infinity forbids its edge.
    penalize_diagonal : bool, default True
        If False, the fitted variances are the sample's.
    standardize : bool, default True
        Penalize on the scale of correlations. Results are always in the units of the data.
    weights, freq_weights, var_weights, weight_type
        As in `SparseLM`.
    missing : {"drop", "raise"}, default "drop"
        What a row with a missing value gets.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas().data
    >>> GraphicalLasso(data).fit(lam=0.8).selected
    [('STACKLOSS', 'AIRFLOW'), ('STACKLOSS', 'WATERTEMP')]
    """

    _estimator: GraphEstimator
    rules = (*CRITERIA, *CV_RULES)
    results_class, path_class = GraphResults, GraphPath

    def __init__(
        self, data: Any, *, weights: Any = None, missing: str = "drop", **options: Any
    ) -> None:
        reject_unknown("GraphicalLasso", options, [*_OPTIONS, *SAMPLE_OPTIONS])
        given = with_weight_type(options | {"weights": weights, "missing": missing})
        sample = Sample.read(data, None, given)
        options = {name: value for name, value in given.items() if name in _OPTIONS}
        check_design_size(len(sample.names), 12 * len(sample.names))
        self._sample = sample
        rows, self._nobs = sample.numbers(), len(sample.rows)
        if len(rows) == len(sample.names) > 1 and is_symmetric(rows):
            raise ValueError("The data is a symmetric matrix. Use GraphicalLasso.from_covariance.")
        with np.errstate(all="ignore"):
            mean, covariance = moments(rows, sample.weights)
            flat = np.sqrt(covariance.diagonal()) <= 1e-13 * np.abs(mean)
        self._specify(covariance * ~flat, sample.size, pd.Index(sample.names), **options)
        self._estimator = replace(self._estimator, rows=rows, weights=sample.weights)

    @classmethod
    def from_covariance(cls, covariance: Any, nobs: int, **options: Any) -> Self:
        """Build the model from a covariance or correlation matrix. It cannot be cross-validated.

        Parameters
        ----------
        covariance : data frame or array
            Symmetric, with no negative eigenvalue. It is used as it is.
        nobs : int
            The number of rows behind it, for the criteria.
        **options
            `penalty_factor`, `penalize_diagonal` and `standardize`.

        Returns
        -------
        GraphicalLasso
        """
        reject_unknown("from_covariance", options, _OPTIONS)
        # The warnings are of rows of data, which these are not.
        with warnings_muted():
            given, model = Sample.read(covariance, None, {"missing": "raise"}), cls.__new__(cls)
        names = pd.Index(given.names)
        matrix = _symmetric("covariance", covariance, names)
        spread = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
        if (
            np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0]
            < -SINGLE_ROUNDING * len(names) ** 0.5
        ):
            raise ValueError(
                "covariance has a negative eigenvalue, as one from pairwise complete rows can. "
                "Mend it with statsmodels' cov_nearest."
            )
        model._sample, model._nobs = None, check_count("nobs", nobs, 2)
        model._specify(matrix, nobs, names, **options)
        return model

    def _specify(
        self,
        covariance: Matrix,
        n: float,
        names: pd.Index,
        penalty_factor: Any = None,
        penalize_diagonal: bool = True,
        standardize: bool = True,
    ) -> None:
        if len(names) < 2:
            raise ValueError("A graph needs at least two variables, each in a column.")
        variances = covariance.diagonal()
        if (unfit := ~(np.isfinite(variances) & (variances > 1e-280))).any():
            raise ValueError(
                f"These columns are constant, or too large or small to square: "
                f"{listing(names[unfit].tolist())}. Drop or rescale them."
            )
        factors = _factors(penalty_factor, names)
        if not check_flag("penalize_diagonal", penalize_diagonal):
            np.fill_diagonal(factors, 0)
        if not np.all(factors >= 0) or np.isinf(factors.diagonal()).any():
            raise ValueError("penalty_factor must be at least 0, and finite on the diagonal.")
        self._estimator = GraphEstimator(
            covariance, n, factors, check_flag("standardize", standardize), names
        )

    def __repr__(self) -> str:
        return f"<GraphicalLasso: {self._nobs:,} rows, {len(self._estimator.names):,} variables>"

    def fit(
        self,
        lam: float | str = "ebic",
        *,
        ebic_gamma: float = 0.5,
        cv: Any = 10,
        cv_groups: Any = None,
        lams: Any = None,
        n_lams: int = 50,
        lam_min_ratio: float | None = None,
        solver: str | GLP = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> GraphResults:
        """Fit at a given `lam`, or at the one that a rule chooses.

        Parameters
        ----------
        lam : float or {"ebic", "bic", "aic", "cv", "cv1se"}, default "ebic"
            The strength of the penalty, or the rule that chooses it.
        ebic_gamma : float, default 0.5
            EBIC adds 4·`ebic_gamma`·log p to BIC's penalty for an edge.
        solver : {"auto", "glp"} or GLP, default "auto"
            Descent within each connected block; or greedy pursuit, which is for few variables.
        lam_min_ratio : float, optional
            The default is 0.01, and less while BIC could yet fall; or 0.1 for wide data.
        cv, cv_groups, lams, n_lams, tol, max_iter, seed, n_jobs, progress
            As in `SparseLM.fit`.

        Returns
        -------
        GraphResults
        """
        return self._tune(self._options("fit", locals()), cv, cv_groups)


def _symmetric(option: str, given: Any, names: pd.Index) -> Matrix:
    """Return a matrix with a row and a column for each name. A labelled one goes by its labels."""
    if isinstance(given, pd.DataFrame) and len(given) == given.shape[1]:
        if set(given.columns) != set(names):
            raise ValueError(f"The columns of {option} must be {listing(names.tolist())}.")
        rows = given.index if set(given.index) == set(names) else given.columns
        given = given.set_axis(rows).loc[names, names]
    matrix = np.array(given, dtype=float)
    if matrix.shape != (len(names),) * 2 or not is_symmetric(matrix):
        raise ValueError(
            f"{option} must be symmetric, with a row for each of {len(names):,} columns."
        )
    return (matrix + matrix.T) / 2


def _factors(given: Any, names: pd.Index) -> Matrix:
    if given is not None and not isinstance(given, Mapping):
        return _symmetric("penalty_factor", given, names)
    factors, table = np.ones((len(names),) * 2), Table(pd.DataFrame(columns=names))
    given = given or {}
    for pair, factor in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ValueError(
                f"penalty_factor goes by pairs of names, as ('a', 'b'); not {shown(pair)}."
            )
        if given.get(pair[::-1], factor) != factor:
            raise ValueError(f"penalty_factor gives the pair {pair} two values. Keep one.")
        i, j = map(table.position, pair)
        factors[i, j] = factors[j, i] = factor
    return factors
