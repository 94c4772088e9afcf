"""Warnings of data that fits without an error, and gives a wrong answer."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import SINGLE_ROUNDING, Indices, Mask, Matrix, Vector
from penreg.design.response import Response
from penreg.design.sparse import dense_column, is_sparse
from penreg.design.table import Table
from penreg.errors import listing, shown, warn

# A row of totals is evident from a few columns, so only this many are read.
SAMPLED_COLUMNS = 12
_MOST_LOST, _FEWEST_ROWS, _MOST_CLASSES = 0.2, 5, 20
_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "mean", "average")


def warn_of_lost_rows(
    missing: Mapping[str, int], dropped: int, rows: int, share_of_weight: float = 0.0
) -> None:
    """Warn if the values that are `missing` in each column drop over a fifth of the data."""
    if max(dropped / max(rows, 1), share_of_weight) <= _MOST_LOST:
        return
    worst = sorted((what for what in missing if missing[what]), key=lambda what: -missing[what])
    counts = "; ".join(f"{what} lacks {missing[what]:,}" for what in worst[:3])
    weight = f", which have {share_of_weight:.0%} of the weight" if share_of_weight else ""
    warn(
        f"Missing values drop {dropped:,} of the {rows:,} rows ({dropped / rows:.0%}){weight}. "
        f"{counts}. The rest may not be typical. Fill the values in, as missing='impute' does "
        "for predictors; leave such columns out; or drop the rows yourself with dropna()."
    )


def missing_counts(
    gaps: Mapping[str, Mask], keep: Mask, frame: pd.DataFrame | None, weights: Vector | None
) -> tuple[dict[str, int], int, int, float]:
    """Return what `warn_of_lost_rows` takes. A file's blank lines are not rows of data."""
    lost = np.flatnonzero(~keep)
    if frame is not None and len(lost):
        lost = lost[frame.iloc[lost].notna().any(axis=1).to_numpy()]
    counts = {what: int(gap[lost].sum()) for what, gap in gaps.items()}
    share = 0.0 if weights is None else np.nansum(weights[lost]) / (np.nansum(weights) or 1.0)
    return counts, len(lost), len(lost) + int(keep.sum()), float(share)


def some_numbers(table: Table, names: Sequence[Hashable]) -> Matrix:
    """Return the first few of some columns that are stored as numbers."""
    numeric = list(islice(filter(table.is_numeric, dict.fromkeys(names)), SAMPLED_COLUMNS))
    numbers = table.numbers(numeric)
    return numbers.toarray() if is_sparse(numbers) else numbers


def warn_of_summary_rows(
    numbers: Matrix, rows: Indices, index: pd.Index, frame: pd.DataFrame | None
) -> None:
    """Warn if the first or a last of the fitted `rows` holds the sums or means of the others.

    `numbers` has some columns of all the data, which may have missing values.
    """
    if len(rows) < _FEWEST_ROWS:
        return
    # A row of totals may be followed by one of means.
    ends = rows[[-1, -2, 0]]
    for row, possible in zip(ends, _may_be_summaries(numbers, ends), strict=True):
        others = numbers[row + 1 :] if row == rows[0] else numbers[:row]
        enough = possible and len(others) >= _FEWEST_ROWS - 1
        what = _summary_of(numbers[row], others) if enough else None
        if what or _has_summary_label(row, index, frame):
            warn(
                f"Row {shown(index[row])} looks like the {what or 'totals or means'} of the other "
                "rows, as a spreadsheet adds them, but it is fitted as an observation. Drop it."
            )
            return


def _may_be_summaries(numbers: Matrix, ends: Indices) -> Mask:
    """Rule out most ordinary rows by one pass, with far wider margins than `_summary_of` has."""
    n, values = len(numbers), numbers[ends]
    if n < 100 or (ends[2], ends[1]) != (0, n - 2):
        return np.ones(len(ends), dtype=bool)
    with np.errstate(all="ignore"):
        inner = numbers[1:-2] - numbers[1]
        shared, squares = np.ones(n - 3) @ inner, np.einsum("ij,ij->j", inner, inner)
        # Which of the three ends are among each one's other rows.
        among, shifted = np.array([[0, 1, 1], [0, 0, 1], [1, 1, 0]]), values - numbers[1]
        counts = n - 3 + among.sum(axis=1, keepdims=True)
        means = numbers[1] + (shared + among @ shifted) / counts
        spreads, sums = np.sqrt((squares + among @ shifted**2) / counts), means * counts
        # A missing value makes both false.
        no_sum = np.abs(values - sums) > 2e-3 * np.abs(sums) + 0.02 * spreads
        no_mean = np.abs(values - means) > 0.06 * spreads
        varies = spreads > 1e-6 * np.abs(means)
    return ~((no_sum | (spreads == 0)).all(axis=1) & (no_mean & varies).any(axis=1))


