"""What predicts for a fit. It is the one part of the results that a file holds as working code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial, wraps
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.base.context import labelled
from penreg.base.scoring import Observed, Predicted, observed
from penreg.checks import check_choice, reject_unknown
from penreg.design.blocks import combinations
from penreg.design.design import Design, NewRows
from penreg.design.rows import in_order_of, is_column_name
from penreg.design.table import is_dask
from penreg.errors import NotAvailableError, warn
from penreg.losses import Gaussian, Loss
from penreg.records import fields_of
from penreg.saving.state import design_from_state, design_state, loss_from_state, loss_state
from penreg.tuning.measures import suitable_measures

Returned = TypeVar("Returned")
_BY_TAG: dict[str, type["Predictor"]] = {}
_GAUSSIAN = Gaussian(np.zeros(0), np.zeros(0), False, np.zeros(0))


@dataclass(frozen=True, eq=False)
class Predictor:
    """What predictions need; here, nothing.

    A subclass's `tag` and the names of its fields are part of the file format, and never change.
    """

    tag: ClassVar[str] = "none"
    # The options with which it predicts for rows of groups that it has not seen.
    for_new_groups: ClassVar[dict[str, bool]] = {}

    def __init_subclass__(cls) -> None:
        if "tag" in vars(cls):
            _BY_TAG.setdefault(cls.tag, cls)

    def state(self) -> dict[str, Any]:
        """Return the fields without the training rows. ``"encoder"`` has the user's functions."""
        if _BY_TAG.get(self.tag, Predictor) is not type(self):
            raise TypeError(f"{type(self).__name__} needs a tag of its own to be saved.")
        state = {"tag": self.tag, "encoder": None} | fields_of(self)
        if (design := getattr(self, "design", None)) is not None:
            state |= {"encoder": design.encoder, "design": design_state(design)}
        if (loss := getattr(self, "loss", None)) is not None:
            state["loss"] = loss_state(loss)
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> Self:
        """Return the predictor of a state. `functions` are those that a file cannot hold."""
        own = {one.name: state[one.name] for one in fields(cls) if one.name in state}
        if "design" in own:
            own["design"] = design_from_state(own["design"], state["encoder"])
        if "loss" in own:
            own["loss"] = loss_from_state(own["loss"])
        return cls(**own)


def predictor_of(state: dict[str, Any], functions: Mapping[str, Any]) -> Predictor:
    """Return the predictor that a state's tag names."""
    kind = Predictor if state["tag"] == Predictor.tag else _BY_TAG[state["tag"]]
    return kind.from_state(state, functions)


def delegated(method: Callable[..., Returned]) -> Callable[..., Returned]:
    """Return a method of results that calls their predictor's, and has its docstring."""

    @wraps(method)
    def call(self: Any, /, *given: Any, **named: Any) -> Returned:
        return getattr(self._predictor, method.__name__)(*given, **named)

    return call


@dataclass(frozen=True, eq=False)
class LinearPredictor(Predictor):
    """A row of coefficients for each output, component or segment.

    Attributes
    ----------
    aliases : Rows v with v·(1, x) = 0 in the training rows, if aliased columns were dropped.
    """

    design: Design
    slopes: Matrix
    intercepts: Vector
    aliases: Matrix | None = field(default=None, kw_only=True)

    @property
    def family(self) -> Loss:
        """A loss of the response's family, whose rows mean nothing."""
        return getattr(self, "loss", _GAUSSIAN)

    @property
    def measures(self) -> list[str]:
        """The names of the measures that `score` gives. These need only the predicted mean."""
        return [name for name in suitable_measures(self.family) if name != "deviance"]

    def combined(self, eta: Matrix) -> Matrix:
        """Return the linear predictor of the predicted mean, given `linear` plus the offset."""
        return eta[0]

    def predicted(
        self, data: Any, *, offset: Any = None, unseen: str = "raise", **unknown: Any
    ) -> Predicted:
        """Return the linear predictors of the means that `predict` gives with these options."""
        reject_unknown("score", unknown, ["endog", "weights", "strata", "offset", "unseen"])
        new = self.encode(data, offset, unseen)
        eta = new.spread(self.combined(self.linear(new.matrix) + new.offset))
        return Predicted(new.index, eta[None], new.spread(new.offset))

    def observed(
        self,
        data: Any,
        endog: Any = None,
        *,
        weights: Any = None,
        strata: Any = None,
        **options: Any,
    ) -> Observed:
        """Return the response of new rows beside their predictions."""
        predicted = self.predicted(_in_memory(data), **options)
        return observed(self.design, self.family, predicted, data, endog, weights, strata)

    def linear(self, matrix: Any) -> Matrix:
        """Return the linear predictors of each row of coefficients, without the offset."""
        return combinations(self.slopes, matrix) + self.intercepts[:, None]

    def linear_of_rows(self, matrix: Any, rows: Indices) -> Matrix:
        """Return `linear` of some of the training rows, given the matrix of them all."""
        return self.linear(matrix[rows])

    def encode(self, data: Any, offset: Any, unseen: str) -> NewRows:
        """Return the design of new rows, or of the training rows."""
        design = self.design
        check_choice("unseen", unseen, ["raise", "nan", "average"])
        if data is None:
            if not len(design.index):
                raise NotAvailableError(
                    "These results have no rows to predict. Pass some: predict(data)."
                )
            if offset is not None:
                raise ValueError(
                    "offset= is for new rows. Pass them as well: predict(data, offset=...)."
                )
            return NewRows(design.index, np.arange(len(design.index)), design.matrix, design.offset)
        new = design.encoder.encode(data, in_order_of(self.family.output_names, offset), unseen)
        if new.offset.shape[:-1] != design.offset.shape[:-1]:
            raise ValueError("The offset must have the columns that it had in the fit.")
        if self.aliases is not None:
            gaps = combinations(self.aliases[:, 1:], new.matrix) + self.aliases[:, :1]
            if count := int((np.abs(gaps) > 1e-4).any(axis=0).sum()):
                warn(
                    f"In {count:,} of these rows, the aliased columns do not follow from the "
                    "others as they did in the fit, so the data does not determine their "
                    "predictions. Leave such rows out, simplify the model, or use a penalty."
                )
        return new

    def linear_predictor(self, data: Any, offset: Any, unseen: str) -> tuple[pd.Index, Matrix]:
        """Return the rows' index, and `linear` plus the offset; NaN in incomplete rows."""
        new = self.encode(data, offset, unseen)
        return new.index, new.spread(self.linear(new.matrix) + new.offset)


