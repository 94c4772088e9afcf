"""Signs that a frame was read from a file with the wrong options."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from penreg.errors import warn

_SEPARATORS = ";\t|, "
# Spaces, quotes, and a byte-order mark as UTF-8 and Latin-1 decode it.
_PADDING = " \t\xa0\u200b\ufeff\"'"
_LATIN_MARK = "ï»¿"
_ROW_LABELS = ("Unnamed: 0", "rownames")


def _bare(label: str) -> str:
    return label.removeprefix(_LATIN_MARK).strip(_PADDING)


def _unsplit(label: str, separator: str) -> str:
    decimals = ', and decimal="," if its numbers have commas' * (separator == ";")
    return (
        f" All the names stand in one column, {label[:60]!r}. Read the file with "
        f"sep={separator!r}{decimals}."
    )


def reading_advice(wanted: str, labels: Sequence[str], cells: Iterable[object]) -> str:
    """Return a sentence on why no label is the `wanted` one, or "". `cells` are the first rows'."""
    for label in labels:
        if _bare(label) == wanted and label.startswith((_LATIN_MARK, "\ufeff")):
            return f' It has {label!r}, with a byte-order mark: read it with encoding="utf-8-sig".'
        if _bare(label) == wanted:
            return (
                f" It has {label!r}, with spaces or quotes around the name. Remove them, as with "
                f"data.columns = data.columns.str.strip({label.replace(wanted, '', 1)!r})."
            )
    for separator in _SEPARATORS if len(labels) == 1 else ():
        if wanted in map(_bare, labels[0].split(separator)):
            return _unsplit(labels[0], separator)
    if any(wanted in map(_bare, str(cell).split(";")) for cell in cells if isinstance(cell, str)):
        return (
            " That name stands in a row of the data, so the file has other lines above its header. "
            "Read it with skiprows=."
        )
    return ""


def warn_of_row_labels(predictors: Sequence[Hashable], formula: str = "") -> None:
    """Warn if a file's row labels have become a predictor that the formula does not name."""
    for label in _ROW_LABELS:
        if label in predictors and label not in formula:
            warn(
                f"Column {label!r} is a predictor, but looks like the row labels of a file. Drop "
                "it, or read the file with index_col=0."
            )


def warn_of_shifted_columns(frame: pd.DataFrame) -> None:
    """Warn if the rows had more fields than the header, so that pandas made the first an index."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) or any(index.names) or not frame.size:
        return
    numbered = index.dtype.kind in "iuM" and (index.is_unique or index.is_monotonic_increasing)
    if index.nlevels == 1 and not numbered and frame.iloc[:, -1].isna().all():
        advice = "If they end with a separator, read the file with index_col=False"
    elif _has_split_numbers(frame):
        advice = "If its numbers have decimal commas, save the file with another separator"
    else:
        return
    warn(
        "The data looks as if the rows of its file had more fields than the header has names. "
        f"Then pandas takes the first for an index, and every column is misnamed. {advice}."
    )


def _has_split_numbers(frame: pd.DataFrame) -> bool:
    """Return whether an unnamed index and the columns look like numbers cut at their commas."""
    index, top = frame.index, frame.iloc[:1000, :200]
    first = top.index.get_level_values(0)
    numbers = top.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    if index.nlevels > 1:
        # Each key of joined frames has one run of rows.
        runs = 1 + np.sum(first[1:] != first[:-1])
        scattered = runs > first.nunique()
        whole = all(dtype.kind == "i" for dtype in (*index.dtypes, frame.dtypes.iloc[-1]))
        if whole and (scattered or runs == len(top)) and not first.is_monotonic_increasing:
            return True
        suspect = scattered and any(dtype.kind == "i" for dtype in index.dtypes)
    else:
        # Joined frames count upwards, and a bootstrap sample's equal labels have equal rows.
        scattered = first.dtype.kind == "i" and np.sum(np.diff(first) < 0) > len(top) / 4 > 1
        suspect = scattered and first.has_duplicates
        suspect = suspect and len(np.unique(numbers, axis=0)) > first.nunique()
    with np.errstate(invalid="ignore"):
        return bool(suspect and numbers.size and not np.any(numbers % 1 > 0))


def reject_unsplit(frame: pd.DataFrame) -> None:
    """Refuse data whose one column, of text, has all the names."""
    if frame.shape[1] == 1 and frame.dtypes.iloc[0].kind not in "fiub":
        label = str(frame.columns[0])
        for separator in ";\t|":
            if separator in label:
                raise ValueError(f"The data has one column, of text.{_unsplit(label, separator)}")