def _has_summary_label(row: int, index: pd.Index, frame: pd.DataFrame | None) -> bool:
    """Return whether the index or any text column, even unused, labels only this row a total."""
    top = [] if frame is None else frame.iloc[:, :SAMPLED_COLUMNS].items()
    names = [] if isinstance(index, pd.RangeIndex) else [pd.Series(index.get_level_values(0))]
    for labels in (*names, *(column for _, column in top)):
        label = labels.iloc[row]
        if not isinstance(label, str) or label.strip(" :").casefold() not in _SUMMARY_LABELS:
            continue
        # "Average" may be one grade among a few, but not one name among many.
        if (labels == label).sum() == 1 and ("total" in label.casefold() or labels.is_unique):
            return True
    return False


def _summary_of(row: Vector, others: Matrix) -> str | None:
    with np.errstate(all="ignore"):
        present = ~np.isnan(others)
        filled = np.where(present, others, 0.0)
        sums, counts = filled.sum(axis=0), present.sum(axis=0)
        means = sums / counts
        spreads = np.sqrt((((filled - means) * present) ** 2).sum(axis=0) / counts)
        varies = (spreads > 1e-9 * np.abs(means)) & ~np.isnan(row)
        # A sum within the range of the column's values could be a coincidence.
        largest, terms = np.abs(filled).max(axis=0), np.count_nonzero(filled, axis=0)
        is_sum = varies & (np.abs(row - sums) <= 1e-3 * np.abs(sums) + 0.01 * spreads)
        beyond = is_sum & (np.abs(row) > 1.5 * largest)
        far_beyond = beyond & (np.abs(row) > 3 * largest) & (terms >= 8)
        is_mean = varies & (np.abs(row - means) <= (0.01 if varies.sum() < 4 else 0.05) * spreads)
    # One small count can equal the sum of the rest by chance.
    distinctive = (row != np.round(row)) | (np.abs(row) >= 1000) | (varies.sum() <= 2)
    many_sums = beyond.any() and is_sum.sum() >= max(2, varies.sum() / 2)
    if np.any(far_beyond & distinctive) or many_sums:
        return "totals"
    if varies.sum() >= 2 and np.array_equal(is_sum & (np.abs(sums) > 0.1 * spreads), varies):
        return "totals"
    return "means" if varies.sum() >= 2 and np.array_equal(is_mean, varies) else None


def warn_of_response_copies(
    matrix: Any, names: Sequence[Hashable], response: Response, sources: Matrix
) -> None:
    """Warn of columns that equal the response, or one of the `sources` that it is computed from."""
    if len(response.index) < _FEWEST_ROWS or not len(names):
        return
    targets = [*np.atleast_2d(response.values.T)]
    # Of cbind(events, size - events), the size is a fair predictor.
    if response.width == 1:
        targets += [*sources.T]
    if response.labels is not None:
        classes = range(len(response.labels) if len(response.labels) <= _MOST_CLASSES else 0)
        targets += [(response.values == code).astype(float) for code in classes]
    copies: set[int] = set()
    for target in targets:
        known = np.flatnonzero(~np.isnan(target))
        if not len(known) or not np.ptp(values := target[known]):
            continue
        slack = SINGLE_ROUNDING * min(np.abs(values).max(), 100 * np.ptp(values))
        # A few rows rule nearly every column out.
        probes = known[
            [values.argmin(), values.argmax(), *range(0, len(known), len(known) // 8 + 1)]
        ]
        cells = matrix[probes].toarray() if is_sparse(matrix) else matrix[probes]
        for j in np.flatnonzero(
            (np.abs(cells - target[probes, None]) <= slack).all(axis=0)
        ).tolist():
            if np.all(np.abs(dense_column(matrix, j)[known] - values) <= slack):
                copies.add(j)
    if copies:
        warn(
            f"The predictor {listing([names[j] for j in sorted(copies)])} is a copy of the "
            f"response {response.name!r}, so the fit means nothing. Leave it out."
        )
