"""What the plots share."""

from typing import TYPE_CHECKING, Any

from penreg.errors import missing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    # matplotlib is optional, and slow to import.
    Axes = Any

GREY = "0.55"


def axes(ax: Axes | None, xlabel: object, ylabel: object, height: float = 4.0) -> Axes:
    """Return the given axes or new ones, labelled."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise missing_extra("A plot", "matplotlib") from None
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not hasattr(ax, "set_xlabel"):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}. Name other options.")
    ax.set_xlabel(text(xlabel, 90))
    ax.set_ylabel(text(ylabel, 60))
    return ax


def text(name: object, most: int = 40) -> str:
    """Write a name so that matplotlib does not take it for mathematics, without a long middle."""
    parts = name if isinstance(name, tuple) else (name,)
    whole = ": ".join(map(str, parts))
    short = whole if len(whole) <= most else f"{whole[: most // 2]}…{whole[1 - most // 2 :]}"
    return short.replace("$", r"\$")


def lam_axis(ax: Axes, lams: "list[float]") -> None:
    """Put `lam` on a log scale that falls to the right, as a path does. Zero keeps a place."""
    positive = [lam for lam in lams if lam > 0]
    if len(positive) == len(lams):
        ax.set_xscale("log")
    elif positive:
        ax.set_xscale("symlog", linthresh=min(positive))
    if not ax.xaxis_inverted():
        ax.invert_xaxis()