@dataclass(frozen=True, eq=False)
class RegressionPredictor(LinearPredictor):
    """The predictor of a single regression."""

    tag: ClassVar[str] = "regression"

    loss: Loss

    def linear(self, matrix: Any) -> Matrix:
        eta = super().linear(matrix)
        return eta if self.loss.outputs > 1 else eta[0]

    @property
    def measures(self) -> list[str]:
        return suitable_measures(self.loss)

    def combined(self, eta: Matrix) -> Matrix:
        return eta

    def labelled(self, index: pd.Index, eta: Matrix, which: str) -> Any:
        """Return the means, the linear predictors or the likeliest classes."""
        loss = self.loss
        if check_choice("which", which, ["mean", "linear", "class"]) != "class":
            return labelled(loss, eta if which == "linear" else loss.mean(eta), index)
        if not loss.classes:
            raise ValueError(
                "which='class' is for binomial and multinomial models. Use 'mean' or 'linear'."
            )
        labels = np.array(loss.classes, dtype=object)[loss.likeliest(eta)]
        labels[np.isnan(eta).reshape(loss.outputs, -1).any(axis=0)] = np.nan
        return pd.Series(labels, index=index).infer_objects()

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Predict for new rows, or for the training rows.

        Parameters
        ----------
        data : data frame, mapping or array, optional
            New rows. Named columns are matched by name, and others are ignored. A Dask collection
            gives a lazy one.
        which : {"mean", "linear", "class"}, default "mean"
            The expected response, the linear predictor, or the likeliest class.
        offset : array or column name, optional
            Stands for the model's ``offset=`` on the new rows. It is needed if that was an array.
        unseen : {"raise", "nan", "average"}, default "raise"
            What a level that the fit did not see gets: an error, NaN, or the average of the
            levels' effects, weighted by their frequencies in the training rows.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            One value for each row, on the index of `data`. A row with a missing value gets NaN.
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear", "class"])
        if is_dask(data):
            # The workers get only what predicts, and not the model's own data.
            return _predict_lazily(self.from_state(self.state(), {}), data, which, offset, unseen)
        return self.labelled(*self.linear_predictor(data, offset, unseen), which)


def _in_memory(data: Any) -> Any:
    if data is None or is_dask(data):
        raise TypeError("Scoring needs rows that are in memory. Pass a frame or an array.")
    return data


def _predict_lazily(predictor: Any, data: Any, which: str, offset: Any, unseen: str) -> Any:
    """Return a Dask series or frame for a frame, and a Dask array for an array."""
    if hasattr(data, "columns") and offset is not None and not is_column_name(offset):
        raise ValueError("With a Dask DataFrame, offset= must name one of its columns.")
    predict = partial(predictor.predict, which=which, offset=offset, unseen=unseen)
    if hasattr(data, "columns"):
        like = predict(data._meta)
        return data.map_partitions(predict, meta=like.astype(object) if which == "class" else like)
    if predictor.loss.outputs > 1:
        raise ValueError("With several outputs, predict takes a Dask DataFrame, and not an array.")
    kind = np.dtype(object if which == "class" else float)
    data = data.reshape(-1, 1) if data.ndim == 1 else data.rechunk({1: -1})
    import dask.array

    if offset is not None and np.ndim(offset) == 0:
        offset = dask.array.ones_like(data[:, 0], dtype=float) * offset
    sides = (None, None) if offset is None else (dask.array.asarray(offset), "i")
    task, meta = partial(_of_block, predict, kind), np.zeros(0, kind)
    return dask.array.blockwise(task, "i", data, "ij", *sides, concatenate=True, meta=meta)


def _of_block(predict: Any, kind: np.dtype[Any], block: Any, offset: Any) -> Any:
    return predict(block, offset=offset).to_numpy(kind)
