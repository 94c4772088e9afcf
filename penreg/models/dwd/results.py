"""The results of sparse distance-weighted discrimination, and its path."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.coefficient_table import shown_rows
from penreg.base.context import RegressionContext
from penreg.base.describe import add_data, add_rows, add_selection
from penreg.base.inference_table import Request
from penreg.base.path import CoefficientPath
from penreg.base.performance_plots import confusion_table
from penreg.base.predictor import RegressionPredictor, delegated
from penreg.base.regression_results import RegressionResults
from penreg.base.scoring import Observed
from penreg.errors import NotAvailableError, listing, unavailable
from penreg.losses.dwd import DWD
from penreg.records import fields_of
from penreg.report.summary import Report, number
from penreg.tuning.select import Selection

_NO_LIKELIHOOD = "DWD has no likelihood. See res.objective and res.cv, or use family='multinomial'."


class DWDPredictor(RegressionPredictor):
    """Classes, and their scores."""

    tag: ClassVar[str] = "dwd"

    @property
    def measures(self) -> list[str]:
        # An older file lacks q, and so the loss.
        return super().measures if isinstance(self.loss, DWD) else ["class"]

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


class DWDResults(RegressionResults):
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
    deviance = null_deviance = deviance_explained = scale = unavailable(_NO_LIKELIHOOD)
    resid = unavailable("A class has no residual. See res.confusion.")

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._predictor = DWDPredictor(**fields_of(self._predictor))
        problem, loss, share = selection.fits.problem, self._loss, self.model.l1_ratio
        beta = self._slopes * problem.columns.scale[:-1]
        sizes = share * np.abs(beta).sum(axis=0) + (1 - share) * np.linalg.norm(beta, axis=0)
        penalty = self.lam * problem.penalty.l1[: -loss.outputs : loss.outputs] @ sizes
        self.objective = float(loss.value(self._fitted_eta) + penalty)
        self.confusion = confusion_table(Observed(loss, self._fitted_eta[None], np.zeros(0)))

    predict = delegated(DWDPredictor.predict)

    def _as_predictions(self, eta: Matrix) -> Any:
        return self._predictor.labelled(self._context.index, eta, "class")

    @property
    def masked(self) -> list[Any]:
        """The classes of which under half the training rows are classed rightly."""
        table = self.confusion.to_numpy()
        return self.confusion.index[table.diagonal() < table.sum(axis=1) / 2].to_list()

    def _report(self, request: Request) -> Report:
        report = Report("Sparse Distance-Weighted Discrimination Results")
        report.model["Dep. Variable"] = self._design.response.name
        report.model["Model"] = type(self.model).__name__
        report.model["q, l1_ratio"] = f"{self.model.q:g}, {self.model.l1_ratio:g}"
        add_selection(report, self)
        add_rows(report, self, len(self._design.names))
        right, rows = self.confusion.to_numpy().diagonal(), self.confusion.sum(axis=1)
        report.fit["Objective"] = number(self.objective, 5)
        report.fit["Training accuracy"] = f"{right.sum() / rows.sum():.3f}"
        if self.masked:
            report.cautions.append(
                f"Most training rows of {listing(self.masked)} are classed wrongly. DWD masks "
                "a rare class, or one of several along a line. A multinomial model does not."
            )
        add_data(report, self)
        shown = shown_rows(report, self.params, self._context, request.most)
        report.add_coefficients(self.params.iloc[shown])
        report.tables[""] = self.params.iloc[shown].rename(columns=str)
        report.tables["Training rows"] = pd.DataFrame(
            {"rows": rows.map("{:,.10g}".format), "right": (right / rows).map("{:.3f}".format)}
        )
        return report


class DWDPath(CoefficientPath[DWDResults]):
    """The fits of a `SparseDWD` along a decreasing sequence of `lam`."""

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: the number of ``nonzero`` columns, and the mean ``loss``."""
        return self._table(loss=self._fits.solution.losses)
