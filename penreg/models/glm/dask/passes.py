"""What one pass gives for many sets of coefficients: derivatives, or held-out scores."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.subsample import Subsample
from penreg.losses import Loss
from penreg.models.glm.dask.reader import Reader, Rows
from penreg.tuning.measures import Measure
from penreg.tuning.scores import FoldScore

# Linear predictors are worked on in small tiles, and the columns in one buffer. Dask's workers give
# every larger array back to the system, and mapping it again costs more than the arithmetic.
_TILE_ROWS, _TILE_FITS = 1024, 7


class Sums(NamedTuple):
    """Totals over rows of half the deviance, of minus its gradient, and of some Hessians.

    `rooms` has each fit's least distance of a row from an edge of the feasible means.
    """

    values: Vector
    scores: Matrix
    hessians: Matrix
    rooms: Vector


def add_sums(*parts: Sums) -> Sums:
    """Return the sums over all the parts' rows."""
    *totals, rooms = zip(*parts, strict=True)
    with np.errstate(all="ignore"):
        values, scores, hessians = (np.sum(some, axis=0) for some in totals)
    return Sums(values, scores, hessians, np.min(rooms, axis=0))


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Passes over standardized columns, the intercept's last. `typical` is a feasible η."""

    reader: Reader
    centre: Vector
    scale: Vector
    typical: Vector

    def of_partition(
        self, betas: Matrix, left_out: list[Any], anchors: Indices, frame: pd.DataFrame, number: int
    ) -> Sums:
        """Evaluate each fit outside its held-out fold, if any. The `anchors` get Hessians."""
        (count, size), width = betas.shape, len(self.centre)
        hessians, rooms = np.zeros((len(anchors), size, size)), np.full(count, np.inf)
        sums = Sums(np.zeros(count), np.zeros((count, size)), hessians, rooms)
        tables = np.ascontiguousarray(betas.reshape(count, width, -1).transpose(0, 2, 1))
        groups: dict[Any, list[int]] = {}
        for k, label in enumerate(left_out):
            groups.setdefault(label, []).append(k)
        by_fit = dict(zip(anchors.tolist(), hessians, strict=True))
        buffers = np.ones((2, width, _TILE_ROWS))
        for X, loss, offset, folds in self.reader.weighted_blocks(frame, number):
            for first in range(0, len(X), _TILE_ROWS):
                tile: Any = slice(first, first + _TILE_ROWS)
                rows = Rows(X[tile], loss.subset(tile), offset[tile], folds[tile])
                with np.errstate(all="ignore"):
                    self._add_tile(sums, by_fit, rows, tables, groups, buffers)
        return sums

    def _add_tile(
        self,
        sums: Sums,
        hessians: dict[int, Matrix],
        rows: Rows,
        tables: Matrix,
        groups: dict[Any, list[int]],
        buffers: Matrix,
    ) -> None:
        X, loss, offset, folds = rows
        columns, rooted = buffers[:, :, : len(X)]
        np.subtract(X.T, self.centre[:-1, None], out=columns[:-1])
        columns[:-1] *= 1 / self.scale[:-1, None]
        for label, fits in groups.items():
            held = np.zeros(len(X), dtype=bool) if label is None else folds == label
            used, unused = loss.mass.sum() * ~held, np.flatnonzero(held)
            for first in range(0, len(fits), _TILE_FITS):
                some = fits[first : first + _TILE_FITS]
                eta = tables[some].reshape(-1, len(columns)) @ columns + offset
                eta = eta.reshape(len(some), *loss.y.shape)
                # A held-out row may have no valid mean, and NaN times zero is NaN.
                eta[..., unused] = self.typical
                sums.values[some] += loss.unit_deviance(eta) @ (loss.weights * used / 2)
                scores = (loss.residual(eta) * used).reshape(-1, len(X)) @ columns.T
                scores = scores.reshape(len(some), -1, len(columns)).transpose(0, 2, 1)
                sums.scores[some] += scores.reshape(len(some), -1)
                if loss.has_edges:
                    sums.rooms[some] = np.minimum(sums.rooms[some], loss.room(eta).min(axis=1))
                for k, own in zip(some, eta, strict=True):
                    if k in hessians:
                        _add_hessian(hessians[k], loss, own, used, columns, rooted)


def _add_hessian(
    total: Matrix, loss: Loss, eta: Vector, used: Vector, columns: Matrix, rooted: Matrix
) -> None:
    outputs = loss.outputs
    for k, curvature in enumerate(np.atleast_2d(loss.curvature(eta) * used)):
        np.multiply(columns, np.sqrt(curvature), out=rooted)
        total[k::outputs, k::outputs] += rooted @ rooted.T
    if (coupling := loss.coupling(eta)) is not None:
        rows = (columns * np.sqrt(used)).repeat(outputs, axis=0)
        shared = coupling(rows, np.arange(len(rows)) % outputs)
        total -= shared @ shared.T


def _linear(params: Matrix, X: Matrix, offset: Vector) -> Matrix:
    """Return η. The last axis of `params` is in the units of the data, the intercept first."""
    return params[..., 1:] @ X.T + params[..., :1] + offset


def pearson_chi2(reader: Reader, params: Matrix, frame: pd.DataFrame, number: int) -> float:
    """Return one partition's part of Pearson's χ², given a row of `params` for each output."""
    return sum(
        loss.estimated_dispersion(_linear(params, X, offset).reshape(loss.y.shape), 1.0)
        for X, loss, offset, _ in reader.weighted_blocks(frame, number)
    )


Scores = dict[Any, FoldScore]


def merge_scores(*parts: Scores) -> Scores:
    """Return each fold's score over all the parts' rows."""
    merged: Scores = {}
    for part in parts:
        for label, new in part.items():
            if (old := merged.setdefault(label, new)) is not new:
                assert old.variance is not None and new.variance is not None
                weight = old.weight + new.weight
                # A held-out row with an impossible mean makes a score infinite or NaN.
                with np.errstate(all="ignore"):
                    share, gap = new.weight / weight, new.mean - old.mean
                    variance = (1 - share) * (old.variance + share * gap**2) + share * new.variance
                    mean = old.mean + share * gap
                merged[label] = FoldScore(mean, variance, weight, old.rows + new.rows)
    return merged


@dataclass(frozen=True, eq=False)
class HeldOutScores:
    """The task of scoring each fold's rows by the path fitted without them.

    Attributes
    ----------
    paths : By fold, the coefficients in the units of the data, by `lam`, output and column.
    means : By fold, the mean response, on which a floor under the held-out means depends.
    """

    reader: Reader
    paths: dict[Any, Matrix]
    means: dict[Any, float]
    measure: Measure
    both_classes: bool

    def __call__(self, frame: pd.DataFrame, number: int) -> Scores:
        scores: Scores = {}
        for X, block, offset, folds in self.reader.weighted_blocks(frame, number):
            for label, table in self.paths.items():
                own = np.flatnonzero(folds == label)
                loss = replace(block, overall_mean=self.means[label])
                for first in range(0, len(own), _TILE_ROWS):
                    rows = own[first : first + _TILE_ROWS]
                    eta = _linear(table.reshape(-1, table.shape[-1]), X[rows], offset[rows])
                    eta = eta.reshape(len(table), *loss.y.shape[:-1], len(rows))
                    score = self.measure.score(loss, Subsample(rows), eta, self.both_classes)
                    assert score is not None
                    scores = merge_scores(scores, {label: score})
        return scores
