"""Encoding a partition as a design matrix, a block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.design import Design
from penreg.design.factors import Factor
from penreg.design.from_formula import FormulaEncoder
from penreg.design.new_response import new_response
from penreg.design.sparse import is_sparse
from penreg.design.table import Table
from penreg.design.values import as_numbers, plain
from penreg.errors import shown, warnings_muted
from penreg.losses import Loss, Multinomial
from penreg.models.glm.dask.design_sample import Uses

_BLOCK_CELLS = 1 << 21


class Rows(NamedTuple):
    """Rows to fit. `folds` has a label for each."""

    X: Matrix
    loss: Loss
    offset: Vector
    folds: Any


@dataclass(frozen=True, eq=False)
class Reader:
    """Encodes partitions as the design sample was encoded.

    Attributes
    ----------
    design, loss : The design without rows, and the loss of the design sample.
    n_folds : The number of random folds; 0 if a column has the labels, or there are none.
    checksums : Each partition's `checksum` in the first pass.
    left_out : The label of a fold that `weighted_blocks` skips.
    """

    uses: Uses
    design: Design
    loss: Loss
    n_folds: int
    seed: int
    checksums: dict[int, int] = field(default_factory=dict)
    left_out: Any = None

    def _hashes(self, fitted: pd.DataFrame) -> Any:
        table = Table(fitted)
        used = fitted.iloc[:, [table.position(name) for name in self.uses.columns]]
        return pd.util.hash_pandas_object(used, index=False).to_numpy()

    def checksum(self, fitted: pd.DataFrame) -> int:
        """Return a hash of a partition's rows that ignores their order, if folds depend on them."""
        return int(self._hashes(fitted).sum()) if self.n_folds else 0

    def frequencies(self, fitted: pd.DataFrame) -> dict[Factor, Vector]:
        """Return the total weight of each level of each categorical variable."""
        encoder, table = self.design.encoder, Table(fitted)
        if not isinstance(encoder, FormulaEncoder) or not len(fitted):
            return {}
        name = self.uses.layout.sides.get("weights")
        weights = None if name is None else as_numbers(table.raw(name), "weights")
        return encoder.coding.frequencies(table, encoder.functions, weights)

    def blocks(self, fitted: pd.DataFrame, number: int) -> Iterator[Rows]:
        """Yield the fitted rows of the partition that has this number."""
        places, folds, shares = self._folds(fitted, number)
        size = _BLOCK_CELLS // (len(self.design.names) + 8) + 1
        for first in range(0, len(folds), size):
            block = slice(first, first + size)
            with warnings_muted():
                rows = self._encoded(
                    fitted.iloc[block if places is None else places[block]], folds[block]
                )
            if shares is not None:
                rows = rows._replace(loss=replace(rows.loss, prior=shares[block]))
            yield rows

    def weighted_blocks(self, frame: pd.DataFrame, number: int) -> Iterator[Rows]:
        """Yield the rows of a partition that bear on the loss."""
        for X, loss, offset, folds in self.blocks(self.uses.fitted_rows(frame)[0], number):
            kept = (loss.mass > 0) & (self.left_out is None or folds != self.left_out)
            if kept.all():
                yield Rows(X, loss, offset, folds)
            elif len(rows := np.flatnonzero(kept)):
                yield Rows(X[rows], loss.subset(rows), offset[rows], folds[rows])

    def _folds(
        self, fitted: pd.DataFrame, number: int
    ) -> tuple[Indices | None, Any, Vector | None]:
        """Return each row's fold. Where counts are divided, also return its place and its count.

        A random fold goes by what a row holds and not by where it stands, because each pass may
        find the rows of a shuffled or merged frame in another order.
        """
        sides, table, count = self.uses.layout.sides, Table(fitted), self.n_folds
        if "cv" in sides:
            return None, plain(table.raw(sides["cv"])).to_numpy(), None
        folds = np.zeros(len(fitted), dtype=np.intp)
        if not count or not len(fitted):
            return None, folds, None
        if "cv_groups" in sides:
            # As text, a label is the same in partitions whose dtypes differ.
            codes, names = plain(table.raw(sides["cv_groups"])).factorize()
            texts = [f"{self.seed} {name}".removesuffix(".0") for name in names]
            hashes = pd.util.hash_array(np.array(texts, dtype=object))
            return None, (hashes % count).astype(np.intp)[codes], None
        hashes = self._hashes(fitted)
        if self.checksums.get(number, int(hashes.sum())) != int(hashes.sum()):
            raise ValueError(
                "A partition holds other rows each time it is read, as it can when a shuffle is "
                "repartitioned, so its rows cannot keep their folds. Call .persist() on the data, "
                "or give cv= a column of fold labels."
            )
        order, rng = np.argsort(hashes), np.random.default_rng([self.seed, number])
        if self.loss.repeats and np.any(self.loss.prior > 1):
            weights = as_numbers(table.raw(sides["weights"]), "weights")[order]
            copies = np.ceil(weights).astype(np.int64)
            held = rng.multinomial(copies, np.full(count, 1 / count))
            rows, folds = np.nonzero(held)
            return order[rows], folds, held[rows, folds] * (weights / copies)[rows]
        folds[order] = (rng.permutation(len(fitted)) + rng.integers(count)) % count
        return None, folds, None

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
        if isinstance(like, Multinomial) and response.width == 1:
            # A block may lack some of the classes.
            indicators = np.eye(like.outputs)[response.values.astype(np.intp)]
            response = replace(response, values=indicators, parts=list(like.labels))
        loss = type(like).from_response(
            response, prior, False, family=getattr(like, "family", None)
        )
        loss = replace(loss, overall_mean=like.overall_mean)
        if response.width == 1 and np.any(like.trials != 1):
            return Rows(X, replace(loss, prior=ones, trials=prior), new.offset, folds)
        return Rows(X, replace(loss, repeats=like.repeats), new.offset, folds)
