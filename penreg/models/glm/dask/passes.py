"""What one pass gives for many sets of coefficients: derivatives, or held-out scores."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.subsample import Subsample
from penreg.inference.noise import pearson_dispersion
from penreg.models.glm.dask.reader import Reader, Rows
from penreg.tuning.measures import Measure
from penreg.tuning.scores import FoldScore

# Linear predictors are worked on in small tiles, and the columns in one buffer. Dask's workers give
# every larger array back to the system, and mapping it again costs more than the arithmetic.
_TILE_ROWS, _TILE_FITS = 1024, 7


class Sums(NamedTuple):
    """Totals over rows of half the deviance, of minus its gradient, and of some Hessians."""

    values: Vector
    scores: Matrix
    hessians: Matrix


def add_sums(*parts: Sums) -> Sums:
    """Return the sums over all the parts' rows."""
    return Sums(*(np.sum(some, axis=0) for some in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The task of a pass over standardized columns, the intercept's last.

    Attributes
    ----------
    betas, left_out : Each fit's coefficients, and the label of its held-out fold, or None.
    anchors : The fits whose Hessians are wanted.
    """

    reader: Reader
    centre: Vector
    scale: Vector
    betas: Matrix
    left_out: list[Any]
    anchors: Indices

    def __call__(self, frame: pd.DataFrame, number: int) -> Sums:
        count, width = self.betas.shape
        sums = Sums(
            np.zeros(count), np.zeros((count, width)), np.zeros((len(self.anchors), width, width))
        )
        groups: dict[Any, list[int]] = {}
        for k, label in enumerate(self.left_out):
            groups.setdefault(label, []).append(k)
        buffers = np.ones((2, width, _TILE_ROWS))
        for rows in self.reader.blocks(self.reader.uses.fitted_rows(frame)[0], number):
            for first in range(0, len(rows.X), _TILE_ROWS):
                with np.errstate(all="ignore"):
                    self._add_tile(sums, rows, slice(first, first + _TILE_ROWS), groups, buffers)
        return sums

    def _add_tile(
        self, sums: Sums, rows: Rows, tile: Any, groups: dict[Any, list[int]], buffers: Matrix
    ) -> None:
        loss, offset = rows.loss.subset(tile), rows.offset[tile]
        if not (mass := loss.mass.sum()):
            return
        columns, rooted = buffers[:, :, : len(offset)]
        np.subtract(rows.X[tile].T, self.centre[:-1, None], out=columns[:-1])
        columns[:-1] *= 1 / self.scale[:-1, None]
        used = {label: mass * (rows.folds[tile] != label) for label in groups if label is not None}
        used[None] = np.full(len(offset), mass)
        for label, fits in groups.items():
            for first in range(0, len(fits), _TILE_FITS):
                some = fits[first : first + _TILE_FITS]
                eta = self.betas[some] @ columns + offset
                sums.values[some] += loss.unit_deviance(eta) @ (loss.weights * used[label] / 2)
                sums.scores[some] += (loss.residual(eta) * used[label]) @ columns.T
        for total, k in zip(sums.hessians, self.anchors.tolist(), strict=True):
            curvature = loss.curvature(self.betas[k] @ columns + offset) * used[self.left_out[k]]
            np.multiply(columns, np.sqrt(curvature), out=rooted)
            total += rooted @ rooted.T


def pearson_chi2(reader: Reader, params: Vector, frame: pd.DataFrame, number: int) -> float:
    """Return one partition's part of Pearson's χ² at `params`, which begin with an intercept."""
    total = 0.0
    for X, loss, offset, _ in reader.blocks(reader.uses.fitted_rows(frame)[0], number):
        if loss.mass.any():
            total += pearson_dispersion(loss, X @ params[1:] + params[0] + offset, 1.0)
    return total


Scores = dict[Any, FoldScore]


def merge_scores(*parts: Scores) -> Scores:
    """Return each fold's score over all the parts' rows."""
    merged: Scores = {}
    for part in parts:
        for label, new in part.items():
            if (old := merged.setdefault(label, new)) is not new:
                assert old.variance is not None and new.variance is not None
                weight, gap = old.weight + new.weight, new.mean - old.mean
                share = new.weight / weight
                variance = (1 - share) * (old.variance + share * gap**2) + share * new.variance
                merged[label] = FoldScore(
                    old.mean + share * gap, variance, weight, old.rows + new.rows
                )
    return merged


@dataclass(frozen=True, eq=False)
class HeldOutScores:
    """The task of scoring each fold's rows by the path fitted without them.

    `paths` hold, by fold, a row of coefficients for each `lam` in the units of the data, the
    intercept first.
    """

    reader: Reader
    paths: dict[Any, Matrix]
    measure: Measure
    both_classes: bool

    def __call__(self, frame: pd.DataFrame, number: int) -> Scores:
        scores: Scores = {}
        for X, loss, offset, folds in self.reader.blocks(
            self.reader.uses.fitted_rows(frame)[0], number
        ):
            for label, table in self.paths.items():
                own = np.flatnonzero((folds == label) & (loss.mass > 0))
                for first in range(0, len(own), _TILE_ROWS):
                    rows = own[first : first + _TILE_ROWS]
                    eta = table[:, 1:] @ X[rows].T + table[:, :1] + offset[rows]
                    score = self.measure.score(loss, Subsample(rows), eta, self.both_classes)
                    assert score is not None
                    scores = merge_scores(scores, {label: score})
        return scores
