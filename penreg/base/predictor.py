"""What predicts for a fit. It is the one part of the results that a file holds as working code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial, wraps
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.context import labelled
from penreg.checks import check_choice, reject_unknown
from penreg.design.blocks import combinations
from penreg.design.design import Design
from penreg.design.rows import in_order_of, is_column_name
from penreg.design.table import is_dask
from penreg.errors import NotAvailableError
from penreg.losses.base import Loss
from penreg.records import fields_of
from penreg.saving.state import design_from_state, design_state, loss_from_state, loss_state

Returned = TypeVar("Returned")
_BY_TAG: dict[str, type["Predictor"]] = {}


@dataclass(frozen=True, eq=False)
class Predictor:
    """What predictions need; here, nothing.

    A subclass's `tag` and the names of its fields are part of the file format, and never change.
    """

    tag: ClassVar[str] = "none"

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
        own = {field.name: state[field.name] for field in fields(cls)}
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
    """A row of coefficients for each output, component or segment."""

    design: Design
    slopes: Matrix
    intercepts: Vector

    def linear(self, matrix: Any) -> Matrix:
        """Return the linear predictors of each row of coefficients, without the offset."""
        return combinations(self.slopes, matrix) + self.intercepts[:, None]

    def linear_predictor(self, data: Any, offset: Any, unseen: str) -> tuple[pd.Index, Matrix]:
        """Return the rows' index, and `linear` plus the offset; NaN in incomplete rows."""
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
            return design.index, self.linear(design.matrix) + design.offset
        new = design.encoder.encode(data, offset, unseen)
        if new.offset.shape[:-1] != design.offset.shape[:-1]:
            raise ValueError("The offset must have the columns that it had in the fit.")
        complete = self.linear(new.matrix) + new.offset
        eta = np.full((*complete.shape[:-1], len(new.index)), np.nan)
        eta[..., new.rows] = complete
        return new.index, eta


@dataclass(frozen=True, eq=False)
class RegressionPredictor(LinearPredictor):
    """The predictor of a single regression."""

    tag: ClassVar[str] = "regression"

    loss: Loss

    def linear(self, matrix: Any) -> Matrix:
        eta = super().linear(matrix)
        return eta if self.loss.outputs > 1 else eta[0]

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
        loss = self.loss
        index, eta = self.linear_predictor(data, in_order_of(loss.output_names, offset), unseen)
        if which != "class":
            return labelled(loss, eta if which == "linear" else loss.mean(eta), index)
        if not loss.classes:
            raise ValueError(
                "which='class' is for binomial and multinomial models. Use 'mean' or 'linear'."
            )
        labels = np.array(loss.classes, dtype=object)[loss.likeliest(eta)]
        labels[np.isnan(eta).reshape(loss.outputs, -1).any(axis=0)] = np.nan
        return pd.Series(labels, index=index).infer_objects()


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
