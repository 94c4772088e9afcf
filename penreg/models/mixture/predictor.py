"""Predictions of a mixture: of the response, and of a row's component."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.predictor import LinearPredictor
from penreg.checks import check_choice, reject_unknown
from penreg.design.new_response import new_response, new_weights
from penreg.estimation.posterior import log_joint, mix, precision_of
from penreg.losses.base import Loss
from penreg.models.mixture.problem import Parameters


@dataclass(frozen=True, eq=False)
class MixturePredictor(LinearPredictor):
    """The components, in the order of their labels `components`. `loss` covers all the rows."""

    tag: ClassVar[str] = "mixture"

    loss: Loss
    parameters: Parameters
    components: pd.Index

    def by_component(self, values: Matrix, index: pd.Index) -> pd.DataFrame:
        """Return a frame from a row of values for each component."""
        return pd.DataFrame(values.T, index=index, columns=self.components, copy=True)

    def combined(self, eta: Matrix) -> Matrix:
        mean = self.parameters.shares @ self.loss.mean(eta)
        with np.errstate(divide="ignore"):
            odds = mean / (1 - mean) if self.loss.link == "logit" else mean
            return mean if self.loss.link == "identity" else np.log(odds)

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> Any:
        """Predict the response of new rows, or of the training rows, without looking at it.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "components", "linear", "class"}, default "mean"
            The mixture's mean; each component's mean; each component's linear predictor; or the
            likelier class of a binomial response.

        Returns
        -------
        pandas.Series, or pandas.DataFrame with a column for each component
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen"])
        check_choice("which", which, ["mean", "components", "linear", "class"])
        if which == "class" and not self.loss.classes:
            raise ValueError(
                "which='class' is for a binomial response. For the component of a row, use "
                "res.labels or res.predict_posterior(data)."
            )
        index, eta = self.linear_predictor(data, offset, unseen)
        if which in ("components", "linear"):
            return self.by_component(eta if which == "linear" else self.loss.mean(eta), index)
        mean = pd.Series(self.parameters.shares @ self.loss.mean(eta), index=index)
        if which == "mean":
            return mean
        labels = np.array(self.loss.classes, dtype=object)[(mean > 0.5).to_numpy(np.intp)]
        return pd.Series(labels, index=index).where(mean.notna().to_numpy()).infer_objects()

    def predict_posterior(
        self,
        data: Any = None,
        endog: Any = None,
        *,
        offset: Any = None,
        weights: Any = None,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Return the chance that each row is of each component, given its response.

        Parameters
        ----------
        data : data frame, mapping or array, optional
            New rows. With a formula, they hold the response's columns too.
        endog : array, optional
            Their response, on the scale that was fitted. A model from arrays needs it.
        offset, weights : array or column name, optional
            Needed if the model's were arrays. Weights that count repeated rows are not.
        unseen : {"raise", "nan", "average"}, default "raise"
            What a level that the fit did not see gets, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            A column for each component. A row with a missing value gets NaN.
        """
        design, loss = self.design, self.loss
        index, eta = self.linear_predictor(data, offset, unseen)
        if data is None:
            if endog is not None or weights is not None:
                raise ValueError("endog= and weights= are for new rows. Pass those as well.")
            rows = np.arange(len(index))
        else:
            rows, response = new_response(design, data, endog, index, loss.labels)
            prior = (
                np.ones(len(index)) if loss.repeats else new_weights(design, data, weights, index)
            )
            family = getattr(loss, "family", None)
            loss = type(loss).from_response(response, prior[rows], False, family=family)
        posterior = np.full(eta.shape, np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            deviances = loss.unit_deviance(eta[:, rows])
            joint = log_joint(deviances, precision_of(loss), *self.parameters[2:])
            posterior[:, rows] = mix(joint)[0]
        return self.by_component(posterior, index)
