"""Regressions that change at unknown times."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.fit_options import read_counts
from penreg.base.regression_model import RegressionModel
from penreg.base.specification import Specification
from penreg.checks import (
    MOST_REPETITIONS,
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.errors import ConvergenceWarning, warn
from penreg.models.segmented.criteria import CRITERIA, criteria, has_twins
from penreg.models.segmented.results import SegmentedResults
from penreg.models.segmented.search import Search, SegmentOptions
from penreg.models.segmented.series import Series
from penreg.parallel import run_all
from penreg.progress import Progress

_USUAL_SEGMENTS, _MOST_COMPONENTS = [1, 2, 3, 4], 5
# Of the numbers of segments and of components.
_LIMIT = 1000


class SegmentedRegression(RegressionModel):
    """A linear regression that changes at unknown times.

    Each segment regresses the response on its own sparse principal components of the standardized
    columns, with its own error variance. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog, exog
        As in `SparseLM`, with one response.
    time : array or column name
        Numbers, dates or periods. Only their order matters, and rows may share one.
    n_segments : int or sequence of int, default range(1, 5)
        The number of segments, or the numbers to choose among.
    n_components : int or sequence of int, optional
        The number of components in each segment, or the numbers to choose among. By default they
        are 1 to 5, and at most the number of columns.
    min_size : int, optional
        The fewest rows of a segment. The default is 5% of them, and 3·(n_components + 2).
    weights, freq_weights, var_weights, weight_type, offset, intercept, missing
        As in `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> nile = sm.datasets.nile.load_pandas().data
    >>> res = SegmentedRegression.from_formula("volume ~ 1", nile, time="year").fit()
    >>> res.change_points.to_list()
    [1899.0]
    """

    _fixed_options = (
        *("family", "penalty", "penalty_factor", "bounds", "grouped", "ties", "strata"),
        *("standardize", "convention", "screen"),
    )
    _own_options = ("time", "n_segments", "n_components", "min_size")

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        if (time := options.pop("time", None)) is None:
            raise TypeError(
                "SegmentedRegression needs time=: a column's name, or a value for each row, such "
                "as data.index."
            )
        self._counts = (
            read_counts("n_segments", options.pop("n_segments", None), _LIMIT) or _USUAL_SEGMENTS
        )
        self._components = read_counts("n_components", options.pop("n_components", None), _LIMIT)
        size = options.pop("min_size", None)
        self._min_size = None if size is None else check_count("min_size", size, 2)
        self._spec = Specification(source, options | {"penalty": None}, time=time)
        self._require_one_predictor("SegmentedRegression")

    def _checked_lam(self, lam: Any) -> float:
        if isinstance(lam, str):
            raise ValueError("Here lam is a number in [0, 1). The rule is criterion=.")
        return check_number("lam", lam, 0, 1, ends="[)")

    def fit(
        self,
        criterion: str = "icomp",
        *,
        lam: float = 0.3,
        common_threshold: bool = False,
        n_starts: int = 3,
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> SegmentedResults:
        """Find the change points, and choose the numbers of segments and of components.

        Parameters
        ----------
        criterion : {"icomp", "icomp_c1f", "aic", "caic", "bic"}, default "icomp"
            What chooses the two numbers: either form of Bozdogan's information complexity, or a
            penalty for each parameter.
        lam : float in [0, 1), default 0.3
            Each component's loadings are soft-thresholded at this share of its largest. With 0
            they are the ordinary principal components.
        common_threshold : bool, default False
            Threshold all the components at that share of the largest loading of any. Weak ones then
            vanish, so `n_components` counts the strong factors, and the fit may predict worse.
        n_starts : int, default 3
            The starts of EM for each pair of numbers: equal segments, and then random ones.
        tol : float, default 1e-6
            The bound on the change of the loadings in one more step.
        max_iter : int, default 1000
            The most cycles of steps for the loadings of one segment.
        seed, n_jobs, progress
            As in `SparseLM.fit`. The seed draws the starts.

        Returns
        -------
        SegmentedResults
        """
        options = self._options("fit", locals())
        settings = SegmentOptions(
            self._counts,
            float(lam),
            self._min_size,
            check_count("n_starts", n_starts, 1, MOST_REPETITIONS),
            int(np.random.default_rng(seed).integers(2**62)),
            options.control,
            check_flag("common_threshold", common_threshold),
        )
        rule = check_choice("criterion", criterion, CRITERIA)
        context = self._spec.context(self, replace(options, lam=rule))
        context.warn_of_weights()
        estimator = context.regression
        moments, times = context.design.time[estimator.rows].factorize(sort=True)
        series = Series(estimator.base, moments)
        sizes = self._numbers_of_components(series)
        with Progress(len(sizes) * (settings.counts[-1] - 1), progress, "penreg") as bar:
            searches = run_all(
                lambda size: Search(series, size, settings, bar.tick).best,
                sizes,
                options.n_jobs,
                estimator.X.size,
            )
        divisions = {
            (count, size): search[count]
            for count in settings.counts
            for size, search in zip(sizes, searches, strict=True)
            if count in search
        }
        if not divisions:
            raise ValueError(
                f"{len(moments):,} rows at {len(times):,} times are too few for "
                f"{settings.counts[0]} segments. Use fewer segments or components, or a smaller "
                "min_size."
            )
        grid = pd.DataFrame(
            [
                criteria(series, one) | {"twins": has_twins(series, one)}
                for one in divisions.values()
            ],
            pd.MultiIndex.from_tuples(divisions, names=["n_segments", "n_components"]),
        )
        # With an empty component, a fit ties with a smaller one but for rounding.
        empty = [common_threshold and one.has_empty_component for one in divisions.values()]
        best = (
            grid.assign(empty=empty).sort_values(["twins", "empty", rule], kind="stable").index[0]
        )
        results = SegmentedResults(context, series, times, divisions[best], grid, settings.lam)
        if not results.converged:
            warn(
                f"The loadings did not reach tol={tol:g}. Raise max_iter (now {max_iter}), or "
                "loosen tol.",
                ConvergenceWarning,
            )
        return results._warned()

    def _numbers_of_components(self, series: Series) -> list[int]:
        # A segment must keep a degree of freedom for its variance.
        most = max(min(len(series.members), len(series.y) - 2), 0)
        if self._components is None:
            return list(range(1, min(most, _MOST_COMPONENTS) + 1)) or [0]
        if self._components[0] > most:
            raise ValueError(
                f"n_components={self._components[0]} is too many: {len(series.y):,} rows and "
                f"{len(series.members):,} varying columns allow at most {most}."
            )
        return [size for size in self._components if size <= most]
