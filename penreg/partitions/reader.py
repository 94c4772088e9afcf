"""A frame in numbers, a block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.design.design import Design
from penreg.design.new_response import new_response
from penreg.design.sparse import is_sparse
from penreg.design.table import Table
from penreg.design.values import as_numbers, plain
from penreg.errors import shown, warnings_muted
from penreg.losses import Loss
from penreg.partitions.teaching import Uses

_BLOCK_CELLS = 1 << 21


class Rows(NamedTuple):
    """Rows to fit. `folds` has a label for each."""

    X: Matrix
    loss: Loss
    offset: Vector
    folds: Any


@dataclass(frozen=True, eq=False)
class Reader:
    """Encodes frames as the teaching rows were encoded.

    Attributes
    ----------
    design, loss : The design without rows, and the loss of the teaching rows.
    n_folds : The number of random folds; 0 if a column has the labels, or there are none.
    """

    uses: Uses
    design: Design
    loss: Loss
    n_folds: int
    seed: int

    def blocks(self, fitted: pd.DataFrame, number: int) -> Iterator[Rows]:
        """Yield the fitted rows of the frame that has this number."""
        if (column := self.uses.layout.sides.get("cv")) is not None:
            folds = plain(Table(fitted).raw(column)).to_numpy()
        elif self.n_folds:
            rng = np.random.default_rng([self.seed, number])
            folds = (rng.permutation(len(fitted)) + rng.integers(self.n_folds)) % self.n_folds
        else:
            folds = np.zeros(len(fitted), dtype=np.intp)
        size = _BLOCK_CELLS // (len(self.design.names) + 8) + 1
        for first in range(0, len(fitted), size):
            with warnings_muted():
                rows = self._encoded(fitted.iloc[first : first + size], folds[first : first + size])
            yield rows

    def _encoded(self, frame: pd.DataFrame, folds: Any) -> Rows:
        layout, like = self.uses.layout, self.loss
        frame = frame if layout.formula is not None else frame.reset_index(drop=True)
        exog = layout.exog(frame)
        new = self.design.encoder.encode(exog, layout.side("offset", frame), "raise")
        X: Any = new.matrix
        X = X.toarray() if is_sparse(X) else X
        rows, response = new_response(
            self.design, exog, layout.endog(frame), frame.index, like.labels
        )
        undefined = np.isnan(X.sum(axis=1) + new.offset)
        undefined[np.setdiff1d(np.arange(len(frame)), rows) if len(rows) < len(frame) else []] = (
            True
        )
        if undefined.any():
            raise ValueError(
                f"A term is undefined (NaN) in row {shown(frame.index[undefined.argmax()])}, whose "
                "columns are not missing. Change the term, or compute it as a column."
            )
        ones = prior = np.ones(len(frame))
        if (name := layout.sides.get("weights")) is not None:
            prior = as_numbers(Table(frame).raw(name), "weights")
        loss = type(like).from_response(
            response, prior, False, family=getattr(like, "family", None)
        )
        if response.width == 1 and np.any(like.trials != 1):
            return Rows(X, replace(loss, prior=ones, trials=prior), new.offset, folds)
        return Rows(X, replace(loss, repeats=like.repeats), new.offset, folds)
