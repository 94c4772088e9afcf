"""The limits of a formula, which are checked before anything is built."""

from penreg.errors import DesignTooLargeError

MOST_NESTED = 100
_MOST_BASIS_COLUMNS = 5000
_MOST_IN_RANGE = 1_000_000
# patsy takes seconds to choose the codings of this many, and ten times as long for each one more.
_MOST_CROSSED = 10


def too_deep(depth: int | None = None) -> ValueError:
    """Return the error of a formula that is nested too deeply."""
    found = "too deeply" if depth is None else f"{depth:,} deep"
    return ValueError(
        f"The formula is nested {found}, and the limit is {MOST_NESTED} brackets or operators "
        "inside each other. Remove brackets, or compute the term as a column of the frame."
    )


def check_basis_size(columns: float) -> None:
    """Refuse a spline, a polynomial or a ``cut`` of too many columns."""
    if columns > _MOST_BASIS_COLUMNS:
        raise DesignTooLargeError(
            f"it asks for {counted(columns)} columns, and the limit is {_MOST_BASIS_COLUMNS:,}. "
            "Lower its df or degree, or use fewer knots or breaks."
        )


def check_range_size(length: float) -> None:
    """Refuse a range of too many values."""
    if length > _MOST_IN_RANGE:
        raise DesignTooLargeError(
            f"its range has {counted(length)} values, and the limit is {_MOST_IN_RANGE:,}. "
            "Compare with its ends, as in x >= 1 & x <= 1e10."
        )


def check_crossing(count: int) -> None:
    """Refuse a term of too many categorical variables, whose lower-order terms are absent."""
    if count > _MOST_CROSSED:
        raise DesignTooLargeError(
            f"A term crosses {count:,} categorical variables, and the limit is {_MOST_CROSSED} "
            "unless the formula has all its lower-order terms. Use interactions of a lower order, "
            "or join the variables into one column."
        )


def counted(count: float) -> str:
    """Write a count, which may have thousands of digits."""
    return f"{int(count):,}" if count < 10**18 else "over 1e18"
