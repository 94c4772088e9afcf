"""The results of sparse distance-weighted discrimination, and its path."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import Request, shown_rows
from penreg.base.context import RegressionContext
from penreg.base.describe import add_choice, add_data, add_rows
from penreg.base.path import RegressionPath
from penreg.base.regression import RegressionResults, WithoutInference
from penreg.base.tuned import Tuned
from penreg.checks import check_number
from penreg.errors import NotAvailableError, listing, unavailable
from penreg.estimation.fits import Fits
from penreg.report.summary import Report, number
from penreg.tuning.choice import Selection, warn_of_doubts
from penreg.tuning.measures import measure_named

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_NO_LIKELIHOOD = "DWD has no likelihood. See res.objective and res.cv, or use family='multinomial'."


class DWDResults(WithoutInference, RegressionResults, Tuned):
    """One fit of a `SparseDWD`.

    Attributes
    ----------
    model : SparseDWD
        The model that was fitted.
    params : pandas.DataFrame
        The coefficients in the units of the data, with a column for each class. Each row sums to 0.
    objective : float
        The mean loss plus the penalty.
    confusion : pandas.DataFrame
        The weight of the training rows, by true class and, in the columns, predicted class.
    lam, nobs, converged, kkt
        As in `PenalizedResults`.
    """

    _instead = (
        "For tests, use PenalizedGLM with family='multinomial' and inference('perturbation')."
    )
    llf = aic = bic = df_model = unavailable(_NO_LIKELIHOOD)
    deviance = null_deviance = deviance_explained = unavailable(_NO_LIKELIHOOD)
    resid = unavailable("A class has no residual. See res.confusion.")

    def __init__(
        self, context: RegressionContext, fits: Fits, choice: Selection, path: "DWDPath | None"
    ) -> None:
        self._selection, self._path, self._length, at = choice, path, len(fits), choice.position
        super().__init__(context, context.coefficients(fits, slice(at, at + 1))[0])
        self.lam, self.kkt = float(fits.lams[at]), float(fits.kkt[at])
        self.converged = bool(fits.solution.converged[at])
        problem, loss, share = fits.problem, self._loss, self.model.l1_ratio
        beta = self._slopes * problem.columns.scale[:-1]
        sizes = share * np.abs(beta).sum(axis=0) + (1 - share) * np.linalg.norm(beta, axis=0)
        penalty = self.lam * problem.penalty.l1[: -loss.outputs : loss.outputs] @ sizes
        self.objective = float(loss.value(self._fitted_eta) + penalty)
        predicted = loss.likeliest(self._fitted_eta)[:, None] == np.arange(loss.outputs)
        self.confusion = pd.DataFrame(
            (loss.y * loss.mass) @ predicted,
            pd.Index(loss.classes, name="true", tupleize_cols=False),
            pd.Index(loss.classes, name="predicted", tupleize_cols=False),
        )

    @property
    def masked(self) -> list[Any]:
        """The classes of which under half the training rows are classed rightly."""
        table = self.confusion.to_numpy()
        return self.confusion.index[table.diagonal() < table.sum(axis=1) / 2].to_list()

    @property
    def path(self) -> "DWDPath":
        """The path on which `lam` was chosen."""
        if self._path is None:
            raise NotAvailableError("lam was not chosen on a path. Use model.fit_path().")
        return self._path

    def predict(
        self,
        data: Any = None,
        which: str = "class",
        *,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Classify new rows, or the training rows.

        Parameters
        ----------
        data, unseen
            As in `PenalizedResults.predict`. The model has no `offset`.
        which : {"class", "linear"}, default "class"
            The class with the highest score, or every class's score.

        Returns
        -------
        pandas.Series or pandas.DataFrame
        """
        if which == "mean":
            raise NotAvailableError(
                "DWD gives scores, not probabilities. Use which='class' or 'linear', or "
                "PenalizedGLM with family='multinomial'."
            )
        return super().predict(data, which, offset=offset, unseen=unseen, **unknown)

    def summary(self, *, max_rows: int | None = 50) -> "Summary":
        """Summarize the choice of `lam`, the selected coefficients and the training accuracy.

        Parameters
        ----------
        max_rows : int or None, default 50
            As in `PenalizedResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        most, choice = Request.checked(None, {}, False, max_rows).most, self._selection
        report = Report("Sparse Distance-Weighted Discrimination Results")
        report.model["Dep. Variable"] = self._design.response.name
        report.model["Model"] = type(self.model).__name__
        report.model["q, l1_ratio"] = f"{self.model.q:g}, {self.model.l1_ratio:g}"
        measure = measure_named("class" if choice.cv is None else choice.cv.measure, self._loss)
        add_choice(report, self, choice, self._length, measure.title)
        add_rows(report, self, self._design)
        right, rows = self.confusion.to_numpy().diagonal(), self.confusion.sum(axis=1)
        report.fit["Objective"] = number(self.objective, 5)
        report.fit["Training accuracy"] = f"{right.sum() / rows.sum():.3f}"
        if self.masked:
            report.notes.append(
                f"Most training rows of {listing(self.masked)} are classed wrongly. DWD masks "
                "a rare class, or one of several along a line. A multinomial model does not."
            )
        add_data(report, self, self._context)
        shown = shown_rows(report, self.params.to_numpy(), self._context, most)
        classes = {
            "rows": rows.map("{:,.10g}".format),
            "right": (right / rows).map("{:.3f}".format),
        }
        return report.summary(
            {
                "": self.params.iloc[shown].rename(columns=str),
                "Training rows": pd.DataFrame(classes),
            }
        )


class DWDPath(RegressionPath):
    """The fits of a `SparseDWD` along a decreasing sequence of `lam`."""

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: the number of ``nonzero`` columns, and the mean ``loss``."""
        columns = {"nonzero": self._fits.nonzero, "loss": self._fits.solution.losses}
        return pd.DataFrame(columns, index=self._index)

    def at(self, lam: float) -> DWDResults:
        """Return the full results at any positive `lam`, which is solved if it is not on the path.

        Returns
        -------
        DWDResults
        """
        lam, context, fits = check_number("lam", lam, 0, ends="[)"), self._context, self._fits
        if len(on_path := np.flatnonzero(fits.lams == lam)):
            return DWDResults(context, fits, Selection(int(on_path[0])), self)
        fits = context.estimator.fit_at(lam, context.control)
        warn_of_doubts(fits, Selection(0), context.control)
        return DWDResults(context, fits, Selection(0), self)
