"""Predictions of a mixture: of the response, and of a row's component."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.base.predictor import LinearPredictor
from penreg.checks import check_choice, reject_unknown
from penreg.design.blocks import combinations
from penreg.design.design import NewRows
from penreg.design.new_groups import group_labels
from penreg.design.new_response import new_response, new_weights
from penreg.design.sparse import is_sparse
from penreg.design.table import Table, as_frame
from penreg.estimation.posterior import log_joint, mix, precision_of
from penreg.losses.base import Loss
from penreg.models.mixture.membership import Units
from penreg.models.mixture.problem import Parameters

VARIES = (
    "A concomitant variable varies within a group, whose rows share one component. Use the group's "
    "mean or first value instead."
)


@dataclass(frozen=True, eq=False)
class MixturePredictor(LinearPredictor):
    """The components, in the order of their labels `components`. `loss` covers all the rows.

    Any concomitants are the design's `random` columns. They follow the others in encoded rows, and
    `linear` then has a second set of rows: the logits of the shares.
    """

    tag: ClassVar[str] = "mixture"

    loss: Loss
    parameters: Parameters
    components: pd.Index

    def by_component(self, values: Matrix, index: pd.Index) -> pd.DataFrame:
        """Return a frame from a row of values for each component."""
        return pd.DataFrame(values.T, index=index, columns=self.components, copy=True)

    def encode(self, data: Any, offset: Any, unseen: str) -> NewRows:
        new, random = super().encode(data, offset, unseen), self.design.random
        if self.parameters.logits is None or random is None:
            return new
        if data is None:
            return new._replace(matrix=_joined(new.matrix, random.matrix))
        columns = self.design.encoder.random_columns(Table(as_frame(data)), unseen)[new.rows]
        known = np.flatnonzero(~np.isnan(columns).any(axis=1))
        matrix = _joined(new.matrix, columns)[known]
        return NewRows(new.index, new.rows[known], matrix, new.offset[known])

    def linear(self, matrix: Any) -> Matrix:
        width, logits = self.slopes.shape[1], self.parameters.logits
        if logits is None or matrix.shape[1] == width:
            return super().linear(matrix)
        of_shares = combinations(logits, matrix[:, width:])
        return np.vstack([super().linear(matrix[:, :width]), of_shares])

    def linear_of_rows(self, matrix: Any, rows: Indices) -> Matrix:
        if self.parameters.logits is None or self.design.random is None:
            return self.linear(matrix[rows])
        return self.linear(_joined(matrix[rows], self.design.random.matrix[rows]))

    def _shares(self, eta: Matrix) -> Matrix:
        """Return each row's shares. An offset, which all the logits have, leaves them alone."""
        count = len(self.components)
        if self.parameters.logits is None or count == 1:
            return self.parameters.shares[:, None] + 0 * eta[:count]
        return mix(eta[count:])[0]

    def _mean(self, eta: Matrix) -> Vector:
        return (self._shares(eta) * self.loss.mean(eta[: len(self.components)])).sum(axis=0)

    def combined(self, eta: Matrix) -> Matrix:
        mean = self._mean(eta)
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
        which : {"mean", "components", "linear", "shares", "class"}, default "mean"
            The mixture's mean; each component's mean, linear predictor or share; or the likelier
            class of a binomial response.

        Returns
        -------
        pandas.Series, or pandas.DataFrame with a column for each component
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen"])
        check_choice("which", which, ["mean", "components", "linear", "shares", "class"])
        if which == "class" and not self.loss.classes:
            raise ValueError(
                "which='class' is for a binomial response. For the component of a row, use "
                "res.labels or res.predict_posterior(data)."
            )
        index, eta = self.linear_predictor(data, offset, unseen)
        if which == "shares":
            return self.by_component(self._shares(eta), index)
        if which in ("components", "linear"):
            eta = eta[: len(self.components)]
            return self.by_component(eta if which == "linear" else self.loss.mean(eta), index)
        mean = pd.Series(self._mean(eta), index=index)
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
        groups: Any = None,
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
            Needed if the model's were arrays. Weights that count repeated rows are not, unless
            there are groups.
        groups : array or column name, optional
            Needed if the model's were an array. A group's posterior rests on its rows in `data`.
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
            if not (endog is None and weights is None and groups is None):
                raise ValueError("endog=, weights= and groups= are for new rows. Pass those too.")
            rows, labels = np.arange(len(index)), design.groups
        else:
            labels = None if design.groups is None else group_labels(design, data, index, groups)
            rows, response = new_response(design, data, endog, index, loss.labels)
            prior = np.ones(len(index))
            if labels is not None or not loss.repeats:
                prior = new_weights(design, data, weights, index)
            family = getattr(loss, "family", None)
            loss = type(loss).from_response(response, prior[rows], loss.repeats, family=family)
        if labels is None and groups is not None:
            raise ValueError("The model was fitted without groups, so it takes none here.")
        count, eta = len(self.components), eta[:, rows]
        with np.errstate(all="ignore"):
            deviances, logs = loss.unit_deviance(eta[:count]), np.log(self._shares(eta))
            densities = log_joint(deviances, precision_of(loss), self.parameters.sigmas)
        known, codes = ~np.isnan(densities + logs + loss.copies).any(axis=0), None
        if labels is not None:
            known &= labels.notna().to_numpy()[rows]
            codes = pd.factorize(labels)[0][rows[known]]
        posterior, units = np.full((count, len(index)), np.nan), Units.of(codes, loss.copies[known])
        if known.any():
            logs = logs[:, known]
            if not np.allclose(logs, units.by_row(units.first(logs))):
                raise ValueError(VARIES)
            with np.errstate(invalid="ignore"):
                posterior[:, rows[known]] = units.mix(densities[:, known], units.first(logs))[0]
        return self.by_component(posterior, index)


def _joined(matrix: Any, columns: Matrix) -> Any:
    if not is_sparse(matrix):
        return np.hstack([matrix, columns])
    from scipy import sparse

    return sparse.hstack([matrix, columns], format="csr")
