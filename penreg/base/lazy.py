"""Predictions for a Dask collection, which are made when it is computed."""

from functools import partial
from typing import Any

import numpy as np

from penreg.design.rows import is_column_name


def predict_lazily(predictor: Any, data: Any, which: str, offset: Any, unseen: str) -> Any:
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
