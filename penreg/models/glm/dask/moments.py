"""Means and centred cross-products, merged stably by Chan, Golub and LeVeque's update."""

from collections import Counter
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.design.factors import Factor
from penreg.design.table import Table
from penreg.inference.noise import has_counts
from penreg.losses import Loss
from penreg.models.glm.dask.reader import Reader

# A direction with less than this fraction of the largest variance is numerically null.
_LOST = 1e-14


class Tallies(NamedTuple):
    """What a loss says of its rows, in a form that adds up over blocks.

    Attributes
    ----------
    size, observations : The n of the criteria, and the number of rows with each trial counted.
    constant : The part of the log-likelihood that the deviance does not give, if that is fixed.
    inseparable, counts : How many blocks are not `separable`, and how many hold counts.
    """

    size: float
    observations: float
    constant: float
    inseparable: float
    counts: float


class Moments(NamedTuple):
    """Of the columns and then the response's outputs, less any offset of a linear model.

    Attributes
    ----------
    mass, rows : The total weight, and the number of rows.
    origin, mean : One of the rows, and the weighted mean's difference from it.
    offset, offset_range : The weighted mean of the offset, and its least and greatest value.
    """

    mass: float
    rows: int
    origin: Vector
    mean: Vector
    scatter: Matrix
    tallies: Tallies
    offset: float
    offset_range: tuple[float, float]

    def merged(self, other: "Moments") -> "Moments":
        """Return the moments of both sets of rows."""
        mass, gap = self.mass + other.mass, (other.origin - self.origin) + (other.mean - self.mean)
        between = np.outer(gap, gap * (self.mass * other.mass / mass))
        offsets = self.offset_range + other.offset_range
        return Moments(
            mass,
            self.rows + other.rows,
            self.origin,
            self.mean + gap * (other.mass / mass),
            self.scatter + other.scatter + between,
            Tallies(*np.add(self.tallies, other.tallies).tolist()),
            self.offset + (other.offset - self.offset) * (other.mass / mass),
            (min(offsets), max(offsets)),
        )

    def deviations(self) -> Matrix:
        """Return a few rows, of equal weight and mean zero, that have the same covariance."""
        spreads = np.sqrt(self.scatter.diagonal() / self.mass)
        units = np.where(spreads > 0, spreads, 1.0)
        values, vectors = np.linalg.eigh(self.scatter / self.mass / np.outer(units, units))
        values = np.where(values > _LOST * values[-1], values, 0.0)
        root = np.sqrt(len(values) * values)[:, None] * vectors.T * spreads
        return np.vstack([root, -root])


class PassSummary(NamedTuple):
    """The result of one pass: each fold's moments, and the rows that are fitted and left out."""

    folds: dict[Any, Moments]
    fitted: int
    dropped: int
    idle: int
    has_offset: bool
    checksums: dict[int, int]
    missing: Counter[str]
    frequencies: dict[Factor, Vector]

    def without(self, label: Any = None) -> Moments:
        """Return the moments of all the folds but one, or of them all."""
        return reduce(Moments.merged, (one for key, one in self.folds.items() if key != label))


def merge(*parts: PassSummary) -> PassSummary:
    """Return the totals of all the parts' rows."""
    folds: dict[Any, Moments] = {}
    frequencies: dict[Factor, Vector] = {}
    for part in parts:
        for factor, totals in part.frequencies.items():
            frequencies[factor] = frequencies.get(factor, 0) + totals
        for label, one in part.folds.items():
            folds[label] = folds[label].merged(one) if label in folds else one
    _, fitted, dropped, idle, offsets, _, missing, _ = zip(*parts, strict=True)
    checksums = {number: one for part in parts for number, one in part.checksums.items()}
    return PassSummary(
        folds,
        sum(fitted),
        sum(dropped),
        sum(idle),
        any(offsets),
        checksums,
        sum(missing, Counter()),
        frequencies,
    )


def summarize_pass(reader: Reader, frame: pd.DataFrame, number: int) -> PassSummary:
    """Return the totals of one partition."""
    fitted, dropped, idle = reader.uses.fitted_rows(frame)
    gaps = reader.uses.gaps(Table(frame)) if dropped else {}
    missing = Counter({what: int(gap.sum()) for what, gap in gaps.items()})
    checksums, frequencies = {number: reader.checksum(fitted)}, reader.frequencies(fitted)
    total = PassSummary({}, len(fitted), dropped, idle, False, checksums, missing, frequencies)
    for X, loss, offset, folds in reader.blocks(fitted, number):
        codes, labels = pd.factorize(folds)
        y, found = loss.y - offset if loss.quadratic else loss.y, {}
        for code, label in enumerate(labels.tolist()):
            if len(rows := np.flatnonzero((codes == code) & (loss.mass > 0))):
                table = np.empty(((p := X.shape[1]) + loss.outputs, len(rows)))
                table[:p], table[p:] = X.T if len(rows) == len(X) else X.T[:, rows], y[..., rows]
                found[label] = _moments_of(table, loss.subset(rows), offset[rows])
        no_trials = int((loss.mass == 0).sum())
        total = merge(
            total,
            PassSummary(found, -no_trials, 0, no_trials, bool(offset.any()), {}, Counter(), {}),
        )
    return total


def _moments_of(table: Matrix, loss: Loss, offset: Vector) -> Moments:
    # Shifting by one of the rows makes a constant column's variance exactly zero.
    origin = table[:, 0].copy()
    table -= origin[:, None]
    mean = table @ loss.weights
    table -= mean[:, None]
    table *= np.sqrt(loss.mass)
    if loss.quadratic:
        constant = 0.0 if loss.repeats else float(np.log(loss.prior).sum()) / 2
    else:
        constant = 0.0 if loss.estimates_scale else loss.saturated_log_likelihood()
    kinds = not loss.separable(), has_counts(loss)
    tallies = Tallies(loss.sample_size, loss.observations, constant, *kinds)
    counts = float(loss.mass.sum()), table.shape[1]
    offsets = float(loss.weights @ offset), (float(offset.min()), float(offset.max()))
    return Moments(*counts, origin, mean, table @ table.T, tallies, *offsets)
