"""A Dask collection as a list of partitions, and passes over them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.rows import is_column_name
from penreg.design.sparse import is_sparse
from penreg.design.table import is_dask
from penreg.parallel import one_blas_thread

Outcome = TypeVar("Outcome")

# This many outcomes are merged by one task.
_BRANCHES = 8


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a model's data is in each partition.

    Attributes
    ----------
    sides : The column of each option that gives a value for each row.
    added : Without a formula: the columns that stand beside the predictors, the response's first.
    response : The names of the response's columns among those.
    """

    sides: dict[str, Hashable]
    formula: str | None = None
    functions: Mapping[str, Any] | None = None
    added: list[str] = field(default_factory=list)
    response: list[Any] = field(default_factory=list)
    named: bool = True
    intercept: bool = True

    def exog(self, frame: pd.DataFrame) -> Any:
        """Return what the design's encoder takes."""
        if self.formula is not None:
            return frame
        predictors = frame.iloc[:, : frame.shape[1] - len(self.added)]
        return predictors if self.named else predictors.to_numpy()

    def endog(self, frame: pd.DataFrame) -> pd.DataFrame | None:
        """Return the response, unless a formula finds it."""
        if self.formula is not None:
            return None
        return frame[self.added[: len(self.response)]].set_axis(self.response, axis=1)

    def side(self, option: str, frame: pd.DataFrame) -> Any:
        """Return an option as the user would give it for this frame: a name, values or None."""
        column = self.sides.get(option)
        return frame[column].to_numpy() if column in self.added else column

    def source(self, frame: pd.DataFrame) -> ArraySource | FormulaSource:
        """Return the `ArraySource` or `FormulaSource` of one partition."""
        if self.formula is not None:
            return FormulaSource(self.formula, frame, self.functions)
        return ArraySource(self.endog(frame), self.exog(frame), self.intercept)


@dataclass(frozen=True, eq=False)
class Partitions:
    """Frames that Dask reads when they are needed. It reads again what a lost worker had.

    `empty` has their columns.
    """

    layout: Layout
    frames: list[Any]
    empty: pd.DataFrame

    def reduce(
        self, task: Callable[[pd.DataFrame, int], Outcome], merge: Callable[..., Outcome]
    ) -> Outcome:
        """Apply `task` to each partition and its number, and merge the results in a fixed order."""
        import dask

        # As one node of the graph, what the task holds goes to each worker once.
        shared = dask.delayed([task], traverse=False)
        level = [dask.delayed(_apply)(shared, frame, k) for k, frame in enumerate(self.frames)]
        while len(level) > 1:
            firsts = range(0, len(level), _BRANCHES)
            level = [dask.delayed(merge)(*level[first : first + _BRANCHES]) for first in firsts]
        return level[0].compute()

    def total(self, task: Callable[[pd.DataFrame, int], Any]) -> Any:
        """Return the sum of what `task` gives for each partition."""
        return self.reduce(task, lambda *parts: sum(parts))


def _apply(shared: list[Callable[..., Outcome]], frame: pd.DataFrame, number: int) -> Outcome:
    with one_blas_thread():
        return shared[0](frame, number)


def formula_partitions(
    formula: str, data: Any, functions: Mapping[str, Any] | None, sides: dict[str, Any]
) -> Partitions:
    """Return the partitions of a Dask DataFrame."""
    if not hasattr(data, "columns"):
        raise TypeError("A formula needs a Dask DataFrame. For an array, use Model(y, X).")
    for option, given in sides.items():
        if not is_column_name(given):
            raise ValueError(f"With a Dask DataFrame, {option}= must name one of its columns.")
    return Partitions(Layout(sides, formula, functions), data.to_delayed(), data._meta)


def array_partitions(endog: Any, exog: Any, intercept: bool, sides: dict[str, Any]) -> Partitions:
    """Return the partitions of a Dask array or frame of predictors, and of the values beside it."""
    import dask

    if not is_dask(exog):
        raise TypeError("The response is a Dask collection, so the predictors must be one too.")
    if is_sparse(exog._meta):
        raise TypeError("Sparse blocks cannot run on Dask partitions. Call .compute() on them.")
    named = hasattr(exog, "columns")
    columns = {option: given for option, given in sides.items() if is_column_name(given)}
    if columns and not named:
        raise ValueError(f"{next(iter(columns))}= names a column of an array. Pass the values.")
    beside = {option: given for option, given in sides.items() if option not in columns}
    response = list(getattr(endog, "columns", [getattr(endog, "name", None)]))
    if not hasattr(endog, "iloc") and not hasattr(endog, "to_frame"):
        response = list(range(np.shape(endog)[1])) if np.ndim(endog) == 2 else [0]
    added = [*(f"(response {k})" for k in range(len(response))), *(f"({one})" for one in beside)]
    parts = [_row_blocks("The predictors", exog, exog), _row_blocks("The response", endog, exog)]
    parts += [_row_blocks(option, given, exog) for option, given in beside.items()]
    columns |= {option: f"({option})" for option in beside}
    layout = Layout(columns, None, None, added, response, named, intercept)
    labels = list(exog.columns) if named else range(exog.shape[1] if exog.ndim == 2 else 1)
    frames = [dask.delayed(_joined)(added, *one) for one in zip(*parts, strict=True)]
    return Partitions(layout, frames, pd.DataFrame(columns=[*labels, *added]))


def _row_blocks(what: str, values: Any, exog: Any) -> list[Any]:
    """Return the values in the blocks of rows that the predictors have."""
    import dask.array

    rows = exog.chunks[0] if hasattr(exog, "chunks") else (np.nan,) * exog.npartitions
    known = not np.isnan(rows).any()
    if not is_dask(values) and known:
        values = dask.array.from_array(np.asarray(values), chunks=-1)
    if not is_dask(values):
        raise ValueError(f"{what} must be a Dask collection with the partitions of the predictors.")
    if hasattr(values, "chunks"):
        if known and not np.isnan(values.shape[0]):
            if values.shape[0] != sum(rows):
                raise ValueError(
                    f"{what} has {values.shape[0]:,} rows, but the data has {sum(rows):,}."
                )
            values = values.rechunk({0: rows})
        values = values.rechunk({1: -1}) if values.ndim == 2 else values
    # Optimized one by one, the columns of one frame could get other partitions or another order.
    blocks = values.to_delayed(optimize_graph=False)
    blocks = list(blocks.ravel()) if hasattr(values, "chunks") else blocks
    if len(blocks) != len(rows):
        raise ValueError(
            f"{what} has other partitions than the predictors. Repartition it; if arrays were "
            "filtered, call .compute_chunk_sizes() on each."
        )
    return blocks


def _joined(added: list[str], exog: Any, *others: Any) -> pd.DataFrame:
    frames = [pd.DataFrame(one, copy=False) for one in (exog, *others)]
    labelled = [
        frame.index
        for frame, one in zip(frames, (exog, *others), strict=True)
        if hasattr(one, "iloc")
    ]
    if len({len(frame) for frame in frames}) > 1 or not all(
        one.equals(labelled[0]) for one in labelled
    ):
        raise ValueError(
            "The response or an option has other rows than the predictors in a partition. Take "
            "them all from one Dask DataFrame, or use from_formula."
        )
    beside = pd.concat([frame.reset_index(drop=True) for frame in frames[1:]], axis=1)
    return pd.concat([frames[0].reset_index(drop=True), beside.set_axis(added, axis=1)], axis=1)
