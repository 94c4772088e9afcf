"""The marks that a file leaves on a frame when it is read with the wrong options."""

from collections.abc import Hashable, Iterable, Sequence

from penreg.errors import warn

_SEPARATORS = ";\t|, "
# Spaces, quotes, and a byte-order mark as UTF-8 and Latin-1 decode it.
_PADDING = " \t\xa0\u200b\ufeff\"'"
_LATIN_MARK = "ï»¿"
_ROW_LABELS = ("Unnamed: 0", "rownames")


def _bare(label: str) -> str:
    return label.removeprefix(_LATIN_MARK).strip(_PADDING)


def reading_advice(wanted: str, labels: Sequence[str], cells: Iterable[object]) -> str:
    """Return a sentence on why no label is the `wanted` one, or "". `cells` are the first rows'."""
    for label in labels:
        if _bare(label) == wanted and label.startswith((_LATIN_MARK, "\ufeff")):
            return f' It has {label!r}, with a byte-order mark: read it with encoding="utf-8-sig".'
        if _bare(label) == wanted:
            return (
                f" It has {label!r}, with spaces or quotes around the name. Remove them, as with "
                "data.columns = data.columns.str.strip()."
            )
    for separator in _SEPARATORS if len(labels) == 1 else ():
        if wanted in map(_bare, labels[0].split(separator)):
            decimals = ', and decimal="," if its numbers have commas' * (separator == ";")
            return (
                f" All the names stand in one column, {labels[0][:60]!r}. Read the file with "
                f"sep={separator!r}{decimals}."
            )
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
